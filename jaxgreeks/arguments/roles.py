"""The arguments that mean the same in every price function, and so are known by name."""

from collections.abc import Container

# A forward stands in for a missing spot.
UNDERLYING_PRICES = ("spot", "forward")
MARKET_INPUTS = frozenset({*UNDERLYING_PRICES, "vol", "rate", "div_yield"})
MARKET_NUMBERS = MARKET_INPUTS | {"strike", "expiry"}


def underlying_price(names: Container[str]) -> str | None:
    """Which of these arguments is the underlying's price."""
    return next((name for name in UNDERLYING_PRICES if name in names), None)
