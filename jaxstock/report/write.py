"""Write all the files of a run, or of a calibration."""

from pathlib import Path
from typing import Any

from jaxstock.assessment import saved
from jaxstock.assessment.assessment import Assessment
from jaxstock.assessment.results import Results
from jaxstock.diagnostics.calibration.options import Simulation
from jaxstock.diagnostics.calibration.results import Calibration
from jaxstock.inference.fit import Fit
from jaxstock.io.calibration import write_calibration
from jaxstock.io.results_folder import SUMMARY, replacing_results
from jaxstock.io.summary import write_csv, write_summary


def write(results: Results, folder: str | Path, *, report: bool = True) -> None:
    """Write the tables, ``summary.json``, ``fit.nc`` and ``report.html``.

    They replace an earlier run's results in ``folder``, and only once all are complete.
    """
    with replacing_results(Path(folder), results.assessment.inputs) as staging:
        for name, table in results.tables():
            write_csv(table, staging / f"{name}.csv")
        saved.save(results, staging / saved.FILE)
        if report:
            from jaxstock.report.page import render

            (staging / "report.html").write_text(
                render(results), encoding="utf-8", errors="replace"
            )
        if not results.fit.converged:
            lines = ["Do not use these results for advice.", *results.warnings, ""]
            (staging / "NOT_CONVERGED.txt").write_text(
                "\n".join(lines), encoding="utf-8", errors="replace"
            )
        files = sorted([SUMMARY, *(path.name for path in staging.iterdir())])
        write_summary(results, files, staging / SUMMARY)


def calibrate_assessment(
    assessment: Assessment, fitted: Fit, simulation: Simulation, folder: Path, scheduler: Any = None
) -> Calibration:
    """Calibrate the assessment's own methods, and write the tables and their plot."""
    result = Calibration(
        fitted,
        assessment.forecast,
        assessment.risk,
        simulation,
        assessment.uncertainty,
        scheduler=scheduler,
        progress=True,
    )
    write_calibration(result, assessment, folder, result.save_plot)
    return result
