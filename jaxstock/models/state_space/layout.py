"""The state-space model's columns of observations, and the parameter that each one takes.

The catch at each age is a column, and so is each age of each index. Groups of ages share a
catchability or a standard deviation, as in SAM's configuration. Here they do so by taking the same
name.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed, spans, suggestion
from jaxstock.data.by_age_indices import unfitted_samples
from jaxstock.data.checks import closure
from jaxstock.data.indices import FISHERY_UNITS, Effort, Index
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, InputError, Key, Message, Note, Serious
from jaxstock.models.latent import require_memory_for_states
from jaxstock.models.series import Series
from jaxstock.models.state_space.settings import (
    CATCH,
    FleetErrors,
    Groups,
    IndexSettings,
    SomeObservations,
    StateSpaceSettings,
    spelled_out,
)
from jaxstock.models.vpa import observations
from jaxstock.models.vpa.observations import Observed, counted, pooled_ages, rows, timing_in

CORRELATION = "atanh_f_correlation"
CURVE = ("recruitment_alpha", "recruitment_beta")
HOCKEY_STICK = ("recruitment_alpha", "recruitment_breakpoint")
SEPARABLE_SD = ("selectivity_sd", "f_level_sd")
AUTOCORRELATION = ("atanh_selectivity_autocorrelation", "atanh_f_level_autocorrelation")
SIGNED = ("correlation", "autocorrelation", "intercept", "cholesky")
"""The kinds of parameter that may be negative."""
_MIN_YEARS = 5
_MANY_AGES = 50
_FEWER_AGES = "Pool the oldest ages with a lower stock.plus_age."
_NOT_APPLIED = (
    *("distribution", "variance_group", "variance_scale", "catchability", "catchability_trend"),
    *("estimate_trend", "estimate_power", "power", "selectivity_from", "partial_catch"),
)
_VARIANCES = ("cv", "sd", "weight", "observation_weights")


class Column(NamedTuple):
    """One series of observations, with a row for each catch year and the next."""

    series: Series
    age: int
    """The youngest that it sees."""
    values: NDArray
    weight: NDArray
    timing: float | str | None
    """None for the catch."""
    summed: NDArray | None = None
    """By year and age: what a fish counts for, if the column is a sum over ages."""
    units: str = "numbers"


@dataclass(frozen=True, eq=False)
class Fleet:
    """The catch or one index: its columns, its settings, and the key at which those are set."""

    name: str
    settings: FleetErrors
    key: Key
    columns: list[Column]

    @property
    def ages(self) -> list[int]:
        return [column.age for column in self.columns]

    @property
    def is_total(self) -> bool:
        return isinstance(self.settings, IndexSettings) and self.settings.is_total

    def cells(self, chosen: SomeObservations, years: range, key: Key) -> NDArray:
        """Return a mask of these observations, by year and column."""
        if outside := set(chosen.years or ()) - set(years):
            text = f"{spans(outside)} is outside the model's {spans(years)}. Leave it out."
            raise InputError(text, (*self.key, *key, "years"))
        _check_groups([chosen.ages or ()], self.ages, (*self.key, *key, "ages"))
        return np.outer(
            np.isin(years, chosen.years or years), np.isin(self.ages, chosen.ages or self.ages)
        )


def fleets(model: StateSpaceSettings, stock: Stock, warnings: list[Message]) -> list[Fleet]:
    """Return the catch, and then each index that has an age of the stock."""
    names = [index.name for index in stock.indices]
    for name in model.indices:
        if name not in names:
            raise InputError(
                f"there is no such index. {suggestion(name, names)}", ("model", "indices", name)
            )
    if CATCH in names:
        key = ("indices", names.index(CATCH), "name")
        raise InputError(f"'{CATCH}' is this model's name for the catch. Rename the index.", key)
    warnings += unfitted_samples(stock)
    found = [Fleet(CATCH, model.catch, ("model", "catch"), _catch(model, stock, warnings))]
    for position, index in enumerate(stock.indices):
        settings = model.indices.get(index.name, IndexSettings())
        if settings.is_total:
            _check_total(index, settings, model.catch)
        columns = _index(index, ("indices", position), settings, stock, warnings)
        found.append(Fleet(index.name, settings, ("model", "indices", index.name), columns))
    if not any(column.weight.any() for fleet in found[1:] for column in fleet.columns):
        raise InputError(
            "the state-space model needs an index with values in the stock's years and ages. "
            "Add one as [[index]].",
            ("indices",),
        )
    return [fleet for fleet in found if fleet.columns]


def _check_total(index: Any, settings: IndexSettings, catch: FleetErrors) -> None:
    key = ("model", "indices", index.name, "is_total")
    if getattr(index, "units", None) != "catch":
        raise InputError('applies to an index with units = "catch". Set those, or remove it.', key)
    if not (catch.estimate_sd and settings.estimate_sd) or catch.variance_power:
        raise InputError(
            "takes its variance from the standard deviations of the catch at age, which must be "
            "estimated and constant. Remove estimate_sd and variance_power.",
            key,
        )
    if settings.abundance_power or settings.variance_power:
        raise InputError(
            "has no power to estimate. Remove abundance_power and variance_power.", key
        )


def _catch(model: StateSpaceSettings, stock: Stock, warnings: list[Message]) -> list[Column]:
    catch, years = stock.observed_catch.on_grid(rows(stock), stock.ages), np.array(rows(stock))
    fished = ~np.isin(stock.ages, model.unfished_ages or ())
    weights = np.pad(stock.weights_of_catches, ((0, 1), (0, 0))) * fished
    if not model.catch.estimate_sd and stock.catch_observation_weights is None:
        raise InputError(
            "needs the variances. Give their inverses as stock.catch_observation_weights.",
            ("model", "catch", "estimate_sd"),
        )
    is_open = np.append(stock.is_fished, False)
    if len(zeros := np.argwhere((catch == 0) & fished & is_open[:, None])):
        cells = [f"{years[y]} age {stock.ages[a]}" for y, a in zeros]
        text = f"zero is treated as missing in {listed(cells)}."
        warnings.append(Note(text, "zero-catch-missing", "The catch"))
    if len(unseen := years[is_open & ~weights.any(axis=1)]):
        text = (
            f"No catch is observed in {spans(unseen)}, so F there follows from its random walk and "
            "the indices. If the fishery was closed, give a catch of 0 at every age."
        )
        warnings.append(Caution(text, "unknown-catch"))
    if len(closed := years[:-1][~stock.is_fished]):
        warnings.append(closure(closed))
    if dropped := np.array(stock.ages)[(catch > 0).any(axis=0) & ~fished].tolist():
        text = f"The catch at age {spans(dropped)} is not used: it has no F."
        warnings.append(Note(text, "unfished-age-caught"))
    return [
        Column(Series(CATCH, age), age, np.where(weight > 0, x, 1.0), weight, None)
        for age, x, weight, has_f in zip(stock.ages, catch.T, weights.T, fished, strict=True)
        if has_f
    ]


def _index(
    index: Any, key: Key, settings: IndexSettings, stock: Stock, warnings: list[Message]
) -> list[Column]:
    fields = type(index).model_fields
    if unused := [x for x in _NOT_APPLIED if x in fields and _is_set(index, x)]:
        text = f"{listed(unused)} does not apply to the state-space model, which ignores it."
        if {"power", "estimate_power"} & set(unused):
            text += " To estimate a power, set its abundance_power in model.indices."
        warnings.append(Serious(text, "ignored-setting", index.name))
    if isinstance(index, Effort):
        index = observations.catch_rate(index, stock, (0.0, 1.0))
        text = "catch over effort is taken as biomass of all ages."
        warnings.append(Serious(text, "effort-as-biomass", index.name))
    if not (settings.estimate_sd or any(_is_set(index, name) for name in _VARIANCES)):
        raise InputError(
            "needs the variances. Give the index a cv, an sd or observation_weights.",
            ("model", "indices", index.name, "estimate_sd"),
        )
    index = index.model_copy(update={"distribution": "lognormal"})
    shape = len(rows(stock)), len(stock.ages)
    given = index, key, stock, np.zeros(shape, bool), warnings
    timing = timing_in(stock, index)
    if not isinstance(index, Index):
        one, (first, _) = observations.pooled(*given, holds_f=False), pooled_ages(index, stock)
        summed = counted(one, *given[2:])[0]
        weight = _weight(one, settings)
        closed = np.array(stock.years)[(weight[:-1] > 0) & ~stock.is_fished]
        if index.units in FISHERY_UNITS and len(closed):
            raise InputError(
                f"{index.name} has a value in {spans(closed)}, when a catch of 0 at every age says "
                "that there was no fishing. If that catch is unknown, leave it blank.",
                (*key, "values"),
            )
        return [Column(one.series, first, one.values, weight, timing, summed, index.units)]
    columns = [
        Column(one.series, one.series.age or 0, one.values, _weight(one, settings), timing)
        for one in observations.by_age(*given, holds_f=False)
    ]
    is_open = index.values.plus_group if settings.plus_group is None else settings.plus_group
    if columns and is_open and columns[-1].age < stock.ages[-1]:
        older = np.ones(shape) * (np.array(stock.ages) >= columns[-1].age)
        columns[-1] = columns[-1]._replace(summed=older)
    return columns


def _is_set(index: Any, name: str) -> bool:
    value, default = getattr(index, name), type(index).model_fields[name].default
    return value is not None if default is None else value != default


def _weight(observed: Observed, settings: FleetErrors) -> NDArray:
    """Stated variances count only relative to one another, if their level is estimated."""
    seen = observed.weight > 0
    if observed.variance is None or not seen.any():
        return observed.weight
    variance = np.where(seen, observed.variance, 1.0)
    if not (variance > 0).all():
        raise InputError(
            f"{observed.series.label} has a cv or sd of zero. Give one above zero.", observed.key
        )
    return observed.weight * (variance[seen].mean() if settings.estimate_sd else 1.0) / variance


@dataclass(frozen=True, eq=False)
class Layout:
    """The name of the parameter that each age, column and year takes, or "" if it takes none."""

    model: StateSpaceSettings
    """With its defaults spelled out."""
    fleets: list[Fleet]
    f_groups: list[tuple[int, ...]]
    """The ages of each state of F."""
    f_sd: list[str]
    """By state of F."""
    process_sd: list[str]
    """By age."""
    q: list[str]
    """By column, as are the next four."""
    abundance_power: list[str]
    sd: list[str]
    variance_power: list[str]
    distance: list[str]
    """From the column before, if their errors are correlated."""
    cholesky: NDArray
    """By column and earlier column, if their correlation is unstructured."""
    scale: NDArray
    """By year and column, as are the next two."""
    extra_sd: NDArray
    has_unknown_sd: NDArray
    """True where a fleet with known variances has an estimated one."""
    unseen_at_first: list[int]
    """The ages that no column sees by itself in the first year."""
    warnings: list[Message]

    @property
    def columns(self) -> list[Column]:
        return [column for fleet in self.fleets for column in fleet.columns]

    @property
    def curve(self) -> list[str]:
        """The parameters of the stock-recruit curve, if there is one."""
        names = HOCKEY_STICK if self.model.recruitment == "hockey-stick" else CURVE
        return [*names] if self.model.has_curve else []

    @property
    def recruit_means(self) -> list[str]:
        """The means of constant recruitment, in order of time."""
        later = [f"recruitment_mean_from_{year}" for year in sorted(self.model.recruitment_shifts)]
        return ["recruitment_mean", *later] if self.model.recruitment == "constant" else []

    @property
    def f_intercepts(self) -> list[str]:
        """Those of separable F: the selectivity of each state but the last, and then the level."""
        of_ages = [f"selectivity_intercept{_suffix(group)}" for group in self.f_groups[:-1]]
        return [*of_ages, "f_level_intercept"] if self.model.f_correlation == "separable" else []

    @property
    def kinds(self) -> dict[str, str]:
        """The kind of each parameter by its name, in the order of the solver's vector."""
        correlated = self.model.f_correlation in ("autoregressive", "constant")
        names = {"q": self.q, "f_sd": self.f_sd, "process_sd": self.process_sd, "sd": self.sd}
        names["dispersion"] = [name for name in self.sd if name.startswith("dispersion")]
        names["correlation"] = [CORRELATION] if correlated and len(self.f_groups) > 1 else []
        names |= {
            "curve": self.curve,
            "distance": self.distance,
            "scale": self.scale.ravel().tolist(),
            "recruit_mean": self.recruit_means,
            "autocorrelation": [*AUTOCORRELATION] if self.f_intercepts else [],
            "intercept": self.f_intercepts,
            "abundance_power": self.abundance_power,
            "variance_power": self.variance_power,
            "extra_sd": self.extra_sd.ravel().tolist(),
            "cholesky": self.cholesky.ravel().tolist(),
        }
        return {name: kind for kind, own in names.items() for name in own if name}


def lay_out(model: StateSpaceSettings, stock: Stock) -> Layout:
    """Match the settings to the stock, and raise `InputError` for any that do not suit it."""
    if len(stock.years) < _MIN_YEARS:
        raise InputError(
            f"the state-space model needs at least {_MIN_YEARS} years to tell its errors apart, "
            f"and this stock has {len(stock.years)}. Use a VPA.",
            ("model", "kind"),
        )
    _check_recruitment(model, stock)
    model, ages, warnings = spelled_out(model, stock), list(stock.ages), list[Message]()
    for setting in ("unfished_ages", "mean_f_ages"):
        _check_groups([getattr(model, setting)], ages, ("model", setting))
    fished = [age for age in ages if age not in (model.unfished_ages or ())]
    if not set(model.mean_f_ages or ()) & set(fished):
        raise InputError("none of these ages is fished. Choose others.", ("model", "mean_f_ages"))
    states = _names("f", model.shared_f or (), fished, ("model", "shared_f"), alone=True)
    f_groups = [
        tuple(age for age, own in zip(fished, states, strict=True) if own == state)
        for state in dict.fromkeys(states)
    ]
    n_states = len(ages) + len(f_groups)
    require_memory_for_states(len(stock.years) + 1, n_states, n_states, _FEWER_AGES)
    if len(ages) > _MANY_AGES:
        text = (
            f"The fit's time grows with about the fourth power of the ages, so with {len(ages)} it "
            f"may take hours or days. {_FEWER_AGES}"
        )
        warnings.append(Caution(text, "many-ages"))
    found = fleets(model, stock, warnings)
    columns = [column for fleet in found for column in fleet.columns]
    years, sds = rows(stock), [*chain(*map(_observation_sds, found))]
    variance_powers = [x for fleet in found for x in _powers(fleet, "variance_power")]
    linked = {sd for sd, power in zip(sds, variance_powers, strict=True) if power}
    seen = {column.age for column in columns if column.weight[0] and column.summed is None}
    unseen = [age for age in ages if age not in seen]
    if unseen and model.first_year_sd:
        text = (
            f"Nothing observes age {spans(unseen)} in {stock.years[0]}, so those numbers have a "
            "wide prior about what the nearest catches suggest."
        )
        warnings.append(Note(text, "first-year-prior"))
    layout = Layout(
        model=model,
        fleets=found,
        f_groups=f_groups,
        f_sd=_f_sds(model, ages, f_groups),
        process_sd=_process_sds(model, ages),
        q=[*chain(*map(_catchabilities, found))],
        abundance_power=[x for fleet in found for x in _powers(fleet, "abundance_power")],
        sd=[sd.replace("sd", "dispersion", 1) if sd in linked else sd for sd in sds],
        variance_power=variance_powers,
        distance=[*chain(*map(_distances, found))],
        cholesky=_cholesky_factors(found),
        scale=_scales(model, stock, columns),
        extra_sd=np.hstack([_extra_sds(fleet, years) for fleet in found]),
        has_unknown_sd=np.hstack([_unknown_sds(fleet, years) for fleet in found]),
        unseen_at_first=unseen,
        warnings=warnings,
    )
    for name, value in model.fixed.items():
        if name not in layout.kinds:
            text = f"there is no such parameter. {suggestion(name, list(layout.kinds))}"
            raise InputError(text, ("model", "fixed", name))
        if value <= 0 and layout.kinds[name] not in SIGNED:
            raise InputError("give a value above zero.", ("model", "fixed", name))
    return layout


def _check_recruitment(model: StateSpaceSettings, stock: Stock) -> None:
    if model.has_curve and stock.maturity is None:
        raise InputError("a curve needs SSB. Give stock.maturity.", ("model", "recruitment"))
    shifts, key = model.recruitment_shifts, ("model", "recruitment_shifts")
    if shifts and model.recruitment != "constant":
        raise InputError('applies to recruitment = "constant". Set that, or remove it.', key)
    # The first year's recruits have no expected value, so they say nothing of a mean.
    possible = stock.years[2:]
    if set(shifts) - set(possible) or len(set(shifts)) < len(shifts):
        raise InputError(f"must be different years within {spans(possible)}. Mend it.", key)


def _check_groups(groups: Sequence[Sequence[int]], ages: Sequence[int], key: Key) -> None:
    named = [*chain(*groups)]
    if unknown := set(named) - set(ages):
        raise InputError(f"age {spans(unknown)} is not among {spans(ages)}. Leave it out.", key)
    if twice := {age for age in named if named.count(age) > 1}:
        raise InputError(f"age {spans(twice)} is in two groups. Put it in one.", key)


def _suffix(ages: Sequence[int]) -> str:
    is_span = len(ages) > 1 and ages[-1] - ages[0] == len(ages) - 1
    return f"_age_{ages[0]}_to_{ages[-1]}" if is_span else "_age_" + "_".join(map(str, ages))


def _names(
    stem: str,
    groups: Groups,
    ages: Sequence[int],
    key: Key,
    fleet: str = "",
    *,
    alone: bool = False,
) -> list[str]:
    """Name the parameter of each age. Ages in no group are each ``alone``, or else share one."""
    given = list(groups.values() if isinstance(groups, dict) else groups)
    _check_groups(given, ages, key)
    rest = [age for age in ages if not any(age in group for group in given)]
    own, names = f"{stem}_{fleet}" if fleet else stem, dict[int, str]()
    for group in [*given, *([(age,) for age in rest] if alone else [rest] if rest else [])]:
        is_all = len(group) == len(ages)
        names |= dict.fromkeys(group, own if is_all else own + _suffix(group))
    if isinstance(groups, dict):
        names |= {age: f"{stem}_{name}" for name, group in groups.items() for age in group}
    return [names[age] for age in ages]


def _of_fleet(stem: str, fleet: Fleet, setting: str, ages: Sequence[int]) -> list[str]:
    return _names(stem, getattr(fleet.settings, setting), ages, (*fleet.key, setting), fleet.name)


def _f_sds(model: StateSpaceSettings, ages: list[int], states: list[tuple[int, ...]]) -> list[str]:
    key = ("model", "f_sd_groups")
    if model.f_correlation != "separable":
        names = _names("f_sd", model.f_sd_groups, ages, key)
        return [names[ages.index(group[0])] for group in states]
    if model.f_sd_groups:
        raise InputError("does not apply to separable F. Remove it.", key)
    if len(states) < 2:
        text = "separable F needs ages that differ in F. Put fewer in model.shared_f."
        raise InputError(text, ("model", "f_correlation"))
    return [SEPARABLE_SD[0]] * (len(states) - 1) + [SEPARABLE_SD[1]]


def _process_sds(model: StateSpaceSettings, ages: list[int]) -> list[str]:
    groups = ((ages[0],),) if model.process_sd_groups is None else model.process_sd_groups
    names = _names("process_sd", groups, ages, ("model", "process_sd_groups"))
    if names.count(names[0]) > 1:
        return names
    stems = [name.replace("process", "survival") for name in names[1:]]
    return ["recruitment_sd", *(["survival_sd"] * len(stems) if len(set(stems)) == 1 else stems)]


def _catchabilities(fleet: Fleet) -> list[str]:
    if not isinstance(fleet.settings, IndexSettings) or fleet.is_total:
        return [""] * len(fleet.columns)
    groups = fleet.settings.shared_q
    groups = (tuple(fleet.ages[-2:]),) if groups is None else groups
    return _names("q", groups, fleet.ages, (*fleet.key, "shared_q"), fleet.name, alone=True)


def _observation_sds(fleet: Fleet) -> list[str]:
    settings = fleet.settings
    if fleet.is_total:
        return [""]
    if settings.estimate_sd:
        if settings.unknown_sd:
            key = (*fleet.key, "unknown_sd")
            raise InputError("applies if estimate_sd is false. Set that, or remove it.", key)
        return _of_fleet("sd", fleet, "sd_groups", fleet.ages)
    if settings.variance_power or (settings.sd_groups and not settings.unknown_sd):
        key = (*fleet.key, "variance_power" if settings.variance_power else "sd_groups")
        raise InputError("applies if estimate_sd is true. Remove one of them.", key)
    unknown = {age for entry in settings.unknown_sd for age in entry.ages or fleet.ages}
    names = _of_fleet("sd", fleet, "sd_groups", fleet.ages)
    return [name if age in unknown else "" for name, age in zip(names, fleet.ages, strict=True)]


def _unknown_sds(fleet: Fleet, years: range) -> NDArray:
    found = np.zeros((len(years), len(fleet.columns)), bool)
    for position, entry in enumerate(fleet.settings.unknown_sd):
        found |= fleet.cells(entry, years, ("unknown_sd", position))
    return found


def _extra_sds(fleet: Fleet, years: range) -> NDArray:
    names = np.full((len(years), len(fleet.columns)), "", object)
    for position, entry in enumerate(fleet.settings.extra_sd):
        cells = fleet.cells(entry, years, ("extra_sd", position))
        if any(names[cells]):
            key = (*fleet.key, "extra_sd", position)
            raise InputError("has observations of an earlier entry. List each once.", key)
        first = (entry.years or years)[0]
        own = f"{fleet.name}_from_{first}{_suffix(entry.ages) if entry.ages else ''}"
        names[cells] = f"extra_sd_{entry.name or own}"
    return names


def _powers(fleet: Fleet, setting: str) -> list[str]:
    """Name the exponent of each age. One that is in no group has none."""
    groups = getattr(fleet.settings, setting, False)
    if isinstance(groups, bool):
        groups = (tuple(fleet.ages),) if groups else ()
    names = _names(setting, groups, fleet.ages, (*fleet.key, setting), fleet.name)
    chosen = {*chain(*(groups.values() if isinstance(groups, dict) else groups))}
    return [name if age in chosen else "" for name, age in zip(names, fleet.ages, strict=True)]


def _cholesky_factors(fleets: list[Fleet]) -> NDArray:
    columns = [(fleet, age) for fleet in fleets for age in fleet.ages]
    names = np.full((len(columns), len(columns)), "", object)
    for (j, (fleet, younger)), (i, (other, older)) in combinations(enumerate(columns), 2):
        if fleet is other and fleet.settings.correlated == "unstructured":
            names[i, j] = f"cholesky_{fleet.name}_age_{younger}_{older}"
    return names


def _distances(fleet: Fleet) -> list[str]:
    if fleet.settings.correlated is True:
        return ["", *_of_fleet("age_distance", fleet, "correlation_groups", fleet.ages[:-1])]
    if fleet.settings.correlation_groups:
        key = (*fleet.key, "correlation_groups")
        raise InputError("applies to correlated errors. Set correlated = true.", key)
    return [""] * len(fleet.columns)


def _scales(model: StateSpaceSettings, stock: Stock, columns: list[Column]) -> NDArray:
    years, names = rows(stock), np.full((len(rows(stock)), len(columns)), "", object)
    for position, entry in enumerate(model.catch_scaling):
        key = ("model", "catch_scaling", position)
        if outside := set(entry.years) - set(stock.years):
            text = f"{spans(outside)} is outside the catch's {spans(stock.years)}. Leave it out."
            raise InputError(text, (*key, "years"))
        ages = entry.ages or stock.ages
        _check_groups([ages], stock.ages, (*key, "ages"))
        own = [x.series.fleet == CATCH and x.age in ages for x in columns]
        for year in entry.years:
            if names[years.index(year), own].any():
                raise InputError(f"{year} is scaled twice at the same age. List it once.", key)
            name = entry.name or f"{year}{_suffix(ages) if entry.ages else ''}"
            names[years.index(year), own] = f"catch_scale_{name}"
    return names
