"""``fit.nc``: a NetCDF file from which results reopen with no refit."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from jaxstock.errors import InputError
from jaxstock.inference.bootstrap import Bootstrap
from jaxstock.inference.fit import Fit, evaluate
from jaxstock.inference.refit import Refits
from jaxstock.io.assessment import Assessment, from_document
from jaxstock.io.results import Results
from jaxstock.io.summary import versions

FORMAT_VERSION = 1


def save(results: Results, path: Path) -> None:
    fit, assessment = results.fit, results.assessment
    dataset = fit.timeseries
    if fit.setup.ages is not None:
        dataset["numbers"], dataset["fishing_mortality"] = fit.numbers, fit.fishing_mortality
    dataset["estimate"] = "parameter", fit.vector
    dataset.coords["parameter"] = _names(fit)
    if isinstance(bootstrap := results.methods.get("bootstrap"), Bootstrap):
        refits = bootstrap.refits
        dataset["bootstrap_estimate"] = ("replicate", "parameter"), refits.parameters
        dataset["bootstrap_objective"] = "replicate", refits.objective
        dataset["bootstrap_converged"] = "replicate", refits.converged
    dataset.attrs = {
        "jaxstock_format": FORMAT_VERSION,
        "converged": int(fit.converged),
        "objective": fit.objective,
        "assessment": json.dumps(assessment.to_document()),
        "input_hashes": json.dumps(dict(assessment.inputs)),
        "fit_warnings": json.dumps(fit.warnings),
        "versions": json.dumps(versions()),
    }
    dataset.to_netcdf(path, engine="h5netcdf")


def restore(path: Path) -> tuple[Assessment, Fit, Bootstrap | None]:
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf")
        if (found := dataset.attrs["jaxstock_format"]) > FORMAT_VERSION:
            raise InputError(f"it has format {found}, from a later jaxstock. Upgrade jaxstock.")
        return _rebuild(dataset)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, KeyError, ValueError):
        cause = "is damaged, or was not saved by jaxstock" if path.exists() else "does not exist"
        raise InputError(f"{path}: {cause}. Give the fit.nc of a run.") from None


def _names(fit: Fit) -> list[str]:
    searched = [f"log_{parameter.name}" for parameter in fit.setup.parameters]
    return searched + [f"log_q_{series.suffix}" for series in fit.setup.series]


def _rebuild(dataset: xr.Dataset) -> tuple[Assessment, Fit, Bootstrap | None]:
    assessment = from_document(json.loads(dataset.attrs["assessment"]))
    assessment = assessment.replace(inputs=json.loads(dataset.attrs["input_hashes"]))
    setup = assessment.model.prepare(assessment.data)
    searched = dataset["estimate"].to_numpy()[: len(setup.parameters)]
    fit = evaluate(assessment.model, assessment.data, setup, searched)
    fit = replace(fit, warnings=tuple(json.loads(dataset.attrs["fit_warnings"])))
    saved = dataset.attrs["objective"]
    if not np.isclose(fit.objective, saved, rtol=1e-6, atol=1e-9, equal_nan=True):
        raise InputError(
            f"its estimates give an objective of {fit.objective:g}, not the {saved:g} that it "
            "records. Run the assessment again."
        )
    if "bootstrap_estimate" not in dataset:
        return assessment, fit, None
    parts = (
        dataset[f"bootstrap_{name}"].to_numpy() for name in ("estimate", "objective", "converged")
    )
    return assessment, fit, Bootstrap(fit, assessment.uncertainty, Refits(*parts))
