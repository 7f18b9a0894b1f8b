"""What a reader must know about the assumptions of an age-structured forecast."""

from collections.abc import Iterator

import numpy as np

from jaxstock._base.text import ages_named, listed, rounded, spans
from jaxstock.data.stock import WEIGHTS, Stock
from jaxstock.errors import Note, Serious
from jaxstock.models.ages.forecast.assumptions import Assumptions
from jaxstock.models.ages.forecast.future import AgeFuture
from jaxstock.models.ages.forecast.statements import PointStart
from jaxstock.models.projection.options import Forecast
from jaxstock.models.solution import Solution

_SAME = 1e-4  # figures are shown to four digits
_MATERIAL = 0.05


def doubts(
    start: Solution, forecast: Forecast, assumed: Assumptions, future: AgeFuture, point: PointStart
) -> list[str]:
    return [
        *_two_starts(start, forecast, assumed, future, point),
        *_weightless(start.data, forecast, assumed, point),
        *_unfished(start, assumed, point),
        *_scaled_then_replaced(start.data, forecast),
    ]


def _two_starts(
    start: Solution, forecast: Forecast, assumed: Assumptions, future: AgeFuture, point: PointStart
) -> Iterator[str]:
    """The assessment and the forecast both have the year after the last catch."""
    state, first = start.state, point.first
    figures = {
        "recruits": (first.numbers[0], state.numbers[-1, 0]),
        "biomass": (first.biomass, state.biomass[-1]),
    }
    if first.ssb is not None and len(state.ssb) == len(state.biomass):
        figures["SSB"] = first.ssb, state.ssb[-1]
    changed = {
        name: (float(new), float(old))
        for name, (new, old) in figures.items()
        if abs(new - old) > _SAME * old
    }
    if not changed:
        return
    shown = [
        f"{name} {rounded(new)} in place of {rounded(old)}" for name, (new, old) in changed.items()
    ]
    if not (causes := _replacements(start.data, forecast, assumed, future)):
        if future.replaces_first:
            yield Note(
                f"Nothing observes the recruits of {start.years[-1]}, so the forecast finds them "
                f"as it does those of later years. It starts from {listed(shown)}."
            )
        return
    text = (
        f"The forecast replaces the assessment's figures for {start.years[-1]}, because of "
        f"{listed(causes)}: {listed(shown)}. Forecasts, risks and catch limits start from the "
        "forecast's figures, and the assessment's tables keep their own."
    )
    changed.pop("recruits", None)
    material = any(abs(new - old) > _MATERIAL * old for new, old in changed.values())
    yield Serious(text) if material else text


def _replacements(
    stock: Stock, forecast: Forecast, assumed: Assumptions, future: AgeFuture
) -> list[str]:
    """The settings that give the first year other numbers or biology than the assessment's."""
    keys = [
        key for key in ("starting_numbers", "scale_recruits", "growth") if getattr(forecast, key)
    ]
    recruiting = future.assumptions.recruiting
    if recruiting and recruiting.replaced:
        keys.append("recruitment.replace_recent")
    elif future.replaces_first and recruiting and not recruiting.is_the_models:
        keys.append("recruitment")
    names = ["weight", "maturity"]
    if stock.spawning_weight is not None or forecast.spawning_weight is not None:
        names.append("spawning_weight")
    if assumed.by_age["m_before_spawning"][0].any():
        names += ["natural_mortality", "m_before_spawning"]
    for name in names:
        if not np.allclose(assumed.by_age[name][0], stock.biology_ahead(name, 1)[0], atol=0):
            keys.append("biology_years" if getattr(forecast, name, None) is None else name)
    return [f"forecast.{key}" for key in dict.fromkeys(keys)]


def _weightless(
    stock: Stock, forecast: Forecast, assumed: Assumptions, point: PointStart
) -> Iterator[str]:
    ages = np.array(stock.ages)
    # Fish of age 0 may be yet to hatch on 1 January.
    counted = ages > 0, point.selectivity > 0, assumed.by_age["maturity"] > 0
    for name, matters, total in zip(WEIGHTS, counted, ("biomass", "catch", "SSB"), strict=True):
        zero = (assumed.by_age[name] == 0) & matters
        if forecast.growth:
            zero[:, -1] = False
        if zero.any():
            text = (
                f"In the forecast, fish of {ages_named(ages[zero.any(axis=0)])} have no weight, so "
                f"its {total} leaves them out. Give it in forecast.{name}."
            )
            yield text if name == "weight" else Serious(text)


def _unfished(start: Solution, assumed: Assumptions, point: PointStart) -> Iterator[str]:
    stock = start.data
    derived = point.selectivity[np.isnan(assumed.by_age["selectivity"][:, 0])]
    spared = ((derived == 0) & (derived.cumsum(axis=1) > 0)).any(axis=0)
    if spared.any():
        yield (
            f"The forecast never catches fish of {ages_named(np.array(stock.ages)[spared])}, as "
            f"none was caught in {spans(np.array(stock.years)[assumed.selectivity_years > 0])}. "
            "Widen forecast.selectivity_years, or give forecast.selectivity."
        )
    closed = (assumed.status_quo_years > 0) & ~np.any(start.state.fishing_mortality, axis=1)
    if closed.any():
        yield (
            f"The status quo counts an F of zero for {spans(np.array(stock.years)[closed])}, with "
            "no catch. If there was fishing then, choose other forecast.status_quo_years."
        )


def _scaled_then_replaced(stock: Stock, forecast: Forecast) -> Iterator[str]:
    replaced = forecast.recruitment.replace_recent if forecast.recruitment else 0
    if lost := [year for year in forecast.scale_recruits if year >= stock.years.stop - replaced]:
        yield Serious(
            f"forecast.scale_recruits does not change the recruits of {spans(lost)}, as "
            "replace_recent takes them from the curve. Remove one of the two."
        )
