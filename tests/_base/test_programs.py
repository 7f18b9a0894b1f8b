import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Barrier

import jax
import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock._base import compiling, programs
from jaxstock._base.compiling import compiled


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSTOCK_CACHE", str(tmp_path))
    return tmp_path


def rate(f, m=0.0):
    programs._by_shortcut.cache_clear()  # as in a new process
    return compiled(js.dynamics.exploitation_rate)(np.array(f), m)


def kept(folder):
    return {path: path.stat().st_ino for path in folder.glob("program-*")}


def test_a_kept_program_takes_new_values_and_is_not_traced_again(folder, compilations):
    np.testing.assert_allclose(rate([0.5]), -np.expm1(-0.5))
    programs._link_lapack()
    compilations.clear()
    np.testing.assert_allclose(rate([0.7]), -np.expm1(-0.7))
    assert not compilations
    np.testing.assert_allclose(rate([1.0, 2.0]), -np.expm1([-1, -2]))
    assert len(kept(folder)) == 2


@pytest.mark.parametrize("kind", ["program", "shortcut"])
def test_a_damaged_file_is_written_again(folder, kind):
    rate([0.5])
    (path,) = folder.glob(f"{kind}-*")
    path.write_bytes(damaged := path.read_bytes()[:-40] + bytes(40))
    for f in (0.9, 1.1):
        np.testing.assert_allclose(rate([f]), -np.expm1(-f))
    assert path.read_bytes() != damaged


def test_one_kept_program_cannot_pass_for_another(folder):
    expected = rate(0.5, 0.1)
    (first,) = kept(folder)
    rate(np.ones(2), 0.1)
    (second,) = kept(folder).keys() - {first}
    second.replace(first)
    assert rate(0.5, 0.1) == expected


def test_a_users_function_is_kept_by_what_it_computes(folder):
    assert compiled(lambda x, y: 2 * x)(3.0, 5.0) == 6
    before = kept(folder)
    assert compiled(lambda a, b: {"twice": 2 * a})(4.0, 5.0) == {"twice": 8}
    assert kept(folder) == before
    assert compiled(lambda x, y: 2 * y)(3.0, 5.0) == 10
    assert len(kept(folder)) == len(list(folder.iterdir())) == 2


def test_every_element_of_a_large_constant_tells_programs_apart(folder):
    weights = np.linspace(0, 1, 20_000)
    changed = np.where(np.arange(20_000) == 9_999, np.nextafter(weights, 2), weights)
    for constant in (weights, changed, weights):
        np.testing.assert_array_equal(compiled(lambda x, c=constant: x * c)(1.0), constant)
    assert len(kept(folder)) == 2


def test_a_factorisation_of_a_large_constant_is_kept(folder):
    matrix = np.eye(30) + 0.1
    for _ in range(2):
        solution = compiled(lambda x: jax.numpy.linalg.solve(matrix, x))(np.ones(30))
        np.testing.assert_allclose(solution, 0.25)
    assert len(kept(folder)) == 1


def test_a_users_function_is_traced_once_until_jaxs_caches_are_cleared(folder):
    factor = [2.0]
    scaled = compiled(lambda x: factor[0] * x)
    assert scaled(3.0) == 6
    factor[0] = 10.0
    assert scaled(3.0) == 6
    jax.clear_caches()
    assert scaled(3.0) == 30


def test_threads_that_need_one_program_compile_it_once(folder, compilations):
    together, triple = Barrier(4), compiled(lambda x: 3 * x)

    def call(x):
        together.wait()
        return triple(x)

    triple(np.ones(2))  # so that the compiler's options have been tried
    compilations.clear()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(call, [1.0, 2.0, 3.0, 4.0])) == [3, 6, 9, 12]
    assert len(compilations) == 1


def test_a_program_that_calls_back_to_python_is_not_kept(folder):
    def through(function):
        return compiled(lambda x: jax.pure_callback(function, x, x))(np.array(4.0))

    assert [through(np.sqrt), through(np.square)] == [2, 16]
    assert not kept(folder)


def test_a_shortcut_follows_static_values_and_what_functions_hold(blackfin_fit):
    holding, held = js.plots.style.styled, (js.dynamics.advance, js.dynamics.exploitation_rate)

    def name(static):
        return programs._description(jax.tree.structure({"a": static}))

    problem = blackfin_fit.problem
    other = replace(problem, mean_recruits=not problem.mean_recruits)
    kinds = [problem, other, *(jax.tree_util.Partial(holding(x)) for x in held)]
    assert len({None, *map(name, kinds)}) == 5
    assert name(jax.tree_util.Partial(holding(held[0]))) == name(kinds[2])
    assert name(jax.tree_util.Partial(holding(lambda: 1))) is None


def test_a_kept_program_follows_jaxs_settings(folder, monkeypatch):
    rate(np.ones((2, 2)), np.ones(2))
    with jax.numpy_rank_promotion("raise"), pytest.raises(ValueError, match="rank_promotion"):
        rate(np.ones((2, 2)), np.ones(2))
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    rate(np.ones((2, 2)), np.ones(2))
    assert len(kept(folder)) == 2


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
    before = kept(tmp_path / "cache")
    pd.testing.assert_frame_equal(run("second", "--seed=2"), run("plain", "--seed=2", "--no-cache"))
    assert before
    assert kept(tmp_path / "cache") == before


LIBRARY = """
import jax, numpy as np
before = dict(jax.config.values) | {"jax_enable_x64": True}
import jaxstock as js
from jaxstock._base.compiling import compiled
from jaxstock.inference.objective import newton_step
compiles = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiles.append("backend_compile" in event)
)
step = compiled(newton_step)(4 * np.eye(2), np.ones(2), np.ones(2, bool))
assert before.items() <= jax.config.values.items()
print(round(float(np.asarray(step)[0]), 6), any(compiles))
"""


def test_the_library_keeps_programs_and_leaves_jaxs_settings_alone(tmp_path):
    def run(where):
        environment = {key: x for key, x in os.environ.items() if "CACHE" not in key}
        environment["JAXSTOCK_CACHE"] = str(where)
        return subprocess.check_output([sys.executable, "-c", LIBRARY], env=environment).split()

    assert [run(tmp_path), run(tmp_path)] == [[b"-0.25", b"True"], [b"-0.25", b"False"]]
    assert len(kept(tmp_path)) == 1


def test_the_switch_turns_the_librarys_cache_off(monkeypatch):
    monkeypatch.setenv("JAXSTOCK_CACHE", "off")
    assert compiling.program_folder() is None


def test_a_job_reads_ahead_the_programs_that_it_last_needed(tmp_path, monkeypatch):
    folder = tmp_path / "cache"
    monkeypatch.setenv("JAXSTOCK_CACHE", str(folder))
    doubled = compiled(lambda x: 2 * x)
    with programs.reading_ahead("job"):
        assert doubled(1.0) == 2
    (kept,) = folder.glob("program-*")
    with programs.reading_ahead("another job"):
        assert not programs._read_ahead
    with programs.reading_ahead("job"):
        assert programs._read_ahead[kept].result()
        assert compiled(lambda x: 2 * x)(2.0) == 4
        assert not programs._read_ahead
