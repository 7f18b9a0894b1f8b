"""Stock-recruit curves, fitted by least squares on log recruits to pairs and to their resamples."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float
from numpy.typing import NDArray

from jaxstock import dynamics
from jaxstock._base.compiling import compiled
from jaxstock._base.pytree import AnyArray
from jaxstock.evaluation.eqsim.options import Curve

_TIE = 1e-9  # in a mean squared residual, or relative to a sum of squares


class Pairs(NamedTuple):
    """Each year's SSB, and the recruits that it spawned."""

    years: NDArray
    ssb: NDArray
    recruits: NDArray


class Curves(NamedTuple):
    """A fitted curve or, with a leading axis, many. Its parameters are those of `dynamics`."""

    is_ricker: AnyArray
    alpha: AnyArray
    beta: AnyArray
    breakpoint: AnyArray
    sigma: AnyArray
    """The root mean square of the log residuals."""
    autocorrelation: AnyArray
    """The lag-one correlation of its residuals on the original pairs."""

    def recruits(self, ssb: ArrayLike) -> Array:
        """Return the median recruitment from this SSB."""
        return jnp.where(
            self.is_ricker,
            dynamics.Ricker(self.alpha, self.beta).recruits(ssb),
            dynamics.StockRecruit(self.alpha, self.beta, self.breakpoint).recruits(ssb),
        )


def sum_of_squares(pairs: Pairs, breakpoint: NDArray, counts: ArrayLike = 1.0) -> NDArray:
    """Return that of the best segmented curve with each breakpoint."""
    gaps = np.log(pairs.recruits / np.minimum(pairs.ssb, breakpoint[..., None]))
    weights = np.broadcast_to(counts, gaps.shape)
    return np.sum(weights * (gaps - np.average(gaps, -1, weights, keepdims=True)) ** 2, axis=-1)


def best_breakpoints(pairs: Pairs, counts: Float[NDArray, "resample pair"]) -> NDArray:
    """Return the b of ``R = a min(SSB, b)`` with the least sum of squares, within the observed SSB.

    Between two neighbouring values of SSB that sum is quadratic in ln b, so each such interval has
    its minimum in closed form (Hudson 1966). Of equally good breakpoints, the lowest is taken.
    """
    ssb, recruits = pairs.ssb, pairs.recruits
    ends = np.sort(ssb)
    low, high = ends[:-1], ends[1:]
    is_below = ssb[:, None] <= low
    with np.errstate(invalid="ignore"):  # where a resample has no pair on one side
        slope = counts * np.log(recruits / ssb) @ is_below / (counts @ is_below)
        plateau = counts * np.log(recruits) @ ~is_below / (counts @ ~is_below)
    candidates = np.vstack([np.full(len(counts), low[0]), np.exp(plateau - slope).T])
    candidates[1:] = np.fmin(np.fmax(candidates[1:], low[:, None]), high[:, None])
    sums = np.array([sum_of_squares(pairs, each, counts) for each in candidates])
    best = np.argmax(sums <= sums.min(axis=0) * (1 + _TIE), axis=0)
    return candidates[best, np.arange(len(counts))]


def fitted(
    pairs: Pairs, kind: Curve, blim: float, counts: Float[NDArray, "resample pair"]
) -> Curves:
    """Fit one kind of curve to each resample, given how often each pair is in it."""
    breakpoint = np.full(len(counts), blim if kind == "segmented-at-blim" else 0.0)
    if kind == "segmented":
        breakpoint = best_breakpoints(pairs, counts)
    found = _fit(pairs.ssb, pairs.recruits, counts, breakpoint, form=kind.removesuffix("-at-blim"))
    alpha, beta, residuals = map(np.asarray, found)
    sigma = np.sqrt(np.average(residuals**2, 1, counts))
    correlation = _lag_one_correlation(residuals, pairs.years)
    is_ricker = np.full(len(counts), kind == "ricker")
    return Curves(is_ricker, alpha, beta, breakpoint, sigma, correlation)


def likeliest(kinds: Sequence[Curves]) -> NDArray:
    """Return the place of each resample's likeliest kind (Buckland et al. 1997), or the first."""
    variances = np.array([curves.sigma**2 for curves in kinds])
    return np.argmax(variances <= variances.min(axis=0) + _TIE, axis=0)


@partial(compiled, static="form")
def _fit(
    ssb: Array, recruits: Array, counts: Array, breakpoint: Array, *, form: str
) -> tuple[Array, Array, Array]:
    """Return each resample's alpha and beta, and its residuals on the original pairs."""

    def one(weights: Array, critical: Array) -> tuple[Array, Array, Array]:
        whiten = partial(jnp.multiply, jnp.sqrt(weights))
        curve: dynamics.Ricker | dynamics.StockRecruit
        if form == "ricker":
            curve = dynamics.fit_ricker(recruits, ssb, whiten)
        else:
            curve = dynamics.fit_stock_recruit(
                recruits, ssb, whiten, beverton_holt=form == "beverton-holt", critical=critical
            )
        return curve.alpha, curve.beta, jnp.log(recruits / curve.recruits(ssb))

    return jax.vmap(one)(counts, breakpoint)


def _lag_one_correlation(residuals: NDArray, years: NDArray) -> NDArray:
    """Use only the pairs of consecutive years. With under three of those, it is taken as zero."""
    first = np.flatnonzero(np.diff(years) == 1)
    if len(first) < 3:
        return np.zeros(len(residuals))
    x, y = (residuals[:, at] - residuals[:, at].mean(1, keepdims=True) for at in (first, first + 1))
    return np.sum(x * y, 1) / np.sqrt(np.sum(x**2, 1) * np.sum(y**2, 1) + _TIE**2)
