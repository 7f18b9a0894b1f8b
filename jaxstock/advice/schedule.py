"""A forecast's fishing as arrays, and what every model's forecast provides."""

from collections.abc import Iterable, Mapping, Sequence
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
    rule: Any = 0
    """`STATUS_QUO`, `PREVIOUS`, or `FIRST_TARGET` plus a reference point's place in the plan."""


STATUS_QUO, PREVIOUS, FIRST_TARGET = 1, 2, 3
_PLAIN_RULES = (None, "status-quo", "previous")


def targets_of(rules: Iterable[str | None]) -> tuple[str, ...]:
    """The reference points among these."""
    return tuple(dict.fromkeys(rule for rule in rules if rule and rule not in _PLAIN_RULES))


def schedule(years: Sequence[Harvest], targets: Sequence[str] = ()) -> Fishing:
    quota, f, multiplier = (
        np.array([getattr(year, name) or 0.0 for year in years], float)
        for name in ("quota", "f", "f_multiplier")
    )
    rule = np.array([(*_PLAIN_RULES, *targets).index(year.rule) for year in years], int)
    return Fishing(
        np.array([year.quota is not None for year in years], bool), quota, f, multiplier, rule
    )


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

    @property
    def n_noise(self) -> int:
        """How many standard normal numbers a stochastic forecast takes."""

    @property
    def targets(self) -> tuple[str, ...]:
        """The reference points that its fishing may use."""

    def project(self, state: Any, last: Fishing | None = None, noise: Array | None = None) -> Any:
        """The `Outcome` of the scheduled years, followed by ``last`` if it is given."""
