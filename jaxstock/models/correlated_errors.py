"""Errors that are correlated with one another, with a covariance that is held."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular

from jaxstock._base.pytree import AnyArray
from jaxstock.models.errors import Cells, ErrorModel
from jaxstock.models.parameters import Values


class CorrelatedErrors(ErrorModel):
    """The residuals, once whitened by ``base``, are multivariate normal with covariance ``L L'``.

    So least squares becomes generalised least squares (Aitken 1936), and any other distribution
    keeps its tails. Observations are in the order of ``values[weight > 0]``: year by year. Build it
    with `of`.
    """

    base: ErrorModel
    """The same errors if they were independent. It gives their distribution and their scales."""
    root: Float[AnyArray, "observation observation"]
    """The lower triangular L."""
    inverse_root: Float[AnyArray, "observation observation"]
    log_root_diagonal: Float[AnyArray, " observation"]
    variance: Float[AnyArray, " observation"]
    """The diagonal of the covariance."""
    log_sd: Float[AnyArray, " group"]
    """Those of ``base``, which a fit holds along with the covariance."""
    q_slopes: Float[AnyArray, "series observation"]
    """The change in each best log catchability for a unit change in each observation."""
    cells: Int[AnyArray, " observation"]
    """Each observation's place among the cells, laid end to end."""
    places: Int[AnyArray, "year series"]
    """Each cell's place among the observations."""

    @classmethod
    def of(
        cls,
        base: ErrorModel,
        covariance: NDArray,
        precision: NDArray,
        analytic: NDArray,
        log_sd: NDArray,
        size: int = 0,
    ) -> Self:
        """Factorise a covariance, and find the generalised least-squares catchabilities.

        Args:
            covariance: Of the whitened residuals of ``base``, by observation and observation.
            precision: That of ``base``, by year and series.
            analytic: By series: whether it has a catchability in closed form.
            size: Pad to this many observations, for which there may be compiled code.
        """
        seen, root = precision > 0, cholesky(covariance, lower=True)
        inverse = solve_triangular(root, np.eye(len(root)), lower=True)
        whitening = inverse * np.sqrt(precision[seen])
        members = np.diag(1.0 * analytic)[np.nonzero(seen)[1]]
        q_slopes = np.zeros(members.T.shape)
        q_slopes[analytic] = np.linalg.pinv(whitening @ members[:, analytic]) @ whitening
        extra = (0, max(size - len(root), 0))
        return cls(
            base=base,
            root=np.pad(root, extra),
            inverse_root=np.pad(inverse, extra),
            log_root_diagonal=np.pad(np.log(np.diag(root)), extra),
            variance=np.pad(np.diag(covariance), extra),
            log_sd=np.asarray(log_sd),
            q_slopes=np.pad(q_slopes, ((0, 0), extra)),
            cells=None,
            places=None,
        ).for_series((), precision)

    def of_group(self, name: str) -> ErrorModel:
        return self.base.of_group(name)

    def log_prob(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        own = self.base.log_prob(residuals, weight, p)
        gain = self._gain(residuals, weight, p)
        return own + gain / 2 - self._by_cell(self.log_root_diagonal, weight)

    def whiten(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return self._times(self.inverse_root, self.base.whiten(residuals, weight, p), weight)

    def sample(self, normals: Cells, weight: Cells, p: Values) -> Cells:
        return self.base.sample(self._times(self.root, normals, weight), weight, p)

    def deviance(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        deviance = self.base.deviance(residuals, weight, p) - self._gain(residuals, weight, p)
        if self.is_likelihood:
            return deviance + 2 * self._by_cell(self.log_root_diagonal, weight)
        return deviance

    def precision(self, weight: Cells, p: Values) -> Cells:
        return self.base.precision(weight, p) / jnp.asarray(self.variance)[self.places]

    def sigma(self, residuals: NDArray, weight: NDArray, degrees_of_freedom: int) -> float:
        seen, separated = weight > 0, np.zeros(weight.shape)
        root_weight, n = np.sqrt(weight[seen]), seen.sum()
        separated[seen] = self.inverse_root[:n, :n] @ (root_weight * residuals[seen]) / root_weight
        return self.base.sigma(separated, weight, degrees_of_freedom)

    def log_q_change(self, residuals: Cells) -> Float[Array, " series"]:
        """Return the step from the log catchabilities that leave these residuals to the best."""
        return self.q_slopes @ jnp.ravel(residuals)[self.cells]

    def best_log_sd(
        self, residuals_at: Callable[[Values], Cells], weight: Cells, p: Values
    ) -> Array:
        return jnp.asarray(self.log_sd)

    def for_series(self, names: Sequence[str], weight: NDArray) -> Self:
        cells, places = np.flatnonzero(weight > 0), np.zeros(weight.shape, int)
        places.flat[cells] = range(len(cells))
        padded = np.pad(cells, (0, len(self.root) - len(cells)), "edge")
        return self.replace(cells=padded, places=places)

    def given(self, fitted: Cells) -> Self:
        return self.replace(base=self.base.given(fitted))

    def with_rows(self, change: Callable[[Cells], Cells]) -> Self:
        return self.replace(base=self.base.with_rows(change))

    def stages(self) -> Sequence[Self]:
        return [self.replace(base=stage) for stage in self.base.stages()]

    # The rest is as it would be for independent errors.

    @property
    def is_likelihood(self) -> bool:  # type: ignore[override]
        return self.base.is_likelihood

    @property
    def is_sum_of_squares(self) -> bool:  # type: ignore[override]
        return self.base.is_sum_of_squares

    @property
    def sd_names(self) -> Sequence[str]:
        return self.base.sd_names

    @property
    def log_sd_bounds(self) -> tuple[ArrayLike, ArrayLike]:
        return self.base.log_sd_bounds

    @property
    def variances(self) -> Any:
        return self.base.variances  # type: ignore[attr-defined]

    def reported(self, deviance: ArrayLike) -> ArrayLike:
        return self.base.reported(deviance)

    def log_penalty(self, squares: Array, p: Values) -> Array:
        return self.base.log_penalty(squares, p)

    def typical_scales(self, weight: NDArray, level: NDArray) -> tuple[NDArray, NDArray]:
        return self.base.typical_scales(weight, level)

    def _gain(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        """Return how much smaller each whitened residual's square is, given those before it."""
        alone = jnp.where(weight > 0, self.base.whiten(residuals, weight, p), 0.0)
        return alone**2 - self._times(self.inverse_root, alone, weight) ** 2

    def _times(self, matrix: AnyArray, values: Cells, weight: Cells) -> Cells:
        """Multiply the observed cells, taken as one vector, by a matrix."""
        return self._by_cell(matrix @ jnp.ravel(values)[self.cells], weight)

    def _by_cell(self, values: AnyArray, weight: Cells) -> Cells:
        """Lay a vector over the observations out on the grid."""
        return jnp.where(weight > 0, jnp.asarray(values)[self.places], 0.0)
