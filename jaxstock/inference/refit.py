"""Refit many replicates: in blocks that bound memory, here or on a cluster, and resumably."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from jaxstock.inference.batching import in_chunks
from jaxstock.inference.checkpoint import Checkpoint
from jaxstock.inference.computing import Computing, spread
from jaxstock.inference.fit import Fit, bounds
from jaxstock.inference.guide import Guide, guide_for
from jaxstock.inference.kernel import advance
from jaxstock.inference.resampling import Resampler
from jaxstock.inference.residuals import reported_objective
from jaxstock.inference.search import Search, begin
from jaxstock.models.protocol import Problem

# Slow replicates are gathered into new chunks after each round, so they hold up few others.
_STEPS_BY_ROUND = (7, 3, 6, 16, 48, 220)
_GUIDED_STEPS_BY_ROUND = (2, 1, 2, 25)
_BLOCK = 4096  # replicates in progress at once, unless a chunk is larger
Report = Callable[[int], object]


class Refits(NamedTuple):
    parameters: NDArray
    objective: NDArray
    converged: NDArray


class _Job(NamedTuple):
    stages: Sequence[Problem]
    resampler: Resampler
    start: NDArray
    bounds: tuple[NDArray, NDArray]
    guide: Guide | None


def refit(
    fit: Fit,
    resampler: Resampler,
    n_replicates: int,
    computing: Computing | None = None,
    report: Report = lambda _: None,
) -> Refits:
    """Fit replicates 0 to ``n_replicates - 1``, calling ``report`` with each number finished."""
    stages = fit.setup.problem.stages()[: fit.setup.refit_stages]
    start = fit.vector[: len(fit.setup.parameters)]
    lower, upper = (np.where(fit.curvature.uninformed, start, end) for end in bounds(fit.setup))
    guide = guide_for(fit, stages[0]) if len(stages) == 1 else None
    job, computing = _Job(stages, resampler, start, (lower, upper), guide), computing or Computing()
    local = computing.scheduler is None
    size = max(_BLOCK, 4 * computing.rows_per_call(computing.devices())) if local else _BLOCK
    blocks = [
        range(first, min(first + size, n_replicates)) for first in range(0, n_replicates, size)
    ]
    checkpoint = None if computing.checkpoint is None else Checkpoint(computing.checkpoint, job)
    width = len(start) + _n_profiled(stages[0]) + stages[0].n_shocks
    refits = Refits(
        np.empty((n_replicates, width)), np.empty(n_replicates), np.empty(n_replicates, bool)
    )

    def keep(block: range, found: Sequence[NDArray]) -> None:
        for values, new in zip(refits, found, strict=True):
            values[block.start : block.stop] = new

    pending = []
    for block in blocks:
        if saved := checkpoint and checkpoint.load(block):
            keep(block, saved)
            report(len(block))
        else:
            pending.append(block)
    on_one_machine = Computing(device=computing.device, chunk_size=computing.chunk_size)
    shared = job, on_one_machine, report if local else None
    for block, found in spread(_refit_block, shared, pending, computing.scheduler):
        keep(block, found)
        if checkpoint:
            checkpoint.save(block, found)
        report(0 if local else len(block))
    return refits


def _refit_block(shared: tuple[_Job, Computing, Report | None], block: range) -> Refits:
    job, computing, report = shared
    devices, replicates = computing.devices(), np.array(block)
    mesh, best = Mesh(np.array(devices), ("replicate",)), np.tile(job.start, (len(block), 1))
    for stage in job.stages:
        searches = begin(replicates, best, _n_profiled(stage))
        given = stage, job.resampler, *job.bounds
        told = report if report and stage is job.stages[-1] else lambda _: None
        how = mesh, computing.rows_per_call(devices), told
        if job.guide is not None:
            _finish(searches, (*given, job.guide), *how)
            lost = ~searches.converged  # these begin again, without the guide
            _update(searches, lost, begin(replicates[lost], best[lost], _n_profiled(stage)))
        _finish(searches, (*given, None), *how)
        best = searches.best
    parameters = np.hstack([best, searches.profiled, job.resampler.all_shocks(replicates)])
    return Refits(parameters, reported_objective(stage, searches.objective), searches.converged)


def _n_profiled(problem: Problem) -> int:
    variances = problem.errors.variances
    return len(problem.scaled) + (len(variances.lower) if variances else 0)


def _finish(
    searches: Search, given: tuple[Any, ...], mesh: Mesh, chunk_size: int, report: Report
) -> None:
    """Advance the searches in place until each has finished or used all its steps."""
    guided = given[-1] is not None
    given = jax.device_put(given, NamedSharding(mesh, PartitionSpec()))
    for later, steps in enumerate(_GUIDED_STEPS_BY_ROUND if guided else _STEPS_BY_ROUND):
        rows = np.flatnonzero(~searches.finished)
        pending = Search(*(values[rows] for values in searches))
        step = partial(advance, given, steps, mesh=mesh)
        chunks = in_chunks(step, pending, chunk_size, warm=later > 0)
        for number, chunk in enumerate(chunks):
            _update(searches, rows[number * chunk_size : (number + 1) * chunk_size], chunk)
            report(int(np.sum(chunk.converged if guided else chunk.finished)))
    report(0 if guided else int(np.sum(~searches.finished)))


def _update(searches: Search, rows: NDArray, new: Search) -> None:
    for values, update in zip(searches, new, strict=True):
        values[rows] = update
