"""Warnings about the assumptions of an age-structured forecast."""

from collections.abc import Iterator

import numpy as np

from jaxstock._base.text import about, ages_named, listed, rounded, spans
from jaxstock.data.scale import out_of_scale, without_cohorts
from jaxstock.data.stock import WEIGHTS, Stock
from jaxstock.errors import Caution, Message, Note, Serious
from jaxstock.models.ages.forecast.assumptions import Assumptions
from jaxstock.models.ages.forecast.future import AgeFuture
from jaxstock.models.ages.forecast.recruits import FittedCurve
from jaxstock.models.ages.forecast.statements import PointStart
from jaxstock.models.projection.options import Forecast
from jaxstock.models.solution import Solution

_SAME = 1e-4  # figures are shown to four digits
_MATERIAL = 0.05
_RECENT_YEARS = 5
_AS_PER_CENT = 10.0  # a ratio this large was likely meant as a percentage
_HIGH_SIGMA = 3.0
_WEIGHT_FACTOR, _M_FACTOR = 2.0, 4.0  # at most ages; a pound is 2.2 times out
_ONE_AGE_FACTOR = 20.0
_FLAT = 0.02  # the curve's fall from its top, at the lowest SSB
_STRAIGHT = 10  # beta over the highest SSB
_UNBOUNDED = "So the forecast stock grows or declines almost without limit."
_TWO_LINE = (
    'Try forecast.recruitment.curve = "two-line", which makes recruitment fall below an SSB that '
    "you choose."
)


def assumption_warnings(
    start: Solution, forecast: Forecast, assumed: Assumptions, future: AgeFuture, point: PointStart
) -> list[Message]:
    """Return the warnings about assumptions that a reader might not expect."""
    return [
        *_two_starts(start, forecast, assumed, future, point),
        *_weightless(start.data, forecast, assumed, point),
        *_unfished(start, assumed, point),
        *_closed_fleets(future),
        *_bycatch(future),
        *_scaled_then_replaced(start.data, forecast),
    ]


def _two_starts(
    start: Solution, forecast: Forecast, assumed: Assumptions, future: AgeFuture, point: PointStart
) -> Iterator[Message]:
    """Warn if the forecast and the assessment differ in the year after the last catch."""
    state = start.state
    first = point.first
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
                f"as it does those of later years. It starts from {listed(shown)}.",
                "unobserved-recruits",
            )
        return
    text = (
        f"The forecast replaces the assessment's figures for {start.years[-1]}, because of "
        f"{listed(causes)}: {listed(shown)}. Forecasts, risks and catch limits start from the "
        "forecast's figures, and the assessment's tables keep their own."
    )
    changed.pop("recruits", None)
    material = any(abs(new - old) > _MATERIAL * old for new, old in changed.values())
    yield (Serious if material else Caution)(text, "forecast-replaces-start")


def _replacements(
    stock: Stock, forecast: Forecast, assumed: Assumptions, future: AgeFuture
) -> list[str]:
    """Return the settings that give the first year other numbers or biology than the fit's."""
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
) -> Iterator[Message]:
    """Warn of ages that have no weight, and so are missing from biomass, catch or SSB."""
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
            yield (Caution if name == "weight" else Serious)(text, "forecast-zero-weight")


def _unfished(start: Solution, assumed: Assumptions, point: PointStart) -> Iterator[Message]:
    """Warn if years or ages with no catch put zeros in the selectivity or the status quo."""
    stock = start.data
    derived = point.selectivity[np.isnan(assumed.by_age["selectivity"][:, 0])]
    spared = ((derived == 0) & (derived.cumsum(axis=1) > 0)).any(axis=0)
    if spared.any():
        yield (
            Caution(
                f"The forecast never catches fish of {ages_named(np.array(stock.ages)[spared])}, "
                "as none was caught in "
                f"{spans(np.array(stock.years)[assumed.selectivity_years > 0])}. Widen "
                "forecast.selectivity_years, or give forecast.selectivity.",
                "unfished-ages",
            )
        )
    closed = (assumed.status_quo_years > 0) & ~np.any(start.state.fishing_mortality, axis=1)
    if closed.any():
        yield (
            Caution(
                f"The status quo counts an F of zero for {spans(np.array(stock.years)[closed])}, "
                "with no catch. If there was fishing then, choose other "
                "forecast.status_quo_years.",
                "status-quo-without-catch",
            )
        )


def _closed_fleets(future: AgeFuture) -> Iterator[Message]:
    """Warn if the forecast shares out the catch, and leaves out a fitted fleet that is directed."""
    fleets = future.assumptions.fleets
    if fleets is None or fleets.fitted is None or fleets.shares is None:
        return
    each = zip(fleets.names, fleets.shares, fleets.fitted.directed, strict=False)
    if closed := [name for name, share, is_directed in each if is_directed and not share]:
        yield Caution(
            f"The forecast has no fishing by {listed(closed)}, as forecast.fleet gives the whole "
            "catch to other fleets. If that is not meant, give each fitted fleet a share.",
            "fleet-without-share",
        )


def _bycatch(future: AgeFuture) -> Iterator[Message]:
    """Say that the advice is not for the whole catch, if any fleet is not directed."""
    fleets = future.assumptions.fleets
    if fleets and fleets.fitted and fleets.fitted.has_undirected:
        each = zip(fleets.names, fleets.fitted.directed, strict=False)
        yield Note(
            "Quotas, catch limits and yields are for the directed fleets. The bycatch of "
            f"{listed([name for name, is_directed in each if not is_directed])} comes on top of "
            "them, at its status quo F.",
            "bycatch-outside-quota",
        )


def _scaled_then_replaced(stock: Stock, forecast: Forecast) -> Iterator[Message]:
    """Warn if recruits are scaled in a year in which the curve then replaces them."""
    replaced = forecast.recruitment.replace_recent if forecast.recruitment else 0
    if lost := [year for year in forecast.scale_recruits if year >= stock.years.stop - replaced]:
        yield Serious(
            f"forecast.scale_recruits does not change the recruits of {spans(lost)}, as "
            "replace_recent takes them from the curve. Remove one of the two.",
            "scaled-recruits-replaced",
        )


def scale_warnings(fit: Solution, forecast: Forecast, assumed: Assumptions) -> list[Message]:
    """Return warnings of settings that are out of scale with the stock, as in a wrong unit."""
    return [*_numbers(fit, forecast), *_biology(fit, forecast, assumed), *_ratios(forecast)]


def _numbers(fit: Solution, forecast: Forecast) -> Iterator[Message]:
    """Compare given recruits and starting numbers with the assessed ones."""
    ages = fit.data.ages
    fixed = [ages.index(age) for age in getattr(fit.model, "fixed_survivors", ())]
    assessed = without_cohorts(fit.state.numbers, fixed)
    recruits = {} if isinstance(forecast.recruits, str) else forecast.recruits or {}
    by_year = recruits if isinstance(recruits, dict) else {None: recruits}
    for year, number in by_year.items():
        setting = f"forecast.recruits in {year}" if year else "forecast.recruits"
        yield from out_of_scale(setting, number, assessed[:, 0], "the assessed recruits")
    for age, number in forecast.starting_numbers.items():
        yield from out_of_scale(
            f"forecast.starting_numbers at age {age}",
            number,
            assessed[:, ages.index(age)],
            "the assessed numbers at that age",
        )


def _biology(fit: Solution, forecast: Forecast, assumed: Assumptions) -> Iterator[Message]:
    """Compare given weights and M with the stock's recent ones, and selectivity with 1."""
    stock = fit.data
    by_age = assumed.by_age
    factors = dict.fromkeys(WEIGHTS, _WEIGHT_FACTOR) | {"natural_mortality": _M_FACTOR}
    for name, factor in factors.items():
        if getattr(forecast, name) is None:
            continue
        own = stock.biology(name)[-_RECENT_YEARS - 1 : -1]
        with np.errstate(all="ignore"):
            logs = np.log(by_age[name] / (own.sum(axis=0) / np.count_nonzero(own, axis=0)))
        known = np.isfinite(logs)
        typical = [np.median(row[use]) for row, use in zip(logs, known, strict=True) if use.any()]
        worst = max(typical, key=abs, default=0.0)
        odd = (known & (np.abs(logs) > np.log(_ONE_AGE_FACTOR))).any(axis=0)
        if abs(worst) > np.log(factor):
            yield Serious(
                f"forecast.{name} is about {about(np.exp(worst))} times the "
                "stock's in recent years, and so out of scale with it. Use one unit.",
                "setting-out-of-scale",
            )
        elif odd.any():
            yield Serious(
                f"forecast.{name} at {ages_named(np.array(stock.ages)[odd])} is out of scale with "
                "the stock's in recent years. Check its unit.",
                "setting-out-of-scale",
            )
    if (peak := np.nan_to_num(by_age["selectivity"]).max()) >= _AS_PER_CENT:
        yield Serious(
            f"forecast.selectivity peaks at {rounded(peak)}, and every F multiplies it. Give "
            "shares from 0 to 1, not percentages.",
            "setting-out-of-scale",
        )


def _ratios(forecast: Forecast) -> Iterator[Message]:
    """Warn of a factor or standard deviation that looks like a percentage."""
    for year, factor in forecast.scale_recruits.items():
        if factor > _AS_PER_CENT:
            yield Serious(
                f"forecast.scale_recruits multiplies the recruits of {year} by {rounded(factor)}. "
                "Give a factor, such as 0.8, not a percentage or a number of fish.",
                "setting-out-of-scale",
            )
    for name in ("sigma", "min_sigma"):
        if (sigma := getattr(forecast.recruitment, name, None) or 0) > _HIGH_SIGMA:
            yield Serious(
                f"forecast.recruitment.{name} is {rounded(sigma)}, out of scale with any stock's. "
                "Give the standard deviation of log recruitment, such as 0.6, not a percentage.",
                "setting-out-of-scale",
            )


def collapse(kind: str, fitted: FittedCurve, unfished_ssb: float) -> str | None:
    """Say how the curve has collapsed, what follows for the forecast and what to try, if it has.

    A curve has collapsed if the data do not determine its shape, so that it gives no MSY.
    """
    if kind == "mean" or not fitted.used.any():
        return None
    alpha, beta, critical = (float(getattr(fitted.curve, x)) for x in ("alpha", "beta", "critical"))
    parents = fitted.parents[fitted.used]
    lowest, highest = float(parents.min()), float(parents.max())
    seen = f"the SSB that it was fitted to, {rounded(lowest)} to {rounded(highest)}"
    if kind == "beverton-holt":
        curve = f"The Beverton-Holt curve (alpha {rounded(alpha)}, beta {rounded(beta)})"
        if beta <= _FLAT * (beta + lowest):
            return (
                f"{curve} has collapsed to constant recruitment: it is flat over {seen}. So the "
                "stock cannot be recruitment-overfished in the forecast, and the risks of a high F "
                f"are understated. {_TWO_LINE}"
            )
        if beta >= _STRAIGHT * highest:
            return (
                f"{curve} has collapsed to a straight line: it does not level off over {seen}. "
                f"{_UNBOUNDED} Limit the curve with max_alpha_years."
            )
    elif kind == "ricker":
        if beta * highest * _STRAIGHT <= 1:
            return (
                f"The Ricker curve has collapsed to a straight line: it does not level off over "
                f"{seen}. {_UNBOUNDED} {_TWO_LINE}"
            )
        if beta * lowest >= 1:
            return (
                f"The Ricker curve peaks at an SSB of {rounded(1 / beta)}, below {seen}. So in "
                "the forecast a smaller stock has more recruits, and the risks of a high F are "
                f"understated. {_TWO_LINE}"
            )
    else:
        curve = f"The two-line curve breaks at an SSB of {rounded(critical)}, and so has collapsed"
        if critical <= lowest * (1 + _SAME):
            return (
                f"{curve} to constant recruitment over {seen}. The fall below the break is assumed "
                "and not seen. Above it the stock cannot be recruitment-overfished. Check "
                "any critical_years."
            )
        if critical >= highest * (1 - _SAME):
            return (
                f"{curve} to a straight line over {seen}. Its top is assumed and not seen. Check "
                "any critical_years."
            )
    if not unfished_ssb > 0:
        return (
            "The stock-recruit curve cannot sustain the stock even with no fishing. Check its "
            "years, and the forecast's biology."
        )
    return None
