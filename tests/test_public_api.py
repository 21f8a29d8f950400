"""Programs depend on these names and signatures. A release may only add to them.

public_api.txt is the promise: each line stays as it was when its name was released.
"""

import ast
import inspect
import re
from pathlib import Path

import polars as pl
import pytest

import jaxgreeks as jg
from jaxgreeks.arguments.schema import read_schema
from jaxgreeks.checking import report
from jaxgreeks.cli import command
from jaxgreeks.implied.status import Status
from jaxgreeks.products import PRODUCTS
from jaxgreeks.readers.options import ReadingOptions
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


def parts(line):
    """What a line is about, and its signature or its list."""
    if call := re.fullmatch(r"([\w.]+)\((.*)\)", line):
        return call[1], inspect.signature(eval(f"lambda {call[2]}: None"))
    subject, _, rest = line.partition(": ")
    return subject, rest.strip()


def only_adds_parameters(old, new):
    """Every old call must bind as it did: what is new is optional, and takes no old position."""
    old, new = dict(old.parameters), dict(new.parameters)
    by_position = [[n for n, p in s.items() if p.kind < p.KEYWORD_ONLY] for s in (old, new)]
    added = [p for name, p in new.items() if name not in old]
    return (
        by_position[1][: len(by_position[0])] == by_position[0]
        and all(name in new and new[name].kind == p.kind for name, p in old.items())
        and all(p.default is p.empty or p.default == new[n].default for n, p in old.items())
        and all(p.default is not p.empty or p.kind == p.VAR_KEYWORD for p in added)
    )


def keeps(promised, line):
    (subject, old), (_, new) = parts(promised), parts(line)
    if isinstance(old, inspect.Signature) or isinstance(new, inspect.Signature):
        return type(old) is type(new) and only_adds_parameters(old, new)
    if old.startswith("{"):
        return ast.literal_eval(old).items() <= ast.literal_eval(new).items()
    if subject.startswith("nag "):  # a tuple is unpacked, so it cannot grow
        return old == new
    old, new = (text.split(", " if "statuses" in subject else None) for text in (old, new))
    if subject == "implied vol statuses":  # their positions are their codes
        return new[: len(old)] == old
    return [word for word in new if word in old] == old


def test_what_was_promised_is_kept_and_nothing_is_public_by_accident():
    now = {parts(line)[0]: line for line in public_api()}
    listed = {parts(line)[0]: line for line in (HERE / "public_api.txt").read_text().splitlines()}
    assert [
        line for name, line in listed.items() if not (name in now and keeps(line, now[name]))
    ] == []
    assert [line for name, line in now.items() if name not in listed] == []


@pytest.mark.parametrize(
    ("promised", "line", "is_kept"),
    [
        ("f(a, /, b=1, *, c)", "f(a, /, b=1, d=2, *, e=None, c=3)", True),
        ("f(a, *, c)", "f(a, *, c, d)", False),
        ("f(a, b=1)", "f(a, c=2, b=1)", False),
        ("f(a, b=1)", "f(a, b=2)", False),
        ("f(a, b=1)", "f(a, b)", False),
        ("f(a, b=1)", "f(a, *, b=1)", False),
        ("f(a, **rest)", "f(a)", False),
        ("f(a)", "f", False),
        ("command: --a --c", "command: --a --b --c", True),
        ("command: --a --c", "command: --a", False),
        ("columns of t: a b", "columns of t: b a", False),
        ("p side: {'up': 1}", "p side: {'up': 1, 'down': 2}", True),
        ("p side: {'up': 1}", "p side: {'up': 2}", False),
        ("nag s30 returns: p delta", "nag s30 returns: p delta gamma", False),
    ],
)
def test_only_additions_are_allowed(promised, line, is_kept):
    assert keeps(promised, line) == is_kept


def test_the_reference_has_every_name():
    pages = (HERE.parent / "docs" / name for name in ("api.md", "nag.md", "products.md"))
    words = set(re.findall(r"\w+", " ".join(page.read_text("utf-8") for page in pages)))
    assert [name for module in MODULES for name in module.__all__ if name not in words] == []
