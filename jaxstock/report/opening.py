"""What the report, the terminal and the workbook open with: the status and the advice in words.

They are written for a manager, from the figures that the advice rests on.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxstock._base.rounding import ices_rounded, whole_units, written
from jaxstock._base.status import DECLARED
from jaxstock._base.text import counted, listed, rounded, supported
from jaxstock.assessment.results import Results
from jaxstock.errors import Message, Serious, Unsound
from jaxstock.report.digest import interval_width, rounded_down

NOT_CONVERGED = "The fit did not converge. Do not use these results for advice."
_NO_RULE = "No advice rule is declared"
_MOST_POINTS, _LONGEST_POINT = 3, 150  # more would not fit on the first screen
_STOCK_NAMES = {"ssb": "Spawning stock biomass (SSB)", "biomass": "Biomass"}
_PLAINLY = {
    "not-converged": "The model could not be fitted to the data.",
    "natural-mortality-guessed": "Natural mortality was not given, and is only a guess.",
    "weight-guessed": "The weights of the fish were not given.",
    "advice-awaits-biology|setting-unknown|plus-group-guessed|timing-guessed": (
        "Part of the stock's biology was not given, and is only a guess."
    ),
    "undetermined-scale|scale-on-bound": "The data cannot tell how large the stock is.",
    "cryptic-biomass": "Much of the estimated stock is old fish that nothing observes.",
    "low-f|f-far-below-m": "The stock may be far smaller than is estimated.",
    "retrospective-pattern|bias-ignored|check-of-retrospective-pattern": (
        "Estimates for past years have had to be revised as new data came in."
    ),
    "intervals-too-narrow|variational|bootstrap-holds-.*": (
        "The uncertainty and the risks are likely to be greater than shown."
    ),
    "ridge|vague-parameter|uninformed-parameter|check-of-width-of-the-limits": (
        "The data say very little about part of the model."
    ),
    "large-bias|interval-withheld|no-draws|no-hessian|bootstrap-unsound|replicates-.*": (
        "Some of the uncertainty could not be measured reliably."
    ),
    "on-bound|posterior-on-bound": "An estimate is held by a limit in the model, not by the data.",
    "prior-drives-advice|priors-drive-estimate|rests-on-priors": (
        "The results depend heavily on assumptions from outside the data."
    ),
    "r-hat|effective-sample-size|divergences|chains-stuck": (
        "The Bayesian calculation is not yet reliable."
    ),
    "better-minimum|check-of-starting-values": "The data also fit another picture of the stock.",
    "check-of-shape-of-the-curve|implausible-fmsy": "The estimated productivity is implausible.",
    "models-disagree": "Another kind of model gives a different picture of the stock.",
    "model-chosen": "The usual model could not support advice, so a simpler one is used.",
    "advice-below-blim": "The advised catch would take the stock below Blim.",
    ".*-out-of-scale|weight-unit": "A setting or a table may be in the wrong unit.",
}
"""A manager's words for the warnings whose codes match. Any other gives its first sentence."""


class Statement(NamedTuple):
    """A sentence, with a list of any points that it introduces, and then any remark."""

    text: str
    points: Sequence[str] = ()
    remark: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, [self.text, *self.points, self.remark]))


class Opening(NamedTuple):
    """The statements in the order in which they are shown."""

    status: Statement
    advice: Statement
    caution: Statement | None
    """The warnings that could change the advice, but for those that the advice itself gives."""
    is_withheld: bool


def opening(results: Results) -> Opening:
    """Return the status, the advice and any caution."""
    adjusted = results.rho_adjustment.warnings if results.rho_adjustment else ()
    serious = [x for x in results.warnings if isinstance(x, Serious) and x not in adjusted]
    faults = [x for x in serious if isinstance(x, Unsound)]
    status = Statement(NOT_CONVERGED)
    if results.fit.converged:
        doubt = "These estimates are in doubt." if faults else ""
        status = Statement(status_in_words(results), remark=f"{doubt} {_moved(results)}".strip())

    advice = _advice(results) or _largest_quotas(results) or _catch_limits(results)
    reason = results.advice.withheld if results.advice else ""
    is_withheld = bool(reason or (advice is None and (faults or not results.fit.converged)))
    if is_withheld:
        serious = [x for x in serious if x not in faults and x.code != "advice-withheld"]
        text = "No advice is given, because this assessment cannot support any."
        advice = Statement(text, _plainly(faults), "" if faults else reason)
    elif advice is None:
        advice = Statement(f"{_NO_RULE}, so no catch is advised.", remark=_how_to_declare(results))

    caution = None
    if serious:
        count = counted(len(serious), "more warning" if is_withheld else "warning")
        caution = Statement(f"{count} could change the results.", _plainly(serious))
    return Opening(status, advice, caution, is_withheld)


def status_in_words(results: Results) -> str:
    """Describe the stock and its fishing in one sentence.

    Each is held against its declared points, or else the model's own, or else its past.
    """
    return f"{_stock(results)}, and {_fishing(results)}."


def _stock(results: Results) -> str:
    status = results.status
    if (rows := _declared(results, "ssb", "biomass")) is not None:
        quantity, year = rows["quantity"].iloc[0], int(rows["year"].iloc[0])
        return f"{_size(results, quantity, year, rows['value'])}, {_sides(rows)}"
    if (ratio := _last_ratio(results, status.ratios[0])) is not None:
        level = "the level that gives maximum sustainable yield"
        if status.is_proxy:
            level = f"the level that fishing at {status.f} would lead to"
        year = results.timeseries.get(status.ratios[0], pd.Series()).last_valid_index()
        when = f" in {year}" if year else ""
        return f"The stock{when} is {_side(ratio)} {level} (B/{status.b} {_ratio(ratio)})"
    quantity, year = _main_stock(results)
    past = results.advised_timeseries[quantity].dropna()
    share = f"{past[year] / past.max():.0%} of its highest (in {past.idxmax()})"
    return f"{_size(results, quantity, year)}, {'its highest' if past.idxmax() == year else share}"


def _fishing(results: Results) -> str:
    year, status = results.fit.years[-2], results.status
    f = results.advised_timeseries.at[year, "f"]
    if (rows := _declared(results, "f")) is not None:
        year, f = rows["year"].iloc[0], rows["estimate"].iloc[0]
        return f"fishing pressure in {year} (F {written(ices_rounded(f))}) was {_sides(rows)}"
    if (ratio := _last_ratio(results, status.ratios[1])) is not None:
        figure = f"F/{status.f} {_ratio(ratio)}"
        return f"fishing pressure in {year} was {_side(ratio)} {status.f} ({figure})"
    return f"fishing pressure (F) in {year} was {written(ices_rounded(f))}"


def _declared(results: Results, *quantities: str) -> pd.DataFrame | None:
    """Return the status against the declared points of these quantities, the lowest point first."""
    if (table := results.stock_status) is None:
        return None
    rows = table[table["quantity"].isin(quantities)].dropna(subset="estimate")
    return rows.sort_values("value", kind="stable") if len(rows) else None


def _sides(rows: pd.DataFrame) -> str:
    """Return words such as ``above Blim but below Bpa and MSY Btrigger``."""
    sides = [
        f"{side} {listed([DECLARED[point] for point in own['point']])}"
        for side, own in rows.groupby("side", sort=False)
    ]
    return listed(sides, conjunction="but")


def _side(ratio: float) -> str:
    return "above" if ratio > 1 else "below"


def _ratio(ratio: float) -> str:
    return written(ices_rounded(ratio))


def _last_ratio(results: Results, ratio: str) -> float | None:
    if ratio not in results.estimates:
        return None
    yearly = results.timeseries.get(ratio)
    # A production model has the last status as a figure of its own.
    names = [ratio] if yearly is None else [ratio, f"{ratio}_{yearly.last_valid_index()}"]
    adjusted = results.adjusted_estimates
    return next((adjusted[x] for x in names if x in adjusted), results.estimates[ratio])


def _main_stock(results: Results) -> tuple[str, int]:
    """Name the quantity and the year that best give the stock's present size."""
    quantity, _, year = results.fit.headline[0].rpartition("_")
    if quantity in ("ssb", "biomass", "exploitable_biomass"):
        return quantity, int(year)
    return "biomass", results.fit.years[-1]


def _size(results: Results, quantity: str, year: int, points: Iterable[float] = ()) -> str:
    """Give the stock's size, with enough figures to be on the right side of each of the points."""
    value = results.advised_timeseries.at[year, quantity]
    figure = supported(value, interval_width(results, f"{quantity}_{year}"))
    if any(np.sign(float(figure.replace(",", "")) - x) != np.sign(value - x) for x in points):
        figure = rounded(value, 5)
    name = _STOCK_NAMES.get(quantity, results.label(quantity, unit=False))
    return f"{name} in {year} is estimated at {_amount(results, figure)}"


def _amount(results: Results, figure: str) -> str:
    return f"{figure} {results.assessment.units.biomass}".strip()


def _moved(results: Results) -> str:
    """Say that the figures are adjusted, and by how much, if they are."""
    if not results.is_moved:
        return ""
    quantity, year = _main_stock(results)
    if results.status.ratios[0] in results.fit.headline:
        quantity = results.status.ratios[0]
    factors = (results.advised_timeseries / results.timeseries).get(quantity, pd.Series())
    change = factors.get(year, np.nan) - 1
    subject = "These figures"
    if not results.fit.model.has_ices_rule:  # that rule starts from the fit
        subject += ", on which the advice rests,"
    text = f"{subject} are adjusted for the bias that the assessment's own checks suggest"
    if abs(change) >= 0.005:
        text += f", which puts the stock {abs(change):.0%} {'higher' if change > 0 else 'lower'}"
    return f"{text}."


def _advice(results: Results) -> Statement | None:
    """Give the catch by ICES's rule, if the run has one."""
    if (advice := results.advice) is None or advice.withheld:
        return None
    text = f"There should be zero catch in {advice.year}."
    if advice.catch:
        catch = _amount(results, written(whole_units(advice.catch)))
        text = f"Catches in {advice.year} should be no more than {catch}."
    changes = {"TAC": advice.tac_change, "advice": advice.advice_change}
    words = [_change(x, name) for name, x in changes.items() if advice.catch and np.isfinite(x)]
    is_fractile = results.fit.model.has_ices_rule
    rule = f"This follows ICES's {'rule for production models' if is_fractile else 'MSY approach'}"
    remarks = [f"{rule}, and is {listed(words)}." if words else f"{rule}."]
    remarks += [advice.basis, advice.interim]
    if results.is_moved and is_fractile:
        remarks.append("The rule starts from the unadjusted estimates.")
    sheet = results.rho_adjustment.advice_sheet if results.rho_adjustment else None
    if sheet is not None and (other := sheet.attrs.get("advice")) and not other.withheld:
        catch = _amount(results, written(whole_units(other.catch)))
        remarks.append(f"If Mohn's rho were used to adjust the stock, it would be {catch}.")
    return Statement(text, remark=" ".join(filter(None, remarks)))


def _how_to_declare(results: Results) -> str:
    lacking = [name for name in ("fmsy", "btrigger", "blim") if name not in results.declared]
    return f"For ICES's advice, set {listed(lacking)} in [reference_points]."


def _change(per_cent: float, last: str) -> str:
    if not round(per_cent, 2):
        return f"the same as the last {last}"
    side = "above" if per_cent > 0 else "below"
    return f"{written(ices_rounded(abs(per_cent)))}% {side} the last {last}"


def _largest_quotas(results: Results) -> Statement | None:
    """Give the largest quota at the lowest of the run's risks, for each event."""
    risk, table = results.risk, results.largest_quota
    if risk is None or table is None:
        return None
    level = min(risk.settings.levels)
    rows = table[(table["method"] == results.leading_method) & (table["level"] == level)]
    points = []
    for row in rows.itertuples():
        quota = _amount(results, rounded_down(row.quota))
        quota = "No quota was found" if np.isnan(row.quota) else quota
        event = re.sub("^[A-Z][a-z]", lambda x: x[0].lower(), risk.limits[row.quantity].event)
        note = f" ({row.note})" if row.note else ""
        points.append(f"{quota} for the risk that {event}{note}.")
    text = f"At a risk of at most {100 * level:g}%, the largest quota for {risk.year} is:"
    return _in_place_of_advice(results, text, points)


def _catch_limits(results: Results) -> Statement | None:
    """Give each harvest rule's catch in the first year."""
    if (limits := results.catch_limits) is None:
        return None
    estimates = results.estimates | results.adjusted_estimates
    names = [name for name in limits["quantity"].unique() if name in estimates]
    points = [
        f"In {results.label(name)}: {_amount(results, written(whole_units(estimates[name])))}."
        for name in [name for name in names if "_after_" not in name] or names
    ]
    return _in_place_of_advice(results, "The rules that were tried give these catches:", points)


def _in_place_of_advice(results: Results, text: str, points: list[str]) -> Statement | None:
    if not points:
        return None
    return Statement(f"{_NO_RULE}. {text}", _first(points), _how_to_declare(results))


def _plainly(warnings: Iterable[Message]) -> list[str]:
    return _first(list(dict.fromkeys(_plain_words(warnings))))


def _plain_words(warnings: Iterable[Message]) -> Iterator[str]:
    for warning in warnings:
        known = (text for codes, text in _PLAINLY.items() if re.fullmatch(codes, warning.code))
        sentence = f"{warning.split('. ')[0].removesuffix('.')}."
        yield next(known, textwrap.shorten(sentence, _LONGEST_POINT, placeholder="..."))


def _first(points: list[str]) -> list[str]:
    if len(points) <= _MOST_POINTS + 1:
        return points
    return [*points[:_MOST_POINTS], f"And {len(points) - _MOST_POINTS} more."]
