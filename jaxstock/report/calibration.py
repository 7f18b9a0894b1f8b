"""Calibrate an assessment's methods, and write the files."""

from pathlib import Path
from typing import Any

from jaxstock.assessment.assessment import Assessment
from jaxstock.diagnostics.calibration.options import Simulation
from jaxstock.diagnostics.calibration.results import Calibration
from jaxstock.inference.fit import Fit
from jaxstock.io.calibration import write_calibration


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
