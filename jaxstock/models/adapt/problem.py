"""ADAPT as a pure function of its parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray
from jaxstock.models.adapt.indices import Catchability, Pooled, SingleAges, vulnerable_abundance
from jaxstock.models.adapt.parameters import HIGHEST_TERMINAL_F, Terminal
from jaxstock.models.adapt.penalties import (
    CORNER_STAGES,
    CurvePenalty,
    Penalties,
    selectivity_changes,
)
from jaxstock.models.ages.state import AgeState
from jaxstock.models.errors import Cells
from jaxstock.models.inputs import Input
from jaxstock.models.padding import before
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Prediction, TrueStock
from jaxstock.models.vpa.problem import VpaProblem


class AdaptProblem(VpaProblem):
    """The parameters set the last year of each cohort, and back-calculation gives the years before.

    A series of age a at time t sees ``N[y, a] exp(-Z[y, a] t)`` (Gavaris 1988).

    The parameters are these arrays, whose elements may each be estimated or held. All but the first
    two are there only if the settings use them.

    - ``survivors``: the numbers at age on 1 January after the last catch.
    - ``terminal_f``: F at age in the last catch year, for cohorts that are set by that instead.
    - ``f_ratio``: by year, F at the oldest age over the F that the oldest-age rule gives it.
    - ``q``, ``q_trend`` and ``power``: see `Catchability`.
    - ``stock_recruit``: alpha and beta of the curve.
    - ``tied``: the pairs of values whose ratio has a penalty.
    """

    terminal: Terminal
    noise: Float[AnyArray, "2 year"] | None
    """The sd of the bootstrap's noise on the log F-ratio, and then on the rule's mean."""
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
        state = self.sweep.state(self._cohorts(p), self.analytic_q(p))
        if (curve := self.penalty_settings.curve) is None:
            return state
        return state._replace(curve=_fitted_curve(curve, p, _past_ssb(state)))

    def predict(self, p: Values, state: AgeState | TrueStock) -> Cells:
        # A survey after the last catch year meets the last known F.
        numbers, f = jnp.asarray(state.numbers), jnp.asarray(state.fishing_mortality)
        f = jnp.vstack([f, f[-1]])
        parts = [] if self.single is None else [self._single(self.single, numbers, f)]
        if self.pooled is not None:
            mortality = f, self.sweep.natural_mortality, self.sweep.season
            parts.append(_log_or_zero(vulnerable_abundance(self.pooled, numbers, *mortality)))
        predicted = jnp.concatenate(parts, axis=1)
        if "power" in p:
            predicted *= p["power"]
        if "q" in p:
            predicted += jnp.log(p["q"])
        if self.catchability.log_known is not None:
            predicted += self.catchability.log_known
        if "q_trend" in p:
            predicted += jnp.log(p["q_trend"]) * self.catchability.years_from_middle
        return predicted

    def prediction_and_state(self, vector: Array) -> tuple[Prediction, AgeState]:
        if self.split(vector)[1].size:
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
        """Change the inputs. A fleet's partial catch stays as it is, so its share of F changes."""
        problem = super().with_inputs(changes)
        pooled = self.pooled
        if "fixed_survivors" in changes:
            terminal = self.terminal
            factor = jnp.exp(terminal.fixed_survivors * changes["fixed_survivors"])
            terminal = terminal._replace(survivor_error=terminal.survivor_error * factor)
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
        # Catchability goes by year, and ``p`` may be that of a fit to fewer years.
        return self.predict(self.values(p.searched), truth)

    def with_catch(self, change: Array) -> Self:
        """Change the catch. Fleets keep their shares, and bounds that stand for a very high
        F move."""
        problem = super().with_inputs({"catch": change})
        bounds = self.parameters
        old, new = (self._fewest_survivors(x.sweep.catch[-1]) for x in (self, problem))
        lower = jnp.where(jnp.abs(bounds.lower - old) < 1e-9, new, bounds.lower)
        return problem.replace(parameters=bounds.replace(lower=lower))

    def next_start(self, searched: Array, numbers: Array | None) -> Array:
        """Start the survivors at the expected numbers, and the other parameters where they were."""
        assert numbers is not None
        expected = self.parameters.flattened("survivors", numbers)
        return jnp.where(expected > 0, _log_or_zero(expected), searched)

    def _fewest_survivors(self, caught: Array) -> Array:
        """Return the log of each estimated cohort's survivors at about the highest F that is
        allowed."""
        feeding = jnp.append(0.0, caught[:-1]).at[-1].add(caught[-1] * bool(self.sweep.plus_group))
        return jnp.log(self.parameters.flattened("survivors", feeding)) - HIGHEST_TERMINAL_F

    def stages(self) -> Sequence[Self]:
        if self.penalty_settings.selectivity is None:
            return [self]
        return [self.replace(corner=np.float64(width)) for width in CORNER_STAGES]

    def refit_stages(self) -> Sequence[Self]:
        return self.stages()[:1]

    def trimmed(self) -> Self:
        """Drop the years before the first observation, on which no later year depends."""
        sweep = self.sweep
        penalties = self.penalty_settings
        weight = self.observations.weight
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
        """Put copies of the first year before it, with no observations."""
        sweep = self.sweep
        extra = n_rows - len(self.observations.weight)
        sized_earlier = sweep.zero_catch == "carry" and not np.all(sweep.catch[0])
        is_fixed = sized_earlier or sweep.plus_group == "forward" or self.penalty_settings.curve
        if extra <= 0 or is_fixed:
            return self, slice(None)

        pad = partial(before, extra=extra)
        longer = self._with_rows(partial(pad, mode="edge"), pad).replace(sweep=sweep.padded(extra))
        noise = None if self.noise is None else pad(self.noise.T).T
        return longer.replace(noise=noise), slice(extra, None)

    def _with_rows(
        self, change: Callable[[AnyArray], AnyArray], of_weights: Callable[[AnyArray], AnyArray]
    ) -> Self:
        """Apply ``change`` to the yearly arrays, and ``of_weights`` to those that weight a year."""

        def changed(part: Any, how: Any, *names: str) -> Any:
            return part and part._replace(
                **{name: jax.tree.map(how, getattr(part, name)) for name in names}
            )

        pooled = changed(self.pooled, of_weights, "factor", "summed_share", "yearly_share")
        parameters = self.parameters
        for name in parameters.arrays.keys() & {"f_ratio", "q"}:
            parameters = parameters.rearranged(name, change)
        return self.replace(
            sweep=self.sweep.with_rows(change),
            parameters=parameters,
            pooled=changed(pooled, change, "before_spawning"),
            catchability=changed(self.catchability, change, "log_known", "years_from_middle"),
            observations=self.observations.with_rows(change, of_weights),
        )

    def _cohorts(self, p: Values) -> dynamics.Cohorts:
        """Return numbers and F at age in every year, worked back from the survivors."""
        sweep = self.sweep
        by_f = self.terminal.by_f
        reference = self.terminal.reference
        if "f_ratio" in p:
            sweep = sweep.with_rule(ratio=sweep.rule.ratio * p["f_ratio"])
        survivors = p["survivors"] * self.terminal.survivor_error
        if by_f is not None:
            # A linked F may follow that of a cohort which is set by its survivors.
            catch, m = sweep.catch[-1, :-1], sweep.natural_mortality[-2, :-1]
            f = dynamics.f_from_survivors(catch, survivors[1:], m, sweep.catch_season)
            f = jnp.where(by_f, p["terminal_f"], f)
            f = jnp.where(reference.any(axis=1), p["terminal_f"] * (reference @ f), f)
            older = jnp.where(by_f, sweep.survivors_from(f), survivors[1:])
            survivors = survivors.at[1:].set(older)
        numbers, f = sweep.cohorts(survivors)
        if self.mean_recruits:
            numbers = numbers.at[-1, 0].set(sweep.mean_recruits(numbers))
        return dynamics.Cohorts(numbers, f)

    def _single(self, single: SingleAges, numbers: Array, f: Array) -> Array:
        """Return ``ln N - Z t`` for each series of a single age."""
        # A product picks the columns, as indexing has a slow gradient.
        pick = jax.nn.one_hot(single.column, f.shape[1], axis=0)
        f = f @ pick
        m = self.sweep.natural_mortality[:, single.column]
        log_survival = -dynamics.mortality_until(single.timing, f, m, self.sweep.season)
        if single.year_mean is not None:
            mean = jnp.log(dynamics.mean_survival(f, m, self.sweep.season))
            log_survival = jnp.where(single.year_mean, mean, log_survival)
        return _log_or_zero(numbers) @ pick + log_survival

    def penalty_terms(self, p: Values, state: AgeState) -> Array:
        """Return the terms of the five penalties, whose squares are added to the objective.

        - Priors and random walks: ``(ln x - ln m) / sd``, where m is the prior's median or the
          value of the year before.
        - Selectivity: ``(ln S[y, a] - ln S[y-1, a]) / sd``, where S is F over the year's highest.
        - Recruitment: ``(ln R[y] - ln R[y-1]) / sd``.
        - The stock-recruit curve: the AR(1) innovations of ``ln(R / curve(SSB))``, over sigma.
        - The ridge (Okamura and others 2017): ``sqrt(w / (1 - w)) F[a]`` in the last catch year.

        The zero terms of `selectivity_changes` come last.
        """
        tie_sd, selectivity, recruitment, curve, ridge = self.penalty_settings
        numbers, f = state.numbers, state.fishing_mortality
        terms: list[Array] = []

        def centres(weights: Array) -> Array:
            """Return the bootstrap's centres for the next penalty, and zero where it is off."""
            if self.penalty_centres is None:
                return jnp.zeros(weights.shape)
            own = self.penalty_centres[sum(map(len, terms)) :][: weights.size]
            return jnp.where(weights > 0, own.reshape(weights.shape), 0.0)

        if "tied" in p:
            first, second = jnp.log(p["tied"]).T
            terms.append((first - second) / tie_sd - centres(tie_sd))
        curvature_terms = jnp.zeros(0)
        if selectivity is not None:
            recent = _log_or_zero(f[-len(selectivity) - 1 :])
            peak_candidates = recent[:, : -1 if self.sweep.plus_group else None]
            changes, curvature_terms = selectivity_changes(
                recent, peak_candidates, selectivity, centres(selectivity), self.corner
            )
            terms.append(changes)
        if recruitment is not None:
            steps = jnp.diff(_log_or_zero(numbers[-len(recruitment) - 2 : -1, 0]))
            terms.append(steps * recruitment - centres(recruitment))
        if curve is not None:
            ssb = _past_ssb(state)
            expected = _fitted_curve(curve, p, ssb)
            deviations = _log_or_zero(numbers[:-1, 0] / expected.recruits(ssb[curve.parent_rows]))
            new = dynamics.innovations(deviations, curve.years.fitted, curve.autocorrelation)
            terms.append(new * curve.years.counted / curve.sigma - centres(curve.years.counted))
        if ridge is not None:
            terms.append(ridge * f[-1, :-1] - centres(ridge))
        return jnp.concatenate([*terms, curvature_terms])


def _past_ssb(state: AgeState) -> Array:
    """Return SSB in the catch years. With no maturity the curve is a constant, and any will do."""
    return jnp.ones(len(state.f)) if state.ssb is None else state.ssb[: len(state.f)]


def _fitted_curve(curve: CurvePenalty, p: Values, ssb: Array) -> dynamics.StockRecruit:
    alpha, beta = p["stock_recruit"]
    return dynamics.StockRecruit(alpha, beta, ssb @ curve.years.critical)


def _log_or_zero(numbers: Array) -> Array:
    """Return the logarithm, or zero for an empty cell, so that derivatives stay finite."""
    return jnp.log(jnp.where(numbers > 0, numbers, 1.0))
