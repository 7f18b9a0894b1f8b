"""The errors of proportions at age, and how well a fit's proportions match those observed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jaxtyping import Bool, Float
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock._base.pytree import AnyArray
from jaxstock.models.counts import count_quantile, log_rising, log_ways, quantile_residuals
from jaxstock.models.errors import Cells, ErrorModel
from jaxstock.models.parameter import Parameter
from jaxstock.models.parameters import Values

FEWEST_YEARS_TO_REWEIGHT = 5
"""A variance of fewer mean ages than this is too uncertain to set a composition's weight."""
_SMALLEST_SHARE = 1e-15
_NO_FISH = 2e-14  # a proportion that differs from zero by no more than rounding error


class CompositionErrors(ErrorModel):
    """The errors of proportions at age. A subclass gives `log_prob` and `sample`.

    Its columns are the ages of one composition. Each row's observed proportions sum to 1, and so do
    the fitted ones. ``weight`` is the row's sample size, at every age that is sampled.
    The scatter of a proportion depends on its expected value, which `given` supplies.
    """

    expected: Cells = 1.0
    """The fitted proportions."""

    def own_parameters(self) -> list[Parameter]:
        """Return the distribution's parameters, which a model declares among its own."""
        return []

    def usable(self, proportions: NDArray) -> Bool[NDArray, "year age"]:
        """Say which of these proportions the distribution can take as observations."""
        return np.ones(proportions.shape, bool)

    def given(self, fitted: Cells) -> Self:
        return self.replace(expected=jnp.maximum(fitted, _SMALLEST_SHARE))

    def observed(self, residuals: Cells) -> Cells:
        """Return the observed proportions, with exact zeros where no fish were seen."""
        proportions = self.expected + residuals
        return jnp.where(proportions > _NO_FISH, proportions, 0.0)

    def effective_size(self, weight: Cells, p: Values) -> Cells:
        """Return the size n of a multinomial sample whose proportions would vary as much."""
        return weight

    def whiten(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        """Return ``(o - e) sqrt(n / e)``, whose squares sum to Pearson's chi-squared.

        With its divisor held, Gauss-Newton on these terms is Fisher scoring: it has the
        multinomial's exact gradient and its expected curvature (McCullagh and Nelder 1989).
        """
        return residuals * jnp.sqrt(
            lax.stop_gradient(self.effective_size(weight, p) / self.expected)
        )

    def precision(self, weight: Cells, p: Values) -> Cells:
        variance = self.expected * jnp.maximum(1 - self.expected, _SMALLEST_SHARE)
        return self.effective_size(weight, p) / variance

    def covariance(self, weight: Cells, p: Values) -> Float[Array, "year age age"]:
        """Return the covariance of each year's proportions, ``(diag(e) - e e') / n``."""
        size = jnp.max(self.effective_size(weight, p), axis=1)
        return _of_one_fish(self._shares(weight)) / jnp.where(size > 0, size, 1.0)[:, None, None]

    def one_step_ahead(
        self, residuals: NDArray, weight: NDArray, p: Values, uniform: NDArray
    ) -> NDArray | None:
        """Return residuals that are independent and standard normal, or None if it has none.

        That of a year's oldest age is ignored, as the other ages determine its proportion.

        Args:
            uniform: A random number between 0 and 1 for each cell.
        """
        return None

    def _shares(self, weight: Cells) -> Cells:
        return (weight > 0) * self.expected


class _CountErrors(CompositionErrors):
    """A sample of whole fish, in which each age's count is drawn given those of the younger."""

    @property
    def is_independent(self) -> bool:
        return True

    def concentration(self, weight: Cells, p: Values) -> Float[AnyArray, "year 1"] | None:
        """Return the sum of each year's Dirichlet parameters, if its chances vary."""
        return None

    def log_prob(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        counts, shares = weight * self.observed(residuals), self._shares(weight)
        n_left, share_left = _sum_from(counts), _sum_from(shares)
        concentration = self.concentration(weight, p)

        def ways(count: Array, share: Array) -> Array:
            return log_ways(count, jnp.maximum(share, _SMALLEST_SHARE), concentration)

        older = ways(_next_age(n_left), _next_age(share_left))
        return ways(counts, shares) + older - ways(n_left, share_left)

    def sample(self, normals: Cells, weight: Cells, p: Values) -> Cells:
        """Draw a whole number of fish, an age at a time, each count from its quantile.

        A sample size n that is not whole is rounded up or down at random, so that ``1 / n``, and
        so the variance, is right on average. Below 1 it is one fish, whose proportions vary as
        much as any can.
        """
        normals, weight, shares, concentration = lax.stop_gradient(
            (jnp.asarray(normals), weight, self._shares(weight), self.concentration(weight, p))
        )
        share_left = jnp.maximum(_sum_from(shares), _SMALLEST_SHARE)
        is_oldest = _is_oldest(weight > 0)
        chances = jnp.where(is_oldest, 1.0, shares / share_left)
        # The oldest age takes the fish that are left, so its normal number is spare.
        size = _whole_size(jnp.max(weight, axis=1), ndtr(jnp.sum(is_oldest * normals, axis=1)))
        left = None if concentration is None else concentration * share_left

        def draw_age(n_left: Array, age: tuple[Any, ...]) -> tuple[Array, Array]:
            count = count_quantile(age[0], n_left, *age[1:])
            return n_left - count, count

        by_age = jax.tree.map(lambda x: x.T[:-1], (normals, chances, left))
        last, younger = lax.scan(draw_age, size, by_age)
        proportions = jnp.column_stack([younger.T, last]) / size[:, None]
        return jnp.where(weight > 0, proportions - self.expected, 0.0)

    def one_step_ahead(
        self, residuals: NDArray, weight: NDArray, p: Values, uniform: NDArray
    ) -> NDArray:
        """Return each count's quantile residual given the younger ages (Trijoulet et al. 2023)."""
        seen = weight > 0
        counts, shares = weight * np.maximum(self.expected + residuals, 0), self._shares(weight)
        n_left, share_left = (np.cumsum(x[:, ::-1], axis=1)[:, ::-1] for x in (counts, shares))
        concentration = self.concentration(weight, p)
        found = np.zeros(weight.shape)
        found[seen] = quantile_residuals(
            counts[seen],
            np.maximum(n_left - counts, 0)[seen],
            shares[seen] / share_left[seen],
            None if concentration is None else (np.asarray(concentration) * share_left)[seen],
            uniform[seen],
        )
        return found


class Multinomial(_CountErrors):
    """Each year's ages are those of ``n`` fish drawn at random (Fournier and Archibald 1982).

    With observed proportions o and fitted ones e, the objective is ``sum(n o ln(o / e))``: the
    negative log-likelihood less that of a perfect fit. An age with no fish adds nothing to the sum.
    """

    is_sum_of_squares: ClassVar[bool] = True

    signed: bool = False
    """Take a negative proportion as it stands, as ASAP does. It adds ``n o ln(|o| / e)``."""

    def observed(self, residuals: Cells) -> Cells:
        if not self.signed:
            return super().observed(residuals)
        proportions = self.expected + residuals
        return jnp.where(jnp.abs(proportions) > _NO_FISH, proportions, 0.0)

    def deviance(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        observed = self.observed(residuals)
        ratio = jnp.where(observed != 0, jnp.abs(observed) / self.expected, 1.0)
        # A row's residuals sum to zero. Taking them off keeps each age's own part positive.
        return 2 * weight * (observed * jnp.log(ratio) - residuals)


class DirichletMultinomial(_CountErrors):
    """A multinomial sample of ``n`` fish whose chances vary, so that it is worth fewer.

    The chances are Dirichlet with the parameters ``theta n e``, which is the linear form of Thorson
    et al. (2017). The effective sample size is ``(1 + theta n) / (1 + theta)``. The objective
    tends to the multinomial's as theta grows. At its upper bound of 100 the sample is worth 99% of
    n, so n should be the most that it could be worth, such as the number of fish aged.
    """

    name: str
    """The composition's name. The parameter is ``theta_<name>``."""

    def own_parameters(self) -> list[Parameter]:
        theta = Parameter(
            f"theta_{self.name}",
            start=1.0,
            lower=1e-4,
            upper=100.0,
            ordinary_bounds=True,
            meaning=f"the Dirichlet-multinomial's theta for {self.name}",
        )
        return [theta]

    def concentration(self, weight: Cells, p: Values) -> Float[AnyArray, "year 1"]:
        return p[f"theta_{self.name}"] * _size(weight)

    def effective_size(self, weight: Cells, p: Values) -> Cells:
        concentration = self.concentration(weight, p)
        return weight * (1 + concentration) / (_size(weight) + concentration)

    def deviance(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        observed, concentration = self.observed(residuals), self.concentration(weight, p)
        counts = weight * observed
        perfect = counts * jnp.log(jnp.where(observed > 0, observed, 1.0))
        # Each age bears the whole sample's factor in proportion to its fish.
        whole = observed * log_rising(concentration, _size(weight))
        own = log_rising(concentration * self.expected, counts)
        linear = self.effective_size(weight, p) * residuals  # which sums to zero, as above
        return jnp.where(weight > 0, 2 * (perfect + whole - own - linear), 0.0)


class _Older(NamedTuple):
    """What the older ages of each year say of a logistic-normal's next log ratio."""

    last: Array
    """The log ratio at the nearest of them."""
    correlation: Array
    """That of its error with the next age's."""
    information: Array
    """The inverse variance of the year's level, which is the constant in its log ratios."""
    total: Array
    """The estimate of the level, times that."""


class LogisticNormal(CompositionErrors):
    """The proportions are ``e exp(x)`` over their sum, for normal errors x (Francis 2014).

    Each age's error is ``rho`` times its neighbour's, plus one with the standard deviation
    ``sigma / sqrt(n)``. So only the ratios of the years' sample sizes matter, and the errors at
    ages a and b have the correlation ``rho**|a - b|``.

    It cannot give a zero, so an age with no fish is missing from that year. The other ages, as
    proportions of their own sum, then have exactly the same distribution. No constant is added.
    """

    name: str
    """The composition's name. The parameters are ``sigma_<name>`` and ``rho_<name>``."""

    def own_parameters(self) -> list[Parameter]:
        sigma = Parameter(
            f"sigma_{self.name}",
            start=5.0,
            lower=1e-3,
            upper=1e3,
            meaning=f"the logistic-normal's sigma for {self.name}",
        )
        rho = Parameter(
            f"rho_{self.name}",
            start=0.3,
            lower=-0.9,
            upper=0.98,
            positive=False,
            ordinary_bounds=True,
            meaning=f"the correlation between neighbouring ages of {self.name}",
        )
        return [sigma, rho]

    def usable(self, proportions: NDArray) -> Bool[NDArray, "year age"]:
        has_fish = proportions > _NO_FISH
        return has_fish & (has_fish.sum(axis=1, keepdims=True) > 1)

    def log_prob(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        """Return the density of each age's log ratio given the older ages, over its proportion."""
        seen, log_observed, normals, sd = self._innovations(residuals, weight, p)
        of_ratio = jnp.where(seen & ~_is_oldest(seen), norm.logpdf(normals) - jnp.log(sd), 0.0)
        return of_ratio - log_observed

    def whiten(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return self._innovations(residuals, weight, p)[2]

    def sample(self, normals: Cells, weight: Cells, p: Values) -> Cells:
        seen = weight > 0
        ratios = self._by_age(lambda z, mean, sd: mean + sd * z, normals, seen, weight, p)[0]
        shares = jax.nn.softmax(jnp.log(self.expected) + ratios, axis=1, where=seen)
        # A proportion that rounded to zero would be taken as missing.
        return jnp.where(seen, jnp.maximum(shares, 10 * _NO_FISH) - self.expected, 0.0)

    def covariance(self, weight: Cells, p: Values) -> Float[Array, "year age age"]:
        """Return the covariance of each year's proportions, to first order in the errors."""
        ages, slopes = np.arange(weight.shape[1]), _of_one_fish(self._shares(weight))
        powers = jnp.cumprod(jnp.where(ages > 0, p[f"rho_{self.name}"], 1.0))
        correlation = powers[np.abs(ages[:, None] - ages)]
        return self._sd(weight, p)[..., None] ** 2 * slopes @ correlation @ slopes

    def precision(self, weight: Cells, p: Values) -> Cells:
        variance = jnp.diagonal(self.covariance(weight, p), axis1=1, axis2=2)
        return (weight > 0) / jnp.maximum(variance, _SMALLEST_SHARE**2)

    def effective_size(self, weight: Cells, p: Values) -> Cells:
        """Return the size of a multinomial sample with the same variance, summed over ages."""
        shares, variance = self._shares(weight), jnp.trace(self.covariance(weight, p), 0, 1, 2)
        size = jnp.sum(shares * (1 - shares), axis=1) / jnp.maximum(variance, _SMALLEST_SHARE**2)
        return (weight > 0) * size[:, None]

    def one_step_ahead(
        self, residuals: NDArray, weight: NDArray, p: Values, uniform: NDArray
    ) -> NDArray:
        """Return each age's standardized log ratio, given the older ages. It is not random."""
        return np.asarray(_whitened(self, residuals, weight, p))

    def _sd(self, weight: Cells, p: Values) -> Float[Array, "year 1"]:
        """Return the sd of an error by itself. As a parameter it would form a ridge with rho."""
        rho = p[f"rho_{self.name}"]
        return p[f"sigma_{self.name}"] / jnp.sqrt(_size(weight) * (1 - rho**2))

    def _innovations(self, residuals: Cells, weight: Cells, p: Values) -> tuple[Array, ...]:
        """Return which ages are seen, their log proportions, whitened errors and those sds."""
        observed = self.observed(residuals)
        seen = (weight > 0) & (observed > 0)
        log_observed = jnp.log(jnp.where(seen, observed, 1.0))
        ratios = log_observed - jnp.log(self.expected)
        _, mean, sd = self._by_age(lambda ratio, *_: ratio, ratios, seen, weight, p)
        normals = jnp.where(seen & ~_is_oldest(seen), (ratios - mean) / sd, 0.0)
        return seen, log_observed, normals, sd

    def _by_age(
        self, ratio_of: Callable[..., Array], given: Cells, seen: Cells, weight: Cells, p: Values
    ) -> tuple[Cells, ...]:
        """Return the ratios ``ln(o / e)``, and the mean and sd of each given the older ages.

        They are an autoregression about a level that the sum to 1 leaves unknown, so this is
        recursive least squares for that level (Brown, Durbin and Evans 1975).

        Args:
            ratio_of: Gives an age's log ratio from its column of ``given``, the mean and the sd.
        """
        rho, scale = p[f"rho_{self.name}"], self._sd(weight, p)[:, 0]

        def next_age(older: _Older, age: tuple[Array, Array]) -> tuple[_Older, tuple[Array, ...]]:
            value, is_seen = age
            carried, loading = older.correlation * older.last, 1 - older.correlation
            variance = 1 - older.correlation**2
            information = jnp.where(older.information > 0, older.information, 1.0)
            mean = carried + loading * older.total / information
            sd = scale * jnp.sqrt(variance + loading**2 / information)
            ratio = ratio_of(value, mean, sd)
            updated = _Older(
                last=jnp.where(is_seen, ratio, older.last),
                correlation=rho * jnp.where(is_seen, 1.0, older.correlation),
                information=older.information + is_seen * loading**2 / variance,
                total=older.total + is_seen * loading * (ratio - carried) / variance,
            )
            return updated, (ratio, mean, sd)

        none = _Older(*jnp.zeros((4, len(scale))))
        return tuple(x.T for x in lax.scan(next_age, none, (given.T, seen.T), reverse=True)[1])


@dataclass(frozen=True, eq=False)
class FittedComposition:
    """One composition of a fit. Its arrays are by year and age, and zero where nothing is seen."""

    group: str
    """The name of its group of observations."""
    name: str
    """That of its fleet or index."""
    columns: slice
    """Its place among the observations."""
    years: NDArray
    ages: NDArray
    observed: NDArray
    weight: NDArray
    errors: CompositionErrors
    """Its distribution, given the fitted proportions."""
    p: Values
    _residuals: dict[int, NDArray | None] = field(default_factory=dict, init=False, repr=False)

    @property
    def expected(self) -> NDArray:
        return (self.weight > 0) * self.errors.expected

    def by_year(self) -> pd.DataFrame:
        """Tabulate each sample's size, its observed and predicted mean age, and the mean's sd."""
        covariance, effective = jax.device_get(_scatter(self.errors, self.weight, self.p))
        table = pd.DataFrame(
            {
                "year": self.years,
                "sample_size": self.weight.max(axis=1),
                "effective_size": effective.max(axis=1),
                "observed": self.observed @ self.ages,
                "predicted": self.expected @ self.ages,
                "sd": np.sqrt(np.maximum(covariance @ self.ages @ self.ages, 0)),
            }
        )
        return table[np.count_nonzero(self.weight, axis=1) > 1].reset_index(drop=True)

    def francis_factor(self) -> float:
        """Return ``1 / var((observed - predicted) / sd)`` of the mean ages, or 1 for too few."""
        means = self.by_year().query("sd > 0")
        variance = ((means["observed"] - means["predicted"]) / means["sd"]).var()
        return 1 / variance if len(means) >= FEWEST_YEARS_TO_REWEIGHT and variance > 0 else 1.0

    def one_step_ahead(self, seed: int) -> NDArray | None:
        """Return the one-step-ahead residuals, with NaN at each year's oldest age."""
        if seed not in self._residuals:
            self._residuals[seed] = self._one_step_ahead(seed)
        return self._residuals[seed]

    def _one_step_ahead(self, seed: int) -> NDArray | None:
        uniform = np.random.default_rng([seed, self.columns.start]).random(self.weight.shape)
        residuals, seen = self.observed - self.expected, self.weight > 0
        found = self.errors.one_step_ahead(residuals, self.weight, self.p, uniform)
        has_older = np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] > 1
        return None if found is None else np.where(seen & has_older, found, np.nan)


def fitted_compositions(fit: Any) -> list[FittedComposition]:
    """Return each composition of a `Fit` that has any observations."""
    observations, found = fit.observations, []
    for group in observations.groups:
        weight = np.asarray(observations.weight)[:, group.columns]
        errors = observations.errors.of_group(group.name)
        if not (isinstance(errors, CompositionErrors) and weight.any()):
            continue
        series = observations.series[group.columns]
        expected = np.maximum(fit.predicted[:, group.columns], _SMALLEST_SHARE)
        found.append(
            FittedComposition(
                group=group.name,
                name=series[0].fleet,
                columns=group.columns,
                years=np.array(observations.years),
                ages=np.array([one.age for one in series], float),
                observed=(weight > 0) * np.asarray(observations.values)[:, group.columns],
                weight=weight,
                errors=errors.replace(expected=expected),
                p=fit.p,
            )
        )
    return found


def francis_factors(fit: Any) -> dict[str, float]:
    """Return the factor by which to multiply each composition's sample sizes, by its group's name.

    It is method TA1.8 of Francis (2011): that which would make the yearly mean ages vary about
    their predictions as much as the sample sizes imply. A composition of fewer than five years
    has the factor 1.
    """
    return {one.group: float(one.francis_factor()) for one in fitted_compositions(fit)}


@compiled
def _scatter(errors: CompositionErrors, weight: Cells, p: Values) -> tuple[Array, Array]:
    return errors.covariance(weight, p), errors.effective_size(weight, p)


@compiled
def _whitened(errors: CompositionErrors, residuals: Cells, weight: Cells, p: Values) -> Cells:
    return errors.whiten(residuals, weight, p)


def _size(weight: Cells) -> Float[Array, "year 1"]:
    """Return each year's sample size, or 1 if it has no sample."""
    size = weight.max(axis=1, keepdims=True)
    return size + (size == 0)


def _whole_size(size: Array, uniform: Array) -> Array:
    """Round to a whole number m of at least 1, at random, so that 1 / m has the mean 1 / size."""
    size = jnp.maximum(size, 1.0)
    fewer = jnp.floor(size)
    return fewer + (uniform < (size - fewer) * (fewer + 1) / size)


def _of_one_fish(shares: Cells) -> Float[Array, "year age age"]:
    """Return ``diag(e) - e e'``: the covariance of one fish's age, and the softmax's slopes."""
    return shares[:, :, None] * (jnp.eye(shares.shape[1]) - shares[:, None, :])


def _is_oldest(seen: Cells) -> Cells:
    return seen & (_sum_from(1.0 * seen) == 1)


def _sum_from(values: Cells) -> Cells:
    """Sum each age with all older ones."""
    return lax.cumsum(jnp.asarray(values), axis=1, reverse=True)


def _next_age(values: Cells) -> Cells:
    return jnp.pad(values[:, 1:], ((0, 0), (0, 1)))
