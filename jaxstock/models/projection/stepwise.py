"""The future of a model that carries its stock by a step of its own, without ages."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.errors import InputError
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.problem import Problem
from jaxstock.models.projection.options import Forecast
from jaxstock.models.projection.plan import Course, Fished, Plan, Planned, Summary, with_last_row
from jaxstock.models.projection.rules import Fishery, Situation, chosen_f
from jaxstock.models.projection.schedule import Fishing, schedule
from jaxstock.models.solution import Solution
from jaxstock.models.state import Stock, status

_NEEDS = {"b_over_bmsy": "bmsy", "f_over_fmsy": "fmsy", "b_over_msst": "msst"}
_LACKS_NOISE = (
    "This model estimates no process error, and a future without any understates the risks of "
    "later years. Give forecast.process_sd, the yearly standard deviation of log biomass: the "
    "state-space production model estimates one, and 0 states that there is none."
)


class Outcome(NamedTuple):
    """A forecast. Row 0 is the year after the last catch.

    Whatever the model carries from year to year, such as ``biomass`` on 1 January, is an
    attribute, as is the status against the assessed state's reference points.
    """

    history: Any
    """The state of the assessed years."""
    stock: Stock
    f: Float[AnyArray, " year"]
    catch: Float[AnyArray, " year"]
    capped: Bool[AnyArray, " year"]
    f_over_declared_fmsy: Float[AnyArray, " year"] | None = None

    @property
    def f_over_fmsy(self) -> Array:
        """F over the declared Fmsy or, with none, over the model's own."""
        declared = self.f_over_declared_fmsy
        return self.__getattr__("f_over_fmsy") if declared is None else declared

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
        if self.f_over_declared_fmsy is not None:
            fishing["f_over_declared_fmsy"] = self.f_over_declared_fmsy
        return {"biomass": biomass} | carried | fishing | status(self.history, biomass, self.f)


class MissingQuantityError(InputError, AttributeError):
    """A mistake of the user's, which `hasattr` must also understand."""


class _Before(NamedTuple):
    """The stock on 1 January, with the F and catch of the year before."""

    stock: Stock
    f: Array
    catch: Array
    year: Array


def _spawners(stock: Stock) -> Array:
    return stock.get("ssb", stock["biomass"])


class FittedFuture(Pytree):
    """The stock goes on as it was fitted, and its step takes one number of noise a year."""

    max_f: Float[AnyArray, ""]
    process_sd: Float[AnyArray, ""]
    n_noise: int
    targets: tuple[str, ...]

    def course(
        self, problem: Problem, state: Any, noise: Array | None, n_years: int
    ) -> tuple[Course, Summary]:
        deviations = jnp.zeros(n_years)
        if noise is not None and self.n_noise:
            deviations = self.process_sd * noise[:n_years]
        catch = state.catch[-1] if hasattr(state, "catch") else jnp.array(jnp.nan)
        first = _Before(state.last, state.f[-1], catch, jnp.zeros((), int))

        def summary(last: _Before, rows: Fished) -> Outcome:
            stock = with_last_row(rows.details, last.stock)
            return Outcome(state, stock, rows.f, rows.catch, rows.capped)

        return Course(first, deviations, partial(self._step, problem, state)), summary

    def _step(
        self, problem: Problem, state: Any, before: _Before, deviation: Array, fishing: Fishing
    ) -> tuple[_Before, Fished]:
        """Fish the stock for one year. Return next year's stock, and what this year showed."""
        p = state.p
        stock = before.stock
        recent_f = state.f[-1]
        biomass = stock["biomass"]
        ssb = _spawners(stock)
        fishery = Fishery(
            Situation(before.year, ssb, biomass, None, before.catch, before.f),
            self.max_f,
            catch_at=lambda f: problem.step(p, stock, f, deviation)[1],
            f_for=lambda quota: problem.f_from_catch(p, stock, quota, deviation, self.max_f),
            ssb_at=lambda _: ssb,
            # No manager knows the year's noise in advance.
            next_ssb_at=lambda f: _spawners(problem.step(p, stock, f, jnp.zeros(()))[0]),
        )
        given = fishing.f + fishing.mean_f + fishing.f_multiplier * recent_f
        targets = [getattr(state, name) for name in self.targets]
        f = jnp.stack([given, recent_f, before.f, *targets])[fishing.rule]
        f, capped, unmet = chosen_f(fishing, f, fishery)
        following, catch = problem.step(p, stock, f, deviation)
        fished = Fished(biomass, ssb, catch, f, capped, jnp.maximum(catch, unmet), details=stock)
        return _Before(following, f, catch, before.year + 1), fished

    def padded(self, extra: int) -> Self:
        return self

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        return self


def stepwise_plan(start: Solution, forecast: Forecast, targets: Sequence[str]) -> Planned:
    """Return the plan that repeats a problem's own ``step``, with its assumptions in words."""
    if isinstance(start.problem, AgeProblem):
        raise InputError(
            f"{type(start.model).__name__} binds an AgeProblem, so make it a subclass of AgeModel."
        )
    known = ("fmsy",) if hasattr(start.state, "fmsy") else ()
    if not known and "fmsy" in (*targets, *(year.rule for year in forecast.years)):
        raise InputError("this needs Fmsy, and the model's state has no fmsy. Add it there.")
    if any(year.max_change for year in forecast.years) and not hasattr(start.state, "catch"):
        raise InputError("max_change needs the last catch, and the model's state has none. Add it.")
    sd, max_f = forecast.process_sd, forecast.max_f
    future = FittedFuture(
        max_f=np.float64(max_f),
        process_sd=np.float64(sd or 0),
        n_noise=len(forecast.years) + 1 if sd else 0,
        targets=known,
    )
    plan = Plan(problem=start.problem, future=future, fishing=schedule(forecast.years, known))
    noise = f"yearly noise of standard deviation {sd:g}" if sd else "no noise"
    assumptions = {
        "production": f"as fitted, with {noise}",
        "max_f": f"a quota that needs an F above {max_f:g} is cut to the catch at that F",
    }
    return Planned(plan, assumptions, [], _LACKS_NOISE if sd is None else None)
