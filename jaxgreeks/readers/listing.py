"""A chain's rows as contracts with a bid and an ask."""

import datetime as dt
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
from numpy.typing import NDArray

from jaxgreeks.errors import InputError, InputWarning, suggest, warn
from jaxgreeks.readers.chain_source import ChainSource
from jaxgreeks.readers.reading import counted, printable
from jaxgreeks.readers.sheet import Sheet, whole_of
from jaxgreeks.readers.source import Context
from jaxgreeks.readers.symbols import read_symbols, underlying_of
from jaxgreeks.readers.vocabulary import NO_QUOTE, squash
from jaxgreeks.tables import cells, dates

# What a root may add to its underlying's name: a mark of its settlement, or of an adjustment.
_SERIES = re.compile(r"(W|P|Q|PM|AM|\d)?")
_MOST_NAMED, _MOSTLY = 8, 0.2
OTHER_UNDERLYING = "on another underlying"


def date_label(date: Any) -> str:
    return f"{date:.6g}" if isinstance(date, float) else str(date).removesuffix(":00")


@dataclass(frozen=True)
class Listing:
    """`contracts` has a row for each: its `row` in `sheet`, `years`, `strike`, `option`, `bid`,
    `ask`, `root`, and the `reason` if it cannot be read."""

    source: ChainSource
    sheet: Sheet
    contracts: pl.DataFrame
    underlying: str
    currency: str | None
    spot: float | None
    # Whether prices are in units of the underlying, as Deribit's are.
    is_in_coin: bool

    def date(self, years: float) -> Any:
        """A time as a table would have it: a date or a moment, or years if there is no `as_of`."""
        if (as_of := self.source.context.as_of) is None:
            return years
        start = as_of.astimezone(dt.UTC) if as_of.tzinfo else as_of
        moment = start + dt.timedelta(seconds=round(years * dates.DAYS_IN_A_YEAR * 86_400))
        moment = moment.astimezone(as_of.tzinfo).replace(tzinfo=None) if as_of.tzinfo else moment
        return moment.date() if moment.time() == dt.time() else moment

    def label(self, years: float) -> str:
        return date_label(self.date(years))

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.contracts[name].to_numpy()


def _texts(sheet: Sheet, column: str | None) -> pl.Series:
    if column is None:
        return cells.nulls(sheet.cells.height)
    return cells.trimmed_text(sheet.cells[column])


def _faults(sheet: Sheet, name: str, texts: pl.Series, is_bad: pl.Series) -> pl.Series:
    def fault(text: str | None) -> str:
        if text is None:
            return f"{name} is blank"
        rule = "but must be call or put" if name == "option" else "but must be a number"
        rule += " > 0" * (name == "strike")
        return f"{name} is {text[:40]!r}, {sheet.why_unreadable(name, text) or rule}"

    places = is_bad.fill_null(True).arg_true()
    found = cells.nulls(len(texts))
    return found.scatter(places, [*map(fault, texts.gather(places))]) if len(places) else found


def _leg(sheet: Sheet, leg: dict[str, str], side: str | None) -> pl.DataFrame:
    """One contract of each row. A column wins over the symbol, which fills its blanks."""
    text = {name: _texts(sheet, leg.get(name)) for name in ("symbol", "underlying", "option")}
    listed = read_symbols(text["symbol"])
    listed = listed.with_columns(sheet.years(listed["expiry"]).alias("years"))
    read, faults = {}, []
    for name in ("expiry", "strike", "bid", "ask"):
        texts, values = _texts(sheet, leg.get(name)), cells.nulls(len(listed), pl.Float64)
        if name in leg:
            column = leg[name]
            values = sheet.years(sheet.cells[column]) if name == "expiry" else sheet.number(column)
        if name in ("bid", "ask"):
            blanks = [t for t in texts.filter(values.is_nan()).unique() if t]
            blanks = [t for t in blanks if squash(t) in NO_QUOTE]
            is_blank = texts.is_null() | texts.is_in(blanks)
            is_bad = ~is_blank & ~values.is_finite()
        else:
            own = listed["years" if name == "expiry" else name]
            values = values.zip_with(texts.is_not_null(), own)
            texts = texts.fill_null(listed[name].cast(pl.String))
            is_bad = values.is_nan() | (values == math.inf)
            is_bad |= (values <= 0) & (name == "strike")
        faults.append(_faults(sheet, name, texts, is_bad))
        read[name] = values.cast(float).zip_with(~is_bad.fill_null(True), values.clear(len(values)))
    says = {t: sheet.catalogue.side(squash(t)) for t in text["option"].drop_nulls().unique()}
    option = text["option"].replace_strict(says, default=None, return_dtype=pl.String)
    option = option.fill_null(listed["option"])
    option = option.fill_null(side) if side else option
    faults.append(_faults(sheet, "option", text["option"], option.is_null()))
    differs = (option != listed["option"]) | ((read["strike"] / listed["strike"] - 1).abs() > 1e-6)
    last = pl.when(differs).then(pl.lit("the symbol is of another contract than the row's terms"))
    slid = [] if sheet.surplus is None else [pl.when(sheet.surplus.is_not_null())]
    first = [when.then(pl.lit("the row has more cells than the header")) for when in slid]
    return pl.select(
        *(read[name].fill_nan(None).alias(name) for name in ("strike", "bid", "ask")),
        row=pl.int_range(len(listed)),
        years=read["expiry"],
        option=option,
        root=listed["root"].fill_null(text["underlying"]),
        underlying=text["underlying"].fill_null(listed["underlying"]),
        coin=listed["currency"].is_not_null(),
        reason=pl.coalesce(*first, *faults, last),
    )


def _rises_with_strike(leg: pl.DataFrame) -> bool:
    """Whether most steps up in strike are to a higher ask, as a put's are."""
    moves = leg.sort("strike").select(pl.col("ask").diff().over("years").sign().mean())
    return bool((moves.item() or 0) > _MOSTLY)


def _contracts(sheet: Sheet, source: ChainSource) -> pl.DataFrame:
    if len(source.legs) == 1:
        return _leg(sheet, source.legs[0], {"c": "call", "p": "put"}.get(source.lone_side))
    legs = [{n: c for n, c in leg.items() if n != "option"} for leg in source.legs]
    calls, puts = _leg(sheet, legs[0], "call"), _leg(sheet, legs[1], "put")
    if not source.says_sides and _rises_with_strike(calls) and not _rises_with_strike(puts):
        for name in legs[0].keys() - {"symbol"}:  # which says its own side
            legs[0][name], legs[1][name] = legs[1][name], legs[0][name]
        calls, puts = _leg(sheet, legs[0], "call"), _leg(sheet, legs[1], "put")
    return pl.concat([calls, puts]).sort("row", maintain_order=True)


def _families(names: list[str]) -> dict[str, str]:
    """The underlying of each name, where AAPL1 is on AAPL and SPXW on SPX."""
    plain = {name: underlying_of(name.upper().lstrip("^$._")) for name in names}
    stems = sorted(set(plain.values()), key=len)
    found = {
        name: next(s for s in stems if own.startswith(s) and _SERIES.fullmatch(own[len(s) :]))
        for name, own in plain.items()
    }
    # A name is kept as it is spelt, for a book to be joined on.
    spelt = {n.upper().lstrip("^$._"): n for n in names}
    return {name: spelt.get(stem, stem) for name, stem in found.items()}


def _of_one_underlying(
    contracts: pl.DataFrame, wanted: str | None, label: str
) -> tuple[pl.DataFrame, str | None]:
    names = contracts.filter(pl.col("reason").is_null())["underlying"].drop_nulls().unique()
    families = _families(names.sort().to_list())
    found = sorted(set(families.values()))
    if len(found) <= 1:
        return contracts, wanted or next(iter(found), None)
    if wanted is None:
        raise InputError(
            f"{label} has options on {len(found)} underlyings ({', '.join(found[:_MOST_NAMED])}): "
            f"choose one with underlying={found[0]!r} (--underlying)"
        )
    if wanted not in found:
        raise InputError(f"{label} has no underlying {wanted!r}{suggest(wanted, found)}")
    other = pl.col("underlying").replace(families).ne_missing(wanted)
    reason = pl.coalesce("reason", pl.when(other).then(pl.lit(OTHER_UNDERLYING)))
    return contracts.with_columns(reason=reason), wanted


def _check_faults(sheet: Sheet, contracts: pl.DataFrame) -> None:
    label, bad = sheet.source.label, contracts.filter(pl.col("reason").is_not_null())
    if contracts.is_empty():
        raise InputError(f"{label} has no rows")
    if bad.is_empty():
        return
    # What an option would settle is not one row's fault.
    ambiguities = bad.filter(pl.col("reason").str.contains(r"could be|as_of"))
    row, reason = (bad if ambiguities.is_empty() else ambiguities).select("row", "reason").row(0)
    first = printable(f"{label}, {sheet.place(row)}: {reason}")
    if len(ambiguities) or len(bad) == len(contracts):
        raise InputError(first)
    warn(f"{counted(len(bad), 'quote')} left out as unreadable; the first is {first}", InputWarning)


def read_chain(chain: Any, context: Context, underlying: str | None) -> Listing:
    source = ChainSource(chain, context)
    sheet = whole_of(source)
    contracts = _contracts(sheet, source)
    _check_faults(sheet, contracts)
    contracts, name = _of_one_underlying(contracts, underlying, source.label)
    ours = contracts.filter(pl.col("reason").is_null())
    calls, puts = ours.filter(option="call"), ours.filter(option="put")
    if len(puts) and _rises_with_strike(calls) and not _rises_with_strike(puts):
        raise InputError(f"{source.label}: the calls rise with the strike, so are they the puts?")
    rows, leg = ours["row"], source.legs[0]
    spot = sheet.number("spot").gather(rows).fill_nan(None).median() if "spot" in leg else None
    codes = _texts(sheet, leg.get("currency")).gather(rows).drop_nulls().unique()
    currency = context.catalogue.proper_spelling("currency", codes[0]) if len(codes) == 1 else None
    is_deribit = bool(ours["coin"].all())
    dearest = calls["bid"].max()
    return Listing(
        source,
        sheet,
        contracts.drop("underlying", "coin"),
        name or Path(source.label).stem,
        "USD" if is_deribit else currency,
        spot if isinstance(spot, float) else source.title_spot,
        is_deribit and not (isinstance(dearest, float) and dearest > 1),
    )
