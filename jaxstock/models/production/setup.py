"""Bind a production model to its data: arrays, names, bounds and starting values."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import rounded
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.scale import catch_in_weight
from jaxstock.models.biomass_indices import BiomassIndices
from jaxstock.models.errors import LeastAbsolute, LeastSquares
from jaxstock.models.observations import Observations
from jaxstock.models.parameter import Parameter
from jaxstock.models.parameters import Parameters
from jaxstock.models.production.layout import lay_out
from jaxstock.models.production.problem import EXPONENT, FIRST_Q, MSY, ProductionProblem
from jaxstock.models.production.starts import draw_starts, exponent_of
from jaxstock.models.production.state import Scheme
from jaxstock.models.series import Series

if TYPE_CHECKING:
    from jaxstock.models.production.options import Production

_SHAPE_OF = {"schaefer": {"bmsy_over_k": 0.5}, "fox": {"bmsy_over_k": float(np.exp(-1))}}
_MEANINGS = {
    "msy": "MSY",
    "k": "K",
    "fmsy": "Fmsy",
    "b1_over_k": "B1/K",
    "final_b_over_k": "the last biomass over K",
    "bmsy_over_k": "Bmsy/K",
}


def ranges(model: "Production", stock: BiomassStock) -> dict[str, tuple[float, float]]:
    """The bounds of each parameter, equal if it is fixed. Exactly one of K and Fmsy has any."""
    top = float(catch_in_weight(stock).max())
    found = {"msy": (1e-3 * top, 100 * top), "b1_over_k": (1e-6, 5.0), "bmsy_over_k": (0.2, 0.8)}
    if "fmsy" not in {*model.fixed, *model.bounds}:
        found["k"] = (0.1 * top, 1000 * top)
    fixed = model.fixed | _SHAPE_OF.get(model.curve, {})
    return found | model.bounds | {name: (value, value) for name, value in fixed.items()}


def set_up(model: "Production", stock: BiomassStock) -> ProductionProblem:
    layout, effort = lay_out(stock, model.index_weights, model.conditioning)
    limits = ranges(model, stock)
    backwards = model.direction == "backwards"
    solves_msy = backwards and "b1_over_k" in model.fixed
    limits["final_b_over_k"] = (1e-9, 1.0 if solves_msy else 5.0)
    size = "k" if "k" in limits else "fmsy"
    names = ["msy", size, "final_b_over_k" if backwards else "b1_over_k", "bmsy_over_k"]
    table, log_biomass = _start_table(model, stock, limits, names)

    parameters = {
        place: _parameter(name, limits[name], np.exp(table[:, place]))
        for place, name in enumerate(names)
        if limits[name][0] < limits[name][1] and not (solves_msy and place == MSY)
    }
    seen = layout.weight > 0
    fished: NDArray = np.zeros(seen.shape[1], bool)
    if effort is not None:
        fished = effort.sum(axis=0) > 0
    log_q = _log_q(layout, log_biomass)
    has_analytic_q = np.zeros(len(stock.indices), bool)
    for i, index in enumerate(stock.indices):
        if index.catchability:
            log_q[:, i] = np.log(index.catchability)
        elif fished[i] or (
            seen[:, i].any() and (index.catchability_bounds or model.loss == "absolute")
        ):
            ends = index.catchability_bounds or np.exp(np.median(log_q[:, i]) + np.array([-25, 25]))
            meaning, starts = f"the catchability of {index.name}", np.exp(log_q[:, i])
            parameters[FIRST_Q + i] = Parameter(f"q_{index.name}", starts, *ends, meaning=meaning)
        else:
            has_analytic_q[i], log_q[:, i] = seen[:, i].any(), 0.0
    table = np.hstack([table, log_q])
    within_year = np.array([0.0 if x == "mean" else x % 1 for x in layout.timings])
    scheme = Scheme(model.curve == "schaefer", model.substeps)
    known = [
        (index, bool(index.catchability or seen[:, i].any() or fished[i]))
        for i, index in enumerate(stock.indices)
    ]
    return ProductionProblem(
        parameters=Parameters.of(list(parameters.values())),
        observations=Observations(
            values=layout.values,
            weight=layout.weight,
            years=layout.years,
            series=[Series(index.name) for index in stock.indices],
            errors=LeastAbsolute() if model.loss == "absolute" else LeastSquares(),
            has_analytic_q=has_analytic_q,
        ),
        labels={
            "q": [index.name if has_q else None for index, has_q in known],
            "effort_at_msy": [
                index.name if has_q and index.timing == "mean" else None for index, has_q in known
            ],
        },
        headline=["msy", "k", "b1_over_k", "b_over_bmsy", "f_over_fmsy"]
        + ["b_over_msst"] * (model.msst is not None)
        + ["bmsy_over_k"] * (model.curve == "pella-tomlinson"),
        warnings=layout.warnings,
        logs=table[0],
        estimated=np.array(list(parameters), int),
        size_is_fmsy=np.bool_(size == "fmsy"),
        catch=catch_in_weight(stock),
        year_mask=np.ones(len(stock.years), bool),
        effort=effort,
        max_f=np.float64(scheme.ceiling(model.max_f)),
        b1_penalty=np.array([model.b1_penalty] if model.b1_penalty else [], float),
        log_b1_bounds=np.log(limits["b1_over_k"]),
        log_msy_bounds=np.log(limits["msy"]) if solves_msy else None,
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


def _parameter(name: str, ends: tuple[float, float], starts: NDArray) -> Parameter:
    if name != "bmsy_over_k":
        return Parameter(name, starts, *ends, meaning=_MEANINGS[name])
    sides = f"its lower bound of {rounded(ends[0])}", f"its upper bound of {rounded(ends[1])}"
    bounds = exponent_of(np.array(ends))
    return Parameter("exponent", starts, *bounds, meaning=_MEANINGS[name], bound_meanings=sides)


def _start_table(
    model: "Production",
    stock: BiomassStock,
    limits: dict[str, tuple[float, float]],
    names: list[str],
) -> tuple[NDArray, NDArray]:
    """Log parameters and log biomass by start. The first takes whatever was guessed."""
    drawn = draw_starts(catch_in_weight(stock), limits, model.starts + 1, model.start_seed)
    values = drawn._asdict() | {"final_b_over_k": drawn.biomass[-1] / drawn.k}
    values["fmsy"] = drawn.msy / drawn.bmsy_over_k / drawn.k
    log_biomass = np.log(drawn.biomass / drawn.k)
    for name, guess in model.guesses.items():
        values[name][0] = guess
    if "k" in model.guesses and "fmsy" not in model.guesses:
        values["fmsy"][0] = values["msy"][0] / values["bmsy_over_k"][0] / values["k"][0]
    elif "fmsy" in model.guesses and "k" not in model.guesses:
        values["k"][0] = values["msy"][0] / values["bmsy_over_k"][0] / values["fmsy"][0]
    table = np.column_stack([np.clip(values[name], *limits[name]) for name in names])
    table[:, EXPONENT] = exponent_of(table[:, EXPONENT])
    if model.curve != "pella-tomlinson":
        table[:, EXPONENT] = np.round(table[:, EXPONENT])
    return np.log(table), log_biomass + np.log(values["k"])


def _log_q(layout: BiomassIndices, log_biomass: NDArray) -> NDArray:
    """By start and index: what matches each index to the start's biomass."""
    seen = layout.weight > 0
    gap = (layout.values - np.log(layout.trend))[:, None] - log_biomass[:, :, None]
    return (gap * seen[:, None]).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
