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


@pytest.fixture(scope="session")
def loops_keep_rules():
    """Whether this JAX keeps a custom derivative through a reverse pass of a loop. 0.12 does."""

    @jax.custom_jvp
    def square(x):
        return jax.lax.stop_gradient(x) ** 2

    square.defjvp(lambda x, dx: (square(*x), 2 * x[0] * dx[0]))

    def cube(x):
        return jax.lax.map(lambda weight: x * square(weight * x), jax.numpy.ones(1)).sum()

    return bool(jax.hessian(cube)(1.0) == 6)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a file in one process, and test_NAME.py with NAME's suite, to share compiled kernels."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem.removeprefix("test_")))
