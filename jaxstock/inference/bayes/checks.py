"""Whether the sampler worked, and whether the priors drive the result, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.text import listed, rounded
from jaxstock.errors import Message, Note, Serious
from jaxstock.inference.bayes.nuts import MAX_DEPTH, Chains
from jaxstock.inference.mixing import bulk_size, r_hat

MAX_R_HAT, MIN_SIZE, MAX_DIVERGENT = 1.01, 400, 0.005
AMPLE_SIZE = 1000  # it gives a risk of 5% a Monte Carlo standard error of 0.7 points
_FAR_APART = 1.2  # an R-hat at which chains differ by about as much as their draws do
_MAX_PRIOR_SHARE, _MAX_PRIOR_SHIFT = 0.3, 0.3
_NEAR_BOUND, _MAX_NEAR_BOUND = 0.1, 0.01  # in standard deviations; a share of the draws


def mixing_table(values: NDArray, names: Sequence[str]) -> pd.DataFrame:
    """Tabulate R-hat and the bulk effective sample size of each quantity that varies.

    ``values`` is arranged by chain, draw and quantity.
    """
    with np.errstate(invalid="ignore"):
        varies = np.ptp(values, axis=(0, 1)) > 1e-8 * np.abs(values).min(axis=(0, 1))
        varies |= np.isinf(values).any(axis=(0, 1)) & np.isfinite(values).any(axis=(0, 1))
    values = values[..., varies]
    columns = {"r_hat": r_hat(values), "ess_bulk": bulk_size(values)}
    return pd.DataFrame(columns, pd.Index(names, name="quantity")[varies])


def mixed(table: pd.DataFrame, least_size: int = MIN_SIZE) -> bool:
    """Return whether every R-hat and effective sample size in a `mixing_table` is acceptable."""
    return bool(
        len(table) and ((table["r_hat"] <= MAX_R_HAT) & (table["ess_bulk"] >= least_size)).all()
    )


def are_far_apart(table: pd.DataFrame, names: Sequence[str]) -> bool:
    """Return whether the chains never moved, or give these quantities quite different values."""
    return table.empty or bool((table["r_hat"].reindex(names) > _FAR_APART).any())


def sampler_warnings(table: pd.DataFrame, chains: Chains, *, walled: bool) -> Iterator[Message]:
    """Yield warnings about R-hat, effective sample sizes, divergences and the tree depth.

    Args:
        walled: Whether a prior truncates a derived quantity, which itself causes divergences.
    """
    if table.empty:
        yield Serious("The Bayesian chains never moved. Do not use their results.", "chains-stuck")
    if len(apart := table["r_hat"][table["r_hat"] > MAX_R_HAT].sort_values(ascending=False)):
        yield Serious(
            f"The Bayesian chains disagree about {listed(list(apart.index), 4)} (R-hat up to "
            f"{apart.iloc[0]:.3f}; at most {MAX_R_HAT} is safe). Do not use their intervals or "
            "risks until more draws and warmup, or firmer priors, make them agree.",
            "r-hat",
        )
    if len(few := table["ess_bulk"][table["ess_bulk"] < MIN_SIZE].sort_values()):
        yield Serious(
            f"The Bayesian draws of {listed(list(few.index), 4)} are worth as few as "
            f"{few.iloc[0]:.0f} independent ones, where intervals and risks need {MIN_SIZE}. "
            "Take more draws.",
            "effective-sample-size",
        )
    if (share := chains.diverging.mean()) > MAX_DIVERGENT:
        remedy = (
            "A prior that cuts off a derived quantity does this: give it a lognormal one instead."
            if walled
            else "Raise target_accept, or give firmer priors."
        )
        yield Serious(
            f"{chains.diverging.sum():,} of {chains.diverging.size:,} Bayesian draws ({share:.1%}) "
            "diverged: the sampler could not follow the posterior there, so it may have missed "
            f"part of a tail. {remedy}",
            "divergences",
        )
    if (share := np.mean(chains.n_steps >= 2**MAX_DEPTH - 1)) > 0.1:
        text = f"The sampler ran out of steps in {share:.0%} of draws: slow, but not wrong."
        yield Note(text, "tree-depth")


def prior_influence(logs: NDArray, log_prior: NDArray) -> dict[str, NDArray]:
    """Return the sensitivity of each column's posterior to raising the priors to a power.

    The derivatives are taken at a power of 1. ``prior_shift`` is that of the mean, in standard
    deviations. ``prior_share`` is that of the log precision, which for a normal posterior is the
    share of the precision that the priors supply.
    """
    with np.errstate(all="ignore"):
        scores = (logs - logs.mean(axis=0)) / logs.std(axis=0)
        pull = (log_prior - log_prior.mean()) / len(logs)
        return {"prior_shift": pull @ scores, "prior_share": -pull @ scores**2}


def prior_warnings(table: pd.DataFrame) -> Iterator[Message]:
    """Yield a warning that names the quantities whose `prior_influence` is large."""
    strength = np.fmax(
        table["prior_share"] / _MAX_PRIOR_SHARE, table["prior_shift"].abs() / _MAX_PRIOR_SHIFT
    )
    if driven := list(table.index[strength > 1]):
        yield Serious(
            f"The priors drive the Bayesian estimate of {listed(driven, 6)}: the data say little "
            "there, or disagree with them. Check that the priors suit this stock, and try others.",
            "priors-drive-estimate",
        )


def bound_warnings(
    name: str, logs: NDArray, lower: float, upper: float, positive: bool
) -> Iterator[Message]:
    """Yield a warning for each bound that has over 1% of the draws close to it."""
    for end, side in ((lower, "lower"), (upper, "upper")):
        if np.mean(np.abs(logs - end) < _NEAR_BOUND * logs.std()) > _MAX_NEAR_BOUND:
            yield Serious(
                f"The posterior of {name} is cut off by its {side} bound of "
                f"{rounded(float(np.exp(end) if positive else end))}, so its interval depends "
                "on that bound.",
                "posterior-on-bound",
            )
