"""Project a stock without ages."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxstock.advice.options import Forecast
from jaxstock.advice.schedule import Fishing, schedule
from jaxstock.dynamics import f_from_catch
from jaxstock.inference.solution import Solution
from jaxstock.models.production.state import SMALLEST_DEPLETION, ProductionState, Scheme


class ProductionOutcome(NamedTuple):
    """A forecast. Row 0 is the year after the last catch; biomass is on 1 January."""

    history: ProductionState
    """The assessed years."""
    biomass: Float[Array, " year+1"]
    f: Float[Array, " year"]
    catch: Float[Array, " year"]
    capped: Bool[Array, " year"]

    @property
    def b_over_bmsy(self) -> Array:
        return self.biomass / self.history.bmsy

    @property
    def b_over_msst(self) -> Array | None:
        return None if self.history.msst is None else self.biomass / self.history.msst

    @property
    def f_over_fmsy(self) -> Array:
        return self.f / self.history.fmsy

    def timeseries(self) -> dict[str, Array]:
        names = ("biomass", "catch", "f", "b_over_bmsy", "f_over_fmsy", "b_over_msst")
        return {name: value for name in names if (value := getattr(self, name)) is not None}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ProductionPlan:
    fishing: Fishing
    max_f: Float[Any, ""]
    scheme: Scheme

    n_noise: ClassVar[int] = 0
    targets: ClassVar[tuple[str, ...]] = ("fmsy",)

    def project(
        self, state: ProductionState, last: Fishing | None = None, noise: Array | None = None
    ) -> ProductionOutcome:
        step = self.scheme.step(state.curve)

        def year(before: tuple[Array, Array], fishing: Fishing) -> tuple[Any, tuple[Array, ...]]:
            biomass, previous = before
            needed = f_from_catch(fishing.quota, biomass, step, self.max_f)
            chosen = fishing.f + fishing.f_multiplier * state.f[-1]
            f = jnp.stack([chosen, state.f[-1], previous, state.fmsy])[fishing.rule]
            f = jnp.where(fishing.by_quota, needed, f)
            following, mean = step(biomass, f)
            following = jnp.maximum(following, SMALLEST_DEPLETION * state.k)
            return (following, f), (following, f, f * mean, fishing.by_quota & (f >= self.max_f))

        years = self.fishing if last is None else jax.tree.map(jnp.append, self.fishing, last)
        following, *fishing = lax.scan(year, (state.biomass[-1], state.f[-1]), years)[1]
        return ProductionOutcome(state, jnp.append(state.biomass[-1], following), *fishing)


def production_plan(start: Solution, forecast: Forecast) -> tuple[ProductionPlan, dict[str, str]]:
    """The plan, and its assumptions in words."""
    problem: Any = start.setup.problem
    max_f = np.float64(problem.scheme.ceiling(forecast.max_f))
    statements = {"production": "the fitted curve, with no noise"}
    return ProductionPlan(
        schedule(forecast.years, ProductionPlan.targets), max_f, problem.scheme
    ), statements
