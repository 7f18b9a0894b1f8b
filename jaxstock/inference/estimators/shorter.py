"""Fit fewer years of a stock with the programs that were compiled for all of them.

A model that runs forwards has fewer parameters in a retrospective peel. `Problem.lengthened` gives
it the shape of the whole fit, and what is found for that is cut down to its own.
"""

from collections.abc import Callable

import numpy as np
from jax import Array
from numpy.typing import NDArray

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
    n_rows, n_series = problem.observations.weight.shape
    if n_rows >= len(whole.observations.weight) or (longer := problem.lengthened(whole)) is None:
        return None
    places = places_among(problem.parameters, whole.parameters)
    assert places is not None
    long_starts = np.tile(longer.parameters.start, (len(starts), 1))
    long_starts[:, places] = starts
    minima = minimize(longer, long_starts)
    found = describe(longer, minima.searched[best_start(longer, minima)])

    n_estimated = len(found.vector) - longer.shocks.size
    own = np.append(places, np.arange(len(longer.parameters), n_estimated))
    added_cells = slice(n_rows * n_series, longer.observations.weight.size)

    def cut(expansion: Expansion) -> Expansion:
        kept = np.delete(np.arange(len(expansion.terms)), added_cells)
        return Expansion(expansion.terms[kept], expansion.jacobian[kept][:, own])

    vector = np.pad(found.vector[own], (0, problem.shocks.size))
    return minima._replace(searched=minima.searched[:, places]), found._replace(
        vector=vector,
        predicted=np.asarray(_fitted(problem, vector)),
        precision=found.precision[:n_rows],
        contributions=found.contributions[:n_rows],
        minimised=cut(found.minimised),
        squares=cut(found.squares),
        gradient=None if found.gradient is None else found.gradient[own],
        hessian=None if found.hessian is None else found.hessian[np.ix_(own, own)],
    )


@compiled
def _fitted(problem: Problem, vector: Array) -> Array:
    """Predict the observations afresh, as the year after the last catch has recruits of its own."""
    p = problem.split(vector)[0]
    return problem.observations.fitted(problem.prediction(p.searched).indices, p)
