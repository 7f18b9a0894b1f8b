"""Warm bootstrap trials of red grouper: ``python -m benchmarks.red_grouper [--aspic PATH]``."""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import jaxstock as js
from benchmarks.numpy_production import residuals
from benchmarks.timing import compare, compare_command
from jaxstock.inference.bootstrap.resampling import resampler

TRIALS, TARGET, LOOPED = 600, 1000, 60
# The published input, but for a guess of q from which ASPIC 5.49 finds the optimum.
HEADER = (
    f"BOT|'Red grouper'|LOGISTIC YLD SSE|0|{TRIALS}|0 100000|1d-8|3d-8 8|1d-4 6|8|1|1|1|0.5|9e5|"
    "9e6|4d-7|1 1 1 1|2e4 2e8|1e5 1e9|82184571|31|'Index'|CC"
)


def run_aspic(program: Path, stock: js.BiomassStock) -> None:
    rows = zip(stock.years, stock.indices[0].values.values, stock.removals, strict=True)
    lines = [*HEADER.split("|"), *(" ".join(map(str, row)) for row in rows), ""]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "stock.inp").write_text("\n".join(lines))
        subprocess.run(
            [program.resolve(), "stock.inp"], cwd=folder, capture_output=True, check=True
        )
        if len(Path(folder, "stock.det").read_text().splitlines()) < TRIALS:
            sys.exit("ASPIC did not finish its trials.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--aspic", type=Path, help="the program; without it, a SciPy loop")
    program = parser.parse_args().aspic
    warnings.simplefilter("ignore", js.AssessmentWarning)
    case = js.example("red-grouper")
    fit = js.fit(case.model, case.data)
    name, ours = "Red grouper bootstrap", (lambda: js.bootstrap(fit, TRIALS, inflate=True), TRIALS)
    if program:
        theirs = (lambda: run_aspic(program, case.data), TRIALS)
        found = compare(name, ours, theirs, "ASPIC", repeats=1)
        compare_command("red-grouper", TRIALS, TRIALS * found.their_seconds)
        return int(found.ratio < TARGET)

    source = resampler(fit, 1, "pooled", inflate=True)
    data = [(case.data.removals, np.asarray(source.draw(i))[:-1, 0]) for i in range(LOOPED)]

    def loop() -> list[float]:
        start, limits = fit.vector[:3], (fit.problem.parameters.lower, fit.problem.parameters.upper)
        return [2 * least_squares(residuals, start, bounds=limits, args=one).cost for one in data]

    _, trials, objectives, _ = compare(name, ours, (loop, LOOPED), "SciPy loop")
    excess = trials.refits.objective[:LOOPED] - objectives
    higher, lower = np.sum(excess > 1e-6), np.sum(excess < -1e-6)
    print(f"  of {LOOPED} trials, {higher} end above the loop's objective and {lower} below it")
    return int(higher > 0.05 * LOOPED)  # a few trials have two minima


if __name__ == "__main__":
    sys.exit(main())
