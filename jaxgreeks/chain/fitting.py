"""The course of a fit: forwards, smiles, stale quotes, and for Americans all that again."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgreeks.chain import optimise
from jaxgreeks.chain.carry import LARGEST_YIELD, Carry, Given, discounts, implied_carry
from jaxgreeks.chain.europeans import black_vols, european_prices
from jaxgreeks.chain.premium import premiums
from jaxgreeks.chain.quotes import Floats, Quotes, screened
from jaxgreeks.chain.smile import FEWEST_STRIKES, Smile, first_guess, odd_one_out
from jaxgreeks.errors import InputError
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.market.surface import LARGEST_VOL, VolSurface
from jaxgreeks.readers.listing import Listing

# A quote is stale if it misses by this many half spreads, or times the chain's usual miss.
_STALE = 5.0
_PENALTIES, _FINAL_PENALTIES = (0.3, 3.0, 30.0), (100.0, 300.0, 1e3, 1e3, 3e3, 1e4, 1e5)
# The premiums have settled when 19 in 20 move by less than this share of a half spread.
_SETTLED = 0.5
_FEW_DIVIDENDS = 4
# Of the premiums in each round, over the spot. The last is the solver's own.
_TOLERANCES = (3e-4, 1e-4, 1e-5, 1e-5, 1e-5)
# Before any premium is known, Americans count up to this far in the money, in logs over √T.
_FIRST_DEPTH = 0.1
_EXERCISED = "deep in the money, where early exercise hides the vol"


class Fitting:
    """`reasons` is by contract of the listing, and None for one that is used. `failures` is by
    expiry."""

    def __init__(self, listing: Listing, given: Given) -> None:
        self.listing, self.given = listing, given
        self._quotes, self.reasons = screened(listing, given.spot, is_american=given.is_american)
        self.failures: dict[float, str] = {}
        self.smiles: list[Smile] = []
        self._premium = np.zeros(len(self.reasons))
        self.prices, self.european_prices = np.full((2, len(self.reasons)), np.nan)
        self.terms = (
            np.where(listing["option"] == "call", 1, -1),
            listing["strike"],
            listing["years"],
        )
        self._is_live = listing.contracts["reason"].is_null().to_numpy() & (listing["years"] > 0)
        self._is_deep = np.zeros(len(self.reasons), bool)
        self._scale, self._stale = 1.0, np.zeros(0, int)
        if given.is_american:
            self._is_deep[self._quotes.place] = _may_be_deep(self._quotes, given.spot)
        self._fit()
        for tolerance in _TOLERANCES if given.is_american else ():
            self._reprice(tolerance)
            if not self._take_premiums(must=tolerance > _TOLERANCES[-1]):
                break
            self._fit()
        else:
            self._reprice(_TOLERANCES[-1])
        self.reasons[self._quotes.place[self._is_deep[self._quotes.place]]] = _EXERCISED
        self.reasons[self._stale] = "stale: far from the smile of the other quotes"

    def inputs(self, most_dividends: int | None = None) -> dict[str, Any]:
        """The market so far. Dividends beyond the most go into the yield, so the forwards hold."""
        given, (expiries, rate, *_) = self.given, self.carry
        if (paid := given.dividends) is not None and most_dividends is not None:
            kept = np.flatnonzero(paid.times > 0)[:most_dividends]
            first = Dividends(paid.times[kept], paid.amounts[kept], paid.model)
            given = given._replace(dividends=first)
        strikes, vols = np.full((2, len(expiries), max(len(s.vols) for s in self.smiles)), np.nan)
        for i, smile in enumerate(self.smiles):
            strikes[i, : len(smile.vols)], vols[i, : len(smile.vols)] = smile.strikes, smile.vols
        return {
            "spot": given.spot,
            "rate": rate,
            "div_yield": given.yields(expiries, rate, np.array([s.forward for s in self.smiles])),
            "vol": VolSurface(expiries, vols, strikes=strikes),
        } | ({} if given.dividends is None else {"dividends": given.dividends})

    def _reprice(self, tolerance: float) -> None:
        """Every contract that has terms, whether or not its quote is used."""
        sign, strike, years = (x[self._is_live] for x in self.terms)
        european = european_prices(sign, strike, years, self.inputs())
        early = np.zeros(len(years))
        if self.given.is_american:
            # The solver's work grows fast with the dividends, so it sees few unless more matter.
            times = np.array([]) if self.given.dividends is None else self.given.dividends.times
            due = np.searchsorted(times[times > 0], years, "right")
            is_far = (due > _FEW_DIVIDENDS) & (tolerance == _TOLERANCES[-1])
            for chosen, most in ((~is_far, _FEW_DIVIDENDS), (is_far, due.max())):
                if chosen.any():
                    terms = sign[chosen], strike[chosen], years[chosen]
                    early[chosen] = premiums(*terms, self.inputs(most), tolerance * self.given.spot)
        self.prices[self._is_live], self.european_prices[self._is_live] = european + early, european

    def _take_premiums(self, *, must: bool) -> bool:
        """Go by the latest prices of early exercise if they are news, and say whether they are."""
        quotes, european = self._quotes, self.european_prices[self._quotes.place]
        forward, discount = self._carried(quotes)
        time_value = european - discount * np.maximum(quotes.sign * (forward - quotes.strike), 0)
        early = self.prices[quotes.place] - european
        is_deep = (early > time_value) & (quotes.sign * (self.given.spot - quotes.strike) > 0)
        moves = np.abs(early - self._premium[quotes.place]) / quotes.half_spread
        if is_news := must or bool(np.mean((moves > _SETTLED) & ~is_deep) > 0.05):
            self._premium[quotes.place], self._is_deep[quotes.place] = early, is_deep
        return is_news

    def _carried(self, quotes: Quotes) -> tuple[Floats, Floats]:
        """Each quote's forward and discount."""
        at = np.searchsorted(self.carry.expiries, quotes.years)
        return self.carry.forwards[at], discounts(self.carry.rate, self.carry.expiries)[at]

    def _europeans(self) -> Quotes:
        quotes = self._quotes.only(~self._is_deep[self._quotes.place])
        return quotes._replace(mid=quotes.mid - self._premium[quotes.place])

    def _give_up(self, failures: dict[float, str]) -> bool:
        """Leave these expiries out, and say whether there were any."""
        for years, why in failures.items():
            is_its = self._quotes.years == years
            label = self.listing.label(years)
            self.reasons[self._quotes.place[is_its]] = f"the expiry {label} {why}"
            self._quotes, self.failures[years] = self._quotes.only(~is_its), why
        self.smiles = [smile for smile in self.smiles if smile.years not in failures]
        if not len(self._quotes.place):
            counts = Counter(self.reasons).most_common(4)
            raise InputError(
                f"{self.listing.source.label} has too little to fit: an expiry needs a bid "
                f"and an ask at {FEWEST_STRIKES} strikes. Left out: "
                + "; ".join(f"{count:,} as {reason!r}" for reason, count in counts)
            )
        return bool(failures)

    def _fit(self) -> None:
        """Each step may give up on some expiries, and then the others start again."""
        steps = (
            self._count_strikes,
            self._imply_carry,
            self._guess_smiles,
            self._compare_smiles,
            self._fit_smiles,
        )
        while any(self._give_up(step()) for step in steps):
            pass

    def _count_strikes(self) -> dict[float, str]:
        quotes = self._europeans()
        counts = {
            t: len({*quotes.strike[quotes.years == t]}) for t in np.unique(self._quotes.years)
        }
        return {t: _too_few(n) for t, n in counts.items() if n < FEWEST_STRIKES}

    def _imply_carry(self) -> dict[float, str]:
        self.carry: Carry = implied_carry(self.given, self._europeans())
        found = zip(self.carry.expiries, self.carry.forwards, self.carry.yields, strict=True)
        return {
            years: f"has the forward {forward:.6g}, too far from the spot for the time left"
            for years, forward, div_yield in found
            if abs(div_yield) > LARGEST_YIELD
        }

    def _guess_smiles(self) -> dict[float, str]:
        expiries, rate, forwards, *_ = self.carry
        carried = list(zip(expiries, forwards, discounts(rate, expiries), strict=True))
        if self.smiles:
            pairs = zip(self.smiles, carried, strict=True)
            self.smiles = [s._replace(forward=f, discount=d) for s, (_, f, d) in pairs]
            return {}
        quotes = self._europeans()
        forward, discount = self._carried(quotes)
        vols = black_vols(quotes.mid / discount, quotes.sign, quotes.strike, quotes.years, forward)
        payoff = discount * np.maximum(quotes.sign * (forward - quotes.strike), 0)
        is_telling = (quotes.mid - quotes.half_spread > payoff) & (vols < LARGEST_VOL)
        order = np.argsort(payoff, kind="stable")  # out of the money first
        failures = {}
        for years, forward, discount in carried:
            own = order[(is_telling & (quotes.years == years))[order]]
            own = own[np.unique(quotes.strike[own], return_index=True)[1]]
            if len(own) < FEWEST_STRIKES:
                failures[years] = _too_few(len(own))
            else:
                self.smiles.append(first_guess(quotes.only(own), vols[own], forward, discount))
        return failures

    def _compare_smiles(self) -> dict[float, str]:
        odd = odd_one_out(self.smiles)
        return {} if odd is None else {odd.years: "is in a calendar arbitrage with another"}

    def _fit_smiles(self) -> dict[float, str]:
        quotes = self._europeans()
        problem = optimise.Problem(self.smiles, quotes, self.carry.forwards)
        unknowns = problem.start
        for penalty in _PENALTIES:
            unknowns = problem.solve(unknowns, self._scale, penalty)
            misses = np.abs(problem.misses(unknowns))
            self._scale = max(1.0, 2 * float(np.median(misses)))
        # By expiry, the share of quotes that are fitted within their spreads.
        self.shares_near = {t: np.mean(misses[quotes.years == t] <= 1) for t in self.carry.expiries}
        is_stale = misses > _STALE * self._scale
        shares = {t: is_stale[quotes.years == t].mean() for t in self.carry.expiries}
        if shares[worst := max(shares, key=shares.__getitem__)] > 0.5:
            self.smiles = []
            return {worst: "has quotes that are mostly at odds with a smile free of arbitrage"}
        self._stale, quotes = quotes.place[is_stale], quotes.only(~is_stale)
        self.smiles = problem.smiles(unknowns)
        problem = optimise.Problem(self.smiles, quotes, self.carry.forwards)
        self.smiles = problem.smiles(problem.solve(problem.start, self._scale, _FINAL_PENALTIES[0]))
        # With the forwards held, the slack that is measured is the surface's own.
        problem = optimise.Problem(self.smiles, quotes, None)
        unknowns = problem.start
        for penalty in _FINAL_PENALTIES:
            if problem.is_clear(unknowns):
                break
            unknowns = problem.solve(unknowns, self._scale, penalty)
        self.smiles = problem.smiles(unknowns)
        return {}


def _may_be_deep(quotes: Quotes, spot: float) -> NDArray[np.bool_]:
    """Before any premium is known. The strikes beside the spot always count, for parity."""
    found = []
    for own in quotes.by_expiry():
        depth = own.sign * np.log(spot / own.strike)
        nearest = np.sort(np.abs(depth))[:4].max()
        found.append(depth > max(_FIRST_DEPTH * own.years[0] ** 0.5, nearest))
    return np.concatenate(found) if found else np.zeros(0, bool)


def _too_few(count: int) -> str:
    return f"has {count} usable strike{'s' * (count != 1)}, but needs {FEWEST_STRIKES}"
