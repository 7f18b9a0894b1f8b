"""The projection of an age-structured stock: its recruits, its biology and each year's fishing."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.errors import Message
from jaxstock.models.ages.forecast.equilibrium import Biology
from jaxstock.models.ages.forecast.fishing import (
    Disturbance,
    FishingYear,
    ProcessNoise,
    Removals,
    fish,
)
from jaxstock.models.ages.forecast.inputs import (
    ForecastAssumptions,
    ForecastInputs,
    reference_points,
    reference_rows,
    reference_warnings,
    rows_at,
)
from jaxstock.models.ages.forecast.recruits import PastRecruits, known_deviation
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.ages.state import AgeState
from jaxstock.models.padding import before
from jaxstock.models.projection.plan import Course, Fished, Summary, with_last_row
from jaxstock.models.projection.rules import Situation
from jaxstock.models.projection.schedule import Fishing, in_year


class AgeOutcome(NamedTuple):
    """A forecast. Row 0 is the year after the last catch; numbers and biomass are on 1 January.

    In a risk table the quota year is the last with fishing, so ``ssb[-2]`` is the SSB at spawning
    in that year and ``ssb[-1]`` in the next.
    """

    history: AgeState
    """The state of the assessed years."""
    numbers: Float[Array, "year+1 age"]
    biomass: Float[Array, " year+1"]
    ssb: Float[Array, " year+1"] | None
    """The SSB at spawning. In the last row, any F before spawning is that of the year before."""
    fishing_mortality: Float[Array, "year age"]
    f: Float[Array, " year"]
    """The multiplier of the selectivity."""
    mean_f: Float[Array, " year"]
    """The mean F over the same ages as in the assessment."""
    exploitation: Float[Array, " year"]
    """The share of the fully selected age that is caught."""
    catch: Float[Array, " year"]
    """The catch in weight of the directed fleets, which by default are all of them."""
    capped: Bool[Array, " year"]
    """Whether the year's quota or target needed more than the highest F that is allowed."""
    status: dict[str, Array]
    """Biomass and F over those of MSY or of its proxy, by name, if a status is asked for."""
    parts: dict[str, Float[Array, " year"]]
    """Parts of the catch: any ``landings`` and ``discards``, and ``catch_`` with a fleet's name.
    ``bycatch`` is the further catch of any fleets that are not directed."""
    mean_f_discards: Float[Array, " year"] | None
    """The part of ``mean_f`` that is discards, if any are known."""
    f_over_declared_fmsy: Float[Array, " year"] | None = None

    @property
    def b_over_bmsy(self) -> Array | None:
        """Biomass over Bmsy or, if the stock has none, over its proxy."""
        return next((x for name, x in self.status.items() if name.startswith("b_")), None)

    @property
    def f_over_fmsy(self) -> Array | None:
        """Mean F over the declared Fmsy, or else over the stock's own or its proxy."""
        if self.f_over_declared_fmsy is not None:
            return self.f_over_declared_fmsy
        return next((x for name, x in self.status.items() if name.startswith("f_")), None)

    @property
    def inverse_exploitation(self) -> Array:
        """One over the exploitation rate in the last year of fishing. It is infinite at no
        fishing."""
        fished = self.exploitation[-1] > 0
        return jnp.where(fished, 1 / jnp.where(fished, self.exploitation[-1], 1.0), jnp.inf)

    @property
    def ssb_change(self) -> Array:
        """The change in SSB over the last year of fishing, in per cent."""
        ssb = jnp.asarray(self.ssb)
        return 100 * (ssb[-1] / ssb[-2] - 1)

    def timeseries(self) -> dict[str, Array]:
        fishing = ("catch", "f", "mean_f", "exploitation", "f_over_declared_fmsy")
        names = ("biomass", "ssb", "recruits", *fishing)
        whole = {name: value for name in names if (value := getattr(self, name)) is not None}
        return whole | self.status | self.parts

    @property
    def recruits(self) -> Array:
        return self.numbers[:, 0]


class _Stock(NamedTuple):
    """What the projection carries from one 1 January to the next."""

    numbers: Array
    previous_f: Array
    previous_directed: Float[Array, "fleet age"]
    """The directed fleets' parts of that F."""
    mean_age: Array
    """The mean age of the plus group."""
    parents: Array
    """The SSB of the years whose offspring are yet to recruit."""
    deviation: Array
    """The deviation of this year's log recruits from the curve."""
    catch: Array
    """The directed catch of the year before, in weight."""
    year: Array


class _Year(NamedTuple):
    """The biology and noise of one forecast year or, with a leading axis, of all."""

    biology: Biology
    next_biology: Biology
    next_recruits: Float[AnyArray, "*year"]
    """They are NaN unless they are given."""
    usual_recruits: Float[AnyArray, "*year"]
    """Next year's recruits, if none are given and there is no curve."""
    draw: Float[AnyArray, "*year"]
    """The standard normal number for next year's deviation from the curve."""
    disturbance: Disturbance | None


class Amounts(NamedTuple):
    """The size of the stock in one year, by each measure."""

    numbers: Array
    biomass: Array
    ssb: Array | None
    exploitable: Array

    @property
    def spawners(self) -> Array:
        return self.biomass if self.ssb is None else self.ssb


class _Details(NamedTuple):
    amounts: Amounts
    removals: Removals


class AgeFuture(Pytree):
    """The `Future` of a stock with ages.

    It has assumptions for the scheduled years and one more, which a risk table uses.
    """

    assumptions: ForecastAssumptions
    recruits: Float[AnyArray, " year"]
    overridden: Bool[AnyArray, " age"]
    """By age, whether ``starting_numbers`` takes the place of the assessed survivors."""
    starting_numbers: Float[AnyArray, " age"]
    past_catch_weight: Float[AnyArray, "assessed age"]
    directed_share: Float[AnyArray, ""]
    """The share of the last year's catch in weight that the directed fleets took."""
    replaces_first: bool
    """Whether the first year's recruits are found as those of later years are."""
    fixed_catch: bool
    n_noise: int
    past_recruits: PastRecruits | None = None
    """Future recruits are drawn from these, if there is no curve and none are given."""
    process: ProcessNoise | None = None
    """The process error of a state-space stock. It takes the last of the noise."""

    @property
    def targets(self) -> tuple[str, ...]:
        return self.assumptions.targets

    def padded(self, extra: int) -> Self:
        own = self.assumptions
        pad = partial(before, extra=extra)
        assumptions = replace(
            own,
            sweep=own.sweep.padded(extra),
            selectivity_years=pad(own.selectivity_years),
            status_quo_years=pad(own.status_quo_years),
            recruiting=own.recruiting and own.recruiting.padded(extra),
        )
        return self.replace(
            assumptions=assumptions,
            past_catch_weight=pad(self.past_catch_weight, mode="edge"),
            past_recruits=jax.tree.map(pad, self.past_recruits),
        )

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        """Change the assessment's inputs. A change in M holds in the forecast too."""
        if not changes:
            return self
        sweep = self.assumptions.sweep.with_inputs(changes)
        biology = self.assumptions.biology
        m = biology.natural_mortality * jnp.exp(changes.get("natural_mortality", 0.0))
        biology = biology._replace(natural_mortality=m)
        return self.replace(assumptions=replace(self.assumptions, sweep=sweep, biology=biology))

    def reference_points(self, state: AgeState) -> dict[str, Array]:
        return reference_points(self.assumptions, self.past_catch_weight, state)

    def reference_rows(self, state: AgeState, years: range) -> dict[str, list[str]]:
        return reference_rows(self.assumptions, state, years)

    def rows_at(self, rule: str) -> list[str]:
        return rows_at(self.assumptions, rule)

    def reference_warnings(self, estimates: Mapping[str, float]) -> Iterator[Message]:
        return reference_warnings(estimates)

    def equilibria(self, state: AgeState, f: Array) -> dict[str, Array]:
        """Return the equilibrium yield and biomass at this F, per recruit and for the whole
        stock."""
        equilibrium = self.assumptions.inputs_from(state).equilibrium
        names = ("yield", "exploitable_biomass", "ssb")
        found = dict(
            zip([f"{name}_per_recruit" for name in names], equilibrium.per_recruit(f), strict=True)
        )
        found |= dict(zip(names, equilibrium.stock(f), strict=True))
        return {name: x for name, x in found.items() if x is not None}

    def course(
        self, problem: AgeProblem, state: AgeState, noise: Array | None, n_years: int
    ) -> tuple[Course, Summary]:
        inputs = self.assumptions.inputs_from(state)
        step = partial(self._step, problem, inputs)
        start = self._start(problem, state, inputs, noise)
        return Course(*start, step), partial(self._outcome, state, inputs)

    def first_year(self, state: AgeState, inputs: ForecastInputs) -> Amounts:
        """Return the stock that the point forecast starts from, at the last assessed year's F."""
        replaced = self.assumptions.recruiting.replaced if self.assumptions.recruiting else 0
        stock = self._first(state, inputs, jnp.zeros(2 * replaced + 1))
        return self._amounts(stock, stock.previous_f, inputs.equilibrium.biology)

    def _outcome(
        self, state: AgeState, inputs: ForecastInputs, last: _Stock, rows: Fished
    ) -> AgeOutcome:
        amounts, removals = rows.details
        assumptions = self.assumptions
        final = self._amounts(last, last.previous_f, in_year(inputs.biology, len(rows.f)))
        amounts = with_last_row(amounts, final)
        status = {}
        if "fmsy" in self.targets:
            status = assumptions.ratios(inputs, assumptions.status_biomass(amounts), rows.f)
        return AgeOutcome(
            history=state,
            numbers=amounts.numbers,
            biomass=amounts.biomass,
            ssb=amounts.ssb,
            fishing_mortality=removals.f_at_age,
            f=removals.f,
            mean_f=rows.f,
            exploitation=removals.exploitation,
            catch=rows.catch,
            capped=rows.capped,
            status=status,
            parts=removals.parts,
            mean_f_discards=removals.mean_f_discards,
        )

    def _start(
        self, problem: AgeProblem, state: AgeState, inputs: ForecastInputs, noise: Array | None
    ) -> tuple[_Stock, _Year]:
        """Return the first stock, and the biology and noise of every year."""
        assumptions = self.assumptions
        spare = 2 * assumptions.recruiting.replaced if assumptions.recruiting else 0
        noise, disturbances = self._noise(state, noise, spare + 1 + len(self.recruits))
        draws = noise[spare + 1 :]
        usual = inputs.equilibrium.curve.alpha * self._relative_recruits(draws)
        if problem.draws_recruits:
            usual = usual.at[0].set(state.next_recruits)
        this, following = (in_year(inputs.biology, at) for at in (slice(-1), slice(1, None)))
        years = _Year(this, following, self.recruits, usual, draws, disturbances)
        return self._first(state, inputs, noise[: spare + 1]), years

    def _noise(
        self, state: AgeState, noise: Array | None, size: int
    ) -> tuple[Array, Disturbance | None]:
        """Split the noise into the ``size`` numbers that recruitment takes, and any process
        error."""
        noise = jnp.zeros(self.n_noise) if noise is None else noise
        n_years = len(self.recruits)
        disturbances = None
        if self.process is not None:
            noise, own = jnp.split(noise, [len(noise) - self.process.n_noise(state, n_years)])
            disturbances = self.process.disturbances(state, own.reshape(n_years, -1))
        return noise if len(noise) else jnp.zeros(size), disturbances

    def _relative_recruits(self, draws: Array) -> Array:
        past = self.past_recruits
        return jnp.ones_like(draws) if past is None else past.drawn(draws)

    def _first(self, state: AgeState, inputs: ForecastInputs, noise: Array) -> _Stock:
        """Return the stock on 1 January after the last catch, with any numbers that are
        replaced."""
        sweep = self.assumptions.history_of(state)
        recruiting = self.assumptions.recruiting
        cohorts = inputs.cohorts
        deviation, parents = jnp.zeros(()), jnp.zeros(0)
        if recruiting is not None and inputs.fitted is not None:
            cohorts, deviation = recruiting.revise(cohorts, inputs.fitted, sweep, noise[:-1])
            ssb = jnp.ones(len(state.f)) if state.ssb is None else state.ssb[: len(state.f)]
            parents = ssb[len(ssb) - recruiting.lag :]
        numbers = cohorts.numbers
        f = cohorts.fishing_mortality[-1]
        mean_age = jnp.zeros(())
        equilibrium = inputs.equilibrium
        if equilibrium.growth is not None:
            alive = numbers[-2] * jnp.exp(-f - sweep.natural_mortality[-2])
            before = equilibrium.growth.age(self.past_catch_weight[-1, -1]) - 0.5
            mean_age = dynamics.next_mean_age(before, alive[-1], alive[-2], equilibrium.ages[-1])
        first = jnp.where(self.overridden, self.starting_numbers, numbers[-1])
        caught = self.assumptions.sweep.catch[-1]
        if state.process is not None:
            fitted = dynamics.catch_numbers(numbers[-2], f, sweep.natural_mortality[-2])
            caught = jnp.where(caught > 0, caught, fitted)  # where none is observed
            f = state.process.next_f * f.any()  # a closed fishery stays so
        catch = caught @ self.past_catch_weight[-1] * self.directed_share
        directed = inputs.last_f * f / jnp.maximum(inputs.cohorts.fishing_mortality[-1], 1e-100)
        if self.assumptions.fleets is None:
            directed = f[None]
        stock = _Stock(first, f, directed, mean_age, parents, deviation, catch, jnp.zeros((), int))
        if recruiting is None:
            if not self.replaces_first:
                return stock
            # A VPA has the mean there already, with any retrospective adjustment.
            mean = first[0] if state.process is None else state.mean_recruits
            return stock._replace(
                numbers=first.at[0].set(mean * self._relative_recruits(noise[-1]))
            )
        known = jnp.nan if self.replaces_first else first[0]
        return self._recruited(inputs, stock, equilibrium.biology, noise[-1], known)

    def _recruited(
        self, inputs: ForecastInputs, stock: _Stock, biology: Biology, draw: Array, known: AnyArray
    ) -> _Stock:
        """Add this year's recruits: those that are ``known`` or, if that is NaN, the curve's.

        The deviation of either carries forward. Fish of age 0 come from this year's SSB, at last
        year's F.
        """
        recruiting = self.assumptions.recruiting
        fitted = inputs.fitted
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
        numbers = stock.numbers
        season = self.assumptions.sweep.season
        m, selectivity, weight, catch_weight, spawning, *_ = self._grown(biology, stock)
        return Amounts(
            numbers,
            numbers @ weight,
            spawning and spawning.biomass(numbers, f, m, season),
            dynamics.exploitable_biomass(numbers, f, m, selectivity, catch_weight, season),
        )

    def _grown(self, biology: Biology, stock: _Stock) -> Biology:
        return biology.grown(self.assumptions.equilibrium.growth, stock.mean_age)

    def _step(
        self,
        problem: AgeProblem,
        inputs: ForecastInputs,
        stock: _Stock,
        year: _Year,
        fishing: Fishing,
    ) -> tuple[_Stock, Fished]:
        """Fish the stock for one year. Return next year's stock, and what this year showed."""
        now = self._amounts(stock, stock.previous_f, year.biology)
        previous = stock.catch, stock.previous_f.max()

        def next_ssb_at(f: Array) -> Array:
            """As expected: no manager knows next year's noise."""
            mean = inputs.equilibrium.curve.alpha
            quiet = year._replace(draw=0.0, disturbance=None, usual_recruits=mean)
            following = self._aged(problem, inputs, stock, quiet, f)
            return self._amounts(following, f, year.next_biology).spawners

        fishing_year = FishingYear(
            Situation(stock.year, now.spawners, now.biomass, stock.numbers, *previous),
            self._grown(year.biology, stock),
            stock.previous_directed,
            year.disturbance,
            lambda f: self._amounts(stock, f, year.biology).spawners,
            next_ssb_at,
        )
        removals = fish(
            self.assumptions, inputs, fishing_year, fishing, fixed_catch=self.fixed_catch
        )
        following = self._aged(problem, inputs, stock, year, removals.f_at_age)
        following = following._replace(previous_directed=removals.directed_f)
        if self.assumptions.fleets is not None:
            following = following._replace(catch=removals.catch)
        amounts = self._amounts(stock, removals.f_at_age, year.biology)
        return following, Fished(
            biomass=amounts.biomass,
            ssb=amounts.spawners,
            catch=removals.catch,
            f=removals.mean_f,
            capped=removals.capped,
            wanted=removals.wanted,
            numbers=amounts.numbers,
            f_at_age=removals.f_at_age,
            catch_at_age=removals.catch_at_age,
            partial_f=removals.partial_f,
            bycatch=removals.parts.get("bycatch"),
            landings=removals.parts.get("landings"),
            details=_Details(amounts, removals),
        )

    def _aged(
        self, problem: AgeProblem, inputs: ForecastInputs, stock: _Stock, year: _Year, f: Array
    ) -> _Stock:
        """Return the stock a year later, after the problem's step at this F at age."""
        m = year.biology.natural_mortality
        ssb = self._amounts(stock, f, year.biology).ssb
        alive = stock.numbers * jnp.exp(-f - m)
        given = year.next_recruits
        this_year = {
            "numbers": stock.numbers,
            "natural_mortality": m,
            "catch_weight": self._grown(year.biology, stock).catch_weight,
            "recruits": jnp.where(jnp.isnan(given), year.usual_recruits, given),
        }
        noise = jnp.zeros(()) if year.disturbance is None else year.disturbance.log_survival
        following, catch = problem.step(None, this_year, f, noise)
        stock = stock._replace(
            numbers=following["numbers"],
            previous_f=f,
            mean_age=dynamics.next_mean_age(
                stock.mean_age, alive[-1], alive[-2], inputs.equilibrium.ages[-1]
            ),
            parents=jnp.append(stock.parents, 1.0 if ssb is None else ssb)[1:],
            catch=catch,
            year=stock.year + 1,
        )
        if inputs.fitted is None:
            return stock
        return self._recruited(inputs, stock, year.next_biology, year.draw, given)
