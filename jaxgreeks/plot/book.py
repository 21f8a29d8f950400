"""Pictures of a book's P&L."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgreeks.book.add_up.report import COUNTS, BookReport
from jaxgreeks.errors import InputError
from jaxgreeks.plot import canvas

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.axes import Axes

_SHIFTS = {
    "spot": ("spot shift (%)", 100),
    "vol": ("vol shift (points)", 100),
    "days": ("time passed (days)", 1),
}
MOST_PANELS, _MOST_LABELLED_CELLS = 12, 63


def read_table(table: Any, needs: Sequence[str], source: str) -> "pl.DataFrame":
    from jaxgreeks.tables.frames import to_polars

    headings, frame = to_polars(table, "the table")
    if not set(needs) <= set(headings) or frame.is_empty():
        raise InputError(f"this picture needs the table that {source} gives, with rows in it")
    return frame.rename(dict(zip(frame.columns, headings, strict=True)))


def date_of(result: Any, as_of: Any) -> str | None:
    """In words. A report knows its date, and so do its tables until they are changed."""
    from jaxgreeks.tables.dates import iso, read_as_of
    from jaxgreeks.tables.frames import note_of

    moment = read_as_of(as_of, None)
    return f"as of {iso(moment)}" if moment else note_of(result, "_when")


def panels_for(
    frame: "pl.DataFrame", figures: Sequence[str], ax: "Axes | None", when: str | None
) -> list[tuple[Any, "pl.DataFrame"]]:
    """Titled axes for each group of rows that agree outside the columns `figures`."""
    keys = [name for name in frame.columns if name not in (*figures, *COUNTS)]
    groups = frame.partition_by(keys, maintain_order=True) if keys else [frame]
    most = 1 if ax else MOST_PANELS
    if len(groups) > most:
        raise InputError(
            f"the table has {len(groups)} groups by {', '.join(keys)}, but there is room for "
            f"{most}; filter it, or total by fewer columns"
        )
    each = [ax] if ax else canvas.panels(len(groups), min(len(groups), 2), 6.6, 4.2)
    panels = list(zip(each, groups, strict=True))
    for axes, group in panels:
        title = ", ".join([*(f"{key} {group[key][0]}" for key in keys), *filter(None, [when])])
        is_partial = "partial" in group.columns and group["partial"].any()
        axes.set_title(title + " (partial)" * is_partial, parse_math=False)
    return panels


def drawn(panels: list[tuple[Any, Any]]) -> Any:
    return panels[0][0] if len(panels) == 1 else np.array([axes for axes, _ in panels])


def currency_of(group: "pl.DataFrame") -> str:
    """For a label, in which two dollar signs would start a formula."""
    currency = group["currency"][0] if "currency" in group.columns else None
    return str(currency or "currency").replace("$", r"\$")


def amount(value: float) -> str:
    """Three digits, such as 1.25M."""
    rounded = float(f"{value:.3g}")
    size, suffix = next(
        (pair for pair in ((1e9, "bn"), (1e6, "M"), (1e3, "k")) if abs(rounded) >= pair[0]), (1, "")
    )
    return f"{rounded / size:.3g}{suffix}"


def money_map(axes: Any, ticks: Any, values: Any, label: str, is_written: Any, size: str) -> None:
    """A heat map, with the amount in each cell that `is_written`, in letters of this `size`."""
    mesh: Any = canvas.colour_map(axes, ticks[0], ticks[1], values, label)
    mesh.colorbar.ax.yaxis.set_major_formatter(lambda value, _: amount(value))
    for i, j in np.argwhere(np.broadcast_to(is_written, values.shape)):
        ink = "white" if sum(mesh.to_rgba(values[i, j])[:3]) < 1.5 else "black"
        axes.text(i, j, amount(values[i, j]), ha="center", va="center", size=size, color=ink)


def scenarios(table: Any, *, ax: "Axes | None" = None, as_of: Any = None) -> Any:
    """A heat map of the P&L that `jaxgreeks.scenarios` gives, over two of its shifts.

    Each group, and each value of a third shift, has its own panel. Returns the axes, or an array
    of them where there are several.
    """
    frame = read_table(table, [*_SHIFTS, "pnl"], "jaxgreeks.scenarios")
    x, y, rest = sorted(_SHIFTS, key=lambda name: frame[name].n_unique() == 1)
    frame = frame if (frame[rest] != 0).any() else frame.drop(rest)
    panels = panels_for(frame, [x, y, "pnl"], ax, date_of(table, as_of))
    for axes, group in panels:
        (across, i), (up, j) = (np.unique(group[n].to_numpy(), return_inverse=True) for n in (x, y))
        pnl = np.full((len(across), len(up)), np.nan)
        pnl[i, j] = group["pnl"].to_numpy()
        ticks = [np.char.mod("%g", v * _SHIFTS[n][1]) for n, v in ((x, across), (y, up))]
        has_room = pnl.size <= _MOST_LABELLED_CELLS
        money_map(axes, ticks, pnl, f"P&L ({currency_of(group)})", has_room, "small")
        axes.set(xlabel=_SHIFTS[x][0], ylabel=_SHIFTS[y][0])
    return drawn(panels)


def waterfall(explanation: Any, *, ax: "Axes | None" = None, as_of: Any = None) -> Any:
    """The P&L that `jaxgreeks.explain` gives, built up Greek by Greek or step by step.

    It takes the report, or a table of its totals. Each row of the totals has its own panel.
    Returns the axes, or an array of them where there are several.
    """
    from jaxgreeks.book.price.explain import METHODS

    totals = explanation.totals() if isinstance(explanation, BookReport) else explanation
    frame = read_table(totals, ["pnl"], "jaxgreeks.explain")
    names = METHODS["steps" if "time_pnl" in frame else "greeks"]
    names += ("fx_pnl",) if "fx_pnl" in frame else ()
    frame = read_table(frame, names, "jaxgreeks.explain")
    panels = panels_for(frame, [*names, "pnl"], ax, date_of(totals, as_of))
    for axes, group in panels:
        *steps, pnl = group.select(*names, "pnl").sum().row(0)
        colours = [*(canvas.GAIN if step >= 0 else canvas.LOSS for step in steps), canvas.NEUTRAL]
        levels = np.cumsum([0, *steps])
        bars = axes.bar([*names, "total"], [*steps, pnl], bottom=[*levels[:-1], 0], color=colours)
        axes.bar_label(bars, [*map(amount, [*steps, pnl])], size="small", padding=2)
        start = np.arange(len(steps))
        axes.hlines(levels[1:], start + 0.4, start + 0.6, canvas.NEUTRAL, linewidth=0.6)
        canvas.centre_on_zero(axes, levels)
        axes.set_ylabel(f"P&L ({currency_of(group)})")
        axes.set_xticks(range(len(names) + 1), [*names, "total"], rotation=45, ha="right")
    return drawn(panels)


def exposures(totals: "pl.DataFrame", outputs: Sequence[str], units: str) -> Any:
    """For the command: a bar for each total, in a panel for each output and currency."""
    frame = read_table(totals, outputs, "jaxgreeks.risk")
    keys = [name for name in frame.columns if name not in (*outputs, *COUNTS, "currency")]
    shown = [n for n in ("value", "cash_delta", "cash_gamma", "vega", "theta") if n in outputs]
    groups = frame.partition_by("currency") if "currency" in frame.columns else [frame]
    figure, rows = canvas.pyplot().subplots(
        len(groups),
        len(shown),
        figsize=(1.5 + 2.8 * len(shown), 0.4 + len(groups) + min(0.35 * frame.height, 40)),
        height_ratios=[group.height for group in groups],
        sharey="row",
        squeeze=False,
        layout="constrained",
    )
    for panels, group in zip(rows, groups, strict=True):
        names = group.select(keys).rows() if keys else [("book",)]
        labels = [
            " ".join(map(str, name)) + " (partial)" * is_partial
            for name, is_partial in zip(names, group["partial"], strict=True)
        ]
        for axes, name in zip(panels, shown, strict=True):
            values = np.nan_to_num(group[name].to_numpy())
            colours = np.where(values < 0, canvas.LOSS, canvas.GAIN)
            axes.barh(range(len(labels)), values, color=colours)
            reach = 1.1 * canvas.reach(values)
            unit = canvas.greek_unit(name, units) if name in ("vega", "theta") else "currency"
            axes.set(xlim=(-reach, reach), xlabel=unit.replace("currency", currency_of(group)))
            axes.xaxis.set_major_formatter(lambda value, _: amount(value))
            axes.axvline(0, color=canvas.NEUTRAL, linewidth=0.6)
            axes.set_title(name)
        panels[0].set_yticks(range(len(labels)), labels, parse_math=False)
        panels[0].invert_yaxis()
    figure.suptitle(f"Risk {date_of(totals, None) or ''}".strip())
    return figure
