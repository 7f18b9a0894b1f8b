"""The state-space production model's settings, and its observations, parameters and priors."""

from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from jaxstock._base.options import Positive, Share, Whole
from jaxstock._base.text import listed, spans, suggestion
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.checks import closure
from jaxstock.errors import Caution, InputError, Message, Note, Serious
from jaxstock.models.biomass_indices import lay_out_indices
from jaxstock.models.model import Model
from jaxstock.models.parameter import SD_FLOOR, Parameter
from jaxstock.models.priors import Prior

STEPS = 16
"""The number of Euler steps in a year, as in SPiCT."""
CATCH = "catch"
WIDE = 10.0
"""The standard deviation of a prior that is off."""
FIRST_F = "first_f"
_SIZES = (4.0, 16.0)  # starting values of K, in largest catches
_SD, _SD_BOUNDS = 0.2, (SD_FLOOR, 20.0)
_MIN_YEARS = 5
_LONG_BEFORE = 5  # so many first years with no index leave the first biomass open


class StateSpaceProductionSettings(Model):
    """The settings of `StateSpaceProduction`."""

    priors: dict[str, Prior | Literal["off"]] = Field(default_factory=dict)
    """Lognormal priors on ``r``, ``b1_over_k``, ``alpha``, ``beta`` or any parameter:
    ``{ r = { median = 0.4, sd = 0.3 } }``. ``"off"`` widens a default one to an sd of 10."""
    fixed: dict[str, Positive] = Field(default_factory=dict)
    """Parameters that are held, by name: ``{ shape = 2 }`` is Schaefer's curve."""
    sd_factors: dict[str, dict[Whole, Positive]] = Field(default_factory=dict)
    """By index, or ``catch``, and by year: an observation's error relative to the others'."""
    start: Literal["first-observation", "new-year"] = "first-observation"
    """When B1/K and its prior apply, if the first year has an index and no catch."""
    reference_points: Literal["stochastic", "deterministic"] | None = None
    """The reference points that status and advice use. The stochastic ones allow for
    process error, and are the default where their formulae hold. Stating either also stops an
    unrealistic shape from being replaced by Schaefer's."""
    msst: Annotated[Share, Field(gt=0)] | None = None
    """The minimum stock size threshold, as a share of Bmsy."""


class Layout(NamedTuple):
    """The settings matched to a stock. Arrays have a row for each modelled year and the next."""

    years: range
    names: list[str]
    """Of the series: the catch, and then the indices."""
    values: NDArray
    weight: NDArray
    log_trend: NDArray
    is_fished: NDArray
    """By year: false where the catch is zero."""
    steps: NDArray
    """By index: the step of the year in which it sees the stock."""
    first_step: int
    """The step of the first year at which the model starts."""
    parameters: list[Parameter]
    """All of them, those that are held too."""
    fixed: dict[str, float]
    priors: dict[str, tuple[float, float]]
    """The median and sd, by quantity. Each index has its own ``alpha``."""
    warnings: list[Message]


def lay_out(model: StateSpaceProductionSettings, stock: BiomassStock) -> Layout:
    """Match the settings to the stock, and raise `InputError` for any that do not suit it."""
    # The level of an index's error is estimated, so its own weight can only leave it out.
    used = {index.name: float(index.weight > 0) for index in getattr(stock, "indices", ())}
    indices = lay_out_indices(stock, used, needs_catch=False, all_series=True)
    years, names, warnings = indices.years, [CATCH, *used], [*indices.warnings]
    if CATCH in used:
        key = ("indices", names.index(CATCH, 1) - 1, "name")
        raise InputError(f"'{CATCH}' is this model's name for the catch. Rename the index.", key)
    catch = np.append(np.sum([x.at(years[:-1]) for x in stock.catches], axis=0), np.nan)
    if np.sum(caught := catch > 0) < _MIN_YEARS:
        text = f"this model needs a catch above zero in at least {_MIN_YEARS} years. Add them."
        raise InputError(text, ("catch",))
    warnings += _unknown_catches(model, stock, years[:-1], catch[:-1])
    values = np.column_stack([np.log(np.where(caught, catch, 1.0)), indices.values])
    seen = indices.values[:, [*map(bool, used.values())]] != 0
    weight = np.column_stack(
        [caught, indices.weight * seen.sum() / max((indices.values != 0).sum(), 1)]
    )
    weight /= (
        _sd_factors(model, stock, dict(zip(names, [years, *indices.own_years], strict=True))) ** 2
    )
    fixed = {f"q_{x.name}": x.catchability for x in stock.indices if x.catchability} | model.fixed
    steps, trend = [], np.log(np.pad(indices.trend, ((0, 0), (1, 0)), constant_values=1))
    for column, (index, timing) in enumerate(zip(stock.indices, indices.timings, strict=True), 1):
        steps.append(round(STEPS * (0.5 if timing == "mean" else timing)))
        if steps[-1] == STEPS:  # the end of a year is the start of the next
            for by_year in (values, weight, trend):
                by_year[:, column] = np.roll(by_year[:, column], 1)
        if index.catchability_bounds:
            text = "this model ignores catchability_bounds."
            warnings.append(Serious(text, "ignored-setting", index.name))
    if means := [index.name for index in stock.indices if index.timing == "mean"]:
        text = f"The mean over the year is taken at mid-year for {listed(means)}."
        warnings.append(Note(text, "mean-at-mid-year"))
    if len({index.weight for index in stock.indices} - {0}) > 1:
        text = (
            "The indices' weights are ignored, as this model estimates the error of each. A weight "
            "of 0 still leaves an index out."
        )
        warnings.append(Caution(text, "ignored-weights"))
    parameters = _parameters(names, values, weight)
    for name in set(fixed) - {one.name for one in parameters}:
        remedy = suggestion(name, [one.name for one in parameters])
        if name in ("r", "b1_over_k", "alpha", "beta"):
            prior = f"{{ median = {fixed[name]:g}, sd = 0.01 }}"
            remedy = f"Give it a narrow prior instead: model.priors.{name} = {prior}."
        raise InputError(f"there is no such parameter. {remedy}", ("model", "fixed", name))
    priors = _priors(
        model, parameters, [x for x, own in zip(names, weight.T, strict=True) if own.any()][1:]
    )
    seen_at, first_step = np.array(steps) % STEPS, 0
    if model.start == "first-observation" and np.isnan(catch[0]):
        first_step = int(min(seen_at[weight[0, 1:] > 0], default=0))
    return Layout(
        years,
        names,
        values,
        weight,
        trend,
        catch != 0,
        seen_at,
        first_step,
        parameters,
        fixed,
        priors,
        warnings,
    )


def years_before_the_indices(stock: BiomassStock) -> range:
    """Return the first years, which no index observes, if they are enough to leave B1/K open."""
    first = stock.years_of_all_series[0]
    seen = [year for x in stock.indices for year in x.weighted_years if stock.includes(year)]
    years = range(first, min(seen, default=first))
    return years if len(years) >= _LONG_BEFORE else range(0)


def _unknown_catches(
    model: StateSpaceProductionSettings, stock: BiomassStock, years: range, catch: NDArray
) -> Iterator[Message]:
    """Warn about the years that have no catch to fit."""
    rows = np.array(years)
    if len(zeros := rows[catch == 0]):
        yield closure(zeros)
    blank = np.isnan([column.at(years) for column in stock.catches])
    if len(partial := rows[blank.any(axis=0) & ~blank.all(axis=0)]):
        yield Serious(
            f"Only some fleets have a catch in {spans(partial)}, so the total is taken as unknown "
            "and theirs is not fitted. Give 0 for a fleet that caught nothing.",
            "partial-catch",
        )
    unknown, (first, last) = rows[blank.all(axis=0)], rows[~blank.all(axis=0)][[0, -1]]
    if len(early := unknown[unknown < first]):
        text = (
            f"The model starts in {years[0]}, and takes the catch of {spans(early)} as unknown. "
            f"B1/K is that of {years[0]}. To start with the catch, set stock.first_year = {first}."
        )
        has_prior = model.priors.get("b1_over_k", "off") != "off"
        yield (Caution if has_prior else Note)(text, "unknown-early-catch")
    if len(gaps := unknown[(unknown > first) & (unknown < last)]):
        text = f"The catch of {spans(gaps)} is not given, and is taken as unknown."
        yield Caution(text, "unknown-catch")
    if len(late := unknown[unknown > last]):
        yield Caution(
            f"The model runs to the end of {years[-1]}, and takes the catch of {spans(late)} as "
            f"unknown. So forecasts and advice start in {years.stop}. To end with the catch, set "
            f"stock.last_year = {last}.",
            "unknown-late-catch",
        )


def _sd_factors(
    model: StateSpaceProductionSettings, stock: BiomassStock, years: dict[str, range]
) -> NDArray:
    """Return the factors by row and series, given the year that each series has in each row."""
    rows = stock.tabulated_years
    for name, by_year in model.sd_factors.items():
        key = ("model", "sd_factors", name)
        if name not in years:
            raise InputError(f"there is no such series. {suggestion(name, years)}", key)
        if outside := set(by_year) - {*rows, rows.stop}:
            raise InputError(f"{spans(outside)} is outside {spans(rows)}. Leave it out.", key)
    given = model.sd_factors
    return np.column_stack(
        [[given.get(name, {}).get(year, 1.0) for year in own] for name, own in years.items()]
    )


def _parameters(names: list[str], values: NDArray, weight: NDArray) -> list[Parameter]:
    """Declare the parameters. Their priors for Bayes are wide where the objective has its own."""
    catch, *seen = (np.exp(x[w > 0]) for x, w in zip(values.T, weight.T, strict=True))
    k, wide = catch.max() * np.array(_SIZES), Prior(median=_SD, sd=WIDE)
    return [
        Parameter("m", catch.mean() * np.ones(len(k)), meaning="the peak of production, m"),
        Parameter("k", k, meaning="K"),
        *(
            Parameter(f"q_{name}", (own.max() if len(own) else 1.0) / k)
            for name, own in zip(names[1:], seen, strict=True)
        ),
        Parameter("shape", 2 + 0 * k, 0.02, 50.0, prior=Prior(median=2, sd=WIDE)),
        *(Parameter(name, _SD + 0 * k, *_SD_BOUNDS) for name in ("process_sd", "f_sd")),
        *(Parameter(f"sd_{x}", _SD + 0 * k, *_SD_BOUNDS, prior=wide) for x in (*names[1:], CATCH)),
    ]


def _priors(
    model: StateSpaceProductionSettings, parameters: list[Parameter], indices: list[str]
) -> dict[str, tuple[float, float]]:
    """Return the median and sd of each lognormal prior in the objective, by default SPiCT's."""
    found = {"shape": (2.0, 2.0), "alpha": (1.0, 2.0), "beta": (1.0, 2.0)}
    found |= dict.fromkeys(("b1_over_k", FIRST_F), (float(np.exp(-0.2234)), WIDE))
    alphas = [f"alpha_{name}" for name in indices]
    known = [*found, "r", *(one.name for one in parameters)]
    for name, prior in model.priors.items():
        key = ("model", "priors", name)
        if name not in known and not name.startswith("alpha_"):
            raise InputError(f"this model has no such quantity. {suggestion(name, known)}", key)
        if name.startswith("alpha_") and f"sd_{name[6:]}" not in known:
            raise InputError(f"there is no such index. {suggestion(name, alphas)}", key)
        if prior == "off":
            default = found.get("alpha" if name.startswith("alpha_") else name)
            found |= {name: (default[0], WIDE)} if default else {}
        elif prior.distribution != "lognormal" or prior.lower or prior.upper:
            raise InputError("give a median and an sd alone: a fit's priors are lognormal.", key)
        else:
            found[name] = (prior.median or 0.0, prior.sd or 0.0)
    own = {name: found.get(name, found["alpha"]) for name in alphas}
    return {name: x for name, x in found.items() if not name.startswith("alpha")} | own
