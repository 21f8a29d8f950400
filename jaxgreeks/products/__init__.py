"""The products: each is one pure JAX function that returns a price."""

from jaxgreeks.arguments.schema import PriceFunction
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

PRODUCTS: dict[str, PriceFunction] = {
    product.__name__: product
    for product in (
        vanilla,
        cash_or_nothing,
        asset_or_nothing,
        barrier,
        black76,
        bachelier,
        one_touch,
        no_touch,
        geometric_asian,
        floating_lookback,
        double_barrier,
        merton,
        american,
        bjerksund_stensland,
        heston,
        stock,
        future,
        forward,
    )
}
