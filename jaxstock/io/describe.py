"""What ``jaxstock check`` shows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock._base.text import listed, spans
from jaxstock.assessment.assessment import require_memory_to_run
from jaxstock.data.checks import sum_of_shares
from jaxstock.data.stock import index_overview
from jaxstock.data.table import Table
from jaxstock.errors import Caution, InputError, Message, ranked
from jaxstock.io.files import InputFiles
from jaxstock.io.folders import gather, roles
from jaxstock.io.folders.inputs import OneTableError
from jaxstock.io.folders.sheet import Sheet, assign_roles
from jaxstock.io.folders.unused import Unused
from jaxstock.io.folders.without_ages import indices_of
from jaxstock.io.load import read
from jaxstock.io.lowestoft import table, tuning
from jaxstock.io.tables import workbook
from jaxstock.io.tables.delimited import split
from jaxstock.io.tables.grid import notes_on


def describe(path: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Summarise what was read, with ``warnings`` and ``notes``. A lone table will do as input."""
    overview = _overview(path, settings)
    warnings, notes = ranked(overview["warnings"])
    return overview | {"warnings": list(warnings), "notes": list(notes)}


def _overview(path: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    try:
        loaded = read(path, settings, needs_index=False)
    except OneTableError as error:
        with (files := InputFiles()).naming_encodings():
            return _one_file(error.path, files)
    case = loaded.assessment
    require_memory_to_run(case)
    if case.evaluation:
        case.evaluation.require_memory()
    return {
        "title": case.title,
        "model": case.model.kind,
        **case.data.overview(),
        "sources": loaded.sources,
        "warnings": case.check() if case.data.indices else list(case.notes),
    }


def _one_file(path: Path, files: InputFiles) -> dict[str, Any]:
    """Summarise a single table or tuning file."""
    is_workbook = workbook.is_workbook(files.read_bytes(path))
    text = "" if is_workbook else files.read_text(path)
    found: dict[str, Any] = {"title": path.name, "indices": [], "warnings": files.notes}
    found |= dict.fromkeys(("model", "years", "ages", "total_catch"))
    if tuning.recognise(text):
        fleets, notes = tuning.parse(text, path)
        files.notes += notes
        indices = [
            index_overview(
                one.name,
                one.index(),
                one.ages,
                tuning.timing_of(one.period) if one.ages else "spawning",
            )
            for one in fleets
        ]
        return found | {"indices": indices}
    role = roles.by_ending(path.stem) if table.recognise(text) else roles.by_name(path.stem)
    if table.recognise(text):
        one = table.parse(text, path)
        files.notes += one.notes
        whole = one.as_table()
        values = one.values
        role = role or roles.by_title(one.title) or roles.by_code(one.code)
    else:
        sheet = _sheet(path, text, files)
        if sheet.table is None:
            return found | _columns(sheet, files.notes)
        whole = sheet.table
        values = sheet.table.values
        role = sheet.role
    files.notes += [*notes_on(whole), *_faults(whole, role)]
    total = float(values[values > 0].sum())
    return found | {
        "years": [whole.years[0], whole.years[-1]],
        "ages": [whole.ages[0], whole.ages[-1]],
        "plus_group": whole.plus_group,
        "total": total,
        "total_catch": total if role in (roles.CATCH, roles.LANDED, None) else None,
    }


def _sheet(path: Path, text: str, files: InputFiles) -> Sheet:
    if text:
        sheet = Sheet(path.stem, path.name, path.name, split(text, str(path)))
        assign_roles([sheet])
        return sheet
    (sheet,) = gather.in_workbook(path, files, unused := Unused())
    files.notes += unused.messages()
    return sheet


def _columns(sheet: Sheet, notes: list[Message]) -> dict[str, Any]:
    """Summarise a table by year with no catch, such as JABBA's table of indices."""
    if sheet.role not in (roles.INDEX, None):
        raise InputError(
            f"{sheet.grid.name}: has no ages, and is not a whole stock. Give its folder instead."
        )
    names = indices_of(sheet, unused := Unused()).indices
    notes += [*sheet.notes, *unused.messages()]
    notes.append(
        Caution(
            "has no ages and no catch, so its columns are shown as indices. To assess "
            "the stock, give the folder, with a table named 'catch' in it.",
            "columns-as-indices",
            sheet.label,
        )
    )
    return {"indices": [index_overview(x, sheet.columns[x](), None, "mean") for x in names]}


def _faults(whole: Table, role: str | None) -> list[Message]:
    """Return warnings of a table's gaps and impossible values."""
    years = range(whole.years[0], whole.years[-1] + 1)
    blank = np.array(years)[np.isnan(whole.on_grid(years, whole.ages)).all(axis=1)]
    missing = np.isnan(whole.values)
    masks = {
        "missing": missing & ~missing.all(axis=1, keepdims=True),
        "negative": whole.values < 0,
        "above 1": (whole.values > 1) & (role in roles.SLOTS[-3:]),
    }
    faults: list[Message] = []
    if len(blank):
        faults.append(Caution(f"There are no values in {spans(blank)}.", "blank-years"))
    if role in (roles.CATCH, roles.INDEX) and (total := sum_of_shares(whole)):
        text = f"The rows sum to {total}, so they are shares and not numbers."
        faults.append(Caution(text, "rows-are-shares"))
    for fault, mask in masks.items():
        if mask.any():
            faults.append(
                Caution(f"Values are {fault} in {listed(whole.cells(mask))}.", "odd-values")
            )
    return faults
