"""Forecast any model by repeating its step."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.errors import InputError
from jaxstock.models.padding import longer
from jaxstock.models.problem import Problem
from jaxstock.models.projection.options import Forecast
from jaxstock.models.projection.plan import Course, Fished, Planned
from jaxstock.models.projection.rules import Fishery, Situation, chosen_f
from jaxstock.models.projection.schedule import Fishing, followed_by, schedule
from jaxstock.models.solution import Solution
from jaxstock.models.state import Stock, status

_NEEDS = {"b_over_bmsy": "bmsy", "f_over_fmsy": "fmsy", "b_over_msst": "msst"}
_LACKS_NOISE = (
    "this model estimates no process error, and a future without any understates the risks of "
    "later years. Give forecast.process_sd, the yearly standard deviation of log biomass: the "
    "state-space production model estimates one, and 0 states that there is none."
)


class Outcome(NamedTuple):
    """A forecast. Row 0 is the year after the last catch.

    Whatever the model carries from year to year, such as ``biomass`` on 1 January, is an
    attribute, as is the status against the assessed state's reference points.
    """

    history: Any
    """The assessed state."""
    stock: Stock
    f: Float[AnyArray, " year"]
    catch: Float[AnyArray, " year"]
    capped: Bool[AnyArray, " year"]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name in ("dtype", "shape", "aval"):
            raise AttributeError(name)
        if name not in (known := self.stock | self.timeseries()):
            raise MissingQuantityError(
                f"this model's forecast has no {name}: its state needs {_NEEDS.get(name, name)}."
            )
        return known[name]

    def timeseries(self) -> dict[str, Array]:
        biomass = self.stock["biomass"]
        carried = {name: x for name, x in self.stock.items() if np.ndim(x) == np.ndim(biomass)}
        fishing = {"catch": self.catch, "f": self.f}
        return {"biomass": biomass} | carried | fishing | status(self.history, biomass, self.f)


class MissingQuantityError(InputError, AttributeError):
    """A mistake of the user's, which `hasattr` must also understand."""


class _Before(NamedTuple):
    stock: Stock
    f: Array
    catch: Array
    """These two are the year before's."""
    year: Array


def _spawners(stock: Stock) -> Array:
    return stock.get("ssb", stock["biomass"])


class StepwisePlan(Pytree):
    problem: Problem
    fishing: Fishing
    max_f: Float[AnyArray, ""]
    process_sd: Float[AnyArray, ""]
    n_noise: int
    targets: tuple[str, ...]

    def project(
        self, state: Any, last: Fishing | None = None, noise: Array | None = None
    ) -> Outcome:
        first, years, step = self.course(state, noise)

        def year(before: _Before, given: tuple[Array, Fishing]) -> tuple[_Before, Any]:
            following, fished = step(before, *given)
            return following, (following.stock, fished.f, fished.catch, fished.capped)

        fishing = self.fishing if last is None else followed_by(self.fishing, last)
        later, *fished = lax.scan(year, first, (years[: len(fishing.f)], fishing))[1]
        stock = jax.tree.map(lambda x, xs: jnp.concatenate([x[None], xs]), state.last, later)
        return Outcome(state, stock, *fished)

    def course(self, state: Any, noise: Array | None = None) -> Course:
        deviations = jnp.zeros(len(self.fishing.f) + 1)
        if noise is not None and self.n_noise:
            deviations = self.process_sd * noise[: len(deviations)]
        catch = state.catch[-1] if hasattr(state, "catch") else jnp.array(jnp.nan)
        first = _Before(state.last, state.f[-1], catch, jnp.zeros((), int))
        return Course(first, deviations, partial(self._step, state))

    def _step(
        self, state: Any, before: _Before, deviation: Array, fishing: Fishing
    ) -> tuple[_Before, Fished]:
        problem, p, stock, recent_f = self.problem, state.p, before.stock, state.f[-1]
        biomass, ssb = stock["biomass"], _spawners(stock)
        fishery = Fishery(
            Situation(before.year, ssb, biomass, None, before.catch, before.f),
            self.max_f,
            catch_at=lambda f: problem.step(p, stock, f, deviation)[1],
            f_for=lambda quota: problem.f_from_catch(p, stock, quota, deviation, self.max_f),
            # No manager knows the year's noise in advance.
            next_ssb_at=lambda f: _spawners(problem.step(p, stock, f, jnp.zeros(()))[0]),
        )
        given = fishing.f + fishing.mean_f + fishing.f_multiplier * recent_f
        targets = [getattr(state, name) for name in self.targets]
        f = jnp.stack([given, recent_f, before.f, *targets])[fishing.rule]
        f, capped, unmet = chosen_f(fishing, f, fishery)
        following, catch = problem.step(p, stock, f, deviation)
        fished = Fished(biomass, ssb, catch, f, capped, jnp.maximum(catch, unmet))
        return _Before(following, f, catch, before.year + 1), fished

    def padded(self, extra: int) -> Self:
        return self.replace(problem=longer(self.problem, extra)[0])

    def with_fishing(self, fishing: Fishing) -> Self:
        return self.replace(fishing=fishing)

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        return self.replace(problem=self.problem.with_inputs(changes))

    def drawn(self, vector: Array) -> Self:
        return self.replace(problem=self.problem.shocked(self.problem.split(vector)[1]))


def stepwise_plan(start: Solution, forecast: Forecast, targets: Sequence[str]) -> Planned:
    known = ("fmsy",) if hasattr(start.state, "fmsy") else ()
    if not known and "fmsy" in (*targets, *(year.rule for year in forecast.years)):
        raise InputError("this needs Fmsy, and the model's state has no fmsy. Add it there.")
    if any(year.max_change for year in forecast.years) and not hasattr(start.state, "catch"):
        raise InputError("max_change needs the last catch, and the model's state has none. Add it.")
    sd, max_f = forecast.process_sd, forecast.max_f
    plan = StepwisePlan(
        problem=start.problem,
        fishing=schedule(forecast.years, known),
        max_f=np.float64(max_f),
        process_sd=np.float64(sd or 0),
        n_noise=len(forecast.years) + 1 if sd else 0,
        targets=known,
    )
    noise = f"yearly noise of standard deviation {sd:g}" if sd else "no noise"
    assumptions = {
        "production": f"as fitted, with {noise}",
        "max_f": f"a quota that needs an F above {max_f:g} is cut to the catch at that F",
    }
    return Planned(plan, assumptions, [], _LACKS_NOISE if sd is None else None)
