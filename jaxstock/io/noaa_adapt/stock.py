"""The whole file: its dimensions, catch and biology, and then its indices and options."""

import re
from pathlib import Path

from jaxstock.data.table import MAX_AGES, MAX_YEARS, Source, Table
from jaxstock.io.files import InputFiles
from jaxstock.io.noaa_adapt.indices import read_indices
from jaxstock.io.noaa_adapt.model import read_flags, read_model
from jaxstock.io.noaa_adapt.sections import Section, Sections
from jaxstock.io.translation import Translation

_VERSION = re.compile(r"(?:\s*#.*\n)*\s*VPA/ADAPT\s+V\D*([\d.]+)", re.IGNORECASE)
_TABLES = {
    "catch": "CATCH AT AGE",
    "catch_weight": "WEIGHT AT AGE",
    "weight": "BIOMASS",
    "spawning_weight": "SSB",
    "natural_mortality": "M MATRIX",
    "maturity": "MATURITY",
}


def recognise(text: str) -> bool:
    return bool(_VERSION.match(text))


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    version = _VERSION.match(text)
    if version and not version[1].startswith("3"):
        raise Section(f"VPA/ADAPT version {version[1]:.10}", path, 1).error(
            "is not supported. Open the file in version 3 of the toolbox, and save it again."
        )
    sections, translation = Sections(text, path), Translation()
    title = " ".join(word for _, line in sections["MODEL ID"].lines for word in line.split())
    translation.set("title", title or path.stem)
    n_years, n_ages, *n_indices, n_estimated, first_year, first_age = _dimensions(sections["PARAM"])
    years, ages = range(first_year, first_year + n_years), range(first_age, first_age + n_ages)
    flags = read_flags(sections["OPTIONS"])
    for key, keyword in _TABLES.items():
        table = _table(sections[keyword], years, ages, has_next_year=key == "weight")
        translation.set(f"stock.{key}", table, sections[keyword].place)
    shares = sections["MFSPAWN"].numbers(2, "the shares of M and of F before spawning")
    for key, share in zip(("m_before_spawning", "f_before_spawning"), shares, strict=True):
        translation.set(f"stock.{key}", share, sections["MFSPAWN"].place)
    read_indices(sections, translation, years, ages, n_indices)
    m = translation.document["stock"]["natural_mortality"].values
    read_model(sections, translation, flags, years, ages, n_estimated, m)
    return translation


def _dimensions(section: Section) -> list[int]:
    what = "years, ages, indices, indices used, ages estimated, first year, first age, and two more"
    found = section.wholes(9, what)[:7]
    if not (min(found[:5]) > 0 and found[0] < MAX_YEARS and 3 <= found[1] <= MAX_AGES):
        raise section.error(
            f"needs under {MAX_YEARS} years, 3 to {MAX_AGES} ages, and at least one index and one "
            "estimated age. Correct it."
        )
    if not (0 <= found[5] < 9000 and 0 <= found[6] <= MAX_AGES):
        raise section.error(f"starts in {found[5]} at age {found[6]}. Correct it.")
    return found


def _table(section: Section, years: range, ages: range, *, has_next_year: bool) -> Table:
    heights = (len(years) + 1, len(years)) if has_next_year else (len(years),)
    values = section.matrix(heights, len(ages), "age")
    lines = {year: line for year, (line, _) in enumerate(section.lines, years[0])}
    labels = [*ages[:-1], f"{ages[-1]}+"]
    return Table(values, years=lines, ages=labels, source=Source(str(section.path), lines))
