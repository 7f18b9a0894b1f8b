"""The advice: the one catch that ICES's rule gives a stock, and what a reader must know of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxstock._base.rounding import ices_rounded, written
from jaxstock._base.text import listed, rounded
from jaxstock.advice.options import AdviceSheet
from jaxstock.errors import Caution, Message, Note, Serious
from jaxstock.models.projection.declared import DeclaredPoints
from jaxstock.models.projection.options import ADVICE_RULE, Forecast

_ROUNDING = 1e-6  # the relative error that a root solve may leave


@dataclass(frozen=True, kw_only=True)
class Advice:
    """The catch that ICES's rule advises.

    The rule is the MSY advice rule at the declared reference points or, for the state-space
    production model, its fractile rule.
    """

    year: int | None = None
    """The year of the catch. It is None if the advice is withheld."""
    catch: float = np.nan
    """The catch in weight. It is NaN if the advice is withheld."""
    basis: str = ""
    """The part of the rule that applies, as a sentence."""
    interim: str = ""
    """A sentence on the fishing that is assumed before that year."""
    tac_change: float = np.nan
    """The change from ``advice_sheet.last_tac`` in per cent, if that is given and not zero."""
    advice_change: float = np.nan
    """The same for ``advice_sheet.last_advice``."""
    withheld: str = ""
    """The reason, if there is no advice."""
    working: Mapping[str, float] = field(default_factory=dict)
    """The figures behind the MSY rule's catch, such as that year's SSB and F."""

    def table(self) -> pd.DataFrame:
        """Return it as one row, whose column ``advice`` is the catch."""
        changes = {"tac_change": self.tac_change, "advice_change": self.advice_change}
        row = {"rule": ADVICE_RULE, "year": self.year, **self.working, "advice": self.catch}
        return pd.DataFrame([row | changes | {"basis": self.basis}])


def change(value: ArrayLike, before: ArrayLike | None) -> np.ndarray:
    """Return the change in per cent. It is NaN if what came before is zero or unknown."""
    known = np.asarray(before, float)
    return 100 * (np.asarray(value) / np.where(known > 0, known, np.nan) - 1)


def advised(
    year: int,
    catch: float,
    basis: str,
    interim_catches: ArrayLike,
    sheet: AdviceSheet,
    working: Mapping[str, float] | None = None,
) -> Advice:
    """Return the advice, with its changes and its interim years in words."""
    catches = np.atleast_1d(interim_catches)
    assumed = [f"{rounded(x, 3)} in {y}" for y, x in enumerate(catches, year - len(catches))]
    interim = f"There is no interim year: {year} is the first after the assessed catches."
    return Advice(
        year=int(year),
        catch=float(catch),
        basis=basis,
        interim=f"It assumes a catch of {listed(assumed)}." if assumed else interim,
        tac_change=float(change(catch, sheet.last_tac)),
        advice_change=float(change(catch, sheet.last_advice)),
        working=working or {},
    )


def msy_basis(
    points: DeclaredPoints, year: int, stock: str, sizes: Sequence[float], f: float, catch: float
) -> str:
    """Say which part of the MSY advice rule gave this mean F and catch.

    Args:
        stock: What the declared biomasses are called, such as ``"SSB"``.
        sizes: That biomass in the year of the advice, and in the next.
    """
    fmsy, btrigger = points.value("fmsy"), points.value("btrigger")
    size, following = sizes
    now = f"{stock} in {year} ({rounded(size, 3)}) is"
    blim = points.blim or 0
    rate = written(ices_rounded(f))
    if catch == 0 and following < blim:
        return f"Even with no catch in {year}, {stock} is below Blim in {year + 1}."
    if catch == 0:
        return "The fleets that are not directed already take all the F that the rule allows."
    if f < fmsy * min(1, size / btrigger) * (1 - _ROUNDING):
        return (
            f"{stock} would stay below Blim at the usual reduced F, so F is cut to "
            f"{rate}, which brings it to Blim in {year + 1}."
        )
    if size >= btrigger:
        return f"{now} at or above MSY Btrigger, so F is Fmsy ({fmsy:g})."
    scaled = f"F is Fmsy times {stock} over MSY Btrigger ({rate})"
    if size < blim:
        return f"{now} below Blim. {scaled}, which brings it above Blim in {year + 1}."
    return f"{now} below MSY Btrigger, so {scaled}."


def rule_doubts(forecast: Forecast, year: int) -> Iterator[Message]:
    """Yield what a reader must know of the MSY advice rule with these settings."""
    points = forecast.reference_points
    if not points.has_advice_rule:
        lacking = [
            f"reference_points.{x}" for x in ("fmsy", "btrigger") if x not in points.declared
        ]
        yield Note(f"No option is the advice, as ICES's rule needs {listed(lacking)}.", "no-advice")
        return
    if not points.blim:
        yield Caution(
            "With no Blim, the advice rule cannot cut F further to rebuild a depleted stock. "
            "Declare reference_points.blim.",
            "advice-without-blim",
        )
    if not forecast.years:
        yield Caution(
            f"The advice is for {year}, the first year after the assessed catches. If that year's "
            f"TAC is set already, advise for {year + 1}: state the fishing in {year}, as with "
            "forecast.years = [{ f_multiplier = 1 }] or [{ quota = ... }].",
            "advice-without-interim-year",
        )


def falls_below_blim(year: int, stock: str) -> Message:
    """Warn of advice that takes a stock from above Blim to below it."""
    return Serious(
        f"The advice for {year} leaves {stock} below Blim in {year + 1}. The rule cuts F further "
        'only for a stock that is below Blim already. Compare the option ssb_target = "blim".',
        "advice-below-blim",
    )
