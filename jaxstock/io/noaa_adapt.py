"""Read the input file of the NOAA Fisheries Toolbox's VPA/ADAPT, version 3."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import ages_named, counted, listed
from jaxstock.data.table import MAX_AGES, MAX_YEARS, Source, Table
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, InputError, Note
from jaxstock.io.files import InputFiles
from jaxstock.io.records import number
from jaxstock.io.translation import Translation

# The file's sections: a keyword on a line of its own, and the lines under it.


_KEYWORDS = (
    *("MODEL ID", "PARAM", "PARTIAL RECRUIT", "AGE ESTIMATE", "STOCK ESTIMATE", "STOCK MIN-MAX"),
    *("F-PLUS", "SURVEY FACTORS", "AGES-F", "AGES-SUMMARY", "MFSPAWN", "CATCH AT AGE"),
    *("WEIGHT AT AGE", "BIOMASS", "SSB", "M MATRIX", "MATURITY", "SURVEY INDEX", "CHECKED INDEX"),
    *("CHECKED RETRO", "OPTIONS", "RPARM", "XPARM", "YEAR_RANGE"),
)
_LINES_OF_TEXT = {"MODEL ID": 1, "SURVEY INDEX": 4}
_KEYWORD = re.compile(r"[A-Z][A-Z _-]+[A-Z]")
_REPEAT = re.compile(r"(.+)\*(\d{1,4})")  # the value comes first, unlike in Fortran


class Section:
    """The lines under one keyword."""

    def __init__(self, keyword: str, path: Path, line: int) -> None:
        self.keyword, self.path, self.line = keyword, path, line
        self.lines: list[tuple[int, str]] = []

    @property
    def place(self) -> tuple[Path, int]:
        return self.path, self.lines[0][0] if self.lines else self.line

    def error(self, fault: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line or self.place[1]}: {self.keyword} {fault}")

    @property
    def subject(self) -> str:
        """The subject of a warning about this section."""
        return f"{self.path.name}, line {self.place[1]}"

    def numbers(self, count: int, what: str) -> list[float]:
        """Return all of its values, on however many lines."""
        values = [value for line, text in self.lines for value in self._values(line, text)]
        if len(values) != count:
            raise self.error(f"needs {counted(count, 'number')} ({what}), but has {len(values)}.")
        return values

    def wholes(self, count: int, what: str) -> list[int]:
        """Return its values, which must be whole numbers."""
        values = self.numbers(count, what)
        if not all(value.is_integer() for value in values):
            raise self.error(f"needs whole numbers ({what}). Correct it.")
        return [int(value) for value in values]

    def span(self, within: range, what: str) -> range:
        """Read a range that is written as ``4-6``."""
        text = " ".join(text for _, text in self.lines)
        if (found := span_of(text.strip(" \t,"), within)) is None:
            raise self.error(
                f"is '{text.strip():.40}'. Give a range of {what} within {within[0]}-{within[-1]}."
            )
        return found

    def matrix(self, heights: tuple[int, ...], width: int, column: str, skip: int = 0) -> NDArray:
        """Read a line per year, after ``skip`` lines of labels."""
        rows = []
        for line, text in self.lines[skip:]:
            rows.append(self._values(line, text))
            if len(rows[-1]) != width:
                raise self.error(
                    f"has {counted(len(rows[-1]), 'number')} here, but PARAM asks for {width}, "
                    f"one per {column}. Correct one of them.",
                    line,
                )
        if len(rows) not in heights:
            raise self.error(
                f"has {counted(len(rows), 'line')} of numbers, but the years in PARAM need "
                f"{heights[0]}. Correct one of them.",
                self.line,
            )
        return np.array(rows)

    def _values(self, line: int, text: str) -> list[float]:
        words = []
        for word in re.findall(r"[^\s,]+", text):
            repeat = _REPEAT.fullmatch(word)
            words += [repeat[1]] * int(repeat[2]) if repeat else [word]
        for word in words:
            if number(word) is None:
                raise self.error(f"has '{word:.40}', which is not a number. Correct it.", line)
        return [number(word) or 0.0 for word in words]


class Sections:
    """By keyword. One that is not known may change the model, so it is refused."""

    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        self._found = dict[str, Section]()
        lines = [(i, line) for i, line in enumerate(text.split("\n"), 1) if line.strip(" \t,")]
        lines = [(i, line) for i, line in lines if not line.lstrip().startswith("#")]
        section = Section("The first line", path, lines[0][0])
        for position, line in lines[1:]:
            words = " ".join(line.strip(" \t,").split())
            is_text = len(section.lines) < _LINES_OF_TEXT.get(section.keyword, 0)
            # An index may be named SSB, and a title may be left empty.
            if words.upper() in _KEYWORDS and (not is_text or words.upper() == "PARAM"):
                section = Section(words.upper(), path, position)
                if section.keyword in self._found:
                    raise section.error("appears twice. Keep one.")
                self._found[section.keyword] = section
            elif not is_text and (_KEYWORD.fullmatch(words) or not self._found):
                raise Section(f"the section '{words:.40}'", path, position).error(
                    "is not supported. Switch its option off in the toolbox, and save again."
                )
            else:
                section.lines.append((position, line))

    def __contains__(self, keyword: str) -> bool:
        return keyword in self._found

    def __getitem__(self, keyword: str) -> Section:
        if keyword not in self._found:
            raise InputError(f"{self.path}: has no section {keyword}. Check that it is whole.")
        return self._found[keyword]


def span_of(text: str, within: range) -> range | None:
    """Read ``4``, ``4-6`` or ``4:6``, or return None unless it lies ``within`` these."""
    match = re.fullmatch(r"(\d{1,4})(?:\s*[-:]\s*(\d{1,4}))?", text, re.ASCII)
    if match is None:
        return None
    found = range(int(match[1]), int(match[2] or match[1]) + 1)
    return found if found and found[0] in within and found[-1] in within else None


# The survey indices: a column each, with its name, ages, time and unit above it.


_TIMINGS: dict[str, float | str] = {"1-JAN": 0.0, "MEAN": "mean"}
_LABELS = ("name", "age", "time", "unit")


class _Series(NamedTuple):
    column: int
    name: str
    ages: range
    timing: float | str


def read_indices(
    sections: Sections, translation: Translation, years: range, ages: range, counts: list[int]
) -> None:
    """Add the indices that the file uses.

    ``counts`` are of the indices in the file, and of those that are used.
    """
    section = sections["SURVEY INDEX"]
    (count, n_used) = counts
    labels = _labels(section, count)
    rows = range(years[0], years[-1] + 2)
    values = section.matrix((len(rows),), count, "index", skip=len(_LABELS))
    values[values == 0] = np.nan
    source = Source(
        str(section.path), {year: x[0] for year, x in zip(rows, section.lines[4:], strict=True)}
    )
    checked = sections["CHECKED INDEX"]
    used = [x - 1 for x in checked.wholes(n_used, "the indices that PARAM says are used")]
    if len(set(used) & set(range(count))) < len(used):
        raise checked.error(f"should list indices from 1 to {count}, each once. Correct it.")
    series = [_series(section, labels, column, ages) for column in used]
    if unused := [f"{labels[0][i]} {labels[1][i]}" for i in range(count) if i not in used]:
        text = f"these indices are not checked, so they are not used: {listed(unused)}."
        translation.notes.append(Note(text, "unused-input", checked.subject))
    if late := [x for x in series if x.timing == "mean" and values[-1, x.column] > 0]:
        values[-1, [x.column for x in late]] = np.nan
        translation.notes.append(
            Caution(
                f"not used in {rows[-1]}, as mean numbers need that year's catch.",
                "index-after-catch",
                listed(list(dict.fromkeys(x.name for x in late))),
            )
        )
    weights = _weights(sections, translation, values, used)

    def of(cells: NDArray, group: list[_Series], source: Source | None) -> Table | Column:
        cells = cells[:, [x.column for x in group]]
        if len(group[0].ages) > 1:
            return Column(list(zip(rows, cells[:, 0], strict=True)), source)
        return Table(cells, years=rows, ages=[x.ages[0] for x in group], source=source)

    entries = translation.document["index"] = []
    for name, group in _surveys(series).items():
        entry: dict[str, Any] = {"name": name, "timing": group[0].timing}
        entry["values"] = of(values, group, source)
        if len(group[0].ages) > 1:
            entry["ages"] = [group[0].ages[0], group[0].ages[-1]]
        if (weights[:, [x.column for x in group]] != 1).any():
            entry["observation_weights"] = of(weights, group, None)
        translation.places["index", len(entries)] = section.place
        entries.append(entry)


def _labels(section: Section, count: int) -> list[list[str]]:
    labels = [_words(text, count) for _, text in section.lines[: len(_LABELS)]]
    if len(labels) < len(_LABELS):
        raise section.error("ends before its numbers. Check that the file is whole.")
    for (line, _), words, what in zip(section.lines, labels, _LABELS, strict=False):
        if len(words) != count:
            raise section.error(
                f"has {counted(len(words), 'word')} here, but needs the {what} of each of the "
                f"{count} indices in PARAM. Give each as one word.",
                line,
            )
    return labels


def _words(line: str, count: int) -> list[str]:
    """Split a line of labels. A name may have a space in it, if the columns are further apart."""
    words = line.replace(",", " ").split()
    spaced = re.split(r"\s{2,}|\t", line.strip())
    return spaced if len(words) != count == len(spaced) else words


def _series(section: Section, labels: list[list[str]], column: int, ages: range) -> _Series:
    """Read the name, ages and time of one column of the survey table."""
    name, age, time, unit = (words[column] for words in labels)
    lines = [line for line, _ in section.lines]
    which = f"{column + 1} ({name:.40})"
    if (seen := span_of(age.removesuffix("+"), ages)) is None:
        raise section.error(
            f"{which} has the age '{age:.20}'. Give one from {ages[0]} to {ages[-1]}, or a range "
            f"such as {ages[0]}:{ages[-1]}.",
            lines[1],
        )
    if age.endswith("+"):
        seen = range(seen[0], ages.stop)
    if time.upper() not in _TIMINGS:
        fault = f"{which} has the time '{time:.20}', which is not supported. Use 1-JAN or MEAN."
        raise section.error(fault, lines[2])
    if unit.upper() != "NUMBER":
        raise section.error(
            f"{which} has the unit '{unit:.20}', but only NUMBER is supported. Uncheck it, run "
            "'jaxstock init', and add it as an [[index]] with units = \"biomass\".",
            lines[3],
        )
    return _Series(column, name, seen, _TIMINGS[time.upper()])


def _weights(
    sections: Sections, translation: Translation, values: NDArray, used: list[int]
) -> NDArray:
    """Return the observation weights, which are the squares of the survey factors.

    A factor multiplies the residual, and takes no part in catchability.
    """
    if "SURVEY FACTORS" not in sections:
        return np.ones_like(values)
    section = sections["SURVEY FACTORS"]
    # The toolbox's retrospective cuts the last years from every table but this one.
    height = max(len(values), len(section.lines))
    factors = section.matrix((height,), values.shape[1], "index")[: len(values)]
    if surplus := height - len(values):
        text = f"SURVEY FACTORS has {counted(surplus, 'line')} past the last year, not used."
        translation.notes.append(Note(text, "surplus-rows", section.subject))
    for row, _ in np.argwhere(((factors <= 0) & (values > 0))[:, used]):
        raise section.error(
            "has a factor of zero or less on an observation, which is not supported. Give a "
            "small factor, or write 0 for the observation itself to leave it out.",
            section.lines[row][0],
        )
    translation.set("model.weighted_q", False, section.place)
    return np.where(values > 0, np.minimum(factors, 1e100) ** 2, 1.0)


def _surveys(series: list[_Series]) -> dict[str, list[_Series]]:
    """Group the single ages that share a name and a time. A range of ages stands alone."""
    groups: dict[tuple[Any, ...], list[_Series]] = {}
    repeats: Counter[tuple[Any, ...]] = Counter()
    for one in series:
        repeats[one[1:]] += 1
        pooled = one.ages if len(one.ages) > 1 else None
        groups.setdefault((one.name, one.timing, pooled, repeats[one[1:]]), []).append(one)
    named: dict[str, list[_Series]] = {}
    for group in groups.values():
        name = group[0].name
        while name in named:
            name = f"{name}_{group[0].column + 1}"
        named[name] = group
    return named


# The options, as far as the toolbox's own runs show what they mean. The rest is refused.


class Flags(NamedTuple):
    """The line under OPTIONS. Rivard weights are already in the file's tables."""

    plus_group: int
    forward: int
    third: int
    rivard_stock_weights: int
    rivard_spawning_weights: int
    heincke: int
    mean_recruits: int
    eighth: int
    same_rule_in_last_year: int
    rivard_years: int


def read_flags(section: Section) -> Flags:
    """Read the switches under OPTIONS, and refuse those that are not supported."""
    flags = Flags(*section.wholes(len(Flags._fields), "the switches"))
    for position, value in enumerate(flags[:-1], 1):
        if value not in (0, 1):
            raise section.error(f"has {value} as switch {position}. Only 0 and 1 are supported.")
    if (flags.plus_group, flags.third, flags.eighth) != (1, 0, 1):
        position = 1 if not flags.plus_group else 3 if flags.third else 8
        raise section.error(
            f"has {flags[position - 1]} as switch {position}, which is not supported. Switches "
            "1, 3 and 8 are read only as 1, 0 and 1, as in runs with a plus group, the classic "
            "full F, the exact catch equation and no chi weights. Set them so, run 'jaxstock "
            "init', and change stock.plus_group or model.catch_equation there."
        )
    if flags.heincke == flags.same_rule_in_last_year:
        raise section.error(
            f"has {flags.heincke} as both switch 6 and switch 9, which is not supported. F at the "
            "oldest age is read as 0 and 1 (the arithmetic mean, in all years) or as 1 and 0 "
            "(Heincke's method, and partial recruitment in the last year). Use one of those."
        )
    return flags


def read_model(
    sections: Sections,
    translation: Translation,
    flags: Flags,
    years: range,
    ages: range,
    n_estimated: int,
    m: NDArray,
) -> None:
    """Restate the toolbox's options as the settings of ADAPT."""

    def put(key: str, value: Any, keyword: str) -> None:
        translation.set(f"model.{key}", value, sections[keyword].place)

    translation.set("model.kind", "adapt")
    estimated = sections["AGE ESTIMATE"].wholes(n_estimated, "the ages that PARAM estimates")
    if len(set(estimated) & set(ages[:-1])) < n_estimated:
        fault = f"should list ages from {ages[0]} to {ages[-2]}, each once. Correct it."
        raise sections["AGE ESTIMATE"].error(fault)
    put("estimate_ages", _listed(estimated), "AGE ESTIMATE")
    names = [f"survivors_age_{age}" for age in estimated]
    guesses = sections["STOCK ESTIMATE"].numbers(n_estimated, "a start for each estimated age")
    put("guesses", dict(zip(names, guesses, strict=True)), "STOCK ESTIMATE")
    bounds = sections["STOCK MIN-MAX"].numbers(2, "the bounds on survivors")
    put("bounds", dict.fromkeys(names, bounds), "STOCK MIN-MAX")

    put("plus_group_method", "forward" if flags.forward else "equal-f", "OPTIONS")
    ratios = sections["F-PLUS"].numbers(len(years), "a ratio for each year")
    if set(ratios) != {1}:
        runs = groupby(zip(years, ratios, strict=True), lambda pair: pair[1])
        put("f_ratio", [{"first_year": next(run)[0], "value": x} for x, run in runs], "F-PLUS")
    put("oldest_f_ages", _listed(_oldest_f_ages(sections["AGES-F"], flags, ages, m)), "AGES-F")
    if flags.heincke:
        put("oldest_f_mean", "heincke", "OPTIONS")
    put("mean_f_ages", _listed(sections["AGES-SUMMARY"].span(ages, "ages")), "AGES-SUMMARY")
    for key, value in _last_year(sections["PARTIAL RECRUIT"], flags, ages, estimated).items():
        put(key, value, "PARTIAL RECRUIT")

    if flags.mean_recruits:
        period = sections["YEAR_RANGE"].span(years, "years")
        put("recruitment_years", [period[0], period[-1]], "YEAR_RANGE")
    elif ages[0] not in estimated:
        translation.notes.append(
            Caution(
                f"the file gives no mean for age {ages[0]} in {years.stop}, so jaxstock takes its "
                "own. Check model.recruitment_years before a forecast.",
                "recruitment-years-assumed",
                sections["OPTIONS"].subject,
            )
        )
    translation.notes.append(
        Note(
            "the toolbox's settings for its search, bootstrap and retrospective are not used.",
            "setting-ignored",
            sections.path.name,
        )
    )


def _listed(ages: Sequence[int]) -> str:
    return ", ".join(map(str, ages))


def _oldest_f_ages(section: Section, flags: Flags, ages: range, m: NDArray) -> range:
    """Return the ages whose F sets that of the oldest age.

    Heincke's Z is from the survival of all but the last of these ages, taken together.
    """
    given = section.span(ages[:-1], "true ages")
    if not flags.heincke:
        return given
    if len(given) < 2:
        raise section.error("has one age, and Heincke's method needs two or more. Give a range.")
    if (m[:, [ages.index(age) for age in given[:-1]]] != m[:, [-2]]).any():
        raise section.error(
            f"asks for Heincke's method over {ages_named(given)}, where M differs from that of "
            f"age {ages[-2]}, and it is not known which M the toolbox subtracts. Write 0 and 1 as "
            f"switches 6 and 9 of OPTIONS and {given[0]}-{given[-2]} here, and set "
            'model.oldest_f_mean = "heincke", which takes each age\'s own M.'
        )
    return given[:-1]


def _last_year(section: Section, flags: Flags, ages: range, estimated: list[int]) -> dict[str, Any]:
    """Return the settings that give F in the last year.

    Full F is the mean over the fully recruited ages whose survivors are estimated. An age whose
    survivors are not takes its partial recruitment times that.
    """
    values = section.numbers(len(ages) - 1, "one for each age below the plus group")
    partial = dict(zip(ages, values, strict=False))
    oldest = ages[-2]
    full = [age for age in ages[:-2] if partial[age] == 1 and age + 1 in estimated]
    linked = [age for age in ages[:-2] if age + 1 not in estimated]
    if not full and (linked or not flags.same_rule_in_last_year):
        raise section.error("is 1 at no age whose survivors are estimated. Full F needs one.")
    settings: dict[str, Any] = {}
    if linked:
        reference = _listed(full) if len(full) > 1 else full[0]
        settings["linked_f"] = {age: {"age": reference, "ratio": partial[age]} for age in linked}
    if not flags.same_rule_in_last_year:
        if partial[oldest] != 1:
            raise section.error(
                f"is {partial[oldest]:g} at the oldest true age, {oldest}, but only 1 is "
                "supported where it sets that age's F in the last year."
            )
        settings["last_oldest_f_ages"] = _listed(full)
    return settings


# The whole file: its dimensions, catch and biology, and then its indices and options.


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
    """Restate the toolbox's input file as an assessment with ADAPT."""
    version = _VERSION.match(text)
    if version and not version[1].startswith("3"):
        raise Section(f"VPA/ADAPT version {version[1]:.10}", path, 1).error(
            "is not supported. Open the file in version 3 of the toolbox, and save it again."
        )
    sections = Sections(text, path)
    translation = Translation()
    title = " ".join(word for _, line in sections["MODEL ID"].lines for word in line.split())
    translation.set("title", title or path.stem)
    n_years, n_ages, *n_indices, n_estimated, first_year, first_age = _dimensions(sections["PARAM"])
    years = range(first_year, first_year + n_years)
    ages = range(first_age, first_age + n_ages)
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
