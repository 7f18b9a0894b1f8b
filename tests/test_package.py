import ast
import os
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import jaxstock as js


def test_every_export_exists_and_is_known_to_type_checkers():
    source = ast.parse(Path(js.__file__).with_suffix(".pyi").read_text())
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


def imported(tree):
    """The dotted names that a module imports anywhere: in functions and for types too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def import_graph(package):
    files = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in package.rglob("*.py")
    }
    files = {name.removesuffix(".__init__"): path for name, path in files.items()}
    graph = {}
    for module, path in files.items():
        names = imported(ast.parse(path.read_text(encoding="utf-8")))
        graph[module] = {name if name in files else name.rpartition(".")[0] for name in names}
    return graph


def test_no_modules_import_each_other_in_a_circle(tmp_path):
    graph = import_graph(Path(js.__file__).parent)
    assert "jaxstock.advice.risk" in graph["jaxstock.assessment.run"]
    TopologicalSorter(graph).prepare()

    (package := tmp_path / "circle").mkdir()
    (package / "a.py").write_text("def late():\n    from circle import b")
    (package / "b.py").write_text("if TYPE_CHECKING:\n    from circle.a import something")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(package)).prepare()
