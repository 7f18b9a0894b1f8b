"""Retrospective analysis, and hindcasts of the indices."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from jaxstock.diagnostics.changes import attempt, peeled, without_later_indices
from jaxstock.diagnostics.options import Diagnostics
from jaxstock.diagnostics.slopes import log_slopes
from jaxstock.inference.fit import Fit

QUANTITIES = ("ssb", "biomass", "recruits", "f", "b_over_bmsy", "f_over_fmsy")
_USUAL_RHO = (-0.15, 0.2)  # Hurtado-Ferro and others (2015)
_SIGNIFICANT = 0.05


@dataclass(frozen=True, eq=False)
class Retrospective:
    table: pd.DataFrame
    """``peel``, ``year`` and the yearly quantities. Peel 0 is the whole assessment."""
    rho: pd.DataFrame
    """By quantity: Mohn's ``rho``, its ``p_value``, and whether it is ``flagged``."""
    peels: pd.DataFrame
    """By peel: its last year, whether it converged, its objective, and a note on any failure."""
    fits: dict[int, Fit]
    """Of the peels that converged."""


def retrospective(fit: Fit, peels: int = 5) -> Retrospective:
    """Refit with each of the last years peeled off in turn.

    Mohn's (1999) rho is the mean of ``(peel - base) / base`` in each peel's last catch year. Its
    p-value is the chance of so large a mean log ratio from errors in the indices alone, to first
    order. Where there is none, rho is flagged outside -0.15 to 0.2.
    """
    fits, rows = {0: fit}, [(0, fit.years[-2], fit.converged, fit.objective, "")]
    for count in range(1, Diagnostics(retrospective=peels).retrospective + 1):
        peel, note = attempt(fit, partial(peeled, fit, count))
        rows.append(
            (count, fit.years[-2] - count, bool(peel), peel.objective if peel else np.nan, note)
        )
        fits |= {count: peel} if peel else {}
    table = pd.concat({k: one.timeseries.to_pandas() for k, one in fits.items()}, names=["peel"])
    summary = pd.DataFrame(rows, columns=["peel", "last_year", "converged", "objective", "note"])
    return Retrospective(table.reset_index(), _rho(fit, fits), summary.set_index("peel"), fits)


def hindcast(fit: Fit, years: int = 5, *, peels: dict[int, Fit] | None = None) -> pd.DataFrame:
    """Each observation of the last catch years, as predicted from earlier years' indices.

    A stock with ages is projected at its last F; one without, through the year's catch. ``error``
    is observed less predicted, and ``naive_error`` observed less the series' previous value.

    Args:
        peels: The ``fits`` of a retrospective, which are used where they serve.
    """
    problem: Any = fit.setup.problem
    tables = []
    seen = problem.weight > 0
    if fit.setup.sampling is not None:
        seen[-2] = problem.last_weight.any(axis=0)
    reusable = peels if peels and fit.setup.ages is not None and not seen[-1].any() else {}
    for count in range(1, Diagnostics(hindcast=years).hindcast + 1):
        row = len(fit.years) - 1 - count
        peel = reusable.get(count) or attempt(fit, partial(_before, fit, count))[0]
        for column, series in enumerate(fit.setup.series if peel and row > 0 else ()):
            earlier = np.flatnonzero(seen[:row, column])
            if peel and seen[row, column] and len(earlier) and peel.precision[:, column].any():
                observed = problem.observed[row, column]
                errors = observed - [
                    peel.predicted[row, column],
                    problem.observed[earlier[-1], column],
                ]
                tables.append((series.fleet, series.age, fit.years[row], *errors))
    table = pd.DataFrame(tables, columns=["index", "age", "year", "error", "naive_error"])
    return table.astype({"age": "Int64"})


def skill(hindcasts: pd.DataFrame) -> pd.DataFrame:
    """By index: the mean absolute scaled error (Hyndman and Koehler 2006). Below 1 is skill."""
    sizes = hindcasts[["error", "naive_error"]].abs().groupby(hindcasts["index"], sort=False)
    return pd.DataFrame(
        {"n": sizes.size(), "mase": sizes["error"].mean() / sizes["naive_error"].mean()}
    )


def _before(fit: Fit, count: int) -> tuple[Any, Any]:
    if fit.setup.ages is not None:
        return peeled(fit, count, lead=False)
    model, data = peeled(fit, count - 1)
    return model, without_later_indices(data, fit.years[-2] - count)


def _rho(base: Fit, fits: dict[int, Fit]) -> pd.DataFrame:
    names = [name for name in QUANTITIES if name in base.state.timeseries()]
    peels = {len(base.years) - 2 - count: one for count, one in fits.items() if count}
    ratios = np.full((max(len(peels), 1), len(names)), np.nan)
    effects = np.zeros((len(names), *base.precision.shape))
    for i, (row, peel) in enumerate(peels.items()):

        def values(state: Any, row: int = row) -> NDArray:
            return np.array([state.timeseries()[name][row] for name in names])

        with np.errstate(all="ignore"):
            ratios[i] = values(peel.state) / values(base.state)
            effects[:, : row + 2] += _effects(peel, values)
            effects -= _effects(base, values)
    variance = base.curvature.variance / np.where(base.precision > 0, base.precision, np.inf)
    with np.errstate(all="ignore"):
        se = np.sqrt(np.sum(effects**2 * variance, axis=(1, 2)))
        p_value = np.where(se > 1e-9, 2 * ndtr(-np.abs(np.log(ratios).sum(axis=0)) / se), np.nan)
    rho = ratios.mean(axis=0) - 1
    unusual = (rho < _USUAL_RHO[0]) | (rho > _USUAL_RHO[1])
    flagged = np.where(np.isnan(p_value), unusual, p_value < _SIGNIFICANT)
    return pd.DataFrame(
        {"rho": rho, "p_value": p_value, "flagged": flagged}, pd.Index(names, name="quantity")
    )


def _effects(fit: Fit, values: Any) -> NDArray:
    """By quantity, year and series: the change in the log estimate per unit of an observation."""
    root, cells = fit.curvature.root, fit.precision.size
    if fit.setup.sampling is not None or fit.setup.problem.errors.smoothing is not None:
        return np.full((len(values(fit.state)), *fit.precision.shape), np.nan)
    by_term = -log_slopes(fit, values) @ root @ root.T @ fit.curvature.jacobian[:cells].T
    return by_term.reshape(-1, *fit.precision.shape) * np.sqrt(fit.precision)
