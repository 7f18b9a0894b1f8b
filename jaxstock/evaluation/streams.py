"""The random numbers of numbered simulations. Each depends on the seed and on its number alone."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxstock.evaluation.loop import AdviceErrors
from jaxstock.inference.robust.structure import autocorrelated


class Stream(IntEnum):
    """What some random numbers are for."""

    STOCK = 0
    NOISE = 1
    IMPLEMENTATION = 2
    SURVEYS = 3
    ADVICE = 4
    CURVES = 5


def normals(seed: ArrayLike, stream: Stream, numbers: range, *shape: int) -> NDArray:
    """Return standard normal numbers of this shape for each simulation."""
    key = np.asarray(seed).item(), stream
    return np.array([np.random.default_rng([*key, i]).normal(size=shape) for i in numbers])


def advice_errors(
    seed: ArrayLike,
    numbers: range,
    n_years: int,
    f_sd: float,
    f_autocorrelation: float,
    ssb_sd: float,
) -> AdviceErrors:
    """Return errors by simulation and year, with the sizes that `AdviceError` describes."""
    drawn = normals(seed, Stream.ADVICE, numbers, n_years, 2)
    correlations = np.array([f_autocorrelation, 0.0])
    f, ssb = np.moveaxis(autocorrelated(drawn, correlations), -1, 0)
    return AdviceErrors(f_sd / np.sqrt(1 - f_autocorrelation**2) * f, ssb_sd * ssb)
