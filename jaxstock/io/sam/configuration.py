"""A ``model.cfg`` and the data beside it, as the document of an assessment file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock._base.text import listed, spans
from jaxstock.data.discards import implied
from jaxstock.data.spanned import observed_years
from jaxstock.errors import InputError, Note, Serious
from jaxstock.io import taf
from jaxstock.io.files import InputFiles
from jaxstock.io.folders.unused import folders_in
from jaxstock.io.lowestoft import folder
from jaxstock.io.lowestoft import folder as lowestoft
from jaxstock.io.sam.entries import (
    give_own_keys,
    is_of_admb,
    parse,
    parse_admb,
    recognise,
    refuse_unsupported,
    rows_of,
)
from jaxstock.io.sam.model import Configuration, settings
from jaxstock.io.sam.pooled import restate, treatments_of
from jaxstock.io.sam.weights import apply_weights
from jaxstock.io.translation import Translation

__all__ = [
    "configurations_in",
    "configured",
    "finds_data",
    "has_lowestoft_catch",
    "recognise",
    "translate",
]


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    """Restate SAM's configuration and its data as an assessment with the state-space model."""
    made = _data(path, files)
    config = (
        _of_admb(text, path, made) if is_of_admb(text) else Configuration(parse(text, path), path)
    )
    return configured(made, config)


def configured(made: Translation, config: Configuration) -> Translation:
    """Add to the data of a catch and its surveys the model that SAM's configuration describes."""
    entries = config.entries
    refuse_unsupported(entries)
    _set_ages(made, config)
    indices = made.document.get("index", [])
    ages = {index["name"]: _ages(index, config) for index in indices}
    made.set("model.kind", "state-space")
    made.simple_kind = None
    treatments = treatments_of(indices, config)
    for name, (value, entry) in settings(config, ages, treatments).items():
        line = entries[entry].line if entry in entries else None
        if value or name in ("shared_f", "unfished_ages", "process_sd_groups"):
            made.set(f"model.{name}", value, (config.path, line))
    if made.document["model"]["recruitment"] == "hockey-stick":
        made.set("model.breakpoint_rounding", 0.0)
    for position, (index, treatment) in enumerate(zip(indices, treatments, strict=True)):
        if index.get("timing") == "mean":
            index["timing"] = 0.5  # SAM takes the middle of a survey's period
        if treatment is not None:
            restate(made, position, treatment, config)
    apply_weights(made, config)
    _keep_gaps(made)
    _span_the_surveys(made, config)
    made.notes += [warning for entry in entries.values() for warning in entry.warnings]
    return made


def _data(path: Path, files: InputFiles) -> Translation:
    place = data_folder(path)
    made = folder.translate(place, dict(folder.texts_in(place)), files, read=[path])
    made.document["title"] = taf.analysis_name(place)
    if place != path.parent:
        made.notes.append(Note(f"The data of {path.name} are read from {place}.", "data-folder"))
    return made


def _of_admb(text: str, path: Path, made: Translation) -> Configuration:
    """Read the configuration of SAM's ADMB version, and note how its model differs."""
    indices = made.document["index"]
    entries = parse_admb(text, path, len(indices) + 1)
    for fleet, index in enumerate(indices, 1):
        if "ages" in index:
            give_own_keys(entries, fleet)
    config = Configuration(entries, path)
    made.notes.append(
        Note(
            "is of SAM's ADMB version, and is fitted as the present one would.",
            "sam-admb-version",
            path.name,
        )
    )
    if config.optional("stockRecruitmentModelCode") != [0] and config.ages[0] != 1:
        made.notes.append(
            Serious(
                f"Recruits at age {config.ages[0]} follow the SSB of the year of their birth. "
                "SAM's ADMB version took that of the year before they recruit, so its results "
                "will differ.",
                "sam-admb-recruitment-lag",
            )
        )
    return config


def _set_ages(made: Translation, config: Configuration) -> None:
    stock = made.document["stock"]
    ages = config.ages
    caught = stock.get("catch", stock.get("landings_at_age")).ages
    stock["plus_group"] = bool((config.optional("maxAgePlusGroup") or [1])[0])
    made.assumed.pop(("stock", "plus_group"), None)
    is_cut = ages[-1] < caught[-1] and not stock["plus_group"]
    if ages[-1] > caught[-1] or is_cut:
        fault = f"is {ages[-1]}, but the catch has ages {spans(caught)}. Make them agree."
        raise config["maxAge"].error(fault)
    if ages[0] > caught[0]:
        stock["first_age"] = ages[0]
    # None is a choice too: blanks at the oldest ages are unknown catches, and pool no ages.
    stock["plus_age"] = ages[-1] if ages[-1] < caught[-1] else None


def _ages(index: dict[str, Any], config: Configuration) -> list[int]:
    """Return the ages at which an index has keys.

    One that has no ages has its keys in the first column.
    """
    if "ages" in index:
        return [config.ages[0]]
    return [age for age in index["values"].ages if age in config.ages]


def _keep_gaps(made: Translation) -> None:
    """Count the blanks in each fleet's table as SAM does, wherever that changes the objective."""
    stock, model = made.document["stock"], made.document["model"]
    fleets = [(model["catch"], (implied(stock) | stock)["catch"])]
    fleets += [(model["indices"][x["name"]], x["values"]) for x in made.document["index"]]
    for errors, table in fleets:
        if {"variance_power", "heavy_tail_share"} & set(errors) and not (table.values > 0).all():
            errors["gaps_as_states"] = [table.years[0], table.years[-1]]


def _span_the_surveys(made: Translation, config: Configuration) -> None:
    """Extend the catch with blanks to SAM's years, which are those of all fleets, and ages."""
    stock = made.document["stock"]
    surveys = [index["values"] for index in made.document.get("index", [])]
    seen = [year for values in surveys for year in observed_years(values, config.ages[0])]
    catch = (implied(stock) | stock)["catch"]
    caught = np.array(catch.years)[(catch.values >= 0).any(axis=1)].tolist()
    last = max([*caught[-1:], *(year - 1 for year in seen)])
    years = range(min([catch.years[0], *seen]), max(catch.years[-1], last) + 1)
    ages = range(min(catch.ages[0], config.ages[0]), catch.ages[-1] + 1)
    if (len(years), len(ages)) != catch.values.shape:
        stock["catch"] = catch.extended(years, ages)
    if caught[-1:] != [years[-1]]:
        stock["last_year"] = last


# Find the data of a model.cfg, and the model.cfg of a folder.


def data_folder(configuration: Path) -> Path:
    """Find a configuration's data: beside it, or where TAF or stockassessment.org keep them."""
    for places in _data_places(configuration.parent):
        found = [place for place in places if has_lowestoft_catch(place)]
        if len(found) > 1:
            raise InputError(
                f"{configuration}: {listed([str(place) for place in found])} could each hold its "
                "data. Copy it into the one that it was written for, and give that copy."
            )
        if found:
            return found[0]
    raise InputError(
        f"{configuration}: is SAM's configuration, but there are no data beside it, or in a folder "
        "such as data or boot/data. Put cn.dat, survey.dat and the other Lowestoft files in its "
        "folder."
    )


def configurations_in(root: Path) -> list[Path]:
    """Find the configurations in a folder, and wherever TAF keeps one. Copies count once."""
    data = [root / name for name in taf.DATA_FOLDERS]
    places = [root, *(root / name for name in taf.SETTINGS_FOLDERS), *data]
    places += [inner for place in data for inner in folders_in(place)]
    found: dict[str, Path] = {}
    for path in (path for place in places for path in sorted(place.glob("*.[cC][fF][gG]"))):
        try:
            text = InputFiles().read_text(path)
        except InputError:
            continue  # other programs' files have this ending too
        if recognise(text):
            found.setdefault(str([words for _, words in rows_of(text)]), path)
    return list(found.values())


def finds_data(configuration: Path) -> bool:
    """Return whether a configuration has one folder of data."""
    try:
        data_folder(configuration)
    except InputError:
        return False
    return True


def has_lowestoft_catch(place: Path) -> bool:
    """Return whether a folder has a Lowestoft table of the catch."""
    texts = dict(lowestoft.texts_in(place))
    return lowestoft.has_catch(
        [x for x, text in texts.items() if lowestoft.is_table(x, text)], texts
    )


def _data_places(start: Path) -> Iterator[list[Path]]:
    """Yield the folders to search, in order of preference.

    Those that come together are equally likely.
    """
    yield [start]
    for root in taf.possible_roots(start):
        yield from ([root / name] for name in taf.DATA_FOLDERS)
        yield from (folders_in(root / name) for name in taf.DATA_FOLDERS)
        yield [root]
