"""Batched linear algebra must never reach LAPACK, whose batches wait on XLA's own threads."""

import os
import re
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxstock as js
from jaxstock._base.lapack import call_unbatched, call_unbatched_under_vmap

# With JAX's own batching, these solves side by side leave no thread to do the work.
SOLVES = """
import os, sys
from concurrent.futures import ThreadPoolExecutor
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
import jaxstock, jax.numpy as jnp, numpy as np
from jaxstock._base.compiling import optimized
from jaxstock._base.threads import one_blas_thread

@optimized
def solve(systems):
    return sum(jnp.linalg.solve(systems + k * jnp.eye(60), systems) for k in range(1, 9))

systems = np.random.default_rng(0).uniform(size=(64, 60, 60)) / 100
expected = sum(np.linalg.solve(systems + k * np.eye(60), systems) for k in range(1, 9))
with one_blas_thread(), ThreadPoolExecutor(4) as pool:
    for _ in range(3):
        for found in pool.map(lambda x: np.asarray(solve(x)), [systems] * 4):
            np.testing.assert_allclose(found, expected, atol=1e-12)
"""
MATRICES = np.random.default_rng(0).normal(size=(3, 2, 5, 5))
MATRICES = MATRICES @ MATRICES.swapaxes(-1, -2) + np.eye(5)


def lapack_ranks(function, *args):
    """The highest number of axes among the operands of each call of LAPACK."""
    text = jax.jit(function).trace(*args).lower(lowering_platforms=("cpu",)).as_text()
    operands = re.findall(r"custom_call @lapack\w+\(.*? : \((.*?)\) ->", text)
    return {max(shape.count("x") for shape in x.split(", ")) for x in operands}


@pytest.mark.parametrize("cores", [1, 2])
def test_concurrent_batches_of_solves_end(cores):
    subprocess.run([sys.executable, "-c", SOLVES, str(cores)], check=True, timeout=300)


@pytest.mark.parametrize(
    "operation",
    [
        jnp.linalg.cholesky,
        jnp.linalg.inv,
        lambda x: jnp.linalg.eigh(x)[0],
        lambda x: jnp.linalg.qr(x)[1],
        lambda x: jnp.linalg.svd(x, compute_uv=False),
        jax.grad(lambda x: jnp.linalg.slogdet(x)[1].sum()),
        lambda x: lax.fori_loop(0, 3, lambda _, y: jnp.linalg.solve(y, x + y), x),
        lambda x: lax.cond(x.sum() > 0, jnp.linalg.inv, jnp.sin, x),
    ],
)
def test_every_factorisation_takes_one_matrix_and_gives_the_same_result(operation):
    def unbatched(x):
        return call_unbatched(partial(operation, x))

    assert lapack_ranks(operation, MATRICES) == {4}
    assert lapack_ranks(unbatched, MATRICES) == {2}
    np.testing.assert_allclose(jax.jit(unbatched)(MATRICES), operation(MATRICES), atol=1e-12)


def test_a_callers_own_vmaps_bring_back_no_batch():
    inverses = jax.vmap(jax.vmap(partial(call_unbatched_under_vmap, jnp.linalg.inv)))
    assert lapack_ranks(inverses, MATRICES) == {2}
    np.testing.assert_allclose(jax.jit(inverses)(MATRICES), np.linalg.inv(MATRICES))


def test_solve_has_no_batch_inside_a_users_vmap(blackfin_fit):
    starts = np.tile(blackfin_fit.searched, (3, 1))
    assert lapack_ranks(jax.vmap(partial(js.solve, blackfin_fit.problem)), starts) == {2}


@pytest.mark.slow
def test_a_bootstrap_of_a_yearly_catchability_ends(tmp_path):
    walk = "catchability=[{estimate=true,yearly=true,step_sd=0.05}]"
    command = [sys.executable, "-m", "jaxstock", "run", "blackfin", "--out", tmp_path]
    command += ["--set", "model.variance=equal", "--set", f"index.Seine.{walk}", "--no-report"]
    command += ["--uncertainty", "bootstrap", "--replicates", "200"]
    subprocess.run(command, check=True, timeout=900, env=os.environ | {"PJRT_NPROC": "2"})
    assert js.reopen(tmp_path).fit.n_parameters > 90
