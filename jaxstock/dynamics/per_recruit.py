"""A stock in equilibrium under constant F, per recruit, and the F of each reference point."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxstock._base.pytree import AnyArray
from jaxstock.dynamics.catch import WHOLE_YEAR, Season, catch_numbers, mean_survival
from jaxstock.dynamics.roots import solve_increasing


class Spawning(NamedTuple):
    """What turns numbers into spawning stock biomass. Each is by age, or by year and age."""

    weight: Float[AnyArray, "*year age"]
    """The weight of a fish at spawning."""
    maturity: Float[AnyArray, "*year age"]
    """The share that is mature."""
    f_share: Float[AnyArray, "*year age"] = 0.0
    """The share of F that comes before spawning."""
    m_share: Float[AnyArray, "*year age"] = 0.0
    """The share of M that comes before spawning."""
    year_mean: Float[AnyArray, "..."] | None = None
    """Anything but None averages the spawners over the year instead."""

    def biomass(self, numbers: Array, f: Array, m: Array, season: Season = WHOLE_YEAR) -> Array:
        """``SSB = sum(N exp(-f_share F - m_share M) weight maturity)`` over ages."""
        return jnp.sum(numbers * self.per_fish(f, m, season), axis=-1)

    def per_fish(self, f: Array, m: Array, season: Season = WHOLE_YEAR) -> Array:
        """What a fish of each age that is alive on 1 January adds to SSB."""
        alive = jnp.exp(-self.f_share * f - self.m_share * m)
        if self.year_mean is not None:
            alive = mean_survival(f, m, season)
        return alive * self.weight * self.maturity


def exploitable_biomass(
    numbers: Array,
    f: Array,
    m: Array,
    selectivity: Array,
    weight: Array,
    season: Season = WHOLE_YEAR,
) -> Array:
    """The biomass open to the fishery in the middle t of its season (Punt 1994).

    ``sum(w S N exp(-M t - F / 2))`` over ages, with w the weight and S the selectivity.
    """
    middle = jnp.add(season.start, season.end) / 2
    return jnp.sum(weight * selectivity * numbers * jnp.exp(-m * middle - f / 2), axis=-1)


def numbers_per_recruit(
    f: Float[Array, " age"], m: Float[Array, " age"], *, plus_group: bool = False
) -> Float[Array, " age"]:
    """Equilibrium numbers at age from one recruit: ``n[a+1] = n[a] exp(-F[a] - M[a])``.

    A plus group is then divided by ``1 - exp(-F - M)``, which adds all the older ages.
    """
    z = jnp.add(f, m)
    numbers = jnp.exp(-(jnp.tri(len(z), k=-1) @ z))
    return numbers.at[-1].divide(-jnp.expm1(-z[-1])) if plus_group else numbers


def yield_per_recruit(
    f: Float[Array, " age"],
    m: Float[Array, " age"],
    catch_weight: Float[Array, " age"],
    season: Season = WHOLE_YEAR,
    *,
    plus_group: bool = False,
) -> Float[Array, ""]:
    """The catch in weight that one recruit gives over its life (Thompson and Bell 1934).

    ``sum(w n u)`` over ages, with w the catch weight, n the `numbers_per_recruit` and u the
    `exploitation_rate`.
    """
    numbers = numbers_per_recruit(f, m, plus_group=plus_group)
    return catch_numbers(numbers, f, m, season) @ catch_weight


def f_at_slope(curve: Callable[[Array], Array], share: ArrayLike, max_f: ArrayLike) -> Array:
    """The F at which ``curve`` has this share of its slope at zero, or else ``max_f``.

    On yield per recruit, a share of 0.1 gives F0.1 (Gulland and Boerema 1973), and zero gives Fmax.
    """

    def slope(f: Array) -> Array:
        return jax.jvp(curve, (f,), (jnp.ones(()),))[1]

    target = share * slope(jnp.zeros(()))
    return solve_increasing(lambda f: target - slope(f), jnp.asarray(max_f, float))


def f_at_level(curve: Callable[[Array], Array], level: ArrayLike, max_f: ArrayLike) -> Array:
    """The F at which a falling ``curve``, such as spawners per recruit, is down to ``level``."""
    return solve_increasing(lambda f: jnp.subtract(level, curve(f)), jnp.asarray(max_f, float))
