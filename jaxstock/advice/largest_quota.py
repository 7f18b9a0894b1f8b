"""The largest quota at a given risk."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock.advice.outcomes import Outcomes

_PRECISION = 1 / 4096  # of the grid's step


def largest_quotas(
    outcomes: Outcomes, table: pd.DataFrame, levels: Sequence[float]
) -> pd.DataFrame:
    """Return a row for each limit and level of risk.

    Args:
        table: `Outcomes.table` for a rising grid of quotas that starts at zero.
    """
    n_limits = len(outcomes.limits)
    grid = table["quota"].to_numpy()[::n_limits]
    places, level = np.repeat(np.arange(n_limits), len(levels)), np.tile(levels, n_limits)
    risks = table["probability"].to_numpy().reshape(-1, n_limits)[:, places]
    is_unsafe = ~(risks <= level)
    first = np.where(is_unsafe.any(axis=0), is_unsafe.argmax(axis=0), len(grid))
    before, after = np.maximum(first - 1, 0), np.minimum(first, len(grid) - 1)
    searches = np.arange(len(level))
    is_unknown, rise = np.isnan(risks[after, searches]), np.diff(risks[[before, after], searches].T)
    quota, step = grid[before], grid[after] - grid[before]
    if (is_open := (step > 0) & ~is_unknown).any():
        searched = (x[is_open] for x in (quota, step, places, level))
        quota[is_open] += step[is_open] * _safe_share(outcomes, *searched)
    found = outcomes.table(quota).iloc[searches * n_limits + places]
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


def _safe_share(outcomes: Outcomes, *searches: NDArray) -> NDArray:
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
