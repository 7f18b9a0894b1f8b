"""Refit many replicates: in blocks that bound memory, here or on a cluster, and resumably."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled, optimized
from jaxstock.inference.batching import in_chunks
from jaxstock.inference.blocks import Report, finished_blocks
from jaxstock.inference.bootstrap.guide import Guide, guide_for, guided_step, metric_for, predict
from jaxstock.inference.bootstrap.resampling import Resampler
from jaxstock.inference.bootstrap.search import Search, begin, marquardt_step
from jaxstock.inference.computing import Computing
from jaxstock.inference.estimators.quasi_newton import Metric, Optimum, descend
from jaxstock.inference.fit import Fit
from jaxstock.inference.input_errors import input_axes
from jaxstock.models.padding import longer
from jaxstock.models.problem import Problem

# Slow replicates are gathered into new chunks after each round, so they hold up few others.
_STEPS_BY_ROUND = (7, 3, 6, 16, 48, 220)
_GUIDED_STEPS_BY_ROUND = (2, 1, 2, 25)
_DESCENT_STEPS_BY_ROUND = (18, 32, 32, 64, 128)
_BLOCK = 4096  # replicates in progress at once, unless a chunk is larger
_BLOCK_NUMBERS = 2**24
_SMALLEST_CHUNK = 64
_FEW = 2000  # replicates, below which compiling their search far outlasts the refits
_SUSPECT_RISE = 16.0  # in the deviance, over the residual variance: it may be another minimum
_APPROACH_STEPS = 6


class Refits(NamedTuple):
    """Each replicate's whole vector and objective, and whether its search converged."""

    parameters: NDArray
    objective: NDArray
    converged: NDArray
    with_exact_inputs: NDArray = np.zeros((0, 0))
    """If any inputs are uncertain: each replicate's parameters without their errors, less the
    shocks."""

    def of_the_estimator(self, problem: Problem) -> NDArray:
        """Return whole vectors with exact inputs and no future noise. Only these show its bias."""
        vectors = self.parameters.copy()
        if self.with_exact_inputs.size:
            width = self.with_exact_inputs.shape[1]
            vectors[:, :width] = self.with_exact_inputs
            vectors[:, width:] *= ~problem.shocks.are_uncertain
        vectors[:, vectors.shape[1] - problem.shocks.n_future :] = 0
        return vectors


class _Inputs(NamedTuple):
    slopes: NDArray
    """Of the searched parameters, by shock of the uncertain inputs."""
    suspect_rise: float


class _Job(NamedTuple):
    stages: Sequence[Problem]
    resampler: Resampler
    start: NDArray
    guide: Guide | None
    metric: Metric | None
    inputs: _Inputs | None
    are_few: bool


def refit(
    fit: Fit,
    resampler: Resampler,
    n_replicates: int,
    computing: Computing | None = None,
    report: Report = lambda _: None,
    extra: int = 0,
) -> Refits:
    """Fit replicates 0 to ``n_replicates - 1``, calling ``report`` with each number finished.

    Args:
        extra: Years of padding.
    """
    start, parameters, uninformed = fit.searched, fit.problem.parameters, fit.curvature.uninformed
    lower, upper = np.where(uninformed, start, [parameters.lower, parameters.upper])
    trimmed = fit.problem.trimmed()
    held = trimmed.parameters.replace(lower=lower, upper=upper)
    stages = trimmed.replace(parameters=held).refit_stages()
    guide = guide_for(fit, stages[0]) if len(stages) == 1 else None
    metric = metric_for(fit, stages[0]) if len(stages) == 1 else None
    extra = longer(stages[0], extra)[1]
    if extra:
        stages = [longer(stage, extra)[0] for stage in stages]
        resampler = resampler.padded(stages[-1].observations)
        cells = (0, 0), (extra * fit.precision.shape[1], 0)
        guide = guide and guide._replace(projection=np.pad(guide.projection, cells))
    inputs = None
    if fit.problem.shocks.are_uncertain.any():
        slopes = np.nan_to_num(input_axes(fit)[:, : len(start)], posinf=0, neginf=0)
        inputs = _Inputs(slopes, _SUSPECT_RISE * fit.curvature.variance)
    job = _Job(stages, resampler, start, guide, metric, inputs, are_few=n_replicates < _FEW)
    computing = computing or Computing()
    local = computing.scheduler is None
    # Each search holds two matrices, so a model with many parameters takes shorter blocks.
    size = min(
        _BLOCK,
        max(_BLOCK_NUMBERS // max(len(start), 1) ** 2 // _SMALLEST_CHUNK, 1) * _SMALLEST_CHUNK,
    )
    if local:
        size = max(size, 4 * computing.rows_per_call(computing.devices(), len(start)))
    width = len(start) + _n_profiled(stages[0])
    widths = width + stages[0].shocks.size, width if inputs else 0
    return in_blocks(_refit_block, job, n_replicates, size, widths, computing, report)


def in_blocks(
    refit_block: Callable[[Any, range], Refits],
    job: Any,
    n_replicates: int,
    size: int,
    widths: tuple[int, int],
    computing: Computing,
    report: Report,
) -> Refits:
    """Refit all the replicates, ``size`` at a time, and gather the results.

    ``widths`` are those of the ``parameters`` and of ``with_exact_inputs``.
    """
    refits = Refits(
        np.empty((n_replicates, widths[0])),
        np.empty(n_replicates),
        np.empty(n_replicates, bool),
        np.empty((n_replicates, widths[1])),
    )
    numbers = range(n_replicates)
    for block, found in finished_blocks(refit_block, job, numbers, size, computing, report):
        for values, new in zip(refits, found, strict=True):
            values[block.start : block.stop] = new
    return refits


def _refit_block(shared: tuple[_Job, Computing, Report | None], block: range) -> Refits:
    job, computing, report = shared
    replicates, starts = np.array(block), np.tile(job.start, (len(block), 1))
    shocks, last = job.resampler.all_shocks(replicates), job.stages[-1]
    if job.inputs is None:
        searches, exact = _search(job, computing, replicates, starts, report), starts[:, :0]
    else:
        first = _search(_at_share(job, 0), computing, replicates, starts)
        moves = shocks[:, last.shocks.are_uncertain] @ job.inputs.slopes
        searches = _with_errors(job, computing, first, moves, job.inputs.suspect_rise, report)
        exact = np.hstack([first.best, first.profiled])
    parameters = np.hstack([searches.best, searches.profiled, shocks])
    objective = np.asarray(last.observations.errors.reported(searches.objective))
    return Refits(parameters, objective, searches.converged, exact)


def _with_errors(
    job: _Job,
    computing: Computing,
    exact: Search,
    moves: NDArray,
    suspect_rise: float,
    report: Report | None,
) -> Search:
    """Find the optima with the inputs' errors, from those without and the predicted moves."""
    searches = _approach(job, computing, exact, moves, 1, report)

    def try_in_steps(doubtful: NDArray, moves: NDArray) -> None:
        if len(rows := np.flatnonzero(doubtful & exact.converged)):
            again = _approach(job, computing, _rows(exact, rows), moves[rows], _APPROACH_STEPS)
            kept = searches.converged[rows] & (searches.objective[rows] <= again.objective)
            better = again.converged & ~kept
            _update(searches, rows[better], _rows(again, better))

    # A long move can end in another valley, such as that of a collapsed stock.
    try_in_steps(~searches.converged | (searches.objective > exact.objective + suspect_rise), moves)
    # The moves are the estimate's, and far from it can lead where no stock gives the catches.
    try_in_steps(~searches.converged, 0 * moves)
    lost = ~exact.converged | job.stages[0].parameters.runaways(exact.best).any(axis=1)
    return searches._replace(converged=searches.converged & ~lost)


def _approach(
    job: _Job,
    computing: Computing,
    found: Search,
    moves: NDArray,
    steps: int,
    report: Report | None = None,
) -> Search:
    """Add the errors in equal steps, each from the last optimum plus its share of the moves."""
    bounds = job.stages[0].parameters
    for step in range(1, steps + 1):
        starts = np.clip(found.best + moves / steps, bounds.lower, bounds.upper)
        found = _search(_at_share(job, step / steps), computing, found.replicate, starts, report)
    return found


def _at_share(job: _Job, share: float) -> _Job:
    return job._replace(stages=[x.replace(error_share=np.float64(share)) for x in job.stages])


def _search(
    job: _Job,
    computing: Computing,
    replicates: NDArray,
    best: NDArray,
    report: Report | None = None,
) -> Search:
    """Run each replicate's search through every stage, with any guide or metric first."""
    devices = computing.devices()
    mesh = Mesh(np.array(devices), ("replicate",))
    advancing, descending = (advance_few, descend_few) if job.are_few else (advance, descend_chunk)
    for stage in job.stages:
        searches = begin(replicates, best, _n_profiled(stage))
        given = stage, job.resampler
        told = report if report and stage is job.stages[-1] else lambda _: None
        how = mesh, computing.rows_per_call(devices, best.shape[1]), told
        if job.guide is not None:
            _finish(searches, (*given, job.guide), advancing, *how)
            lost = ~searches.converged  # these begin again, without the guide
            _update(searches, lost, begin(replicates[lost], best[lost], _n_profiled(stage)))
        if job.metric is not None:
            size = computing.rows_per_descent(devices)
            _descend_all(searches, (*given, job.metric), descending, mesh, size, told)
        _finish(searches, (*given, None), advancing, *how)
        best = searches.best
    return searches


def _n_profiled(problem: Problem) -> int:
    return len(problem.observations.series) + len(problem.observations.errors.sd_names)


def _finish(
    searches: Search,
    given: tuple[Any, ...],
    kernel: Callable[..., Search],
    mesh: Mesh,
    chunk_size: int,
    report: Report,
) -> None:
    """Advance the searches in place until each has finished or used all its steps."""
    guided = given[-1] is not None
    given = jax.device_put(given, NamedSharding(mesh, PartitionSpec()))
    for later, steps in enumerate(_GUIDED_STEPS_BY_ROUND if guided else _STEPS_BY_ROUND):
        rows = np.flatnonzero(~searches.finished)
        pending = _rows(searches, rows)
        step, size = partial(kernel, given, steps, mesh=mesh), chunk_size
        # An accelerator's chunks are vast, and a late round has few replicates.
        while size % (8 * mesh.size) == 0 and size // 8 >= max(
            len(rows), _SMALLEST_CHUNK * mesh.size
        ):
            size //= 8
        chunks = in_chunks(step, pending, size, warm=later > 0 and size == chunk_size)
        for number, chunk in enumerate(chunks):
            _update(searches, rows[number * size : (number + 1) * size], chunk)
            report(int(np.sum(chunk.converged if guided else chunk.finished)))
    report(0 if guided else int(np.sum(~searches.finished)))


def _descend_all(
    searches: Search,
    given: tuple[Any, ...],
    kernel: Callable[..., Optimum],
    mesh: Mesh,
    chunk_size: int,
    report: Report,
) -> None:
    """Finish in place each search that converges by its gradients, and leave the rest unbegun."""
    given = jax.device_put(given, NamedSharding(mesh, PartitionSpec()))
    reached = searches.trial.copy()
    for later, steps in enumerate(_DESCENT_STEPS_BY_ROUND):
        pending = np.flatnonzero(~searches.finished)
        step = partial(kernel, given, steps, mesh=mesh)
        starts = searches.replicate[pending], reached[pending]
        for number, found in enumerate(in_chunks(step, starts, chunk_size, warm=later > 0)):
            rows = pending[number * chunk_size : (number + 1) * chunk_size]
            reached[rows], done = found.best, rows[found.converged]
            for name, values in found._asdict().items():
                getattr(searches, name)[done] = values[found.converged]
            searches.finished[done] = True
            report(len(done))


def _rows(searches: Search, rows: NDArray) -> Search:
    return Search(*(values[rows] for values in searches))


def _update(searches: Search, rows: NDArray, new: Search) -> None:
    for values, update in zip(searches, new, strict=True):
        values[rows] = update


@partial(optimized, static="mesh")
def advance(shared: tuple[Any, ...], steps: Array, chunk: Search, mesh: Mesh) -> Search:
    """Take up to ``steps`` more steps.

    Args:
        shared: The problem, the resampler, and a guide or None.
    """
    return _on_each_device(_advance, mesh, *shared, steps, chunk)


@partial(optimized, static="mesh")
def descend_chunk(
    shared: tuple[Problem, Resampler, Metric], steps: Array, chunk: tuple[Array, Array], mesh: Mesh
) -> Optimum:
    """Search by gradients from each of a chunk's replicates and starts."""
    return _on_each_device(_descend, mesh, *shared, steps, chunk)


def _on_each_device(function: Callable[..., Any], mesh: Mesh, *given: Any) -> Any:
    """Give each device its own rows of the last argument, so that it waits for no other."""
    if mesh.size == 1:
        return function(*given)
    whole, split = PartitionSpec(), PartitionSpec(*mesh.axis_names)
    specs = (*[whole] * (len(given) - 1), split)
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)(
        *given
    )


# For too little work to repay compiling in full.
advance_few = compiled(advance.__wrapped__, effort="some", static="mesh")
descend_few = compiled(descend_chunk.__wrapped__, effort="some", static="mesh")


def _advance(
    problem: Problem,
    resampler: Resampler,
    guide: Guide | None,
    steps: Array,
    chunk: Search,
) -> Search:
    begun = jnp.isfinite(chunk.objective).any()

    def run(search: Search) -> Search:
        own = resampler.problem_of(problem, search.replicate)
        step = partial(marquardt_step, own)
        if guide is not None:
            known = search.trial, search.normal
            trial, normal = lax.cond(
                begun, lambda: known, lambda: predict(guide, own.observations.values)
            )
            search = search._replace(trial=trial, normal=normal)
            step = partial(guided_step, guide, own)
        return lax.while_loop(
            lambda carry: (carry[0] < steps) & ~carry[1].finished,
            lambda carry: (carry[0] + 1, step(carry[1])),
            (0, search),
        )[1]

    return jax.vmap(run)(chunk)


def _descend(
    problem: Problem, resampler: Resampler, metric: Metric, steps: Array, chunk: tuple[Array, Array]
) -> Optimum:
    def run(replicate: Array, start: Array) -> Optimum:
        return descend(metric, resampler.problem_of(problem, replicate), start, steps, "chunk")

    return jax.vmap(run, axis_name="chunk")(*chunk)
