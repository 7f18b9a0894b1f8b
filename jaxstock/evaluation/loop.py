"""One simulation: each year the stock is fished, surveyed, assessed and given a quota."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxstock._base.compiling import compiled, optimized
from jaxstock._base.pytree import Pytree
from jaxstock._base.tracing import scan
from jaxstock.evaluation.assessor import Advice, Adviser, Assessor, Round
from jaxstock.evaluation.refit import Refit, Refitted, Simulated, Unknowns
from jaxstock.evaluation.surveys import History
from jaxstock.models.problem import Problem
from jaxstock.models.projection.plan import Course, Fished, Plan
from jaxstock.models.projection.schedule import Fishing, by_quota, in_year

_LEAST_RATIO = 1e-30  # of a catch to its stand-in, which keeps its logarithm finite


class AdviceErrors(NamedTuple):
    """By year: the errors on the log scale that stand in for an assessment. See `Fishing`."""

    f: Any
    ssb: Any


class Future(NamedTuple):
    """All that is random in one simulation."""

    vector: Any
    """Of the true stock."""
    noise: Any
    """Standard normal numbers for its forecast."""
    implementation: Any
    """By year: the catch over the quota."""
    survey_errors: Any
    """By year and series. None if the observations have no error."""
    advice_errors: AdviceErrors | None = None


class Path(NamedTuple):
    """What happens in each year of a simulation."""

    catch: Any
    ssb: Any
    f: Any
    """With ages, the mean over those that the assessment reports."""
    quota: Any
    capped: Any
    """The true stock could not give the catch."""
    assessment_error: Any
    """The log of the year's SSB as it was assessed that year, over the true one. It is NaN in a
    year with no assessment."""
    failed: Any
    on_bound: Any
    landings: Any = None
    recruits: Any = None
    """They are NaN if the stock has no ages."""

    @classmethod
    def of(cls, true: Fished, quota: Any, error: Any, failed: Any, on_bound: Any) -> "Path":
        """Record one year of the true stock, and of its assessment."""
        landings = true.catch if true.landings is None else true.landings
        recruits = jnp.nan if true.numbers is None else true.numbers[0]
        stock = true.catch, true.ssb, true.f
        return cls(*stock, quota, true.capped, error, failed, on_bound, landings, recruits)


class _Progress(NamedTuple):
    """A simulation with refits, on 1 January of one of its years."""

    year: Array
    """Counted from zero."""
    stock: Any
    history: History
    catch_change: Array
    """The log of each year's catch over its stand-in."""
    quota: Array
    agreed: Array
    """The quotas of the years before the rule begins."""
    log_q: Array


class _Year(NamedTuple):
    """A year that has been fished and surveyed, and awaits its assessment."""

    following: _Progress
    """With this year's quota still."""
    data: Simulated
    """Its catches end with the year before."""
    true: Fished


class Loop(Pytree):
    """The true stock and its management."""

    truth: Problem
    plan: Plan
    agreed: Fishing | None
    """The fishing of the first years, before the rule begins. It is None if there are no quotas at
    all, so that every year is fished at the F which the rule gives."""
    assessor: Assessor | None
    """None if advice comes from the true stock."""
    compares_ssb: bool
    """False if only one of the two models has an SSB, so that their biomasses are compared."""
    interval: int = 1
    """The years from one assessment to the next."""

    def run(self, rule: Fishing, future: Future, rounds: Round | None = None) -> Path:
        """Simulate every year, with these assessments if the loop has an assessor."""
        state, course = self.course(future)
        if self.assessor is None:
            return self._without_refits(course, future, rule)

        def year(before: tuple[_Progress, Unknowns], given: Any) -> tuple[Any, Path]:
            (progress, start), (row, own) = before, given
            fished = self.fish(course, future, progress)
            refitted = lax.cond(self.assesses(row), own.refit.solve, _unchanged, fished.data, start)
            advice, start = _advised(own.adviser, rule, fished, refitted, start)
            progress, outcome = self.close(fished, advice)
            return (progress, start), outcome

        first = self.begin(state, course), self.assessor.start
        return lax.scan(year, first, (jnp.arange(len(future.implementation)), rounds))[1]

    def assesses(self, row: Any) -> Any:
        """Say whether this year's assessment is made. One sets the rule's first quota."""
        assert self.agreed is not None
        return (row + 1 - len(self.agreed.f)) % self.interval == 0

    def course(self, future: Future) -> tuple[Any, Course]:
        """Return the true stock's past, and the equations and noise of its future."""
        state = self.truth.state_at(future.vector)
        return state, self.plan.drawn(future.vector).course(state, future.noise)

    def begin(self, state: Any, course: Course) -> _Progress:
        """Return the simulation on 1 January after the last real catch."""
        assert self.assessor is not None
        surveys, agreed = self.assessor.surveys, self._agreed_quotas(course)
        history = surveys.past(state)
        unchanged = jnp.zeros((len(surveys.is_future) - 1, *self.assessor.stand_in.shape))
        year, log_q = jnp.zeros((), int), surveys.log_q(history)
        return _Progress(year, course.first, history, unchanged, agreed[0], agreed, log_q)

    def fish(self, course: Course, future: Future, now: _Progress) -> _Year:
        """Take this year's quota from the true stock, and observe it."""
        assert self.assessor is not None
        surveys = self.assessor.surveys.of_true_stock(self.truth, future.vector)
        stand_in = self.assessor.stand_in
        wanted = now.quota * jnp.asarray(future.implementation)[now.year]
        fishing = self._taking(jnp.maximum(wanted, self.assessor.least_quota), now.year)
        conditions = jax.tree.map(lambda x: jnp.asarray(x)[now.year], course.years)
        stock, true = course.step(now.stock, conditions, fishing)

        weighed = true.catch if true.bycatch is None else true.catch + true.bycatch
        caught = jnp.asarray(true.catch_at_age if stand_in.ndim else weighed)
        is_caught = stand_in > 0
        ratio = jnp.maximum(caught / jnp.where(is_caught, stand_in, 1.0), _LEAST_RATIO)
        change = now.catch_change.at[surveys.n_past + now.year].set(jnp.log(ratio) * is_caught)
        history = surveys.recorded(now.history, now.year, true)
        observed = surveys.observed(history, change, now.log_q, future.survey_errors)
        following = now._replace(
            year=now.year + 1, stock=stock, history=history, catch_change=change
        )
        return _Year(following, Simulated(now.catch_change, observed), true._replace(details=None))

    def close(self, fished: _Year, advice: Advice) -> tuple[_Progress, Path]:
        """Set next year's quota, and record this year. Without a sound assessment it stands."""
        following, _, true = fished
        error = advice.ssb / true.ssb if self.compares_ssb else advice.biomass / true.biomass
        is_due = self.assesses(following.year - 1)
        is_sound = is_due & advice.converged
        outcome = Path.of(
            true,
            following.quota,
            error=jnp.where(is_due, jnp.log(error), jnp.nan),
            failed=is_due & ~advice.converged,
            on_bound=is_sound & advice.on_bound,
        )
        quota = jnp.where(is_sound, advice.quota, following.quota)
        agreed, year = following.agreed, following.year
        return following._replace(quota=jnp.where(year < len(agreed), agreed[year], quota)), outcome

    def _taking(self, catch: Array, year: Array) -> Fishing:
        """Return the fishing for this catch, with any agreed change in the undirected fleets' F."""
        assert self.agreed is not None
        if (agreed := self.agreed.undirected_change) is None:
            return by_quota(catch)
        change = jnp.append(agreed, 0.0)[jnp.minimum(year, len(agreed))]
        return by_quota(catch)._replace(undirected_change=change)

    def _agreed_quotas(self, course: Course) -> Array:
        """Return the catch that each agreed year asks of this stock, as in a risk table."""
        assert self.agreed is not None
        years = in_year(course.years, slice(len(self.agreed.f))), self.agreed
        return scan(lambda stock, given: course.step(stock, *given), course.first, years)[1].wanted

    def _without_refits(self, course: Course, future: Future, rule: Fishing) -> Path:
        """Simulate every year, with the rule applied to the true stock and any advice errors."""
        agreed = None if self.agreed is None else self._agreed_quotas(course)

        def year(before: tuple[Any, Array], given: Any) -> tuple[Any, Path]:
            (stock, quota), (row, conditions, implementation, errors) = before, given
            own = rule if errors is None else rule._replace(f_error=errors.f, ssb_error=errors.ssb)
            following, true = course.step(stock._replace(catch=quota), conditions, own)
            if agreed is None:
                quota = true.wanted
            else:
                quota = jnp.where(self.assesses(row - 1), true.wanted, quota)
                quota = jnp.where(row < len(agreed), agreed[row], quota)
                fishing = self._taking(quota * implementation, row)
                following, true = course.step(stock, conditions, fishing)
            error = 0.0 if errors is None else errors.ssb
            return (following, quota), Path.of(true, quota, error, failed=False, on_bound=False)

        count = len(future.implementation)
        conditions = in_year(course.years, slice(count))
        years = jnp.arange(count), conditions, future.implementation, future.advice_errors
        first = course.first, course.first.catch if agreed is None else agreed[0]
        return lax.scan(year, first, years)[1]


def _unchanged(_: Simulated, start: Unknowns) -> Refitted:
    """Stand in for the refit of a year with no assessment, so that its start is still handed on."""
    return Refitted(start, jnp.array(True), jnp.zeros((2, len(start.searched)), bool))


def _advised(
    adviser: Adviser, rule: Fishing, fished: _Year, refitted: Refitted, start: Unknowns
) -> tuple[Advice, Unknowns]:
    """Return the advice of a refit that began at ``start``, and where the next one begins."""
    quota, year = fished.following.quota, fished.following.year - 1
    return adviser.advise(fished.data, refitted, start, quota, rule, year)


def run_futures(
    loop: Loop, rounds: Round | Sequence[Round] | None, rule: Fishing, futures: Future
) -> Path:
    """Run a batch of simulations, and return their outcomes by simulation and year.

    Assessments that are not stacked are run from Python, in pieces that are each compiled only for
    a shape that they have not met.
    """
    if rounds is None or isinstance(rounds, Round):
        return _run_whole(loop, rounds, rule, futures)
    (progress, start), outcomes = _begin(loop, futures), []
    for row, (refit, adviser) in enumerate(rounds):
        fished = _fish(loop, futures, progress)
        if loop.assesses(row):
            refitted = _refit(refit, fished.data, start)
        else:
            refitted = jax.vmap(_unchanged)(fished.data, start)
        advice, start = _advise(adviser, rule, fished, refitted, start)
        progress, outcome = _close(loop, fished, advice)
        outcomes.append(outcome)
    return jax.tree.map(lambda *years: np.stack(years, axis=1), *outcomes)


@optimized
def _run_whole(loop: Loop, rounds: Round | None, rule: Fishing, futures: Future) -> Path:
    return jax.vmap(loop.run, (None, 0, None))(rule, futures, rounds)


@compiled
def _begin(loop: Loop, futures: Future) -> tuple[_Progress, Unknowns]:
    def begin(future: Future) -> tuple[_Progress, Unknowns]:
        assert loop.assessor is not None
        return loop.begin(*loop.course(future)), loop.assessor.start

    return jax.vmap(begin)(futures)


@partial(compiled, effort="some")
def _fish(loop: Loop, futures: Future, progress: _Progress) -> _Year:
    return jax.vmap(lambda x, now: loop.fish(loop.course(x)[1], x, now))(futures, progress)


@partial(compiled, effort="some")
def _refit(refit: Refit, data: Simulated, start: Unknowns) -> Refitted:
    return jax.vmap(refit.solve)(data, start)


@compiled
def _advise(
    adviser: Adviser, rule: Fishing, fished: _Year, refitted: Refitted, start: Unknowns
) -> tuple[Advice, Unknowns]:
    return jax.vmap(partial(_advised, adviser, rule))(fished, refitted, start)


@compiled
def _close(loop: Loop, fished: _Year, advice: Advice) -> tuple[_Progress, Path]:
    return jax.vmap(loop.close)(fished, advice)
