"""The yearly quantities of fits by different models, defined so that they can be compared."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock._base.labels import trends
from jaxstock.models.solution import Draw, Solution
from jaxstock.models.state import Reportable


def shared_f_ages(fits: Sequence[Solution]) -> list[int]:
    """Return the ages of the first fit's mean F that are the same age group in every fit.

    There are none if any fit has no ages. One fit's plus group is not another's single age.
    """
    history = getattr(fits[0].problem, "history", None)
    modelled = [fit.ages for fit in fits if fit.ages is not None]
    if history is None or len(modelled) < len(fits):
        return []
    oldest = {ages[-1] for ages in modelled}
    return [
        age
        for age, weight in zip(modelled[0], history.mean_f_weights, strict=True)
        if weight > 0
        and all(age in ages for ages in modelled)
        and (len(oldest) == 1 or age < min(oldest))
    ]


def yearly_function(fit: Solution, f_ages: Sequence[int]) -> tuple[Partial, pd.MultiIndex]:
    """Return a function for a method to evaluate, and the quantity and year of each of its values.

    Args:
        f_ages: With ages, F is the mean over these, and is left out if there are none.
    """
    weights = None if fit.ages is None else np.isin(fit.ages, f_ages) / max(len(f_ages), 1)
    if weights is not None and not f_ages:
        weights = np.zeros(0)
    rows = [
        (name, year)
        for name, values in _series(weights, fit.state).items()
        for year in fit.years[: len(values)]
    ]
    return Partial(_joined, weights), pd.MultiIndex.from_tuples(rows, names=["quantity", "year"])


def _series(f_weights: Array | NDArray | None, state: Reportable) -> dict[str, Array]:
    series = dict(state.timeseries())
    if f_weights is not None:
        series.pop("f", None)
        if len(f_weights):
            series["f"] = state.fishing_mortality @ f_weights  # type: ignore[attr-defined]
    return {name: series[name] for name in trends(series)}


def _joined(f_weights: Array | None, draw: Draw, state: Reportable) -> Array:
    return jnp.concatenate(list(_series(f_weights, state).values()))
