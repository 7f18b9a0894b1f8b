"""An estimate that solves equations of its own and minimises nothing, as the tuned VPA's does."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import sparse

from jaxstock._base.pytree import AnyArray
from jaxstock.errors import Unsound
from jaxstock.inference.description import Description
from jaxstock.inference.estimators.base import Estimate, Estimator, Family, Minima, Sensitivity
from jaxstock.inference.estimators.curvature import Curvature
from jaxstock.inference.estimators.least_squares import LeastSquaresEstimator
from jaxstock.models.padding import padded
from jaxstock.models.problem import SolvedProblem


class FixedPointEstimator(LeastSquaresEstimator):
    """The estimator of a `SolvedProblem`, which gives its own solution and standard errors.

    Catchabilities and residuals are still those of least squares, given that solution.
    """

    name = "a fixed point"
    has_objective = False
    constrained = Estimator.constrained

    def search_from(self, problem: SolvedProblem, start: AnyArray) -> tuple[Array, ...]:
        solved, searched = problem.solved(start)
        return searched, jnp.array(jnp.nan), solved.sampling.settled

    def sensitivity(
        self, family: Family, change: Array, vector: Array, axes: Array, *, forwards: bool = False
    ) -> Sensitivity:
        def solution(change: Array) -> Array:
            problem = family(change)
            return problem.joined(self.solve(problem, vector[: len(problem.parameters)])[0].p)

        # The problem differentiates its own fixed point implicitly.
        return Sensitivity(jax.jacfwd(solution)(change).T, jnp.zeros(change.shape))

    def search(self, problem: Any, starts: NDArray, like: Estimate | None) -> Estimate:
        template = like.problem if like else problem
        n_rows = len(template.observations.weight) + padded(template)[1].extra
        minima = Minima(starts, np.zeros(1), np.array([problem.sampling.settled]))
        return self.evaluate(problem, minima, n_rows=n_rows)

    def evaluate(
        self, problem: Any, minima: Minima, vector: NDArray | None = None, n_rows: int = 0
    ) -> Estimate:
        found = super().evaluate(problem, minima, vector, n_rows)
        return found._replace(
            precision=np.asarray(problem.sampling.precision),
            minima=minima._replace(objective=np.array([found.objective])),
        )

    def curvature(self, problem: SolvedProblem, found: Description) -> Curvature:
        observations, sampling = problem.observations, problem.sampling
        size = len(sampling.sd)
        failure = f"The fit did not converge: {problem.failure}. No uncertainty is given."
        return Curvature(
            jacobian=sparse.csr_array((observations.weight.size, size)),
            axes=np.diag(np.nan_to_num(sampling.sd)),
            undetermined=np.zeros((0, size)),
            uninformed=np.zeros(len(problem.parameters), bool),
            variance=1.0,
            degrees_of_freedom=observations.count - int(observations.has_analytic_q.sum()),
            converged=bool(sampling.settled),
            warnings=[] if sampling.settled else [Unsound(failure, "not-converged")],
        )
