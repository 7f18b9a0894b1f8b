"""The default prior of each sampled parameter, which may be placed on a derived quantity."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock.inference.fit import Fit
from jaxstock.models.priors import Prior, PriorChoice, catchability_prior

SIGMA = "sigma"
"""The scale of the residuals, which least squares does not count as a parameter."""

_USUAL_CV, _SCALE_SD = 0.5, 2.0
_RANGE = 8.0  # a parameter with no bounds of its own gets them this many prior sds from the median


class DefaultPrior(NamedTuple):
    """A sampled parameter with its bounds, and the quantity and prior that stand for it."""

    parameter: str
    quantity: str
    prior: Prior
    lower: float
    upper: float
    """The parameter's upper bound. Both bounds are on the sampler's scale."""
    positive: bool = True
    jeffreys_slope: float = 0.0
    """The part of the log prior's slope that imitates the Jeffreys prior."""

    @property
    def normal(self) -> tuple[float, float] | None:
        """The prior's mean and standard deviation on the sampler's scale, if it is normal there."""
        prior, family = self.prior, "lognormal" if self.positive else "normal"
        if prior.distribution != family or (prior.lower, prior.upper) != (None, None):
            return None
        return np.log(prior.median) if prior.median else prior.mean or 0.0, prior.sd or 1.0


def defaults(
    fit: Fit, choice: PriorChoice, origin: NDArray, given: Collection[str]
) -> list[DefaultPrior]:
    """Return the priors of the searched parameters, analytic catchabilities and error scales."""
    problem, p = fit.problem, fit.problem.split(origin)[0]
    chosen = choice.defaults(np.asarray(p.searched), given)
    rows = [
        DefaultPrior(
            one.name, quantity, prior, one.search_bounds[0], one.search_bounds[1], one.positive
        )
        for one, (quantity, prior) in zip(problem.parameters, chosen, strict=True)
    ]
    log_qs = p.log_q[problem.observations.has_analytic_q]
    for series, log_q in zip(problem.observations.analytic_series, log_qs, strict=True):
        rows.append(_unbounded(f"q_{series.suffix}", catchability_prior(log_q)))
    priors = [Prior(median=_USUAL_CV * scale, sd=_SCALE_SD) for scale in typical_scales(fit)[0]]
    errors = problem.observations.errors
    if not errors.is_likelihood:
        return [*rows, _unbounded(SIGMA, priors[0])]
    groups = zip(errors.sd_names, priors, *map(np.ravel, errors.log_sd_bounds), strict=True)
    return rows + [
        DefaultPrior(name, name, prior, lower, upper) for name, prior, lower, upper in groups
    ]


def typical_scales(fit: Fit) -> tuple[NDArray, NDArray]:
    """Return the value of each error scale that gives a typical observation a CV of 1.

    The second result counts the observations that each scale covers.
    """
    observations, natural = fit.observations, fit.observations.on_natural_scale
    level = np.where(False if natural is None else natural, np.abs(observations.values), 1.0)
    return observations.errors.typical_scales(np.asarray(observations.weight), level)


def _unbounded(name: str, prior: Prior) -> DefaultPrior:
    centre, reach = np.log(prior.median or 1.0), _RANGE * (prior.sd or 1.0)
    return DefaultPrior(name, name, prior, centre - reach, centre + reach)
