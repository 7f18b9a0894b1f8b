"""A stock at one set of parameters, with its years and ages."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock._base.text import spans
from jaxstock.errors import InputError
from jaxstock.models.observations import Observations
from jaxstock.models.padding import Padded, Padding, longer, padded
from jaxstock.models.problem import Problem


class Draw(NamedTuple):
    """The random quantities that a function of the state receives along with that state."""

    parameters: Any
    """The whole vector, as `Problem.split` describes it."""
    noise: Any
    """Standard normal deviates for future process error. They are zero at the estimate."""


@compiled
def compiled_state(problem: Problem, vector: Array) -> Any:
    """Return the state at a whole vector, by compiled code."""
    return problem.state_at(vector)


def state_of(problem: Problem, vector: NDArray) -> Any:
    """Return the state at a whole vector as NumPy arrays, without any padding years."""
    lengthened, padding = padded(problem)
    return padding.removed(jax.device_get(compiled_state(lengthened, vector)))


def estimated_state(problem: Problem, vector: NDArray, n_rows: int) -> Any:
    """Return `state_of` an estimate, which has no shocks, by the program for ``n_rows`` years.

    So all the peels of a retrospective share one program.
    """
    own_rows, n_shocks = len(problem.observations.weight), problem.shocks.size
    if not problem.yearly_fields or n_rows <= own_rows + padded(problem)[1].extra:
        return state_of(problem, vector)
    lengthened, extra = longer(problem, n_rows - own_rows)
    state = jax.device_get(compiled_state(lengthened, vector[: len(vector) - n_shocks]))
    return Padding(extra, problem.yearly_fields).removed(state)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A model's state at one set of parameters: a fit, or its bias-adjusted counterpart."""

    model: Any
    data: Any
    problem: Problem
    vector: NDArray
    """The whole vector of parameters, in the order that `Problem.split` describes."""
    state: Any
    """The state as plain arrays, in the form that functions given to ``summarize`` receive."""

    @property
    def years(self) -> range:
        """Every year of the state, the one after the last catch included."""
        return self.observations.years

    @property
    def ages(self) -> range | None:
        """The modelled ages, or None if the model has no age structure."""
        return self.problem.ages

    @property
    def observations(self) -> Observations:
        """The observations to which the model is fitted."""
        return self.problem.observations

    @property
    def searched(self) -> NDArray:
        """The model's own parameters, on the solver's scale."""
        return self.vector[: len(self.problem.parameters)]

    @property
    def headline(self) -> list[str]:
        """The reported quantities that sum up the stock."""
        status = [name for name in ("b_over_bmsy", "f_over_fmsy") if name in self.state.figures()]
        usual = [f"biomass_{self.years[-1]}", f"f_{self.years[-2]}", *status]
        return list(self.problem.headline or usual)

    @cached_property
    def padded(self) -> Padded:
        """Its problem and state at a length that compiled code shares with other stocks."""
        problem, padding = padded(self.problem)
        return Padded(problem, padding.added(self.state), padding)

    def state_at(self, vector: NDArray) -> Any:
        """Return the state at another whole vector."""
        return state_of(self.problem, vector)

    def row(self, year: int) -> int:
        """Return the position of ``year`` in the state's arrays: ``state.ssb[fit.row(1990)]``."""
        if year not in self.years:
            raise InputError(f"{year} is outside the assessment's years, {spans(self.years)}.")
        return self.years.index(year)

    @property
    def numbers(self) -> xr.DataArray:
        """Numbers on 1 January by year and age."""
        return self._by_year_and_age("numbers")

    @property
    def fishing_mortality(self) -> xr.DataArray:
        """The instantaneous fishing mortality rate F (per year), by year and age."""
        return self._by_year_and_age("fishing_mortality")

    @property
    def f_by_fleet(self) -> pd.DataFrame | None:
        """The parts of the reported F that are each fleet's ``landings`` and dead ``discards``.

        It is None if the model does not fit fleets.
        """
        state = self.state
        problem: Any = self.problem
        if getattr(state, "partial_f", None) is None:
            return None
        weights = problem.sweep.weights_in_mean_f(state.numbers, problem.sweep.stock_weight)
        weights = np.broadcast_to(weights, state.numbers.shape)[:-1]
        parts = np.einsum("yfka,ya->fyk", state.partial_f, weights).reshape(-1, 2)
        rows = pd.MultiIndex.from_product(
            [problem.fleet_names, self.years[:-1]], names=["fleet", "year"]
        )
        return pd.DataFrame(parts, rows, ["landings", "discards"]).reset_index()

    @property
    def timeseries(self) -> xr.Dataset:
        """Yearly quantities. Those that need a catch are NaN in the last year."""
        columns = {
            name: (
                "year",
                np.pad(values, (0, len(self.years) - len(values)), constant_values=np.nan),
            )
            for name, values in self.state.timeseries().items()
        }
        return xr.Dataset(columns, {"year": list(self.years)})

    def _by_year_and_age(self, name: str) -> xr.DataArray:
        if self.ages is None:
            raise AttributeError(f"this model has no ages, and so no {name}. Use timeseries.")
        values = np.array(getattr(self.state, name))
        coordinates = {"year": list(self.years)[: len(values)], "age": list(self.ages)}
        return xr.DataArray(values, coordinates, ("year", "age"), name=name)

    def __repr__(self) -> str:
        return f"{type(self).__name__}, last years:\n{self.timeseries.to_pandas().tail()}"
