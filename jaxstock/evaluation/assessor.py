"""The assessment that is repeated in each simulated year, and the quota that it advises.

The model is bound beforehand to the data of every year to come, with stand-ins for their values.
So each year has the settings, the parameters and the penalties that a fit to its data would have.

Years share compiled code where that changes no result:

- A model that `Problem.padded` lengthens at its start has one shape in all years, so the whole
  simulation is one program. ADAPT and the production model usually do.
- A state-space model ignores the rows after its ``n_years``, so its search is compiled once.
- A model that can be `Problem.lengthened` at its end has one search and one forecast in all
  years. The catch-at-age model can.
- Any other model is compiled for each year. A weight of zero would not hide the later years from
  it, as its penalties and its averages over years would still count them.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from numpy.typing import NDArray

from jaxstock._base.memory import require_memory
from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock._base.threads import one_blas_thread
from jaxstock.data.landed import landed_share
from jaxstock.data.period import years_of
from jaxstock.data.scale import catch_in_weight
from jaxstock.errors import InputError
from jaxstock.evaluation.refit import (
    FastRefit,
    LatentRefit,
    PlainRefit,
    Refit,
    Refitted,
    Simulated,
    Unknowns,
    takes_catch,
)
from jaxstock.evaluation.surveys import Surveys, observes_catch
from jaxstock.inference.fit import Fit
from jaxstock.inference.robust.structure import Design
from jaxstock.models.ages.forecast.assumptions import fitted_fleets
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.ages.state import AgeState
from jaxstock.models.correlated_errors import CorrelatedErrors
from jaxstock.models.latent import LatentProblem, padded_rows
from jaxstock.models.lengthening import places_among
from jaxstock.models.parameters import Parameters, Values
from jaxstock.models.problem import Problem
from jaxstock.models.projection.options import Forecast, Harvest
from jaxstock.models.projection.plan import Plan
from jaxstock.models.projection.schedule import Fishing, by_quota
from jaxstock.models.solution import Solution

_PERFECT = 'or set evaluation.assessment = "perfect"'
_LEAST_QUOTA = 1e-6  # of the largest catch
# Each compiled search maps some hundreds of areas of memory, and Linux ends a process at 65,530.
_MOST_SEARCHES = 60


class Advice(NamedTuple):
    """What one year's assessment concludes."""

    quota: Array
    """For next year."""
    biomass: Array
    ssb: Array
    """These two are this year's, as the assessment sees them."""
    converged: Array
    on_bound: Array


class Adviser(Pytree):
    """Takes one year's estimate through the forecast to a quota."""

    problem: Problem
    plan: Plan
    n_rows: Int[AnyArray, ""]
    """How many of the simulation's rows there are up to the problem's last, inclusive."""
    stands_for_infinity: Bool[AnyArray, "2 parameter"]
    """Which lower bounds, and which upper, only stop a runaway search."""
    is_notable: Bool[AnyArray, " parameter"]
    """Which parameters are counted if they end on a bound."""
    handed_on: Int[AnyArray, " next"]
    """For each of next year's parameters: the one whose estimate it starts from, or -1."""
    usual_start: Float[AnyArray, " next"]
    """Where those with -1 start."""

    def advise(
        self,
        data: Simulated,
        refitted: Refitted,
        start: Unknowns,
        quota: Array,
        rule: Fishing,
        year: Array,
    ) -> tuple[Advice, Unknowns]:
        """Project through this year's ``quota``, and apply the rule to the next year.

        Returns:
            The advice, and where next year's search begins. If this year's failed, that is at its
            own ``start``.
        """
        (searched, states), converged, on_bounds = refitted
        problem, plan = self._given(data), self.plan
        if takes_catch(problem):
            plan = plan.with_inputs({"catch": data.catch_until(self.n_rows, problem)})
        p = problem.values(searched)
        if states is not None:
            p = p.replace(latent=states[: len(p.latent)])
        first, years, step = plan.course(self._state(problem, p, plan))
        now, then = (jax.tree.map(lambda x, at=at: x[at], years) for at in range(2))
        stock, this_year = step(first, now, by_quota(quota))
        advised = step(stock._replace(catch=quota, year=year + 1), then, rule)[1]
        converged &= ~(on_bounds & self.stands_for_infinity).any() & jnp.isfinite(advised.catch)
        on_bound = (on_bounds & self.is_notable).any()
        advice = Advice(advised.wanted, this_year.biomass, this_year.ssb, converged, on_bound)

        moved_on = Unknowns(problem.next_start(searched, advised.numbers), states)
        searched, states = jax.tree.map(partial(jnp.where, converged), moved_on, start)
        inherited = jnp.append(searched, 0.0)[self.handed_on]
        return advice, Unknowns(jnp.where(self.handed_on >= 0, inherited, self.usual_start), states)

    def _given(self, data: Simulated) -> Problem:
        return data.given_to(self.problem, self.n_rows)

    def _state(self, problem: Any, p: Values, plan: Any) -> Any:
        return problem.state(p)


class LengthenedAdviser(Adviser):
    """The same for a problem with ages that has years to come at its end.

    Its plan is padded at its start to the same length, so the state is moved to match.
    """

    def _given(self, data: Simulated) -> Problem:
        return data.given_to(self.problem, jnp.array(len(data.observed)))

    def _state(self, problem: AgeProblem, p: Values, plan: Any) -> AgeState:
        state = problem.state(p)
        rows = jnp.maximum(jnp.arange(len(state.numbers)) - len(state.numbers) + self.n_rows, 0)
        padded = problem.replace(sweep=plan.future.assumptions.sweep)
        moved = padded.state_of(p, state.numbers[rows], state.fishing_mortality[rows[:-1]])
        partial_f = None if state.partial_f is None else state.partial_f[rows[:-1]]
        return moved._replace(curve=state.curve, partial_f=partial_f)


class Round(NamedTuple):
    """One year's assessment, or with a leading axis every year's."""

    refit: Refit
    adviser: Adviser


class Assessor(Pytree):
    """All that the assessments of a simulation share."""

    surveys: Surveys
    start: Unknowns
    """The real fit's estimate."""
    stand_in: Float[AnyArray, "*age"]
    """For each future year's catch: in numbers at age, or in weight."""
    least_quota: Float[AnyArray, ""]
    """A closed fishery still catches a trace, as none would tell a VPA that there are no fish."""


class Assessments(NamedTuple):
    """The assessments of all the years of a simulation."""

    assessor: Assessor
    rounds: Round | list[Round]
    """They are stacked into one if they have the same shape."""

    @classmethod
    def of(
        cls,
        fit: Fit,
        forecast: Forecast,
        targets: Sequence[str],
        n_years: int,
        truth: Solution,
        fished: NDArray | None,
        fleets: Sequence[str] = (),
    ) -> Self:
        """Bind the model of this fit to the data of each year to come.

        Args:
            targets: The reference points that the rules need.
            fished: Whether any are caught, for each of the true stock's ages.
            fleets: Those that fish the true stock.
        """
        _check(fit, truth)
        data = [fit.model.continued(fit.data, forecast, n, fished) for n in range(n_years + 1)]
        *problems, last = bound = [fit.model.bind(one) for one in data]
        _check_continued(fit, bound)
        advisers = []
        for own, problem, following in zip(data, problems, bound[1:], strict=False):
            start = Solution(fit.model, own, problem, fit.vector, fit.state)
            plan = fit.model.plan_ahead(start, _moved_on(forecast, fit, own), targets)
            advisers.append(_adviser(problem, plan, following.parameters))
        rounds: Round | list[Round] | None = _stacked_rounds(fit, advisers)
        searched = _estimate_for(problems[0].parameters, fit)
        if rounds is None and (rounds := _lengthened_rounds(fit, advisers, last)):
            searched = _estimate_for(last.parameters, fit)
        if rounds is None:
            if n_years > _MOST_SEARCHES and not fit.estimator.has_states:
                raise InputError(
                    "this model's search is compiled afresh for each year, and one process has "
                    f"room for {_MOST_SEARCHES} of those. Simulate no more years, {_PERFECT}.",
                    ("evaluation", "years"),
                )
            rounds = [Round(_refit(fit, one.problem, last), one) for one in advisers]

        n_rows = len(last.observations.weight)
        states = padded_rows(fit.p.latent, n_rows) if fit.estimator.has_states else None
        weights = catch_in_weight(data[-1])
        assessor = Assessor(
            surveys=Surveys.of(fit, last, _estimate_for(last.parameters, fit), truth, fleets),
            start=Unknowns(searched, states),
            stand_in=data[-1].modelled_catch.values[-1] if fit.ages else weights[-1],
            least_quota=_LEAST_QUOTA * np.nanmax(weights),
        )
        return cls(assessor, rounds)

    @property
    def targets(self) -> tuple[str, ...]:
        """The reference points that the rules may use, in the order of the plans."""
        first = self.rounds if isinstance(self.rounds, Round) else self.rounds[0]
        return first.adviser.plan.targets


def _check(fit: Fit, truth: Solution) -> None:
    if not fit.estimator.has_objective:
        raise InputError(
            f"a model of the kind {fit.model.kind} minimises no objective. It can be the true "
            "stock of a closed loop, but cannot be refitted in one. Assess it with another model, "
            f"{_PERFECT}."
        )
    if not (takes_catch(fit.problem) or observes_catch(fit.problem).any()):
        raise InputError(
            "a closed loop must give the model its simulated catches. Keep the catch in a field of "
            f"the problem that is named catch, or declare it in inputs and with_inputs, {_PERFECT}."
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


def _check_continued(fit: Fit, bound: Sequence[Problem]) -> None:
    n_rows, n_series = fit.observations.weight.shape
    shapes = [problem.observations.weight.shape for problem in bound]
    if shapes != [(n_rows + added, n_series) for added in range(len(bound))]:
        raise InputError(
            "the model's observations must gain one row with each year of data, and keep their "
            f"series. Make its bind take the years from the data, {_PERFECT}."
        )


def _adviser(problem: Problem, plan: Plan, following: Parameters) -> Adviser:
    own = problem.parameters
    return Adviser(
        problem=problem,
        plan=plan,
        n_rows=np.array(len(problem.observations.weight)),
        stands_for_infinity=np.stack([own.runaways(own.lower), own.runaways(own.upper)]),
        is_notable=~own.have_ordinary_bounds,
        handed_on=inherited_places(following, own),
        usual_start=following.start,
    )


def inherited_places(later: Parameters, earlier: Parameters) -> Int[NDArray, " later"]:
    """Return the earlier parameter that best stands for each later one, or -1 if none does.

    That is the one of the same name. A new element of an array, such as a new year's F, takes
    that of the element before it.
    """
    known = {name: place for place, name in enumerate(earlier.names)}
    found = np.array([*(known.get(name, -1) for name in later.names), -1])  # -1 for those held
    for array in later.arrays.values():
        for axis in range(np.ndim(array.place)):
            places = np.moveaxis(array.place, axis, 0)
            for line in places.reshape(len(places), -1).T:
                for before, place in pairwise(line[line >= 0]):
                    if found[place] < 0:
                        found[place] = found[before]
    return found[:-1]


def _estimate_for(parameters: Parameters, fit: Fit) -> NDArray:
    """Return the fit's estimate of these parameters, which may be those of a later year."""
    places = inherited_places(parameters, fit.problem.parameters)
    return np.where(places >= 0, np.append(fit.searched, 0.0)[places], parameters.start)


def _stacked_rounds(fit: Fit, advisers: Sequence[Adviser]) -> Round | None:
    """Pad every year's assessment at its start to one shape, or return None if that cannot be."""
    problems = [one.problem for one in advisers]
    shorter = [problem.trimmed() for problem in problems]
    padded, searched = _padded_alike(problems), _padded_alike(shorter)
    is_growing = any(len(one.handed_on) != len(one.problem.parameters) for one in advisers)
    if padded is None or searched is None or is_growing:
        return None
    size = searched[-1].observations.count
    if fit.structure:
        job = f"correlated errors of {size:,} observations in each of {len(advisers)} years"
        # Each has the covariance's root and its inverse, which are copied once as they are stacked.
        n_bytes = 32 * size**2 * len(advisers) * len(searched[-1].stages())
        require_memory(n_bytes, job, "Lower evaluation.years, or assess with independent errors.")
    rounds = []
    for adviser, whole, short in zip(advisers, padded, searched, strict=True):
        stages = _stacked(_with_held_structure(fit, short, size).stages())
        plan = adviser.plan.padded(len(whole.observations.weight) - int(adviser.n_rows))
        refit = FastRefit(problem=stages, n_rows=adviser.n_rows)
        rounds.append(Round(refit, adviser.replace(problem=whole, plan=plan)))
    return _stacked(rounds)


def _lengthened_rounds(fit: Fit, advisers: Sequence[Adviser], last: Problem) -> list[Round] | None:
    """Give every year's assessment the shape of the last, or return None if that cannot be."""
    n_rows, whole = len(last.observations.weight), last.parameters
    if fit.structure or not isinstance(last, AgeProblem):
        return None
    rounds = []
    for adviser in advisers:
        assert isinstance(adviser.problem, AgeProblem)
        problem = adviser.problem.lengthened(last)
        places = places_among(adviser.problem.parameters, whole)
        if problem is None or places is None:
            return None
        is_own = np.isin(np.arange(len(whole)), places)
        inherited = inherited_places(whole, adviser.problem.parameters)
        inherited[places] = np.arange(len(places))
        plan = adviser.plan.padded(n_rows - int(adviser.n_rows))
        lengthened = LengthenedAdviser(
            problem=problem,
            plan=plan.replace(problem=problem),
            n_rows=adviser.n_rows,
            stands_for_infinity=is_own
            & np.stack([*map(whole.runaways, (whole.lower, whole.upper))]),
            is_notable=is_own & ~whole.have_ordinary_bounds,
            handed_on=np.append(places, -1)[inherited],
            usual_start=whole.start,
        )
        rounds.append(Round(PlainRefit(problem=problem, n_rows=np.array(n_rows)), lengthened))
    return rounds


def _padded_alike(problems: Sequence[Problem]) -> list[Problem] | None:
    """Lengthen these at their start to the longest, or return None if any cannot be."""
    n_rows = max(len(problem.observations.weight) for problem in problems)
    padded = [problem.padded(n_rows) for problem in problems]
    for problem, own in padded:
        if len(problem.observations.weight) != n_rows or own.indices(n_rows)[1] != n_rows:
            return None
    return [problem for problem, _ in padded]


def _stacked(trees: Sequence[Any]) -> Any:
    """Stack pytrees along a new first axis, or return None if their shapes differ."""
    if len({(jax.tree.structure(x), *map(np.shape, jax.tree.leaves(x))) for x in trees}) > 1:
        return None
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _refit(fit: Fit, problem: Problem, last: Problem) -> Refit:
    """Return the search for one year's problem, given that of the simulation's end."""
    weight = problem.observations.weight
    if not (isinstance(problem, LatentProblem) and isinstance(last, LatentProblem)):
        held = _with_held_structure(fit, problem, problem.observations.count)
        return PlainRefit(problem=held, n_rows=np.array(len(weight)))
    if problem.parameters.names != last.parameters.names:
        return LatentRefit.of(problem, None)
    n_rows = len(last.first_guess)
    longer = problem.padded(n_rows)[0]
    if len(longer.first_guess) < n_rows:
        so_far = padded_rows(weight, n_rows, "constant")
        longer = last.with_observed(last.observations.values, so_far)
        longer = longer.replace(n_years=problem.n_years)
    return LatentRefit.of(longer, fit.refit_start.hessian)


def _with_held_structure(fit: Fit, problem: Problem, size: int) -> Problem:
    """Give the problem's indices the correlations and drift of the fit's, if it assumes any.

    Args:
        size: Pad the covariance to this many observations.
    """
    if fit.structure is None:
        return problem
    observations, p = problem.observations, fit.structure.independent.p
    seen = observations.weight > 0
    precision = seen * np.asarray(observations.errors.precision(observations.weight, p))
    weight = precision * observations.is_index
    if observations.on_natural_scale is not None:
        # Such an error is a small change in the logarithm, times the index.
        weight *= np.where(observations.on_natural_scale, observations.values**2, 1.0)
    series = observations.series
    design = Design.of(weight, [one.fleet for one in series], [one.age for one in series])
    covariance, is_index = np.eye(seen.sum()), weight[seen] > 0
    of_indices = fit.structure.evidence.structure.covariance(design) / p.sigma**2
    covariance[np.ix_(is_index, is_index)] = of_indices
    analytic = np.asarray(observations.has_analytic_q)
    with one_blas_thread():
        errors = CorrelatedErrors.of(
            observations.errors, covariance, precision, analytic, p.log_sd, size
        )
    return problem.replace(observations=observations.replace(errors=errors, q_weight=None))


def _moved_on(forecast: Forecast, fit: Fit, data: Any) -> Forecast:
    """Return the forecast of a later year, without what holds only for the real assessment."""
    changes: dict[str, Any] = {"years": [Harvest(f=0)]}
    if fit.ages is None:
        return forecast.replace(**changes)
    changes |= {"starting_numbers": {}, "scale_recruits": {}, "hold_selectivity": False}
    if isinstance(forecast.recruits, dict):
        changes["recruits"] = {y: x for y, x in forecast.recruits.items() if y > data.years.stop}
    period = years_of(forecast.biology_years, fit.data.years, ("forecast", "biology_years"))
    if fitted_fleets(fit.problem, fit.data):
        # A quota is then weighed as it is in the true stock, with the real years' weights.
        changes["biology_years"] = (period[0], period[-1])
    elif forecast.landed_share is None:
        changes["landed_share"] = landed_share(fit.data, period)
    return forecast.replace(**changes)
