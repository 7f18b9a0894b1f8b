"""Move a whole stock, so that its size, F and recruits in the last catch year change as asked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock.inference.centring import Centring
from jaxstock.inference.fit import Fit
from jaxstock.inference.replicates import Replicates
from jaxstock.models.solution import Draw

_STEP = 1e-3  # of a standard error, for central differences
_LONGEST_SEARCH, _TRIALS = 0.5, 201
_ERROR_OF_OTHERS = 0.25
"""The variance, over their own, within which the other quantities follow their corrections."""


@dataclass(frozen=True)
class _FromTheEnd:
    """A function that picks these years of quantities. It is hashable, to share compiled code."""

    rows: tuple[tuple[str, int], ...]
    is_blind_to_padding = True

    def __call__(self, _: Draw, state: Any) -> Array:
        yearly = state.timeseries()
        return jnp.stack([yearly[name][row] for name, row in self.rows])


class LastCatchYears:
    """The logarithms of some yearly quantities, the size first, in a fit's last catch year and in
    the ``earlier`` years before it.
    """

    def __init__(self, fit: Fit, names: Sequence[str], earlier: int) -> None:
        yearly, last = fit.state.timeseries(), len(fit.precision) - 2
        rows = [(x, last - lag - len(yearly[x])) for lag in range(earlier + 1) for x in names]
        self._shape = earlier + 1, len(names)
        self._fit, self._centring = fit, Centring(fit, fit.padded)
        self._function = Partial(_FromTheEnd(tuple(rows)))

    def slopes(self, root: NDArray) -> NDArray:
        """Return the derivatives by years before the last, quantity and column of ``root``."""
        up, down = np.split(self._changes(_STEP * np.vstack([root.T, -root.T])), 2)
        return (up - down).T.reshape(*self._shape, -1) / (2 * _STEP)

    def move(self, changes: NDArray, unit_moves: NDArray) -> NDArray:
        """Return the move of the whole vector that makes these changes in the last catch year.

        The model is curved, so the move is lengthened or shortened until the size changes as asked.

        Args:
            unit_moves: By quantity, the move that raises it by 1 to first order.
        """
        further = _LONGEST_SEARCH * changes[0] * np.linspace(-1, 1, _TRIALS)
        trials = self._fit.vector + changes @ unit_moves + np.outer(further, unit_moves[0])
        moves = np.vstack([0 * trials[0], self._centring.within_bounds(trials) - self._fit.vector])
        # No move at all is the last resort, if the others leave the model's range.
        gaps = np.abs(self._changes(moves)[:, 0] - changes[0]) + np.eye(len(moves))[0] * _STEP
        return moves[np.argmin(gaps)]

    def _changes(self, moves: NDArray) -> NDArray:
        """Return how far each move changes the quantities. One that is not positive stays."""
        vectors = self._fit.vector + np.vstack([0 * moves[0], moves])
        values = Replicates(self._fit.padded, vectors).evaluate(self._function)
        with np.errstate(all="ignore"):
            changes = np.log(values[1:] / values[0])
        return np.where(np.isfinite(changes), changes, 0.0)


def likeliest_moves(slopes: NDArray) -> NDArray:
    """Return, by quantity and axis, the likeliest move of the stock that raises each by 1.

    The axes are independent standard normal errors of the fit, so this is their regression on the
    quantities. The size follows exactly. The others follow as far as the stock can: SSB and F are
    so closely tied that to force both could take a very unlikely stock.

    Args:
        slopes: The derivative of each quantity along each axis.
    """
    covariance = slopes @ slopes.T
    slack = _ERROR_OF_OTHERS * np.diag(covariance) * (np.arange(len(slopes)) > 0)
    return np.linalg.pinv(covariance + np.diag(slack), 1e-9, hermitian=True) @ slopes
