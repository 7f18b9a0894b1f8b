"""What an error structure implies for a fit's estimate, along the axes of its covariance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from jaxstock.inference.robust.estimate import generalised, sandwich
from jaxstock.inference.robust.reml import Linearised
from jaxstock.inference.robust.structure import ErrorStructure, symmetric_root


@dataclass(frozen=True, eq=False)
class ResidualEvidence:
    """A linearised fit with the structure of its errors.

    The axes are the columns of the delta method's root of the covariance. A covariance here is
    along the fit's basis, in units that make the delta method's the identity.
    """

    fit: Linearised
    turn: NDArray
    """Each row is a direction of the basis, as a combination of the axes."""
    structure: ErrorStructure

    def without_drift(self) -> Self:
        """Return the same with constant catchabilities."""
        return replace(self, structure=self.structure.without_drift())

    @cached_property
    def sandwich(self) -> NDArray:
        """The covariance of the estimate."""
        return sandwich(self.fit, self.structure) / self.fit.variance

    @cached_property
    def generalised(self) -> tuple[NDArray, NDArray]:
        """The estimate's error that the residuals predict, by axis, and the covariance about it."""
        error, covariance = generalised(self.fit, self.structure)
        return error @ self.turn / np.sqrt(self.fit.variance), covariance / self.fit.variance

    def widened(self, along_axes: NDArray, covariance: NDArray) -> NDArray:
        """Turn derivatives along the axes into derivatives along those of this covariance."""
        # Only the directions that move a residual change: those of a log sd stay as they are.
        change = symmetric_root(covariance) - np.eye(len(covariance))
        return along_axes + along_axes @ self.turn.T @ change @ self.turn

    def variances(self, along_axes: NDArray, covariance: NDArray) -> NDArray:
        """Return the variances that a part of a covariance gives quantities of these slopes."""
        along_basis = along_axes @ self.turn.T
        return np.sum(along_basis @ covariance * along_basis, axis=-1)
