"""`jaxgreeks greeks PRODUCT`: each product's flags follow from its signature."""

import math
from collections.abc import Mapping
from typing import Any

import click
import numpy as np

from jaxgreeks.arguments.choice import Choice, Switch
from jaxgreeks.arguments.plausible import has_normal_vol
from jaxgreeks.arguments.schema import REQUIRED, Argument, PriceFunction, read_schema
from jaxgreeks.cli.formats import FORMATS
from jaxgreeks.cli.options import fraction, greek_options
from jaxgreeks.cli.picture import Picture, plot_option
from jaxgreeks.cli.products import flag, summary
from jaxgreeks.errors import InputError, InputWarning, suggest, warn
from jaxgreeks.plot.greeks import overview
from jaxgreeks.products import PRODUCTS
from jaxgreeks.readers.options import LARGEST_LIKELY
from jaxgreeks.verbs.calls import grid

_MOST_CONTRACTS = 10_000_000


def _read_item(argument: Argument, text: str) -> Any:
    if isinstance(argument.kind, Choice):
        names = {code: name for name, code in reversed(argument.kind.codes.items())}
        code = argument.kind.code_of_typed(text)
        if code in names:
            return code != 0 if isinstance(argument.kind, Switch) else names[code]
        requirement = argument.kind.requirement
    else:
        try:
            return fraction(text) if argument.name in LARGEST_LIKELY else float(text)
        except (ValueError, ArithmeticError):
            requirement = "a number, such as 0.25"
    raise InputError(f"{flag(argument.name)} has {text!r}, but must be {requirement}")


def _read(argument: Argument, text: str) -> Any:
    items = [_read_item(argument, item.strip()) for item in text.split(",")]
    return items if len(items) > 1 else items[0]


def _warn_of_percentages(inputs: dict[str, Any], arguments: Mapping[str, Argument]) -> None:
    for name, likely in LARGEST_LIKELY.items():
        largest = np.abs(inputs.get(name, 0)).max()
        if largest > likely and not (name == "vol" and has_normal_vol(arguments, inputs)):
            meaning = f"{flag(name)} {largest:g} means {largest:.0%}"
            warn(f"{meaning}; {largest:g}% is {largest / 100:g}", InputWarning)


def _option(argument: Argument) -> click.Option:
    extra: dict[str, Any] = {"metavar": "X[,X...]"}
    if isinstance(argument.kind, Switch):
        extra = {"is_flag": False, "flag_value": "true", "metavar": "[true|false]"}
    requirement = argument.kind.requirement if argument.kind else ""
    required = argument.default is REQUIRED
    default = "" if required else f"  [default: {argument.default}]"
    return click.Option(
        [flag(argument.name)], required=required, help=requirement + default, **extra
    )


def _product_command(product: PriceFunction) -> click.Command:
    arguments = read_schema(product).per_contract
    flags: list[click.Parameter] = [*map(_option, arguments.values())]

    @click.command(product.__name__, params=flags, help=summary(product))
    @greek_options
    @click.option(
        "--format",
        "style",
        type=click.Choice(list(FORMATS)),
        default="table",
        help="csv and json are at full precision",
    )
    @plot_option
    def run(which: Any, units: Any, style: str, picture: Picture | None, **texts: Any) -> None:
        # Click keeps the order of the command line, which becomes the order of the axes.
        inputs = {k: _read(arguments[k], text) for k, text in texts.items() if text is not None}
        count = math.prod(len(value) for value in inputs.values() if isinstance(value, list))
        if count > _MOST_CONTRACTS:
            raise InputError(f"the grid has {count:,} contracts; the limit is {_MOST_CONTRACTS:,}")
        result = grid(product, which, units, **inputs)
        _warn_of_percentages(inputs, arguments)
        if picture:
            picture.save(overview(result))
        FORMATS[style](product.__name__, inputs, result)

    return run


class _Products(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(PRODUCTS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        name = cmd_name.lower().replace("-", "_")
        if name not in PRODUCTS:
            raise InputError(f"there is no product {cmd_name!r}{suggest(name, PRODUCTS)}")
        return _product_command(PRODUCTS[name])


@click.group(cls=_Products, subcommand_metavar="PRODUCT [ARGUMENTS]...")
def greeks() -> None:
    """Print a product's price and Greeks.

    Give several values, as in --strike 90,100,110, to get every combination.
    """
