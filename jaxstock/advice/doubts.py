"""Warnings of advice settings that are out of scale with the assessed stock."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxstock._base.status import DECLARED_BIOMASS
from jaxstock._base.text import about, rounded
from jaxstock.advice.options import AdviceSheet, CatchLimits, Kobe, Risk
from jaxstock.data.scale import catch_in_weight, out_of_scale
from jaxstock.errors import Caution, Message, Serious
from jaxstock.models.projection.declared import DeclaredPoints
from jaxstock.models.projection.options import Forecast, Harvest
from jaxstock.models.solution import Solution

_RECENT_YEARS = 5
_SMALL_QUOTA, _LARGE_QUOTA = 1 / 50, 10.0  # over the recent catch, and over the largest
_REFERENCE_FACTOR = 20.0  # a limit may rightly lie far below a healthy stock
_AS_PER_CENT = 10.0  # a ratio this large was likely meant as a percentage
_HIGH_F, _HIGH_CHANGE = 3.0, 500.0


def forecast_doubts(fit: Solution, forecast: Forecast) -> list[Message]:
    """Return warnings about a forecast's quotas and F. The model checks its other settings."""
    return [
        *harvest_doubts(fit, forecast.years, "forecast.years"),
        *_declared(fit, forecast.reference_points),
    ]


def sheet_doubts(fit: Solution, sheet: AdviceSheet) -> Iterator[Message]:
    """Yield warnings about the catch options that are given, and about the last TAC and advice."""
    yield from harvest_doubts(fit, sheet.option or (), "advice_sheet.option")
    for key in ("last_tac", "last_advice"):
        yield from _quotas(fit, [getattr(sheet, key) or 0], f"advice_sheet.{key}")


def risk_doubts(fit: Solution, risk: Risk) -> list[Message]:
    """Return warnings about a risk table's quotas and reference levels."""
    return [*_quotas(fit, risk.quotas, "risk.quotas"), *_references(fit, risk)]


def kobe_doubts(fit: Solution, kobe: Kobe) -> list[Message]:
    """Return warnings about a Kobe matrix's quotas."""
    return [*_quotas(fit, kobe.quotas, "kobe.quotas")]


def catch_limit_doubts(fit: Solution, limits: CatchLimits) -> list[Message]:
    """Return warnings about the interim year's fishing."""
    return [*harvest_doubts(fit, limits.interim, "catch_limits.interim")]


def level_doubts(fit: Solution, level: float | str | None, setting: str) -> list[Message]:
    """Return warnings about a level of SSB, or of biomass in a stock that has no SSB."""
    assessed = fit.state.timeseries()
    name, words = ("ssb", "SSB") if "ssb" in assessed else ("biomass", "biomass")
    if not level or isinstance(level, str):  # a declared point has its own warning
        return []
    return [
        *out_of_scale(setting, level, assessed[name], f"the assessed {words}", _REFERENCE_FACTOR)
    ]


def harvest_doubts(fit: Solution, years: Sequence[Harvest], setting: str) -> Iterator[Message]:
    """Yield warnings about quotas, triggers and F that seem to be in the wrong unit."""
    f = np.asarray(fit.state.f)
    for year in {year.label: year for year in years}.values():
        if quota := year.quota or year.landings:
            yield from _quotas(fit, [quota], setting)
        for key in ("trigger", "ssb_target"):
            yield from level_doubts(fit, getattr(year, key), f"The {key} of {setting}")
        if year.f and year.f > max(_HIGH_F, 2 * f.max()):
            yield Serious(
                f"{setting} has an F of {rounded(year.f)}, out of scale with the assessed F (at "
                f"most {rounded(f.max(), 2)}). Give a rate per year, not a percentage or a quota.",
                "f-out-of-scale",
            )
        multiplier = year.f_multiplier or 0
        if multiplier >= _AS_PER_CENT and multiplier * f[-1] > f.max():
            yield Serious(
                f"{setting} has an f_multiplier of {rounded(multiplier)}, which takes F out of "
                "scale with the assessed F. Give a factor, such as 0.8, not a percentage.",
                "multiplier-out-of-scale",
            )


def _declared(fit: Solution, points: DeclaredPoints) -> Iterator[Message]:
    """Yield warnings about declared points that are out of scale, or in an unusual order."""
    highest = float(np.max(fit.state.f))
    for name, value in points.declared.items():
        setting = f"reference_points.{name}"
        if name in DECLARED_BIOMASS:
            yield from level_doubts(fit, value, setting)
        elif value > max(_HIGH_F, 2 * highest):
            yield Serious(
                f"{setting} is {rounded(value)}, out of scale with the assessed F (at most "
                f"{rounded(highest, 2)}). Give a rate per year, not a percentage.",
                "f-out-of-scale",
            )
    for low, high in (("fmsy", "fpa"), ("bpa", "btrigger")):
        if points.declared.get(low, 0) > points.declared.get(high, np.inf):
            yield Caution(
                f"reference_points.{low} is above {high}, which ICES's guidelines do not allow. "
                "Both are used as declared.",
                "declared-order",
            )


def _quotas(fit: Solution, quotas: Sequence[float], setting: str) -> Iterator[Message]:
    """A grid may reach far either way, so it gets a warning only if most of it is out of scale."""
    catch = catch_in_weight(fit.data)
    given = [quota for quota in quotas if quota > 0]
    catch = catch[catch > 0]
    if not (given and len(catch)):
        return
    recent = float(np.median(catch[-_RECENT_YEARS:]))
    middle = np.median(given)
    too_small = max(given) < _SMALL_QUOTA * recent
    # A lightly fished stock can give many times its largest catch.
    can_give = min(fit.state.biomass[-1] / 2, _LARGE_QUOTA**2 * catch.max())
    if too_small or middle > max(_LARGE_QUOTA * catch.max(), can_give):
        amount = f"has a quota of {rounded(given[0])}"
        if len(given) > 1:
            amount = f"run from {rounded(min(quotas))} to {rounded(max(quotas))}"
        yield Serious(
            f"{setting} {amount}, out of scale with the recent catch in weight (about "
            f"{about(recent)}). Check the unit.",
            "quota-out-of-scale",
        )


def _references(fit: Solution, risk: Risk) -> Iterator[Message]:
    """Yield warnings about references that seem to confuse shares, percentages and amounts."""
    assessed = fit.state.timeseries()
    for name, value in risk.references.items():
        setting = f"risk.{name}"
        if isinstance(value, str):
            continue
        if name in ("ssb", "biomass") and name in assessed:
            what = f"the assessed {'SSB' if name == 'ssb' else name}"
            yield from out_of_scale(setting, value, assessed[name], what, _REFERENCE_FACTOR)
        elif name.endswith("_change") and 0 < abs(value) < 1:
            yield Serious(
                f"{setting} is in per cent, so {value:g} is a change of only {value:g}%. If a "
                f"share was meant, give {100 * value:g}.",
                "change-as-share",
            )
        elif name.endswith("_change") and not -100 < value < _HIGH_CHANGE:
            yield Serious(
                f"{setting} is {rounded(value)}, out of scale with any year's change. Give it in "
                "per cent, such as -10.",
                "change-out-of-scale",
            )
        elif name == "inverse_exploitation" and value <= 1:
            yield Serious(
                f"{setting} is {value:g}, which is to catch every fish or more. For a share of "
                f"{value:g} caught, give {rounded(1 / value, 3)}.",
                "exploitation-as-share",
            )
        elif "_over_" in name and value >= _AS_PER_CENT:
            yield Serious(
                f"{setting} is {rounded(value)}, out of scale for a ratio. Give one such as 0.8, "
                "not a percentage or an amount.",
                "ratio-out-of-scale",
            )
