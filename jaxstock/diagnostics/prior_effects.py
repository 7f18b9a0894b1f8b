"""How much each prior of a state-space production model moves its advice."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxstock._base.compiling import compiled
from jaxstock.advice.ices import ices_advice
from jaxstock.errors import Message, Serious
from jaxstock.models.projection.options import Forecast

_OFF, _DRIVES = 10.0, 0.2


def prior_effects(fit: Any, forecast: Forecast | None = None) -> pd.DataFrame:
    """Refit with each informative prior made vague in turn, and compare the ICES advice.

    The table has a row per prior, with its ``median`` and ``sd``, the ``estimate`` and its
    ``log_se``, and the ``advice`` with that prior and ``without`` it. A prior ``drives`` the advice
    if these differ by over 20%, or if the fit does not converge without it.
    """
    problem, advice, rows = fit.problem, ices_advice(fit, forecast)["advice"], []
    slopes, logs = jax.device_get(_slopes(problem, fit.vector))
    errors = fit.curvature.standard_errors(slopes)
    for i in np.flatnonzero((problem.prior_sd < _OFF) & (errors > 0)):
        wider = np.where(np.arange(len(logs)) == i, _OFF, problem.prior_sd)
        other = fit.refitted_as(problem.replace(prior_sd=wider))
        without = ices_advice(other, forecast)["advice"] if other.converged else np.nan
        prior = problem.with_priors[i], np.exp(problem.prior_log_median[i]), problem.prior_sd[i]
        drives = not abs(without - advice) <= _DRIVES * advice
        rows.append((*prior, np.exp(logs[i]), errors[i], advice, without, drives))
    columns = ["quantity", "median", "sd", "estimate", "log_se", "advice", "without", "drives"]
    return pd.DataFrame(rows, columns=columns)


def prior_findings(table: pd.DataFrame) -> Iterator[Message]:
    """Yield a warning for each prior in a `prior_effects` table that drives the advice."""
    for _, row in table[table["drives"].astype(bool)].iterrows():
        effect = "the fit does not converge"
        if np.isfinite(row["without"]) and row["advice"]:
            effect = f"the advice changes by {row['without'] / row['advice'] - 1:+.0%}"
        elif np.isfinite(row["without"]):
            effect = "the advice is above zero"
        yield Serious(
            f"The prior on {row['quantity']} drives the advice: without it {effect}. Make sure "
            "that evidence from outside these data supports it.",
            "prior-drives-advice",
        )


@compiled
def _slopes(problem: Any, vector: Array) -> tuple[Array, Array]:
    def logs(at: Array) -> tuple[Array, Array]:
        p = problem.split(at)[0]
        return (problem.logs_with_priors(p, p.latent[0]),) * 2

    return jax.jacrev(logs, has_aux=True)(vector)
