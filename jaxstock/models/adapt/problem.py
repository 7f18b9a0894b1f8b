"""ADAPT as a pure function of its parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray
from jaxstock.models.adapt.corners import CORNER_STAGES, selectivity_changes
from jaxstock.models.adapt.layout import Catchability
from jaxstock.models.adapt.parameters import Slot
from jaxstock.models.adapt.penalties import CurvePenalty, Penalties
from jaxstock.models.adapt.pooled import Pooled
from jaxstock.models.adapt.terminal import HIGHEST_TERMINAL_F, Terminal
from jaxstock.models.adapt.vulnerable import vulnerable_abundance
from jaxstock.models.ages.state import AgeState
from jaxstock.models.errors import Cells
from jaxstock.models.padding import before
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Input, Prediction, TrueStock
from jaxstock.models.vpa.problem import VpaProblem


class SingleAges(NamedTuple):
    """By series of one age."""

    column: Int[AnyArray, " series"]
    timing: Float[AnyArray, " series"]
    year_mean: Bool[AnyArray, " series"] | None
    """None if no series is a mean over the year, which saves computing one."""


class AdaptProblem(VpaProblem):
    """The parameters set the last year of each cohort, and the sweep gives the years before.

    A series of age a at time t sees ``N[y, a] exp(-Z[y, a] t)`` (Gavaris 1988).
    """

    terminal: Terminal
    ratio: Slot | None
    noise: Float[AnyArray, "2 year"] | None
    """Standard deviations of the drawn noise on the log F-ratio, and on the rule's mean."""
    single: SingleAges | None
    pooled: Pooled | None
    catchability: Catchability
    penalty_settings: Penalties
    corner: Float[AnyArray, ""]
    """The width over which the selectivity penalty's corner is rounded."""

    yearly_fields: ClassVar[tuple[str, ...]] = (
        "numbers",
        "fishing_mortality",
        "biomass",
        "ssb",
        "f",
    )

    def state(self, p: Values) -> AgeState:
        state = self.sweep.state(self._cohorts(p.searched), self.analytic_q(p))
        if (curve := self.penalty_settings.curve) is None:
            return state
        return state._replace(curve=_fitted_curve(curve, p.searched, _past_ssb(state)))

    def predict(self, p: Values, state: AgeState | TrueStock) -> Cells:
        # A survey after the last catch year meets the last known F.
        numbers, f = jnp.asarray(state.numbers), jnp.asarray(state.fishing_mortality)
        f = jnp.vstack([f, f[-1]])
        parts = [] if self.single is None else [self._single(self.single, numbers, f)]
        if self.pooled is not None:
            mortality = f, self.sweep.natural_mortality, self.sweep.season
            parts.append(_log_or_zero(vulnerable_abundance(self.pooled, numbers, *mortality)))
        predicted, searched = jnp.concatenate(parts, axis=1), p.searched
        q, log_known, power, trend, years = self.catchability
        predicted *= 1 if power is None else values(power, searched)
        predicted += 0 if q is None else logs(q, searched)
        predicted += 0 if log_known is None else log_known
        return predicted + (0 if trend is None else logs(trend, searched) * years)

    def prediction_and_state(self, vector: Array) -> tuple[Prediction, AgeState]:
        if self.n_shocks:
            return super().prediction_and_state(vector)
        state = self.state_at(vector)
        return self._prediction_from(self.values(self.split(vector)[0].searched), state), state

    def penalties(self, p: Values, state: AgeState) -> Array:
        terms = self.replace(penalty_centres=None).penalty_terms(p, state)
        return terms[: len(terms) - self.n_curvature_terms]

    @property
    def n_curvature_terms(self) -> int:
        if (weights := self.penalty_settings.selectivity) is None:
            return 0
        return (len(weights) + 1) * (weights.shape[1] - bool(self.sweep.plus_group))

    def inputs(self) -> Sequence[Input]:
        if self.noise is None:
            return super().inputs()
        on_ratio, on_mean = self.noise
        return [
            *super().inputs(),
            Input("f_ratio", on_ratio, drawn=True, own_noise=True),
            Input("oldest_f", on_mean, drawn=True, own_noise=True),
        ]

    def exact_inputs(self) -> Sequence[Input]:
        if not (fixed := self.terminal.fixed_survivors).any():
            return super().exact_inputs()
        return [*super().exact_inputs(), Input("fixed_survivors", 0.0 * fixed, axes=("age",))]

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        """A fleet's partial catch stays as it is when the catch changes, as does a catch rate."""
        problem, pooled = super().with_inputs(changes), self.pooled
        if "fixed_survivors" in changes:
            slots, fixed = self.terminal.values, self.terminal.fixed_survivors
            held = slots.constant * jnp.exp(fixed * changes["fixed_survivors"])
            terminal = self.terminal._replace(values=slots._replace(constant=held))
            problem = problem.replace(terminal=terminal)
        if pooled is None or "catch" not in changes:
            return problem
        catch = changes["catch"][-len(self.sweep.catch) :]
        diluted = jnp.exp(-jnp.vstack([catch, catch[-1]])[:, None] * pooled.partial[:, None])
        shares = {name: getattr(pooled, name) for name in ("summed_share", "yearly_share")}
        return problem.replace(
            pooled=pooled._replace(**jax.tree.map(lambda x: x * diluted, shares))
        )

    def seen_in(self, p: Values, truth: TrueStock) -> Cells:
        return self.predict(p, truth)

    def with_catch(self, change: Array) -> Self:
        """Fleets keep their shares, and bounds that stand for a very high F follow the catch."""
        problem, bounds = super().with_inputs({"catch": change}), self.parameters
        old, new = (self._fewest_survivors(x.sweep.catch[-1]) for x in (self, problem))
        lower = jnp.where(jnp.abs(bounds.lower - old) < 1e-9, new, bounds.lower)
        return problem.replace(parameters=bounds.replace(lower=lower))

    def next_start(self, searched: Array, numbers: Array | None) -> Array:
        assert numbers is not None
        expected = self._survivors_of_parameters @ numbers
        return jnp.where(expected > 0, _log_or_zero(expected), searched)

    def _fewest_survivors(self, caught: Array) -> Array:
        feeding = jnp.append(0.0, caught[:-1]).at[-1].add(caught[-1] * bool(self.sweep.plus_group))
        return jnp.log(self._survivors_of_parameters @ feeding) - HIGHEST_TERMINAL_F

    @property
    def _survivors_of_parameters(self) -> Float[Array, "parameter age"]:
        """1 where a parameter is the survivors at that age."""
        slots, by_f = self.terminal.values, self.terminal.by_f
        places = jax.nn.one_hot(slots.position, len(self.parameters), axis=0)
        return places if by_f is None else places * jnp.append(True, ~by_f)

    def stages(self) -> Sequence[Self]:
        if self.penalty_settings.selectivity is None:
            return [self]
        return [self.replace(corner=np.float64(width)) for width in CORNER_STAGES]

    def refit_stages(self) -> Sequence[Self]:
        return self.stages()[:1]

    def trimmed(self) -> Self:
        """Years before the first observation depend on later ones, and not the other way round."""
        sweep, penalties, weight = self.sweep, self.penalty_settings, self.observations.weight
        tied = [len(x) + 1 for x in (penalties.selectivity, penalties.recruitment) if x is not None]
        first = min(int(np.argmax(np.any(weight, axis=1))), len(sweep.catch) - max([1, *tied]))
        if self.mean_recruits and weight[-1].any():
            first = min(first, int(np.argmax(sweep.recruit_weights)))
        # A zero-catch cohort may be sized by an earlier year.
        complete = np.all(sweep.catch[first:, -2 if sweep.plus_group else -1 :])
        if first <= 0 or not complete or sweep.plus_group == "forward" or penalties.curve:
            return self
        trimmed = self._with_rows(lambda rows: rows[first:], lambda rows: rows[first:])
        return trimmed.replace(sweep=replace(trimmed.sweep, zero_catch=None))

    def padded(self, n_rows: int) -> tuple[Self, slice]:
        """Copies of the first year go before it, with no observations."""
        sweep, extra = self.sweep, n_rows - len(self.observations.weight)
        sized_earlier = sweep.zero_catch == "carry" and not np.all(sweep.catch[0])
        is_fixed = sized_earlier or sweep.plus_group == "forward" or self.penalty_settings.curve
        if extra <= 0 or is_fixed:
            return self, slice(None)

        pad = partial(before, extra=extra)
        longer = self._with_rows(partial(pad, mode="edge"), pad).replace(sweep=sweep.padded(extra))
        noise = None if self.noise is None else pad(self.noise.T).T
        return longer.replace(noise=noise), slice(extra, None)

    def _with_rows(self, change: Callable[[Any], Any], of_weights: Callable[[Any], Any]) -> Self:
        def changed(part: Any, how: Any, *names: str) -> Any:
            return part and part._replace(
                **{name: jax.tree.map(how, getattr(part, name)) for name in names}
            )

        pooled = changed(self.pooled, of_weights, "factor", "summed_share", "yearly_share")
        return self.replace(
            sweep=self.sweep.with_rows(change),
            ratio=changed(self.ratio, change, "position", "constant"),
            pooled=changed(pooled, change, "before_spawning"),
            catchability=changed(self.catchability, change, "q", "log_known", "years_from_middle"),
            observations=self.observations.with_rows(change, of_weights),
        )

    def _cohorts(self, searched: Array) -> dynamics.Cohorts:
        sweep, (slots, by_f, reference, _) = self.sweep, self.terminal
        if self.ratio is not None:
            sweep = sweep.with_rule(ratio=sweep.rule.ratio * values(self.ratio, searched))
        survivors = values(slots, searched)
        if by_f is not None:
            given, last = survivors[1:], (sweep.catch[-1, :-1], sweep.natural_mortality[-2, :-1])
            f = dynamics.f_from_survivors(last[0], given, last[1], sweep.catch_season)
            f = jnp.where(by_f, given, f)
            f = jnp.where(reference.any(axis=1), given * (reference @ f), f)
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

    def penalty_terms(self, p: Values, state: AgeState) -> Array:
        ties, selectivity, recruitment, curve, ridge = self.penalty_settings
        numbers, f, searched = state.numbers, state.fishing_mortality, p.searched
        terms: list[Array] = []

        def centres(weights: Array) -> Array:
            """Of the terms that come next. One with no weight is no observation."""
            if self.penalty_centres is None:
                return jnp.zeros(weights.shape)
            own = self.penalty_centres[sum(map(len, terms)) :][: weights.size]
            return jnp.where(weights > 0, own.reshape(weights.shape), 0.0)

        gaps = logs(ties.first, searched) - logs(ties.second, searched)
        terms.append(gaps / ties.sd - centres(ties.sd))
        curvature_terms = jnp.zeros(0)
        if selectivity is not None:
            recent = _log_or_zero(f[-len(selectivity) - 1 :])
            rivals = recent[:, : -1 if self.sweep.plus_group else None]
            changes, curvature_terms = selectivity_changes(
                recent, rivals, selectivity, centres(selectivity), self.corner
            )
            terms.append(changes)
        if recruitment is not None:
            steps = jnp.diff(_log_or_zero(numbers[-len(recruitment) - 2 : -1, 0]))
            terms.append(steps * recruitment - centres(recruitment))
        if curve is not None:
            ssb = _past_ssb(state)
            expected = _fitted_curve(curve, searched, ssb)
            deviations = _log_or_zero(numbers[:-1, 0] / expected.recruits(ssb[curve.parent_rows]))
            new = dynamics.innovations(deviations, curve.years.fitted, curve.autocorrelation)
            terms.append(new * curve.years.counted / curve.sigma - centres(curve.years.counted))
        if ridge is not None:
            terms.append(ridge * f[-1, :-1] - centres(ridge))
        return jnp.concatenate([*terms, curvature_terms])


def _past_ssb(state: AgeState) -> Array:
    return jnp.ones(len(state.f)) if state.ssb is None else state.ssb[: len(state.f)]


def _fitted_curve(curve: CurvePenalty, searched: Array, ssb: Array) -> dynamics.StockRecruit:
    alpha, beta = values(curve.parameters, searched)
    return dynamics.StockRecruit(alpha, beta, ssb @ curve.years.critical)


def values(slot: Slot, searched: Array) -> Array:
    return jnp.where(slot.position >= 0, jnp.exp(searched)[slot.position], slot.constant)


def logs(slot: Slot, searched: Array) -> Array:
    return jnp.where(slot.position >= 0, searched[slot.position], jnp.log(slot.constant))


def _log_or_zero(numbers: Array) -> Array:
    return jnp.log(jnp.where(numbers > 0, numbers, 1.0))
