"""Any assessment as the text of an assessment file and its tables."""

import csv
import io
import json
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import tomlkit

from jaxstock.data.biomass import BiomassStock
from jaxstock.data.indices import Effort, PooledIndex
from jaxstock.data.options import Options
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.errors import Key
from jaxstock.io.assessment import SECTIONS, Assessment

_COLUMNS_FILE = "data.csv"
_WIDTH = 98
_INDEX_TO_ADD = """
# A fit needs at least one index of abundance, such as:
# [[index]]
# name = "Survey"
# file = "survey.csv"
# timing = 0.5"""


def export(
    assessment: Assessment, name: str, reasons: Mapping[Key, str] | None = None
) -> dict[str, str]:
    """Text by file name, the assessment file last.

    A setting's comment is its description, and any of the ``reasons`` for its value.
    """
    writer = _Writer(reasons or {})
    notes = [note for note in assessment.notes if note not in writer.reasons.values()]
    lines = [line for note in notes for line in _comment(note)]
    lines += [""] * bool(lines) + [f"title = {_toml(assessment.title)}"]
    stock = writer.settings(assessment.data, "", ("stock",))
    indices = [
        writer.settings(index, index.name, ("index", position))
        for position, index in enumerate(assessment.data.indices)
    ]
    for settings, options in zip(
        [stock, *indices], [assessment.data, *assessment.data.indices], strict=True
    ):
        if isinstance(options, BiomassStock | Effort | PooledIndex):
            settings.insert(0, f'file = "{_COLUMNS_FILE}"')
    lines += ["", "[stock]", *stock]
    for index in indices:
        lines += ["", "[[index]]", *index]
    lines += [_INDEX_TO_ADD] * (not indices)
    for section in SECTIONS:
        options = getattr(assessment, section)
        if options is not None and (
            options.model_fields_set or section not in ("uncertainty", "units")
        ):
            lines += ["", f"[{section}]", *writer.settings(options, section, (section,))]
    return writer.files() | {name: "\n".join(lines) + "\n"}


class _Writer:
    def __init__(self, reasons: Mapping[Key, str]) -> None:
        self.reasons = reasons
        self.landings: Column | None = None
        self.tables: dict[str, Table] = {}
        self.columns: dict[str, Column] = {}

    def settings(self, options: Options, owner: str, place: Key) -> list[str]:
        lines = []
        given = options.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        for key, field in type(options).model_fields.items():
            value = getattr(options, key)
            if key == "indices" or (key not in given and key != "kind"):
                continue
            label = owner if key == "values" else f"{owner} {key}".strip()
            reason = self.reasons.get((*place, key), "")
            if isinstance(options, Stock) and isinstance(value, Column):
                self.landings, value = value, "landings.csv"
            elif isinstance(value, Table):
                stem = re.sub(r"\W+", "_", label.lower(), flags=re.ASCII).strip("_")[:60] or "index"
                stem = f"index_{stem}" if stem in ("data", "landings") else stem
                value, key = (
                    _add(self.tables, stem, value) + ".csv",
                    "file" if key == "values" else key,
                )
            elif isinstance(value, Column):
                value = _add(self.columns, _heading(label), value)
            else:
                value = given.get(key, value)
            lines += [
                *_comment(field.description or ""),
                *_comment(reason),
                f"{key} = {_toml(value)}",
            ]
        return lines

    def files(self) -> dict[str, str]:
        files = {
            f"{stem}.csv": _csv(table.to_dict()["ages"], table.years, table.values)
            for stem, table in self.tables.items()
        }
        if self.landings:
            column = self.landings.values[:, None]
            files["landings.csv"] = _csv(["landings"], self.landings.years, column)
        if self.columns:
            years = sorted({year for column in self.columns.values() for year in column.years})
            values = np.column_stack([column.at(years) for column in self.columns.values()])
            files[_COLUMNS_FILE] = _csv(self.columns, years, values)
        return files


def _heading(label: str) -> str:
    """Starts with a letter, so that it is neither a spreadsheet's formula nor a year or an age."""
    label = " ".join(re.sub(r'[,;"#\x00-\x1f]', " ", label).split())
    return (
        label if re.match(r"(?!(years?|yr)\b)[^\W\d_]", label.lower()) else f"index {label}".strip()
    )


def _add(named: dict[str, Any], name: str, value: Any) -> str:
    while name.lower() in map(str.lower, named):
        name += "_"
    named[name] = value
    return name


def _csv(headings: Iterable[Any], years: Sequence[int], values: Any) -> str:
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
        pairs = (f"{_key(str(key))} = {_toml(x)}" for key, x in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):
        quoted = json.dumps(value, ensure_ascii=False)
        return re.sub("[\x7f-\xa0]", lambda found: f"\\u{ord(found[0]):04x}", quoted)
    return tomlkit.item(value).as_string()


def _key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key)
