"""Write all the files of a run."""

from pathlib import Path

from jaxstock.assessment import saved
from jaxstock.assessment.results import Results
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
