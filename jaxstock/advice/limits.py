"""The events whose probability a risk table gives."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TypeVar

import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxstock._base.status import DECLARED, Status
from jaxstock._base.text import rounded
from jaxstock.errors import InputError
from jaxstock.models.projection.declared import DeclaredPoints

Quantity = Callable[[PyTree], Array]
"""One number from a forecast's outcome, whose fields depend on the model."""

_Value = TypeVar("_Value", float, Array)


@dataclass(frozen=True)
class Limit:
    """The risk that a quantity of the forecast is ``below``, or ``above``, a reference.

    ``Limit(lambda o: o.ssb[-1] / o.history.ssb[0], below=0.4)`` is the risk that SSB in the year
    after the quota is below 40% of the first assessed year's.

    Args:
        quantity: A function of the forecast's outcome, written with ``jax.numpy``, that returns
            one number.
        below: The reference, in the quantity's own unit. Give this or ``above``.
        label: What to call the quantity in plots.
        description: The event in words. The default is made from the label.
        positive: Whether the analytical risk takes the quantity on the log scale. By default it
            does so if the quantity is positive for every stock, as a biomass or a ratio is.
        origin: The logarithm is of ``quantity - origin``. For a change in per cent, -100 makes that
            proportional to the ratio of the two years.
    """

    quantity: Quantity
    _: KW_ONLY
    below: float | None = None
    above: float | None = None
    label: str = ""
    description: str = ""
    positive: bool | None = None
    origin: float = 0.0

    def __post_init__(self) -> None:
        if (self.below is None) == (self.above is None) or not np.isfinite(self.reference):
            raise InputError("a Limit needs one finite reference: either below or above.")

    @property
    def reference(self) -> float:
        return float(next(value for value in (self.below, self.above) if value is not None))

    @property
    def event(self) -> str:
        """The event in words, for a legend or a table."""
        side = "below" if self.above is None else "above"
        return self.description or f"{self.label} is {side} {rounded(self.reference)}"

    @property
    def is_standard(self) -> bool:
        return any(self.quantity is quantity for quantity, _ in _STANDARD.values())

    @property
    def sign(self) -> int:
        """The sign is 1 if the risk is of being below the reference, and -1 if above."""
        return 1 if self.above is None else -1

    def signed(self, value: _Value) -> _Value:
        """Return ``sign (value - origin)``, for which every risk is that of being too low."""
        return self.sign * (value - self.origin)

    def unsigned(self, signed: _Value) -> _Value:
        """Return the inverse of `signed`."""
        return self.sign * signed + self.origin


# Module-level functions keep their identity, so a second risk table compiles nothing.
_STANDARD: dict[str, tuple[Quantity, str]] = {
    "inverse_exploitation": (lambda o: o.inverse_exploitation, "1 / exploitation in {year}"),
    "ssb_change": (
        lambda o: 100 * (o.ssb[-1] / o.ssb[-2] - 1),
        "SSB change (%) from {year} to {following}",
    ),
    "ssb": (lambda o: o.ssb[-1], "SSB in {following}"),
    "biomass": (lambda o: o.biomass[-1], "Biomass in {following}"),
    "biomass_change": (
        lambda o: 100 * (o.biomass[-1] / o.biomass[-2] - 1),
        "Biomass change (%) from {year} to {following}",
    ),
    "b_over_bmsy": (lambda o: o.b_over_bmsy[-1], "B/{b} in {following}"),
    "b_over_msst": (lambda o: o.b_over_msst[-1], "B/MSST in {following}"),
    "f_over_fmsy": (lambda o: o.f_over_fmsy[-1], "F/{f} in {year}"),
}


def standard_limit(
    name: str, given: float | str, year: int, status: Status, points: DeclaredPoints
) -> Limit:
    """Return the limit that a key of `Risk` stands for, with a quota in ``year``."""
    quantity, label = _STANDARD[name]
    reference = points.value(given, ("risk", name))
    amount = rounded(reference)
    if isinstance(given, str):
        amount = f"{DECLARED[given]} ({amount})"
    f = "declared Fmsy" if points.fmsy else status.f
    fmsy = f"the declared Fmsy ({points.fmsy:g})" if points.fmsy else status.f
    is_ceiling = name == "f_over_fmsy"
    return Limit(
        quantity,
        above=reference if is_ceiling else None,
        below=None if is_ceiling else reference,
        label=label.format(year=year, following=year + 1, b=status.b, f=f),
        description=_in_words(name, reference, year, amount, status.b, fmsy),
        positive=True,
        origin=-100.0 if name.endswith("_change") else 0.0,
    )


def _in_words(name: str, reference: float, year: int, amount: str, bmsy: str, fmsy: str) -> str:
    """Describe the event of a standard limit in a sentence, with these names for its references."""
    stock = "SSB" if name.startswith("ssb") else "Biomass"
    times = "" if reference == 1 else f"{reference:g} times "
    match name:
        case "inverse_exploitation":
            return f"More than {100 / reference:.3g}% of the fully selected age is caught in {year}"
        case "ssb" | "biomass":
            return f"{stock} is below {amount} in {year + 1}"
        case "b_over_bmsy":
            return f"Biomass is below {times}{bmsy} in {year + 1}"
        case "b_over_msst":
            return f"Biomass is below {times}MSST in {year + 1}"
        case "f_over_fmsy":
            return f"F is above {times}{fmsy} in {year}"
    change = "falls"
    if reference < 0:
        change = f"falls by more than {-reference:g}%"
    elif reference > 0:
        change = f"fails to grow by {reference:g}%"
    return f"{stock} {change} from {year} to {year + 1}"
