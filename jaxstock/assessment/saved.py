"""``fit.nc``: a NetCDF file from which results reopen with no refit."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxstock._base.installation import versions
from jaxstock.assessment.assessment import Assessment, dump, from_document
from jaxstock.assessment.migrations import from_earlier_results, from_format_1
from jaxstock.assessment.objectives import objective_record
from jaxstock.assessment.results import Results
from jaxstock.errors import (
    Caution,
    Guess,
    InputError,
    Message,
    Note,
    Serious,
    Unsound,
    as_message,
    quietly,
)
from jaxstock.inference.bootstrap.method import Bootstrap
from jaxstock.inference.bootstrap.refit import Refits
from jaxstock.inference.correlated import HeldStructure
from jaxstock.inference.fit import Fit, evaluate
from jaxstock.inference.options import BAYESIAN, UncertaintyOptions
from jaxstock.inference.solver import Minima
from jaxstock.inference.stated_inputs import with_input_cv
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.model import MODELS, Model
from jaxstock.models.names import vector_names

FILE = "fit.nc"
FORMAT_VERSION = 2
_RANKS: dict[str, type[Message]] = {
    kind.__name__.lower(): kind for kind in (Note, Caution, Serious, Unsound, Guess)
}
_UNKNOWN_CODE = "saved-without-code"

Saved = tuple[Assessment, Fit, dict[str, Uncertainty], dict[str, pd.DataFrame]]
"""With the methods that took sampling, and the tables that took refits."""


def save(results: Results, path: Path) -> None:
    # HDF5 crashes the process if a disk fills under it, so it only ever writes to memory.
    path.write_bytes(to_dataset(results).to_netcdf(engine="h5netcdf"))


def to_dataset(results: Results) -> xr.Dataset:
    """Return the estimates, draws, settings and messages from which the results can be rebuilt."""
    fit, assessment = results.fit, results.assessment
    dataset = results.timeseries.to_xarray()
    if fit.ages is not None:
        dataset["numbers"], dataset["fishing_mortality"] = fit.numbers, fit.fishing_mortality
    dataset["estimate"] = "parameter", fit.vector
    dataset.coords["parameter"] = vector_names(fit.problem)
    dataset["start_estimate"] = ("start", "searched"), fit.minima.searched
    dataset["start_objective"] = "start", fit.minima.objective
    dataset["start_converged"] = "start", fit.minima.converged
    if isinstance(bootstrap := results.methods.get("bootstrap"), Bootstrap):
        refits = bootstrap.refits
        dataset["bootstrap_estimate"] = ("replicate", "parameter"), refits.parameters
        dataset["bootstrap_objective"] = "replicate", refits.objective
        dataset["bootstrap_converged"] = "replicate", refits.converged
        if refits.with_exact_inputs.size:
            dataset["bootstrap_exact_inputs"] = ("replicate", "fitted"), refits.with_exact_inputs
    for name in set(BAYESIAN) & set(results.methods):
        posterior: Any = results.methods[name]
        dataset.coords["sampled"] = list(posterior.model.names)
        for field, values in posterior.chains._asdict().items():
            dataset[f"{name}_{field}"] = ("chain", f"{name}_draw", "sampled")[: values.ndim], values
    if fit.structure:
        dataset["independent_estimate"] = "searched", fit.structure.independent.searched
    messages = [as_message(text) for text in (*assessment.notes, *fit.messages)]
    dataset.attrs = {
        "jaxstock_format": FORMAT_VERSION,
        "converged": int(fit.converged),
        "objective": fit.objective,
        "objective_record": json.dumps(objective_record(fit)._asdict()),
        "quantity_labels": json.dumps(dict(fit.model.quantity_labels)),
        "estimates": json.dumps(results.estimates),
        "assessment": json.dumps(assessment.to_document()),
        "names_methods": int(assessment.uncertainty.names_methods),
        "input_hashes": json.dumps(dict(assessment.inputs)),
        "input_notes": json.dumps(assessment.notes),
        "fitted_model": json.dumps(dump(fit.model)),
        "model_class": f"{type(fit.model).__module__}.{type(fit.model).__qualname__}",
        "refit_tables": json.dumps({name: _plain(x) for name, x in results.refit_tables.items()}),
        "fit_tables": json.dumps(fit.tables),
        "fit_warnings": json.dumps(fit.messages),
        "message_ranks": json.dumps({x: type(x).__name__.lower() for x in messages}),
        "message_codes": json.dumps({x: [x.code, x.subject] for x in messages}),
        "versions": json.dumps(versions()),
    }
    # The fit, the bootstrap and Bayes all hold the same one, if any.
    for result in (fit, *(results.methods.get(name) for name in ("bootstrap", *BAYESIAN))):
        if structure := getattr(result, "structure", None):
            dataset.attrs["error_structure"] = json.dumps(structure.to_document())
    return dataset


def restore(path: Path) -> Saved:
    """Read a ``fit.nc`` of this format or an earlier one."""
    with _opened(path) as dataset:
        return from_dataset(dataset)


def restore_assessment(path: Path) -> Assessment:
    """Read only the data, settings and notes of a ``fit.nc``, which compiles nothing."""
    with _opened(path) as dataset:
        return _assessment(dataset)[0]


@contextmanager
def _opened(path: Path) -> Iterator[xr.Dataset]:
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf")
        if (found := dataset.attrs["jaxstock_format"]) > FORMAT_VERSION:
            raise InputError(f"it has format {found}, from a later jaxstock. Upgrade jaxstock.")
        yield dataset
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


def _messages(dataset: xr.Dataset, name: str, current: Iterable[str]) -> tuple[Message, ...]:
    """Return the records of the messages that are stored under this name.

    Older files lack their codes, and the oldest their ranks too. A message then takes what it
    lacks from the same message among the ``current`` ones, if it is there.
    """
    ranks = json.loads(dataset.attrs.get("message_ranks", "{}"))
    codes = json.loads(dataset.attrs.get("message_codes", "{}"))
    known = {text: as_message(text) for text in current}
    records = []
    for text in json.loads(dataset.attrs[name]):
        same = known.get(text, Caution(text, _UNKNOWN_CODE))
        rank = _RANKS.get(ranks.get(text), Caution) if ranks else type(same)
        code, subject = codes.get(text, (same.code, same.subject))
        records.append(rank(text[len(subject) + 2 :] if subject else text, code, subject))
    return tuple(records)


def _assessment(dataset: xr.Dataset) -> tuple[Assessment, Model]:
    """Return the saved assessment in today's settings, and its model as it was fitted."""
    document = json.loads(dataset.attrs["assessment"])
    if document["model"]["kind"] not in MODELS:
        raise InputError(
            f"it was fitted with the model class {dataset.attrs['model_class']}. Import or define "
            "that class in Python, and then reopen it."
        )
    fitted = json.loads(dataset.attrs["fitted_model"])
    changes = from_earlier_results(document)
    if dataset.attrs["jaxstock_format"] == 1:
        from_format_1(document, fitted)
    assessment = from_document(document)
    if not dataset.attrs.get("names_methods", True):
        given = assessment.uncertainty
        assessment = assessment.replace(uncertainty=given.with_default_methods(given.methods))
    notes = (*_messages(dataset, "input_notes", ()), *changes)
    assessment = assessment.replace(inputs=json.loads(dataset.attrs["input_hashes"]), notes=notes)
    return assessment, type(assessment.model)(**fitted)


def from_dataset(dataset: xr.Dataset) -> Saved:
    """Rebuild the fit and its sampled methods, and check that they give the saved objective."""

    def stored(name: str) -> Any:
        return json.loads(dataset.attrs[name])

    def arrays(prefix: str) -> list[NDArray]:
        names = ("estimate", "objective", "converged")
        return [dataset[f"{prefix}_{name}"].to_numpy() for name in names]

    assessment, model = _assessment(dataset)
    data = assessment.data
    fit = _fit(dataset, model, data, Minima(*arrays("start")))
    with quietly():
        fit = with_input_cv(fit, **assessment.uncertainty.input_cv or {})
    fit = replace(
        fit,
        messages=_messages(dataset, "fit_warnings", fit.messages),
        tables=stored("fit_tables"),
        given_model=assessment.model,
    )
    saved = dataset.attrs["objective"]
    if not np.isclose(fit.objective, saved, rtol=1e-6, atol=1e-9, equal_nan=True):
        raise InputError(
            f"its estimates give an objective of {fit.objective:g}, not the {saved:g} that it "
            "records. Run the assessment again."
        )
    options, structure = assessment.uncertainty, fit.structure
    if not structure and "error_structure" in dataset.attrs:
        structure = _structure(dataset, fit)
    sampled: dict[str, Uncertainty] = {
        name: _posterior(dataset, name, fit, options, structure)
        for name in options.methods
        if name in BAYESIAN
    }
    if "bootstrap_estimate" in dataset:
        exact = np.asarray(dataset.get("bootstrap_exact_inputs", np.zeros((0, 0))))
        refits = Refits(*arrays("bootstrap"))._replace(with_exact_inputs=exact)
        sampled["bootstrap"] = Bootstrap(fit, options, refits, structure)
    return assessment, fit, sampled, refit_tables(dataset)


def refit_tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return the saved tables that took refits, which need no model to be read."""
    stored = json.loads(dataset.attrs["refit_tables"])
    return {name: pd.DataFrame(x["columns"]).astype(x["types"]) for name, x in stored.items()}


def _fit(dataset: xr.Dataset, model: Model, data: Any, minima: Minima) -> Fit:
    if "independent_estimate" not in dataset:
        return evaluate(
            model, data, model.bind(data), minima, vector=dataset["estimate"].to_numpy()
        )
    plain = model.replace(errors="independent")
    estimate = Minima.at(dataset["independent_estimate"].to_numpy())
    structure = _structure(dataset, evaluate(plain, data, plain.bind(data), estimate))
    return replace(evaluate(model, data, structure.problem(), minima), structure=structure)


def _structure(dataset: xr.Dataset, independent: Fit) -> HeldStructure:
    return HeldStructure.from_document(independent, json.loads(dataset.attrs["error_structure"]))


def _posterior(
    dataset: xr.Dataset,
    name: str,
    fit: Fit,
    options: UncertaintyOptions,
    structure: HeldStructure | None,
) -> Uncertainty:
    from jaxstock.inference.bayes.nuts import Chains
    from jaxstock.inference.bayes.posterior import Bayes, Variational

    arrays = {field: dataset[f"{name}_{field}"].to_numpy() for field in Chains._fields}
    kind = Variational if name == Variational.name else Bayes
    priors = options.bayes.priors if options.bayes else {}
    return kind.from_draws(fit, priors, arrays, options.seed, structure)
