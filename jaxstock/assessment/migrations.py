"""Restate the assessment files and the saved results of earlier versions in today's settings."""

from collections.abc import Iterator
from typing import Any, cast

from jaxstock.assessment.assessment import ADVICE, Document, has_ages
from jaxstock.assessment.overrides import names_in
from jaxstock.data.ages import written
from jaxstock.data.by_age import RECENT_YEARS
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, Message, Note
from jaxstock.models.age_model import AgeModel
from jaxstock.models.model import MODELS

_PLUS_GROUP_METHODS = {"lowestoft": "equal-f", "iccat": "conserved"}
_RESAMPLING = ("uncertainty", "resampling")
_REMOVED_SCHEMES = ("year", "year-block", "wild")
_WITH_AGES = {
    *("mean_f_ages", "oldest_f_ages", "last_oldest_f_ages", "oldest_f_blocks", "linked_f"),
    *("estimate_ages", "estimate_f_ages", "unfished_ages", "shared_f", "f_sd_groups"),
    *("process_sd_groups", "catch", "indices", "catch_scaling"),
}


def from_earlier_file(document: Document) -> list[Message]:
    """Replace in place the values that an assessment file may no longer have, and say so."""
    messages: list[Message] = []
    for table, key in _places(document, ("model", "plus_group_method")):
        if method := _PLUS_GROUP_METHODS.get(table[key].lower()):
            text = f'model.plus_group_method = "{table[key]}" is now spelled "{method}". Change it.'
            messages.append(Note(text, "setting-renamed"))
            table[key] = method
    for table, key in _places(document, _RESAMPLING):
        if table[key] in _REMOVED_SCHEMES:
            text = (
                f'The "{table[key]}" bootstrap has been removed, so residuals are resampled as '
                '"pooled". Remove uncertainty.resampling. To allow for year effects and '
                'autocorrelation, set uncertainty.errors = "correlated".'
            )
            messages.append(Caution(text, "resampling-removed"))
            table[key] = "pooled"
    return messages


def from_earlier_results(document: Document) -> list[Message]:
    """Do the same for saved results, whose replicates are kept however they were drawn."""
    scheme = document.get("uncertainty", {}).get("resampling")
    from_earlier_file(document)
    if scheme not in _REMOVED_SCHEMES:
        return []
    text = (
        f'These results were saved with the "{scheme}" bootstrap, which has since been removed. '
        'Any replicates are those that it drew, though the settings now read "pooled".'
    )
    return [Caution(text, "resampling-removed")]


def _places(table: object, key: tuple[str, ...]) -> Iterator[tuple[dict[str, str], str]]:
    """Find each table that gives this setting as text, in scenarios too, and its name there."""
    if not isinstance(table, dict):
        return
    for name, value in table.items():
        names = names_in(name)
        if names == key and isinstance(value, str):
            yield table, name
        elif names == key[: len(names)]:
            yield from _places(value, key[len(names) :])
        elif name == "scenario" and isinstance(value, list):
            for scenario in (entry for entry in value if isinstance(entry, dict)):
                yield from _places(scenario.get("set", scenario.get("assessment")), key)


def from_format_1(document: Document, fitted_model: dict[str, Any]) -> None:
    """State the defaults of format 1 in a saved document, so that it gives the fit that was saved.

    The document, its scenarios and the settings of its fitted model are changed in place.
    """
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
        _state_the_old_choices(one["model"], one)
    _state_the_old_choices(fitted_model, document)
    if "shared_f" in fitted_model:
        document["model"].setdefault("shared_f", fitted_model["shared_f"])
    if fitted_model["kind"] == "state-space-production":
        fitted_model["start"] = "new-year"


def _state_the_future(document: Document) -> None:
    """State the forecast's old defaults.

    A future had no noise unless that was asked for, or the model had process error.

    With ages there was always an MSY, even if recruitment was constant or yield had no peak.
    """
    kind = MODELS[document["model"]["kind"]]
    if not document.keys() & ADVICE.keys():
        return
    forecast = document.setdefault("forecast", {})
    if not (kind.has_process or issubclass(kind, AgeModel)):
        forecast.setdefault("process_sd", 0.0)
        return
    if issubclass(kind, AgeModel):
        forecast |= {"recruitment_holds_at_any_ssb": True, "reference_f_at_cap": True}
    forecast.pop("process_sd", None)  # its default of zero was written for every model
    if not (kind.has_process or "recruitment" in forecast):
        forecast.setdefault("recruits", "mean")


def _state_the_old_choices(model: dict[str, Any], document: Document) -> None:
    """State the model's old defaults.

    No fit chose a fleet's correlation or the plus group's method, and [3, 8] was two ages.
    """
    if model["kind"] == "state-space":
        for index in document["index"]:
            settings = model.setdefault("indices", {}).setdefault(index["name"], {})
            settings.setdefault("correlated", False)
    if model["kind"] in ("adapt", "tuned-vpa", "state-space"):
        model.update({key: _pairs_as_text(model[key]) for key in _WITH_AGES & model.keys()})
    if model["kind"] in ("adapt", "tuned-vpa") and "plus_group_method" not in model:
        stock = Stock(**document["stock"])
        kind = cast(Any, MODELS[model["kind"]])
        if method := kind(**model).rule_for(stock).plus_group:
            model["plus_group_method"] = method


def _pairs_as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _pairs_as_text(x) for key, x in value.items()}
    if not isinstance(value, list):
        return value
    is_flat = all(isinstance(x, int) for x in value)
    return written(value) if is_flat else [_pairs_as_text(x) for x in value]


def _catches(document: Document, *keys: str) -> list[dict[str, float | None]]:
    if "catch" in document["stock"]:
        return [document["stock"]["catch"]]
    return [index[key] for index in document["index"] for key in keys if key in index]


def _hold_to_the_rows_of_the_catch(document: Document) -> None:
    """State the old years.

    A stock without ages spanned the rows of its catch, less a blank last one.
    """
    columns = _catches(document, "catch", "effort")
    years = [int(year) for column in columns for year in column]
    is_blank = all(column.get(str(max(years))) is None for column in columns)
    document["stock"] |= {"first_year": min(years), "last_year": max(years) - is_blank}


def _forget_zero_catches(document: Document) -> None:
    """Blank the zero catches.

    A year with a catch of zero was fitted as unknown, and not as a closed fishery.
    """
    columns = _catches(document, "catch")
    for year in [year for year in columns[0] if all(x.get(year) == 0 for x in columns)]:
        for column in columns:
            column[year] = None


def _forget_zero_catches_at_age(stock: dict[str, Any]) -> None:
    """Do the same for the years with a zero at every age."""
    for row in stock["catch"]["values"]:
        if not any(row):
            row[:], stock["missing_catch"] = [None] * len(row), True
