"""A stock at one set of parameters, with its years and ages."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from jax import Array
from numpy.typing import NDArray

from jaxstock.compiling import compiled
from jaxstock.errors import InputError
from jaxstock.inference.residuals import split
from jaxstock.models.protocol import Model, Problem, Setup
from jaxstock.text import spans


def state_at(problem: Problem, parameters: Array) -> Any:
    """The state at a whole parameter vector."""
    parts = split(problem, parameters)
    return problem.shocked(parts.shocks).state(parts.searched, parts.log_q)


compiled_state = compiled(state_at)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A model's state at one set of parameters: a fit, or its bias-adjusted counterpart."""

    model: Model
    data: Any
    setup: Setup
    vector: NDArray
    """The searched parameters, log catchabilities, log standard deviations and shocks."""
    state: Any
    """Plain arrays, as the functions given to ``summarize`` see them."""

    @property
    def years(self) -> range:
        """Every year of the state, the one after the last catch included."""
        return self.setup.years

    def row(self, year: int) -> int:
        """The position of ``year`` in the state's arrays: ``state.ssb[fit.row(1990)]``."""
        if year not in self.years:
            raise InputError(f"{year} is outside the assessment's years, {spans(self.years)}.")
        return self.years.index(year)

    @property
    def numbers(self) -> xr.DataArray:
        """Numbers on 1 January by year and age."""
        return self._by_year_and_age("numbers")

    @property
    def fishing_mortality(self) -> xr.DataArray:
        """F by year and age."""
        return self._by_year_and_age("fishing_mortality")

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
        if self.setup.ages is None:
            raise AttributeError(f"this model has no ages, and so no {name}. Use timeseries.")
        values = np.array(getattr(self.state, name))
        coordinates = {"year": list(self.years)[: len(values)], "age": list(self.setup.ages)}
        return xr.DataArray(values, coordinates, ("year", "age"), name=name)

    def __repr__(self) -> str:
        return f"{type(self).__name__}, last years:\n{self.timeseries.to_pandas().tail()}"
