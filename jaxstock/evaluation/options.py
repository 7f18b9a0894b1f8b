"""The settings of a closed loop."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from jaxstock._base.memory import require_memory
from jaxstock._base.options import NonNegative, Number, Options, Positive, Probability, Share, Whole
from jaxstock._base.text import counted
from jaxstock.errors import InputError
from jaxstock.inference.options import Method, Seed
from jaxstock.models.projection.options import NamedHarvests

TUNED = "Tuned"
"""The name of the rule that tuning finds."""
_BYTES_PER_YEAR = 59  # of a `Path`
_WORKING_COPIES = 2  # of one rule's paths, while they are joined or summarised


def _in_order(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise InputError("give the lowest, then the highest.")
    return ends


Range = Annotated[tuple[NonNegative, NonNegative], AfterValidator(_in_order)]
Interval = Annotated[Whole, Field(ge=1, le=10)]


class AdviceError(Options):
    """Random errors that stand in for the assessment and its forecast, as they do in EqSim.

    The defaults are those that ICES uses when a stock's own errors have not been measured.
    """

    f_sd: Annotated[NonNegative, Field(le=2)] = 0.212
    """EqSim's ``Fcv``. The true F is the intended F times ``exp(e)``, where ``e[y]`` is
    ``f_autocorrelation e[y-1]`` plus a normal number with this standard deviation."""
    f_autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.423
    """EqSim's ``Fphi``."""
    ssb_sd: Annotated[NonNegative, Field(le=2)] = 0.0
    """EqSim's ``SSBcv``: the standard deviation of an independent error in each year's log SSB, as
    a rule compares it with its trigger."""


class Tuning(Options):
    """A search for the F and trigger that give the most catch at no more than a stated risk."""

    risk: Probability = 0.05
    """The highest yearly probability of SSB below the limit that is allowed."""
    f: Range = (0.01, 1.0)
    """The lowest and highest F to try."""
    trigger: Range | None = None
    """The lowest and highest trigger to try; give one value twice to hold it. The default is from
    0 to four times the limit."""
    max_change: Annotated[Share, Field(gt=0)] | None = None
    """A limit on the change in quota, which the tuned rule is to have."""

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.f[0] == self.f[1]:
            raise InputError("leaves nothing to search. Give a wider range.", ("f",))
        return self


class Evaluation(Options):
    """Harvest rules to test in many simulations. The forecast gives biology and recruitment."""

    rule: NamedHarvests = ()
    """The harvest rules. Each has a name, and the keys of a forecast's year. The default is F0.1,
    or Fmsy for a model without ages."""
    years: Annotated[Whole, Field(ge=2, le=200)] = 30
    """The number of years to simulate, from the year after the last catch."""
    simulations: Annotated[Whole, Field(ge=2, le=1_000_000)] = 1000
    """How many simulations each rule meets."""
    assessment: Literal["refit", "shortcut", "perfect"] = "refit"
    """Advice comes from the model, refitted to the simulated data; from the true stock with
    ``advice_error``; or from the true stock as it is."""
    advice_error: AdviceError = AdviceError()
    """The errors of the shortcut."""
    interval: Interval = 1
    """The years from one assessment to the next. Each quota stands for so many years."""
    limit: Positive | None = None
    """The limit reference point for SSB, or for biomass in a stock that has none. The default is
    the lowest that is assessed."""
    burn_in: Annotated[Whole, Field(ge=0)] = 2
    """The first years, which the statistics leave out. No rule can change the SSB of two, or of
    one more for each further agreed quota, which the default allows for."""
    errors: Literal["found", "independent", "none"] = "found"
    """The surveys' errors: with the correlations and drift that ``robust`` finds in the fit, or
    that a state-space model estimates; independent, of the fitted size; or none."""
    implementation_sd: Annotated[NonNegative, Field(le=2)] = 0.0
    """The standard deviation of the log of each year's catch over its quota."""
    implementation_bias: Annotated[Positive, Field(le=5)] = 1.0
    """The mean catch over the quota: 1.1 is an overshoot of 10%."""
    method: Literal[Method, "none"] | None = None
    """In an assessment: the method that draws the true stocks. The default is the first of
    ``uncertainty.methods`` that can."""
    truth: str | None = None
    """In an assessment: the scenario whose fit and forecast give the true stock."""
    seed: Seed = 1
    """The same seed gives the same simulations."""
    tuning: Tuning | None = None
    """If given, the F and trigger that give the most catch at a stated risk are also found."""

    @property
    def first_counted(self) -> int:
        """The row of the first year that the statistics count. They count at least two."""
        return min(self.burn_in, self.years - 2)

    def describe_advice(self, kind: str) -> str:
        """Say in words how the advice is made, given the kind of model that would be refitted."""
        error = self.advice_error
        words = {
            "refit": f"the {kind} model is refitted to catches up to the year before, and sets the "
            "next year's quota. If it fails, the quota stays as it was",
            "shortcut": f"the advice has errors in place of an assessment: Fcv {error.f_sd:g}, "
            f"Fphi {error.f_autocorrelation:g} and SSBcv {error.ssb_sd:g}",
            "perfect": "the rule is applied to the true stock, with no lag",
        }[self.assessment]
        if self.interval > 1:
            words += f". Advice is given every {self.interval} years, and stands in between"
        return words

    def require_memory(self) -> None:
        """Raise `InputError` unless every simulated year of every rule fits in memory."""
        n_rules = len(self.rule) + bool(self.tuning) or 1
        size = f"{self.simulations:,} simulations of {self.years} years"
        require_memory(
            _BYTES_PER_YEAR * self.simulations * self.years * (n_rules + _WORKING_COPIES),
            f"{size} for {counted(n_rules, 'rule')}",
            "Lower evaluation.simulations or evaluation.years, or test fewer rules at a time.",
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.burn_in > max(self.years - 2, 2):
            raise InputError("leaves under two years to count. Use fewer.", ("burn_in",))
        if self.assessment != "shortcut" and self.advice_error != AdviceError():
            raise InputError('applies only if assessment = "shortcut".', ("advice_error",))
        if self.tuning and TUNED in (rule.title for rule in self.rule):
            raise InputError(f"'{TUNED}' names the rule that tuning finds. Rename it.", ("rule",))
        return self
