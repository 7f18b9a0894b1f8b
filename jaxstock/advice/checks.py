"""Refuse advice settings that do not suit the model, before any fit."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from jaxstock._base.text import listed
from jaxstock.advice.options import AdviceSheet, CatchLimits, Kobe, ReferencePoints, Risk
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Key
from jaxstock.models.model import Model
from jaxstock.models.projection.declared import DeclaredPoints
from jaxstock.models.projection.options import ADVICE_RULE, Forecast, Harvest


class AdviceRequest(Protocol):
    """The parts of an `Assessment` that advice depends on. That class is in a later layer."""

    @property
    def model(self) -> Model: ...
    @property
    def data(self) -> Stock | BiomassStock: ...
    @property
    def forecast(self) -> Forecast | None: ...
    @property
    def risk(self) -> Risk | None: ...
    @property
    def kobe(self) -> Kobe | None: ...
    @property
    def reference_points(self) -> ReferencePoints | None: ...
    @property
    def catch_limits(self) -> CatchLimits | None: ...
    @property
    def advice_sheet(self) -> AdviceSheet | None: ...


def check_advice(case: AdviceRequest) -> None:
    """Raise `InputError` for any advice that the assessment's model cannot give."""
    model = case.model
    data = case.data
    forecast = case.forecast or Forecast()
    tables = case.risk, case.kobe, case.reference_points, case.catch_limits, case.advice_sheet
    if case.forecast or any(tables):
        check_forecast(model, data, forecast)
    if case.risk:
        check_risk(model, data, case.risk, forecast.reference_points)
        if not case.risk.references:
            known = listed(model.risks(data), conjunction="or")
            raise InputError(f"give at least one reference: {known}.", ("risk",))
    if case.reference_points and case.reference_points.are_estimated:
        check_reference_points(model, data, case.reference_points)
    if limits := case.catch_limits:
        check_catch_limits(model, data, forecast, limits)
    if sheet := case.advice_sheet:
        check_advice_sheet(model, data, forecast, sheet)


def check_advice_sheet(
    model: Model, data: Stock | BiomassStock, forecast: Forecast, sheet: AdviceSheet
) -> None:
    """Refuse options that the model cannot project, and a limit that is not declared."""
    check_harvests(model, data, forecast, sheet.option or (), ("advice_sheet", "option"))
    if sheet.limit:
        forecast.reference_points.value(sheet.limit, ("advice_sheet", "limit"))


def check_forecast(model: Model, data: Stock | BiomassStock, forecast: Forecast) -> None:
    check_harvests(model, data, forecast, forecast.years, ("forecast", "years"))
    model.check_forecast(data, forecast)


def check_harvests(
    model: Model, data: Stock | BiomassStock, forecast: Forecast, years: Sequence[Harvest], key: Key
) -> None:
    """Refuse any of these years' fishing that the model cannot project."""
    if model.has_ices_rule and any(year.rule == ADVICE_RULE for year in years):
        raise InputError(
            "this model's ICES rule takes a fractile of the catch, which no projection can apply. "
            "Use fmsy with a trigger.",
            key,
        )
    years = forecast.resolved(years, key)
    check_rules(model, data, (year.rule for year in years), key)
    for position, year in enumerate(years):
        model.check_harvest(data, forecast, year, (*key, position))


def check_catch_limits(
    model: Model, data: Stock | BiomassStock, forecast: Forecast, limits: CatchLimits
) -> None:
    """Refuse rules and interim years that the model cannot project."""
    rules = [Harvest(rule=rule) for rule in limits.rules]
    check_harvests(model, data, forecast, rules, ("catch_limits", "rules"))
    check_harvests(model, data, forecast, limits.interim, ("catch_limits", "interim"))


def check_rules(
    model: Model, data: Stock | BiomassStock, rules: Iterable[str | None], key: Key
) -> None:
    """Refuse any harvest rule that the model does not have."""
    for rule in filter(None, rules):
        model.check_rule(data, rule, key)


def check_reference_points(
    model: Model, data: Stock | BiomassStock, settings: ReferencePoints
) -> None:
    """Refuse a table of reference points for a model with no per-recruit analysis."""
    if not model.has_per_recruit:
        raise InputError(
            "this model has no ages: any reference points are among its estimates. Remove this, "
            "or only declare points here, such as blim and fmsy.",
            ("reference_points",),
        )
    check_rules(model, data, settings.rules, ("reference_points", "rules"))


def check_risk(
    model: Model, data: Stock | BiomassStock, risk: Risk, points: DeclaredPoints
) -> None:
    """Refuse a risk of a quantity that the model does not forecast, or of an undeclared point."""
    known = model.risks(data)
    for key in risk.references:
        if key not in known:
            setting = key.rpartition("_over_")[2]
            remedy = f"Use {listed(known, conjunction='or')}."
            if setting in type(model).model_fields:
                remedy = f"Set model.{setting}."
            raise InputError(f"this model has no such quantity. {remedy}", ("risk", key))
    for key, reference in risk.references.items():
        points.value(reference, ("risk", key))
    if isinstance(risk.biomass, str) and isinstance(data, Stock) and data.maturity is not None:
        raise InputError("a declared point is an SSB. Give it as risk.ssb.", ("risk", "biomass"))
    if risk.delta == "fixed-catch" and not model.has_per_recruit:
        raise InputError("holds the catch at age, and this model has no ages.", ("risk", "delta"))
