"""Compare fits, results and saved runs side by side."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr
from pydantic import TypeAdapter

from jaxstock._base.labels import Labels, trends
from jaxstock.assessment import saved
from jaxstock.assessment.assessment import Units, dump
from jaxstock.assessment.objectives import objective_record
from jaxstock.assessment.performance import Performance, Source, performance
from jaxstock.assessment.results import Results
from jaxstock.assessment.run_sets import Runs, named_runs
from jaxstock.data.ages import Ages
from jaxstock.diagnostics.options import MOST_PEELS
from jaxstock.errors import InputError
from jaxstock.inference.fit import Fit
from jaxstock.models.model import MODELS

_UNRECORDED = {
    "kind": "not recorded",
    "obstacle": "An earlier version of jaxstock saved it, with no record of its kind of objective. "
    "Run it again to compare that.",
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """The estimates, trends and objectives of several runs."""

    estimates: pd.DataFrame
    """The estimates by quantity and run. The trends are there for the last year that all the runs
    share."""
    timeseries: pd.DataFrame
    """The yearly quantities by run and year."""
    converged: dict[str, bool]
    units: dict[str, dict[str, str]]
    objectives: pd.DataFrame
    """By run: the ``kind`` of objective, ``n_observations`` and ``n_parameters``. Runs with the
    same data and kind share a ``group``, and have their ``objective`` and any valid ``aic`` and
    ``delta_aic``. A ``note`` says why a figure is withheld."""
    labels: Labels
    """The titles and units of the models' own quantities."""
    f_ages: dict[str, list[int]]
    """The ages of the mean F, for each run whose model names them."""
    peels: int
    """The number of years behind `performance`."""
    _sources: Mapping[str, Source] = field(repr=False)

    @cached_property
    def performance(self) -> Performance | None:
        """Mohn's ``rho`` and the hindcast ``skill`` of each run; None if ``peels`` is 0.

        Every run is judged on the same years and the same observations. A run's stored diagnostics
        are used if they reach far enough back. Otherwise it is refitted, when this is first read.
        """
        return performance(self._sources, self.peels) if self.peels else None


class _Run(NamedTuple):
    """What a comparison needs of one run, whether it is in memory or saved."""

    estimates: dict[str, float]
    timeseries: pd.DataFrame
    converged: bool
    units: dict[str, str]
    objective: dict[str, Any]
    labels: Labels
    survivors: dict[str, float]
    f_ages: list[int]
    source: Source


def compare(runs: Runs, *, peels: int = 5) -> Comparison:
    """Set two or more runs side by side.

    Args:
        runs: Fits, results of `assess`, results folders or ``fit.nc`` files, in any mixture. A
            dict names them by its keys. In a list, a fit is named by its kind of model, results
            by their title, and a folder by its name. Or one assessment, whose base case and
            scenarios are then run.
        peels: The number of years behind the comparison's ``performance``. With 0 it has none.
    """
    check_peels(peels)
    found = {
        name: _read(run) if isinstance(run, Path) else _in_memory(run)
        for name, run in named_runs(runs).items()
    }
    objectives, estimates = _objectives(found), _estimates(found)
    # A row of objectives from two groups would invite a comparison between them.
    if objectives["group"].nunique() == 1:
        estimates = pd.concat([objectives[["objective"]].T, estimates])
    return Comparison(
        estimates.rename_axis(index="quantity", columns=None),
        pd.concat({name: run.timeseries for name, run in found.items()}, names=["run"]),
        {name: run.converged for name, run in found.items()},
        {name: run.units for name, run in found.items()},
        objectives,
        {key: title for run in found.values() for key, title in run.labels.items()},
        {name: run.f_ages for name, run in found.items() if run.f_ages},
        int(peels),
        {name: run.source for name, run in found.items()},
    )


def check_peels(peels: object) -> None:
    """Refuse a number of peels that is not whole, or is out of range."""
    is_whole = isinstance(peels, Integral) and not isinstance(peels, bool)
    if not (is_whole and peels in range(MOST_PEELS + 1)):
        raise InputError(f"peels is {peels}. Give a whole number from 0 to {MOST_PEELS}.")


def _in_memory(run: Fit | Results) -> _Run:
    if isinstance(run, Results):
        fit = run.fit
        timeseries = run.timeseries
        units = run.assessment.units
        checks = run.assessment.diagnostics
        stored, hindcast_years = run.refit_tables, checks.hindcast if checks else 0
    else:
        fit = run
        timeseries = run.timeseries.to_pandas()
        units = Units()
        stored, hindcast_years = {}, 0
    return _Run(
        estimates=run.estimates,
        timeseries=timeseries,
        converged=fit.converged,
        units=units.model_dump(),
        objective=objective_record(fit)._asdict() | {"objective": fit.objective},
        labels=fit.model.quantity_labels,
        survivors={} if fit.ages is None else _survivors(fit.numbers),
        f_ages=_f_ages(dump(fit.model)),
        source=Source(fit.years[-2], stored, hindcast_years, lambda: fit),
    )


def _f_ages(model: Mapping[str, Any]) -> list[int]:
    """Return the ages of a model's mean F. A VPA's default is those that set the oldest age's."""
    written = model.get("mean_f_ages") or model.get("oldest_f_ages")
    try:
        return list(TypeAdapter(Ages).validate_python(written))
    except ValueError:  # it has none, or is a user's model with a setting of another form
        return []


def _survivors(numbers: xr.DataArray) -> dict[str, float]:
    """Name the numbers at age in the year after the last catch, as a VPA's parameters are named."""
    return {f"survivors_age_{age}".rstrip("+"): x for age, x in numbers[-1].to_series().items()}


def _read(path: Path) -> _Run:
    """Read a saved run without building its model, whose class may be a user's own."""
    path = path / "fit.nc" if path.is_dir() else path
    try:
        with xr.open_dataset(path, engine="h5netcdf") as dataset:
            stored = dataset.attrs
            assessment = json.loads(stored["assessment"])
            yearly = [key for key, values in dataset.items() if values.dims == ("year",)]
            record = json.loads(stored.get("objective_record", "null")) or _UNRECORDED
            model = MODELS.get(assessment["model"]["kind"])
            labels = json.loads(stored.get("quantity_labels", "null"))
            return _Run(
                estimates=json.loads(stored["estimates"]),
                timeseries=dataset[yearly].to_dataframe(),
                converged=bool(stored["converged"]),
                units=assessment["units"],
                objective=record | {"objective": stored["objective"]},
                labels=labels or (model.quantity_labels if model else {}),
                survivors=_survivors(dataset["numbers"]) if "numbers" in dataset else {},
                f_ages=_f_ages(json.loads(stored["fitted_model"])),
                source=Source(
                    int(dataset["year"][-2]),
                    saved.refit_tables(dataset),
                    assessment.get("diagnostics", {}).get("hindcast", 0),
                    cache(lambda: saved.restore(path)[1]),
                ),
            )
    except (OSError, KeyError, ValueError):
        cause = "is damaged, or was not saved by jaxstock" if path.exists() else "does not exist"
        raise InputError(f"{path}: {cause}. Give the results folder of a run.") from None


def _estimates(runs: Mapping[str, _Run]) -> pd.DataFrame:
    """Tabulate the trends by year, and then every other estimate, for each run that has it."""
    names = list(dict.fromkeys(name for run in runs.values() for name in run.estimates))
    yearly = pd.concat({name: run.timeseries for name, run in runs.items()}, axis=1).sort_index()
    yearly = yearly.dropna(axis=1, how="all").swaplevel(axis=1)
    rows: dict[str, dict[str, float]] = {}
    main = trends(yearly.columns.get_level_values(0))
    for quantity in dict.fromkeys([*main, *yearly.columns.get_level_values(0)]):
        if quantity not in yearly:
            continue
        table = yearly[quantity]
        years = {year for year in table.index if f"{quantity}_{year}" in names}
        if quantity in main or quantity in names:
            years.update(table.dropna().index[-1:])
        if quantity in names:
            # It is of each run's own last year, which the name must give.
            years.update(table[run].last_valid_index() for run in table)
            names.remove(quantity)
        rows |= {f"{quantity}_{year}": table.loc[year].to_dict() for year in sorted(years)}
    survivors = {name: list(run.survivors.items()) for name, run in runs.items()}
    if len({own[-1][0] for own in survivors.values() if own}) > 1:
        # One run's plus group is not another's single age.
        survivors = {name: own[:-1] for name, own in survivors.items()}
    known = {name: dict(survivors[name]) | run.estimates for name, run in runs.items()}
    for name in names:
        rows.setdefault(name, {run: own[name] for run, own in known.items() if name in own})
    for name, run in runs.items():
        for quantity, value in run.estimates.items():
            rows.setdefault(quantity, {})[name] = value
    return pd.DataFrame(list(rows.values()), list(rows), list(runs), dtype=float)


def _objectives(runs: Mapping[str, _Run]) -> pd.DataFrame:
    """Group the runs whose objectives can be compared, and withhold those of the others."""
    records = {name: run.objective for name, run in runs.items()}
    keys = {name: (x["kind"], x["data"]) for name, x in records.items() if not x["obstacle"]}
    shared = list(dict.fromkeys(x for x in keys.values() if [*keys.values()].count(x) > 1))
    rows = []
    for name, record in records.items():
        row = {key: record.get(key) for key in ("kind", "n_observations", "n_parameters")}
        if record["obstacle"]:
            row["note"] = record["obstacle"]
        elif keys[name] in shared:
            row["group"] = shared.index(keys[name]) + 1
            row |= {key: record[key] for key in ("objective", "aic")}
            row["note"] = _caution(record)
        elif any(kind == record["kind"] for other, (kind, _) in keys.items() if other != name):
            row["note"] = "The other runs with this kind of objective have other data or weights."
        else:
            row["note"] = "No other run has a comparable objective of this kind."
        rows.append(row)
    counts = ["n_observations", "n_parameters", "group"]
    table = pd.DataFrame(rows, pd.Index(list(runs), name="run"))
    table = table.reindex(columns=["kind", *counts, "objective", "aic", "note"])
    table = table.astype(dict.fromkeys(counts, "Int64") | {"objective": float, "aic": float})
    lowest = [table["aic"][table["group"].isin([group])].min() for group in table["group"]]
    table.insert(table.columns.get_loc("note"), "delta_aic", table["aic"] - lowest)
    return table


def _caution(record: Mapping[str, Any]) -> str:
    if record["is_penalised"]:
        return (
            "The objective includes penalties or priors, so it has no AIC, and can be compared "
            "only with a run in which they are the same."
        )
    return "This objective has no AIC." if record["aic"] is None else ""
