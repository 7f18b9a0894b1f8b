"""The equations of the state-space age model (Nielsen and Berg 2014).

A year's states are the log numbers at every age, and then the log F of each group of ages:

    ln N[y, a] = ln N[y-1, a-1] - F[y-1, a-1] - M[y-1, a-1] + e[y, a]
    ln F[y] = ln F[y-1] + u[y]

The errors e are independent and normal, and u is normal and correlated between ages. Log recruits
vary about those of the year before, a constant or a stock-recruit curve. The catch at age is
Baranov's, an index is ``q N exp(-Z t)`` at the time t of its survey, and both are observed with
lognormal error.

If F is separable, its random walk gives way to two AR(1) processes: one for the mean of the states
of log F, which is the level, and one for each state's difference from that, its selectivity.
"""

from collections.abc import Mapping, Sequence
from dataclasses import field
from functools import reduce
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.stats import norm
from jaxtyping import Bool, Float, Int
from numpy.typing import NDArray

from jaxstock._base.pytree import LABEL, AnyArray
from jaxstock._base.text import listed
from jaxstock.dynamics import Ricker, Season, Spawning, StockRecruit
from jaxstock.dynamics.catch import WHOLE_YEAR
from jaxstock.errors import Caution, Message, Unsound, format_key
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.ages.state import AgeState, History, Process
from jaxstock.models.errors import Cells
from jaxstock.models.inputs import Input
from jaxstock.models.latent import (
    Fault,
    LatentProblem,
    Row,
    States,
    Year,
    closed_years,
    padded_rows,
)
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Problem, TrueStock
from jaxstock.models.state_space.layout import SEPARABLE_SD
from jaxstock.models.state_space.settings import CATCH, ROUNDING
from jaxstock.models.state_space.variances import Variances

_LEAST_Z = 1e-10  # keeps the mean survival defined where nothing dies
_FEWEST_FISH = 1e-30
_VANISHED = {
    "f_sd": ("F does not change from year to year there", "model.f_sd_groups"),
    "process_sd": ("the model finds no process error there", "model.process_sd_groups"),
    "sd": ("the model follows those observations exactly", "its fleet's sd_groups"),
}


class Fishery(NamedTuple):
    """Which sums over ages follow the fishery: exploitable biomass, the catch, and mean F."""

    times_f: Bool[AnyArray, "year sum"]
    over_summed_f: Bool[AnyArray, "year sum"]
    counts_fish: Bool[AnyArray, "year sum"]


class Sums(NamedTuple):
    """The series that add up several ages: ``sum(N exp(-f_share F - m_share M) weight)``."""

    weight: Float[AnyArray, "year sum age"]
    f_share: Float[AnyArray, "year sum age"]
    m_share: Float[AnyArray, "year sum age"]
    averaged: Float[AnyArray, "year sum age"]
    """1 if it is the mean over the year."""
    fishery: Fishery | None = None

    def logs(self, log_numbers: Array, f: Array, m: Array, log_mean_survival: Array) -> Array:
        """Return the log of each sum, given one year's rows of these arrays."""
        alive = log_numbers - self.f_share * f - self.m_share * m
        alive += self.averaged * log_mean_survival
        if self.fishery is None:
            return jnp.log(jnp.sum(jnp.exp(alive) * self.weight, axis=1))
        times_f, over_summed_f, counts_fish = self.fishery
        f += _LEAST_Z  # keeps the logarithms finite in a closed fishery
        each = jnp.exp(alive * counts_fish[:, None]) * jnp.where(times_f[:, None], f, 1.0)
        return jnp.log(jnp.sum(each * self.weight, axis=1)) - over_summed_f * jnp.log(f.sum())


class Yearly(NamedTuple):
    """The arrays that have a row for each year."""

    natural_mortality: Float[AnyArray, "year age"]
    weight: Float[AnyArray, "year age"]
    spawning: Spawning | None
    sums: Sums | None
    scale: Int[AnyArray, "year series"]
    """Which element of ``p["catch_scale"]`` is the factor from the reported catch to the true."""
    is_fished: Float[AnyArray, " year"]
    """0 while the fishery is closed. The random walk of F goes on, but takes no fish."""
    variances: Variances
    recruit_period: Int[AnyArray, " year"] | None
    """Which element of ``p["recruit_mean"]`` holds, if recruitment is constant."""


class StateSpaceProblem(LatentProblem, AgeProblem):
    """The equations, bound to a stock.

    Its parameters are arrays, in which ages of one group share an element: ``q``, ``sd`` and
    ``age_distance`` by series, ``process_sd`` by age, ``f_sd`` by state of F, ``catch_scale``, the
    ``curve``'s two numbers, and ``atanh_f_correlation``. Those of other options are present only
    in a model that has them.
    """

    yearly: Yearly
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
    rounding: Float[AnyArray, ""] | None
    """How far on each side of a hockey stick's breakpoint, in log SSB, its corner is rounded."""
    mean_f_weights: Float[AnyArray, " age"]
    recruit_weights: Float[AnyArray, " year"]
    """Over the years of mean recruitment."""
    kinds: dict[str, str] = field(metadata=LABEL)
    """The kind of each parameter, by its name."""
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
            counts_fish = sums.fishery.counts_fish[last] if sums.fishery else 1
            in_sums = sums.weight[last, :, 0] * counts_fish
            sees_recruits |= (seen[:, -len(in_sums) :] @ in_sums).any()
        return self.recruitment == "random-walk" and not sees_recruits

    def inputs(self) -> Sequence[Input]:
        """Return the catch at age and natural mortality, both of which are taken as exact."""
        by_year_and_age = np.zeros((len(self.first_guess) - 1, len(self.f_of_age)))
        return [
            Input("catch", by_year_and_age, axes=("year", "age")),
            Input("natural_mortality", by_year_and_age[0], axes=("age",), common=True),
        ]

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        """The catch is observed with error, so a change in it shifts its observations."""
        problem = self
        if "natural_mortality" in changes:
            m = self.yearly.natural_mortality * jnp.exp(changes["natural_mortality"])
            problem = problem.replace(yearly=self.yearly._replace(natural_mortality=m))
        if "catch" in changes:
            ages_caught = self._is_catch[:, None] * self.design[:, : len(self.f_of_age)]
            problem = problem.with_shifted_observations(changes["catch"] @ ages_caught.T)
        if self.sweep is None:  # as it is in compiled code, where a forecast has its own copy
            return problem
        if "catch" in changes:
            changes = {**changes, "catch": changes["catch"][: len(self.sweep.catch)]}
        return problem.replace(sweep=self.sweep.with_inputs(changes))

    def with_catch(self, change: Array) -> Self:
        """A year in which a closed loop takes only a trace of catch is a closed fishery."""
        problem = self.with_inputs({"catch": change})
        closed, observations = closed_years(problem.observations, self._is_catch)
        if (sums := self.yearly.sums) and sums.fishery:
            of_fishery = self.design[:, -sums.weight.shape[1] :] @ sums.fishery.times_f[0] > 0
            weight = jnp.where(closed[:, None] & of_fishery, 0.0, observations.weight)
            observations = observations.replace(weight=weight)
        # The year after the last catch is as open as the one before it.
        rows = jnp.minimum(jnp.arange(len(closed)), self.n_years - 2)
        yearly = self.yearly._replace(is_fished=(self.yearly.is_fished * ~closed)[rows])
        return problem.replace(yearly=yearly, observations=observations)

    def seen_in(self, p: Values, truth: TrueStock) -> Cells:
        """Return what the indices see of another stock, beside the catch that this problem has."""
        assert truth.numbers is not None
        assert truth.fishing_mortality is not None
        log_numbers = jnp.log(jnp.maximum(truth.numbers, _FEWEST_FISH))
        # Only the catch depends on the states of F, so any values will do for those.
        states = jnp.pad(log_numbers, ((0, 0), (0, self.f_of_age.shape[1])))
        f = jnp.vstack([truth.fishing_mortality, truth.fishing_mortality[-1]])
        seen = jax.vmap(self._observe, (None, 0, 0, 0))(p, states, f, self.yearly)
        return jnp.where(self._is_catch, self.observations.values, seen)

    def log_transition(self, p: Values, earlier: Array, now: States, year: Year) -> Array:
        if self.f_correlation == "separable":
            of_f = self._log_separable_jacobian - jnp.log(p["f_sd"]).sum()
        else:
            of_f = jnp.log(jnp.diag(self._f_whitening(p))).sum()
        log_scale = of_f - jnp.log(p["process_sd"]).sum()
        return norm.logpdf(self.process_errors(p, earlier, now, year)).sum() + log_scale

    def process_errors(self, p: Values, earlier: Array, now: States, year: Year) -> Array:
        n_ages, before = len(self.f_of_age), jnp.maximum(year - 1, 0)
        z = self._f(earlier[0], self._in(before)) + self._in(before).natural_mortality
        older = jnp.log(self.ageing @ jnp.exp(earlier[0, :n_ages] - z))
        expected = jnp.append(self._log_recruits(p, earlier, now, year), older)
        if self.f_correlation == "separable":
            parts = self._separated @ now[n_ages:]
            carried = self._autocorrelation(p) * (self._separated @ earlier[0, n_ages:])
            changes = (parts - carried - p["f_intercept"]) / p["f_sd"]
        else:
            changes = self._f_whitening(p) @ (now - earlier[0])[n_ages:]
        return jnp.append((now[:n_ages] - expected) / p["process_sd"], changes)

    def log_initial(self, p: Values, first: States) -> Array:
        deviations = (first - self.first_guess[0])[: len(self.f_of_age)]
        density = -self.first_precision @ deviations**2 / 2
        if self.f_correlation == "separable":  # the flat prior is on the level and selectivities
            density += self._log_separable_jacobian
        return density

    def observe(self, p: Values, now: States, year: Year) -> Row:
        given = self._in(year)
        return self._observe(p, now, self._f(now, given), given)

    def _observe(self, p: Values, now: States, f: Array, given: Yearly) -> Row:
        z = f + given.natural_mortality
        log_mean_survival = jnp.log(-jnp.expm1(-z - _LEAST_Z) / (z + _LEAST_Z))
        terms = [now, z, log_mean_survival]
        if (sums := given.sums) is not None:
            terms.append(sums.logs(now[: len(f)], f, given.natural_mortality, log_mean_survival))
        log_scale = jnp.log(p["q"]) - jnp.log(p["catch_scale"])[given.scale]
        seen = self.design @ jnp.concatenate(terms)
        return (p["abundance_power"] * seen if "abundance_power" in p else seen) + log_scale

    def observation_sd(self, p: Values) -> Array:
        return p["sd"]

    def sd_factor(self, p: Values, expected: Row, year: Year) -> Array | None:
        given = self._in(year)
        log_catch = expected + jnp.log(p["catch_scale"])[given.scale]
        return given.variances.factor(p, expected, log_catch)

    def whitening(self, p: Values, seen: Row) -> Array | None:
        # Each is the identity at the other's fleets, so their product whitens both.
        found = [_unstructured_whitening(p["cholesky"], seen)] if "cholesky" in p else []
        if self.neighbours is not None:
            position = jnp.cumsum(p["age_distance"])
            found.append(_whitening_by_distance(position, self.neighbours * seen))
        return reduce(jnp.matmul, found) if found else None

    def state(self, p: Values) -> AgeState:
        given, n_ages = self.yearly, len(self.f_of_age)
        numbers, f = jnp.exp(p.latent[:, :n_ages]), self._f(p.latent, given)
        ssb = given.spawning and given.spawning.biomass(numbers, f, given.natural_mortality)
        mean_recruits = jnp.exp(self.recruit_weights @ p.latent[:, 0])
        f_root, f_persistence = self._f_process(p)
        return AgeState(
            numbers=numbers,
            fishing_mortality=f[:-1],
            biomass=jnp.sum(numbers * given.weight, axis=1),
            ssb=ssb,
            f=f[:-1] @ self.mean_f_weights,
            catchability=p["q"],
            mean_recruits=mean_recruits,
            next_recruits=mean_recruits,
            process=Process(
                next_f=self._walk(p.latent[self.n_years - 1]),
                f_root=self.f_of_age @ f_root,
                survival_sd=p["process_sd"][1:],
                recruitment_sd=p["process_sd"][0],
                f_persistence=f_persistence,
            ),
            curve=self._curve(p, ssb),
        )

    def simulated_states(self, p: Values, normals: Array) -> Array:
        """Return a new history, in which each random walk of F has the same mean as in ``p``.

        The flat prior on the first year allows this. Left to itself a walk often dies away, and an
        unfished stock says nothing of its own size.
        """
        if self.f_correlation == "separable":  # it returns to its mean
            return super().simulated_states(p, normals)
        shift = (p.latent - super().simulated_states(p, normals)).mean(axis=0)
        shift = shift.at[: len(self.f_of_age)].set(0.0)
        return super().simulated_states(p.replace(latent=p.latent + shift), normals)

    def softened(self) -> Self:
        """A hockey stick's corner is rounded too, as searches and samplers stall at a sharp one."""
        rounding = jax.tree.map(lambda x: np.maximum(x, ROUNDING), self.rounding)
        return super().softened().replace(rounding=rounding)

    def is_positive(self, quantity: str) -> bool:
        return quantity in {"survivors", "terminal_f", "q"} or Problem.is_positive(self, quantity)

    @property
    def has_flat_start(self) -> bool:
        return True

    @property
    def vague_centre(self) -> AnyArray:
        return np.zeros(self.first_guess.shape[1])  # as in SAM

    def explain(self, names: list[str], how: Fault) -> Message:
        return _remedy(names, how, self.kinds, self.recruitment)

    def padded(self, n_rows: int) -> tuple[Self, slice]:
        longer, rows = self.with_padding(n_rows)
        return longer.replace(
            yearly=jax.tree.map(lambda x: padded_rows(x, n_rows), self.yearly),
            recruit_weights=padded_rows(self.recruit_weights, n_rows, "constant"),
        ), rows

    def cropped(self, state: AgeState, n_rows: int) -> AgeState:
        yearly = {name: getattr(state, name) for name in AgeState._fields[:5]}
        return state._replace(**jax.tree.map(lambda x: x[: len(x) - n_rows], yearly))

    @property
    def _is_catch(self) -> Bool[AnyArray, " series"]:
        """Which series are the catch. Only these have a state of F among their terms."""
        n_ages, n_groups = self.f_of_age.shape
        return self.design[:, n_ages : n_ages + n_groups].any(axis=1)

    def _in(self, year: Year) -> Yearly:
        return jax.tree.map(lambda x: jnp.asarray(x)[year], self.yearly)

    def _f(self, states: Array, given: Yearly) -> Array:
        return self._walk(states) * given.is_fished[..., None]

    def _walk(self, states: Array) -> Array:
        """Return the F at age of an open fishery."""
        return jnp.exp(states[..., len(self.f_of_age) :]) @ self.f_of_age.T

    def _f_whitening(self, p: Values) -> Array:
        """Return the matrix that turns a year's changes in log F into standard normal numbers."""
        sd, rho = p["f_sd"], jnp.tanh(p["atanh_f_correlation"])
        if self.f_correlation == "constant":
            return _constant_whitening(rho, len(sd)) / sd
        return _autoregressive_whitening(rho, len(sd)) / sd

    @property
    def _separated(self) -> NDArray:
        """The matrix that turns log F into the selectivities of all but the last, and the level."""
        size = self.f_of_age.shape[1]
        return np.vstack([np.eye(size - 1, size) - 1 / size, np.full(size, 1 / size)])

    @property
    def _log_separable_jacobian(self) -> float:
        return -np.log(self.f_of_age.shape[1])

    def _autocorrelation(self, p: Values) -> Array:
        """Return that of each of the selectivities of separable F, and then that of its level."""
        is_level = np.arange(self.f_of_age.shape[1]) == self.f_of_age.shape[1] - 1
        return jnp.tanh(p["atanh_autocorrelation"])[1 * is_level]

    def _f_process(self, p: Values) -> tuple[Array, Array | None]:
        """Return a root of the covariance of a year's errors in log F, and their persistence."""
        if self.f_correlation == "separable":
            return p["f_sd"] * np.linalg.inv(self._separated), self._autocorrelation(p)
        return solve_triangular(self._f_whitening(p), jnp.eye(len(p["f_sd"])), lower=True), None

    def _curve(self, p: Values, ssb: Array | None) -> StockRecruit | Ricker | None:
        alpha, beta = p["curve"]
        if self.recruitment == "hockey-stick":
            # Every breakpoint beyond the parents' SSB fits alike. The nearest assumes least: no
            # recruitment that holds below the lowest SSB, and none that rises above the highest.
            assert ssb is not None
            are_parents = jnp.arange(len(ssb)) < self.n_years - 1 - self.recruit_age
            lowest = jnp.min(ssb, where=are_parents, initial=jnp.inf)
            highest = jnp.max(ssb, where=are_parents, initial=0.0)
            top = alpha * jnp.minimum(highest / beta, 1.0)
            return StockRecruit(top, jnp.zeros(()), jnp.clip(beta, lowest, highest))
        if self.recruitment == "beverton-holt":
            return StockRecruit(alpha / beta, 1 / beta, jnp.zeros(()))
        return Ricker(alpha, beta) if self.recruitment == "ricker" else None

    def _log_recruits(self, p: Values, earlier: Array, now: States, year: Year) -> Array:
        """Return the expected log recruits: ``R = alpha S exp(-beta S)`` for Ricker's curve,
        ``R = alpha S / (1 + beta S)`` for Beverton and Holt's, and ``R = alpha min(1, S /
        breakpoint)`` for the hockey stick, with S the parents' SSB."""
        if self.recruitment == "random-walk":
            return earlier[0, 0]
        if self.recruitment == "constant":
            return jnp.log(p["recruit_mean"])[self._in(year).recruit_period]
        parents = earlier[self.recruit_age - 1] if self.recruit_age else now
        given = self._in(jnp.maximum(year - self.recruit_age, 0))
        f = self._f(parents, given)
        assert given.spawning is not None
        ssb = given.spawning.biomass(jnp.exp(parents[: len(f)]), f, given.natural_mortality)
        alpha, beta = p["curve"]
        if self.rounding is not None:
            return jnp.log(alpha) - _rounded_ramp(jnp.log(beta / ssb), self.rounding)
        crowding = beta * ssb
        survival = -crowding if self.recruitment == "ricker" else -jnp.log1p(crowding)
        return jnp.log(alpha) + jnp.log(ssb) + survival


def _rounded_ramp(x: Array, width: AnyArray) -> Array:
    """Return ``max(x, 0)``, but within ``width`` of zero a quartic with continuous curvature."""
    is_near = jnp.abs(x) < width
    u = jnp.where(is_near, x, 0.0) / jnp.where(width > 0, width, 1.0)
    return jnp.where(is_near, width * (3 + 8 * u + 6 * u**2 - u**4) / 16, jnp.maximum(x, 0.0))


# The next four functions give a whitening matrix: the lower triangular matrix that makes
# correlated standard normal numbers independent. Each row takes from a number what the earlier
# ones predict of it, and scales the rest.


def _autoregressive_whitening(rho: Array, size: int) -> Array:
    """Whiten numbers whose correlation is ``rho ** abs(i - j)``."""
    slope = rho * (np.arange(size) > 0)
    return (jnp.eye(size) - slope[:, None] * np.eye(size, k=-1)) / jnp.sqrt(1 - slope**2)[:, None]


def _constant_whitening(rho: Array, size: int) -> Array:
    """Whiten numbers of which any two have the correlation ``rho``."""
    earlier = np.arange(size)
    slope = rho / (1 + np.maximum(earlier - 1, 0) * rho)
    left = jnp.sqrt(1 - earlier * rho * slope)
    return (jnp.eye(size) - slope[:, None] * np.tri(size, k=-1)) / left[:, None]


def _whitening_by_distance(position: Array, earlier: Array) -> Array:
    """Whiten numbers whose correlation is ``0.5 ** distance`` (Berg and Nielsen 2016).

    Each is correlated only with those that its row of ``earlier`` marks. The nearest of these holds
    all that they predict, so gaps need no other treatment.
    """
    nearest = earlier * (earlier @ np.tri(len(position)) == 1)
    slope = nearest.sum(axis=1) * 0.5 ** (position - nearest @ position)
    return (jnp.eye(len(position)) - slope[:, None] * nearest) / jnp.sqrt(1 - slope**2)[:, None]


def _unstructured_whitening(factors: Array, seen: Row) -> Array:
    """Whiten numbers that may have any correlations, among those that are ``seen``.

    With L the identity plus these lower triangular ``factors``, their correlation matrix is that of
    the covariance ``L L'`` (Pinheiro and Bates 1996).
    """
    identity = jnp.eye(len(factors))
    root = (identity + factors) / jnp.sqrt(1 + jnp.sum(factors**2, axis=1, keepdims=True))
    correlation = jnp.where(jnp.outer(seen, seen), root @ root.T, identity)
    return solve_triangular(jnp.linalg.cholesky(correlation), identity, lower=True)


def _remedy(names: list[str], how: Fault, kinds: Mapping[str, str], recruitment: str) -> Message:
    """Say what it means that these parameters cannot be estimated, and which setting cures it."""
    name, found = names[0], {kinds[name] for name in names}
    held = format_key(("model", "fixed", name))
    if "curve" in found:
        text = (
            f"The {recruitment.title()} curve lies on a ridge: the recruits do not show how they "
            'depend on SSB, so many curves fit alike. Set model.recruitment = "random-walk".'
        )
        return Caution(text, "undetermined-curve")
    if how == "zero" and kinds[name] in _VANISHED:
        meaning, groups = _VANISHED[kinds[name]]
        remedy = "Hold" if name in SEPARABLE_SD else f"Join it to other ages in {groups}, or hold"
        text = (
            f"So {meaning}, and its confidence intervals may be too narrow. {remedy} it with "
            f"{held} = 0.1."
        )
        return Caution(text, "zero-variance")
    if "q" in found and how == "undetermined":
        text = (
            "So the indices do not show how large the stock is. Give more ages one catchability "
            "in shared_q, or hold one in model.fixed."
        )
        if "abundance_power" in kinds.values():
            text += " A free abundance_power can be the cause."
        return Unsound(text, "undetermined-scale")
    if found == {"correlation"}:
        text = (
            "F changes alike at all ages. Join them in model.shared_f, or hold the correlation "
            f"with {held} = 2.5."
        )
    elif found == {"distance"}:
        text = "Set correlated = false for that fleet, or join ages in its correlation_groups."
    elif "cholesky" in found:
        text = "Set correlated = true for that fleet, which needs fewer parameters."
    elif found & {"variance_power", "dispersion"}:
        text = "Remove that fleet's variance_power, or give more of its ages the same one."
    elif "abundance_power" in found:
        text = "Remove that index's abundance_power, or give more of its ages the same one."
    elif "extra_sd" in found:
        text = "Remove that entry of extra_sd, or give it more observations."
    elif found & {"autocorrelation", "intercept"}:
        text = f'Hold it with {held}, or set model.f_correlation = "autoregressive".'
    elif "recruit_mean" in found:
        text = "List fewer years in model.recruitment_shifts."
    elif "scale" in found:
        text = "Scale fewer years in model.catch_scaling, or give them one name."
    else:
        text = f"Share {listed(names)} with other ages, or hold one in model.fixed."
    return Caution(text, "undetermined-parameter")
