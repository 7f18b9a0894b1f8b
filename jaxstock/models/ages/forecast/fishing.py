"""One year's fishing of an age-structured stock, and the process error that disturbs it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.models.ages.forecast.equilibrium import Biology
from jaxstock.models.ages.forecast.inputs import ForecastAssumptions, ForecastInputs, fishable
from jaxstock.models.ages.state import AgeState
from jaxstock.models.projection.rules import Chosen, Fishery, Situation, chosen_f
from jaxstock.models.projection.schedule import FIRST_TARGET, PREVIOUS, STATUS_QUO, Fishing


class Disturbance(NamedTuple):
    """The process error of one year or, with a leading axis, of several."""

    log_survival: Float[Array, "*year age"]
    """It is added to the log of the next year's numbers."""
    pattern: Float[Array, "*year age"]
    """The factor on the selectivity."""
    status_quo: Float[Array, "*year age"]
    """The factor on the status-quo F."""
    previous: Float[Array, "*year age"]
    """The factor on the F of the year before."""
    level: Array
    """The factor on an F that is given, or set by a reference point."""


class ProcessNoise(Pytree):
    """The process error in a state-space stock's future, in survival and in F.

    F goes on in its random walk, which changes the selectivity whatever sets the level.
    """

    mean_f_weights: Float[AnyArray, " age"]
    centre: Float[AnyArray, ""] | None
    """The estimate of the first year's mean F, if a given F is only the median of its walk."""

    @staticmethod
    def n_noise(state: AgeState, n_years: int) -> int:
        assert state.process is not None
        return n_years * (sum(state.process.f_root.shape) - 1)

    def disturbances(self, state: AgeState, noise: Float[Array, "year draw"]) -> Disturbance:
        """Turn standard normal numbers into each year's errors. Zeros give the point forecast."""
        process = state.process
        n_older = state.numbers.shape[1] - 1
        assert process is not None
        steps = noise[:, n_older:] @ process.f_root.T
        # The first year's step is in the state already, as the uncertainty of its F.
        later = steps.at[0].set(0.0)
        walk = jnp.exp(jnp.cumsum(later, axis=0))
        weights = self.mean_f_weights
        mean_f = (walk * process.next_f) @ weights
        return Disturbance(
            log_survival=jnp.pad(noise[:, :n_older] * process.survival_sd, ((0, 0), (1, 0))),
            pattern=walk * (process.next_f @ weights / mean_f)[:, None],
            status_quo=jnp.exp(jnp.cumsum(steps, axis=0)),
            previous=jnp.exp(later),
            level=jnp.ones(len(noise)) if self.centre is None else mean_f / self.centre,
        )


class FishingYear(NamedTuple):
    """What one year's harvest rule may depend on."""

    situation: Situation
    biology: Biology
    previous_f: Array
    """F at age in the year before."""
    assessed_f: Array
    """The mean F of the last assessed year."""
    disturbance: Disturbance | None
    next_ssb_at: Callable[[Array], Array]
    """Next year's expected SSB, as a function of this year's F at age."""


class Removals(NamedTuple):
    """What one year's fishing takes."""

    f_at_age: Array
    f: Array
    """The multiplier of the selectivity."""
    exploitation: Array
    """The share of the fully selected age that is caught."""
    catch: Array
    """The catch in weight."""
    capped: Array
    """Whether a quota or target needed more than the highest F that is allowed."""
    catch_at_age: Array
    """The catch in numbers."""
    parts: dict[str, Array]
    """Any landings, discards and fleets' catches, in weight."""
    wanted: Array
    """The catch that a quota asks for, whether or not the stock can give it."""


def fish(
    assumptions: ForecastAssumptions,
    inputs: ForecastInputs,
    year: FishingYear,
    fishing: Fishing,
    *,
    fixed_catch: bool,
) -> Removals:
    """Find the F at age that one year's rule asks for, and return what it catches.

    Args:
        fixed_catch: Whether derivatives hold a quota's catch at age fixed, as ADAPT's analytical
            risks do. Otherwise they hold only its total weight.
    """
    biology = year.biology
    numbers = year.situation.numbers
    season = assumptions.sweep.catch_season
    assert numbers is not None
    m, weight = biology.natural_mortality, biology.catch_weight
    noise = jnp.ones(()) if year.disturbance is None else year.disturbance.pattern

    def fished(selectivity: Array) -> Chosen:
        return _f_at_age(assumptions, inputs, year, fishing, selectivity)

    selectivity = biology.selectivity * noise
    by_fleet = {}
    if (fleets := assumptions.fleets) is not None:
        each = fleets.balanced(
            lambda f: fishable(numbers, f, m, weight, season), lambda x: fished(x)[0], noise
        )
        selectivity = each.sum(axis=0)
        by_fleet = dict(zip(fleets.names, each / jnp.maximum(selectivity, 1e-100), strict=True))
    f_at_age, capped, unmet = fished(selectivity)
    peak = jnp.argmax(selectivity)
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
    return Removals(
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
    inputs: ForecastInputs,
    year: FishingYear,
    fishing: Fishing,
    selectivity: Array,
) -> Chosen:
    """Return the F at age that the year's rule gives with this selectivity.

    The status quo and the year before's F have their own pattern over ages, which takes the place
    of the selectivity, with a multiplier of 1.
    """
    biology = year.biology
    numbers = year.situation.numbers
    sweep = assumptions.sweep
    assert numbers is not None
    status_quo = inputs.status_quo
    previous = year.previous_f
    level = jnp.ones(())
    if (noise := year.disturbance) is not None:
        status_quo, previous = status_quo * noise.status_quo, previous * noise.previous
        level = noise.level
    mean_f = fishing.mean_f + fishing.f_multiplier * year.assessed_f
    mean_selectivity = jnp.maximum(selectivity @ sweep.mean_f_weights, 1e-100)
    f = fishing.f + mean_f / jnp.where(mean_f > 0, mean_selectivity, 1.0)
    f = level * (f + jnp.append(jnp.zeros(FIRST_TARGET), inputs.targets)[fishing.rule])
    pattern = selectivity
    for rule, at_age in ((STATUS_QUO, status_quo), (PREVIOUS, previous)):
        applies = (fishing.rule == rule) & (at_age.max() > 0)
        pattern, f = jnp.where(applies, at_age, pattern), jnp.where(applies, 1.0, f)

    m = biology.natural_mortality
    season = sweep.catch_season
    weight = biology.catch_weight
    counted = weight
    max_f = inputs.equilibrium.max_f / pattern.max()
    if fishing.part is not None and (landed := biology.landed_share) is not None:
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
