"""Recruitment in a forecast: a curve and the deviations from it, or the recruits of past years."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Bool, Float

from jaxstock import dynamics
from jaxstock._base.pytree import STATIC, AnyArray
from jaxstock.models.ages.state import AgeState, History
from jaxstock.models.padding import before
from jaxstock.models.recruit_curve import CurveYears


class FittedCurve(NamedTuple):
    """A stock-recruit curve, with the data that it was fitted to."""

    curve: dynamics.StockRecruit | dynamics.Ricker
    sigma: Float[AnyArray, ""]
    """The standard deviation of the log deviations."""
    parents: Float[AnyArray, " year"]
    """The SSB that spawned the recruits of each catch year."""
    expected: Float[AnyArray, " year"]
    """The curve's recruits from that SSB."""
    used: Bool[AnyArray, " year"]
    """Whether the curve was fitted to each catch year."""
    max_alpha: Float[AnyArray, ""]
    deviations: Float[AnyArray, " year"]
    """The log of each year's recruits over those expected."""

    @property
    def mean_recruits(self) -> Array:
        """The geometric mean of the recruits that the curve was fitted to."""
        return jnp.exp(jnp.mean(jnp.log(self.expected) + self.deviations, where=self.used))

    def without_first(self, count: int) -> "FittedCurve":
        yearly = ("parents", "expected", "used", "deviations")
        return self._replace(**{name: getattr(self, name)[count:] for name in yearly})


def drawn_row(weights: AnyArray, normals: AnyArray) -> Array:
    """Return a row for each standard normal number, with chances in proportion to ``weights``."""
    shares = jnp.cumsum(weights * 1.0) / jnp.sum(weights * 1.0)
    return jnp.sum(shares < ndtr(normals)[..., None].clip(1e-12, 1 - 1e-12), axis=-1)


class PastRecruits(NamedTuple):
    """The recruits of past years, from which each future year draws its own."""

    weights: Float[AnyArray, " year"]
    """Each year's chance of being drawn, up to a factor."""
    relative: Float[AnyArray, " year"]
    """The estimates over their geometric mean. That mean alone varies with the fit's error."""

    @classmethod
    def of(cls, state: AgeState, weights: AnyArray) -> Self:
        """Take a state's recruits. A year with none is a gap in the data, as it is for the mean."""
        recruits = np.asarray(state.recruits)[: len(weights)]
        relative = recruits / max(float(state.mean_recruits), np.finfo(float).tiny)
        return cls(weights * (recruits > 0), relative)

    def drawn(self, normals: Array) -> Array:
        """Return a past year's factor on the mean for each standard normal number; 1 for a zero."""
        factors = jnp.asarray(self.relative)[drawn_row(self.weights, normals)]
        return jnp.where(normals == 0, 1.0, factors)


def known_deviation(recruits: AnyArray, expected: Array, otherwise: AnyArray) -> Array:
    """Return ``log(recruits / expected)``, or ``otherwise`` if the recruits are NaN or zero."""
    known = recruits > 0
    return jnp.where(known, jnp.log(jnp.where(known, recruits, 1.0) / expected), otherwise)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class CurveRecruitment:
    """Recruitment from a curve: ``R[y] = curve(SSB[y - lag]) exp(d[y])``.

    The deviations are AR(1): ``d[y] = rho d[y-1] + sqrt(1 - rho**2) sigma e[y]``, with e standard
    normal.
    """

    years: CurveYears
    is_assessed: Bool[AnyArray, " year"]
    """It is false in years of padding."""
    autocorrelation: Float[AnyArray, ""]
    sigma: Float[AnyArray, ""] | None
    """It is None if it is to be estimated."""
    min_sigma: Float[AnyArray, ""]
    kind: str = field(metadata=STATIC)
    lag: int = field(metadata=STATIC)
    replaced: int = field(metadata=STATIC)
    """The number of last catch years whose recruits the curve replaces."""
    resampled: bool = field(metadata=STATIC)
    is_the_models: bool = field(default=False, metadata=STATIC)
    """Whether the curve and its sigma are the model's own, and so are not fitted again."""

    def padded(self, extra: int) -> Self:
        years, own = jax.tree.map(lambda x: before(x, extra), (self.years, self.is_assessed))
        return replace(self, years=years, is_assessed=own)

    def fit(self, state: AgeState) -> FittedCurve:
        """Return the curve through the recruits of the catch years."""
        recruits = state.recruits[:-1]
        ssb = state.ssb
        process = state.process
        years = self.years
        count = len(recruits)
        ssb = jnp.ones(count) if ssb is None else jnp.asarray(ssb[:count])
        parents = ssb[jnp.maximum(np.arange(count) - self.lag, jnp.argmax(self.is_assessed))]
        if self.kind == "mean":
            parents = jnp.ones(count)
        # A year with no recruits or no SSB is a gap in the data.
        fitted = years.fitted * (recruits > 0) * (parents > 0)
        cap = dynamics.oldest_age_f(recruits, years.cap * (recruits > 0))
        max_alpha = jnp.where(cap > 0, cap, jnp.inf)
        recruits = jnp.where(recruits > 0, recruits, 1.0)

        def whiten(deviations: Array) -> Array:
            return years.counted * dynamics.innovations(deviations, fitted, self.autocorrelation)

        curve: dynamics.StockRecruit | dynamics.Ricker
        sigma = self.sigma
        if self.is_the_models and state.curve is not None:
            curve = state.curve
            sigma = process.recruitment_sd if process else sigma
        elif self.kind == "ricker":
            curve = dynamics.fit_ricker(recruits, parents, whiten)
        else:
            curve = dynamics.fit_stock_recruit(
                recruits,
                parents,
                whiten,
                beverton_holt=self.kind == "beverton-holt",
                critical=dynamics.oldest_age_f(ssb, years.critical * (ssb > 0)),
                max_alpha=max_alpha,
                typical_ssb=jnp.mean(parents, where=self.is_assessed),
            )
        expected = curve.recruits(parents)
        deviations = jnp.log(recruits / expected)
        if sigma is None:
            variance = jnp.sum(whiten(deviations) ** 2) / (years.counted @ fitted)
            sigma = jnp.maximum(jnp.sqrt(variance + 1e-30), self.min_sigma)
        return FittedCurve(curve, sigma, parents, expected, fitted > 0, max_alpha, deviations)

    def drawn_deviation(self, deviation: Array, fitted: FittedCurve, draw: AnyArray) -> Array:
        """Return next year's deviation for a standard normal number. Zero gives the point
        forecast."""
        if not self.resampled:
            return self.next_deviation(deviation, fitted.sigma, draw)
        return jnp.where(draw == 0, 0.0, fitted.deviations[drawn_row(fitted.used, draw)])

    def next_deviation(self, deviation: Array, sigma: Array, draw: AnyArray) -> Array:
        rho = self.autocorrelation
        return rho * deviation + jnp.sqrt(1 - rho**2) * sigma * draw

    def last_deviation(self, recruits: Array, fitted: FittedCurve) -> Array:
        """Return the deviation of the last of these recruits. Across a gap, it decays by rho a
        year."""
        count = len(recruits)
        known = (recruits > 0) & (fitted.parents[:count] > 0)
        last = jnp.max(jnp.arange(count) * known)
        deviation = known_deviation(jnp.take(recruits, last), fitted.expected[last], 0.0)
        return deviation * jnp.power(self.autocorrelation, count - 1 - last)

    def revise(
        self, cohorts: dynamics.Cohorts, fitted: FittedCurve, sweep: History, noise: Array
    ) -> tuple[dynamics.Cohorts, Array]:
        """Replace the recent recruits from the curve. Return the cohorts and the last deviation.

        A draw that cannot supply its cohort's known catches gives way to a second one, from the
        part of the distribution that can. That is the same as drawing until one does.
        """
        count = self.replaced
        deviation = self.last_deviation(cohorts.numbers[: -count - 1, 0], fitted)
        if not count:
            return cohorts, deviation
        biology = sweep.catch, sweep.natural_mortality[:-1]
        caught, natural = (values[-count:, :count] for values in biology)
        fewest = dynamics.fewest_recruits(caught, natural, sweep.catch_season)
        floors = jnp.log(jnp.maximum(fewest / fitted.expected[-count:], 1e-30))

        def step(before: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            floor, (first, second) = year
            drawn, centre, one = (
                self.next_deviation(before, fitted.sigma, x) for x in (first, 0.0, 1.0)
            )
            least = jnp.clip((floor - centre) / (one - centre), -8, 8)
            redrawn = centre - (one - centre) * ndtri(ndtr(-least) * ndtr(-second))
            deviation = jnp.where(drawn >= floor, drawn, jnp.maximum(redrawn, floor))
            return deviation, deviation

        deviation, deviations = lax.scan(step, deviation, (floors, noise.reshape(count, 2)))
        recruits = fitted.expected[-count:] * jnp.exp(deviations)
        return dynamics.replace_recruits(cohorts, recruits, *biology, sweep.catch_season), deviation
