"""Weight from age, and the mean age of a plus group."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class VonBertalanffy(NamedTuple):
    """``weight = a (l_inf (1 - exp(-k (age - t0))))**b``."""

    l_inf: Any
    k: Any
    t0: Any
    a: Any
    b: Any

    def weight(self, age: ArrayLike) -> Array:
        grown = -jnp.expm1(-self.k * jnp.subtract(age, self.t0))
        return self.a * (self.l_inf * jnp.maximum(grown, 1e-9)) ** self.b

    def age(self, weight: ArrayLike) -> Array:
        return (
            self.t0 - jnp.log1p(-(jnp.divide(weight, self.a) ** (1 / self.b)) / self.l_inf) / self.k
        )


def next_mean_age(
    mean_age: ArrayLike, staying: ArrayLike, entering: ArrayLike, plus_age: ArrayLike
) -> Array:
    """The mean age of a plus group a year on, from its own survivors and those that join it."""
    return jnp.asarray(plus_age) + jnp.subtract(mean_age, plus_age - 1) * staying / jnp.maximum(
        jnp.add(staying, entering), 1e-100
    )
