"""Heavy tails: a mixture of a standard normal and Student's t with 3 degrees of freedom.

The ``share`` of errors that come from the t distribution is given. An outlier then sways a fit less
than it would under normal errors. A share of zero gives the normal distribution.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri
from jax.scipy.stats import norm, t
from jax.typing import ArrayLike

_LARGEST = 1e6  # an error that is as rare as a normal one of 9
_HALVINGS = 52


def log_density(errors: Array, share: ArrayLike) -> Array:
    """Return the log of ``(1 - share) normal(error) + share t(error)``."""
    of_normal = jnp.log1p(-jnp.asarray(share)) + norm.logpdf(errors)
    mixed = jnp.logaddexp(of_normal, jnp.log(jnp.maximum(share, 1e-300)) + t.logpdf(errors, 3))
    return jnp.where(jnp.greater(share, 0), mixed, of_normal)


def laplace_error(share: Array) -> Array:
    """Return minus the log of Laplace's approximation to the density's integral, which is 1."""
    of_normal, of_t = (1 - share) * norm.pdf(0.0), share * t.pdf(0.0, 3)
    height = of_normal + of_t
    curvature = (of_normal + of_t * 4 / 3) / height
    return jnp.log(curvature / (2 * np.pi)) / 2 - jnp.log(height)


def t_below(errors: ArrayLike) -> Array:
    """Return the distribution function of Student's t with 3 degrees of freedom."""
    angle = 2 * jnp.arctan2(np.sqrt(3), -jnp.asarray(errors))
    return (angle - jnp.sin(angle)) / (2 * np.pi)


def to_normal(errors: Array, share: ArrayLike) -> Array:
    """Return the standard normal numbers at the same quantiles as these errors."""
    sign = jnp.where(errors < 0, 1.0, -1.0)  # the lower tail keeps its precision
    return sign * ndtri(jnp.maximum(_below(sign * errors, share), 1e-300))


def from_normal(normals: ArrayLike, share: ArrayLike) -> Array:
    """Return the errors at the same quantiles as these standard normal numbers, by bisection."""
    tail = ndtr(-jnp.abs(normals))

    def halved(step: int, size: Array) -> Array:
        trial = size + np.arcsinh(_LARGEST) * 0.5 ** (step + 1)
        return jnp.where(_below(-jnp.sinh(trial), share) > tail, trial, size)

    return jnp.sign(normals) * jnp.sinh(lax.fori_loop(0, _HALVINGS, halved, 0 * tail))


def _below(errors: Array, share: ArrayLike) -> Array:
    return (1 - share) * ndtr(errors) + share * t_below(errors)
