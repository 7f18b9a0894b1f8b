"""The equations of the state-space age model (Nielsen and Berg 2014).

A year's states are the log numbers at every age, and then the log F of each group of ages.
"""

from collections.abc import Sequence
from dataclasses import field
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm
from jaxtyping import Float, Int

from jaxstock._base.pytree import LABEL, AnyArray
from jaxstock.dynamics import Ricker, Season, Spawning, StockRecruit
from jaxstock.dynamics.catch import WHOLE_YEAR
from jaxstock.models.ages.history import History
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.ages.state import AgeState, Process
from jaxstock.models.latent import LatentProblem, Row, States, Year, padded_rows
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Input, Problem
from jaxstock.models.state_space import correlations
from jaxstock.models.state_space.cures import cure
from jaxstock.models.state_space.options import CATCH

_LEAST_Z = 1e-10


class Places(NamedTuple):
    """Where each use finds its parameter, among the searched and then the held."""

    q: Int[AnyArray, " series"]
    sd: Int[AnyArray, " series"]
    distance: Int[AnyArray, " series"]
    f_sd: Int[AnyArray, " f"]
    process_sd: Int[AnyArray, " age"]
    correlation: Int[AnyArray, ""]
    curve: Int[AnyArray, " 2"]


class Sums(NamedTuple):
    """The series that add up several ages: ``sum(N exp(-f_share F - m_share M) weight)``."""

    weight: Float[AnyArray, "year sum age"]
    f_share: Float[AnyArray, "year sum age"]
    m_share: Float[AnyArray, "year sum age"]
    averaged: Float[AnyArray, "year sum age"]
    """1 if it is the mean over the year."""


class Yearly(NamedTuple):
    """All that has a row for each year."""

    natural_mortality: Float[AnyArray, "year age"]
    weight: Float[AnyArray, "year age"]
    spawning: Spawning | None
    sums: Sums | None
    scale: Int[AnyArray, "year series"]
    """The place of the factor from the reported catch to the true."""
    is_fished: Float[AnyArray, " year"]
    """0 while the fishery is closed. The random walk of F goes on, but takes no fish."""


class StateSpaceProblem(LatentProblem, AgeProblem):
    yearly: Yearly
    held: Float[AnyArray, " held"]
    """On the solver's scale. The last is a zero, for whatever has no parameter."""
    places: Places
    first_precision: Float[AnyArray, " age"]
    """Of any prior on the first year's log numbers, about their first guess."""
    f_of_age: Float[AnyArray, "age f"]
    """1 where an age takes a state of F."""
    ageing: Float[AnyArray, "age-1 age"]
    """1 where survivors of an age arrive."""
    design: Float[AnyArray, "series term"]
    """A series' logarithm, from the terms that `observe` lists."""
    neighbours: Float[AnyArray, "series series"] | None
    """1 where the second series is a younger age of the same fleet, with correlated errors."""
    f_correlation: str
    recruitment: str
    recruit_age: int
    """The years from spawning to recruitment, if there is a curve."""
    mean_f_weights: Float[AnyArray, " age"]
    recruit_weights: Float[AnyArray, " year"]
    """Over the years of mean recruitment."""
    kinds: dict[str, str] = field(metadata=LABEL)
    sweep: History = field(metadata=LABEL)
    """It is never padded, so compiled code must not see it."""
    mean_recruits: bool = False
    """The recruits of the year after the last catch are a state like any other."""

    catch_fleets: ClassVar[tuple[str, ...]] = (CATCH,)

    @property
    def catch_season(self) -> Season:
        return WHOLE_YEAR

    @property
    def plus_group_share(self) -> Array:
        return self.ageing[-1, -1]

    @property
    def has_unseen_recruits(self) -> bool:
        """A random walk then only repeats the recruits of the year before."""
        last = int(self.n_years) - 1
        seen = self.design[self.observations.weight[last] > 0]
        sees_recruits = seen[:, 0].any()
        if (sums := self.yearly.sums) is not None:
            sees_recruits |= (seen[:, -sums.weight.shape[1] :] @ sums.weight[last, :, 0]).any()
        return self.recruitment == "random-walk" and not sees_recruits

    def inputs(self) -> Sequence[Input]:
        """The catch is an observation, and no input."""
        return []

    def log_transition(self, p: Values, earlier: Array, now: States, year: Year) -> Array:
        n_ages, before = len(self.f_of_age), jnp.maximum(year - 1, 0)
        z = self._f(earlier[0], self._in(before)) + self._in(before).natural_mortality
        older = jnp.log(self.ageing @ jnp.exp(earlier[0, :n_ages] - z))
        expected = jnp.append(self._log_recruits(p, earlier, now, year), older)
        numbers = norm.logpdf(now[:n_ages], expected, jnp.exp(self._at(p, self.places.process_sd)))
        whitening = self._f_whitening(p)
        changes = whitening @ (now - earlier[0])[n_ages:]
        return numbers.sum() + jnp.sum(norm.logpdf(changes) + jnp.log(jnp.diag(whitening)))

    def log_initial(self, p: Values, first: States) -> Array:
        deviations = (first - self.first_guess[0])[: len(self.f_of_age)]
        return -self.first_precision @ deviations**2 / 2

    def observe(self, p: Values, now: States, year: Year) -> Row:
        given = self._in(year)
        f = self._f(now, given)
        z = f + given.natural_mortality
        log_mean_survival = jnp.log(-jnp.expm1(-z - _LEAST_Z) / (z + _LEAST_Z))
        terms = [now, z, log_mean_survival]
        if (sums := given.sums) is not None:
            alive = now[: len(f)] - sums.f_share * f - sums.m_share * given.natural_mortality
            alive += sums.averaged * log_mean_survival
            terms.append(jnp.log(jnp.sum(jnp.exp(alive) * sums.weight, axis=1)))
        scale = self._at(p, self.places.q) - self._at(p, given.scale)
        return self.design @ jnp.concatenate(terms) + scale

    def observation_sd(self, p: Values) -> Array:
        return jnp.exp(self._at(p, self.places.sd))

    def whitening(self, p: Values, seen: Row) -> Array | None:
        if self.neighbours is None:
            return None
        distances = jnp.exp(self._at(p, self.places.distance))
        return correlations.by_distance(jnp.cumsum(distances), self.neighbours * seen)

    def state(self, p: Values) -> AgeState:
        given, n_ages = self.yearly, len(self.f_of_age)
        numbers, f = jnp.exp(p.latent[:, :n_ages]), self._f(p.latent, given)
        ssb = given.spawning and given.spawning.biomass(numbers, f, given.natural_mortality)
        mean_recruits = jnp.exp(self.recruit_weights @ p.latent[:, 0])
        identity = jnp.eye(self.f_of_age.shape[1])
        f_root = jax.scipy.linalg.solve_triangular(self._f_whitening(p), identity, lower=True)
        return AgeState(
            numbers=numbers,
            fishing_mortality=f[:-1],
            biomass=jnp.sum(numbers * given.weight, axis=1),
            ssb=ssb,
            f=f[:-1] @ self.mean_f_weights,
            catchability=jnp.exp(self._at(p, self.places.q)),
            mean_recruits=mean_recruits,
            next_recruits=mean_recruits,
            process=Process(
                next_f=self._walk(p.latent[self.n_years - 1]),
                f_root=self.f_of_age @ f_root,
                survival_sd=jnp.exp(self._at(p, self.places.process_sd[1:])),
                recruitment_sd=jnp.exp(self._at(p, self.places.process_sd[0])),
            ),
            curve=self._curve(p),
        )

    def simulated_states(self, p: Values, normals: Array) -> Array:
        """With each walk of F moved to the same mean as in ``p``, which a flat start allows. Left
        to itself it often dies away, and an unfished stock says nothing of its own size."""
        shift = (p.latent - super().simulated_states(p, normals)).mean(axis=0)
        shift = shift.at[: len(self.f_of_age)].set(0.0)
        return super().simulated_states(p.replace(latent=p.latent + shift), normals)

    def is_positive(self, quantity: str) -> bool:
        return quantity in {"survivors", "terminal_f", "q"} or Problem.is_positive(self, quantity)

    @property
    def has_flat_start(self) -> bool:
        return True

    @property
    def vague_centre(self) -> AnyArray:
        return np.zeros(self.first_guess.shape[1])  # as in SAM

    def explain(self, names: list[str], how: str) -> str:
        return cure(names, how, self.kinds, self.recruitment)

    def padded(self, n_rows: int) -> tuple[Self, slice]:
        longer, rows = self.with_padding(n_rows)
        return longer.replace(
            yearly=jax.tree.map(lambda x: padded_rows(x, n_rows), self.yearly),
            recruit_weights=padded_rows(self.recruit_weights, n_rows, "constant"),
        ), rows

    def cropped(self, state: AgeState, n_rows: int) -> AgeState:
        yearly = {name: getattr(state, name) for name in AgeState._fields[:5]}
        return state._replace(**jax.tree.map(lambda x: x[: len(x) - n_rows], yearly))

    def _at(self, p: Values, places: AnyArray) -> Array:
        return jnp.concatenate([p.searched, self.held])[places]

    def _in(self, year: Year) -> Yearly:
        return jax.tree.map(lambda x: jnp.asarray(x)[year], self.yearly)

    def _f(self, states: Array, given: Yearly) -> Array:
        return self._walk(states) * given.is_fished[..., None]

    def _walk(self, states: Array) -> Array:
        """Return the F at age of an open fishery."""
        return jnp.exp(states[..., len(self.f_of_age) :]) @ self.f_of_age.T

    def _f_whitening(self, p: Values) -> Array:
        """Turns a year's changes in log F into independent standard normal numbers."""
        sd = jnp.exp(self._at(p, self.places.f_sd))
        rho = jnp.tanh(self._at(p, self.places.correlation))
        form = correlations.constant if self.f_correlation == "constant" else correlations.in_turn
        return form(rho, len(sd)) / sd

    def _curve(self, p: Values) -> StockRecruit | Ricker | None:
        alpha, beta = jnp.exp(self._at(p, self.places.curve))
        if self.recruitment == "beverton-holt":
            return StockRecruit(alpha / beta, 1 / beta, jnp.zeros(()))
        return Ricker(alpha, beta) if self.recruitment == "ricker" else None

    def _log_recruits(self, p: Values, earlier: Array, now: States, year: Year) -> Array:
        if self.recruitment == "random-walk":
            return earlier[0, 0]
        parents = earlier[self.recruit_age - 1] if self.recruit_age else now
        given = self._in(jnp.maximum(year - self.recruit_age, 0))
        f = self._f(parents, given)
        assert given.spawning is not None
        ssb = given.spawning.biomass(jnp.exp(parents[: len(f)]), f, given.natural_mortality)
        log_alpha, log_beta = self._at(p, self.places.curve)
        crowding = jnp.exp(log_beta) * ssb
        survival = -crowding if self.recruitment == "ricker" else -jnp.log1p(crowding)
        return log_alpha + jnp.log(ssb) + survival
