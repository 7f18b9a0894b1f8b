"""One-step-ahead residuals (Thygesen and others 2017).

The fitted states have seen every observation, so ordinary residuals are too small and are
correlated. Each of these instead sets an observation against what the earlier ones predict of it,
taking them by year and then by series. If the model is right they are independent standard normals.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import lambertw

from jaxstock.inference.laplace.examination import at
from jaxstock.inference.laplace.search import each
from jaxstock.models.latent import LatentProblem

_VAGUE = 1 / 10.0**2  # nothing predicts the first observations of states with a flat start


def one_step_ahead(
    problem: LatentProblem, searched: NDArray, states: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the standardized residuals and their predictions' standard deviations.

    Both are by year and series. With v the rise in the objective as an observation is added, and g
    its derivative in that observation, the residual r of a normal prediction satisfies ``r exp(r**2
    / 2) = g exp(v) / sqrt(2 pi)``. Lambert's W function solves this for ``r**2``.
    """
    values, weight = (
        np.asarray(problem.observations.values),
        np.asarray(problem.observations.weight),
    )
    vague = _VAGUE if problem.has_flat_start else 0.0
    place = np.arange(weight.size).reshape(weight.shape)

    def of_year(year: int) -> NDArray:
        until, start, found = problem.replace(n_years=np.array(year + 1)), states, []
        for series in [-1, *np.flatnonzero(weight[year])]:
            known = weight * (place <= place[year, 0] + series)
            one = at(until.with_observed(values, known), searched, start, vague).at
            start = one.mode.states if np.isfinite(one.mode.objective) else start
            found.append((one.mode.objective, one.by_observation[year, series]))
        return np.array(found).T

    rise, slope = np.full((2, *weight.shape), np.nan)
    years = np.flatnonzero(weight.any(axis=1))
    with np.errstate(all="ignore"):
        for year, (objective, own) in zip(years, each(problem, of_year, years), strict=True):
            rise[year, weight[year] > 0], slope[year, weight[year] > 0] = (
                np.diff(objective),
                own[1:],
            )
        squared = lambertw(np.exp(np.minimum(2 * rise, 600)) * slope**2 / (2 * np.pi)).real
        squared = np.where(np.isfinite(rise), squared, np.nan)
        return np.sign(slope) * np.sqrt(squared), np.exp(rise - squared / 2) / np.sqrt(2 * np.pi)
