"""What each quota leads to: one method's draws of the stock, projected and counted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.compiling import explained_tracing
from jaxstock.advice.forecast import project
from jaxstock.advice.limits import Limit
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection.plan import Plan
from jaxstock.models.projection.schedule import by_quota
from jaxstock.models.solution import Draw
from jaxstock.models.state import Reportable

QUOTAS_PER_CALL = 8
WITHHELD = "the method gives no risk here"


@dataclass(frozen=True)
class AtQuotas:
    """By quota: each signed function of the outcome, then whether F is capped.

    Hashable, so that compiled code is reused while the functions stay the same.
    """

    limits: tuple[Limit, ...]

    @classmethod
    def of(cls, limits: Iterable[Limit]) -> Self:
        """Leave out their references and words, which would each be compiled separately."""
        sides = ((x, (0.0, None) if x.above is None else (None, 0.0)) for x in limits)
        return cls(
            tuple(Limit(x.quantity, below=a, above=b, origin=x.origin) for x, (a, b) in sides)
        )

    @property
    def is_blind_to_padding(self) -> bool:
        """A limit of the user's may read the assessed years."""
        return all(limit.is_standard for limit in self.limits)

    def __call__(
        self, plan: Plan, quotas: Array, rules: Array, draw: Draw, state: Reportable
    ) -> Array:
        def at(quota: Array, rule: Array) -> Array:
            outcome = project(plan, draw, state, by_quota(quota)._replace(rule=rule))
            values = [x.signed(jnp.reshape(x.quantity(outcome), ())) for x in self.limits]
            return jnp.stack([*values, outcome.capped.any()])

        return jax.vmap(at)(quotas, rules).ravel()


class QuotaOutcomes(ABC):
    """The distribution of some limits' quantities after each quota, and its table of risks."""

    limits: Mapping[str, Limit]

    @abstractmethod
    def at(self, quotas: NDArray, rules: NDArray, *, with_bias: bool) -> Estimates:
        """Return the distribution of `AtQuotas` for one block of quotas."""

    def table(
        self, quotas: NDArray, rules: ArrayLike = 0, *, with_bias: bool = True
    ) -> pd.DataFrame:
        """Return a row for each quota and limit, with the columns of a risk table."""
        limits = self.limits.values()
        signs, origins = np.array([*((x.sign, x.origin) for x in limits), (1, 0)]).T
        references = np.tile([*self._references, 0.5], QUOTAS_PER_CALL)

        def figures(found: Estimates, _: slice) -> list[NDArray]:
            adjusted = np.where(found.too_curved, np.nan, found.adjusted)
            chances = found.probability_below(references), found.probability_error(references)
            return [found.estimate, found.se, found.bias, adjusted, *chances]

        estimate, se, bias, adjusted, probability, error = self._by_quota(
            figures, quotas, rules, with_bias=with_bias
        )
        columns = {
            "estimate": signs * estimate + origins,
            "se": se,
            "bias": signs * bias,
            "adjusted": signs * adjusted + origins,
            "probability": probability,
            "mc_error": error,
        }
        return pd.DataFrame(
            {
                "quota": np.repeat(quotas, len(limits)),
                "quantity": list(self.limits) * len(quotas),
                **{name: values[:, :-1].ravel() for name, values in columns.items()},
                "capped": np.repeat(estimate[:, -1] > 0, len(limits)),
                "capped_share": np.repeat(1 - probability[:, -1], len(limits)),
                "note": np.where(np.isnan(probability[:, :-1]), WITHHELD, "").ravel(),
            }
        )

    def margins(self, quotas: NDArray, places: NDArray, risks: NDArray) -> NDArray:
        """Return how far each quota leaves one limit's value at risk above its reference.

        The margin is negative just where the quota's risk is higher than the one given. Unlike a
        count of draws, it changes smoothly with the quota.

        Args:
            places: For each quota, the place of its limit.
        """

        def figures(found: Estimates, block: slice) -> list[NDArray]:
            by_quota = np.resize(risks[block], QUOTAS_PER_CALL)
            return [found.value_at_risk(np.repeat(by_quota, len(self.limits) + 1))]

        values = self._by_quota(figures, quotas, 0, with_bias=False)[0]
        return values[np.arange(len(quotas)), places] - self._references[places]

    @property
    def _references(self) -> NDArray:
        return np.array([limit.signed(limit.reference) for limit in self.limits.values()])

    def _by_quota(
        self,
        figures: Callable[[Estimates, slice], list[NDArray]],
        quotas: NDArray,
        rules: ArrayLike,
        *,
        with_bias: bool,
    ) -> NDArray:
        """Return each of these figures by quota, and by limit and then the cap."""
        each_rule = np.broadcast_to(rules, len(quotas))
        blocks = []
        for block in _blocks(len(quotas)):
            found = figures(self.at(quotas[block], each_rule[block], with_bias=with_bias), block)
            blocks.append(np.reshape(found, (len(found), QUOTAS_PER_CALL, -1)))
        return np.hstack(blocks)[:, : len(quotas)]


@dataclass(frozen=True, eq=False)
class Outcomes(QuotaOutcomes):
    """The quantities of some limits after a quota in the year that follows the plan's years."""

    method: Uncertainty
    plan: Plan
    limits: Mapping[str, Limit]
    form: str = "draws"
    """Any other value of ``Risk.delta`` linearises them, as ADAPT does."""

    def function(self, quotas: ArrayLike, rules: ArrayLike = 0) -> Partial:
        """Return `AtQuotas` for one block of quotas, which is filled with repeats.

        Args:
            rules: Those of a `Fishing`. The status quo and the year before's F take a quota with
                their own pattern at age.
        """
        block = np.resize(quotas, QUOTAS_PER_CALL) * 1.0, np.resize(rules, QUOTAS_PER_CALL)
        return Partial(AtQuotas.of(self.limits.values()), self.plan, *block)

    def distribution(
        self, function: Partial, *, with_bias: bool = False, columns: ArrayLike | None = None
    ) -> Estimates:
        """Return that of a `function`, or of one that gives only these ``columns`` of it."""
        on_log_scale = [self.form == "exact" and bool(x.positive) for x in self.limits.values()]
        positive = np.tile([*on_log_scale, False], QUOTAS_PER_CALL)
        n_noise = self.plan.n_noise
        positive = positive if columns is None else positive[np.asarray(columns)]
        with explained_tracing():
            if self.form == "draws":
                return self.method.evaluate_forecast(function, n_noise, with_bias=with_bias)
            return self.method.linearised_forecast(function, n_noise, positive)

    def at(self, quotas: NDArray, rules: NDArray, *, with_bias: bool) -> Estimates:
        return self.distribution(self.function(quotas, rules), with_bias=with_bias)


def _blocks(count: int) -> Iterator[slice]:
    return (slice(first, first + QUOTAS_PER_CALL) for first in range(0, count, QUOTAS_PER_CALL))


# The largest quota at a given risk.


_PRECISION = 1 / 4096  # of the grid's step


def largest_quotas(
    outcomes: QuotaOutcomes, table: pd.DataFrame, levels: Sequence[float]
) -> pd.DataFrame:
    """Return a row for each limit and level of risk.

    Args:
        table: `QuotaOutcomes.table` for a rising grid of quotas that starts at zero.
    """
    n_limits = len(outcomes.limits)
    grid = table["quota"].to_numpy()[::n_limits]
    places = np.repeat(np.arange(n_limits), len(levels))
    level = np.tile(levels, n_limits)
    risks = table["probability"].to_numpy().reshape(-1, n_limits)[:, places]
    is_unsafe = ~(risks <= level)
    first = np.where(is_unsafe.any(axis=0), is_unsafe.argmax(axis=0), len(grid))
    before = np.maximum(first - 1, 0)
    after = np.minimum(first, len(grid) - 1)
    searches = np.arange(len(level))
    is_unknown = np.isnan(risks[after, searches])
    rise = np.diff(risks[[before, after], searches].T)
    quota = grid[before]
    step = grid[after] - grid[before]
    if (is_open := (step > 0) & ~is_unknown).any():
        searched = (x[is_open] for x in (quota, step, places, level))
        quota[is_open] += step[is_open] * _safe_share(outcomes, *searched)
    found = outcomes.table(quota, with_bias=False).iloc[searches * n_limits + places]
    notes = {
        "the risk is unknown": is_unknown & (first == 0),
        "the risk is higher even with no catch": first == 0,
        "the stock cannot give this quota, or an earlier year's": found["capped"].to_numpy(),
        "at least this: the grid ends here": first == len(grid),
        "at least this: the risk of a larger quota is unknown": is_unknown,
    }
    quota_per_risk = step / np.where(is_open, rise[:, 0], np.nan)
    return pd.DataFrame(
        {
            "quantity": np.array(list(outcomes.limits))[places],
            "level": level,
            "quota": np.where(first == 0, np.nan, quota),
            "mc_error": found["mc_error"].to_numpy() * quota_per_risk,
            "note": np.select(list(notes.values()), list(notes), ""),
        }
    )


def _safe_share(outcomes: QuotaOutcomes, *searches: NDArray) -> NDArray:
    """Return how far each search can go from its safe quota towards the next, as a share."""
    from scipy.optimize.elementwise import find_root  # which is slow to import

    sizes = np.array([abs(x.signed(x.reference)) or 1.0 for x in outcomes.limits.values()])

    def margin(
        share: NDArray, low: NDArray, step: NDArray, place: NDArray, risk: NDArray
    ) -> NDArray:
        found = outcomes.margins(low + share * step, place, risk) / sizes[place]
        # Bounded, as one over the exploitation is infinite with no catch. The unknown is unsafe.
        return np.nan_to_num(np.arctan(found), nan=-2.0)

    root = find_root(margin, (0.0, 1.0), args=searches, tolerances={"xatol": _PRECISION})
    return np.max(np.where(np.array(root.f_bracket) >= 0, root.bracket, 0.0), axis=0)
