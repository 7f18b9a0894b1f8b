"""Independent normal errors whose variances are given or estimated: maximum likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import field
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxstock._base.pytree import LABEL
from jaxstock.models.errors import Cells, LeastSquares
from jaxstock.models.parameters import Values
from jaxstock.models.series import SD_BOUNDS, Variances

_MAX_SCORING_STEPS = 200


class NormalErrors(LeastSquares):
    """The objective is ``sum(residual**2 / variance + ln(variance)) / 2``.

    With no arguments, each series has a variance of its own, which is estimated.
    """

    is_likelihood: ClassVar[bool] = True

    variances: Variances = None  # type: ignore[assignment]
    has_closed_form: bool = True
    """False if a series has both a known variance and an estimated one."""
    constant: ArrayLike = 0.0
    """What the penalties' own standard deviations add to the negative log-likelihood."""
    names: Sequence[str] = field(default=(), metadata=LABEL)

    def for_series(self, names: Sequence[str], weight: NDArray) -> Self:
        if self.variances is not None:
            return self
        seen = weight > 0
        used = seen.any(axis=0)
        lower, upper = np.log(SD_BOUNDS)[:, None] * np.ones(used.sum())
        variances = Variances(1.0 * ~seen, 1.0 * seen, np.eye(len(used))[:, used], lower, upper)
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
        """Solves each group's likelihood equation by Fisher scoring, which may take one step."""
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
