"""Priors that the user gives: checked, matched to quantities, and put in words."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from jaxstock._base.pytree import Pytree
from jaxstock._base.text import rounded, suggestion
from jaxstock.errors import InputError, Key
from jaxstock.inference.fit import Fit
from jaxstock.models.names import reported_entries
from jaxstock.models.priors import Prior, PriorChoice


@dataclass(frozen=True)
class Reported:
    """A function that picks one reported number from a state."""

    name: str
    offset: int | None = None

    def __call__(self, state: Any) -> Array:
        if self.offset is None:
            return state.figures()[self.name]
        return state.reported()[self.name][self.offset]


class TruncatedPrior(Pytree):
    """A distribution, cut off at two values on the sampler's scale."""

    distribution: Any
    lower: ArrayLike
    upper: ArrayLike
    positive: bool
    """Whether the sampler's scale is the logarithm of the quantity."""

    @property
    def has_ends(self) -> bool:
        """Whether either end is finite on the sampler's scale."""
        return bool(np.isfinite(np.array([self.lower, self.upper])).any())

    def log_density(self, sampled: Array) -> Array:
        """Return the log density of the quantity on its natural scale, up to a constant."""
        inside = (sampled >= self.lower) & (sampled <= self.upper)
        value = jnp.clip(sampled, self.lower + 1e-12, self.upper - 1e-12)
        density = self.distribution.log_prob(jnp.exp(value) if self.positive else value)
        return jnp.where(inside, density, -jnp.inf)

    def log_sampled_density(self, sampled: Array) -> Array:
        """Return the log density on the sampler's scale, which adds the Jacobian of a logarithm."""
        return self.log_density(sampled) + (sampled if self.positive else 0.0)


def derived_quantities(fit: Fit, choice: PriorChoice) -> dict[str, Callable[[Any], Array]]:
    """Return, by name, the positive functions of the state that may have a prior."""
    found: dict[str, Callable[[Any], Array]] = {}
    for entry in reported_entries(fit.problem, fit.state):
        if not fit.problem.is_positive(entry.group or entry.name):
            continue
        labels = list(fit.problem.labels.get(entry.group, fit.years))
        offset = labels.index(entry.label) if entry.group else None
        found[entry.name] = Reported(entry.group or entry.name, offset)
    return found | dict(choice.further)


def given_priors(
    fit: Fit, choice: PriorChoice, priors: Mapping[str, Any], parameters: Sequence[str]
) -> dict[str, tuple[TruncatedPrior, str]]:
    """Check the user's priors, and return each with its description, keyed by quantity.

    A prior under the first word of several parameters' names, such as ``q``, is that of each.
    """
    if not isinstance(priors, Mapping):
        raise InputError('should be a dict, such as {"r": LogNormal(-1.2, 0.5)}.', ("priors",))
    known = dict.fromkeys([*parameters, *derived_quantities(fit, choice), *choice.aliases.values()])
    signed = {one.name for one in fit.problem.parameters if not one.positive}
    quantity_of = {parameter: quantity for quantity, parameter in choice.aliases.items()}
    families: dict[str, tuple[TruncatedPrior, str]] = {}
    singles = {}
    for name, prior in priors.items():
        key = ("priors", str(name))
        if name in choice.held:
            raise InputError("the model fixes this. Remove the prior, or estimate it.", key)
        if name in known:
            singles[quantity_of.get(name, name)] = as_truncated(prior, key, name not in signed)
        elif members := [one for one in parameters if one.partition("_")[0] == name]:
            families |= {one: as_truncated(prior, key, one not in signed) for one in members}
        else:
            raise InputError(f"no such quantity. {suggestion(str(name), known)}", key)
    return families | singles


def in_words(prior: Prior) -> str:
    """Describe a prior by its distribution and parameters."""
    values = prior.model_dump(exclude_none=True, exclude={"distribution"})
    if prior.distribution == "lognormal":
        values = {"log sd" if key == "sd" else key: value for key, value in values.items()}
    return ", ".join([prior.distribution, *(f"{key} {rounded(x, 3)}" for key, x in values.items())])


def as_truncated(prior: Any, key: Key, positive: bool) -> tuple[TruncatedPrior, str]:
    """Convert a `Prior`, its settings or a NumPyro distribution, and describe it in words.

    The prior of a ``positive`` quantity is truncated at zero. An error names the setting ``key``.
    """
    if isinstance(prior, Mapping):
        try:
            prior = Prior(**prior)
        except InputError as error:
            raise InputError(error.reason, (*key, *error.key)) from None
    lower, upper = 0.0 if positive else -np.inf, np.inf
    if isinstance(prior, Prior):
        lower = lower if prior.lower is None else max(lower, prior.lower)
        upper = upper if prior.upper is None else prior.upper
        prior, words = _distribution(prior), in_words(prior)
    elif isinstance(prior, dist.Distribution):
        _check(prior, key)
        words = _numpyro_in_words(prior)
    else:
        raise InputError("give a NumPyro distribution, or a Prior's settings.", key)
    lower = max(lower, float(getattr(prior.support, "lower_bound", -np.inf)))
    upper = min(upper, float(getattr(prior.support, "upper_bound", np.inf)))
    if lower >= upper:
        raise InputError("allows no positive value. Give it for the quantity, not its log.", key)
    with np.errstate(divide="ignore"):
        ends = np.log([lower, upper]) if positive else np.array([lower, upper])
    distribution = jax.tree.map(_as_float, prior)
    return TruncatedPrior(
        distribution=distribution, lower=ends[0], upper=ends[1], positive=positive
    ), words


def _check(prior: Any, key: Key) -> None:
    if prior.batch_shape or prior.event_shape or prior.support.is_discrete:
        raise InputError("give a continuous distribution of one number.", key)
    if isinstance(prior, dist.ImproperUniform):
        raise InputError("a flat prior gives no posterior. Give a proper one.", key)
    for name, allowed in prior.arg_constraints.items():
        checkable = name in vars(prior) and not dist.constraints.is_dependent(allowed)
        if checkable and not np.all(allowed(getattr(prior, name))):
            raise InputError(f"its {name} of {getattr(prior, name)} is impossible.", key)


def _as_float(value: Any) -> Any:
    return np.asarray(value, float)


def _distribution(prior: Prior) -> Any:
    mean, sd = prior.mean or 0.0, prior.sd or 1.0
    match prior.distribution:
        case "lognormal":
            return dist.LogNormal(np.log(prior.median or 1.0), sd)
        case "normal":
            return dist.Normal(mean, sd)
        case "gamma":
            return dist.Gamma((mean / sd) ** 2, mean / sd**2)
        case "beta":
            size = mean * (1 - mean) / sd**2 - 1
            return dist.Beta(mean * size, (1 - mean) * size)
        case "uniform":
            return dist.Uniform(prior.lower, prior.upper)
    return dist.LogUniform(prior.lower, prior.upper)


def _numpyro_in_words(prior: Any) -> str:
    values = {name: getattr(prior, name, None) for name in prior.arg_constraints}
    parts = [f"{name}={float(x):.4g}" for name, x in values.items() if x is not None]
    if "Truncated" in type(prior).__name__ and hasattr(prior, "base_dist"):
        parts.insert(0, _numpyro_in_words(prior.base_dist))
    return f"{type(prior).__name__}({', '.join(parts)})"
