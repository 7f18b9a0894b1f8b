"""Build an assessment from a translated input and the settings that override it."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from jaxstock._base.text import listed
from jaxstock.assessment.assessment import Assessment, Document, from_document, has_ages
from jaxstock.assessment.derivation import with_first_biomass
from jaxstock.assessment.overrides import (
    LISTS,
    UNSET,
    changes_an_index,
    names_in,
    override,
    scenario_documents,
)
from jaxstock.errors import Caution, InputError, Message, Serious
from jaxstock.io import guesses
from jaxstock.io.folders.derived import (
    derive_adapt,
    derive_input_errors,
    derive_model,
    derive_stock,
    follow_declared_blim,
    leave_compositions,
)
from jaxstock.io.tables import columns
from jaxstock.io.tables.grid import TableFiles
from jaxstock.io.translation import Translation, without_index
from jaxstock.models.adapt.model import Adapt
from jaxstock.models.catch_at_age.model import CatchAtAge
from jaxstock.models.model import MODELS
from jaxstock.models.state_space_production.model import StateSpaceProduction

_OWN_ADVICE = ("risk", "kobe", "catch_limits", "advice_sheet", "evaluation")
"""The tables that no other program's file has, so that there are no figures to reproduce."""


def build(
    translation: Translation, settings: Mapping[str, Any], tables: TableFiles, needs_index: bool
) -> Assessment:
    """Apply the settings to the document, derive what it lacks, and read the tables that it names.

    The order matters. A model is derived for the data as they are overridden, and a table's columns
    become indices only once the settings have said which of them is the catch.
    """
    document = translation.document
    rest = dict(settings)
    translation.refuse_unsettled(settings)
    guesses.guess_the_unknown(translation)
    if any(names_in(key)[0] in _OWN_ADVICE or key == "model.errors" for key in settings):
        translation.drop_matching()
    if "model.errors" in settings and isinstance(document.get("uncertainty"), dict):
        document["uncertainty"].pop("errors", None)  # the methods follow the fit
    needs_adapt = not translation.needs_model and _turns_to_adapt(document, settings)
    former = _model_of_compositions(document, rest.get("model.kind"))
    if "model.kind" in rest:
        translation.notes += change_kind(document, rest["model.kind"])
    if translation.needs_model or needs_adapt or former:
        for key in filter(_describes_data, settings):
            _override(translation, tables, key, rest.pop(key))
    if former:
        leave_compositions(translation, tables, former)
    if needs_adapt:
        stock = derive_adapt(translation, tables)
    if translation.needs_model:
        stock = derive_stock(translation, tables)
        if not stock.indices and needs_index:
            raise InputError(
                translation.no_index
                or "has no tuning file or other index of abundance, and a fit needs one. Put it "
                "beside the catch, or run 'jaxstock init' and add an [[index]].",
                ("index",),
            )
        if not stock.indices:
            translation.notes.append(
                Serious("There is no index of abundance, and a fit needs one.", "no-index")
            )
            return Assessment(title=document["title"], data=stock, model=Adapt())
        derive_model(translation, stock)
    of_indices = {key: rest.pop(key) for key in list(rest) if names_in(key)[0] == "index"}
    for key, value in rest.items():
        _override(translation, tables, key, value)
    if translation.needs_model or needs_adapt:
        derive_input_errors(translation, stock)
    follow_declared_blim(translation, settings)
    is_one_table = isinstance(document.get("stock"), dict) and "index" not in document
    is_changed = of_indices or changes_an_index(document)
    if is_changed and is_one_table and "index" not in of_indices and not has_ages(document):
        named = [name for key in of_indices for name in names_in(key)[1:2]]
        columns.list_indices(document, tables.columns, translation.notes, named)
    for key, value in of_indices.items():
        _override(translation, tables, key, value)
    _fill_timings(document, tables)

    def resolve_columns(one: Document) -> None:
        if has_ages(one):
            columns.resolve_indices(one, tables.columns)
        else:
            columns.resolve(one, tables.columns, translation.notes)

    case = from_document(document, tables.table, resolve_columns)
    if translation.simple_kind and isinstance(case.model, StateSpaceProduction):
        model, messages = with_first_biomass(case.model, case.data)
        translation.notes += messages
        return case.replace(model=model)
    return case


def _override(translation: Translation, tables: TableFiles, dotted: str, value: Any) -> None:
    key = override(translation.document, dotted, value)
    is_removal = isinstance(value, str) and value == UNSET
    if is_removal and key[0] == "index" and len(key) == 2 and isinstance(key[1], int):
        translation.drop_index(key[1])
        tables.overridden[:] = without_index(tables.overridden, key[1])
    else:
        tables.overridden.append(key)


def _turns_to_adapt(document: Document, settings: Mapping[str, Any]) -> bool:
    """Return whether a model that is no VPA is to become ADAPT, with none of its settings given.

    Those that suit the stock might not suit a scenario's.
    """
    model = document.get("model")
    is_forwards = isinstance(model, dict) and model.get("kind") in ("state-space", "catch-at-age")
    is_plain = isinstance(document.get("stock"), dict) and "scenario" not in document
    of_model = {key: x for key, x in settings.items() if names_in(key)[0] == "model"}
    return is_forwards and is_plain and of_model == {"model.kind": "adapt"}


def _model_of_compositions(document: Document, kind: Any) -> dict[str, Any] | None:
    """Return the settings of a catch-at-age model that another with ages is about to replace."""
    model, new = document.get("model"), MODELS.get(str(kind))
    if not (isinstance(model, dict) and isinstance(document.get("stock"), dict) and new):
        return None
    is_left = MODELS.get(str(model.get("kind"))) is CatchAtAge and new is not CatchAtAge
    return deepcopy(model) if is_left and new.data_class is CatchAtAge.data_class else None


def _describes_data(key: str) -> bool:
    return key.startswith(("stock.", "index", "fleet")) or key == "model.kind"


def _fill_timings(document: Document, tables: TableFiles) -> None:
    """Give each index the timing that its table states.

    A scenario is set apart first, as it may name a table with another timing.
    """
    if scenarios := scenario_documents(document):
        document["scenario"] = [{"name": name, "assessment": x} for name, x in scenarios.items()]
    for one in (document, *scenarios.values()):
        if isinstance(one.get("model"), dict) and has_ages(one):
            tables.fill_timings(one)


# Fit another kind of model to an assessment's data.


NOT_WITH_STATES = (
    *("uncertainty.errors", "uncertainty.input_cv.fixed_survivors"),
    *("forecast.scale_recruits"),
    *("forecast.recruitment.replace_recent", "forecast.process_sd", "model.errors"),
    *("uncertainty.resampling", "uncertainty.inflate"),
)
"""The settings that a state-space model has no use for."""


def change_kind(document: dict[str, Any], kind: Any) -> list[Message]:
    """Drop the settings that another kind of model cannot use, and return a warning of them."""
    model = document.get("model")
    if not isinstance(model, dict) or not {str(kind), str(model.get("kind"))} <= set(MODELS):
        return []
    old = MODELS[model["kind"]]
    new = MODELS[kind]
    if old is new or old.data_class is not new.data_class:
        return []
    names = [f"model.{name}" for name in old.model_fields if name not in new.model_fields]
    names += [f"model.{name}" for name in LISTS]  # each model has its own settings for those
    if "oldest_f_ages" in model and "model.oldest_f_ages" in names:
        model.setdefault("mean_f_ages", model["oldest_f_ages"])  # which was its default
    if old.has_process or new.has_process:
        names.append("model.fixed")  # their parameters differ
    if new.has_process:
        names += NOT_WITH_STATES
    if not new.default_bootstrap:
        names.append("uncertainty.replicates")
    dropped = [name for name in names if _drop(document, *name.split("."))]
    dropped += _drop_from_scenarios(document, names)
    uncertainty = document.get("uncertainty")
    methods = uncertainty.get("methods") if isinstance(uncertainty, dict) else None
    suits = {"robust": new.model_construct().supports_robust, "bootstrap": new.default_bootstrap}
    if isinstance(methods, list) and (
        unsuited := [x for x in suits if x in methods and not suits[x]]
    ):
        methods[:] = [name for name in methods if name not in unsuited]
        dropped += [f"the {name} method" for name in unsuited]
        if methods in ([], ["delta"]):  # the default, to which --replicates can add the bootstrap
            _drop(document, "uncertainty", "methods")
    if not dropped:
        return []
    return [
        Caution(
            f"The {kind} model ignores {listed([*dict.fromkeys(dropped)], 30)}.", "setting-ignored"
        )
    ]


def _drop_from_scenarios(document: Document, names: list[str]) -> list[str]:
    """Remove these settings from the scenarios, and each scenario that changes nothing else."""
    entries, stems, dropped = document.get("scenario"), [names_in(x) for x in names], []
    for entry in list(entries) if isinstance(entries, list) else ():
        changes = entry.get("set") if isinstance(entry, dict) else None
        if not isinstance(changes, dict) or "model.kind" in changes:
            continue
        unused = [key for key in changes if any(names_in(key)[: len(x)] == x for x in stems)]
        entry["set"] = {key: x for key, x in changes.items() if key not in unused}
        if unused and not entry["set"]:
            document["scenario"].remove(entry)
            unused = [f"the scenario '{entry.get('name')}'"]
        dropped += unused
    return dropped


def _drop(table: Any, name: str, *deeper: str) -> bool:
    if not isinstance(table, dict) or name not in table:
        return False
    return _drop(table[name], *deeper) if deeper else table.pop(name) is not None
