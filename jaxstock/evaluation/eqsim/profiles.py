"""The long-term stock at each F of a grid, and the reference points that are read from it.

A profile has a row for each F. A point that lies beyond its last F is infinite.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock.evaluation.eqsim.options import MAX_MEAN_F
from jaxstock.evaluation.loop import Path

QUANTITIES = ("recruits", "ssb", "catch", "landings")
LEVELS = {"lower": 0.05, "median": 0.5, "upper": 0.95}
"""The quantiles of each quantity, by the ends of their columns' names."""
_IN_RANGE = 0.95  # of the highest landings
_BANDWIDTH = 0.3  # of the F with the highest landings
_FEWEST_STEPS = 2.5  # of the grid, in a bandwidth
_MARGIN = 1.25  # of the highest F that is needed

Profiler = Callable[[NDArray], pd.DataFrame]


class Peak(NamedTuple):
    """The F with the highest median landings, and the range that gives at least 95% of them."""

    f: float
    lower: float
    upper: float


def profile_of(f: Sequence[float], paths: Iterable[Path], blim: float, bpa: float) -> pd.DataFrame:
    """Pool the years and simulations of each F into quantiles, and risks of a low SSB."""
    rows = []
    for path in paths:
        row = {"risk_blim": np.mean(path.ssb < blim), "risk_bpa": np.mean(path.ssb < bpa)}
        for name in QUANTITIES:
            found = np.quantile(getattr(path, name), list(LEVELS.values()))
            row |= {f"{name}_{level}": x for level, x in zip(LEVELS, found, strict=True)}
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(f, name="f"))


def f_at_risk(profile: pd.DataFrame, risk: float) -> float:
    """Return the F at which the risk of SSB below Blim first passes this, or 0 if it starts so."""
    risks = profile["risk_blim"].to_numpy()
    if not (risks > risk).any():
        return np.inf
    first = int(np.argmax(risks > risk))
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(risk, risks[around], profile.index[around])) if first else 0.0


def peak_of(profile: pd.DataFrame) -> Peak:
    """Read the peak and its range from a loess smooth of the median landings, as ICES does.

    The bandwidth is in proportion to the peak's F, so that the grid's extent changes nothing.
    """
    f, landings = profile.index.to_numpy(), profile["landings_median"].to_numpy()
    top = int(np.argmax(landings))
    bandwidth = max(_BANDWIDTH * f[top], _FEWEST_STEPS * np.diff(f)[max(top - 1, 0)])
    fine = np.linspace(f[0], f[-1], 1001)
    smooth = np.array([_local_quadratic(f - at, landings, bandwidth) for at in fine])
    best = int(np.argmax(smooth))
    inside = np.flatnonzero(smooth >= min(_IN_RANGE * landings[top], smooth[best]))
    fine[-1] = np.inf
    return Peak(np.inf if top == len(f) - 1 else fine[best], fine[inside[0]], fine[inside[-1]])


def _local_quadratic(distance: NDArray, values: NDArray, bandwidth: float) -> float:
    """Return the value at zero distance, with tricube weights (Cleveland 1979)."""
    bandwidth = max(bandwidth, np.sort(np.abs(distance))[3])
    weights = np.maximum(1 - np.abs(distance / bandwidth) ** 3, 0) ** 3
    design = np.sqrt(weights)[:, None] * np.vander(distance / bandwidth, 3)
    return np.linalg.lstsq(design, np.sqrt(weights) * values, rcond=None)[0][-1]


def covering(
    profiler: Profiler, count: int, highest: float, needed: Callable[[pd.DataFrame], float]
) -> pd.DataFrame:
    """Return the profile on an even grid from 0 that reaches past the F which is ``needed``.

    Args:
        highest: A guess at that F. If the grid falls short, it is doubled, up to `MAX_MEAN_F`.
    """
    top = _MARGIN * highest
    while True:
        profile = profiler(np.linspace(0, min(top, MAX_MEAN_F), count))
        if top >= MAX_MEAN_F or np.isfinite(needed(profile)):
            return profile
        top *= 2
