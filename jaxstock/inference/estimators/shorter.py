"""Fit fewer years of a stock with the programs that were compiled for all of them.

A model that runs forwards has fewer parameters in a retrospective peel. `Problem.lengthened` gives
it the shape of the whole fit, and what is found for that is cut down to its own.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import sparse

from jaxstock._base.compiling import compiled
from jaxstock.inference.description import Description, describe
from jaxstock.inference.estimators.base import Minima, best_start
from jaxstock.inference.expansion import Expansion
from jaxstock.models.lengthening import places_among
from jaxstock.models.problem import Problem


def search_as_longer(
    problem: Problem,
    whole: Problem,
    starts: NDArray,
    minimize: Callable[[Problem, NDArray], Minima],
) -> tuple[Minima, Description] | None:
    """Return the minima and a description of the best, or None if the shapes cannot be matched."""
    own_cells, all_cells = problem.observations.weight, whole.observations.weight
    if len(own_cells) >= len(all_cells) or (longer := problem.lengthened(whole)) is None:
        return None
    places = places_among(problem.parameters, whole.parameters)
    assert places is not None
    long_starts = np.tile(longer.parameters.start, (len(starts), 1))
    long_starts[:, places] = starts
    minima = minimize(longer, long_starts)
    found = describe(longer, minima.searched[best_start(longer, minima)])

    n_estimated = len(found.vector) - longer.shocks.size
    own = np.append(places, np.arange(len(longer.parameters), n_estimated))
    vector = np.pad(found.vector[own], (0, problem.shocks.size))
    # The year after the last catch has recruits of its own, so the predictions are made afresh.
    predicted, is_active = jax.device_get(_predictions(problem, vector))
    is_active_in_longer = np.asarray(_predictions(longer, found.vector)[1])
    if is_active.sum() != is_active_in_longer.sum():
        return None
    penalties = np.full(len(is_active), -1)
    penalties[is_active] = all_cells.size + np.flatnonzero(is_active_in_longer)

    def cut(expansion: Expansion) -> Expansion:
        """Put the terms in the shorter problem's order. The row -1 is one of zeros."""
        further = np.arange(all_cells.size + len(is_active_in_longer), len(expansion.terms))
        rows = np.concatenate([np.arange(own_cells.size), penalties, further])
        jacobian = sparse.vstack([expansion.jacobian[:, own], np.zeros((1, len(own)))], "csr")
        return Expansion(np.append(expansion.terms, 0.0)[rows], sparse.csr_array(jacobian[rows]))

    return minima._replace(searched=minima.searched[:, places]), Description(
        vector=vector,
        objective=found.objective,
        predicted=predicted,
        precision=found.precision[: len(own_cells)],
        contributions=found.contributions[: len(own_cells)],
        minimised=cut(found.minimised),
        squares=cut(found.squares),
        gradient=None if found.gradient is None else found.gradient[own],
        hessian=None if found.hessian is None else found.hessian[np.ix_(own, own)],
    )


@compiled
def _predictions(problem: Problem, vector: Array) -> tuple[Array, Array]:
    """Return the fitted observations, and which penalties any parameter moves."""
    p = problem.split(vector)[0]
    unequal_steps = jnp.sqrt(jnp.arange(2.0, 2 + len(p.searched)))  # no two of them cancel
    prediction, slopes = jax.jvp(problem.prediction, (p.searched,), (unequal_steps,))
    return problem.observations.fitted(prediction.indices, p), slopes.penalties != 0
