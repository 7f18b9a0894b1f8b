"""A forecast's fishing as arrays."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar
from uuid import UUID, uuid4

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.pytree import AnyArray
from jaxstock.models.projection.options import QUOTAS, Harvest

T = TypeVar("T")


@jax.tree_util.register_static
@dataclass(frozen=True)
class Functions:
    """The harvest rules that a user wrote in Python.

    No two of these are equal, as a function may read variables that have changed since it was
    compiled or checkpointed.
    """

    each: tuple[Callable[..., Any], ...] = field(compare=False)
    token: UUID = field(default_factory=uuid4)


class Fishing(NamedTuple):
    """One year's fishing, or with a leading axis several years'.

    A field that a year does not use is zero. One that no year uses may be None, which saves
    compiling it.
    """

    by_quota: Bool[AnyArray, "*year"]
    quota: Float[AnyArray, "*year"]
    f: Float[AnyArray, "*year"]
    f_multiplier: Float[AnyArray, "*year"]
    rule: Int[AnyArray, "*year"] = 0
    """`STATUS_QUO`, `PREVIOUS`, or `FIRST_TARGET` plus a reference point's place in the plan."""
    mean_f: Float[AnyArray, "*year"] = 0.0
    part: Int[AnyArray, "*year"] | None = None
    """What the quota is a quota of, as its place in `QUOTAS`."""
    shortfall: Float[AnyArray, "*year"] | None = None
    """One less the share of the rule's F that is taken."""
    trigger: Float[AnyArray, "*year"] | None = None
    ssb_target: Float[AnyArray, "*year"] | None = None
    btrigger: Float[AnyArray, "*year"] | None = None
    """That of ICES's advice rule, which only the years under that rule have."""
    blim: Float[AnyArray, "*year"] | None = None
    max_change: Float[AnyArray, "*year"] | None = None
    function: Int[AnyArray, "*year"] | None = None
    """The place of the year's rule in ``functions``, counted from 1."""
    functions: Functions | None = None
    undirected_change: Float[AnyArray, "*year"] | None = None
    """The factor on the F of the fleets that are not directed, less one."""
    ssb_error: Float[AnyArray, "*year"] | None = None
    """The log of the stock's size as the rule sees it, over its true size."""
    f_error: Float[AnyArray, "*year"] | None = None
    """The log of the F that the advice turns out to cause, over the F that it intends."""


STATUS_QUO = 1
PREVIOUS = 2
FIRST_TARGET = 3
_PLAIN_RULES = (None, "status-quo", "previous")


def targets_of(rules: Iterable[str | None]) -> tuple[str, ...]:
    """Return the distinct reference points among these rules."""
    return tuple(dict.fromkeys(rule for rule in rules if rule and rule not in _PLAIN_RULES))


def schedule(years: Sequence[Harvest], targets: Sequence[str] = ()) -> Fishing:
    """Return the fishing of these years as arrays, for a plan that has these ``targets``.

    Any names of declared points must have been replaced, by `Forecast.resolved`.
    """

    def column(name: str) -> NDArray:
        return np.array([getattr(year, name, None) or 0.0 for year in years], float)

    def if_used(values: ArrayLike) -> NDArray | None:
        return np.array(values) if np.any(values) else None

    given = np.reshape([[getattr(x, key) is not None for key in QUOTAS] for x in years], (-1, 3))
    functions = tuple(dict.fromkeys(year.function for year in years if year.function))
    return Fishing(
        by_quota=given.any(axis=1),
        quota=sum(map(column, QUOTAS)),
        f=column("f"),
        f_multiplier=column("f_multiplier"),
        rule=np.array([(*_PLAIN_RULES, *targets).index(year.rule) for year in years], int),
        mean_f=column("mean_f"),
        part=if_used(given.argmax(axis=1)),
        shortfall=if_used([0.0 if year.share is None else 1 - year.share for year in years]),
        trigger=if_used(column("trigger")),
        ssb_target=if_used(column("ssb_target")),
        btrigger=if_used(column("btrigger")),
        blim=if_used(column("blim")),
        max_change=if_used(column("max_change")),
        function=if_used([(None, *functions).index(year.function) for year in years]),
        functions=Functions(functions) if functions else None,
        undirected_change=if_used(
            [0.0 if year.undirected is None else year.undirected - 1 for year in years]
        ),
    )


def in_year(yearly: T, row: Any) -> T:
    """Pick these rows from each array of a pytree, such as a `Fishing`."""
    return jax.tree.map(lambda values: values[row], yearly)


def by_quota(quota: Array) -> Fishing:
    """Return one year's fishing that takes this catch in weight."""
    return Fishing(True, quota, 0.0, 0.0)


def by_f(f: Array) -> Fishing:
    """Return one year's fishing at this F."""
    return Fishing(False, 0.0, f, 0.0)
