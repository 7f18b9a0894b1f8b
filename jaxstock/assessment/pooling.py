"""Pool several models or scenarios into one distribution of the stock, and one risk."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxstock._base.labels import trends
from jaxstock._base.status import Status
from jaxstock._base.text import ages_named, listed
from jaxstock.advice.forecast import make_plan
from jaxstock.advice.kobe import kobe
from jaxstock.advice.mixture import MixedOutcomes, Mixture, Sample
from jaxstock.advice.options import Kobe, ReferencePoints, Risk
from jaxstock.advice.outcomes import largest_quotas
from jaxstock.advice.reference import status_function
from jaxstock.advice.risk import RiskCurves
from jaxstock.advice.yearly import shared_f_ages, yearly_function
from jaxstock.assessment import pool_members
from jaxstock.assessment.pool_members import Member, Weights
from jaxstock.assessment.results import Results
from jaxstock.assessment.run_sets import Runs, named_runs, reopened, run_names
from jaxstock.errors import (
    Caution,
    InputError,
    Message,
    Note,
    Serious,
    quietly,
    ranked,
    warn,
)
from jaxstock.inference.fit import Fit

POOLED = "pooled"
QUADRANTS = ("healthy", "overfishing", "overfished", "overfished_and_overfishing")
_MOST_ALIKE = 3
_RISK_COLUMNS = ["quota", "quantity", "probability", "mc_error", "capped", "capped_share", "note"]


@dataclass(frozen=True, eq=False, repr=False)
class Pool:
    """The weighted mixture of several runs. See `pool`.

    Each table's column ``run`` is ``"pooled"`` in the rows of the mixture, which come first, and a
    member's name in the rows of that member alone.
    """

    members: pd.DataFrame
    """By run: its ``weight``, its kind of ``model``, its ``method`` and its number of ``draws``."""
    timeseries: pd.DataFrame
    """The ``median``, ``lower`` and ``upper`` of each quantity in each year that all runs have."""
    quadrants: pd.DataFrame | None
    """The probability of each quadrant of the Kobe plot in the last of those years, if every run
    has its status against the same reference points."""
    risk: pd.DataFrame | None
    """The ``probability`` of each event by quota, as in `RiskCurves`."""
    largest_quota: pd.DataFrame | None
    """The largest quota at each level of risk."""
    kobe: pd.DataFrame | None
    """The Kobe strategy matrix, as `kobe` gives it."""
    year: int | None
    """The year of the quota, if there is a risk table or a Kobe matrix."""
    events: dict[str, str]
    """The event behind each quantity of ``risk``, in words."""
    reference: Status
    """What ``quadrants`` and ``kobe`` measure the stock against: Fmsy and Bmsy, or their proxy."""
    level: float
    """The coverage of the intervals."""
    units: dict[str, str]
    warnings: tuple[Message, ...]
    """The pool's own warnings, and each member's serious ones."""
    notes: tuple[Message, ...]

    @property
    def status(self) -> pd.DataFrame:
        """The rows of ``timeseries`` for each quantity's last year."""
        table = self.timeseries
        is_last = table["year"] == table.groupby("quantity")["year"].transform("max")
        return table[is_last].reset_index(drop=True)

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield every table of the pool, under the name of its file."""
        yield "pooled_members", self.members.reset_index()
        for name in ("status", "timeseries", "quadrants", "risk", "largest_quota", "kobe"):
            if (table := getattr(self, name)) is not None:
                yield f"pooled_{name}", table

    def __repr__(self) -> str:
        parts = [self.members.to_string(float_format="{:.3g}".format)]
        for table in (self.status, self.largest_quota):
            if table is not None:
                own = table[table["run"] == POOLED]
                parts.append(own.to_string(index=False, float_format="{:.5g}".format))
        return "\n\n".join([*parts, *(f"Warning: {text}" for text in self.warnings)])


def pool(
    runs: Runs, weights: Weights | None = None, *, settings: Mapping[str, Any] | None = None
) -> Pool:
    """Pool runs of one stock, as if each were the true one with the probability of its weight.

    The pool is the mixture of the draws of each run's first method that gives advice, each
    projected through that run's own forecast. So a pooled risk is ``sum(weight * risk)``, while an
    interval or a largest quota is found from the mixture, and is not the mean of the runs' own.

    The runs are put on all of their quotas, references and levels of risk together. Intervals have
    the first run's coverage.

    Args:
        runs: Results of `assess` or results folders, named as in `compare`. Or one assessment,
            whose base case and scenarios are then run.
        weights: Relative weights, in the order of the runs or by name. The default is equal
            weights. A weight of 0 leaves a run out.
        settings: Changes to every run's ``forecast``, ``reference_points``, ``risk`` or ``kobe``,
            such as ``{"risk.ssb": 40000}``. They need no refit.

    Raises:
        InputError: A run has no advice, or the runs differ in their units, the year of their quota
            or the events whose risk they give.
    """
    pool_members.check_settings(settings or {})
    shares = pool_members.shares(weights, run_names(runs))
    if POOLED in shares:
        raise InputError(f"'{POOLED}' is the name of the pool itself. Give that run another.")
    members, messages = dict[str, Member](), list[Message]()
    with quietly():
        for name, run in named_runs(runs, list(shares)).items():
            if isinstance(run, Fit):
                raise InputError(f"{name} is a fit, with no advice. Pool the results of js.assess.")
            results = reopened(run)
            members[name] = pool_members.member_of(name, results, shares[name], settings or {})
            messages += [x.about(name) for x in _own_warnings(results, members[name])]
        pool_members.require_settings_used(members, settings or {})
        found = _pooled(members, messages)
    warn(found.warnings)
    return found


def _pooled(members: Mapping[str, Member], messages: list[Message]) -> Pool:
    """Check and pool the members. Each step adds to the messages."""
    first = next(iter(members.values()))
    level = first.case.uncertainty.level
    pool_members.require_same_units(members)
    of_risk, of_kobe = pool_members.common_risk(members), pool_members.common_kobe(members)
    if of_risk or of_kobe:
        pool_members.require_same_quota_year(members)
        messages += _interim_doubts(members)
    if not of_risk:
        text = "No run has a risk table, so the pool has none. Set risk.quotas and a reference."
        messages.append(Note(text, "pool-without-risk"))
    risk, largest, events = _risk(members, of_risk, messages) if of_risk else (None, None, {})
    index, mixtures = _yearly_mixtures(members, messages)
    intervals = {
        name: pd.DataFrame(np.c_[x.estimate, *x.limits(level)], index, ["median", "lower", "upper"])
        for name, x in mixtures.items()
    }
    reference = Status.among(index.unique("quantity"))
    if any(member.case.declared.fmsy for member in members.values()):
        text = (
            "Risks and the Kobe matrix use the declared Fmsy. Any pooled F/Fmsy by year, and the "
            "quadrants, use each model's own estimate."
        )
        messages.append(Note(text, "declared-and-estimated"))
    rows = [
        (x.weight, x.method.fit.model.kind, x.method.name, len(x.method.draws))
        for x in members.values()
    ]
    matrix = _kobe(members, of_kobe, messages) if of_kobe else None
    units = [member.case.units.model_dump() for member in members.values()]
    warnings, notes = ranked(_condensed(messages))
    return Pool(
        members=pd.DataFrame(
            rows, pd.Index(list(members), name="run"), ["weight", "model", "method", "draws"]
        ),
        timeseries=pd.concat(intervals, names=["run"]).reset_index(),
        quadrants=_quadrants(index, mixtures, reference),
        risk=risk,
        largest_quota=largest,
        kobe=matrix,
        year=first.quota_year if of_risk or of_kobe else None,
        events=events,
        reference=reference,
        level=level,
        units={key: max(own[key] for own in units) for key in units[0]},  # any that is not blank
        warnings=warnings,
        notes=notes,
    )


def _own_warnings(results: Results, member: Member) -> list[Message]:
    """Return a run's serious warnings, but for those of methods that are not pooled."""
    of_others = {text for method in results.methods.values() for text in method.warnings}
    of_others -= set(member.method.warnings)
    return [
        text
        for text in results.warnings
        # The remedy for models that disagree is to pool them.
        if isinstance(text, Serious) and text not in of_others and text.code != "models-disagree"
    ]


def _condensed(messages: list[Message]) -> Iterator[Message]:
    """Let one run's warning stand for all, if many runs of a grid have the same kind."""
    for code in dict.fromkeys(message.code for message in messages):
        alike = [message for message in messages if message.code == code]
        first, *others = dict.fromkeys(message.subject for message in alike)
        if len(others) < _MOST_ALIKE:
            yield from alike
        else:
            text = f"{alike[0].text} There are warnings of the same kind for {listed(others)}."
            yield type(alike[0])(text, code, first)


def _interim_doubts(members: Mapping[str, Member]) -> Iterator[Message]:
    """Warn if the runs fish differently in a year that they all forecast before the quota's."""
    count = min(len(member.forecast.years) for member in members.values())
    if (
        count
        and len({tuple(x.label for x in m.forecast.years[-count:]) for m in members.values()}) > 1
    ):
        yield Caution(
            "The runs assume different fishing before the quota's year, and each keeps its own. "
            "Set forecast.years to give them the same.",
            "pool-interim-differs",
        )


def _by_run(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["run"]).reset_index("run").reset_index(drop=True)


# The stock in each year.


def _yearly_mixtures(
    members: Mapping[str, Member], messages: list[Message]
) -> tuple[pd.MultiIndex, dict[str, Mixture]]:
    """Return the quantities and years that all members have, and their distribution by run."""
    fits = [member.method.fit for member in members.values()]
    f_ages = shared_f_ages(fits)
    has_status = any(
        member.case.wanted_reference_points or member.method.fit.ages is None
        for member in members.values()
    )
    drawn = {name: _yearly_draws(x, f_ages, has_status) for name, x in members.items()}
    frames = [frame for frame, _ in drawn.values()]
    names = trends({name for frame in frames for name in frame.columns.unique("quantity")})
    unlike = set[str]()
    if pool_members.mixes_ages(members):
        unlike = {"biomass", "f"}
    elif len({fit.ages[0] for fit in fits if fit.ages}) > 1:
        unlike = {"biomass", "recruits"}
    shared = set.intersection(*(set(frame.columns) for frame in frames))
    rows = [row for name in names if name not in unlike for row in sorted(shared) if row[0] == name]
    if not rows:
        raise InputError(
            "the runs have no quantity in common. Measure them against the same reference points."
        )
    index = pd.MultiIndex.from_tuples(rows, names=["quantity", "year"])
    if lost := [name for name in names if name not in index.unique("quantity")]:
        text = f"The pool leaves out {listed(lost)}, which the runs lack or define differently."
        messages.append(Caution(text, "pool-lacks-quantity"))
    if f_ages:
        messages.append(Note(f"The pool's F is the mean over {ages_named(f_ages)}.", "pool-f-ages"))
    samples = {name: Sample(x[index].to_numpy(), weights) for name, (x, weights) in drawn.items()}
    whole = Mixture(list(samples.values()), [member.weight for member in members.values()])
    return index, {POOLED: whole} | {name: Mixture([x], [1.0]) for name, x in samples.items()}


def _yearly_draws(
    member: Member, f_ages: list[int], has_status: bool
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a member's draws by quantity and year, and their weights."""
    fit, draws = member.method.fit, member.method.draws
    function, index = yearly_function(fit, f_ages)
    values, weights = Sample.of(draws, draws.evaluate(function, with_bias=False))
    frame = pd.DataFrame(values, columns=index)
    if has_status and fit.model.has_per_recruit:
        settings = member.case.wanted_reference_points or ReferencePoints()
        function, places = status_function(fit, member.forecast, settings)
        if places:
            values = Sample.of(draws, draws.evaluate(function, with_bias=False)).values
            columns = pd.MultiIndex.from_tuples(places, names=index.names)
            ratios = pd.DataFrame(values[:, list(places.values())], columns=columns)
            frame = pd.concat([frame, ratios], axis=1)
    return frame, weights


def _quadrants(
    index: pd.MultiIndex, mixtures: Mapping[str, Mixture], reference: Status
) -> pd.DataFrame | None:
    """Pair each draw's last biomass with its last F, as the Kobe plot's last point does."""
    quantities = index.get_level_values("quantity")
    if not all(ratio in quantities for ratio in reference.ratios):
        return None
    places = [np.flatnonzero(quantities == ratio)[-1] for ratio in reference.ratios]
    rows = []
    for name, mixture in mixtures.items():
        b, f = mixture.replicates[:, places].T
        chances = np.bincount(2 * (b <= 1) + (f >= 1), mixture.weights, len(QUADRANTS))
        rows.append([name, *np.where(mixture.withheld[places].any(), np.nan, chances)])
    return pd.DataFrame(rows, columns=["run", *QUADRANTS])


# The advice.


def _risk(
    members: Mapping[str, Member], settings: Risk, messages: list[Message]
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, str]]:
    """Return the risk of each quota, the largest quotas, and the events."""
    curves = {}
    for name, member in members.items():
        try:
            curves[name] = RiskCurves(member.method, member.forecast, settings)
        except InputError as error:
            raise InputError(f"in '{name}', {error}") from None
        messages += [text.about(name) for text in curves[name].warnings if text.severity]
    events = {key: _same_event(key, curves) for key in settings.references}
    outcomes = [one for own in curves.values() for one in own.outcomes.values()]
    mixed = MixedOutcomes(outcomes, [member.weight for member in members.values()])
    from_zero = mixed.table(np.array([0.0, *settings.quotas]), with_bias=False)
    tables = {POOLED: from_zero[len(events) :]} | {name: x.table for name, x in curves.items()}
    if silent := [name for name, x in curves.items() if x.table["probability"].isna().any()]:
        text = f"Some pooled risks are withheld, as {listed(silent)} cannot state them."
        messages.append(Serious(text, "pooled-risk-withheld"))
    largest = {POOLED: largest_quotas(mixed, from_zero, settings.levels)}
    largest |= {name: x.largest_quota().drop(columns="method") for name, x in curves.items()}
    return _by_run(tables)[["run", *_RISK_COLUMNS]], _by_run(largest), events


def _same_event(key: str, curves: Mapping[str, RiskCurves]) -> str:
    remedy = f"remove it, with --set risk.{key}=default."
    if lacking := [name for name, own in curves.items() if key not in own.limits]:
        raise InputError(
            f"has no reference point in {listed(lacking)}. Set forecast.msy_proxy, or {remedy}",
            ("risk", key),
        )
    events = {own.limits[key].event: name for name, own in curves.items()}
    if len(events) > 1:
        each = listed([f"'{event}' in {name}" for event, name in events.items()])
        raise InputError(
            f"is not the same event in every run: {each}. Give them the same reference_points, "
            f"forecast.msy_proxy and recruitment, or {remedy}",
            ("risk", key),
        )
    return next(iter(events))


def _kobe(
    members: Mapping[str, Member], settings: Kobe, messages: list[Message]
) -> pd.DataFrame | None:
    """Return the Kobe matrix, in which a probability of the mixture is the weighted mean."""
    plans = {name: make_plan(x.method.fit, x.forecast, ["fmsy"]) for name, x in members.items()}
    reasons = [
        f"In {name}: {reason}"
        for name, planned in plans.items()
        if (reason := planned.lacks_noise or planned.lacks_status)
    ]
    if len(references := {planned.status.f for planned in plans.values()}) > 1:
        reasons.append(
            f"The runs are measured against {listed(sorted(references))}. Give them the same "
            "forecast.msy_proxy and recruitment."
        )
    if len({member.case.declared.fmsy for member in members.values()}) > 1:
        reasons.append("The runs differ in reference_points.fmsy. Give them the same.")
    if reasons:
        messages.append(Serious(f"The pool has no Kobe matrix. {reasons[0]}", "kobe-withheld"))
        return None
    tables = {}
    for name, member in members.items():
        table = kobe(member.method, member.forecast, settings)
        tables[name] = table.drop(columns="method").set_index(["quota", "year"])
    pooled = sum(member.weight * tables[name] for name, member in members.items())
    return pd.concat({POOLED: pooled} | tables, names=["run"]).reset_index()
