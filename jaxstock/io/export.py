"""Any assessment as the text of an assessment file and its tables."""

import csv
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import tomlkit

from jaxstock.data.biomass import BiomassStock
from jaxstock.data.indices import Effort, PooledIndex
from jaxstock.data.options import Options
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.io.assessment import SECTIONS, Assessment

_COLUMNS_FILE = "data.csv"
_WIDTH = 98


def export(assessment: Assessment, name: str) -> dict[str, str]:
    """Text by file name, the assessment file last. A setting's description is its comment."""
    writer = _Writer()
    lines = [*_comment(" ".join(assessment.notes)), f"title = {_toml(assessment.title)}"]
    stock = writer.settings(assessment.data, "")
    indices = [writer.settings(index, index.name) for index in assessment.data.indices]
    for settings, options in zip(
        [stock, *indices], [assessment.data, *assessment.data.indices], strict=True
    ):
        if isinstance(options, BiomassStock | Effort | PooledIndex):
            settings.insert(0, f'file = "{_COLUMNS_FILE}"')
    lines += ["", "[stock]", *stock]
    for index in indices:
        lines += ["", "[[index]]", *index]
    for section in SECTIONS:
        options = getattr(assessment, section)
        if options is not None and (
            options.model_fields_set or section not in ("uncertainty", "units")
        ):
            lines += ["", f"[{section}]", *writer.settings(options, section)]
    return writer.files() | {name: "\n".join(lines) + "\n"}


class _Writer:
    def __init__(self) -> None:
        self.tables: dict[str, Table] = {}
        self.columns: dict[str, Column] = {}

    def settings(self, options: Options, owner: str) -> list[str]:
        lines = []
        given = options.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        for key, field in type(options).model_fields.items():
            value = getattr(options, key)
            if key == "indices" or (key not in given and key != "kind"):
                continue
            label = owner if key == "values" else f"{owner} {key}".strip()
            if isinstance(value, Table):
                stem = re.sub(r"\W+", "_", label.lower(), flags=re.ASCII).strip("_")[:60] or "index"
                value, key = (
                    _add(self.tables, stem, value) + ".csv",
                    "file" if key == "values" else key,
                )
            elif isinstance(value, Column):
                value = _add(self.columns, re.sub(r"[,;\t\"#]", "", label) or "index", value)
            else:
                value = given.get(key, value)
            lines += [*_comment(field.description or ""), f"{key} = {_toml(value)}"]
        return lines

    def files(self) -> dict[str, str]:
        files = {
            f"{stem}.csv": _csv(table.to_dict()["ages"], table.years, table.values)
            for stem, table in self.tables.items()
        }
        if self.columns:
            years = sorted({year for column in self.columns.values() for year in column.years})
            values = np.column_stack([column.at(years) for column in self.columns.values()])
            files[_COLUMNS_FILE] = _csv(self.columns, years, values)
        return files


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
    return [f"# {line}" for line in textwrap.wrap(" ".join(text.replace("``", "").split()), _WIDTH)]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{tomlkit.key(str(key)).as_string()} = {_toml(x)}" for key, x in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return tomlkit.item(value).as_string()
