"""What a model provides, so that fits, uncertainty and risk work on it unchanged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

from numpy.typing import NDArray

from jaxstock.models.errors import Errors

if TYPE_CHECKING:
    from jax import Array
    from jaxtyping import Bool, Float


class State(Protocol):
    """The stock that a set of parameters implies: a pytree of float arrays."""

    def timeseries(self) -> Mapping[str, Any]:
        """Yearly quantities, each starting in the first year."""

    def figures(self) -> Mapping[str, Any]:
        """The single numbers that every run reports."""

    def reported(self) -> Mapping[str, Any]:
        """The arrays that every run reports."""


class Perturbation(NamedTuple):
    """Changes in the logarithms of the data."""

    observed: Any
    """By year and series."""
    catch: Any
    """By year and, if the model has ages, age."""
    natural_mortality: Any
    """By age; empty if the model has none."""


class Problem(Protocol):
    """A model bound to its data: a pytree of arrays, so new data of one shape compile nothing.

    By least squares the objective is ``sum(weight (observed - predicted - log q)**2)`` plus
    ``sum(penalties**2)``. Parameters are the logarithms of positive quantities. The solver searches
    over some of them; the log catchabilities, and any variances, then follow from the residuals.
    """

    @property
    def observed(self) -> "Float[Array, 'year series']":
        """Log observations; any finite number where there is none."""

    @property
    def weight(self) -> "Float[Array, 'year series']":
        """Zero where there is no observation."""

    @property
    def scaled(self) -> "Bool[Array, ' series']":
        """Which series have a catchability in closed form."""

    @property
    def errors(self) -> Errors:
        """How the observations scatter."""

    @property
    def n_shocks(self) -> int:
        """How many standard normal numbers, zero in the fit, each bootstrap replicate draws."""

    def shocked(self, shocks: "Float[Array, ' shock']") -> Self:
        """The problem that a replicate with these draws has."""

    def predict(
        self, searched: "Float[Array, ' searched']"
    ) -> "tuple[Float[Array, 'year series'], Float[Array, ' penalty']]":
        """Log predictions before catchability, finite in every cell, and the penalties."""

    def state(self, searched: "Float[Array, ' searched']", log_q: "Float[Array, ' series']") -> Any:
        """The `State` at these parameters."""

    def stages(self, *, whole: bool = False) -> Sequence[Self]:
        """The problems that a search solves in turn, the last with this one's objective.

        Unless ``whole``, they may drop leading years that the objective does not depend on.
        """

    def padded(self, n_rows: int) -> tuple[Self, slice]:
        """The same objective with this many rows, if it can be, and where its own rows are.

        A retrospective's peel can then use the compiled code of the whole fit.
        """

    def perturbed(self, change: "Perturbation") -> Self:
        """With changed data, for derivatives."""


class Parameter(NamedTuple):
    """A searched parameter. Bounds are on its logarithm."""

    name: str
    """The name of the quantity in tables."""
    meaning: str
    """The quantity in a sentence."""
    lower: float
    upper: float
    lower_means: str | None = "its lower bound"
    upper_means: str | None = "its upper bound"
    """None if the bound only stands in for zero or infinity, so that reaching it is a failure."""


class Series(NamedTuple):
    """A column of observations."""

    fleet: str
    age: int | None = None

    @property
    def label(self) -> str:
        return self.fleet if self.age is None else f"{self.fleet}, age {self.age}"

    @property
    def suffix(self) -> str:
        return self.fleet if self.age is None else f"{self.fleet}_age_{self.age}"


class Sampling(NamedTuple):
    """For a model that is solved, not fitted: its parameters are independent and normal."""

    offset: NDArray
    """From the whole parameter vector to the centre of the bootstrap's replicates."""
    sd: NDArray
    converged: bool


@dataclass(frozen=True, eq=False)
class Setup:
    """A `Problem`, with the names and starting values that stay outside compiled code."""

    problem: Problem
    parameters: Sequence[Parameter]
    starts: NDArray
    """One row of searched parameters per start, the most plausible first."""
    series: Sequence[Series]
    years: range
    """Every year of the state, the one after the last catch included."""
    ages: range | None
    labels: Mapping[str, Sequence[object]] = field(default_factory=dict)
    """The element names of each reported array that does not run over years."""
    headline: Sequence[str] = ()
    """The reported quantities that sum up the fit, besides its parameters."""
    signed: Sequence[str] = ()
    """The reported quantities that can be negative."""
    warnings: Sequence[str] = ()
    refit_stages: int | None = None
    """How many of the stages a replicate needs, if not all."""
    variances: Sequence[str] = ()
    """The name of each group's estimated standard deviation."""
    sampling: Sampling | None = None
    """Given if the only start is the solution, which minimises nothing."""


@dataclass(frozen=True)
class Settled:
    """A model with no choice left to make."""

    model: Any
    warnings: Sequence[str] = ()
    tables: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    """Rows that record how a choice was made."""


class Model(Protocol):
    """A model's settings."""

    def check(self, data: Any) -> Sequence[str]:
        """Warnings about these data, found without importing JAX. Raises `InputError`."""

    def settle(self, data: Any, fit: Callable[[Any], Any]) -> Settled:
        """Make the choices that need whole fits, which ``fit`` gives for any settled model."""

    def prepare(self, data: Any) -> Setup:
        """Bind the model to its data."""

    def review(self, data: Any, state: Any) -> Sequence[str]:
        """Warnings about a fitted state. Raises `InputError` if it breaks the model's equations."""

    def statistics(self, fit: Any) -> Mapping[str, float]:
        """Measures of a fit that have no uncertainty of their own."""
