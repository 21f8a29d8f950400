"""The commands on a book, and their options. `book_run` does the work."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxgreeks.cli.lists import WHICH_OPTION, fraction, list_of
from jaxgreeks.cli.picture import PLOT_OPTION
from jaxgreeks.readers.options import DATE_ORDERS, DECIMAL_MARKS
from jaxgreeks.verbs.definitions import UNITS

if TYPE_CHECKING:
    from jaxgreeks.cli.book_run import BookCommand

_FILE = click.Path(dir_okay=False, path_type=Path)
Decorator = Callable[[Any], Any]


def _shifts(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        return [fraction(item.strip()) for item in text.split(",")]
    except (ValueError, ArithmeticError):
        raise click.BadParameter(f"{text!r} is not a list such as -10%,0,0.05") from None


def _renames(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    pairs = [text.rpartition("=")[::2] for text in texts]
    if not all(old and new for old, new in pairs):
        raise click.BadParameter("write it as OLD=NEW, such as Strk=strike")
    return dict(pairs)


def _together(*options: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda c, option: option(c), options[::-1], command)


def _book_options(*, is_report: bool = False) -> Decorator:
    """What every command on a book takes. It reaches `BookCommand` as keywords."""
    kinds = "an .html or .xlsx" if is_report else "a .csv, .tsv, .parquet, .xlsx or .json"
    return _together(
        click.argument("book"),
        click.option("--as-of", metavar="DATE", help="the date or time that expiries count from"),
        click.option("--expiry-time", metavar="HH:MM", help="for expiry dates that have no time"),
        click.option("--product", metavar="NAME", help="for trades that name none"),
        click.option("--multiplier", type=float, metavar="N", help="for contracts that have none"),
        click.option(
            "--prefer-book", **list_of("COLUMN", "where a trade's own value beats the market's")
        ),
        click.option("--currency", metavar="CODE", help="give all money in this one, such as USD"),
        click.option("--by", **list_of("COLUMN", "columns to total by, or none")),
        click.option(
            "--output",
            "-o",
            type=_FILE,
            required=is_report,
            help=f"{kinds} file to write",
        ),
        click.option(
            "--keep-going", is_flag=True, help="price the rest if rows are bad, and exit with 3"
        ),
        click.option("--plot", "picture", **PLOT_OPTION),
        click.option("--rejected", type=_FILE, help="a file for the rows that were not priced"),
        click.option(
            "--products",
            type=click.Path(exists=True, dir_okay=False, path_type=Path),
            multiple=True,
            help="a Python file of your own price functions",
        ),
        click.option(
            "--column",
            "columns",
            metavar="OLD=NEW",
            multiple=True,
            callback=_renames,
            help="what a heading means",
        ),
        click.option("--percent", **list_of("COLUMN", "columns in which 20 means 20%, or none")),
        click.option("--decimal", type=click.Choice(DECIMAL_MARKS), help="the decimal mark"),
        click.option(
            "--date-order", type=click.Choice(DATE_ORDERS), help="of dates like 03/04/2027"
        ),
        click.option("--encoding", metavar="NAME", help="of text files, such as cp1252"),
    )


_market = click.option(
    "--market",
    metavar="PATH",
    help="a table by trade_id or underlying, or a folder or workbook with spots, curves, "
    "surfaces, dividends and fx; its values win",
)


def _start(options: dict[str, Any], *markets: str | None) -> "BookCommand":
    from jaxgreeks.cli.book_run import BookCommand  # loads Polars, which other commands do without

    return BookCommand(markets=[market for market in markets if market is not None], **options)


_risk_options = _together(
    click.option("--which", **WHICH_OPTION),
    click.option(
        "--units",
        type=click.Choice(UNITS),
        default="raw",
        help="desk: per vol point, per 1% of rate and per day",
    ),
    click.option(
        "--buckets", is_flag=True, help="show the risk to each quote; --plot draws the vega"
    ),
    click.option("--buckets-output", type=_FILE, help="a file for the risk to each quote"),
)
_shift_options = _together(
    click.option(
        "--spot", metavar="X[,...]", callback=_shifts, help="relative, such as -10%,0,10%"
    ),
    click.option(
        "--vol", metavar="X[,...]", callback=_shifts, help="absolute, such as -0.05,0,0.05"
    ),
)
_explain_options = _together(
    click.option("--days", type=float, default=1, show_default=True, help="calendar days between"),
    click.option(
        "--method",
        type=click.Choice(["greeks", "steps"]),
        default="greeks",
        help="steps: revalue in full for time, spot, vol and rates in turn",
    ),
)


@click.command()
@_market
@_book_options()
@_risk_options
def risk(
    market: str | None, which: list[str] | None, units: str, buckets: bool, **options: Any
) -> int:
    """Total a book's value and Greeks, by underlying.

    BOOK is a CSV, TSV, Parquet or xlsx file. --output gets a row for each trade.
    """
    run = _start(options, market)
    run.risk(market, which, units, shows_buckets=buckets)
    return run.finish()


@click.command()
@_market
@_shift_options
@click.option("--days", metavar="N[,...]", callback=_shifts, help="calendar days passed")
@_book_options()
def scenarios(market: str | None, spot: Any, vol: Any, days: Any, **options: Any) -> int:
    """Revalue a book under shifts of spot, vol and time.

    BOOK is a CSV, TSV, Parquet or xlsx file. --output gets a row for each scenario and group.
    """
    run = _start(options, market)
    run.scenarios(market, (spot, vol, days))
    return run.finish()


@click.command()
@click.option("--before", "--market", metavar="PATH", help="the market at --as-of")
@click.option("--after", metavar="PATH", required=True, help="the market --days later")
@_explain_options
@_book_options()
def explain(before: str | None, after: str, days: float, method: str, **options: Any) -> int:
    """Split a book's P&L between two markets, by Greek or by step.

    BOOK is a CSV, TSV, Parquet or xlsx file. --output gets a row for each trade.
    """
    run = _start(options, before, after)
    run.explain(before, after, days, method)
    return run.finish()


@click.command()
@_market
@_book_options(is_report=True)
@_risk_options
@_shift_options
@click.option("--before", metavar="PATH", help="the market --days earlier, for a P&L explain")
@_explain_options
def report(buckets: bool, **options: Any) -> int:
    """Write a book's risk as a page or a workbook.

    BOOK is a CSV, TSV, Parquet or xlsx file. --output gets its totals, vega by expiry and strike,
    rho by pillar, a ladder over --spot and --vol, and its largest risks.
    """
    from jaxgreeks.book.findings import Request, warning_once

    own = {name: options.pop(name) for name in Request._fields if name not in ("by", "errors")}
    request = Request(**own, by=options["by"], errors="nan" if options["keep_going"] else "raise")
    with warning_once() as warned:
        run = _start(options | {"is_report": True}, request.market, request.before)
        run.report(request, warned, shows_buckets=buckets)
    return run.finish()
