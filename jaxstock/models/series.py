"""The columns of a model's observations, and their variances."""

from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Errors = Literal["independent", "correlated"]

CATCH = "catch"
"""The fleet of any series that observes the catch."""

SD_BOUNDS = np.array([1e-4, 1e4])


class Series(NamedTuple):
    """A column of observations: an index or the catch, or one age of either."""

    fleet: str
    age: int | None = None

    @property
    def label(self) -> str:
        return self.fleet if self.age is None else f"{self.fleet}, age {self.age}"

    @property
    def suffix(self) -> str:
        return self.fleet if self.age is None else f"{self.fleet}_age_{self.age}"


class AtAge(NamedTuple):
    """A positive parameter that belongs to one series or process."""

    quantity: str
    series: Series
    value: float
    place: int
    """The place of its logarithm in a whole vector, or -1 if it is held."""


class Variances(NamedTuple):
    """An observation's variance is ``(known + factor sd**2) / weight``, with its group's sd."""

    known: NDArray
    """By year and series."""
    factor: NDArray
    member: NDArray
    """By series and group: 1 for its own, if it has one."""
    lower: NDArray
    """By group, on ``ln sd``."""
    upper: NDArray

    @classmethod
    def estimated(cls, seen: NDArray, member: NDArray) -> Self:
        """Return variances with no known part, given the cells that are observed."""
        lower, upper = np.log(SD_BOUNDS)[:, None] * np.ones(member.shape[1])
        return cls(1.0 * ~seen, 1.0 * seen, member, lower, upper)
