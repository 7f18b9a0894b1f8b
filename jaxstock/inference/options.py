"""The settings of an assessment's uncertainty."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, field_validator

from jaxstock.data.options import Options, Probability, Whole
from jaxstock.errors import InputError
from jaxstock.text import suggestion

Method = Literal["delta", "bootstrap"]
Resampling = Literal["pooled", "within-series", "parametric"]
Intervals = Literal["bias-corrected", "percentile"]
Inflation = bool | Literal["series"]
OnBound = Literal["keep", "drop"]

MAX_REPLICATES = 10_000_000


class UncertaintyOptions(Options):
    """Which methods a run applies, and how."""

    methods: tuple[Method, ...] = ("delta", "bootstrap")
    """The methods to apply, or ``"none"``."""
    replicates: Annotated[Whole, Field(ge=2, le=MAX_REPLICATES)] = 1000
    """Of the bootstrap."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    """The same seed gives the same draws."""
    resampling: Resampling = "pooled"
    """Residuals drawn from all series or within each, or normal errors of the fitted variance."""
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
        return tuple(dict.fromkeys(methods))
