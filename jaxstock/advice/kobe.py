"""The Kobe strategy matrix: the chance of a healthy stock, by constant quota and year."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial

from jaxstock.advice.doubts import kobe_doubts
from jaxstock.advice.forecast import make_plan, project
from jaxstock.advice.options import Kobe
from jaxstock.advice.risk import by_name
from jaxstock.errors import InputError, Message, warn
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.padding import blind_to_padding
from jaxstock.models.projection.options import Forecast, Harvest
from jaxstock.models.projection.plan import Plan
from jaxstock.models.projection.schedule import schedule
from jaxstock.models.solution import Draw
from jaxstock.models.state import Reportable


def kobe(
    methods: Uncertainty | Sequence[Uncertainty], forecast: Forecast | None, settings: Kobe
) -> pd.DataFrame:
    """Return the probability that B > Bmsy in a year, that F < Fmsy in that year, and of ``both``.

    B is SSB at spawning or exploitable biomass in mid-season, as the forecast's ``status_biomass``
    chooses. In a model without ages it is biomass on 1 January. A stock with no MSY is measured
    against the forecast's ``msy_proxy``, which a note names. A declared Fmsy takes the place
    of the model's own, or of its proxy.

    A row per method, quota and year. Each method counts the same draws of the stock as in its risk
    table. Warnings are also kept in the table's ``attrs["warnings"]``.

    Raises:
        InputError: The model has no process error, and the forecast states none; or the
            reference F is not found below ``max_f``.
    """
    if not isinstance(settings, Kobe):
        raise InputError("a Kobe matrix needs its settings: a [kobe] table, or Kobe(quotas=...).")
    forecast = forecast or Forecast()
    tables = {}
    warnings = list[Message]()

    def fishing(quota: float) -> tuple[Harvest, ...]:
        return (*forecast.years, *[Harvest(quota=quota)] * settings.years)

    for name, method in by_name(methods).items():
        fit = method.fit
        planned = make_plan(fit, forecast.replace(years=fishing(0)), ["fmsy"])
        if reason := planned.lacks_noise or planned.lacks_status:
            raise InputError(reason)
        plan = planned.plan
        warnings += [*planned.warnings, *kobe_doubts(fit, settings)]
        references = np.repeat([-1.0, 1.0], len(fishing(0)))
        years = pd.Index(fit.years[-1] + np.arange(len(fishing(0))), name="year")
        for quota in settings.quotas:
            scheduled = schedule(forecast.resolved(fishing(quota)), plan.targets)
            status = Partial(_status, plan.with_fishing(scheduled))
            outcomes = method.evaluate_forecast(status, plan.n_noise, with_bias=False)
            chances = outcomes.pairs_below(references)
            columns = dict(zip(("b_above_bmsy", "f_below_fmsy", "both"), chances, strict=True))
            tables[name, quota] = pd.DataFrame(columns, years).iloc[len(forecast.years) :]
    table = pd.concat(tables, names=["method", "quota"]).reset_index()
    table.attrs["warnings"] = tuple(dict.fromkeys(warnings))
    warn(table.attrs["warnings"])
    return table


@blind_to_padding
def _status(plan: Plan, draw: Draw, state: Reportable) -> Array:
    """Return -B/Bmsy and then F/Fmsy by year, so that each is healthy below its reference."""
    outcome = project(plan, draw, state)
    return jnp.concatenate([-outcome.b_over_bmsy[:-1], outcome.f_over_fmsy])
