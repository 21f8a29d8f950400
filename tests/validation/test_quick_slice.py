"""A small seeded sample of the checks that `make validate` runs, at the same bounds."""

import pytest

from validation.checks import discover

# Their checks compile kernels of their own, or wait on mpmath.
SLOW = {"bjerksund_stensland", "european", "grid", "market", "monte_carlo"}


def beside_its_product(check):
    """In the process that runs the product's shared suite, whose kernels it reuses."""
    marks = [pytest.mark.xdist_group(check.product)]
    marks += [pytest.mark.slow] * (check.product in SLOW)
    return pytest.param(check, id=check.name, marks=marks)


@pytest.mark.parametrize("check", [beside_its_product(c) for c in discover() if c.quick_cases])
def test_within_bound(check):
    failures = check.run(quick=True).failures
    assert not failures, "\n".join(failures)
