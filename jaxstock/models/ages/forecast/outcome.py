"""The result of projecting an age-structured stock."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxstock.models.ages.state import AgeState


class AgeOutcome(NamedTuple):
    """A forecast. Row 0 is the year after the last catch; numbers and biomass are on 1 January.

    In a risk table the quota year is the last with fishing, so ``ssb[-2]`` is the SSB at spawning
    in that year and ``ssb[-1]`` in the next.
    """

    history: AgeState
    """The assessed years."""
    numbers: Float[Array, "year+1 age"]
    biomass: Float[Array, " year+1"]
    ssb: Float[Array, " year+1"] | None
    """At spawning. Any F before that in the last row is the year before's."""
    fishing_mortality: Float[Array, "year age"]
    f: Float[Array, " year"]
    """Multiplies the selectivity."""
    mean_f: Float[Array, " year"]
    """Over the same ages as the assessment's F."""
    exploitation: Float[Array, " year"]
    """The share of the fully selected age that is caught."""
    catch: Float[Array, " year"]
    """In weight."""
    capped: Bool[Array, " year"]
    status: dict[str, Array]
    """Biomass and F over those of MSY or of its proxy, by name, if a status is asked for."""
    parts: dict[str, Float[Array, " year"]]
    """Of the catch: any ``landings`` and ``discards``, and ``catch_`` with each fleet's name."""

    @property
    def b_over_bmsy(self) -> Array | None:
        """Biomass over Bmsy or, if the stock has none, over its proxy."""
        return next((x for name, x in self.status.items() if name.startswith("b_")), None)

    @property
    def f_over_fmsy(self) -> Array | None:
        """Mean F over Fmsy or, if the stock has none, over its proxy."""
        return next((x for name, x in self.status.items() if name.startswith("f_")), None)

    @property
    def inverse_exploitation(self) -> Array:
        """In the last year of fishing; infinite if there was none."""
        fished = self.exploitation[-1] > 0
        return jnp.where(fished, 1 / jnp.where(fished, self.exploitation[-1], 1.0), jnp.inf)

    @property
    def ssb_change(self) -> Array:
        """Per cent, over the last year of fishing."""
        ssb = jnp.asarray(self.ssb)
        return 100 * (ssb[-1] / ssb[-2] - 1)

    def timeseries(self) -> dict[str, Array]:
        names = ("biomass", "ssb", "recruits", "catch", "f", "mean_f", "exploitation")
        whole = {name: value for name in names if (value := getattr(self, name)) is not None}
        return whole | self.status | self.parts

    @property
    def recruits(self) -> Array:
        return self.numbers[:, 0]
