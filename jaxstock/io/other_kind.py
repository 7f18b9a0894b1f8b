"""Fit another kind of model to an assessment's data."""

from typing import Any

from jaxstock._base.text import listed
from jaxstock.errors import Caution, Message
from jaxstock.models.model import MODELS

_NOT_WITH_STATES = (
    *("uncertainty.errors", "uncertainty.input_cv", "forecast.scale_recruits"),
    *("forecast.recruitment.replace_recent", "forecast.process_sd", "model.errors"),
    *("uncertainty.resampling", "uncertainty.inflate"),
)


def change_kind(document: dict[str, Any], kind: Any) -> list[Message]:
    """Drops the settings that the new kind cannot use, and returns a warning that names them."""
    model = document.get("model")
    if not isinstance(model, dict) or not {str(kind), str(model.get("kind"))} <= set(MODELS):
        return []
    old, new = MODELS[model["kind"]], MODELS[kind]
    if old is new or old.data_class is not new.data_class:
        return []
    names = [f"model.{name}" for name in old.model_fields if name not in new.model_fields]
    if "oldest_f_ages" in model and "model.oldest_f_ages" in names:
        model.setdefault("mean_f_ages", model["oldest_f_ages"])  # which was its default
    if old.has_process or new.has_process:
        names.append("model.fixed")  # their parameters differ
    if new.has_process:
        names += _NOT_WITH_STATES
    if not new.default_bootstrap:
        names.append("uncertainty.replicates")
    dropped = [name for name in names if _drop(document, *name.split("."))]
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
    return [Caution(f"The {kind} model ignores {listed(dropped, 30)}.", "setting-ignored")]


def _drop(table: Any, name: str, *deeper: str) -> bool:
    if not isinstance(table, dict) or name not in table:
        return False
    return _drop(table[name], *deeper) if deeper else table.pop(name) is not None
