"""Does the estimate depend on one index, or on where the search starts?"""

from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock.compiling import compiled
from jaxstock.diagnostics.changes import attempt, without_index
from jaxstock.diagnostics.options import Diagnostics
from jaxstock.diagnostics.slopes import state_of
from jaxstock.errors import InputError
from jaxstock.inference.fit import Fit, bounds
from jaxstock.inference.names import reported_values
from jaxstock.inference.optimizer import Minima, minimize


def leave_one_out(fit: Fit) -> pd.DataFrame:
    """The yearly quantities without each index. A fit that fails has one row, with a ``note``."""
    tables, names = {}, dict.fromkeys(fit.residuals["index"])
    if len(names) < 2:
        raise InputError("there is only one index, so none can be left out.")
    for name in names:
        other, note = attempt(fit, partial(without_index, fit, name))
        if other and (other.curvature.uninformed & ~_uninformed(fit, other)).any():
            note = other.warnings[0]
        years = (
            other.timeseries.to_pandas()
            if other
            else pd.DataFrame(index=pd.Index([fit.years[-1]], name="year"))
        )
        tables[name] = years.assign(note=note)
    table = pd.concat(tables, names=["without"]).reset_index()
    return table.reindex(columns=["without", "year", *fit.timeseries, "note"])


def jitter(fit: Fit, starts: int = 30, *, sd: float = 1.0, seed: int = 1) -> pd.DataFrame:
    """Search again from random starts, with this standard deviation about each log parameter.

    A row per start: whether it converged, its objective less the fit's, and the headline estimates.
    """
    if not (Diagnostics(jitter=starts).jitter and sd > 0 and seed >= 0):
        raise InputError("jitter needs at least one start, an sd above 0 and a seed of 0 or more.")
    setup, size = fit.setup, len(fit.setup.parameters)
    points = (
        fit.vector[:size]
        + sd * np.random.default_rng(seed).normal(size=(starts, size)) * ~fit.curvature.uninformed
    )
    if setup.sampling is None:
        minima = search_in_chunks(fit, points, *bounds(setup))
    else:
        searched, settled = jax.device_get(_tuned(setup.problem, points))
        minima = Minima(searched, np.full(starts, np.nan), settled)
    states = (state_of(fit, np.append(found, fit.vector[size:])) for found in minima.searched)
    with np.errstate(all="ignore"):
        estimates = pd.DataFrame([reported_values(setup, state) for state in states])
    table = pd.DataFrame(
        {"converged": minima.converged, "excess": minima.objective - fit.minima.objective.min()}
    )
    return table.join(estimates[list(setup.headline)]).rename_axis("start")


def search_in_chunks(fit: Fit, points: NDArray, lower: NDArray, upper: NDArray) -> Minima:
    """As many starts at a time as the fit had, for which there is compiled code."""
    width, stages = len(fit.setup.starts), fit.setup.problem.stages()
    padded = np.resize(points, (-(-len(points) // width), width, points.shape[1]))
    chunks = [minimize(stages, chunk, lower, upper) for chunk in padded]
    return Minima(*(np.concatenate(parts)[: len(points)] for parts in zip(*chunks, strict=True)))


def _uninformed(fit: Fit, other: Fit) -> NDArray:
    """Which of the other's parameters the whole fit does not inform either."""
    names = [
        p.name
        for p, lost in zip(fit.setup.parameters, fit.curvature.uninformed, strict=True)
        if lost
    ]
    return np.isin([parameter.name for parameter in other.setup.parameters], names)


@compiled
def _tuned(problem: Any, starts: Any) -> Any:
    return jax.vmap(problem.tuned_from)(starts)
