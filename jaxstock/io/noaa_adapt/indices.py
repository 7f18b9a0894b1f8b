"""The survey indices: a column each, with its name, ages, time and unit above it."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import counted, listed
from jaxstock.data.table import Source, Table
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, Note
from jaxstock.io.noaa_adapt.sections import Section, Sections, span_of
from jaxstock.io.translation import Translation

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
    """``counts`` are of the indices in the file, and of those that are used."""
    section, (count, n_used) = sections["SURVEY INDEX"], counts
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
    """A name may have a space in it, if the columns are further apart."""
    words = line.replace(",", " ").split()
    spaced = re.split(r"\s{2,}|\t", line.strip())
    return spaced if len(words) != count == len(spaced) else words


def _series(section: Section, labels: list[list[str]], column: int, ages: range) -> _Series:
    name, age, time, unit = (words[column] for words in labels)
    lines, which = [line for line, _ in section.lines], f"{column + 1} ({name:.40})"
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
    """A factor multiplies the residual, and takes no part in catchability."""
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
    """By a name of its own: the single ages that share a name and a time, or one range of ages."""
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
