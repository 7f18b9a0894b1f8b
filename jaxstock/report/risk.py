"""Risk tables that plot themselves."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxstock.advice.limits import Limit
from jaxstock.advice.options import Forecast, Risk
from jaxstock.advice.risk import RiskTable
from jaxstock.inference.uncertainty import Uncertainty


class RiskCurves(RiskTable):
    """A `RiskTable` with a plot."""

    def plot(self, axes: Any = None, *, unit: str = "") -> Any:
        """Risk against quota: a panel per quantity, a curve per method. Returns the axes.

        A band is two Monte Carlo standard errors either side of its curve.

        Args:
            axes: Matplotlib axes, one per quantity. The default is a new figure.
            unit: The unit of the quota, for the label.
        """
        from jaxstock.report.comparison import add_monte_carlo_bands, new_figure, panels
        from jaxstock.report.plots import plot_risk

        if axes is None:
            axes = panels(new_figure(), len(self.limits))
        return add_monte_carlo_bands(self, plot_risk(self, axes, unit=unit))


def risk(
    methods: Uncertainty | Sequence[Uncertainty],
    forecast: Forecast | None,
    settings: Risk,
    *,
    limits: Mapping[str, Limit] | None = None,
) -> RiskCurves:
    """The risk of each quota in the year after the forecast's years, by each method.

    Each quantity is projected from the unadjusted estimates, and its own bias is then removed
    (Rivard and Gavaris 2000). Only the fit is uncertain: the forecast's assumptions are not.

    Args:
        limits: Quantities of your own, by name, beside those in ``settings``.
    """
    return RiskCurves(methods, forecast, settings, limits)
