"""The Cholesky factor of a Markov chain's Hessian, one year at a time.

The Hessian is a sum of blocks. A year's block covers its window: its own states, and then the
``reach`` earlier ones that they depend on, latest first. Years are eliminated from the last to the
first, so the factor gives each year's states in terms of earlier ones. Rows from before the first
year are zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy.typing import NDArray

ByYear = Float[Array, "year state"]
Blocks = Float[Array, "year window window"]


class Factor(NamedTuple):
    """A Gaussian Markov chain: ``states[t] = slope[t] @ earlier + root[t] @ standard normals``."""

    root: Float[Array, "year state state"]
    """An upper triangular square root of each year's covariance, given the earlier states."""
    slope: Float[Array, "year state earlier"]

    @property
    def log_determinant(self) -> Array:
        """The log determinant of the Hessian."""
        return -2 * jnp.log(jnp.diagonal(self.root, axis1=1, axis2=2)).sum()


def windows(states: ByYear, reach: int) -> Float[Array, "year window"]:
    """Return each year's states followed by the ``reach`` earlier states, latest first."""
    order = -(-reach // states.shape[1])
    padded = jnp.pad(states, ((order, 0), (0, 0)))
    lagged = [padded[order - lag : len(padded) - lag] for lag in range(order + 1)]
    return jnp.hstack(lagged)[:, : states.shape[1] + reach]


def summed(by_window: Float[Array, "year window"], size: int) -> ByYear:
    """Sum a gradient by window into a gradient by state. This is the transpose of `windows`."""
    whole = jnp.pad(by_window, ((0, 0), (0, -by_window.shape[1] % size)))
    parts = jnp.split(whole, whole.shape[1] // size, axis=1)
    return jnp.asarray(sum(jnp.pad(x, ((0, lag), (0, 0)))[lag:] for lag, x in enumerate(parts)))


def factorize(blocks: Blocks, size: int, damping: Array | float = 0.0) -> Factor:
    """Factorize the Hessian, for ``size`` states a year, with ``damping`` added to its diagonal.

    The result has NaNs if that matrix is not positive definite.
    """
    identity = jnp.eye(size)

    def eliminate(later: Array, block: Array) -> tuple[Array, Factor]:
        front = block + jnp.pad(later, (0, size))
        lower = lax.linalg.cholesky(
            front[:size, :size] + damping * identity, symmetrize_input=False
        )
        inverse = lax.linalg.triangular_solve(lower, identity, left_side=True, lower=True)
        coupling = inverse @ front[:size, size:]
        return front[size:, size:] - coupling.T @ coupling, Factor(inverse.T, -inverse.T @ coupling)

    return lax.scan(eliminate, jnp.zeros_like(blocks[0, size:, size:]), blocks, reverse=True)[1]


def solve(factor: Factor, right: ByYear) -> ByYear:
    """Return ``inverse(H) @ right``, where H is the Hessian that was factorized."""
    size, reach = factor.slope.shape[1:]

    def back(later: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        slope, given = year
        padded = jnp.pad(later, (0, size))
        own = given + padded[:size]
        return padded[size:] + own @ slope, own

    def forth(earlier: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        slope, given = year
        own = given + slope @ earlier
        return jnp.concatenate([own, earlier])[:reach], own

    gathered = lax.scan(back, jnp.zeros(reach), (factor.slope, right), reverse=True)[1]
    whitened = jnp.sum(factor.root * gathered[:, :, None], axis=1)
    scaled = jnp.sum(factor.root * whitened[:, None, :], axis=2)
    return lax.scan(forth, jnp.zeros(reach), (factor.slope, scaled))[1]


def covariances(factor: Factor) -> Blocks:
    """Return the inverse Hessian within each window (Takahashi, Fagan and Chen 1973)."""
    reach = factor.slope.shape[2]

    def year(earlier: Array, own: Factor) -> tuple[Array, Array]:
        across = own.slope @ earlier
        within = own.root @ own.root.T + across @ own.slope.T
        window = jnp.block([[within, across], [across.T, earlier]])
        return window[:reach, :reach], window

    return lax.scan(year, jnp.zeros((reach, reach)), factor)[1]


def deviations(factor: Factor, normals: Float[NDArray, "year state draw"]) -> NDArray:
    """Turn standard normal deviates into draws whose covariance is the inverse Hessian."""
    roots, slopes = np.asarray(factor.root), np.asarray(factor.slope)
    earlier, drawn = np.zeros((slopes.shape[2], normals.shape[2])), np.empty(normals.shape)
    for year, (root, slope) in enumerate(zip(roots, slopes, strict=True)):
        drawn[year] = slope @ earlier + root @ normals[year]
        earlier = np.vstack([drawn[year], earlier])[: len(earlier)]
    return drawn


def loadings(factor: Factor, slopes: Float[NDArray, "year state quantity"]) -> NDArray:
    """Turn derivatives in the states into derivatives in the standard normal deviates.

    This is the transpose of `deviations`. The sum of a quantity's squared loadings is its variance.
    """
    roots, slope = np.asarray(factor.root), np.asarray(factor.slope)
    size, found = slopes.shape[1], np.empty(slopes.shape)
    later = np.zeros((slope.shape[2], slopes.shape[2]))
    for year in reversed(range(len(slopes))):
        padded = np.pad(later, ((0, size), (0, 0)))
        own = slopes[year] + padded[:size]
        later, found[year] = padded[size:] + slope[year].T @ own, roots[year].T @ own
    return found
