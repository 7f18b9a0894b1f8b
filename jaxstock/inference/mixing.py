"""How well Markov chains have mixed (Vehtari and others 2021), as ArviZ computes it.

Arrays are by chain, draw and quantity.
"""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray


def r_hat(chains: NDArray) -> NDArray:
    """Return the rank-normalised split R-hat of each quantity."""
    if len(chains) == 1:  # ArviZ needs two chains, and a single one's halves can still disagree
        chains = np.concatenate(np.split(chains[:, chains.shape[1] % 2 :], 2, axis=1))
    return _by_quantity("rhat", chains, "rank")


def bulk_size(chains: NDArray) -> NDArray:
    """Return the effective sample size of each quantity's ranks."""
    return _by_quantity("ess", chains, "bulk")


def effective_size(chains: NDArray) -> NDArray:
    """Return the number of independent draws that would give as precise a mean."""
    return _by_quantity("ess", chains, "mean")


def _by_quantity(statistic: str, chains: NDArray, method: str) -> NDArray:
    if not chains.shape[-1]:
        return np.zeros(0)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its next version
        import arviz  # slow to import

        function: Any = getattr(arviz, statistic)
        dataset = xr.Dataset({"values": (("chain", "draw", "quantity"), chains)})
        return function(dataset, method=method)["values"].to_numpy()
