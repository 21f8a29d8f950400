"""The options that several commands take, and how their values are read."""

import functools
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import click

from jaxgreeks.readers.options import DATE_ORDERS, DECIMAL_MARKS
from jaxgreeks.verbs.definitions import UNITS

Decorator = Callable[[Any], Any]
FILE = click.Path(dir_okay=False, path_type=Path)


def fraction(text: str) -> float:
    """20% is 0.2. Raises ValueError or ArithmeticError."""
    return float(Decimal(text[:-1]) / 100 if text.endswith("%") else text)


def _names(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[str] | None:
    """Lists separated by commas, where "none" is the empty list."""
    names = [name.strip() for text in texts for name in text.split(",")]
    return [name for name in names if name not in ("", "none")] if texts else None


def _renames(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    pairs = [text.rpartition("=")[::2] for text in texts]
    if not all(old and new for old, new in pairs):
        raise click.BadParameter("write it as OLD=NEW, such as Strk=strike")
    return dict(pairs)


def list_option(flag: str, metavar: str, help: str) -> Decorator:
    """An option that takes names, with commas or by being repeated."""
    return click.option(flag, metavar=f"{metavar}[,...]", multiple=True, callback=_names, help=help)


def together(*options: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda c, option: option(c), options[::-1], command)


greek_options = together(
    list_option("--which", "GREEK", "only these, such as delta,vega"),
    click.option(
        "--units",
        type=click.Choice(UNITS),
        default="raw",
        help="desk: per vol point, per 1% of rate and per day",
    ),
)
expiry_time_option = click.option(
    "--expiry-time", metavar="HH:MM", help="for expiry dates that have no time"
)
column_option = click.option(
    "--column",
    "columns",
    metavar="OLD=NEW",
    multiple=True,
    callback=_renames,
    help="what a heading means",
)
text_options = together(
    click.option("--decimal", type=click.Choice(DECIMAL_MARKS), help="the decimal mark"),
    click.option("--date-order", type=click.Choice(DATE_ORDERS), help="of dates like 03/04/2027"),
    click.option("--encoding", metavar="NAME", help="of text files, such as cp1252"),
)
