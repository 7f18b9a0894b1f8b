"""The equations of the statistical catch-at-age model."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from types import ModuleType
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxstock import dynamics
from jaxstock._base.pytree import LABEL, AnyArray
from jaxstock.models import lengthening
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.ages.state import AgeState
from jaxstock.models.errors import Cells
from jaxstock.models.parameters import Values

_TINY = 1e-100
_ZERO_SUM_SD = 0.1  # any value gives the same estimate, as nothing else depends on that sum
_MAX_F_WEIGHT = 1000.0


def curve_of(values: AnyArray, age: AnyArray, xp: ModuleType = jnp) -> AnyArray:
    """Return a logistic selectivity of two values, or a double logistic of four.

    With ``g(c, b) = 1 / (1 + exp((c - age) / b))``, they are ``g(c1, b1)`` and ``g(c1, b1) (1 -
    g(c2, b2))``. Each is divided by its highest value.
    """
    logs = -xp.logaddexp(0.0, (values[0] - age) / values[1])
    if len(values) == 4:
        logs -= xp.logaddexp(0.0, (age - values[2]) / values[3])
    return xp.exp(logs - logs.max())


class Surveys(NamedTuple):
    """When each index sees the stock, and with what selectivity."""

    block: Int[AnyArray, "year+1 index"]
    f_share: Float[AnyArray, "year+1 index age"]
    """The share of the year's F that comes before it."""
    m_share: Float[AnyArray, "year+1 index age"]
    is_mean: Bool[AnyArray, " index"] | None
    """Which indices average over the year instead, if any does."""
    follows_fishery: Bool[AnyArray, " index"] | None
    """Which have the selectivity of all fleets together, if any does."""


class Sampling(NamedTuple):
    """What the observed series make of the numbers at age of their sources.

    The sources are the landings and the discards of each fleet in turn, and then the indices.
    """

    source: Int[AnyArray, " total"]
    counted: Float[AnyArray, "year+1 total age"]
    """What a fish adds to each total: its weight, 1, or 0 at an age that is left out."""
    offset: Float[AnyArray, " total"]
    """It is added to each total before its logarithm is taken."""
    cell: Int[AnyArray, " column"]
    """The source and age of each column of the compositions, as ``source * n_ages + age``."""
    cell_weight: Float[AnyArray, "year+1 column"]


class Contrasts(NamedTuple):
    """Normal penalties on a parameter's logarithm, or on the difference between two of them."""

    plus: Int[AnyArray, " contrast"]
    minus: Int[AnyArray, " contrast"]
    """Places in the solver's vector. A place past its end stands for zero."""
    is_natural: Bool[AnyArray, " contrast"]
    """Whether the solver has ``plus`` itself, and not its logarithm."""
    centre: Float[AnyArray, " contrast"]
    sd: Float[AnyArray, " contrast"]

    def at(self, searched: Array) -> Float[Array, " contrast"]:
        values = jnp.append(searched, 0.0)
        plus = values[self.plus]
        plus = jnp.where(self.is_natural, _log(jnp.where(self.is_natural, plus, 1.0)), plus)
        return (plus - values[self.minus] - self.centre) / self.sd


class CatchAtAgeProblem(AgeProblem):
    """A stock that runs forwards from its first year's numbers, and is fished by several fleets."""

    forms: tuple[str, ...]
    """The form of each block of selectivity, of fleets and indices alike."""
    block: Int[AnyArray, "year+1 fleet"]
    fates: Float[AnyArray, "year fleet 2 age"]
    """The shares of the fish caught that are landed, and that are released and die."""
    surveys: Surveys
    sampling: Sampling
    age: Float[AnyArray, " age"]
    recruit_age: int | None
    """The years from spawning to recruitment, or None if recruitment does not depend on SSB."""
    is_scaled_by_ssb: bool
    max_f: float
    contrasts: Contrasts
    recruit_sd: Float[AnyArray, " recruited"] | None
    first_sd: float | None
    first_target: Float[AnyArray, " age"] | None
    """The log numbers to which the first year's are pulled, unless it is their equilibrium."""
    log_recruits_weight: float | None
    log_first_weight: float | None
    """ASAP adds the logarithms of those two sets of expected numbers, with these weights."""
    is_past: Bool[AnyArray, " year+1"]
    """Which rows are catch years. All but the last are, unless the problem was `lengthened`."""

    index_names: Sequence[str] = field(default=(), metadata=LABEL)
    to_reweight: Sequence[str] = field(default=(), metadata=LABEL)
    """The sources whose sample sizes are yet to be found by Francis's method."""
    term_names: Sequence[str] = field(default=(), metadata=LABEL)
    """The term of the objective to which each series and then each of the contrasts adds."""
    constants: Mapping[str, float] = field(default_factory=dict, metadata=LABEL)
    """The part of each term that no parameter moves."""

    def selectivities(self, p: Values) -> Float[Array, "block age"]:
        """Return the selectivity at age of each block."""
        each = [(form, p[f"selectivity {number}"]) for number, form in enumerate(self.forms)]
        return jnp.stack([x if form == "by-age" else curve_of(x, self.age) for form, x in each])

    def curve(self, p: Values) -> dynamics.StockRecruit:
        """Return the Beverton-Holt curve of a steepness h (Mace and Doonan 1988).

        ``alpha = 4 h R0 / (5 h - 1)`` and ``beta = S0 (1 - h) / (5 h - 1)``, where unfished SSB S0
        and recruits R0 are related by the last year's biology.
        """
        if self.recruit_age is None and not self.is_scaled_by_ssb:
            return dynamics.StockRecruit(p["unfished_recruits"])
        history, steepness = self.history, p["steepness"]
        last = self.is_past.sum() - 1
        m = jnp.asarray(history.natural_mortality)[last]
        alive = dynamics.numbers_per_recruit(0 * m, m, plus_group=history.plus_group)
        per_recruit = self._spawners_per_fish(0 * history.catch)[last] @ alive
        ssb = p["unfished_ssb"] if self.is_scaled_by_ssb else p["unfished_recruits"] * per_recruit
        return dynamics.StockRecruit(
            alpha=4 * steepness * ssb / per_recruit / (5 * steepness - 1),
            beta=ssb * (1 - steepness) / (5 * steepness - 1),
        )

    def deviations(self, p: Values) -> Float[Array, " year+1"]:
        """Return the log deviations of the recruits. Those of the catch years sum to zero."""
        given = p["recruit_deviation"]
        return given - self.is_past * given.mean(where=self.is_past)

    def state(self, p: Values) -> AgeState:
        caught = p["full_f"][:, :, None] * self.selectivities(p)[self.block[:-1]]
        partial_f = caught[:, :, None] * self.fates
        f, curve = partial_f.sum(axis=(1, 2)), self.curve(p)
        state = self.state_of(p, self._numbers(p, f, curve), f)._replace(partial_f=partial_f)
        return state if self.recruit_age is None else state._replace(curve=curve)

    def _numbers(
        self, p: Values, f: Float[Array, "year age"], curve: dynamics.StockRecruit
    ) -> Float[Array, "year+1 age"]:
        """Run the stock forwards. The first year's spawners stand in for any earlier ones."""
        m, plus_group = self.history.natural_mortality[:-1], self.history.plus_group
        factors, older = jnp.exp(self.deviations(p)), jnp.append(0.0, p["first_numbers"])
        if (lag := self.recruit_age) is None:
            recruits = curve.alpha * factors
            first = older.at[0].set(recruits[0])
            return dynamics.project(first, f, m, recruits[1:], plus_group=plus_group)

        def year(carry: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[tuple, Array]:
            (older, past_ssb), (own_f, own_m, per_fish, factor) = carry, given
            parents = past_ssb[0] if lag else older @ per_fish
            numbers = older.at[0].set(curve.recruits(parents) * factor)
            following = dynamics.advance(numbers, own_f, own_m, 0.0, plus_group=plus_group)
            return (following, jnp.append(past_ssb, numbers @ per_fish)[1:]), numbers

        f, m, per_fish = map(_with_next_year, (f, m, self._spawners_per_fish(f)))
        start = older, jnp.full(lag, older @ per_fish[0])
        return lax.scan(year, start, (f, m, per_fish, factors))[1]

    def _spawners_per_fish(self, f: Float[AnyArray, "year age"]) -> Float[Array, "year age"]:
        """Return what a fish that is alive on 1 January adds to that year's SSB."""
        spawning, m = self.history.spawning, self.history.natural_mortality
        assert spawning is not None
        return spawning.per_fish(_with_next_year(f), m)[:-1]

    def predict(self, p: Values, state: AgeState) -> Cells:
        """Return the log of each total, and then of the numbers behind each composition."""
        assert state.partial_f is not None
        numbers, m = state.numbers, self.history.natural_mortality
        f, partial_f = map(_with_next_year, (state.fishing_mortality, state.partial_f))
        mean_survival = dynamics.mean_survival(f, m)
        caught = partial_f.reshape(len(f), -1, f.shape[1]) * (numbers * mean_survival)[:, None]

        surveys, sampling = self.surveys, self.sampling
        survival = jnp.exp(-surveys.f_share * f[:, None] - surveys.m_share * m[:, None])
        if surveys.is_mean is not None:
            survival = jnp.where(surveys.is_mean[:, None], mean_survival[:, None], survival)
        selectivity = self.selectivities(p)[surveys.block]
        if surveys.follows_fishery is not None:
            of_fishery = (f / f.max(axis=1, keepdims=True))[:, None]
            selectivity = jnp.where(surveys.follows_fishery[:, None], of_fishery, selectivity)
        surveyed = p["catchability"][:, :, None] * selectivity * numbers[:, None] * survival

        seen = jnp.concatenate([caught, surveyed], axis=1)
        totals = (seen[:, sampling.source] * sampling.counted).sum(axis=2) + sampling.offset
        cells = seen.reshape(len(f), -1)[:, sampling.cell] * sampling.cell_weight
        return _log(jnp.hstack([totals, cells]))

    def penalties(self, p: Values, state: AgeState) -> Float[Array, " penalty"]:
        """Return the priors and steps, the recruits' deviations, and those of the first year."""
        return jnp.concatenate([self.contrasts.at(p.searched), *self.cohort_penalties(p, state)])

    def cohort_penalties(self, p: Values, state: AgeState) -> tuple[Array, Array]:
        """Return the standardised deviations of the recruits, and of the first year's numbers."""
        of_recruits = of_first = jnp.zeros(0)
        if self.recruit_sd is not None:
            of_recruits = self.deviations(p)[: len(self.recruit_sd)] / self.recruit_sd
        if self.first_sd is not None:
            of_first = (
                jnp.log(state.numbers[0]) - self._log_first_target(p, state)
            ) / self.first_sd
        return of_recruits, of_first

    def excess_f(self, p: Values) -> Float[Array, " cell"]:
        """Return terms whose squares penalise a fleet's F above the highest that is allowed."""
        highest = p["full_f"] * self.selectivities(p).max(axis=1)[self.block[:-1]]
        excess = jnp.maximum(highest - self.max_f, 0.0) * self.is_past[:-1, None]
        return (2 * _MAX_F_WEIGHT) ** 0.5 * excess.ravel()

    def penalty_terms(self, p: Values, state: AgeState) -> Float[Array, " term"]:
        zero_sum = p["recruit_deviation"].sum(keepdims=True, where=self.is_past) / _ZERO_SUM_SD
        return jnp.concatenate([super().penalty_terms(p, state), zero_sum, self.excess_f(p)])

    def log_expected(self, p: Values, state: AgeState) -> tuple[Array, Array]:
        """Return ASAP's weighted sums of the log expected recruits, and of the first year's."""
        of_recruits = of_first = jnp.zeros(())
        if self.log_recruits_weight is not None:
            expected = jnp.log(state.recruits[:-1]) - self.deviations(p)[:-1]
            of_recruits = self.log_recruits_weight * expected.sum(where=self.is_past[:-1])
        if self.log_first_weight is not None:
            of_first = self.log_first_weight * self._log_first_target(p, state).sum()
        return of_recruits, of_first

    def log_process(self, p: Values, state: AgeState) -> Array:
        return -jnp.add(*self.log_expected(p, state))

    @property
    def has_log_process(self) -> bool:
        return self.log_recruits_weight is not None or self.log_first_weight is not None

    def lengthened(self, later: Self) -> Self | None:
        places = lengthening.places_among(self.parameters, later.parameters)
        own, long = (x.replace(parameters=None, observations=None) for x in (self, later))
        if places is None or not lengthening.can_be_extended(own, long):
            return None

        def padded(values: AnyArray, like: AnyArray, filler: float) -> AnyArray:
            return np.pad(values, (0, len(like) - len(values)), constant_values=filler)

        # A penalty with an infinite standard deviation is none.
        moved, contrasts = np.append(places, len(later.parameters)), self.contrasts
        contrasts = contrasts._replace(plus=moved[contrasts.plus], minus=moved[contrasts.minus])
        contrasts = jax.tree.map(lambda x, y: padded(x, y, 0), contrasts, later.contrasts)
        recruit_sd = self.recruit_sd
        own = own.replace(contrasts=contrasts)
        return jax.tree.map(lengthening.extended, own, long).replace(
            parameters=lengthening.longer_parameters(self.parameters, later.parameters, places),
            observations=lengthening.longer_observations(self.observations, later.observations),
            contrasts=contrasts._replace(sd=padded(self.contrasts.sd, contrasts.sd, np.inf)),
            recruit_sd=None if recruit_sd is None else padded(recruit_sd, later.recruit_sd, np.inf),
        )

    def _log_first_target(self, p: Values, state: AgeState) -> Float[Array, " age"]:
        if self.first_target is not None:
            return jnp.asarray(self.first_target)
        f, m = state.fishing_mortality[0], self.history.natural_mortality[0]
        alive = dynamics.numbers_per_recruit(f, m, plus_group=self.history.plus_group)
        return jnp.log(state.recruits[0] * alive) - self.deviations(p)[0]


def _with_next_year(by_year: AnyArray) -> Array:
    """Add a row for the year after the last catch, which repeats the last."""
    return jnp.concatenate([by_year, by_year[-1:]])


def _log(values: Array) -> Array:
    """Return a logarithm that stays finite, with its derivatives, at zero."""
    return jnp.log(jnp.maximum(values, _TINY))
