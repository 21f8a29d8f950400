import threading

import pytest

import jaxgreeks as jg
from jaxgreeks import threads
from jaxgreeks.errors import collecting, warn


def test_a_collector_takes_its_own_kind_from_its_own_work_and_nothing_else():
    with pytest.warns(Warning, match="elsewhere|another kind") as given:  # noqa: PT031
        with collecting(jg.AccuracyWarning) as kept:
            threads.share(lambda numbers: [warn(f"block {n}") for n in numbers], 2)
            warn("another kind", jg.InputWarning)
            (other := threading.Thread(target=warn, args=["elsewhere"])).start()
            other.join()
        warn("elsewhere, later")
    assert sorted(kept) == ["block 0", "block 1"]
    assert [str(w.message) for w in given] == ["another kind", "elsewhere", "elsewhere, later"]
