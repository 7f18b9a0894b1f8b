"""Status and advice from a stock that is corrected for its retrospective pattern."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from jaxstock._base.status import Status
from jaxstock._base.text import listed
from jaxstock.advice import forecast as forecasts
from jaxstock.advice.options import AdviceSheet, Risk
from jaxstock.advice.risk import RiskCurves, by_name
from jaxstock.advice.sheet import advice_sheet
from jaxstock.diagnostics.retrospective import Retrospective
from jaxstock.errors import InputError, Message, as_message, quietly, warn
from jaxstock.inference.draws import Draws
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.fit import Fit
from jaxstock.inference.normal import Normal
from jaxstock.inference.robust.method import Robust
from jaxstock.inference.uncertainty import DEFAULT_LEVEL, Uncertainty
from jaxstock.models.projection.options import Forecast
from jaxstock.models.solution import Draw
from jaxstock.models.state import State

SUBJECT = "With the rho adjustment"

# A model's own status comes first: its scale moves from peel to peel, and Bmsy moves with it.
_OF_THE_STOCK, _OF_FISHING = ("b_over_bmsy", "ssb", "biomass"), ("f_over_fmsy", "f")
_AMOUNTS = ("numbers", "biomass", "ssb", "exploitable_biomass", "recruits")
_RATES = ("f", "fishing_mortality", "partial_f")
_CURRENT_RATES = ("f_now", "f_now_over_fmsy")  # a state-space F, where its forecast starts
_FIGURES = ["estimate", "lower", "upper"]


class _Factors(NamedTuple):
    stock: ArrayLike
    fishing: ArrayLike


@dataclass(frozen=True, eq=False, repr=False)
class RhoAdjustment:
    """Status and advice adjusted by Mohn's rho, as `rho_adjustment` returns them."""

    rho: dict[str, float]
    """The two values of rho that were used, by quantity: stock size first, and then fishing."""
    status: pd.DataFrame
    """A row for each method and quantity, with ``rho``, the ``estimate`` and its interval
    (``lower`` and ``upper``). The columns ``adjusted``, ``adjusted_lower`` and ``adjusted_upper``
    are those figures divided by 1 + rho.
    """
    forecast: forecasts.Projection | None
    """The forecast from the adjusted stock."""
    forecast_limits: pd.DataFrame | None
    """The intervals of that forecast, by method, quantity and year."""
    risk: RiskCurves | None
    warnings: tuple[Message, ...]
    advice_sheet: pd.DataFrame | None = None
    """The catch options from the adjusted stock, without their risks."""

    @cached_property
    def largest_quota(self) -> pd.DataFrame | None:
        """The largest quota at each risk level, or None if no risk was requested."""
        return self.risk.largest_quota() if self.risk else None

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables, keyed by the names of their files."""
        found = {
            "status": self.status,
            "forecast": self.forecast.table.reset_index() if self.forecast else None,
            "forecast_limits": self.forecast_limits,
            "risk": self.risk.table if self.risk else None,
            "largest_quota": self.largest_quota,
            "advice_sheet": self.advice_sheet,
        }
        return {f"rho_adjusted_{name}": x for name, x in found.items() if x is not None}

    def __repr__(self) -> str:
        used = listed([f"{name} ({rho:+.2f})" for name, rho in self.rho.items()])
        status = self.status.to_string(index=False, float_format="{:.5g}".format)
        parts = [f"Adjusted by Mohn's rho of {used}", status, self.risk]
        return "\n".join(str(part) for part in parts if part is not None)


def rho_adjustment(
    source: Fit | Uncertainty | Sequence[Uncertainty],
    rho: Retrospective | Mapping[str, float],
    forecast: Forecast | None = None,
    risk: Risk | None = None,
    *,
    level: float = DEFAULT_LEVEL,
    reference_points: pd.DataFrame | None = None,
    options: AdviceSheet | None = None,
) -> RhoAdjustment:
    """Return status, forecasts and risks with the last stock and F divided by 1 + Mohn's rho.

    The stock on 1 January after the last catch is divided, at every age, by 1 + the rho of B/Bmsy
    if the model has its own, or else of SSB, or else of biomass. The last year's F is divided by
    1 + the rho of F/Fmsy, or else of F. Every replicate is divided alike, so rho is taken as exact.
    So is the F from which a state-space forecast goes on.
    Earlier years, later recruits and reference points stay as they were assessed.

    Args:
        source: One method or several. A fit alone gives no intervals and no risk.
        rho: A retrospective, or values by quantity, such as ``{"ssb": 0.3, "f": -0.2}``.
        reference_points: The table of `reference_points`, to have the status against them too.
        options: Catch options, to have them and any advice from the adjusted stock too.
    """
    methods = {} if isinstance(source, Fit) else by_name(source)
    # Rho takes the place of the robust method's own correction by the same peels.
    methods = {k: x.without_record() if isinstance(x, Robust) else x for k, x in methods.items()}
    fit = source if isinstance(source, Fit) else next(iter(methods.values())).fit
    if risk is not None and not methods:
        raise InputError("a risk needs a method. Give one, such as robust(fit), for the fit.")
    given = dict(rho.rho["rho"] if isinstance(rho, Retrospective) else rho)
    used = dict(_chosen(given, names, fit) for names in (_OF_THE_STOCK, _OF_FISHING))
    factors = _Factors(*(np.float64(1 / (1 + value)) for value in used.values()))
    start, adjusted = _scaled_fit(fit, factors), [_Scaled(x, factors) for x in methods.values()]
    status = _status(methods or {"none": fit}, used, level)
    if reference_points is not None:
        against_msy = _status_against(reference_points, fit, given, forecast or Forecast())
        status = pd.concat([status, against_msy], ignore_index=True)
    projection, limits, curves, messages = None, None, None, list[str]()
    with quietly():
        if forecast or risk:
            projection = forecasts.forecast(start, forecast or Forecast())
            messages += projection.warnings
        if forecast and forecast.years and methods:
            tables = [forecasts.forecast_limits(x, forecast, level=level) for x in adjusted]
            limits = pd.concat(tables, keys=list(methods), names=["method"]).reset_index()
        if risk:
            curves = RiskCurves(adjusted, forecast, risk)
            messages += curves.warnings
        sheet = options and advice_sheet(start, forecast, options)
    warnings = tuple(as_message(text).about(SUBJECT) for text in dict.fromkeys(messages))
    warn(warnings)
    return RhoAdjustment(used, _with_adjusted(status), projection, limits, curves, warnings, sheet)


def _chosen(rho: Mapping[str, float], names: Sequence[str], fit: Fit) -> tuple[str, float]:
    """Return the first of these quantities that the fit has, with its rho."""
    name = next(name for name in names if name in fit.state.timeseries())
    if name not in rho:
        raise InputError(f"the adjustment of this model needs the rho of '{name}'. Give it.")
    if not -1 < rho[name] < np.inf:
        raise InputError(
            f"Mohn's rho of {name} is {rho[name]:g}, and an adjustment needs a number above -1. "
            "Check that the retrospective's peels converged."
        )
    return name, float(rho[name])


def _status(
    sources: Mapping[str, Fit] | Mapping[str, Uncertainty], rho: Mapping[str, float], level: float
) -> pd.DataFrame:
    """Tabulate the unadjusted status in the last catch year and the next.

    Rho is defined for the first of these years, and a forecast starts in the second.
    """
    rows = []
    for method, source in sources.items():
        fit = source if isinstance(source, Fit) else source.fit
        for name, value in rho.items():
            if isinstance(source, Fit):
                yearly = fit.timeseries[name].to_series().dropna().to_frame("estimate")
            else:
                yearly = source.summarize(name, level=level)
            recent = yearly.reindex(columns=_FIGURES).loc[fit.years[-2] :]
            rows += [(method, f"{name}_{year}", value, *row) for year, *row in recent.itertuples()]
    return pd.DataFrame(rows, columns=["method", "quantity", "rho", *_FIGURES])


def _status_against(
    points: pd.DataFrame, fit: Fit, rho: Mapping[str, float], forecast: Forecast
) -> pd.DataFrame:
    """Tabulate status against fixed reference points, each with the rho of its numerator."""
    by_ssb = "ssb" in fit.state.timeseries() and forecast.status_biomass != "exploitable"
    table = points if "quantity" in points else points.rename_axis("quantity").reset_index()
    table = table.dropna(subset="estimate")
    b_ratio, f_ratio = Status.among(table["quantity"]).ratios
    numerators = {b_ratio: "ssb" if by_ssb else "exploitable_biomass", f_ratio: "f"}
    of_row = {
        f"{name}_{year}": rho.get(numerator, np.nan)
        for name, numerator in numerators.items()
        for year in fit.years[-2:]
    }
    table = table[table["quantity"].isin(of_row)]
    table = table.assign(method=table.get("method", "none"), rho=table["quantity"].map(of_row))
    return table.reindex(columns=["method", "quantity", "rho", *_FIGURES])


def _with_adjusted(status: pd.DataFrame) -> pd.DataFrame:
    adjusted = status[_FIGURES].div(1 + status["rho"], axis=0)
    return status.join(adjusted.set_axis(["adjusted", "adjusted_lower", "adjusted_upper"], axis=1))


class _Scaled(Uncertainty):
    """A method whose every state is scaled before it is used."""

    def __init__(self, method: Uncertainty, factors: _Factors) -> None:
        self._method, self._factors = method, factors
        self.fit = _scaled_fit(method.fit, factors)
        vars(self)["name"] = method.name

    @property
    def draws(self) -> Draws:
        raise InputError("a closed loop cannot start from stocks that are adjusted by rho.")

    def evaluate(self, function: Partial, positive: ArrayLike = False) -> Estimates:
        return self._method.evaluate(self._of_scaled(function), positive)

    def evaluate_forecast(self, function: Partial, *args: Any, **options: Any) -> Estimates:
        return self._method.evaluate_forecast(self._of_scaled(function), *args, **options)

    def linearised_forecast(self, function: Partial, n_noise: int, positive: ArrayLike) -> Normal:
        return self._method.linearised_forecast(self._of_scaled(function), n_noise, positive)

    def _of_scaled(self, function: Partial) -> Partial:
        return Partial(_of_scaled, function, self._factors)


def _of_scaled(function: Partial, factors: _Factors, draw: Draw, state: Any) -> Array:
    return function(draw, _scaled(state, factors))


def _scaled_fit(fit: Fit, factors: _Factors) -> Fit:
    if unknown := [name for name in getattr(fit.state, "last", ()) if name not in _AMOUNTS]:
        raise InputError(
            f"this model carries {listed(unknown)} into its forecast, and a rho adjustment can "
            f"scale only {listed(_AMOUNTS)}."
        )
    return replace(fit, state=_scaled(fit.state, factors))


def _scaled(state: Any, factors: _Factors) -> Any:
    """Return the state with the last stock size and the last F multiplied by their factors."""
    if isinstance(state, State):
        scaled = dict(_last_rows_scaled(state, (*_AMOUNTS, *_RATES), factors))
        current = [name for name in _CURRENT_RATES if hasattr(state, name)]
        return state.adding(**scaled, **{x: getattr(state, x) * factors.fishing for x in current})
    if not hasattr(state, "_replace"):
        raise InputError("a rho adjustment needs a model whose state is a State or a NamedTuple.")
    if process := getattr(state, "process", None):
        state = state._replace(process=process._replace(next_f=process.next_f * factors.fishing))
    return state._replace(**dict(_last_rows_scaled(state, state._fields, factors)))


def _last_rows_scaled(
    state: Any, names: Sequence[str], factors: _Factors
) -> Iterator[tuple[str, Array]]:
    for name in names:
        if (values := getattr(state, name, None)) is None:
            continue
        if name in _RATES:
            factor = factors.fishing
        elif name in _AMOUNTS and np.shape(values)[:1] == np.shape(state.biomass):
            factor = factors.stock
        else:
            continue
        is_last = np.arange(len(values)) == len(values) - 1
        yield name, (values.T * factor**is_last).T
