"""From a caller's options to the context in which every table is read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxgreeks.errors import InputError, suggest
from jaxgreeks.readers.catalogue import Catalogue
from jaxgreeks.readers.headings import Headings, other_name_for
from jaxgreeks.readers.options import Options
from jaxgreeks.readers.pairs import is_code, money
from jaxgreeks.readers.source import Context
from jaxgreeks.tables.dates import read_as_of, read_time_of_day


def read_context(
    as_of: Any, products: Any, options: Mapping[str, Any], currency: Any = None
) -> Context:
    catalogue, checked = Catalogue(products), Options.of(options)
    product, preferred = checked.product, checked.prefer_book
    if product is not None and not (isinstance(product, str) and catalogue.find(product)):
        raise InputError(f"product: there is no {product!r}{suggest(product, catalogue.products)}")
    if preferred is not None:
        meaning = Headings(catalogue, checked, is_book=True).meaning
        names = [meaning(name) or other_name_for(name) or name for name in map(str, preferred)]
        for name in (name for name in names if name not in catalogue.columns):
            hint = suggest(name, catalogue.columns)
            raise InputError(f"prefer_book: there is no column {name!r}{hint}")
        preferred = tuple(names)
    time = read_time_of_day("expiry_time", checked.expiry_time)
    checked = replace(checked, expiry_time=time, prefer_book=preferred)
    moment = read_as_of(as_of, checked.date_order)
    if time and time.tzinfo and moment and not moment.tzinfo:
        raise InputError("expiry_time has a time zone, so as_of needs one too")
    if currency is not None:
        if not isinstance(currency, str) or not is_code(money(currency)[0]):
            raise InputError(f"currency is {currency!r}, but must be a code such as 'USD'")
        currency = catalogue.proper_spelling("currency", currency.strip())
    return Context(catalogue, checked, moment, currency)
