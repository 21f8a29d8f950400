"""Batches large enough to be read in place, and checked by the kernel as it runs."""

import threading
from typing import Annotated

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

import jaxgreeks as jg
from jaxgreeks import threads
from jaxgreeks.arguments import Positive, Rule
from jaxgreeks.compiler.cpu import tuning
from tests.products.suite import draw_vanilla
from validation.oracles import closed_form

BLOCK = tuning.STREAM_SIZES[0]
ROWS = 3 * BLOCK + 11
Above = Annotated[Positive, Rule("above low", lambda low, high: high > low)]
NumPyAbove = Annotated[Positive, Rule("above low", lambda low, high: np.greater(high, low))]


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    """So that the same rows meet the same blocks on any machine."""
    monkeypatch.setattr(tuning, "cores", lambda: 2)


def mix(*, a, b, c):
    return a + 1e6 * b + 1e12 * c


@pytest.mark.parametrize("rows", [BLOCK - 1, BLOCK, 2 * BLOCK + 7, 2 * BLOCK + 8, ROWS])
def test_each_row_meets_its_own_inputs_at_any_alignment(rows):
    numbers = np.arange(2.0 * rows + 8)
    for skew in range(8):
        a, b, c = numbers[skew:][:rows], numbers[7 - skew :][:rows], numbers[::2][:rows] % 100
        assert_array_equal(jg.price(mix, a=a, b=b, c=c), mix(a=a, b=b, c=c))


def test_the_larger_block_is_taken_only_where_it_wastes_little(kernels):
    small, large = tuning.STREAM_SIZES
    assert [tuning.stream_size(rows) for rows in (small, 2 * large + 1, 80 * large)] == [
        small,
        small,
        large,
    ]
    a = np.arange(4.0 * large - 5)[3:]
    assert_array_equal(jg.price(mix, a=a, b=1, c=2), mix(a=a, b=1, c=2))
    assert [size for size, _ in kernels.popitem()[1]._compiled] == [large]


def test_strided_reversed_and_transposed_inputs():
    table = np.arange(4.0 * BLOCK).reshape(4, BLOCK)
    inputs = {"a": table, "b": np.asfortranarray(table), "c": table[::-1, ::-1] % 100}
    assert_array_equal(jg.price(mix, **inputs), mix(**inputs))


def test_any_inputs_may_be_single_numbers():
    many = np.arange(float(ROWS)) % 1000
    for inputs in ({"a": many, "b": 2, "c": 3}, {"a": 1, "b": many, "c": [[3.0]]}):
        expected = mix(**{name: np.asarray(value) for name, value in inputs.items()})
        assert_array_equal(jg.price(mix, **inputs), expected)


def test_all_outputs_match_the_closed_forms_and_the_inputs_are_left_alone():
    inputs = draw_vanilla(np.random.default_rng(0), ROWS)
    kept = {name: values.copy() for name, values in inputs.items()}
    got = jg.greeks(jg.vanilla, **inputs)
    for name, expected in closed_form.vanilla(**kept).items():
        assert_allclose(got[name], expected, rtol=1e-9, atol=1e-12 * np.abs(expected).max())
    for name, values in inputs.items():
        assert_array_equal(values, kept[name])
        assert values.flags.writeable


def test_zero_has_no_sign():
    assert not np.signbit(jg.price(lambda *, x: -x, x=np.zeros(ROWS))).any()


def corridor(*, low: Positive, high: Above, unread):
    """Finite whatever it is given, so only a check of the inputs can tell."""
    return jnp.where(high > low, 1.0, 2.0)


@pytest.mark.parametrize("row", [0, BLOCK, ROWS - 1])
@pytest.mark.parametrize(
    ("name", "value", "requirement"),
    [
        ("low", -1.0, "a finite number > 0"),
        ("high", 0.5, "above low"),
        ("unread", np.nan, "a finite number"),
        ("unread", np.inf, "a finite number"),
    ],
)
def test_one_bad_row_is_named_or_left_nan(row, name, value, requirement):
    inputs = {"low": np.ones(ROWS), "high": np.full(ROWS, 2.0), "unread": np.zeros(ROWS)}
    inputs[name][row] = value
    with pytest.raises(jg.InputError, match=rf"{name}\[{row}\] is {value}, .* be {requirement}"):
        jg.price(corridor, **inputs)
    expected = np.where(np.arange(ROWS) == row, np.nan, 1)
    assert_array_equal(jg.price(corridor, errors="nan", **inputs), expected)


def test_a_bad_single_number_or_choice_is_refused():
    inputs = draw_vanilla(np.random.default_rng(0), ROWS)
    with pytest.raises(jg.InputError, match="vol is -1"):
        jg.price(jg.vanilla, **inputs | {"vol": -1})
    with pytest.raises(jg.InputError, match=rf"option\[{ROWS - 1}\] is 'cal'"):
        jg.price(jg.vanilla, **inputs | {"option": np.array(["put"] * (ROWS - 1) + ["cal"])})


def test_a_rule_that_only_numpy_can_run_still_holds():
    def width(*, low: Positive, high: NumPyAbove):
        return high - low

    high = np.full(ROWS, 3.0)
    assert_array_equal(jg.price(width, low=1, high=high), 2)
    high[-1] = 0.5
    with pytest.raises(jg.InputError, match="above low"):
        jg.price(width, low=1, high=high)


def test_a_loop_never_runs_on_a_bad_row():
    def doublings(*, x: Positive):
        return lax.while_loop(lambda x: x < 1, lambda x: 2 * x, x)

    x = np.r_[np.full(ROWS, 0.25), -1]
    assert_array_equal(jg.price(doublings, x=x, errors="nan"), np.r_[np.ones(ROWS), np.nan])


def test_a_nan_in_any_output_is_warned_of():
    spot = np.r_[np.ones(ROWS), 0]
    with pytest.warns(jg.AccuracyWarning, match=rf"for delta in 1 of {ROWS + 1} rows"):
        jg.greeks(lambda *, spot: jnp.sqrt(spot), ["price", "delta"], spot=spot)


def test_finite_outputs_whose_sum_overflows_are_not():
    got = jg.greeks(lambda *, spot: 1e308 * spot, ["price", "delta"], spot=np.ones(ROWS))
    assert_array_equal(got.price, 1e308)


def test_a_stalled_thread_has_its_blocks_taken(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    caller, done = threading.current_thread(), threading.Event()

    def work(numbers):
        if threading.current_thread() is not caller:
            done.wait(60)
        taken = list(numbers)
        done.set()
        return taken

    mine, *others = threads.share(work, 6)
    assert mine == [0, 1, 2, 5, 4, 3]
    assert not any(others)


def test_an_error_on_another_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    caller, started = threading.current_thread(), threading.Event()

    def work(numbers):
        if threading.current_thread() is caller:
            return started.wait(60)
        started.set()
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        threads.share(work, 6)
