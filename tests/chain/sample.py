"""Chains made from a known market, by formulas that share no code with the package."""

import datetime as dt

import numpy as np
import polars as pl
from scipy.special import ndtr

AS_OF, SPOT = dt.date(2027, 1, 4), 200.0
DAYS = (18, 74, 165, 347)


def rate(t):
    return 0.045 - 0.006 * t


def forward(t):
    return SPOT * np.exp((rate(t) - 0.02) * t)


def vol(strike, t):
    """Gatheral and Jacquier's (2014) SSVI, which has no arbitrage."""
    k, at_the_money, skew = np.log(strike / forward(t)), (0.2**2 + 0.01 * t) * t, -0.6
    x = k / np.sqrt(at_the_money * (1 + at_the_money))
    return np.sqrt(at_the_money / (2 * t) * (1 + skew * x + np.sqrt((x + skew) ** 2 + 1 - skew**2)))


def black(sign, strike, t):
    stdev = vol(strike, t) * np.sqrt(t)
    d1 = np.log(forward(t) / strike) / stdev + stdev / 2
    legs = forward(t) * ndtr(sign * d1) - strike * ndtr(sign * (d1 - stdev))
    return sign * np.exp(-rate(t) * t) * legs


def chain(days=DAYS, prices=black, seed=0, strikes=None):
    """The true price is anywhere in the middle two thirds of a spread, which is put on cents."""
    random, parts = np.random.default_rng(seed), []
    for day in days:
        t = day / 365
        own = np.arange(100.0, 301, 2.5 if day < 100 else 5) if strikes is None else strikes
        own = own[np.abs(np.log(own / SPOT)) < np.sqrt(t)]
        strike, sign = np.repeat(own, 2), np.tile([1, -1], len(own))
        true = prices(sign, strike, t)
        half = 0.01 + 0.005 * true
        mid = true + half * random.uniform(-2 / 3, 2 / 3, len(true))
        columns = {
            "expiry": AS_OF + dt.timedelta(day),
            "strike": strike,
            "option": np.where(sign > 0, "call", "put"),
            "bid": np.maximum(np.floor(100 * (mid - half)), 0) / 100,
            "ask": np.ceil(100 * (mid + half)) / 100,
        }
        parts.append(pl.DataFrame(columns))
    return pl.concat(parts)


def symbols(table, root="XYZ"):
    return [
        f"{root}{day:%y%m%d}{option[0].upper()}{round(1000 * strike):08}"
        for day, option, strike in table.select("expiry", "option", "strike").rows()
    ]


def as_yahoo(table):
    """It has no column for the expiry or for call and put."""
    return table.select(
        contractSymbol=pl.Series(symbols(table)),
        strike="strike",
        lastPrice="ask",
        bid="bid",
        ask="ask",
        impliedVolatility=0.5,
        contractSize=pl.lit("REGULAR"),
        currency=pl.lit("USD"),
    )


def as_cboe(table):
    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    lines = [
        "",
        f"XYZ INDEX,Last: {SPOT},Change:  -1.25",
        '"Date: January 4, 2027 at 4:15 PM EST",Bid: 199.9,Ask: 200.1,Size: 1*1,Volume: 0',
        f"Expiration Date,Calls,{side},Strike,Puts,{side}",
    ]
    rows = table.with_columns(symbol=pl.Series(symbols(table))).rows()
    for call, put in zip(rows[::2], rows[1::2], strict=True):
        legs = [
            f"{symbol},0,0,{bid},{ask},0,0.2,0.5,0.01,7" for *_, bid, ask, symbol in (call, put)
        ]
        lines.append(f"{call[0]:%a %b %d %Y},{legs[0]},{call[1]:.2f},{legs[1]}")
    return "\n".join(lines) + "\n"
