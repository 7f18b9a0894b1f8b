"""The process residuals of a state-space model (Thygesen and others 2017)."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxstock._base.compiling import compiled
from jaxstock.errors import InputError
from jaxstock.inference.fit import Fit
from jaxstock.inference.laplace import banded
from jaxstock.inference.laplace.examination import LatentCurvature
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.models.latent import LatentProblem


def has_process_residuals(fit: Fit) -> bool:
    """Return whether the fit converged, and its model names its process errors."""
    problem = fit.problem
    return fit.converged and isinstance(problem, LatentProblem) and bool(problem.process_series)


def process_residuals(fit: Fit, seed: int = 1) -> pd.DataFrame:
    """Tabulate the standardized errors of the hidden processes, by ``process``, age and year.

    The most likely states are smoothed, so their errors are too small and are correlated. These
    come from one random draw of all the states, given the data and the estimated parameters. They
    are independent standard normal numbers if the model is right. A year's residual is that of the
    change into it from the year before.

    Args:
        seed: Another seed gives another draw. Trust only a pattern that several draws share.
    """
    problem, curvature = fit.problem, fit.curvature
    if not has_process_residuals(fit):
        raise InputError("process residuals need a converged fit of a state-space model.")
    assert isinstance(problem, LatentProblem)
    assert isinstance(curvature, LatentCurvature)
    rng = np.random.default_rng([UncertaintyOptions(seed=seed).seed, 9])
    normals = rng.normal(size=(*curvature.states.shape, 1))
    deviations = banded.deviations(curvature.found.at.mode.factor, normals)[..., 0]
    errors = np.asarray(_errors(problem, fit.searched, curvature.states, deviations))
    # After the last observation a draw is only random numbers.
    last = np.flatnonzero(fit.observations.weight.any(axis=1))[-1]
    rows = [
        (*series, year, value)
        for series, column in zip(problem.process_series, errors[:last].T, strict=True)
        for year, value in zip(fit.years[1:], column, strict=False)
    ]
    table = pd.DataFrame(rows, columns=["process", "age", "year", "standardized"])
    return table.astype({"age": "Int64"}) if fit.ages else table.drop(columns="age")


@compiled
def _errors(problem: LatentProblem, searched: Array, mode: Array, deviations: Array) -> Array:
    """Return the errors of each year after the first, linearised about the most likely states.

    The draw is from a normal approximation. Where a variance is small, the exact errors would
    magnify the slight curvature that this approximation leaves out.
    """
    p, years = problem.values(searched), jnp.arange(1, len(mode))
    earlier = jnp.maximum(years[:, None] - jnp.arange(1, problem.order + 1), 0)

    def errors(states: Array) -> Array:
        each = jax.vmap(problem.process_errors, (None, 0, 0, 0))
        return each(p, states[earlier], states[1:], years)

    return jnp.add(*jax.jvp(errors, (mode,), (deviations,)))
