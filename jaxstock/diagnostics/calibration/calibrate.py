"""The library's way into a calibration."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxstock.advice.options import Risk
from jaxstock.diagnostics.calibration.options import Simulation
from jaxstock.diagnostics.calibration.results import Calibration
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import (
    Inflation,
    Intervals,
    OnBound,
    PenaltyDraws,
    Resampling,
    UncertaintyOptions,
)
from jaxstock.models.projection.options import Forecast
from jaxstock.models.series import Errors

_USUAL = Simulation()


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
    errors: str | int | None = None,
    assumed_errors: Errors | None = None,
    within_year: float | None = None,
    across_years: float | None = None,
    levels: Sequence[float] = _USUAL.levels,
    risks: Sequence[float] = _USUAL.risks,
    quantity: Callable[[Any], Any] | None = None,
    resampling: Resampling = "pooled",
    inflate: Inflation = True,
    intervals: Intervals = "bias-corrected",
    on_bound: OnBound = "keep",
    penalties: PenaltyDraws = "drawn",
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
        errors: ``"found"``, the structure that `robust` finds in the fit's residuals, or the name
            or number of a standard kind. The default is ``"found"``, unless either of the next
            two is given.
        assumed_errors: The ``errors`` of `bootstrap` and `bayes`.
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
        errors=errors,
        within_year=within_year,
        across_years=across_years,
        levels=levels,
        risks=risks,
    )
    options = UncertaintyOptions(
        methods=methods,
        replicates=replicates,
        seed=seed,
        errors=assumed_errors,
        resampling=resampling,
        inflate=inflate,
        intervals=intervals,
        on_bound=on_bound,
        penalties=penalties,
    )
    given: dict[str, Any] = {"priors": priors, "quantity": quantity, "progress": progress}
    return Calibration(fit, forecast, risk, simulation, options, scheduler=scheduler, **given)
