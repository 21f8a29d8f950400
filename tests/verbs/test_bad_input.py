import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxgreeks as jg
from tests.engine.functions import CALL, forward, root_by_newton


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"spot": 0}, "spot is 0, but must be a finite number > 0"),
        ({"vol": [0.2, -0.1, -3]}, "vol[1] is -0.1, but must be a finite number >= 0"),
        ({"rate": [[0, 0], [np.nan, 0]]}, "rate[1, 0] is nan, but must be a finite number"),
        ({"expiry": np.inf}, "expiry is inf"),
        ({"strike": "100"}, "strike is '100'"),
        ({"strike": [100, "x"]}, "strike[1] is 'x'"),
        ({"strike": None}, "strike is None"),
        ({"strike": True}, "strike is True"),
        ({"strike": 1 + 2j}, "strike is (1+2j)"),
        ({"strike": [[1, 2], [3]]}, "strike[0] is [1, 2]"),
        ({"strike": np.ma.array([1.0, 2.0], mask=[0, 1])}, "strike[1] is None"),
        ({"strike": pd.Series([1, None], dtype="Int64")}, "strike[1] is "),
        ({"strike": pl.Series([1, None])}, "strike[1] is nan"),
        ({"expiry": datetime.date(2030, 1, 1)}, "expiry is datetime.date(2030, 1, 1)"),
        ({"expiry": np.timedelta64(30, "D")}, "expiry is datetime.timedelta(days=30)"),
        ({"option": ["call", "straddle"]}, "option[1] is 'straddle', but must be one of 'call', "),
        ({"option": 0}, "option is 0"),
        ({"option": True}, "option is True"),
        ({"volatility": 0.2}, "vanilla has no argument 'volatility'"),
        ({"strke": 1}, "did you mean 'strike'?"),
        ({"spot": [1, 2], "vol": [1, 2, 3]}, "do not broadcast together: spot (2,), vol (3,)"),
        ({"which": "gama"}, "no Greek 'gama'; did you mean 'gamma'?"),
        ({"which": []}, "which is empty"),
        ({"units": "bp"}, "units is 'bp'"),
        ({"errors": "skip"}, "errors is 'skip'"),
    ],
)
def test_message_names_the_fault(change, message):
    with pytest.raises(jg.InputError) as caught:
        jg.greeks(jg.vanilla, **CALL | change)
    assert message in str(caught.value)
    assert isinstance(caught.value, ValueError)


def test_missing_arguments_and_wrong_kinds_of_call():
    with pytest.raises(jg.InputError, match="vanilla is missing strike, expiry, vol, rate"):
        jg.price(jg.vanilla, option="call", spot=1)
    with pytest.raises(jg.InputError, match="expected a price function"):
        jg.price("vanilla", **CALL)
    with pytest.raises(jg.InputError, match="option is not a continuous number"):
        jg.derivative(jg.vanilla, "option", **CALL)
    with pytest.raises(jg.InputError, match="wrt: vanilla has no argument 'barrier'"):
        jg.hessian(jg.vanilla, ["spot", "barrier"], **CALL)
    with pytest.raises(jg.InputError, match="a grid takes 1-D inputs"):
        jg.grid(jg.vanilla, **CALL | {"spot": [[1, 2]]})


@pytest.mark.parametrize("strike", [np.nan, "90", None])
def test_an_unannotated_function_has_its_numbers_checked(strike):
    with pytest.raises(jg.InputError, match=r"strike is .*finite number"):
        jg.price(forward, spot=100, strike=strike, expiry=1, rate=0)


def test_errors_nan_marks_only_the_bad_rows():
    change = {"option": [["call"], ["?"]], "strike": [95, -1, None, 95]}
    got = jg.greeks(jg.vanilla, errors="nan", **CALL | change)
    for name, value in jg.greeks(jg.vanilla, **CALL).items():
        np.testing.assert_allclose(got[name], [[value, np.nan, np.nan, value], [np.nan] * 4])
    assert np.isnan(jg.price(root_by_newton, errors="nan", spot=np.nan, vol=1))


def test_a_result_that_is_not_finite_is_never_silent():
    with pytest.warns(jg.AccuracyWarning, match=r"delta.* in 1 of 3 rows, first at \[1\]") as seen:
        got = jg.greeks(lambda *, spot: jnp.sqrt(spot), ["price", "delta"], spot=[4, 0, 1])
    assert seen[0].filename == __file__
    np.testing.assert_array_equal(got.delta, [0.25, np.inf, 0.5])


def test_a_bare_product_raises_where_it_can_and_is_nan_where_it_cannot(x64):
    with pytest.raises(jg.InputError, match=r"vol is -0\.3"):
        jg.vanilla(**CALL | {"vol": -0.3})
    value, slope = jax.value_and_grad(lambda vol: jg.vanilla(**CALL | {"vol": vol}))(-0.3)
    assert np.isnan(value)
    assert np.isnan(slope)


def test_pandas_columns_in_different_orders_are_refused():
    spot = pd.Series([90.0, 110.0], ["a", "b"])
    with pytest.raises(jg.InputError, match="spot and strike have the same index in different"):
        jg.price(jg.vanilla, **CALL | {"spot": spot, "strike": spot[::-1]})
    for strike in (spot, spot.reset_index(drop=True)):
        assert not jg.price(forward, spot=spot, strike=strike, expiry=1, rate=0).any()


@pytest.mark.parametrize("change", [{"rate": 5.25}, {"vol": [0.2, 20]}, {"rate": -0.62}])
def test_a_number_that_is_surely_in_percent_is_warned_of(change, x64):
    with pytest.warns(jg.InputWarning, match=f"{next(iter(change))} .* looks like percent"):
        jg.price(jg.vanilla, **CALL | change)
    jax.eval_shape(lambda: jg.price(jg.vanilla, **CALL | change))


def test_a_normal_vol_and_nags_routines_are_not_doubted():
    terms = {"option": "call", "forward": 0, "strike": 0, "expiry": 1, "rate": 0}
    assert jg.price(jg.bachelier, vol=20, **terms) == pytest.approx(20 / np.sqrt(2 * np.pi))
    assert jg.nag.opt_bsm_price("C", [1], 1, [1], 20, 5.25, 0)[0, 0] == pytest.approx(1)
