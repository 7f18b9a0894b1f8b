"""Forecast any model by repeating its step."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.errors import InputError
from jaxstock.models.problem import Problem
from jaxstock.models.projection.options import Forecast
from jaxstock.models.projection.plan import Planned
from jaxstock.models.projection.schedule import Fishing, schedule
from jaxstock.models.solution import Solution
from jaxstock.models.state import Stock, status

_NEEDS = {"b_over_bmsy": "bmsy", "f_over_fmsy": "fmsy", "b_over_msst": "msst"}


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
        problem, p, recent_f = self.problem, state.p, state.f[-1]

        def year(before: tuple[Stock, Array], given: tuple[Fishing, Array]) -> tuple[Any, Any]:
            (stock, previous_f), (fishing, deviation) = before, given
            targets = [getattr(state, name) for name in self.targets]
            chosen = fishing.f + fishing.mean_f + fishing.f_multiplier * recent_f
            f = jnp.stack([chosen, recent_f, previous_f, *targets])[fishing.rule]
            needed = problem.f_from_catch(p, stock, fishing.quota, deviation, self.max_f)
            f = jnp.where(fishing.by_quota, needed, f)
            following, catch = problem.step(p, stock, f, deviation)
            return (following, f), (following, f, catch, fishing.by_quota & (f >= self.max_f))

        years = self.fishing if last is None else jax.tree.map(jnp.append, self.fishing, last)
        deviations = jnp.zeros(len(years.f))
        if noise is not None and self.n_noise:
            deviations = self.process_sd * noise[: len(years.f)]
        later, *fished = lax.scan(year, (state.last, recent_f), (years, deviations))[1]
        stock = jax.tree.map(lambda x, xs: jnp.concatenate([x[None], xs]), state.last, later)
        return Outcome(state, stock, *fished)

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
    sd, max_f = forecast.process_sd, forecast.max_f
    plan = StepwisePlan(
        problem=start.problem,
        fishing=schedule(forecast.years, known),
        max_f=np.float64(max_f),
        process_sd=np.float64(sd),
        n_noise=len(forecast.years) + 1 if sd else 0,
        targets=known,
    )
    noise = f"yearly noise of standard deviation {sd:g}" if sd else "no noise"
    assumptions = {
        "production": f"as fitted, with {noise}",
        "max_f": f"a quota that needs an F above {max_f:g} is cut to the catch at that F",
    }
    return Planned(plan, assumptions, [])
