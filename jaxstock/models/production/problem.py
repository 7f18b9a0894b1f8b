"""The production model as a pure function of its parameters."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from jaxstock._base.pytree import AnyArray
from jaxstock.dynamics import production
from jaxstock.dynamics.roots import solve_increasing
from jaxstock.models.errors import Cells, LeastAbsolute
from jaxstock.models.padding import before
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Problem, TrueStock
from jaxstock.models.state import Stock

SMALLEST_DEPLETION = 1e-60
"""A collapsed stock is held here, so that its logarithm stays finite."""

_WALL = 1e3  # how steeply the objective rises where an implied B1/K leaves its bounds
_HIGHEST_FMSY = 10.0


@jax.tree_util.register_static
@dataclass(frozen=True)
class Scheme:
    """How biomass is taken through a year: by the exact solution, or by ASPIC's sub-steps."""

    logistic: bool
    substeps: int | None

    def step(self, curve: production.Curve, *, backwards: bool = False) -> production.Step:
        """Return the function that takes a biomass and an F to the next and the mean biomass."""
        if self.substeps:
            return partial(
                production.substep_year, curve=curve, steps=self.substeps, backwards=backwards
            )
        year = production.schaefer_year if self.logistic else production.pella_tomlinson_year
        return partial(year, curve=curve, backwards=backwards)

    def ceiling(self, max_f: float) -> float:
        """Return the highest F to use. Past an F of 1 in each sub-step, more would catch less."""
        return float(min(max_f, self.substeps or max_f))


class ProductionState(NamedTuple):
    """A stock without ages. Row 0 is the first year, and biomass runs to the year after the catch.

    Biomass and yields are in the unit of the catch, and F is per year.
    """

    biomass: Float[Array, " year+1"]
    """The biomass on 1 January."""
    mean_biomass: Float[Array, " year"]
    """The mean over each year, so that the catch is F times this."""
    f: Float[Array, " year"]
    msy: Float[Array, ""]
    k: Float[Array, ""]
    bmsy: Float[Array, ""]
    exponent: Float[Array, ""]
    """The Pella-Tomlinson exponent n, which is 2 in Schaefer's curve and 1 in Fox's."""
    catchability: Float[Array, " series"]
    equilibrium_yield: Float[Array, ""]
    """The surplus production of the last biomass."""
    yield_at_fmsy: Float[Array, ""]
    """The catch that Fmsy would take in the year after the last."""
    msst: Float[Array, ""] | None
    """The minimum stock size threshold, if the model has one."""

    @property
    def p(self) -> dict[str, Array]:
        """The parameters that a year's step needs."""
        return {"msy": self.msy, "k": self.k, "exponent": self.exponent}

    @property
    def last(self) -> dict[str, Array]:
        return {"biomass": self.biomass[-1]}

    @property
    def curve(self) -> production.Curve:
        return production.Curve(self.msy, self.k, self.exponent)

    @property
    def fmsy(self) -> Array:
        return self.msy / self.bmsy

    @property
    def catch(self) -> Float[Array, " year"]:
        return self.f * self.mean_biomass

    @property
    def b_over_bmsy(self) -> Float[Array, " year+1"]:
        return self.biomass / self.bmsy

    @property
    def f_over_fmsy(self) -> Float[Array, " year"]:
        return self.f / self.fmsy

    def timeseries(self) -> dict[str, Array]:
        return self._status() | {
            "mean_biomass": self.mean_biomass,
            "catch": self.catch,
            "surplus_production": self.biomass[1:] - self.biomass[:-1] + self.catch,
        }

    def figures(self) -> dict[str, Array]:
        status = {name: values[-1] for name, values in self._status().items() if "_over_" in name}
        return status | {
            "msy": self.msy,
            "k": self.k,
            "b1_over_k": self.biomass[0] / self.k,
            "bmsy": self.bmsy,
            "fmsy": self.fmsy,
            "bmsy_over_k": self.bmsy / self.k,
            "exponent": self.exponent,
            "fmsy_over_f": jnp.divide(self.fmsy, self.f[-1]),
            "equilibrium_yield": self.equilibrium_yield,
            "yield_at_fmsy": self.yield_at_fmsy,
            "fmsy_times_b": self.fmsy * self.biomass[-1],
            "r": self.exponent * self.fmsy,
            "equilibrium_yield_over_msy": self.equilibrium_yield / self.msy,
        }

    def reported(self) -> dict[str, Array]:
        by_index = {"q": self.catchability, "effort_at_msy": self.fmsy / self.catchability}
        return by_index | self._status()

    def _status(self) -> dict[str, Array]:
        names = ("biomass", "f", "b_over_bmsy", "f_over_fmsy")
        threshold = {} if self.msst is None else {"b_over_msst": self.biomass / self.msst}
        return {name: getattr(self, name) for name in names} | threshold


class _Path(NamedTuple):
    curve: production.Curve
    biomass: Array
    mean_biomass: Array
    f: Array


class ProductionProblem(Problem):
    """Biomass follows ``dB/dt = production(B) - F B``, and an index is ``q B`` (Prager 1994).

    The parameters are ``msy``, ``k`` or ``fmsy``, ``b1_over_k``, the curve's ``exponent``, and
    ``q`` by index, which is 1 where it has a closed form. Any of them may be held.

    Run forwards, a depleted stock magnifies any change in its parameters many thousandfold, and a
    search crawls. Run ``backwards``, the model takes ``final_b_over_k`` in place of ``b1_over_k``,
    which then follows from it. If B1/K is held, MSY is solved for to meet it.
    """

    catch: Float[AnyArray, " year"]
    year_mask: Bool[AnyArray, " year"]
    """It is false in years of padding, when nothing happens."""
    effort: Float[AnyArray, "year series"] | None
    """If it is given, F is ``sum(q effort)``. Otherwise F is solved from the catch."""
    max_f: Float[AnyArray, ""]
    b1_penalty: Float[AnyArray, " penalty"]
    """The weight of the penalty on starting above K. The array is empty if there is none."""
    log_b1_bounds: Float[AnyArray, " 2"]
    log_msy_bounds: Float[AnyArray, " 2"] | None
    """They are given only if MSY is solved for."""
    msst: Float[AnyArray, ""] | None
    log_trend: Cells
    index_timing: Int[AnyArray, " series"]
    """What an index sees: the year's first (0), last (1) or mean (2) biomass, or catch over F (3).
    """
    within_year: Float[AnyArray, " series"] | None
    """Where this is above zero, the index instead sees the biomass after this share of the year."""
    scheme: Scheme
    backwards: bool

    yearly_fields: ClassVar[tuple[str, ...]] = ("biomass", "mean_biomass", "f")

    def predict(self, p: Values, state: ProductionState) -> Cells:
        start, mean = jnp.log(state.biomass), jnp.log(state.mean_biomass)
        during = jnp.stack([start[1:], mean, mean - self._log_shortfall(state)], axis=1)
        views = jnp.column_stack([start, jnp.pad(during, ((0, 1), (0, 0)))])
        seen = views[:, self.index_timing]
        if self.within_year is not None:
            seen = jnp.where(self.within_year > 0, self._log_biomass_within_year(state), seen)
        return seen + self.log_trend + jnp.log(p["q"])

    def _log_biomass_within_year(self, state: ProductionState) -> Cells:
        """Return the log biomass at each index's time of year.

        A share t of a year is a whole year of a stock whose rates are all t times as high.
        """

        def after(share: Array) -> Array:
            year = self.scheme.step(production.Curve(share * state.msy, state.k, state.exponent))
            biomass = jax.vmap(year)(state.biomass[:-1], share * state.f).biomass
            return jnp.log(jnp.maximum(biomass, SMALLEST_DEPLETION * state.k))

        shares = jnp.asarray(self.within_year)
        by_year = jax.vmap(after, out_axes=1)(jnp.where(shares > 0, shares, 1.0))
        return jnp.pad(by_year, ((0, 1), (0, 0)))

    def step(self, p: Any, stock: Stock, f: Array, noise: Array) -> tuple[Stock, Array]:
        """Take the stock through a year. The noise is on the log of the next year's biomass."""
        following, mean = self.scheme.step(production.Curve(**p))(stock["biomass"], f)
        biomass = jnp.maximum(following * jnp.exp(noise), SMALLEST_DEPLETION * p["k"])
        return {"biomass": biomass}, f * mean

    def f_from_catch(
        self, p: Any, stock: Stock, catch: Array, noise: ArrayLike, max_f: ArrayLike
    ) -> Array:
        year = self.scheme.step(production.Curve(**p))
        return production.f_from_catch(catch, stock["biomass"], year, max_f)

    def penalties(self, p: Values, state: ProductionState) -> Array:
        return jnp.sqrt(self.b1_penalty) * jnp.maximum(jnp.log(state.biomass[0] / state.k), 0.0)

    def penalty_terms(self, p: Values, state: ProductionState) -> Array:
        """Return the penalty on starting above K, and the terms that enforce the constraints.

        The penalty is ``sqrt(b1_penalty) max(0, ln(B1/K))``, and a bootstrap's centre moves the
        biomass at which it begins. The constraints are the bounds of a B1/K that is not searched
        over, and that the stock can give each year's catch.
        """
        above = log_b1 = jnp.log(state.biomass[0] / state.k)
        if self.penalty_centres is not None:
            above -= self.penalty_centres / jnp.sqrt(self.b1_penalty)
        above = jnp.where(above > 0, above, 0.0)
        if isinstance(errors := self.observations.errors, LeastAbsolute):
            above = errors.root(above)
        outside = log_b1 - jnp.clip(log_b1, *self.log_b1_bounds) if self.backwards else 0.0
        terms = jnp.sqrt(self.b1_penalty) * above, _WALL * outside, self._log_shortfall(state)
        return jnp.hstack(terms)

    def is_positive(self, quantity: str) -> bool:
        return not quantity.startswith("equilibrium_yield")

    def state(self, p: Values) -> ProductionState:
        msy = p["msy"]
        if self.log_msy_bounds is not None:
            msy = jnp.exp(self._log_msy_that_meets_b1(p, *self.log_msy_bounds))
        curve, biomass, mean_biomass, f = self._run(p, msy)
        next_year = self.scheme.step(curve)(biomass[-1], curve.fmsy)
        return ProductionState(
            biomass=biomass,
            mean_biomass=mean_biomass,
            f=f,
            msy=jnp.asarray(curve.msy),
            k=jnp.asarray(curve.k),
            bmsy=curve.bmsy,
            exponent=jnp.asarray(curve.exponent),
            catchability=jnp.where(self.observations.has_analytic_q, jnp.exp(p.log_q), p["q"]),
            equilibrium_yield=production.surplus_production(biomass[-1], curve),
            yield_at_fmsy=curve.fmsy * next_year.mean_biomass,
            msst=None if self.msst is None else self.msst * curve.bmsy,
        )

    def padded(self, n_rows: int) -> tuple[Self, slice]:
        extra = max(n_rows - len(self.observations.weight), 0)
        pad = partial(before, extra=extra)
        yearly = {
            name: getattr(self, name) for name in ("catch", "year_mask", "effort", "log_trend")
        }
        observations = self.observations.with_rows(pad, pad)
        longer = self.replace(**jax.tree.map(pad, yearly), observations=observations)
        return longer, slice(extra, None)

    def seen_in(self, p: Values, truth: TrueStock) -> Cells:
        """Predict the indices from a true stock, whose biomass changes steadily within a year."""
        logs = jnp.log(truth.biomass)[:, None]
        change = jnp.diff(logs, axis=0, append=logs[-1:])
        share = jnp.array([0.0, 1.0, 0.5, 0.5])[self.index_timing]
        if self.within_year is not None:
            share = jnp.where(self.within_year > 0, self.within_year, share)
        return logs + share * change + self.log_trend

    def with_catch(self, change: Array) -> Self:
        """Each fleet keeps its share, so at the same catch rate its effort follows the catch."""
        problem = super().with_catch(change)
        if self.effort is None:
            return problem
        return problem.replace(effort=self.effort * jnp.exp(change)[:, None])

    def with_indices(self, values: Cells) -> Self:
        """Return a copy with other log indices. Any effort is the catch over such a catch rate."""
        own = self.observations
        problem = self.replace(observations=own.replace(values=values))
        if self.effort is None:
            return problem
        change = jnp.where(own.weight > 0, values - own.values, 0.0)
        return problem.replace(effort=self.effort * jnp.exp(-change[:-1]))

    def _log_shortfall(self, state: ProductionState) -> Array:
        """Return each year's log share of the catch that is taken, if F is at its ceiling."""
        capped = (state.f >= self.max_f) & (self.effort is None)
        return jnp.log(jnp.where(capped, state.catch, 1.0) / jnp.where(capped, self.catch, 1.0))

    def _run(self, p: Values, msy: Array) -> _Path:
        """Follow the biomass through the years, from the first or back from the last."""
        exponent, depletion = p["exponent"], p["final_b_over_k" if self.backwards else "b1_over_k"]
        k = p["k"] if "k" in p else msy / p["fmsy"] / production.bmsy_over_k(exponent)
        curve = production.Curve(msy, k, exponent)
        step = self.scheme.step(curve, backwards=self.backwards)

        def year(
            biomass: Array, row: tuple[Array, Array]
        ) -> tuple[Array, tuple[Array, Array, Array]]:
            given, is_real = row
            f = given
            if self.effort is None:
                f = production.f_from_catch(given, biomass, step, self.max_f)
            other, mean = step(biomass, f)
            other = jnp.where(is_real, jnp.maximum(other, SMALLEST_DEPLETION * k), biomass)
            mean = jnp.where(is_real, mean, biomass)
            return other, (other, mean, f)

        given = self.catch
        if self.effort is not None:
            given = (self.effort * jnp.exp(self.log_trend[:-1])) @ p["q"]
        rows = given, self.year_mask
        yearly: tuple[Array, Array, Array]
        _, yearly = lax.scan(year, depletion * k, rows, reverse=self.backwards)
        others, mean, f = yearly
        ends = [(depletion * k)[None], others]
        return _Path(curve, jnp.concatenate(ends[::-1] if self.backwards else ends), mean, f)

    def _log_msy_that_meets_b1(self, p: Values, lower: Array, upper: Array) -> Array:
        """Return the log MSY at which a backwards run ends on the held B1/K.

        The more productive the stock, the lower it must have started, so this is a monotone root.
        """

        def shortfall(above_lower: Array) -> Array:
            path = self._run(p, jnp.exp(lower + above_lower))
            gap = self.log_b1_bounds[0] - jnp.log(path.biomass[0] / path.curve.k)
            return jnp.where(jnp.isfinite(gap + path.mean_biomass.sum()), gap, -1.0)

        plausible = jnp.log(p["k"] * _HIGHEST_FMSY / 2) if "k" in p else jnp.inf
        above_lower = solve_increasing(shortfall, jnp.clip(plausible, lower, upper) - lower)
        return lower + jnp.where(above_lower > 0, above_lower, 0.0)
