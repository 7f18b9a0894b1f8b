"""The events whose probability a risk table gives."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from jaxstock.errors import InputError
from jaxstock.text import rounded


@dataclass(frozen=True)
class Limit:
    """The risk that a quantity of the forecast is ``below``, or ``above``, a reference.

    ``Limit(lambda o: o.ssb[-1] / o.history.ssb[0], below=0.4)``

    Args:
        quantity: A function of the forecast's outcome, written with ``jax.numpy``, that returns
            one number.
        label: What to call the quantity in plots.
    """

    quantity: Callable[[Any], Any]
    _: KW_ONLY
    below: float | None = None
    above: float | None = None
    label: str = ""

    def __post_init__(self) -> None:
        if (self.below is None) == (self.above is None) or not np.isfinite(self.reference):
            raise InputError("a Limit needs one finite reference: either below or above.")

    @property
    def reference(self) -> float:
        return float(next(value for value in (self.below, self.above) if value is not None))

    @property
    def event(self) -> str:
        """In words."""
        return (
            f"{self.label} {'below' if self.above is None else 'above'} {rounded(self.reference)}"
        )

    @property
    def sign(self) -> int:
        """Times this, the quantity is at risk when it is below its reference."""
        return 1 if self.above is None else -1


# Module-level functions keep their identity, so a second risk table compiles nothing.
_STANDARD: dict[str, tuple[Callable[[Any], Any], str]] = {
    "inverse_exploitation": (lambda o: o.inverse_exploitation, "1 / exploitation in {year}"),
    "ssb_change": (lambda o: o.ssb_change, "SSB change (%) from {year} to {following}"),
    "ssb": (lambda o: o.ssb[-1], "SSB in {following}"),
    "biomass": (lambda o: o.biomass[-1], "Biomass in {following}"),
    "biomass_change": (
        lambda o: 100 * (o.biomass[-1] / o.biomass[-2] - 1),
        "Biomass change (%) from {year} to {following}",
    ),
    "b_over_bmsy": (lambda o: o.b_over_bmsy[-1], "B/Bmsy in {following}"),
    "b_over_msst": (lambda o: o.b_over_msst[-1], "B/MSST in {following}"),
    "f_over_fmsy": (lambda o: o.f_over_fmsy[-1], "F/Fmsy in {year}"),
}


def standard_limit(name: str, reference: float, year: int) -> Limit:
    """The limit that a key of `Risk` stands for, with a quota in ``year``."""
    quantity, label = _STANDARD[name]
    label = label.format(year=year, following=year + 1)
    if name == "f_over_fmsy":
        return Limit(quantity, above=reference, label=label)
    return Limit(quantity, below=reference, label=label)
