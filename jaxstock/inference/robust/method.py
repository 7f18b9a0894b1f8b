"""The delta method, with the covariance that the residuals' own structure implies."""

from functools import cached_property

import numpy as np
import pandas as pd
from jax.tree_util import Partial
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.threads import one_blas_thread
from jaxstock.errors import InputError, Serious, warn
from jaxstock.inference.delta import Delta
from jaxstock.inference.description import whitened_residuals
from jaxstock.inference.fit import Fit
from jaxstock.inference.normal import MedianAdjusted, Normal
from jaxstock.inference.robust.estimate import (
    Evidence,
    estimate,
    in_words,
    sandwich,
    structure_table,
)
from jaxstock.inference.robust.reml import Linearised
from jaxstock.inference.robust.structure import Design, ErrorStructure, symmetric_root
from jaxstock.models.errors import LeastSquares
from jaxstock.models.padding import before

MOST_OBSERVATIONS = 5000
"""REML holds several matrices with a row and a column for each: about 1 GB at this size."""
_NO_EFFECT = 1e-6  # on the residuals, of a move by one standard error


class Robust(Delta):
    """See `robust`.

    Attributes:
        design: The survey, age, year and weight of each observation.
        evidence: The structure and the test of independence; None if the fit has no intervals.
    """

    name = "robust"

    def __init__(self, fit: Fit) -> None:
        fit.require_objective("the robust method", "Use the delta method or the bootstrap.")
        if fit.estimator.has_states:
            raise InputError(
                "the robust method does not apply to a state-space model, whose states absorb the "
                "correlations and drifts that it looks for. Use the delta method or the bootstrap."
            )
        self.design = design_of(fit.structure.independent if fit.structure else fit)
        self.evidence: Evidence | None = None
        with one_blas_thread():
            super().__init__(fit)

    @property
    def structure(self) -> ErrorStructure | None:
        """That from which the intervals are stated."""
        return self.evidence.structure if self.evidence else None

    @property
    def p_value(self) -> float:
        """Of the test that the errors are independent; NaN if there are too few to test."""
        return self.evidence.p_value if self.evidence else np.nan

    @property
    def rejects_independence(self) -> bool:
        """Whether the residuals are correlated or drift, at the 5% level."""
        return self.evidence is not None and self.evidence.rejects_independence

    @cached_property
    def widening(self) -> pd.Series:
        """By headline quantity: its standard error over the delta method's."""
        own, usual = (x.summarize()["se"][list(self.fit.headline)] for x in (self, Delta(self.fit)))
        return (own / usual.where(usual > 0)).rename("widening")

    @property
    def finding(self) -> str:
        """What the residuals show, and what that means for other methods' intervals."""
        if self.evidence is None:
            return "The fit gives no confidence intervals, so its residuals were not examined."
        if np.isnan(self.p_value):
            return "The residuals are too few, or too small, to show if the errors are independent."
        chance = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.2g}"
        if not self.rejects_independence:
            return f"The residuals are consistent with independent errors ({chance})."
        found = in_words(self.evidence.structure, self.design)
        text = f"The residuals are not independent ({chance}): they show {found}."
        if (widening := self.widening.dropna()).empty or widening.iloc[0] < 1.05:
            return text
        return (
            f"{text} Confidence intervals of {widening.index[0]} that assume independence should "
            f"be about {widening.iloc[0]:.1f} times as wide."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        if self.evidence is None or self.fit.structure:
            return {}
        return {"error_structure": structure_table(self.evidence, self.design)}

    def _normal(self, function: Partial, positive: ArrayLike) -> Normal:
        return MedianAdjusted.of(super()._normal(function, positive))

    def _root(self) -> NDArray:
        fit = self.fit
        if fit.structure:  # its own covariance allows for the structure already
            self.evidence = fit.structure.evidence
            return super()._root()
        linearised, turn = linearise(fit)
        self.evidence = estimate(linearised)
        if np.isnan(self.evidence.p_value):
            self._doubts += (
                Serious(
                    "The residuals are too few, or too small, to show how the errors are related, "
                    "so the robust intervals are the delta method's. They may be far too narrow.",
                    "too-few-residuals",
                ),
            )
            return super()._root()
        # Only the directions that move a residual change: those of a log sd stay as they are.
        middle = symmetric_root(sandwich(linearised, self.evidence.structure))
        change = middle - np.sqrt(fit.curvature.variance) * np.eye(len(middle))
        return super()._root() + fit.curvature.root @ turn.T @ change @ turn

    def _describe(self) -> str:
        return "Robust method"

    def __repr__(self) -> str:
        parts = [super().__repr__(), self.finding]
        for table in self.tables().values():
            parts += ["Error structure", table.to_string(index=False, float_format="{:.3g}".format)]
        return "\n".join(parts)


def robust(fit: Fit) -> Robust:
    """The delta method, allowing for errors that are correlated and catchabilities that drift.

    The estimate stays. The errors' covariance S is estimated from the residuals by REML: an sd for
    each survey, correlations across ages, surveys and years, and random walks in catchability.
    With J the derivatives of the predictions, the parameters then have the covariance
    ``inverse(J'J) J' S J inverse(J'J)``, from which all else follows as in `delta`, but that
    the bias of a positive quantity is that of its logarithm: ``adjusted`` is a median.

    Raises:
        InputError: The model minimises no objective, as the tuned VPA does not, has latent
            states, or has more than 5000 observations of indices.
    """
    result = Robust(fit)
    warn(result.warnings)
    return result


def index_cells(fit: Fit) -> NDArray:
    """Return which cells hold an observation of an index. An error structure covers only those."""
    return (fit.precision > 0) & fit.observations.is_index


def design_of(fit: Fit) -> Design:
    """Return the survey, age, year and weight of each observation of an index."""
    if not (seen := index_cells(fit)).any():
        raise InputError(
            "correlated errors are estimated from indices of abundance, and this fit has none. Use "
            "the delta method or the bootstrap with independent errors."
        )
    observations, weight = fit.observations, fit.precision * seen
    if observations.on_natural_scale is not None:
        # Such an error is a small change in the logarithm, times the prediction.
        weight = weight * np.where(observations.on_natural_scale, fit.predicted**2, 1.0)
    series = observations.series
    return Design.of(weight, [one.fleet for one in series], [one.age for one in series])


def linearise(fit: Fit) -> tuple[Linearised, NDArray]:
    """Return the residuals and Jacobian, and the rows that turn ``curvature.root`` to its basis."""
    if (count := index_cells(fit).sum()) > MOST_OBSERVATIONS:
        raise InputError(
            f"correlated errors can be estimated from at most {MOST_OBSERVATIONS:,} observations, "
            f"and this fit has {count:,}. Use the delta method or the bootstrap with "
            "independent errors, or leave out the indices and ages that matter least."
        )
    observations, curvature, seen = fit.observations, fit.curvature, index_cells(fit)
    if isinstance(observations.errors, LeastSquares):
        residuals = np.sqrt(fit.precision) * np.asarray(observations.values - fit.predicted)
    else:
        padded = fit.padded
        whitened = whitened_residuals(
            padded.problem.observations, before(fit.predicted, padded.extra), fit.p
        )
        residuals = fit.p.sigma * np.asarray(whitened)[padded.extra :]
    cells, penalties = np.split(curvature.jacobian @ curvature.root, [seen.size])
    # The catch and compositions keep the errors that the fit gives them, as penalties do.
    penalties = np.vstack([cells[(fit.precision * ~seen).ravel() > 0], penalties])
    cells = cells[seen.ravel()]
    if observations.q_weight is not None:
        # Each such q has a last term of its own, which stands for the mean of its series' errors.
        penalties, of_q = np.split(penalties, [-seen.shape[1]])
        series, total = np.nonzero(seen)[1], np.sum(np.asarray(observations.weight), axis=0)
        cells = cells + np.sqrt(fit.precision[seen] / total[series])[:, None] * of_q[series]
    slopes = np.vstack([cells, penalties[penalties.any(axis=1)]])
    if fit.problem.has_log_process:
        # Whatever the Hessian holds beyond the observations counts as further penalties.
        whole = np.diag(curvature.root.any(axis=0).astype(float))
        slopes = np.vstack([slopes, symmetric_root(whole - slopes.T @ slopes)])
    basis, sizes, turn = np.linalg.svd(slopes, full_matrices=False)
    kept = sizes > _NO_EFFECT
    linearised = Linearised(design_of(fit), residuals[seen], basis[:, kept], curvature.variance)
    return linearised, turn[kept]
