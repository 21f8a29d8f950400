"""Print columns of text as tables that fit the terminal."""

import shutil
import textwrap
from collections.abc import Container, Mapping

import click

Columns = Mapping[str, list[str]]
_GAP = 2


def print_wrapped(line: str) -> None:
    width = shutil.get_terminal_size().columns
    click.echo(textwrap.fill(line, width, subsequent_indent="  ", break_on_hyphens=False))


def print_columns(labels: Columns, figures: Columns, flush_left: Container[str] = ()) -> None:
    """Figures that do not fit across go into a further table, which repeats the labels."""
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    width = shutil.get_terminal_size().columns

    def room(columns: Columns) -> int:
        return sum(max(map(cell_len, [n, *cells])) + _GAP for n, cells in columns.items()) - _GAP

    panels: list[dict[str, list[str]]] = []
    for name, cells in figures.items():
        if panels and room(panels[-1] | {name: cells}) <= width:
            panels[-1][name] = cells
        else:
            panels.append({**labels, name: cells})
    for panel in panels:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for name in panel:
            is_text = name in flush_left
            table.add_column(Text(name), justify="left" if is_text else "right", no_wrap=True)
        for row in zip(*panel.values(), strict=True):
            table.add_row(*map(Text, row))
        click.echo()
        Console(width=max(width, room(panel))).print(table)
