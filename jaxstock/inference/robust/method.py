"""The delta method, corrected by a fit's own evidence of its error: its residuals and its peels."""

from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from jax.tree_util import Partial
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.threads import one_blas_thread
from jaxstock.errors import Serious, warn
from jaxstock.inference.delta import Delta, LatentDelta, quiet_delta
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.fit import Fit
from jaxstock.inference.normal import MedianAdjusted, Normal
from jaxstock.inference.options import PEELS, UncertaintyOptions
from jaxstock.inference.robust import findings
from jaxstock.inference.robust.correction import correction, drift_factor
from jaxstock.inference.robust.estimate import (
    Evidence,
    estimate,
    structure_table,
)
from jaxstock.inference.robust.linearisation import (
    MOST_OBSERVATIONS,
    design_of,
    linearise,
    survey_cells,
)
from jaxstock.inference.robust.moves import LastCatchYears, likeliest_moves
from jaxstock.inference.robust.record import TABLE, Record, record_of
from jaxstock.inference.robust.residual_evidence import ResidualEvidence
from jaxstock.inference.robust.structure import ErrorStructure
from jaxstock.inference.sampled import Centred
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.names import reported_values
from jaxstock.models.solution import Solution

_SURE_OF_BIAS = 0.7
"""The weight above which a record shows a bias. A correct model's exceeds it about 1 time in 20."""
_Allowance = tuple[NDArray, NDArray, NDArray]


class Robust(Delta):
    """The result of `robust`.

    Attributes:
        design: The survey, age, year and weight of each observation.
        evidence: The structure and the test of independence; None if the fit has no intervals.
        record: The retrospective record that corrects it, if it has one with enough peels.
    """

    name = "robust"
    _unseen_drift: ClassVar[float] = 0.35
    """The variance, over the estimate's own, of a drift too small for the residuals to show. Their
    covariance is already raised to allow for it, so the peels' spread need not.
    """

    def __init__(self, fit: Fit, record: Record | None = None) -> None:
        fit.require_objective("the robust method", "Use the delta method or the bootstrap.")
        plain = fit.structure.independent if fit.structure else fit
        self.design = design_of(plain, survey_cells(plain))
        self.evidence: Evidence | None = None
        self.record: Record | None = None
        self._given_record, self._move = record, np.zeros(len(fit.vector))
        self._weight = self._error_from_residuals = 0.0
        with one_blas_thread():
            super().__init__(fit)

    @property
    def structure(self) -> ErrorStructure | None:
        """The errors' structure, as the residuals show it."""
        return self.evidence.structure if self.evidence else None

    @property
    def p_value(self) -> float:
        """The p-value of the test of independent errors, or NaN if there are too few to test."""
        return self.evidence.p_value if self.evidence else np.nan

    @property
    def rejects_independence(self) -> bool:
        """Whether the residuals are correlated or drift, at the 5% level."""
        return self.evidence is not None and self.evidence.rejects_independence

    @property
    def shows_bias(self) -> bool:
        """Whether the peels' errors in the stock's size are too one-sided to be chance."""
        return self._weight > _SURE_OF_BIAS

    @cached_property
    def stock(self) -> Solution:
        """The stock to which the evidence moves the estimate. Without a record it is the fit."""
        fit, vector = self.fit, self.fit.vector + self._move
        if self.record is None:
            return fit
        return Solution(fit.model, fit.data, fit.problem, vector, fit.state_at(vector))

    @cached_property
    def widening(self) -> pd.Series:
        """The standard error of each headline quantity, over the delta method's."""
        own, usual = (x.summarize()["se"][list(self.fit.headline)] for x in (self, self._plain))
        return (own / usual.where(usual > 0)).rename("widening")

    @cached_property
    def correction(self) -> pd.DataFrame:
        """A row for each recorded quantity in the last catch ``year``, with the peels' log
        ``mean_error``, the ``factor`` from its estimate to its median, and the ``widening`` of its
        standard error from the delta method's.
        """
        year, rows = self.fit.years[-2], {}
        for name in self.record.quantities if self.record else ():
            assert self.record is not None
            own, usual = (x.summarize(name).loc[year] for x in (self, self._plain))
            errors = self.record.table.set_index("quantity")["error"][name]
            with np.errstate(all="ignore"):
                ratios = own["adjusted"] / own["estimate"], own["se"] / usual["se"]
            rows[name] = year, errors.mean(), *ratios
        columns = ["year", "mean_error", "factor", "widening"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("quantity")

    @cached_property
    def finding(self) -> str:
        """What the residuals and the peels show, and how that moved or widened the intervals."""
        if self.evidence is None:
            return "The fit gives no confidence intervals, so its residuals were not examined."
        of_residuals = findings.of_residuals(self.evidence, self.design)
        if self.record is not None:
            of_record = findings.of_record(self.record, self.correction, self._error_from_residuals)
            return f"{of_residuals} {of_record}"
        if not self.rejects_independence:
            return of_residuals
        return f"{of_residuals} {findings.of_widening(self.widening)}".strip()

    def without_record(self) -> "Robust":
        """Return the method with the evidence of the residuals alone."""
        return type(self)(self.fit) if self.record else self

    def tables(self) -> dict[str, pd.DataFrame]:
        found = {}
        if self.evidence is not None and not self.fit.structure:
            found["error_structure"] = structure_table(self.evidence, self.design)
        if self._given_record is not None:
            found[TABLE] = self._given_record.table
        if self.record is not None:
            found["robust_correction"] = self.correction.reset_index()
        return found

    @cached_property
    def _plain(self) -> Delta:
        return quiet_delta(self.fit)

    @property
    def _biases(self) -> tuple[NDArray, float]:
        return super()._biases[0] - self._move, self._size.scaled_errors[1][0]

    def _headline(self) -> pd.DataFrame:
        """Leave the correction out of the bias, which then shows how curved the model is."""
        table, moved = super()._headline(), reported_values(self.fit.problem, self.stock.state)
        return table.assign(bias=table["bias"] - table["estimate"] + table.index.map(moved))

    def _normal(self, function: Partial, positive: ArrayLike) -> Normal:
        normal = MedianAdjusted.of(super()._normal(function, positive))
        return normal.moved_to(self._value_at(function, self.stock)) if self.record else normal

    def _root(self) -> NDArray:
        """Return the root of the robust covariance, and find the move of the estimate."""
        fit, root, record = self.fit, super()._root(), self._given_record
        if record is not None:
            self._doubts += tuple(record.warnings)
        self.record = record if record and record.is_usable else None
        residuals = self._examined_residuals()
        if self.record is None:
            return residuals.widened(root, residuals.sandwich) if residuals else root

        recorded = LastCatchYears(fit, self.record.quantities, self.record.peels)
        slopes = recorded.slopes(self._drawable(root))
        variances, (error, of_drift) = np.sum(slopes**2, axis=-1), np.zeros((2, slopes.shape[1]))
        if residuals:
            predicted, steady, drifting = self._allowed_by(residuals, slopes[0, 0])
            drifting *= drift_factor(residuals.variances(slopes[0, 0], drifting).item())
            error, of_drift = slopes[0] @ predicted, residuals.variances(slopes[0], drifting)
            variances = np.sum(residuals.widened(slopes, steady) ** 2, axis=-1)
            of_drift = np.maximum(of_drift, self._unseen_drift * variances[0])
            root, slopes = (residuals.widened(x, steady + drifting) for x in (root, slopes))
        found = correction(self.record.errors, variances, error, of_drift)
        self._weight, self._error_from_residuals = found.weight[0], error[0]
        moves = likeliest_moves(slopes[0])
        self._move = recorded.move(-found.error, moves @ self._drawable(root).T)
        # The symmetric root of I + E'E, where the rows of E are the peels' errors as moves.
        _, lengths, axes = np.linalg.svd(found.spread @ moves, full_matrices=False)
        return root + root @ axes.T * (np.sqrt(1 + lengths**2) - 1) @ axes

    def _allowed_by(self, residuals: ResidualEvidence, of_size: NDArray) -> _Allowance:
        """Return the error that the residuals predict, the covariance that is left without drift,
        and the further covariance of drift.

        Args:
            of_size: The derivative of the stock's log size along each axis.
        """
        steady = residuals.without_drift()
        return residuals.generalised[0], steady.generalised[1], residuals.sandwich - steady.sandwich

    def _examined_residuals(self) -> ResidualEvidence | None:
        """Estimate the errors' structure. Return None if it changes nothing in the covariance."""
        if self.fit.structure:  # its own covariance allows for the structure already
            self.evidence = self.fit.structure.evidence
            return None
        linearised, turn = linearise(self.fit)
        self.evidence = estimate(linearised)
        if not np.isnan(self.evidence.p_value):
            return ResidualEvidence(linearised, turn, self.evidence.structure)
        text = (
            "The residuals are too few, or too small, to show how the errors are related, so the "
            "robust intervals take them as independent. They may be far too narrow."
        )
        self._doubts += (Serious(text, "too-few-residuals"),)
        return None

    def _describe(self) -> str:
        return "Robust method"

    def __repr__(self) -> str:
        parts, tables = [super().__repr__(), self.finding], self.tables()
        for name, title in (("robust_correction", "Correction"), ("error_structure", "Errors")):
            if name in tables:
                parts += [title, tables[name].to_string(index=False, float_format="{:.3g}".format)]
        return "\n".join(parts)


class LatentRobust(Robust, LatentDelta):
    """The robust method for a state-space model. Its covariance is dense, and not banded."""

    _summary = Centred
    _unseen_drift = 0.0

    def __init__(self, fit: Fit, record: Record | None = None) -> None:
        super().__init__(fit, record)
        with one_blas_thread():
            self._axes = (self._root() if self._usable else fit.curvature.axes).T

    @property
    def _parameter_axes(self) -> NDArray:
        return self._axes.T

    def _evaluate_reported(self, function: Partial, positive: NDArray) -> Estimates:
        return Uncertainty._evaluate_reported(self, function, positive)

    def _allowed_by(self, residuals: ResidualEvidence, of_size: NDArray) -> _Allowance:
        """Leave drift to the peels, as the states absorb it too well for the residuals to tell.

        For the same reason, small residuals are no ground for a narrower interval.
        """
        steady = residuals.without_drift().sandwich
        if residuals.variances(of_size, steady - np.eye(len(steady))) < 0:
            steady = np.eye(len(steady))
        return np.zeros(residuals.turn.shape[1]), steady, 0 * steady


def can_be_robust(fit: Fit) -> bool:
    """Say whether the fit has a smooth objective, and indices whose residuals can be examined."""
    is_smooth = fit.estimator.has_objective and fit.observations.errors.is_smooth
    return is_smooth and 0 < survey_cells(fit).sum() <= MOST_OBSERVATIONS


def quiet_robust(fit: Fit, record: Record | None = None) -> Robust:
    """Return the robust method with this record, and no warnings issued. Nothing is refitted."""
    return LatentRobust(fit, record) if fit.estimator.has_states else Robust(fit, record)


def robust(fit: Fit, peels: int = PEELS) -> Robust:
    """Return the delta method, corrected by the fit's residuals and its retrospective record.

    The errors' covariance S is estimated from the residuals by REML: a standard deviation for each
    survey, correlations across ages, surveys and years, and random walks in catchability. With J
    the derivatives of the predictions, the parameters then have the sandwich covariance
    ``inverse(J'J) J' S J inverse(J'J)``.

    The model is also refitted with 1 to ``peels`` years removed. Where those peels have since been
    revised to one side, or the residuals predict an error, the whole stock is moved against it and
    the intervals are widened. In `summarize`, ``estimate`` stays the fit's, and ``adjusted`` is the
    median of the moved stock.

    Args:
        peels: With 0, nothing is refitted or moved, and the intervals allow for all of any drift.

    Raises:
        InputError: The model minimises no objective, as the tuned VPA does not, or it has no
            observations of indices, or more than 5000.
    """
    peels = UncertaintyOptions(peels=peels).peels
    result = quiet_robust(fit, record_of(fit, peels) if can_be_robust(fit) else None)
    warn(result.warnings)
    return result
