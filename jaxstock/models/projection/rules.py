"""Turn one year's rule into an F, for any model."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxstock._base.compiling import explained_tracing
from jaxstock.dynamics.roots import solve_increasing
from jaxstock.errors import InputError
from jaxstock.models.projection.schedule import Fishing


class Situation(NamedTuple):
    """What a rule written in Python knows of the year that it is to fish."""

    year: Array
    """The year, counted from 0 in the year after the last catch."""
    ssb: Array
    """The SSB at spawning, at the year before's F up to then. Without maturity it is the biomass.
    """
    biomass: Array
    """The biomass on 1 January."""
    numbers: Array | None
    """The numbers at age on 1 January. They are None in a model without ages."""
    previous_catch: Array
    """The catch of the year before, in weight."""
    previous_f: Array
    """The F of the year before. With ages it is the highest over them."""

    def scaled(self, factor: Array) -> "Situation":
        """Return it as an assessment would see it that has the stock's size wrong by a factor."""
        numbers = None if self.numbers is None else factor * self.numbers
        return self._replace(ssb=factor * self.ssb, biomass=factor * self.biomass, numbers=numbers)


class Fishery(NamedTuple):
    """How this year's catch and next year's SSB respond to F."""

    situation: Situation
    max_f: Array
    catch_at: Callable[[Array], Array]
    f_for: Callable[[Array], Array]
    """The F that takes a quota, or else ``max_f``."""
    ssb_at: Callable[[Array], Array]
    """This year's SSB, which depends on F if some fishing comes before spawning."""
    next_ssb_at: Callable[[Array], Array]
    undirected: ArrayLike = 0.0
    """The F of the directed fleets that would add as much to mean F as the other fleets do."""


class Chosen(NamedTuple):
    """The F that a year's rule settles on."""

    f: Array
    capped: Array
    """Whether a quota or a target needs more than ``max_f``."""
    unmet_quota: Array
    """The quota if it does, and otherwise zero."""


def chosen_f(fishing: Fishing, f: Array, fishery: Fishery) -> Chosen:
    """Return the year's F, starting from the ``f`` that is given or that a reference point sets.

    Shares and triggers act first: below its trigger, F is multiplied by ``SSB / trigger``. A limit
    on the change in catch acts last. As in ICES management plans, that limit is suspended while SSB
    is below the trigger.
    """
    situation = fishery.situation
    if fishing.ssb_error is not None:
        situation = situation.scaled(jnp.exp(fishing.ssb_error))
    by_quota = fishing.by_quota
    quota = fishing.quota
    capped = is_low = jnp.asarray(False)
    if fishing.shortfall is not None:
        f *= 1 - fishing.shortfall
    if fishing.trigger is not None:
        is_low = situation.ssb < fishing.trigger
        f *= jnp.where(is_low, situation.ssb / jnp.where(is_low, fishing.trigger, 1.0), 1.0)
    if fishing.btrigger is not None:
        f, is_reduced = _by_advice_rule(fishing, f, fishery)
        is_low |= is_reduced
    if (target := fishing.ssb_target) is not None:
        needed = solve_increasing(lambda x: target - fishery.next_ssb_at(x), fishery.max_f)
        f = jnp.where(target > 0, needed, f)
        capped = (target > 0) & (needed >= fishery.max_f)
    for number, function in enumerate(fishing.functions.each if fishing.functions else (), 1):
        key, value = _answer(function, situation)
        applies = fishing.function == number
        if key == "quota":
            by_quota = by_quota | applies
            quota = jnp.where(applies, value, quota)
        else:
            f = jnp.where(applies, value, f)
    if fishing.f_error is not None:
        f *= jnp.exp(fishing.f_error)
    if fishing.max_change is not None:
        wanted = jnp.where(by_quota, quota, fishery.catch_at(f))
        before = situation.previous_catch
        allowed = jnp.clip(wanted, *(before * (1 + x * fishing.max_change) for x in (-1, 1)))
        # A closed fishery could otherwise never reopen.
        binds = (fishing.max_change > 0) & (before > 0) & (allowed != wanted) & ~is_low
        by_quota = by_quota | binds
        quota = jnp.where(binds, allowed, quota)
    if by_quota is False:
        return Chosen(f, capped, jnp.zeros(()))
    f = jnp.where(by_quota, fishery.f_for(quota), f)
    capped = jnp.where(by_quota, f >= fishery.max_f, capped)
    return Chosen(f, capped, jnp.where(by_quota & capped, quota, 0.0))


def _by_advice_rule(fishing: Fishing, fmsy: Array, fishery: Fishery) -> tuple[Array, Array]:
    """Return the F of ICES's MSY advice rule, and whether SSB is below MSY Btrigger.

    ``F = Fmsy min(1, SSB / Btrigger)``, with the SSB at spawning that this same F leaves. If that
    SSB is below Blim, F is at most that which brings next year's SSB to Blim, and zero if none
    does. A year under any other rule keeps its F.
    """
    assert fishing.btrigger is not None
    applies = fishing.btrigger > 0
    trigger = jnp.where(applies, fishing.btrigger, 1.0)
    error = 1.0 if fishing.ssb_error is None else jnp.exp(fishing.ssb_error)
    others = fishery.undirected

    def excess(f: Array) -> Array:
        return f + others - (fmsy + others) * error * fishery.ssb_at(f) / trigger

    f = jnp.where(applies, solve_increasing(excess, fmsy), fmsy)
    ssb = error * fishery.ssb_at(f)
    if (blim := fishing.blim) is not None:
        rebuilding = solve_increasing(lambda x: blim - error * fishery.next_ssb_at(x), f)
        f = jnp.where(ssb < blim, rebuilding, f)
    return f, ssb < fishing.btrigger


def _answer(function: Callable[[Situation], Any], situation: Situation) -> tuple[str, Array]:
    """Call a user's rule, and return ``"f"`` or ``"quota"`` with its value, which is at least 0."""
    name = getattr(function, "__name__", "function")
    with explained_tracing():
        answer = function(situation)
    answers = answer if isinstance(answer, Mapping) else {"f": answer}
    (key, value), *others = answers.items() or [("", None)]
    if others or key not in ("f", "quota") or value is None or jnp.shape(value) != ():
        raise InputError(f'the rule {name} must return one F, or {{"quota": one catch}}.')
    return key, jnp.maximum(jnp.asarray(value, float), 0.0)
