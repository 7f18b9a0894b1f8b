"""The state-space age model's standard deviations, where they change by year or with the stock."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.nn import softplus
from jaxtyping import Bool, Float, Int

from jaxstock._base.pytree import AnyArray
from jaxstock.models.latent import Row
from jaxstock.models.parameters import Values


class Variances(NamedTuple):
    """What changes ``p["sd"]`` in some observations. Each part is None in a model without it."""

    has_power: Bool[AnyArray, "year series"] | None
    """Where the variance is ``dispersion mean**power`` on the natural scale, and so ``ln(1 +
    dispersion mean**(power - 2))`` on the log scale. ``p["sd"]`` then holds the dispersion."""
    is_known: Bool[AnyArray, "year series"] | None
    """Where the weight alone gives the variance, in a series that has an estimated one too."""
    parts: Float[AnyArray, "year series series"] | None
    """The weight of a fish of each catch at age, in a series that is their total."""
    extra: Int[AnyArray, "year series"] | None
    """Which element of ``p["extra_sd"]`` multiplies the standard deviation."""

    def factor(self, p: Values, expected: Row, log_catch: Row) -> Array | None:
        """Return the factor on ``p["sd"]``, given one year's rows of these arrays.

        Args:
            expected: The log of each series' expected value.
            log_catch: The same, before any scaling of the catch.
        """
        if all(part is None for part in self):
            return None
        sd = p["sd"]
        if self.has_power is not None:
            variance = softplus(jnp.log(sd) + self.has_power * (p["variance_power"] - 2) * expected)
            sd = jnp.where(self.has_power, jnp.sqrt(variance), sd)
        if self.is_known is not None:
            sd = jnp.where(self.is_known, 1.0, sd)
        if self.parts is not None:
            # To first order, a log sum's error is the mean of its parts' errors, by their shares.
            is_total = self.parts.any(axis=1)
            weights = jnp.where(is_total[:, None], self.parts, 1.0) * jnp.exp(log_catch)
            shares = weights / weights.sum(axis=1, keepdims=True)
            sd = jnp.where(is_total, jnp.sqrt(shares**2 @ p["sd"] ** 2), sd)
        if self.extra is not None:
            sd *= p["extra_sd"][self.extra]
        return sd / p["sd"]
