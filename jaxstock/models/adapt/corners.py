"""F over the year's highest has a corner where two ages tie, and an optimum often lies on it."""

import jax
import jax.numpy as jnp
from jax import Array, lax

CORNER_STAGES = (1e-2, 1e-3, 1e-4)
"""A search rounds the selectivity penalty's corner over each of these widths in log F in turn."""
_PEAK_WIDTH = 0.005


def selectivity_changes(
    log_f: Array, rivals: Array, weights: Array, centres: Array, width: Array
) -> tuple[Array, Array]:
    """The weighted yearly changes in log F over the highest of ``rivals``.

    Also returns zero terms that give Gauss-Newton the curvature of that maximum.
    """
    fixed = lax.stop_gradient(rivals)
    shares, moves = jax.nn.softmax(fixed / width, axis=1), rivals - fixed
    rise = jnp.sum(shares * moves, axis=1, keepdims=True)
    peak = width * jax.nn.logsumexp(fixed / width, axis=1, keepdims=True) + rise
    changes = jnp.diff(log_f - peak, axis=0) * weights - centres
    # How hard the penalty presses each year's peak down, which is what makes the corner a valley.
    pressure = jnp.diff(jnp.pad(lax.stop_gradient(changes * weights).sum(axis=1), 1))[:, None]
    curvature_terms = lax.stop_gradient(jnp.sqrt(jnp.maximum(pressure, 0) * shares / width)) * (
        moves - rise
    )
    return changes.ravel(), curvature_terms.ravel()


def rounded_peak(f: Array) -> Array:
    """The highest over the last axis: exact at a tie and away from one, and within 0.3% between."""
    top = lax.stop_gradient(f.max(axis=-1, keepdims=True))
    shares = jax.nn.softmax(f / jnp.where(top > 0, top, 1.0) / _PEAK_WIDTH, axis=-1)
    return jnp.sum(shares * f, axis=-1, keepdims=True)
