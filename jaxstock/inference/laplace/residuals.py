"""One-step-ahead residuals (Thygesen and others 2017).

The fitted states have seen every observation, so ordinary residuals are too small and are
correlated. Each of these instead sets an observation against what the earlier ones predict of it,
taking them by year and then by series. If the model is right they are independent standard normals.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri
from numpy.typing import NDArray
from scipy.special import lambertw

from jaxstock._base.compiling import compiled
from jaxstock.inference.laplace.examination import at
from jaxstock.inference.laplace.search import each
from jaxstock.models.heavy_tails import t_below
from jaxstock.models.latent import LatentProblem

_VAGUE = 1 / 10.0**2  # nothing predicts the first observations of states with a flat start
_NODES = 400  # of the quadrature over the states' error


def one_step_ahead(
    problem: LatentProblem, searched: NDArray, states: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the standardized residuals and their predictions' standard deviations.

    Both are by year and series. With v the rise in the objective as an observation is added, and g
    its derivative in that observation, the residual r of a normal prediction satisfies ``r exp(r**2
    / 2) = g exp(v) / sqrt(2 pi)``. Lambert's W function solves this for ``r**2``.

    An observation with heavy tails is first taken as normal, which gives the mean and variance of
    its prediction.
    """
    values, weight = (
        np.asarray(problem.observations.values),
        np.asarray(problem.observations.weight),
    )
    vague = _VAGUE if problem.has_flat_start else 0.0
    place, shares = np.arange(weight.size).reshape(weight.shape), problem.heavy_tail_share

    def of_year(year: int) -> NDArray:
        until, start, found = problem.replace(n_years=np.array(year + 1)), states, []
        for series in [-1, *np.flatnonzero(weight[year])]:
            known = weight * (place <= place[year, 0] + series)
            so_far = until.with_observed(values, known)
            one = as_normal = at(so_far, searched, start, vague).at
            if shares is not None and series >= 0 and shares[year, series]:
                others = shares * (place != place[year, series])
                as_normal = at(so_far.replace(heavy_tail_share=others), searched, start, vague).at
            start = one.mode.states if np.isfinite(one.mode.objective) else start
            slope = as_normal.by_observation[year, series]
            found.append((one.mode.objective, as_normal.mode.objective, slope))
        return np.array(found).T

    rise, slope = np.full((2, *weight.shape), np.nan)
    years = np.flatnonzero(weight.any(axis=1))
    with np.errstate(all="ignore"):
        for year, (before, after, own) in zip(years, each(problem, of_year, years), strict=True):
            rise[year, weight[year] > 0] = after[1:] - before[:-1]
            slope[year, weight[year] > 0] = own[1:]
        squared = lambertw(np.exp(np.minimum(2 * rise, 600)) * slope**2 / (2 * np.pi)).real
        squared = np.where(np.isfinite(rise), squared, np.nan)
        residuals = np.sign(slope) * np.sqrt(squared)
        sd = np.exp(rise - squared / 2) / np.sqrt(2 * np.pi)
    if shares is not None:
        residuals = np.asarray(_with_heavy_tails(problem, searched, states, residuals, sd))
    return residuals, sd


@compiled
def _with_heavy_tails(
    problem: LatentProblem, searched: Array, states: Array, residuals: Array, sd: Array
) -> Array:
    """Return the normal quantiles of residuals whose observations have heavy tails.

    A prediction's error is the normal error of the states, plus the observation's own.
    """
    p = problem.values(searched).replace(latent=states)
    own = problem.sd_about(p, problem.predict(p, None))
    whitening = jax.vmap(problem.whitening, (None, 0))(p, problem.observations.weight > 0)
    if whitening is not None:
        own /= jnp.diagonal(whitening, axis1=1, axis2=2)
    of_states = jnp.sqrt(jnp.maximum(sd**2 - own**2, 0.0))
    nodes = ndtri((jnp.arange(_NODES) + 0.5) / _NODES)[:, None, None]
    lower = -jnp.abs(residuals)  # the lower tail keeps its precision
    of_t = t_below((lower * sd + nodes * of_states) / own).mean(axis=0)
    share = jnp.asarray(problem.heavy_tail_share)
    tail = (1 - share) * ndtr(lower) + share * of_t
    return jnp.where(share > 0, -jnp.sign(residuals) * ndtri(tail), residuals)
