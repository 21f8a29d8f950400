"""A book's totals, for a person to read."""

from collections.abc import Sequence

import click
import polars as pl

from jaxgreeks.book.add_up.report import COUNTS
from jaxgreeks.book.price.scenarios import AXES
from jaxgreeks.cli.columns import Columns, print_columns, print_wrapped
from jaxgreeks.readers.reading import Reading, counted, printable
from jaxgreeks.report.document import decimals_for, main_first
from jaxgreeks.tables.cells import as_text

_MOST_ROWS = 200
_MOST_ACROSS = 15


def figure(value: float | None) -> str:
    """Whole units for a large figure, and four digits for a small one."""
    if value is None:
        return ""
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.3e}" if value else "0"
    return f"{value:,.{decimals_for([value])}f}"


def _labels(table: pl.DataFrame, keys: Sequence[str]) -> dict[str, list[str]]:
    texts = {printable(key): as_text(table[key]).fill_null("(blank)") for key in keys}
    return {key: list(map(printable, column)) for key, column in texts.items()}


def _print_columns(labels: Columns, figures: Columns) -> None:
    print_columns(labels, figures, flush_left=labels.keys() - AXES)


def _print_title(title: str, groups: pl.DataFrame) -> None:
    rejected = int(groups["rejected"].sum())
    partial = f"; partial, without {rejected:,} more" if rejected else ""
    click.echo(f"{title}: {counted(int(groups['trades'].sum()), 'trade')}{partial}")


def _counts(table: pl.DataFrame) -> dict[str, list[str]]:
    if not table["partial"].any():
        return {}
    return {"partial": [f"{n:,} left out" if n else "" for n in table["rejected"]]}


def _note_cut(rows: int) -> None:
    if rows > _MOST_ROWS:
        click.echo(f"\nThese are the first {_MOST_ROWS} of {rows:,} rows.")


def print_totals(title: str, totals: pl.DataFrame, sums: Sequence[str]) -> None:
    _print_title(title, totals)
    shown = totals.head(_MOST_ROWS)
    keys = [name for name in totals.columns if name not in (*sums, *COUNTS)]
    names = main_first(sums) if "value" in sums else sums
    figures = {n: list(map(figure, shown[n])) for n in names if shown[n].is_not_null().any()}
    _print_columns(_labels(shown, keys) | _counts(shown), figures)
    _note_cut(totals.height)


def print_scenarios(title: str, table: pl.DataFrame) -> None:
    """Spot shifts run across the page, if there are few enough."""
    keys = [name for name in table.columns if name not in (*AXES, "pnl", *COUNTS)]
    _print_title(title, table.unique(keys) if keys else table.head(1))
    spots = table["spot"].unique(maintain_order=True)
    across = 1 < len(spots) <= _MOST_ACROSS
    down = [axis for axis in AXES[across:] if table[axis].ne(0).any()]
    # Each block has the same rows in the same order, since the spot is the outermost axis.
    blocks = table.partition_by("spot", maintain_order=True) if across else [table]
    order = blocks[0].with_row_index("__row").sort(*keys, "__row", nulls_last=True)["__row"]
    blocks = [block[order.head(_MOST_ROWS)] for block in blocks]
    styles = {"spot": _percent, "vol": _percent, "days": "{:g}".format}
    labels = _labels(blocks[0], keys) | {a: list(map(styles[a], blocks[0][a])) for a in down}
    names = [f"spot {_percent(spot)}" for spot in spots] if across else ["pnl"]
    figures = {n: list(map(figure, block["pnl"])) for n, block in zip(names, blocks, strict=True)}
    _print_columns(labels | _counts(blocks[0]), figures)
    _note_cut(len(order))


def print_reading(reading: Reading) -> None:
    if lines := str(reading).splitlines():
        for line in ("", *lines):
            print_wrapped(line)


def _percent(shift: float) -> str:
    return f"{100 * shift:+.10g}%" if shift else "0%"
