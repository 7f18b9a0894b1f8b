"""The error structure that `robust` finds, held in a fit, a bootstrap or a posterior."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.threads import one_blas_thread
from jaxstock.errors import InputError, Note
from jaxstock.inference.description import describe
from jaxstock.inference.fit import Fit, evaluate, search
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.inference.robust.estimate import Evidence, estimate, in_words, structure_table
from jaxstock.inference.robust.linearisation import design_of, index_cells, linearise
from jaxstock.inference.robust.reml import Linearised
from jaxstock.inference.robust.structure import ErrorStructure
from jaxstock.inference.solver import Minima
from jaxstock.models.correlated_errors import CorrelatedErrors
from jaxstock.models.problem import Problem
from jaxstock.models.series import Errors

_MOST_ROUNDS = 3
_SETTLED = 0.1  # a move of the estimate, in standard errors
_KEY = ("errors",)
_REMEDY = 'Leave out errors = "correlated".'


@dataclass(frozen=True, eq=False)
class HeldStructure:
    """How the errors are related, taken as known."""

    independent: Fit
    """The fit that assumes independence. The structure is of its weighted errors."""
    evidence: Evidence

    @cached_property
    def table(self) -> pd.DataFrame:
        return structure_table(self.evidence, design_of(self.independent))

    def note(self, subject: str) -> Note:
        """Return the remark that this method assumes the structure."""
        found = in_words(self.evidence.structure, design_of(self.independent))
        text = f"{subject} assumes correlated errors, as the residuals show them: {found}."
        return Note(text, "correlated-errors")

    def problem(self, size: int = 0) -> Problem:
        """Return the independent fit's problem with these errors, padded to ``size`` cells."""
        fit = self.independent
        # In units of the fit's own variance, so that priors and penalties keep their weight.
        covariance = self.evidence.structure.covariance(design_of(fit)) / fit.p.sigma**2
        return _with_covariance(fit, covariance, size)

    def to_document(self) -> dict[str, Any]:
        """Return the structure and its test as JSON can hold them."""
        structure, statistic, p_value = self.evidence
        terms = {name: np.asarray(x).tolist() for name, x in structure._asdict().items()}
        return {"structure": terms, "statistic": float(statistic), "p_value": float(p_value)}

    @classmethod
    def from_document(cls, independent: Fit, document: dict[str, Any]) -> Self:
        terms = document["structure"]
        structure = ErrorStructure(**terms | {"sd": np.array(terms["sd"])})
        return cls(independent, Evidence(structure, document["statistic"], document["p_value"]))


def structure_for(fit: Fit, errors: Errors | None) -> HeldStructure | None:
    """Return the structure that a bootstrap or a posterior holds, or None for independence.

    Args:
        errors: The default is those of the fit.
    """
    errors = UncertaintyOptions(errors=errors).errors or fit.model.errors
    if fit.structure and errors == "independent":
        raise InputError(
            "the fit assumes correlated errors, so its uncertainty must too. Remove this setting, "
            "or fit with independent errors.",
            _KEY,
        )
    if fit.structure or errors != "correlated":
        return fit.structure
    return _estimated(fit)


def generalised(independent: Fit, like: Fit | None = None) -> Fit:
    """Fit by feasible generalised least squares: the structure and the estimate, each in turn.

    Args:
        like: A fit with correlated errors, whose compiled code is reused where it can be.
    """
    model, data = independent.model.replace(errors="correlated"), independent.data
    _check_smooth(independent)
    if not independent.converged:
        note = Note(
            "The fit assumes independent errors, as it failed before their structure was sought.",
            "correlated-errors-not-sought",
        )
        return replace(independent, model=model, messages=(*independent.messages, note))
    size, fit = like.n_observations if like else 0, independent
    structure = _estimated(independent)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        ends = fit.minima.searched
        starts = np.where(np.isfinite(ends).all(axis=1, keepdims=True), ends, fit.searched)
        last, fit = fit, search(model, data, structure.problem(size), like, starts)
        move = np.linalg.norm(fit.curvature.jacobian @ (fit.vector - last.vector))
        if not (rounds_left and fit.converged and move**2 > _SETTLED**2 * fit.curvature.variance):
            break
        structure = _estimated(independent, _linearised_at(fit, independent, like))
    return replace(
        fit,
        structure=structure,
        messages=(*fit.messages, structure.note("The fit")),
        tables={"error_structure": structure.table.to_dict("records")},
    )


def _check_smooth(fit: Fit) -> None:
    if fit.estimator.has_states:
        raise InputError(
            "a state-space model estimates its own errors. Remove this setting, and for errors "
            "that are correlated across ages set model.indices.NAME.correlated = true.",
            _KEY,
        )
    if not (fit.estimator.has_objective and fit.observations.errors.is_smooth):
        raise InputError(
            "correlated errors need a model that is fitted by least squares or maximum likelihood. "
            f"{_REMEDY}",
            _KEY,
        )


def _estimated(fit: Fit, linearised: Linearised | None = None) -> HeldStructure:
    _check_smooth(fit)
    if not fit.converged:
        raise InputError(
            "correlated errors are estimated from the residuals of a fit that converged, and this "
            f"one did not. See its warnings. {_REMEDY}",
            _KEY,
        )
    with one_blas_thread():
        evidence = estimate(linearised or linearise(fit)[0])
    if np.isnan(evidence.p_value):
        raise InputError(
            f"there are too few residuals to estimate how the errors are related. {_REMEDY}", _KEY
        )
    return HeldStructure(fit, evidence)


def _linearised_at(fit: Fit, independent: Fit, like: Fit | None) -> Linearised:
    """Return the independent fit, with the model taken as linear about the estimate of ``fit``."""
    shapes = like or fit
    n_rows = len(shapes.observations.weight)
    problem = _with_covariance(
        independent, np.eye(index_cells(independent).sum()), shapes.n_observations
    )
    moved = evaluate(fit.model, fit.data, problem, Minima.at(fit.searched), n_rows)
    linearised = linearise(moved)[0]
    # REML takes the residuals to be those at a minimum, which is one Gauss-Newton step away.
    found = describe(problem, fit.searched, n_rows)
    step = np.linalg.lstsq(found.minimised.jacobian.toarray(), found.minimised.terms, rcond=1e-9)[0]
    terms = found.squares.terms - found.squares.jacobian @ step
    return linearised._replace(
        design=design_of(independent),
        residuals=terms[np.flatnonzero(index_cells(independent))],
        variance=independent.curvature.variance,
    )


def _with_covariance(fit: Fit, of_indices: NDArray, size: int) -> Problem:
    """Give the indices' errors this covariance. Those of any other group stay as they are."""
    observations, is_index = fit.observations, index_cells(fit)[fit.precision > 0]
    covariance = np.eye(len(is_index))
    covariance[np.ix_(is_index, is_index)] = of_indices
    with one_blas_thread():
        errors = CorrelatedErrors.of(
            observations.errors,
            covariance,
            fit.precision,
            np.asarray(observations.has_analytic_q),
            fit.p.log_sd,
            size,
        )
    return fit.problem.replace(observations=observations.replace(errors=errors, q_weight=None))
