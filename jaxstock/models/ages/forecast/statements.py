"""Every assumption of an age-structured forecast, in words."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import NDArray

from jaxstock._base.pytree import AnyArray
from jaxstock._base.text import ages_named, listed, rounded, spans
from jaxstock.data.stock import Stock
from jaxstock.models.ages.forecast.assumptions import Assumptions, stated
from jaxstock.models.ages.forecast.equilibrium import Equilibrium
from jaxstock.models.ages.forecast.future import AgeFuture, Amounts
from jaxstock.models.ages.forecast.recruits import FittedCurve
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.projection.options import Forecast, Recruitment
from jaxstock.models.solution import Solution


class PointStart(NamedTuple):
    """What the point forecast takes from the fit."""

    selectivity: Float[AnyArray, "year age"]
    status_quo: Float[AnyArray, " age"]
    assessed_f: Float[AnyArray, ""]
    fitted: FittedCurve | None
    first: Amounts
    equilibrium: Equilibrium
    unfished_ssb: Float[AnyArray, ""]
    """It is None if the stock has no maturity."""


def statements(
    start: Solution, forecast: Forecast, assumed: Assumptions, future: AgeFuture, point: PointStart
) -> dict[str, str]:
    """Return each assumption in words, by the name of the setting or quantity that it is about."""
    stock = start.data
    year = start.years[-1]
    words = assumed.statements | {
        "first_recruits": _first_recruits(start, forecast, future, point),
        "recruits": _recruits(start, forecast, assumed, future, point),
    }
    if forecast.recruitment and point.fitted:
        words["recruitment_deviations"] = _deviations(stock, forecast.recruitment)
    if future.assumptions.latest_selectivity and np.isnan(assumed.by_age["selectivity"]).all():
        words["selectivity"] = f"that of the estimated F of {year}"
    if forecast.fleet:
        words["selectivity"] = (
            "in each year, the mix of the fleets' that gives each its share of the catch. "
            f"Reference points use the mix for light fishing in {year}"
        )
    words |= _fleets(forecast, future, point)
    words |= _rules(stock, forecast)
    if future.process is not None:
        is_walk = start.state.process.f_persistence is None
        of_f = "goes on in its random walk" if is_walk else "has AR(1) errors about its last value"
        words["process_error"] = (
            f"survival has the noise that the fit found, and F {of_f}. That "
            "changes the selectivity and any status-quo or previous F. "
        ) + (
            "Any other F is the median of the walk"
            if forecast.f_as_median
            else "A quota, or any other F, is met exactly"
        )
    words["selectivity"] = stated(words["selectivity"], point.selectivity, year)
    if not np.allclose(peaks := point.selectivity.max(axis=1), 1):
        words["selectivity"] += f". It peaks at {peaks.max():g}, not 1, and f multiplies it"
    is_given = bool(forecast.fleet) and not np.isnan(assumed.fleet_selectivity).any()
    if np.isnan(assumed.by_age["selectivity"]).any() and not is_given:
        words["selectivity"] += _empty_cells(start, assumed.selectivity_years)
        words["selectivity"] += (
            ". It is held in every replicate"
            if forecast.hold_selectivity
            else ". Each replicate has its own"
        )
    words["status_quo"] = stated(words["status_quo"], point.status_quo[None], year)
    words["status_quo"] += _empty_cells(start, assumed.status_quo_years)
    words |= _fishing(start, forecast, future, point)
    words["oldest_age"] = (
        f"age {stock.ages[-1]} is a plus group, which keeps its survivors"
        if stock.has_plus_group
        else f"there is no plus group, so the survivors of age {stock.ages[-1]} leave the stock"
    )
    if forecast.growth:
        words["growth"] = "the plus group's weights follow its mean age, in place of those above"
    if stock.maturity is not None:
        words["ssb"] = _ssb(stock, assumed)
    if future.targets:
        words["reference_points"] = _reference_points(start, future, point)
    return words


def _problem(start: Any) -> AgeProblem:
    return start.problem


def _fleets(forecast: Forecast, future: AgeFuture, point: PointStart) -> dict[str, str]:
    """Say how any fitted fleets go on fishing."""
    fleets, own = future.assumptions.fleets, point.equilibrium.biology.fleets
    if fleets is None or own is None or (fitted := fleets.fitted) is None:
        return {}
    words = {}
    if fleets.shares is not None:
        shown = [f"{fleet.name} {100 * fleet.share:.3g}%" for fleet in forecast.fleet]
        words["fleets"] = f"have these shares of the catch in weight: {listed(shown, 99)}"
    elif fitted.directed.sum() > 1:
        f = own.selectivity.sum(axis=1)
        shares = zip(fleets.names, 100 * f / f.sum(), fitted.directed, strict=True)
        shown = [f"{name} {share:.3g}%" for name, share, is_directed in shares if is_directed]
        words["fleets"] = (
            "keep their shares of F at each age, from the years of the selectivity. Over all ages "
            f"those are {listed(shown, 99)}"
        )
    if any(fitted.discarding) and forecast.landed_share is None:
        words["landed_share"] = (
            "each fleet discards the share of its F at age that it did in the years of the "
            "selectivity. The catch is the landings and the discards that die"
        )
    if fitted.has_undirected:
        names = [name for name, x in zip(fleets.names, fitted.directed, strict=False) if not x]
        words["bycatch"] = (
            f"is the catch of {listed(names, 99)}, at the F of the status quo whatever the rule. "
            "Quotas, the catch and the yield leave it out, and mean F includes it"
        )
        if forecast.ignore_undirected_discards:
            words["bycatch"] += ". Its discards are ignored"
    return words


def _empty_cells(start: Solution, years: NDArray) -> str:
    """Say which ages have no fish in these years, and so are left out of a mean F."""
    empty = (np.asarray(start.state.numbers)[:-1] == 0)[years > 0]
    if not empty.any():
        return ""
    ages = np.array(start.data.ages)
    words = f". Cells with no fish are left out at {ages_named(ages[empty.any(axis=0)])}"
    if empty.all(axis=0).any():
        words += f", and the next younger age stands in for {ages_named(ages[empty.all(axis=0)])}"
    return words


def _fishing(
    start: Solution, forecast: Forecast, future: AgeFuture, point: PointStart
) -> dict[str, str]:
    """Say what F means in the forecast, what caps it, and when the catch is taken."""
    sweep = future.assumptions.sweep
    ages = np.array(start.data.ages)
    first, last = sweep.catch_season
    when = f"from {first:g} to {last:g} of the year"
    if first == last:
        when = f"at an instant, at {first:g} of the year"
    words = {
        "f": f"multiplies the selectivity, which is highest at age "
        f"{ages[point.selectivity[0].argmax()]} in {start.years[-1]}. The assessment's F is the "
        f"forecast's mean_f, the mean over {ages_named(ages[sweep.mean_f_weights > 0])}",
        "max_f": f"no quota or reference point takes an F above {forecast.max_f:g} at any age",
        "season": f"the catch is taken {when}",
    }
    if sweep.mean_f_weighting != "equal":
        words["f"] += f", weighted by {sweep.mean_f_weighting} on 1 January"
    if any(year.f_multiplier is not None for year in forecast.years):
        whose = "directed" if np.any(point.equilibrium.biology.undirected_f) else "mean"
        words["f_multiplier"] = (
            f"multiplies the {whose} F of {start.years[-2]}, {rounded(float(point.assessed_f))}, "
            "with the forecast's selectivity"
        )
    return words


def _rules(stock: Stock, forecast: Forecast) -> dict[str, str]:
    """Say which SSB any trigger or target refers to."""
    words = {}
    if any(year.trigger for year in forecast.years):
        words["trigger"] = "is set against the SSB of the year that is fished"
        if stock.spawning_all_year or stock.biology("f_before_spawning").any():
            words["trigger"] += ", at the F of the year before"
    if any(year.ssb_target for year in forecast.years):
        words["ssb_target"] = (
            "is met with next year's expected recruits, and this year's F up to spawning. If no "
            "fishing leaves less, F is zero"
        )
    return words


def _ssb(stock: Stock, assumed: Assumptions) -> str:
    """Say when in the year SSB is measured."""
    f_share, m_share = (assumed.by_age[f"{rate}_before_spawning"] for rate in "fm")
    repeated = (
        ". In the year after the last fishing, which for a risk is the year after the quota year, "
        "the F at age of the year before is assumed to be repeated"
    )
    if stock.spawning_all_year:
        return f"the average over the year, not on 1 January{repeated}"
    if not (f_share.any() or m_share.any()):
        return "at spawning, on 1 January"
    words = (
        f"at spawning, not on 1 January: after {_share(f_share)} of the year's F and "
        f"{_share(m_share)} of its M"
    )
    return f"{words}{repeated} before spawning" if f_share.any() else words


def _share(values: NDArray) -> str:
    low, high = (f"{100 * x:.3g}%" for x in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _reference_points(start: Solution, future: AgeFuture, point: PointStart) -> str:
    """Say which biology, recruitment and biomass the reference points rest on."""
    assumptions = future.assumptions
    status = future.assumptions.status
    recruits = "the curve's recruitment"
    if assumptions.equilibrium.kind == "mean":
        recruits = f"{rounded(float(point.equilibrium.curve.alpha))} recruits"
        if not status.is_proxy:
            recruits += " at any SSB, so that Fmsy is Fmax"
    biomass = "SSB at spawning"
    if not assumptions.status_by_ssb:
        biomass = "exploitable biomass in mid-season, at the year before's F in the last year"
    words = [f"equilibria under the selectivity and biology of {start.years[-1]}, with {recruits}"]
    if status.is_proxy:
        words.append(f"Status is against the proxy {status.f} and its biomass, {status.b}")
    words.append(f"B and {status.b} are both {biomass}. F/{status.f} compares mean F on both sides")
    if point.equilibrium.biology.landed_share is not None:
        words.append("Yield is the landings")
    return ". ".join(words)


def _mean_recruits(start: Solution, future: AgeFuture) -> str:
    weights = future.assumptions.sweep.recruit_weights
    period = np.array(start.years[: len(weights)])[weights > 0]
    return f"the geometric mean of {spans(period)}"


def _variation(future: AgeFuture) -> str:
    if future.past_recruits is None:
        return "with no yearly variation"
    return "in place of which each simulation draws one of those years' recruits"


def _first_recruits(
    start: Solution, forecast: Forecast, future: AgeFuture, point: PointStart
) -> str:
    """Say where the recruits of the year after the last catch come from."""
    origin = "as estimated or fixed in the assessment"
    if future.overridden[0]:
        origin = "given in starting_numbers"
    elif future.replaces_first and forecast.recruitment:
        origin = "from the curve, in place of the assessment's"
    elif future.replaces_first:
        origin = f"which nothing observes: {_mean_recruits(start, future)}, {_variation(future)}"
    elif _problem(start).mean_recruits:
        origin = f"as in the assessment, {_mean_recruits(start, future)}"
        if _problem(start).draws_recruits:
            origin += ". Each replicate draws its own about that mean"
    recruits = rounded(float(point.first.numbers[0]))
    return f"{recruits} at age {start.data.ages[0]} in {start.years[-1]}, {origin}"


def _recruits(
    start: Solution, forecast: Forecast, assumed: Assumptions, future: AgeFuture, point: PointStart
) -> str:
    """Say where the recruits of later years come from."""
    second = start.years[-1] + 1
    if isinstance(forecast.recruits, float):
        return f"given: {rounded(forecast.recruits)}"
    given = enumerate(assumed.recruits, second)
    origins = [f"{rounded(x)} in {year}" for year, x in given if not np.isnan(x)]
    if forecast.recruitment and point.fitted:
        own = future.assumptions.recruiting and future.assumptions.recruiting.is_the_models
        origin = ", as the model fitted it" if own else ""
        origins.append(_curve(start, forecast.recruitment, point.fitted) + origin)
    elif len(origins) < len(assumed.recruits):
        noise = _variation(future)
        if _problem(start).draws_recruits and np.isnan(assumed.recruits[0]):
            noise = f"about which each replicate draws its own in {second}; later, {noise}"
        mean = rounded(float(start.state.mean_recruits))
        origins.append(f"{_mean_recruits(start, future)}: {mean}, {noise}")
    return "; ".join(origins)


def _curve(start: Solution, settings: Recruitment, fitted: FittedCurve) -> str:
    """Describe the stock-recruit curve and its estimates."""
    years = np.array(start.years[:-1])
    curve = fitted.curve
    alpha, beta, critical = map(float, (curve.alpha, curve.beta, curve.critical))
    shown = [f"alpha {rounded(alpha)}"]
    if alpha >= fitted.max_alpha:
        shown[0] += " (at its limit from max_alpha_years)"
    if settings.curve in ("beverton-holt", "ricker"):
        shown.append(f"beta {rounded(beta)}")
    if settings.curve == "two-line":
        shown.append(f"critical {rounded(critical)}")
    shown.append(f"sigma {rounded(float(fitted.sigma))}")
    if settings.sigma is not None:
        shown[-1] += " (given)"
    elif fitted.sigma <= settings.min_sigma:
        shown[-1] += " (at min_sigma)"
    shown.append(f"autocorrelation {settings.autocorrelation:g}")
    words = f"the {settings.curve} curve of {spans(years[fitted.used])}: {', '.join(shown)}"
    if settings.replace_recent:
        words += f"; from {years[-settings.replace_recent]} on, with past SSB left as assessed"
    return words


def _deviations(stock: Stock, settings: Recruitment) -> str:
    """Say how future recruits vary about the curve."""
    words = ["lognormal about the curve, which is their median"]
    if settings.resample:
        words = ["drawn from those of the years that the curve was fitted to, each as likely"]
    words.append(
        "Each replicate draws its own, and the point forecast draws none"
        if settings.stochastic
        else "None is drawn, so intervals and risks ignore the variation of future recruitment"
    )
    if settings.autocorrelation:
        words.append(
            "That of the latest assessed or given recruits carries forward, times "
            f"{settings.autocorrelation:g} each year"
        )
    if stock.ages[0] == 0 and settings.curve != "mean":
        words.append(
            "Fish of age 0 come from their own year's SSB, taken at the F of the year before"
        )
    return ". ".join(words)
