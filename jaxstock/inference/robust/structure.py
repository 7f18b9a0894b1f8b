"""How the errors of the indices are related: the record, its covariance, and draws from it.

An observation of series s, in year t and with weight w, has the weighted error

    sd[survey] * e[t, s] + sqrt(w) * (drift * u[t, survey] + shared_drift * v[t, age])

where e has variance 1, is correlated between series and is AR(1) over years, and u and v are
random walks with steps of variance 1. The errors of log indices are these over ``sqrt(w)``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

AGE_DECAY = 0.8
"""The correlation, one age apart, of whatever varies smoothly with age."""


@dataclass(frozen=True, eq=False)
class Design:
    """Which survey, age and year each observation is of. Build it with `of`."""

    surveys: tuple[str, ...]
    """The names of those with an observation."""
    survey: NDArray
    """By series: its place in ``surveys``."""
    age: NDArray
    """By series; NaN for one that is not of a single age."""
    series: NDArray
    """By observation."""
    year: NDArray
    """By observation, counted from the first year that has one."""
    weight: NDArray
    """By observation: the weight, or one over the variance, of its logarithm."""

    @classmethod
    def of(cls, weight: ArrayLike, surveys: Sequence[str], ages: Sequence[int | None]) -> Self:
        """Build it from each series' labels, and from weights that are zero in missing cells.

        Observations are in the order of ``values[weight > 0]``.
        """
        weight = np.asarray(weight, float)
        year, column = np.nonzero(weight > 0)
        used, series = np.unique(column, return_inverse=True)
        names = tuple(dict.fromkeys(surveys[i] for i in used))
        return cls(
            names,
            np.array([names.index(surveys[i]) for i in used]),
            np.array([ages[i] for i in used], float),
            series,
            year - year.min(),
            weight[year, column],
        )

    @cached_property
    def lags(self) -> NDArray:
        """By year and year: how far apart they are."""
        years = np.arange(self.year.max() + 1)
        return np.abs(years[:, None] - years)

    @cached_property
    def walk(self) -> NDArray:
        """By year and year: the covariance of a random walk about its own mean."""
        centring = np.eye(len(self.lags)) - 1 / len(self.lags)
        return centring @ (-self.lags / 2) @ centring

    @cached_property
    def same_survey(self) -> NDArray:
        """By series and series: 1 or 0."""
        return (self.survey[:, None] == self.survey).astype(float)

    @cached_property
    def near_in_age(self) -> NDArray:
        """By series and series: the correlation of something that varies smoothly with age.

        A series with no age of its own sees the mean over all ages.
        """
        aged = ~np.isnan(self.age)
        ages = np.unique(self.age[aged]) if aged.any() else np.zeros(1)
        seen = np.where(aged[:, None], self.age[:, None] == ages, 1.0)
        covariance = seen @ AGE_DECAY ** np.abs(ages[:, None] - ages) @ seen.T
        sd = np.sqrt(np.diag(covariance))
        return covariance / np.outer(sd, sd)

    @cached_property
    def typical_weight(self) -> NDArray:
        """By survey: the harmonic mean, which belongs to the mean variance."""
        survey = self.survey[self.series]
        return np.bincount(survey) / np.bincount(survey, 1 / self.weight)

    def between(self, by_year: NDArray, by_series: NDArray) -> NDArray:
        """Return the Kronecker product of two matrices, at each pair of observations."""
        return by_year[:, self.year][self.year] * by_series[:, self.series][self.series]


class ErrorStructure(NamedTuple):
    """The size of the indices' errors, their correlations, and the drift in catchability."""

    sd: NDArray
    """By survey: the standard deviation, without drift, of an observation of weight 1."""
    across_surveys: float = 0.0
    """The correlation between any two series in one year."""
    across_ages: float = 0.0
    """That between any two ages of one survey. It is at least ``across_surveys``."""
    near_ages: float = 0.0
    """The share of the remaining variance that varies smoothly with age (see `AGE_DECAY`)."""
    across_years: float = 0.0
    """The correlation with the year before."""
    drift: float = 0.0
    """The sd of the yearly step in each survey's log catchability, the same at all its ages."""
    shared_drift: float = 0.0
    """That of a step which all surveys share, and which varies smoothly with age. A change in
    natural mortality, in the reporting of catch or in the oldest age's selectivity looks so."""

    def without_drift(self) -> Self:
        """Return a copy in which every catchability is constant."""
        return self._replace(drift=0.0, shared_drift=0.0)

    def correlation(self, design: Design) -> NDArray:
        """Return the correlation of each pair of series, within a year and without drift."""
        own, same = np.eye(len(design.survey)), design.same_survey
        rest = self.near_ages * (same * design.near_in_age) + (1 - self.near_ages) * own
        common = self.across_surveys + (self.across_ages - self.across_surveys) * same
        return common + (1 - self.across_ages) * rest

    def steps(self, design: Design) -> NDArray:
        """Return the covariance between series of a year's steps in log catchability."""
        return self.drift**2 * design.same_survey + self.shared_drift**2 * design.near_in_age

    def covariance(self, design: Design, xp: ModuleType = np) -> NDArray:
        """Return that of the weighted errors. With ``xp=jax.numpy`` it can be differentiated."""
        sd, root_weight = xp.asarray(self.sd)[design.survey], np.sqrt(design.weight)
        # A product, as a power has no derivative at zero.
        powers = xp.cumprod(xp.where(design.lags[0] > 0, self.across_years, 1.0))
        noise = design.between(powers[design.lags], xp.outer(sd, sd) * self.correlation(design))
        drift = design.between(design.walk, self.steps(design))
        drift *= root_weight
        drift *= root_weight[:, None]
        return noise + drift

    def simulate(self, design: Design, rng: np.random.Generator) -> NDArray:
        """Draw a weighted error for each observation."""
        shape = len(design.lags), len(design.survey)
        noise = rng.normal(size=shape) @ symmetric_root(self.correlation(design))
        noise = autocorrelated(noise, self.across_years)
        noise *= np.asarray(self.sd)[design.survey]
        walks = np.cumsum(rng.normal(size=shape) @ symmetric_root(self.steps(design)), axis=0)
        walks -= walks.mean(axis=0)
        cells = design.year, design.series
        return noise[cells] + np.sqrt(design.weight) * walks[cells]


def autocorrelated(independent: NDArray, rho: float | NDArray) -> NDArray:
    """Turn errors that are independent over years into AR(1) errors of the same variance.

    ``e[t] = rho e[t - 1] + sqrt(1 - rho**2) independent[t]``, with years on the last axis but one.
    """
    errors = np.array(independent)
    for year in range(1, errors.shape[-2]):
        new = np.sqrt(1 - rho**2) * errors[..., year, :]
        errors[..., year, :] = rho * errors[..., year - 1, :] + new
    return errors


def symmetric_root(covariance: NDArray) -> NDArray:
    """Return the symmetric S with ``S S = covariance``, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
