"""Bind a production model to its data: its observations, parameters and starting values."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import rounded, suggestion
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.scale import catch_in_weight
from jaxstock.errors import InputError
from jaxstock.models.biomass_indices import BiomassIndices, lay_out_indices, refuse_years
from jaxstock.models.errors import LeastAbsolute, LeastSquares
from jaxstock.models.observations import Observations
from jaxstock.models.parameter import Parameter, ParameterArray
from jaxstock.models.parameters import Parameters
from jaxstock.models.production.problem import ProductionProblem, Scheme
from jaxstock.models.production.settings import ProductionSettings
from jaxstock.models.series import Series

_SHAPE_OF = {"schaefer": {"bmsy_over_k": 0.5}, "fox": {"bmsy_over_k": float(np.exp(-1))}}
_MEANINGS = {
    "msy": "MSY",
    "k": "K",
    "fmsy": "Fmsy",
    "b1_over_k": "B1/K",
    "final_b_over_k": "the last biomass over K",
    "bmsy_over_k": "Bmsy/K",
}


def ranges(model: ProductionSettings, stock: BiomassStock) -> dict[str, tuple[float, float]]:
    """Return the bounds of each parameter, which are equal if it is held.

    Exactly one of K and Fmsy is a parameter, and so has bounds.
    """
    top = float(catch_in_weight(stock).max())
    found = {"msy": (1e-3 * top, 100 * top), "b1_over_k": (1e-6, 5.0), "bmsy_over_k": (0.2, 0.8)}
    if "fmsy" not in {*model.fixed, *model.bounds}:
        found["k"] = (0.1 * top, 1000 * top)
    fixed = model.fixed | _SHAPE_OF.get(model.curve, {})
    return found | model.bounds | {name: (value, value) for name, value in fixed.items()}


def set_up(model: ProductionSettings, stock: BiomassStock) -> ProductionProblem:
    """Return the problem that fits these settings to this stock."""
    layout, effort = lay_out(stock, model.index_weights, model.conditioning)
    bounds = ranges(model, stock)
    backwards = model.direction == "backwards"
    solves_msy = backwards and "b1_over_k" in model.fixed
    bounds["final_b_over_k"] = (1e-9, 1.0 if solves_msy else 5.0)
    size = "k" if "k" in bounds else "fmsy"
    names = ["msy", size, "final_b_over_k" if backwards else "b1_over_k", "bmsy_over_k"]
    starts, log_biomass = _starts(model, stock, bounds, names)
    parameters = [
        _parameter(name, bounds[name], starts[name], is_solved=solves_msy and name == "msy")
        for name in names
    ]
    seen = layout.weight.sum(axis=0) > 0
    fished = np.zeros_like(seen) if effort is None else effort.sum(axis=0) > 0
    q, has_analytic_q = _catchabilities(model, stock, _log_q(layout, log_biomass), seen, fished)
    within_year = np.array([0.0 if x == "mean" else x % 1 for x in layout.timings])
    scheme = Scheme(model.curve == "schaefer", model.substeps)
    known = [
        (index, bool(index.catchability or seen[i] or fished[i]))
        for i, index in enumerate(stock.indices)
    ]
    headline = ["msy", "k", "b1_over_k", "b_over_bmsy", "f_over_fmsy"]
    if model.msst is not None:
        headline.append("b_over_msst")
    if model.curve == "pella-tomlinson":
        headline.append("bmsy_over_k")
    return ProductionProblem(
        parameters=Parameters.of([*parameters, q]),
        observations=Observations(
            values=layout.values,
            weight=layout.weight,
            years=layout.years,
            series=[Series(index.name) for index in stock.indices],
            errors=LeastAbsolute() if model.loss == "absolute" else LeastSquares(),
            has_analytic_q=has_analytic_q,
            effort_is_known=effort is not None,
        ),
        labels={
            "q": [index.name if has_q else None for index, has_q in known],
            "effort_at_msy": [
                index.name if has_q and index.timing == "mean" else None for index, has_q in known
            ],
        },
        headline=headline,
        warnings=layout.warnings,
        catch=catch_in_weight(stock),
        year_mask=np.ones(len(stock.years), bool),
        effort=effort,
        max_f=np.float64(scheme.ceiling(model.max_f)),
        b1_penalty=np.array([model.b1_penalty] if model.b1_penalty else [], float),
        log_b1_bounds=np.log(bounds["b1_over_k"]),
        log_msy_bounds=np.log(bounds["msy"]) if solves_msy else None,
        msst=None if model.msst is None else np.float64(model.msst),
        log_trend=np.log(layout.trend),
        index_timing=np.array(
            [
                3 if index.catch else {1: 1, "mean": 2}.get(timing, 0)
                for index, timing in zip(stock.indices, layout.timings, strict=True)
            ]
        ),
        within_year=within_year if within_year.any() else None,
        scheme=scheme,
        backwards=backwards,
    )


def _parameter(
    name: str, ends: tuple[float, float], starts: NDArray, *, is_solved: bool
) -> Parameter:
    """Declare one parameter of the curve. The search takes the exponent in place of Bmsy/K."""
    held = is_solved or bool(ends[0] == ends[1])
    meaning = _MEANINGS[name]
    if name != "bmsy_over_k":
        return Parameter(name, starts, *ends, held=held, meaning=meaning)
    sides = f"its lower bound of {rounded(ends[0])}", f"its upper bound of {rounded(ends[1])}"
    bounds = exponent_of(np.array(ends))
    return Parameter("exponent", starts, *bounds, held=held, meaning=meaning, bound_meanings=sides)


def _catchabilities(
    model: ProductionSettings, stock: BiomassStock, log_q: NDArray, seen: NDArray, fished: NDArray
) -> tuple[ParameterArray, NDArray]:
    """Declare q by index, and say which indices have a closed form for it instead.

    Least squares gives log q as the mean log ratio of the index to biomass. That fails if q is
    bounded, if it also turns effort into F, or if the loss is not a sum of squares.

    Args:
        log_q: Starting values, by start and index.
        seen: By index, whether it has an observation.
        fished: By index, whether its effort is part of F.
    """
    q: list[Parameter | float] = []
    has_analytic_q = np.zeros_like(seen)
    for i, index in enumerate(stock.indices):
        if index.catchability:
            q.append(index.catchability)
        elif fished[i] or (seen[i] and (index.catchability_bounds or model.loss == "absolute")):
            ends = index.catchability_bounds or np.exp(np.median(log_q[:, i]) + np.array([-25, 25]))
            meaning = f"the catchability of {index.name}"
            q.append(Parameter(f"q_{index.name}", np.exp(log_q[:, i]), *ends, meaning=meaning))
        else:
            q.append(1.0)
            has_analytic_q[i] = seen[i]
    return ParameterArray("q", q), has_analytic_q


def _starts(
    model: ProductionSettings,
    stock: BiomassStock,
    bounds: dict[str, tuple[float, float]],
    names: list[str],
) -> tuple[dict[str, NDArray], NDArray]:
    """Return each parameter's starts, and the log biomass of each. The first takes any guesses.

    The entry for ``bmsy_over_k`` holds the exponent that gives it.
    """
    drawn = draw_starts(catch_in_weight(stock), bounds, model.starts + 1, model.start_seed)
    values = drawn._asdict() | {"final_b_over_k": drawn.biomass[-1] / drawn.k}
    values["fmsy"] = drawn.msy / drawn.bmsy_over_k / drawn.k
    log_biomass = np.log(drawn.biomass / drawn.k)
    for name, guess in model.guesses.items():
        values[name][0] = guess
    if "k" in model.guesses and "fmsy" not in model.guesses:
        values["fmsy"][0] = values["msy"][0] / values["bmsy_over_k"][0] / values["k"][0]
    elif "fmsy" in model.guesses and "k" not in model.guesses:
        values["k"][0] = values["msy"][0] / values["bmsy_over_k"][0] / values["fmsy"][0]
    starts = {name: np.clip(values[name], *bounds[name]) for name in names}
    exponent = exponent_of(starts["bmsy_over_k"])
    starts["bmsy_over_k"] = exponent if model.curve == "pella-tomlinson" else np.round(exponent)
    return starts, log_biomass + np.log(values["k"])


def _log_q(layout: BiomassIndices, log_biomass: NDArray) -> NDArray:
    """Return, by start and index, the log q that matches the index to that start's biomass."""
    seen = layout.weight > 0
    gap = (layout.values - np.log(layout.trend))[:, None] - log_biomass[:, :, None]
    return (gap * seen[:, None]).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)


def lay_out(
    stock: BiomassStock, index_weights: Mapping[str, float], conditioning: str
) -> tuple[BiomassIndices, NDArray | None]:
    """Return the indices and, if the model is conditioned on it, effort by year and index."""
    names = [index.name for index in getattr(stock, "indices", ())]
    for name in set(index_weights) - set(names):
        hint = suggestion(name, names)
        raise InputError(f"no such index. {hint}", ("model", "index_weights", name))
    indices = lay_out_indices(stock, index_weights, needs_catch=conditioning == "catch")
    return indices, _effort(stock) if conditioning == "effort" else None


def _effort(stock: BiomassStock) -> NDArray:
    """Return effort by year and index. Every removal must belong to a fleet that has one."""
    years = stock.years
    by_fleet = np.nansum([index.landings(years) for index in stock.indices], axis=0)
    if stock.catch and not np.allclose(np.nan_to_num(stock.removals), by_fleet, rtol=1e-3):
        raise InputError(
            "conditioning on effort needs every removal in some fleet's index. Give each its "
            "catch, or condition on catch.",
            ("model", "conditioning"),
        )
    columns = [index.fishing_effort(years) for index in stock.indices]
    for position, (index, effort) in enumerate(zip(stock.indices, columns, strict=True)):
        if source := index.effort or index.values:
            refuse_years(
                source,
                np.array(years)[np.isnan(effort)],
                "conditioning on effort needs this fleet's effort, or catch and CPUE, in {}. Give "
                "it, or condition on catch.",
                ("indices", position),
            )
    return np.column_stack(columns)


class Starts(NamedTuple):
    """Stocks of many kinds, each just large enough to have given the catches."""

    msy: NDArray
    k: NDArray
    b1_over_k: NDArray
    bmsy_over_k: NDArray
    biomass: NDArray
    """It is by year and start. The other fields have one value for each start."""


def exponent_of(bmsy_over_k: NDArray | float) -> NDArray:
    """Invert ``Bmsy/K = n**(1 / (1 - n))`` by bisection on ``ln n``."""
    low, high = np.full(np.shape(bmsy_over_k), -7.0), np.full(np.shape(bmsy_over_k), 6.0)
    for _ in range(60):
        middle = (low + high) / 2
        too_low = np.exp(-middle / np.expm1(middle + 1e-300)) < bmsy_over_k
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return np.exp(low)


def draw_starts(
    catch: NDArray, ranges: dict[str, tuple[float, float]], count: int, seed: int
) -> Starts:
    """Draw a Latin hypercube of Fmsy, shape, and first and last depletion, within ``ranges``.

    Each draw then gets the MSY at which a rough model goes from that first depletion to that last.
    """
    rng = np.random.default_rng(seed)

    def spread(name: str, low: float, high: float) -> NDArray:
        low, high = np.clip([low, high], *ranges.get(name, (low, high)))
        return low * (high / low) ** ((rng.permutation(count) + rng.random(count)) / count)

    fmsy, first = spread("fmsy", 0.02, 0.7), spread("b1_over_k", 0.15, 1.1)
    shape, last = spread("bmsy_over_k", 0.25, 0.65), spread("final_b_over_k", 0.08, 0.9)
    exponent = exponent_of(shape)

    def run(msy: NDArray) -> tuple[NDArray, NDArray]:
        k = np.clip(msy / fmsy / shape, *ranges.get("k", (0, np.inf)))
        return k, _rough_biomass(catch, msy, k, first, shape, exponent)

    low, high = (np.full(count, end) for end in ranges["msy"])
    for _ in range(40):
        middle = np.sqrt(low * high)
        k, biomass = run(middle)
        too_low = biomass[-1] < last * k
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    k, biomass = run(high)
    return Starts(high, k, first, shape, biomass)


def _rough_biomass(
    catch: NDArray, msy: NDArray, k: NDArray, first: NDArray, shape: NDArray, exponent: NDArray
) -> NDArray:
    """Return biomass by year and start, from two Euler steps a year of the Pella-Tomlinson
    curve."""
    power = np.where(np.abs(exponent - 1) < 1e-6, 1e-6, exponent - 1)
    rate = np.minimum(exponent * msy / (shape * k), 3.0)
    depletion = [first]
    for caught in catch:
        x = depletion[-1]
        for _ in range(2):
            x = np.clip(x + (rate * x * (1 - x**power) / power - caught / k) / 2, 1e-4, 2.0)
        depletion.append(np.where(depletion[-1] <= 1e-4, 1e-4, x))
    return k * np.array(depletion)
