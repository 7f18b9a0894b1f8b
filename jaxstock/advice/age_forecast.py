"""Project an age-structured stock."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxstock import dynamics
from jaxstock.advice.age_basis import Basis, Grounds
from jaxstock.advice.age_outcome import AgeOutcome
from jaxstock.advice.equilibrium import Biology
from jaxstock.advice.schedule import FIRST_TARGET, PREVIOUS, STATUS_QUO, Fishing
from jaxstock.models.vpa.state import AgeState
from jaxstock.models.vpa.sweep import STATIC


class _Stock(NamedTuple):
    """On 1 January."""

    numbers: Array
    previous_f: Array
    mean_age: Array
    """Of the plus group."""
    parents: Array
    """The SSB of the years whose offspring are yet to recruit."""
    deviation: Array


class _Year(NamedTuple):
    fishing: Fishing
    biology: Biology
    next_biology: Biology
    next_recruits: Any
    """NaN unless they are given."""
    usual_recruits: Any
    draw: Any


class _Amounts(NamedTuple):
    numbers: Array
    biomass: Array
    ssb: Array | None
    exploitable: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class AgePlan:
    """Has assumptions for the scheduled years and one more, which a risk table uses."""

    fishing: Fishing
    grounds: Grounds
    recruits: Float[Any, " year"]
    overridden: Bool[Any, " age"]
    starting_numbers: Float[Any, " age"]
    last_plus_weight: Float[Any, ""]
    first_from_curve: bool = field(metadata=STATIC)
    fixed_catch: bool = field(metadata=STATIC)
    n_noise: int = field(metadata=STATIC)

    @property
    def targets(self) -> tuple[str, ...]:
        return self.grounds.targets

    def project(
        self, state: AgeState, last: Fishing | None = None, noise: Array | None = None
    ) -> AgeOutcome:
        grounds, basis = self.grounds, self.grounds.basis(state)
        spare = 2 * grounds.recruiting.replaced if grounds.recruiting else 0
        if noise is None or not self.n_noise:
            noise = jnp.zeros(spare + 1 + len(self.recruits))
        stock = self._first(state, basis, noise[: spare + 1])
        mean = basis.equilibrium.curve.alpha
        usual = jnp.full(len(self.recruits), mean).at[0].set(state.next_recruits)
        this, following = (
            jax.tree.map(lambda x, at=at: x[at], basis.biology)
            for at in (slice(-1), slice(1, None))
        )
        yearly = (this, following, self.recruits, usual, noise[spare + 1 :])
        step = partial(self._step, basis, state.f[-1])
        stock, rows = lax.scan(
            step, stock, _Year(self.fishing, *jax.tree.map(lambda x: x[:-1], yearly))
        )
        if last is not None:
            stock, row = step(stock, _Year(last, *jax.tree.map(lambda x: x[-1], yearly)))
            rows = jax.tree.map(lambda past, new: jnp.concatenate([past, new[None]]), rows, row)
        amounts, f_at_age, f, exploitation, catch, capped = rows
        final = self._amounts(
            stock, stock.previous_f, jax.tree.map(lambda x: x[len(f)], basis.biology)
        )
        amounts = jax.tree.map(lambda past, new: jnp.concatenate([past, new[None]]), amounts, final)
        mean_f, b_over_bmsy, f_over_fmsy = f_at_age @ grounds.sweep.mean_f_weights, None, None
        if "fmsy" in self.targets:
            bmsy, fmsy = grounds.at_msy(basis)
            b_over_bmsy, f_over_fmsy = grounds.status_biomass(amounts) / bmsy, mean_f / fmsy
        fishing = f_at_age, f, mean_f, exploitation, catch, capped
        return AgeOutcome._make([state, *amounts[:3], *fishing, b_over_bmsy, f_over_fmsy])

    def _first(self, state: AgeState, basis: Basis, noise: Array) -> _Stock:
        sweep, recruiting, cohorts = self.grounds.sweep, self.grounds.recruiting, basis.cohorts
        deviation, parents = jnp.zeros(()), jnp.zeros(0)
        if recruiting is not None and basis.fitted is not None:
            cohorts, deviation = recruiting.revise(cohorts, basis.fitted, sweep, noise[:-1])
            ssb = jnp.ones(len(state.f)) if state.ssb is None else state.ssb[: len(state.f)]
            parents = ssb[len(ssb) - recruiting.lag :]
        numbers, f = cohorts.numbers, cohorts.fishing_mortality[-1]
        mean_age, equilibrium = jnp.zeros(()), basis.equilibrium
        if equilibrium.growth is not None:
            alive = numbers[-2] * jnp.exp(-f - sweep.natural_mortality[-2])
            before = equilibrium.growth.age(self.last_plus_weight) - 0.5
            mean_age = dynamics.next_mean_age(before, alive[-1], alive[-2], equilibrium.ages[-1])
        stock = _Stock(numbers[-1], f, mean_age, parents, deviation)
        if recruiting is not None:
            recruits, stock = self._recruits(basis, stock, equilibrium.biology, noise[-1])
            if self.first_from_curve:
                stock = stock._replace(numbers=jnp.asarray(stock.numbers).at[0].set(recruits))
        return stock._replace(
            numbers=jnp.where(self.overridden, self.starting_numbers, stock.numbers)
        )

    def _recruits(
        self, basis: Basis, stock: _Stock, biology: Biology, draw: Array
    ) -> tuple[Array, _Stock]:
        """From the curve. Fish of age 0 come from this year's SSB, at last year's F."""
        recruiting: Any = self.grounds.recruiting
        fitted: Any = basis.fitted
        ssb = (
            stock.parents[0]
            if recruiting.lag
            else self._amounts(stock, stock.previous_f, biology).ssb
        )
        deviation = recruiting.next_deviation(stock.deviation, fitted.sigma, draw)
        recruits = fitted.curve.recruits(1.0 if ssb is None else ssb) * jnp.exp(deviation)
        return recruits, stock._replace(deviation=deviation)

    def _amounts(self, stock: _Stock, f: Array, biology: Biology) -> _Amounts:
        numbers, season = stock.numbers, self.grounds.sweep.season
        m, selectivity, weight, catch_weight, spawning = self._grown(biology, stock)
        return _Amounts(
            numbers,
            numbers @ weight,
            spawning and spawning.biomass(numbers, f, m, season),
            dynamics.exploitable_biomass(numbers, f, m, selectivity, catch_weight, season),
        )

    def _grown(self, biology: Biology, stock: _Stock) -> Biology:
        return biology.grown(self.grounds.equilibrium.growth, stock.mean_age)

    def _step(self, basis: Basis, last_f: Array, stock: _Stock, year: _Year) -> tuple[_Stock, Any]:
        f, *fishing = self._fish(basis, last_f, stock, year)
        m, amounts = year.biology.natural_mortality, self._amounts(stock, f, year.biology)
        alive = stock.numbers * jnp.exp(-f - m)
        stock = _Stock(
            dynamics.advance(stock.numbers, f, m, 0.0, plus_group=basis.equilibrium.plus_group),
            f,
            dynamics.next_mean_age(
                stock.mean_age, alive[-1], alive[-2], basis.equilibrium.ages[-1]
            ),
            jnp.append(stock.parents, 1.0 if amounts.ssb is None else amounts.ssb)[1:],
            stock.deviation,
        )
        recruits = year.usual_recruits
        if basis.fitted is not None:
            recruits, stock = self._recruits(basis, stock, year.next_biology, year.draw)
        recruits = jnp.where(jnp.isnan(year.next_recruits), recruits, year.next_recruits)
        return stock._replace(numbers=stock.numbers.at[0].set(recruits)), (amounts, f, *fishing)

    def _fish(self, basis: Basis, last_f: Array, stock: _Stock, year: _Year) -> tuple[Array, ...]:
        m, selectivity, _, catch_weight, _ = self._grown(year.biology, stock)
        numbers, fishing, sweep = stock.numbers, year.fishing, self.grounds.sweep
        season, peak = sweep.catch_season, jnp.argmax(selectivity)
        cap = basis.equilibrium.max_f / selectivity[peak]
        as_before = last_f / jnp.maximum(selectivity @ sweep.mean_f_weights, 1e-100)
        f = fishing.f + fishing.f_multiplier * jnp.where(fishing.f_multiplier > 0, as_before, 0.0)
        f += jnp.append(jnp.zeros(FIRST_TARGET), basis.targets)[fishing.rule]
        if fishing.by_quota is not False:
            needed = dynamics.f_from_quota(
                fishing.quota, numbers, selectivity, m, catch_weight, season, cap
            )
            f = jnp.where(fishing.by_quota, needed, f)
        capped = fishing.by_quota & (f >= cap)
        f_at_age = jnp.where(fishing.rule == STATUS_QUO, basis.status_quo, f * selectivity)
        f_at_age = jnp.where(fishing.rule == PREVIOUS, stock.previous_f, f_at_age)
        catch = dynamics.catch_numbers(numbers, f_at_age, m, season)
        if self.fixed_catch:
            held = fishing.by_quota & ~capped & (numbers > 0)
            catch = jnp.where(held, lax.stop_gradient(catch), catch)
            f_at_age = jnp.where(held, dynamics.f_from_numbers(catch, numbers, m, season), f_at_age)
        exploitation = dynamics.exploitation_rate(f_at_age[peak], m[peak], season)
        return (
            f_at_age,
            f_at_age[peak] / selectivity[peak],
            exploitation,
            catch @ catch_weight,
            capped,
        )
