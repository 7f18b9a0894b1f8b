"""What the few plots that take a whole fit or run read of it. The rest take tables and arrays."""

from collections.abc import Collection
from typing import Protocol

import pandas as pd
import xarray as xr

from jaxstock.data.biomass import BiomassStock
from jaxstock.data.stock import Stock


class Fitted(Protocol):
    """Such as a `Fit`."""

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
    def timeseries(self) -> xr.Dataset: ...


class Run(Protocol):
    """Such as `Results`."""

    @property
    def timeseries(self) -> pd.DataFrame: ...
    @property
    def quantities(self) -> pd.DataFrame: ...
    @property
    def level(self) -> float: ...
    @property
    def plotted_methods(self) -> Collection[str]: ...
    def label(self, quantity: str, *, unit: bool = True) -> str: ...
