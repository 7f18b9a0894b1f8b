"""The Kobe strategy matrix: the chance of a healthy stock, by constant quota and year."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial

from jaxstock.advice.forecast import make_plan
from jaxstock.advice.options import Forecast, Harvest, Kobe
from jaxstock.advice.risk import by_name
from jaxstock.advice.schedule import schedule
from jaxstock.errors import InputError
from jaxstock.inference.uncertainty import Draw, Uncertainty


def kobe(
    methods: Uncertainty | Sequence[Uncertainty], forecast: Forecast | None, settings: Kobe
) -> pd.DataFrame:
    """The probability that B > Bmsy on 1 January, that F < Fmsy in that year, and of ``both``.

    A row per method, quota and year. Replicates are counted with no bias correction, as is the
    custom for these matrices; the delta method uses a bivariate normal distribution, and gives NaN
    where a bias exceeds its standard error.
    """
    if not isinstance(settings, Kobe):
        raise InputError("a Kobe matrix needs its settings: a [kobe] table, or Kobe(quotas=...).")
    forecast, tables = forecast or Forecast(), {}

    def fishing(quota: float) -> tuple[Harvest, ...]:
        return (*forecast.years, *[Harvest(quota=quota)] * settings.years)

    for name, method in by_name(methods).items():
        fit = method.fit
        plan: Any = make_plan(fit, forecast.replace(years=fishing(0)), ["fmsy"])[0]
        years = pd.Index(fit.years[-1] + np.arange(len(fishing(0))), name="year")
        for quota in settings.quotas:
            status = Partial(_status, replace(plan, fishing=schedule(fishing(quota), plan.targets)))
            chances = method.evaluate(status, plan.n_noise).pairs_below_zero()
            columns = dict(zip(("b_above_bmsy", "f_below_fmsy", "both"), chances, strict=True))
            tables[name, quota] = pd.DataFrame(columns, years).iloc[len(forecast.years) :]
    return pd.concat(tables, names=["method", "quota"]).reset_index()


def _status(plan: Any, draw: Draw, state: Any) -> Array:
    outcome = plan.project(state, None, draw.noise)
    return jnp.concatenate([1 - outcome.b_over_bmsy[:-1], outcome.f_over_fmsy - 1])
