"""EqSim's operating model: resampled stock-recruit curves, and the biology of random past years."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.data.landed import landed_share
from jaxstock.evaluation.eqsim.curves import Curves
from jaxstock.evaluation.eqsim.options import MAX_MEAN_F
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.ages.state import AgeState, History
from jaxstock.models.projection.plan import Course, Fished, Summary
from jaxstock.models.projection.rules import Fishery, Situation, chosen_f
from jaxstock.models.projection.schedule import Fishing, in_year
from jaxstock.models.solution import Solution

_MOST_SIGMAS = 3.0  # of a deviation from the curve


class PastBiology(NamedTuple):
    """The biology of each year that can be drawn."""

    natural_mortality: Float[AnyArray, "*year age"]
    weight: Float[AnyArray, "*year age"]
    catch_weight: Float[AnyArray, "*year age"]
    spawning: dynamics.Spawning

    @classmethod
    def of(cls, stock: Solution, years: Sequence[int]) -> Self:
        problem: Any = stock.problem
        history, rows = problem.history, np.array([*map(stock.row, years)])
        by_year = history.natural_mortality, history.stock_weight
        whole = cls(*by_year, stock.data.biology("catch_weight"), history.spawning)
        shape = history.stock_weight.shape
        return jax.tree.map(lambda values: np.broadcast_to(values, shape)[rows], whole)


class PastFishery(NamedTuple):
    """The pattern of the fishing in each year that can be drawn."""

    selectivity: Float[AnyArray, "*year age"]
    """F at age over the mean F."""
    landed_share: Float[AnyArray, "*year age"]
    """Of the catch in weight."""
    fleet_shares: Float[AnyArray, "*year fleet 2 age"] | None
    """The parts of F that are each fitted fleet's landings and discards."""

    @classmethod
    def of(cls, stock: Solution, years: Sequence[int]) -> Self:
        problem: Any = stock.problem
        state, rows = stock.state, np.array([*map(stock.row, years)])
        f = state.fishing_mortality[rows]
        selectivity = f / state.f[rows, None]
        if state.partial_f is None or problem.fish_weight is None:
            own = [landed_share(stock.data, [year]) for year in years]
            return cls(selectivity, np.ones_like(f) if own[0] is None else np.array(own), None)
        parts = state.partial_f[rows]
        landed, discarded = np.sum(parts * problem.fish_weight[rows], axis=1).swapaxes(0, 1)
        share = np.divide(landed, landed + discarded, out=np.ones_like(f), where=discarded > 0)
        return cls(selectivity, share, parts / np.where(f > 0, f, 1.0)[:, None, None])


class _Stock(NamedTuple):
    """What a simulation carries from one 1 January to the next."""

    numbers: Array
    parents: Array
    """The SSB of the years whose offspring are yet to recruit."""
    previous_f: Array
    catch: Array
    year: Array


class _Year(NamedTuple):
    """What is drawn for one year or, with a leading axis, for all."""

    biology_row: Array
    next_biology_row: Array
    fishery_row: Array
    deviation: Array
    """That of next year's log recruits from the curve."""


class LongTermFuture(Pytree):
    """The `Future` of a stock with ages, as EqSim assumes it. A rule's F is the mean F."""

    curves: Curves
    """Each simulation draws one, and keeps it."""
    biology: PastBiology
    fishery: PastFishery
    history: History
    """It gives the seasons, and the weights of the mean F."""
    recruit_age: int
    n_years: int
    targets: tuple[str, ...] = ()

    @property
    def n_noise(self) -> int:
        return 1 + 3 * (self.n_years + 1)

    def averaged(self) -> Self:
        """Return it with the mean biology and selectivity in every year."""
        biology, fishery = jax.tree.map(
            lambda x: np.broadcast_to(x.mean(axis=0), x.shape), (self.biology, self.fishery)
        )
        return self.replace(biology=biology, fishery=fishery)

    def course(
        self, problem: AgeProblem, state: AgeState, noise: Array | None, n_years: int
    ) -> tuple[Course, Summary]:
        noise = jnp.zeros(self.n_noise) if noise is None else noise
        curve = _row(self.curves, _drawn_rows(noise[0], len(self.curves.alpha)))
        of_recruits, of_biology, of_fishery = noise[1:].reshape(-1, 3).T
        biology = _drawn_rows(of_biology, len(self.biology.weight))
        fishery = _drawn_rows(of_fishery, len(self.fishery.selectivity))
        years = _Year(biology[:-1], biology[1:], fishery[:-1], _deviations(curve, of_recruits))
        count = len(state.f)
        parents = jnp.asarray(state.ssb)[count - self.recruit_age : count]
        past = state.fishing_mortality[-1], jnp.zeros(()), jnp.zeros((), int)
        first = _Stock(state.survivors, parents, *past)
        return Course(first, years, partial(self._step, problem, curve)), lambda _, rows: rows

    def _step(
        self, problem: AgeProblem, curve: Curves, stock: _Stock, year: _Year, fishing: Fishing
    ) -> tuple[_Stock, Fished]:
        """Fish the stock for one year. Return next year's stock, and what this year showed."""
        history, numbers = self.history, stock.numbers
        biology, fishery = (
            _row(self.biology, year.biology_row),
            _row(self.fishery, year.fishery_row),
        )
        m, weight, season = biology.natural_mortality, biology.catch_weight, problem.catch_season
        mean_selectivity = fishery.selectivity @ history.weights_in_mean_f(numbers, biology.weight)
        pattern = fishery.selectivity / jnp.maximum(mean_selectivity, 1e-100)

        def ssb_of(numbers: Array, f: Array, own: PastBiology) -> Array:
            before = f if history.ssb_needs_f else jnp.zeros(())  # which saves an exponential
            return own.spawning.biomass(numbers, before, own.natural_mortality, history.season)

        def survivors(f: Array) -> tuple[Array, Array]:
            now = {"numbers": numbers, "natural_mortality": m, "catch_weight": weight}
            following, catch = problem.step(None, now | {"recruits": jnp.zeros(())}, f, 0 * m)
            return following["numbers"], catch

        def next_ssb_at(f: Array) -> Array:
            """It leaves out next year's recruits."""
            return ssb_of(survivors(f)[0], f, _row(self.biology, year.next_biology_row))

        biomass, max_f = numbers @ biology.weight, jnp.asarray(MAX_MEAN_F)
        seen = ssb_of(numbers, stock.previous_f, biology)
        responses = Fishery(
            Situation(stock.year, seen, biomass, numbers, stock.catch, stock.previous_f.max()),
            max_f,
            catch_at=lambda f: survivors(f * pattern)[1],
            f_for=lambda x: dynamics.f_from_quota(x, numbers, pattern, m, weight, season, max_f),
            ssb_at=lambda f: ssb_of(numbers, f * pattern, biology),
            next_ssb_at=lambda f: next_ssb_at(f * pattern),
        )
        mean_f, capped, unmet = chosen_f(fishing, fishing.mean_f, responses)
        f = mean_f * pattern
        older, catch = survivors(f)
        ssb = ssb_of(numbers, f, biology)
        parents = jnp.append(stock.parents, ssb)[1:]
        spawners = parents[0] if self.recruit_age else next_ssb_at(f)
        recruits = curve.recruits(spawners) * jnp.exp(year.deviation)
        caught = dynamics.catch_numbers(numbers, f, m, season)
        older = jnp.where(np.arange(len(older)) == 0, recruits, older)
        return _Stock(older, parents, f, catch, stock.year + 1), Fished(
            biomass=biomass,
            ssb=ssb,
            catch=catch,
            f=mean_f,
            capped=capped,
            wanted=jnp.maximum(catch, unmet),
            numbers=numbers,
            f_at_age=f,
            catch_at_age=caught,
            partial_f=None if fishery.fleet_shares is None else f * fishery.fleet_shares,
            landings=caught @ (weight * fishery.landed_share),
        )

    def padded(self, extra: int) -> Self:
        return self

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        return self


def _row(arrays: Any, row: Array) -> Any:
    return in_year(jax.tree.map(jnp.asarray, arrays), row)


def _drawn_rows(normals: Array, count: int) -> Array:
    """Turn standard normal numbers into rows that are all equally likely."""
    return jnp.minimum(count * ndtr(normals), count - 1).astype(int)


def _deviations(curve: Curves, normals: Array) -> Array:
    """Return AR(1) deviations whose own standard deviation is the curve's, cut off at three."""
    rho = curve.autocorrelation

    def following(before: Array, normal: Array) -> tuple[Array, Array]:
        deviation = rho * before + jnp.sqrt(1 - rho**2) * normal
        return deviation, deviation

    standard = lax.scan(following, normals[0], normals[1:])[1]
    return curve.sigma * jnp.clip(standard, -_MOST_SIGMAS, _MOST_SIGMAS)
