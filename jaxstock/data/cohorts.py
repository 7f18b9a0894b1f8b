"""What numbers at age say of their cohorts before any model is fitted.

Correlations and slopes are of natural logarithms, so zeros and blanks are left out. A plus group
holds many cohorts, and is never followed as one.
"""

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from jaxstock.data.table import Table

FEWEST_POINTS = 3
"""For a correlation or a slope, as any two points lie on a line."""


def true_ages(table: Table) -> tuple[int, ...]:
    """Return a table's ages without any plus group."""
    return table.ages[:-1] if table.plus_group else table.ages


def logs(values: pd.DataFrame) -> pd.DataFrame:
    """Return natural logarithms, with NaN for each value that is not above zero."""
    cells = values.to_numpy(float)
    return pd.DataFrame(np.log(np.where(cells > 0, cells, np.nan)), values.index, values.columns)


def correlations(series: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return Pearson's r between the logs of each two columns, and the number of years in each."""
    is_seen = (series > 0).astype(int)
    return logs(series).corr(min_periods=FEWEST_POINTS), is_seen.T @ is_seen


def successive_ages(table: Table) -> dict[int, pd.DataFrame]:
    """Return, for each age a, the values at a and those at a + 1 a year later.

    Each frame has a row for each year class that is above zero at both ages.
    """
    years, ages, found = np.array(table.years), true_ages(table), {}
    for age in (age for age in ages if age + 1 in ages):
        younger = table.on_grid(table.years, [age])
        older = table.on_grid((years + 1).tolist(), [age + 1])
        pairs = pd.DataFrame(np.hstack([younger, older]), years - age, [age, age + 1])
        found[age] = pairs[(pairs > 0).all(axis=1)]
    return found


def between_surveys(surveys: Mapping[str, Table]) -> pd.DataFrame:
    """Return the correlation ``r`` of each two surveys at each age, and its ``n`` years."""
    rows = []
    for age, series in by_shared_age(surveys).items():
        r, n = (matrix.to_numpy() for matrix in correlations(series))
        names = list(series)
        for i, j in np.argwhere(np.triu(n > 0, 1)):
            rows.append((names[i], names[j], age, r[i, j], n[i, j]))
    return pd.DataFrame(rows, columns=["first", "second", "age", "r", "n"])


def across_ages(surveys: Mapping[str, Table]) -> pd.DataFrame:
    """Return ``r`` over ``n`` year classes for each two surveys whose ages do not overlap.

    It is between the oldest age of the ``first`` and the youngest of the ``second``, as where a
    survey of recruits is followed by one of adults.
    """
    classes = {name: by_year_class(x).dropna(axis=1, how="all") for name, x in surveys.items()}
    ages = {name: values.columns.tolist() for name, values in classes.items() if values.size}
    rows = []
    for first, second in permutations(ages, 2):
        if (younger := ages[first][-1]) < (older := ages[second][0]):
            pair = pd.concat([classes[first][younger], classes[second][older]], axis=1)
            r, n = (matrix.to_numpy()[0, 1] for matrix in correlations(pair))
            rows += [(first, younger, second, older, r, n)] if n else []
    return pd.DataFrame(rows, columns=["first", "first_age", "second", "second_age", "r", "n"])


def by_shared_age(surveys: Mapping[str, Table]) -> dict[str, pd.DataFrame]:
    """Return years by surveys for each age, such as ``"3"`` or ``"6+"``, that two surveys see."""
    frames = {name: table.to_pandas().rename(columns=str) for name, table in surveys.items()}
    labels = {label for frame in frames.values() for label in frame}
    found = {}
    for label in sorted(labels, key=lambda label: (int(label.rstrip("+")), label)):
        series = pd.DataFrame({name: x[label] for name, x in frames.items() if label in x})
        if (series > 0).any().sum() > 1:
            found[label] = series.reindex(columns=list(surveys))
    return found


def by_year_class(table: Table) -> pd.DataFrame:
    """Return the values above zero with a row for each year class, and a column for each age."""
    ages = true_ages(table)
    classes = np.arange(table.years[0] - table.ages[-1], table.years[-1] - table.ages[0] + 1)
    columns = {age: table.on_grid((classes + age).tolist(), [age])[:, 0] for age in ages}
    values = pd.DataFrame(columns, classes, dtype=float)
    return values.where(values > 0).dropna(how="all")


def descending_ages(table: Table) -> list[int]:
    """Return the ages of a catch curve's descending limb.

    The age with the largest mean share may not be fully selected, so the limb starts after it,
    unless that leaves too few ages for a slope.
    """
    values = np.where(table.values > 0, table.values, 0.0)[:, : len(true_ages(table))]
    ages = np.array(true_ages(table), int)[values.any(axis=0)].tolist()
    if not ages:
        return []
    values = values[np.ix_(values.any(axis=1), values.any(axis=0))]
    peak = int((values / values.sum(axis=1, keepdims=True)).mean(axis=0).argmax())
    return list(ages[peak + 1 :] if len(ages) - peak > FEWEST_POINTS else ages[peak:])


def catch_curve_z(table: Table, ages: Sequence[int] | None = None) -> pd.DataFrame:
    """Return each year class's total mortality ``z`` per year, and the ``n`` ages behind it.

    Z is the least-squares slope in ``ln C = c - Z age`` along the cohort. That holds if fishing and
    natural mortality, or a survey's catchability, are the same at all of these ages and years.

    Args:
        ages: The fully selected ages. The default is `descending_ages`.
    """
    chosen = descending_ages(table) if ages is None else list(ages)
    y = logs(by_year_class(table).reindex(columns=chosen))
    y = y[y.count(axis=1) >= FEWEST_POINTS]
    x = y * 0 + np.array(chosen)
    x = x.sub(x.mean(axis=1), axis=0)
    return pd.DataFrame({"z": -(x * y).sum(axis=1) / (x**2).sum(axis=1), "n": y.count(axis=1)})
