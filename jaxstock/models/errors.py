"""How observations scatter about their predictions.

One error model serves the fit, the bootstrap, Bayes and calibration. Its methods take arrays by
year and series: ``residuals``, which are observed less fitted, and each observation's ``weight``,
which is zero where there is none. ``p`` holds the parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr
from jax.scipy.stats import laplace, norm
from jax.typing import ArrayLike
from jaxtyping import Float
from numpy.typing import NDArray

from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.models.parameters import Values

Cells = Float[AnyArray, "year series"]

SMOOTHING_STAGES = (1e-1, 2e-2, 3e-3, 3e-4, 3e-5)
"""A search rounds off the corner of ``|x|`` over each of these widths in turn."""


class ErrorModel(Pytree, ABC):
    """Subclass this for any distribution: give `log_prob`, `whiten` and `sample`.

    Its own parameters, such as a standard deviation, are among the problem's.
    """

    is_likelihood: ClassVar[bool] = True
    """If false, the objective is a loss whose scale, ``p.sigma``, follows from the residuals."""
    is_sum_of_squares: ClassVar[bool] = False
    """Whether the search may use Gauss-Newton steps on `terms`, which is much the faster way."""
    is_smooth: ClassVar[bool] = True

    @abstractmethod
    def log_prob(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        """The log density of each residual, given any that come before it."""

    @abstractmethod
    def whiten(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        """The residuals as independent standard normal numbers."""

    @abstractmethod
    def sample(self, normals: Cells, weight: Cells, p: Values) -> Cells:
        """Errors from independent standard normal numbers: the inverse of `whiten`."""

    def unwhiten(self, whitened: Cells, weight: Cells, p: Values) -> Cells:
        """Errors from resampled whitened residuals."""
        return self.sample(whitened, weight, p)

    def terms(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        """The numbers whose squares enter the objective, or that stand in for such numbers."""
        return self.whiten(residuals, weight, p)

    def deviance(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        """What the search minimises: twice the negative log density, less any constant."""
        return jnp.where(weight > 0, -2 * self.log_prob(residuals, weight, p), 0.0)

    def contributions(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        """Each observation's part of the objective as results give it."""
        return self.deviance(residuals, weight, p) / (2 if self.is_likelihood else 1)

    def reported(self, deviance: ArrayLike) -> ArrayLike:
        """The objective as results give it: the negative log-likelihood, or the loss."""
        return deviance / 2 if self.is_likelihood else deviance

    def log_penalty(self, squares: Array, p: Values) -> Array:
        """Penalties weigh as much against the residuals in a posterior as they do in the fit."""
        return -squares / (2 * jnp.square(p.sigma))

    def precision(self, weight: Cells, p: Values) -> Cells:
        """One over each observation's variance, with ``p.sigma`` taken as 1."""
        slopes = jax.jacfwd(self.sample)(jnp.zeros(weight.shape), weight, p)
        return jnp.where(weight > 0, 1 / jnp.sum(slopes**2, axis=(2, 3)), 0.0)

    def sigma(self, residuals: NDArray, weight: NDArray, degrees_of_freedom: int) -> float:
        return 1.0

    def stages(self) -> Sequence[Self]:
        """The error models that a search passes through, from the easiest to this one."""
        return [self]

    @property
    def is_independent(self) -> bool:
        """Whether `whiten` is known to treat each residual by itself, which saves memory."""
        return type(self).whiten is LeastSquares.whiten

    @property
    def sd_names(self) -> Sequence[str]:
        """Of ``p.log_sd``: the standard deviations that follow from the residuals."""
        return ()

    @property
    def log_sd_bounds(self) -> tuple[ArrayLike, ArrayLike]:
        return np.zeros(0), np.zeros(0)

    def typical_scales(self, weight: NDArray, level: NDArray) -> tuple[NDArray, NDArray]:
        """The ``p.sigma``, or each standard deviation, that makes a typical error as large as
        ``level``; and how many observations inform it."""
        return np.zeros(0), np.zeros(0)

    def best_log_sd(
        self, residuals_at: Callable[[Values], Cells], weight: Cells, p: Values
    ) -> Array:
        return p.log_sd

    def with_rows(self, change: Callable[[Cells], Cells]) -> Self:
        """With years added to, or removed from, any of its arrays that run over them."""
        return self

    def for_series(self, names: Sequence[str], weight: NDArray) -> Self:
        """With any default that depends on the observations filled in."""
        return self


class LeastSquares(ErrorModel):
    """Independent normal errors of variance ``sigma**2 / weight``. The objective is
    ``sum(weight residual**2)``."""

    is_likelihood: ClassVar[bool] = False
    is_sum_of_squares: ClassVar[bool] = True

    def log_prob(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return norm.logpdf(residuals, scale=self._sd(weight, p))

    def whiten(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return (weight > 0) * self._root_precision(weight, p) * residuals / p.sigma

    def sample(self, normals: Cells, weight: Cells, p: Values) -> Cells:
        return (weight > 0) * self._sd(weight, p) * normals

    def deviance(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return self.terms(residuals, weight, p) ** 2

    def precision(self, weight: Cells, p: Values) -> Cells:
        return weight

    def sigma(self, residuals: NDArray, weight: NDArray, degrees_of_freedom: int) -> float:
        return float(np.sqrt(np.sum(weight * residuals**2) / max(degrees_of_freedom, 1)))

    def typical_scales(self, weight: NDArray, level: NDArray) -> tuple[NDArray, NDArray]:
        typical = np.median(weight[weight > 0], keepdims=True)
        return np.sqrt(typical) if self.is_smooth else typical, np.array([np.sum(weight > 0)])

    def _root_precision(self, weight: Cells, p: Values) -> Cells:
        return jnp.sqrt(jnp.where(weight > 0, self.precision(weight, p), 1.0))

    def _sd(self, weight: Cells, p: Values) -> Cells:
        return p.sigma / self._root_precision(weight, p)


class LeastAbsolute(LeastSquares):
    """Laplace errors of scale ``sigma / weight``. The objective is ``sum(weight |residual|)``."""

    is_smooth: ClassVar[bool] = False

    smoothing: ArrayLike = np.float64(SMOOTHING_STAGES[-1])

    def log_prob(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return laplace.logpdf(residuals, scale=p.sigma / jnp.where(weight > 0, weight, 1.0))

    def sample(self, normals: Cells, weight: Cells, p: Values) -> Cells:
        standard = -jnp.sign(normals) * (np.log(2) + log_ndtr(-jnp.abs(normals)))
        return (weight > 0) * standard * p.sigma / jnp.where(weight > 0, weight, 1.0)

    def unwhiten(self, whitened: Cells, weight: Cells, p: Values) -> Cells:
        """Residuals are resampled as they are under least squares, as ASPIC does."""
        return super().sample(whitened, weight, p)

    def terms(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return self.whiten(self.root(residuals), weight, p)

    def contributions(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return weight * jnp.abs(residuals)

    def root(self, x: Array) -> Array:
        """A smooth function whose square, ``sqrt(x**2 + width**2) - width``, tends to ``|x|``."""
        return x / jnp.sqrt(jnp.sqrt(x**2 + jnp.square(self.smoothing)) + self.smoothing)

    def log_penalty(self, squares: Array, p: Values) -> Array:
        return -squares / p.sigma

    def sigma(self, residuals: NDArray, weight: NDArray, degrees_of_freedom: int) -> float:
        return float(np.sum(weight * np.abs(residuals)) / max(degrees_of_freedom, 1))

    def stages(self) -> Sequence[Self]:
        return [self.replace(smoothing=np.float64(width)) for width in SMOOTHING_STAGES]
