"""A ``model.cfg`` and the data beside it, as the document of an assessment file."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxstock._base.text import spans
from jaxstock.data.table import Table
from jaxstock.errors import InputError
from jaxstock.io.files import InputFiles
from jaxstock.io.lowestoft import folder
from jaxstock.io.sam.entries import parse, recognise
from jaxstock.io.sam.inactive import refuse_unsupported
from jaxstock.io.sam.model import Configuration, settings
from jaxstock.io.translation import Translation

__all__ = ["recognise", "translate"]


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    entries = parse(text, path)
    refuse_unsupported(entries)
    config = Configuration(entries, path)
    made = _data(path, files)
    _set_ages(made, config)
    indices = made.document.get("index", [])
    ages = {index["name"]: _ages(index, config) for index in indices}
    made.set("model.kind", "state-space")
    for name, (value, entry) in settings(config, ages).items():
        line = entries[entry].line if entry in entries else None
        if value or name in ("shared_f", "unfished_ages", "process_sd_groups"):
            made.set(f"model.{name}", value, (path, line))
    treatments = config.optional("keyBiomassTreat", len(indices) + 1) or [0] * (len(indices) + 1)
    for index, treatment in zip(indices, treatments[1:], strict=True):
        if index.get("timing") == "mean":
            index["timing"] = 0.5  # SAM takes the middle of a survey's period
        if "ages" in index:
            if treatment != 0:
                fault = (
                    f"is {treatment} for {index['name']}, and jaxstock has only 0, an SSB index."
                )
                raise config["keyBiomassTreat"].error(f"{fault} Set it so, or leave the fleet out.")
            index["timing"] = "spawning"
            made.notes = [
                x for x in made.notes if not x.startswith(f"{index['name']}: has no ages")
            ]
    _span_the_surveys(made)
    return made


def _data(path: Path, files: InputFiles) -> Translation:
    """Beside it, or in the folder ``data`` where stockassessment.org keeps them."""
    for place in (path.parent, path.parent / "data", path.resolve().parent.parent / "data"):
        texts = dict(folder.texts_in(place)) if place.is_dir() else {}
        if folder.has_catch([x for x, text in texts.items() if folder.is_table(x, text)], texts):
            made = folder.translate(place, texts, files, read=[path])
            made.document["title"] = (
                (path.parent if place == path.parent else place.parent).resolve().name
            )
            return made
    raise InputError(
        f"{path}: is SAM's configuration, but there are no data beside it. Put cn.dat, survey.dat "
        "and the other Lowestoft files in its folder."
    )


def _set_ages(made: Translation, config: Configuration) -> None:
    stock, ages = made.document["stock"], config.ages
    caught = stock.get("catch", stock.get("landings_at_age")).ages
    stock["plus_group"] = bool((config.optional("maxAgePlusGroup") or [1])[0])
    made.assumed.pop(("stock", "plus_group"), None)
    is_cut = ages[-1] < caught[-1] and not stock["plus_group"]
    if ages[-1] > caught[-1] or is_cut:
        fault = f"is {ages[-1]}, but the catch has ages {spans(caught)}. Make them agree."
        raise config["maxAge"].error(fault)
    if ages[0] > caught[0]:
        stock["first_age"] = ages[0]
    if ages[-1] < caught[-1]:
        stock["plus_age"] = ages[-1]


def _ages(index: dict[str, Any], config: Configuration) -> list[int]:
    """An index of SSB has its keys in the first column."""
    if "ages" in index:
        return [config.ages[0]]
    return [age for age in index["values"].ages if age in config.ages]


def _span_the_surveys(made: Translation) -> None:
    """SAM's years and ages are those of all fleets, so the catch is missing in the others."""
    stock, tables = made.document["stock"], [x["values"] for x in made.document.get("index", [])]
    if not isinstance(catch := stock.get("catch"), Table):
        return
    seen = [
        year
        for table in tables
        for year, row in zip(table.years, table.values, strict=True)
        if np.any(row > 0)
    ]
    years = range(min([catch.years[0], *seen]), max([catch.years[-1] + 1, *seen]))
    ages = range(
        min([catch.ages[0], *(x.ages[0] for x in tables if isinstance(x, Table))]),
        catch.ages[-1] + 1,
    )
    if (len(years), len(ages)) != catch.values.shape:
        values = catch.on_grid(years, ages)
        stock["catch"] = Table(values, years=years, ages=ages, source=catch.source)
        stock["last_year"] = years[-1]
