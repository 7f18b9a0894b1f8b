"""The choices that take whole fits to make: correlated errors, and a prior on the first year."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxstock._base.text import listed
from jaxstock.data.stock import Stock
from jaxstock.errors import Note
from jaxstock.models.model import Settled
from jaxstock.models.state_space.layout import lay_out
from jaxstock.models.state_space.options import StateSpace

_FIRST_YEAR_SD = 2.0
# The 5% level. Independence is at the edge of the parameter's range, which halves the chance that
# chi-squared with one degree of freedom gives (Self and Liang 1987).
_CRITICAL_RATIO = 2.706


def settle(model: StateSpace, stock: Stock, fit: Callable[[Any], Any]) -> Settled:
    """Write out every default that depends on the data, so that all refits have the same."""
    layout = lay_out(model, stock)

    def started(one: StateSpace) -> StateSpace:
        needs_prior = layout.unseen_at_first and not one.first_year_sd and not fit(one).converged
        return one.replace(first_year_sd=_FIRST_YEAR_SD) if needs_prior else one

    open_to_test = [
        fleet.name
        for fleet in layout.fleets
        if fleet.settings.correlated is None and len(fleet.columns) > 1
    ]
    if not open_to_test:
        return Settled(started(layout.model))
    full = fit(started(layout.model.with_correlated(dict.fromkeys(open_to_test, True))))
    ratios = {name: _likelihood_ratio(full, name) for name in open_to_test}
    chosen = {name: ratio > _CRITICAL_RATIO for name, ratio in ratios.items()}
    rows = [
        {"fleet": name, "likelihood_ratio": ratios[name], "correlated": chosen[name]}
        for name in open_to_test
    ]
    text = "Errors are independent between ages, as the fit with correlated errors failed."
    if full.converged:
        text = "Errors are independent between ages, as likelihood-ratio tests find no correlation."
        if fleets := listed([name for name in chosen if chosen[name]], len(chosen)):
            text = f"Likelihood-ratio tests find errors correlated between ages in {fleets}."
    settled = started(layout.model.with_correlated(chosen))
    return Settled(settled, [Note(text)], {"correlation_tests": rows})


def _likelihood_ratio(full: Any, fleet: str) -> float:
    """Return twice the log-likelihood that is lost if this fleet's errors are independent.

    Only a mask changes, so the refit shares the compiled code of the full fit.
    """
    if not full.converged:
        return np.nan
    problem = full.problem
    others = np.array([series.fleet != fleet for series in problem.observations.series])
    reduced = full.refitted_as(problem.replace(neighbours=problem.neighbours * others))
    return max(2 * (reduced.objective - full.objective), 0.0) if reduced.converged else np.inf
