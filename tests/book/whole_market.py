"""A market of tables whose trades sit on its quotes, so that Black's formula gives their prices."""

import datetime as dt
import math

import numpy as np
import polars as pl

import jaxgreeks as jg
from validation.oracles import closed_form

AS_OF = dt.date(2027, 1, 4)
JUNE, DECEMBER, EX_DATE = dt.date(2027, 7, 4), dt.date(2028, 1, 4), dt.date(2027, 1, 6)
SPOTS = pl.DataFrame(
    {"underlying": ["ACME", "BOLT"], "currency": ["USD", "EUR"], "spot": [100, 50]}
)
CURVES = pl.DataFrame(
    {
        "currency": ["USD", "USD", "EUR", "EUR"],
        "date": [JUNE, DECEMBER] * 2,
        "rate": [0.04, 0.05, 0.02, 0.025],
    }
)
SURFACES = pl.DataFrame(
    [
        *(("ACME", JUNE, k, v) for k, v in ((90, 0.25), (100, 0.22), (110, 0.21))),
        *(("ACME", DECEMBER, k, v) for k, v in ((90, 0.24), (100, 0.225), (110, 0.215))),
        *(("BOLT", DECEMBER, k, v) for k, v in ((45, 0.33), (55, 0.3))),
    ],
    ["underlying", "expiry", "strike", "vol"],
    orient="row",
)
DIVIDENDS = pl.DataFrame({"underlying": ["ACME", "BOLT"], "ex_date": EX_DATE, "amount": [2.0, 0.5]})
FX = pl.DataFrame({"pair": ["EURUSD"], "rate": [1.25]})
TABLES = {"spots": SPOTS, "curves": CURVES, "surfaces": SURFACES, "dividends": DIVIDENDS, "fx": FX}
BOOK = pl.DataFrame(
    [
        ("A", "ACME", "vanilla", "call", 110.0, JUNE, 10.0),
        ("B", "ACME", "vanilla", "put", 90.0, DECEMBER, -20.0),
        ("A", "BOLT", "vanilla", "put", 45.0, DECEMBER, 30.0),
        ("B", "ACME", "stock", None, None, None, 7.0),
    ],
    ["desk", "underlying", "product", "option", "strike", "expiry", "quantity"],
    orient="row",
)


def unit(trade, tables=TABLES, days=0, spot_shift=0.0, vol_shift=0.0):
    """A trade's outputs per unit, `days` on. The spot is as the tables give it."""

    def years(date):
        return ((date - AS_OF).days - days) / 365

    name = trade["underlying"]
    _, currency, spot = tables["spots"].filter(underlying=name).row(0)
    spot = spot * (1 + spot_shift)
    if trade["product"] == "stock":
        return {"price": spot}
    rates = dict(tables["curves"].filter(currency=currency).select("date", "rate").rows())
    for _, date, amount in tables["dividends"].filter(underlying=name).rows():
        spot -= amount * math.exp(-rates[JUNE] * years(date)) * (years(date) > 0)
    at = {key: trade[key] for key in ("underlying", "expiry", "strike")}
    return closed_form.vanilla(
        option=trade["option"],
        spot=spot,
        strike=trade["strike"],
        expiry=years(trade["expiry"]),
        vol=tables["surfaces"].filter(**at)["vol"].item() + vol_shift,
        rate=rates[trade["expiry"]],
    )


def values(tables=TABLES, output="price", **moves):
    each = [t["quantity"] * unit(t, tables, **moves).get(output, 0) for t in BOOK.rows(named=True)]
    return np.array(each, float)


def gone_ex(tables=TABLES, spot_shift=0.0):
    """With each spot shifted, and then less its dividend."""
    spot = pl.col("spot") * (1 + spot_shift) - DIVIDENDS["amount"]
    return tables | {"spots": tables["spots"].with_columns(spot)}


IN_DOLLARS = np.array([1, 1, 1.25, 1])


def risk(market=TABLES, book=BOOK, **options):
    return jg.risk(book, market, AS_OF, **{"which": "price"} | options)


def saved(folder, **texts):
    for name, table in TABLES.items():
        table.write_csv(folder / f"{name}.csv")
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text, "utf-8")
    return folder


def changed(name, row, **cells):
    is_row = pl.int_range(pl.len()) == row
    new = (pl.when(is_row).then(pl.lit(v)).otherwise(k).alias(k) for k, v in cells.items())
    return TABLES | {name: TABLES[name].with_columns(new)}
