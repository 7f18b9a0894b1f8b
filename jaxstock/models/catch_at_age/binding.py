"""Bind the catch-at-age model to a stock: its recruits, its first year, and all the rest."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import ages_named, spans
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, InputError
from jaxstock.models.ages.problem import RECRUITMENT_YEARS, check_ages
from jaxstock.models.ages.state import ssb_needs_f
from jaxstock.models.catch_at_age.defaults import spelled_out
from jaxstock.models.catch_at_age.layout import Layout, scale
from jaxstock.models.catch_at_age.observed import Source, observe
from jaxstock.models.catch_at_age.problem import CatchAtAgeProblem
from jaxstock.models.catch_at_age.settings import CatchAtAgeSettings, Estimated
from jaxstock.models.catch_at_age.terms import LOG_ROOT_TWO_PI, Element, log_sd
from jaxstock.models.parameter import Parameter, ParameterArray
from jaxstock.models.priors import Prior
from jaxstock.models.vpa.observations import rows
from jaxstock.models.vpa.review import headline

_LOG_RANGE = 15.0
_WIDE_SD = 5.0
_STEEPNESS_BOUNDS, _STEEPNESS_START = (0.20001, 1.0), 0.75


def bind(model: CatchAtAgeSettings, stock: Stock) -> CatchAtAgeProblem:
    """Return the equations with all that they need of this stock."""
    model = spelled_out(model, stock)
    check_ages(model.mean_f_ages, stock, ("model", "mean_f_ages"))
    layout = Layout(model, stock)
    terms, sources = layout.terms, list(layout.sources())
    observed = observe(sources, stock, terms, layout.warnings)
    sees_next_recruits = _sees_next_recruits(sources) and not model.recruit_deviations.fixed
    of_recruits = _recruit_penalty(layout, len(stock.years) + sees_next_recruits)
    of_first = _first_year_penalty(layout)
    arrays: dict[str, Any] = {
        **{f"selectivity {i}": elements for i, elements in enumerate(layout.selectivity)},
        "full_f": layout.full_f,
        "recruit_deviation": _deviations(layout, sees_next_recruits),
        "first_numbers": _first_numbers(layout),
        "catchability": layout.catchability,
        "steepness": _steepness(layout),
        "unfished_ssb" if model.unfished_ssb else "unfished_recruits": _unfished(layout),
    }
    declared = [ParameterArray(name, np.array(own, object)) for name, own in arrays.items()]
    errors: Any = observed.observations.errors
    first = errors.parts[0].replace(constant=np.float64(sum(terms.constants.values())))
    errors = errors.replace(parts=(first, *errors.parts[1:]))
    is_new_block = np.diff(layout.fleet_block, axis=0).any(axis=1)
    problem = CatchAtAgeProblem.of(
        stock,
        parameters=[*declared, *observed.parameters],
        observations=observed.observations.replace(errors=errors),
        mean_f_ages=model.mean_f_ages,
        mean_f_weighting=model.mean_f_weighting,
        recruitment_years=model.recruitment_years or min(RECRUITMENT_YEARS, len(stock.years)),
        mean_recruits=not sees_next_recruits,
        forms=tuple(block.setting.form for block in layout.blocks),
        block=layout.fleet_block,
        fates=np.stack([fleet.fates[:-1] for fleet in layout.fleets], axis=1),
        fleet_names=[fleet.name for fleet in layout.fleets],
        fish_weight=np.stack([fleet.fish_weight for fleet in layout.fleets], axis=1),
        directed=np.array([layout.of_fleet(fleet).directed for fleet in layout.fleets]),
        selectivity_changes=np.array(rows(stock))[1:][is_new_block].tolist(),
        surveys=layout.surveys(),
        sampling=observed.sampling,
        age=np.array(stock.ages, float),
        recruit_age=stock.ages[0] if model.has_curve else None,
        is_scaled_by_ssb=model.unfished_ssb is not None,
        max_f=np.float64(model.max_f),
        contrasts=None,
        is_past=np.isin(rows(stock), stock.years),
        index_names=[index.sample.name for index in layout.indices],
        to_reweight=[one.sample.name for one in sources if _is_reweighted(one, model)],
        term_names=[*observed.term_names, *terms.contrast_names],
        constants=terms.constants,
        headline=headline(stock, ssb_needs_f(stock)),
        warnings=layout.warnings,
        **of_recruits,
        **of_first,
    )
    labels = {**problem.labels, "q": [None] * len(observed.term_names)}  # they are parameters
    return problem.replace(contrasts=terms.contrasts(problem.parameters), labels=labels)


def _is_reweighted(source: Source, model: CatchAtAgeSettings) -> bool:
    sample = source.sample
    is_wanted = sample.sample_size is None if model.reweight is None else model.reweight
    is_open = source.composition == "multinomial" and sample.name not in model.sample_size_factors
    return bool(is_wanted and is_open and (sample.proportions > 0).any(axis=0).sum() > 1)


def _sees_next_recruits(sources: list[Source]) -> bool:
    """Say whether any index counts the youngest age in the year after the last catch."""
    return any(
        one.sample.total[-1] > 0 and one.sample.counted[-1, 0] > 0 and one.is_possible[-1, 0]
        for one in sources
    )


def _deviations(layout: Layout, sees_next_recruits: bool) -> list[Element]:
    model, years = layout.model, rows(layout.stock)
    if model.recruit_deviations.fixed:
        return [0.0] * len(years)
    starts = np.zeros(len(years))
    if not (model.unfished_ssb or model.unfished_recruits):
        starts = np.log(layout.guess.numbers[:, 0])
        starts = np.clip(starts - starts[:-1].mean(), -2, 2)
    prior = Prior(distribution="normal", mean=0, sd=_WIDE_SD)
    found: list[Element] = [
        Parameter(
            f"recruit_deviation_{year}",
            [start],
            -_LOG_RANGE,
            _LOG_RANGE,
            positive=False,
            prior=prior,
            meaning=f"the deviation of the recruits of {year}",
        )
        for year, start in zip(years, starts.tolist(), strict=True)
    ]
    return found if sees_next_recruits else [*found[:-1], 0.0]


def _recruit_penalty(layout: Layout, n_years: int) -> dict[str, Any]:
    setting, terms, years = layout.model.recruit_deviations, layout.terms, rows(layout.stock)
    if not setting.has_penalty:
        return {"recruit_sd": None, "log_recruits_weight": None}
    cv: Any = setting.cv
    if isinstance(cv, dict):
        last = max(cv, default=years[-1])  # whose value holds for any later year
        if missing := [year for year in years[:n_years] if min(year, last) not in cv]:
            key = ("model", "recruit_deviations", "cv")
            raise InputError(f"has none for {spans(missing)}. Give it.", key)
        cv = [cv[min(year, last)] for year in years[:n_years]]
    sd, emphasis = log_sd(cv) * np.ones(n_years), setting.emphasis
    terms.add("Recruit.devs", emphasis * np.log(sd), emphasis * n_years * LOG_ROOT_TWO_PI)
    weight = np.float64(emphasis) if terms.has_constants else None
    return {"recruit_sd": sd / np.sqrt(emphasis), "log_recruits_weight": weight}


def _first_starts(layout: Layout) -> NDArray:
    given, ages = layout.model.first_numbers.start, layout.stock.ages
    if given is not None and len(given) != len(ages):
        fault = f"has {len(given)} values. Give one for each of {ages_named(ages)}."
        raise InputError(fault, ("model", "first_numbers", "start"))
    return layout.guess.numbers[0] if given is None else np.array(given)


def _first_numbers(layout: Layout) -> list[Element]:
    stock, starts = layout.stock, _first_starts(layout)[1:].tolist()
    if layout.model.first_numbers.fixed:
        return starts
    return [
        Parameter(
            f"first_numbers_age_{age}",
            [start],
            start * np.exp(-_LOG_RANGE),
            start * np.exp(_LOG_RANGE),
            prior=Prior(median=start, sd=_WIDE_SD),
            meaning=f"the numbers at age {age} in {stock.years[0]}",
            bound_meanings=("zero", None),
            ordinary_bounds=True,
        )
        for age, start in zip(stock.ages[1:], starts, strict=True)
    ]


def _first_year_penalty(layout: Layout) -> dict[str, Any]:
    setting, terms = layout.model.first_numbers, layout.terms
    found: dict[str, Any] = dict.fromkeys(("first_sd", "first_target", "log_first_weight"))
    if not setting.has_penalty:
        return found
    found["first_sd"] = np.float64(terms.add_scale("N.year1", setting))
    if setting.towards == "start":
        found["first_target"] = np.log(_first_starts(layout))
        terms.add("N.year1", setting.emphasis * found["first_target"])
    elif terms.follows_asap:
        found["log_first_weight"] = np.float64(setting.emphasis)
    return found


def _steepness(layout: Layout) -> Element:
    model = layout.model
    setting, deviations = model.steepness, model.recruit_deviations
    if model.has_curve and layout.stock.maturity is None:
        raise InputError("a curve needs SSB. Give stock.maturity.", ("model", "steepness"))
    start = max(setting.start or _STEEPNESS_START, _STEEPNESS_BOUNDS[0])
    if setting.fixed:
        return start
    if not (setting.has_penalty or deviations.has_penalty or deviations.fixed):
        text = (
            f"Steepness is held at {start:g}: recruits that have no penalty fit any curve equally "
            "well. Give model.recruit_deviations a cv."
        )
        layout.warnings.append(Caution(text, "steepness-held"))
        return start
    lower, upper = _STEEPNESS_BOUNDS
    prior = Prior(distribution="uniform", lower=lower, upper=upper)
    steepness = Parameter(
        "steepness", [start], lower, upper, positive=False, prior=prior, ordinary_bounds=True
    )
    layout.terms.prior("SR.steepness", setting, steepness)
    return steepness


def _unfished(layout: Layout) -> Element:
    """Return the unfished recruits or SSB, whichever scales the curve."""
    model, stock = layout.model, layout.stock
    name = "unfished_ssb" if model.unfished_ssb else "unfished_recruits"
    setting = model.unfished_ssb or model.unfished_recruits or Estimated()
    if model.unfished_ssb and stock.maturity is None:
        raise InputError("needs SSB. Give stock.maturity.", ("model", name))
    start = setting.start or 0.0
    if setting.fixed and not start:
        raise InputError("is zero, so there would be no fish. Give more.", ("model", name))
    if setting.fixed:
        return start
    if not start:
        numbers = layout.guess.numbers
        spawners = numbers * stock.biology("spawning_weight") * stock.biology("maturity")
        recruits = np.exp(np.log(numbers[:-1, 0]).mean())
        start = float(2 * spawners.sum(axis=1).max() if model.unfished_ssb else recruits)
    unfished = scale(name, start, "the size of the unfished stock")
    layout.terms.prior("SR.scaler", setting, unfished)
    return unfished
