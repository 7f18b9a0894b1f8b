"""The stock that a set of parameters implies."""

from collections.abc import Mapping
from typing import Any, Protocol, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxstock.errors import InputError
from jaxstock.models.parameters import Values

Stock = dict[str, Array]
"""What a model carries from one 1 January to the next, by name. It includes ``biomass``."""


class Reportable(Protocol):
    """What the rest of jaxstock reads of a state, which is any pytree of float arrays."""

    def timeseries(self) -> Mapping[str, Array]:
        """Return the yearly quantities by name. Each starts in the first year."""

    def figures(self) -> Mapping[str, Array]:
        """Return the scalar quantities that every run reports."""

    def reported(self) -> Mapping[str, Array]:
        """Return the arrays that every run reports."""


def status(assessed: Any, biomass: Array, f: Array) -> dict[str, Array]:
    """Return B/BMSY, F/FMSY and B/MSST, for the reference points that ``assessed`` has."""
    ratios = {"b_over_bmsy": (biomass, "bmsy"), "f_over_fmsy": (f, "fmsy")}
    ratios["b_over_msst"] = biomass, "msst"
    return {
        name: values / reference
        for name, (values, point) in ratios.items()
        if (reference := getattr(assessed, point, None)) is not None
    }


@jax.tree_util.register_pytree_node_class
class State:
    """Quantities by name, which become its attributes: ``State(p, biomass=..., f=..., bmsy=...)``.

    ``biomass`` is on each 1 January, to the year after the last catch, and ``f`` is by catch year.
    Every single number and yearly series is reported, as are the parameters. With ``bmsy``,
    ``fmsy`` or ``msst``, so is the stock's status against them.
    """

    def __init__(self, p: Values, /, **quantities: Array) -> None:
        for name in {"biomass", "f"} - quantities.keys():
            raise InputError(f"a model's State needs '{name}', by year. Add it.")
        self.p, self._quantities = p, {name: jnp.asarray(x) for name, x in quantities.items()}
        rows = self.biomass.shape[:1]
        self._carried = tuple(k for k, x in self._quantities.items() if x.shape[:1] == rows)
        self.log_shortfall: Array = jnp.zeros(0)
        """The log of the share of each year's recorded catch that the model could take."""

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name == "p":
            raise AttributeError(name)
        if name in self._quantities:
            return self._quantities[name]
        if name in self.p:
            return self.p[name]
        if "_over_" in name and name in (ratios := status(self, self.biomass, self.f)):
            return ratios[name]
        raise AttributeError(f"this state has no '{name}', only {', '.join(self._quantities)}.")

    def adding(self, **quantities: Array) -> Self:
        """Return a copy with further quantities, such as reference points."""
        leaves, (_, carried) = self.tree_flatten()
        named = self._quantities | {name: jnp.asarray(x) for name, x in quantities.items()}
        return self.tree_unflatten((tuple(named), carried), (*leaves[:2], *named.values()))

    @property
    def last(self) -> Stock:
        """The stock from which a forecast starts."""
        return {name: self._quantities[name][-1] for name in self._carried}

    def timeseries(self) -> dict[str, Array]:
        """Return every one-dimensional quantity, and the stock's status in each year."""
        yearly = {name: x for name, x in self._quantities.items() if x.ndim == 1}
        return yearly | status(self, self.biomass, self.f)

    def figures(self) -> dict[str, Array]:
        """Return the final stock status, the parameters and every scalar quantity."""
        now = status(self, self.biomass[-1], self.f[-1])
        single = {name: x for name, x in self._quantities.items() if x.ndim == 0}
        return now | {name: self.p[name] for name in self.p.names} | single

    def reported(self) -> dict[str, Array]:
        """Return the arrays that every run reports, which are the `timeseries`."""
        return self.timeseries()

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[tuple[str, ...], tuple[str, ...]]]:
        """Split the state into its arrays and their names, for JAX."""
        leaves = self.p, self.log_shortfall, *self._quantities.values()
        return leaves, (tuple(self._quantities), self._carried)

    @classmethod
    def tree_unflatten(cls, names: tuple[tuple[str, ...], ...], leaves: Any) -> Self:
        """Rebuild a state from the result of `tree_flatten`."""
        state = object.__new__(cls)
        state.p, state.log_shortfall, *values = leaves
        state._quantities, state._carried = dict(zip(names[0], values, strict=True)), names[1]
        return state
