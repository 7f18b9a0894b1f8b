"""Refuse tables whose roles are unclear, with the assessment file that would settle them."""

import json
from collections.abc import Iterator
from pathlib import Path

from jaxstock.errors import InputError
from jaxstock.io.folders import roles
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.tables import column_roles

_KEYS = (roles.CATCH, roles.LANDED, roles.DISCARDED, *roles.BIOLOGY)
_REQUIRED = {roles.CATCH: '"catch.csv"', "weight": "1", "natural_mortality": "0.2"}


class UnclearTablesError(InputError):
    """The tables of a folder or workbook do not make up a stock.

    Args:
        fault: What is lacking or unclear, and the remedy.
        template: The text of an assessment file that would settle it, if there is one.
    """

    def __init__(self, fault: str, template: str = "") -> None:
        super().__init__(f"{fault}\n{template}" if template else fault)
        self.fault = fault
        self.template = template


def unclear(
    path: Path, fault: str, sheets: list[Sheet], role: str, candidates: list[Sheet]
) -> InputError:
    """Return the error for a stock with ages whose ``candidates`` could each have ``role``."""
    values = _values([x for x in sheets if x not in candidates and not x.fault()])
    if candidates:
        choices = [value for one in candidates for value in _as(role, one)]
        values[role] = choices + values.get(role, [])
    lines = ["[stock]"]
    for key in _KEYS:
        if key in values:
            first, *others = values[key]
            lines.append(f"{key} = {first}" + "".join(f"  # or {other}" for other in others[:5]))
        elif key in _REQUIRED and not (key == roles.CATCH and roles.LANDED in values):
            lines.append(f"{key} = {_REQUIRED[key]}  # give your own")
    for sheet in sheets:
        if sheet.role == roles.INDEX and not sheet.fault() and sheet.is_by_year:
            lines += _indices(sheet)
    if "[[index]]" not in lines:
        lines += ["[[index]]", 'name = "Survey"', 'file = "survey.csv"  # give your own']
        lines += ["timing = 0.5"]
    return _refusal(path, fault, [*lines, "[model]", 'kind = "adapt"'])


def unclear_without_ages(path: Path, fault: str, sheets: list[Sheet], catch: Sheet) -> InputError:
    """Return the error for a stock without ages, with an assessment file to correct."""
    lines = ["[stock]", f"file = {_quoted(catch.reference)}"]
    for sheet in sheets:
        if sheet.role in (roles.INDEX, None) and not sheet.fault() and sheet.is_by_year:
            names = [] if sheet.table or sheet is catch else list(sheet.columns)
            for name in (name for name in names if name not in column_roles.not_indices(names)):
                lines += ["[[index]]", f"name = {_quoted(name)}"]
                lines += [f"file = {_quoted(sheet.reference)}"]
    if "[[index]]" not in lines:
        lines += ["[[index]]", 'name = "CPUE"', 'file = "cpue.csv"  # give your own']
    return _refusal(path, fault, [*lines, "[model]", 'kind = "production"'])


def _indices(sheet: Sheet) -> Iterator[str]:
    others = {} if sheet.table else column_roles.not_indices(sheet.columns)
    for name in [sheet.name] if sheet.table else [x for x in sheet.columns if x not in others]:
        yield from ("[[index]]", f"name = {_quoted(name)}", f"file = {_quoted(sheet.reference)}")
        yield "timing = 0.5"
        if not sheet.table:
            yield from (
                "ages = []  # give the first and last",
                'units = "numbers"  # or "biomass" or "ssb"',
            )


def _refusal(path: Path, fault: str, lines: list[str]) -> InputError:
    text = "\n".join(f"\n{line}" if line.startswith("[") else line for line in lines)
    return UnclearTablesError(
        f"{path}: {fault} Or say what each table is: save these lines as assessment.toml "
        f"{'in the folder' if path.is_dir() else 'beside it'}, correct them, and give that file.",
        text,
    )


def _values(sheets: list[Sheet]) -> dict[str, list[str]]:
    """Return what an assessment file might set each key of the stock to."""
    found: dict[str, list[str]] = {}
    for sheet in sheets:
        keys = [sheet.role] if sheet.role else map(roles.by_name, sheet.lists or ())
        for key in keys:
            if key in _KEYS and (values := list(_as(key, sheet))):
                found.setdefault(key, []).extend(values)
    return found


def _as(key: str, sheet: Sheet) -> Iterator[str]:
    if sheet.lists is None and sheet.table:
        yield _quoted(sheet.reference)
    for heading, by_age in (sheet.lists or {}).items():
        if by_age and (len(sheet.lists or ()) == 1 or roles.by_name(heading) == key):
            yield json.dumps([by_age[age] for age in sorted(by_age)])


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
