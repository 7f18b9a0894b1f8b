"""The state-space model's speed against SAM's: ``python -m benchmarks.sam FOLDER``.

FOLDER has SAM's data files and ``model.cfg``. ``Rscript`` must have the package stockassessment.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import jaxstock as js
from benchmarks.timing import timed
from jaxstock.inference.laplace.batches import refitted

PEELS = 5
_R = """
suppressMessages(library(stockassessment))
read <- function(name) read.ices(paste0(name, ".dat"))
data <- setup.sam.data(surveys = read("survey"), residual.fleets = read("cn"),
  prop.mature = read("mo"), stock.mean.weight = read("sw"), catch.mean.weight = read("cw"),
  dis.mean.weight = read("dw"), land.mean.weight = read("lw"), prop.f = read("pf"),
  prop.m = read("pm"), natural.mortality = read("nm"), land.frac = read("lf"))
conf <- loadConf(data, "model.cfg")
seconds <- function(work) system.time(work)[["elapsed"]]
once <- function() sam.fit(data, conf, defpar(data, conf), silent = TRUE)
fit <- once()
cat("\\n", min(replicate(3, seconds(once()))), seconds(simstudy(fit, {refits}, ncores = {cores})),
  seconds(retro(fit, {peels}, ncores = {cores})), fit$opt$objective, "\\n")
"""


def theirs(rscript: str, folder: Path, refits: int) -> list[float]:
    """Seconds for a fit, the refits and the peels, and the objective."""
    code = _R.format(refits=refits, peels=PEELS, cores=os.cpu_count())
    run = subprocess.run([rscript, "-e", code], cwd=folder, capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stderr)
    return [float(word) for word in run.stdout.split()[-4:]]


def ours(folder: Path, refits: int) -> tuple[list[float], float]:
    case = js.load(folder / "model.cfg")

    def once() -> js.Fit:
        fit = js.fit(case.model, case.data)
        js.delta(fit).summarize()
        return fit

    def simulation_study() -> None:
        normals = np.random.default_rng(1).normal(size=(refits, *fit.predicted.shape))
        observed = np.array([fit.problem.simulated(fit.p, own) for own in normals])
        assert refitted(fit.problem, observed, fit.refit_start).converged.all()

    def study_with_errors() -> None:
        js.calibrate(fit, methods="delta", sets=refits)

    def peels() -> None:
        for peel in js.retrospective(fit, PEELS).fits.values():
            assert peel.converged

    fit = once()
    seconds = min(timed(once)[0] for _ in range(3)), timed(simulation_study)[0], timed(peels)[0]
    return [*seconds, fit.objective], timed(study_with_errors)[0]


def cold_command(folder: Path) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        environment = {k: x for k, x in os.environ.items() if not k.startswith("JAX")}
        environment["JAXSTOCK_CACHE"] = scratch
        command = [sys.executable, "-m", "jaxstock", "run", str(folder / "model.cfg")]
        given = {"cwd": scratch, "env": environment, "check": True, "capture_output": True}
        return timed(lambda: subprocess.run(command, **given))[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--refits", type=int, default=100)
    given = parser.parse_args()
    folder = given.folder.resolve()
    sam, (own, with_errors) = (
        theirs(given.rscript, folder, given.refits),
        ours(folder, given.refits),
    )
    assert abs(sam[3] - own[3]) < 1e-3, "the two programs have different estimates"
    rows = {
        "A fit with standard errors": (sam[0], own[0]),
        f"{given.refits} simulated refits": (sam[1], own[1]),
        "The same, with standard errors": (sam[1], with_errors),
        f"{PEELS} peels": (sam[2], own[2]),
    }
    for name, (their, our) in rows.items():
        print(f"{name}: SAM {their:.1f} s, jaxstock {our:.2f} s, {their / our:.1f} times as fast")
    cold = cold_command(folder)
    print(
        f"The whole command, with an empty cache: {cold:.1f} s, {cold / sam[0]:.1f} of SAM's fits"
    )


if __name__ == "__main__":
    main()
