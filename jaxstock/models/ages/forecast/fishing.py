"""One year's fishing of an age-structured stock."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxstock import dynamics
from jaxstock.models.ages.forecast.basis import Basis, ForecastAssumptions
from jaxstock.models.ages.forecast.equilibrium import Biology
from jaxstock.models.ages.forecast.fleets import fishable
from jaxstock.models.ages.forecast.process import Disturbance
from jaxstock.models.projection.rules import Chosen, Fishery, Situation, chosen_f
from jaxstock.models.projection.schedule import FIRST_TARGET, PREVIOUS, STATUS_QUO, Fishing


class FishingYear(NamedTuple):
    situation: Situation
    biology: Biology
    previous_f: Array
    """By age."""
    assessed_f: Array
    """The mean of the last assessed year."""
    disturbance: Disturbance | None
    next_ssb_at: Callable[[Array], Array]
    """A function of this year's F at age."""


class Taken(NamedTuple):
    f_at_age: Array
    f: Array
    exploitation: Array
    catch: Array
    capped: Array
    catch_at_age: Array
    """In numbers."""
    parts: dict[str, Array]
    """Of the catch: any landings and discards, and each fleet's."""
    wanted: Array
    """The catch that a quota asks for, whether or not the stock can give it."""


def fish(
    assumptions: ForecastAssumptions,
    basis: Basis,
    year: FishingYear,
    fishing: Fishing,
    *,
    fixed_catch: bool,
) -> Taken:
    biology, numbers, season = year.biology, year.situation.numbers, assumptions.sweep.catch_season
    assert numbers is not None
    m, weight = biology.natural_mortality, biology.catch_weight
    noise = jnp.ones(()) if year.disturbance is None else year.disturbance.pattern

    def fished(selectivity: Array) -> Chosen:
        return _f_at_age(assumptions, basis, year, fishing, selectivity)

    selectivity, by_fleet = biology.selectivity * noise, {}
    if (fleets := assumptions.fleets) is not None:
        each = fleets.balanced(
            lambda f: fishable(numbers, f, m, weight, season), lambda x: fished(x)[0], noise
        )
        selectivity = each.sum(axis=0)
        by_fleet = dict(zip(fleets.names, each / jnp.maximum(selectivity, 1e-100), strict=True))
    (f_at_age, capped, unmet), peak = fished(selectivity), jnp.argmax(selectivity)
    catch = dynamics.catch_numbers(numbers, f_at_age, m, season)
    if fixed_catch:
        held = fishing.by_quota & ~capped & (numbers > 0)
        catch = jnp.where(held, lax.stop_gradient(catch), catch)
        f_at_age = jnp.where(held, dynamics.f_from_numbers(catch, numbers, m, season), f_at_age)
    shares = {f"catch_{name}": share for name, share in by_fleet.items()}
    if (landed := biology.landed_share) is not None:
        shares |= {"landings": landed, "discards": 1 - landed}
    parts = {name: catch @ (weight * share) for name, share in shares.items()}
    if fishing.part is not None:
        counted = jnp.stack([catch @ weight, parts["landings"], parts["discards"]])[fishing.part]
        unmet *= catch @ weight / jnp.maximum(counted, 1e-100)
    return Taken(
        f_at_age=f_at_age,
        f=f_at_age[peak] / selectivity[peak],
        exploitation=dynamics.exploitation_rate(f_at_age[peak], m[peak], season),
        catch=catch @ weight,
        capped=capped,
        catch_at_age=catch,
        parts=parts,
        wanted=jnp.maximum(catch @ weight, unmet),
    )


def _f_at_age(
    assumptions: ForecastAssumptions,
    basis: Basis,
    year: FishingYear,
    fishing: Fishing,
    selectivity: Array,
) -> Chosen:
    """The status quo and the year before's F are patterns of their own, with an F of 1."""
    biology, numbers, sweep = year.biology, year.situation.numbers, assumptions.sweep
    assert numbers is not None
    status_quo, previous, level = basis.status_quo, year.previous_f, jnp.ones(())
    if (noise := year.disturbance) is not None:
        status_quo, previous = status_quo * noise.status_quo, previous * noise.previous
        level = noise.level
    mean_f = fishing.mean_f + fishing.f_multiplier * year.assessed_f
    mean_selectivity = jnp.maximum(selectivity @ sweep.mean_f_weights, 1e-100)
    f = fishing.f + mean_f / jnp.where(mean_f > 0, mean_selectivity, 1.0)
    f = level * (f + jnp.append(jnp.zeros(FIRST_TARGET), basis.targets)[fishing.rule])
    pattern = selectivity
    for rule, at_age in ((STATUS_QUO, status_quo), (PREVIOUS, previous)):
        applies = (fishing.rule == rule) & (at_age.max() > 0)
        pattern, f = jnp.where(applies, at_age, pattern), jnp.where(applies, 1.0, f)

    m, season, weight = biology.natural_mortality, sweep.catch_season, biology.catch_weight
    counted, max_f = weight, basis.equilibrium.max_f / pattern.max()
    if fishing.part is not None:
        landed = biology.landed_share
        counted = jnp.stack([weight, weight * landed, weight * (1 - landed)])[fishing.part]
    fishery = Fishery(
        year.situation,
        max_f,
        catch_at=lambda f: dynamics.catch_numbers(numbers, f * pattern, m, season) @ weight,
        f_for=lambda x: dynamics.f_from_quota(x, numbers, pattern, m, counted, season, max_f),
        next_ssb_at=lambda f: year.next_ssb_at(f * pattern),
    )
    chosen = chosen_f(fishing, f, fishery)
    return chosen._replace(f=chosen.f * pattern)
