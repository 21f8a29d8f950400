"""Warn of a simulation or a tree that a user wrote by hand, whose Greeks autodiff cannot see."""

from collections.abc import Iterable, Mapping

from jaxgreeks.arguments.roles import UNDERLYING_PRICES
from jaxgreeks.compiler.corners import corners_in
from jaxgreeks.engine.differentiate import Partial
from jaxgreeks.engine.inputs import TIME, entries
from jaxgreeks.engine.price import Price
from jaxgreeks.errors import warn


def _is_missed(price: Price, partial: Partial) -> bool:
    call = price.call
    names = [*call.columns, *(name for name, _, forms in call.wholes for _ in forms)]
    for movers, order in corners_in(price.traced):
        moving = {names[i] for i in movers}
        # Nodes spread with the vol. What does not is an intrinsic value, or a schedule.
        if "vol" in moving or ("vol" not in names and not moving.isdisjoint(UNDERLYING_PRICES)):
            moving |= {*map(entries, moving), *[TIME] * (not moving.isdisjoint(call.times))}
            if sum(name in moving for name in partial) >= order:
                return True
    return False


def warn_of_corners(name: str, prices: Iterable[Price], outputs: Mapping[str, Partial]) -> None:
    """The keys of `outputs` name them."""
    users = [price for price in prices if not price.is_ours and corners_in(price.traced)]
    if missed := [label for label, p in outputs.items() if any(_is_missed(x, p) for x in users)]:
        warn(
            f"{name} adds up a maximum or a comparison over many nodes, as a hand-written "
            "simulation or tree does. Autodiff sees nothing of those corners, so "
            f"{', '.join(missed)} may be wrong. jaxgreeks.check compares each with bumps; "
            "monte_carlo, european and early_exercise allow for them"
        )
