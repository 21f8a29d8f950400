"""The sweep: a quick slice, one whole seed, and proof that its judges can say no."""

import warnings

import jax
import numpy as np
import pytest
from jax import lax

import jaxgreeks as jg
from jaxgreeks.arguments import Option, Whole
from jaxgreeks.products import PRODUCTS
from validation.oracles import cash_flows, closed_form
from validation.sweep import bumps, draws, identities, judges
from validation.sweep.__main__ import main
from validation.sweep.case import formula, simulation, with_objects
from validation.sweep.run import generator, sweep
from validation.sweep.subjects import SUBJECTS, Subject

BY_NAME = {subject.name: subject for subject in SUBJECTS}


def assert_clean(subject, seeds=(0,)):
    tally = sweep(subject, seeds)
    assert tally.comparisons > 0
    assert not tally.findings, "\n".join(tally.findings)


def digitals(path, *, weights: Whole, level):
    """One leg of the grammar's note, which compiles in a fraction of the time."""
    return weights.sum(axis=0) * level * (path > level)


def _digitals(*, weights, level, **market):
    only_digitals = np.outer([0, 1, 0, 0, 0], weights.sum(axis=0))
    unused = dict.fromkeys(["strike", "past", "reset", "cap"], level)
    return cash_flows.note(weights=only_digitals, level=level, deferred=0, **unused, **market)


QUICK = [
    BY_NAME["vanilla"],
    Subject(
        "digitals",
        simulation(digitals)._replace(which=("price", "delta", "gamma")),
        [draws.dates, draws.sums],
        [judges.closed_form(_digitals, buckets=False)],
    ),
]


@pytest.mark.parametrize("subject", QUICK, ids=lambda subject: subject.name)
def test_quick_slice(subject):
    assert_clean(subject)


@pytest.mark.slow
@pytest.mark.parametrize("name", BY_NAME)
def test_one_whole_seed(name):
    assert_clean(BY_NAME[name])


def test_every_product_and_payoff_maker_is_swept():
    swept = [subject.pricer.fn for subject in SUBJECTS]
    assert [name for name, product in PRODUCTS.items() if product not in swept] == []
    public = {name: getattr(jg, name) for name in jg.__all__}
    makers = {n for n, x in public.items() if ".payoffs." in getattr(x, "__module__", "")}
    assert makers >= {"european", "early_exercise", "monte_carlo"}
    assert makers <= {name.partition("/")[0] for name in BY_NAME}


def test_a_printed_case_is_the_case():
    subject = BY_NAME["monte_carlo/basket"]
    case = subject.draw(generator(subject, 0, 0))
    again, drawn = eval(str(case)), with_objects(case.inputs)
    assert list(again) == list(drawn)
    for name in drawn:
        np.testing.assert_array_equal(*(np.ravel(jax.tree.leaves(x[name])) for x in (again, drawn)))


def _skewed(x):
    """The same value, with a derivative that is 0.1% too large."""
    return x + 1e-3 * (x - lax.stop_gradient(x))


@jax.jit
def wrong(*, option: Option, spot, strike, expiry, vol, rate):
    """A vanilla with wrong derivatives by vol and by strike, less a fee that is in no currency."""
    terms = {"option": option, "strike": _skewed(strike), "expiry": expiry}
    return jg.vanilla(spot=spot, vol=_skewed(vol), rate=rate, **terms) - 1


def _vanilla(**inputs):
    return float(closed_form.vanilla(div_yield=0.0, **inputs)["price"]) - 1


@pytest.mark.parametrize(
    ("judge", "guilty", "innocent"),
    [
        (judges.greeks_by_bumps, "vega is", "delta is"),
        (judges.buckets_by_bumps, "by strike is", "by spot is"),
        (judges.closed_form(_vanilla), "vega is", "delta is"),
        (judges.not_negative, "price is", "delta is"),
        (identities.scaling, "price is", "delta is"),
        (identities.same_as(formula(jg.vanilla)), "vega is", "gamma is"),
    ],
)
def test_a_wrong_subject_is_found(judge, guilty, innocent):
    found = "\n".join(
        sweep(Subject("wrong", formula(wrong), [draws.strike], [judge]), [0]).findings
    )
    assert guilty in found
    assert innocent not in found


@pytest.mark.parametrize("distance", [-1.75, -1, -0.5, 0, 0.25, 1.5])
@pytest.mark.parametrize("power", [0, 1, 2])
def test_a_bump_knows_its_own_error_across_a_jump_or_a_kink(distance, power):
    class Point(float):
        def rise_from(self, start, *_):
            ends = [(x > distance + 0.01) * (x - distance - 0.01) ** power for x in (self, start)]
            return bumps.Estimate(ends[0] - ends[1])

    found = bumps.slope([*map(Point, range(-2, 3))], "price", step=1)
    true = power * (-distance - 0.01) ** (power - 1) if distance < 0 else 0
    assert abs(found.value - true) <= found.error + 1e-12


def test_a_bump_knows_its_own_error_across_a_kink_with_a_curved_side():
    class Point(float):
        def rise_from(self, start, *_):
            ends = [np.log1p(max(x + 0.2, 0) / 4) for x in (self, start)]
            return bumps.Estimate(ends[0] - ends[1])

    found = bumps.slope([*map(Point, range(-2, 3))], "price", step=1)
    assert abs(found.value - 1 / 4.2) <= found.error


def test_warning_of_everything_is_a_finding():
    def anxious(rng, case):
        warnings.warn("it may be wrong", jg.AccuracyWarning, stacklevel=1)
        yield from identities.scaling(rng, case)

    tally = sweep(Subject("wrong", formula(wrong), [draws.strike], [anxious]), [0])
    assert (len(tally.warned), tally.silent) == (10, [])
    assert tally.excused > 0
    assert tally.findings == ["wrong warned of 10 cases in 10"]


def test_the_command_exits_with_1_on_a_finding(monkeypatch, capsys):
    rows = [
        BY_NAME["stock"],
        Subject("wrong", formula(wrong), [draws.strike], [identities.scaling]),
    ]
    monkeypatch.setattr("validation.sweep.__main__.SUBJECTS", rows)
    assert main(["--seed", "0", "1", "stock"]) == 0
    assert "0 findings in 20 cases" in capsys.readouterr().out
    assert main(["wrong"]) == 1
    assert "wrong, seed 0, case 0:\n  scaling, on dict(spot=" in capsys.readouterr().out
