"""Patterns in the residuals, and their parts of the objective."""

from collections.abc import Iterator
from math import comb

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from jaxstock._base.text import listed, rounded
from jaxstock.errors import Caution, Message
from jaxstock.inference.fit import Fit
from jaxstock.models.compositions import FEWEST_YEARS_TO_REWEIGHT

_LOWEST_FACTOR, _SIGNIFICANT = 0.5, 0.01


def runs_test(fit: Fit) -> pd.DataFrame:
    """Count each series' runs of residuals of one sign, and test them against a random order.

    The p-value is exact (Wald and Wolfowitz 1940), with half the chance of the observed number.
    """
    rows = []
    residuals = _informative(fit)
    keys = [key for key in ("index", "age") if key in residuals]
    for labels, series in residuals.groupby(keys, sort=False, dropna=False):
        above = series["standardized"].fillna(series["residual"]).to_numpy() > 0
        runs = 1 + int(np.sum(above[1:] != above[:-1]))
        p_value = _chance_of_so_few(runs, int(above.sum()), int((~above).sum()))
        rows.append((*labels, len(above), runs, p_value, p_value < 0.05))
    return pd.DataFrame(rows, columns=[*keys, "n", "runs", "p_value", "flagged"])


def residual_summary(fit: Fit) -> pd.DataFrame:
    """Summarise the standardized residuals by index, year, age and cohort.

    ``z`` is their mean over its standard error if they were independent.
    """
    residuals = _informative(fit)
    if "age" in residuals:
        residuals["cohort"] = residuals["year"] - residuals["age"]
    tables = {
        key: residuals.groupby(key)["standardized"].agg(
            n="size", mean="mean", rms=lambda x: np.sqrt(np.mean(x**2))
        )
        for key in ("index", "year", "age", "cohort")
        if key in residuals and residuals[key].notna().any()
    }
    table = pd.concat(tables, names=["by", "level"]).reset_index().astype({"level": str})
    return table.assign(z=table["mean"] * np.sqrt(table["n"]))


def composition_summary(fit: Fit) -> pd.DataFrame:
    """Tabulate each age composition's mean sample size, and how well that suits its errors.

    ``effective_size`` is the mean size of a multinomial sample that would vary as its distribution
    does. ``francis_factor`` and ``residual_sd`` are near 1 if that is right. A factor below 1, or
    an sd above it, says that the composition has too much weight.
    """
    rows = []
    for one in fit.compositions:
        yearly, residuals = one.by_year(), one.one_step_ahead(0)
        is_enough = len(yearly) >= FEWEST_YEARS_TO_REWEIGHT
        rows.append(
            {
                "index": one.name,
                "years": len(yearly),
                **yearly[["sample_size", "effective_size"]].mean(),
                "francis_factor": one.francis_factor() if is_enough else np.nan,
                "residual_sd": np.nan if residuals is None else pd.Series(residuals.ravel()).std(),
            }
        )
    return pd.DataFrame(rows)


def composition_findings(fit: Fit) -> Iterator[Message]:
    """Yield a warning if any composition's mean ages vary far more than its weight allows."""
    if not (fit.converged and fit.compositions):
        return
    table = composition_summary(fit).dropna(subset="francis_factor")
    factor, freedom = table["francis_factor"], table["years"] - 1
    chance = chdtrc(freedom, freedom / factor) * len(table)  # that any of them is so far out
    heavy = table[(factor < _LOWEST_FACTOR) & (chance < _SIGNIFICANT)]
    if len(heavy):
        pairs = zip(heavy["index"], heavy["francis_factor"], strict=True)
        each = listed([f"{rounded(x, 2)} for {name}" for name, x in pairs])
        text = (
            "The age compositions have more weight than their errors allow, so intervals are "
            f"likely to be too narrow. Francis's factor on their sample sizes is {each}. In the "
            "catch-at-age model, set model.reweight = true for multinomials, or else "
            'model.composition = "logistic-normal".'
        )
        yield Caution(text, "compositions-overweighted")


def objective_parts(fit: Fit) -> pd.DataFrame:
    """Tabulate each series' part of the objective, and last that of the penalties.

    ``share`` is the part over the whole. A log-likelihood has no natural zero, so there it is the
    series' share of the squared standardized residuals.
    """
    observations, series, parts = (
        fit.observations,
        fit.observations.series,
        fit.contributions.sum(axis=0),
    )
    penalties = fit.objective - parts.sum()
    if abs(penalties) < 1e-10 * np.abs(parts).sum():
        penalties = 0.0
    sizes = parts = np.append(parts, penalties)
    if observations.errors.is_likelihood:
        squares = fit.precision * (observations.values - fit.predicted) ** 2
        for composition in fit.compositions:
            if (own := composition.one_step_ahead(0)) is not None:
                squares[:, composition.columns] = np.nan_to_num(own) ** 2
        sizes = np.append(squares.sum(axis=0), np.nan)
    counts = np.count_nonzero(observations.weight, axis=0)
    table = pd.DataFrame(
        {
            "index": [*(one.fleet for one in series), "penalties"],
            "age": pd.array([*(one.age for one in series), None], "Int64"),
            "n": pd.array([*counts, None], "Int64"),
            "objective": parts,
            "share": sizes / (np.nansum(sizes) or np.nan),
        }
    )
    table = table[np.append(counts > 0, True)].reset_index(drop=True)
    return table if fit.ages else table.drop(columns="age")


def _informative(fit: Fit) -> pd.DataFrame:
    """Return the residuals, less each composition's oldest age, which the others determine."""
    residuals = fit.residuals
    return residuals.dropna(subset="standardized") if fit.compositions else residuals


def _chance_of_so_few(runs: int, above: int, below: int) -> float:
    """Return the mid-p value of this many runs, among so many residuals of each sign."""
    if not (above and below):
        return np.nan

    def orders(count: int) -> int:
        longer, shorter = (count - 1) // 2, count // 2 - 1
        return sum(
            comb(a - 1, longer) * comb(b - 1, shorter) for a, b in ((above, below), (below, above))
        )

    return (2 * sum(map(orders, range(2, runs))) + orders(runs)) / (2 * comb(above + below, above))
