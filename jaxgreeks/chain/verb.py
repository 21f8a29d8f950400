"""`fit_chain`."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, Literal

from jaxgreeks.chain.result import ChainFit


def fit_chain(
    chain: Any,
    spot: float | None = None,
    as_of: Any = None,
    exercise: Literal["european", "american"] = "european",
    rate: Any = None,
    dividends: Any = None,
    *,
    underlying: str | None = None,
    expiry_time: str | dt.time | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    encoding: str | None = None,
) -> ChainFit:
    """The market that a chain of listed options implies, in `.inputs`, free of arbitrage.

    `chain` is a path or a table with `expiry`, `strike`, `option`, `bid` and `ask`, or with option
    symbols, or with a call and a put to a row. `spot` may be left to a chain that gives it, and
    `as_of` is the date or time of the quotes.

    Forwards come from put-call parity, and so do Europeans' discounts unless `rate` is given: a
    number, a `Curve` or a table of `date` and `rate`. `dividends` are `Dividends` or a table of
    `ex_date` and `amount`. What they leave of each forward becomes the `div_yield`.

    `.quotes` is the chain with each contract's `fitted` price, whether it was `used`, and the
    `reason` if not. `.expiries` says how well each expiry fitted, and `.write(folder)` saves the
    market for `risk`. `underlying` names it, or chooses among several. The other options are those
    of `risk`.
    """
    from jaxgreeks.chain import running  # loads Polars and SciPy's optimisers

    reading = {
        "expiry_time": expiry_time,
        "columns": columns,
        "decimal": decimal,
        "date_order": date_order,
        "encoding": encoding,
    }
    return running.fit(chain, spot, as_of, exercise, rate, dividends, underlying, reading)
