"""ADAPT in plain NumPy, as one would write it for SciPy. It shares no dynamics with jaxstock."""

import numpy as np
from numpy.typing import NDArray

import jaxstock as js


class NumpyAdapt:
    """Covers only the years that the indices do, and has catchability in closed form."""

    def __init__(self, case: js.Assessment) -> None:
        stock, model = case.data, case.model
        first = min(index.values.years[0] for index in stock.indices)
        years = range(first, stock.years.stop)
        self.catch = stock.catch.on_grid(years, stock.ages)
        self.m = stock.biology("natural_mortality")[-len(years) - 1 : -1]
        self.survivors = np.array([model.fixed_survivors.get(age, 0.0) for age in stock.ages])
        self.estimated = np.isin(stock.ages, model.estimate_ages)
        self.rule = np.isin(stock.ages, model.oldest_f_ages) / len(model.oldest_f_ages)
        series = [(index, age) for index in stock.indices for age in index.values.ages]
        self.column = [stock.ages.index(age) for _, age in series]
        self.timing = np.array([index.timing for index, _ in series])
        values = np.hstack([index.values.on_grid(years, [age]) for index, age in series])
        self.seen = values > 0
        self.observed = np.log(np.where(self.seen, values, 1))

    def residuals(self, log_survivors: NDArray, observed: NDArray, power: float = 1.0) -> NDArray:
        numbers, f = self.cohorts(log_survivors)
        predicted = np.log(numbers)[:, self.column] - self.timing * (f + self.m)[:, self.column]
        gap = (observed - power * predicted) * self.seen
        return (gap - gap.sum(axis=0) / self.seen.sum(axis=0))[self.seen]

    def cohorts(self, log_survivors: NDArray) -> tuple[NDArray, NDArray]:
        later = self.survivors.copy()
        later[self.estimated] = np.exp(log_survivors)
        numbers, f = np.empty_like(self.catch), np.empty_like(self.catch)
        for year in reversed(range(len(self.catch))):
            catch, m = self.catch[year], self.m[year]
            f[year, :-1] = _f_from_survivors(catch[:-1] / later[1:], m[:-1])
            f[year, -1] = oldest = f[year, :-1] @ self.rule[:-1]
            numbers[year, :-1] = later[1:] * np.exp(f[year, :-1] + m[:-1])
            numbers[year, -1] = catch[-1] * (oldest + m[-1]) / oldest / -np.expm1(-oldest - m[-1])
            later = numbers[year]
        return numbers, f


def _f_from_survivors(ratio: NDArray, m: NDArray) -> NDArray:
    """Newton's method from the approximation of Pope (1972)."""
    f = np.log1p(ratio * np.exp(-m / 2))
    for _ in range(30):
        z = f + m
        growth = np.expm1(z)
        step = (f * growth - ratio * z) / (m * growth / z + f * (growth + 1))
        f = f - step
        if np.abs(step).max() < 1e-8:  # the next step would be below rounding error
            break
    return f
