"""The `Estimator`: the one place where least squares, Laplace's approximation and tuning differ."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float
from numpy.typing import NDArray

from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.inference.estimators.curvature import Curvature
from jaxstock.inference.objective import is_large_likelihood
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Problem

_SAME_PLACE = 0.01  # in log parameters
_SAME_HEIGHT = 1e-3  # in the log-likelihood

Start = TypeVar("Start")
"""Where an estimator's search begins. It is a pytree, so that a ``scan`` can carry it."""

Family = Callable[[Array], Any]
"""A problem as a differentiable function of a vector, such as changes in its data."""


class Minima(NamedTuple):
    """The parameters and the objective at which each start of a search ended."""

    searched: NDArray
    objective: NDArray
    converged: NDArray

    @classmethod
    def at(cls, searched: NDArray) -> Self:
        """Return a record of one known minimum, with no history of a search."""
        return cls(searched[None], np.zeros(1), np.ones(1, bool))


class Solved(NamedTuple):
    """The result of `solve`."""

    p: Values
    """The estimate. ``problem.state(p)`` is its stock."""
    objective: Array
    converged: Array
    """Whether the search converged. `fit` also checks that this is a single, finite minimum."""


class Estimate(NamedTuple):
    """All that an estimator knows of its best minimum. `Fit` describes these fields."""

    problem: Any
    vector: NDArray
    state: Any
    objective: float
    predicted: NDArray
    precision: NDArray
    contributions: NDArray
    curvature: Any
    minima: Minima

    @property
    def searched(self) -> NDArray:
        """The model's own parameters, on the solver's scale."""
        return self.vector[: len(self.problem.parameters)]


class Sensitivity(NamedTuple):
    """The derivatives of an estimate in each element of the argument of a `Family`."""

    vector: Float[Array, "change vector"]
    objective: Float[Array, " change"]


class Constraint(Pytree):
    """A quadratic penalty that pulls one quantity towards a target, for a likelihood profile."""

    function: Partial
    """The quantity, as a function of the whole vector and the state."""
    on_log_scale: bool
    target: float
    stiffness: float

    def value(self, problem: Problem, p: Values) -> Array:
        """Return the quantity at these parameters, on the scale of the target."""
        vector = problem.joined(p)
        value = self.function(vector, problem.state_at(vector))
        return jnp.log(value) if self.on_log_scale else value

    def residual(self, problem: Problem, p: Values) -> Array:
        """Return the term whose square is added to the deviance."""
        return self.stiffness * (self.value(problem, p) - self.target)


class Constrained(NamedTuple, Generic[Start]):
    """The best fit under a `Constraint`."""

    searched: NDArray
    value: float
    """The value that the quantity reached, on the scale of the target."""
    objective: float
    """The problem's own objective, without the constraint's penalty."""
    contributions: NDArray
    converged: bool
    restart: Start


class Estimator(ABC, Generic[Start]):
    """A way to estimate a problem's parameters.

    `solve` and `sensitivity` are pure functions, which may run inside ``jit``, ``vmap`` and
    ``scan``. The other methods run compiled programs, and return NumPy arrays.
    """

    name: ClassVar[str]
    has_objective: ClassVar[bool] = True
    """Whether it minimises a likelihood or a sum of squares."""
    has_states: ClassVar[bool] = False
    """Whether it integrates out latent states, which it then predicts."""

    @abstractmethod
    def cold_start(self, problem: Any, searched: AnyArray) -> Start:
        """Return a start at these parameter values, without the help of an earlier fit."""

    @abstractmethod
    def warm_start(self, estimate: Estimate) -> Start:
        """Return the best start for other data of the same stock."""

    @abstractmethod
    def solve(self, problem: Any, start: Start) -> tuple[Solved, Start]:
        """Search from one start. Return the estimate, and a start for similar data."""

    @abstractmethod
    def sensitivity(
        self, family: Family, change: Array, vector: Array, axes: Array, *, forwards: bool = False
    ) -> Sensitivity:
        """Differentiate the estimate of ``family(change)``, by the implicit function theorem.

        Args:
            vector: That estimate, as a whole vector.
            axes: Columns that span the directions in which it is free. Some may be zero.
            forwards: Use no reverse mode, which cannot pass through nested root solves.
        """

    @abstractmethod
    def search(self, problem: Any, starts: NDArray, like: Estimate | None) -> Estimate:
        """Search from each start, and examine the best minimum.

        Args:
            like: An estimate from similar data, whose compiled code is reused.
        """

    @abstractmethod
    def evaluate(
        self, problem: Any, minima: Minima, vector: NDArray | None = None, n_rows: int = 0
    ) -> Estimate:
        """Examine the best of these known minima.

        Args:
            vector: Its whole vector. Latent states can have several modes, and this says which.
            n_rows: A padded number of years for which there may be compiled code.
        """

    @abstractmethod
    def search_again(self, estimate: Estimate, starts: NDArray) -> tuple[Minima, NDArray]:
        """Search from further starts. Return the minima, and a whole vector for each."""

    def constrained(
        self, estimate: Estimate, constraint: Constraint, start: Start | None
    ) -> Constrained[Start]:
        """Minimise the objective with a constraint's penalty, from the estimate by default."""
        raise NotImplementedError(f"{self.name} has no objective to constrain")

    def innovations(self, estimate: Estimate) -> tuple[NDArray, NDArray] | None:
        """Return the standardized one-step-ahead residuals and their standard deviations.

        Return None if the ordinary residuals are already independent.
        """
        return None


def best_start(problem: Problem, minima: Minima) -> int:
    """Return the start that ended lowest.

    The first of equals wins, so that a flat direction keeps its most plausible value.
    """
    lowest = minima.objective.min()
    rounding = 1e-9 if problem.observations.errors.is_likelihood else 1e-10 * lowest + 1e-18
    return int(np.argmax((minima.objective <= lowest + rounding) * (1 + minima.converged)))


def newton_response(hessian: Array, mixed: Float[Array, "change axis"]) -> Array:
    """Return ``-M inverse(H)``, the derivative of a minimum by the implicit function theorem.

    H is the Hessian of the objective along some axes, and M holds its mixed second derivatives with
    respect to the changes and those axes. A direction with no curvature does not move.
    """
    diagonal = jnp.abs(jnp.diag(hessian))
    scale = jnp.where(diagonal > 1e-20 * diagonal.max(initial=0), diagonal, jnp.inf) ** -0.5
    scaled = jnp.nan_to_num(hessian) * jnp.outer(scale, scale)
    return -(mixed * scale) @ jnp.linalg.pinv(scaled, 1e-12, hermitian=True) * scale


def distinct_minima(problem: Problem, minima: Minima, curvature: Curvature) -> dict[int, int]:
    """Return the best start of each minimum, lowest first, with how many starts reached it."""
    counts: dict[int, int] = {}
    informed = minima.searched * ~curvature.uninformed

    def is_same(one: int, other: int) -> bool:
        # Among many parameters, some nearly always lie anywhere along a flat valley.
        if is_large_likelihood(problem):
            return bool(abs(minima.objective[one] - minima.objective[other]) < _SAME_HEIGHT)
        return np.allclose(informed[one], informed[other], 0, _SAME_PLACE)

    for start in np.argsort(minima.objective, kind="stable").tolist():
        if minima.converged[start]:
            first = next((i for i in counts if is_same(i, start)), start)
            counts[first] = counts.get(first, 0) + 1
    return counts
