"""Calibrations that plot themselves."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxstock.advice.options import Forecast, Risk
from jaxstock.diagnostics.calibration import CalibrationTables
from jaxstock.diagnostics.calibration_options import Simulation
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import Inflation, Intervals, OnBound, Resampling, UncertaintyOptions

_USUAL = Simulation()


class Calibration(CalibrationTables):
    """The tables of `calibrate`, with a plot."""

    def plot(self, figure: Any = None) -> Any:
        """Realised against stated probability: a panel per quantity. Returns the figure."""
        from jaxstock.report.comparison import new_figure, plot_calibration

        return plot_calibration(self, figure or new_figure())

    def save_plot(self, path: Path) -> None:
        from matplotlib.figure import Figure

        self.plot(Figure()).savefig(path, dpi=110)


def calibrate(
    fit: Fit,
    forecast: Forecast | None = None,
    risk: Risk | None = None,
    *,
    methods: str | Sequence[str] = ("delta", "bootstrap"),
    sets: int = _USUAL.sets,
    bayes_sets: int | None = None,
    replicates: int = 500,
    seed: int = 1,
    within_year: float = 0.0,
    across_years: float = 0.0,
    levels: Sequence[float] = _USUAL.levels,
    risks: Sequence[float] = _USUAL.risks,
    quantity: Callable[[Any], Any] | None = None,
    resampling: Resampling = "pooled",
    inflate: Inflation = False,
    intervals: Intervals = "bias-corrected",
    on_bound: OnBound = "keep",
    priors: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Calibration:
    """Simulate indices from the fitted stock, refit them, and count how often each method is right.

    The result has ``coverage`` and, given ``risk``, stated against realised ``risk``. The settings
    that are not described here are those of `bootstrap` and `bayes`.

    Args:
        sets: How many data sets. Set i depends on the seed and on i alone.
        bayes_sets: How many of them get Bayesian fits. The default is all.
        within_year: The true correlation between any two errors of one year.
        across_years: The true correlation of an error with that of the year before.
        levels: Of the intervals that are tested.
        risks: The stated risks that are tested.
        quantity: A function of the state to test, beside the headline quantities.
        scheduler: A Dask client or its scheduler's address, whose workers take batches of sets.
    """
    simulation = Simulation(
        sets=sets,
        bayes_sets=bayes_sets,
        within_year=within_year,
        across_years=across_years,
        levels=levels,
        risks=risks,
    )
    options = UncertaintyOptions(
        methods=methods,
        replicates=replicates,
        seed=seed,
        resampling=resampling,
        inflate=inflate,
        intervals=intervals,
        on_bound=on_bound,
    )
    given: dict[str, Any] = {"priors": priors, "quantity": quantity, "progress": progress}
    return Calibration(fit, forecast, risk, simulation, options, scheduler=scheduler, **given)
