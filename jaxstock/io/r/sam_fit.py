"""A fit that SAM's ``sam.fit`` returned, or its data and configuration, as an assessment."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from jaxstock._base.text import listed
from jaxstock.data.table import MAX_AGES, MAX_YEARS, Source, Table
from jaxstock.data.yearly import Column
from jaxstock.errors import Note, Serious
from jaxstock.io.folders import removals, roles
from jaxstock.io.folders.unused import Unused
from jaxstock.io.lowestoft.folder import add_fleet
from jaxstock.io.lowestoft.tuning import BiomassFleetSource, Fleet
from jaxstock.io.r.objects import Value, distinct
from jaxstock.io.sam.configuration import configured
from jaxstock.io.sam.entries import Entry
from jaxstock.io.sam.model import Configuration
from jaxstock.io.translation import Translation

_CATCH, _SURVEY, _BIOMASS_SURVEY = 0, 2, 3
_OTHER_FLEETS = {
    1: "a fleet with effort",
    5: "tagging data",
    6: "an index of one of the stock's components",
    7: "a sum of fleets",
}
_BIOLOGY = {
    "natMor": "natural_mortality",
    "stockMeanWeight": "weight",
    "propMat": "maturity",
    "propF": "f_before_spawning",
    "propM": "m_before_spawning",
    "catchMeanWeight": roles.CATCH_WEIGHT,
    "landFrac": roles.LANDED_FRACTION,
    "landMeanWeight": roles.LANDED_WEIGHT,
    "disMeanWeight": roles.DISCARDED_WEIGHT,
}
_PARAMETERS = (
    *("logFpar", "logSdLogFsta", "logSdLogN", "logSdLogObs", "transfIRARdist", "itrans_rho"),
    *("rec_pars", "rec_loga", "rec_logb", "logScale", "logF", "logN", "logQpow", "logXtraSd"),
    *("sigmaObsParUS", "predVarObs", "sepFalpha", "sepFlogitRho", "sepFlogSd"),
)
"""SAM's parameters of the model that jaxstock has."""
_MODELS_OF_BIOLOGY = {
    "stockWeightModel": ("stockMeanWeight", "logSW", np.exp),
    "catchWeightModel": ("catchMeanWeight", "logCW", np.exp),
    "matureModel": ("propMat", "logitMO", expit),
    "mortalityModel": ("natMor", "logNM", np.exp),
}
"""The table that each one smooths, its states, and the function from those to the table."""
_AT_A_BOUND = 1e-6


def is_data(value: Value) -> bool:
    return {"fleetTypes", "aux", "logobs"} <= set(value.names())


def is_configuration(value: Value) -> bool:
    return {"minAge", "keyLogFsta"} <= set(value.names())


def is_fit(value: Value) -> bool:
    data, conf = value.get("data"), value.get("conf")
    return bool(data and conf and is_data(data) and is_configuration(conf))


def translate_fit(fit: Value, title: str) -> Translation:
    """Restate a fit's data and configuration. Of its estimates, only any biology is used."""
    made = translate(fit["data"], fit["conf"], title, dict(fit.items_at("pl")))
    _refuse_a_map(fit)
    _warn_of_bounds(made, fit)
    if (optimum := fit.get("opt")) and (objective := optimum.get("objective")):
        text = f"The model is fitted afresh. SAM's own objective was {objective.number():.4f}."
        made.notes.append(Note(text, "saved-objective"))
    return made


def translate(
    data: Value, conf: Value, title: str, estimates: Mapping[str, Value] | None = None
) -> Translation:
    """Restate what ``setup.sam.data`` and ``defcon`` return, with the ``estimates`` of any fit."""
    entries = {name: _entry(name, value) for name, value in conf.items()}
    smoothed = _smoothed_biology(entries, estimates or {})
    config = Configuration(entries, conf.place)
    types = data["fleetTypes"].numbers().ravel()
    stated = data.attribute("fleetNames")
    names = stated.strings() if stated else []
    if len(names) != len(types):
        names = [""] * len(types)
    names = distinct(names, "Fleet")
    _refuse_other_data(data, types, names)
    times = data["sampleTimes"].numbers(len(types))
    made = Translation({"title": title, "index": []}, needs_model=True, names_unused=True)
    catch = _fleet(data, 1, names[0], None, has_ages=True)
    made.set("stock.catch", catch.index(), (data.place, None))
    for name, role in _BIOLOGY.items():
        if (value := data.get(name)) and (
            table := _biology(value, data, config, smoothed.get(name))
        ):
            made.set(f"stock.{role}", table, (value.place, None))
    if smoothed:
        text = (
            f"SAM has a model of {listed([*smoothed])}, whose estimates are taken as known. So the "
            "objective is not SAM's, intervals leave out their error, and they are not estimated "
            "again in peels."
        )
        made.notes.append(Serious(text, "sam-biology-held"))
    removals.settle(made, Unused())  # SAM has tables of landings and discards even with no split
    for row in range(1, len(types)):
        fleet = _fleet(data, row + 1, names[row], float(times[row]), has_ages=types[row] == _SURVEY)
        add_fleet(made, fleet, data.place)
    return configured(made, config)


def _entry(name: str, value: Value) -> Entry:
    """Return an element of the configuration as ``saveConf`` would write it."""
    words = value.strings() if value.type != "VEC" else [own for own, _ in value.items()]
    shape = value.attribute("dim")
    n_rows = int(shape.numbers()[0]) if shape else 1
    return Entry(name, value.path, None, [words[row::n_rows] for row in range(n_rows)])


def _refuse_other_data(data: Value, types: NDArray, names: list[str]) -> None:
    if data.get("sampleTimesStart"):
        raise data.error(
            "has sampleTimesStart, so it is of SAM's seasonal development version, which jaxstock "
            "does not read. Set the data up again with the released SAM."
        )
    if (n_catches := np.sum(types == _CATCH)) != 1 or types[0] != _CATCH:
        raise data.error(
            f"has {n_catches} catch fleets, and jaxstock has one, before the surveys. Sum the "
            "fleets' catches in R."
        )
    for name, kind in zip(names[1:], types[1:], strict=True):
        if kind not in (_SURVEY, _BIOMASS_SURVEY):
            meaning = _OTHER_FLEETS.get(kind, "a kind of fleet")
            raise data.error(
                f"has {meaning} ('{name}', fleet type {kind:g}), which jaxstock does not have. "
                "Leave it out in R to fit without it."
            )
    if (correlations := data.get("corList")) and correlations.items():
        raise correlations.error(
            "gives known covariances of the observations, which jaxstock does not have. Remove "
            "the tables' cov, cov-weight and cor in R to fit without them."
        )


def _fleet(data: Value, number: int, name: str, time: float | None, *, has_ages: bool) -> Fleet:
    """Gather a fleet's observations and their weights, of which SAM keeps one in each row."""
    logs = data["logobs"].numbers().ravel()
    labels = data["aux"].numbers()
    if labels.ndim != 2 or labels.shape[0] != len(logs) or labels.shape[1] < 3:
        raise data["aux"].error("needs a year, fleet and age for each of logobs. Mend it in R.")
    own = labels[:, 1] == number
    year, age = labels[own, 0], labels[own, 2]
    is_table = own.any() and np.ptp(year) < MAX_YEARS and np.ptp(age) < MAX_AGES
    if not is_table or len({*zip(year, age, strict=True)}) < own.sum():
        raise data.error(f"has no table of years by ages for '{name}'. Leave that fleet out in R.")
    years = range(int(year.min()), int(year.max()) + 1)
    ages = range(int(age.min()), int(age.max()) + 1)

    def table(values: NDArray) -> NDArray:
        cells = np.full((len(years), len(ages)), np.nan)
        cells[year.astype(int) - years[0], age.astype(int) - ages[0]] = values[own]
        return cells

    weights: Table | Column | None = None
    stated = data.get("weight")
    if stated and not np.isnan(cells := table(stated.numbers(len(logs)))).all():
        pairs = list(zip(years, cells[:, 0], strict=True))
        weights = Table(cells, years=years, ages=ages) if has_ages else Column(pairs)
    kind = Source if has_ages else BiomassFleetSource
    period = (time or 0.0, time or 0.0)
    timings = () if time is None else (round(time, 12),)
    source = kind(f"{data.path}#{name}", timings=timings, weights=weights)
    with np.errstate(over="ignore"):
        values = table(np.exp(logs))
    return Fleet(
        name, years, period, ages if has_ages else None, np.ones(len(years)), values, source
    )


def _smoothed_biology(
    entries: dict[str, Entry], estimates: Mapping[str, Value]
) -> dict[str, NDArray]:
    """Return a fit's estimates of each table that it models, and remove those models' entries.

    A model that has no states was switched on after the fit, and had no part in it.
    """
    found = {}
    for entry, (table, states, to_table) in _MODELS_OF_BIOLOGY.items():
        if entry in entries and states in estimates and any(entries[entry].whole_numbers()):
            del entries[entry]
            if (values := estimates[states].numbers()).size:
                found[table] = to_table(values)
    return found


def _biology(
    value: Value, data: Value, config: Configuration, smoothed: NDArray | None
) -> Table | None:
    """Return a table by year and age, or None if it is blank. Any ``smoothed`` values replace it.

    Newer versions of SAM add a third dimension to some tables, for the catch fleets.
    """
    values = value.numbers()
    if np.isnan(values).all():
        return None
    if values.ndim < 2 or values.size != values.shape[0] * values.shape[1]:
        raise value.error("is not one table of years by ages. Mend it in R.")
    n_years, n_ages = values.shape[:2]
    if smoothed is not None:
        if smoothed.ndim < 2 or smoothed[:n_years].size != values.size:
            raise value.error("does not have the shape of its estimates. Fit it again in R.")
        values = smoothed[:n_years]
    return Table(
        values.reshape(n_years, n_ages),
        years=value.labels(0) or data["years"].strings()[:n_years],
        ages=value.labels(1) or range(config.ages[0], config.ages[0] + n_ages),
        source=Source(str(value.place)),
    )


def _refuse_a_map(fit: Value) -> None:
    """Refuse parameters that TMB's ``map`` holds or shares, as the configuration omits that."""
    held = [
        name
        for name, codes in fit.items_at("obj", "env", "map")
        if name in _PARAMETERS
        and ("NA" in (levels := codes.strings()) or len(set(levels)) < len(levels))
    ]
    if held:
        raise fit.error(
            f"was fitted with a map that holds or shares {listed(held)}, which jaxstock does not "
            "read. To estimate them, save fit[c('data', 'conf')] in R."
        )


def _warn_of_bounds(made: Translation, fit: Value) -> None:
    estimates = dict(fit.items_at("pl"))
    for name, bound in (*fit.items_at("low"), *fit.items_at("hig")):
        if name not in estimates or name not in _PARAMETERS:
            continue
        limits, values = bound.numbers().ravel(), estimates[name].numbers().ravel()
        if (np.abs(np.resize(limits, values.shape) - values) < _AT_A_BOUND).any():
            text = (
                f"SAM's {name} ended on a bound that is not applied here, so the fits may differ."
            )
            made.notes.append(Serious(text, "sam-bound-unread"))
