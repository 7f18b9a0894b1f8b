"""The one forecast engine: a plan repeats its problem's step, year after year."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock._base.status import Status
from jaxstock._base.tracing import scan
from jaxstock.errors import Message
from jaxstock.models.padding import longer
from jaxstock.models.problem import Problem
from jaxstock.models.projection.schedule import Fishing, in_year


class Fished(NamedTuple):
    """What one projected year of any model shows. The fields by age are None if it has no ages."""

    biomass: Array
    ssb: Array
    """If the stock has no maturity, this is the biomass."""
    catch: Array
    f: Array
    """With ages, this is the mean over those that the assessment reports."""
    capped: Array
    wanted: Array
    """The catch that was asked for, which is more than ``catch`` if a quota could not be met."""
    numbers: Array | None = None
    f_at_age: Array | None = None
    catch_at_age: Array | None = None
    partial_f: Array | None = None
    """F by fleet, landings and discards, and age, if the forecast has fleets."""
    bycatch: Array | None = None
    """The catch in weight of any fleets that are not directed, which ``catch`` leaves out."""
    landings: Array | None = None
    """The part of ``catch`` that is landed, if any is known to be discarded."""
    details: Any = None
    """Whatever else the model's outcome needs of the year."""


class Course(NamedTuple):
    """A projection that is ready to be taken a year at a time."""

    first: Any
    """The stock on 1 January after the last catch. Its ``catch`` is the year before's."""
    years: Any
    """The biology and noise of each scheduled year and one more, along a leading axis."""
    step: Callable[[Any, Any, Fishing], tuple[Any, Fished]]
    """``step(stock, year, fishing)`` returns the next year's stock, and this year's `Fished`."""


Summary = Callable[[Any, Fished], Any]
"""It makes a forecast's outcome from the last stock, and the `Fished` of every year."""


class Future(Protocol):
    """What a forecast assumes of everything but its fishing. It is a pytree of arrays."""

    @property
    def n_noise(self) -> int: ...

    @property
    def targets(self) -> tuple[str, ...]: ...

    def course(
        self, problem: Any, state: Any, noise: Array | None, n_years: int
    ) -> tuple[Course, Summary]:
        """Lay out at least so many years of the problem's step, from this state."""

    def padded(self, extra: int) -> Self: ...

    def with_inputs(self, changes: Mapping[str, Array]) -> Self: ...


class Plan(Pytree):
    """A forecast's equations, assumptions and fishing."""

    problem: Problem
    future: Future
    fishing: Fishing
    declared_fmsy: AnyArray | None = None
    """The mean F that the outcome's ``f_over_fmsy`` is against, if not the model's own."""

    @property
    def n_noise(self) -> int:
        """The number of standard normal numbers that its future takes. Zeros give the point
        forecast."""
        return self.future.n_noise

    @property
    def targets(self) -> tuple[str, ...]:
        """The reference points that its fishing may use."""
        return self.future.targets

    def project(self, state: Any, last: Fishing | None = None, noise: Array | None = None) -> Any:
        """Return the outcome of the scheduled years, followed by ``last`` if it is given.

        It has ``capped`` by year and ``timeseries()``. Row 0 is the year after the last catch.
        """
        count = len(self.fishing.f)
        (stock, years, step), summary = self.future.course(self.problem, state, noise, count + 1)
        scheduled = in_year(years, slice(count)), self.fishing
        stock, rows = scan(lambda before, given: step(before, *given), stock, scheduled)
        # Outside the loop, so that a sweep over its quotas works out the earlier years only once.
        if last is not None:
            stock, row = step(stock, in_year(years, count), last)
            rows = with_last_row(rows, row)
        outcome = summary(stock, rows)
        if self.declared_fmsy is None:
            return outcome
        return outcome._replace(f_over_declared_fmsy=rows.f / self.declared_fmsy)

    def course(self, state: Any, noise: Array | None = None) -> Course:
        """Return the same future a year at a time, for fishing that is decided on the way."""
        return self.future.course(self.problem, state, noise, len(self.fishing.f) + 1)[0]

    def padded(self, extra: int) -> Self:
        """Return the plan for states that have so many years of padding."""
        problem = longer(self.problem, extra)[0]
        return self.replace(problem=problem, future=self.future.padded(extra))

    def with_fishing(self, fishing: Fishing) -> Self:
        return self.replace(fishing=fishing)

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        """Return it with the changes that `Problem.with_inputs` makes to the assessment."""
        problem = self.problem.with_inputs(changes)
        return self.replace(problem=problem, future=self.future.with_inputs(changes))

    def drawn(self, vector: Array) -> Self:
        """Return it with the inputs that this whole vector's shocks give.

        The noise that a bootstrap adds to its own estimator reaches a forecast through the state.
        """
        problem = self.problem
        if not problem.shocks.size:
            return self
        changes = problem.shocks.changes(problem.split(vector)[1])
        uncertain = {x.name: changes[x.name] for x in problem.shocks.inputs if x.is_uncertain}
        future = self.future.with_inputs(uncertain)
        return self.replace(problem=problem.with_inputs(changes), future=future)


class PerRecruitPlan(Plan):
    """The plan of a model that `has_per_recruit`, whose future has equilibria too."""

    future: Any

    def reference_points(self, state: Any) -> dict[str, Array]:
        """Return them by name: single numbers, and the stock's yearly status against them."""
        return self.future.reference_points(state)

    def reference_rows(self, state: Any, years: range) -> dict[str, list[str]]:
        """Return the name of each value of each reference point."""
        return self.future.reference_rows(state, years)

    def rows_at(self, rule: str) -> list[str]:
        """Return those of the reference points that rest on this target."""
        return self.future.rows_at(rule)

    def reference_warnings(self, estimates: Mapping[str, float]) -> Iterator[Message]:
        return self.future.reference_warnings(estimates)

    def equilibria(self, state: Any, f: Array) -> dict[str, Array]:
        """Return yield and biomass at this F, per recruit and for the whole stock."""
        return self.future.equilibria(state, f)


def with_last_row(rows: Any, row: Any) -> Any:
    """Append one year's pytree to that of several years."""
    return jax.tree.map(
        lambda past, new: jnp.concatenate([past, jnp.asarray(new)[None]]), rows, row
    )


class Planned(NamedTuple):
    """A plan, and what a reader must know of it."""

    plan: Any
    assumptions: dict[str, str]
    """Each assumption in words, by the name of the setting or quantity that it is about."""
    warnings: Sequence[Message]
    lacks_noise: str | None = None
    """If the future has no noise and nobody chose that: the reason, and the setting to give."""
    status: Status = Status()
    """What the target ``"fmsy"`` and the outcome's status stand for: Fmsy itself, or a proxy."""
    withheld: Mapping[str, str] = MappingProxyType({})
    """The reason for each target that the stock does not have. Nothing may rest on one of these."""
    directed_share: float = 1.0
    """The share of the last year's catch that was taken by the fleets which a quota governs."""
    fleets: tuple[str, ...] = ()
    """The names of the fleets in each year's ``partial_f``."""

    @property
    def lacks_status(self) -> str | None:
        """The reason, if the F that status is measured against is itself withheld."""
        return self.withheld.get(self.status.rule)
