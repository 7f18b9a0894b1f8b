"""Draw a bootstrap replicate's observations."""

from functools import partial
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled, optimized
from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.correlated import HeldStructure
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import Inflation, PenaltyDraws, Resampling
from jaxstock.models.errors import Cells, ErrorModel
from jaxstock.models.observations import Observations
from jaxstock.models.padding import before, longer
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Problem

SHOCKS, FUTURE, PENALTIES = range(3)
"""A replicate's streams of normal draws, which are independent of its observations."""
_FITTED_EXACTLY = 0.9  # a leverage above which a residual says nothing of its error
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


class Resampler(Pytree):
    """Replicate i is ``predicted`` plus errors that come from ``fold_in(key, i)``.

    Series s draws from the ``count[s]`` whitened residuals that start at ``pool[first[s]]``.
    By year, all series take their errors from one year's ``residuals``, and the ``block`` years of
    a block from consecutive ``years`` (Künsch 1989). A series with no observation in that year
    draws from its own pool. The wild bootstrap gives each year's own residuals one random sign.
    """

    seed: Int[AnyArray, ""]
    predicted: Float[AnyArray, "year series"]
    errors: ErrorModel
    weight: Cells
    p: Values
    inflation: ArrayLike
    pool: Float[AnyArray, " cell"]
    first: Int[AnyArray, " series"]
    count: Int[AnyArray, " series"]
    residuals: Float[AnyArray, "year series"]
    years: Int[AnyArray, " year"]
    """The rows that have an observation, then padding."""
    n_years: np.int64
    block: np.int64
    penalised: Float[AnyArray, " penalty"] | None
    """What each prior and penalty observes at the estimate, unless their centres are held."""
    penalty_sd: Float[AnyArray, ""]
    scheme: Literal["cells", "parametric", "years", "wild"]
    n_shocks: int
    extra: np.int64 = np.int64(0)
    """Rows of padding."""

    def padded(self, extra: int) -> Self:
        """For a problem with so many more rows first. The replicates stay the same."""
        yearly = {x: before(getattr(self, x), extra) for x in ("predicted", "weight", "residuals")}
        years = np.pad(self.years + extra, (0, extra))
        return self.replace(
            **yearly,
            errors=self.errors.with_rows(partial(before, extra=extra, mode="edge")),
            pool=np.pad(self.pool, (0, extra * len(self.first))),
            years=years,
            extra=np.int64(extra),
        )

    def problem_of(
        self, problem: Problem, replicate: Int[Array, ""], shocked: ArrayLike = 1.0
    ) -> Problem:
        """With the replicate's observations, shocks, and centres for the priors and penalties."""
        observations = problem.observations.replace(values=self.draw(replicate))
        problem = problem.replace(observations=observations)
        if self.penalised is not None:
            errors = normal_draws(self.seed, replicate, PENALTIES, len(self.penalised))
            problem = problem.replace(penalty_centres=self.penalised + self.penalty_sd * errors)
        return problem.shocked(shocked * normal_draws(self.seed, replicate, SHOCKS, self.n_shocks))

    def all_shocks(self, replicates: NDArray) -> NDArray:
        return all_normal_draws(self.seed, replicates, SHOCKS, self.n_shocks)

    def draw(self, replicate: Int[Array, ""]) -> Float[Array, "year series"]:
        key = jax.random.fold_in(jax.random.key(self.seed), replicate)
        if self.scheme == "parametric":
            normals = self._in_own_rows(jax.random.normal(key, self.predicted.shape))
            errors = self.errors.sample(normals, self.weight, self.p)
        else:
            errors = self.errors.unwhiten(self._resampled(key), self.weight, self.p)
        return self.predicted + self.inflation * jnp.where(self.weight > 0, errors, 0.0)

    def _resampled(self, key: Array) -> Cells:
        shape = self.predicted.shape
        if self.scheme == "wild":
            return self.residuals * self._in_own_rows(jax.random.rademacher(key, (shape[0], 1)))
        share = self._in_own_rows(jax.random.uniform(key, shape))
        cells = jnp.asarray(self.pool)[self.first + (share * self.count).astype(int)]
        if self.scheme == "cells":
            return cells
        starts = jax.random.randint(jax.random.fold_in(key, 0), shape[:1], 0, self.n_years)
        # Counted back from the end, so that the years that matter most lie in one block.
        block, place = jnp.divmod(jnp.arange(shape[0])[::-1] - self._years_after(), self.block)
        donors = jnp.asarray(self.years)[(starts[block] - place) % self.n_years]
        weight, residuals = (jnp.asarray(x)[donors] for x in (self.weight, self.residuals))
        return jnp.where(weight > 0, residuals, cells)

    def _in_own_rows(self, draws: Array) -> Array:
        """JAX's first numbers are the same however many are drawn."""
        return jnp.roll(draws, self.extra, axis=0)

    def _years_after(self) -> Array:
        """The rows after the last observation."""
        return len(self.years) - 1 - self.years.max()


def penalised(fit: Fit) -> NDArray:
    """What the fit's priors and penalties observe. Empty if it has none."""
    return np.asarray(_penalties(fit.padded.problem, fit.p, fit.padded.state))


@compiled
def _penalties(problem: Problem, p: Values, state: Any) -> Array:
    return jnp.ravel(jnp.asarray(problem.penalties(p, state)))


@compiled
def _whitened(observations: Observations, predicted: Cells, p: Values) -> Cells:
    weight = observations.weight
    residuals = jnp.where(weight > 0, observations.values - predicted, 0.0)
    return jnp.where(weight > 0, observations.errors.whiten(residuals, weight, p), 0.0)


def resampler(
    fit: Fit,
    seed: int,
    resampling: Resampling = "pooled",
    inflate: Inflation = False,
    penalties: PenaltyDraws = "drawn",
    structure: HeldStructure | None = None,
) -> Resampler:
    """The resampler of the years that the objective depends on.

    Args:
        structure: Draw the errors from this. The default is any that the fit holds.
    """
    problem = structure.problem() if structure and not fit.structure else fit.problem
    problem = problem.trimmed()
    observations, p = problem.observations, fit.p
    if observations.are_correlated:
        resampling, inflate = "parametric", False
    weight, n_years = np.asarray(observations.weight), len(observations.weight)
    seen, predicted = weight > 0, fit.predicted[-n_years:]
    padded, extra = longer(problem, 0 if structure else fit.padded.extra)
    whitened = np.asarray(_whitened(padded.observations, before(predicted, extra), p))[extra:]
    count: NDArray = seen.sum(axis=0)
    first = np.cumsum(count) - count
    # A residual that the fit has forced to zero would leave its observation the same each time.
    slopes = fit.curvature.jacobian[: fit.precision.size] @ fit.curvature.root
    leverage = np.sum(slopes**2, axis=1).reshape(fit.precision.shape)[-n_years:]
    exact = seen & (leverage > _FITTED_EXACTLY)
    from_all = (exact == seen).all(axis=0) | (resampling == "pooled")
    first, count = np.where(from_all, 0, first), np.where(from_all, count.sum(), count)
    inflation = 1.0
    if inflate == "series":
        whitened = whitened * np.sqrt(seen.sum(axis=0) / np.maximum(seen.sum(axis=0) - 1, 1))
    elif inflate and resampling != "parametric":
        inflation = np.sqrt(fit.n_observations / fit.curvature.degrees_of_freedom)
    pool, years = whitened.T[seen.T], np.flatnonzero(seen.any(axis=1))
    block = round(len(years) ** (1 / 3)) if resampling == "year-block" else 1
    if resampling == "wild":
        whitened = np.where(exact, np.sqrt(np.mean(pool**2)), whitened)
    centres = penalised(fit) if penalties == "drawn" else np.zeros(0)
    return Resampler(
        seed=np.int64(seed),
        predicted=predicted,
        errors=observations.errors,
        weight=weight,
        p=p,
        inflation=np.float64(inflation),
        pool=np.pad(pool, (0, weight.size - len(pool))),  # one shape whatever is missing
        first=first,
        count=count,
        residuals=whitened,
        years=np.pad(years, (0, n_years - len(years))),
        n_years=np.int64(len(years)),
        block=np.int64(block),
        penalised=centres if len(centres) else None,
        penalty_sd=np.sqrt(np.float64(fit.curvature.variance)),
        scheme=_SCHEMES.get(resampling, "cells"),
        n_shocks=fit.problem.n_shocks,
    )
