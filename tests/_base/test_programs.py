import os
import subprocess
import sys
from concurrent.futures import wait
from dataclasses import replace
from threading import current_thread

import jax
import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock._base import compiling, programs, stored
from jaxstock._base.compiling import compiled


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSTOCK_CACHE", str(tmp_path))
    return tmp_path


def test_a_kept_program_takes_new_values_and_survives_damage(folder):
    def rate(f):
        compiling._slot.cache_clear()  # as in a new process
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


def test_programs_that_are_read_ahead_are_used_only_if_they_are_sound(folder, monkeypatch):
    loaders, load = [], stored._load
    monkeypatch.setattr(stored, "_load", lambda x: (loaders.append(current_thread()), load(x))[1])

    def run(f):
        compiling._slot.cache_clear()
        loaders.clear()
        with compiling.as_last_time("a stock"):
            wait(stored._ahead.values())
            rate = compiled(js.dynamics.exploitation_rate)(np.array(f), 0.0)
        np.testing.assert_allclose(rate, -np.expm1(-np.array(f)))
        return [thread is not current_thread() for thread in loaders]

    assert [run([0.5]), run([0.6]), run([0.7, 0.8])] == [[False], [True], [True, False]]
    for pattern in ("program-*", "listing-*"):
        for path in folder.glob(pattern):
            path.write_bytes(b"damaged")
        run([0.9, 1.0])
    assert run([0.1, 0.2]) == [True]


def test_a_users_function_is_never_kept(folder):
    assert compiled(lambda f, x: f(x))(jax.tree_util.Partial(lambda x: 2 * x), 3.0) == 6
    assert not list(folder.iterdir())


def test_a_name_follows_static_values_and_what_functions_hold(blackfin_fit):
    holding, held = js.plots.style.styled, (js.dynamics.advance, js.dynamics.exploitation_rate)

    def name(static):
        return programs.name_of(js.dynamics.advance, jax.tree.structure({"a": static}), ())

    problem = blackfin_fit.problem
    other = replace(problem, mean_recruits=not problem.mean_recruits)
    kinds = [problem, other, *(jax.tree_util.Partial(holding(x)) for x in held)]
    assert len({None, *map(name, kinds)}) == 5
    assert name(jax.tree_util.Partial(holding(held[0]))) == name(kinds[2])
    assert name(jax.tree_util.Partial(holding(lambda: 1))) is None


def test_a_kept_program_follows_jaxs_settings(folder, monkeypatch):
    rate = compiled(js.dynamics.exploitation_rate)
    rate(np.ones((2, 2)), np.ones(2))
    with jax.numpy_rank_promotion("raise"), pytest.raises(ValueError, match="rank_promotion"):
        rate(np.ones((2, 2)), np.ones(2))
    name = programs.name_of(js.dynamics.advance, None, ())
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    assert programs.name_of(js.dynamics.advance, None, ()) != name


def test_one_kept_program_cannot_pass_for_another(folder):
    def rate():
        compiling._slot.cache_clear()
        return compiled(js.dynamics.exploitation_rate)(0.5, 0.1)

    expected = rate()
    (first,) = folder.iterdir()
    compiled(js.dynamics.exploitation_rate)(np.ones(2), 0.1)
    (second,) = set(folder.iterdir()) - {first}
    second.replace(first)
    assert rate() == expected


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
    kept = set((tmp_path / "cache").glob("program-*"))
    pd.testing.assert_frame_equal(run("second", "--seed=2"), run("plain", "--seed=2", "--no-cache"))
    assert kept
    assert set((tmp_path / "cache").glob("program-*")) == kept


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
    assert len(list(tmp_path.iterdir())) == 1


def test_the_switch_turns_the_librarys_cache_off(monkeypatch):
    monkeypatch.setenv("JAXSTOCK_CACHE", "off")
    assert compiling.program_folder() is None
