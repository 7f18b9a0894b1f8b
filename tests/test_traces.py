import os
import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock._base import cache, structures, traces
from jaxstock._base.compiling import compiled


@pytest.fixture
def folder(tmp_path):
    cache._trace_folder = tmp_path
    return tmp_path


def test_a_kept_trace_takes_new_values_and_survives_damage(folder):
    def rate(f):
        return compiled(js.dynamics.exploitation_rate)(np.array(f), 0.0)

    np.testing.assert_allclose(rate([0.5]), -np.expm1(-0.5))
    (path,) = folder.iterdir()
    written = path.stat().st_ino
    np.testing.assert_allclose(rate([0.7]), -np.expm1(-0.7))
    assert path.stat().st_ino == written
    path.write_bytes(path.read_bytes()[:-40] + bytes(40))
    np.testing.assert_allclose(rate([0.9]), -np.expm1(-0.9))
    np.testing.assert_allclose(rate([1.0, 2.0]), -np.expm1([-1, -2]))
    assert len(list(folder.iterdir())) == 2


def test_a_users_function_is_never_kept(folder):
    assert compiled(lambda f, x: f(x))(jax.tree_util.Partial(lambda x: 2 * x), 3.0) == 6
    assert not list(folder.iterdir())


def test_a_name_follows_static_values_and_what_functions_hold(blackfin_fit):
    def holding(value):
        def function():
            return value

        function.__module__ = "jaxstock"
        return function

    def name(static):
        return traces.name_of(js.dynamics.advance, jax.tree.structure({"a": static}), ())

    problem = blackfin_fit.problem
    other = replace(problem, mean_recruits=not problem.mean_recruits)
    kinds = [problem, other, *(jax.tree_util.Partial(holding(x)) for x in (1, 2))]
    assert len({None, *map(name, kinds)}) == 5
    assert name(jax.tree_util.Partial(holding(1))) == name(kinds[2])
    assert name(jax.tree_util.Partial(holding(lambda: 1))) is None


def test_a_kept_trace_follows_jaxs_settings(folder, monkeypatch):
    rate = compiled(js.dynamics.exploitation_rate)
    rate(np.ones((2, 2)), np.ones(2))
    with jax.numpy_rank_promotion("raise"), pytest.raises(ValueError, match="rank_promotion"):
        rate(np.ones((2, 2)), np.ones(2))
    name = traces.name_of(js.dynamics.advance, None, ())
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    assert traces.name_of(js.dynamics.advance, None, ()) != name


def test_one_kept_trace_cannot_pass_for_another(folder):
    def rate():
        return compiled(js.dynamics.exploitation_rate)(0.5, 0.1)

    expected = rate()
    (first,) = folder.iterdir()
    compiled(js.dynamics.exploitation_rate)(np.ones(2), 0.1)
    (second,) = set(folder.iterdir()) - {first}
    second.replace(first)
    assert rate() == expected


def test_a_structure_is_kept_as_data_and_names_only_our_records(blackfin_fit):
    structure = jax.tree.structure({"state": blackfin_fit.state, "rest": [None, (1, 2)]})
    assert structures.loads(structures.dumps(structure)) == structure
    with pytest.raises(TypeError, match="not one of jaxstock's records"):
        structures.loads('["tuple", ["pathlib:Path", ["x"]], []]')


def test_32_bit_floats_are_refused(grouper):
    with jax.enable_x64(False), pytest.raises(js.InputError, match="64-bit floats were switched"):
        js.fit(grouper.model, grouper.data)


@pytest.mark.slow
def test_a_second_run_of_the_command_gives_the_same_results(tmp_path):
    def run(name, *flags):
        command = [sys.executable, "-m", "jaxstock", "run", "blackfin", "--no-report", *flags]
        environment = os.environ | {"JAXSTOCK_CACHE": str(tmp_path / "cache")}
        subprocess.run([*command, "--out", tmp_path / name], env=environment, check=True)
        return pd.read_csv(tmp_path / name / "risk.csv")

    run("first")
    kept = set((tmp_path / "cache").glob("trace-*"))
    pd.testing.assert_frame_equal(run("second", "--seed=2"), run("plain", "--seed=2", "--no-cache"))
    assert kept
    assert set((tmp_path / "cache").glob("trace-*")) == kept


def test_a_kept_trace_runs_on_the_cpu_where_the_default_is_a_gpu(folder, monkeypatch):
    monkeypatch.setattr("jax._src.export._export.default_export_platform", lambda: "cuda")
    f = jax.device_put(np.full(3, 0.5), jax.devices("cpu")[0])
    for _ in ("written", "read"):
        np.testing.assert_allclose(compiled(js.dynamics.exploitation_rate)(f, 0.0), -np.expm1(-0.5))
    assert len(list(folder.iterdir())) == 1
