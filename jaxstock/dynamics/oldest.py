"""F at the oldest ages, which have no survivors of their own to be worked back from."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from jaxstock._base.pytree import AnyArray
from jaxstock.dynamics.catch import MAX_F, Season, exprel, f_from_numbers
from jaxstock.dynamics.roots import solve_increasing


class OldestRule(NamedTuple):
    """The assumption that gives a VPA its F at the oldest age (Punt 1994).

    ``F = noise mean(factors F[younger ages])``, in each year.
    """

    weights: Float[AnyArray, "*year age"]
    """The weights of the mean, by age or by year and age. Other ages have zero."""
    factors: Float[AnyArray, "*age"] = 1.0
    """The factor on each age's F, which gives the selectivity a slope."""
    ratio: Float[AnyArray, "*year"] = 1.0
    """By year: the F-ratio, a further factor on the F of the last age alone."""
    noise: Float[AnyArray, "*year"] = 1.0
    """By year: a bootstrap's lognormal error, as a factor (equation II.12a)."""
    added: Float[AnyArray, " year"] | None = None
    """By year: a normal error that is added to F instead (equation II.12b)."""
    floor: Float[AnyArray, ""] | None = None
    """An added error takes no F below this."""
    heincke: Bool[AnyArray, " year"] | None = None
    """By year: whether `heincke_f` takes the place of the mean."""

    def noisy(self, mean: Array, year: ArrayLike) -> Array:
        """The mean with the noise of one year, which is given by its row."""

        def of_year(value: AnyArray) -> AnyArray:
            return jnp.asarray(value)[year] if jnp.ndim(value) else value

        if self.added is None:
            return of_year(self.noise) * mean
        moved = mean + of_year(self.added)
        lowest = jnp.minimum(mean, 0.0 if self.floor is None else self.floor)
        return jnp.where(moved >= lowest, moved, lowest)


def oldest_age_f(
    f: Float[Array, " age"], weights: Float[Array, " age"], *, geometric: bool = False
) -> Float[Array, ""]:
    """The mean ``sum(weights F) / sum(weights)`` over ages, or zero if no weight is positive.

    A geometric mean leaves out zeros.
    """
    if geometric:
        weights = jnp.where(f > 0, weights, 0.0)
        log_mean = oldest_age_f(jnp.log(jnp.where(f > 0, f, 1.0)), weights)
        return jnp.where(weights.any(), jnp.exp(log_mean), 0.0)
    total = jnp.sum(weights)
    return jnp.sum(weights * f) / jnp.where(total > 0, total, 1.0)


def heincke_f(
    f: Float[Array, " age"], numbers: Float[Array, " age"], weights: Float[Array, " age"]
) -> Float[Array, ""]:
    """The F of several ages taken together, ``-ln(sum(N exp(-F)) / sum(N))``, or zero if none is.

    If they have the same M, this is Heincke's estimate ``ln(sum(N) / sum(survivors)) - M``.
    """
    survival = oldest_age_f(jnp.exp(-f), weights * numbers)
    return -jnp.log(jnp.where(survival > 0, survival, 1.0))


def conserving_f(
    survivors: Array,
    catch: Float[Array, " 2"],
    m: Float[Array, " 2"],
    season: Season,
    plus_f: Callable[[Array], Array],
) -> Array:
    """The F of the last true age at which it and the plus group leave these ``survivors``.

    Solves ``N'[m] = N[m-1] exp(-Z[m-1]) + N[m] exp(-Z[m])``, with each N from its own catch, and
    the plus group's F given by ``plus_f`` of this one (Punt 1994). Zero if there is no solution.
    """
    after_season = jnp.exp(m * jnp.subtract(1.0, season.end))
    total = catch.sum()

    def excess(x: Array) -> Array:
        f = jnp.stack([x, plus_f(x)])
        left = jnp.sum(catch / (after_season * f * exprel(f + m * season.length)))
        # In this form the equation is nearly linear, and Newton's method needs three steps.
        return jnp.log1p(total / left) - jnp.log1p(total / survivors)

    start = jnp.log1p(total / survivors * jnp.exp(-m[0] / 2))
    return solve_increasing(excess, jnp.asarray(MAX_F), start)


def carry_plus_group(
    first: ArrayLike,
    entering: Float[Array, " year"],
    catch: Float[Array, " year"],
    m: Float[Array, " year"],
    season: Season,
) -> tuple[Float[Array, " year"], Float[Array, " year"]]:
    """A plus group's numbers and F, forwards from its ``first`` numbers through its catches."""

    def step(numbers: Array, year: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        arriving, caught, natural = year
        f = f_from_numbers(caught, numbers, natural, season)
        return numbers * jnp.exp(-f - natural) + arriving, (numbers, f)

    return lax.scan(step, jnp.asarray(first), (entering, catch, m))[1]
