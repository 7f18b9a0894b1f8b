"""How observations scatter about their predictions.

One error model serves the fit, the bootstrap, Bayes and calibration. Its methods take arrays by
year and series: ``residuals``, which are observed less fitted, and each observation's ``weight``,
which is zero where there is none. ``p`` holds the parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import field
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr
from jax.scipy.stats import laplace, norm
from jax.typing import ArrayLike
from jaxtyping import Float
from numpy.typing import NDArray

from jaxstock._base.pytree import LABEL, AnyArray, Pytree
from jaxstock.errors import InputError
from jaxstock.models.parameters import Values
from jaxstock.models.series import Variances

Cells = Float[AnyArray, "year series"]

SMOOTHING_STAGES = (1e-1, 2e-2, 3e-3, 3e-4, 3e-5)
"""A search rounds off the corner of ``|x|`` over each of these widths in turn."""
_MAX_SCORING_STEPS = 200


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
        """Return the log density of each residual, given any that come before it."""

    @abstractmethod
    def whiten(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        """Transform the residuals to independent standard normal numbers."""

    @abstractmethod
    def sample(self, normals: Cells, weight: Cells, p: Values) -> Cells:
        """Make errors from independent standard normal numbers. It is the inverse of `whiten`."""

    def given(self, fitted: Cells) -> Self:
        """Return the errors about these fitted values. Most distributions do not depend on them."""
        return self

    def of_group(self, name: str) -> "ErrorModel":
        """Return the error model of one group of the observations."""
        return self

    def unwhiten(self, whitened: Cells, weight: Cells, p: Values) -> Cells:
        """Turn whitened residuals that a bootstrap has resampled back into errors."""
        return self.sample(whitened, weight, p)

    def terms(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        """Return the numbers on whose squares the search takes Gauss-Newton steps."""
        return self.whiten(residuals, weight, p)

    def deviance(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        """Return what the search minimises: twice the negative log density, less any constant."""
        return jnp.where(weight > 0, -2 * self.log_prob(residuals, weight, p), 0.0)

    def contributions(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        """Return each observation's part of the objective, on the scale of `reported`."""
        return self.deviance(residuals, weight, p) / (2 if self.is_likelihood else 1)

    def reported(self, deviance: ArrayLike) -> ArrayLike:
        """Turn a deviance into the objective of the results: a negative log-likelihood or loss."""
        return deviance / 2 if self.is_likelihood else deviance

    def log_penalty(self, squares: Array, p: Values) -> Array:
        """Return the penalties' log density, ``-squares / (2 sigma**2)``.

        They then weigh as much against the residuals in a posterior as they do in the fit.
        """
        return -squares / (2 * jnp.square(p.sigma))

    def precision(self, weight: Cells, p: Values) -> Cells:
        """Return one over each observation's variance, with ``p.sigma`` taken as 1."""
        slopes = jax.jacfwd(self.sample)(jnp.zeros(weight.shape), weight, p)
        return jnp.where(weight > 0, 1 / jnp.sum(slopes**2, axis=(2, 3)), 0.0)

    def sigma(self, residuals: NDArray, weight: NDArray, degrees_of_freedom: int) -> float:
        """Estimate the scale of a loss from its residuals. That of a likelihood is 1."""
        return 1.0

    def stages(self) -> Sequence[Self]:
        """Return the error models that a search passes through, from the easiest to this one."""
        return [self]

    @property
    def is_independent(self) -> bool:
        """Whether `whiten` is known to treat each residual by itself, which saves memory."""
        return type(self).whiten is LeastSquares.whiten

    @property
    def sd_names(self) -> Sequence[str]:
        """The names of ``p.log_sd``, the standard deviations that follow from the residuals."""
        return ()

    @property
    def log_sd_bounds(self) -> tuple[ArrayLike, ArrayLike]:
        """The lower and the upper bounds of ``p.log_sd``."""
        return np.zeros(0), np.zeros(0)

    def typical_scales(self, weight: NDArray, level: NDArray) -> tuple[NDArray, NDArray]:
        """Return the scales on which Bayes centres its priors, and the observations of each.

        Each is the ``p.sigma``, or standard deviation, that makes a typical error as large as
        ``level``.
        """
        return np.zeros(0), np.zeros(0)

    def best_log_sd(
        self, residuals_at: Callable[[Values], Cells], weight: Cells, p: Values
    ) -> Array:
        """Return the ``p.log_sd`` that maximises the likelihood, for the given predictions."""
        return p.log_sd

    def with_rows(self, change: Callable[[Cells], Cells]) -> Self:
        """Add years to, or remove them from, any of its arrays that run over years."""
        return self

    def for_series(self, names: Sequence[str], weight: NDArray) -> Self:
        """Fill in any default that depends on the observations."""
        return self


class LeastSquares(ErrorModel):
    """The errors are independent and normal, with the variance ``sigma**2 / weight``.

    The objective is ``sum(weight residual**2)``, and ``sigma**2`` is estimated as that over the
    degrees of freedom.
    """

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
    """The errors follow a Laplace distribution, with the scale ``sigma / weight``.

    The objective is ``sum(weight |residual|)``, which an outlier sways less than it does a sum of
    squares.
    """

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
        """Return a number whose square, ``sqrt(x**2 + width**2) - width``, tends to ``|x|``."""
        return x / jnp.sqrt(jnp.sqrt(x**2 + jnp.square(self.smoothing)) + self.smoothing)

    def log_penalty(self, squares: Array, p: Values) -> Array:
        return -squares / p.sigma

    def sigma(self, residuals: NDArray, weight: NDArray, degrees_of_freedom: int) -> float:
        return float(np.sum(weight * np.abs(residuals)) / max(degrees_of_freedom, 1))

    def stages(self) -> Sequence[Self]:
        return [self.replace(smoothing=np.float64(width)) for width in SMOOTHING_STAGES]


class NormalErrors(LeastSquares):
    """The errors are independent and normal, and the fit is by maximum likelihood.

    The objective is ``sum(residual**2 / variance + ln(variance)) / 2``.

    With no arguments, each series has a variance of its own, which is estimated.
    ``NormalErrors(sd=0.05)`` takes the standard deviation of an observation of weight 1 as known.
    """

    is_likelihood: ClassVar[bool] = True

    sd: float | None = field(default=None, metadata=LABEL)
    variances: Variances = None  # type: ignore[assignment]
    has_closed_form: bool = True
    """False if a series has both a known variance and an estimated one."""
    constant: ArrayLike = 0.0
    """What the penalties' own standard deviations add to the negative log-likelihood."""
    names: Sequence[str] = field(default=(), metadata=LABEL)

    def for_series(self, names: Sequence[str], weight: NDArray) -> Self:
        if self.variances is not None:
            return self
        if self.sd is not None:
            if not 0 < self.sd < np.inf:
                raise InputError(f"the errors' sd is {self.sd}. Give a number above zero.")
            known, no_groups = np.full(weight.shape, self.sd**2.0), np.zeros((len(names), 0))
            no_bounds = np.zeros(0)
            return self.replace(
                variances=Variances(known, 0 * known, no_groups, no_bounds, no_bounds)
            )
        seen = weight > 0
        used = seen.any(axis=0)
        variances = Variances.estimated(seen, np.eye(len(used))[:, used])
        return self.replace(variances=variances, names=[f"sd_{x}" for x in np.array(names)[used]])

    def with_rows(self, change: Callable[[Cells], Cells]) -> Self:
        known, factor = map(change, self.variances[:2])
        return self.replace(variances=self.variances._replace(known=known, factor=factor))

    @property
    def sd_names(self) -> Sequence[str]:
        return self.names

    @property
    def log_sd_bounds(self) -> tuple[ArrayLike, ArrayLike]:
        return self.variances.lower, self.variances.upper

    def precision(self, weight: Cells, p: Values) -> Cells:
        known, factor, member, *_ = self.variances
        return weight / (known + factor * (member @ jnp.exp(2 * p.log_sd)))

    def deviance(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        precision = jnp.where(weight > 0, self.precision(weight, p), 1.0)
        return self.terms(residuals, weight, p) ** 2 - jnp.log(precision)

    def reported(self, deviance: ArrayLike) -> ArrayLike:
        return deviance / 2 + self.constant

    def sigma(self, residuals: NDArray, weight: NDArray, degrees_of_freedom: int) -> float:
        return 1.0

    def typical_scales(self, weight: NDArray, level: NDArray) -> tuple[NDArray, NDArray]:
        _, factor, member, *_ = self.variances
        groups = [(weight > 0) & (own > 0) & (factor > 0) for own in member.T]
        scales = [np.median(np.sqrt(weight[x] / factor[x])) * level[x].mean() for x in groups]
        return np.array(scales), np.count_nonzero(weight, axis=0) @ member

    def best_log_sd(
        self, residuals_at: Callable[[Values], Cells], weight: Cells, p: Values
    ) -> Array:
        """Solve each variance's likelihood equation by Fisher scoring.

        One step is exact, unless a series has both a known variance and an estimated one.
        """
        _, factor, member, lower, upper = self.variances

        def score(log_sd: Array) -> Array:
            trial = p.replace(log_sd=log_sd)
            precision = self.precision(weight, trial)
            slope = factor * precision / jnp.where(weight > 0, weight, 1.0)
            excess = (slope * (precision * residuals_at(trial) ** 2 - 1)).sum(axis=0) @ member
            curvature = (slope**2).sum(axis=0) @ member
            variance = jnp.maximum(jnp.exp(2 * log_sd) + excess / curvature, 1e-300)
            return jnp.clip(jnp.log(variance) / 2, lower, upper)

        def unsettled(carry: tuple[Array, Array, int]) -> Array:
            log_sd, before, steps = carry
            return (jnp.abs(log_sd - before).max(initial=0) > 1e-11) & (steps < _MAX_SCORING_STEPS)

        start = (lower + upper) / 2
        if self.has_closed_form:
            return score(start)
        return lax.while_loop(
            unsettled, lambda c: (score(c[0]), c[0], c[2] + 1), (start, start + 1, 0)
        )[0]
