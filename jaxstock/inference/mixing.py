"""How well Markov chains have mixed (Vehtari et al. 2021). Arrays are by chain, draw and quantity.

A quantity that never varies gets NaN.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri


def r_hat(chains: NDArray) -> NDArray:
    """The larger of the split R-hats of the ranks and of the ranked distances from the median."""
    halves = _halves(chains)
    with np.errstate(all="ignore"):
        folded = np.abs(halves - np.median(halves, axis=(0, 1)))
        ratios = [np.divide(*_variances(_normal_scores(x))) for x in (halves, folded)]
    return np.sqrt(np.fmax(*ratios))


def bulk_size(chains: NDArray) -> NDArray:
    """The effective sample size of the ranks."""
    return _size(_normal_scores(_halves(chains)))


def effective_size(chains: NDArray) -> NDArray:
    """The number of independent draws that would give as precise a mean."""
    return _size(_halves(chains))


def _halves(chains: NDArray) -> NDArray:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: NDArray) -> NDArray:
    from scipy.stats import rankdata

    ranks = rankdata(chains.reshape(-1, chains.shape[-1]), axis=0)
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(chains.shape)


def _variances(chains: NDArray) -> tuple[NDArray, NDArray]:
    """Over all chains, and within one."""
    total = chains.var(axis=1).mean(axis=0) + chains.mean(axis=1).var(axis=0, ddof=1)
    return total, chains.var(axis=1, ddof=1).mean(axis=0)


def _size(chains: NDArray) -> NDArray:
    """Sums autocorrelations in pairs while the pairs are positive and falling."""
    count, length = chains.shape[:2]
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), axis=0) / length
    total, within = _variances(chains)
    with np.errstate(all="ignore"):
        correlation = 1 - (within - covariance[: length // 2 * 2]) / total
    correlation[0] = 1
    pairs = np.minimum.accumulate(correlation[::2] + correlation[1::2], axis=0)
    time = 2 * np.maximum(pairs, 0).sum(axis=0) - 1
    return count * length / np.maximum(time, 1 / np.log10(count * length))
