"""Draw a bootstrap replicate's observations."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpy.typing import NDArray

from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import Inflation, Resampling

SHOCKS, FUTURE = range(2)
"""A replicate's streams of normal draws, which are independent of its observations."""


def normal_draws(seed: Any, replicate: Any, stream: int, count: int) -> Array:
    key = jax.random.fold_in(jax.random.key(seed), replicate)
    return jax.random.normal(jax.random.fold_in(key, 2**31 + stream), (count,))


def all_normal_draws(seed: Any, replicates: NDArray, stream: int, count: int) -> NDArray:
    if not count or not len(replicates):
        return np.zeros((len(replicates), count))
    draw = partial(_each_normal_draws, np.int64(seed), stream=stream, count=count)
    return joined(in_chunks(draw, replicates, 1024))


@partial(jax.jit, static_argnames=("stream", "count"))
def _each_normal_draws(seed: Array, replicates: Array, stream: int, count: int) -> Array:
    return jax.vmap(lambda replicate: normal_draws(seed, replicate, stream, count))(replicates)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Resampler:
    """Replicate i is ``predicted + error / sqrt(weight)``, with errors from ``fold_in(key, i)``.

    Series s draws from the ``count[s]`` weighted residuals that start at ``pool[first[s]]``.
    """

    seed: Int[Any, ""]
    predicted: Float[Any, "year series"]
    scale: Float[Any, "year series"]
    pool: Float[Any, " cell"]
    first: Int[Any, " series"]
    count: Int[Any, " series"]
    parametric: bool = field(metadata={"static": True})
    n_shocks: int = field(metadata={"static": True})

    def shocks(self, replicate: Int[Array, ""]) -> Float[Array, " shock"]:
        return normal_draws(self.seed, replicate, SHOCKS, self.n_shocks)

    def all_shocks(self, replicates: NDArray) -> NDArray:
        return all_normal_draws(self.seed, replicates, SHOCKS, self.n_shocks)

    def draw(self, replicate: Int[Array, ""]) -> Float[Array, "year series"]:
        key = jax.random.fold_in(jax.random.key(self.seed), replicate)
        if self.parametric:
            return self.predicted + self.scale * jax.random.normal(key, self.predicted.shape)
        share = jax.random.uniform(key, self.predicted.shape)
        return (
            self.predicted + self.scale * self.pool[self.first + (share * self.count).astype(int)]
        )


def resampler(
    fit: Fit, n_years: int, seed: int, resampling: Resampling, inflate: Inflation
) -> Resampler:
    """The resampler of the last ``n_years`` rows of observations, which must hold them all."""
    problem = fit.setup.problem
    weight, predicted = fit.precision[-n_years:], fit.predicted[-n_years:]
    seen = weight > 0
    weighted = np.sqrt(weight) * (np.asarray(problem.observed)[-n_years:] - predicted)
    count: NDArray = seen.sum(axis=0)
    first = np.cumsum(count) - count
    if resampling == "pooled":
        first, count = np.zeros_like(first), np.full_like(count, count.sum())
    factor: Any = 1.0
    if resampling == "parametric":
        if problem.errors.variances is None:
            factor = np.sqrt(np.sum(weighted**2) / fit.curvature.degrees_of_freedom)
    elif inflate == "series":
        weighted = weighted * np.sqrt(seen.sum(axis=0) / np.maximum(seen.sum(axis=0) - 1, 1))
    elif inflate:
        factor = np.sqrt(fit.n_observations / fit.curvature.degrees_of_freedom)
    pool = weighted.T[seen.T]
    return Resampler(
        seed=np.int64(seed),
        predicted=predicted,
        scale=factor * seen / np.sqrt(np.where(seen, weight, 1.0)),
        pool=np.pad(pool, (0, weight.size - len(pool))),  # one shape whatever is missing
        first=first,
        count=count,
        parametric=resampling == "parametric",
        n_shocks=problem.n_shocks,
    )
