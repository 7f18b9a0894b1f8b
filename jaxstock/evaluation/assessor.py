"""The assessment that is repeated in each simulated year, and the quota that it advises.

The model is bound beforehand to the data of every year to come, with stand-ins for their values,
and padded to one length. So each year has the settings that a fit to its data would have.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.data.landed import landed_share
from jaxstock.data.period import years_of
from jaxstock.data.scale import catch_in_weight
from jaxstock.errors import InputError
from jaxstock.evaluation.refit import search_from
from jaxstock.evaluation.surveys import Surveys
from jaxstock.inference.fit import Fit
from jaxstock.models.errors import Cells
from jaxstock.models.problem import Problem
from jaxstock.models.projection.options import Forecast, Harvest
from jaxstock.models.projection.plan import Fished, Plan
from jaxstock.models.projection.schedule import Fishing, by_quota
from jaxstock.models.solution import Solution

_PERFECT = 'or set evaluation.assessment = "perfect"'


class Advice(NamedTuple):
    quota: Array
    """For next year."""
    this_year: Fished
    """As the assessment sees it."""
    next_start: Array
    converged: Array
    on_bound: Array


class Round(Pytree):
    """One year's assessment, or with a leading axis every year's."""

    problem: Problem
    stages: Problem
    """Those of the search, without the years that it does not need, along a further axis."""
    plan: Plan
    stands_for_infinity: Bool[AnyArray, "2 parameter"]
    """Of the lower bounds, and the upper."""

    def advise(
        self, change: Array, observed: Cells, start: Array, quota: Array, rule: Fishing, year: Array
    ) -> Advice:
        """Refit, project through this year's ``quota``, and apply the rule to the next.

        Args:
            change: The log of each catch over its stand-in.
        """

        def stage(at: Array, problem: Problem) -> tuple[Array, Any]:
            rows = len(problem.observations.weight)
            own = problem.observations.replace(values=observed[-rows:])
            problem = problem.with_catch(change[1 - rows :]).replace(observations=own)
            found = search_from(problem, at)
            return found.best, (
                found.converged,
                jnp.stack(problem.parameters.on_bounds(found.best)),
            )

        searched, by_stage = lax.scan(stage, start, self.stages)
        converged, on_bounds = (x[-1] for x in by_stage)
        problem = self.problem.with_catch(change)
        state = problem.state(problem.values(searched))
        first, years, step = self.plan.with_inputs({"catch": change}).course(state)
        now, then = (jax.tree.map(lambda x, at=at: x[at], years) for at in range(2))
        stock, this_year = step(first, now, by_quota(quota))
        advised = step(stock._replace(catch=quota, year=year + 1), then, rule)[1]
        converged &= ~(on_bounds & self.stands_for_infinity).any() & jnp.isfinite(advised.catch)
        next_start = problem.next_start(searched, advised.numbers)
        return Advice(advised.wanted, this_year, next_start, converged, on_bounds.any())


class Assessor(Pytree):
    rounds: Round
    surveys: Surveys
    start: Float[AnyArray, " parameter"]
    stand_in: Float[AnyArray, "*age"]
    """For each future year's catch: in numbers at age, or in weight."""
    least_quota: Float[AnyArray, ""]
    """A closed fishery still catches a trace, as none would tell a VPA that there are no fish."""

    @classmethod
    def of(
        cls,
        fit: Fit,
        forecast: Forecast,
        targets: Sequence[str],
        n_years: int,
        truth: Solution,
        fished: Any,
    ) -> Self:
        """``fished`` says of each of the true stock's ages whether any are caught."""
        _check(fit, truth)
        data = [fit.model.continued(fit.data, forecast, n, fished) for n in range(n_years + 1)]
        *problems, last = bound = [fit.model.bind(one) for one in data]
        if {problem.parameters.names for problem in bound} != {fit.problem.parameters.names}:
            raise InputError(
                "the model gains parameters with each year, as yearly F-ratios or catchabilities "
                f"do, so it cannot be refitted in a closed loop. Hold them, {_PERFECT}."
            )
        shorter = [problem.trimmed() for problem in problems]
        rows, fewer = (max(len(x.observations.weight) for x in xs) for xs in (problems, shorter))
        bounds = fit.problem.parameters
        is_open = np.stack([bounds.runaways(bounds.lower), bounds.runaways(bounds.upper)])
        rounds = []
        for own, problem, short in zip(data, problems, shorter, strict=False):
            padded = _padded(problem, rows)
            start = Solution(fit.model, own, problem, fit.vector, fit.state)
            plan = fit.model.plan_ahead(start, _moved_on(forecast, fit, own), targets)
            rounds.append(
                Round(
                    problem=padded,
                    stages=_stacked(_padded(short, fewer).stages()),
                    plan=plan.padded(rows - len(problem.observations.weight)),
                    stands_for_infinity=is_open,
                )
            )
        real = np.pad(fit.precision, ((0, n_years), (0, 0)))
        is_future = (np.array(last.observations.years) >= fit.years[-1])[:, None] & (real == 0)
        real[: max(truth.years[0] - fit.years[0], 0)] = 0
        if lost := np.flatnonzero(last.observations.weight[-2] * ~real.any(axis=0)).tolist():
            raise InputError(
                f"{last.observations.series[lost[0]].label} has no observation in the true "
                "stock's years, so nothing gives its catchability. Use a longer true stock."
            )
        weights = catch_in_weight(data[-1])
        return cls(
            rounds=_stacked(rounds),
            surveys=Surveys(problem=last, p=fit.p, is_future=is_future, past_weight=real),
            start=fit.searched,
            stand_in=data[-1].modelled_catch.values[-1] if fit.ages else weights[-1],
            least_quota=1e-6 * weights.max(),
        )


def _check(fit: Fit, truth: Solution) -> None:
    if not fit.problem.has_objective or fit.problem.n_latent or fit.structure:
        which = "with correlated errors" if fit.structure else f"of the kind {fit.model.kind}"
        raise InputError(
            f"a model {which} can be the true stock of a closed loop, but cannot be refitted in "
            f"one. Assess it with ADAPT or the production model, {_PERFECT}."
        )
    if fit.years[-1] != truth.years[-1]:
        raise InputError(
            f"the true stock's catches end in {truth.years[-2]}, and the assessment's in "
            f"{fit.years[-2]}. Give both the same last year."
        )
    if fit.ages is not None and fit.ages != truth.ages:
        raise InputError(
            "an assessment with ages needs a true stock with the same ages. Change one of the "
            "two, or assess it with the production model."
        )


def _padded(problem: Problem, n_rows: int) -> Problem:
    padded, own = problem.padded(n_rows)
    if len(padded.observations.weight) != n_rows or own.indices(n_rows)[1] != n_rows:
        raise InputError(
            "this model cannot take further years in a closed loop, as with a stock_recruit "
            'penalty or plus_group_method = "forward", or a model of your own that has no padded. '
            f"Change that, {_PERFECT}."
        )
    return padded


def _stacked(trees: Sequence[Any]) -> Any:
    if len({(jax.tree.structure(x), *map(np.shape, jax.tree.leaves(x))) for x in trees}) > 1:
        raise InputError(
            "the model changes its form as years are added, as it does if the oldest age is never "
            f"caught. Give that age a selectivity, {_PERFECT}."
        )
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _moved_on(forecast: Forecast, fit: Fit, data: Any) -> Forecast:
    """Without what holds only for the real assessment's last years."""
    changes: dict[str, Any] = {"years": [Harvest(f=0)]}
    if fit.ages is None:
        return forecast.replace(**changes)
    changes |= {"starting_numbers": {}, "scale_recruits": {}, "hold_selectivity": False}
    if isinstance(forecast.recruits, dict):
        changes["recruits"] = {y: x for y, x in forecast.recruits.items() if y > data.years.stop}
    if forecast.landed_share is None:
        period = years_of(forecast.biology_years, fit.data.years, ("forecast", "biology_years"))
        changes["landed_share"] = landed_share(fit.data, period)
    return forecast.replace(**changes)
