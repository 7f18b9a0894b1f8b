"""Stocks with a known truth, simulated forwards in NumPy with none of jaxstock's dynamics."""

from typing import NamedTuple

import numpy as np

import jaxstock as js

MSY, K = 100.0, 1000.0


class Simulated(NamedTuple):
    model: js.Adapt
    stock: js.Stock
    numbers: np.ndarray
    f: np.ndarray


def simulate(
    n_years=15,
    n_ages=6,
    first_age=1,
    *,
    seed=0,
    noise=0.0,
    gaps=0.0,
    zero_catches=(),
    plus_group=False,
    survey_after=False,
    season=(0.0, 1.0),
    flat_from=None,
):
    """A survey at 0.3 of the year, or on 1 January if ``survey_after``, and a year-mean fleet."""
    rng = np.random.default_rng(seed)
    years, ages = 1950 + np.arange(n_years + 1), first_age + np.arange(n_ages)
    ruled = 2 if plus_group else 1
    rule = slice(max(n_ages - ruled - 3, 1), n_ages - ruled)
    selectivity = 1 / (1 + np.exp(n_ages / 4 - np.arange(n_ages)))
    f = (
        rng.uniform(0.15, 0.6, (n_years, 1))
        * selectivity
        * rng.lognormal(0, 0.15, (n_years, n_ages))
    )
    if flat_from is not None:
        f[:, flat_from:] = f[:, [flat_from]]
    for cell in zero_catches:
        f[cell] = 0
    f[:, -ruled:] = f[:, rule].mean(axis=1, keepdims=True)
    for cell in zero_catches:
        f[cell] = 0
    m = np.linspace(0.35, 0.15, n_ages) * rng.uniform(0.9, 1.1, (n_years, 1))

    numbers = np.zeros((n_years + 1, n_ages))
    numbers[:, 0] = rng.lognormal(11, 0.5, n_years + 1)
    numbers[0] = numbers[0, 0] * np.exp(-0.45 * np.arange(n_ages))
    for year in range(n_years):
        alive = numbers[year] * np.exp(-f[year] - m[year])
        numbers[year + 1, 1:] = alive[:-1]
        numbers[year + 1, -1] += plus_group * alive[-1]

    start, end = season
    z = f + m * (end - start)
    catch = numbers[:-1] * np.exp(-m * start) * f / z * (1 - np.exp(-z))

    def alive_at(time):
        return numbers[:-1] * np.exp(-m * time - f * np.clip((time - start) / (end - start), 0, 1))

    nodes, weights = np.polynomial.legendre.leggauss(20)
    mean = sum(
        weight * (b - a) / 2 * alive_at(a + (b - a) * (node + 1) / 2)
        for a, b in ((0, start), (start, end), (end, 1))
        for node, weight in zip(nodes, weights, strict=True)
    )

    def index(name, seen, timing):
        values = seen * rng.lognormal(-7, 1, n_ages) * rng.lognormal(0, noise, seen.shape)
        values[:-2][rng.random(values[:-2].shape) < gaps] = np.nan
        table = js.Table(values, years=years[: len(values)], ages=ages)
        return js.Index(name=name, values=table, timing=timing)

    survey = index("survey", numbers, 0) if survey_after else index("survey", alive_at(0.3), 0.3)
    stock = js.Stock(
        catch=js.Table(catch, years=years[:-1], ages=ages),
        natural_mortality=js.Table(m, years=years[:-1], ages=ages),
        weight=0.3 * (1 + np.arange(n_ages)),
        maturity=np.clip(np.arange(n_ages) / 2, 0, 1),
        plus_group=plus_group,
        indices=[survey, index("fleet", mean, "mean")],
    )
    model = js.Adapt(
        fixed_survivors={} if survey_after else {first_age: numbers[-1, 0]},
        oldest_f_ages=ages[rule],
        season=season,
    )
    return Simulated(model, stock, numbers, f)


def production(b, n):
    """Pella and Tomlinson's surplus production at biomass ``b``; Fox's if ``n`` is 1."""
    if n == 1:
        return -np.e * MSY * b / K * np.log(b / K)
    return n ** (n / (n - 1)) / (n - 1) * MSY * (b / K - (b / K) ** n)


def with_index_values(stock, change):
    """The stock with ``change(DataFrame)`` applied to each index."""
    indices = [index.replace(values=change(index.values.to_pandas())) for index in stock.indices]
    return stock.replace(indices=indices)
