"""What the few plots that take a whole fit or run read of it. The rest take tables and arrays."""

from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxstock._base.status import Status
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.stock import Stock


class NamedSeries(Protocol):
    """One column of observations."""

    @property
    def fleet(self) -> str: ...
    @property
    def age(self) -> int | None: ...


class Observed(Protocol):
    """What a plot reads of `Observations`."""

    @property
    def series(self) -> Sequence[NamedSeries]: ...
    @property
    def is_composition(self) -> NDArray: ...


class Labelled(Protocol):
    """What a plot reads of a `Model`."""

    @property
    def has_ices_rule(self) -> bool: ...
    @property
    def quantity_labels(self) -> Mapping[str, tuple[str, str]]: ...


class Fitted(Protocol):
    """What a plot reads of a `Fit`."""

    @property
    def model(self) -> Labelled: ...
    @property
    def converged(self) -> bool: ...
    @property
    def observations(self) -> Observed: ...
    @property
    def data(self) -> Stock | BiomassStock: ...
    @property
    def years(self) -> range: ...
    @property
    def ages(self) -> range | None: ...
    @property
    def index_names(self) -> list[str]: ...
    @property
    def residuals(self) -> pd.DataFrame: ...
    @property
    def mean_ages(self) -> pd.DataFrame: ...
    @property
    def timeseries(self) -> xr.Dataset: ...


class Tabled(Protocol):
    """What a plot reads of a retrospective record."""

    @property
    def table(self) -> pd.DataFrame: ...


class Recorded(Protocol):
    """What a plot reads of the robust method."""

    @property
    def record(self) -> Tabled | None: ...
    def summarize(self, quantity: str, *, level: float) -> pd.DataFrame: ...


class Run(Protocol):
    """What a plot reads of `Results`."""

    @property
    def timeseries(self) -> pd.DataFrame: ...
    @property
    def advised_timeseries(self) -> pd.DataFrame: ...
    @property
    def fit(self) -> Fitted: ...
    @property
    def declared(self) -> Mapping[str, float]: ...
    @property
    def status(self) -> Status: ...
    @property
    def f_ages(self) -> Sequence[int]: ...
    @property
    def leading_method(self) -> str | None: ...
    @property
    def is_moved(self) -> bool: ...
    @property
    def quantities(self) -> pd.DataFrame: ...
    @property
    def level(self) -> float: ...
    @property
    def plotted_methods(self) -> Collection[str]: ...
    def label(self, quantity: str, *, unit: bool = True) -> str: ...
