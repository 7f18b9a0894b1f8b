"""A forecast's fishing as arrays."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxstock.models.projection.options import Harvest


class Fishing(NamedTuple):
    """One year's fishing, or with a leading axis several years'. Unused fields are zero."""

    by_quota: Any
    quota: Any
    f: Any
    f_multiplier: Any
    rule: Any = 0
    """`STATUS_QUO`, `PREVIOUS`, or `FIRST_TARGET` plus a reference point's place in the plan."""
    mean_f: Any = 0.0


STATUS_QUO, PREVIOUS, FIRST_TARGET = 1, 2, 3
_PLAIN_RULES = (None, "status-quo", "previous")


def targets_of(rules: Iterable[str | None]) -> tuple[str, ...]:
    """The reference points among these."""
    return tuple(dict.fromkeys(rule for rule in rules if rule and rule not in _PLAIN_RULES))


def schedule(years: Sequence[Harvest], targets: Sequence[str] = ()) -> Fishing:
    quota, f, multiplier, mean_f = (
        np.array([getattr(year, name) or 0.0 for year in years], float)
        for name in ("quota", "f", "f_multiplier", "mean_f")
    )
    rule = np.array([(*_PLAIN_RULES, *targets).index(year.rule) for year in years], int)
    return Fishing(
        np.array([year.quota is not None for year in years], bool),
        quota,
        f,
        multiplier,
        rule,
        mean_f,
    )


def by_quota(quota: Array) -> Fishing:
    return Fishing(True, quota, 0.0, 0.0)


def by_f(f: Array) -> Fishing:
    return Fishing(False, 0.0, f, 0.0)
