"""The report's sentences that depend on the model, and on what the run has done."""

from collections.abc import Iterator

import pandas as pd

from jaxstock._base.labels import trends
from jaxstock._base.text import listed, supported
from jaxstock.assessment.results import Results
from jaxstock.diagnostics.retrospective import SIGNIFICANT, USUAL_RHO
from jaxstock.report.digest import (
    interval_in_words,
    main_quantities,
    rho_years_of,
    track_record_in_words,
)

_INPUTS = {"catch": "the catch", "natural_mortality": "natural mortality"}


def finding_in_words(results: Results) -> str:
    """Say what moved or widened the intervals, and how they have held up."""
    if not results.trust.statement:
        return ""
    return f"{results.trust.statement} {track_record_in_words(results)}".strip()


def intervals_in_words(results: Results) -> str:
    """Say which errors the plotted intervals allow for, and what they take as exact."""
    problem = results.fit.problem
    uncertain = [one.name for one in problem.shocks.inputs if one.is_uncertain]
    if problem.catch_fleets:
        uncertain.insert(0, "catch")
    if results.fit.compositions:
        uncertain.append("the age compositions")
    sources = [_INPUTS.get(name, name.replace("_", " ")) for name in dict.fromkeys(uncertain)]
    text = f"The intervals allow for error in {listed(['the indices', *sources])}"
    text += ", and for process error in the stock." if results.fit.estimator.has_states else "."
    exact = [] if "catch" in uncertain else ["the catch"]
    if results.fit.ages is not None:
        exact.append(f"the {'rest of the ' if 'natural_mortality' in uncertain else ''}biology")
    if exact:
        text += f" They take {listed(exact)} as exact."
    yearly = results.timeseries.filter(trends(results.timeseries.columns))
    plotted = [f"{name}_{year}" for name in yearly for year in yearly[name].dropna().index]
    if _intervals(results, plotted).isna().any(axis=None):
        text += " A gap in a band is an interval that is withheld."
    return text


def rho_in_words(results: Results) -> str:
    """Explain the points that the retrospective's plot marks, and the columns of its table."""
    if not (years := rho_years_of(results)):
        return "No peel converged, so there is no Mohn's rho."
    when = "its last catch year"
    if any(year + peel == results.fit.years[-1] for peel, year in years.items()):
        when = "the year after its last catch, which has a survey"
        peels = results.refit_tables["retrospective"]
        if peels.filter(trends(peels.columns)).isna().any(axis=None):
            when += " (for F, its last catch year)"
    text = (
        f"A dot marks each peel's estimate for {when}, and a ring the whole assessment's for the "
        "same year. Mohn's rho is the mean relative difference between them."
    )
    usual = f"outside {USUAL_RHO[0]:g} to {USUAL_RHO[1]:g}"
    has_p_value = results.refit_tables["retrospective_rho"]["p_value"].notna()
    if not has_p_value.any():
        return f"{text} It is flagged {usual}."
    otherwise = "" if has_p_value.all() else f" or, where there is none, if rho is {usual}"
    return (
        f"{text} Its p-value is the probability of so large a difference from observation error "
        f"alone. Rho is flagged if that is below {SIGNIFICANT:g}{otherwise}."
    )


def influential_indices(results: Results) -> Iterator[str]:
    """Yield a sentence for each index without which a last estimate is outside its interval."""
    if (table := results.refit_tables.get("leave_one_out")) is None:
        return
    for index, rows in table.groupby("without", sort=False):
        found = [
            _outside(results, quantity, rows.set_index("year")[quantity])
            for quantity in main_quantities(table)[:2]
        ]
        if any(found):
            yield f"Without {index}, {'; and '.join(filter(None, found))}."


def _outside(results: Results, quantity: str, refitted: pd.Series) -> str:
    """Describe a refit's last estimate, if it is outside every interval that the plots show."""
    estimates = results.advised_timeseries[quantity].dropna()
    if results.is_moved:  # the intervals have moved, and a refit must move with them
        refitted = refitted * estimates / results.timeseries[quantity]
    headline = [year for year in estimates.index if f"{quantity}_{year}" in results.fit.headline]
    for year in headline[-1:] or estimates.index[-1:]:
        name, value = f"{quantity}_{year}", refitted.get(year, float("nan"))
        intervals = _intervals(results, [name]).dropna()
        lower, upper = intervals["lower"].min(), intervals["upper"].max()
        if value < lower or value > upper:
            return (
                f"{results.label(name, unit=False)} is {supported(value, upper - lower)} against "
                f"{supported(estimates[year], upper - lower)}, outside the {results.level:.0%} "
                f"interval of {interval_in_words(lower, upper)}"
            )
    return ""


def _intervals(results: Results, names: list[str]) -> pd.DataFrame:
    table = results.quantities
    shown = table["method"].isin(results.plotted_methods) & table["quantity"].isin(names)
    return table.loc[shown, ["lower", "upper"]]
