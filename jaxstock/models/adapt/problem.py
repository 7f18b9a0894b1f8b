"""ADAPT as a pure function of its parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxstock import dynamics
from jaxstock.models.adapt.corners import CORNER_STAGES, selectivity_changes
from jaxstock.models.adapt.layout import Catchability
from jaxstock.models.adapt.parameters import Slot
from jaxstock.models.adapt.penalties import Penalties
from jaxstock.models.adapt.pooled import Pooled
from jaxstock.models.adapt.sighting import seen_by
from jaxstock.models.adapt.terminal import Terminal
from jaxstock.models.errors import Errors
from jaxstock.models.protocol import Perturbation
from jaxstock.models.vpa.state import AgeState
from jaxstock.models.vpa.sweep import STATIC, Sweep


class SingleAges(NamedTuple):
    """By series of one age."""

    column: Any
    timing: Any
    year_mean: Any
    """None if no series is a mean over the year, which saves computing one."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class AdaptProblem:
    sweep: Sweep
    terminal: Terminal
    ratio: Slot | None
    noise: Float[Any, "2 year"]
    """Standard deviations of the bootstrap's noise on the log F-ratio, and on the rule's log
    mean."""
    single: SingleAges | None
    pooled: Pooled | None
    catchability: Catchability
    penalties: Penalties
    observed: Float[Any, "year+1 series"]
    weight: Float[Any, "year+1 series"]
    scaled: Bool[Any, " series"]
    errors: Errors
    corner: Float[Any, ""]
    """The width over which the selectivity penalty's corner is rounded."""
    mean_recruits: bool = field(metadata=STATIC)
    n_shocks: int = field(metadata=STATIC)

    def shocked(self, shocks: Array) -> Self:
        if not self.n_shocks:
            return self
        ratio, noise = jnp.exp(self.noise * shocks.reshape(2, -1)[:, -self.noise.shape[1] :])
        return replace(self, sweep=self.sweep.with_rule(ratio=ratio, noise=noise))

    def predict(self, searched: Array) -> tuple[Array, Array]:
        numbers, f = cohorts = self._cohorts(searched)
        # A survey after the last catch year meets the last known F.
        f = jnp.concatenate([f, f[-1:]])
        parts = [] if self.single is None else [self._single(self.single, numbers, f)]
        if self.pooled is not None:
            mortality = f, self.sweep.natural_mortality, self.sweep.season
            parts.append(_log_or_zero(seen_by(self.pooled, numbers, *mortality)))
        predicted = jnp.concatenate(parts, axis=1)
        q, log_known, power, trend, years = self.catchability
        predicted *= 1 if power is None else values(power, searched)
        predicted += 0 if q is None else logs(q, searched)
        predicted += 0 if log_known is None else log_known
        predicted += 0 if trend is None else logs(trend, searched) * years
        return predicted, self._penalties(cohorts, searched)

    def state(self, searched: Array, log_q: Array) -> AgeState:
        return self.sweep.state(
            self._cohorts(searched), jnp.where(self.scaled, jnp.exp(log_q), 0.0)
        )

    def stages(self, *, whole: bool = False) -> list[Self]:
        problem = self if whole else self._trimmed()
        if self.penalties.selectivity is None:
            return [problem]
        return [replace(problem, corner=np.float64(width)) for width in CORNER_STAGES]

    def _trimmed(self) -> Self:
        """Years before the first observation depend on later ones, and not the other way round."""
        sweep, penalties = self.sweep, self.penalties
        tied = [len(x) + 1 for x in (penalties.selectivity, penalties.recruitment) if x is not None]
        first = min(int(np.argmax(np.any(self.weight, axis=1))), len(sweep.catch) - max([1, *tied]))
        if self.mean_recruits and self.weight[-1].any():
            first = min(first, int(np.argmax(sweep.recruit_weights)))
        # A zero-catch cohort may be sized by an earlier year.
        complete = np.all(sweep.catch[first:, -2 if sweep.plus_group else -1 :])
        if first <= 0 or not complete or sweep.plus_group == "forward" or penalties.curve:
            return self

        trimmed = self._with_rows(lambda rows: rows[first:], lambda rows: rows[first:])
        return replace(trimmed, sweep=replace(trimmed.sweep, zero_catch=None))

    def padded(self, n_rows: int) -> tuple[Self, slice]:
        """Copies of the first year go before it, with no observations."""
        sweep, extra = self.sweep, n_rows - len(self.weight)
        sized_earlier = sweep.zero_catch == "carry" and not np.all(sweep.catch[0])
        if extra <= 0 or sized_earlier or sweep.plus_group == "forward" or self.penalties.curve:
            return self, slice(None)

        def pad(rows: Any, mode: Any = "constant") -> Any:
            return np.pad(rows, [(extra, 0), *[(0, 0)] * (rows.ndim - 1)], mode)

        longer = self._with_rows(lambda rows: pad(rows, "edge"), pad)
        sweep = replace(longer.sweep, recruit_weights=pad(sweep.recruit_weights))
        n_shocks = self.n_shocks and self.n_shocks + 2 * extra
        return replace(longer, sweep=sweep, n_shocks=n_shocks), slice(extra, None)

    def perturbed(self, change: Perturbation) -> Self:
        """A fleet's partial catch stays as it is, and so does a catch rate."""
        observed, pooled = self.observed + change.observed, self.pooled
        if self.errors.normal is not None:
            observed = jnp.where(
                self.errors.normal, self.observed * jnp.exp(change.observed), observed
            )
        if pooled is not None:
            diluted = jnp.exp(
                -jnp.vstack([change.catch, change.catch[-1]])[:, None] * pooled.partial[:, None]
            )
            shares = {name: getattr(pooled, name) for name in ("summed_share", "yearly_share")}
            pooled = pooled._replace(**jax.tree.map(lambda share: share * diluted, shares))
        return replace(self, sweep=self.sweep.perturbed(change), observed=observed, pooled=pooled)

    def _with_rows(self, change: Callable[[Any], Any], of_weights: Callable[[Any], Any]) -> Self:
        def changed(part: Any, how: Any, *names: str) -> Any:
            return part and part._replace(
                **{name: jax.tree.map(how, getattr(part, name)) for name in names}
            )

        errors = changed(self.errors, of_weights, "q_weight")
        return replace(
            self,
            sweep=self.sweep.with_rows(change),
            ratio=changed(self.ratio, change, "position", "constant"),
            noise=change(self.noise.T).T,
            pooled=changed(self.pooled, of_weights, "factor", "summed_share", "yearly_share"),
            catchability=changed(self.catchability, change, "q", "log_known", "years_from_middle"),
            observed=change(self.observed),
            weight=of_weights(self.weight),
            errors=errors._replace(variances=changed(errors.variances, change, "known", "factor")),
        )

    def _cohorts(self, searched: Array) -> dynamics.Cohorts:
        sweep, (slots, by_f, reference) = self.sweep, self.terminal
        if self.ratio is not None:
            sweep = sweep.with_rule(ratio=sweep.rule.ratio * values(self.ratio, searched))
        survivors = values(slots, searched)
        if by_f is not None:
            given, last = survivors[1:], (sweep.catch[-1, :-1], sweep.natural_mortality[-2, :-1])
            f = dynamics.f_from_survivors(last[0], given, last[1], sweep.catch_season)
            f = jnp.where(by_f, given, f)
            f = jnp.where(reference >= 0, given * f[reference], f)
            survivors = survivors.at[1:].set(jnp.where(by_f, sweep.survivors_from(f), given))
        numbers, f = sweep.cohorts(survivors)
        if self.mean_recruits:
            numbers = numbers.at[-1, 0].set(sweep.mean_recruits(numbers))
        return dynamics.Cohorts(numbers, f)

    def _single(self, single: SingleAges, numbers: Array, f: Array) -> Array:
        # A product picks the columns, as indexing has a slow gradient.
        pick = jax.nn.one_hot(single.column, f.shape[1], axis=0)
        f, m = f @ pick, self.sweep.natural_mortality[:, single.column]
        log_survival = -dynamics.mortality_until(single.timing, f, m, self.sweep.season)
        if single.year_mean is not None:
            mean = jnp.log(dynamics.mean_survival(f, m, self.sweep.season))
            log_survival = jnp.where(single.year_mean, mean, log_survival)
        return _log_or_zero(numbers) @ pick + log_survival

    def _penalties(self, cohorts: dynamics.Cohorts, searched: Array) -> Array:
        (ties, selectivity, recruitment, curve), (numbers, f) = self.penalties, cohorts
        terms = [(logs(ties.first, searched) - logs(ties.second, searched)) / ties.sd]
        guides = jnp.zeros(0)
        if selectivity is not None:
            recent = _log_or_zero(f[-len(selectivity) - 1 :])
            rivals = recent[:, : -1 if self.sweep.plus_group else None]
            changes, guides = selectivity_changes(recent, rivals, selectivity, self.corner)
            terms.append(changes)
        if recruitment is not None:
            terms.append(
                jnp.diff(_log_or_zero(numbers[-len(recruitment) - 2 : -1, 0])) * recruitment
            )
        if curve is not None:
            ssb = self.sweep.ssb(cohorts)
            ssb = jnp.ones(len(f)) if ssb is None else ssb[: len(f)]
            alpha, beta = values(curve.parameters, searched)
            expected = dynamics.StockRecruit(alpha, beta, ssb @ curve.years.critical)
            deviations = _log_or_zero(numbers[:-1, 0] / expected.recruits(ssb[curve.parent_rows]))
            new = dynamics.innovations(deviations, curve.years.fitted, curve.autocorrelation)
            terms.append(new * curve.years.counted / curve.sigma)
        return jnp.concatenate([*terms, guides])


def values(slot: Slot, searched: Array) -> Array:
    return jnp.where(slot.position >= 0, jnp.exp(searched)[slot.position], slot.constant)


def logs(slot: Slot, searched: Array) -> Array:
    return jnp.where(slot.position >= 0, searched[slot.position], jnp.log(slot.constant))


def _log_or_zero(numbers: Array) -> Array:
    return jnp.log(jnp.where(numbers > 0, numbers, 1.0))
