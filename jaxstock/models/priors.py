"""Priors as settings, and which of a model's quantities have them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from jaxstock._base.options import Number, Options, Positive
from jaxstock._base.text import listed
from jaxstock.errors import InputError

_CATCHABILITY_SD = 5.0
_PRIOR_KEYS = {
    "lognormal": ("median", "sd"),
    "normal": ("mean", "sd"),
    "gamma": ("mean", "sd"),
    "beta": ("mean", "sd"),
    "uniform": ("lower", "upper"),
    "log-uniform": ("lower", "upper"),
}


class Prior(Options):
    """The prior of a quantity, such as ``{ median = 0.3, sd = 0.5 }``."""

    distribution: Literal["lognormal", "normal", "gamma", "beta", "uniform", "log-uniform"] = (
        "lognormal"
    )
    """The family of the distribution."""
    median: Positive | None = None
    """The median of a lognormal prior."""
    mean: Number | None = None
    """The mean of a normal, gamma or beta prior, before it is truncated."""
    sd: Positive | None = None
    """The standard deviation: of the logarithm if lognormal, and otherwise of the quantity."""
    lower: Number | None = None
    """The value at which the prior is truncated below."""
    upper: Number | None = None
    """The value at which the prior is truncated above."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        family = self.distribution
        needed = _PRIOR_KEYS[self.distribution]
        for key in ("median", "mean", "sd", "lower", "upper"):
            given = getattr(self, key) is not None
            if given != (key in needed) and not (given and key in ("lower", "upper")):
                remedy = "Remove this one" if given else "Add it"
                raise InputError(f"a {family} prior takes {listed(needed)}. {remedy}.", (key,))
        if self.upper is not None and self.lower is not None and self.upper <= self.lower:
            raise InputError("must be above lower.", ("upper",))
        positive_keys = {"normal": (), "uniform": (), "log-uniform": ("lower",)}
        for key in positive_keys.get(family, ("mean", "upper")):
            if (value := getattr(self, key)) is not None and value <= 0:
                raise InputError(f"must be above zero in a {family} prior.", (key,))
        mean, sd = self.mean or 0, self.sd or 0
        if family == "beta" and sd**2 >= mean * (1 - mean):
            raise InputError("a beta prior needs a mean below 1, and sd² below mean (1 - mean).")
        return self


def catchability_prior(log_q: float) -> Prior:
    """Return a very wide prior about the estimate, as catchability has no natural scale."""
    return Prior(median=np.exp(log_q), sd=_CATCHABILITY_SD)


class _Declared(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def prior(self) -> Any: ...


class PriorChoice:
    """The quantities that have priors in a Bayesian fit, and their defaults.

    By default each parameter has the prior that it declares. A model subclasses this to put a prior
    on a more familiar quantity instead, as on r in place of MSY.
    """

    def __init__(self, parameters: Sequence[_Declared]) -> None:
        self._parameters = parameters
        self.held: set[str] = set()
        """Quantities that the model fixes, and that can have no prior."""
        self.further: Mapping[str, Callable[[Any], Any]] = {}
        """Positive functions of the state that may have a prior, beside those that are reported."""
        self.aliases: Mapping[str, str] = {}
        """The parameter that one of those is, under another name."""
        self.nests_solves = False
        """One root solve lies inside another, which only forward derivatives can pass."""

    def defaults(self, estimate: NDArray, given: Collection[str]) -> list[tuple[str, Prior]]:
        """Return, for each parameter, the quantity whose prior stands for it, and that prior.

        Args:
            estimate: The parameters, on the solver's scale.
            given: The quantities for which the user gives priors.
        """
        return [(parameter.name, parameter.prior) for parameter in self._parameters]

    def parameter_of(self, quantity: str) -> str:
        return self.aliases.get(quantity, quantity)
