"""A report as one HTML file. Its pictures are its tables, shaded or with bars.

Every count of panels, rows, columns and letters has a limit, so that its size has one too.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import polars as pl

from jaxgreeks.report.document import (
    Document,
    Figure,
    Part,
    ReportTable,
    across,
    decimals_for,
    decimals_of,
    money_decimals,
    title_of,
)
from jaxgreeks.tables.cells import as_text

_MOST_PANELS, _MOST_DOWN, _MOST_ACROSS = 24, 24, 15
_LONGEST_LABEL, _LONGEST_PROSE = 80, 1000
_PROSE = ("reason", "detail")
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


class Cell(NamedTuple):
    text: str
    kind: str = "figure"  # or "label" or "prose"
    shade: float = 0  # from −1 to 1
    bar: tuple[float, float] | None = None  # from and to, as shares of its room


@dataclass
class Panel:
    """`headings` are each a title and a unit. `zero` is where its bars' axis is."""

    look: str
    title: str
    caption: list[str]
    headings: list[tuple[str, str]] = field(default_factory=list)
    rows: list[list[Cell]] = field(default_factory=list)
    labels: int = 1
    has_total: bool = False
    zero: float | None = None
    note: str = ""

    @property
    def letters(self) -> int:
        """About how wide its table is, once its long labels are wrapped."""
        columns = zip(self.headings, *self.rows, strict=False)
        return sum(min(max(len(cell[0]) for cell in column), 24) + 2 for column in columns)


def _text(text: str, longest: int = _LONGEST_LABEL) -> str:
    shown = _CONTROL.sub(lambda found: repr(found[0])[1:-1], text[: longest + 1])
    return shown if len(shown) <= longest else shown[:longest] + "…"


def _number(value: float | None, decimals: int) -> str:
    if value is None or np.isnan(value):
        return ""
    return (f"{value:z,.{decimals}f}" if abs(value) < 1e15 else f"{value:.3e}").replace("-", "−")


def _figures(values: pl.Series, decimals: int | None) -> list[Cell]:
    return [Cell(_number(x, decimals_of(x or 0) if decimals is None else decimals)) for x in values]


def _unit(figure: Figure, currency: str | None) -> str:
    return f"{_text(currency or '', 12) * (figure.kind == 'money')} {figure.unit}".strip()


def _labels(column: pl.Series, *, is_prose: bool) -> list[Cell]:
    kind, longest = ("prose", _LONGEST_PROSE) if is_prose else ("label", _LONGEST_LABEL)
    return [Cell(_text(text, longest), kind) for text in as_text(column).fill_null("(blank)")]


def _draw_bars(panel: Panel, values: Any) -> None:
    ends = np.nan_to_num(values)
    starts = np.zeros(len(ends))
    if panel.look == "waterfall":  # its last row is the total
        starts[1:-1] = np.cumsum(ends[:-2])
        ends, panel.has_total = starts + ends, True
    low, high = min(0, ends.min()), max(0, ends.max())
    room = (high - low) or 1
    panel.zero = -low / room
    for row, start, end in zip(panel.rows, starts, ends, strict=True):
        row.append(Cell("", bar=((start - low) / room, (end - low) / room)))


def _list(
    panel: Panel, table: ReportTable, rows: pl.DataFrame, currency: str | None, most: int
) -> None:
    if rows.height > most:
        which = "first"
        if table.figures and table.look == "list":
            name = "cash_delta" if "cash_delta" in table.figures else next(iter(table.figures))
            place = pl.col(name).abs().fill_null(0).rank("ordinal", descending=True)
            which, shown = f"largest by {table.figures[name].title}", rows.filter(place <= most)
        else:
            shown = rows.head(most)
        panel.note = f"{most:,} of {rows.height:,} rows, the {which}. The workbook has the rest."
        rows = shown
    labels = [name for name in table.labels if name not in table.panels]
    figures = {n: f for n, f in table.figures.items() if rows[n].is_not_null().any()}
    panel.labels = len(labels)
    panel.headings = [(_text(title_of(name)), "") for name in labels]
    is_drawn = table.look in ("bars", "waterfall")
    panel.headings += [(f.title, "" if is_drawn else _unit(f, currency)) for f in figures.values()]
    columns = [_labels(rows[n], is_prose=n in _PROSE and not table.figures) for n in labels]
    decimals = money_decimals(rows, figures)
    columns += [_figures(rows[name], decimals.get(name)) for name in figures]
    panel.rows = [list(row) for row in zip(*columns, strict=True)]
    if is_drawn and panel.rows:
        _draw_bars(panel, rows[list(table.figures)[-1]].to_numpy())


def _joined(names: list[str], most: int) -> tuple[list[str], dict[str, int]]:
    """Neighbours in at most `most` ranges, and the range of each."""
    ranges = [part.tolist() for part in np.array_split(names, min(most, len(names)))]
    titles = [part[0] if len(part) == 1 else f"{part[0]} to {part[-1]}" for part in ranges]
    return titles, {name: i for i, part in enumerate(ranges) for name in part}


def _grid(panel: Panel, table: ReportTable, rows: pl.DataFrame) -> None:
    (side, top), (name,) = table.labels[-2:], table.figures
    downs, row_of = _joined(rows[side].unique(maintain_order=True).to_list(), _MOST_DOWN)
    tops, column_of = _joined(across(table, rows), _MOST_ACROSS)
    values = np.full((len(downs), len(tops)), np.nan)
    for down, up, value in rows.select(side, top, name).drop_nulls(name).rows():
        at = row_of[down], column_of[up]
        values[at] = np.nan_to_num(values[at]) + value
    shades = np.nan_to_num(values) / (np.abs(np.nan_to_num(values)).max() or 1)
    if table.adds_up:
        values = np.c_[values, np.nansum(values, 1)]
        values, shades = np.r_[values, [np.nansum(values, 0)]], np.pad(shades, (0, 1))
        downs, tops, panel.has_total = [*downs, "Total"], [*tops, "Total"], True
    decimals = decimals_for(values.ravel())
    panel.headings = [(f"{title_of(side)} ↓", f"{title_of(top)} →"), *((t, "") for t in tops)]
    for down, line, shading in zip(downs, values, shades, strict=True):
        pairs = zip(line, shading, strict=True)
        cells = [Cell(_number(x, decimals), shade=shade) for x, shade in pairs]
        panel.rows.append([Cell(down, "label"), *cells])


def _panels(table: ReportTable, when: str) -> Iterator[Panel]:
    if table.rows.is_empty():
        return
    groups = table.rows.partition_by(table.panels) if table.panels else [table.rows]
    count = len(groups)
    if count > _MOST_PANELS:  # each currency's first, then each one's second, and so on
        runs = itertools.groupby(groups, lambda rows: rows["currency"][0])
        places = [place for _, run in runs for place, _ in enumerate(run)]
        groups = [groups[i] for i in np.sort(np.argsort(places, kind="stable")[:_MOST_PANELS])]
    # Long lists share one allowance of rows.
    most = min(table.most, max(_MOST_DOWN, 2 * table.most // len(groups)))
    for rows in groups:
        currency = rows["currency"][0] if table.panels else None
        names = [table.title, *(rows[name][0] for name in table.panels[1:])]
        title, *about = [_text(name) for name in names if name] or [""]
        if table.look not in ("list", "cards") and (last := [*table.figures.values()][-1]).unit:
            about.append(_unit(last, currency))
        title = " in ".join(filter(None, [title, _text(currency or "")]))
        panel = Panel(table.look, title, [*filter(None, about), when] if table.figures else [])
        if table.look == "grid":
            _grid(panel, table, rows)
        else:
            _list(panel, table, rows, currency, most)
        if rows is groups[-1] and count > len(groups):
            panel.note += (
                f" This is the last of {len(groups)} shown; the workbook has all {count:,}."
            )
        yield panel


def _views(part: Part) -> list[list[Panel]]:
    """Runs of panels that look alike, and so may stand side by side."""
    panels = (p for table in part.views or [part.table] for p in _panels(table, part.when))
    filled = (panel for panel in panels if panel.rows)
    return [list(run) for _, run in itertools.groupby(filled, lambda panel: panel.look)]


def write(document: Document, path: Path) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxgreeks.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html").render(
        when=document.when,
        facts={name: _text(fact, _LONGEST_PROSE) for name, fact in document.facts.items()},
        alerts=document.alerts,
        parts=[(part, _views(part)) for part in document.parts],
    )
    path.write_text(page, "utf-8")
