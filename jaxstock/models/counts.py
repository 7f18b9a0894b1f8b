"""The number of fish at one age in a sample: its quantiles, and its quantile residual.

Of n fish, each is of that age with some ``chance``. The count is binomial if the ``concentration``
is None. Otherwise the chance is itself a beta variable, whose two parameters sum to the
concentration, and the count is beta-binomial.
"""

from itertools import product

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, ndtr
from numpy.typing import NDArray
from scipy import special

_LOWER_TAIL = 7.5  # standard deviations, below which lies a probability of less than 1e-12
_HIGHEST_LEVEL = 1 - 1e-8  # which a sum of rounded probabilities is sure to reach
_COUNTS_PER_STEP = 16  # XLA fuses them, so that the running sum stays in registers


def count_quantile(normal: Array, n: Array, chance: Array, concentration: Array | None) -> Array:
    """Return the least count whose cumulative probability reaches that of a standard normal number.

    The probabilities are summed upwards from the lower tail, each from the one before
    (Kemp 1981), which takes about ten steps for each standard deviation of the count.
    """
    # Count the rarer kind of fish, whose lower tail is no longer than a normal one.
    is_common = chance > 0.5
    level = jnp.minimum(ndtr(jnp.where(is_common, -normal, normal)), _HIGHEST_LEVEL)
    rare = jnp.clip(jnp.minimum(chance, 1 - chance), 1e-100)
    spread = 0.0 if concentration is None else 1 / concentration
    variance = n * rare * (1 - rare) * (1 + n * spread) / (1 + spread)
    first = jnp.floor(jnp.maximum(n * rare - _LOWER_TAIL * jnp.sqrt(variance), 0.0))
    log_first = (
        log_ways(first, rare, concentration)
        + log_ways(n - first, 1 - rare, concentration)
        - log_ways(n, 1.0, concentration)
    )

    def is_short(count: Array, remaining: Array) -> Array:
        return (remaining > 0) & (count < n)

    def climb(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, probability, remaining = state
        k = count
        for _ in range(_COUNTS_PER_STEP):
            count += is_short(k, remaining)
            others = jnp.maximum(n - k - 1, 0.0)
            gain = (n - k) * (rare + k * spread) / ((k + 1) * (1 - rare + others * spread))
            probability *= gain
            remaining -= probability
            k += 1
        return count, probability, remaining

    start = first, jnp.exp(log_first), level - jnp.exp(log_first)
    count = lax.while_loop(lambda state: is_short(state[0], state[2]).any(), climb, start)[0]
    return jnp.where(is_common, n - count, count)


def log_ways(count: Array, share: Array | float, concentration: Array | None) -> Array:
    """Return one age's factor in the probability of a sample, as a logarithm.

    It is ``share**count / count!``. With a concentration c the power becomes the rising factorial
    ``Gamma(c share + count) / Gamma(c share)``. The sample's probability is the product over its
    ages, divided by the factor of all ages together.
    """
    log_factorial = gammaln(jnp.maximum(count, 0.0) + 1)
    if concentration is None:
        return count * jnp.log(share) - log_factorial
    return log_rising(concentration * share, count) - log_factorial


def log_rising(base: Array, count: Array) -> Array:
    """Return the log of the rising factorial, ``base (base + 1) ... (base + count - 1)``."""
    return gammaln(base + count) - gammaln(base)


def quantile_residuals(
    count: NDArray,
    others: NDArray,
    chance: NDArray,
    concentration: NDArray | None,
    uniform: NDArray,
) -> NDArray:
    """Return the randomised quantile residuals of counts (Dunn and Smyth 1996).

    Each is the normal quantile of ``P(X < count) + uniform P(X = count)``. Numbers of fish that
    are not whole have that probability interpolated between the whole numbers on either side.

    Args:
        others: The number of the sample's other fish, so that n is ``count + others``.
    """
    chance = np.clip(chance, 1e-15, 1 - 1e-15)
    below, above = np.zeros(count.shape), np.zeros(count.shape)
    for more, more_others in product((0, 1), repeat=2):
        k, rest = np.floor(count) + more, np.floor(others) + more_others
        share = (1 - np.abs(count - k)) * (1 - np.abs(others - rest))
        equal = _probability(k, rest, chance, concentration)
        below += share * (_fewer(k, rest, chance, concentration) + uniform * equal)
        above += share * (_fewer(rest, k, 1 - chance, concentration) + (1 - uniform) * equal)
    # The smaller tail is the one that rounding leaves accurate.
    size = -special.ndtri(np.maximum(np.minimum(below, above), 1e-300))
    return np.where(below < above, -size, size)


def _probability(
    count: NDArray, others: NDArray, chance: NDArray, concentration: NDArray | None
) -> NDArray:
    orders = -np.log1p(count + others) - special.betaln(count + 1, others + 1)
    if concentration is None:
        return np.exp(orders + count * np.log(chance) + others * np.log1p(-chance))
    a, b = concentration * chance, concentration * (1 - chance)
    return np.exp(orders + special.betaln(count + a, others + b) - special.betaln(a, b))


def _fewer(
    count: NDArray, others: NDArray, chance: NDArray, concentration: NDArray | None
) -> NDArray:
    """Return ``P(X < count)``. SciPy's beta-binomial would sum it in Python, a cell at a time."""
    if concentration is None:
        return (count > 0) * special.betainc(others + 1, np.maximum(count, 1), 1 - chance)
    cell = np.repeat(np.arange(len(count)), count.astype(int))
    k = np.arange(len(cell)) - (np.cumsum(count) - count)[cell]
    each = _probability(k, (count + others)[cell] - k, chance[cell], concentration[cell])
    return np.bincount(cell, each, minlength=len(count))
