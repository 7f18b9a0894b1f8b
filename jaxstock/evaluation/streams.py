"""The random numbers of numbered simulations. Each depends on the seed and on its number alone."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxstock.evaluation.loop import AdviceErrors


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
    f, ssb = normals(seed, Stream.ADVICE, numbers, n_years, 2).T
    f[0] /= np.sqrt(1 - f_autocorrelation**2)
    for year in range(1, n_years):
        f[year] += f_autocorrelation * f[year - 1]
    return AdviceErrors(f_sd * f.T, ssb_sd * ssb.T)
