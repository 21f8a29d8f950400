"""A book of American stock options and its market, as dated tables, on any day from `START`.

    jg.risk(book(day=3), market(day=3), as_of(3))

Each underlying has eight quarterly cash dividends of 0.6% (escrowed) and a skewed 7 × 11 surface at
about 30%. The curve has four pillars. The dates are fixed, so expiries and ex-dates pass as `day`
grows. Nothing here imports jaxgreeks, so any release can be given the same tables.
"""

import datetime

import numpy as np
import polars as pl

START = datetime.date(2027, 1, 4)
# In days from `START`.
EXPIRIES = np.array([11, 46, 74, 165, 256, 382, 746])
MONEYNESS = np.linspace(0.7, 1.3, 11)
RATES = {30: 0.043, 182: 0.042, 365: 0.04, 1095: 0.038}
DIVIDEND = 0.006
# Of the positions: how many are closed, and how many opened, on a day.
_TURNOVER = 0.02


def as_of(day: int = 0) -> datetime.date:
    return START + datetime.timedelta(int(day))


def _dates(days: np.ndarray) -> pl.Series:
    return pl.Series([as_of(day) for day in days], dtype=pl.Date)


def _names(underlyings: np.ndarray) -> list[str]:
    return [f"STOCK{i}" for i in underlyings]


def _first_spots(underlyings: np.ndarray) -> np.ndarray:
    return 40.0 + 37 * underlyings % 260


def ex_days(underlying: int, count: int = 8) -> np.ndarray:
    """Days from `START`. The underlyings go ex on different days of the quarter."""
    return np.round(5 + 26 * underlying % 85 + 91.25 * np.arange(count)).astype(int)


def market(underlyings: int = 10, day: int = 0) -> dict[str, pl.DataFrame]:
    """The tables that are current on `day`. The spots wander, and the quotes stay."""
    each = np.arange(underlyings)
    spots = _first_spots(each) * np.exp(0.03 * np.sin(day * (0.2 + 0.05 * each)))
    whose, days, moneyness = (x.ravel() for x in np.meshgrid(each, EXPIRIES, MONEYNESS))
    # The skew flattens with time, as a listed one does.
    x = np.log(moneyness) / (days / 365 + 0.25) ** 0.5
    vols = (0.3 + 0.03 * np.sin(whose)) * np.sqrt(1 - 0.6 * x + 0.5 * x * x)
    payers, paid = each.repeat(8), np.concatenate([ex_days(i) for i in each])
    dated = {
        "curves": {"currency": "USD", "date": _dates(day + np.array([*RATES]))}
        | {"rate": [*RATES.values()]},
        "surfaces": {"underlying": _names(whose), "expiry": _dates(days)}
        | {"moneyness": moneyness, "vol": vols},
        "dividends": {"underlying": _names(payers), "ex_date": _dates(paid)}
        | {"amount": DIVIDEND * _first_spots(payers)},
    }
    tables = {name: pl.DataFrame(columns) for name, columns in dated.items()}
    return {
        "spots": pl.DataFrame({"underlying": _names(each), "currency": "USD", "spot": spots}),
        "curves": tables["curves"],
        "surfaces": tables["surfaces"].filter(pl.col("expiry") > as_of(day)),
        "dividends": tables["dividends"].filter(pl.col("ex_date") > as_of(day)),
    }


def book(positions: int = 1000, underlyings: int = 10, day: int = 0) -> pl.DataFrame:
    """The trades that are open on `day`: `positions` of them, less those that have expired.

    Any 14 consecutive trades are a call and a put of each expiry, on day 0 on one underlying if
    they start at a multiple of 14. So the first rows are a balanced sample.
    """
    ids = int(_TURNOVER * positions * day) + np.arange(positions)
    whose, days = ids // 14 % underlyings, EXPIRIES[ids % 7]
    scatter, size = np.random.default_rng(0).uniform(-1, 1, (ids[-1] + 1, 2))[ids].T
    trades = {
        "trade_id": [f"T{i}" for i in ids],
        "product": "american",
        "underlying": _names(whose),
        "option": np.where(ids % 2, "put", "call"),
        "strike": np.round(_first_spots(whose) * np.exp(0.2 * np.sqrt(days / 365) * scatter), 2),
        "expiry": _dates(days),
        "quantity": np.copysign(np.ceil(50 * np.abs(size)), size),
    }
    return pl.DataFrame(trades).filter(pl.col("expiry") > as_of(day))
