"""Find a market's tables in a folder, a workbook or a dict."""

import difflib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxgreeks.errors import InputError, InputWarning, suggest, warn
from jaxgreeks.readers.headings import Headings
from jaxgreeks.readers.source import Context
from jaxgreeks.readers.vocabulary import TABLE_NAMES, by_spelling, squash
from jaxgreeks.tables.files.reading import split_sheet
from jaxgreeks.tables.files.workbook import sheet_headers
from jaxgreeks.tables.frames import is_path, library_of

_KINDS = by_spelling(TABLE_NAMES)
_ENDINGS = ("", ".csv", ".tsv", ".txt", ".tab", ".psv", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls")
# Where a name has words of several kinds, as "fx vols" has, the earliest counts.
_PRECEDENCE = ("surfaces", "curves", "dividends", "fx", "spots")
_NOT_MARKET = {"book", "trades", "positions", "portfolio", "risk", "buckets", "readme", "notes"}


class Found(NamedTuple):
    kind: str
    table: Any
    owner: str | None = None  # the rest of a name such as "SPX vols"


def _found(name: str, table: Any) -> Found | None:
    if kind := _KINDS.get(squash(name)):
        return Found(kind, table)
    words = [word for word in re.split(r"[\s_-]+", name) if word]
    kinds = {_KINDS.get(squash(word)) for word in words}
    if not any(kinds) or not _NOT_MARKET.isdisjoint(map(squash, words)):
        return None
    rest = [word for word in words if squash(word) not in _KINDS]
    kind = next(kind for kind in _PRECEDENCE if kind in kinds)
    return Found(kind, table, rest[0] if len(rest) == 1 else None)


def _in_dict(tables: Mapping[Any, Any], role: str) -> list[Found]:
    found = []
    for name, table in tables.items():
        if table is not None and not is_path(table) and not library_of(table):
            raise InputError(
                f"{role} must be a path or a pandas, Polars, Arrow or Dask table, or a dict of "
                f"those; but its {name!r} is of type {type(table).__name__}"
            )
        if (one := _found(str(name), table)) is None:
            raise InputError(f"{role} has no table called {name!r}{suggest(name, TABLE_NAMES)}")
        found += [] if table is None else [one]
    return found


def _in_folder(folder: Path) -> dict[str, Found | None]:
    try:
        files = sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    return {
        p.name: _found(p.stem, p) if p.is_file() and p.suffix.lower() in _ENDINGS else None
        for p in files
    }


def files_of(*tables: Any) -> list[Path]:
    """The files that these books and markets are read from."""
    files = []
    for table in tables:
        if isinstance(table, Mapping):
            files += files_of(*table.values())
        elif is_path(table) and (path := split_sheet(table)[0]).is_dir():
            files += [found.table for found in _in_folder(path).values() if found]
        elif is_path(table):
            files.append(path)
    return files


def _in_workbook(path: Path, context: Context) -> dict[str, Found | None]:
    """A sheet's headings outweigh its name: "FX" may hold trades, and "Vols" a row a spot."""
    headings = Headings(context.catalogue, context.options, is_book=False)
    headers = sheet_headers(path, headings.find_header)
    sheets: dict[str, Found | None] = {}
    for title, names in headers.items():
        found = _found(title, f"{path}#{title}")
        is_spots = "spot" in names and not (found and found.kind == "fx" and "vol" not in names)
        if not names.isdisjoint(("product", "quantity")):
            found = None
        elif is_spots and not (found and found.kind == "surfaces" and "expiry" in names):
            found = Found("spots", f"{path}#{title}")
        sheets[title] = found
    has_others = any(found and found.kind != "spots" for found in sheets.values())
    return sheets if has_others and len(sheets) > 1 else {}


def _warn_of_slips(label: str, unread: list[str]) -> None:
    for name in unread:
        if close := difflib.get_close_matches(squash(Path(name).stem), _KINDS, 1, 0.8):
            message = f"{label}: {name!r} is not read; if it is the table {_KINDS[close[0]]}"
            warn(f"{message}, call it that, in CSV, Parquet or xlsx", InputWarning)


def find_tables(market: Any, role: str, context: Context) -> tuple[list[Found], list[str]]:
    """The tables, and the names of the files or sheets that are none. One table is `spots`."""
    if market is None or isinstance(market, Mapping):
        return _in_dict(market or {}, role), []
    named: dict[str, Found | None] = {}
    if is_path(market):
        path, sheet = split_sheet(market)
        if path.is_dir():
            if not any((named := _in_folder(path)).values()):
                raise InputError(
                    f"the folder {path} has none of a market's tables: {', '.join(TABLE_NAMES)}"
                )
        elif sheet is None:
            named = _in_workbook(path, context)
    if not named:
        return [Found("spots", market)], []
    unread = [name for name, found in named.items() if not found]
    _warn_of_slips(os.fspath(market), unread)
    return [found for found in named.values() if found], unread
