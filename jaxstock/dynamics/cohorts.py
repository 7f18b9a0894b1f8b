"""Cohorts through the years: forwards from F, and backwards from catches and survivors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from jaxstock.dynamics.catch import (
    MAX_F,
    WHOLE_YEAR,
    Season,
    exprel,
    f_from_survivors,
    numbers_from_catch,
)
from jaxstock.dynamics.roots import solve_increasing


class Cohorts(NamedTuple):
    """Numbers on 1 January, the year after the last catch included, and F."""

    numbers: Float[Array, "year+1 age"]
    fishing_mortality: Float[Array, "year age"]


def advance(
    numbers: Float[Array, " age"],
    f: Float[Array, " age"],
    m: Float[Array, " age"],
    recruits: ArrayLike,
    *,
    plus_group: bool = False,
) -> Float[Array, " age"]:
    """Numbers a year later: ``N[y+1, a+1] = N[y, a] exp(-F - M)``.

    The oldest fish leave the stock unless the last age is a plus group.
    """
    alive = numbers * jnp.exp(-f - m)
    older = jnp.concatenate([jnp.reshape(jnp.asarray(recruits, float), 1), alive[:-1]])
    return older.at[-1].add(alive[-1]) if plus_group else older


def project(
    numbers: Float[Array, " age"],
    f: Float[Array, "year age"],
    m: Float[Array, "year age"],
    recruits: Float[Array, " year"],
    *,
    plus_group: bool = False,
) -> Float[Array, "year+1 age"]:
    """Run ``numbers`` forwards. ``recruits`` enter at the start of each year after the first."""

    def step(current: Array, year: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        following = advance(current, *year, plus_group=plus_group)
        return following, following

    numbers = jnp.asarray(numbers, float)
    return jnp.concatenate([numbers[None], lax.scan(step, numbers, (f, m, recruits))[1]])


def oldest_age_f(f: Float[Array, " age"], weights: Float[Array, " age"]) -> Float[Array, ""]:
    """The oldest-age rule: the mean of F over the ages with positive ``weights``, or zero."""
    total = jnp.sum(weights)
    return jnp.sum(weights * f) / jnp.where(total > 0, total, 1.0)


def back_calculate(
    survivors: Float[Array, " age"],
    catch: Float[Array, "year age"],
    m: Float[Array, "year age"],
    oldest_f_weights: Float[Array, " age"],
    season: Season = WHOLE_YEAR,
    *,
    plus_group: bool = False,
    plus_group_known: bool = False,
    zero_catch_tails: bool = True,
) -> Cohorts:
    """Virtual population analysis (Gulland 1965), from the survivors after the last catch year.

    A cell whose survivors are known takes its F from them and its catch. The oldest true age has
    no survivors to work from: it takes F from `oldest_age_f`, and numbers from its catch. So does
    a plus group.

    A zero catch at the oldest age says nothing about the cohort's size. That cohort starts from
    its last positive catch instead, under the same rule, and is carried forwards through the zeros.

    Args:
        plus_group: The last age holds all older fish.
        plus_group_known: The last element of ``survivors`` sets the last year's F on the two ages
            that feed the plus group. Otherwise the rule does, and that element is ignored.
        zero_catch_tails: False skips the search for such cohorts, which is faster. It is only
            correct if every catch at the oldest true age and in the plus group is positive.
    """
    survivors = jnp.asarray(survivors, float)
    n_years, n_ages = catch.shape
    oldest = jnp.arange(n_ages) >= n_ages - (2 if plus_group else 1)
    last_f = _plus_group_f(survivors[-1], catch[-1], m[-1], season) if plus_group_known else 0.0

    def step_back(
        later: tuple[Array, Array], year: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array, Array]]:
        (later_numbers, later_unknown), (caught, natural, is_last) = later, year
        ruled = oldest | jnp.roll(later_unknown, -1) if zero_catch_tails else oldest
        alive = jnp.where(ruled, 1.0, jnp.roll(later_numbers, -1))
        f = f_from_survivors(jnp.where(ruled, 0.0, caught), alive, natural, season)
        rule = oldest_age_f(f, jnp.where(ruled, 0.0, oldest_f_weights))
        if plus_group_known:
            rule = jnp.where(is_last, last_f, rule)
        unknown = ruled & (caught == 0)
        f = jnp.where(ruled, jnp.where(unknown, 0.0, rule), f)
        numbers = jnp.where(
            ruled | (f >= MAX_F),
            numbers_from_catch(caught, f, natural, season),
            alive * jnp.exp(f + natural),
        )
        return (numbers, unknown), (numbers, f, unknown)

    known = jnp.zeros(n_ages, bool)
    years = (catch, m, jnp.arange(n_years) == n_years - 1)
    _, calculated = lax.scan(step_back, (survivors, known), years, reverse=True)
    numbers, f, unknown = calculated
    if zero_catch_tails:
        numbers = _carry_forwards(numbers, f, m, unknown, plus_group)
    if plus_group:
        survivors = survivors.at[-1].set(jnp.sum((numbers[-1] * jnp.exp(-f[-1] - m[-1]))[-2:]))
    return Cohorts(jnp.concatenate([numbers, survivors[None]]), f)


def _plus_group_f(
    survivors: Array, catch: Float[Array, " age"], m: Float[Array, " age"], season: Season
) -> Array:
    """The F, common to the last two ages, at which their catches leave these ``survivors``."""
    natural = m[-2:]

    def shortfall(f: Array) -> Array:
        # Both sides are multiplied by F, which keeps the equation finite at F = 0.
        caught_per_survivor = jnp.exp(natural * (1 - jnp.asarray(season.end))) * exprel(
            f + natural * season.length
        )
        return f * survivors - jnp.sum(catch[-2:] / caught_per_survivor)

    return solve_increasing(shortfall, jnp.asarray(MAX_F))


def _carry_forwards(
    numbers: Array, f: Array, m: Array, unknown: Bool[Array, "year age"], plus_group: bool
) -> Array:
    """Fill each ``unknown`` cell with the survivors of the year before."""

    def step(arriving: Array, year: tuple[Array, ...]) -> tuple[Array, Array]:
        calculated, fishing, natural, missing = year
        filled = jnp.where(missing, arriving, calculated)
        return advance(filled, fishing, natural, 0.0, plus_group=plus_group), filled

    return lax.scan(step, jnp.zeros_like(numbers[0]), (numbers, f, m, unknown))[1]
