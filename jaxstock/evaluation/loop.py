"""One simulated future: each year the stock is fished, surveyed, assessed and given a quota."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxstock._base.compiling import optimized
from jaxstock._base.pytree import Pytree
from jaxstock._base.tracing import scan
from jaxstock.evaluation.assessor import Assessor
from jaxstock.models.problem import Problem, TrueStock
from jaxstock.models.projection.plan import Course, Plan
from jaxstock.models.projection.schedule import Fishing, by_quota, in_year


class Future(NamedTuple):
    """All that is random in one simulation."""

    vector: Any
    """Of the true stock."""
    noise: Any
    """Standard normal numbers for its forecast."""
    implementation: Any
    """By year: the catch over the quota."""
    survey_errors: Any
    """By year and series."""


class Path(NamedTuple):
    """By year."""

    catch: Any
    ssb: Any
    f: Any
    """With ages, the mean over those that the assessment reports."""
    quota: Any
    capped: Any
    """The true stock could not give the catch."""
    assessment_error: Any
    """The log of the year's SSB as it was assessed that year, over the true one."""
    failed: Any
    on_bound: Any


class Loop(Pytree):
    truth: Problem
    plan: Plan
    agreed: Fishing
    """The fishing of the first years, before the rule begins."""
    assessor: Assessor | None
    """None if advice comes from the true stock."""
    compares_ssb: bool
    """False if only one of the two models has an SSB, so that their biomasses are compared."""

    def run(self, rule: Fishing, future: Future) -> Path:
        state = self.truth.state_at(future.vector)
        course = self.plan.drawn(future.vector).course(state, future.noise)
        count = len(future.implementation)
        years = jnp.arange(count), jax.tree.map(lambda x: x[:count], course.years)
        agreed = self._agreed_quotas(course)
        if self.assessor is None:
            return self._known(course, (*years, future.implementation), agreed, rule)
        return self._assessed(self.assessor, state, course, years, agreed, rule, future)

    def _agreed_quotas(self, course: Course) -> Array:
        """Return the catch that each agreed year asks of this stock, as in a risk table."""
        years = in_year(course.years, slice(len(self.agreed.f))), self.agreed
        return scan(lambda stock, given: course.step(stock, *given), course.first, years)[1].wanted

    def _known(self, course: Course, years: Any, agreed: Array, rule: Fishing) -> Path:
        def year(before: tuple[Any, Array], given: Any) -> tuple[Any, Path]:
            (stock, quota), (row, conditions, implementation) = before, given
            advised = course.step(stock._replace(catch=quota), conditions, rule)[1].wanted
            quota = jnp.where(row < len(agreed), agreed[row], advised)
            stock, true = course.step(stock, conditions, by_quota(quota * implementation))
            return (stock, quota), Path(
                true.catch, true.ssb, true.f, quota, true.capped, 0.0, False, False
            )

        return lax.scan(year, (course.first, agreed[0]), years)[1]

    def _assessed(
        self,
        assessor: Assessor,
        state: Any,
        course: Course,
        years: Any,
        agreed: Array,
        rule: Fishing,
        future: Future,
    ) -> Path:
        """The assessment of a year has catches to the year before, and sets next year's quota. If
        it fails, this year's quota stands."""
        surveys, count, has_ages = assessor.surveys, len(years[0]), assessor.stand_in.ndim > 0
        n_past = len(surveys.is_future) - count - 1
        past = _continued(state, n_past, count, has_ages=has_ages)
        log_q = surveys.log_q(past)

        def year(before: Any, given: Any) -> tuple[Any, Path]:
            stock, truth, change, quota, start = before
            row, conditions, implementation, assessment = given
            wanted = jnp.maximum(quota * implementation, assessor.least_quota)
            stock, true = course.step(stock, conditions, by_quota(wanted))
            now = TrueStock(
                true.biomass, *((true.numbers, true.f_at_age) if has_ages else [None] * 2)
            )
            truth = jax.tree.map(lambda xs, x: xs.at[n_past + row].set(x), truth, now)
            observed = surveys.observed(truth, log_q, future.survey_errors)
            # The newest year is always the last row.
            observed = jnp.roll(observed[:-1], count - 1 - row, axis=0)
            advice = assessment.advise(change, observed, start, quota, rule, row)

            caught = jnp.asarray(true.catch_at_age if has_ages else true.catch)
            is_caught = assessor.stand_in > 0
            ratio = jnp.maximum(caught / jnp.where(is_caught, assessor.stand_in, 1.0), 1e-30)
            change = jnp.concatenate([change[1:], jnp.log(ratio)[None] * is_caught])
            seen, worked = advice.this_year, advice.converged
            error = seen.ssb / true.ssb if self.compares_ssb else seen.biomass / true.biomass
            outcome = true.catch, true.ssb, true.f, quota, true.capped, jnp.log(error)
            quota = jnp.where(worked, advice.quota, quota)
            quota = jnp.where(row + 1 < len(agreed), agreed[row + 1], quota)
            start = jnp.where(worked, advice.next_start, start)
            return (stock, truth, change, quota, start), Path(
                *outcome, ~worked, worked & advice.on_bound
            )

        unchanged = jnp.zeros((n_past + count - 1, *assessor.stand_in.shape))
        first = course.first, past, unchanged, agreed[0], assessor.start
        return lax.scan(year, first, (*years, future.implementation, assessor.rounds))[1]


@optimized
def run_futures(loop: Loop, rule: Fishing, futures: Future) -> Path:
    return jax.vmap(loop.run, (None, 0))(rule, futures)


def _continued(state: Any, n_past: int, count: int, *, has_ages: bool) -> TrueStock:
    """With the assessment's years, then unfished copies of the last until they are simulated."""

    def rows(values: Array, own: int, mode: str = "edge") -> Array:
        others = [(0, 0)] * (values.ndim - 1)
        values = jnp.pad(values, [(max(own - len(values), 0), 0), *others], "edge")[-own:]
        return jnp.pad(values, [(0, count), *others], mode)

    if not has_ages:
        return TrueStock(rows(state.biomass, n_past + 1), None, None)
    f = rows(state.fishing_mortality, n_past, "constant")
    f = f.at[n_past].set(f[n_past - 1])  # as a fit takes it for a survey after the last catch
    return TrueStock(rows(state.biomass, n_past + 1), rows(state.numbers, n_past + 1), f)
