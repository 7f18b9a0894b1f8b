"""The files of a calibration."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from jaxstock.assessment.assessment import Assessment, dump
from jaxstock.io.results_folder import SUMMARY, check_apart_from_runs, replacing_results

if TYPE_CHECKING:
    from jaxstock.diagnostics.calibration.results import Calibration

_TABLES = {"coverage.csv": "coverage", "realised_risk.csv": "risk", "records.csv": "records"}
_PLOT = "calibration.png"
_FILES = sorted([SUMMARY, _PLOT, *_TABLES])


def check_folder(folder: Path, inputs: Iterable[str]) -> None:
    check_apart_from_runs(folder, _FILES, inputs)


def write_calibration(
    result: "Calibration", assessment: Assessment, folder: Path, plot: Callable[[Path], None]
) -> None:
    """Write a calibration's tables, plot and summary in place of any earlier ones."""
    from jaxstock._base.installation import versions
    from jaxstock.io.summary import write_csv, write_json

    summary = {
        "title": assessment.title,
        "simulation": dump(result.simulation),
        "uncertainty": dump(result.options),
        "errors": result.errors,
        "failed_sets": result.n_failed,
        "seconds": round(result.seconds, 1),
        "warnings": list(result.warnings),
        "seed": result.options.seed,
        "versions": versions(),
        "input_hashes": dict(assessment.inputs),
        "files": _FILES,
    }
    with replacing_results(folder, assessment.inputs) as staging:
        for file, table in _TABLES.items():
            write_csv(getattr(result, table), staging / file)
        plot(staging / _PLOT)
        write_json(summary, staging / SUMMARY)
