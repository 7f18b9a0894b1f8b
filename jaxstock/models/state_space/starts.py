"""Starting values, from the catch at a middling F. No JAX."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock.data.stock import Stock
from jaxstock.models.parameter import SD_FLOOR, Parameter
from jaxstock.models.priors import Prior
from jaxstock.models.state_space.layout import CURVE, Layout
from jaxstock.models.vpa.observations import rows

_F = 0.3
_SDS = {"f_sd": 0.25, "process_sd": 0.3, "sd": 0.5}
_SD_BOUNDS = SD_FLOOR, 20.0
_MAX_ATANH = 6.0


def log_numbers(stock: Stock) -> NDArray:
    """By year and age. Gaps take the nearest years' values, or those of the nearest ages."""
    catch = stock.observed_catch.on_grid(rows(stock), stock.ages)
    z = _F + stock.biology("natural_mortality")
    logs = pd.DataFrame(np.log(np.where(catch > 0, catch, np.nan) * z / (_F * -np.expm1(-z))))
    for axis in ("index", "columns"):
        logs = logs.interpolate(axis=axis, limit_direction="both")
    # The young are seldom fully fished, but there are no fewer of them than survive.
    numbers = logs.to_numpy(copy=True)
    for age in reversed(range(len(stock.ages) - 1 - stock.has_plus_group)):
        shortfall = np.median(numbers[1:, age + 1] - numbers[:-1, age] + z[:-1, age] - _F)
        numbers[:, age] += max(shortfall + _F / 2, 0.0)
    return numbers


def heavily_fished(layout: Layout, stock: Stock) -> NDArray:
    """States with an F of 1. From a low F, the search can settle on old fish that no one sees."""
    return np.pad(log_numbers(stock), ((0, 0), (0, len(layout.f_groups))))


def as_caught(layout: Layout, stock: Stock) -> NDArray:
    """States with the F that takes the catch from those numbers."""
    numbers, catch = log_numbers(stock), stock.observed_catch.on_grid(rows(stock), stock.ages)
    rates = np.log(np.where(catch > 0, catch, np.nan)) - numbers
    log_f = []
    for group in layout.f_groups:
        own = rates[:, np.isin(stock.ages, group)]
        log_f.append(np.nanmedian(own) + _F if np.isfinite(own).any() else np.log(_F))
    return np.hstack([numbers, np.tile(log_f, (len(numbers), 1))])


def parameters(layout: Layout, stock: Stock) -> list[Parameter]:
    """All of them, those that are held too."""
    numbers, found = np.exp(log_numbers(stock)), []
    starts = _catchabilities(layout, stock, numbers)
    if layout.model.recruitment != "random-walk":
        ssb = np.sum(numbers * stock.biology("spawning_weight") * stock.biology("maturity"), axis=1)
        per_spawner = np.median(numbers[:, 0]) / ssb.mean()
        starts |= dict(zip(CURVE, (2 * per_spawner, 0.7 / ssb.mean()), strict=True))
    for name, kind in layout.kinds.items():
        if kind in _SDS:
            start = _SDS["sd" if name == "recruitment_sd" else kind]
            found.append(Parameter(name, [start], *_SD_BOUNDS))
        elif kind == "correlation":
            # A constant correlation among n is no lower than -1 / (n - 1).
            is_constant = layout.model.f_correlation == "constant"
            lowest = np.arctanh(-0.99 / (len(layout.f_groups) - 1 if is_constant else 1))
            prior = Prior(distribution="normal", mean=0.5, sd=1.5)
            found.append(Parameter(name, [0.5], lowest, _MAX_ATANH, positive=False, prior=prior))
        elif kind == "distance":
            found.append(Parameter(name, [1.0], 1e-4, 30.0))
        else:
            found.append(Parameter(name, [starts.get(name, 1.0)]))
    return found


def _catchabilities(layout: Layout, stock: Stock, numbers: NDArray) -> dict[str, float]:
    ratios: dict[str, list[float]] = {}
    for name, column in zip(layout.q, layout.columns, strict=True):
        seen = numbers[:, stock.ages.index(column.age)]
        if column.summed is not None:
            seen = np.sum(numbers * column.summed, axis=1)
        used = column.weight > 0
        ratios.setdefault(name, []).extend(column.values[used] / seen[used])
    return {name: float(np.median(own)) for name, own in ratios.items() if own}
