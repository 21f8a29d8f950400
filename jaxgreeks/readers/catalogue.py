"""The products that a book may name, and the columns that follow from their signatures."""

import functools
import math
import pickle
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from jaxgreeks.arguments.choice import Choice
from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.schema import REQUIRED, PriceFunction, schema_of
from jaxgreeks.errors import InputError
from jaxgreeks.products import PRODUCTS
from jaxgreeks.readers.vocabulary import our_word, squash

LABELS = ("product", "trade_id", "underlying", "currency")
SIZES = ("quantity", "multiplier")


def code_of(choice: Choice, column: str, text: str) -> float:
    """The code that a cell names, or NaN."""
    code = choice.code_of_typed(text)
    return choice.code_of_typed(our_word(column, text)) if math.isnan(code) else code


class Catalogue:
    """Our products and the caller's `own`. A cell is only ever looked up here."""

    def __init__(self, own: Mapping[str, PriceFunction] | None = None) -> None:
        if not isinstance(own, Mapping | None) or not all(isinstance(n, str) for n in own or ()):
            raise InputError("products must map names to price functions, as in {'gap': gap}")
        self.own = dict(own or {})
        for name, fn in self.own.items():
            for size in schema_of(fn).arguments.keys() & set(SIZES):
                raise InputError(
                    f"the product {name!r} takes {size}, which a book applies too: rename it"
                )
        taken = set(map(squash, self.own))
        self.products = {n: fn for n, fn in PRODUCTS.items() if squash(n) not in taken} | self.own
        self._spellings = {squash(name): name for name in self.products}
        arguments = [
            a for fn in self.products.values() for a in schema_of(fn).per_contract.values()
        ]
        self.numbers = {*SIZES, "market_price", "long_quantity", "short_quantity"} | {
            a.name for a in arguments if isinstance(a.kind, Domain) or isinstance(a.default, float)
        }
        self.times = {a.name for a in arguments if a.is_time} - {"expiry"}
        self.choices: dict[str, list[Choice]] = {}
        for argument in arguments:
            if isinstance(argument.kind, Choice):
                self.choices.setdefault(argument.name, []).append(argument.kind)
        self.numbers -= self.choices.keys()
        self.optional = {*SIZES} | {a.name for a in arguments if a.default is not REQUIRED}
        self.optional.discard("strike")  # only a future does without one
        self.columns = tuple(
            dict.fromkeys([*LABELS, *SIZES, "market_price", *(a.name for a in arguments), "dates"])
        )

    def find(self, text: str) -> str | None:
        """The name of the product that a cell means."""
        if text in self.products:
            return text
        return self._spellings.get(squash(text)) or self._spellings.get(our_word("product", text))

    def is_ours(self, product: str) -> bool:
        return product not in self.own

    def is_stock(self, text: str) -> bool:
        return self.find(text) == "stock" and self.is_ours("stock")

    def side(self, text: str) -> str | None:
        """Whether a cell says call or put, if it says either."""
        name = self.proper_spelling("option", text)
        return name if name in ("call", "put") else None

    def proper_spelling(self, column: str, text: str) -> str:
        """The name of the product, currency or choice that a cell means, or else the cell."""
        if column == "currency":
            bare = unicodedata.normalize("NFKC", text).strip(" .")
            # GBp is pence, and not to be added to pounds.
            is_code = re.fullmatch("[A-Za-z]{3}", bare) and not re.fullmatch("[A-Z]{2}[a-z]", bare)
            return bare.upper() if is_code else text
        if column == "product":
            return self.find(text) or text
        for choice in self.choices[column]:
            code = code_of(choice, column, text)
            if name := next((name for name, c in choice.codes.items() if c == code), None):
                return name
        return text

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # comes with Dask, the only sender of catalogues

        return _received, (cloudpickle.dumps(self.own),)


@functools.lru_cache(maxsize=32)
def _received(products: bytes) -> Catalogue:
    """Kernels are kept by function, so a worker must not unpickle a new one for each task."""
    return Catalogue(pickle.loads(products))
