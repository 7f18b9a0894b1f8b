"""Any assessment as the text of an assessment file and its tables."""

import csv
import io
import json
import re
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import tomlkit
from numpy.typing import NDArray

from jaxstock._base.options import Options
from jaxstock.assessment.assessment import SECTIONS, Assessment
from jaxstock.assessment.overrides import LISTS
from jaxstock.data.ages import as_text
from jaxstock.data.biomass import BiomassIndex, BiomassStock
from jaxstock.data.fleets import FleetCatch
from jaxstock.data.indices import Effort, Index, PooledIndex
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.errors import Guess, Key, format_key
from jaxstock.io.guesses import UNKNOWN

_WIDTH = 98
_INDEX_TO_ADD = """
# A fit needs at least one index of abundance, such as:
# [[index]]
# name = "Survey"
# file = "survey.csv"
# timing = 0.5"""


def export(
    assessment: Assessment,
    name: str,
    reasons: Mapping[Key, str] | None = None,
    matching: Collection[Key] = (),
) -> dict[str, str]:
    """Return the text of each table, and then of the assessment file, by file name.

    A setting's comment is its description, and any of the ``reasons`` for its value. One whose
    reason is a `Guess` is written as unknown. Those that are ``matching`` another program's
    intervals are written as comments.
    """
    writer = _Writer(reasons or {}, matching)
    notes = [
        note
        for note in assessment.notes
        if note not in [*writer.reasons.values(), *assessment.guesses]
    ]
    lines = [line for note in notes for line in _comment(note)]
    if lines:
        lines.append("")
    lines.append(f"title = {_toml(assessment.title)}")
    stock = writer.settings(assessment.data, "", ("stock",))
    lines += ["", "[stock]", *stock]
    for key in ("fleets", "indices"):
        for position, entry in enumerate(getattr(assessment.data, key, ())):
            place = (LISTS[key], position)
            lines += ["", f"[[{LISTS[key]}]]", *writer.settings(entry, entry.name, place)]
    if not assessment.data.indices:
        lines.append(_INDEX_TO_ADD)
    for section in SECTIONS:
        options: Any = getattr(assessment, section)
        if options is not None and (options.model_fields_set or section != "units"):
            lines += ["", f"[{section}]", *writer.settings(options, section, (section,))]
        if section == "uncertainty" and not options.names_methods:
            # They are the first thing that a user may change, but naming them has an effect.
            lines += _comment(type(options).model_fields["methods"].description)
            lines.append(f"# methods = {_toml(options.methods)}")
    return writer.texts() | {name: "\n".join(lines) + "\n"}


class _Writer:
    """Turns settings into lines of TOML, and collects the tables that they name."""

    def __init__(self, reasons: Mapping[Key, str], matching: Collection[Key]) -> None:
        self.reasons = reasons
        self.matching = matching
        self._shared: dict[str, Column] = {}  # a stock without ages has one table
        self.files: dict[str, Table | dict[str, Column]] = {}
        """By file name without its extension."""

    def settings(self, options: Options, owner: str, place: Key) -> list[str]:
        """Return the lines of one table of settings, each under its description."""
        lines = []
        columns = dict[str, Column]()
        if isinstance(options, BiomassStock | BiomassIndex):
            columns = self._shared
        has_columns = isinstance(options, FleetCatch) and any(
            isinstance(value, Column) for _, value in options
        )
        if has_columns or isinstance(options, BiomassStock | Effort | PooledIndex):
            lines.append(f'file = "{self._add_file(owner or "data", columns)}"')
        given = options.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        fields = type(options).model_fields
        # A catch that is a sum is left out, so that it follows any edit to its parts.
        left_out = {*getattr(options, "implied_keys", ())}
        left_out |= set(LISTS) if isinstance(options, Stock | BiomassStock) else set()
        subtables = []
        for key in sorted(fields, key="kind".__ne__):
            reason = self.reasons.get((*place, key), "")
            if key in left_out or not (key in given or key == "kind" or isinstance(reason, Guess)):
                continue
            value = getattr(options, key)
            if _is_by_name(value):
                subtables += ["", *_comment(fields[key].description or "")]
                subtables += _subtables(f"{owner}.{key}", given[key])
                continue
            label = owner if key == "values" else f"{owner} {key}".strip()
            lines += _comment(fields[key].description or "")
            lines += _comment(reason)
            if (*place, key) in self.matching:
                lines.append(f"# {key} = {_toml(given[key])}  # to reproduce the other program")
                continue
            if isinstance(reason, Guess):
                value = UNKNOWN
            elif isinstance(value, Table):
                value = self._add_file(label, value)
                key = "file" if key == "values" else key
            elif isinstance(value, Column) and isinstance(options, Stock | Index):
                value = self._add_file(label, {key: value})
            elif isinstance(value, Column):
                value = _add(columns, key if has_columns else _heading(label), value)
            else:
                value = given.get(key, value)
            lines += (
                textwrap.wrap(
                    f"{key} = {_toml(value)}",
                    _WIDTH,
                    subsequent_indent="    ",
                    break_on_hyphens=False,
                )
                if _is_numbers(value)
                else [f"{key} = {_toml(value)}"]
            )
        return lines + subtables

    def texts(self) -> dict[str, str]:
        return {f"{stem}.csv": _text(content) for stem, content in self.files.items()}

    def _add_file(self, label: str, content: Table | dict[str, Column]) -> str:
        stem = re.sub(r"\W+", "_", label.lower(), flags=re.ASCII).strip("_")[:60] or "index"
        return _add(self.files, stem, content) + ".csv"


def _is_by_name(value: Any) -> bool:
    """Return whether a setting holds a table of settings for each of several fleets or indices."""
    tables = value.values() if isinstance(value, dict) else ()
    return any(isinstance(x, Options) and "selectivity" in type(x).model_fields for x in tables)


def _subtables(dotted: str, by_name: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Write each as a table, with its selectivities as tables of their own."""
    lines = []
    for name, settings in by_name.items():
        place = f"{dotted}.{_escaped(format_key((name,)))}"
        tables = [(f"[{place}]", {k: x for k, x in settings.items() if k != "selectivity"})]
        if isinstance(blocks := settings.get("selectivity", []), dict):
            tables.append((f"[{place}.selectivity]", blocks))
        else:
            tables += [(f"[[{place}.selectivity]]", block) for block in blocks]
        for heading, table in tables:
            lines += [heading, *(f"{key} = {_in_rows(x)}" for key, x in table.items()), ""]
    return lines[:-1]


def _in_rows(value: Any) -> str:
    """Write a list of tables with one on each line, and a list of years as its runs."""
    if isinstance(value, list) and any(isinstance(x, dict) for x in value):
        return "".join(["[\n", *(f"    {_toml(x)},\n" for x in value), "]"])
    if isinstance(value, list) and value and all(isinstance(x, int) for x in value):
        return _toml(as_text(value))
    return _toml(value)


def _is_numbers(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(x, int | float) for x in value)


def _text(content: Table | dict[str, Column]) -> str:
    if isinstance(content, Table):
        return _csv(content.to_dict()["ages"], content.years, content.values)
    years = sorted({year for column in content.values() for year in column.years})
    return _csv(content, years, np.column_stack([column.at(years) for column in content.values()]))


def _heading(label: str) -> str:
    """Make a heading that starts with a letter, and so is no formula, year or age."""
    label = " ".join(re.sub(r'[,;"#\x00-\x1f]', " ", label).split())
    return (
        label if re.match(r"(?!(years?|yr)\b)[^\W\d_]", label.lower()) else f"index {label}".strip()
    )


def _add(named: dict[str, Any], name: str, value: Any) -> str:
    while name.lower() in map(str.lower, named):
        name += "_"
    named[name] = value
    return name


def _csv(headings: Iterable[Any], years: Sequence[int], values: NDArray) -> str:
    text = io.StringIO()
    rows = (
        [year, *("" if np.isnan(x) else repr(float(x)).removesuffix(".0") for x in row)]
        for year, row in zip(years, values, strict=True)
    )
    csv.writer(text, lineterminator="\n").writerows([["year", *headings], *rows])
    return text.getvalue()


def _comment(text: str) -> list[str]:
    words = re.sub(r"[\x00-\x1f\x7f]", " ", text.replace("``", "")).split()
    return [f"# {line}" for line in textwrap.wrap(" ".join(words), _WIDTH)]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{_escaped(format_key((str(key),)))} = {_toml(x)}" for key, x in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):
        return _escaped(json.dumps(value, ensure_ascii=False))
    return tomlkit.item(value).as_string()


def _escaped(text: str) -> str:
    """Escape the control characters that JSON leaves, and the no-break space, which is lost."""
    return re.sub("[\x7f-\xa0]", lambda found: f"\\u{ord(found[0]):04x}", text)
