"""Pictures of a vol surface, and of the vega by each of its quotes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgreeks.book.add_up.report import BookReport
from jaxgreeks.errors import InputError
from jaxgreeks.market.market import Market
from jaxgreeks.market.surface import VolSurface
from jaxgreeks.plot import book, canvas
from jaxgreeks.verbs.buckets import Sensitivities

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.axes import Axes

_MOST_IN_A_LEGEND, _MOST_TICKS, _MOST_LABELLED_CELLS = 12, 16, 130


def vol_surface(surface: VolSurface, *, ax: "Axes | None" = None, as_of: Any = None) -> "Axes":
    """A smile for each expiry, with its quotes as dots; or a term structure's vol by expiry."""
    if not isinstance(surface, VolSurface):
        raise InputError(f"this picture needs a VolSurface, not a {type(surface).__name__}")
    axes, expiries = canvas.axes_or_new(ax), np.asarray(surface.expiries)
    # With a forward of 1, moneyness is a strike. At a quoted expiry, no forward moves a smile.
    market, vols = Market(1.0, surface, 0.0), 100 * np.asarray(surface.vols)
    if (levels := surface.labels.get("strike", surface.labels.get("moneyness"))) is None:
        times = np.linspace(0, 1.1 * expiries[-1], 200)[1:]
        axes.plot(times, 100 * market.implied_vol(1.0, times), color=canvas.GAIN)
        axes.plot(expiries, vols, "o", color=canvas.GAIN)
        axes.set_xlabel(canvas.input_label("expiry"))
    else:
        quoted = np.where(np.isnan(vols), np.nan, levels)
        across = np.linspace(0.97 * np.nanmin(quoted, 1), 1.03 * np.nanmax(quoted, 1), 120, axis=1)
        smiles = 100 * market.implied_vol(across, expiries[:, None])
        step = -(-len(expiries) // _MOST_IN_A_LEGEND)
        for i, colour in enumerate(canvas.line_colours(len(expiries))):
            label = None if i % step else f"{expiries[i]:.3g}"
            axes.plot(across[i], smiles[i], color=colour, label=label)
            axes.plot(levels[i], vols[i], "o", color=colour, markersize=3.5)
        axes.legend(title=canvas.input_label("expiry"))
        axes.set_xlabel("strike ÷ forward" if surface.strikes is None else "strike")
    axes.set_ylabel("implied vol (%)")
    if as_of is not None:
        axes.set_title(book.date_of(surface, as_of))
    axes.grid(alpha=0.25)
    return axes


def _vol_rows(risk: Any) -> "pl.DataFrame":
    """The buckets of surfaces, with `date`, `strike`, `moneyness` and whatever they are by."""
    import polars as pl

    if isinstance(risk, Sensitivities):
        risk = risk.to_polars().rename({"input": "factor", "time": "date"}, strict=False)
    table = risk.buckets() if isinstance(risk, BookReport) else risk
    frame = book.read_table(table, ["factor", "sensitivity"], "buckets() or sensitivities")
    lacking = [name for name in ("date", "strike", "moneyness") if name not in frame]
    frame = frame.with_columns(pl.lit(None, pl.Float64).alias(name) for name in lacking)
    frame = frame.filter(pl.col("factor") == "vol", pl.col("date").is_not_null())
    if frame.is_empty():
        raise InputError("there are no vega buckets to draw, because no vol is a surface")
    if "entry" in frame and frame["entry"].is_not_null().any():  # a surface for each asset
        frame = frame.with_columns(asset=pl.col("entry").str.strip_chars("[]"))
    return frame.drop("factor", "years", "quote", "entry", "stderr", "local_currency", strict=False)


def _ticks(values: list[Any], style: str) -> list[str]:
    return [style.format(x) if isinstance(x, float) else str(x)[:10] for x in values]


def vega_buckets(risk: Any, *, ax: "Axes | None" = None, as_of: Any = None) -> Any:
    """A heat map of the vega by expiry and strike, with a panel for each underlying.

    It takes a report from `risk`, a table of its buckets, or what `sensitivities` gives. Of more
    than 12 groups it draws those with the most vega in each currency. Returns the axes, or an array
    of them.
    """
    import polars as pl

    frame, figures = _vol_rows(risk), ["date", "strike", "moneyness", "sensitivity"]
    keys = [name for name in frame.columns if name not in (*figures, "partial")]
    if keys and ax is None:
        gross = frame.group_by(keys, maintain_order=True).agg(pl.col("sensitivity").abs().sum())
        place = pl.col("sensitivity").rank("ordinal", descending=True)
        place = place.over("currency") if "currency" in keys else place
        largest = gross.bottom_k(book.MOST_PANELS, by=place).select(keys)
        frame = frame.join(largest, on=keys, how="semi", nulls_equal=True, maintain_order="left")
    panels = book.panels_for(frame, figures, ax, book.date_of(risk, as_of))
    for axes, group in panels:
        axis = "moneyness" if group["moneyness"].is_not_null().any() else "strike"
        columns = group[axis].fill_null(0), group["date"]
        vega = np.zeros([column.n_unique() for column in columns])
        cells = tuple(column.rank("dense").to_numpy().astype(int) - 1 for column in columns)
        np.add.at(vega, cells, group["sensitivity"].to_numpy())
        is_quoted = np.zeros(vega.shape, bool)
        is_quoted[cells] = True
        vega[~is_quoted] = np.nan
        across, up = (column.unique().sort().to_list() for column in columns)
        levels = ["all"] if across == [0] else _ticks(across, "{:.6g}")
        ticks = np.array(levels), np.array(_ticks(up, "{:.3g}"))
        is_written = (vega.size <= _MOST_LABELLED_CELLS) & (abs(vega) >= 0.005 * canvas.reach(vega))
        label = f"vega ({book.currency_of(group)})"
        book.money_map(axes, ticks, vega, label, is_written, "x-small")
        axes.set(xlabel=axis, ylabel="expiry", facecolor="#dddddd")
        for labels in (axes.get_xticklabels(), axes.get_yticklabels()):
            for i, tick in enumerate(labels):
                tick.set(visible=i % -(-len(labels) // _MOST_TICKS) == 0, size="small")
    return book.drawn(panels)
