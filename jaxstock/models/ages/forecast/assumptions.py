"""Turn the settings of an age-structured forecast into arrays, and say what was assumed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed, rounded, spans
from jaxstock.data.by_age import RECENT_YEARS, ByAge, expand
from jaxstock.data.landed import landed_numbers, landed_share
from jaxstock.data.period import years_of
from jaxstock.data.placeholders import known_mean
from jaxstock.data.stock import BIOLOGY, WEIGHTS, Stock, check_biology
from jaxstock.data.table import Table
from jaxstock.errors import InputError
from jaxstock.models.ages.problem import AgeProblem, check_ages
from jaxstock.models.ages.state import AgeState
from jaxstock.models.problem import Problem
from jaxstock.models.projection.options import Forecast
from jaxstock.models.recruit_curve import CurveYears, curve_years
from jaxstock.models.solution import Solution


@dataclass(frozen=True, eq=False)
class Assumptions:
    """A forecast's settings as arrays, with the defaults that do not depend on the fit.

    Yearly arrays run from the year after the last catch to the year after the last fishing.
    """

    by_age: dict[str, NDArray]
    """Each of the stock's `BIOLOGY`, and the selectivity, which is NaN where the fit is to give it.
    """
    recruits: NDArray
    """The recruits from the second year on. They are NaN where none are given."""
    selectivity_years: NDArray
    """The weight of each catch year in the mean selectivity."""
    status_quo_years: NDArray
    """The weight of each catch year in the status-quo F."""
    scale: NDArray
    """The factors on the recruits of the last catch years."""
    curve_years: CurveYears | None
    landed_share: NDArray | None
    landed_numbers: NDArray | None
    """That share in numbers, by age. It is None if the forecast states the share in weight."""
    fleet_selectivity: NDArray
    """That of each of the forecast's own fleets. It is NaN where the fit is to give it."""
    fleet_weight: NDArray | None
    """By year, fitted fleet, landings or discards, and age. It is None if no fleets are fitted."""
    statements: dict[str, str]
    """Where each assumption came from, in words."""


def fitted_fleets(problem: Problem | None, stock: Stock) -> Sequence[str]:
    """Name the stock's fleets if the problem fits them, and otherwise none."""
    return problem.fleet_names if isinstance(problem, AgeProblem) and stock.fleets else ()


def assume(
    forecast: Forecast, stock: Stock, n_years: int, problem: AgeProblem | None = None
) -> Assumptions:
    """Check the settings against the stock, and return the assumptions for ``n_years`` of fishing.

    Args:
        problem: It adds its fleets and its blocks of selectivity, if it has any.
    """
    years = range(stock.years.stop, stock.years.stop + n_years + 1)
    changes = problem.selectivity_changes if problem else ()
    selectivity_years, origin = _selectivity_years(forecast, stock, changes)
    defaults = {
        name: stock.biology_ahead(name, len(years), forecast.biology_years) for name in BIOLOGY
    }
    defaults["selectivity"] = np.full((len(years), len(stock.ages)), np.nan), origin
    by_age: dict[str, NDArray] = {}
    statements = {}
    for name, default in defaults.items():
        given = getattr(forecast, name, None)
        if name in WEIGHTS and getattr(stock, name) is None and given is None:
            by_age[name] = by_age["weight"]
            if name == "catch_weight" or stock.maturity is not None:
                statements[name] = "the same as weight"
            continue
        by_age[name], origin = _by_year(given, default, years, stock.ages, name)
        check_biology(name, by_age[name], years, stock.ages, ("forecast", name))
        if by_age[name].any() or given is not None or name == "natural_mortality":
            statements[name] = (
                origin if name == "selectivity" else stated(origin, by_age[name], years[0])
            )
    _check(forecast, stock, by_age)
    if forecast.starting_numbers:
        statements["starting_numbers"] = "given, without error: " + listed(
            [f"{rounded(n)} at age {age}" for age, n in sorted(forecast.starting_numbers.items())],
            99,
        )
    if scaled := [f"{x:g} times those of {year}" for year, x in forecast.scale_recruits.items()]:
        statements["scale_recruits"] = (
            f"{listed(scaled, 99)}, run forwards through their catches. Past SSB, mean recruitment "
            "and any curve are left as assessed"
        )
    status_quo = years_of(forecast.status_quo_years, stock.years, ("forecast", "status_quo_years"))
    statements["status_quo"] = (
        f"the {'mean ' if status_quo[1:] else ''}F at age of {spans(status_quo)}"
    )
    landed = _landed_share(forecast, stock, years)
    fleet_weight = None
    if problem and fitted_fleets(problem, stock):
        fleet_weight, origin = _fleet_weight(forecast, stock, problem, by_age["catch_weight"])
        statements["fleet_weights"] = origin
        if forecast.landed_share is None:
            landed = None  # as the fleets have their own
    if landed is not None:
        statements["landed_share"] = stated(landed[1], landed[0], years[0])
    curve = forecast.recruitment
    period = years_of(forecast.biology_years, stock.years, ("forecast", "biology_years"))
    return Assumptions(
        landed_numbers=landed_numbers(stock, period) if forecast.landed_share is None else None,
        landed_share=landed and landed[0],
        fleet_selectivity=_fleet_selectivity(forecast, stock),
        fleet_weight=fleet_weight,
        by_age=by_age,
        recruits=_recruits(forecast, stock, years[1:]),
        selectivity_years=selectivity_years,
        status_quo_years=np.isin(stock.years, status_quo) / len(status_quo),
        scale=_scale(forecast, stock),
        curve_years=curve_years(
            curve, stock, ("forecast", "recruitment"), left_out=curve.replace_recent
        )
        if curve
        else None,
        statements=statements,
    )


def stated(origin: str, values: NDArray, first_year: int) -> str:
    """Return where some values came from, followed by those of the first year."""
    text = f"{origin}: {', '.join(f'{x:.4g}' for x in values[0])}"
    return f"{text} in {first_year}" if (values != values[0]).any() else text


def _check(forecast: Forecast, stock: Stock, by_age: dict[str, NDArray]) -> None:
    """Refuse settings that contradict each other, or that the stock cannot support."""

    def refuse(key: str, fault: str) -> None:
        raise InputError(fault, ("forecast", *key.split(".")))

    check_ages(forecast.starting_numbers, stock, ("forecast", "starting_numbers"))
    if (by_age["selectivity"].max(axis=1) == 0).any():
        refuse("selectivity", "is zero at every age, so nothing can be caught. Give a selectivity.")
    if stock.maturity is None and (
        forecast.maturity is not None or forecast.status_biomass == "ssb"
    ):
        refuse(
            "maturity" if forecast.maturity is not None else "status_biomass",
            "needs stock.maturity. Give it.",
        )
    if isinstance(forecast.status_quo_years, int) and forecast.status_quo_years > len(stock.years):
        refuse("status_quo_years", f"the catch has only {len(stock.years)} years.")
    if forecast.recruitment and forecast.has_constant_recruits:
        refuse("recruits", "give either the same recruits for all years, or recruitment.")
    most = min(len(stock.ages) - 2, len(stock.years) - stock.ages[0] - 1)
    if forecast.recruitment and forecast.recruitment.replace_recent > max(most, 0):
        refuse("recruitment.replace_recent", f"reaches too far back. Use {max(most, 0)} or fewer.")
    if growth := forecast.growth:
        weight = stock.biology("catch_weight")[-2, -1]
        largest = growth.a * growth.l_inf**growth.b
        youngest = (
            largest * max(-np.expm1(-growth.k * (stock.ages[-1] - 1 - growth.t0)), 0) ** growth.b
        )
        if not stock.has_plus_group:
            refuse("growth", "applies to a plus group, and the stock has none. Remove it.")
        if not youngest < weight < largest:
            refuse(
                "growth",
                f"the plus group's catch weight in {stock.years[-1]} is {rounded(weight)}, outside "
                f"the curve's {rounded(youngest)} to {rounded(largest)}. Check the unit of a.",
            )


def _landed_share(forecast: Forecast, stock: Stock, years: range) -> tuple[NDArray, str] | None:
    """Return the landed share of the catch by year and age, and its origin, if it is known."""
    period = years_of(forecast.biology_years, stock.years, ("forecast", "biology_years"))
    own = landed_share(stock, period)
    shape = (len(years), len(stock.ages))
    if own is None and forecast.landed_share is None:
        return None
    default = np.ones(shape), "all of the catch"
    if own is not None:
        default = np.broadcast_to(own, shape), f"by weight in {spans(period)}"
    values, origin = _by_year(forecast.landed_share, default, years, stock.ages, "landed_share")
    check_biology("landed_share", values, years, stock.ages, ("forecast", "landed_share"))
    return values, origin


def _fleet_selectivity(forecast: Forecast, stock: Stock) -> NDArray:
    found = np.full((len(forecast.fleet), len(stock.ages)), np.nan)
    for position, fleet in enumerate(forecast.fleet):
        if fleet.selectivity is None:
            continue
        key = ("forecast", "fleet", position, "selectivity")
        if isinstance(fleet.selectivity, Table):
            raise InputError("is the same in all years. Give a list by age.", key)
        found[position] = expand(fleet.selectivity, [0], stock.ages, key)[0]
        if not found[position].any():
            raise InputError("is zero at every age, so nothing can be caught. Give one.", key)
    return found


def _fleet_weight(
    forecast: Forecast, stock: Stock, problem: AgeProblem, catch_weight: NDArray
) -> tuple[NDArray, str]:
    """Return the fitted fleets' weights in each forecast year, and their origin in words.

    A fleet with no weights of its own follows the forecast's ``catch_weight``.
    """
    period = years_of(forecast.biology_years, stock.years, ("forecast", "biology_years"))
    past = np.asarray(problem.fish_weight)[:-1]
    known = np.where(past > 0, past, np.nan).reshape(len(past), -1)
    mean = np.nan_to_num(known_mean(known, np.isin(stock.years, period))).reshape(past.shape[1:])
    follows = np.isclose(past, stock.biology("catch_weight")[:-1, None, None], atol=0).all((0, 3))
    origin = f"each fleet's own, as the mean of {spans(period)}"
    if forecast.catch_weight is not None:
        follows[:, 0] = True
        follows[:, 1] |= forecast.landed_share is not None  # which then divides the whole catch
        origin = f"those of catch_weight for landings. For discards, {origin}"
    if follows.all():
        origin = "those of catch_weight"
    return np.where(follows[:, :, None], catch_weight[:, None, None], mean), origin


def _since_last_change(years: Sequence[int], changes: Sequence[int]) -> list[int]:
    """Keep those of these years in which every fleet has the selectivity of the last."""
    passed = [year for year in changes if year <= max(years, default=0)]
    return [year for year in years if year >= max(passed, default=year)]


def _selectivity_years(
    forecast: Forecast, stock: Stock, changes: Sequence[int]
) -> tuple[NDArray, str]:
    """Return the weight of each catch year in the mean selectivity, and that choice in words."""
    period = forecast.selectivity_years or RECENT_YEARS
    lag = forecast.selectivity_lag
    if lag and isinstance(period, tuple):
        raise InputError(
            "does not apply when selectivity_years is a span. Remove it.",
            ("forecast", "selectivity_lag"),
        )
    usable = np.array(stock.years)[stock.modelled_catch.values.any(axis=1)]
    key = ("forecast", "selectivity_years")
    fished = years_of(period, stock.years, key, usable[usable <= stock.years[-1] - lag].tolist())
    if not fished and lag:
        raise InputError("leaves no year with a catch. Use fewer.", ("forecast", "selectivity_lag"))
    if not fished:
        raise InputError("has no year with a catch. Widen it.", key)
    mean = {"relative": "the mean of F over its highest", "geometric": "the geometric mean of F"}
    kept = fished if forecast.selectivity_years else _since_last_change(fished, changes)
    origin = f"{mean[forecast.selectivity_mean]} in {spans(kept)}"
    if kept != fished:
        origin += ", since the last change of selectivity"
    return np.isin(stock.years, kept).astype(float), origin


def _scale(forecast: Forecast, stock: Stock) -> NDArray:
    """Return the factor on the recruits of each year, from the first that is scaled to the last."""
    recent = stock.years[max(len(stock.years) - len(stock.ages) + 2, 0) :]
    if outside := set(forecast.scale_recruits) - set(recent):
        raise InputError(
            f"applies to the recruits of {spans(recent) or 'no year'}, not {spans(outside)}. Use "
            "starting_numbers for other cohorts.",
            ("forecast", "scale_recruits"),
        )
    years = range(min(forecast.scale_recruits, default=recent.stop), recent.stop)
    return np.array([forecast.scale_recruits.get(year, 1.0) for year in years])


def _by_year(
    given: ByAge | None, default: tuple[NDArray, str], years: range, ages: range, name: str
) -> tuple[NDArray, str]:
    """Return a setting by year and age, and its origin in words.

    A table's row holds until its next one. Before its first row, the default holds.
    """
    key = ("forecast", name)
    if given is None:
        return default
    if not isinstance(given, Table):
        return expand(given, years, ages, key), "given"
    values = default[0].copy()
    origins = ["given by year"]
    for row, year in enumerate(years):
        if earlier := [known for known in given.years if known <= year]:
            values[row] = expand(given, earlier[-1:], ages, key)[0]
    if before := [year for year in years if year < given.years[0]]:
        origins.append(f"{default[1]} for {spans(before)}")
    if carried := set(years) - set(given.years) - set(before):
        origins.append(f"its latest earlier row for {spans(carried)}")
    return values, "; ".join(origins)


def _recruits(forecast: Forecast, stock: Stock, years: range) -> NDArray:
    """Return the given recruits of each year, and NaN where none are given."""
    given = forecast.recruits
    if isinstance(given, float):
        return np.full(len(years), given)
    given = given if isinstance(given, dict) else {}
    if early := [year for year in given if year <= stock.years.stop]:
        raise InputError(
            f"applies from {stock.years.stop + 1}, not in {spans(early)}. Set age {stock.ages[0]} "
            f"in {stock.years.stop} with starting_numbers.",
            ("forecast", "recruits"),
        )
    return np.array([given.get(year, np.nan) for year in years], float)


def exploitable_biomass(
    peel: Solution, base: Solution, forecast: Forecast
) -> Callable[[AgeState], NDArray]:
    """Return the function that gives a peel's exploitable biomass by year, from its state.

    That is ``sum(w S N exp(-M t - F / 2))`` over ages (Punt 1994). S is the forecast's selectivity
    if that is given, and otherwise the peel's own recent mean. NumPy does the work, as each peel
    has its own shape and would be compiled afresh.
    """
    stock = peel.data
    given = assume(forecast, base.data, len(forecast.years) + 1).by_age["selectivity"][0]
    fished = np.flatnonzero(stock.modelled_catch.values.any(axis=1))
    lagged = fished[fished < len(stock.years) - forecast.selectivity_lag]
    usable = stock.years[0] + (lagged if len(lagged) else fished)
    # A span of years may lie beyond the peel, which then takes its own last ones.
    period = forecast.selectivity_years or RECENT_YEARS
    chosen = years_of(period, base.data.years, (), usable.tolist())
    chosen = chosen or usable[-RECENT_YEARS:].tolist()
    if not forecast.selectivity_years:
        chosen = _since_last_change(chosen, getattr(peel.problem, "selectivity_changes", ()))
    rows = np.array(chosen) - stock.years[0]
    middle = np.mean(getattr(peel.model, "season", (0, 1)))
    weight = stock.biology("catch_weight") * np.exp(-middle * stock.biology("natural_mortality"))

    def by_year(state: AgeState) -> NDArray:
        f, numbers = np.asarray(state.fishing_mortality), np.asarray(state.numbers)
        with np.errstate(all="ignore"):
            if forecast.selectivity_mean == "geometric":
                mean = np.ma.exp(np.ma.log(f[rows]).mean(axis=0)).filled(0)  # zeros are left out
            else:
                mean = (f[rows] / f[rows].max(axis=1, keepdims=True)).mean(axis=0)
            selectivity = np.where(np.isnan(given), mean / mean.max(), given)
        return np.sum(weight[:-1] * selectivity * numbers[:-1] * np.exp(-f / 2), axis=1)

    return by_year
