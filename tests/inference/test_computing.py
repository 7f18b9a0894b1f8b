import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from jax.sharding import Mesh
from jax.tree_util import Partial

import jaxstock as js
from jaxstock.inference import spill
from jaxstock.inference.bootstrap import refit
from jaxstock.inference.bootstrap.guide import guide_for
from jaxstock.inference.bootstrap.resampling import resampler
from jaxstock.inference.bootstrap.search import begin
from jaxstock.inference.computing import Computing
from tests.cluster import local_cluster


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(refit, "_BLOCK", 256)


def same(bootstrap, reference):
    np.testing.assert_allclose(
        bootstrap.refits.parameters, reference.refits.parameters, atol=1e-8, rtol=0
    )
    assert bootstrap.n_failed == reference.n_failed


def test_an_interrupted_run_resumes(
    blackfin_fit, blackfin_bootstrap, tmp_path, small_blocks, monkeypatch
):
    run, blocks = refit._refit_block, []

    def counted(shared, block):
        blocks.append(block.start)
        if len(blocks) == 3:
            raise KeyboardInterrupt
        return run(shared, block)

    monkeypatch.setattr(refit, "_refit_block", counted)
    with pytest.raises(KeyboardInterrupt):
        js.bootstrap(blackfin_fit, 1000, checkpoint=tmp_path)
    damaged = next(tmp_path.glob("*-0-256.npz"))
    damaged.write_bytes(damaged.read_bytes()[:999])
    same(js.bootstrap(blackfin_fit, 1000, checkpoint=tmp_path), blackfin_bootstrap)
    assert blocks[3:] == [0, 512, 768]
    js.bootstrap(blackfin_fit, 256, seed=2, checkpoint=tmp_path)
    assert blocks[6:] == [0]  # another seed's replicates are not taken for these


@pytest.mark.slow
def test_several_devices(blackfin_bootstrap, tmp_path):
    script = (
        "import sys, jax, numpy, jaxstock as js; case = js.example('blackfin');"
        "assert jax.device_count() == 3;"
        "numpy.save(sys.argv[1], js.bootstrap(js.fit(case.model, case.data)).refits.parameters)"
    )
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    subprocess.run([sys.executable, "-c", script, tmp_path / "x.npy"], env=environment, check=True)
    np.testing.assert_allclose(
        np.load(tmp_path / "x.npy"), blackfin_bootstrap.refits.parameters, atol=1e-8, rtol=0
    )


def test_a_cluster_gives_the_same_replicates(blackfin_fit, blackfin_bootstrap, small_blocks):
    with local_cluster(n_workers=2, processes=False, protocol="tcp") as cluster:
        same(
            js.bootstrap(blackfin_fit, 1000, scheduler=cluster.scheduler_address),
            blackfin_bootstrap,
        )


@pytest.mark.slow
def test_a_cluster_outlives_a_killed_worker(
    blackfin, blackfin_fit, blackfin_bootstrap, small_blocks
):
    with local_cluster(n_workers=2) as cluster, cluster.get_client() as client:
        victim, killed = next(iter(client.run(os.getpid).values())), threading.Event()

        def kill_once(_):
            if not killed.is_set():
                killed.set()
                os.kill(victim, 9)

        same(
            js.bootstrap(blackfin_fit, 1000, scheduler=client, progress=kill_once),
            blackfin_bootstrap,
        )
        assert killed.is_set()
        plain = blackfin.replace(
            risk=None,
            forecast=None,
            uncertainty=blackfin.uncertainty.replace(
                methods=["bootstrap"], errors="independent", inflate=True
            ),
        )
        broken = plain.replace(model=plain.model.replace(oldest_f_ages=[44]))
        found = dict(js.assess_many({"good": plain, "bad": broken}, scheduler=client))
    same(found["good"].methods["bootstrap"], blackfin_bootstrap)
    assert "not age 44" in str(found["bad"])


def test_an_accelerator_takes_as_many_refits_as_its_memory_allows():
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 200_000_000})
    sizes = [Computing(device=card).rows_in_memory(n_bytes) for n_bytes in (100, 100_000, 10**9)]
    assert sizes == [8192, 1000, 64]
    assert Computing(device=card, chunk_size=500).rows_in_memory(100) == 500
    assert Computing(device="cpu").rows_in_memory(100) == 64
    assert Computing(device="gpu", scheduler="elsewhere").rows_in_memory(100) == 64


def test_an_unknown_device_is_named(blackfin_fit):
    with pytest.raises(js.InputError, match="no device 'cpu:7'; this machine has cpu:0"):
        js.bootstrap(blackfin_fit, 10, device="cpu:7")


@pytest.mark.parametrize(
    "name",
    [
        "blackfin",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("red-grouper", "simulated-bluefin")),
    ],
)
def test_the_kernel_lowers_for_cuda_with_no_host_callback(name):
    case = js.example(name)
    fit = js.fit(case.model, case.data)
    (stage,), size = fit.problem.trimmed().stages(), len(fit.problem.parameters)
    shared = stage, resampler(fit, 1, "pooled", False)
    shared += (guide_for(fit, stage),)
    chunk = begin(np.arange(8), np.tile(fit.vector[:size], (8, 1)), refit._n_profiled(stage))
    traced = jax.jit(refit.advance, static_argnames="mesh").trace(
        shared, 5, chunk, Mesh(np.array(jax.devices()), ("replicate",))
    )
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "callback" not in text
    assert "lapack" not in text


def test_summaries_from_disk_are_those_from_memory(blackfin_bootstrap, monkeypatch):
    function, reference = (
        Partial(lambda _, state: state.f / state.f.mean() - 1),
        np.linspace(-1, 1, 32),
    )
    whole = blackfin_bootstrap.evaluate(function)
    monkeypatch.setattr(spill, "MAX_IN_MEMORY", 6000)
    parts = blackfin_bootstrap.evaluate(function)
    assert isinstance(parts, spill.Blockwise)
    pd.testing.assert_frame_equal(parts.table(0.8), whole.table(0.8))
    for figures in (
        lambda x: x.probability_below(reference),
        lambda x: x.probability_error(reference),
        lambda x: x.pairs_below(0.0),
        lambda x: x.value_at_risk(0.1),
    ):
        np.testing.assert_allclose(figures(parts), figures(whole))
    np.testing.assert_array_equal(parts.first_replicates(7), whole.replicates[:7])


def test_late_rounds_take_smaller_chunks(blackfin_fit, blackfin_bootstrap, monkeypatch):
    sizes, in_chunks = [], refit.in_chunks

    def recorded(function, rows, size, **options):
        sizes.append((len(rows.finished), size))
        return in_chunks(function, rows, size, **options)

    monkeypatch.setattr(refit, "in_chunks", recorded)
    same(js.bootstrap(blackfin_fit, 1000, chunk_size=512), blackfin_bootstrap)
    assert {size for count, size in sizes if count > 64} == {512}
    assert {size for count, size in sizes if count <= 64} == {64}
