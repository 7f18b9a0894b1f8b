"""Priors that the user gives: checked, matched to quantities, and put in words."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from jaxstock.errors import InputError, Key
from jaxstock.inference.bayes.defaults import DEPLETION, fixed, parameter_name
from jaxstock.inference.fit import Fit
from jaxstock.inference.names import reported_entries
from jaxstock.inference.options import Prior
from jaxstock.text import rounded, suggestion

_FAMILIES = ("survivors", "q", "sd")  # a prior under one of these names is that of each member

# Module-level functions keep their identity, so a second fit compiles nothing.
_OF_A_CURVE: dict[str, Callable[[Any], Array]] = {
    "r": lambda state: state.figures()["exponent"] * state.figures()["fmsy"],
    DEPLETION: lambda state: state.timeseries()["biomass"][-1] / state.figures()["k"],
}


@dataclass(frozen=True)
class Reported:
    """Picks one reported number from a state."""

    name: str
    offset: int | None = None

    def __call__(self, state: Any) -> Array:
        if self.offset is None:
            return state.figures()[self.name]
        return state.reported()[self.name][self.offset]


class Given(NamedTuple):
    """A distribution, cut off at two values of the logarithm."""

    distribution: Any
    lower: Any
    upper: Any

    @property
    def has_ends(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    def log_density(self, log_value: Array) -> Array:
        """Of the quantity itself, less a constant."""
        inside = (log_value >= self.lower) & (log_value <= self.upper)
        value = jnp.exp(jnp.clip(log_value, self.lower + 1e-12, self.upper - 1e-12))
        return jnp.where(inside, self.distribution.log_prob(value), -jnp.inf)


def derived_quantities(fit: Fit) -> dict[str, Callable[[Any], Array]]:
    """The positive functions of the state that may have a prior."""
    found: dict[str, Callable[[Any], Array]] = {}
    for entry in reported_entries(fit.setup, fit.state):
        labels = list(fit.setup.labels.get(entry.group, fit.setup.years))
        if entry.name not in fit.setup.signed:
            found[entry.name] = (
                Reported(entry.group, labels.index(entry.label))
                if entry.group
                else Reported(entry.name)
            )
    return found | (_OF_A_CURVE if "k" in fit.state.figures() else {})


def given_priors(
    fit: Fit, priors: Mapping[str, Any], parameters: Sequence[str]
) -> dict[str, tuple[Given, str]]:
    """By quantity: its prior, and that in words."""
    if not isinstance(priors, Mapping):
        raise InputError('should be a dict, such as {"r": LogNormal(-1.2, 0.5)}.', ("priors",))
    known = [*parameters, *derived_quantities(fit)]
    families: dict[str, tuple[Given, str]] = {}
    singles = {}
    for name, prior in priors.items():
        key = ("priors", str(name))
        members = [one for one in parameters if name in _FAMILIES and one.startswith(f"{name}_")]
        if name in fixed(fit):
            raise InputError("the model fixes this. Remove the prior, or estimate it.", key)
        if name in known or (name == parameter_name(DEPLETION) and DEPLETION in known):
            singles[DEPLETION if name == parameter_name(DEPLETION) else name] = _given(prior, key)
        elif members:
            families |= dict.fromkeys(members, _given(prior, key))
        else:
            raise InputError(
                f"no such quantity. {suggestion(str(name), dict.fromkeys(known))}", key
            )
    return families | singles


def in_words(prior: Prior) -> str:
    values = prior.model_dump(exclude_none=True, exclude={"distribution"})
    if prior.distribution == "lognormal":
        values = {"log sd" if key == "sd" else key: value for key, value in values.items()}
    return ", ".join([prior.distribution, *(f"{key} {rounded(x, 3)}" for key, x in values.items())])


def _given(prior: Any, key: Key) -> tuple[Given, str]:
    if isinstance(prior, Mapping):
        try:
            prior = Prior(**prior)
        except InputError as error:
            raise InputError(error.reason, (*key, *error.key)) from None
    lower, upper = 0.0, np.inf
    if isinstance(prior, Prior):
        lower, upper = prior.lower or lower, prior.upper or upper
        prior, words = _distribution(prior), in_words(prior)
    elif isinstance(prior, dist.Distribution):
        _check(prior, key)
        words = _numpyro_in_words(prior)
    else:
        raise InputError("give a NumPyro distribution, or a Prior's settings.", key)
    lower = max(lower, float(getattr(prior.support, "lower_bound", 0.0)))
    upper = min(upper, float(getattr(prior.support, "upper_bound", np.inf)))
    if lower >= upper:
        raise InputError("allows no positive value. Give it for the quantity, not its log.", key)
    with np.errstate(divide="ignore"):
        return Given(jax.tree.map(_as_float, prior), np.log(lower), np.log(upper)), words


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
