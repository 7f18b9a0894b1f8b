"""Draw a bootstrap replicate's observations."""

from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.correlated import HeldStructure
from jaxstock.inference.description import whitened_residuals
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import Inflation, PenaltyDraws, Resampling
from jaxstock.models.observations import Observations
from jaxstock.models.padding import before, longer
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Problem

SHOCKS, FUTURE, PENALTIES, INPUTS = range(4)
"""A replicate's streams of normal draws, which are independent of its observations."""
_FITTED_EXACTLY = 0.9  # a leverage above which a residual says nothing of its error


def normal_draws(seed: Any, replicate: Any, stream: int, count: int) -> Array:
    """Return standard normal numbers that depend only on the seed, replicate and stream."""
    key = jax.random.fold_in(jax.random.key(seed), replicate)
    return jax.random.normal(jax.random.fold_in(key, 2**31 + stream), (count,))


def all_normal_draws(seed: Any, replicates: NDArray, stream: int, count: int) -> NDArray:
    """Return `normal_draws` with a row for each of these replicates."""
    if not count or not len(replicates):
        return np.zeros((len(replicates), count))
    draw = partial(_each_normal_draws, np.int64(seed), stream=stream, count=count)
    return joined(in_chunks(draw, replicates, 256))


@partial(compiled, effort="some", static=("stream", "count"))
def _each_normal_draws(seed: Array, replicates: Array, stream: int, count: int) -> Array:
    return jax.vmap(lambda replicate: normal_draws(seed, replicate, stream, count))(replicates)


class Resampler(Pytree):
    """Replicate i is ``predicted`` plus errors that come from ``fold_in(key, i)``.

    The errors come from the fitted error model if the bootstrap ``is_parametric``. Otherwise series
    s draws with replacement from the ``count[s]`` whitened residuals that start at
    ``pool[first[s]]``.
    """

    seed: Int[AnyArray, ""]
    predicted: Float[AnyArray, "year series"]
    observations: Observations
    p: Values
    inflation: ArrayLike
    """Multiplies the errors."""
    pool: Float[AnyArray, " cell"]
    first: Int[AnyArray, " series"]
    count: Int[AnyArray, " series"]
    penalised: Float[AnyArray, " penalty"] | None
    """What each prior and penalty observes at the estimate, unless their centres are held."""
    penalty_sd: Float[AnyArray, ""]
    is_parametric: bool
    n_shocks: int
    extra: np.int64 = np.int64(0)
    """Rows of padding."""

    def padded(self, observations: Observations) -> Self:
        """Return the resampler of these observations, which have more rows first.

        The replicates stay the same.
        """
        extra = len(observations.weight) - len(self.predicted)
        return self.replace(
            predicted=before(self.predicted, extra),
            observations=observations,
            pool=np.pad(self.pool, (0, extra * len(self.first))),
            extra=np.int64(extra),
        )

    def problem_of(
        self, problem: Problem, replicate: Int[Array, ""], shocked: ArrayLike = 1.0
    ) -> Problem:
        """Return the problem with a replicate's observations, shocks and penalty centres."""
        observations = problem.observations.replace(values=self.draw(replicate))
        problem = problem.replace(observations=observations)
        if self.penalised is not None:
            errors = normal_draws(self.seed, replicate, PENALTIES, len(self.penalised))
            problem = problem.replace(penalty_centres=self.penalised + self.penalty_sd * errors)
        return problem.shocked(shocked * normal_draws(self.seed, replicate, SHOCKS, self.n_shocks))

    def all_shocks(self, replicates: NDArray) -> NDArray:
        return all_normal_draws(self.seed, replicates, SHOCKS, self.n_shocks)

    def draw(self, replicate: Int[Array, ""]) -> Float[Array, "year series"]:
        """Return a replicate's observations."""
        key = jax.random.fold_in(jax.random.key(self.seed), replicate)
        observations, fitted = self.observations, self.predicted
        if self.is_parametric:
            normals = self._in_own_rows(jax.random.normal(key, fitted.shape))
            errors = observations.simulated(fitted, self.p, normals) - fitted
        else:
            share = self._in_own_rows(jax.random.uniform(key, fitted.shape))
            whitened = jnp.asarray(self.pool)[self.first + (share * self.count).astype(int)]
            errors = observations.errors.unwhiten(whitened, observations.weight, self.p)
        return fitted + self.inflation * jnp.where(observations.weight > 0, errors, 0.0)

    def _in_own_rows(self, draws: Array) -> Array:
        """Move the draws past any padding. JAX's first numbers do not depend on their count."""
        return jnp.roll(draws, self.extra, axis=0)


def penalised(fit: Fit) -> NDArray:
    """Return what the fit's priors and penalties observe, which is empty if it has none."""
    return np.asarray(_penalties(fit.padded.problem, fit.p, fit.padded.state))


@compiled
def _penalties(problem: Problem, p: Values, state: Any) -> Array:
    return jnp.ravel(jnp.asarray(problem.penalties(p, state)))


def is_always_parametric(observations: Observations) -> bool:
    """Say whether the residuals are not exchangeable, so that none can stand in for another.

    That is so of correlated errors, of compositions, and of groups with unlike error models.
    """
    is_mixed = len(observations.groups) > 1 or observations.is_composition.any()
    return observations.are_correlated or bool(is_mixed)


def resampler(
    fit: Fit,
    seed: int,
    resampling: Resampling = "pooled",
    inflate: Inflation = False,
    penalties: PenaltyDraws = "drawn",
    structure: HeldStructure | None = None,
) -> Resampler:
    """Return the resampler of the years that the objective depends on.

    Args:
        structure: Draw the errors from this. The default is any that the fit holds.
    """
    problem = structure.problem() if structure and not fit.structure else fit.problem
    problem = problem.trimmed()
    observations, p = problem.observations, fit.p
    if is_always_parametric(observations):
        resampling, inflate = "parametric", False
    weight, n_years = np.asarray(observations.weight), len(observations.weight)
    seen, predicted = weight > 0, fit.predicted[-n_years:]
    padded, extra = longer(problem, 0 if structure else fit.padded.extra)
    on_padded_rows = whitened_residuals(padded.observations, before(predicted, extra), p)
    whitened = np.asarray(on_padded_rows)[extra:]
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
    pool = whitened.T[seen.T]
    centres = penalised(fit) if penalties == "drawn" else np.zeros(0)
    return Resampler(
        seed=np.int64(seed),
        predicted=predicted,
        observations=observations,
        p=p,
        inflation=np.float64(inflation),
        pool=np.pad(pool, (0, weight.size - len(pool))),  # one shape whatever is missing
        first=first,
        count=count,
        penalised=centres if len(centres) else None,
        penalty_sd=np.sqrt(np.float64(fit.curvature.variance)),
        is_parametric=resampling == "parametric",
        n_shocks=fit.problem.shocks.size,
    )
