"""Write a report in the form that its file's name asks for."""

from collections.abc import Sequence
from pathlib import Path

from jaxgreeks.book.findings import Findings
from jaxgreeks.report import page, workbook
from jaxgreeks.report.parts import document_of
from jaxgreeks.tables.files.writing import draft_of

WRITERS = {".html": page.write, ".htm": page.write, ".xlsx": workbook.write}


def write(findings: Findings, warned: Sequence[str], path: Path) -> None:
    with draft_of(path) as draft:
        WRITERS[path.suffix.lower()](document_of(findings, warned), draft)
