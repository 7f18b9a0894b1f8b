"""Refuse advice settings that do not suit the model, before any fit. No JAX."""

from typing import Any

from jaxstock.advice import assumptions
from jaxstock.advice.options import Forecast, Kobe, Risk
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError
from jaxstock.text import listed

_WITHOUT_AGES = {"years", "max_f"}


def check_advice(
    model: Any, data: Any, forecast: Forecast | None, risk: Risk | None, kobe: Kobe | None
) -> None:
    if forecast or risk or kobe:
        check_forecast(data, forecast or Forecast())
    if risk:
        check_risk(model, data, risk)
        if not risk.references:
            known = listed(references(model, data), conjunction="or")
            raise InputError(f"give at least one reference: {known}.", ("risk",))
    if kobe:
        check_kobe(model, data)


def references(model: Any, data: Any) -> list[str]:
    """The keys of `Risk` that this model has."""
    if isinstance(data, Stock):
        return ["ssb", "ssb_change", "inverse_exploitation", "biomass", "biomass_change"]
    threshold = ["b_over_msst"] * (model.msst is not None)
    return ["b_over_bmsy", "f_over_fmsy", *threshold, "biomass", "biomass_change"]


def check_forecast(data: Any, forecast: Forecast) -> None:
    if isinstance(data, Stock):
        assumptions.check(forecast, data)
        return
    for key, value in forecast:
        if key not in _WITHOUT_AGES and value != getattr(Forecast(), key):
            raise InputError(
                "does not apply to a model without ages. Remove it.", ("forecast", key)
            )


def check_risk(model: Any, data: Any, risk: Risk) -> None:
    known = references(model, data)
    for key in risk.references:
        if key not in known:
            remedy = f"Use {listed(known, conjunction='or')}."
            if key == "b_over_msst" and "b_over_bmsy" in known:
                remedy = "Set model.msst."
            raise InputError(f"this model has no such quantity. {remedy}", ("risk", key))
    if risk.delta != "exact" and not isinstance(data, Stock):
        raise InputError("holds the catch at age, and this model has no ages.", ("risk", "delta"))


def check_kobe(model: Any, data: Any) -> None:
    if "b_over_bmsy" not in references(model, data):
        raise InputError("a Kobe matrix needs Bmsy and Fmsy, which this model lacks.", ("kobe",))
