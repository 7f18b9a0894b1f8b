"""The state of an age-structured stock."""

from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from jaxstock.dynamics import Ricker, StockRecruit


class Process(NamedTuple):
    """How a state-space stock goes on after its last catch."""

    next_f: Float[Array, " age"]
    """In the year after the last catch, as the random walk and any survey then have it."""
    f_root: Float[Array, "age state"]
    """Turns standard normal numbers into a year's change in log F."""
    survival_sd: Float[Array, " age-1"]
    """Of log numbers, at each age but the first."""
    recruitment_sd: Float[Array, ""]
    """Of log recruits about the model's curve, or about the year before's."""


class AgeState(NamedTuple):
    """Row 0 is the first year. Numbers and biomass run to the year after the last catch."""

    numbers: Float[Array, "year+1 age"]
    """On 1 January."""
    fishing_mortality: Float[Array, "year age"]
    biomass: Float[Array, " year+1"]
    """On 1 January."""
    ssb: Float[Array, " spawning"] | None
    """It ends with the last catch year if any F comes before spawning. None with no maturity."""
    f: Float[Array, " year"]
    """Mean fishing mortality over the model's ``mean_f_ages``."""
    catchability: Float[Array, " series"]
    mean_recruits: Float[Array, ""]
    """The geometric mean over the model's ``recruitment_years``."""
    next_recruits: Float[Array, ""]
    """Those of the second year after the last catch: the mean, with any noise the model draws."""
    process: Process | None = None
    curve: StockRecruit | Ricker | None = None
    """The stock-recruit curve, if the model fits one."""

    @property
    def recruits(self) -> Float[Array, " year+1"]:
        """Numbers at the first age."""
        return self.numbers[:, 0]

    @property
    def survivors(self) -> Float[Array, " age"]:
        """Numbers on 1 January after the last catch year."""
        return self.numbers[-1]

    def timeseries(self) -> dict[str, Array]:
        names = ("biomass", "ssb", "recruits", "f")
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def figures(self) -> dict[str, Array]:
        return {}

    def reported(self) -> dict[str, Array]:
        terminal = {"survivors": self.survivors, "terminal_f": self.fishing_mortality[-1]}
        return terminal | {"q": self.catchability} | self.timeseries()
