"""A forecast's fishing as arrays, and what every model's forecast provides."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array

from jaxstock.advice.options import Harvest


class Fishing(NamedTuple):
    """One year's fishing, or with a leading axis several years'. Unused fields are zero."""

    by_quota: Any
    quota: Any
    f: Any
    f_multiplier: Any


def schedule(years: Sequence[Harvest]) -> Fishing:
    amounts = (
        np.array([getattr(year, name) or 0.0 for year in years], float)
        for name in Fishing._fields[1:]
    )
    return Fishing(np.array([year.quota is not None for year in years], bool), *amounts)


def by_quota(quota: Array) -> Fishing:
    return Fishing(True, quota, 0.0, 0.0)


def by_f(f: Array) -> Fishing:
    return Fishing(False, 0.0, f, 0.0)


class Outcome(Protocol):
    """A forecast from one state. Row 0 is the year after the last catch."""

    @property
    def capped(self) -> Array:
        """By year: whether the quota needed more than the maximum F."""

    def timeseries(self) -> Mapping[str, Array]:
        """Yearly quantities. Those of the stock have one more year than those of the fishing."""


class Plan(Protocol):
    """A forecast's assumptions: a pytree of arrays."""

    def project(self, state: Any, last: Fishing | None = None) -> Any:
        """The `Outcome` of the scheduled years, followed by ``last`` if it is given."""
