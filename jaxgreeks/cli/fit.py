"""`jaxgreeks fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxgreeks import plot
from jaxgreeks.chain.result import ChainFit
from jaxgreeks.chain.verb import fit_chain
from jaxgreeks.cli.columns import print_columns
from jaxgreeks.cli.options import FILE, column_option, expiry_time_option, fraction, text_options
from jaxgreeks.cli.picture import Picture, plot_option
from jaxgreeks.readers.reading import printable

if TYPE_CHECKING:
    import polars as pl

_STYLES = {
    "forward": "{:#,.6g}",
    "rate": "{:.2%}",
    "div_yield": "{:.2%}",
    "atm_vol": "{:.2%}",
    "inside": "{:.0%}",
    "vol_error": "{:.2%}",
}
_MOST_REASONS = 12


def _rate(_: click.Context, __: click.Parameter, text: str | None) -> float | str | None:
    try:
        return None if text is None else fraction(text.strip())
    except (ValueError, ArithmeticError):
        if text and Path(text.partition("#")[0]).expanduser().exists():
            return text
        raise click.BadParameter(f"{text!r} is neither a number such as 4% nor a file") from None


def _dividends(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    if text is None or "=" not in text or Path(text).exists():
        return text
    import polars as pl

    pairs = [item.partition("=")[::2] for item in text.split(",")]
    return pl.DataFrame(pairs, ["ex_date", "amount"], orient="row")


def _print_expiries(expiries: "pl.DataFrame") -> None:
    from jaxgreeks.readers.listing import date_label

    dates = list(map(date_label, expiries["expiry"]))
    used = [f"{used}/{quotes}" for used, quotes in expiries.select("used", "quotes").rows()]
    figures = {
        name: ["" if value is None else style.format(value) for value in expiries[name]]
        for name, style in _STYLES.items()
    }
    print_columns({"expiry": dates}, {"used": used} | figures, flush_left=["expiry"])


def _print_fit(result: ChainFit) -> None:
    click.echo(printable(repr(result)))
    _print_expiries(result._expiries)
    reasons = result._contracts["reason"].drop_nulls().value_counts()
    reasons = reasons.sort("count", "reason", descending=[True, False])
    if len(reasons):
        click.echo("\nLeft out:")
    for reason, count in reasons.head(_MOST_REASONS).rows():
        click.echo(f"{count:>7,}  {printable(reason)}")
    if others := reasons["count"][_MOST_REASONS:].sum():
        click.echo(f"{others:>7,}  for other reasons, which --quotes lists")


@click.command()
@click.argument("chain")
@click.option("--spot", type=float, metavar="X", help="the underlying's price, unless CHAIN has it")
@click.option("--as-of", metavar="DATE", help="the date or time of the quotes")
@click.option(
    "--exercise",
    type=click.Choice(["european", "american"], case_sensitive=False),
    default="european",
    show_default=True,
    help="most options on stocks and funds are American",
)
@click.option(
    "--rate", metavar="X|FILE", callback=_rate, help="such as 4%, or a table of date and rate"
)
@click.option(
    "--dividends",
    metavar="DATE=X[,...]|FILE",
    callback=_dividends,
    help="cash by ex-date, or a table of ex_date, amount and optionally model",
)
@click.option("--underlying", metavar="NAME", help="its name in the market, or which to fit")
@click.option(
    "--output", "-o", type=click.Path(path_type=Path), help="a market folder to write, for risk"
)
@click.option("--quotes", type=FILE, help="a file for each quote's fitted price and reason")
@plot_option
@expiry_time_option
@column_option
@text_options
def fit(
    chain: str, output: Path | None, quotes: Path | None, picture: Picture | None, **options: Any
) -> None:
    """Fit forwards and a vol surface to a chain of listed options.

    CHAIN is a CSV, TSV, Parquet or xlsx file of bids and asks. Of each expiry's quotes that were
    used, "inside" is the share repriced between bid and ask.
    """
    from jaxgreeks.chain.folder import saved_in
    from jaxgreeks.tables.files.writing import TABLE_WRITERS, check_target, write_table

    if output:
        saved_in(output)
    if quotes:
        tables = (x for x in (options["rate"], options["dividends"]) if isinstance(x, str))
        check_target(quotes, [chain, *tables], TABLE_WRITERS)
    result = fit_chain(chain, **options)
    _print_fit(result)
    if output:
        result.write(output)
        click.echo(f"Wrote {printable(result._underlying)}'s market to {output}", err=True)
    if quotes:
        write_table([result.quotes], quotes)
        click.echo(f"Wrote {quotes}", err=True)
    if picture:
        picture.save(plot.smiles(result))
