"""Warm bootstrap refits of blackfin against a SciPy loop: ``python -m benchmarks.blackfin``."""

import sys
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

import jaxstock as js
from benchmarks.numpy_adapt import NumpyAdapt
from benchmarks.timing import compare
from jaxstock.inference.bootstrap.resampling import resampler

TARGET = 400
OURS, THEIRS = 10_000, 60
SAME_ESTIMATES = 1e-3  # in log survivors; SciPy's default tolerances leave about a tenth of this


def scipy_loop() -> tuple[js.Fit, Callable[[], list], int]:
    """The fit, a function that refits the first replicates, and how many those are."""
    case = js.example("blackfin")
    fit, model = js.fit(case.model, case.data), NumpyAdapt(case)
    start = fit.parameters.to_numpy()[: model.estimated.sum()]
    source = resampler(fit, 1, "pooled", inflate=True)
    replicates = [np.asarray(source.draw(i))[:-1] for i in range(THEIRS)]

    def loop() -> list:
        return [least_squares(model.residuals, start, method="lm", args=(y,)).x for y in replicates]

    return fit, loop, THEIRS


def main() -> int:
    warnings.simplefilter("ignore", js.AssessmentWarning)
    fit, loop, _ = scipy_loop()
    ratio, ours, theirs, _ = compare(
        "Blackfin bootstrap", (lambda: js.bootstrap(fit, OURS), OURS), (loop, THEIRS), "SciPy loop"
    )
    gap = np.abs(ours.parameters.to_numpy()[:THEIRS, : len(theirs[0])] - theirs).max()
    print(f"  largest difference in log survivors: {gap:.1e}; failed replicates: {ours.n_failed}")
    return int(ratio < TARGET or gap > SAME_ESTIMATES)


if __name__ == "__main__":
    sys.exit(main())
