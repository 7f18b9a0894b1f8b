"""``fit.nc``: a NetCDF file from which results reopen with no refit."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxstock.errors import InputError
from jaxstock.inference.bootstrap import Bootstrap
from jaxstock.inference.fit import Fit, evaluate
from jaxstock.inference.optimizer import Minima
from jaxstock.inference.options import BAYESIAN, UncertaintyOptions
from jaxstock.inference.refit import Refits
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.io.assessment import Assessment, dump, from_document
from jaxstock.io.results import Results
from jaxstock.io.summary import versions

FORMAT_VERSION = 1

Saved = tuple[Assessment, Fit, dict[str, Uncertainty], dict[str, pd.DataFrame]]
"""With the methods that took sampling, and the tables that took refits."""


def save(results: Results, path: Path) -> None:
    to_dataset(results).to_netcdf(path, engine="h5netcdf")


def to_dataset(results: Results) -> xr.Dataset:
    fit, assessment = results.fit, results.assessment
    dataset = results.timeseries.to_xarray()
    if fit.setup.ages is not None:
        dataset["numbers"], dataset["fishing_mortality"] = fit.numbers, fit.fishing_mortality
    dataset["estimate"] = "parameter", fit.vector
    dataset.coords["parameter"] = _names(fit)
    dataset["start_estimate"] = ("start", "searched"), fit.minima.searched
    dataset["start_objective"] = "start", fit.minima.objective
    dataset["start_converged"] = "start", fit.minima.converged
    if isinstance(bootstrap := results.methods.get("bootstrap"), Bootstrap):
        refits = bootstrap.refits
        dataset["bootstrap_estimate"] = ("replicate", "parameter"), refits.parameters
        dataset["bootstrap_objective"] = "replicate", refits.objective
        dataset["bootstrap_converged"] = "replicate", refits.converged
    for name in set(BAYESIAN) & set(results.methods):
        posterior: Any = results.methods[name]
        dataset.coords["sampled"] = list(posterior.model.names)
        for field, values in posterior.chains._asdict().items():
            dataset[f"{name}_{field}"] = ("chain", f"{name}_draw", "sampled")[: values.ndim], values
    dataset.attrs = {
        "jaxstock_format": FORMAT_VERSION,
        "converged": int(fit.converged),
        "objective": fit.objective,
        "estimates": json.dumps(results.estimates),
        "assessment": json.dumps(assessment.to_document()),
        "input_hashes": json.dumps(dict(assessment.inputs)),
        "input_notes": json.dumps(assessment.notes),
        "fitted_model": json.dumps(dump(fit.model)),
        "refit_tables": json.dumps({name: _plain(x) for name, x in results.refit_tables.items()}),
        "fit_tables": json.dumps(fit.tables),
        "fit_warnings": json.dumps(fit.warnings),
        "versions": json.dumps(versions()),
    }
    return dataset


def restore(path: Path) -> Saved:
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf")
        if (found := dataset.attrs["jaxstock_format"]) > FORMAT_VERSION:
            raise InputError(f"it has format {found}, from a later jaxstock. Upgrade jaxstock.")
        return from_dataset(dataset)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, ValueError):
        cause = "is damaged, or was not saved by jaxstock" if path.exists() else "does not exist"
        raise InputError(f"{path}: {cause}. Give the fit.nc of a run.") from None


def _plain(table: pd.DataFrame) -> dict[str, Any]:
    columns = table.astype(object).where(table.notna(), None).to_dict("list")
    kinds = {"f": "float64", "b": "bool"} | dict.fromkeys("iu", "int64")
    types = {
        name: "Int64" if x.dtype == "Int64" else kinds.get(x.dtype.kind)
        for name, x in table.items()
    }
    return {"columns": columns, "types": {name: kind for name, kind in types.items() if kind}}


def _names(fit: Fit) -> list[str]:
    searched = [f"log_{parameter.name}" for parameter in fit.setup.parameters]
    profiled = [*(f"q_{series.suffix}" for series in fit.setup.series), *fit.setup.variances]
    shocks = [f"shock_{i}" for i in range(fit.setup.problem.n_shocks)]
    return [*searched, *(f"log_{name}" for name in profiled), *shocks]


def from_dataset(dataset: xr.Dataset) -> Saved:
    def stored(name: str) -> Any:
        return json.loads(dataset.attrs[name])

    def arrays(prefix: str) -> list[NDArray]:
        names = ("estimate", "objective", "converged")
        return [dataset[f"{prefix}_{name}"].to_numpy() for name in names]

    assessment = from_document(stored("assessment"))
    assessment = assessment.replace(inputs=stored("input_hashes"), notes=(*stored("input_notes"),))
    model, data = type(assessment.model)(**stored("fitted_model")), assessment.data
    fit = evaluate(model, data, model.prepare(data), Minima(*arrays("start")))
    fit = replace(
        fit,
        warnings=(*stored("fit_warnings"),),
        tables=stored("fit_tables"),
        given_model=assessment.model,
    )
    saved = dataset.attrs["objective"]
    if not np.isclose(fit.objective, saved, rtol=1e-6, atol=1e-9, equal_nan=True):
        raise InputError(
            f"its estimates give an objective of {fit.objective:g}, not the {saved:g} that it "
            "records. Run the assessment again."
        )
    options = assessment.uncertainty
    sampled: dict[str, Uncertainty] = {
        name: _posterior(dataset, name, fit, options)
        for name in options.methods
        if name in BAYESIAN
    }
    if "bootstrap_estimate" in dataset:
        sampled["bootstrap"] = Bootstrap(fit, options, Refits(*arrays("bootstrap")))
    tables = {
        name: pd.DataFrame(x["columns"]).astype(x["types"])
        for name, x in stored("refit_tables").items()
    }
    return assessment, fit, sampled, tables


def _posterior(
    dataset: xr.Dataset, name: str, fit: Fit, options: UncertaintyOptions
) -> Uncertainty:
    from jaxstock.inference.bayes.nuts import Chains
    from jaxstock.inference.bayes.posterior import Bayes, Variational

    arrays = {field: dataset[f"{name}_{field}"].to_numpy() for field in Chains._fields}
    kind = Variational if name == Variational.name else Bayes
    return kind.from_draws(fit, options.bayes.priors if options.bayes else {}, arrays, options.seed)
