"""A small seeded sample of the checks that `make validate` runs, at the same bounds."""

import pytest

from validation.checks import discover


def beside_its_product(check):
    """In the process that runs the product's shared suite, whose kernels it reuses."""
    return pytest.param(check, id=check.name, marks=pytest.mark.xdist_group(check.product))


@pytest.mark.parametrize("check", [beside_its_product(c) for c in discover() if c.quick_cases])
def test_within_bound(check):
    failures = check.run(quick=True).failures
    assert not failures, "\n".join(failures)
