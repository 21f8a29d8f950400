"""The tables that a fit gives: by contract, by expiry, and the market as `risk` reads it."""

import datetime as dt
from typing import Any

import numpy as np
import polars as pl

from jaxgreeks.chain.carry import discounts
from jaxgreeks.chain.europeans import black_vols, european_prices
from jaxgreeks.chain.fitting import Fitting
from jaxgreeks.market.curve import Curve
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.readers.listing import OTHER_UNDERLYING, Listing
from jaxgreeks.readers.options import LARGEST_LIKELY, USUAL
from jaxgreeks.tables import cells, frames

_TERMS = ("expiry", "strike", "option", "bid", "ask")
_RESULTS = ("years", "fitted", "used", "reason", "bid_vol", "ask_vol", "fitted_vol")


def _dates(listing: Listing, years: pl.Series) -> pl.Series:
    """Of one type: dates, or moments if any has a time of day, or years."""
    known = years.filter(years.is_finite()).unique()
    dates = [*map(listing.date, known)]
    if any(isinstance(date, dt.datetime) for date in dates):
        midnight = lambda date: dt.datetime.combine(date, dt.time())  # noqa: E731
        dates = [date if isinstance(date, dt.datetime) else midnight(date) for date in dates]
    return years.replace_strict(known, pl.Series(dates), default=None) if dates else years


def contracts(fitting: Fitting, inputs: dict[str, Any]) -> pl.DataFrame:
    """Each contract's terms and results. Its vols are Black's, without early exercise."""
    listing, given = fitting.listing, fitting.given
    unit, live = given.spot if listing.is_in_coin else 1, ~np.isnan(fitting.prices)
    sign, strike, years = (x[live] for x in fitting.terms)
    times, at = np.unique(years, return_inverse=True)
    forward = given.forwards(times, inputs["rate"], inputs["div_yield"])[at]
    early = (fitting.prices - fitting.european_prices)[live]
    # The fitted vol is read off the option out of the money, whose price has all its digits.
    out = np.where(strike < forward, -1, 1)
    quoted = (unit * listing[name][live] - early for name in ("bid", "ask"))
    prices = np.stack([*quoted, european_prices(out, strike, years, inputs)])
    vols = np.full((3, len(live)), np.nan)
    vols[:, live] = black_vols(
        prices / discounts(inputs["rate"], times)[at], [sign, sign, out], strike, years, forward
    )
    is_out = np.zeros(len(live), bool)
    is_out[live] = sign == out
    figures = dict(zip(_RESULTS[-3:], vols, strict=True)) | {"fitted": fitting.prices / unit}
    return listing.contracts.with_columns(
        *(pl.Series(name, values, nan_to_null=True) for name, values in figures.items()),
        expiry=_dates(listing, listing.contracts["years"]),
        years=pl.when(pl.col("years").is_finite()).then("years"),
        reason=pl.Series(fitting.reasons.tolist(), dtype=pl.String),
        is_out=is_out,
    ).with_columns(used=pl.col("reason").is_null())


def expiries(fitting: Fitting, inputs: dict[str, Any], contracts: pl.DataFrame) -> pl.DataFrame:
    used, reason = pl.col("used"), pl.col("reason")
    miss = (pl.col("bid_vol") + pl.col("ask_vol")) / 2 - pl.col("fitted_vol")
    table = (
        contracts.filter(pl.col("years") >= 0, reason.ne_missing(OTHER_UNDERLYING))
        .group_by("expiry", "years")
        .agg(
            quotes=pl.len().cast(pl.Int64),
            used=used.sum().cast(pl.Int64),
            inside=pl.col("fitted").is_between("bid", "ask").filter(used).mean(),
            vol_error=(miss.filter(used & pl.col("is_out")) ** 2).mean().sqrt(),
            commonest=reason.mode().sort().first(),
        )
    )
    times = np.array([smile.years for smile in fitting.smiles])
    forwards = fitting.given.forwards(times, inputs["rate"], inputs["div_yield"])
    market = pl.DataFrame(
        {
            "years": times,
            "forward": forwards,
            "rate": -np.log(discounts(inputs["rate"], times)) / times,
            "div_yield": inputs["div_yield"].rates,
            "atm_vol": [smile.basis(np.zeros(1))[0, 0] @ smile.vols for smile in fitting.smiles],
        }
    )
    why = (
        pl.when(pl.col("years") == 0)
        .then(pl.lit("is today"))
        .when(used == 0)
        .then(
            pl.col("years").replace_strict(
                fitting.failures,
                default=pl.format("has no usable quote ({})", "commonest"),
                return_dtype=pl.String,
            )
        )
    )
    table = table.join(market, on="years", how="left").sort("years")
    return table.select(*table.columns[:4], *market.columns[1:], "inside", "vol_error", reason=why)


def as_given(chain: Any, listing: Listing, contracts: pl.DataFrame) -> Any:
    """The chain's own columns, any of the terms that it lacks by name, and then the results. With
    a call and a put to a row, it is a row for each, with its terms alone."""
    source, results = listing.source, contracts.select(_RESULTS).get_columns()
    if contracts.height != listing.sheet.cells.height:
        return frames.converter_for(chain)(contracts.select("row", *_TERMS, *_RESULTS))
    headings = [heading or f"column {i + 1}" for i, heading in enumerate(source.own_headings)]
    headings = [
        f"{h}_{n + 1}" if (n := headings[:i].count(h)) else h for i, h in enumerate(headings)
    ]
    own = listing.sheet.cells.rename(dict(zip(source.headings, headings, strict=True)))
    # A file's cells are text, so what was read from them takes their place.
    read = [name for name in _TERMS if name not in own or frames.is_path(chain)]
    own = own.with_columns(contracts.select(read))
    return frames.row_for_row(cells.beside(own, results), chain, _RESULTS.__contains__)


def market_tables(listing: Listing, inputs: dict[str, Any]) -> dict[str, pl.DataFrame]:
    """As text. A % sign tells `risk` that a large vol or yield is meant."""

    def table(**columns: Any) -> pl.DataFrame:
        rows = len(next(iter(columns.values())))
        return pl.DataFrame(
            {"underlying": [listing.underlying] * rows} | columns,
            dict.fromkeys(["underlying", *columns], pl.String),
        )

    def dates(times: Any) -> list[str]:
        return [str(listing.date(float(years))) for years in times]

    def numbers(values: Any) -> list[str]:
        return [repr(float(x)).removesuffix(".0") for x in values]

    def percent(values: Any, largest: float) -> list[str]:
        return [repr(float(x)) if abs(x) <= largest else f"{100 * x:.12f}%" for x in values]

    surface, rate, div_yield = inputs["vol"], inputs["rate"], inputs["div_yield"]
    rate = rate if isinstance(rate, Curve) else Curve(div_yield.times, rate)
    times = np.union1d(rate.times, div_yield.times)

    def pillars(curve: Curve) -> list[str | None]:
        quoted = dict(zip(curve.times, percent(curve.rates, -USUAL["rate"][0]), strict=True))
        return [quoted.get(time) for time in times]

    is_quoted = ~np.isnan(surface.vols)
    paid = inputs.get("dividends", Dividends([], []))
    is_due = paid.times > 0
    model = None if paid.model == "escrowed" else paid.model
    return {
        "spots": table(spot=numbers([inputs["spot"]]), currency=[listing.currency]),
        "curves": table(date=dates(times), rate=pillars(rate), div_yield=pillars(div_yield)),
        "surfaces": table(
            expiry=dates(surface.labels["time"][is_quoted]),
            strike=numbers(surface.strikes[is_quoted]),
            vol=percent(surface.vols[is_quoted], LARGEST_LIKELY["vol"]),
        ),
        "dividends": table(
            ex_date=dates(paid.times[is_due]),
            amount=numbers(paid.amounts[is_due]),
            model=[model] * is_due.sum(),
        ),
    }
