"""Find a text file's encoding."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from jaxgreeks.errors import InputError, InputWarning, warn

_BLOCK = 2**22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
# Western text has an accent or two inside a word, or a symbol that stands apart from letters.
_WESTERN = re.compile(
    r"(?<=[A-Za-z])[À-ÿœ’]{1,2}|[À-ÿŒ]{1,2}(?=[A-Za-z])"
    r"|(?<![^\W\d])[€£¥§°µ×à–—‘’“”\xa0](?![^\W\d])|[€£]$|(?<=[A-Za-z])[®™\xa0]"
)
ADVICE = "name its encoding with encoding= (--encoding), such as cp1252, or save it as UTF-8"


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            yield block + file.readline(_BLOCK)


def _code_page(path: Path, sample: bytes) -> str:
    if _WESTERN.sub("", sample.decode("cp1252", "replace")).isascii():
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise InputError(f"{path} is not UTF-8: {ADVICE}")
    warn(
        f"{path} is not UTF-8 and was read as {best.encoding}; if its names look wrong, {ADVICE}",
        InputWarning,
    )
    return best.encoding


def encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    lines_before, has_utf8 = 0, False
    for block in _blocks(path):
        try:
            has_utf8 |= not block.isascii() and bool(block.decode())
        except UnicodeDecodeError as error:
            text = block.decode(errors="replace")
            broken = text.count("\N{REPLACEMENT CHARACTER}")
            sound = len(re.findall(r"[^\x00-\x7f]", text)) - broken
            if has_utf8 or start.startswith(codecs.BOM_UTF8) or sound >= broken:
                line = lines_before + block.count(b"\n", 0, error.start) + 1
                raise InputError(
                    f"{path}, line {line}: a byte is not UTF-8, though other text is; "
                    f"retype that line, or {ADVICE}"
                ) from None
            accented = [line for line in block.splitlines() if not line.isascii()]
            return _code_page(path, b"\n".join(accented[:1000]))
        lines_before += block.count(b"\n")
    return "utf-8"
