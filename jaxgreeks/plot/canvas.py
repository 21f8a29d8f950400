"""What all the pictures share: Matplotlib itself, labels with units, and colours around zero."""

import math
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxgreeks.verbs.definitions import GREEKS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh

GAIN, LOSS, NEUTRAL = "#2166ac", "#b2182b", "#666666"

_LEVELS = ("spot", "forward", "strike", "barrier", "lower", "upper", "extreme", "rebate", "payout")
_INPUT_UNITS = {
    **dict.fromkeys(_LEVELS, "currency"),
    **dict.fromkeys(("vol", "long_run_vol", "rate", "div_yield"), "annual, 0.01 = 1%"),
    **dict.fromkeys(("jump_rate", "mean_reversion"), "per year"),
    "expiry": "years",
}
_STEP_NAMES = {
    "raw": {"expiry": "year", "div_yield": "yield"},
    "desk": {"expiry": "day", "vol": "vol point", "rate": "1% rate", "div_yield": "1% yield"},
}


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "pictures need Matplotlib: install jaxgreeks' `plot` extra, or pip install matplotlib"
        ) from error
    return pyplot


def axes_or_new(ax: "Axes | None", **options: Any) -> Any:
    return ax or pyplot().subplots(layout="constrained", subplot_kw=options)[1]


def panels(count: int, across: int, width: float, height: float) -> list[Any]:
    """The axes of a new figure, each of this size in inches."""
    down = math.ceil(count / across)
    figure = pyplot().figure(figsize=(width * across, height * down), layout="constrained")
    return [figure.add_subplot(down, across, number + 1) for number in range(count)]


def line_colours(count: int) -> Any:
    return pyplot().get_cmap("viridis")(np.linspace(0, 0.85, count))


def input_label(name: str) -> str:
    return f"{name} ({_INPUT_UNITS[name]})" if name in _INPUT_UNITS else name


def greek_unit(name: str, units: str) -> str:
    """Such as "currency / spot² / day"."""
    orders = Counter(_STEP_NAMES[units].get(by, by) for by in GREEKS[name].wrt)
    return " / ".join(["currency", *(by + ("", "²", "³")[n - 1] for by, n in orders.items())])


def reach(values: NDArray[Any]) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0


def centre_on_zero(ax: "Axes", values: NDArray[Any]) -> None:
    ax.set_ylim(-1.18 * reach(values), 1.18 * reach(values))
    ax.axhline(0, color=NEUTRAL, linewidth=0.6)


def colour_scale(values: NDArray[Any]) -> dict[str, Any]:
    """Blue above zero and red below, with white at zero whatever the signs of `values`."""
    return {"cmap": "RdBu", "vmin": -reach(values), "vmax": reach(values)}


def positions(axis: Any, values: NDArray[Any]) -> NDArray[Any]:
    """Where `values` lie along a Matplotlib axis. Choices are spaced evenly and named."""
    if values.dtype.kind in "fiu":
        return values
    axis.set_ticks(np.arange(len(values)), [str(value) for value in values])
    return np.arange(len(values))


def colour_map(ax: "Axes", x: Any, y: Any, values: NDArray[Any], label: str) -> "QuadMesh":
    """Colour `values[i, j]` at (x[i], y[j]), beside a colour bar."""
    x, y = positions(ax.xaxis, x), positions(ax.yaxis, y)
    i, j = np.argsort(x), np.argsort(y)
    mesh = ax.pcolormesh(x[i], y[j], values[np.ix_(i, j)].T, **colour_scale(values))
    ax.figure.colorbar(mesh, ax=ax, label=label)
    return mesh
