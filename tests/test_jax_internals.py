import re
import subprocess
import sys
from pathlib import Path

import jaxgreeks as jg


def test_one_module_alone_leans_on_what_jax_does_not_promise():
    unpromised = r"jax\.(extend|_src|core|experimental|custom_derivatives)|xla_\w+"
    sources = Path(jg.__file__).parent.rglob("*.py")
    leaning = [path for path in sources if re.search(unpromised, path.read_text("utf-8"))]
    assert {path.parent.name for path in leaning} == {"jax_internals"}


def test_importing_needs_none_of_it():
    script = """
import sys, jax
for name in ("extend", "extend.core", "experimental.serialize_executable", "custom_derivatives"):
    sys.modules[f"jax.{name}"] = None
del jax.core
import jaxgreeks
"""
    subprocess.run([sys.executable, "-c", script], check=True)
