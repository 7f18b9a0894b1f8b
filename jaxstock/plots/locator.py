"""The plots' ticks, on a matplotlib axis."""

from typing import Any

from matplotlib.ticker import Locator

from jaxstock.plots.ticks import Places


class PlacesLocator(Locator):
    def __init__(self, places: Places) -> None:
        self.places = places

    def __call__(self) -> Any:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return self.places(*sorted((vmin, vmax)))
