"""ADAPT as a pure function of its parameters."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxstock import dynamics
from jaxstock.data.by_age import RECRUITMENT_YEARS
from jaxstock.models.age_state import AgeState

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class AdaptProblem:
    """The searched parameters are the log survivors at the ``estimated`` ages."""

    catch: Float[Any, "year age"]
    natural_mortality: Float[Any, "year+1 age"]
    stock_weight: Float[Any, "year+1 age"]
    maturity: Float[Any, "year+1 age"]
    season: dynamics.Season
    fixed_survivors: Float[Any, " age"]
    estimated: Int[Any, " searched"]
    oldest_f_weights: Float[Any, " age"]
    mean_f_weights: Float[Any, " age"]
    observed: Float[Any, "year+1 series"]
    weight: Float[Any, "year+1 series"]
    scaled: Bool[Any, " series"]
    series_age: Int[Any, " series"]
    timing: Float[Any, " series"]
    year_mean: Bool[Any, " series"] | None
    """None if no series is a mean over the year, which saves computing one."""
    mean_recruits: bool = field(metadata=_STATIC)
    plus_group: bool = field(metadata=_STATIC)
    plus_group_known: bool = field(metadata=_STATIC)
    zero_catch_tails: bool = field(metadata=_STATIC)

    @property
    def smoothing(self) -> None:
        return None

    def predict(self, searched: Array) -> tuple[Array, Array]:
        numbers, f = self._cohorts(searched)
        # A survey after the last catch year meets the last known F.
        f = jnp.concatenate([f, f[-1:]])[:, self.series_age]
        m = self.natural_mortality[:, self.series_age]
        log_survival = -dynamics.mortality_until(self.timing, f, m, self.season)
        if self.year_mean is not None:
            mean = jnp.log(dynamics.mean_survival(f, m, self.season))
            log_survival = jnp.where(self.year_mean, mean, log_survival)
        return _log_or_zero(numbers)[:, self.series_age] + log_survival, jnp.zeros(0)

    def state(self, searched: Array, log_q: Array) -> AgeState:
        numbers, f = self._cohorts(searched)
        biomass = numbers * self.stock_weight
        return AgeState(
            numbers=numbers,
            fishing_mortality=f,
            biomass=biomass.sum(axis=1),
            ssb=(biomass * self.maturity).sum(axis=1),
            f=f @ self.mean_f_weights,
            catchability=jnp.where(self.scaled, jnp.exp(log_q), 0.0),
        )

    def stages(self) -> list[Self]:
        """Years before the first observation depend on later ones, and not the other way round."""
        first = int(np.argmax(np.any(self.weight, axis=1)))
        first = min(first, len(self.catch) - (RECRUITMENT_YEARS if self.mean_recruits else 1))
        oldest = self.catch[max(first, 0) :, -2 if self.plus_group else -1 :]
        if first <= 0 or not np.all(oldest):
            return [self]  # a zero-catch cohort may be sized by an earlier year
        yearly = ("catch", "natural_mortality", "stock_weight", "maturity", "observed", "weight")
        trimmed = {name: getattr(self, name)[first:] for name in yearly}
        return [replace(self, zero_catch_tails=False, **trimmed)]

    def _cohorts(self, searched: Array) -> dynamics.Cohorts:
        survivors = jnp.asarray(self.fixed_survivors).at[self.estimated].set(jnp.exp(searched))
        numbers, f = dynamics.back_calculate(
            survivors,
            self.catch,
            self.natural_mortality[:-1],
            self.oldest_f_weights,
            self.season,
            plus_group=self.plus_group,
            plus_group_known=self.plus_group_known,
            zero_catch_tails=self.zero_catch_tails,
        )
        if self.mean_recruits:
            recent = numbers[:-1, 0][-RECRUITMENT_YEARS:]
            log_mean = _log_or_zero(recent).sum() / jnp.maximum(jnp.sum(recent > 0), 1)
            numbers = numbers.at[-1, 0].set(jnp.exp(log_mean))
        return dynamics.Cohorts(numbers, f)


def _log_or_zero(numbers: Array) -> Array:
    return jnp.log(jnp.where(numbers > 0, numbers, 1.0))
