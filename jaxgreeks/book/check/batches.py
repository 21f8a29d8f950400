"""Sort a sheet's trades into batches: the trades of one product, with inputs fit for its kernel."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxgreeks.arguments.choice import Choice, Switch
from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.arguments.roles import underlying_price
from jaxgreeks.arguments.schema import REQUIRED, Argument, PriceFunction, schema_of
from jaxgreeks.book.check.rejects import Rejects
from jaxgreeks.errors import suggest
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.products import hedges
from jaxgreeks.readers.catalogue import LABELS, SIZES, code_of
from jaxgreeks.readers.quote_rows import Owner
from jaxgreeks.readers.trades import Rows, Trades
from jaxgreeks.threads import map_columns

Floats = NDArray[np.float64]
# Stands in for a vol that is still to be implied, or to be read from a surface.
PLACEHOLDERS = {"vol": 0.2}
_SIZES = {"quantity": Domain(), "multiplier": Domain(above=0)}
_ON_FORWARD = (
    (hedges.future, hedges.future_on_forward),
    (hedges.forward, hedges.forward_on_forward),
)


@dataclass(frozen=True)
class PricingBatch:
    """`inputs` holds an array as long as `rows`, or one value for all of them.

    That may be a market object, whose owner is in `owners`, or a tuple of `dates`.
    """

    name: str
    fn: PriceFunction
    rows: Rows
    inputs: Mapping[str, Any]
    owners: Mapping[str, Owner] = field(default_factory=dict)
    dividends: Dividends | None = None  # the underlying's, which a stock has no argument for

    @property
    def wholes(self) -> list[str]:
        return [name for name, x in self.inputs.items() if isinstance(x, MarketObject | tuple)]

    @property
    def is_stock(self) -> bool:
        return self.fn is hedges.stock

    @property
    def arguments(self) -> Mapping[str, Argument]:
        return schema_of(self.fn).arguments

    @property
    def level(self) -> str | None:
        """The input that is the underlying's price."""
        return underlying_price(self.inputs)

    @property
    def is_future(self) -> bool:
        return self.fn is hedges.future or self.fn is hedges.future_on_forward

    @property
    def has_value(self) -> Any:
        """A future with no price that it was settled at is settled now, and no margin is due."""
        return not self.is_future or np.not_equal(self.inputs["strike"], 0)

    @property
    def has_barrier(self) -> bool:
        return "touched" in self.arguments and bool(self.level)

    def needs(self, name: str) -> bool:
        return name in self.arguments and self.arguments[name].default is REQUIRED

    def uses(self, name: str) -> bool:
        """Dividends bear on all that has a spot, whether or not it has an argument for them."""
        return name in self.arguments or (name == "dividends" and "spot" in self.arguments)

    def with_inputs(self, /, **inputs: Any) -> "PricingBatch":
        return replace(self, inputs={**self.inputs, **inputs})

    def without(self, rejects: Rejects) -> "PricingBatch":
        return self.only(~rejects.mask[self.rows])

    def replaced(self, trades: Trades, name: str) -> Rows:
        """The trades that have a use for their own value of a column, and got the market's."""
        argument = "vol" if name == "market_price" else name
        is_used = argument in self.arguments or name in (*LABELS, *SIZES)
        return self.rows[trades.replaced[name].take(self.rows) & is_used]

    def only(self, chosen: Any) -> "PricingBatch":
        """The trades that a mask, a slice or an array of positions picks."""
        if getattr(chosen, "dtype", None) == np.bool_ and chosen.all():
            return self
        inputs = {k: v[chosen] if isinstance(v, np.ndarray) else v for k, v in self.inputs.items()}
        return replace(self, rows=self.rows[chosen], inputs=inputs)


def read_sizes(trades: Trades, rejects: Rejects) -> Floats:
    """Quantity times multiplier."""
    size = None
    for name in (name for name in SIZES if name in trades.names):
        values, domain = trades.number(name).fill_null(1).to_numpy(), _SIZES[name]
        if len(values) and not domain.all_hold(values):
            is_good, complaint = domain.holds(values), f"but must be {domain.requirement}"
            rejects.add_value(trades, np.flatnonzero(~is_good), name, complaint)
            values = np.where(is_good, values, np.nan)
        size = values if size is None else size * values
    return np.ones(trades.count) if size is None else size


def _is_text(argument: Argument, fn: PriceFunction, trades: Trades) -> bool:
    """Whether an argument with no annotation of ours wants its cells as they are."""
    annotation = inspect.signature(fn).parameters[argument.name].annotation
    if isinstance(argument.default, str) or annotation in (str, "str"):
        return True
    if argument.is_count or argument.name in trades.catalogue.numbers:
        return False
    cells = trades.cells(argument.name)
    return not cells.dtype.is_numeric() and not np.isfinite(trades.array(argument.name)).any()


class _InputReader:
    """Reads the inputs of one product's trades."""

    def __init__(
        self, trades: Trades, rejects: Rejects, name: str, fn: PriceFunction, rows: Rows
    ) -> None:
        self.trades, self.rejects, self.name, self.rows = trades, rejects, name, rows
        self.fn = fn
        self.inputs: dict[str, Any] = {}
        # What the function needs as one Python value a call. None leaves it to its default.
        self.settings: dict[str, list[Any]] = {}
        kinds = {n: a.kind for n, a in schema_of(fn).per_contract.items() if n in trades.names}
        ours = [n for n in kinds if n in trades.catalogue.numbers or isinstance(kinds[n], Choice)]
        # One large array is much quicker to touch first than several small ones.
        each = list(zip(ours, map(kinds.get, ours), np.empty((len(ours), len(rows))), strict=True))
        taken = map_columns(lambda column: self._take(*column), each, len(rows))
        self._taken = dict(zip(ours, taken, strict=True))

    def _take(self, name: str, kind: Any, out: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Numbers, or the codes of a choice; and which are NaN."""
        if isinstance(kind, Choice):
            spellings, places = self.trades.spellings(name)
            codes = np.array([*(code_of(kind, name, text) for text in spellings), np.nan])
            codes.take(places.take(self.rows), out=out, mode="wrap")
        else:
            self.trades.array(name).take(self.rows, out=out, mode="wrap")
        return out, np.isnan(out)

    def _column(self, argument: Argument) -> tuple[Any, NDArray[np.bool_]]:
        """The values, and which of them are blank."""
        name, trades, rows, kind = argument.name, self.trades, self.rows, argument.kind
        is_switch = kind is None and (
            isinstance(argument.default, bool) or trades.cells(name).dtype == pl.Boolean
        )
        if kind is None and not is_switch and _is_text(argument, self.fn, trades):
            spellings, places = trades.spellings(name)
            return np.array([*spellings, None], object)[places[rows]], trades.is_blank(name, rows)
        if name in self._taken and not is_switch:
            values, blank = self._taken[name]
        else:
            values, blank = self._take(name, Switch() if is_switch else kind, np.empty(len(rows)))
        if blank.any():
            blank[blank] = trades.is_blank(name, rows[blank])
        if is_switch:
            unread = rows[np.isnan(values) & ~blank]
            self.rejects.add_value(trades, unread, name, "but must be true or false")
            return (values == 1).astype(object), blank
        return values, blank

    def read(self, argument: Argument) -> None:
        name, default = argument.name, argument.default
        is_quoted = name == "vol" and "market_price" in self.trades.names
        if isinstance(argument.kind, Choice) and default not in (REQUIRED, None):
            default = argument.kind.code(default)
        if name not in self.trades.names and default is not REQUIRED and not is_quoted:
            if isinstance(default, float):
                self.inputs[name] = default
            return
        values, blank = self._column(argument)
        if name in self.trades.bindings:
            # The checks see a harmless number, until the batch is split and given its objects.
            values[self.trades.is_bound(name, self.rows)] = PLACEHOLDERS.get(name, 0)
        if is_quoted:
            # The vol stays NaN until it is implied.
            blank &= ~self.trades.has_quote(self.rows)
        if default is REQUIRED:
            self.rejects.add_missing(self.trades, self.rows[blank], name, self.name)
        elif (market := self.trades.market) and market.key == "underlying" and name in market.names:
            # The default is no stand-in for a row that the market lacks.
            rows = self.rows[blank]
            rows = rows[self.trades.is_unmatched(rows)]
            self.rejects.add_missing(self.trades, rows, name, self.name)
        if argument.is_count:
            broken = ~blank & ~(np.isfinite(values) & (values == np.round(values)))
            self.rejects.add_value(self.trades, self.rows[broken], name, "but must be whole")
            values = np.where(blank | broken, 0, values).astype(np.int64).astype(object)
        if values.dtype == object:
            self.settings[name] = [None if b else v for b, v in zip(blank, values, strict=True)]
            return
        if default is not REQUIRED and blank.any():
            if isinstance(default, float | int):
                values[blank] = default
            else:
                self.settings[name] = [None if b else ... for b in blank]
        self.inputs[name] = values

    def batches(self) -> Iterator[PricingBatch]:
        arguments = schema_of(self.fn).per_contract
        for argument in arguments.values():
            self.read(argument)
        whole = PricingBatch(self.name, self.fn, self.rows, self.inputs)
        if not self.settings:
            yield whole
            return
        seen: dict[tuple[Any, ...], int] = {}
        each = zip(*self.settings.values(), strict=True)
        labels = np.array([seen.setdefault(values, len(seen)) for values in each])
        for values, label in seen.items():
            batch = whole.only(labels == label)
            chosen = dict(zip(self.settings, values, strict=True))
            # An ellipsis stands for a number that is there, and so is among the inputs already.
            inputs = dict(batch.inputs) | {k: v for k, v in chosen.items() if v is not ...}
            given = {k: v for k, v in inputs.items() if v is not None}
            if all(k in given for k, a in arguments.items() if a.default is REQUIRED):
                yield replace(batch, inputs=given)


def _ways_to_price(trades: Trades, name: str, rows: Rows) -> list[tuple[PriceFunction, Rows]]:
    """A future or a forward with no spot takes the forward price, as the options beside it do."""
    fn = trades.catalogue.products[name]
    quoted = next((quoted for hedge, quoted in _ON_FORWARD if fn is hedge), None)
    if quoted is None or "forward" not in trades.names:
        return [(fn, rows)]
    is_quoted = trades.is_blank("spot", rows) & ~trades.is_blank("forward", rows)
    return [way for way in ((fn, rows[~is_quoted]), (quoted, rows[is_quoted])) if len(way[1])]


def _reject_unread_symbols(trades: Trades, rejects: Rejects) -> NDArray[np.bool_]:
    """Where nothing else names the underlying. One reason is plainer than a list of blanks."""
    assert trades.book.listed is not None
    rows = np.flatnonzero(trades.book.listed["underlying"].is_null().to_numpy())
    rows = trades.blanks("strike", trades.blanks("underlying", rows))
    rows = rows[~trades.is_blank("symbol", rows)]
    complaint = "which is neither a ticker nor an option's symbol, such as AAPL270219C00250000"
    rejects.add_value(trades, rows, "symbol", complaint)
    return np.isin(np.arange(trades.count), rows)


def read_batches(trades: Trades, rejects: Rejects, among: Any = True) -> Iterator[PricingBatch]:
    """The trades of known products `among` a mask, those with faults included."""
    if trades.book.surplus is not None:
        rows = trades.book.surplus.is_not_null().arg_true().to_numpy().astype(np.intp)
        reason = "the row has more cells than the header; is a comma in a cell without quotes?"
        rejects.add(rows, None, trades.book.surplus.gather(rows), reason)
    if trades.book.listed is not None:
        among = among & ~_reject_unread_symbols(trades, rejects)
    names, places = trades.products
    known = list(dict.fromkeys(names))
    numbers = places
    if len(known) < len(names):
        numbers = np.array([known.index(name) for name in names], places.dtype).take(places)
    if not np.all(among):
        numbers = np.where(among, numbers, np.intp(-1))
    each = map_columns(lambda i: np.flatnonzero(numbers == i), range(len(known)), trades.count)
    for name, rows in zip(known, each, strict=True):
        if not len(rows):
            continue
        if name is not None and schema_of(trades.catalogue.products[name]).has_assets:
            reason = f"{name} is on several assets, but a book's trade has one underlying"
            rejects.add(rows, "product", None, f"{reason}; price it with jaxgreeks.greeks")
        elif name is not None:
            for fn, some in _ways_to_price(trades, name, rows):
                yield from _InputReader(trades, rejects, name, fn, some).batches()
        else:
            blank = trades.is_blank("product", rows)
            reason = (
                "product is blank: fill it in, or pass product= (--product); if the row is a total "
                "or a note, remove it"
            )
            rejects.add(rows[blank], "product", None, reason)
            rows, products = rows[~blank], trades.catalogue.products
            spellings = trades.spellings("product")[0]
            unknown = np.unique(places[rows])
            hint = suggest(spellings[unknown[0]] if len(unknown) == 1 else "", products)
            rejects.add_value(trades, rows, "product", f"which is not a product{hint}")
