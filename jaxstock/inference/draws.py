"""Draws of the stock, which every uncertainty method supplies for forecasts and advice."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain

import numpy as np
from jax.tree_util import Partial
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from jaxstock.inference.batching import joined
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.replicates import Replicates
from jaxstock.inference.sampled import Evaluated, Sampled
from jaxstock.inference.spill import Blockwise, Spill
from jaxstock.models.padding import Padded

PROBE = 0.3
"""How far a parameter that nothing informs is moved, to see what depends on it."""

Future = Callable[[NDArray, int], NDArray]
"""A function that returns ``count`` standard normal deviates for the forecast of each given row."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws from the distribution of the true stock, each with its own future process error.

    A method's forecast intervals, risks, Kobe matrices and closed loops all use these same draws,
    so they agree with each other. A method that can give no advice has no draws.
    """

    stock: Padded
    points: NDArray
    """The estimate, and then a step from it in each direction that nothing informs."""
    vectors: NDArray
    """The whole vector of each draw."""
    future: Future
    summary: Callable[[Evaluated], Sampled] = Sampled
    weights: NDArray | None = None
    """The weight of each draw. They sum to 1, and are equal by default."""
    without_future: NDArray | None = None
    """The same draws with exact inputs and no shocks to come, if they differ from ``vectors``."""

    def __len__(self) -> int:
        return len(self.vectors)

    def evaluate(
        self,
        function: Partial,
        n_noise: int = 0,
        positive: ArrayLike = False,
        *,
        with_bias: bool = True,
    ) -> Estimates:
        """Return the distribution of ``function(draw, state)`` over the draws.

        Args:
            n_noise: The number of standard normal deviates that the function needs.
            positive: A mask of the quantities that never change sign.
            with_bias: Whether to estimate the bias. That needs draws without input errors or
                future noise, and so can take a second pass.
        """
        n_points = len(self.points)

        def noise(rows: NDArray) -> NDArray:
            is_drawn = rows >= n_points
            normals = np.zeros((len(rows), n_noise))
            if n_noise and is_drawn.any():
                normals[is_drawn] = self.future(rows[is_drawn] - n_points, n_noise)
            return normals

        passes = [self._states.chunks(function, noise)]
        if with_bias and (n_noise or self.without_future is not None):
            passes.append(self._quiet_states.chunks(function, partial(no_future, count=n_noise)))
        values = Spill(chain(*passes[::-1]), len(passes) * (n_points + len(self)))

        def summary(columns: NDArray, positive: ArrayLike = False) -> Sampled:
            quiet, *noisy = (rows[n_points:] for rows in np.split(columns, len(passes)))
            is_informed = np.isclose(columns[1:n_points], columns[0], rtol=1e-8, atol=1e-12)
            drawn = noisy[0] if noisy else quiet
            withheld = ~is_informed.all(axis=0)
            return self.summary(
                Evaluated(columns[0], drawn, quiet, withheld, positive, self.weights)
            )

        if values.in_memory:
            return summary(values.whole(), positive)
        return Blockwise(values, summary, positive)

    def chosen(self, shares: NDArray) -> NDArray:
        """Return the vector of one draw for each uniform random number."""
        weights = np.full(len(self), 1 / len(self)) if self.weights is None else self.weights
        return self.vectors[np.searchsorted(weights.cumsum()[:-1], shares)]

    @cached_property
    def _states(self) -> Replicates:
        return Replicates(self.stock, joined([self.points, self.vectors]))

    @cached_property
    def _quiet_states(self) -> Replicates:
        if self.without_future is None:
            return self._states
        return Replicates(self.stock, joined([self.points, self.without_future]))


def no_future(rows: NDArray, count: int) -> NDArray:
    """Return zeros, which are the noise of a deterministic forecast."""
    return np.zeros((len(rows), count))


def stratified_normals(n_rows: int, count: int, seed: int) -> NDArray:
    """Return a Latin hypercube of standard normal numbers.

    Each column holds the same evenly spaced quantiles in an order of its own, which does not
    depend on how many columns there are.
    """
    quantiles = ndtri((np.arange(n_rows) + 0.5) / n_rows)
    return np.random.default_rng(seed).permuted(np.tile(quantiles, (count, 1)), axis=1).T
