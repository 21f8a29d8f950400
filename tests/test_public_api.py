"""Programs depend on these names and signatures. Lines may be added to the list, never changed."""

import inspect
import re
from pathlib import Path

import polars as pl

import jaxgreeks as jg
from jaxgreeks.arguments.schema import read_schema
from jaxgreeks.book.read.options import ReadingOptions
from jaxgreeks.checking import report
from jaxgreeks.cli import command
from jaxgreeks.implied.status import Status
from jaxgreeks.products import PRODUCTS
from jaxgreeks.verbs.definitions import ALIASES, GREEKS

HERE = Path(__file__).parent
MODULES = (jg, jg.arguments, jg.nag, jg.plot)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def describe(name, value):
    if inspect.isfunction(value):
        yield f"{name}{signature(value)}"
    elif inspect.isclass(value) and value.__module__.startswith("jaxgreeks"):
        is_made_by_users = name.startswith("jaxgreeks.arguments")
        yield f"{name}{signature(value) if is_made_by_users else ''}"
        members = {*vars(value), *vars(value).get("__annotations__", ())}
        for member in sorted(members if not is_made_by_users else ()):
            if not member.startswith(("_", "tree_")):
                yield from describe(f"{name}.{member}", vars(value).get(member))
    else:
        yield name


def flags(path, cli):
    yield f"{path}: {' '.join(sorted(flag for option in cli.params for flag in option.opts))}"
    for name in cli.list_commands(None) if hasattr(cli, "list_commands") else ():
        yield from flags(f"{path} {name}", cli.get_command(None, name))


def columns():
    terms = {"product": "vanilla", "option": "call", "strike": 1, "expiry": 1}
    book = pl.DataFrame({"trade_id": "T", "underlying": "U", **terms})
    market = pl.DataFrame({"underlying": "U", "spot": 1, "vol": 0.2, "rate": 0})
    tables = {"scenarios": jg.scenarios(book, market)}
    reports = {"risk": jg.risk(book, market), "explain": jg.explain(book, market, market)}
    for verb, result in reports.items():
        parts = {"trades": result.trades, "totals": result.totals(), "rejected": result.rejected}
        tables |= {f"{verb} {part}": table for part, table in parts.items()}
    for name, table in tables.items():
        yield f"columns of {name}: {' '.join(table.columns)}"


def public_api():
    for module in MODULES:
        for name in module.__all__:
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    for name, product in PRODUCTS.items():
        for argument in read_schema(product).arguments.values():
            if argument.name != "touched" and hasattr(argument.kind, "codes"):
                yield f"{name} {argument.name}: {argument.kind.codes}"
    yield f"reading options: {' '.join(ReadingOptions.__annotations__)}"
    yield from flags("jaxgreeks", command)
    yield f"greeks: {' '.join([*GREEKS, *ALIASES])}"
    yield f"implied vol statuses: {', '.join(Status.names)}"
    yield f"check statuses: {', '.join(report._WORDS)}"
    for name in jg.nag.__all__:
        returned = getattr(getattr(jg.nag, name), "__annotations__", {}).get("return")
        if name.startswith("s30") and hasattr(returned, "_fields"):
            yield f"nag {name} returns: {' '.join(returned._fields)}"
    yield from columns()


def test_names_and_signatures_are_as_listed():
    assert sorted(public_api()) == (HERE / "public_api.txt").read_text().splitlines()


def test_the_reference_has_every_name():
    pages = (HERE.parent / "docs" / name for name in ("api.md", "nag.md", "products.md"))
    words = set(re.findall(r"\w+", " ".join(page.read_text("utf-8") for page in pages)))
    assert [name for module in MODULES for name in module.__all__ if name not in words] == []
