import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxstock as js


def test_every_export_exists_and_is_known_to_type_checkers():
    source = ast.parse(Path(js.__file__).read_text())
    typed = {
        node.asname for node in ast.walk(source) if isinstance(node, ast.alias) and node.asname
    }
    assert typed == set(js.__all__)
    assert all(getattr(js, name).__doc__ for name in js.__all__)


@pytest.mark.parametrize("imports", ["jax, jaxstock", "jaxstock, jax"])
def test_importing_switches_to_64_bits_without_a_warning(imports):
    script = f"import {imports}; jaxstock.fit; assert jax.numpy.ones(1).dtype == 'float64'"
    environment = {key: value for key, value in os.environ.items() if key != "JAX_ENABLE_X64"}
    done = subprocess.run(
        [sys.executable, "-W", "default", "-c", script], capture_output=True, env=environment
    )
    assert done.returncode == 0
    assert b"jaxopt" not in done.stderr.lower()
