"""The symbols of listed options, which hold their terms."""

from typing import NamedTuple

import polars as pl

from jaxgreeks.tables.cells import TEXT, as_text
from jaxgreeks.tables.dates import MONTHS

TERMS_IN_A_SYMBOL = ("underlying", "option", "strike", "expiry", "multiplier")


class _Form(NamedTuple):
    pattern: str
    decimals: int = 0  # that the strike has with no point to show them
    multiplier: int = 100
    currency: str | None = None
    calls: str = "C"  # the letters that mark one


_ROOT = r"(?P<root>[A-Z][A-Z0-9./]{0,5}?)"
_DAY = r"(?P<y>\d\d)(?P<m>\d\d)(?P<d>\d\d)"
_SIDE, _STRIKE = r"(?P<side>[CP])", r"(?P<strike>\d{1,7}(?:\.\d+)?)"
_FORMS = (
    # The OCC's, padded or not: AAPL  270219C00250000
    _Form(rf"(?:O:)?{_ROOT} *{_DAY}{_SIDE}(?P<strike>\d{{8}})", decimals=3),
    # The same with a plain strike: .AAPL270219C250
    _Form(rf"'?[-.]{_ROOT}{_DAY}{_SIDE}{_STRIKE}"),
    # AAPL 02/19/2027 250.00 C
    _Form(rf"{_ROOT} (?P<m>\d\d)/(?P<d>\d\d)/20(?P<y>\d\d) {_STRIKE} {_SIDE}"),
    # AAPL Feb19'27 250 CALL
    _Form(rf"{_ROOT} (?P<m>[A-Z]{{3}})(?P<d>\d\d)'(?P<y>\d\d) {_STRIKE} {_SIDE}(?:ALL|UT)"),
    # Deribit's, with strikes in dollars: BTC-26MAR27-60000-C
    _Form(
        rf"(?P<root>[A-Z]+)-(?P<d>\d\d?)(?P<m>[A-Z]{{3}})(?P<y>\d\d)-{_STRIKE}-{_SIDE}",
        multiplier=1,
        currency="USD",
    ),
    # Cboe's old one, with one letter for month and side: 11 JAN 1075.00 (SPXW1128A1075-E)
    _Form(
        rf"\d\d (?P<m>[A-Z]{{3}}) {_STRIKE} \({_ROOT}(?P<y>\d\d)(?P<d>\d\d)(?P<side>[A-X])"
        r"[\d.]+(?:-[A-Z0-9])?\)",
        calls="ABCDEFGHIJKL",
    ),
)
_TICKER = r"^([A-Z][A-Z0-9]{0,5}|[A-Z&]{7,10})([./ -][A-Z]{1,2})?$"
_MONTHS = {name[:3].upper(): f"{number:02}" for name, number in MONTHS.items()}
# Weekly and afternoon-settled index options have roots of their own.
_INDEXES = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX", "SPXPM": "SPX"}


def underlying_of(root: str) -> str:
    return _INDEXES.get(root, root)


def _terms(text: pl.Expr, form: _Form) -> pl.Expr:
    part = pl.field
    month = part("m").replace(_MONTHS)
    return text.str.extract_groups(f"^{form.pattern}$").struct.with_fields(
        underlying=part("root").replace(_INDEXES),
        option=part("side").is_in([*form.calls]).replace_strict({True: "call", False: "put"}),
        # Moving the point in the digits gives the float that the strike would be if typed.
        strike=(part("strike") + f"e-{form.decimals}").cast(pl.Float64, strict=False),
        expiry="20" + part("y") + "-" + month + "-" + part("d").str.zfill(2),
        multiplier=pl.when(part("root").is_not_null()).then(float(form.multiplier)),
        currency=pl.when(part("root").is_not_null()).then(pl.lit(form.currency, pl.String)),
    )


def _tidy(cells: pl.Series) -> pl.Series:
    return as_text(cells).str.to_uppercase().str.replace_all(r"\s+", " ").str.strip_chars()


def count_symbols(cells: pl.Series) -> int:
    if cells.dtype not in TEXT:
        return 0
    text = as_text(cells)
    text = _tidy(text.filter(text.str.contains(r"\d ?-?[CPcp]|\d \(")))  # which most columns lack
    return sum(int(text.str.contains(f"^{f.pattern}$").sum()) for f in _FORMS) if len(text) else 0


def read_symbols(cells: pl.Series) -> pl.DataFrame:
    """Each cell's `TERMS_IN_A_SYMBOL`, root and currency, or its `ticker` if it is a bare one."""
    given = as_text(cells).to_frame("cell")
    kinds = given.unique()
    kinds = kinds.with_columns(text=_tidy(kinds["cell"]))
    text = pl.col("text")
    parsed = kinds.select(_terms(text, form).alias(str(i)) for i, form in enumerate(_FORMS))
    terms = parsed.select(
        pl.coalesce(pl.col(form).struct.field(name) for form in parsed.columns).alias(name)
        for name in (*TERMS_IN_A_SYMBOL, "root", "currency")
    )
    kinds = kinds.select("cell", ticker=pl.when(text.str.contains(_TICKER)).then(text))
    return given.join(kinds.hstack(terms), on="cell", how="left", maintain_order="left")


def as_key(cells: pl.Series) -> pl.Series:
    """A symbol is the same padded or not."""
    return _tidy(cells).str.replace_all(" ", "")
