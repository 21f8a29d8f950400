"""`jaxgreeks products`, and how a product's signature is put into words."""

import inspect
import re
import textwrap

import click

from jaxgreeks.arguments.choice import Choice, Switch
from jaxgreeks.arguments.schema import REQUIRED, Argument, PriceFunction, read_schema
from jaxgreeks.products import PRODUCTS


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def summary(product: PriceFunction) -> str:
    """The first paragraph of the docstring, less its source."""
    paragraph = " ".join((inspect.getdoc(product) or "").split("\n\n")[0].split())
    return re.sub(r" \([^()]*\d{4}[^()]*\)|`", "", paragraph)


def _usage(argument: Argument) -> str:
    text = flag(argument.name)
    if isinstance(argument.kind, Choice) and not isinstance(argument.kind, Switch):
        text += "\N{NO-BREAK SPACE}" + "|".join(argument.kind.codes)
    elif isinstance(argument.default, float):
        text += f"={argument.default:g}"
    return text if argument.default is REQUIRED else f"[{text}]"


@click.command()
def products() -> None:
    """List the products and their arguments."""
    wrapper = textwrap.TextWrapper(80, "  ", "  ", break_on_hyphens=False)
    for name, product in PRODUCTS.items():
        usage = " ".join(map(_usage, read_schema(product).per_contract.values()))
        click.secho(name, bold=True)
        click.echo(wrapper.fill(summary(product)))
        click.echo(wrapper.fill(usage).replace("\N{NO-BREAK SPACE}", " ") + "\n")
