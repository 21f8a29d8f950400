"""Implied vols by expiry and strike."""

from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.quoted import unshocked_quotes
from jaxgreeks.compiler.marks import implicit
from jaxgreeks.compiler.padding import pad
from jaxgreeks.errors import InputError
from jaxgreeks.market import pillars, wings
from jaxgreeks.market.black_vol import BlackVol
from jaxgreeks.numerics.elementary import polynomial, reciprocal
from jaxgreeks.numerics.spline import Cubics, natural_splines

MOST_EXPIRIES, MOST_STRIKES = 1_000, 1_000
_OWNER, LARGEST_VOL = "VolSurface", 5


def _or_missing(test: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda values: np.isnan(values) | test(values)


def _read_axis(name: str, value: Any, shape: tuple[int, ...], expiries: Any) -> Any:
    axis = pillars.read_numbers(_OWNER, name, value)
    if axis.shape not in (shape[1:], shape):
        raise InputError(
            f"{_OWNER}: {name} has shape {axis.shape}, but vols has {shape}: give one row for all "
            "expiries, or a row for each"
        )
    where = {"expiry": expiries[:, None]} if axis.ndim == 2 else None
    rule = f"but must be {Domain(above=0).requirement}"
    pillars.require(_OWNER, name, axis, _or_missing(Domain(above=0).holds), rule, where)
    pillars.require_increasing(_OWNER, name, axis)
    if name == "moneyness":
        is_ratio = lambda x: (x < 10) | (np.nanmedian(x) < 10) | np.isnan(x)  # noqa: E731
        pillars.require(_OWNER, name, axis, is_ratio, pillars.IN_PERCENT, where)
    return axis


class VolSurface(BlackVol, arrays=("expiries", "strikes", "moneyness", "vols")):
    """Black `vols` on the forward, a row for each of `expiries`.

    The other axis is `strikes`, or `moneyness` (strike ÷ forward), or absent for a term structure.
    It is one row for all expiries or a row for each. NaN is a missing quote.

    A smile is a natural cubic spline in ln K, with smooth wings that are steepened if they would
    fall under the expiry before. Total variance is linear between expiries at equal forward
    moneyness, and the vol is flat in time before the first and after the last. Delta holds the
    quotes: it is sticky-strike on `strikes`, and else sticky-moneyness.

    >>> import jaxgreeks as jg
    >>> jg.VolSurface([0.25, 1], [[0.24, 0.2, 0.18], [0.23, 0.21, None]], strikes=[90, 100, 110])
    VolSurface (by strike)
      expiry    90   100   110
        0.25  0.24   0.2  0.18
           1  0.23  0.21     -
    """

    # Where a shock takes a vol to zero it stops just short, as the smile is divided by it.
    _least_quote = 1e-12
    expiries: Any
    strikes: Any
    moneyness: Any
    vols: Any
    _tables: tuple[Cubics, wings.Steepening] | None = None

    def __init__(
        self, expiries: Any, vols: Any, strikes: Any = None, moneyness: Any = None
    ) -> None:
        expiries = pillars.read_times(_OWNER, "expiries", expiries, MOST_EXPIRIES, Domain(above=0))
        given = {"strikes": strikes, "moneyness": moneyness}
        axes = {name: x for name, x in given.items() if x is not None}
        if len(axes) > 1:
            raise InputError(f"{_OWNER} takes strikes or moneyness, but not both")
        vols = pillars.read_numbers(_OWNER, "vols", vols)
        if len(expiries) == 1 and vols.ndim == len(axes):
            vols = vols[None]
        if vols.ndim != 1 + len(axes) or len(vols) != len(expiries) or not vols.size:
            need = "a row of vols" if axes else "one vol, or else strikes= or moneyness=,"
            raise InputError(
                f"{_OWNER}: vols has shape {vols.shape}, but needs {need} for each of "
                f"{len(expiries)} expiries"
            )
        if axes and vols.shape[1] > MOST_STRIKES:
            raise InputError(
                f"{_OWNER} has {vols.shape[1]:,} strikes; the limit is {MOST_STRIKES:,}"
            )
        axes = {name: _read_axis(name, x, vols.shape, expiries) for name, x in axes.items()}
        vars(self).update(given | axes, expiries=expiries, vols=vols)
        self._check_vols()

    def _check_vols(self) -> None:
        vols, axis = self.vols, self._axis
        where = {"expiry": self.expiries if axis is None else self.expiries[:, None]}
        where |= {} if axis is None else {self._axis_name: axis}

        def require(test: Callable[[Any], Any], rule: str) -> None:
            pillars.require(_OWNER, "vols", vols, test, rule, where)

        require(_or_missing(Domain(above=0).holds), "but must be a finite number > 0")
        require(_or_missing(lambda x: x <= LARGEST_VOL), pillars.IN_PERCENT)
        has_any = lambda x: ~np.isnan(x).all(axis=tuple(range(1, x.ndim)), keepdims=True)  # noqa: E731
        require(lambda x: has_any(x) | ~np.isnan(x), "but each expiry needs a quote")
        if isinstance(axis, np.ndarray):
            require(_or_missing(lambda _: ~np.isnan(axis)), f"but has no {self._axis_name}")

    @property
    def _axis(self) -> Any:
        return self.moneyness if self.strikes is None else self.strikes

    @property
    def _axis_name(self) -> str:
        return "moneyness" if self.strikes is None else "strike"

    @property
    def _has_smile(self) -> bool:
        return self._axis is not None

    @property
    def _is_by_strike(self) -> bool:
        return self.strikes is not None

    def _knots(self, log_forwards: Any) -> Any:
        if self._axis is None:
            return super()._knots(log_forwards)
        quoted = np.where(np.isnan(self.vols), np.nan, self._axis)[: len(log_forwards)]
        return np.log(quoted) - self._is_by_strike * log_forwards[:, None]

    def _typical_vol(self, t: Array, log_forward: Callable[[Array], Array]) -> Array:
        return jnp.nanmean(unshocked_quotes(self))

    def _cubics(self, dtype: Any) -> Cubics:
        vols = jnp.asarray(unshocked_quotes(self), dtype)
        axis = jnp.broadcast_to(jnp.asarray(self._axis, dtype), vols.shape)
        is_given = ~jnp.isnan(vols) & ~jnp.isnan(axis)
        log_axis = jnp.where(is_given, jnp.log(jnp.where(is_given, axis, 1)), jnp.inf)
        return natural_splines(log_axis, jnp.where(is_given, vols, 0))

    def _lifted(self, vol: Array) -> Array:
        if self._shift is None:
            return vol
        return jnp.where((vol := self._shocked(vol)) < self._least_quote, self._least_quote, vol)

    def _smile(self, cubics: Cubics, row: Array, x: Array) -> tuple[Array, Array]:
        """The variance at `x`, the log of a strike or of a moneyness, from one row of quotes alone.

        Also how far `x` is beyond them, which is negative on the left.
        """
        piece = pillars.count_below(pillars.take(lax.stop_gradient(cubics.knots), row), x)
        table = (cubics.origin, cubics.is_between, *cubics.coefficients)
        flat, at = [column.ravel() for column in table], row * cubics.origin.shape[1] + piece
        origin, is_between, level, slope, bend, twist = (pillars.take(each, at) for each in flat)
        rise = (x - origin) * polynomial([twist, bend, slope], x - origin)
        inside = jnp.where(is_between, rise, 0)
        variance = wings.with_wing(self._lifted(level + inside), jnp.where(is_between, 0, rise))
        return variance, jnp.where(is_between, 0, x - origin)

    def _steepening(self, cubics: Cubics, expiries: Array) -> wings.Steepening:
        is_real = expiries < jnp.inf  # and not padding
        counts = jnp.sum(cubics.knots < jnp.inf, axis=1, keepdims=True)
        edges = jnp.take_along_axis(cubics.origin, counts * np.arange(2), axis=1)

        def smile(row: Array, x: Array, shift: Array | None) -> Array:
            row = jnp.minimum(row, is_real.sum(dtype=np.int32) - 1)
            return self._replace(_shift=shift)._smile(cubics, row, x)[0]

        times = implicit.undated(jnp.where(is_real, expiries, 0))
        is_shifted, by_strike = self._shift is not None, self._is_by_strike
        return wings.steepening(smile, edges, times, is_shifted=is_shifted, by_strike=by_strike)

    def _make_tables(self, dtype: Any) -> tuple[Cubics, wings.Steepening]:
        cubics = self._cubics(dtype)
        return cubics, self._steepening(cubics, jnp.asarray(self.expiries, dtype))

    def _tabulated(self, dtype: Any) -> Self:
        return self if self._tables else self._replace(_tables=self._make_tables(dtype))

    def _variance(
        self, log_moneyness: Array, t: Array, log_forward: Callable[[Array], Array]
    ) -> Array:
        expiries = jnp.asarray(self.expiries, t.dtype)
        if self._axis is None:
            at = pillars.Bracket.around(expiries, [jnp.asarray(unshocked_quotes(self), t.dtype)], t)
            earlier, later = (self._lifted(vol) ** 2 for vol in (*at.earlier, *at.later))
        else:
            at = pillars.Bracket.around(expiries, [], t)
            cubics, steepening = self._tables or self._make_tables(t.dtype)
            elapsed = implicit.read(implicit.ELAPSED).astype(t.dtype)

            def smile(row: Array, time: Array) -> Array:
                x, drift = log_moneyness, None
                if self._is_by_strike:
                    start = implicit.dated(pillars.take(expiries, jnp.maximum(row - 1, 0)))
                    start, forward = jnp.where(start > 0, start, 0), log_forward(time)
                    gap = jnp.where(time > start, time - start, 1)
                    x, drift = x + forward, (forward - log_forward(start)) * reciprocal(gap)
                variance, beyond = self._smile(cubics, row, x)
                moves = wings.Moves(self._shift, elapsed, drift)
                return variance + steepening.added(row, beyond > 0, abs(beyond), moves)

            earlier, later = map(smile, (jnp.maximum(at.position - 1, 0), at.position), at.times)
        return later + jnp.where(t > at.times[1], 0, at.weight) * (earlier - later)

    def _labels(self) -> dict[str, Any]:
        if self._axis is None:
            return {"time": self.expiries}
        time, level = np.broadcast_arrays(np.asarray(self.expiries)[:, None], self._axis)
        return {"time": time, self._axis_name: level}

    def _padded_to(self, shape: tuple[int, ...]) -> Self:
        changes = {"expiries": pad(self.expiries, shape[:1], np.inf)}
        if self._axis is not None:
            axis = pad(np.broadcast_to(self._axis, self.vols.shape), shape, np.nan)
            changes["moneyness" if self.strikes is None else "strikes"] = axis
        return self._replace(
            vols=pad(unshocked_quotes(self), shape, np.nan if shape[1:] else 1), **changes
        )

    def __repr__(self) -> str:
        axes = [] if self._axis is None else [self._axis]
        if not pillars.is_printable(self.expiries, *axes, self.vols, ndim=1 + len(axes)):
            return f"VolSurface(expiries={self.expiries}, vols={self.vols})"
        rows = np.c_[self.expiries, self.vols].tolist()
        if not axes:
            return pillars.as_table(_OWNER, ["expiry", "vol"], rows)
        title = f"{_OWNER} (by {self._axis_name})"
        if self._axis.ndim == 1:
            return pillars.as_table(title, ["expiry", *self._axis.tolist()], rows)
        lines = []
        for axis, (t, *vols) in zip(self._axis.tolist(), rows, strict=True):
            lines += [[t, self._axis_name, *axis], ["", "vol", *vols]]
        return pillars.as_table(title, ["expiry", *[""] * (len(lines[0]) - 1)], lines)
