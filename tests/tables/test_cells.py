import numpy as np
import polars as pl
import pytest

from jaxgreeks.tables.cells import distinct, places_among


@pytest.mark.parametrize("count", [0, 3, 255, 256, 5000, 9000])
def test_a_long_column_finds_each_text_but_no_blank_or_stranger(count):
    known = [f"name {i}" * (1 + i % 3) for i in range(count)]
    choices = [*known, None, "", "name", "name 0 "]
    picks = np.random.default_rng(0).integers(len(choices), size=40_000)
    text = pl.Series(choices, dtype=pl.String).gather(picks)
    found = places_among(text, pl.Series(known, dtype=pl.String))
    assert np.array_equal(found, np.minimum(picks, count))


def test_a_spelling_that_first_comes_late():
    spellings, places = distinct(pl.Series(["call", None] * 20_000 + ["put"]))
    assert (spellings, places[-3:].tolist()) == (["call", "put"], [0, 2, 1])
