"""The figures and tables of the page of a stock's data."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxstock._base.labels import with_unit
from jaxstock._base.text import spans
from jaxstock.data import as_series, cohorts
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.plots import cohorts as plots
from jaxstock.plots import data_series
from jaxstock.plots.data_series import MOST_LINES
from jaxstock.report.canvas import Picture, encoded, grid
from jaxstock.report.digest import TextTable

_BIOLOGY = {
    "weight": "Weight in the stock",
    "catch_weight": "Weight in the catch",
    "spawning_weight": "Weight at spawning",
    "maturity": "Proportion mature",
    "natural_mortality": "Natural mortality M (per year)",
}
_MOST_YEARS_SIDE_BY_SIDE = 45
_FEW_INDICES, _FEW_SURVEYS = 3, 5


class AtAge(NamedTuple):
    """The figures of the catch at age, or of one survey's. One that lacks the ages is None."""

    bubbles: Picture
    tracking: Picture | None
    curves: Picture | None


class Agreement(NamedTuple):
    """How well the surveys agree at each age. Many surveys get a matrix that sums up the table."""

    trends: Picture
    table: TextTable
    matrix: Picture | None


def catch(stock: Stock | BiomassStock, unit: str) -> Picture:
    """Draw the catch in weight, with any total that was given for comparison."""
    table = as_series.catch_in_weight(stock)
    figure, (ax,) = grid(1, 1, 2.6)
    data_series.catch_by_fleet(ax, table).set_title(with_unit("Catch in weight", unit))
    stated = stock.landings if isinstance(stock, Stock) else None
    if stated:
        totals = stated.at(stock.years)
        ax.plot(stock.years, totals, "k.", markersize=4, label="stock.landings")
        ax.set_ylim(top=np.nanmax([*(1.05 * totals), ax.get_ylim()[1]]))
    return encoded(figure, "Catch in weight", ax if stated or table.shape[1] > 1 else None)


def unknown_catch(stock: Stock | BiomassStock) -> str:
    """Name the years in which some or all of the catch is missing from its plot."""
    is_unknown = as_series.catch_in_weight(stock).isna().any(axis=1).to_numpy()
    if isinstance(stock, Stock) and not stock.fleets:
        is_unknown = np.isnan(stock.observed_catch.values).any(axis=1)
    return spans(np.array(stock.years)[is_unknown])


def index_trends(totals: pd.DataFrame) -> Iterator[Picture]:
    """Draw the indices on one axis, as many times as it takes to show each in its own colour."""
    for names in np.array_split(totals.columns, math.ceil(totals.shape[1] / MOST_LINES)):
        figure, (ax,) = grid(1, 1, 3.0)
        data_series.index_trends(ax, totals, list(names)).set_title("Index over its mean")
        yield encoded(figure, "The indices on one axis", ax)


def index_correlations(totals: pd.DataFrame) -> Picture | None:
    """Draw the correlations of the indices, unless they are few enough for their table alone."""
    if totals.shape[1] <= _FEW_INDICES:
        return None
    return _matrix("Correlation of log indices", *cohorts.correlations(totals))


def correlation_table(totals: pd.DataFrame) -> TextTable | None:
    r, n = (matrix.to_numpy() for matrix in cohorts.correlations(totals))
    rows = [
        [f"{first} and {second}", _correlation(r[i, j]), str(n[i, j])]
        for (i, first), (j, second) in combinations(enumerate(totals), 2)
    ]
    header = ["Indices", "Correlation", "Years in common"]
    return TextTable("Correlation of log indices", header, rows) if rows else None


def across_ages(surveys: Mapping[str, Table]) -> TextTable | None:
    rows = [
        [f"{first} at age {younger} and {second} at age {older}", _correlation(r), str(n)]
        for first, younger, second, older, r, n in cohorts.across_ages(surveys).to_numpy()
    ]
    caption = "Correlation of log indices with no age in common, by year class"
    return TextTable(caption, ["Surveys", "Correlation", "Year classes"], rows) if rows else None


def at_age(stock: Stock, table: Table, *, is_catch: bool = False, unit: str = "") -> AtAge:
    """Draw the bubbles, the cohort tracking and the catch curves of one table."""
    columns = 1 if np.ptp(table.years) >= _MOST_YEARS_SIDE_BY_SIDE else 2
    figure, (left, right) = grid(2, columns, min(1.5 + 0.13 * np.ptp(table.ages), 4.5))
    plots.age_bubbles(left, table).set_title(with_unit("Numbers", unit))
    plots.age_anomalies(right, table, proportions=is_catch)
    right.set_title("Proportions (SDs)" if is_catch else "Logs (SDs)")
    bubbles = encoded(figure, "Bubbles by year and age")
    return AtAge(bubbles, _tracking(table), _curves(stock, table))


def agreement(surveys: Mapping[str, Table]) -> Agreement | None:
    """Compare the surveys at each age that two of them see."""
    if not (by_age := cohorts.by_shared_age(surveys)):
        return None
    figure, panels = grid(len(by_age), 3 if len(by_age) <= 12 else 4, 1.9)
    for ax, (age, series) in zip(panels, by_age.items(), strict=True):
        data_series.index_trends(ax, series, None if len(surveys) <= MOST_LINES else ())
        ax.set_title(f"Age {age}")
    trends = encoded(figure, "The surveys at each age", panels[0])
    found = cohorts.between_surveys(surveys)
    cells: dict[str, dict[str, str]] = {}
    for first, second, age, r, n in found.itertuples(index=False):
        cells.setdefault(f"{first} and {second}", {})[age] = f"{_correlation(r)} ({n})"
    rows = [[pair, *(row.get(age, "") for age in by_age)] for pair, row in cells.items()]
    caption = "Correlation of log indices at each age (years in common)"
    table = TextTable(caption, ["Surveys", *(f"Age {age}" for age in by_age)], rows)
    if len(surveys) <= _FEW_SURVEYS or found.empty:
        return Agreement(trends, table, None)
    medians = found.groupby(["second", "first"])["r"].median().unstack()
    medians = medians.reindex(index=list(surveys), columns=list(surveys))
    return Agreement(trends, table, _matrix("Median of the correlations at each age", medians))


def biology(stock: Stock) -> Picture:
    """Draw each of the weights, maturity and M that the stock has."""
    names = [name for name in _BIOLOGY if getattr(stock, name) is not None]
    figure, panels = grid(len(names), 2, 2.6)
    for ax, name in zip(panels, names, strict=True):
        data_series.biology(ax, Table(stock.measured(name), years=stock.years, ages=stock.ages))
        ax.set_title(_BIOLOGY[name] + (": a guess" if name in stock.guessed else ""))
    return encoded(figure, "Weights, maturity and natural mortality")


def _tracking(table: Table) -> Picture | None:
    if not (pairs := cohorts.successive_ages(table)):
        return None
    figure, (ax,) = grid(1, 1, 1.35 * math.ceil(len(pairs) / plots.TILES_IN_A_ROW))
    plots.cohort_tracking(ax, table).set_title("Each age against the next, a year later")
    return encoded(figure, "Cohort tracking")


def _curves(stock: Stock, table: Table) -> Picture | None:
    if len(cohorts.true_ages(table)) < cohorts.FEWEST_POINTS:
        return None
    is_used = np.isin(stock.ages, cohorts.descending_ages(table))
    m = stock.biology("natural_mortality")[:-1, is_used]
    figure, (left, right) = grid(2, 2, 2.4)
    plots.catch_curves(left, table).set_title("Catch curves")
    plots.catch_curve_z(right, table, natural_mortality=m.mean() if m.size else None)
    right.set_title("Z (per year)")
    return encoded(figure, "Catch curves, and the total mortality that they imply")


def _correlation(r: float) -> str:
    return "-" if np.isnan(r) else f"{r:.2f}"


def _matrix(title: str, r: pd.DataFrame, n: pd.DataFrame | None = None) -> Picture:
    figure, (ax,) = grid(1, 1, min(1.2 + 0.38 * len(r), 8.0))
    figure.set_figwidth(min(3.5 + 0.7 * len(r), figure.get_figwidth()))
    data_series.correlation_matrix(ax, r, n).set_title(title)
    return encoded(figure, title)
