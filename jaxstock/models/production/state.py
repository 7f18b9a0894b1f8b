"""The state of a stock without ages, and the scheme that steps it through a year."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxstock.dynamics import production

SMALLEST_DEPLETION = 1e-60
"""A collapsed stock is held here, so that its logarithm stays finite."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Scheme:
    logistic: bool
    substeps: int | None

    def step(self, curve: production.Curve, *, backwards: bool = False) -> production.Step:
        if self.substeps:
            return partial(
                production.substep_year, curve=curve, steps=self.substeps, backwards=backwards
            )
        year = production.schaefer_year if self.logistic else production.pella_tomlinson_year
        return partial(year, curve=curve, backwards=backwards)

    def ceiling(self, max_f: float) -> float:
        """Past one F per sub-step, a higher F would take less."""
        return float(min(max_f, self.substeps or max_f))


class ProductionState(NamedTuple):
    """Row 0 is the first year. Biomass runs to the year after the last catch."""

    biomass: Float[Array, " year+1"]
    """On 1 January."""
    mean_biomass: Float[Array, " year"]
    f: Float[Array, " year"]
    msy: Float[Array, ""]
    k: Float[Array, ""]
    bmsy: Float[Array, ""]
    exponent: Float[Array, ""]
    catchability: Float[Array, " series"]
    equilibrium_yield: Float[Array, ""]
    """The surplus production of the last biomass."""
    yield_at_fmsy: Float[Array, ""]
    """The catch that Fmsy would take in the year after the last."""
    msst: Float[Array, ""] | None

    @property
    def p(self) -> dict[str, Array]:
        """What a year's step needs."""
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

    def timeseries(self) -> dict[str, Any]:
        return self._status() | {
            "mean_biomass": self.mean_biomass,
            "catch": self.catch,
            "surplus_production": self.biomass[1:] - self.biomass[:-1] + self.catch,
        }

    def figures(self) -> dict[str, Any]:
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

    def reported(self) -> dict[str, Any]:
        by_index = {"q": self.catchability, "effort_at_msy": self.fmsy / self.catchability}
        return by_index | self._status()

    def _status(self) -> dict[str, Any]:
        names = ("biomass", "f", "b_over_bmsy", "f_over_fmsy")
        threshold = {} if self.msst is None else {"b_over_msst": self.biomass / self.msst}
        return {name: getattr(self, name) for name in names} | threshold
