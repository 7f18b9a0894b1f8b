"""How the work scales with replicates, cores and the stock: ``python -m benchmarks.scaling``.

It needs Linux.
"""

import multiprocessing
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import jaxstock as js
from benchmarks.timing import timed
from tests.simulation import simulate

REPLICATES, YEARS, MILLION = 5000, 20, 1_000_000
MOST_FOR_TEN_TIMES, LEAST_FOR_TWO_CORES, MOST_COMPILING, MOST_GB = 12, 1.6, 1.25, 2
MOST_FOR_A_LARGE_STOCK, MOST_GB_FOR_A_LARGE_STOCK = 4, 1


def in_new_process(work: Callable[..., Any], *args: Any, cores: int | None = None) -> Any:
    """Nothing is compiled there yet, and its memory is its own."""
    os.environ["JAXSTOCK_CACHE"] = "off"
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        quiet = warnings.simplefilter, ("ignore", js.AssessmentWarning)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), *quiet) as pool:
            return pool.submit(work, *args).result()
    finally:
        os.sched_setaffinity(0, allowed)


def seconds(fit: Any, replicates: int) -> float:
    return min(timed(lambda: js.bootstrap(fit, replicates))[0] for _ in range(3))


def blackfin_seconds(*counts: int) -> list[float]:
    case = js.example("blackfin")
    fit = js.fit(case.model, case.data)
    return [seconds(fit, count) for count in counts]


def simulated_seconds(n_years: int) -> tuple[float, float]:
    """To compile, fit and refit two replicates; and to refit warm."""
    model, stock, *_ = simulate(n_years, n_ages=10, noise=0.3)
    cold, warm = (timed(lambda: js.bootstrap(js.fit(model, stock), 2)) for _ in range(2))
    return cold[0] - warm[0], seconds(warm[1].fit, REPLICATES)


def million() -> tuple[float, float]:
    """Seconds, and the peak of memory in GB."""
    case = js.example("blackfin")
    fit = js.fit(case.model, case.data)
    taken, _ = timed(lambda: js.risk(js.bootstrap(fit, MILLION), case.forecast, case.risk))
    return taken, peak_gb()


def first_fit(n_ages: int, n_indices: int) -> tuple[float, float]:
    """Processor seconds and GB, from the start of the process to a fit of 30 years."""
    model, stock, *_ = simulate(30, n_ages)
    survey, random = stock.indices[0], np.random.default_rng(1)
    exact = survey.values.to_pandas()
    indices = [
        survey.replace(name=f"Survey {i}", values=exact * random.lognormal(0, 0.3, exact.shape))
        for i in range(n_indices)
    ]
    if not js.fit(model, stock.replace(indices=indices)).converged:
        raise RuntimeError("the simulated stock did not converge.")
    return time.process_time(), peak_gb()


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def main() -> int:
    few, many = in_new_process(blackfin_seconds, REPLICATES, 10 * REPLICATES, cores=2)
    (alone,) = in_new_process(blackfin_seconds, 10 * REPLICATES, cores=1)
    short, long = (in_new_process(simulated_seconds, n) for n in (YEARS, 10 * YEARS))
    compiling, years = long[0] / short[0], long[1] / short[1]
    print(
        "Scaling\n"
        f"  ten times the replicates: {many / few:.1f} times the time\n"
        f"  two cores: {alone / many:.2f} times as fast as one\n"
        f"  ten times the years: {years:.1f} times the time, {compiling:.2f} times the compiling"
    )
    taken, peak = in_new_process(million)
    print(f"  a million replicates with risk curves: {taken:.0f} s, {peak:.2f} GB")
    (usual, _), (large, large_gb) = (in_new_process(first_fit, *x) for x in ((10, 3), (40, 30)))
    print(f"  40 ages and 30 indices: {large / usual:.1f} times the time, {large_gb:.2f} GB")
    return int(
        max(many / few, years) > MOST_FOR_TEN_TIMES
        or alone / many < LEAST_FOR_TWO_CORES
        or compiling > MOST_COMPILING
        or peak > MOST_GB
        or large / usual > MOST_FOR_A_LARGE_STOCK
        or large_gb > MOST_GB_FOR_A_LARGE_STOCK
    )


if __name__ == "__main__":
    sys.exit(main())
