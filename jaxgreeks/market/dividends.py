"""Cash dividends."""

from typing import Any, Literal, Self, get_args

import numpy as np

from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.quoted import MarketObject, unshocked_quotes
from jaxgreeks.compiler.padding import pad
from jaxgreeks.errors import InputError
from jaxgreeks.market import pillars

MOST_DIVIDENDS = 10_000
# Escrowed dividends are warned of if they move an earlier amount by this share of its size.
MATERIAL = 0.005
_AMOUNT = Domain(at_least=0)
DividendModel = Literal["escrowed", "proportional", "spot"]
MODELS: tuple[str, ...] = get_args(DividendModel)
MUST_BE_A_MODEL = "but must be 'escrowed', 'proportional' or 'spot'"


class Dividends(
    MarketObject, arrays=("times", "amounts"), settings=("model",), serves=("dividends",)
):
    """Cash `amounts` that go ex at `times` in years.

    In the "escrowed" model the spot less the present value of the dividends up to expiry is
    lognormal, so a European is Black's formula on the forward. The "proportional" model has the
    same forwards and Europeans, but the price over its forward is lognormal: each amount is cash on
    today's forward, and scales with the spot on its ex-date. So what is paid on one date never
    depends on later dividends. In the "spot" model the spot is lognormal, and drops by each amount,
    at most to zero.

    A dividend at time zero or before is already out of the spot. One at expiry counts, and an
    American may be exercised just before it.

    >>> import jaxgreeks as jg
    >>> jg.Dividends(times=[0.1, 0.35], amounts=0.26)
    Dividends (escrowed)
      time  amount
       0.1    0.26
      0.35    0.26
    """

    _least_quote = 0.0
    times: Any
    amounts: Any
    model: DividendModel

    def __init__(self, times: Any, amounts: Any, model: DividendModel = "escrowed") -> None:
        if not isinstance(model, str) or model not in MODELS:
            raise InputError(f"Dividends: model is {model!r}, {MUST_BE_A_MODEL}")
        times = pillars.read_times("Dividends", "times", times, MOST_DIVIDENDS, Domain())
        amounts = pillars.read_quotes("Dividends", "amounts", amounts, times)
        rule = f"but must be {_AMOUNT.requirement}"
        pillars.require("Dividends", "amounts", amounts, _AMOUNT.holds, rule, {"time": times})
        vars(self).update(times=times, amounts=amounts, model=model)

    def _labels(self) -> dict[str, Any]:
        return {"time": self.times}

    def _padded_to(self, shape: tuple[int, ...]) -> Self:
        times, amounts = pad(self.times, shape, np.inf), pad(unshocked_quotes(self), shape, 0)
        return self._replace(times=times, amounts=amounts)

    def __repr__(self) -> str:
        if not pillars.is_printable(self.times, self.amounts):
            return f"Dividends(times={self.times}, amounts={self.amounts}, model={self.model!r})"
        rows = np.c_[self.times, self.amounts].tolist()
        return pillars.as_table(f"Dividends ({self.model})", ["time", "amount"], rows)
