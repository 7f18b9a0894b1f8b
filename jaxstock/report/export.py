"""Add images and a workbook to a run's results, for use in other documents."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from jaxstock._base.text import listed
from jaxstock.assessment import saved
from jaxstock.assessment.results import Results
from jaxstock.assessment.run import reopen
from jaxstock.errors import Caution, InputError, Message, Serious, quietly, warn
from jaxstock.io.folders.inputs import is_folder
from jaxstock.io.results_folder import FIGURES, WORKBOOK, adding_exports

_TABLES = (
    *("timeseries", "numbers", "fishing_mortality", "quantities", "forecast", "forecast_limits"),
    *("catch_options", "advice_sheet", "largest_quota"),
)
_FIGURES_OF_QUANTITIES = ["estimate", "lower", "upper", "adjusted"]
_UNNOTICED = 1e-4  # a relative difference, far below the rounding of a rate


def export(results: str | Path) -> list[Path]:
    """Add ``results.xlsx`` and ``figures/*.png`` to a results folder, and return their paths.

    Nothing is refitted. An earlier export is replaced, unless it has been edited since.

    Args:
        results: The folder that `write` or ``jaxstock run`` wrote, or its ``fit.nc``.
    """
    paths, messages = export_with_messages(Path(results))
    warn(messages)
    return paths


def export_with_messages(path: Path) -> tuple[list[Path], list[Message]]:
    """Do as `export` does, and also return the warnings of the run and of the export."""
    file = path / saved.FILE if is_folder(path) else path
    if not file.is_file() or file.suffix != ".nc":
        raise InputError(
            f"{path}: is not the results of a run. Give the folder that 'jaxstock run' wrote, "
            f"which has {saved.FILE}."
        )
    from jaxstock.io.spreadsheet import workbook_of
    from jaxstock.report.images import images
    from jaxstock.report.sheets import sheets

    with adding_exports(file) as contents, quietly():
        results = reopen(file)
        results = results.adding(warnings=(*_differences(results, file.parent), *results.warnings))
        contents[WORKBOOK] = workbook_of(sheets(results))
        drawn, missing = images(results)
        contents |= {f"{FIGURES}/{name}": content for name, content in drawn.items()}
    messages = list(results.warnings)
    if missing:
        text = (
            f"No installed font has {listed(sorted(missing))}, so the images show boxes for them. "
            "Install a font for that script, delete matplotlib's cache, and export again."
        )
        messages.append(Caution(text, "font-missing"))
    return [file.parent / name for name in contents], messages


def _differences(results: Results, folder: Path) -> Iterator[Message]:
    """Warn if the folder's tables have other figures than its fit now gives.

    Intervals and forecasts are not saved, and a later version may have corrected them.
    """
    present = [name for name in _TABLES if (folder / f"{name}.csv").is_file()]
    tables = dict(results.tables()) if present else {}
    names = []
    for name in present:
        with suppress(OSError, ValueError):  # an unreadable table contradicts nothing
            stored = pd.read_csv(folder / f"{name}.csv")
            if name not in tables or not _agree(tables[name].rename(columns=str), stored):
                names.append(f"{name}.csv")
    if names:
        yield Serious(
            f"The exported figures are calculated from {saved.FILE}, and differ from those in "
            f"{listed(names)}, which were edited or written by another version of jaxstock. For "
            "files that all agree, run this folder again into a new one, and export that.",
            "export-differs",
        )


def _agree(table: pd.DataFrame, stored: pd.DataFrame) -> bool:
    """Compare the numbers that both have. Versions differ in their rows and columns."""
    keys = [x for x in ("method", "basis", "quantity", "year", "level") if x in table]
    keys += ["f"] if "basis" in table and "year" not in table else []
    if not set(keys) <= set(stored):
        return False
    if "option" not in table:
        table, stored = (x.drop_duplicates(keys).set_index(keys) for x in (table, stored))
    table, stored = table.select_dtypes("number").align(stored.select_dtypes("number"), "inner")
    if "se" in table:
        table, stored = table.filter(_FIGURES_OF_QUANTITIES), stored.filter(_FIGURES_OF_QUANTITIES)
    return np.allclose(table.to_numpy(float), stored.to_numpy(float), _UNNOTICED, equal_nan=True)
