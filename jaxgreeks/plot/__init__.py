"""Pictures, by Matplotlib (the `plot` extra). Each returns the axes or the figure that it drew."""

from jaxgreeks.plot.book import scenarios, waterfall
from jaxgreeks.plot.chain import smiles
from jaxgreeks.plot.greeks import curves, heatmap, overview, surface
from jaxgreeks.plot.market import vega_buckets, vol_surface

__all__ = [
    "curves",
    "heatmap",
    "overview",
    "scenarios",
    "smiles",
    "surface",
    "vega_buckets",
    "vol_surface",
    "waterfall",
]
