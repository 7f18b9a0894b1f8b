"""The settings of an assessment's uncertainty."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from jaxstock._base.memory import require_memory
from jaxstock._base.options import NonNegative, Options, Probability, Whole
from jaxstock._base.text import suggestion
from jaxstock.errors import InputError
from jaxstock.models.priors import Prior
from jaxstock.models.series import Errors

Method = Literal["delta", "robust", "bootstrap", "bayes", "variational"]
Resampling = Literal["pooled", "within-series", "parametric"]
Intervals = Literal["bias-corrected", "percentile"]
Inflation = bool | Literal["series"]
OnBound = Literal["keep", "drop"]
PenaltyDraws = Literal["drawn", "held"]

BAYESIAN = ("bayes", "variational")
MAX_REPLICATES = 10_000_000
DRAWS = 1000
PEELS = 5
_BYTES_PER_VALUE = 3 * 8  # draws are copied as they are selected and summarised
_YEARLY_SERIES = 4
HIGHEST_CV = 2.0
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]


class BayesOptions(Options):
    """The priors and the sampler of a Bayesian fit."""

    priors: dict[str, Prior] = Field(default_factory=dict)
    """By quantity, such as ``r``, ``k``, ``depletion`` or ``survivors_age_3``."""
    chains: Annotated[Whole, Field(ge=1, le=64)] = 4
    """Independent runs of the sampler."""
    warmup: Annotated[Whole, Field(ge=50, le=100_000)] | None = None
    """Draws of each chain that tune the sampler, and are discarded. The default is 400, or 150 for
    a state-space model."""
    draws: Annotated[Whole, Field(ge=20, le=1_000_000)] | None = None
    """Kept from each chain. The default is 1000, extended up to 4000 if the checks need it. A
    state-space model stops sooner if it passes them with an effective sample size of 1000."""
    target_accept: Probability | None = None
    """Higher takes smaller steps. The default is 0.85, or 0.7 with a state-space model's default
    warm-up. Steps are made smaller if draws diverge."""

    def require_memory(self, n_values: int, n_years: int) -> None:
        """Raise `InputError` unless draws of so many values, with their yearly series, fit."""
        draws = self.draws or DRAWS
        require_memory(
            _BYTES_PER_VALUE * self.chains * draws * (2 * n_values + _YEARLY_SERIES * n_years),
            f"{self.chains} chains of {draws:,} draws",
            "Lower uncertainty.bayes.draws or uncertainty.bayes.chains.",
        )


def _a_share(cv: float) -> float:
    if cv > HIGHEST_CV:
        raise InputError(f"a CV of {cv:g} is {cv:.0%}. Give a share, such as 0.2 for 20%.")
    return cv


Cv = Annotated[NonNegative, AfterValidator(_a_share)]


class InputCv(Options):
    """The lognormal errors of one input, as coefficients of variation."""

    each: Cv = 0.0
    """Independent in each of its values, such as each year and age of the catch."""
    level: Cv = 0.0
    """Common to all of them."""


def _number_or_table(given: Any) -> Any:
    """Checked as the one that it looks like, so that a fault is not reported for the other."""
    if isinstance(given, dict | InputCv):
        return InputCv(**dict(given))
    try:
        return InputCv(each=given).each
    except InputError as error:
        raise InputError(error.reason) from None


StatedCv = Annotated[float | InputCv, BeforeValidator(_number_or_table)]


class UncertaintyOptions(Options):
    """Which methods a run applies, and how."""

    methods: tuple[Method, ...] = ("robust", "delta", "bootstrap")
    """The methods to apply, or ``"none"``. The default leaves out ``"robust"`` for a model that
    cannot have it, and ``"delta"`` where the residuals reject independent errors. Methods that you
    name are in the tables of advice even if the run rejects their assumptions."""
    peels: Annotated[Whole, Field(ge=0, le=20)] = PEELS
    """The number of retrospective peels by which the robust method corrects the fit. With 0 it
    uses the residuals alone, and moves nothing."""
    replicates: Annotated[Whole, Field(ge=2, le=MAX_REPLICATES)] = 1000
    """Of the bootstrap."""
    seed: Seed = 1
    """The same seed gives the same draws."""
    resampling: Resampling = "pooled"
    """Residuals drawn from all series or within each, or errors from the fitted error model."""
    inflate: Inflation = True
    """Multiply resampled residuals by ``sqrt(n / (n - p))``, as fitting shrinks them. With
    ``"series"``, n is each series' own and p is 1."""
    intervals: Intervals = "bias-corrected"
    """How the bootstrap gives confidence intervals and probabilities."""
    level: Probability = 0.9
    """The coverage of reported intervals."""
    other_levels: Annotated[tuple[Probability, ...], Field(max_length=10)] = ()
    """The coverage of further intervals for the table of quantities."""
    on_bound: OnBound = "keep"
    """What becomes of a replicate that ends on a parameter's bound."""
    penalties: PenaltyDraws = "drawn"
    """Each replicate draws the centres of the fit's priors and penalties, as it does the indices;
    or holds them, as ASPIC and VPA-2BOX do, which understates the uncertainty."""
    errors: Errors | None = None
    """With ``"correlated"``, the bootstrap and Bayes assume the errors that ``robust`` finds. In a
    run that is the default wherever the residuals reject independent errors."""
    input_cv: dict[str, StatedCv] | None = None
    """The CV of inputs that the fit takes as exact, by name: ``catch``, ``natural_mortality`` and
    ``fixed_survivors``. A number is the ``level`` of M, and ``each`` of the others."""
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
        return tuple(sorted(dict.fromkeys(methods), key=lambda x: (x != "robust", x in BAYESIAN)))

    def require_memory(self, n_values: int) -> None:
        """Raise `InputError` unless the bootstrap's replicates of so many values fit."""
        require_memory(
            _BYTES_PER_VALUE * self.replicates * n_values,
            f"{self.replicates:,} bootstrap replicates",
            "Lower uncertainty.replicates.",
        )

    def with_defaults_of(self, *, robust: bool, bootstrap: bool = True) -> Self:
        """Without the default methods that a model does not have. Methods that were named stay as
        they are, and a number of replicates asks for the bootstrap."""
        if self.names_methods:
            return self
        kept = {"robust": robust, "bootstrap": bootstrap or "replicates" in self.model_fields_set}
        methods = [name for name in self.methods if kept.get(name, True)]
        return self.with_default_methods(methods)

    @property
    def names_methods(self) -> bool:
        """Whether the user chose the methods."""
        return "methods" in self.model_fields_set

    def with_default_methods(self, methods: Iterable[str]) -> Self:
        """Return a copy with these methods, which do not count as the user's choice."""
        options = self.replace(methods=tuple(methods))
        options.model_fields_set.remove("methods")
        return options

    def replace(self, **changes: Any) -> Self:
        options = super().replace(**changes)
        if not options.names_methods:
            vars(options)["methods"] = self.methods  # the default may have been narrowed
        return options
