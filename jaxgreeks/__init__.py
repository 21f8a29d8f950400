"""Option Greeks by automatic differentiation: write the price, get every Greek."""

from jaxgreeks import arguments, former_names, nag, plot
from jaxgreeks.arguments.whole import whole
from jaxgreeks.book.add_up.report import BookReport
from jaxgreeks.book.verbs import explain, risk, scenarios
from jaxgreeks.chain.result import ChainFit
from jaxgreeks.chain.verb import fit_chain
from jaxgreeks.checking.compare import check
from jaxgreeks.checking.report import CheckReport, Finding
from jaxgreeks.errors import AccuracyWarning, InputError, InputWarning
from jaxgreeks.implied.solve import implied_vol
from jaxgreeks.implied.status import ImpliedVol
from jaxgreeks.market.curve import Curve
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.market.market import Market
from jaxgreeks.market.surface import VolSurface
from jaxgreeks.payoffs.early_exercise import early_exercise
from jaxgreeks.payoffs.european import european
from jaxgreeks.payoffs.monte_carlo import monte_carlo
from jaxgreeks.products.american import american
from jaxgreeks.products.asian import geometric_asian
from jaxgreeks.products.barrier import barrier
from jaxgreeks.products.bjerksund_stensland import bjerksund_stensland
from jaxgreeks.products.digital import asset_or_nothing, cash_or_nothing
from jaxgreeks.products.double_barrier import double_barrier
from jaxgreeks.products.hedges import forward, future, stock
from jaxgreeks.products.heston import heston
from jaxgreeks.products.lookback import floating_lookback
from jaxgreeks.products.merton import merton
from jaxgreeks.products.on_forward import bachelier, black76
from jaxgreeks.products.touch import no_touch, one_touch
from jaxgreeks.products.vanilla import vanilla
from jaxgreeks.report.verb import write_report
from jaxgreeks.verbs.buckets import Sensitivities
from jaxgreeks.verbs.calls import greeks, grid, price
from jaxgreeks.verbs.derivatives import derivative, hessian
from jaxgreeks.verbs.diagnosis import diagnose
from jaxgreeks.verbs.result import Greeks
from jaxgreeks.verbs.sensitivities import sensitivities

former_names.register()

__version__ = "0.2.0"

__all__ = [
    "AccuracyWarning",
    "BookReport",
    "ChainFit",
    "CheckReport",
    "Curve",
    "Dividends",
    "Finding",
    "Greeks",
    "ImpliedVol",
    "InputError",
    "InputWarning",
    "Market",
    "Sensitivities",
    "VolSurface",
    "american",
    "arguments",
    "asset_or_nothing",
    "bachelier",
    "barrier",
    "bjerksund_stensland",
    "black76",
    "cash_or_nothing",
    "check",
    "derivative",
    "diagnose",
    "double_barrier",
    "early_exercise",
    "european",
    "explain",
    "fit_chain",
    "floating_lookback",
    "forward",
    "future",
    "geometric_asian",
    "greeks",
    "grid",
    "hessian",
    "heston",
    "implied_vol",
    "merton",
    "monte_carlo",
    "nag",
    "no_touch",
    "one_touch",
    "plot",
    "price",
    "risk",
    "scenarios",
    "sensitivities",
    "stock",
    "vanilla",
    "whole",
    "write_report",
]
