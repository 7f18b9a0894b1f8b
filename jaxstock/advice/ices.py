"""The catch that ICES advises from a production model (Mildenberger and others 2022)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import ndtri

from jaxstock._base.compiling import compiled
from jaxstock.errors import InputError

RULES: dict[str, dict[str, float]] = {
    "ices": {},
    "all three fractiles": {"biomass_fractile": 0.35, "f_fractile": 0.35, "limit": 0.0},
}
"""Those that a run reports."""


def ices_advice(
    fit: Any,
    *,
    catch_fractile: float = 0.35,
    biomass_fractile: float = 0.5,
    f_fractile: float = 0.5,
    trigger: float = 0.5,
    limit: float = 0.3,
) -> pd.Series:
    """The ``advice`` for the year after the data, with the figures that lead to it.

    F is set to Fmsy, and lower in proportion where B/Bmsy is below the ``trigger``. The advice is a
    fractile of the catch at that F, so the less is known, the lower it is.

    Args:
        catch_fractile: Of that catch. 0.5 is its median.
        biomass_fractile: Of B/Bmsy, for the trigger and the limit.
        f_fractile: Of Fmsy over the present F.
        limit: Below this B/Bmsy the advice is zero.
    """
    if not getattr(getattr(fit, "model", None), "has_ices_rule", False):
        raise InputError('the ICES rule needs a fit of kind = "state-space-production".')
    if not fit.converged:
        raise InputError("the ICES rule needs a fit that converged. See its warnings.")
    fractiles = np.array([biomass_fractile, f_fractile, catch_fractile], float)
    if not (((fractiles > 0) & (fractiles < 1)).all() and trigger > 0 and limit >= 0):
        raise InputError(
            "give fractiles between 0 and 1, a trigger above 0 and a limit of 0 or more."
        )
    z = ndtri(fractiles)
    (log_b, log_ratio, _), sd = _logs_and_sds(fit, 1.0)
    status = np.exp(log_b + z[0] * sd[0])
    multiplier = min(1, status / trigger) * np.exp(log_ratio + z[1] * sd[1]) * (status >= limit)
    log_catch, catch_sd = (x[2] for x in _logs_and_sds(fit, multiplier or 1.0))
    median = np.exp(log_catch) * (multiplier > 0)
    found = {"b_over_bmsy": status, "f_multiplier": multiplier, "median_catch": median}
    return pd.Series(found | {"log_catch_sd": catch_sd, "advice": median * np.exp(z[2] * catch_sd)})


def ices_table(fit: Any) -> pd.DataFrame:
    rows = {name: ices_advice(fit, **settings) for name, settings in RULES.items()}
    table = pd.DataFrame(rows).T.rename_axis("rule").reset_index()
    table.insert(1, "year", fit.years[-1])
    return table


def _logs_and_sds(fit: Any, multiplier: float) -> tuple[np.ndarray, np.ndarray]:
    slopes, logs = jax.device_get(_slopes(fit.problem, fit.vector, np.float64(multiplier)))
    return logs, fit.curvature.standard_errors(slopes)


@compiled
def _slopes(problem: Any, vector: Array, multiplier: Array) -> tuple[Array, Array]:
    def logs(at: Array) -> tuple[Array, Array]:
        state = problem.state_at(at)
        catch = problem.next_catch(state, multiplier)
        found = jnp.log(jnp.stack([state.b_over_bmsy[-1], 1 / state.f_now_over_fmsy, catch]))
        return found, found

    return jax.jacrev(logs, has_aux=True)(vector)
