"""A report as a workbook: a sheet for each part, holding one table under frozen headings."""

import datetime as dt
import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl

from jaxgreeks.report.document import (
    ORDER,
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
from jaxgreeks.tables.files.workbook import MOST_SHEET_ROWS
from jaxgreeks.tables.files.writing import LONGEST_CELL, date_format, flat, new_workbook, write_cell

# The row of the headings, under a title and two lines of notes.
_TOP = 3
_MOST_ACROSS, _WIDEST, _MEASURED_ROWS = 30, 90, 2000
_HEADING = {"bold": True, "text_wrap": True, "valign": "top", "bottom": 1, "bg_color": "#E8EDF3"}
_SHADES = {
    "type": "3_color_scale",
    **{"min_color": "#E59A94", "mid_color": "#FFFFFF", "max_color": "#8DB7DE"},
    **dict.fromkeys(("min_type", "mid_type", "max_type"), "num"),
}
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
Styles = Callable[..., Any]


def _spread(table: ReportTable) -> ReportTable:
    """A grid with its last label across the top, unless its panels have too many between them."""
    tops = across(table, table.rows)
    if len(tops) > _MOST_ACROSS:
        return ReportTable(table.rows.drop(ORDER), table.figures, panels=table.panels)
    (*labels, top), ((name, figure),) = table.labels, table.figures.items()
    cells = (
        pl.when((pl.col(top) == t).any()).then(pl.col(name).filter(pl.col(top) == t).sum()).alias(t)
        for t in tops
    )
    rows = table.rows.drop_nulls(name).group_by(labels, maintain_order=True).agg(cells)
    figures = {t: figure._replace(title=f"{title_of(top).split()[0]} {t}") for t in tops}
    return ReportTable(rows, figures, "grid", table.panels)


def _number_format(decimals: int) -> str:
    return "#,##0" + "." * (decimals > 0) + "0" * decimals


def _write_rows(
    sheet: Any, table: ReportTable, rows: pl.DataFrame, first: int, styles: Styles
) -> None:
    """One panel's, which share their decimals and their scale of colours."""
    labels, figures = table.labels, table.figures
    places = money_decimals(rows, figures)
    if table.look == "grid":
        reach = rows.select(pl.max_horizontal(pl.col(*figures).abs().max())).item() or 1
        places = dict.fromkeys(figures, decimals_for([reach]))
        scale = {"min_value": -reach, "mid_value": 0, "max_value": reach}
        corners = first, len(labels), first + rows.height - 1, rows.width - 1
        sheet.conditional_format(*corners, _SHADES | scale)
    for row, values in enumerate(rows.iter_rows(), first):
        for column, (name, value) in enumerate(zip(rows.columns, values, strict=True)):
            if value is None:
                continue
            if name in figures:
                decimals = places[name] if name in places else decimals_of(value)
                style = styles(num_format=_number_format(decimals), valign="top")
            else:
                if isinstance(value, str):
                    is_ours = table.panels[1:] and name in ("expiry", "pillar")
                    is_date = is_ours and _DATE.fullmatch(value)
                    value = dt.date.fromisoformat(value) if is_date else value[:LONGEST_CELL]
                form = "@" if isinstance(value, str) else date_format(value) or "General"
                style = styles(num_format=form, align="left", valign="top", text_wrap=not figures)
            write_cell(sheet, row, column, value, style)


def _heading(name: str, figure: Figure | None) -> str:
    return title_of(name) if figure is None else f"{figure.title}\n{figure.unit}".strip()


def _width(column: pl.Series, heading: str, figure: Figure | None) -> float:
    if figure is None:
        widest = max(map(len, as_text(column.head(_MEASURED_ROWS)).drop_nulls()), default=0)
    else:
        largest = column.abs().max() or 0
        widest = max(len(f"-{largest:,.0f}"), 8 if figure.kind == "money" else 10)  # type: ignore[str-bytes-safe]
    titled = max(min(len(line), 14) for line in heading.split("\n"))
    return min(max(1.1 * widest, 1.1 * titled + 2) + 2, _WIDEST)


def _write_part(sheet: Any, part: Part, document: Document, styles: Styles) -> None:
    table = _spread(part.table) if part.table.look == "grid" else part.table
    room = MOST_SHEET_ROWS - _TOP - 1
    rows, notes = flat(table.rows.head(room)), [part.note]
    if table.rows.height > room:
        notes.insert(0, f"These are the first {room:,} of {table.rows.height:,} rows.")
    if table.figures:
        notes.insert(0, "Money is in each row's currency.")
    write_cell(sheet, 0, 0, f"{part.title}, {part.when}", styles(bold=True, font_size=14))
    write_cell(sheet, 1, 0, " ".join(notes).strip() or None, styles(font_color="#555555"))
    alerts = " ".join(document.alerts) or None
    write_cell(sheet, 2, 0, alerts, styles(font_color="#B2182B", bold=True))
    sheet.set_row(_TOP, 48 if any(len(f.unit) > 16 for f in table.figures.values()) else 32)
    for place, column in enumerate(rows):
        heading = _heading(column.name, figure := table.figures.get(column.name))
        sheet.set_column(place, place, _width(column, heading, figure))
        style = styles(**_HEADING, align="right" if figure else "left")
        write_cell(sheet, _TOP, place, heading, style)
    sheet.freeze_panes(_TOP + 1, min(len(table.labels), 3) if table.figures else 0)
    sheet.repeat_rows(_TOP)
    first = _TOP + 1
    if rows.is_empty():
        write_cell(sheet, first, 0, part.if_empty)
        return
    sheet.autofilter(_TOP, 0, _TOP + rows.height, rows.width - 1)
    for panel in rows.partition_by(table.panels) if table.panels else [rows]:
        _write_rows(sheet, table, panel, first, styles)
        first += panel.height
    if part is document.parts[0]:
        for row, (name, fact) in enumerate(document.facts.items(), first + 1):
            write_cell(sheet, row, 0, name, styles(bold=True))
            write_cell(sheet, row, 1, fact[:LONGEST_CELL], styles(num_format="@"))
        sheet.set_column(0, 0, 20)


def write(document: Document, path: Path) -> None:
    with new_workbook(path, sum(part.table.rows.height for part in document.parts)) as workbook:
        workbook.set_properties({"title": f"Risk report, {document.when}"})
        styles = functools.cache(lambda **style: workbook.add_format(style))
        for part in document.parts:
            sheet = workbook.add_worksheet(part.name)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            sheet.set_footer("&L&A&RPage &P of &N")
            _write_part(sheet, part, document, styles)
