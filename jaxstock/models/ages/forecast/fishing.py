"""One year's fishing of an age-structured stock, and the process error that disturbs it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.models.ages.forecast.equilibrium import Biology, shares_at_age
from jaxstock.models.ages.forecast.fleets import FleetCatches, catch_per_f
from jaxstock.models.ages.forecast.inputs import ForecastAssumptions, ForecastInputs
from jaxstock.models.ages.state import AgeState, Process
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
        if process.f_persistence is not None:
            errors = noise[:, n_older:]
            steps, later = (_ar1_steps(x, process) for x in (errors, errors.at[0].set(0.0)))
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


def _ar1_steps(noise: Float[Array, "year state"], process: Process) -> Float[Array, "year age"]:
    """Return the yearly changes in log F, if its errors fade as AR(1) processes."""

    def year(before: Array, error: Array) -> tuple[Array, Array]:
        now = before * jnp.asarray(process.f_persistence) + error
        return now, now - before

    return lax.scan(year, 0 * noise[0], noise)[1] @ process.f_root.T


class FishingYear(NamedTuple):
    """What one year's harvest rule may depend on."""

    situation: Situation
    biology: Biology
    previous_f: Float[Array, "fleet age"]
    """The directed F in the year before."""
    disturbance: Disturbance | None
    ssb_at: Callable[[Array], Array]
    """This year's SSB, as a function of its F at age."""
    next_ssb_at: Callable[[Array], Array]
    """Next year's expected SSB, as a function of this year's F at age."""


class Removals(NamedTuple):
    """What one year's fishing takes. Its catch in weight is that of the directed fleets."""

    f_at_age: Array
    directed_f: Float[Array, "fleet age"]
    """It has one row if the forecast has no fleets."""
    partial_f: Float[Array, "fleet 2 age"] | None
    mean_f: Array
    mean_f_discards: Array | None
    """The part of it that is discards, if any are known."""
    f: Array
    """The multiplier of the selectivity."""
    exploitation: Array
    """The share of the fully selected age that is caught."""
    catch: Array
    """The catch in weight."""
    capped: Array
    """Whether a quota or target needed more than the highest F that is allowed."""
    catch_at_age: Array
    """The catch in numbers, by all fleets."""
    parts: dict[str, Array]
    """Any landings, discards, bycatch and fleets' catches, in weight."""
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
    if fishing.undirected_change is not None:
        year = year._replace(biology=year.biology.with_undirected(1 + fishing.undirected_change))
    biology = year.biology
    numbers = year.situation.numbers
    season = assumptions.sweep.catch_season
    fleets = assumptions.fleets
    assert numbers is not None
    # To the directed fleets, the others' F is more natural mortality.
    other = biology.undirected_f
    m = biology.natural_mortality + other
    noise = jnp.ones(()) if year.disturbance is None else year.disturbance.pattern

    def fished(each: Array) -> Chosen:
        return _f_by_fleet(assumptions, inputs, year, fishing, each)

    own = biology.fleets
    each = (biology.selectivity[None] if own is None else own.selectivity) * noise
    if fleets and own and fleets.shares is not None:
        each = fleets.balanced(
            own.selectivity,
            lambda f: own.catch_weight * catch_per_f(numbers, f, m, season),
            lambda parts: fished(parts).f.sum(axis=0),
            noise,
        )
    by_fleet, capped, unmet = fished(each)
    selectivity, directed = each.sum(axis=0), by_fleet.sum(axis=0)
    catch = dynamics.catch_numbers(numbers, directed, m, season)
    if fixed_catch:
        held = fishing.by_quota & ~capped & (numbers > 0)
        catch = jnp.where(held, lax.stop_gradient(catch), catch)
        directed = jnp.where(held, dynamics.f_from_numbers(catch, numbers, m, season), directed)
        by_fleet = directed * shares_at_age(by_fleet)
    # With no fishing the fleets have no shares of F, but the slope of the catch needs some.
    biology = biology.fished_by(jnp.where(by_fleet.any(), by_fleet, each))
    weight = biology.catch_weight
    totals = _counted(biology) @ catch
    parts = {} if biology.landed_share is None else {"landings": totals[1], "discards": totals[2]}
    if fishing.part is not None:
        unmet *= totals[0] / jnp.maximum(totals[fishing.part], 1e-100)
    f_at_age, partial_f, catch_at_age = directed + other, None, catch
    if fleets and own:
        per_f = catch_per_f(numbers, directed, m, season)
        partial_f, of_fleets = FleetCatches.of(fleets, own, by_fleet, per_f)
        parts, catch_at_age = parts | of_fleets, catch + other * per_f
    peak = jnp.argmax(selectivity)
    discards_f = _discards_f(assumptions, biology, f_at_age, partial_f)
    weights = assumptions.sweep.weights_in_mean_f(numbers, biology.weight)
    return Removals(
        f_at_age=f_at_age,
        directed_f=by_fleet,
        partial_f=partial_f,
        mean_f=f_at_age @ weights,
        mean_f_discards=None if discards_f is None else discards_f @ weights,
        f=directed[peak] / selectivity[peak],
        exploitation=dynamics.exploitation_rate(
            f_at_age[peak], biology.natural_mortality[peak], season
        ),
        catch=catch @ weight,
        capped=capped,
        catch_at_age=catch_at_age,
        parts=parts,
        wanted=jnp.maximum(catch @ weight, unmet),
    )


def _discards_f(
    assumptions: ForecastAssumptions, biology: Biology, f_at_age: Array, partial_f: Array | None
) -> Array | None:
    """Return the F of the discards by age, which follows their share of the catch in numbers."""
    if biology.landed_share is None:
        return None
    if partial_f is not None and assumptions.biology.landed_share is None:  # the fleets' own
        return partial_f[:, 1].sum(axis=0)
    landed = assumptions.landed_numbers
    return f_at_age * (1 - (biology.landed_share if landed is None else landed))


def _counted(biology: Biology) -> Float[Array, "3 age"]:
    """Return what a fish that is caught adds to each of `QUOTAS`: catch, landings and discards."""
    weight = biology.catch_weight
    landed = 1.0 if biology.landed_share is None else biology.landed_share
    return jnp.stack([weight, weight * landed, weight * (1 - landed)])


def _f_by_fleet(
    assumptions: ForecastAssumptions,
    inputs: ForecastInputs,
    year: FishingYear,
    fishing: Fishing,
    each: Float[Array, "fleet age"],
) -> Chosen:
    """Return the directed F that the year's rule gives, with these parts of the selectivity.

    The status quo and the year before's F have their own pattern over fleets and ages, which takes
    the place of the selectivity, with a multiplier of 1.
    """
    numbers = year.situation.numbers
    sweep = assumptions.sweep
    assert numbers is not None
    other = year.biology.undirected_f
    status_quo = inputs.status_quo
    previous = year.previous_f
    level = jnp.ones(())
    if (noise := year.disturbance) is not None:
        status_quo, previous = status_quo * noise.status_quo, previous * noise.previous
        level = noise.level
    weights = sweep.weights_in_mean_f(numbers, year.biology.weight)
    undirected = jnp.minimum(jnp.sum(other * weights), fishing.mean_f)
    mean_f = fishing.mean_f - undirected + fishing.f_multiplier * inputs.assessed_f
    mean_selectivity = jnp.maximum(each.sum(axis=0) @ weights, 1e-100)
    f = fishing.f + mean_f / jnp.where(mean_f > 0, mean_selectivity, 1.0)
    f = level * (f + jnp.append(jnp.zeros(FIRST_TARGET), inputs.targets)[fishing.rule])
    for rule, own in ((STATUS_QUO, status_quo), (PREVIOUS, previous)):
        applies = (fishing.rule == rule) & (own.max() > 0)
        each, f = jnp.where(applies, own, each), jnp.where(applies, 1.0, f)

    biology = year.biology.fished_by(each)
    pattern = biology.selectivity
    m = biology.natural_mortality + other
    season = sweep.catch_season
    weight = biology.catch_weight
    counted = weight if fishing.part is None else _counted(biology)[fishing.part]
    max_f = inputs.equilibrium.max_f / pattern.max()
    fishery = Fishery(
        year.situation,
        max_f,
        catch_at=lambda f: dynamics.catch_numbers(numbers, f * pattern, m, season) @ weight,
        f_for=lambda x: dynamics.f_from_quota(x, numbers, pattern, m, counted, season, max_f),
        ssb_at=lambda f: year.ssb_at(f * pattern + other),
        next_ssb_at=lambda f: year.next_ssb_at(f * pattern + other),
        undirected=undirected / jnp.where(undirected > 0, mean_selectivity, 1.0),
    )
    chosen = chosen_f(fishing, f, fishery)
    return chosen._replace(f=chosen.f * each)
