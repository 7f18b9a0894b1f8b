"""Risk over a grid of quotas, and the largest quota at a given risk."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import PyTree

from jaxstock._base.compiling import compiled
from jaxstock._base.labels import with_unit
from jaxstock._base.text import rounded
from jaxstock.advice.checks import check_risk
from jaxstock.advice.doubts import risk_doubts
from jaxstock.advice.forecast import make_plan
from jaxstock.advice.limits import Limit, standard_limit
from jaxstock.advice.options import Risk
from jaxstock.advice.outcomes import Outcomes, largest_quotas
from jaxstock.errors import Caution, InputError, Message, Serious, warn
from jaxstock.inference.functions import element_names, never_negative
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection.options import Forecast
from jaxstock.models.projection.plan import Plan, Planned
from jaxstock.models.projection.schedule import by_quota
from jaxstock.models.state import Reportable

if TYPE_CHECKING:
    from jaxstock.plots.probabilities import Panels

_NOTABLE_SHARE_CAPPED = 0.05


class RiskCurves:
    """The risk of each quota by each method.

    Attributes:
        table: A row per method, quota and quantity. ``mc_error`` is the probability's Monte Carlo
            standard error. ``capped`` is true where the estimated stock cannot give the quota or
            an earlier year's; ``capped_share`` is the share of draws that cannot. ``note``
            marks a probability that is withheld.
        year: The year of the quota.
        limits: The event behind each quantity.
        outcomes: By method, what the table was counted from.
        assumptions: What each forecast setting was, and where a default came from.
    """

    def __init__(
        self,
        methods: Uncertainty | Sequence[Uncertainty],
        forecast: Forecast | None,
        settings: Risk,
        limits: Mapping[str, Limit] | None = None,
    ) -> None:
        self.methods = by_name(methods)
        if not isinstance(settings, Risk):
            raise InputError("risk needs its settings: a [risk] table, or Risk(quotas=...).")
        self.settings = settings
        forecast = forecast or Forecast()
        fit = next(iter(self.methods.values())).fit
        check_risk(fit.model, fit.data, settings, forecast.reference_points)
        self.year = fit.years[-1] + len(forecast.years)
        self.outcomes = dict[str, Outcomes]()
        doubts = list[Message]()
        for name, method in self.methods.items():
            self.outcomes[name], planned = outcomes_of(method, forecast, settings)
            self.assumptions = planned.assumptions
            doubts += [*planned.warnings, *risk_doubts(method.fit, settings)]
            if reason := planned.lacks_status:
                doubts.append(Serious(reason, "status-withheld"))
        first = next(iter(self.outcomes.values()))
        self.limits = dict(first.limits)
        for name, limit in (limits or {}).items():
            self._add(name, limit, first.plan, fit.state)
        if not self.limits and reason:
            raise InputError(reason, ("risk",))
        if not self.limits:
            raise InputError("give at least one reference, such as biomass = 50000.", ("risk",))
        self.outcomes = {k: replace(x, limits=self.limits) for k, x in self.outcomes.items()}
        grid = np.array([0.0, *settings.quotas])
        self._from_zero = [outcomes.table(grid) for outcomes in self.outcomes.values()]
        self.table = self._by_method([table[len(self.limits) :] for table in self._from_zero])
        self.warnings = tuple(dict.fromkeys([*doubts, *self._warnings(forecast)]))
        warn(self.warnings)

    def largest_quota(self, level: float | Sequence[float] | None = None) -> pd.DataFrame:
        """Return the largest quota up to which the risk never passes ``level``.

        It is found by a search between the grid's quotas, and lies between zero and the last of
        them. ``quota`` is NaN, and ``note`` says why, where there is none. ``mc_error`` is its
        Monte Carlo standard error: that of the risk, over the risk's slope across the grid's step.

        Args:
            level: One risk or several. The default is the settings' ``levels``.
        """
        given = (
            self.settings if level is None else self.settings.replace(levels=np.atleast_1d(level))
        )
        each = zip(self.outcomes.values(), self._from_zero, strict=True)
        return self._by_method([largest_quotas(*pair, given.levels) for pair in each])

    def plot(
        self, axes: "Panels | None" = None, *, unit: str = "", methods: Sequence[str] = ()
    ) -> "Panels":
        """Plot risk against quota, with a panel per quantity and a curve per method.

        Returns the axes.

        A band is two Monte Carlo standard errors either side of its curve.

        Args:
            axes: Matplotlib axes, one per quantity. The default is a new figure.
            unit: The unit of the quota, for the label.
            methods: The names of those to plot. The default is all.
        """
        from jaxstock.plots import probabilities

        if axes is None:
            axes = probabilities.side_by_side(probabilities.new_figure(), len(self.limits))
        events = {name: limit.event for name, limit in self.limits.items()}
        xlabel = with_unit(f"Quota in {self.year}", unit)
        table = self.table[self.table["method"].isin(methods or self.methods)]
        return probabilities.risk_curves(axes, table, events, xlabel)

    def _add(self, name: str, limit: Limit, plan: Plan, state: Reportable) -> None:
        if name in self.limits or not isinstance(limit, Limit):
            raise InputError(f"limits['{name}'] must be a Limit, with a name that is not in use.")
        example = jax.device_get(_example(plan, state, np.float64(self.settings.quotas[-1])))
        if len(element_names(limit.quantity, example, name)) != 1:
            raise InputError(f"the quantity of '{name}' must return one number, such as o.ssb[-1].")
        # A new wrapper, as the function may read variables that have changed since it last ran.
        fresh = replace(limit, quantity=lambda outcome: limit.quantity(outcome))
        if limit.positive is None:
            keeps_sign = never_negative(lambda o: limit.quantity(o) - limit.origin, example)
            fresh = replace(fresh, positive=keeps_sign.item())
        self.limits[name] = replace(fresh, label=limit.label or name)

    def _by_method(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(tables, keys=list(self.methods), names=["method"])
        return table.reset_index("method").reset_index(drop=True)

    def _warnings(self, forecast: Forecast) -> Iterator[Message]:
        table = self.table
        cap = f"F is capped at {forecast.max_f:g}"
        if table["capped"].any():
            yield Caution(
                f"With a quota of {rounded(table['quota'][table['capped']].min())} or more in "
                f"{self.year}, the estimated stock cannot give the forecast's catches. {cap}, "
                "and those rows are flagged.",
                "quota-capped",
            )
        often = table[~table["capped"] & (table["capped_share"] > _NOTABLE_SHARE_CAPPED)]
        if len(often):
            yield Caution(
                f"With a quota of {rounded(often['quota'].min())} or more in {self.year}, over "
                f"{_NOTABLE_SHARE_CAPPED:.0%} of draws cannot give the forecast's catches. "
                f"{cap} in those.",
                "draws-capped",
            )

    def __repr__(self) -> str:
        wide = self.table.pivot(index="quota", columns=["quantity", "method"], values="probability")
        wide = wide[[(quantity, method) for quantity in self.limits for method in self.methods]]
        heading = f"Risk by quota in {self.year}"
        if (error := self.table["mc_error"].max()) > 0:
            heading += f"; Monte Carlo standard error at most {error:.3f}"
        return f"{heading}\n{wide.to_string(float_format='{:.2f}'.format)}"


def risk(
    methods: Uncertainty | Sequence[Uncertainty],
    forecast: Forecast | None,
    settings: Risk,
    *,
    limits: Mapping[str, Limit] | None = None,
) -> RiskCurves:
    """Return the risk of each quota in the year after the forecast's years, by each method.

    It is the share of the method's draws of the stock in which the event happens. So it allows for
    the uncertainty of the fit, and for that of the future. ``settings.delta`` can give the delta
    method ADAPT's analytical risk instead (Rivard and Gavaris 2000).

    Args:
        limits: Quantities of your own, by name, beside those in ``settings``.
    """
    return RiskCurves(methods, forecast, settings, limits)


def outcomes_of(
    method: Uncertainty, forecast: Forecast, settings: Risk
) -> tuple[Outcomes, Planned]:
    """Return the outcomes that these settings' references ask for, and the forecast behind them."""
    form = settings.delta if method.name == "delta" else "draws"
    points = forecast.reference_points
    on_msy = settings.on_estimated_msy(points)
    targets = ["fmsy"] if on_msy else []
    planned = make_plan(method.fit, forecast, targets, fixed_catch=form == "fixed-catch")
    year = method.fit.years[-1] + len(forecast.years)
    limits = {
        name: standard_limit(name, reference, year, planned.status, points)
        for name, reference in settings.references.items()
        if not (planned.lacks_status and name in on_msy)
    }
    return Outcomes(method, planned.plan, limits, form), planned


def by_name(methods: Uncertainty | Sequence[Uncertainty]) -> dict[str, Uncertainty]:
    """Key the methods by their names, and number any that share one."""
    given = list(methods) if isinstance(methods, Sequence) else [methods]
    if not given or not all(isinstance(method, Uncertainty) for method in given):
        raise InputError("risk needs at least one method, such as [delta(fit), bootstrap(fit)].")
    if len({method.fit.years[-1] for method in given}) > 1:
        raise InputError("these fits end in different years, so their quotas do not compare.")
    named: dict[str, Uncertainty] = {}
    for method in given:
        repeats = sum(other.name == method.name for other in named.values())
        named[f"{method.name} {repeats + 1}" if repeats else method.name] = method
    return named


@compiled
def _example(plan: Plan, state: Reportable, quota: Array) -> PyTree:
    return plan.project(state, by_quota(quota))
