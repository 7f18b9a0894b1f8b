"""A fit's catchabilities and standard deviations, by age."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jaxstock.inference.fit import Fit
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.models.series import CATCH


def parameters_by_age(fit: Fit, level: float = 0.9) -> pd.DataFrame:
    """Tabulate the catchability and standard deviation of each series that has an age.

    The columns are ``quantity, name, age, estimate, lower, upper``. The quantity ``observation_sd``
    is that of a log observation, as a median over the years, and has no interval. A state-space
    model adds ``process_sd``. Intervals are by the delta method, on the log scale.
    """
    z = ndtri((1 + UncertaintyOptions(level=level).level) / 2)
    curvature, observations = fit.curvature, fit.observations
    log_se = np.linalg.norm(curvature.axes, axis=1) * np.sqrt(curvature.variance)
    is_known = fit.converged & (log_se > 0) & ~curvature.undetermined.any(axis=0)
    # A parameter that is held has the place -1, and no interval.
    spread = np.exp(z * np.append(np.where(is_known, log_se, np.nan), np.nan))
    rows = [
        (quantity, *series, value, value / spread[place], value * spread[place])
        for quantity, series, value, place in fit.model.parameters_by_age(fit)
    ]
    is_numbers_at_age = observations.is_log & ~observations.is_composition
    columns = np.flatnonzero(is_numbers_at_age & observations.weight.any(axis=0)).tolist()
    # With the catch last, each index has the same place, and so colour, for every quantity.
    for column in sorted(columns, key=lambda x: observations.series[x].fleet == CATCH):
        precision = fit.precision[observations.weight[:, column] > 0, column]
        sd = np.median(np.sqrt(curvature.variance / precision))
        rows.append(("observation_sd", *observations.series[column], sd, np.nan, np.nan))
    table = pd.DataFrame(rows, columns=["quantity", "name", "age", "estimate", "lower", "upper"])
    return table.dropna(subset="age").astype({"age": int}).reset_index(drop=True)
