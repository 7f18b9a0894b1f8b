"""The settings of an assessment's uncertainty."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from jaxstock.data.options import NonNegative, Options, Positive, Probability, Whole
from jaxstock.errors import InputError
from jaxstock.text import listed, suggestion

Method = Literal["delta", "bootstrap", "bayes", "variational"]
Resampling = Literal["pooled", "within-series", "parametric", "year", "year-block", "wild"]
Intervals = Literal["bias-corrected", "percentile"]
Inflation = bool | Literal["series"]
OnBound = Literal["keep", "drop"]

BAYESIAN = ("bayes", "variational")
MAX_REPLICATES = 10_000_000
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]

_PRIOR_KEYS = {
    "lognormal": ("median", "sd"),
    "normal": ("mean", "sd"),
    "gamma": ("mean", "sd"),
    "beta": ("mean", "sd"),
    "uniform": ("lower", "upper"),
    "log-uniform": ("lower", "upper"),
}


class Prior(Options):
    """The prior of a positive quantity, such as ``{ median = 0.3, sd = 0.5 }``."""

    distribution: Literal["lognormal", "normal", "gamma", "beta", "uniform", "log-uniform"] = (
        "lognormal"
    )
    """Its family."""
    median: Positive | None = None
    """Of a lognormal prior."""
    mean: NonNegative | None = None
    """Of a normal, gamma or beta prior, before it is cut off."""
    sd: Positive | None = None
    """The standard deviation: of the logarithm if lognormal, and otherwise of the quantity."""
    lower: NonNegative | None = None
    """Where the prior is cut off below."""
    upper: Positive | None = None
    """Where it is cut off above."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        family, needed = self.distribution, _PRIOR_KEYS[self.distribution]
        for key in ("median", "mean", "sd", "lower", "upper"):
            given = getattr(self, key) is not None
            if given != (key in needed) and not (given and key in ("lower", "upper")):
                remedy = "Remove this one" if given else "Add it"
                raise InputError(f"a {family} prior takes {listed(needed)}. {remedy}.", (key,))
        if self.upper and self.upper <= (self.lower or 0):
            raise InputError("must be above lower.", ("upper",))
        if family != "normal" and (self.mean == 0 or (family, self.lower) == ("log-uniform", 0)):
            raise InputError(f"must be above zero in a {family} prior.", (needed[0],))
        mean, sd = self.mean or 0, self.sd or 0
        if family == "beta" and sd**2 >= mean * (1 - mean):
            raise InputError("a beta prior needs a mean below 1, and sd² below mean (1 - mean).")
        return self


class BayesOptions(Options):
    """The priors and the sampler of a Bayesian fit."""

    priors: dict[str, Prior] = Field(default_factory=dict)
    """By quantity, such as ``r``, ``k``, ``depletion`` or ``survivors_age_3``."""
    chains: Annotated[Whole, Field(ge=1, le=64)] = 4
    """Independent runs of the sampler."""
    warmup: Annotated[Whole, Field(ge=50, le=100_000)] = 400
    """Draws of each chain that tune the sampler, and are discarded."""
    draws: Annotated[Whole, Field(ge=20, le=1_000_000)] | None = None
    """Kept from each chain. The default is 1000, extended up to 4000 if the checks need it."""
    target_accept: Probability | None = None
    """Higher takes smaller steps. The default is 0.85, with smaller steps if draws diverge."""


class UncertaintyOptions(Options):
    """Which methods a run applies, and how."""

    methods: tuple[Method, ...] = ("delta", "bootstrap")
    """The methods to apply, or ``"none"``."""
    replicates: Annotated[Whole, Field(ge=2, le=MAX_REPLICATES)] = 1000
    """Of the bootstrap."""
    seed: Seed = 1
    """The same seed gives the same draws."""
    resampling: Resampling = "pooled"
    """Residuals drawn from all series or within each; normal errors of the fitted variance; whole
    years of residuals, singly or in blocks; or each year's own with a random sign."""
    inflate: Inflation = False
    """Multiply resampled residuals by ``sqrt(n / (n - p))``, as fitting shrinks them. With
    ``"series"``, n is each series' own and p is 1."""
    intervals: Intervals = "bias-corrected"
    """How the bootstrap gives limits and probabilities."""
    level: Probability = 0.9
    """The coverage of reported limits."""
    other_levels: Annotated[tuple[Probability, ...], Field(max_length=10)] = ()
    """Further limits for the table of quantities."""
    on_bound: OnBound = "keep"
    """What becomes of a replicate that ends on a parameter's bound."""
    bayes: BayesOptions | None = None
    """For the methods ``"bayes"`` and ``"variational"``."""

    @field_validator("methods", mode="before")
    @classmethod
    def _names(cls, methods: Any) -> Any:
        if isinstance(methods, str):
            methods = [name.strip() for name in methods.split(",")]
        if not isinstance(methods, list | tuple):
            return methods
        if list(methods) == ["none"]:
            return ()
        for name in methods:
            if name == "none":
                raise InputError("'none' cannot be combined with a method. Give one or the other.")
            if name not in get_args(Method):
                hint = suggestion(str(name), [*get_args(Method), "none"])
                raise InputError(f"unknown method '{name}'. {hint}")
        # Where a table has one estimate it is the first method's, which should be the fit's.
        return tuple(sorted(dict.fromkeys(methods), key=BAYESIAN.__contains__))
