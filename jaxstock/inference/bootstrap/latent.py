"""The parametric bootstrap of a model with latent states.

A replicate simulates a whole new history from a draw of the first year's states, observes it, and
is refitted. To hold the fitted history instead would leave out the error that the process adds to
the estimates. It then keeps its refitted parameters, with states drawn given those and the real
data (Harris 1989). So it carries the error of both, and is a stock that could have been seen.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxstock._base.compiling import optimized
from jaxstock.inference.blocks import Report
from jaxstock.inference.bootstrap.refit import Refits, in_blocks
from jaxstock.inference.bootstrap.resampling import INPUTS, SHOCKS, all_normal_draws
from jaxstock.inference.computing import Computing
from jaxstock.inference.fit import Fit
from jaxstock.inference.input_errors import with_input_errors
from jaxstock.inference.laplace import banded
from jaxstock.inference.laplace.batches import drawn_states, refitted
from jaxstock.inference.laplace.search import Start
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.models.latent import LatentProblem, bytes_per_search
from jaxstock.models.parameters import Values

_BLOCK = 64


class _Job(NamedTuple):
    problem: LatentProblem
    p: Values
    factor: banded.Factor
    start: Start
    seed: NDArray
    draws_penalties: NDArray


def refit_latent(
    fit: Fit, options: UncertaintyOptions, computing: Computing, report: Report
) -> Refits:
    """Simulate and refit each replicate, and then move it by its own errors of the inputs."""
    problem: Any = fit.problem.replace(stated_errors=())
    curvature: Any = fit.curvature
    width = len(fit.vector) - fit.problem.shocks.size
    p, factor = problem.split(fit.vector[:width])[0], curvature.found.at.mode.factor
    settings = np.array(options.seed), np.array(options.penalties == "drawn")
    job = _Job(problem.softened(), p, factor, fit.refit_start, *settings)
    n_years, n_states = problem.first_guess.shape
    n_bytes = bytes_per_search(n_years, n_states + problem.reach)
    size = max(_BLOCK, computing.rows_in_memory(n_bytes))
    refits = in_blocks(_refit_block, job, options.replicates, size, (width, 0), computing, report)
    if not (n_shocks := fit.problem.shocks.size):
        return refits
    exact = refits.parameters
    normals = all_normal_draws(options.seed, np.arange(len(exact)), INPUTS, n_shocks)
    moved = with_input_errors(fit, np.pad(exact, ((0, 0), (0, n_shocks))), normals)
    return refits._replace(parameters=moved, with_exact_inputs=exact)


@optimized
def _simulated(problem: LatentProblem, p: Values, *rows: Array) -> tuple[Array, Array, Array]:
    """Draw each replicate's states, its observations and the centres of its penalties."""

    def one(past: Array, steps: Array, errors: Array, centres: Array) -> tuple[Array, Array, Array]:
        states = problem.simulated_states(p.replace(latent=past), steps.reshape(past.shape))
        observed = problem.simulated(p.replace(latent=states), errors.reshape(len(past), -1))
        return states, observed, problem.initial_penalties(p, states[0]) + centres

    return jax.vmap(one)(*rows)


def _refit_block(shared: tuple[_Job, Computing, Report | None], block: range) -> Refits:
    job, computing, report = shared
    problem, mode, cells = job.problem, job.p.latent, job.problem.observations.weight
    count = len(block)
    # Always a whole block, so that one compiled program simulates them all.
    numbers = np.arange(block.start, block.start + max(count, _BLOCK))
    ends = np.cumsum([*[mode.size] * 3, cells.size, np.size(problem.penalty_centres)])
    draws = all_normal_draws(int(job.seed), numbers, SHOCKS, ends[-1])
    of_past, of_result, *normals = np.split(draws, ends[:-1], axis=1)
    pasts = banded.deviations(job.factor, of_past.T.reshape(*mode.shape, -1))
    with jax.default_device(computing.devices()[0]):
        simulated = _simulated(problem, job.p, mode + np.moveaxis(pasts, -1, 0), *normals)
        truths, observed, centres = (x[:count] for x in jax.device_get(simulated))
        found = refitted(problem, observed, job.start, truths, centres * job.draws_penalties)
        states = drawn_states(problem, found.searched, job.p, of_result[:count])
    if report:
        report(count)
    vectors = np.hstack([found.searched, np.zeros((count, cells.shape[1])), states])
    converged = found.converged & np.isfinite(states).all(axis=1)
    return Refits(vectors, found.objective, converged, np.zeros((count, 0)))
