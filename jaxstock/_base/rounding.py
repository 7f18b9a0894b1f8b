"""ICES's rounding, which the advice has wherever it is shown."""

import math
from decimal import ROUND_HALF_UP, Decimal


def ices_rounded(value: float) -> Decimal | None:
    """Round to two significant figures, or to three if the first is 1.

    This is ICES's rule for rates, ratios and percentages (Technical Guidelines 16.5.3, as the R
    package icesAdvice gives it).
    """
    if not math.isfinite(value):
        return None
    exact = _as_in_the_files(value)
    figures = 3 if exact.as_tuple().digits[0] == 1 else 2
    return _to_place(exact, exact.adjusted() + 1 - figures)


def whole_units(value: float) -> Decimal | None:
    """Round a biomass, catch or number of fish to whole units, as ICES does.

    Three significant figures are always kept, as the unit may be a large one.
    """
    if not math.isfinite(value):
        return None
    exact = _as_in_the_files(value)
    return _to_place(exact, min(exact.adjusted() - 2, 0))


def written(value: Decimal | None, *, signed: bool = False) -> str:
    """Write a rounded figure with its thousands marked, or a dash if there is none."""
    if value is None:
        return "-"
    return f"{value:+,f}" if signed and value else f"{value:,f}"


def _as_in_the_files(value: float) -> Decimal:
    """Keep the twelve figures of the CSV files, so that 0.2 never counts as 0.1999."""
    return Decimal(f"{value:.12g}")


def _to_place(value: Decimal, power: int) -> Decimal:
    if not value:
        return Decimal(0)
    place = Decimal(1).scaleb(max(power, value.adjusted() - 11))
    return value.quantize(place, ROUND_HALF_UP)
