"""The calls on a book of trades."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Unpack

from jaxgreeks.arguments.schema import PriceFunction
from jaxgreeks.book.add_up.report import BookReport
from jaxgreeks.readers.options import ReadingOptions
from jaxgreeks.verbs.calls import Errors, Units, Which

Products = Mapping[str, PriceFunction] | None


def risk(
    book: Any,
    market: Any = None,
    as_of: Any = None,
    *,
    which: Which = None,
    units: Units = "raw",
    currency: str | None = None,
    products: Products = None,
    errors: Errors = "raise",
    **reading: Unpack[ReadingOptions],
) -> BookReport:
    """Each position's value and Greeks, in `.trades`, with `.totals()` and `.buckets()`.

    `book` is a path (CSV, TSV, Parquet, xlsx) or a pandas, Polars, Arrow or Dask table. It has a
    `product` column, each product's arguments by name, and optionally `trade_id`, `underlying`,
    `currency`, `quantity` and `multiplier`. `market` is a second table, joined on `trade_id` if
    it has that column and otherwise on `underlying`; its values win. It may also be a folder, a
    workbook or a dict with the tables `spots`, `curves`, `surfaces`, `dividends` and `fx`. `as_of`
    is the date or time that dates are counted from. `currency` gives every money result in that
    one. `products` adds your own price functions, by name.

    Bad rows raise one `InputError` that lists them; with `errors="nan"` the rest is priced,
    and `.rejected` has them.
    `columns`, `percent`, `decimal`, `date_order` and `encoding` settle what a table leaves
    ambiguous, and an error names the one that it needs. `product`, `multiplier` and `expiry_time`
    serve trades that give none, and `prefer_book` names the inputs in which a trade's own value
    wins over the market's. `.reading` says how the tables were read.

    >>> import jaxgreeks as jg, polars as pl
    >>> book = pl.DataFrame({"product": "vanilla", "underlying": "ACME", "option": ["call", "put"],
    ...                      "strike": 58, "expiry": 0.7, "quantity": [100, -100]})
    >>> market = pl.DataFrame({"underlying": "ACME", "spot": 55, "vol": 0.3, "rate": 0.1})
    >>> print(f"{jg.risk(book, market).totals()['delta'].item():.4f}")
    100.0000
    """
    from jaxgreeks.book import running
    from jaxgreeks.readers.context import read_context

    context = read_context(as_of, products, reading, currency)
    return running.report(running.risk_job(context, market, errors, which, units), book)


def scenarios(
    book: Any,
    market: Any = None,
    as_of: Any = None,
    *,
    spot: Any = None,
    vol: Any = None,
    days: Any = None,
    by: str | Iterable[str] | None = None,
    currency: str | None = None,
    products: Products = None,
    errors: Errors = "raise",
    **reading: Unpack[ReadingOptions],
) -> Any:
    """The `pnl` by full revaluation, with a row for each combination of shifts and `by` group.

    `spot` shifts are relative (-0.1 is a fall of 10%), `vol` shifts are absolute (0.05 is five
    points) and `days` are calendar days passed. The market moves at once, and then the days
    pass: a barrier that is crossed is hit, and a trade that expires is worth its payoff. A vol
    shift moves a whole surface, and over an ex-date the spot drops and a stock earns the cash. The
    other arguments, and the table's `.reading`, are as in `risk`.
    """
    from jaxgreeks.book import running
    from jaxgreeks.readers.context import read_context

    context = read_context(as_of, products, reading, currency)
    job = running.scenarios_job(context, market, errors, (spot, vol, days), by)
    return running.scenario_table(job, book)


def explain(
    book: Any,
    before: Any,
    after: Any,
    as_of: Any = None,
    days: float = 1,
    *,
    method: Literal["greeks", "steps"] = "greeks",
    currency: str | None = None,
    products: Products = None,
    errors: Errors = "raise",
    **reading: Unpack[ReadingOptions],
) -> BookReport:
    """The P&L between two markets `days` apart, split by Greek, in `.trades` and `.totals()`.

    `pnl` is by full revaluation. The columns delta, gamma, vega, theta, rho, crho, vanna, vomma,
    charm and speed are the terms of its Taylor series about `before`, in money, and
    `unexplained` is the rest. `method="steps"` revalues in full after each move instead, giving
    time_pnl, spot_pnl, vol_pnl, rates_pnl and other_pnl, which leave nothing unexplained.
    With `currency`, fx_pnl is what the move of exchange rates does to the earlier value.
    `as_of` is the date of `before`. The other arguments are as in `risk`.
    """
    from jaxgreeks.book import running
    from jaxgreeks.readers.context import read_context

    context = read_context(as_of, products, reading, currency)
    job = running.explain_job(context, before, after, errors, days, method)
    return running.report(job, book)
