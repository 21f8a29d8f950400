"""What is swept: a row for each product or payoff on each shape of market."""

import inspect
from collections.abc import Sequence
from typing import NamedTuple

from numpy.random import Generator

import jaxgreeks as jg
from validation.oracles import cash_flows
from validation.sweep import draws as d
from validation.sweep import grammar
from validation.sweep import identities as i
from validation.sweep import judges as j
from validation.sweep.case import Case, Pricer, formula, simulation, solver


class Subject(NamedTuple):
    name: str
    pricer: Pricer
    draws: Sequence[d.Draw]
    judges: Sequence[j.Judge]
    cases: int = 10  # a seed
    # A warning excuses a wrong number, so only this share of the cases may come with one.
    most_warned: float = 1 / 3

    def draw(self, rng: Generator) -> Case:
        """Each draw in turn. An input that the function does not take is left out."""
        takes = inspect.signature(self.pricer.fn).parameters
        case = Case(self.pricer, {}, asset=int(rng.integers(2)))
        for draw in (d.numbers, *self.draws):
            case = case.but(**{name: x for name, x in draw(rng, case).items() if name in takes})
        return case


BUMPS = [j.greeks_by_bumps, j.buckets_by_bumps]
ANY = [*BUMPS, i.scaling]
OPTION = [*ANY, j.not_negative]
CALLERS = [i.wrapped, i.called_directly, i.in_a_book]
EXERCISE = [j.exercise_bounds, *ANY]

ESCROWED, PROPORTIONAL, DROPS = map(d.dividends, ("escrowed", "proportional", "spot"))
BY_STRIKE, BY_MONEYNESS = d.smile("strikes"), d.smile("moneyness")
CURVED = [d.curves, PROPORTIONAL, d.term_structure]
LISTED = [d.curves, ESCROWED, BY_STRIKE]
BOUNDARY = [d.one_boundary, d.exercise_boundary]
BASKET = [d.dates, PROPORTIONAL, d.two_assets, d.basket]

NOTE = simulation(grammar.note)
AUTOCALL = simulation(grammar.autocall, assets=2)
ASIAN = simulation(grammar.asian, paths=2**12)
GAP = jg.european(grammar.gap)
EXERCISED = jg.early_exercise(grammar.call_or_put)
# Its boundary is solved for, so it promises what the solver does, but has no mesh to ripple.
AMERICAN = solver(jg.american)._replace(step=1e-3)

# fmt: off
SUBJECTS = [
    # Formulas
    Subject("vanilla", formula(jg.vanilla), [d.strike], [*OPTION, *CALLERS, i.put_call_parity]),
    Subject("vanilla/smile", formula(jg.vanilla), [*LISTED, d.strike], [*OPTION, *CALLERS]),
    Subject("cash_or_nothing", formula(jg.cash_or_nothing), [d.strike], OPTION),
    Subject("asset_or_nothing/smile", formula(jg.asset_or_nothing),
            [PROPORTIONAL, BY_MONEYNESS, d.strike], ANY),
    Subject("black76", formula(jg.black76), [d.strike], OPTION),
    Subject("bachelier", formula(jg.bachelier), [d.unit_forward, d.strike], BUMPS),
    Subject("barrier", formula(jg.barrier), [d.barrier],
            [*OPTION, j.twice_by("barrier"), i.in_and_out, i.on_the_solver]),
    Subject("double_barrier", formula(jg.double_barrier), [d.barrier],
            [*OPTION, i.in_and_out, i.on_the_solver]),
    Subject("one_touch", formula(jg.one_touch), [d.barrier], [*OPTION, i.on_the_solver]),
    Subject("no_touch", formula(jg.no_touch), [d.barrier], [*OPTION, i.touch_or_not]),
    Subject("floating_lookback", formula(jg.floating_lookback), [d.extreme], OPTION),
    Subject("geometric_asian", formula(jg.geometric_asian), [d.strike], OPTION),
    Subject("merton", formula(jg.merton), [d.strike, d.jumps], [*OPTION, i.put_call_parity]),
    Subject("heston", formula(jg.heston), [d.strike, d.stochastic_vol],
            [*OPTION, i.put_call_parity]),
    Subject("bjerksund_stensland", formula(jg.bjerksund_stensland), BOUNDARY, OPTION),
    Subject("american/boundary", AMERICAN, BOUNDARY, [*EXERCISE, i.on_the_solver], cases=20),
    Subject("stock", formula(jg.stock), [], ANY),
    Subject("future", formula(jg.future), [d.curves, DROPS, d.strike], ANY),
    Subject("forward", formula(jg.forward), [d.strike], ANY),
    # Quadrature
    Subject("european", formula(GAP), [d.gap], [*ANY, j.twice_by("level"), i.gap_by_formula]),
    # The solver
    Subject("american/dividends", solver(jg.american),
            [DROPS, d.worth_exercising, d.exercise_boundary],
            [*EXERCISE, j.pricing_equation, i.called_directly]),
    Subject("american/smile", solver(jg.american),
            [ESCROWED, d.worth_exercising, d.curves, BY_STRIKE, d.exercise_boundary], EXERCISE,
            cases=2),
    Subject("barrier/dates", solver(jg.barrier), [d.dates, *CURVED, d.barrier],
            [*OPTION, i.knock_out_by(NOTE)], cases=3),
    Subject("barrier/dividends", solver(jg.barrier), [DROPS, d.barrier],
            [*OPTION, j.pricing_equation], cases=3),
    Subject("early_exercise/dates", solver(EXERCISED), [d.dates, DROPS, d.strike],
            [j.greeks_by_bumps, j.exercise_bounds, j.pricing_equation], cases=3),
    Subject("european/smile", solver(GAP), [*LISTED, d.gap], [i.gap_by_formula], cases=4),
    # Four in ten of these levels are on or beside a quote, where speed jumps.
    Subject("european/moneyness", solver(GAP), [BY_MONEYNESS, d.gap], [i.gap_by_formula],
            most_warned=0.8),
    # Simulation
    Subject("monte_carlo/sums", NOTE, [d.dates, *CURVED, d.sums], [j.closed_form(cash_flows.note)]),
    Subject("monte_carlo/note", NOTE, [d.dates, *CURVED, d.sums, d.early_end],
            [*ANY, j.twice_by("strike")], cases=2),
    Subject("monte_carlo/basket", AUTOCALL, BASKET, [j.closed_form(cash_flows.autocall, "worst")],
            cases=6),
    Subject("monte_carlo/worst_of", AUTOCALL, [*BASKET, d.worst_of], ANY, cases=1),
    Subject("monte_carlo/smile", ASIAN, [d.dates, *LISTED, d.average],
            [j.first_order_by_bumps, j.buckets_by_bumps, i.call_by_formula], cases=1),
]
# fmt: on
