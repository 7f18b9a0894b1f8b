"""What every model's forecast gives the advice."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

from jax import Array

from jaxstock.models.projection.schedule import Fishing


class Fished(NamedTuple):
    """What one year of any model shows. The last three are None without ages."""

    biomass: Array
    ssb: Array
    """Without maturity, the biomass."""
    catch: Array
    f: Array
    """With ages, the mean over those that the assessment reports."""
    capped: Array
    wanted: Array
    """The catch that was asked for, which is more than ``catch`` if a quota could not be met."""
    numbers: Array | None = None
    f_at_age: Array | None = None
    catch_at_age: Array | None = None


class Course(NamedTuple):
    """``step(stock, year, fishing)`` gives the next year's stock, and this year's `Fished`."""

    first: Any
    """The stock on 1 January after the last catch. Its ``catch`` is the year before's."""
    years: Any
    """The biology and noise of each scheduled year and one more, along a leading axis."""
    step: Callable[[Any, Any, Fishing], tuple[Any, Fished]]


class Plan(Protocol):
    """A forecast's fishing and assumptions: a pytree of arrays."""

    @property
    def fishing(self) -> Fishing: ...

    @property
    def n_noise(self) -> int:
        """How many standard normal numbers its future takes."""

    @property
    def targets(self) -> tuple[str, ...]:
        """The reference points that its fishing may use."""

    def project(self, state: Any, last: Fishing | None = None, noise: Array | None = None) -> Any:
        """The outcome of the scheduled years, followed by ``last`` if it is given.

        It has ``capped`` by year and ``timeseries()``. Row 0 is the year after the last catch.
        """

    def course(self, state: Any, noise: Array | None = None) -> "Course":
        """The same future a year at a time, for fishing that is decided on the way."""

    def padded(self, extra: int) -> Self:
        """For states that have so many years of padding."""

    def with_fishing(self, fishing: Fishing) -> Self: ...

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        """With the changes that `Problem.with_inputs` makes to the assessment."""

    def drawn(self, vector: Array) -> Self:
        """With the inputs that this whole vector's shocks give."""


class PerRecruitPlan(Plan, Protocol):
    """That of a model that `has_per_recruit`."""

    def reference_points(self, state: Any) -> dict[str, Array]:
        """By name: single numbers, and the stock's yearly status against them."""

    def reference_rows(self, state: Any, years: range) -> dict[str, list[str]]:
        """For each of those, the name of each of its values."""

    def reference_warnings(
        self, estimates: Mapping[str, float], rules: Sequence[str]
    ) -> Iterator[str]: ...

    def equilibria(self, state: Any, f: Array) -> dict[str, Array]:
        """Yield and biomass at this F, per recruit and for the whole stock."""


@dataclass(frozen=True)
class Planned:
    """A plan, and what a reader must know of it. It unpacks as its first three fields."""

    plan: Any
    assumptions: dict[str, str]
    """In words."""
    warnings: Sequence[str]
    lacks_noise: str | None = None
    """If the future has no noise and nobody chose that: the reason, and the setting to give."""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.plan, self.assumptions, self.warnings))

    def _replace(self, **changes: Any) -> Self:
        return replace(self, **changes)
