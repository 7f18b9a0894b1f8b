"""The statistical catch-at-age model: its reweighting, its review of a fit, and its tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import jax
import numpy as np
import pandas as pd

from jaxstock._base.compiling import compiled
from jaxstock._base.text import listed, rounded, spans
from jaxstock.data.checks import unit_doubts
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, Message, Note
from jaxstock.models.ages.state import AgeState
from jaxstock.models.catch_at_age.binding import bind
from jaxstock.models.catch_at_age.defaults import spelled_out
from jaxstock.models.catch_at_age.observed import composition_group
from jaxstock.models.catch_at_age.problem import CatchAtAgeProblem
from jaxstock.models.catch_at_age.settings import CatchAtAgeSettings
from jaxstock.models.catch_at_age.terms import TERMS
from jaxstock.models.compositions import francis_factors
from jaxstock.models.model import Exhibit, Settled
from jaxstock.models.parameters import Values
from jaxstock.models.projection.options import Recruitment
from jaxstock.models.vpa.observations import oldest_indexed_age
from jaxstock.models.vpa.review import cryptic_biomass, low_f

_MOST_REWEIGHTINGS = 8
_SETTLED = 0.1  # the largest change in the log of a sample size
_LARGEST_FACTOR = 10.0


class CatchAtAge(CatchAtAgeSettings):
    """The stock runs forwards, and is fitted to catches, indices and their age compositions."""

    kind: Literal["catch-at-age"] = "catch-at-age"

    holds_its_choices: ClassVar[bool] = True

    @property
    def own_recruitment(self) -> Recruitment | None:
        return Recruitment(curve="beverton-holt") if self.has_curve else None

    def check(self, data: Stock) -> Sequence[str]:
        return self.bind(data).warnings

    def bind(self, data: Stock) -> CatchAtAgeProblem:
        return bind(self, data)

    def settle(self, data: Stock, fit: Callable[[Self], Any]) -> Settled:
        return _reweighted(spelled_out(self, data), fit)

    def review(self, data: Stock, state: AgeState) -> Sequence[Message]:
        remedy = "Give the fleets' selectivity a younger flat_from"
        found = [*cryptic_biomass(data, state, oldest_indexed_age(data), remedy)]
        has_given_q = any(one.q.fixed or one.q.has_penalty for one in self.indices.values())
        found += low_f(data, state, "M and the selectivities", has_given_q=has_given_q)
        found += unit_doubts(data)
        highest = np.asarray(state.partial_f).sum(axis=2).max(axis=(1, 2))
        if len(years := np.array(data.years)[highest > self.max_f]):
            text = (
                f"F is held down by its limit of {self.max_f:g} in {spans(years)}. Check the catch "
                "there, or raise model.max_f."
            )
            found.append(Caution(text, "high-f"))
        if state.curve is not None and not self.steepness.fixed and state.curve.beta <= 0:
            text = (
                "Steepness is estimated at 1, so the data show no fall in recruitment at low SSB, "
                "and MSY rests on that. Use a proxy such as F40%, or give steepness a prior."
            )
            found.append(Caution(text, "steepness-at-one"))
        return found

    def objective_terms(self, fit: Any) -> dict[str, float]:
        """Return the terms that sum to a fit's objective, under ASAP's names."""
        problem, found = fit.problem, dict(fit.problem.constants)
        of_contrasts, others = jax.device_get(_penalty_terms(problem, fit.p, fit.state))
        each = [*fit.contributions.sum(axis=0), *of_contrasts]
        for name, value in [*zip(problem.term_names, each, strict=True), *others.items()]:
            found[name] += float(value)
        return found

    def selectivities(self, fit: Any) -> pd.DataFrame:
        """Return the selectivity at age of each fleet in each of its blocks, and of each index.

        One that is relative to an age that is not the most selected is scaled to peak at 1.
        """
        problem, years, ages = fit.problem, np.array(fit.data.years), np.array(fit.data.ages)
        curves = np.asarray(_selectivities(problem, fit.p))
        curves = curves / np.maximum(curves.max(axis=1, keepdims=True), 1.0)
        fleets = zip(problem.fleet_names, problem.block[:-1].T, strict=True)
        users = [(name, "fleet", blocks, np.ones(len(ages), bool)) for name, blocks in fleets]
        surveys, n_indices = problem.surveys, len(problem.index_names)
        for position, name in enumerate(problem.index_names):
            if surveys.follows_fishery is None or not surveys.follows_fishery[position]:
                is_counted = problem.sampling.counted[:, position - n_indices].any(axis=0)
                users.append((name, "index", surveys.block[:-1, position], is_counted))
        return pd.DataFrame(
            [
                (name, kind, spans(years[blocks == block]), age, value)
                for name, kind, blocks, is_seen in users
                for block in dict.fromkeys(blocks.tolist())
                for age, value in zip(ages[is_seen], curves[block, is_seen], strict=True)
            ],
            columns=["name", "kind", "years", "age", "selectivity"],
        )

    def exhibits(self, fit: Any) -> Sequence[Exhibit]:
        terms = [
            {"Term": TERMS[name], "ASAP's name": name, "Value": value}
            for name, value in self.objective_terms(fit).items()
            if value
        ]
        text = "The objective is the sum of these negative log-likelihoods and penalties."
        return [Exhibit("Terms of the objective", text, terms)]

    def statistics(self, fit: Any) -> Mapping[str, float]:
        return {} if self.conventions == "standard" else self.objective_terms(fit)


@compiled
def _selectivities(problem: CatchAtAgeProblem, p: Values) -> Any:
    return problem.selectivities(p)


@compiled
def _penalty_terms(problem: CatchAtAgeProblem, p: Values, state: AgeState) -> Any:
    recruits, first = (x @ x / 2 for x in problem.cohort_penalties(p, state))
    log_recruits, log_first = problem.log_expected(p, state)
    return problem.contrasts.at(p.searched) ** 2 / 2, {
        "Recruit.devs": recruits + log_recruits,
        "N.year1": first + log_first,
        "Fmult.Max.penalty": (problem.excess_f(p) ** 2).sum() / 2,
    }


def _reweighted(model: CatchAtAge, fit: Callable[[Any], Any]) -> Settled:
    """Refit with the sample sizes of Francis (2011), until they no longer change."""
    fitted = fit(model)
    names = fitted.problem.to_reweight
    if not (names and fitted.converged):
        return Settled(model)

    def with_factors(factors: Any) -> CatchAtAge:
        own = {name: float(f"{x:.3g}") for name, x in zip(names, factors, strict=True)}
        return model.replace(sample_size_factors=model.sample_size_factors | own)

    factors, is_settled = np.ones(len(names)), False
    for _ in range(_MOST_REWEIGHTINGS):
        wanted = francis_factors(fitted)
        changes = [wanted.get(composition_group(name), 1.0) for name in names]
        following = np.minimum(factors * changes, _LARGEST_FACTOR)
        if is_settled := bool(np.abs(np.log(following / factors)).max() < _SETTLED):
            break
        if not (refitted := fit(with_factors(following))).converged:
            break
        factors, fitted = following, refitted
    each = listed(
        [f"{rounded(x, 2)} for {name}" for name, x in zip(names, factors, strict=True)], 99
    )
    text = f"Francis's method multiplies the sample sizes of the compositions by {each}."
    message: Message = Note(text, "reweighted")
    if not is_settled:
        text += " They had not settled. Set model.sample_size_factors, or another composition."
        message = Caution(text, "reweighting-unsettled")
    table = [{"composition": name, "factor": x} for name, x in zip(names, factors, strict=True)]
    return Settled(with_factors(factors), [message], {"reweighting": table})
