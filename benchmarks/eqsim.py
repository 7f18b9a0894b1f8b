"""A grid of long simulations against EqSim's: ``python -m benchmarks.eqsim MSY``.

MSY is a copy of github.com/ices-tools-prod/msy, and ``Rscript`` must have the packages FLCore and
mgcv. Each side resamples the curves of that package's North Sea saithe, and runs 100 values of F
by 1000 simulations of 200 years. jaxstock's times are those of a whole new process.
"""

import argparse
import resource
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import jaxstock as js
from benchmarks.timing import Processes
from jaxstock._base.cache import use_compilation_cache
from jaxstock.evaluation.eqsim.assumptions import operating_model
from jaxstock.evaluation.eqsim.blim import pairs_of
from jaxstock.evaluation.eqsim.given import given_stock
from jaxstock.evaluation.eqsim.profiles import f_at_risk, profile_of
from jaxstock.evaluation.eqsim.runs import Shortcut
from jaxstock.io.load import read

GRID, HIGHEST_F, SIMULATIONS, YEARS, BLIM = 100, 1.2, 1000, 200, 106_000.0
TARGET, MOST_GIGABYTES, SAME_F = 10, 2.0, 0.015
LOAD = """
suppressMessages({ library(FLCore); library(mgcv) })
given <- commandArgs(TRUE)
load(file.path(given[1], "data", "icesStocks.rda"))
stock <- icesStocks$saiNS
"""
EQSIM = f"""
for (file in list.files(file.path(given[1], "R"), full.names = TRUE)) source(file)
set.seed(1)
taken <- system.time({{
  fit <- eqsr_fit(stock, nsamp = {SIMULATIONS}, models = c("Ricker", "Segreg"))
  found <- eqsim_run(fit, bio.years = c(2004, 2013), sel.years = c(2004, 2013), Fcv = 0.24,
    Fphi = 0.42, Blim = {BLIM}, Bpa = 200000, Fscan = seq(0, {HIGHEST_F}, len = {GRID}),
    Nrun = {YEARS}, verbose = FALSE)
}})
cat("\\n", taken[["elapsed"]], sum(taken[1:2]), found$Refs["catF", "F05"])
"""


def our_f05(file: Path) -> float:
    case = read(file, {}, takes_estimates=True).assessment
    recent = {"biology_years": 10, "selectivity_years": 10}
    settings = (case.eqsim or js.EqSim()).replace(mean_f_ages=case.model.mean_f_ages, **recent)
    stock = given_stock(case.data, settings)
    pairs = pairs_of(stock, settings, None)[0]
    model = operating_model(stock, pairs, ["ricker", "segmented"], BLIM, settings)
    error = {"f_sd": 0.24, "f_autocorrelation": 0.42}
    loop = js.Evaluation(
        assessment="shortcut", advice_error=error, simulations=SIMULATIONS, years=YEARS
    )
    f = np.linspace(0, HIGHEST_F, GRID)
    paths = Shortcut(stock, model.future, loop).paths(f, 0.0, lambda _: None)
    return f_at_risk(profile_of(f.tolist(), paths, BLIM, 200_000), 0.05)


def processor_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("msy", type=Path)
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--ours", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.ours:
        warnings.simplefilter("ignore", js.AssessmentWarning)
        use_compilation_cache(True)
        given.ours.with_suffix(".txt").write_text(str(our_f05(given.ours)))
        return 0

    with Processes() as new:
        file, script = Path(new.name, "saithe.rds"), Path(new.name, "script.R")

        def in_r(code: str) -> str:
            script.write_text(LOAD + code)
            command = [given.rscript, script, given.msy, file]
            return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

        in_r("saveRDS(stock, given[2])")
        ours = {}
        for name in ("empty cache", "again"):
            before = processor_seconds()
            elapsed = new.python("-m", "benchmarks.eqsim", given.msy, "--ours", file)
            ours[name] = elapsed, processor_seconds() - before
        gigabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
        f05 = float(file.with_suffix(".txt").read_text())
        their_elapsed, their_processor, their_f05 = map(float, in_r(EQSIM).split()[-3:])
    print(
        f"EqSim: {their_elapsed:.0f} s, {their_processor:.0f} s of processor; F05 {their_f05:.3f}"
    )
    print(f"jaxstock: F05 {f05:.3f}; {gigabytes:.2f} GB at the peak")
    for name, (elapsed, processor) in ours.items():
        print(
            f"  {name}: {elapsed:.1f} s (ratio {their_elapsed / elapsed:.1f}), {processor:.1f} s "
            f"of processor (ratio {their_processor / processor:.1f})"
        )
    is_fast = their_elapsed >= TARGET * ours["again"][0]
    return int(not (is_fast and gigabytes < MOST_GIGABYTES and abs(f05 - their_f05) < SAME_F))


if __name__ == "__main__":
    sys.exit(main())
