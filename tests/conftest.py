import os
import tempfile

import jax
import pytest

os.environ["MPLBACKEND"] = "agg"  # no picture may open a window


def pytest_configure(config):
    """Each run starts with an empty cache of its own, which its processes share."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["JAXGREEKS_CACHE_DIR"] = folder.name


@pytest.fixture
def x64():
    """Float64 for a test that calls JAX itself. The verbs are tested with it off."""
    with jax.enable_x64(True):
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a file in one process, and test_NAME.py with NAME's suite, to share compiled kernels."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem.removeprefix("test_")))
