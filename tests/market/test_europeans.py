"""Every European product on curves, a surface and dividends."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.arguments import Time
from tests.market.sample import BY_MONEYNESS, MARKET, PLAIN, SURFACE, objects
from validation.oracles import closed_form
from validation.oracles import market as oracle

PUT = {"option": "put", "strike": 93.0, "expiry": 0.8}
NO_SMILE = PLAIN | {"vol": 0.2}


def put_after(market, passed):
    return oracle.vanilla(market, "put", 93.0, 0.8 - passed)


def assert_greeks(got, expected, tolerance=2e-6):
    for name in got:
        assert got[name] == pytest.approx(expected[name], rel=tolerance), name


@pytest.mark.slow
@pytest.mark.parametrize("vol", [SURFACE, BY_MONEYNESS], ids=["strikes", "moneyness"])
def test_all_13_outputs_move_every_quote_and_every_date(vol):
    plain = PLAIN | {"vol": vol}
    got = jg.greeks(jg.vanilla, **PUT, **objects(plain))
    assert len(got) == 13
    assert_greeks(got, oracle.greeks_by_bumps(put_after, plain))


def test_flat_objects_are_their_numbers_at_the_edges_too():
    flat = {
        "spot": 100.0,
        "vol": SURFACE | {"vols": np.full((3, 5), 0.3)},
        "rate": PLAIN["rate"] | {"rates": 0.05},
        "div_yield": PLAIN["div_yield"] | {"rates": 0.02},
        "dividends": PLAIN["dividends"] | {"amounts": 0},
    }
    terms = {"option": "call", "strike": np.c_[[20, 95, 400]], "expiry": [0, 0.2, 0.25, 1.3, 9]}
    got = jg.greeks(jg.vanilla, **terms, **objects(flat))
    for name, expected in jg.greeks(
        jg.vanilla, spot=100, vol=0.3, rate=0.05, div_yield=0.02, **terms
    ).items():
        assert_allclose(got[name], expected, rtol=1e-9, atol=1e-12, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("option", ["call", "put"])
def test_a_digital_is_a_narrow_spread_of_vanillas(option):
    low, middle, high = (oracle.vanilla(PLAIN, option, 93 + h, 0.8) for h in (-1e-3, 0, 1e-3))
    sign = 1 if option == "call" else -1
    cash = sign * (low - high) / 2e-3
    terms = PUT | {"option": option} | MARKET
    assert jg.price(jg.cash_or_nothing, payout=3, **terms) == pytest.approx(3 * cash, rel=1e-8)
    assert jg.price(jg.asset_or_nothing, **terms) == pytest.approx(
        93 * cash + sign * middle, rel=1e-8
    )


@pytest.mark.slow
def test_products_on_a_forward_and_the_hedges():
    forward, discount = oracle.forward(PLAIN, 0.8), np.exp(-oracle.accrued(PLAIN["rate"], 0.8))
    carry = {name: MARKET[name] for name in ("spot", "rate", "div_yield", "dividends")}
    assert jg.price(jg.future, expiry=0.8, **carry) == pytest.approx(forward)
    assert jg.price(jg.forward, expiry=0.8, strike=93, **carry) == pytest.approx(
        discount * (forward - 93)
    )
    still = {"spot": 104.0, "vol": SURFACE, "rate": PLAIN["rate"], "div_yield": PLAIN["rate"]}
    on_forward = PUT | {"forward": 104, "vol": MARKET["vol"], "rate": MARKET["rate"]}
    assert jg.price(jg.black76, **on_forward) == pytest.approx(put_after(still, 0), rel=1e-13)
    stdev = oracle.implied_vol(still, 104, 0.8) * 0.8**0.5
    normal = jg.price(jg.bachelier, **on_forward | {"strike": 104})
    assert normal == pytest.approx(discount * stdev / np.sqrt(2 * np.pi), rel=1e-13)
    with pytest.raises(jg.InputError, match="strike is -1, but must be above zero"):
        jg.price(jg.bachelier, **on_forward | {"strike": -1})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fn", "terms"),
    [
        (jg.heston, {"long_run_vol": 0.2, "mean_reversion": 1, "vol_of_vol": 0, "correlation": 0}),
        (jg.merton, {"jump_rate": 0, "jump_mean": 0, "jump_vol": 0.1}),
        (jg.european(lambda final, option, strike: jnp.maximum(strike - final, 0)), {}),
    ],
    ids=["heston", "merton", "european"],
)
def test_other_models_on_curves_and_dividends(fn, terms):
    got = jg.greeks(fn, ["price", "theta", "rho"], **PUT, **terms, **objects(NO_SMILE))
    assert_greeks(got, oracle.greeks_by_bumps(put_after, NO_SMILE))


@pytest.mark.slow
def test_implied_vol_takes_curves_and_dividends():
    rest = {name: value for name, value in MARKET.items() if name != "vol"}
    found = jg.implied_vol(jg.vanilla, price=[put_after(PLAIN, 0), 99], **PUT, **rest)
    assert found.vol[0] == pytest.approx(oracle.implied_vol(PLAIN, 93, 0.8), rel=1e-12)
    assert found.bound[1] == pytest.approx(93 * np.exp(-oracle.accrued(PLAIN["rate"], 0.8)))


@pytest.mark.slow
def test_time_passes_for_objects_however_a_function_comes_by_them():
    @jax.jit
    def inner(spot, expiry):
        return jg.vanilla(**MARKET | PUT | {"spot": spot, "expiry": expiry})

    def in_a_loop(*, spot, expiry):
        return jax.lax.fori_loop(0, 2, lambda _, total: total + inner(spot, expiry) / 2, 0.0)

    def made_inside(*, spot, maturity: Time, ex_date: Time):
        times = [-0.1, ex_date, 0.65, 1.4]
        dividends = jg.Dividends(times, PLAIN["dividends"]["amounts"])
        inputs = MARKET | PUT | {"spot": spot, "expiry": maturity, "dividends": dividends}
        return jg.price(jg.vanilla, **inputs)

    expected = oracle.greeks_by_bumps(put_after, PLAIN)
    assert_greeks(jg.greeks(in_a_loop, "theta", spot=100, expiry=0.8), expected)
    assert_greeks(jg.greeks(made_inside, "theta", spot=100, maturity=0.8, ex_date=0.15), expected)
    plain = (
        oracle.vanilla(PLAIN, "put", 93, 0.8 + 1e-5) - oracle.vanilla(PLAIN, "put", 93, 0.8 - 1e-5)
    ) / 2e-5
    assert jg.derivative(jg.vanilla, "expiry", **PUT, **MARKET) == pytest.approx(plain, rel=1e-7)


@pytest.mark.slow
def test_check_bumps_whole_objects_and_every_date():
    report = jg.check(jg.vanilla, ["vega", "theta", "rho"], **PUT, **MARKET)
    assert report.ok
    expected = oracle.greeks_by_bumps(put_after, PLAIN)
    assert_greeks({name: report[name].difference for name in ("vega", "theta", "rho")}, expected)


@pytest.mark.slow
def test_dividends_count_from_after_now_up_to_expiry():
    terms = {"option": "call", "spot": 100, "strike": 80, "expiry": 0.5, "vol": 0.25, "rate": 0.03}
    for time, drop in ((0, 0), (0.5, 5 * np.exp(-0.015)), (0.5000001, 0)):
        expected = closed_form.vanilla(**terms | {"spot": 100 - drop}, div_yield=0)["price"]
        assert jg.price(jg.vanilla, **terms, dividends=jg.Dividends(time, 5)) == pytest.approx(
            expected
        )
    with pytest.raises(jg.InputError, match=r"spot\[1\] is 4, but must be above the present value"):
        jg.price(jg.vanilla, **terms | {"spot": [100, 4]}, dividends=jg.Dividends(0.2, 5))


@pytest.mark.parametrize(
    ("fn", "change", "message"),
    [
        (
            jg.geometric_asian,
            {"rate": MARKET["rate"]},
            "geometric_asian cannot take a Curve as its rate",
        ),
        (jg.bjerksund_stensland, {"dividends": MARKET["dividends"]}, "as its dividends"),
        (jg.vanilla, {"rate": MARKET["vol"]}, "rate is a VolSurface, which serves as vol"),
        (jg.vanilla, {"dividends": [0.5, 1]}, r"must be jaxgreeks.Dividends"),
        (lambda rate, **_: jnp.exp(-rate), {"rate": MARKET["rate"]}, "uses a Curve as a number"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(fn, change, message):
    with pytest.raises(jg.InputError, match=message):
        jg.price(fn, **PUT | {"spot": 100, "vol": 0.2, "rate": 0.0} | change)
