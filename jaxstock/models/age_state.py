"""The state of an age-structured stock."""

from typing import NamedTuple

from jax import Array
from jaxtyping import Float


class AgeState(NamedTuple):
    """Row 0 is the first year. Numbers and biomass run to the year after the last catch."""

    numbers: Float[Array, "year+1 age"]
    """On 1 January."""
    fishing_mortality: Float[Array, "year age"]
    biomass: Float[Array, " year+1"]
    """On 1 January."""
    ssb: Float[Array, " year+1"]
    """Spawning stock biomass on 1 January."""
    f: Float[Array, " year"]
    """Mean fishing mortality over the model's ``mean_f_ages``."""
    catchability: Float[Array, " series"]

    @property
    def recruits(self) -> Float[Array, " year+1"]:
        """Numbers at the first age."""
        return self.numbers[:, 0]

    @property
    def survivors(self) -> Float[Array, " age"]:
        """Numbers on 1 January after the last catch year."""
        return self.numbers[-1]

    def timeseries(self) -> dict[str, Array]:
        return {"biomass": self.biomass, "ssb": self.ssb, "recruits": self.recruits, "f": self.f}

    def figures(self) -> dict[str, Array]:
        return {}

    def reported(self) -> dict[str, Array]:
        terminal = {"survivors": self.survivors, "terminal_f": self.fishing_mortality[-1]}
        return terminal | {"q": self.catchability} | self.timeseries()
