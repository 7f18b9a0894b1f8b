"""The estimator of a model with latent states: maximum marginal likelihood."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock._base.pytree import AnyArray
from jaxstock._base.threads import one_blas_thread
from jaxstock.inference.estimators.base import (
    Constrained,
    Constraint,
    Estimate,
    Estimator,
    Family,
    Minima,
    Sensitivity,
    Solved,
    best_start,
    newton_response,
)
from jaxstock.inference.laplace.examination import at, examine, minimize, positive
from jaxstock.inference.laplace.marginal import gradients, mode, state_response
from jaxstock.inference.laplace.residuals import one_step_ahead
from jaxstock.inference.laplace.search import Found, Start, compiled_search, search
from jaxstock.models import heavy_tails
from jaxstock.models.latent import LatentProblem, padded_rows, require_memory_for_states

_SAME_HEIGHT = 1e-3
_SCATTERED = 4  # further starts, if the first ones fail
_STEP = 1e-4  # in the searched parameters, for central differences of exact gradients
_CHANGES_PER_BATCH = 128


class LaplaceEstimator(Estimator[Start]):
    """The states are integrated out by Laplace's approximation.

    The objective is the negative log of the marginal likelihood. An estimate's ``p.latent`` holds
    the most likely states, and its predictions are what those give.
    """

    name = "Laplace's approximation"
    has_states = True

    def cold_start(self, problem: LatentProblem, searched: AnyArray) -> Start:
        return Start.cold(problem, searched)

    def warm_start(self, estimate: Estimate) -> Start:
        """Start at the estimate, but reset any parameter that is held on a bound or at zero.

        A variance at zero has no gradient, and so would otherwise stay there.
        """
        afresh = estimate.problem.parameters.start
        searched = np.where(estimate.curvature.held, afresh, estimate.searched)
        return _at_estimate(estimate)._replace(searched=searched)

    def solve(self, problem: LatentProblem, start: Start) -> tuple[Solved, Start]:
        found = search(problem, start)
        p = problem.values(found.searched).replace(latent=found.at.mode.states)
        return Solved(p, found.at.mode.objective, found.converged), _continued(start, found)

    def sensitivity(
        self, family: Family, change: Array, vector: Array, axes: Array, *, forwards: bool = False
    ) -> Sensitivity:
        """Differentiate the estimate implicitly, using differences of the exact gradient."""
        problem = family(change)
        p = problem.split(vector)[0]
        axes = axes[: len(p.searched)]
        length = jnp.linalg.norm(axes, axis=0)
        axes /= jnp.where(length > 0, length, 1.0)

        def slopes_at(move: Array) -> Any:
            found = mode(problem, p.searched + move, p.latent)
            return found, *gradients(family, change, p.searched + move, found)[1:]

        moves = _STEP * jnp.vstack([0 * p.searched, axes.T, -axes.T])
        modes, by_parameter, by_change = lax.map(slopes_at, moves)
        centre = jax.tree.map(lambda x: x[0], modes)

        def difference(values: Array) -> Array:
            return jnp.subtract(*jnp.split(values[1:], 2)) / (2 * _STEP)

        hessian = difference(by_parameter) @ axes
        of_parameters = newton_response((hessian + hessian.T) / 2, difference(by_change).T) @ axes.T

        def whole(searched: Array, change: Array) -> Array:
            states = p.latent + state_response(family(change), searched, centre)
            return problem.joined(problem.values(searched).replace(latent=states))

        def row(given: tuple[Array, Array]) -> Array:
            direction = (jnp.arange(change.size) == given[1]).astype(float)
            return jax.jvp(whole, (p.searched, change), (given[0], direction))[1]

        rows = of_parameters, jnp.arange(change.size)
        return Sensitivity(lax.map(row, rows, batch_size=_CHANGES_PER_BATCH), by_change[0])

    def search(self, problem: LatentProblem, starts: NDArray, like: Estimate | None) -> Estimate:
        """Search from each start, or first from the estimate ``like`` if it suits."""
        padded = _shared(problem).padded(len(like.precision) if like else 0)[0]
        n_years, n_states = padded.first_guess.shape
        require_memory_for_states(n_years, n_states, padded.reach, "Use fewer states or years.")
        guesses = padded.first_guess, *padded.other_guesses
        cold = [
            Start.cold(padded, starts[i % len(starts)])._replace(states=guesses[i % len(guesses)])
            for i in range(max(len(starts), len(guesses)))
        ]
        steps = np.random.default_rng(0).normal(size=(_SCATTERED, starts.shape[1]))
        first, further = cold, [cold[0]._replace(searched=starts[0] + step) for step in steps]
        if like and like.curvature.converged and _has_same_unknowns(like.problem, padded):
            first, further = [self.warm_start(like)], cold
        with one_blas_thread():
            minima, ends = minimize(padded, first)
            is_adrift = padded.has_flat_start and ends[0].at.is_adrift  # which no start can mend
            if not (minima.converged.any() or is_adrift):
                minima, ends = minimize(padded, [*first, *further])
        # Where two modes of the states merge, the objective falls without limit and means nothing.
        kept = np.flatnonzero(minima.converged | ~minima.converged.any())
        minima, best = Minima(*(x[kept] for x in minima)), int(np.argmin(minima.objective[kept]))
        return _examined(problem, padded, minima, best, ends[kept[best]], polish=True)

    def evaluate(
        self, problem: LatentProblem, minima: Minima, vector: NDArray | None = None, n_rows: int = 0
    ) -> Estimate:
        p = problem.values(minima.searched[best_start(problem, minima)])
        if vector is not None:
            p = problem.split(vector)[0]
        best = int(np.argmax((minima.searched == p.searched).all(axis=1)))
        shared = _shared(problem)
        found = at(shared, np.asarray(p.searched), np.asarray(p.latent))
        return _examined(problem, shared, minima, best, found, polish=False)

    def search_again(self, estimate: Estimate, starts: NDArray) -> tuple[Minima, NDArray]:
        problem = _shared(estimate.problem)
        starts = starts + self.warm_start(estimate).searched - estimate.searched
        with one_blas_thread():
            minima, ends = minimize(problem, [Start.cold(problem, x) for x in starts])
        vectors = [_whole(estimate.problem, end.searched, end.at.mode.states) for end in ends]
        return minima, np.array(vectors)

    def minimum_near(self, estimate: Estimate, problem: LatentProblem) -> float:
        """Return the least objective of a changed copy of the estimate's problem, or else NaN.

        The search starts at the estimate. It takes no Hessian, which is most of a refit's time.
        """
        with one_blas_thread():
            minima = minimize(_shared(problem), [self.warm_start(estimate)])[0]
        return float(minima.objective[0]) if minima.converged[0] else np.nan

    def constrained(
        self, estimate: Estimate, constraint: Constraint, start: Start | None
    ) -> Constrained[Start]:
        problem, start = estimate.problem, start or _at_estimate(estimate)
        with one_blas_thread():
            found = jax.device_get(compiled_search(problem, start, constraint))
        value, predicted, sd = jax.device_get(
            _under_constraint(problem, constraint, found.searched, found.at.constrained)
        )
        penalty = (constraint.stiffness * (value - constraint.target)) ** 2 / 2
        return Constrained(
            searched=found.searched,
            value=float(value),
            objective=float(found.at.mode.objective - penalty),
            contributions=_contributions(problem, predicted, sd),
            converged=bool(found.converged),
            restart=_continued(start, found),
        )

    def innovations(self, estimate: Estimate) -> tuple[NDArray, NDArray]:
        with one_blas_thread():
            problem = _shared(estimate.problem)
            return one_step_ahead(problem, estimate.searched, estimate.curvature.states)


def _shared(problem: LatentProblem) -> LatentProblem:
    """Leave out the stated errors of inputs, which no search needs, so that it compiles once."""
    return problem.replace(stated_errors=())


def _at_estimate(estimate: Estimate) -> Start:
    curvature = estimate.curvature
    hessian = positive(curvature.hessian) + np.diag(curvature.held)
    return Start(estimate.searched, curvature.states, hessian)


def _continued(start: Start, found: Found) -> Start:
    return start._replace(
        searched=found.searched, states=found.at.mode.states, hessian=found.hessian
    )


def _has_same_unknowns(one: Any, other: LatentProblem) -> bool:
    if not isinstance(one, LatentProblem):
        return False
    same_states = one.first_guess.shape == other.first_guess.shape
    return same_states and one.parameters.names == other.parameters.names


def _whole(problem: LatentProblem, searched: NDArray, states: NDArray) -> NDArray:
    """Return the whole vector. No catchability has a closed form, and the shocks are zero."""
    log_q = np.zeros(problem.observations.weight.shape[1])
    return np.concatenate([searched, log_q, np.ravel(states), np.zeros(problem.shocks.size)])


def _contributions(problem: LatentProblem, predicted: NDArray, sd: NDArray) -> NDArray:
    """Return each observation's negative log density, given the states."""
    observations = problem.observations
    errors = (observations.values - predicted) / sd
    density = -(errors**2 + np.log(2 * np.pi)) / 2
    if problem.heavy_tail_share is not None:
        density = np.asarray(heavy_tails.log_density(errors, problem.heavy_tail_share))
    return (observations.weight > 0) * (np.log(sd) - density)


def _examined(
    problem: LatentProblem,
    padded: LatentProblem,
    minima: Minima,
    best: int,
    found: Found,
    *,
    polish: bool,
) -> Estimate:
    with one_blas_thread():
        curvature = examine(padded, found, polish=polish)
    searched, objective = curvature.found.searched, float(curvature.found.at.mode.objective)
    minima = Minima(*map(np.copy, minima))
    # Searches that end as low differ only in what the likelihood leaves open.
    same = np.isclose(minima.objective, minima.objective[best], rtol=0, atol=_SAME_HEIGHT)
    minima.searched[same], minima.objective[same] = searched, objective
    minima.converged[same] = curvature.converged
    n_years, n_rows = len(problem.first_guess), len(padded.first_guess)
    states = padded_rows(curvature.states, n_rows)
    state, predicted, sd = jax.device_get(_predictions(padded, searched, states))
    predicted, sd = predicted[:n_years], sd[:n_years]
    return Estimate(
        problem=problem,
        vector=_whole(problem, searched, curvature.states),
        state=problem.cropped(state, n_rows - n_years),
        objective=objective,
        predicted=predicted,
        precision=(problem.observations.weight > 0) / sd**2,
        contributions=_contributions(problem, predicted, sd),
        curvature=curvature.with_shocks(slice(len(curvature.axes), None), problem.shocks.size),
        minima=minima,
    )


@compiled
def _predictions(
    problem: LatentProblem, searched: Array, states: Array
) -> tuple[Any, Array, Array]:
    p = problem.values(searched).replace(latent=states)
    state = problem.state(p)
    predicted = problem.predict(p, state)
    return state, predicted, problem.sd_about(p, predicted)


@compiled
def _under_constraint(
    problem: LatentProblem, constraint: Constraint, searched: Array, states: Array
) -> tuple[Array, Array, Array]:
    p = problem.values(searched).replace(latent=states)
    _, predicted, sd = _predictions(problem, searched, states)
    return constraint.value(problem, p), predicted, sd
