"""Whether the estimate depends on one index, or on where the search starts."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from jaxstock.diagnostics.options import Diagnostics
from jaxstock.errors import Caution, InputError, Message, warn
from jaxstock.inference.changes import attempt, doubts, without_index
from jaxstock.inference.fit import Fit
from jaxstock.models.names import reported_values


def leave_one_out(fit: Fit) -> pd.DataFrame:
    """Refit without each index in turn, and return the yearly quantities.

    ``note`` says why a fit is in doubt, or why it failed and has only one row.
    """
    tables, names = {}, fit.index_names
    if len(names) < 2:
        raise InputError("there is only one index, so none can be left out.")
    for name in names:
        other, note = attempt(fit, partial(without_index, fit, name))
        years = (
            other.timeseries.to_pandas()
            if other
            else pd.DataFrame(index=pd.Index([fit.years[-1]], name="year"))
        )
        tables[name] = years.assign(note=note)
    table = pd.concat(tables, names=["without"]).reset_index()
    warn(leave_one_out_findings(table, fit))
    return table.reindex(columns=["without", "year", *fit.timeseries, "note"])


def leave_one_out_findings(table: pd.DataFrame, fit: Fit) -> Iterator[Message]:
    """Yield a warning for each fit of `leave_one_out` that failed or is newly in doubt."""
    shared = doubts(fit, fit)  # the whole fit has warned of these
    for name, notes in table.groupby("without", sort=False)["note"]:
        if notes.iloc[0] not in ("", shared):
            outcome = "is in doubt" if len(notes) > 1 else "failed"
            yield Caution(f"The fit without {name} {outcome}: {notes.iloc[0]}", "refit-in-doubt")


def jitter(fit: Fit, starts: int = 30, *, sd: float = 1.0, seed: int = 1) -> pd.DataFrame:
    """Refit from random starting values, to check that the fit is the global minimum.

    Each start is normal about the estimate with standard deviation ``sd``, on the log scale for a
    positive parameter. The table has a row per start, with whether it ``converged``, the ``excess``
    of its objective over the fit's, the headline estimates, and a ``note`` if it ended on a bound.
    """
    if not (Diagnostics(jitter=starts).jitter and sd > 0 and seed >= 0):
        raise InputError("jitter needs at least one start, an sd above 0 and a seed of 0 or more.")
    problem, size = fit.problem, len(fit.searched)
    steps = sd * np.random.default_rng(seed).normal(size=(starts, size)) * ~fit.curvature.uninformed
    minima, vectors = fit.estimator.search_again(fit.estimate, fit.searched + steps)
    states = map(fit.state_at, vectors)
    with np.errstate(all="ignore"):
        estimates = pd.DataFrame([reported_values(problem, state) for state in states])
    table = pd.DataFrame(
        {"converged": minima.converged, "excess": minima.objective - fit.minima.objective.min()}
    )
    notes = [" ".join(problem.parameters.on_bounds_in_words(found)) for found in minima.searched]
    return table.join(estimates[fit.headline]).assign(note=notes).rename_axis("start")
