import datetime as dt

import pytest

from jaxgreeks.tables.tenors import years_in


@pytest.mark.parametrize(
    ("text", "days"),
    [("O/N", 1), ("2W", 14), ("1M", 28), ("3 months", 89), ("1Y1M", 394), ("0.5y", 181)],
)
def test_a_tenor_is_the_date_that_far_ahead(text, days):
    assert years_in(text, dt.datetime(2027, 1, 31)) == days / 365


def test_with_no_date_a_month_is_a_twelfth():
    assert years_in("3M", None) == 0.25


@pytest.mark.parametrize("text", ["", "3", "M", "3Mar27", "2027-03-19", "-1Y"])
def test_other_text_is_no_tenor(text):
    assert years_in(text, None) is None
