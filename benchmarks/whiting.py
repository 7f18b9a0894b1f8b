"""The whiting bootstrap with all of Table 5, against a loop: ``python -m benchmarks.whiting``."""

import sys
import warnings

import numpy as np

import jaxstock as js
from benchmarks.numpy_whiting import NumpyWhiting
from benchmarks.timing import compare

TARGET, OURS, THEIRS = 100, 10_000, 200


def ratio() -> float:
    case = js.example("southern-blue-whiting")
    fit = js.fit(case.model, case.data)
    model = NumpyWhiting(fit, js.reference_points(fit, case.forecast)["estimate"].to_dict())
    few = js.bootstrap(fit, THEIRS, intervals="percentile")

    def ours() -> None:
        bootstrap = js.bootstrap(fit, OURS, intervals="percentile")
        js.reference_points(bootstrap, case.forecast, case.reference_points)
        js.catch_limits(bootstrap, case.forecast, case.catch_limits)

    def loop() -> list[list[float]]:
        return [model.quantities(vector) for vector in few.refits.parameters]

    found, _, theirs, _ = compare("Whiting bootstrap", (ours, OURS), (loop, THEIRS), "SciPy loop")
    limit = js.catch_limits(few, case.forecast, case.catch_limits)["geometric_mean"].iloc[-1]
    gap = abs(limit / np.exp(np.log(theirs)[:, -1].mean()) - 1)
    print(f"  difference in a catch limit's mean over the same replicates: {gap:.1e}")
    return found * (gap < 1e-6)


if __name__ == "__main__":
    warnings.simplefilter("ignore", js.AssessmentWarning)
    sys.exit(int(ratio() < TARGET))
