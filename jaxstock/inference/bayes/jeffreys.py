"""Reshape the vague default priors so that they do not pull on a wide likelihood.

The indices respond less and less to a shrinking cohort's survivors, so a prior that is flat in
their logarithm has most of its mass on small stocks. It moves the posterior by an amount that grows
with the variance, which correlated errors multiply several times. The prior of Jeffreys (1946),
the root of the determinant of the information, has no such pull. It is improper and costly, so each
vague prior becomes a wide lognormal one that has the slope of Jeffreys' at the estimate.
"""

import numpy as np
from numpy.typing import NDArray

from jaxstock.inference.bayes.defaults import DefaultPrior
from jaxstock.inference.description import describe
from jaxstock.inference.fit import Fit
from jaxstock.models.parameter import Parameter
from jaxstock.models.priors import Prior
from jaxstock.models.problem import Problem

_VAGUE_SD = 2.0
_WIDE_SD = 4.0
"""The log standard deviation of the new priors. With 2, the priors of eight survivors would say as
much about stock size as surveys with drifting catchability do.
"""
_STEP = 1e-4
_STEEPEST = 1.0  # that of a prior which is flat in the parameter, or in its reciprocal


def with_jeffreys_slopes(
    rows: list[DefaultPrior], fit: Fit, problem: Problem
) -> list[DefaultPrior]:
    """Replace each vague default prior by one with the Jeffreys prior's slope at the estimate."""
    rows, parameters = list(rows), problem.parameters
    free = ~(fit.curvature.uninformed | np.any(parameters.on_bounds(fit.searched), axis=0))
    vague = [i for i in np.flatnonzero(free).tolist() if _is_vague(rows[i], parameters[i])]
    at_estimate = _log_volume(fit, problem, fit.searched) if vague else 0.0
    for i in vague:
        moved = _log_volume(fit, problem, fit.searched + _STEP * np.eye(len(parameters))[i])
        slope = float(np.clip((moved - at_estimate) / _STEP, -_STEEPEST, _STEEPEST))
        prior = Prior(median=np.exp(fit.searched[i] + _WIDE_SD**2 * slope), sd=_WIDE_SD)
        rows[i] = rows[i]._replace(prior=prior, jeffreys_slope=slope)
    return rows


def _is_vague(row: DefaultPrior, parameter: Parameter) -> bool:
    if not (row.positive and row.normal and row.quantity == parameter.name):
        return False
    centre, sd = row.normal
    return sd == _VAGUE_SD and bool(np.isclose(centre, np.log(parameter.start)).any())


def _log_volume(fit: Fit, problem: Problem, searched: NDArray) -> float:
    """Return half the log determinant of the information, in the directions the fit determines."""
    jacobian = describe(problem, searched).squares.jacobian.toarray()
    slopes = jacobian @ fit.curvature.root[: jacobian.shape[1]]
    return np.linalg.slogdet(slopes.T @ slopes + 1e-9 * np.eye(slopes.shape[1]))[1] / 2
