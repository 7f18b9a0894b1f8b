"""ADAPT's error model: each observation's variance, and who shares an estimate of it. No JAX."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxstock._base.text import listed
from jaxstock.errors import InputError
from jaxstock.models.series import SD_BOUNDS, Variances
from jaxstock.models.vpa.observations import Observed

if TYPE_CHECKING:
    from jaxstock.models.adapt.options import Adapt

_NEEDS_LIKELIHOOD = 'needs maximum likelihood. Set model.variance, such as "equal".'


def refuse_under_least_squares(model: "Adapt", columns: Sequence[Observed], tied: bool) -> None:
    """A sum of squares has no scale on which to weigh a penalty or a stated error."""
    for key in ("selectivity_penalty", "recruitment_penalty", "stock_recruit", "priors"):
        if getattr(model, key):
            raise InputError(_NEEDS_LIKELIHOOD, ("model", key))
    if tied:
        raise InputError(
            f"a block's prior_sd or step_sd {_NEEDS_LIKELIHOOD}", ("model", "variance")
        )
    for column in columns:
        for key in ("distribution", "cv", "sd", "variance_group", "variance_scale"):
            if getattr(column.index, key) not in (None, "", "lognormal"):
                raise InputError(_NEEDS_LIKELIHOOD, (*column.key, key))


def variances(model: "Adapt", columns: Sequence[Observed]) -> tuple[Variances, list[str]]:
    """The arrays, and the name of each estimate."""
    parts = [_parts(model, column) for column in columns]
    groups = [
        _group(model, column) if factor.any() else None
        for column, (_, factor) in zip(columns, parts, strict=True)
    ]
    names = list(dict.fromkeys(filter(None, groups)))
    member = np.array([[group == name for name in names] for group in groups], float).reshape(
        len(columns), -1
    )
    bounds = [
        model.bounds.get(
            name, _bounds(model, [c for c, g in zip(columns, groups, strict=True) if g == name])
        )
        for name in names
    ]
    known, factor = (np.column_stack(part) for part in zip(*parts, strict=True))
    lower, upper = np.log(np.array(bounds, float).reshape(-1, 2)).T
    return Variances(known, factor, member, lower, upper), names


def _parts(model: "Adapt", column: Observed) -> tuple[np.ndarray, np.ndarray]:
    seen, given = column.weight > 0, column.variance
    if given is None and model.variance in ("given", "scaled") and seen.any():
        raise InputError(f'needs a cv or sd, as model.variance is "{model.variance}".', column.key)
    given = np.zeros(len(seen)) if given is None else np.where(seen, given, 0.0)
    known = given * (model.variance in ("given", "added"))
    factor = seen * {"given": 0.0, "scaled": given}.get(model.variance or "", 1.0)
    if column.index.variance_scale is not None:
        known, factor = known + factor * column.index.variance_scale**2, 0 * factor
    if (seen & (known + factor == 0)).any():
        raise InputError(f"{column.series.label} has a variance of zero. Give one.", column.key)
    return np.where(seen, known, 1.0), factor


def _group(model: "Adapt", column: Observed) -> str:
    suffix = {"all": "", "index": column.series.fleet, "series": column.series.suffix}
    prefix = {"added": "added_sd", "scaled": "sd_factor"}.get(model.variance or "", "sd")
    return f"{prefix}_{column.index.variance_group or suffix[model.variance_by]}".rstrip("_")


def _bounds(model: "Adapt", columns: Sequence[Observed]) -> np.ndarray:
    labels, counts = (
        [c.series.label for c in columns],
        [np.count_nonzero(c.weight) for c in columns],
    )
    if model.variance != "added" and sum(counts) <= len(counts) + 1:
        raise InputError(
            f"{listed(labels)} has too few observations for a variance of its own. Share one with "
            "variance_by or variance_group, or hold it with variance_scale.",
            columns[0].key,
        )
    normal = [c for c in columns if c.index.distribution == "normal"]
    if model.variance == "scaled" or not normal:
        return SD_BOUNDS
    if len(normal) < len(columns):
        raise InputError(
            "normal and lognormal errors cannot share a variance. Set a variance_group.",
            normal[0].key,
        )
    return SD_BOUNDS * np.mean([c.values[c.weight > 0].mean() for c in normal])
