"""Which of a production model's quantities have priors, and the default of each."""

from collections.abc import Collection, Mapping

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxstock.models.priors import Prior, PriorChoice, catchability_prior
from jaxstock.models.production.problem import ProductionState
from jaxstock.models.solution import Solution

DEPLETION = "depletion"
"""The last biomass over K."""

_CURVE = ("r", "fmsy", "msy", "k")
_USUAL = {
    "r": Prior(median=0.3, sd=1.0),
    "b1_over_k": Prior(median=0.7, sd=0.7),
    DEPLETION: Prior(median=0.4, sd=1.0),
    "exponent": Prior(median=2.0, sd=1.0),
}
_K_IN_CATCHES = 10.0
_K_SD = 1.5


def _depletion(state: ProductionState) -> Array:
    return state.biomass[-1] / state.k


class ProductionPriors(PriorChoice):
    """Any two of r or Fmsy, MSY and K set the curve, whichever the search uses.

    A stock that had to be fitted backwards is so sensitive to its first biomass that it has the
    default prior on its last.
    """

    def __init__(self, fit: Solution, fixed: Mapping[str, float]) -> None:
        super().__init__(fit.problem.parameters.entries)
        self._names = fit.problem.parameters.names
        self._largest_catch = np.max(fit.state.catch)
        self.held = {*fixed, "r"} if "fmsy" in fixed else set(fixed)
        self.further = {DEPLETION: _depletion}
        self.aliases = {DEPLETION: "final_b_over_k"}
        self.nests_solves = "final_b_over_k" in self._names and "b1_over_k" in fixed

    def defaults(self, estimate: NDArray, given: Collection[str]) -> list[tuple[str, Prior]]:
        usual = _USUAL | {"k": Prior(median=_K_IN_CATCHES * self._largest_catch, sd=_K_SD)}
        own = super().defaults(estimate, given)
        return [
            (name, catchability_prior(x) if name.startswith("q_") else usual.get(name, prior))
            for name, (_, prior), x in zip(self._quantities(given), own, estimate, strict=True)
        ]

    def _quantities(self, given: Collection[str]) -> list[str]:
        """Return the quantity whose prior stands for each parameter, preferring those ``given``."""
        names, held = self._names, self.held
        swappable = [name for name in names if name in (*_CURVE, "b1_over_k", "final_b_over_k")]
        usual = [DEPLETION, "k", "r"] if "final_b_over_k" in names else ["r", "k", "b1_over_k"]
        order = dict.fromkeys([*(name for name in (*_CURVE, "b1_over_k") if name in given), *usual])
        if "fmsy" in order:
            del order["fmsy" if "r" in given else "r"]
        surplus = [name for name in order if name in _CURVE and name not in held]
        surplus = surplus[2 - len(held & {"fmsy", "msy", "k"}) :]
        wanted = [name for name in order if name not in {*held, *surplus}][: len(swappable)]
        own = {self.parameter_of(name): name for name in wanted}
        others = (name for parameter, name in own.items() if parameter not in names)
        return [own.get(name) or (next(others) if name in swappable else name) for name in names]
