"""The first-order expansion of a sum of squares.

Its Jacobian is sparse, as most of a large stock's parameters are catchabilities of a single series.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


class Expansion(NamedTuple):
    """Terms whose squares sum to an objective, and their derivatives by term and parameter."""

    terms: NDArray
    jacobian: sparse.csr_array

    @property
    def is_finite(self) -> bool:
        """Whether every term and derivative is finite."""
        return bool(np.isfinite(self.terms).all() and np.isfinite(self.jacobian.data).all())

    def compressed(self, n_searched: int) -> tuple[NDArray, NDArray]:
        """Return dense terms and derivatives with the same inner products, in far fewer rows.

        This is a QR decomposition. Where no term depends on two of the parameters that follow the
        searched ones, their columns are orthogonal already and cost next to nothing.
        """
        by_q = self.jacobian[:, n_searched:]
        if (by_q.count_nonzero(axis=1) > 1).any():
            return self.terms, self.jacobian.toarray()
        rest = np.column_stack([self.terms, self.jacobian[:, :n_searched].toarray()])
        length = np.sqrt(by_q.power(2).sum(axis=0))
        unit = by_q / np.where(length > 0, length, 1.0)
        along = unit.T @ rest
        across = np.linalg.qr(rest - unit @ along, mode="r")
        whole = np.block([[across, np.zeros((len(across), len(length)))], [along, np.diag(length)]])
        return whole[:, 0], whole[:, 1:]
