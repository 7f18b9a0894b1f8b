"""The settings of a stock-recruit curve, and the years that it is fitted to."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from jaxtyping import Float
from numpy.typing import NDArray
from pydantic import Field, model_validator

from jaxstock._base.options import Number, Options, Positive, Span, within
from jaxstock._base.pytree import AnyArray
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Key


class RecruitCurve(Options):
    """Recruitment against the SSB that spawned it, with autocorrelated lognormal deviations."""

    curve: Literal["mean", "beverton-holt", "two-line"]
    """Recruits are constant; ``alpha B / (beta + B)`` at an SSB of B; or ``alpha``, falling
    linearly to zero below a critical SSB."""
    years: Span | None = None
    """The first and last year of recruitment that it is fitted to. The default is all with an
    SSB."""
    autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    """The lag-1 autocorrelation of the log deviations from the curve."""
    sigma: Positive | None = None
    """The standard deviation of the log deviations. A forecast estimates it if it is not given."""
    first_deviation: Literal["keep", "drop"] = "keep"
    """If it is dropped, the first year's deviation serves only to predict the second's."""
    critical_years: Span | None = None
    """The critical SSB of the two-line curve is the mean over these years."""
    max_alpha_years: Span | None = None
    """In a forecast, ``alpha`` may not exceed the mean recruitment of these years."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.curve == "two-line") != (self.critical_years is not None):
            raise InputError(
                'goes with curve = "two-line". Give both or neither.', ("critical_years",)
            )
        return self


class CurveYears(NamedTuple):
    """The weight of each catch year in the fit of a stock-recruit curve."""

    fitted: Float[AnyArray, " year"]
    """It is 1 in the years whose recruits have a deviation from the curve."""
    counted: Float[AnyArray, " year"]
    """It is 1 where that deviation's innovation is in the sum of squares."""
    critical: Float[AnyArray, " year"]
    """The weights of the mean that gives the critical SSB."""
    cap: Float[AnyArray, " year"]
    """The weights of the mean recruitment that ``alpha`` may not exceed."""


def curve_years(curve: RecruitCurve, stock: Stock, key: Key, *, left_out: int = 0) -> CurveYears:
    """Check the curve's years against the stock, and return them as weights.

    Recruits at age a come from the SSB of a years before. By default the curve is fitted to all
    years that have such an SSB, but for the last ``left_out``.
    """

    def weights(name: str, allowed: range, default: range = range(0)) -> NDArray:
        span = getattr(curve, name)
        return np.isin(stock.years, within(span, allowed, (*key, name)) if span else default) * 1.0

    if curve.curve != "mean" and not stock.biology("maturity").any():
        raise InputError("needs SSB. Give stock.maturity.", (*key, "curve"))
    possible = stock.years[stock.ages[0] * (curve.curve != "mean") :]
    fitted = weights("years", possible, possible[: len(possible) - left_out])
    if fitted.sum() < 4:
        raise InputError("a curve needs at least four years of recruitment.", (*key, "years"))
    counted = fitted * (np.append(0, fitted[:-1]) if curve.first_deviation == "drop" else 1)
    critical, cap = (weights(name, stock.years) for name in ("critical_years", "max_alpha_years"))
    return CurveYears(fitted, counted, critical / max(critical.sum(), 1), cap / max(cap.sum(), 1))
