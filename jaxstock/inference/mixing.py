"""How well Markov chains have mixed (Vehtari et al. 2021). Arrays are by chain, draw and quantity.

A quantity that never varies gets NaN.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri


def r_hat(chains: NDArray) -> NDArray:
    """The larger of the split R-hats of the ranks and of the ranked distances from the median."""
    from numpyro.diagnostics import gelman_rubin

    halves = _halves(chains)
    with np.errstate(all="ignore"):
        folded = np.abs(halves - np.median(halves, axis=(0, 1)))
        return np.fmax(*(gelman_rubin(_normal_scores(x)) for x in (halves, folded)))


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


def _size(chains: NDArray) -> NDArray:
    from numpyro.diagnostics import effective_sample_size

    total = chains.shape[0] * chains.shape[1]
    with np.errstate(all="ignore"):
        # Antithetic draws can make the estimate enormous, or negative.
        return 1 / np.maximum(1 / effective_sample_size(chains), 1 / total / np.log10(total))
