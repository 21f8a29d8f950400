"""The commands on a book, and their options. `book_run` does the work."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxgreeks.cli import options as shared
from jaxgreeks.cli.options import FILE, Decorator, fraction, list_option, together
from jaxgreeks.cli.picture import plot_option

if TYPE_CHECKING:
    from jaxgreeks.cli.book_run import BookCommand


def _shifts(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        return [fraction(item.strip()) for item in text.split(",")]
    except (ValueError, ArithmeticError):
        raise click.BadParameter(f"{text!r} is not a list such as -10%,0,0.05") from None


def _shift_option(flag: str, metavar: str, help: str) -> Decorator:
    return click.option(flag, metavar=f"{metavar}[,...]", callback=_shifts, help=help)


def _book_options(*, is_report: bool = False) -> Decorator:
    """What every command on a book takes. It reaches `BookCommand` as keywords."""
    kinds = "an .html or .xlsx" if is_report else "a .csv, .tsv, .parquet, .xlsx or .json"
    output = f"{kinds} file to write"
    return together(
        click.argument("book"),
        click.option("--as-of", metavar="DATE", help="the date or time that expiries count from"),
        shared.expiry_time_option,
        click.option("--product", metavar="NAME", help="for trades that name none"),
        click.option("--multiplier", type=float, metavar="N", help="for contracts that have none"),
        list_option("--prefer-book", "COLUMN", "where a trade's own value beats the market's"),
        click.option("--currency", metavar="CODE", help="give all money in this one, such as USD"),
        list_option("--by", "COLUMN", "columns to total by, or none"),
        click.option("--output", "-o", type=FILE, required=is_report, help=output),
        click.option(
            "--keep-going", is_flag=True, help="price the rest if rows are bad, and exit with 3"
        ),
        plot_option,
        click.option("--rejected", type=FILE, help="a file for the rows that were not priced"),
        click.option(
            "--products",
            type=click.Path(exists=True, dir_okay=False, path_type=Path),
            multiple=True,
            help="a Python file of your own price functions",
        ),
        shared.column_option,
        list_option("--percent", "COLUMN", "columns in which 20 means 20%, or none"),
        shared.text_options,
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


_risk_options = together(
    shared.greek_options,
    click.option(
        "--buckets", is_flag=True, help="show the risk to each quote; --plot draws the vega"
    ),
    click.option("--buckets-output", type=FILE, help="a file for the risk to each quote"),
)
_shift_options = together(
    _shift_option("--spot", "X", "relative, such as -10%,0,10%"),
    _shift_option("--vol", "X", "absolute, such as -0.05,0,0.05"),
)
_explain_options = together(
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
@_shift_option("--days", "N", "calendar days passed")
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
