"""Restate an assessment that an earlier version saved, so that it gives the fit that was saved."""

from typing import Any

from jaxstock.assessment.assessment import ADVICE, Document, has_ages
from jaxstock.data.by_age import RECENT_YEARS
from jaxstock.models.age_model import AgeModel
from jaxstock.models.model import MODELS


def from_format_1(document: Document, fitted_model: dict[str, Any]) -> None:
    """Change the document, its scenarios and the settings of its fitted model in place."""
    for one in (document, *(entry["assessment"] for entry in document.get("scenario", ()))):
        # Before there was this setting, replicates held the penalties.
        one.setdefault("uncertainty", {}).setdefault("penalties", "held")
        if one.get("forecast", {}).get("selectivity_years") == RECENT_YEARS:
            del one["forecast"]["selectivity_years"]  # which was written for the default
        _state_the_future(one)
        if not has_ages(one):
            _hold_to_the_rows_of_the_catch(one)
        if one["model"]["kind"] == "state-space":
            _forget_zero_catches_at_age(one["stock"])
        if one["model"]["kind"] == "state-space-production":
            _forget_zero_catches(one)
            one["model"]["start"] = "new-year"
    if fitted_model["kind"] == "state-space-production":
        fitted_model["start"] = "new-year"


def _state_the_future(document: Document) -> None:
    """A future had no noise unless that was asked for, or the model had process error."""
    kind = MODELS[document["model"]["kind"]]
    if not document.keys() & ADVICE.keys():
        return
    forecast = document.setdefault("forecast", {})
    if not (kind.has_process or issubclass(kind, AgeModel)):
        forecast.setdefault("process_sd", 0.0)
        return
    forecast.pop("process_sd", None)  # its default of zero was written for every model
    if not (kind.has_process or "recruitment" in forecast):
        forecast.setdefault("recruits", "mean")


def _catches(document: Document, *keys: str) -> list[dict[str, float | None]]:
    if "catch" in document["stock"]:
        return [document["stock"]["catch"]]
    return [index[key] for index in document["index"] for key in keys if key in index]


def _hold_to_the_rows_of_the_catch(document: Document) -> None:
    """A stock without ages spanned the rows of its catch, less a blank last one."""
    columns = _catches(document, "catch", "effort")
    years = [int(year) for column in columns for year in column]
    is_blank = all(column.get(str(max(years))) is None for column in columns)
    document["stock"] |= {"first_year": min(years), "last_year": max(years) - is_blank}


def _forget_zero_catches(document: Document) -> None:
    """A year with a catch of zero was fitted as unknown, and not as a closed fishery."""
    columns = _catches(document, "catch")
    for year in [year for year in columns[0] if all(x.get(year) == 0 for x in columns)]:
        for column in columns:
            column[year] = None


def _forget_zero_catches_at_age(stock: dict[str, Any]) -> None:
    """Do the same for the years with a zero at every age."""
    for row in stock["catch"]["values"]:
        if not any(row):
            row[:], stock["missing_catch"] = [None] * len(row), True
