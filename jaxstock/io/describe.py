"""What ``jaxstock check`` shows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock.data.stock import index_overview
from jaxstock.data.table import Table
from jaxstock.io import roles
from jaxstock.io.files import InputFiles
from jaxstock.io.inputs import OneTableError
from jaxstock.io.load import read
from jaxstock.io.lowestoft import table, tuning
from jaxstock.io.tables import read_table
from jaxstock.text import listed, spans


def describe(path: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """What was read and, under ``warnings``, what looks wrong. A lone table will do as input."""
    try:
        loaded = read(path, settings, needs_index=False)
    except OneTableError as error:
        return _one_file(error.path)
    case = loaded.assessment
    return {
        "title": case.title,
        "model": case.model.kind,
        **case.data.overview(),
        "sources": loaded.sources,
        "warnings": case.check() if case.data.indices else list(case.notes),
    }


def _one_file(path: Path) -> dict[str, Any]:
    files = InputFiles()
    text = files.read_text(path)
    found: dict[str, Any] = {"title": path.name, "indices": [], "warnings": files.notes}
    found |= dict.fromkeys(("model", "years", "ages", "total_catch"))
    if tuning.recognise(text):
        fleets, notes = tuning.parse(text, path)
        files.notes += notes
        indices = [
            index_overview(one.name, one.index(), one.ages, tuning.timing_of(one.period))
            for one in fleets
        ]
        return found | {"indices": indices}
    role = roles.by_name(path.stem, endings=True)
    if table.recognise(text):
        one = table.parse(text, path)
        files.notes += one.notes
        whole, values = one.as_table(), one.values
        role = role or roles.by_title(one.title) or roles.by_code(one.code)
    else:
        whole = read_table(path, files)
        values = whole.values
    files.notes += _faults(whole, role)
    total = float(values[values > 0].sum())
    return found | {
        "years": [whole.years[0], whole.years[-1]],
        "ages": [whole.ages[0], whole.ages[-1]],
        "plus_group": whole.plus_group,
        "total": total,
        "total_catch": total if role in (roles.CATCH, None) else None,
    }


def _faults(whole: Table, role: str | None) -> list[str]:
    years = range(whole.years[0], whole.years[-1] + 1)
    blank = np.array(years)[np.isnan(whole.on_grid(years, whole.ages)).all(axis=1)]
    missing = np.isnan(whole.values)
    masks = {
        "missing": missing & ~missing.all(axis=1, keepdims=True),
        "negative": whole.values < 0,
        "above 1": (whole.values > 1) & (role in roles.SLOTS[-3:]),
    }
    return [f"There are no values in {spans(blank)}."] * bool(len(blank)) + [
        f"Values are {fault} in {listed(whole.cells(mask))}."
        for fault, mask in masks.items()
        if mask.any()
    ]
