"""The members of a pool: their weights, their common settings, and what rules them out."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxstock._base.text import listed, rounded, suggestion
from jaxstock.advice.options import Kobe, Risk
from jaxstock.assessment.assessment import ADVICE, Assessment, dump, under
from jaxstock.assessment.overrides import changed, names_in
from jaxstock.assessment.results import Results
from jaxstock.data.scale import catch_in_weight
from jaxstock.errors import InputError, Unsound
from jaxstock.inference.options import BAYESIAN
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection.options import Forecast

Weights = Sequence[float] | Mapping[str, float]

_CHANGEABLE = ("forecast", "reference_points", "risk", "kobe")
_OTHER_UNIT = 20.0  # the ratio of two members' catches that no scenario of misreporting reaches


class Member(NamedTuple):
    """A run in a pool, with the settings of its advice and the method whose draws are pooled."""

    case: Assessment
    method: Uncertainty
    weight: float

    @property
    def forecast(self) -> Forecast:
        return self.case.forecast or Forecast()

    @property
    def quota_year(self) -> int:
        return self.method.fit.years[-1] + len(self.forecast.years)


def shares(weights: Weights | None, names: Sequence[str]) -> dict[str, float]:
    """Return each run's weight as a share of their sum. A run with a weight of 0 is left out."""
    if weights is None:
        weights = [1.0] * len(names)
    if isinstance(weights, Mapping | pd.Series):
        by_name = dict(weights)
        for name in (name for name in by_name if name not in names):
            raise InputError(f"there is no run '{name}' to weight. {suggestion(str(name), names)}")
        if missing := [name for name in names if name not in by_name]:
            raise InputError(f"give a weight for {listed(missing)} too. A weight of 0 is allowed.")
        weights = [by_name[name] for name in names]
    if np.ndim(weights) != 1 or len(weights) != len(names):
        raise InputError(f"give {len(names)} weights, for {listed(names, 20)} in that order.")
    for name, weight in zip(names, weights, strict=True):
        is_number = isinstance(weight, Real) and not isinstance(weight, bool)
        if not (is_number and 0 <= weight < np.inf):
            raise InputError(f"the weight of {name} is {weight}. Give a number, 0 or more.")
    kept = {name: float(weight) for name, weight in zip(names, weights, strict=True) if weight}
    if len(kept) < 2:
        raise InputError("a pool needs at least two runs with a weight above 0.")
    relative = np.array([*kept.values()]) / max(kept.values())
    return dict(zip(kept, (relative / relative.sum()).tolist(), strict=True))


def check_settings(settings: Mapping[str, Any]) -> None:
    """Refuse any change that would need a new fit."""
    for key in settings:
        if names_in(key)[0] not in _CHANGEABLE:
            raise InputError(
                f"{key}: a pool can change only {listed(_CHANGEABLE)} in runs that are finished. "
                "Run them again with this setting."
            )


def member_of(name: str, results: Results, weight: float, settings: Mapping[str, Any]) -> Member:
    """Take a run's first method that gives advice, and refuse a run that cannot support any."""
    if not results.methods:
        raise InputError(
            f"{name} has no uncertainty to pool. Run it again with a method, such as robust."
        )
    faults = [x for x in results.warnings if isinstance(x, Unsound) or x.code == "advice-withheld"]
    method, *others = results.methods.values()
    # A posterior can stand where the search for one best estimate failed.
    if not results.fit.converged and method.name in BAYESIAN:
        faults = [x for x in faults if x not in results.fit.messages]
    if faults:
        raise InputError(
            f"{name} has no advice to pool. Correct it and run it again, or give it a weight of 0. "
            f"It warns: {faults[0]}"
        )
    if not method.has_draws:
        sound = (x for x in others if x.name not in results.trust.rejected and x.has_draws)
        method = next(sound, method)
    if not method.has_draws:
        raise InputError(
            f"{name} has no advice to pool, as its {method.name} method gives no draws. Run it "
            "again with another, such as the bootstrap, or give it a weight of 0."
        )
    case = results.assessment
    touched = {names_in(key)[0] for key in settings}
    own = {key: dump(x) for key in touched if (x := getattr(case, key))}
    document = changed(own, settings)
    for key in touched:
        if not isinstance(document.get(key, {}), dict):
            raise InputError(f"should be a table. Set one of its keys, as {key}.KEY=VALUE.", (key,))
        if key in ("risk", "kobe") and key not in own and "quotas" not in document.get(key, {}):
            continue  # it has no such table, and takes that of the others
        with under((key,)):
            case = case.replace(**{key: ADVICE[key](**document[key]) if key in document else None})
    return Member(case, method, weight)


def require_settings_used(members: Mapping[str, Member], settings: Mapping[str, Any]) -> None:
    """Refuse a change to a table that no member has."""
    for table, *keys in map(names_in, settings):
        if keys and not any(getattr(member.case, table) for member in members.values()):
            raise InputError("no run has this table, so it needs quotas too.", (table,))


def require_same_units(members: Mapping[str, Member]) -> None:
    """Refuse members whose labels or whose catches show that they are in different units."""
    for kind in ("biomass", "numbers"):
        units = {name: x for name, one in members.items() if (x := getattr(one.case.units, kind))}
        if len({unit.casefold() for unit in units.values()}) > 1:
            raise InputError(
                f"the runs' {kind} are in different units: {_each(units)}. Convert their data to "
                "one unit, and run them again."
            )
    catches = {}
    for name, member in members.items():
        data = member.method.fit.data
        catch = np.asarray(catch_in_weight(data))
        catches[name] = pd.Series(catch, data.years[: len(catch)]).where(catch > 0)
    shared = pd.DataFrame(catches).dropna()
    if shared.empty:
        raise InputError("the runs have no year of catch in common. Pool runs of one stock.")
    if (typical := shared.median()).max() > _OTHER_UNIT * typical.min():
        raise InputError(
            "the runs seem to be of different stocks or in different units, as their median "
            f"catches are {_each(typical.map(rounded).to_dict())}. Pool runs of one stock in one "
            "unit."
        )


def require_same_quota_year(members: Mapping[str, Member]) -> None:
    """Refuse members whose quotas are for different years."""
    years = {name: member.quota_year for name, member in members.items()}
    if len(set(years.values())) > 1:
        raise InputError(
            f"the runs' quotas are for different years: {_each(years)}. If they are of one stock, "
            f"add to forecast.years in those that stop short of {max(years.values())}, and run "
            "them again."
        )


def common_risk(members: Mapping[str, Member]) -> Risk | None:
    """Return settings with every member's quotas, levels and references. None if none has any."""
    own = {name: risk for name, member in members.items() if (risk := member.case.risk)}
    if not own:
        return None
    references: dict[str, Any] = {}
    for key in dict.fromkeys(key for risk in own.values() for key in risk.references):
        values = {name: x.references[key] for name, x in own.items() if key in x.references}
        if len(set(values.values())) > 1:
            shown = {k: x if isinstance(x, str) else rounded(x) for k, x in values.items()}
            raise InputError(
                f"differs between the runs: {_each(shown)}. "
                f"Give them all the same, with --set risk.{key}=VALUE.",
                ("risk", key),
            )
        references[key] = next(iter(values.values()))
        _require_in_all(key, members)
    quotas = [quota for risk in own.values() for quota in risk.quotas]
    levels = sorted({level for risk in own.values() for level in risk.levels})
    with under(("risk",)):
        return Risk(quotas=sorted(set(quotas)), levels=levels, **references)


def common_kobe(members: Mapping[str, Member]) -> Kobe | None:
    """Return settings with every member's quotas and years. None if none has any."""
    if not (own := [kobe for member in members.values() if (kobe := member.case.kobe)]):
        return None
    quotas = sorted({quota for kobe in own for quota in kobe.quotas})
    return Kobe(quotas=quotas, years=max(kobe.years for kobe in own))


def mixes_ages(members: Mapping[str, Member]) -> bool:
    """Return whether some have ages and some do not. Their biomass is then not the same thing."""
    return len({member.method.fit.ages is None for member in members.values()}) > 1


def _require_in_all(key: str, members: Mapping[str, Member]) -> None:
    remedy = f"Remove it, with --set risk.{key}=default."
    fits = {name: member.method.fit for name, member in members.items()}
    if lacking := [name for name, fit in fits.items() if key not in fit.model.risks(fit.data)]:
        raise InputError(f"is not a quantity of {listed(lacking)}. {remedy}", ("risk", key))
    if key == "biomass" and mixes_ages(members):
        raise InputError(
            f"is total biomass in a model with ages, and exploitable in one without. {remedy}",
            ("risk", key),
        )


def _each(values: Mapping[str, object]) -> str:
    return listed([f"{value} in {name}" for name, value in values.items()])
