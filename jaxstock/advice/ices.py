"""The catch that ICES advises from a production model (Mildenberger and others 2022)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtri

from jaxstock._base.compiling import compiled
from jaxstock._base.status import SHARES_OF_BMSY
from jaxstock.advice.forecast import forecast as point_forecast
from jaxstock.errors import InputError, quietly
from jaxstock.models.projection.options import Forecast

_TRIGGER, _LIMIT = SHARES_OF_BMSY["btrigger"], SHARES_OF_BMSY["blim"]

RULES: dict[str, dict[str, float]] = {
    "ices": {},
    "all three fractiles": {"biomass_fractile": 0.35, "f_fractile": 0.35, "limit": 0.0},
}
"""The variants of the ICES rule that a run tabulates."""


def ices_advice(
    fit: Any,
    forecast: Forecast | None = None,
    *,
    catch_fractile: float = 0.35,
    biomass_fractile: float = 0.5,
    f_fractile: float = 0.5,
    trigger: float = _TRIGGER,
    limit: float = _LIMIT,
) -> pd.Series:
    """Return the ``advice`` for the year after the forecast's years, and its working.

    The harvest control rule is the hockey stick ``F = Fmsy min(1, (B / Bmsy) / trigger)``. The
    advice is a fractile of the predicted catch at that F, ``median exp(z sd)``, where ``sd`` is the
    standard error of the log catch and ``z`` the normal quantile. So the less is known, the lower
    it is (Mildenberger and others 2022). Catches are in the unit of the data.

    Args:
        forecast: Its ``years`` are the interim ones, each fished at the F of the point forecast.
            With none, the advice is for the year after the data.
        catch_fractile: The fractile of that catch to advise. 0.5 is its median.
        biomass_fractile: The fractile of B/Bmsy that is held against the trigger and the limit.
        f_fractile: The fractile of Fmsy over the present F.
        limit: Below this B/Bmsy the advice is zero.
    """
    if not getattr(getattr(fit, "model", None), "has_ices_rule", False):
        raise InputError(
            'the ICES rule needs a fit of kind = "state-space-production". For any other, declare '
            "reference points, and advice_sheet marks the advice."
        )
    if not fit.converged:
        raise InputError("the ICES rule needs a fit that converged. See its warnings.")
    fractiles = np.array([biomass_fractile, f_fractile, catch_fractile], float)
    if not (((fractiles > 0) & (fractiles < 1)).all() and trigger > 0 and limit >= 0):
        raise InputError(
            "give fractiles between 0 and 1, a trigger above 0 and a limit of 0 or more."
        )
    z = ndtri(fractiles)
    interim = _interim_multipliers(fit, forecast or Forecast())
    (log_b, log_ratio, _), sd = _logs_and_sds(fit, np.append(interim, 1.0))
    status = np.exp(log_b + z[0] * sd[0])
    multiplier = min(1, status / trigger) * np.exp(log_ratio + z[1] * sd[1]) * (status >= limit)
    log_catch, catch_sd = (x[2] for x in _logs_and_sds(fit, np.append(interim, multiplier or 1.0)))
    median = np.exp(log_catch) * (multiplier > 0)
    found = {"b_over_bmsy": status, "f_multiplier": multiplier, "median_catch": median}
    return pd.Series(found | {"log_catch_sd": catch_sd, "advice": median * np.exp(z[2] * catch_sd)})


def ices_table(fit: Any, forecast: Forecast | None) -> pd.DataFrame:
    """Tabulate the advice under each variant of the ICES rule."""
    rows = {name: ices_advice(fit, forecast, **settings) for name, settings in RULES.items()}
    table = pd.DataFrame(rows).T.rename_axis("rule").reset_index()
    table.insert(1, "year", fit.years[-1] + len((forecast or Forecast()).years))
    return table


def fractile_basis(row: pd.Series) -> str:
    """Say which part of the rule gave this row of `ices_table`, at its default settings."""
    status = f"B/Bmsy in {row['year']} is forecast at {row['b_over_bmsy']:.2f}"
    if row["advice"] == 0:
        return f"{status}, which is below the limit of {_LIMIT:g}."
    f = "the estimated Fmsy"
    if row["b_over_bmsy"] < _TRIGGER:
        f += f", reduced as that is below {_TRIGGER:g}"
    return f"{status}. The catch is the 35th percentile of that predicted at {f}."


def _interim_multipliers(fit: Any, forecast: Forecast) -> np.ndarray:
    """Return the factors on the random walk of F that give each interim year its F."""
    if not forecast.years:
        return np.zeros(0)
    with quietly():
        f = point_forecast(fit, forecast).outcome.f
    return f / np.exp(jax.device_get(_log_f_unchanged(fit.problem, fit.state)))


@compiled
def _log_f_unchanged(problem: Any, state: Any) -> Array:
    """Return log F in the year after the data, if nothing changes the random walk."""
    return problem.in_advice_year(state, jnp.ones(1), problem.no_noise(0))[1]


def _logs_and_sds(fit: Any, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return log B/Bmsy, log Fmsy/F and the log catch of the last year, with standard errors."""
    (slopes, by_noise), logs = jax.device_get(_slopes(fit.problem, fit.vector, multipliers))
    return logs, np.hypot(
        fit.curvature.standard_errors(slopes), np.linalg.norm(by_noise, axis=(1, 2))
    )


@compiled
def _slopes(problem: Any, vector: Array, multipliers: Array) -> tuple[tuple[Array, Array], Array]:
    """Return those logs' slopes in the vector and in the future's noise, and the logs."""

    def logs(at: Array, noise: Array) -> tuple[Array, Array]:
        state = problem.state_at(at)
        log_b, log_f, log_catch = problem.in_advice_year(state, multipliers, noise)
        found = jnp.stack([log_b - jnp.log(state.bmsy), jnp.log(state.fmsy) - log_f, log_catch])
        return found, found

    return jax.jacrev(logs, (0, 1), has_aux=True)(vector, problem.no_noise(len(multipliers) - 1))
