"""Retrospective analysis, and hindcasts of the indices."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from jaxstock._base.labels import label
from jaxstock._base.text import listed, spans
from jaxstock.data import subsets
from jaxstock.diagnostics.options import Diagnostics
from jaxstock.diagnostics.quantities import log_slopes
from jaxstock.errors import Caution, Message, Serious, ranked, warn
from jaxstock.inference.changes import attempt, before_year, doubts, peel_of
from jaxstock.inference.fit import Fit
from jaxstock.models.correlated_errors import CorrelatedErrors
from jaxstock.models.projection.options import Forecast

QUANTITIES = (
    "ssb",
    "biomass",
    "recruits",
    "f",
    "b_over_bmsy",
    "f_over_fmsy",
    "exploitable_biomass",
)
USUAL_RHO = (-0.15, 0.2)  # Hurtado-Ferro and others (2015)
SIGNIFICANT = 0.05

Yearly = Callable[[Any], dict[str, Any]]
"""A function that returns a state's yearly quantities by name."""


@dataclass(frozen=True, eq=False)
class Retrospective:
    """A retrospective analysis. See `retrospective`."""

    table: pd.DataFrame
    """The yearly quantities by ``peel`` and ``year``. Peel 0 is the full assessment.

    ``attrs["rho_years"]`` holds the `rho_years`, which the plot marks.
    """
    rho: pd.DataFrame
    """A row for each quantity, with Mohn's ``rho``, its ``p_value``, whether it is ``flagged``, and
    a ``note`` if it rests on a doubtful fit.
    """
    peels: pd.DataFrame
    """A row for each peel, with its last year, whether it converged, its objective, the
    ``rho_year`` in which it is compared with the full assessment, and a note on any doubt.
    """
    fits: dict[int, Fit]
    """The fits of the peels that converged."""

    @property
    def warnings(self) -> tuple[Message, ...]:
        """The warnings about failed or doubtful peels, and about any retrospective pattern."""
        return ranked(retrospective_findings(self.peels.reset_index(), self.rho.reset_index()))[0]


def retrospective(fit: Fit, peels: int = 5, *, forecast: Forecast | None = None) -> Retrospective:
    """Refit with each of the last years peeled off in turn.

    Mohn's (1999) rho is the mean of ``(peel - base) / base`` in each peel's last catch year or,
    for a state-space model with a survey in the year after that, in the survey's year if
    the quantity has a value then. Its p-value is the chance of so large a mean log ratio from
    observation error alone, to first order. It needs a smooth sum of squares, and no fit on a bound
    or otherwise in doubt. Without it, rho is flagged outside -0.15 to 0.2.

    Args:
        forecast: Its selectivity settings define exploitable biomass.
    """
    bound = " ".join(fit.problem.parameters.on_bounds_in_words(fit.vector))
    fits, rows = {0: fit}, [(0, fit.years[-2], fit.converged, fit.objective, bound)]
    for count in range(1, Diagnostics(retrospective=peels).retrospective + 1):
        peel, note = peel_of(fit, count)
        rows.append(
            (count, fit.years[-2] - count, bool(peel), peel.objective if peel else np.nan, note)
        )
        fits |= {count: peel} if peel else {}
    yearly = {
        count: fit.model.retrospective_series(one, fit, forecast or Forecast())
        for count, one in fits.items()
    }
    tables = {}
    for count, one in fits.items():
        columns = {name: pd.Series(x) for name, x in yearly[count](one.state).items()}
        tables[count] = pd.DataFrame(columns).set_axis(pd.Index(list(one.years), name="year"))
    summary = pd.DataFrame(rows, columns=["peel", "last_year", "converged", "objective", "note"])
    compared = rho_years(fit, fits)
    summary.insert(4, "rho_year", summary["peel"].map(compared).astype("Int64"))
    rho = _rho(fit, fits, yearly).assign(note="")
    doubtful = summary["last_year"][summary["converged"] & (summary["note"] != "")]
    if len(doubtful):
        rho["p_value"] = np.nan
        rho["note"] = f"rests on a doubtful fit to {listed(list(doubtful))}"
        if _has_p_value(fit):
            rho["note"] += ", so it has no p-value"
    unusual = (rho["rho"] < USUAL_RHO[0]) | (rho["rho"] > USUAL_RHO[1])
    rho.insert(2, "flagged", unusual.where(rho["p_value"].isna(), rho["p_value"] < SIGNIFICANT))
    table = pd.concat(tables, names=["peel"]).reset_index()
    table.attrs["rho_years"] = compared
    result = Retrospective(table, rho, summary.set_index("peel"), fits)
    warn(result.warnings)
    return result


def rho_years(fit: Fit, peels: Iterable[int]) -> dict[int, int]:
    """Return, by peel, the year in which Mohn's rho compares it with the whole assessment."""
    return {int(peel): fit.years[fit.last_assessed_row - peel] for peel in peels if peel}


def retrospective_findings(peels: pd.DataFrame, rho: pd.DataFrame) -> Iterator[Message]:
    """Yield the warnings of a `Retrospective`'s tables, with their indexes as columns."""
    for peel in peels[peels["peel"] > 0].itertuples():
        name = f"The retrospective's peel to {peel.last_year}"
        if not peel.converged:
            yield Caution(f"{name} failed, and is left out of rho: {peel.note}", "peel-failed")
        elif peel.note:
            text = f"{name} is in doubt, and so is Mohn's rho: {peel.note}"
            yield Caution(text, "peel-in-doubt")
    if flagged := [f"{label(x.quantity)} ({x.rho:+.2f})" for x in rho[rho["flagged"]].itertuples()]:
        yield Serious(
            f"There is a retrospective pattern. Mohn's rho is unusually large for "
            f"{listed(flagged)}.",
            "retrospective-pattern",
        )


def hindcast(fit: Fit, years: int = 5, *, peels: dict[int, Fit] | None = None) -> pd.DataFrame:
    """Predict each observation of the last catch years from earlier years' indices.

    A stock with ages is projected at its last F; one without, through the year's catch. ``error``
    is observed less predicted, and ``naive_error`` observed less the series' previous value.
    ``note`` has any doubt of the fit that predicts it, and ``attrs["failed"]`` says by year why
    there is no such fit.

    Args:
        peels: The ``fits`` of a retrospective, which are used where they serve.
    """
    tables, failed, values, seen = [], {}, fit.observations.values, fit.problem.informative
    for count in range(1, Diagnostics(hindcast=years).hindcast + 1):
        row = len(fit.years) - 1 - count
        earlier_fit = (peels or {}).get(count)
        if earlier_fit and subsets.peel_is_hindcast(fit.data, seen[-1].any()):
            peel: Fit | None = earlier_fit
            note = doubts(earlier_fit, fit)
        else:
            peel, note = attempt(fit, partial(before_year, fit, count))
        if not peel:
            failed[fit.years[-1] - count] = note
        for column, series in enumerate(fit.observations.series if peel and row > 0 else ()):
            earlier = np.flatnonzero(seen[:row, column])
            if series.fleet in fit.problem.catch_fleets or not fit.observations.is_index[column]:
                continue
            if peel and seen[row, column] and len(earlier) and peel.precision[:, column].any():
                observed = values[row, column]
                errors = observed - [
                    peel.predicted[row, column],
                    values[earlier[-1], column],
                ]
                tables.append((series.fleet, series.age, fit.years[row], *errors, note))
    table = pd.DataFrame(tables, columns=["index", "age", "year", "error", "naive_error", "note"])
    table = table.astype({"age": "Int64"})
    table.attrs["failed"] = failed
    warn(
        Caution(f"There is no hindcast of {year}: {why}", "hindcast-failed")
        for year, why in failed.items()
    )
    warn(hindcast_findings(table))
    return table


def hindcast_findings(hindcasts: pd.DataFrame) -> Iterator[Message]:
    """Yield a warning for each year whose hindcast comes from a doubtful fit."""
    for year, note in _doubtful(hindcasts).groupby("year")["note"].first().items():
        text = f"The hindcast of {year} is in doubt, and so is the MASE: {note}"
        yield Caution(text, "hindcast-in-doubt")


def _doubtful(hindcasts: pd.DataFrame) -> pd.DataFrame:
    with_notes = hindcasts if "note" in hindcasts else hindcasts.assign(note="")
    return with_notes[with_notes["note"] != ""]


def skill(hindcasts: pd.DataFrame) -> pd.DataFrame:
    """Return each index's mean absolute scaled error (Hyndman and Koehler 2006).

    ``MASE = mean(|error|) / mean(|naive_error|)``, from the table of `hindcast`. A value below 1
    means that the model predicts the index better than the index's previous value does.
    """
    sizes = hindcasts[["error", "naive_error"]].abs().groupby(hindcasts["index"], sort=False)
    table = pd.DataFrame(
        {"n": sizes.size(), "mase": sizes["error"].mean() / sizes["naive_error"].mean(), "note": ""}
    )
    for name, years in _doubtful(hindcasts).groupby("index")["year"]:
        table.loc[name, "note"] = f"rests on a doubtful fit for {spans(years)}"
    return table


def _rho(base: Fit, fits: dict[int, Fit], yearly: dict[int, Yearly]) -> pd.DataFrame:
    names = [name for name in QUANTITIES if name in yearly[0](base.state)]
    peels = {count: one for count, one in fits.items() if count}
    ratios = np.full((max(len(peels), 1), len(names)), np.nan)
    effects = np.zeros((len(names), *base.precision.shape))

    # A quantity that ends with the catch has no value in a later year of survey.
    whole = yearly[0](base.state)
    last = {name: min(base.last_assessed_row, len(whole[name]) - 1) for name in names}

    def in_row(count: int, series: Yearly, state: Any) -> NDArray:
        found = series(state)
        return np.array([found[name][last[name] - count] for name in names])

    for i, (count, peel) in enumerate(peels.items()):
        of_peel, of_base = (partial(in_row, count, yearly[k]) for k in (count, 0))
        with np.errstate(all="ignore"):
            ratios[i] = of_peel(peel.state) / of_base(base.state)
            effects[:, : len(peel.years)] += _effects(peel, of_peel)
            effects -= _effects(base, of_base)
    precision = _unmixed_precision(base)
    effects = effects[:, precision > 0] / np.sqrt(precision[precision > 0])
    if isinstance(errors := base.observations.errors, CorrelatedErrors):
        effects = effects @ errors.root[: base.n_observations]
    with np.errstate(all="ignore"):
        se = np.sqrt(base.curvature.variance) * np.linalg.norm(effects, axis=1)
        p_value = np.where(se > 1e-9, 2 * ndtr(-np.abs(np.log(ratios).sum(axis=0)) / se), np.nan)
    rho = ratios.mean(axis=0) - 1
    return pd.DataFrame({"rho": rho, "p_value": p_value}, pd.Index(names, name="quantity"))


def _has_p_value(fit: Fit) -> bool:
    errors = fit.observations.errors
    return fit.estimator.has_objective and errors.is_sum_of_squares and errors.is_smooth


def _effects(fit: Fit, values: Any) -> NDArray:
    """Return each log quantity's derivative in each observation, by year and series."""
    cells, errors = fit.precision.size, fit.observations.errors
    if not _has_p_value(fit):
        return np.full((len(values(fit.state)), *fit.precision.shape), np.nan)
    root = fit.curvature.root
    by_term = -log_slopes(fit, values) @ root @ root.T @ fit.curvature.jacobian[:cells].T
    if isinstance(errors, CorrelatedErrors):
        seen = np.flatnonzero(fit.precision)
        by_term[:, seen] = by_term[:, seen] @ errors.inverse_root[: len(seen), : len(seen)]
    return by_term.reshape(-1, *fit.precision.shape) * np.sqrt(_unmixed_precision(fit))


def _unmixed_precision(fit: Fit) -> NDArray:
    """Return the weights of the residuals, before any correlation is removed."""
    return fit.structure.independent.precision if fit.structure else fit.precision
