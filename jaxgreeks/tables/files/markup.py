"""What openpyxl does not tell of a sheet that it streams: merged cells, hidden rows, formulas."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxgreeks.errors import InputError

MOST_UNPACKED_BYTES = 2**30
_FORMULA = re.compile(rb"[<:]f[ >]")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_HIDDEN_ROW = re.compile(rb"""row\s[^<>]*\bhidden=["'](?:1|true)[^<>]*""")
_ROW_NUMBER = re.compile(rb"""\sr=["'](\d+)""")


class _Range(NamedTuple):
    """Columns and rows count from 1."""

    left: int
    top: int
    right: int
    bottom: int


@dataclass
class Markup:
    has_formulas: bool = False
    merged: list[_Range] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)

    def unmerged(self, rows: Iterable[list[Any]], *, across_after: int) -> Iterator[list[Any]]:
        """The rows, with a merged cell's value in each place that it covers.

        Down to the row `across_after` it goes only downward, so that a wide heading is one
        heading. A row with nothing of its own stays empty, or a tall row would count twice.
        """
        starting = defaultdict(list)
        for cells in self.merged:
            starting[cells.top].append(cells)
        current: list[tuple[_Range, Any]] = []
        for line, row in enumerate(rows, 1):
            current = [pair for pair in current if pair[0].bottom >= line]
            current += [(c, row[c.left - 1]) for c in starting.get(line, ()) if c.left <= len(row)]
            if current and row.count(None) < len(row):
                row = list(row)
                for cells, value in current:
                    right = cells.right if cells.top > across_after else cells.left
                    row += [None] * (right - len(row))
                    row[cells.left - 1 : right] = [value] * (right - cells.left + 1)
            yield row


def check_size(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that is too large, before any of it is unpacked."""
    if (size := sum(member.file_size for member in archive.infolist())) > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{archive.filename} unpacks to {size:,} bytes; the limit is {MOST_UNPACKED_BYTES:,}. "
            "Save it as CSV or Parquet"
        )


def awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """A program that writes formulas but cannot work them out asks the next reader to."""
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(re.search(rb"""fullCalcOnLoad=["'](1|true)""", part) for part in parts)


def read_markup(archive: zipfile.ZipFile, sheet: str) -> Markup:
    from openpyxl.utils import range_boundaries

    markup, rest = Markup(), b""
    with archive.open(sheet) as member:
        while block := member.read(2**22):
            text, end, rest = (rest + block).rpartition(b">")  # so that no tag is cut in two
            markup.has_formulas = markup.has_formulas or bool(_FORMULA.search(text + end))
            markup.merged += [_Range(*range_boundaries(r.decode())) for r in _MERGED.findall(text)]
            for tag in _HIDDEN_ROW.findall(text) if b"hidden=" in text else ():
                markup.hidden.update(map(int, _ROW_NUMBER.findall(tag)))
    return markup
