"""Cohorts through the years: forwards from F, and backwards from catches and survivors."""

from functools import partial
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from jaxstock.dynamics.catch import (
    MAX_F,
    WHOLE_YEAR,
    Season,
    f_from_numbers,
    f_from_survivors,
    numbers_from_catch,
)
from jaxstock.dynamics.elementwise import elementwise
from jaxstock.dynamics.oldest import (
    OldestRule,
    carry_plus_group,
    conserving_f,
    heincke_f,
    oldest_age_f,
)

_Arrays = tuple[Array, ...]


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
    """Numbers on each 1 January, by repeating `advance` from the first year's ``numbers``.

    ``recruits`` enter at the start of each year after the first.
    """

    def step(current: Array, year: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        following = advance(current, *year, plus_group=plus_group)
        return following, following

    numbers = jnp.asarray(numbers, float)
    return jnp.concatenate([numbers[None], lax.scan(step, numbers, (f, m, recruits))[1]])


def back_calculate(
    survivors: Float[Array, " age"],
    catch: Float[Array, "year age"],
    m: Float[Array, "year age"],
    rule: OldestRule | Float[Array, " age"],
    season: Season = WHOLE_YEAR,
    *,
    plus_group: Literal["equal-f", "conserved", "forward"] | None = None,
    plus_group_known: bool = False,
    geometric: bool = False,
    zero_catch: Literal["carry", "empty"] | None = "carry",
) -> Cohorts:
    """Virtual population analysis (Gulland 1965), from the survivors after the last catch year.

    Where a cohort's survivors are known, F solves the catch equation (`f_from_survivors`), and
    ``N[y, a] = N[y+1, a+1] exp(F + M)``. The oldest age has no survivors to work from: it takes F
    from the ``rule``, and numbers from its catch.

    Args:
        survivors: Numbers at age on 1 January after the last catch year.
        catch: In the same unit.
        rule: An `OldestRule`, or just its weights.
        plus_group: ``"equal-f"``: the group and the age below both take the rule's F (the
            Lowestoft method). ``"conserved"``: the group takes the rule's F, and the age below the
            F that conserves numbers (the ICCAT method). ``"forward"``: as ``"equal-f"`` in the
            first year, from which the group is run forwards.
        plus_group_known: The last element of ``survivors`` sets the last year's F on the two ages
            that feed the plus group, as it always does if numbers are conserved. Otherwise the
            rule does, and that element is ignored.
        geometric: The rule's mean is geometric.
        zero_catch: A zero catch at the oldest age says nothing about the cohort's size.
            ``"carry"`` starts it from its last positive catch instead, under the same rule, and
            carries it forwards. ``"empty"`` gives it no fish, and no F at younger ages. None is
            faster, and correct if there is no such catch.
    """
    survivors, (n_years, n_ages) = jnp.asarray(survivors, float), catch.shape
    rule = rule if isinstance(rule, OldestRule) else OldestRule(rule)
    if rule.heincke is not None and plus_group == "conserved":
        raise ValueError("Heincke's method does not apply to a conserved plus group.")
    age = jnp.arange(n_ages)
    oldest, last_true = age >= n_ages - (2 if plus_group else 1), age == n_ages - 2
    mean = partial(oldest_age_f, geometric=geometric)
    ratio = jnp.broadcast_to(rule.ratio, n_years)
    last_f = None
    if plus_group_known and plus_group != "conserved":
        last_f = conserving_f(survivors[-1], catch[-1, -2:], m[-1, -2:], season, ratio[-1].__mul__)

    def step_back(later: _Arrays, year: _Arrays) -> tuple[_Arrays, _Arrays]:
        (later_numbers, later_unknown), (caught, natural, weights, times, row) = later, year
        ruled = oldest | jnp.roll(later_unknown, -1) if zero_catch == "carry" else oldest
        alive = jnp.where(ruled, 1.0, jnp.roll(later_numbers, -1))
        unused = ruled | (alive == 0) if zero_catch == "empty" else ruled
        f, numbers = _year_before(jnp.where(unused, 0.0, caught), alive, natural, season)
        if plus_group == "conserved":
            weights = jnp.where(ruled & ~last_true, 0.0, weights)

            def ruled_f(x: Array) -> Array:
                return rule.noisy(mean(jnp.where(last_true, x, f) * rule.factors, weights), row)

            x = conserving_f(
                later_numbers[-1], caught[-2:], natural[-2:], season, lambda x: times * ruled_f(x)
            )
            by_rule = jnp.where(last_true, x, ruled_f(x))
        else:
            weights = jnp.where(ruled, 0.0, weights)
            by_rule = mean(f * rule.factors, weights)
            if rule.heincke is not None:
                pooled = heincke_f(f * rule.factors, numbers, weights)
                by_rule = jnp.where(jnp.asarray(rule.heincke)[row], pooled, by_rule)
            by_rule = rule.noisy(by_rule, row)
            by_rule = by_rule if last_f is None else jnp.where(row == n_years - 1, last_f, by_rule)
        by_rule = by_rule * jnp.where(age == n_ages - 1, times, 1.0)
        unknown = ruled & (caught == 0) & (zero_catch == "carry")
        f = jnp.where(ruled, jnp.where(unknown, 0.0, by_rule), f)
        old = slice(None) if zero_catch == "carry" else slice(-2 if plus_group else -1, None)
        by_catch = _numbers_from_catch(caught[old], f[old], natural[old], season)
        numbers = jnp.where(ruled, jnp.pad(by_catch, (n_ages - len(by_catch), 0)), numbers)
        return (numbers, unknown), (numbers, f, unknown)

    years = (catch, m, jnp.broadcast_to(rule.weights, catch.shape), ratio, jnp.arange(n_years))
    start: _Arrays = (survivors, jnp.zeros(n_ages, bool))
    numbers, f, unknown = lax.scan(step_back, start, years, reverse=True)[1]
    if zero_catch == "carry":
        numbers = _carry_forwards(numbers, f, m, unknown, bool(plus_group))
    if plus_group == "forward":
        entering = numbers[:, -2] * jnp.exp(-f[:, -2] - m[:, -2])
        group = carry_plus_group(numbers[0, -1], entering, catch[:, -1], m[:, -1], season)
        numbers, f = numbers.at[:, -1].set(group[0]), f.at[:, -1].set(group[1])
    if plus_group:
        survivors = survivors.at[-1].set(jnp.sum((numbers[-1] * jnp.exp(-f[-1] - m[-1]))[-2:]))
    return Cohorts(jnp.concatenate([numbers, survivors[None]]), f)


def replace_recruits(
    cohorts: Cohorts,
    recruits: Float[Array, " recent"],
    catch: Float[Array, "year age"],
    m: Float[Array, "year age"],
    season: Season = WHOLE_YEAR,
) -> Cohorts:
    """Give the last catch years these recruits, and run them forwards through their catches.

    They must be too young to have reached the last two ages. Nothing else changes.
    """
    count = len(recruits)
    recent = (slice(len(catch) - count, len(catch)), slice(0, count))

    def step(arriving: Array, year: _Arrays) -> tuple[Array, _Arrays]:
        entering, replaced, numbers, f, caught, natural = year
        numbers = jnp.where(replaced, jnp.append(entering, arriving[:-1]), numbers)
        f = jnp.where(replaced, f_from_numbers(caught, numbers, natural, season), f)
        return numbers * jnp.exp(-f - natural), (numbers, f)

    numbers, f = map(jnp.asarray, cohorts)
    years: _Arrays = (
        recruits,
        jnp.tri(count, dtype=bool),
        *(x[recent] for x in (numbers, f, catch, m)),
    )
    result = lax.scan(step, jnp.zeros(count), years)
    survivors, (new_numbers, new_f) = result
    numbers = numbers.at[recent].set(new_numbers).at[-1, 1 : count + 1].set(survivors)
    return Cohorts(numbers, f.at[recent].set(new_f))


def fewest_recruits(
    catch: Float[Array, "recent age"], m: Float[Array, "recent age"], season: Season = WHOLE_YEAR
) -> Float[Array, " recent"]:
    """The smallest year class, in each of these last years, that could supply its known catches.

    It is back-calculated so that each catch leaves survivors of at least 1% of that catch.
    """

    def step(later: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        caught, natural = year
        alive = jnp.maximum(jnp.append(later[1:], 0.0), 0.01 * caught)
        numbers = alive * jnp.exp(f_from_survivors(caught, alive, natural, season) + natural)
        return numbers, numbers[0]

    return lax.scan(step, jnp.zeros(catch.shape[1]), (catch, m), reverse=True)[1]


_numbers_from_catch = elementwise(numbers_from_catch)


@elementwise
def _year_before(catch: Array, survivors: Array, m: Array, season: Season) -> tuple[Array, Array]:
    """F, and the numbers at the start of the year."""
    f = f_from_survivors(catch, survivors, m, season)
    all_caught = numbers_from_catch(catch, MAX_F, m, season)
    return f, jnp.where(f >= MAX_F, all_caught, survivors * jnp.exp(f + m))


def _carry_forwards(
    numbers: Array, f: Array, m: Array, unknown: Bool[Array, "year age"], plus_group: bool
) -> Array:
    """Fill each ``unknown`` cell with the survivors of the year before."""

    def step(arriving: Array, year: tuple[Array, ...]) -> tuple[Array, Array]:
        calculated, fishing, natural, missing = year
        filled = jnp.where(missing, arriving, calculated)
        return advance(filled, fishing, natural, 0.0, plus_group=plus_group), filled

    return lax.scan(step, jnp.zeros_like(numbers[0]), (numbers, f, m, unknown))[1]
