"""Independent draws from a model's priors, within its bounds and without its penalties."""

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock.errors import InputError
from jaxstock.inference.bayes.model import BayesModel, log_priors
from jaxstock.inference.bayes.priors import TruncatedPrior

_GRID = 20_001
_PROPOSALS_PER_DRAW, _MOST_PROPOSALS = 100, 200_000
_BROAD_SD = 4.0


def prior_draws(model: BayesModel, count: int, seed: int) -> NDArray:
    """Return ``count`` draws from the prior, one per row.

    Priors on derived quantities are imposed by importance resampling.
    """
    rng = np.random.default_rng([seed, 1])
    direct = not model.derived and not model.extra
    size = count if direct else min(count * _PROPOSALS_PER_DRAW, _MOST_PROPOSALS)
    draws, log_proposal = np.zeros((size, len(model.names))), np.zeros(size)
    for place in range(len(model.names)):
        grid, log_density = _marginal(model, place)
        mass = np.cumsum(np.exp(log_density))
        draws[:, place] = np.interp(rng.uniform(mass[0], mass[-1], size), mass, grid)
        log_proposal += np.interp(draws[:, place], grid, log_density)
    if direct:
        return draws
    prior = log_priors(model, draws)
    log_weight = prior.density + prior.log_jacobian - log_proposal
    if not (possible := np.isfinite(log_weight)).any():
        raise InputError("no stock meets all these priors and the model's bounds. Widen them.")
    weight = np.exp(log_weight[possible] - log_weight[possible].max())
    return rng.choice(draws[possible], count, p=weight / weight.sum())


def typical_logs(model: BayesModel) -> tuple[NDArray, NDArray]:
    """Return each sampled parameter's approximate prior mean and standard deviation."""
    mean, sd = model.centre.copy(), model.sd.copy()
    for place in set(model.given) - set(dict(model.derived)):
        grid, log_density = _marginal(model, place)
        weight = np.exp(log_density)
        mean[place] = np.average(grid, weights=weight)
        spread = np.sqrt(np.average((grid - mean[place]) ** 2, weights=weight))
        sd[place] = max(spread, grid[1] - grid[0])
    return mean, sd


def _marginal(model: BayesModel, place: int) -> tuple[NDArray, NDArray]:
    """Return a grid and a parameter's log prior on it.

    If the prior is on a derived quantity instead, a broad normal density stands in.
    """
    grid = np.linspace(model.lower[place], model.upper[place], _GRID)
    if place in dict(model.derived):
        log_density = -(((grid - model.start[place]) / _BROAD_SD) ** 2) / 2
    elif place in model.given:
        log_density = np.nan_to_num(_log_density(model.given[place], grid), nan=-np.inf)
    else:
        log_density = -(((grid - model.centre[place]) / model.sd[place]) ** 2) / 2
    return grid, np.maximum(log_density - log_density.max(), -700)


@compiled
def _log_density(prior: TruncatedPrior, grid: Array) -> Array:
    return prior.log_sampled_density(grid)
