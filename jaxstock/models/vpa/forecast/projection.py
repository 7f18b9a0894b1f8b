"""Project an age-structured stock."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock._base.tracing import scan
from jaxstock.models.padding import before
from jaxstock.models.problem import Problem
from jaxstock.models.projection.plan import Course, Fished
from jaxstock.models.projection.rules import Situation
from jaxstock.models.projection.schedule import Fishing
from jaxstock.models.vpa.forecast.basis import Basis, ForecastAssumptions
from jaxstock.models.vpa.forecast.equilibrium import Biology
from jaxstock.models.vpa.forecast.fishing import FishingYear, Taken, fish
from jaxstock.models.vpa.forecast.outcome import AgeOutcome
from jaxstock.models.vpa.forecast.process import Disturbance, ProcessNoise
from jaxstock.models.vpa.forecast.recruits import known_deviation
from jaxstock.models.vpa.forecast.reference import (
    reference_points,
    reference_rows,
    reference_warnings,
)
from jaxstock.models.vpa.state import AgeState
from jaxstock.models.vpa.sweep import Sweep


class _Stock(NamedTuple):
    """On 1 January."""

    numbers: Array
    previous_f: Array
    mean_age: Array
    """Of the plus group."""
    parents: Array
    """The SSB of the years whose offspring are yet to recruit."""
    deviation: Array
    """Of the log of this year's recruits from the curve."""
    catch: Array
    """The year before's, in weight."""
    year: Array


class _Year(NamedTuple):
    biology: Biology
    next_biology: Biology
    next_recruits: Any
    """NaN unless they are given."""
    usual_recruits: Any
    draw: Any
    disturbance: Disturbance | None


class Amounts(NamedTuple):
    numbers: Array
    biomass: Array
    ssb: Array | None
    exploitable: Array

    @property
    def spawners(self) -> Array:
        return self.biomass if self.ssb is None else self.ssb


class AgePlan(Pytree):
    """Has assumptions for the scheduled years and one more, which a risk table uses."""

    fishing: Fishing
    assumptions: ForecastAssumptions
    recruits: Float[AnyArray, " year"]
    overridden: Bool[AnyArray, " age"]
    starting_numbers: Float[AnyArray, " age"]
    past_catch_weight: Float[AnyArray, "assessed age"]
    first_from_curve: bool
    """Whether a curve, if there is one, gives the first year's recruits."""
    fixed_catch: bool
    n_noise: int
    uncertain: Problem | None = None
    """The assessment, if any of its inputs are uncertain."""
    process: ProcessNoise | None = None
    """Of a state-space stock. It takes the last of the noise."""

    @property
    def targets(self) -> tuple[str, ...]:
        return self.assumptions.targets

    def with_fishing(self, fishing: Fishing) -> Self:
        return self.replace(fishing=fishing)

    def padded(self, extra: int) -> Self:
        own, pad = self.assumptions, partial(before, extra=extra)
        assert isinstance(own.sweep, Sweep)
        assumptions = replace(
            own,
            sweep=own.sweep.padded(extra),
            selectivity_years=pad(own.selectivity_years),
            status_quo_years=pad(own.status_quo_years),
            recruiting=own.recruiting and own.recruiting.padded(extra),
        )
        weights = pad(self.past_catch_weight, mode="edge")
        return self.replace(assumptions=assumptions, past_catch_weight=weights)

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        """A change in M holds in the forecast too."""
        sweep, biology = self.assumptions.sweep.with_inputs(changes), self.assumptions.biology
        m = biology.natural_mortality * jnp.exp(changes.get("natural_mortality", 0.0))
        biology = biology._replace(natural_mortality=m)
        return self.replace(assumptions=replace(self.assumptions, sweep=sweep, biology=biology))

    def drawn(self, vector: Array) -> Self:
        """A VPA's own noise reaches a forecast through its state alone."""
        if (problem := self.uncertain) is None:
            return self
        changes = problem.changes(problem.split(vector)[1])
        names = [one.name for one in problem.drawn_inputs if one.is_uncertain]
        return self.with_inputs({name: changes[name] for name in names})

    def reference_points(self, state: AgeState) -> dict[str, Array]:
        return reference_points(self.assumptions, self.past_catch_weight, state)

    def reference_rows(self, state: AgeState, years: range) -> dict[str, list[str]]:
        return reference_rows(self.assumptions, state, years)

    def reference_warnings(
        self, estimates: Mapping[str, float], rules: Sequence[str]
    ) -> Iterator[str]:
        return reference_warnings(self.assumptions, estimates, rules)

    def equilibria(self, state: AgeState, f: Array) -> dict[str, Array]:
        equilibrium, names = (
            self.assumptions.basis(state).equilibrium,
            ("yield", "exploitable_biomass", "ssb"),
        )
        found = dict(
            zip([f"{name}_per_recruit" for name in names], equilibrium.per_recruit(f), strict=True)
        )
        found |= dict(zip(names, equilibrium.stock(f), strict=True))
        return {name: x for name, x in found.items() if x is not None}

    def project(
        self, state: AgeState, last: Fishing | None = None, noise: Array | None = None
    ) -> AgeOutcome:
        assumptions, basis = self.assumptions, self.assumptions.basis(state)
        stock, years = self._start(state, basis, noise)
        step = partial(self._step, basis, state.f[-1])
        scheduled = jax.tree.map(lambda x: x[:-1], years), self.fishing
        stock, rows = scan(lambda before, given: step(before, *given), stock, scheduled)
        if last is not None:
            stock, row = step(stock, jax.tree.map(lambda x: x[-1], years), last)
            rows = jax.tree.map(lambda past, new: jnp.concatenate([past, new[None]]), rows, row)
        amounts, (f_at_age, f, exploitation, catch, capped, _, parts, _) = rows
        final = self._amounts(
            stock, stock.previous_f, jax.tree.map(lambda x: x[len(f)], basis.biology)
        )
        amounts = jax.tree.map(lambda past, new: jnp.concatenate([past, new[None]]), amounts, final)
        mean_f, b_over_bmsy, f_over_fmsy = f_at_age @ assumptions.sweep.mean_f_weights, None, None
        if "fmsy" in self.targets:
            bmsy, fmsy = assumptions.at_msy(basis)
            b_over_bmsy, f_over_fmsy = assumptions.status_biomass(amounts) / bmsy, mean_f / fmsy
        fishing = f_at_age, f, mean_f, exploitation, catch, capped
        return AgeOutcome._make([state, *amounts[:3], *fishing, b_over_bmsy, f_over_fmsy, parts])

    def course(self, state: AgeState, noise: Array | None = None) -> Course:
        basis = self.assumptions.basis(state)

        def step(stock: _Stock, year: _Year, fishing: Fishing) -> tuple[_Stock, Fished]:
            following, (amounts, taken) = self._step(basis, state.f[-1], stock, year, fishing)
            return following, Fished(
                biomass=amounts.biomass,
                ssb=amounts.spawners,
                catch=taken.catch,
                f=taken.f_at_age @ self.assumptions.sweep.mean_f_weights,
                capped=taken.capped,
                wanted=taken.wanted,
                numbers=amounts.numbers,
                f_at_age=taken.f_at_age,
                catch_at_age=taken.catch_at_age,
            )

        return Course(*self._start(state, basis, noise), step)

    def first_year(self, state: AgeState, basis: Basis) -> Amounts:
        """The stock that the point forecast starts from, with the last assessed year's F."""
        replaced = self.assumptions.recruiting.replaced if self.assumptions.recruiting else 0
        stock = self._first(state, basis, jnp.zeros(2 * replaced + 1))
        return self._amounts(stock, stock.previous_f, basis.equilibrium.biology)

    def _start(self, state: AgeState, basis: Basis, noise: Array | None) -> tuple[_Stock, _Year]:
        assumptions = self.assumptions
        spare = 2 * assumptions.recruiting.replaced if assumptions.recruiting else 0
        noise, disturbances = self._noise(state, noise, spare + 1 + len(self.recruits))
        mean = basis.equilibrium.curve.alpha
        usual = jnp.full(len(self.recruits), mean).at[0].set(state.next_recruits)
        if disturbances is not None and assumptions.recruits is None:
            usual = disturbances.next_recruits
        this, following = (
            jax.tree.map(lambda x, at=at: x[at], basis.biology)
            for at in (slice(-1), slice(1, None))
        )
        years = _Year(this, following, self.recruits, usual, noise[spare + 1 :], disturbances)
        return self._first(state, basis, noise[: spare + 1]), years

    def _noise(
        self, state: AgeState, noise: Array | None, size: int
    ) -> tuple[Array, Disturbance | None]:
        """The ``size`` numbers that a recruitment curve takes, and any process's disturbances."""
        noise = jnp.zeros(self.n_noise) if noise is None else noise
        n_years, disturbances = len(self.recruits), None
        if self.process is not None:
            noise, own = jnp.split(noise, [len(noise) - self.process.n_noise(state, n_years)])
            disturbances = self.process.disturbances(state, own.reshape(n_years, -1))
        return noise if len(noise) else jnp.zeros(size), disturbances

    def _first(self, state: AgeState, basis: Basis, noise: Array) -> _Stock:
        sweep, recruiting, cohorts = (
            self.assumptions.sweep,
            self.assumptions.recruiting,
            basis.cohorts,
        )
        deviation, parents = jnp.zeros(()), jnp.zeros(0)
        if recruiting is not None and basis.fitted is not None:
            cohorts, deviation = recruiting.revise(cohorts, basis.fitted, sweep, noise[:-1])
            ssb = jnp.ones(len(state.f)) if state.ssb is None else state.ssb[: len(state.f)]
            parents = ssb[len(ssb) - recruiting.lag :]
        numbers, f = cohorts.numbers, cohorts.fishing_mortality[-1]
        mean_age, equilibrium = jnp.zeros(()), basis.equilibrium
        if equilibrium.growth is not None:
            alive = numbers[-2] * jnp.exp(-f - sweep.natural_mortality[-2])
            before = equilibrium.growth.age(self.past_catch_weight[-1, -1]) - 0.5
            mean_age = dynamics.next_mean_age(before, alive[-1], alive[-2], equilibrium.ages[-1])
        first = jnp.where(self.overridden, self.starting_numbers, numbers[-1])
        caught = sweep.catch[-1]
        if state.process is not None:
            fitted = dynamics.catch_numbers(numbers[-2], f, sweep.natural_mortality[-2])
            caught = jnp.where(caught > 0, caught, fitted)  # where none is observed
            f = state.process.next_f * f.any()  # a closed fishery stays so
        catch = caught @ self.past_catch_weight[-1]
        stock = _Stock(first, f, mean_age, parents, deviation, catch, jnp.zeros((), int))
        if recruiting is None:
            return stock
        known = jnp.nan if self.first_from_curve else first[0]
        return self._recruited(basis, stock, equilibrium.biology, noise[-1], known)

    def _recruited(
        self, basis: Basis, stock: _Stock, biology: Biology, draw: Array, known: Any
    ) -> _Stock:
        """With the ``known`` recruits, whose deviation carries forward; if NaN, with the curve's.

        Fish of age 0 come from this year's SSB, at last year's F.
        """
        recruiting, fitted = self.assumptions.recruiting, basis.fitted
        assert recruiting is not None
        assert fitted is not None
        ssb = (
            stock.parents[0]
            if recruiting.lag
            else self._amounts(stock, stock.previous_f, biology).ssb
        )
        expected = fitted.curve.recruits(1.0 if ssb is None else ssb)
        drawn = recruiting.drawn_deviation(stock.deviation, fitted, draw)
        recruits = jnp.where(jnp.isnan(known), expected * jnp.exp(drawn), known)
        return stock._replace(
            numbers=stock.numbers.at[0].set(recruits),
            deviation=known_deviation(known, expected, drawn),
        )

    def _amounts(self, stock: _Stock, f: Array, biology: Biology) -> Amounts:
        numbers, season = stock.numbers, self.assumptions.sweep.season
        m, selectivity, weight, catch_weight, spawning, _ = self._grown(biology, stock)
        return Amounts(
            numbers,
            numbers @ weight,
            spawning and spawning.biomass(numbers, f, m, season),
            dynamics.exploitable_biomass(numbers, f, m, selectivity, catch_weight, season),
        )

    def _grown(self, biology: Biology, stock: _Stock) -> Biology:
        return biology.grown(self.assumptions.equilibrium.growth, stock.mean_age)

    def _step(
        self, basis: Basis, last_f: Array, stock: _Stock, year: _Year, fishing: Fishing
    ) -> tuple[_Stock, tuple[Amounts, Taken]]:
        now = self._amounts(stock, stock.previous_f, year.biology)
        previous = stock.catch, stock.previous_f.max()

        def next_ssb_at(f: Array) -> Array:
            """As expected: no manager knows next year's noise."""
            quiet = year._replace(draw=0.0, disturbance=None)
            if year.disturbance is not None:
                quiet = quiet._replace(usual_recruits=basis.equilibrium.curve.alpha)
            return self._amounts(self._aged(basis, stock, quiet, f), f, year.next_biology).spawners

        fishing_year = FishingYear(
            Situation(stock.year, now.spawners, now.biomass, stock.numbers, *previous),
            self._grown(year.biology, stock),
            stock.previous_f,
            last_f,
            year.disturbance,
            next_ssb_at,
        )
        taken = fish(self.assumptions, basis, fishing_year, fishing, fixed_catch=self.fixed_catch)
        following = self._aged(basis, stock, year, taken.f_at_age)._replace(catch=taken.catch)
        return following, (self._amounts(stock, taken.f_at_age, year.biology), taken)

    def _aged(self, basis: Basis, stock: _Stock, year: _Year, f: Array) -> _Stock:
        """A year later, after this F at age."""
        m, ssb = year.biology.natural_mortality, self._amounts(stock, f, year.biology).ssb
        alive, equilibrium = stock.numbers * jnp.exp(-f - m), basis.equilibrium
        numbers = dynamics.advance(stock.numbers, f, m, 0.0, plus_group=equilibrium.plus_group)
        stock = stock._replace(
            numbers=numbers if year.disturbance is None else numbers * year.disturbance.survival,
            previous_f=f,
            mean_age=dynamics.next_mean_age(
                stock.mean_age, alive[-1], alive[-2], equilibrium.ages[-1]
            ),
            parents=jnp.append(stock.parents, 1.0 if ssb is None else ssb)[1:],
            year=stock.year + 1,
        )
        given = year.next_recruits
        if basis.fitted is not None:
            return self._recruited(basis, stock, year.next_biology, year.draw, given)
        recruits = jnp.where(jnp.isnan(given), year.usual_recruits, given)
        return stock._replace(numbers=stock.numbers.at[0].set(recruits))
