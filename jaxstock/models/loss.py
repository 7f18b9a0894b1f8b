"""Least absolute values as a sum of squares."""

import jax.numpy as jnp
from jax import Array

SMOOTHING_STAGES = (1e-1, 2e-2, 3e-3, 3e-4, 3e-5)
"""A search rounds off the corner of ``|x|`` over each of these widths in turn."""


def root_of_absolute(x: Array, width: Array) -> Array:
    """A smooth function whose square, ``sqrt(x**2 + width**2) - width``, tends to ``|x|``."""
    return x / jnp.sqrt(jnp.sqrt(x**2 + width**2) + width)
