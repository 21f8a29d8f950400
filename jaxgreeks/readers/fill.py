"""Give a book the columns that follow from its others, or from an option. Its own cells win."""

from collections.abc import Callable

import numpy as np
import polars as pl

from jaxgreeks.readers import vocabulary as words
from jaxgreeks.readers.sheet import Sheet
from jaxgreeks.readers.symbols import read_symbols
from jaxgreeks.tables.cells import as_text, distinct, nulls


def _says(sheet: Sheet, name: str, test: Callable[[str], object]) -> pl.Series:
    """Whether each cell passes `test`. A blank does not, nor does a column that is not there."""
    if name not in sheet.cells:
        return pl.Series(np.zeros(sheet.cells.height, bool))
    spellings, places = distinct(sheet.cells[name])
    return pl.Series(np.array([*(bool(test(text)) for text in spellings), False]).take(places))


def _where(chosen: pl.Series, value: pl.Series | str | float) -> pl.Series:
    return pl.select(pl.when(chosen).then(pl.lit(value))).to_series()


def _is_positive(sheet: Sheet, name: str) -> pl.Series | bool:
    return name in sheet.cells and (sheet.number(name).fill_nan(0).fill_null(0).abs() > 0)


def _from_symbols(sheet: Sheet) -> None:
    listed = sheet.listed = read_symbols(sheet.cells["symbol"])
    # A broker's "Type" may say "Equity Option", and a stock's strike "0" or "--".
    has_side = _says(sheet, "option", sheet.catalogue.side)
    has_terms = has_side | _is_positive(sheet, "strike") | _is_positive(sheet, "expiry")
    is_stock = listed["ticker"].is_not_null() & ~has_terms
    sheet.fill("underlying", listed["underlying"].fill_null(listed["ticker"]))
    sheet.fill("product", _where(is_stock, "stock"), over=_names_no_product(sheet))
    sheet.fill("option", listed["option"], over=~has_side)
    sheet.fill("strike", listed["strike"])
    sheet.fill("expiry", listed["expiry"])
    if "currency" in sheet.cells and listed["currency"].is_not_null().any():
        is_coin = as_text(sheet.cells["currency"]).str.to_uppercase() == listed["underlying"]
        sheet.fill("currency", listed["currency"], over=is_coin.fill_null(False))


def _names_no_product(sheet: Sheet) -> pl.Series:
    """Cells such as "Option", and under a loose heading whatever is not one of ours."""

    def is_vague(text: str) -> bool:
        is_any = sheet.source.has_loose_product or words.ANY_OPTION.fullmatch(words.squash(text))
        return bool(is_any) and not sheet.catalogue.find(text)

    return _says(sheet, "product", is_vague)


def _hedges_by_type(sheet: Sheet) -> None:
    """A "Type" of call, put or stock names the product where it is a hedge."""
    if "option" in sheet.cells:
        find, kinds = sheet.catalogue.find, as_text(sheet.cells["option"])
        is_hedge = _says(sheet, "option", lambda text: find(text) in words.CELL_WORDS["product"])
        sheet.fill("product", _where(is_hedge, kinds))


def _multipliers(sheet: Sheet) -> None:
    is_stock, given = _says(sheet, "product", sheet.catalogue.is_stock), sheet.options.multiplier
    sheet.fill("multiplier", _where(is_stock, 1.0))
    if given is not None:
        sheet.fill("multiplier", _where(~is_stock, given))
    if sheet.listed is not None:
        sheet.fill("multiplier", sheet.listed["multiplier"])


def _net_quantity(sheet: Sheet) -> None:
    """A short quantity counts against, whichever sign it is written with."""
    blank = nulls(sheet.cells.height, pl.Float64)
    long, short = (
        sheet.number(name) if name in sheet.cells else blank
        for name in ("long_quantity", "short_quantity")
    )
    net = long.fill_null(0) - short.fill_null(0).abs()
    sheet.fill("quantity", _where(long.is_not_null() | short.is_not_null(), net))


def _sign_quantity(sheet: Sheet) -> None:
    is_sale = _says(sheet, "buy_sell", words.is_sale)
    held = sheet.number("quantity").fill_null(1).abs() if "quantity" in sheet.cells else 1.0
    sheet.fill("quantity", _where(is_sale, -held), over=is_sale)


def fill(sheet: Sheet) -> Sheet:
    options, inputs = sheet.options, sheet.source.inputs
    if "product" in sheet.source.filled:
        _hedges_by_type(sheet)
    if "symbol" in inputs:
        _from_symbols(sheet)
    if options.product is not None:
        product = pl.repeat(options.product, sheet.cells.height, eager=True)
        sheet.fill("product", product, over=_names_no_product(sheet))
    if "symbol" in inputs or options.multiplier is not None:
        _multipliers(sheet)
    if inputs & {"long_quantity", "short_quantity"}:
        _net_quantity(sheet)
    if "buy_sell" in inputs:
        _sign_quantity(sheet)
    return sheet
