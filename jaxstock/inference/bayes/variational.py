"""A normal approximation to the posterior, with a full covariance, fitted by optax's Adam."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxstock._base.compiling import optimized
from jaxstock.errors import InputError
from jaxstock.inference.bayes.nuts import Chains
from jaxstock.inference.bayes.target import Guess, Target, parameters_of, possible

_STEPS, _PAIRS = 600, 2
_REDRAWS = 10
_LEARNING_RATE = 0.05
_LARGEST_SLOPE = 100.0  # in whitened coordinates; one draw off a cliff must not wreck the rest


def approximate(target: Target, guess: Guess, chains: int, draws: int, seed: int) -> Chains:
    """Fit the normal distribution with the highest evidence lower bound, and draw from it."""
    rng, size = np.random.default_rng([seed, 0]), len(guess.centre)
    axes, noise = np.linalg.cholesky(guess.covariance), rng.normal(size=(_STEPS, _PAIRS, size))
    centre, root, failed = jax.device_get(_optimise(target, guess.centre, axes, noise))
    if failed > 0.01:
        raise InputError(
            f"{failed:.0%} of the variational draws are stocks that the model or a prior rules "
            'out, so a normal distribution cannot stand for this posterior. Use "bayes".'
        )
    free = centre + rng.normal(size=(chains, draws, size)) @ root.T
    # The few draws that the model rules out have no posterior density, and are drawn again.
    doubtful = np.ones((chains, draws), bool)
    for _ in range(_REDRAWS):
        doubtful[doubtful] = ~possible(target, free[doubtful])
        if not doubtful.any():
            break
        free[doubtful] = centre + rng.normal(size=(doubtful.sum(), size)) @ root.T
    nothing = np.zeros((chains, draws))
    return Chains(parameters_of(target, free), nothing > 0, *[nothing] * 4)


@optimized
def _optimise(target: Target, centre: Array, axes: Array, noise: Array) -> tuple[Array, ...]:
    """Maximise the bound in units of the first guess, so one learning rate suits every stock."""
    size = len(centre)
    optimiser = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, _STEPS))

    def root(shape: Array) -> Array:
        return jnp.tril(shape, -1) / np.sqrt(size) + jnp.diag(jnp.exp(jnp.diag(shape)))

    def step(carry: Any, half: Array) -> tuple[Any, Array]:
        (shift, shape), memory = carry
        normal = jnp.concatenate([half, -half])
        scale, by_shape = jax.vjp(root, shape)
        heights, slopes = jax.vmap(target.with_gradient)(
            centre + (shift + normal @ scale.T) @ axes.T
        )
        fine = jnp.isfinite(heights) & jnp.isfinite(slopes).all(axis=1)
        slopes = jnp.clip(slopes @ axes, -_LARGEST_SLOPE, _LARGEST_SLOPE)
        # With the entropy's gradient taken draw by draw, a normal posterior leaves no noise.
        slopes -= jax.scipy.linalg.solve_triangular(scale.T, normal.T).T
        slopes = jnp.where(fine[:, None], slopes, 0.0) / len(normal)
        gradient = slopes.sum(axis=0), by_shape(slopes.T @ normal)[0]
        updates, memory = optimiser.update(gradient, memory)
        return (optax.apply_updates((shift, shape), updates), memory), 1 - fine.mean()

    start = jnp.zeros(size), jnp.zeros((size, size))
    ((shift, shape), _), failed = lax.scan(step, (start, optimiser.init(start)), noise)
    return centre + axes @ shift, axes @ root(shape), failed[_STEPS // 2 :].mean()
