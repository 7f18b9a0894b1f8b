"""The production model as a pure function of its parameters."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxstock.dynamics import production
from jaxstock.dynamics.roots import solve_increasing
from jaxstock.models.errors import Errors
from jaxstock.models.loss import SMOOTHING_STAGES, root_of_absolute
from jaxstock.models.production.state import SMALLEST_DEPLETION, ProductionState, Scheme
from jaxstock.models.protocol import Perturbation

MSY, SIZE, DEPLETION, EXPONENT, FIRST_Q = range(5)
"""Places in the table of log parameters."""

_STATIC = {"static": True}
_WALL = 1e3  # how steeply the objective rises where an implied B1/K leaves its bounds
_HIGHEST_FMSY = 10.0


class _Path(NamedTuple):
    curve: production.Curve
    biomass: Array
    mean_biomass: Array
    f: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ProductionProblem:
    """The searched parameters replace the ``estimated`` places of ``logs``.

    Run forwards, a depleted stock magnifies any change in its parameters many thousandfold, and a
    search crawls. Run ``backwards``, DEPLETION is the last biomass over K, and B1/K follows; if
    that is fixed, MSY is solved for to meet it.
    """

    logs: Float[Any, " parameter"]
    estimated: Int[Any, " searched"]
    size_is_fmsy: Bool[Any, ""]
    """Otherwise SIZE is K."""
    catch: Float[Any, " year"]
    real: Bool[Any, " year"]
    """False in years of padding, when nothing happens."""
    effort: Float[Any, "year series"] | None
    max_f: Float[Any, ""]
    b1_penalty: Float[Any, ""]
    log_b1_bounds: Float[Any, " 2"]
    log_msy_bounds: Float[Any, " 2"] | None
    """Given if MSY is solved for."""
    msst: Float[Any, ""] | None
    observed: Float[Any, "year+1 series"]
    weight: Float[Any, "year+1 series"]
    scaled: Bool[Any, " series"]
    log_trend: Float[Any, "year+1 series"]
    sees: Int[Any, " series"]
    """Biomass at the start (0) or end (1) of the year, its mean (2), or catch over F (3)."""
    errors: Errors
    scheme: Scheme
    backwards: bool = field(metadata=_STATIC)

    n_shocks: ClassVar[int] = 0

    def shocked(self, shocks: Array) -> Self:
        return self

    def predict(self, searched: Array) -> tuple[Array, Array]:
        logs = self._logs(searched)
        curve, biomass, mean_biomass, f = self._path(logs)
        capped = (f >= self.max_f) & (self.effort is None)
        taken = jnp.where(capped, f * mean_biomass, 1.0) / jnp.where(capped, self.catch, 1.0)
        start, mean, shortfall = jnp.log(biomass), jnp.log(mean_biomass), jnp.log(taken)
        during = jnp.stack([start[1:], mean, mean - shortfall], axis=1)
        views = jnp.column_stack([start, jnp.pad(during, ((0, 1), (0, 0)))])
        predicted = views[:, self.sees] + self.log_trend + logs[FIRST_Q:]

        log_b1 = start[0] - jnp.log(curve.k)
        above_k = jnp.where(log_b1 > 0, log_b1, 0.0)
        if self.errors.smoothing is not None:
            above_k = root_of_absolute(above_k, self.errors.smoothing)
        outside = log_b1 - jnp.clip(log_b1, *self.log_b1_bounds) if self.backwards else 0.0
        penalties = jnp.stack([jnp.sqrt(self.b1_penalty) * above_k, _WALL * outside])
        return predicted, jnp.concatenate([penalties, shortfall])

    def state(self, searched: Array, log_q: Array) -> ProductionState:
        logs = self._logs(searched)
        curve, biomass, mean_biomass, f = self._path(logs)
        next_year = self.scheme.step(curve)(biomass[-1], curve.fmsy)
        return ProductionState(
            biomass=biomass,
            mean_biomass=mean_biomass,
            f=f,
            msy=jnp.asarray(curve.msy),
            k=jnp.asarray(curve.k),
            bmsy=curve.bmsy,
            exponent=jnp.asarray(curve.exponent),
            catchability=jnp.exp(jnp.where(self.scaled, log_q, logs[FIRST_Q:])),
            equilibrium_yield=production.surplus_production(biomass[-1], curve),
            yield_at_fmsy=curve.fmsy * next_year.mean_biomass,
            msst=None if self.msst is None else self.msst * curve.bmsy,
        )

    def stages(self, *, whole: bool = False) -> list[Self]:
        if self.errors.smoothing is None:
            return [self]
        return [
            replace(self, errors=Errors(smoothing=np.float64(width))) for width in SMOOTHING_STAGES
        ]

    def padded(self, n_rows: int) -> tuple[Self, slice]:
        extra = max(n_rows - len(self.weight), 0)
        yearly = ("catch", "real", "effort", "observed", "weight", "log_trend")
        longer = jax.tree.map(
            lambda rows: np.pad(rows, [(0, extra), *[(0, 0)] * (rows.ndim - 1)]),
            {name: getattr(self, name) for name in yearly},
        )
        return replace(self, **longer), slice(len(self.weight))

    def perturbed(self, change: Perturbation) -> Self:
        """The indices stay as they are when the catch changes, and so does effort."""
        return replace(
            self, observed=self.observed + change.observed, catch=self.catch * jnp.exp(change.catch)
        )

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
        rows: Any = lax.scan(year, depletion * k, (given, self.real), reverse=self.backwards)[1]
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
