"""The settings of ADAPT."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from jaxstock.data.options import NonNegative, Options, Share, Whole
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError
from jaxstock.models.protocol import Settled, Setup
from jaxstock.text import ages_named


def _distinct(ages: tuple[int, ...]) -> tuple[int, ...]:
    if len(set(ages)) < len(ages):
        raise InputError("an age appears twice. List each age once.")
    return tuple(sorted(ages))


Ages = Annotated[tuple[Whole, ...], Field(min_length=1), AfterValidator(_distinct)]


class Adapt(Options):
    """A VPA whose survivors are fitted to indices by least squares (Gavaris 1988).

    Minimises ``sum(weight (ln I[y, s] - ln q[s] - ln N[y, a] + Z[y, a] t)**2)`` over the log
    survivors and log catchabilities, where series ``s`` sees age ``a`` at time ``t``.
    """

    kind: Literal["adapt"] = "adapt"
    estimate_ages: Ages | None = None
    """Ages whose survivors, on 1 January after the last catch year, are estimated. The default is
    all that are not fixed, but for a plus group and an unsurveyed first age."""
    fixed_survivors: dict[Whole, NonNegative] = Field(default_factory=dict)
    """Survivors that are held, by age."""
    oldest_f_ages: Ages
    """F at the oldest age is the mean of F over these."""
    mean_f_ages: Ages | None = None
    """The reported F is the mean over these. The default is ``oldest_f_ages``."""
    season: tuple[Share, Share] = (0.0, 1.0)
    """The start and end of fishing, as shares of the year gone by."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if both := set(self.estimate_ages or ()) & set(self.fixed_survivors):
            raise InputError(
                f"lists {ages_named(both)}, as does fixed_survivors. Take it out of one.",
                ("estimate_ages",),
            )
        if self.season[0] >= self.season[1]:
            raise InputError("the start must come before the end, as in [0.25, 0.5].", ("season",))
        return self

    def check(self, data: Stock) -> list[str]:
        from jaxstock.models.adapt.layout import lay_out

        return lay_out(self, data).warnings

    def settle(self, data: Stock, fit: Callable[[Any], Any]) -> Settled:
        return Settled(self)

    def prepare(self, data: Stock) -> Setup:
        from jaxstock.models.adapt.setup import set_up

        return set_up(self, data)

    def review(self, data: Stock, state: Any) -> list[str]:
        from jaxstock.models.adapt.setup import review

        return review(data, state)

    def statistics(self, fit: Any) -> dict[str, float]:
        return {"mse": float(fit.curvature.variance)}
