"""Restate an ASAP file as an assessment with the catch-at-age model."""

import re
from pathlib import Path
from typing import Any

from jaxstock.errors import Caution, Note
from jaxstock.io.asap import data, settings
from jaxstock.io.asap.file import AsapFile
from jaxstock.io.asap.file import recognise as recognise
from jaxstock.io.asap.stream import Item
from jaxstock.io.files import InputFiles
from jaxstock.io.translation import Translation

_TITLE = re.compile(r"\s*#\s*ASAP VERSION.*\n#(.*)", re.IGNORECASE)
_HIGHEST_MULTIPLIER = 10.0  # at which ASAP's search for Fmax ends


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    """Return the stock, its model, and ASAP's reference points and projection."""
    file = AsapFile(text, path)
    translation = Translation()
    title = _TITLE.match(text)
    translation.set("title", " ".join(title[1].split() if title else ()) or path.stem)
    fleets, indices = data.names_of(file)
    data.read_stock(file, translation)
    settings.read_model(file, translation)
    for number, name in enumerate(fleets):
        data.read_fleet(file, translation, number, name)
        settings.read_fleet_model(file, translation, number, name)
    for number in data.used_indices(file, translation, indices):
        data.read_index(file, translation, number, indices[number])
        settings.read_index_model(file, translation, number, indices[number], fleets)
    _read_reference_points(file, translation)
    if float(file.projects) == 1 and len(file.projection.values):
        _read_projection(file, translation)
    if file.mcmc.values[0] == 1:
        text = (
            "the settings of ASAP's MCMC, and of the file that it writes for AGEPRO, are not used. "
            "For a posterior, add --uncertainty bayes."
        )
        translation.notes.append(Note(text, "setting-ignored", file.mcmc.subject))
    return translation


def _read_reference_points(file: AsapFile, translation: Translation) -> None:
    """Ask for ASAP's reference points, on its basis: the last year's fishing and biology."""
    of_all_catch = data.weights_of(file, file.stock_weight_tables[0])
    forecast = {
        "selectivity_years": 1,
        "biology_years": 1,
        "max_f": _HIGHEST_MULTIPLIER,
        "fmax_is_highest": True,
        "msy_proxy": "f40%",
        "selectivity_peak": "landings",
        "catch_weight": of_all_catch.values[-1].tolist(),
    }
    if file.is_undirected.any():
        forecast["ignore_undirected_discards"] = True
    if not (file.directed.values == 1).any():
        text = "no fleet is directed, so the reference points and any projection take all as such."
        translation.notes.append(Caution(text, "no-directed-fleet", file.directed.subject))
    translation.set("forecast", forecast)
    translation.set("reference_points.rules", ["f0.1", "f30%", "f40%"])


def _read_projection(file: AsapFile, translation: Translation) -> None:
    rows, forecast = file.projection, translation.document["forecast"]
    years = range(file.years.stop, file.years.stop + len(rows.values))
    for row, year in enumerate(years):
        rows[row, 0].named("a year of the projection").wholes(year, year)
        translation.places["forecast", "years", row] = rows[row].place
    forecast["years"] = [_harvest(file, rows[row]) for row in range(len(years))]
    recruits = {
        year: x for year, x in zip(years, rows.values[:, 1].tolist(), strict=True) if x >= 0
    }
    if years[0] in recruits:
        forecast["starting_numbers"] = {file.ages[0]: recruits.pop(years[0])}
    if recruits:
        forecast["recruits"] = recruits
    is_constant = translation.document["model"]["steepness"] == 1
    if is_constant and any(year.get("rule") == "fmsy" for year in forecast["years"]):
        forecast["recruitment_holds_at_any_ssb"] = True


def _harvest(file: AsapFile, row: Item) -> dict[str, Any]:
    """Return one year's fishing, from its rule and target."""
    target = row[3].named("the target of a projected year")
    harvest: dict[str, Any]
    match row[2].named("the rule of a projected year").wholes(1, 5):
        case 1:
            has_discards = (file.released.values > 0).any()
            harvest = {"landings" if has_discards else "quota": float(target.at_least(0))}
        case 2:
            harvest = {"rule": f"f{100 * float(target.at_least(0.01, 0.99)):g}%"}
        case 3:
            harvest = {"rule": "fmsy"}
        case 4:
            harvest = {"rule": "status-quo"}
        case _:
            harvest = {"f": float(target.at_least(0))}
    multiplier = row[4].named("the multiplier on undirected F")
    if file.is_undirected.any() and float(multiplier) != 1:
        harvest["undirected"] = float(multiplier.at_least(0))
    return harvest
