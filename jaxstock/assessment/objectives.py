"""What a saved fit records so that its objective can be compared with another's."""

import hashlib
import json
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxstock.data.biomass import BiomassStock
from jaxstock.data.stock import Stock
from jaxstock.inference.fit import Fit
from jaxstock.models.errors import LeastAbsolute, LeastSquares, NormalErrors

_KINDS: dict[type, str] = {
    LeastSquares: "sum of squares",
    LeastAbsolute: "sum of absolute values",
    NormalErrors: "negative log-likelihood",
}


class ObjectiveRecord(NamedTuple):
    """Two objectives can be compared if they have the same ``kind`` and ``data``."""

    kind: str
    data: str
    """A hash of the observations and the catch."""
    n_observations: int
    n_parameters: int
    aic: float | None
    is_penalised: bool
    obstacle: str
    """Why it can be compared with no other; empty if it can be."""


def objective_record(fit: Fit) -> ObjectiveRecord:
    """Describe the objective of a fit, and the data that it measures the fit to."""
    obstacle = ""
    if not fit.estimator.has_objective:
        obstacle = "This model solves its equations, and minimises no objective."
    elif fit.observations.are_correlated:
        obstacle = "With correlated errors, each fit weights its residuals in its own way."
    elif not fit.converged:
        obstacle = "The fit did not converge."
    is_penalised = _is_penalised(fit)
    return ObjectiveRecord(
        kind=_kind(fit),
        data=_fingerprint(fit),
        n_observations=fit.n_observations,
        n_parameters=fit.n_parameters,
        aic=None if obstacle or is_penalised else _aic(fit),
        is_penalised=is_penalised,
        obstacle=obstacle,
    )


def _kind(fit: Fit) -> str:
    if not fit.estimator.has_objective:
        return "none"
    errors = type(fit.observations.errors)
    if fit.estimator.has_states:
        # Each model treats its first states in its own way, which shifts the likelihood.
        kind = f"negative log marginal likelihood ({fit.model.kind})"
    elif fit.observations.are_correlated:
        kind = "generalised least squares"
    else:
        kind = _KINDS.get(errors, f"objective of {errors.__name__}")
    return f"penalised {kind}" if _is_penalised(fit) else kind


def _is_penalised(fit: Fit) -> bool:
    if fit.estimator.has_states:
        return fit.problem.penalty_centres is not None and fit.problem.penalty_centres.size > 0
    return not np.isclose(fit.objective, fit.contributions.sum(), rtol=1e-8, equal_nan=True)


def _fingerprint(fit: Fit) -> str:
    """Hash the data. The names and the order of the series make no difference."""
    observations = fit.observations
    series = []
    for values, weight in zip(observations.values.T, observations.weight.T, strict=True):
        seen = np.asarray(weight) > 0
        if seen.any():
            # A likelihood allows for its weights, but they set the scale of a sum of squares.
            weights = [] if observations.errors.is_likelihood else weight[seen]
            series.append([_text(x) for x in (np.array(fit.years)[seen], values[seen], weights)])
    catch: ArrayLike = []
    if isinstance(fit.data, Stock):
        catch = fit.data.modelled_catch.values
    elif isinstance(fit.data, BiomassStock):
        catch = fit.data.removals
    return hashlib.sha256(json.dumps([sorted(series), _text(catch)]).encode()).hexdigest()


def _text(values: ArrayLike) -> str:
    """Keep too few figures for one machine's logarithms to differ from another's."""
    return " ".join(f"{x:.8g}" for x in np.ravel(values))


def _aic(fit: Fit) -> float | None:
    """Return ``-2 ln L + 2 p``, or None if the estimate maximises no likelihood."""
    observations, n = fit.observations, fit.n_observations
    errors = observations.errors
    if observations.q_weight is not None and not errors.is_likelihood:
        return None
    if "aic" in (statistics := fit.statistics):
        return float(statistics["aic"])
    if errors.is_likelihood:
        constant = n * np.log(2 * np.pi) if isinstance(errors, NormalErrors) else 0.0
        return float(2 * fit.objective + constant + 2 * fit.n_parameters)
    if type(errors) is not LeastSquares or fit.objective <= 0:
        return None
    # The errors are normal, and their variance, at its best value, is one more parameter.
    log_weights = np.log(observations.weight[observations.weight > 0]).sum()
    deviance = n * (np.log(2 * np.pi * fit.objective / n) + 1) - log_weights
    return float(deviance + 2 * (fit.n_parameters + 1))
