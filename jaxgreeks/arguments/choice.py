"""Arguments that take one of a few names. A formula sees each name as a number, its code."""

import math
import operator
import re
from collections.abc import Mapping
from enum import Enum
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgreeks.arguments.whole import is_number

_SAMPLE, _ROWS_AT_A_TIME = 200, 8192
_ODD = 0x9E3779B1


@lru_cache(maxsize=1024)
def _words(text: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=And|In$|Out$)", " ", text.strip())
    return tuple(word for word in re.split(r"[\s_&-]+", spaced.lower()) if word not in ("", "and"))


def _as_letters(texts: NDArray[Any]) -> NDArray[Any]:
    """A row of integers for each text, which NumPy compares far faster than it does strings."""
    return texts.view(np.uint32).reshape(len(texts), -1)


def _hash(letters: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
    return np.einsum("ij,j->i", letters, weights) >> 24


class Choice:
    """A set of names, each with the code that the formula receives.

    A value may be a name in any letter case, with any separator and with or without "and"; its
    initials ("C", "DI") where they are unique; an enum member so named; or the code itself, which
    is how a JAX array holds choices.
    """

    def __init__(self, codes: Mapping[str, float]) -> None:
        self.codes = dict(codes)
        initials = ["".join(word[0] for word in _words(name)) for name in codes]
        self._spellings: dict[str, float] = {
            short: code
            for short, code in zip(initials, codes.values(), strict=True)
            if initials.count(short) == 1
        }
        for name, code in codes.items():
            self._spellings["".join(_words(name))] = code
            self._spellings[re.sub(r"[\s_-]", "", name.lower())] = code

    def __repr__(self) -> str:
        return f"Choice({self.codes})"

    @property
    def requirement(self) -> str:
        """What a value must be, in words."""
        return "one of " + ", ".join(map(repr, self.codes))

    def code(self, value: Any) -> float:
        """The code of one value, or NaN."""
        if isinstance(value, Enum):
            # A member's number means something in its own library, not here.
            by_name = self.code(value.name)
            has_text = math.isnan(by_name) and isinstance(value.value, str)
            return self.code(value.value) if has_text else by_name
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        if isinstance(value, str):
            return self._spellings.get("".join(_words(value)), math.nan)
        return float(value) if is_number(value) else math.nan

    def code_of_typed(self, text: str) -> float:
        """The code that a cell or a command line names, or NaN. A code itself is refused."""
        return self.code(text)

    def encode(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """Codes as float64, with NaN for whatever has none."""
        if values.dtype.kind in "fiu":
            return values.astype(np.float64, copy=False)
        flat = values.ravel()
        is_text = values.dtype.kind == "U" and flat.size > _SAMPLE
        codes = self._encode_text(flat) if is_text else self._encode_objects(flat.tolist())
        return codes.reshape(values.shape)

    def _encode_objects(self, items: list[Any]) -> NDArray[np.float64]:
        if set(map(type, items)) == {str}:
            known = {text: self.code(text) for text in set(items)}
            return np.fromiter(map(known.__getitem__, items), np.float64, len(items))
        return np.fromiter(map(self.code, items), np.float64, len(items))

    def _encode_text(self, texts: NDArray[Any]) -> NDArray[np.float64]:
        """Match each row to a sample's spellings by a hash, then confirm it letter by letter."""
        spellings = np.unique(texts[:: max(1, len(texts) // _SAMPLE)])
        known, known_codes = _as_letters(spellings), self._encode_objects(spellings.tolist())
        weights = np.cumprod(np.full(known.shape[1], _ODD, known.dtype), dtype=known.dtype)
        slots = np.zeros(256, np.intp)
        slots[_hash(known, weights)] = np.arange(len(known))
        codes = np.empty(len(texts))
        for start in range(0, len(texts), _ROWS_AT_A_TIME):
            some, out = (array[start : start + _ROWS_AT_A_TIME] for array in (texts, codes))
            letters = _as_letters(some)
            guess = slots.take(_hash(letters, weights))
            out[:] = known_codes.take(guess)
            differs = known.take(guess, axis=0) != letters
            if differs.any():
                missed = differs.any(axis=1)
                out[missed] = self._encode_objects(some[missed].tolist())
        return codes

    def holds(self, x: Any) -> Any:
        """Which values are codes; for numbers, NumPy arrays and JAX arrays alike."""
        return reduce(operator.or_, (x == code for code in self.codes.values()))

    def all_hold(self, x: NDArray[np.float64]) -> bool:
        return bool(np.all(self.holds(x)))


class Switch(Choice):
    """True or false. A formula receives it as a boolean array."""

    def __init__(self) -> None:
        super().__init__({"true": 1, "false": 0, "yes": 1, "no": 0})

    @property
    def requirement(self) -> str:
        return "True or False"

    def code(self, value: Any) -> float:
        return float(value) if isinstance(value, bool | np.bool_) else super().code(value)

    def code_of_typed(self, text: str) -> float:
        return float(text) if text.strip() in ("0", "1", "0.0", "1.0") else self.code(text)

    def encode(self, values: NDArray[Any]) -> NDArray[np.float64]:
        return values.astype(np.float64) if values.dtype.kind == "b" else super().encode(values)
