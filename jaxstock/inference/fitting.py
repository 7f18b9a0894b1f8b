"""Fit a model to data."""

from dataclasses import replace
from typing import Any

from jaxstock.data.checks import require_fit_for_use
from jaxstock.errors import InputError, warn
from jaxstock.inference.correlated import generalised
from jaxstock.inference.edits import follow_edits, require_unedited
from jaxstock.inference.fit import Fit, search
from jaxstock.models.model import Model
from jaxstock.models.series import Errors


def fit(model: Model, data: Any, *, errors: Errors | None = None) -> Fit:
    """Estimate ``model`` from ``data``, searching from several starts that the data suggest.

    A fit that fails is returned, with ``converged`` false. Each of its ``warnings`` is also issued
    as an `AssessmentWarning`.

    Args:
        errors: In place of the model's setting. With ``"correlated"``, the error structure that
            `robust` finds weighs the observations: generalised least squares.
    """
    if errors is not None and isinstance(model, Model):
        if type(model).model_fields["errors"].annotation != Model.model_fields["errors"].annotation:
            raise InputError(f"{type(model).__name__} has a setting named errors. Rename it.")
        model = model.replace(errors=errors)
    result = fit_quietly(model, data)
    warn(result.warnings)
    return result


def fit_quietly(model: Model, data: Any, like: Fit | None = None) -> Fit:
    """Run `fit` without issuing warnings, reusing the compiled code of ``like`` if possible."""
    if not isinstance(model, Model) or not isinstance(data, model.data_class):
        wanted = getattr(model, "data_class", None)
        raise InputError(
            f"{type(model).__name__} needs a {wanted.__name__}, not {type(data).__name__}."
            if wanted
            else "give a model, such as Adapt(), and then its data."
        )
    if like:
        require_unedited(like)
    else:
        require_fit_for_use(data)
    correlated = model.errors == "correlated"
    plain_like = like.structure.independent if like and like.structure else like

    made: list[Fit] = []

    def fit_settled(settled: Model) -> Fit:
        """Fit a settled model, unless it was already fitted while the choices were being made."""
        for earlier in made:
            if earlier.model == settled:
                return earlier
        problem = settled.bind(data)
        if like is None:
            follow_edits(problem)
        made.append(search(settled, data, problem, plain_like))
        return made[-1]

    plain = model.replace(errors="independent") if correlated else model
    settled = plain.settle(data, fit_settled)
    result = fit_settled(settled.model)
    if correlated:
        result = generalised(result, like)
    messages, tables = (*result.messages, *settled.warnings), {**settled.tables, **result.tables}
    return replace(result, messages=messages, tables=tables, given_model=model)
