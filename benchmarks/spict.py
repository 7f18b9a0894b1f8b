"""The state-space production model against spict: ``python -m benchmarks.spict INPUT...``.

Each INPUT is a stock without ages, which both fit with their defaults. ``Rscript`` must have spict.
"""

import argparse
import subprocess
import warnings

import numpy as np

import jaxstock as js
from benchmarks.timing import timed

_R = """
suppressMessages(library(spict))
given <- list(obsC = {catch}, timeC = {years}, obsI = list({values}), timeI = list({times}))
seconds <- system.time(fit <- try(fit.spict(given), silent = TRUE))[["elapsed"]]
fine <- !inherits(fit, "try-error") && fit$opt$convergence == 0 && all(is.finite(fit$sd))
cat("\\n", as.integer(fine), if (fine) fit$opt$objective else NaN, seconds, "\\n")
"""


def _vector(values: np.ndarray) -> str:
    return f"c({', '.join(map(repr, values.tolist()))})"


def theirs(rscript: str, problem: js.LatentProblem) -> list[float]:
    """Whether it converged, its objective and its seconds, on the same observations."""
    observations = problem.observations
    years, seen = np.array(observations.years), observations.weight.T > 0
    shares = [0, *problem.seen_at.argmax(axis=1) / problem.seen_at.shape[1]]
    columns = zip(np.exp(observations.values.T), seen, shares, strict=True)
    pairs = [(_vector(x[own]), _vector(years[own] + t)) for x, own, t in columns if own.any()]
    (catch, *values), (when, *times) = zip(*pairs, strict=True)
    code = _R.format(catch=catch, years=when, values=", ".join(values), times=", ".join(times))
    run = subprocess.run([rscript, "-"], input=code, capture_output=True, text=True, check=True)
    return [float(word) for word in run.stdout.split()[-3:]]


def ours(case: js.Assessment) -> tuple[js.Fit, float]:
    def once() -> js.Fit:
        fit = js.fit(case.model, case.data)
        js.delta(fit).summarize()
        return fit

    return once(), min(timed(once)[0] for _ in range(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="+")
    parser.add_argument("--rscript", default="Rscript")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for path in given.inputs:
        fit, seconds = ours(js.load(path, {"model.kind": "state-space-production"}))
        converged, objective, their_seconds = theirs(given.rscript, fit.problem)
        print(
            f"{path}: converged {fit.converged} and in spict {bool(converged)}; objective "
            f"{fit.objective:.3f} and {objective:.3f}; {seconds:.2f} s and {their_seconds:.1f} s, "
            f"{their_seconds / seconds:.1f} times as fast",
            flush=True,
        )


if __name__ == "__main__":
    main()
