"""Weight from age, and the mean age of a plus group."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxstock._base.pytree import AnyArray


class VonBertalanffy(NamedTuple):
    """Von Bertalanffy growth in length, with a power law for weight.

    ``weight = a (l_inf (1 - exp(-k (age - t0))))**b``, with ages in years.
    """

    l_inf: Float[AnyArray, ""]
    """The asymptotic length."""
    k: Float[AnyArray, ""]
    """The growth coefficient, per year."""
    t0: Float[AnyArray, ""]
    """The age at which length would be zero."""
    a: Float[AnyArray, ""]
    """The weight of a fish of length 1."""
    b: Float[AnyArray, ""]
    """The exponent of length, which is usually near 3."""

    def weight(self, age: ArrayLike) -> Array:
        """The weight at this age, which is next to zero before ``t0``."""
        grown = -jnp.expm1(-self.k * jnp.subtract(age, self.t0))
        return self.a * (self.l_inf * jnp.maximum(grown, 1e-9)) ** self.b

    def age(self, weight: ArrayLike) -> Array:
        """The age at this weight: the inverse of `weight`."""
        return (
            self.t0 - jnp.log1p(-(jnp.divide(weight, self.a) ** (1 / self.b)) / self.l_inf) / self.k
        )


def next_mean_age(
    mean_age: ArrayLike, staying: ArrayLike, entering: ArrayLike, plus_age: ArrayLike
) -> Array:
    """The mean age of a plus group a year on (Punt and Butterworth 2003, equation A.27).

    ``((mean_age + 1) staying + plus_age entering) / (staying + entering)``, where ``staying`` are
    the group's own survivors and ``entering`` those of the age below.
    """
    return jnp.asarray(plus_age) + jnp.subtract(mean_age, plus_age - 1) * staying / jnp.maximum(
        jnp.add(staying, entering), 1e-100
    )
