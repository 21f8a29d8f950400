"""`write_report`."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, Unpack

from jaxgreeks.book.verbs import Products
from jaxgreeks.errors import InputError
from jaxgreeks.readers.options import ReadingOptions
from jaxgreeks.verbs.calls import Errors, Units, Which


def write_report(
    output: str | os.PathLike[str],
    book: Any,
    market: Any = None,
    as_of: Any = None,
    *,
    before: Any = None,
    days: float = 1,
    method: Literal["greeks", "steps"] = "greeks",
    by: str | Iterable[str] | None = None,
    spot: Any = None,
    vol: Any = None,
    which: Which = None,
    units: Units = "raw",
    currency: str | None = None,
    products: Products = None,
    errors: Errors = "raise",
    **reading: Unpack[ReadingOptions],
) -> Path:
    """Write a book's risk to `output`, an .html page or an .xlsx workbook, and return its path.

    It has the totals by the columns `by`, vega by expiry and strike, rho by pillar, a ladder over
    the shifts `spot` and `vol`, the largest risks, what was rejected and how the tables were read.
    With `before`, the market `days` before `as_of`, it explains the P&L since then by `method`.
    The other arguments are as in `risk`.
    """
    from jaxgreeks.book import findings
    from jaxgreeks.readers.context import read_context
    from jaxgreeks.readers.market_files import files_of
    from jaxgreeks.readers.source import Source
    from jaxgreeks.report import writing
    from jaxgreeks.tables.files.writing import check_target

    if not isinstance(output, str | os.PathLike):
        raise InputError("output must be a path, as in write_report('risk.html', book, market)")
    check_target(Path(output), files_of(book, market, before), writing.WRITERS)
    request = findings.Request(market, before, days, method, by, spot, vol, which, units, errors)
    with findings.warning_once() as warned:
        context = read_context(as_of, products, reading, currency)
        found = findings.gather(Source(book, "the book", context, is_book=True), request)
    found.warn_of_expired()
    writing.write(found, [*warned], Path(output))
    return Path(output)
