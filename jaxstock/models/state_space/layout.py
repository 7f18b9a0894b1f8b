"""Which parameter each age, column and year takes. No JAX."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import spans, suggestion
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Key, Note
from jaxstock.models.latent_sizes import require_memory_for_states
from jaxstock.models.state_space.columns import Column, Fleet, fleets
from jaxstock.models.state_space.defaults import spelled_out
from jaxstock.models.state_space.options import CATCH, Groups, IndexSettings, StateSpace
from jaxstock.models.vpa.observations import rows

CORRELATION, CURVE = "atanh_f_correlation", ("recruitment_alpha", "recruitment_beta")
_MIN_YEARS, _MANY_AGES = 5, 50
_FEWER_AGES = "Pool the oldest ages with a lower stock.plus_age."


@dataclass(frozen=True, eq=False)
class Layout:
    """Parameters go by name. An empty name stands for none."""

    model: StateSpace
    """With its defaults spelled out."""
    fleets: list[Fleet]
    f_groups: list[tuple[int, ...]]
    """The ages of each state of F."""
    f_sd: list[str]
    """By state of F."""
    process_sd: list[str]
    """By age."""
    q: list[str]
    """By column, as are the next two."""
    sd: list[str]
    distance: list[str]
    """From the column before, if their errors are correlated."""
    scale: NDArray
    """By year and column."""
    unseen_at_first: list[int]
    """The ages that no column sees by itself in the first year."""
    warnings: list[str]

    @property
    def columns(self) -> list[Column]:
        return [column for fleet in self.fleets for column in fleet.columns]

    @property
    def kinds(self) -> dict[str, str]:
        """What each parameter is, in their order."""
        correlated = self.model.f_correlation != "independent" and len(self.f_groups) > 1
        names = {"q": self.q, "f_sd": self.f_sd, "process_sd": self.process_sd, "sd": self.sd}
        names["correlation"] = [CORRELATION] if correlated else []
        names["curve"] = [] if self.model.recruitment == "random-walk" else [*CURVE]
        names |= {"distance": self.distance, "scale": self.scale.ravel().tolist()}
        return {name: kind for kind, own in names.items() for name in own if name}


def lay_out(model: StateSpace, stock: Stock) -> Layout:
    if len(stock.years) < _MIN_YEARS:
        raise InputError(
            f"the state-space model needs at least {_MIN_YEARS} years to tell its errors apart, "
            f"and this stock has {len(stock.years)}. Use a VPA.",
            ("model", "kind"),
        )
    if model.recruitment != "random-walk" and stock.maturity is None:
        raise InputError("a curve needs SSB. Give stock.maturity.", ("model", "recruitment"))
    model, ages, warnings = spelled_out(model, stock), list(stock.ages), list[str]()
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
        warnings.append(
            f"The fit's time grows with about the fourth power of the ages, so with {len(ages)} it "
            f"may take hours or days. {_FEWER_AGES}"
        )
    f_sd = _names("f_sd", model.f_sd_groups, ages, ("model", "f_sd_groups"))
    found = fleets(model, stock, warnings)
    columns = [column for fleet in found for column in fleet.columns]
    seen = {column.age for column in columns if column.weight[0] and column.summed is None}
    unseen = [age for age in ages if age not in seen]
    if unseen and model.first_year_sd:
        text = f"Nothing observes age {spans(unseen)} in {stock.years[0]}, so those numbers have a"
        warnings.append(Note(f"{text} wide prior about what the nearest catches suggest."))
    layout = Layout(
        model=model,
        fleets=found,
        f_groups=f_groups,
        f_sd=[f_sd[ages.index(group[0])] for group in f_groups],
        process_sd=_process_sds(model, ages),
        q=[*chain(*map(_catchabilities, found))],
        sd=[*chain(*map(_observation_sds, found))],
        distance=[*chain(*map(_distances, found))],
        scale=_scales(model, stock, columns),
        unseen_at_first=unseen,
        warnings=warnings,
    )
    for name, value in model.fixed.items():
        if name not in layout.kinds:
            text = f"there is no such parameter. {suggestion(name, list(layout.kinds))}"
            raise InputError(text, ("model", "fixed", name))
        if value <= 0 and name != CORRELATION:
            raise InputError("give a value above zero.", ("model", "fixed", name))
    return layout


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
    """By age. Those in no group are each ``alone``, or else together."""
    listed = list(groups.values() if isinstance(groups, dict) else groups)
    _check_groups(listed, ages, key)
    rest = [age for age in ages if not any(age in group for group in listed)]
    own, names = f"{stem}_{fleet}" if fleet else stem, dict[int, str]()
    for group in [*listed, *([(age,) for age in rest] if alone else [rest] if rest else [])]:
        is_all = len(group) == len(ages)
        names |= dict.fromkeys(group, own if is_all else own + _suffix(group))
    if isinstance(groups, dict):
        names |= {age: f"{stem}_{name}" for name, group in groups.items() for age in group}
    return [names[age] for age in ages]


def _of_fleet(stem: str, fleet: Fleet, setting: str, ages: Sequence[int]) -> list[str]:
    return _names(stem, getattr(fleet.settings, setting), ages, (*fleet.key, setting), fleet.name)


def _process_sds(model: StateSpace, ages: list[int]) -> list[str]:
    groups = ((ages[0],),) if model.process_sd_groups is None else model.process_sd_groups
    names = _names("process_sd", groups, ages, ("model", "process_sd_groups"))
    if names.count(names[0]) > 1:
        return names
    stems = [name.replace("process", "survival") for name in names[1:]]
    return ["recruitment_sd", *(["survival_sd"] * len(stems) if len(set(stems)) == 1 else stems)]


def _catchabilities(fleet: Fleet) -> list[str]:
    if not isinstance(fleet.settings, IndexSettings):
        return [""] * len(fleet.columns)
    groups = fleet.settings.shared_q
    groups = (tuple(fleet.ages[-2:]),) if groups is None else groups
    return _names("q", groups, fleet.ages, (*fleet.key, "shared_q"), fleet.name, alone=True)


def _observation_sds(fleet: Fleet) -> list[str]:
    if fleet.settings.estimate_sd:
        return _of_fleet("sd", fleet, "sd_groups", fleet.ages)
    if fleet.settings.sd_groups:
        key = (*fleet.key, "sd_groups")
        raise InputError("applies if estimate_sd is true. Remove one of them.", key)
    return [""] * len(fleet.columns)


def _distances(fleet: Fleet) -> list[str]:
    if fleet.settings.correlated:
        return ["", *_of_fleet("age_distance", fleet, "correlation_groups", fleet.ages[:-1])]
    if fleet.settings.correlation_groups:
        key = (*fleet.key, "correlation_groups")
        raise InputError("applies to correlated errors. Set correlated = true.", key)
    return [""] * len(fleet.columns)


def _scales(model: StateSpace, stock: Stock, columns: list[Column]) -> NDArray:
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
