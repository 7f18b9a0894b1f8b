"""Refuse advice settings that do not suit the model, before any fit. No JAX."""

from collections.abc import Iterable
from typing import Any

from jaxstock.advice.assumptions import assume
from jaxstock.advice.options import Forecast, ReferencePoints, Risk
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Key
from jaxstock.text import listed

_WITHOUT_AGES = {"years", "max_f"}


def check_advice(case: Any) -> None:
    """Of an `Assessment`."""
    model, data = case.model, case.data
    if any([case.forecast, case.risk, case.kobe, case.reference_points, case.catch_limits]):
        check_forecast(data, case.forecast or Forecast())
    if case.risk:
        check_risk(model, data, case.risk)
        if not case.risk.references:
            known = listed(references(model, data), conjunction="or")
            raise InputError(f"give at least one reference: {known}.", ("risk",))
    if case.reference_points:
        check_reference_points(model, data, case.reference_points)
    if limits := case.catch_limits:
        check_rules(data, limits.rules, ("catch_limits", "rules"))
        check_rules(data, (year.rule for year in limits.interim), ("catch_limits", "interim"))


def references(model: Any, data: Any) -> list[str]:
    """The keys of `Risk` that this model has."""
    shared = ["b_over_bmsy", "f_over_fmsy", "biomass", "biomass_change"]
    if isinstance(data, Stock):
        return [
            *["ssb", "ssb_change"] * (data.maturity is not None),
            "inverse_exploitation",
            *shared,
        ]
    return shared + ["b_over_msst"] * (model.msst is not None)


def check_forecast(data: Any, forecast: Forecast) -> None:
    check_rules(data, (year.rule for year in forecast.years), ("forecast", "years"))
    if isinstance(data, Stock):
        assume(forecast, data, len(forecast.years) + 1)
        return
    for key, value in forecast:
        if key not in _WITHOUT_AGES and value != getattr(Forecast(), key):
            raise InputError(
                "does not apply to a model without ages. Remove it.", ("forecast", key)
            )


def check_rules(data: Any, rules: Iterable[str | None], key: Key) -> None:
    for rule in filter(None, rules):
        if not isinstance(data, Stock) and rule not in ("status-quo", "previous", "fmsy"):
            raise InputError(f"{rule} needs ages. Use fmsy, status-quo or previous.", key)
        if rule.endswith("%") and data.maturity is None:
            raise InputError(f"{rule} needs SSB. Give stock.maturity.", key)


def check_reference_points(model: Any, data: Any, settings: ReferencePoints) -> None:
    if not isinstance(data, Stock):
        raise InputError(
            "a production model's are among its estimates. Remove this.", ("reference_points",)
        )
    check_rules(data, settings.rules, ("reference_points", "rules"))


def check_risk(model: Any, data: Any, risk: Risk) -> None:
    known = references(model, data)
    for key in risk.references:
        if key not in known:
            remedy = f"Use {listed(known, conjunction='or')}."
            if key == "b_over_msst" and not isinstance(data, Stock):
                remedy = "Set model.msst."
            raise InputError(f"this model has no such quantity. {remedy}", ("risk", key))
    if risk.delta != "exact" and not isinstance(data, Stock):
        raise InputError("holds the catch at age, and this model has no ages.", ("risk", "delta"))
