"""The settings with which ICES's reference points are derived."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, TypeAdapter, model_validator

from jaxstock._base.options import NonNegative, Options, Positive, Whole
from jaxstock.data.ages import Ages
from jaxstock.data.by_age import ByAge
from jaxstock.data.period import Period
from jaxstock.data.table import Table
from jaxstock.errors import InputError
from jaxstock.evaluation.options import AdviceError, Interval
from jaxstock.inference.options import Seed

MAX_MEAN_F = 5.0
"""No higher mean F is simulated."""

Curve = Literal["segmented", "segmented-at-blim", "ricker", "beverton-holt"]
_SSB = TypeAdapter(Annotated[Positive, Field(allow_inf_nan=False)])


def _blim(value: Any) -> float | str:
    if not isinstance(value, str):
        return _SSB.validate_python(value)
    if value not in ("breakpoint", "lowest"):
        raise InputError(f'expected an SSB, "breakpoint" or "lowest", but found {value!r:.60}.')
    return value


class EqSim(Options):
    """How ``jaxstock reference-points`` derives ICES's reference points. Each F is a mean F."""

    blim: Annotated[float | Literal["breakpoint", "lowest"], PlainValidator(_blim)] | None = None
    """An SSB; ``"breakpoint"``, that of the segmented regression; or ``"lowest"``, the lowest
    assessed SSB. The default is a declared ``reference_points.blim``, or else the breakpoint."""
    btrigger: Positive | None = None
    """An MSY Btrigger to use in place of the one that ICES's rule gives."""
    sigma: Annotated[NonNegative, Field(le=2)] | None = None
    """The standard deviation of log SSB in the last catch year, which sets Bpa. The default is the
    assessment's, but at least 0.2."""
    curves: (
        Annotated[
            tuple[Curve, ...], Field(min_length=1), AfterValidator(lambda x: (*dict.fromkeys(x),))
        ]
        | None
    ) = None
    """Each simulation has whichever of these stock-recruit curves best fits a resample of the
    pairs. The default is segmented, Ricker and Beverton-Holt; or the first alone, if recruitment
    rises throughout."""
    ssb_years: Period | None = None
    """The years of SSB in the stock-recruit pairs: this many last ones, ``"all"``, or a span. The
    default is all, but for any latest ones whose recruits are poorly estimated."""
    left_out: tuple[Whole, ...] = ()
    """Further years of SSB whose pairs are left out."""
    autocorrelated_recruits: bool = True
    """Whether recruits' deviations have the lag-one correlation of the curve's residuals."""
    biology_years: Period | None = None
    """Each simulated year takes the weights, maturity and M of one of these years. The default is
    the five before the last catch year."""
    selectivity_years: Period | None = None
    """The same for the selectivity and the landed share. The default leaves out any years before
    the model's last change of selectivity."""
    assessment: Literal["shortcut", "refit"] = "shortcut"
    """Advice comes from the true stock with ``advice_error``, as in EqSim; or from the model,
    refitted to simulated data."""
    advice_error: AdviceError = AdviceError()
    """The errors of the shortcut."""
    interval: Interval = 1
    """The years from one assessment to the next. Each quota stands for so many years."""
    simulations: Annotated[Whole, Field(ge=10, le=20_000)] | None = None
    """How many simulations each F meets. The default is 1000, or 50 with refits."""
    years: Annotated[Whole, Field(ge=10, le=200)] | None = None
    """The years in a simulation, of which the last half count, up to 50. The default is 200, or 50
    with refits."""
    grid: Annotated[Whole, Field(ge=8, le=1000)] | None = None
    """How many evenly spaced values of F are simulated, over a range that adapts to the stock. The
    default is 50, or 12 with refits."""
    seed: Seed = 1
    """The same seed gives the same simulations."""
    numbers: ByAge | None = None
    """Numbers on 1 January by year and age, as another program estimated them. With
    ``fishing_mortality``, they take the place of a fit."""
    fishing_mortality: ByAge | None = None
    """That program's F by year and age."""
    mean_f_ages: Ages | None = None
    """With those two: the ages of the mean F. In a file, the default is the model's."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        estimates = {"numbers": self.numbers, "fishing_mortality": self.fishing_mortality}
        if any(x is not None for x in estimates.values()):
            for key, table in estimates.items():
                if not isinstance(table, Table):
                    raise InputError("is needed, as a table by year and age. Give one.", (key,))
            if self.assessment == "refit":
                raise InputError("given estimates have no model to refit.", ("assessment",))
        elif self.mean_f_ages:
            raise InputError("applies to given numbers. Use model.mean_f_ages.", ("mean_f_ages",))
        if self.assessment != "shortcut" and self.advice_error != AdviceError():
            raise InputError('applies only if assessment = "shortcut".', ("advice_error",))
        return self
