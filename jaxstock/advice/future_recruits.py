"""Recruitment in a forecast: its curve, and the deviations from it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri

from jaxstock import dynamics
from jaxstock.models.vpa.layout import CurveYears
from jaxstock.models.vpa.sweep import STATIC, Sweep


class FittedCurve(NamedTuple):
    curve: dynamics.StockRecruit
    sigma: Any
    deviations: Any
    """Of the log recruits of each catch year."""
    expected: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Recruiting:
    years: CurveYears
    autocorrelation: Any
    sigma: Any
    """None if it is estimated."""
    min_sigma: Any
    kind: str = field(metadata=STATIC)
    lag: int = field(metadata=STATIC)
    replaced: int = field(metadata=STATIC)

    def fit(self, recruits: Array, ssb: Array | None) -> FittedCurve:
        """To the catch years' ``recruits``."""
        years, count = self.years, len(recruits)
        ssb = jnp.ones(count) if ssb is None else ssb[:count]
        parents = ssb[np.maximum(np.arange(count) - self.lag, 0)]
        fitted = years.fitted * (recruits > 0)
        recruits = jnp.where(recruits > 0, recruits, 1.0)

        def whiten(deviations: Array) -> Array:
            return years.counted * dynamics.innovations(deviations, fitted, self.autocorrelation)

        curve = dynamics.fit_stock_recruit(
            recruits,
            parents,
            whiten,
            beverton_holt=self.kind == "beverton-holt",
            critical=ssb @ years.critical,
            max_alpha=jnp.where(years.cap.any(), recruits @ years.cap, jnp.inf),
        )
        expected = curve.recruits(parents)
        deviations, sigma = jnp.log(recruits / expected), self.sigma
        if sigma is None:
            variance = jnp.sum(whiten(deviations) ** 2) / (years.counted @ fitted)
            sigma = jnp.maximum(jnp.sqrt(variance + 1e-30), self.min_sigma)
        return FittedCurve(curve, sigma, deviations, expected)

    def next_deviation(self, deviation: Array, sigma: Array, draw: Any) -> Array:
        rho = self.autocorrelation
        return rho * deviation + jnp.sqrt(1 - rho**2) * sigma * draw

    def revise(
        self, cohorts: dynamics.Cohorts, fitted: FittedCurve, sweep: Sweep, noise: Array
    ) -> tuple[dynamics.Cohorts, Array]:
        """Replace the recent recruits from the curve. Also returns the last year's deviation.

        A draw that cannot supply its cohort's known catches gives way to a second one, from the
        part of the distribution that can. That is the same as drawing until one does.
        """
        count, deviation = self.replaced, fitted.deviations[-self.replaced - 1]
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
