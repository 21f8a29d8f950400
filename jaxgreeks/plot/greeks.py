"""Pictures of a grid of Greeks."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxgreeks.errors import InputError
from jaxgreeks.plot import canvas
from jaxgreeks.verbs.definitions import canonical_names
from jaxgreeks.verbs.result import Greeks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_IN_A_LEGEND = 10


def _axes_of(grid: Greeks, against: str | None, counts: tuple[int, ...]) -> list[str]:
    """The inputs that vary, with the one for the x axis first."""
    varying = [name for name, values in getattr(grid, "axes", {}).items() if len(values) > 1]
    if len(varying) not in counts:
        raise InputError(
            f"this picture needs a grid over {' or '.join(map(str, counts))} inputs, "
            f"but this one has {len(varying)}"
        )
    if against is None:
        against = varying[0] if counts == (2,) else max(varying, key=lambda n: len(grid.axes[n]))
    if against not in varying:
        raise InputError(f"against is {against!r}, but the grid is over {', '.join(varying)}")
    return [against, *(name for name in varying if name != against)]


def _values(grid: Greeks, greek: str, names: list[str]) -> tuple[NDArray[Any], str]:
    """The Greek with its axes in the order of `names`, and its label."""
    (greek,) = canonical_names(greek)
    if greek not in grid:
        raise InputError(f"{greek} was not computed; this grid has {', '.join(grid)}")
    values = np.squeeze(np.asarray(grid[greek]))
    in_order = names == [name for name in grid.axes if name in names]
    return values if in_order else values.T, f"{greek} ({canvas.greek_unit(greek, grid.units)})"


def _draw_curves(ax: Any, grid: Greeks, names: list[str], values: NDArray[Any]) -> None:
    x = canvas.positions(ax.xaxis, grid.axes[names[0]])
    order = np.argsort(x)
    lines = ax.plot(x[order], values[order], marker="o" if len(x) < 10 else None)
    for line, colour in zip(lines, canvas.line_colours(len(lines)), strict=True):
        line.set_color(colour)
    if len(names) == 2:
        named = np.linspace(0, len(lines) - 1, min(len(lines), _MOST_IN_A_LEGEND)).round()
        for index in named.astype(int):
            value = grid.axes[names[1]][index]
            lines[index].set_label(f"{value:.4g}" if isinstance(value, float) else str(value))
    if (values < 0).any() and (values > 0).any():
        canvas.centre_on_zero(ax, values)
    ax.set_xlabel(canvas.input_label(names[0]))
    ax.grid(alpha=0.25)


def curves(
    grid: Greeks, greek: str = "price", *, against: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """One Greek against one input of a `grid`, with a curve for each value of a second.

    `against` names the input on the x axis; by default it is the one with the most values.
    """
    names = _axes_of(grid, against, (1, 2))
    values, label = _values(grid, greek, names)
    axes = canvas.axes_or_new(ax)
    _draw_curves(axes, grid, names, values)
    axes.set_ylabel(label)
    if len(names) == 2:
        axes.legend(title=canvas.input_label(names[1]))
    return axes


def heatmap(grid: Greeks, greek: str = "price", *, ax: "Axes | None" = None) -> "Axes":
    """One Greek over a `grid` of two inputs, the first across and the second up."""
    x, y = names = _axes_of(grid, None, (2,))
    values, label = _values(grid, greek, names)
    axes = canvas.axes_or_new(ax)
    canvas.colour_map(axes, grid.axes[x], grid.axes[y], values, label)
    axes.set(xlabel=canvas.input_label(x), ylabel=canvas.input_label(y))
    return axes


def surface(grid: Greeks, greek: str = "price", *, ax: "Axes | None" = None) -> "Axes":
    """The same as `heatmap`, in three dimensions. An `ax` must have `projection="3d"`."""
    x, y = names = _axes_of(grid, None, (2,))
    values, label = _values(grid, greek, names)
    axes = canvas.axes_or_new(ax, projection="3d")
    if axes.name != "3d":
        raise InputError('a surface needs axes made with projection="3d"')
    across, up = (canvas.positions(a, grid.axes[n]) for a, n in ((axes.xaxis, x), (axes.yaxis, y)))
    i, j = np.argsort(across), np.argsort(up)
    mesh = np.meshgrid(across[i], up[j], indexing="ij")
    style = {"edgecolor": canvas.NEUTRAL, "linewidth": 0.15, **canvas.colour_scale(values)}
    axes.plot_surface(*mesh, values[np.ix_(i, j)], **style)
    axes.set(xlabel=canvas.input_label(x), ylabel=canvas.input_label(y), zlabel=label)
    axes.set_box_aspect(None, zoom=0.88)
    for axis, name in (("x", x), ("y", y)):
        if grid.axes[name].dtype.kind in "fiu":
            axes.locator_params(axis, nbins=5)
    return axes


def overview(grid: Greeks, *, against: str | None = None) -> "Figure":
    """Every output of a `grid` as small multiples of `curves`."""
    names = _axes_of(grid, against, (1, 2))
    count = len(grid) + (len(names) == 2)
    panels = canvas.panels(count, min(count, 4 if count < 13 else 5), 3.1, 2.6)
    for axes, greek in zip(panels, grid, strict=False):
        _draw_curves(axes, grid, names, _values(grid, greek, names)[0])
        axes.set_title(greek)
        axes.set_ylabel(canvas.greek_unit(greek, grid.units), fontsize="small")
    if len(names) == 2:
        title, lines = canvas.input_label(names[1]), axes.get_legend_handles_labels()
        panels[-1].legend(*lines, title=title, loc="center", frameon=False)
        panels[-1].set_axis_off()
    return panels[0].figure
