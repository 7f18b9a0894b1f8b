"""Many searches at once.

An accelerator runs them in one ``vmap``. On a CPU that would make each wait for the slowest, and
compile the search again, so there they share the fit's own program, one to a core.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxstock._base.compiling import optimized
from jaxstock._base.threads import as_here, one_blas_thread
from jaxstock.inference.batching import joined
from jaxstock.inference.laplace import banded
from jaxstock.inference.laplace.search import Found, Start, compiled_search, each, search
from jaxstock.models.latent import LatentProblem
from jaxstock.models.parameters import Values

_APPROACH_STEPS = 10


class Ends(NamedTuple):
    """The results of refits, with a row for each data set."""

    searched: NDArray
    objective: NDArray
    converged: NDArray
    states: NDArray


def refitted(
    problem: LatentProblem,
    observed: NDArray,
    start: Start,
    states: NDArray | None = None,
    centres: NDArray | None = None,
) -> Ends:
    """Fit the problem to each table of observations.

    If ``centres`` of the penalties or starting ``states`` are given, each refit has its own row.
    """
    starts = repeated(start, len(observed))
    starts = starts if states is None else starts._replace(states=states)
    found = search_all(problem, observed, starts, centres)
    return Ends(found.searched, found.at.mode.objective, found.converged, found.at.mode.states)


def drawn_states(
    problem: LatentProblem, searched: NDArray, known: Values, normals: NDArray
) -> NDArray:
    """Draw flattened states for each row of parameters, from their normal approximation.

    The distribution is conditional on those parameters and the data. A row is NaN if the mode of
    its states is not found.

    Args:
        known: Other parameters with their most likely states, from which each search begins.
    """
    modes, drawn = _modes(problem, searched, repeated(known.latent, len(searched))), []
    # A variance near zero makes a narrow, bent valley, which is best entered by degrees.
    if len(lost := np.flatnonzero(~np.isfinite(modes.objective))):
        states = repeated(known.latent, len(lost))
        for share in np.linspace(0, 1, _APPROACH_STEPS + 1)[1:]:
            again = _modes(problem, share * searched[lost] + (1 - share) * known.searched, states)
            states = again.states
        for old, new in zip(jax.tree.leaves(modes), jax.tree.leaves(again), strict=True):
            old[lost] = new
    for states, *factor, own in zip(modes.states, *modes.factor, normals, strict=True):
        deviations = banded.deviations(banded.Factor(*factor), own.reshape(*states.shape, 1))
        drawn.append(states.ravel() + deviations.ravel())
    return np.where(np.isfinite(modes.objective)[:, None], drawn, np.nan)


def _modes(problem: LatentProblem, searched: NDArray, states: NDArray) -> Any:
    start = Start(searched[0], states[0], np.eye(searched.shape[1]), np.array(0))
    observed, starts = repeated((problem.observations.values, start), len(searched))
    found = search_all(problem, observed, starts._replace(searched=searched, states=states))
    return jax.tree.map(np.array, found.at.mode)


def repeated(tree: Any, count: int) -> Any:
    """Give every array of a pytree a leading axis of ``count`` copies."""
    return jax.tree.map(lambda x: np.broadcast_to(x, (count, *np.shape(x))), tree)


def search_all(
    problem: LatentProblem,
    observed: NDArray,
    starts: Start,
    centres: NDArray | None = None,
    *,
    mapped: bool | None = None,
) -> Found:
    """Search once for each row of ``observed`` and ``starts``, and stack the results.

    With ``mapped``, the searches run in one ``vmap``. That is the default on all but a CPU.
    """
    centres = repeated(problem.penalty_centres, len(observed)) if centres is None else centres
    rows = observed, centres, starts
    if _platform_in_use() != "cpu" if mapped is None else mapped:
        return jax.device_get(_mapped(problem, *rows))

    def one(row: int) -> Found:
        values, own, start = jax.tree.map(lambda x: np.array(x[row]), rows)
        found = compiled_search(problem.with_observed(values).replace(penalty_centres=own), start)
        found = found._replace(at=found.at._replace(covariances=None))
        return jax.tree.map(lambda x: np.asarray(x)[None], found)

    with one_blas_thread():
        return joined(each(problem, as_here(one), range(len(observed))))


def _platform_in_use() -> str:
    """Return the kind of device that a call would run on, which may be a CPU beside a GPU."""
    config: Any = jax.config
    chosen = config.jax_default_device or jax.default_backend()
    return chosen if isinstance(chosen, str) else chosen.platform


@optimized
def _mapped(problem: LatentProblem, *rows: Any) -> Found:
    def one(values: Any, centres: Any, start: Start) -> Found:
        return search(problem.with_observed(values).replace(penalty_centres=centres), start)

    return jax.vmap(one)(*rows)
