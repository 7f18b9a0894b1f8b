"""Least squares, or maximum likelihood for a model without latent states.

Catchabilities and standard deviations are profiled out, and Levenberg-Marquardt searches the rest.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock._base.pytree import AnyArray
from jaxstock._base.threads import one_blas_thread
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.description import Description, describe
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
from jaxstock.inference.estimators.curvature import Curvature, examine
from jaxstock.inference.estimators.marquardt import marquardt
from jaxstock.inference.estimators.shorter import search_as_longer
from jaxstock.inference.objective import (
    compiled_by_size,
    deviance_at,
    is_large_likelihood,
    profile_of,
    smooth_terms,
)
from jaxstock.models.padding import padded
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Prediction, Problem
from jaxstock.models.solution import estimated_state


class LeastSquaresEstimator(Estimator[AnyArray]):
    """The default estimator. Its start is a vector of the searched parameters."""

    name = "least squares"

    def cold_start(self, problem: Problem, searched: AnyArray) -> AnyArray:
        return searched

    def warm_start(self, estimate: Estimate) -> AnyArray:
        return estimate.searched

    def solve(self, problem: Problem, start: AnyArray) -> tuple[Solved, AnyArray]:
        searched, objective, converged = self.search_from(problem, start)
        return Solved(profile_of(problem, searched)[1].p, objective, converged), searched

    def search_from(self, problem: Any, start: AnyArray) -> tuple[Array, ...]:
        """Search from one start. Return the parameters, the objective and whether it converged."""
        if not len(problem.parameters):
            deviance = profile_of(problem, start)[1].deviance
            objective = jnp.asarray(problem.observations.errors.reported(deviance))
            return start, objective, jnp.array(True)
        if len(stages := problem.stages()) == 1:
            return marquardt(stages[0], start)

        def next_stage(searched: Array, stage: Problem) -> tuple[Array, tuple[Array, ...]]:
            found = marquardt(stage, searched)
            return found[0], found

        stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *stages)
        return tuple(x[-1] for x in lax.scan(next_stage, jnp.asarray(start), stacked)[1])

    def minimize(self, problem: Problem, starts: NDArray) -> Minima:
        """Search from every start: all at once, or in turn if each search is long."""
        if is_large_likelihood(problem):
            search = partial(_search_one, problem, kind=type(self))
            return Minima(*joined(in_chunks(search, starts, 1)))
        with one_blas_thread():
            return Minima(*jax.device_get(_search_all(problem, starts, kind=type(self))))

    def sensitivity(
        self, family: Family, change: Array, vector: Array, axes: Array, *, forwards: bool = False
    ) -> Sensitivity:
        errors = family(change).observations.errors

        def deviance(move: Array, change: Array) -> Array:
            problem, at = family(change), vector + axes @ move
            if errors.is_smooth:
                return deviance_at(problem, at)
            return jnp.sum(smooth_terms(problem, at) ** 2)  # good enough to start a search from

        def slopes(move: Array) -> tuple[Any, Array]:
            both = (jax.jacfwd if forwards else jax.grad)(deviance, (0, 1))(move, change)
            return both, both[1]

        (hessian, mixed), direct = jax.jacfwd(slopes, has_aux=True)(jnp.zeros(axes.shape[1]))
        of_objective = direct / 2 if errors.is_likelihood else direct
        return Sensitivity(newton_response(hessian, mixed) @ axes.T, of_objective)

    def search(self, problem: Problem, starts: NDArray, like: Estimate | None) -> Estimate:
        template = like.problem if like else problem
        if found := search_as_longer(problem, template, starts, self.minimize):
            return self._estimate(problem, *found)
        extra = padded(template)[1].extra
        shortest = problem.trimmed().padded(len(template.trimmed().observations.weight) + extra)[0]
        n_rows = len(template.observations.weight) + extra
        return self.evaluate(problem, self.minimize(shortest, starts), n_rows=n_rows)

    def evaluate(
        self, problem: Problem, minima: Minima, vector: NDArray | None = None, n_rows: int = 0
    ) -> Estimate:
        found = describe(problem, minima.searched[best_start(problem, minima)], n_rows)
        return self._estimate(problem, minima, found, n_rows)

    def _estimate(
        self, problem: Problem, minima: Minima, found: Description, n_rows: int = 0
    ) -> Estimate:
        return Estimate(
            problem=problem,
            vector=found.vector,
            state=estimated_state(problem, found.vector, n_rows),
            objective=float(found.objective),
            predicted=found.predicted,
            precision=found.precision,
            contributions=found.contributions,
            curvature=self.curvature(problem, found),
            minima=minima,
        )

    def curvature(self, problem: Any, found: Description) -> Curvature:
        """Return the covariance of an estimate, and whatever is wrong with it."""
        with one_blas_thread():
            return examine(found.minimised, found.squares, found.vector, problem, found.hessian)

    def search_again(self, estimate: Estimate, starts: NDArray) -> tuple[Minima, NDArray]:
        # There is compiled code for as many starts at a time as the fit had.
        (count, size), problem = starts.shape, estimate.problem
        width = len(problem.parameters.starts)
        batches = np.resize(starts, (-(-count // width), width, size))
        found = joined(self.minimize(problem.trimmed(), batch) for batch in batches)
        minima = Minima(*(values[:count] for values in found))
        return minima, np.hstack([minima.searched, np.tile(estimate.vector[size:], (count, 1))])

    def constrained(
        self, estimate: Estimate, constraint: Constraint, start: AnyArray | None
    ) -> Constrained[AnyArray]:
        problem, start = estimate.problem, estimate.searched if start is None else start
        penalised = _Penalised(
            parameters=problem.parameters,
            observations=problem.observations,
            problem=problem,
            constraint=constraint,
        )
        (searched,), _, (converged,) = self.minimize(penalised, start[None])
        found = describe(problem, searched)
        value = float(_value(constraint, problem, found.vector))
        figures = value, float(found.objective), found.contributions, bool(converged)
        return Constrained(searched, *figures, searched)


class _Penalised(Problem):
    """A problem whose first penalty is a `Constraint`."""

    problem: Problem
    constraint: Constraint

    def state(self, p: Values) -> Any:
        return self.problem.state(p)

    def predict(self, p: Values, state: Any) -> Any:
        return self.problem.predict(p, state)

    def prediction(self, searched: Array) -> Prediction:
        found = self.problem.prediction(searched)
        p = profile_of(self.problem, searched, found)[1].p
        pull = self.constraint.residual(self.problem, p)
        return found._replace(penalties=jnp.append(pull, found.penalties))

    @property
    def has_log_process(self) -> bool:
        return self.problem.has_log_process

    def stages(self) -> Sequence[Self]:
        return [self.replace(problem=x, observations=x.observations) for x in self.problem.stages()]


@partial(compiled, static="kind")
def _search_all(problem: Problem, starts: Array, *, kind: type[LeastSquaresEstimator]) -> Any:
    return jax.vmap(kind().search_from, (None, 0))(problem, starts)


@partial(compiled_by_size, static="kind")
def _search_one(problem: Problem, starts: Array, *, kind: type[LeastSquaresEstimator]) -> Any:
    return jax.tree.map(lambda x: x[None], kind().search_from(problem, starts[0]))


@compiled
def _value(constraint: Constraint, problem: Problem, vector: Array) -> Array:
    return constraint.value(problem, problem.split(vector)[0])
