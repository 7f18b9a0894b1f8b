"""Warn of priors that are far out of scale with the fit, as when they are in the wrong unit."""

from collections.abc import Iterator, Mapping

import numpy as np

from jaxstock._base.text import about
from jaxstock.errors import Message, Serious
from jaxstock.inference.fit import Fit
from jaxstock.models.names import reported_values
from jaxstock.models.priors import Prior

_FACTOR = 20.0
_SDS = 2.5  # a prior that is wide enough to hold the estimate does no harm


def prior_doubts(fit: Fit, priors: Mapping[str, object]) -> Iterator[Message]:
    """Yield a warning for each `Prior` that lies far from the data's own estimate."""
    estimates = reported_values(fit.problem, fit.state) | fit.estimates
    for key, given in priors.items():
        prior = Prior(**given) if isinstance(given, Mapping) else given
        names = [key] if key in estimates else [x for x in estimates if x.startswith(f"{key}_")]
        far = [x for x in names if isinstance(prior, Prior) and _is_far(prior, estimates[x])]
        if far and fit.converged:
            yield Serious(
                f"The prior of {key} is out of scale with the data, which give {far[0]} as "
                f"{about(estimates[far[0]])}. Check its unit.",
                "prior-out-of-scale",
            )


def _is_far(prior: Prior, estimate: float) -> bool:
    if not estimate > 0 or (prior.mean or 0) < 0:
        return False
    if not (prior.lower or 0) / _FACTOR < estimate < _FACTOR * (prior.upper or np.inf):
        return True
    if not (prior.sd and (centre := prior.median or prior.mean)):
        return False
    log_ratio = abs(np.log(estimate / centre))
    distance = log_ratio if prior.median else abs(estimate - centre)
    return bool(log_ratio > np.log(_FACTOR) and distance > _SDS * prior.sd)
