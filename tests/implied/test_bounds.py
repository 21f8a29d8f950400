import math
import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import jaxgreeks as jg
from validation.oracles import closed_form

CALL = {"option": "call", "spot": 4127.83, "strike": 2600, "expiry": 133 / 252, "rate": 0.01}
LEAST = 4127.83 - 2600 * math.exp(-0.01 * 133 / 252)


def test_a_quote_is_told_the_bound_that_it_broke():
    vol, status = found = jg.implied_vol(jg.vanilla, price=1529.75, **CALL)
    assert (math.isnan(vol), status) == (True, "below lower bound")
    assert found.bound == pytest.approx(LEAST, rel=1e-14)
    assert "bound=1541.51" in repr(found)
    assert pickle.loads(pickle.dumps(found)).bound == found.bound


def test_each_quote_has_its_own_bound_from_the_inputs_as_they_were():
    spot = np.full(3, CALL["spot"])
    found = jg.implied_vol(jg.vanilla, price=[1529.75, 1600, 5000], **CALL | {"spot": spot})
    spot[:] = 1
    assert_allclose(found.bound, [LEAST, np.nan, CALL["spot"]], rtol=1e-14)
    assert math.isnan(jg.implied_vol(jg.vanilla, price=1600, **CALL).bound)


def test_a_bracket_sets_the_bounds():
    found = jg.implied_vol(jg.vanilla, price=[1542, 3000], bracket=(0.5, 0.6), **CALL)
    assert_allclose(found.bound, closed_form.vanilla(vol=np.array([0.5, 0.6]), **CALL)["price"])


def test_the_bound_of_a_price_that_turns_is_its_peak():
    terms = {"option": "call", "payout": 100, "spot": 28, "strike": 65, "expiry": 0.6, "rate": 0}
    found = jg.implied_vol(jg.cash_or_nothing, price=50, **terms)
    assert found.bound == pytest.approx(100 * norm.cdf(-math.sqrt(2 * math.log(65 / 28))))


def test_under_jit(x64):
    bound = jax.jit(lambda price: jg.implied_vol(jg.vanilla, price=price, **CALL).bound)
    assert float(bound(1529.75)) == pytest.approx(LEAST)
