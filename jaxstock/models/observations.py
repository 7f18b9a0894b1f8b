"""What a model is fitted to, and the catchabilities that scale its predictions to that."""

from collections.abc import Callable, Sequence
from dataclasses import field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxstock._base.pytree import LABEL, AnyArray, Pytree
from jaxstock.data.biomass import BiomassStock
from jaxstock.errors import InputError
from jaxstock.models.biomass_indices import lay_out_indices
from jaxstock.models.correlated_errors import CorrelatedErrors
from jaxstock.models.errors import Cells, ErrorModel, LeastSquares
from jaxstock.models.parameters import Values
from jaxstock.models.series import Series

_MAX_Q_STEPS = 100


class Observations(Pytree):
    """Indices of abundance, with a row for each catch year and the next, and a column per series.

    The fitted value is ``predicted + ln q``, where each series' catchability q is the one that
    suits the predictions best, so that the search need not look for it.
    """

    values: Cells
    """Logarithms; any finite number where there is no observation."""
    weight: Cells
    """Zero where there is no observation."""
    years: range = field(metadata=LABEL)
    series: Sequence[Series] = field(metadata=LABEL)
    errors: ErrorModel = field(default_factory=LeastSquares)
    has_analytic_q: Bool[AnyArray, " series"] = None
    """False for a series whose predictions include q. The default is true if it is observed."""
    on_natural_scale: Bool[AnyArray, " series"] | None = None
    """Which series have ``values`` and errors that are not logarithms."""
    q_weight: Cells | None = None
    """The weights of the mean log ratio that gives q, if not the observations' own."""
    timing: Float[AnyArray, " series"] | None = None
    """For `of_biomass`: the share of the year gone by."""
    log_known_q: Cells | None = None
    """For `of_biomass`: any fixed catchability, and any known trend in it."""
    warnings: Sequence[str] = field(default=(), metadata=LABEL)

    def __post_init__(self) -> None:
        shape = len(self.years), len(self.series)
        if not np.shape(self.values) == np.shape(self.weight) == shape:
            raise InputError(
                f"observations need values and a weight for {shape[0]} years and {shape[1]} series."
            )
        if not np.isfinite([self.values, self.weight]).all():
            raise InputError("observations must be finite. Give a missing one a weight of zero.")
        weight = np.asarray(self.weight, float)
        vars(self)["errors"] = self.errors.for_series([x.suffix for x in self.series], weight)
        if self.has_analytic_q is None:
            vars(self)["has_analytic_q"] = weight.any(axis=0)

    @classmethod
    def of(cls, stock: BiomassStock, errors: ErrorModel | None = None) -> Self:
        """The indices of a stock without ages. The default ``errors`` are least squares."""
        indices = lay_out_indices(stock)
        for position, index in enumerate(stock.indices):
            if index.catchability_bounds:
                key = ("indices", position, "catchability_bounds")
                raise InputError("does not apply to this model. Remove it.", key)
        fixed = np.array([index.catchability or 0.0 for index in stock.indices])
        return cls(
            values=indices.values,
            weight=indices.weight,
            years=indices.years,
            series=[Series(index.name) for index in stock.indices],
            errors=errors or LeastSquares(),
            has_analytic_q=indices.weight.any(axis=0) & (fixed == 0),
            timing=np.array([0.5 if x == "mean" else x for x in indices.timings], float),
            log_known_q=np.log(indices.trend * np.where(fixed > 0, fixed, 1.0)),
            warnings=indices.warnings,
        )

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.weight))

    @property
    def are_correlated(self) -> bool:
        return isinstance(self.errors, CorrelatedErrors)

    def of_biomass(self, biomass: Float[Array, " year"]) -> Cells:
        """Log predictions from the biomass on each 1 January, which is interpolated in logarithms.

        An index of the year's mean sees that at mid-year.
        """
        if self.timing is None or self.log_known_q is None:
            raise InputError("of_biomass needs observations that were made by Observations.of.")
        logs = jnp.log(biomass)[:, None]
        return logs + self.timing * jnp.diff(logs, axis=0, append=logs[-1:]) + self.log_known_q

    def fitted(self, predicted: Cells, p: Values) -> Cells:
        """On the scale of ``values``."""
        logs, natural = predicted + p.log_q * self.has_analytic_q, self.on_natural_scale
        return logs if natural is None else jnp.where(natural, jnp.exp(natural * logs), logs)

    def residuals(self, predicted: Cells, p: Values) -> Cells:
        residuals = self.values - self.fitted(predicted, p)
        return residuals if self.errors.is_sum_of_squares else residuals * (self.weight > 0)

    def profiled(self, predicted: Cells, p: Values) -> Values:
        """With the best catchabilities and standard deviations for these predictions.

        The latter have no derivative: at their optimum, the objective's gradient needs none.
        """
        still, held, at = lax.stop_gradient((self, predicted, p))

        def residuals_at(trial: Values) -> Cells:
            return still.residuals(held, trial.replace(log_q=still.analytic_log_q(held, trial)))

        p = p.replace(log_sd=still.errors.best_log_sd(residuals_at, still.weight, at))
        p = p.replace(log_q=self.analytic_log_q(predicted, p))
        has_no_closed_form = self.are_correlated and self.on_natural_scale is not None
        if self.errors.is_sum_of_squares and not has_no_closed_form:
            return p
        return p.replace(log_q=self._searched_log_q(predicted, p))

    def analytic_log_q(self, predicted: Cells, p: Values) -> Float[Array, " series"]:
        """The weighted mean log ratio or, on the natural scale, the slope of a regression."""
        weight, analytic = self.q_weight, self.has_analytic_q
        if weight is None:
            is_plain = self.errors.is_sum_of_squares
            weight = self.errors.precision(self.weight, p) if is_plain else self.weight
        weight = analytic * weight
        total = jnp.where(analytic, weight.sum(axis=0), 1.0)
        log_q = jnp.sum(weight / total * (self.values - predicted), axis=0)
        if (natural := self.on_natural_scale) is None:
            if isinstance(self.errors, CorrelatedErrors):
                return log_q + self.errors.log_q_change(self.values - predicted - log_q)
            return log_q
        used, level = natural & analytic, jnp.exp(natural * predicted)
        products, squares = (
            jnp.where(used, jnp.sum(weight * level * x, axis=0), 1.0) for x in (self.values, level)
        )
        return jnp.where(used, jnp.log(products / squares), log_q)

    def scaled_by(self, log_change: Cells) -> Self:
        """With each index multiplied by the exponential of this."""
        values = self.values + log_change
        if self.on_natural_scale is not None:
            values = jnp.where(self.on_natural_scale, self.values * jnp.exp(log_change), values)
        return self.replace(values=values)

    def with_rows(self, of_values: Callable[[Cells], Cells], of_weights: Callable) -> Self:
        """With years added or removed, by one function for the weights and one for the rest."""
        weight, names = of_weights(self.weight), [x.suffix for x in self.series]
        return self.replace(
            values=of_values(self.values),
            errors=self.errors.with_rows(of_values).for_series(names, weight),
            log_known_q=jax.tree.map(of_values, self.log_known_q),
            weight=weight,
            q_weight=jax.tree.map(of_weights, self.q_weight),
        )

    def _searched_log_q(self, predicted: Cells, p: Values) -> Float[Array, " series"]:
        """For errors with no closed form: Gauss-Newton steps, then a Newton step for its
        derivative."""

        def half_deviance(log_q: Array, given: tuple[Self, Cells, Values]) -> Array:
            own, predicted, p = given
            residuals = own.residuals(predicted, p.replace(log_q=log_q))
            return own.errors.deviance(residuals, own.weight, p).sum() / 2

        given, unused = (self, predicted, p), jnp.diag(1.0 - self.has_analytic_q)
        still, held, at = fixed = lax.stop_gradient(given)

        def whitened(log_q: Array) -> Array:
            residuals = still.residuals(held, at.replace(log_q=log_q))
            return ((still.weight > 0) * still.errors.whiten(residuals, still.weight, at)).ravel()

        def improve(carry: tuple[Array, Any, int]) -> tuple[Array, Any, int]:
            log_q, _, count = carry
            slopes, gradient = jax.jacfwd(whitened)(log_q), jax.grad(half_deviance)(log_q, fixed)
            step = jnp.linalg.solve(slopes.T @ slopes + lax.stop_gradient(unused), gradient)
            return log_q - step, jnp.abs(step).max(), count + 1

        log_q = lax.while_loop(
            lambda carry: (carry[1] > 1e-8) & (carry[2] < _MAX_Q_STEPS),
            improve,
            (at.log_q, jnp.inf, 0),
        )[0]
        curvature = jax.hessian(half_deviance)(log_q, fixed) + unused
        return log_q - jnp.linalg.solve(curvature, jax.grad(half_deviance)(log_q, given))
