"""Draw a bootstrap replicate's observations."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpy.typing import NDArray

from jaxstock.compiling import optimized
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import Inflation, Resampling

SHOCKS, FUTURE = range(2)
"""A replicate's streams of normal draws, which are independent of its observations."""
_SCHEMES: dict[str, Any] = {
    "parametric": "parametric",
    "year": "years",
    "year-block": "years",
    "wild": "wild",
}


def normal_draws(seed: Any, replicate: Any, stream: int, count: int) -> Array:
    key = jax.random.fold_in(jax.random.key(seed), replicate)
    return jax.random.normal(jax.random.fold_in(key, 2**31 + stream), (count,))


def all_normal_draws(seed: Any, replicates: NDArray, stream: int, count: int) -> NDArray:
    if not count or not len(replicates):
        return np.zeros((len(replicates), count))
    draw = partial(_each_normal_draws, np.int64(seed), stream=stream, count=count)
    return joined(in_chunks(draw, replicates, 256))


@partial(optimized, static=("stream", "count"))
def _each_normal_draws(seed: Array, replicates: Array, stream: int, count: int) -> Array:
    return jax.vmap(lambda replicate: normal_draws(seed, replicate, stream, count))(replicates)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Resampler:
    """Replicate i is ``predicted + error / sqrt(weight)``, with errors from ``fold_in(key, i)``.

    Series s draws from the ``count[s]`` weighted residuals that start at ``pool[first[s]]``.
    By year, all series take their errors from one year's ``residuals``, and the ``block`` years of
    a block from consecutive ``years`` (Künsch 1989). A series with no observation in that year
    draws from its own pool. The wild bootstrap gives each year's own residuals one random sign.
    """

    seed: Int[Any, ""]
    predicted: Float[Any, "year series"]
    scale: Float[Any, "year series"]
    pool: Float[Any, " cell"]
    first: Int[Any, " series"]
    count: Int[Any, " series"]
    residuals: Float[Any, "year series"]
    years: Int[Any, " year"]
    """The rows that have an observation, then padding."""
    n_years: Int[Any, ""]
    block: Int[Any, ""]
    scheme: Literal["cells", "parametric", "years", "wild"] = field(metadata={"static": True})
    n_shocks: int = field(metadata={"static": True})

    def shocks(self, replicate: Int[Array, ""]) -> Float[Array, " shock"]:
        return normal_draws(self.seed, replicate, SHOCKS, self.n_shocks)

    def all_shocks(self, replicates: NDArray) -> NDArray:
        return all_normal_draws(self.seed, replicates, SHOCKS, self.n_shocks)

    def draw(self, replicate: Int[Array, ""]) -> Float[Array, "year series"]:
        key = jax.random.fold_in(jax.random.key(self.seed), replicate)
        return self.predicted + self.scale * self._errors(key)

    def _errors(self, key: Array) -> Float[Array, "year series"]:
        shape = self.predicted.shape
        if self.scheme == "parametric":
            return jax.random.normal(key, shape)
        if self.scheme == "wild":
            return self.residuals * jax.random.rademacher(key, (shape[0], 1))
        share = jax.random.uniform(key, shape)
        cells = jnp.asarray(self.pool)[self.first + (share * self.count).astype(int)]
        if self.scheme == "cells":
            return cells
        starts = jax.random.randint(jax.random.fold_in(key, 0), shape[:1], 0, self.n_years)
        # Counted back from the end, so that the years that matter most lie in one block.
        block, place = jnp.divmod(jnp.arange(shape[0])[::-1] - self._years_after(), self.block)
        donors = jnp.asarray(self.years)[(starts[block] - place) % self.n_years]
        scale, residuals = (jnp.asarray(x)[donors] for x in (self.scale, self.residuals))
        return jnp.where(scale > 0, residuals, cells)

    def _years_after(self) -> Array:
        """The rows after the last observation."""
        return len(self.years) - 1 - self.years.max()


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
    pool, years = weighted.T[seen.T], np.flatnonzero(seen.any(axis=1))
    block = round(len(years) ** (1 / 3)) if resampling == "year-block" else 1
    return Resampler(
        seed=np.int64(seed),
        predicted=predicted,
        scale=factor * seen / np.sqrt(np.where(seen, weight, 1.0)),
        pool=np.pad(pool, (0, weight.size - len(pool))),  # one shape whatever is missing
        first=first,
        count=count,
        residuals=weighted,
        years=np.pad(years, (0, n_years - len(years))),
        n_years=np.int64(len(years)),
        block=np.int64(block),
        scheme=_SCHEMES.get(resampling, "cells"),
        n_shocks=problem.n_shocks,
    )
