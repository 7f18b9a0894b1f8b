"""Everything that a run finds."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.labels import label
from jaxstock._base.options import Options
from jaxstock._base.status import Status
from jaxstock.advice.advised import Advice, advised
from jaxstock.advice.doubts import catch_limit_doubts, forecast_doubts, kobe_doubts, risk_doubts
from jaxstock.advice.forecast import Projection, catch_options, forecast_limits, make_plan
from jaxstock.advice.ices import fractile_basis
from jaxstock.advice.kobe import kobe
from jaxstock.advice.options import AdviceSheet
from jaxstock.advice.reference import catch_limits, per_recruit, reference_points
from jaxstock.advice.risk import RiskCurves
from jaxstock.advice.sheet import advice_sheet
from jaxstock.advice.status import stock_status
from jaxstock.advice.variance_sources import run_variance_sources
from jaxstock.advice.yearly import shared_f_ages
from jaxstock.assessment.assessment import Assessment
from jaxstock.assessment.verdict import Verdict, judge
from jaxstock.diagnostics.by_age import parameters_by_age
from jaxstock.diagnostics.process import has_process_residuals, process_residuals
from jaxstock.diagnostics.residuals import (
    composition_summary,
    objective_parts,
    residual_summary,
    runs_test,
)
from jaxstock.diagnostics.rho_adjustment import RhoAdjustment
from jaxstock.errors import Message, Note, Serious, as_message, quietly, ranked
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import BAYESIAN
from jaxstock.inference.prior_scale import prior_doubts
from jaxstock.inference.remarks import remarks
from jaxstock.inference.robust.method import Robust, can_be_robust, quiet_robust
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.names import reported_values
from jaxstock.models.projection.options import Forecast
from jaxstock.models.solution import Solution

UNADJUSTED = "estimate"
ADVISED = "advised"
N_CATCH_OPTIONS = 51
_NOTABLE_MOVE = 0.01  # in logs; the screen would hardly show less
_ROW = ["method", "quantity"]
_QUANTITY_COLUMNS = [
    "method",
    "quantity",
    "estimate",
    "se",
    "bias",
    "lower",
    "upper",
    "adjusted",
    "geometric_mean",
    "log_se",
]


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """A fit with its uncertainty and advice."""

    assessment: Assessment
    fit: Fit
    methods: dict[str, Uncertainty]
    """The methods of uncertainty by name, such as ``"delta"`` and ``"bootstrap"``."""
    stocks: dict[str, Solution]
    """The fit under ``"estimate"``, each method's bias-adjusted stock under its name, and under
    ``"advised"`` the stock that the catch options start from, if that is not the fit."""
    forecasts: dict[str, Projection]
    """The point forecast from each of ``stocks``."""
    risk: RiskCurves | None
    warnings: tuple[Message, ...]
    """What a reader must know, those that could change the advice first."""
    reference_points: pd.DataFrame | None = None
    """The reference points by method and quantity, with the yearly status against them."""
    refit_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The tables that took further fits, such as ``"sensitivity"``."""
    notes: tuple[Message, ...] = ()
    """Routine remarks on how the data were used."""
    rho_adjustment: RhoAdjustment | None = None
    """Status and advice adjusted by Mohn's rho, if the diagnostics ask for them."""

    def with_messages(self, messages: Iterable[Message]) -> Self:
        """Return a copy with these messages and those of the advice's tables, all ranked."""
        tables = self.reference_points, self.catch_limits, self.forecast_limits, self.kobe
        found = [*self._why_no_kobe, *self._which_fmsy, *_messages([*tables, self.advice_sheet])]
        warnings, notes = ranked([*messages, *found])
        return self.adding(warnings=warnings, notes=notes)

    def adding(self, **parts: Any) -> Self:
        """Return a copy with these parts, on which no table computed so far may depend."""
        other = copy(self)
        vars(other).update(parts)
        return other

    def label(self, quantity: str, *, unit: bool = True) -> str:
        """Return what the report calls a quantity: ``SSB in 1995 (t)`` for ``ssb_1995``."""
        units = self.assessment.units.model_dump() if unit else None
        title = label(quantity, units, self.fit.model.quantity_labels)
        # A catch limit follows a rule, and so the declared Fmsy.
        is_estimated = "declared" not in quantity and not quantity.startswith("catch_")
        if "fmsy" in self.declared and is_estimated:
            title = re.sub(r"^Fmsy", "Estimated Fmsy", title, count=1)
            return re.sub(r"(?<=/)Fmsy|(?<=at )Fmsy", "estimated Fmsy", title)
        return title

    @property
    def level(self) -> float:
        """The coverage of the intervals."""
        return self.assessment.uncertainty.level

    @property
    def plotted_methods(self) -> list[str]:
        """The methods whose intervals the plots show: the one that stands, or else all."""
        return [self.trust.method] if self.trust.method else list(self.methods)

    @property
    def leading_method(self) -> str | None:
        """The one method that the standard graphs and the opening advice use, if there is any."""
        names = self.plotted_methods
        return min(names, key=lambda name: not self.methods[name].has_draws, default=None)

    @property
    def f_ages(self) -> list[int]:
        """The ages over which the reported F is a mean. A model without ages has none."""
        return shared_f_ages([self.fit])

    @cached_property
    def shown_methods(self) -> list[str]:
        """The methods in the tables of advice. A rejected one is there only if it was named."""
        return [name for name in self.methods if name not in self.trust.left_out]

    def showing_all_methods(self) -> Self:
        """Return a copy whose ``shown_methods`` include the rejected ones."""
        return self.adding(shown_methods=list(self.methods))

    @cached_property
    def robust(self) -> Robust | None:
        """The robust method. If it is not among ``methods``, it tests only the residuals."""
        fit = self.fit
        if not (self.methods and fit.converged and can_be_robust(fit)):
            return None
        own = self.methods.get("robust")
        return own if isinstance(own, Robust) else quiet_robust(fit)

    @property
    def is_moved(self) -> bool:
        """Whether the advice is the robust method's, and its record has moved the stock."""
        if not (self.trust.method == "robust" and self.robust and self.robust.record):
            return False
        return bool((np.abs(np.log(self.robust.correction["factor"])) >= _NOTABLE_MOVE).any())

    @cached_property
    def adjusted_estimates(self) -> dict[str, float]:
        """The robust median of each quantity if the record has moved them, and otherwise none."""
        if not self.is_moved:
            return {}
        rows = self.quantities[self.quantities["method"] == "robust"].dropna(subset="adjusted")
        return dict(zip(rows["quantity"], rows["adjusted"], strict=True))

    @cached_property
    def advised_timeseries(self) -> pd.DataFrame:
        """The yearly quantities on which the advice rests: the fit's, with any adjusted ones."""
        table = self.timeseries.copy()
        for name, values in self.timeseries.items():
            table[name] = [self.adjusted_estimates.get(f"{name}_{y}", x) for y, x in values.items()]
        return table

    @cached_property
    def trust(self) -> Verdict:
        """What the run has measured of its own error, and the methods that this rejects."""
        name, named = partial(self.label, unit=False), self.assessment.uncertainty.names_methods
        return judge(self.fit, self.methods, self.robust, self.level, name, were_named=named)

    @property
    def posteriors(self) -> list[Any]:
        """The Bayesian ones among ``methods``."""
        return [method for name, method in self.methods.items() if name in BAYESIAN]

    @cached_property
    def catch_limits(self) -> pd.DataFrame | None:
        """The catch under each harvest rule, by method and quantity."""
        case = self.assessment
        return case.catch_limits and by_method(
            catch_limits, case, case.catch_limits, self.fit, self.methods
        )

    @cached_property
    def advice_sheet(self) -> pd.DataFrame | None:
        """A row for each catch option."""
        case = self.assessment
        source = list(self.methods.values()) or self.fit
        settings = case.wanted_advice_sheet
        return settings and advice_sheet(source, case.forecast, settings)

    @property
    def declared(self) -> dict[str, float]:
        """The value of each reference point that the assessment declares."""
        points = self.assessment.reference_points
        return points.declared if points else {}

    @cached_property
    def stock_status(self) -> pd.DataFrame | None:
        """The latest SSB and F against each declared point, from the stock that is advised on."""
        points = self.assessment.declared
        return stock_status(self.advised_timeseries, points) if points.declared else None

    @cached_property
    def advice(self) -> Advice | None:
        """The catch by ICES's rule, or why a run's advice is withheld. None if it has no rule."""
        notes = map(as_message, self.assessment.notes)
        if reason := next((x for x in notes if x.code == "advice-withheld"), None):
            return Advice(withheld=str(reason))
        if (table := self.refit_tables.get("ices_advice")) is None:
            return None if self.advice_sheet is None else self.advice_sheet.attrs.get("advice")
        row, sheet = table.iloc[0], self.assessment.advice_sheet or AdviceSheet()
        interim = self.forecasts[UNADJUSTED].table["catch"][:-1] if self.forecasts else ()
        return advised(row["year"], row["advice"], fractile_basis(row), interim, sheet)

    @property
    def ices_advice(self) -> pd.DataFrame | None:
        """The ``advice`` and its working. The fractile rule has a further row for its variant."""
        if (table := self.refit_tables.get("ices_advice")) is not None:
            return table
        return self.advice.table() if self.advice and not self.advice.withheld else None

    @property
    def _which_fmsy(self) -> list[Message]:
        """The note, if the run has both a declared Fmsy and reference points of its own."""
        has_own = self.reference_points is not None or "fmsy" in self.estimates
        if not ("fmsy" in self.declared and has_own):
            return []
        text = (
            "Rules, risks, catch options, status.csv and the Kobe matrix use the declared Fmsy of "
            f"{self.declared['fmsy']:g}. The model's own {self.status.f} and {self.status.b} are "
            f"estimates, and the columns {' and '.join(self.status.ratios)} are against those. So "
            "is the biomass in the Kobe matrix."
        )
        return [Note(text, "declared-and-estimated")]

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        """The fit's, and its status against any reference points."""
        table = self.fit.timeseries.to_pandas()
        if self.reference_points is not None:
            estimates = estimates_of_the_fit(self.reference_points)
            for name in _yearly(estimates):
                table[name] = [estimates.get(f"{name}_{year}", np.nan) for year in table.index]
        return table

    @property
    def status(self) -> Status:
        """What the stock is measured against: Fmsy and Bmsy, or their proxy."""
        return Status.among(self.timeseries.columns)

    @property
    def headline(self) -> list[str]:
        """The fit's headline quantities, and the last status against any reference points."""
        names = list(self.fit.headline)
        if self.reference_points is not None:
            ratios = self.timeseries.filter(self.status.ratios)
            names += [f"{x}_{year}" for x in ratios if (year := ratios[x].last_valid_index())]
        return names

    @cached_property
    def estimates(self) -> dict[str, float]:
        """The fit's, with reference points, the last status against them, and catch limits."""
        return all_estimates(self.fit, self.reference_points, self.catch_limits)

    @cached_property
    def per_recruit(self) -> pd.DataFrame | None:
        """Yield and biomass per recruit, and in equilibrium, against F."""
        if self.reference_points is None:
            return None
        forecast = self.assessment.forecast or Forecast()
        found = self.estimates
        reference = found.get(self.status.rule, forecast.max_f)
        top = 1.5 * max(reference, 2 * found.get("f0.1", 0), found.get("fmax", 0))
        return per_recruit(self.fit, forecast, np.linspace(0, min(top, forecast.max_f), 101))

    @cached_property
    def quantities(self) -> pd.DataFrame:
        """The parameters and reported quantities, with their uncertainty by each method."""
        level = self.assessment.uncertainty.level
        tables = {name: method.summarize(level=level) for name, method in self.methods.items()}
        if not tables:
            estimates = dict(self.fit.parameters) | reported_values(
                self.fit.problem, self.fit.state
            )
            tables = {"none": pd.DataFrame({"estimate": estimates})}
        table = pd.concat(tables, names=["method", "quantity"]).reset_index()
        table = pd.concat([table, self.reference_points, self.catch_limits], ignore_index=True)
        table = table.reindex(columns=_QUANTITY_COLUMNS)
        table["cv"] = table["se"] / table["estimate"].where(table["estimate"] > 0)
        table.loc[table["quantity"].str.startswith("log_"), "cv"] = np.nan
        for other in self.assessment.uncertainty.other_levels if self.methods else ():
            limits = pd.concat(method.summarize(level=other) for method in self.methods.values())
            for side in ("lower", "upper"):
                table[f"{side}_{100 * other:g}"] = limits[side].reset_index(drop=True)
        estimate = table["estimate"].where(table["estimate"] != 0)
        table["relative_bias"] = table["bias"] / estimate
        table["iqr"] = self._interquartile_ranges(table)
        table["relative_iqr"] = table["iqr"] / estimate.abs()
        table = _with_notes(table)
        # No biomass has a surplus above MSY, which an interval from a standard error cannot know.
        over = (table["quantity"] == "equilibrium_yield_over_msy") & (table["upper"] > 1 + 1e-9)
        table.loc[over & (table["note"] == ""), "note"] = (
            "the interval extends above the maximum possible"
        )
        return table

    def _interquartile_ranges(self, table: pd.DataFrame) -> NDArray:
        """Return the width of the 50% interval of each row, as ASPIC gives it."""
        if not self.methods:
            return np.full(len(table), np.nan)
        case = self.assessment
        case = case.replace(uncertainty=case.uncertainty.replace(level=0.5))
        steps: dict[Callable[..., pd.DataFrame], Options | None] = {
            reference_points: case.wanted_reference_points,
            catch_limits: case.catch_limits,
        }
        with quietly():
            summaries = {name: method.summarize(level=0.5) for name, method in self.methods.items()}
            tables = [pd.concat(summaries, names=_ROW).reset_index()] + [
                by_method(step, case, settings, self.fit, self.methods)
                for step, settings in steps.items()
                if settings
            ]
        limits = pd.concat(tables).drop_duplicates(_ROW).set_index(_ROW)
        widths = limits["upper"] - limits["lower"]
        return widths.reindex(pd.MultiIndex.from_frame(table[_ROW])).to_numpy()

    @cached_property
    def kobe(self) -> pd.DataFrame | None:
        """The Kobe matrix by each method."""
        case = self.assessment
        if not (case.kobe and self.methods) or self._why_no_kobe:
            return None
        return kobe(list(self.methods.values()), case.forecast, case.kobe)

    @cached_property
    def _why_no_kobe(self) -> list[Message]:
        """The warning, if the Kobe matrix that was asked for is withheld."""
        if not (self.assessment.kobe and self.methods):
            return []
        planned = make_plan(self.fit, self.assessment.forecast or Forecast(), ["fmsy"])
        reason = planned.lacks_noise or planned.lacks_status
        return (
            [Serious(f"The Kobe matrix is withheld. {reason}", "kobe-withheld")] if reason else []
        )

    @cached_property
    def forecast_limits(self) -> pd.DataFrame | None:
        """The forecast's years by each method."""
        settings = self.assessment.forecast
        level = self.assessment.uncertainty.level
        if not (settings and settings.years and self.methods):
            return None
        return _end_to_end(lambda x: forecast_limits(x, settings, level=level), self.methods)

    @cached_property
    def largest_quota(self) -> pd.DataFrame | None:
        """The largest quota at each of the risk settings' levels."""
        return self.risk.largest_quota() if self.risk else None

    @cached_property
    def variance_sources(self) -> pd.DataFrame | None:
        """The variance of the advice by source, if inputs are uncertain or the future is noisy."""
        case = self.assessment
        return run_variance_sources(self.methods, case.forecast, case.risk, self.largest_quota)

    @cached_property
    def catch_options(self) -> pd.DataFrame | None:
        """The catch and the stock left against F, in the year after the forecast's years."""
        if not self.forecasts:
            return None
        settings = self.assessment.forecast or Forecast()
        # Round steps, up to at least three times the recent F.
        top = 3 * max(float(np.mean(self.fit.state.f[-5:])), 0.01)
        sizes = 0.002, 0.005, 0.01, 0.02, 0.05
        step = next((size for size in sizes if (N_CATCH_OPTIONS - 1) * size >= top), 0.1)
        f = np.round(step * np.arange(N_CATCH_OPTIONS), 6)
        return _by_basis({name: catch_options(s, settings, f) for name, s in self.stocks.items()})

    @cached_property
    def fit_tables(self) -> dict[str, pd.DataFrame]:
        """The tables of selectivity, fleets, process residuals and parameters that the fit has."""
        fit = self.fit
        tables = {
            "selectivity": fit.model.selectivities(fit),
            "f_by_fleet": fit.f_by_fleet,
            "parameters_by_age": parameters_by_age(fit, self.level),
            "process_residuals": process_residuals(fit) if has_process_residuals(fit) else None,
        }
        return {name: table for name, table in tables.items() if table is not None and len(table)}

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield every table of the run, under the name of its file."""
        for basis, stock in self.stocks.items():
            suffix = {UNADJUSTED: "", ADVISED: f"_{ADVISED}"}.get(basis, f"_{basis}_adjusted")
            yearly = self.timeseries if basis == UNADJUSTED else stock.timeseries.to_pandas()
            yield f"timeseries{suffix}", yearly.reset_index()
            if stock.ages is not None:
                for name in ("numbers", "fishing_mortality"):
                    yield f"{name}{suffix}", getattr(stock, name).to_pandas().reset_index()
        yield "quantities", self.quantities
        yield "residuals", self.fit.residuals
        yield "residual_summary", residual_summary(self.fit)
        yield "runs_test", runs_test(self.fit)
        if self.fit.compositions:
            yield "compositions", composition_summary(self.fit)
            yield "mean_ages", self.fit.mean_ages
        yield from self.fit_tables.items()
        if self.fit.estimator.has_objective:
            yield "objective", objective_parts(self.fit)
        yield "minima", self.fit.solutions
        yield from ((name, pd.DataFrame(rows)) for name, rows in self.fit.tables.items())
        optional = {
            "forecast": _by_basis({name: one.table for name, one in self.forecasts.items()}),
            "forecast_limits": self.forecast_limits,
            "kobe": self.kobe,
            "reference_points": self.reference_points,
            "catch_limits": self.catch_limits,
            "status": self.stock_status,
            "advice_sheet": self.advice_sheet,
            "ices_advice": self.ices_advice,
            "per_recruit": None if self.per_recruit is None else self.per_recruit.reset_index(),
            "catch_options": self.catch_options,
            "risk": self.risk.table if self.risk else None,
            "largest_quota": self.largest_quota,
            "variance_sources": self.variance_sources,
        }
        yield from (
            (name, table)
            for name, table in (optional | self.refit_tables).items()
            if table is not None
        )
        if self.rho_adjustment:
            yield from self.rho_adjustment.tables().items()

    def __repr__(self) -> str:
        parts: list[Any] = [self.assessment.title, self.fit, self.trust.statement]
        parts += [*self.methods.values(), self.risk, self.rho_adjustment]
        return "\n\n".join(str(part) for part in parts if part)


def _by_basis(tables: dict[str, pd.DataFrame]) -> pd.DataFrame | None:
    return pd.concat(tables, names=["basis"]).reset_index() if tables else None


def by_method(
    function: Callable[..., pd.DataFrame],
    case: Assessment,
    settings: Options,
    fit: Fit,
    methods: dict[str, Uncertainty],
) -> pd.DataFrame:
    """Return the tables of `reference_points` or `catch_limits` by each method, end to end."""
    # A posterior's estimate is not the fit's, which must always be there.
    sources: dict[str, Any] = {} if set(methods) - set(BAYESIAN) else {"none": fit}
    sources |= methods
    level = case.uncertainty.level
    return _end_to_end(lambda x: function(x, case.forecast, settings, level=level), sources)


def _end_to_end(table_of: Callable[[Any], pd.DataFrame], sources: dict[str, Any]) -> pd.DataFrame:
    """Join the methods' tables and keep their warnings, which `pd.concat` would drop."""
    by_name = {name: table_of(source) for name, source in sources.items()}
    table = _with_notes(pd.concat(by_name, names=["method"]).reset_index())
    table.attrs["warnings"] = _messages(by_name.values())
    return table


def _with_notes(table: pd.DataFrame) -> pd.DataFrame:
    """Add a last column that says which rows cannot be taken at face value."""
    return table.drop(columns="note", errors="ignore").assign(note=remarks(table))


def _messages(tables: Iterable[pd.DataFrame | None]) -> tuple[Message, ...]:
    found = (table.attrs.get("warnings", ()) for table in tables if table is not None)
    return tuple(dict.fromkeys(text for texts in found for text in texts))


def advice_doubts(case: Assessment, fit: Fit) -> list[Message]:
    """Return warnings of the assessment's settings that are out of scale with its fit."""
    found: list[Message] = []
    if not fit.converged:
        return found
    if case.forecast:
        found += forecast_doubts(fit, case.forecast)
    if case.risk:
        found += risk_doubts(fit, case.risk)
    if case.kobe:
        found += kobe_doubts(fit, case.kobe)
    if case.catch_limits:
        found += catch_limit_doubts(fit, case.catch_limits)
    if case.uncertainty.bayes and set(case.uncertainty.methods) & set(BAYESIAN):
        found += prior_doubts(fit, case.uncertainty.bayes.priors)
    return found


def all_estimates(fit: Fit, *tables: pd.DataFrame | None) -> dict[str, float]:
    """Return the fit's estimates with those in these tables.

    Of a yearly reference quantity, only the last year's is kept. None that is withheld is.
    """
    found = fit.estimates
    for table in tables:
        estimates = {} if table is None else estimates_of_the_fit(table)
        estimates = {name: x for name, x in estimates.items() if not np.isnan(x)}
        yearly = _yearly(estimates)
        for name, value in estimates.items():
            stem, _, year = name.rpartition("_")
            if not (year.isdigit() and stem in yearly):
                found[name] = value
            elif f"{stem}_{int(year) + 1}" not in estimates:
                found[stem] = value
    return found


def _yearly(estimates: Mapping[str, float]) -> list[str]:
    """Return the yearly quantities among reference points, but for any that are withheld."""
    known = {name.rpartition("_")[0] for name, x in estimates.items() if not np.isnan(x)}
    return [x for x in ("exploitable_biomass", *Status.among(known).ratios) if x in known]


def estimates_of_the_fit(table: pd.DataFrame) -> dict[str, float]:
    """Return the point estimates in a table by method, leaving out any posterior's medians."""
    of_the_fit = table[~table["method"].isin(BAYESIAN)]
    return of_the_fit.drop_duplicates("quantity").set_index("quantity")["estimate"].to_dict()
