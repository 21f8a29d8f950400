"""A picture of a fitted chain."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgreeks.chain.result import ChainFit
from jaxgreeks.errors import InputError
from jaxgreeks.market.market import Market
from jaxgreeks.plot import canvas

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

_BARS = {"bid to ask": canvas.NEUTRAL, "missed": canvas.LOSS, "left out": "#e8a33d"}


def _draw_smile(axes: Any, market: Market, years: float, quotes: "pl.DataFrame") -> None:
    import polars as pl

    # A strike shows its quote out of the money, or else the one that it has.
    has_twin = (pl.col("is_out") & pl.col("used")).any().over("strike")
    quotes = quotes.filter(pl.col("is_out") | (pl.col("used") & ~has_twin), pl.col("bid") > 0)
    kind = (
        pl.when(~pl.col("used"))
        .then(pl.lit("left out"))
        .when(pl.col("fitted").is_between("bid", "ask"))
        .then(pl.lit("bid to ask"))
        .otherwise(pl.lit("missed"))
    )
    sound = quotes.filter("used")
    sharp = sound.drop_nulls("bid_vol")
    strikes = (sharp if len(sharp) > 1 else sound)["strike"].to_numpy()
    across = np.linspace(0.99 * strikes.min(), 1.01 * strikes.max(), 150)
    vols = 100 * np.asarray(market.implied_vol(across, years))
    axes.plot(across, vols, color=canvas.GAIN, linewidth=1, label="fit")
    for label, colour in _BARS.items():
        own = quotes.filter(kind == label).select("strike", "bid_vol", "ask_vol").drop_nulls()
        strike, bid, ask = own.to_numpy().T
        axes.vlines(strike, 100 * bid, 100 * ask, colour, linewidth=1, label=label)
        axes.plot(np.r_[strike, strike], 100 * np.r_[bid, ask], "_", color=colour, markersize=3)
    margin = 0.12 * np.ptp(vols) + 0.04 * vols.min()
    axes.set(xlim=across[[0, -1]], ylim=(vols.min() - margin, vols.max() + margin))
    axes.tick_params(labelsize="small")
    axes.grid(alpha=0.25)


def smiles(fit: ChainFit) -> "Figure":
    """A panel for each expiry of a `fit_chain`, with its smile over the quotes' bid-ask bars."""
    if not isinstance(fit, ChainFit):
        raise InputError(f"this picture needs what fit_chain gives, not a {type(fit).__name__}")
    expiries, market = fit._expiries.drop_nulls("forward"), Market(**fit.inputs)
    across = max(math.ceil(math.sqrt(len(expiries))), min(len(expiries), 3))
    down = math.ceil(len(expiries) / across)
    size = (max(3.4 * across, 6), 2.6 * down + 0.9)
    figure: Figure = canvas.pyplot().figure(figsize=size, layout="constrained")
    for number, row in enumerate(expiries.rows(named=True), 1):
        axes = figure.add_subplot(down, across, number)
        _draw_smile(axes, market, row["years"], fit._contracts.filter(years=row["years"]))
        date = f"expiry {row['years']:.3g}" if isinstance(row["expiry"], float) else row["expiry"]
        axes.set_title(f"{str(date)[:16]}: {row['inside']:.0%} inside", size="medium")
    figure.supxlabel("strike", size="medium")
    figure.supylabel("implied vol (%)", size="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
