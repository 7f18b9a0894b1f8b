"""Check a back-calculation's settings against a stock, and find its empty cells. No JAX."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.options import within
from jaxstock._base.text import ages_named, listed, spans
from jaxstock.data.period import years_of
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Key, Note, Serious
from jaxstock.models.recruit_curve import RecruitCurve
from jaxstock.models.vpa.options import VpaOptions

_USUAL_COUNT = 3
_FEW_CELLS = 3
_OFTEN_FLOORED = 0.01


@dataclass(frozen=True, eq=False)
class Rule:
    """The oldest-age rule and plus-group method, with their defaults filled in."""

    plus_group: Any
    ages: list[int]
    """Those of its last block, even in a peel that ends before it, so that mean F is comparable."""
    weights: NDArray
    """By year and age."""
    factors: NDArray
    ruled_age: int
    """The youngest age whose F the rule gives."""


def require_ages(model: str, stock: Stock) -> None:
    if not isinstance(stock, Stock):
        raise InputError(f"{model} needs a Stock with catch at age, not {type(stock).__name__}.")
    if not stock.indices:
        raise InputError(f"{model} needs at least one index of abundance. Add one.", ("indices",))
    if stock.missing_catch and np.isnan(stock.observed_catch.values).any():
        years = np.array(stock.years)[np.isnan(stock.observed_catch.values).any(axis=1)]
        raise InputError(
            f"{model} needs every catch, and some of {spans(years)} are missing. Give them, or set "
            'model.kind = "state-space".',
            ("missing_catch",),
        )


def check_ages(ages: Any, stock: Stock, key: Key) -> None:
    if outside := set(ages or ()) - set(stock.ages):
        raise InputError(
            f"the catch has {ages_named(stock.ages)}, not {ages_named(outside)}. Use its ages.", key
        )


def unused_catch_weights(model: str, stock: Stock) -> list[str]:
    """A warning, if the catch has observation weights."""
    if (stock.weights_of_catches == (stock.modelled_catch.values > 0)).all():
        return []
    return [
        Serious(
            f"The catch's observation weights are not used, as {model} takes every catch as exact. "
            'To use them, set model.kind = "state-space".'
        )
    ]


def _rule_settings(model: VpaOptions) -> dict[Key, tuple[int, ...]]:
    """The ages that are given for the oldest-age rule, by the setting that gives them."""
    found: dict[Key, tuple[int, ...]] = {
        ("model", key): getattr(model, key) or () for key in ("oldest_f_ages", "last_oldest_f_ages")
    }
    for position, block in enumerate(model.oldest_f_blocks):
        found["model", "oldest_f_blocks", position, "ages"] = block.ages
    return found


def oldest_rule(model: VpaOptions, stock: Stock, *, has_ratio: bool = False) -> Rule:
    settings = _rule_settings(model)
    for key, given in settings.items():
        check_ages(given, stock, key)
    for name in ("mean_f_ages", "fixed_f"):
        check_ages(getattr(model, name), stock, ("model", name))
    method = model.plus_group_method
    if method and not stock.has_plus_group:
        raise InputError(
            "the stock has no plus group. Set stock.plus_group = true, or remove this.",
            ("model", "plus_group_method"),
        )
    if stock.has_plus_group and not method:
        in_mean = [model.oldest_f_ages or (), *(block.ages for block in model.oldest_f_blocks)]
        conserved = has_ratio or any(stock.ages[-2] in ages for ages in in_mean)
        method = "conserved" if conserved else "equal-f"
    if method == "conserved" and model.oldest_f_mean == "heincke":
        raise InputError(
            "Heincke's method does not apply to a conserved plus group. Set "
            'model.plus_group_method = "equal-f".',
            ("model", "oldest_f_mean"),
        )
    ruled = stock.ages[-2 if method in ("equal-f", "forward") else -1]
    count = model.oldest_f_count or (1 if method == "conserved" or has_ratio else _USUAL_COUNT)
    if model.oldest_f_count and ruled - count < stock.ages[0]:
        raise InputError(
            f"only {ages_named(range(stock.ages[0], ruled))} lie below age {ruled}. Use fewer.",
            ("model", "oldest_f_count"),
        )
    ages = list(model.oldest_f_ages or range(max(ruled - count, stock.ages[0]), ruled))
    weights = np.tile(np.isin(stock.ages, ages).astype(float), (len(stock.years), 1))
    for position, block in enumerate(model.oldest_f_blocks):
        # Against the whole table, as a peel may end before a block begins.
        if not stock.catch.years[0] <= block.first_year <= stock.catch.years[-1]:
            raise InputError(
                f"{block.first_year} is outside the catch's {spans(stock.catch.years)}. Use one.",
                ("model", "oldest_f_blocks", position, "first_year"),
            )
        ages = list(block.ages)
        weights[np.array(stock.years) >= block.first_year] = np.isin(stock.ages, ages)
    if model.last_oldest_f_ages:
        weights[-1] = np.isin(stock.ages, model.last_oldest_f_ages)
    for key, given in settings.items():
        if circular := [age for age in given if age >= ruled]:
            raise InputError(
                f"F at {ages_named(circular)} comes from this rule, so it cannot be in it. "
                f"Use ages below {ruled}.",
                key,
            )
    step = model.oldest_f_slope * (ruled - np.array(stock.ages)) * weights.any(axis=0)
    factors = np.exp(step) if model.oldest_f_mean == "geometric" else 1 + step
    if factors.min() <= 0:
        raise InputError("makes an F negative. Use a gentler slope.", ("model", "oldest_f_slope"))
    return Rule(method, ages, weights, factors, ruled)


def zero_catch_method(model: VpaOptions, stock: Stock) -> Literal["carry", "empty"] | None:
    """None if the oldest ages always have a catch, so that neither method applies."""
    oldest = stock.modelled_catch.values[:, -1 - stock.has_plus_group :]
    return None if oldest.all() else model.zero_catch


def without_empty_cells(model: VpaOptions, stock: Stock, rule: Rule, empty: NDArray) -> Rule:
    """The F of a cell with no fish is no part of the mean, except in the method of Punt (1994)."""
    if zero_catch_method(model, stock) == "empty":
        return rule
    worked_back = np.array(stock.ages) < stock.ages[-1] - stock.has_plus_group
    return replace(rule, weights=np.where(empty[:-1] & worked_back, 0.0, rule.weights))


def floored_noise(model: VpaOptions, rule: Rule, f: NDArray, sd: float) -> list[str]:
    """A warning, if normal noise of this standard deviation often takes F down to its floor."""
    if model.oldest_f_distribution != "normal" or not sd > 0:
        return []
    totals = (np.asarray(f) * rule.factors * rule.weights).sum(axis=1)
    means = totals / np.maximum(rule.weights.sum(axis=1), 1)
    room = np.maximum(means - model.oldest_f_floor, 0)
    share = np.mean([math.erfc(x / sd / math.sqrt(2)) / 2 for x in room])
    if not share > _OFTEN_FLOORED:
        return []
    return [
        f"Normal noise takes the oldest age's F down to its floor of {model.oldest_f_floor:g} in "
        f"about {share:.0%} of draws, so the upper limits of past biomass depend on that floor. "
        'Consider model.oldest_f_distribution = "lognormal".'
    ]


def empty_cells(
    model: VpaOptions,
    stock: Stock,
    rule: Rule,
    survive: NDArray,
    plus_known: bool,
    warnings: list[str],
) -> NDArray:
    """Where the back-calculation gives no fish, whatever the parameters, given which
    ``survive``."""
    catch = stock.modelled_catch
    caught, carry = catch.values > 0, model.zero_catch == "carry"
    n_years, n_ages = caught.shape
    oldest = np.arange(n_ages) >= n_ages - 1 - stock.has_plus_group
    if stock.catch.plus_group and not stock.has_plus_group:
        warnings.append(
            Serious(
                f"The catch's last column is headed {stock.ages[-1]}+, but plus_group is false: it "
                "is treated as a single age."
            )
        )
    for year in (
        np.array(stock.years)[1:][~caught[1:, -1]] if rule.plus_group == "conserved" else ()
    ):
        raise catch.error(
            f"the plus group has no catch in {year}, so it has no fish and numbers cannot be "
            'conserved. Set a younger stock.plus_age, or model.plus_group_method = "equal-f".',
            year,
        )
    present = np.vstack([np.ones_like(caught), survive])
    unknown = np.zeros_like(present)
    for row in reversed(range(n_years)):
        ruled = oldest | np.roll(unknown[row + 1], -1)
        unknown[row] = ruled & ~caught[row] & carry
        alive = ~ruled & np.roll(present[row + 1], -1)
        present[row] = alive | (caught[row] & (ruled | carry))
        solved = rule.plus_group == "conserved" or (plus_known and row == n_years - 1)
        fished = (rule.weights[row] > 0) & ~ruled & caught[row] & present[row]
        if (ruled & caught[row]).any() and not fished.any() and not solved:
            year, unexplained = stock.years[row], np.array(stock.ages)[ruled & caught[row]]
            in_mean = np.array(stock.ages)[rule.weights[row] > 0]
            setting = "oldest_f_ages"
            if any(block.first_year <= year for block in model.oldest_f_blocks):
                setting = "its block in oldest_f_blocks"
            raise catch.error(
                f"in {year}, there is no F at {ages_named(in_mean)}, so the rule cannot explain "
                f"the catch at {ages_named(unexplained)}. Widen {setting} to an age that was "
                "caught that year.",
                year,
            )
    for row in range(1, n_years + 1):
        arriving = np.append(False, present[row - 1, :-1])
        arriving[-1] |= stock.has_plus_group and present[row - 1, -1]
        present[row] = np.where(unknown[row], arriving, present[row])
        if rule.plus_group == "forward" or (stock.has_plus_group and row == n_years):
            present[row, -1] = arriving[-1]
    warnings += _zero_catch_warnings(stock, rule, oldest, present[:-1], carry)
    return ~present


def _zero_catch_warnings(
    stock: Stock, rule: Rule, oldest: NDArray, present: NDArray, carry: bool
) -> list[str]:
    catch, warnings = stock.modelled_catch, []
    if zeros := catch.cells((catch.values == 0) & oldest):
        fate = "Each such cohort is taken to be empty."
        if carry:
            fate = (
                "Each such cohort starts from its last positive catch under the same rule, and is "
                "carried forwards from there"
            ) + (", but not into the plus group." if rule.plus_group == "conserved" else ".")
        warnings.append(
            f"The catch is zero in {listed(zeros)}, where the oldest-age rule needs one to size "
            f"the cohort. {fate}"
        )
    if not present.all():
        why = "as nothing was ever caught from those cohorts"
        if discarded := catch.cells(~present & (catch.values > 0)):
            why = f"which discards the catch in {listed(discarded)}"
        cells = catch.cells(~present)
        text = (
            f"The VPA has no fish in {listed(cells)}, {why}. Biomass in those years is too low by "
            f"their weight."
        )
        if zeros and not carry:
            text += " Their F still counts in means over ages."
        if len(discarded) > _FEW_CELLS:
            text = Serious(text)
        elif not discarded and len(cells) <= _FEW_CELLS:
            text = Note(text)
        warnings.append(text)
    return warnings


def recruit_weights(model: VpaOptions, stock: Stock, default: range) -> tuple[NDArray, list[int]]:
    period, key = model.recruitment_years, ("model", "recruitment_years")
    years = years_of(period, stock.years, key) if period else list(default)
    return np.isin(stock.years, years).astype(float), years


class CurveYears(NamedTuple):
    """Weights by catch year. The recruits of a year come from the SSB of the first age before."""

    fitted: Any
    counted: Any
    critical: Any
    cap: Any


def curve_years(curve: RecruitCurve, stock: Stock, key: Key, *, left_out: int = 0) -> CurveYears:
    """By default the curve is fitted to all years with an SSB, but for the last ``left_out``."""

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
