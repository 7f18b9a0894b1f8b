"""The production model as a pure function of its parameters."""

from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from jaxstock._base.pytree import AnyArray
from jaxstock.dynamics import production
from jaxstock.dynamics.roots import solve_increasing
from jaxstock.errors import InputError
from jaxstock.models.errors import Cells, LeastAbsolute
from jaxstock.models.padding import before
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Problem, TrueStock
from jaxstock.models.production.state import SMALLEST_DEPLETION, ProductionState, Scheme
from jaxstock.models.state import Stock

MSY, SIZE, DEPLETION, EXPONENT, FIRST_Q = range(5)
"""Places in the table of log parameters."""

_WALL = 1e3  # how steeply the objective rises where an implied B1/K leaves its bounds
_HIGHEST_FMSY = 10.0


class _Path(NamedTuple):
    curve: production.Curve
    biomass: Array
    mean_biomass: Array
    f: Array


class ProductionProblem(Problem):
    """The searched parameters replace the ``estimated`` places of ``logs``.

    Run forwards, a depleted stock magnifies any change in its parameters many thousandfold, and a
    search crawls. Run ``backwards``, DEPLETION is the last biomass over K, and B1/K follows; if
    that is fixed, MSY is solved for to meet it.
    """

    logs: Float[AnyArray, " parameter"]
    estimated: Int[AnyArray, " searched"]
    size_is_fmsy: Bool[AnyArray, ""]
    """Otherwise SIZE is K."""
    catch: Float[AnyArray, " year"]
    year_mask: Bool[AnyArray, " year"]
    """False in years of padding, when nothing happens."""
    effort: Float[AnyArray, "year series"] | None
    max_f: Float[AnyArray, ""]
    b1_penalty: Float[AnyArray, " penalty"]
    """Its weight; empty if there is none."""
    log_b1_bounds: Float[AnyArray, " 2"]
    log_msy_bounds: Float[AnyArray, " 2"] | None
    """Given if MSY is solved for."""
    msst: Float[AnyArray, ""] | None
    log_trend: Cells
    index_timing: Int[AnyArray, " series"]
    """Biomass at the start (0) or end (1) of the year, its mean (2), or catch over F (3)."""
    within_year: Float[AnyArray, " series"] | None
    """In place of that, where it is above zero: the share of the year gone by."""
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
        return seen + self.log_trend + self._logs(p.searched)[FIRST_Q:]

    def _log_biomass_within_year(self, state: ProductionState) -> Cells:
        """A share t of a year is a whole year of a stock whose rates are all t times as high."""

        def after(share: Array) -> Array:
            year = self.scheme.step(production.Curve(share * state.msy, state.k, state.exponent))
            biomass = jax.vmap(year)(state.biomass[:-1], share * state.f).biomass
            return jnp.log(jnp.maximum(biomass, SMALLEST_DEPLETION * state.k))

        shares = jnp.asarray(self.within_year)
        by_year = jax.vmap(after, out_axes=1)(jnp.where(shares > 0, shares, 1.0))
        return jnp.pad(by_year, ((0, 1), (0, 0)))

    def step(self, p: Any, stock: Stock, f: Array, noise: Array) -> tuple[Stock, Array]:
        """The noise is on the log of the next year's biomass."""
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
        """A drawn centre moves the biomass above which the penalty begins."""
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
        logs = self._logs(p.searched)
        curve, biomass, mean_biomass, f = self._path(logs)
        log_q = jnp.where(self.observations.has_analytic_q, p.log_q, logs[FIRST_Q:])
        next_year = self.scheme.step(curve)(biomass[-1], curve.fmsy)
        return ProductionState(
            biomass=biomass,
            mean_biomass=mean_biomass,
            f=f,
            msy=jnp.asarray(curve.msy),
            k=jnp.asarray(curve.k),
            bmsy=curve.bmsy,
            exponent=jnp.asarray(curve.exponent),
            catchability=jnp.exp(log_q),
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
        """Within a year, the true biomass is taken to change at a steady rate."""
        logs = jnp.log(truth.biomass)[:, None]
        change = jnp.diff(logs, axis=0, append=logs[-1:])
        share = jnp.array([0.0, 1.0, 0.5, 0.5])[self.index_timing]
        if self.within_year is not None:
            share = jnp.where(self.within_year > 0, self.within_year, share)
        return logs + share * change + self.log_trend

    def with_catch(self, change: Array) -> Self:
        if self.effort is not None:
            raise InputError(
                'a closed loop simulates no effort. Set it to "catch".', ("model", "conditioning")
            )
        return super().with_catch(change)

    def _log_shortfall(self, state: ProductionState) -> Array:
        """By year: the log of the share of the catch that is taken, where F is at its ceiling."""
        capped = (state.f >= self.max_f) & (self.effort is None)
        return jnp.log(jnp.where(capped, state.catch, 1.0) / jnp.where(capped, self.catch, 1.0))

    def _logs(self, searched: Array) -> Array:
        return jnp.asarray(self.logs).at[self.estimated].set(searched)

    def _path(self, logs: Array) -> _Path:
        if self.log_msy_bounds is not None:
            logs = logs.at[MSY].set(self._log_msy_that_meets_b1(logs, *self.log_msy_bounds))
        return self._run(logs)

    def _run(self, logs: Array) -> _Path:
        msy, size, depletion, exponent = jnp.exp(logs[:FIRST_Q])
        k = jnp.where(self.size_is_fmsy, msy / size / production.bmsy_over_k(exponent), size)
        curve = production.Curve(msy, k, exponent)
        step = self.scheme.step(curve, backwards=self.backwards)

        def year(biomass: Array, row: Any) -> tuple[Array, tuple[Array, Array, Array]]:
            f = given = row[0]
            if self.effort is None:
                f = production.f_from_catch(given, biomass, step, self.max_f)
            other, mean = step(biomass, f)
            other = jnp.where(row[1], jnp.maximum(other, SMALLEST_DEPLETION * k), biomass)
            mean = jnp.where(row[1], mean, biomass)
            return other, (other, mean, f)

        given = self.catch
        if self.effort is not None:
            given = (self.effort * jnp.exp(self.log_trend[:-1])) @ jnp.exp(logs[FIRST_Q:])
        rows: Any = lax.scan(year, depletion * k, (given, self.year_mask), reverse=self.backwards)[
            1
        ]
        others, mean, f = rows
        ends = [(depletion * k)[None], others]
        return _Path(curve, jnp.concatenate(ends[::-1] if self.backwards else ends), mean, f)

    def _log_msy_that_meets_b1(self, logs: Array, lower: Array, upper: Array) -> Array:
        """The more productive the stock, the lower it must have started."""

        def shortfall(above_lower: Array) -> Array:
            path = self._run(logs.at[MSY].set(lower + above_lower))
            gap = self.log_b1_bounds[0] - jnp.log(path.biomass[0] / path.curve.k)
            return jnp.where(jnp.isfinite(gap + path.mean_biomass.sum()), gap, -1.0)

        plausible = jnp.where(self.size_is_fmsy, jnp.inf, logs[SIZE] + np.log(_HIGHEST_FMSY / 2))
        above_lower = solve_increasing(shortfall, jnp.clip(plausible, lower, upper) - lower)
        return lower + jnp.where(above_lower > 0, above_lower, 0.0)
