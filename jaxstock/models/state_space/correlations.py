"""Lower triangular matrices that make correlated standard normal numbers independent.

Each row takes from a number what the earlier ones predict of it, and scales the rest.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array


def in_turn(rho: Array, size: int) -> Array:
    """For a correlation of ``rho ** abs(i - j)``."""
    slope = rho * (np.arange(size) > 0)
    return (jnp.eye(size) - slope[:, None] * np.eye(size, k=-1)) / jnp.sqrt(1 - slope**2)[:, None]


def constant(rho: Array, size: int) -> Array:
    """For a correlation of ``rho`` between any two."""
    earlier = np.arange(size)
    slope = rho / (1 + np.maximum(earlier - 1, 0) * rho)
    left = jnp.sqrt(1 - earlier * rho * slope)
    return (jnp.eye(size) - slope[:, None] * np.tri(size, k=-1)) / left[:, None]


def by_distance(position: Array, earlier: Array) -> Array:
    """For a correlation of ``0.5 ** distance`` with those marked ``earlier``, and none with others.

    The nearest of them holds all that they predict, so gaps need no other treatment.
    """
    nearest = earlier * (earlier @ np.tri(len(position)) == 1)
    slope = nearest.sum(axis=1) * 0.5 ** (position - nearest @ position)
    return (jnp.eye(len(position)) - slope[:, None] * nearest) / jnp.sqrt(1 - slope**2)[:, None]
