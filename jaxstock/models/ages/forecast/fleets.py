"""Fleets that each take a fixed share of the catch in weight."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.dynamics.roots import fixed_point


class Fleets(Pytree):
    """F at age is the sum of each fleet's effort times its selectivity. The efforts that give the
    shares depend on the stock, so the fishery's selectivity changes from year to year."""

    names: tuple[str, ...]
    selectivity: Float[AnyArray, "fleet age"]
    shares: Float[AnyArray, " fleet"]

    def efforts(self, fishable: Float[Array, " age"], pattern: Array | float = 1.0) -> Array:
        """Those that give the shares, scaled so that the whole selectivity peaks at 1.

        Args:
            fishable: By age, the catch in weight for each unit of F.
        """
        efforts = self.shares / jnp.maximum(self.selectivity * pattern @ fishable, 1e-100)
        return efforts / jnp.max(efforts @ self.selectivity)

    def balanced(
        self,
        fishable_at: Callable[[Array], Array],
        f_with: Callable[[Array], Array],
        pattern: Array,
    ) -> Float[Array, "fleet age"]:
        """Each fleet's part of the selectivity.

        Args:
            fishable_at: A function of F at age.
            f_with: The F at age that the year's rule takes, as a function of the selectivity.
            pattern: Noise on the selectivity at each age.
        """
        each = self.selectivity * pattern

        def again(efforts: Array) -> Array:
            return self.efforts(fishable_at(f_with(efforts @ each)), pattern)

        efforts = fixed_point(again, self.efforts(fishable_at(0 * each[0]), pattern))[0]
        return efforts[:, None] * each


def fishable(
    numbers: Array, f: Array, m: Array, weight: Array, season: dynamics.Season
) -> Float[Array, " age"]:
    """The catch in weight at each age, over its F."""
    f = jnp.maximum(f, 1e-12)
    return weight * dynamics.catch_numbers(numbers, f, m, season) / f
