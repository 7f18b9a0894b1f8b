"""The catch-at-age model's speed against the same model in TMB: ``python -m benchmarks.asap FILE``.

FILE is an ASAP 3 input. ``Rscript`` must have the packages TMB and jsonlite, and a C++ compiler.
Both sides start from the file's values, refit the same replicates, and may use every core.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxstock as js
from jaxstock._base.threads import cores
from jaxstock.inference.bootstrap.resampling import resampler

PEER = Path(__file__).with_name("tmb")
SEED = 1


def fastest(work: Callable[[], Any], repeats: int) -> dict[str, float]:
    """Return the wall and processor seconds of the fastest run, after one that compiles."""
    work()
    runs = []
    for _ in range(repeats):
        wall, processor = time.perf_counter(), time.process_time()
        work()
        runs.append((time.perf_counter() - wall, time.process_time() - processor))
    return dict(zip(("wall", "processor"), min(runs), strict=True))


def replicates_for_tmb(fit: js.Fit, count: int) -> np.ndarray:
    """Return a row for each of the bootstrap's first replicates: log totals, and then counts."""
    source, observations, stock = resampler(fit, SEED), fit.observations, fit.data
    drawn = np.asarray(jax.jit(jax.vmap(source.draw))(np.arange(count)))[:, :-1]
    fleets = [fleet.name for fleet in stock.fleets]
    names = [*fleets, *(f"{x} discards" for x in fleets), *(x.name for x in stock.indices)]
    totals = np.full((count, len(names), len(stock.years)), np.log(1e-5))
    counts = np.zeros((count, len(names), len(stock.ages), len(stock.years)))
    for column, series in enumerate(observations.series):
        values, weight = drawn[:, :, column], observations.weight[:-1, column]
        if observations.is_composition[column]:
            counts[:, names.index(series.fleet), stock.ages.index(series.age)] = weight * values
        else:
            totals[:, names.index(series.fleet), weight > 0] = values[:, weight > 0]
    return np.hstack([totals.reshape(count, -1), counts.reshape(count, -1)])


def theirs(rscript: str, file: Path, replicates: np.ndarray, folder: Path) -> dict[str, Any]:
    replicates.tofile(folder / "replicates.bin")
    command = [rscript, PEER / "asap.R", PEER / "asap.cpp", file, folder, str(cores())]
    try:
        run = subprocess.run(command, capture_output=True, text=True)
    except FileNotFoundError:
        sys.exit(f"{rscript} was not found. Give --rscript, or --alone to time jaxstock only.")
    if run.returncode:
        sys.exit(run.stderr)
    return json.loads((folder / "results.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--refits", type=int, default=100, help="the number that TMB makes")
    parser.add_argument("--build", type=Path, help="a folder that keeps TMB's compiled template")
    parser.add_argument("--alone", action="store_true", help="only jaxstock's times and memory")
    given = parser.parse_args()
    warnings.simplefilter("ignore", js.AssessmentWarning)
    case = js.load(given.file)
    fit, n_ours = js.fit(case.model, case.data), max(1000, given.refits)

    def refits() -> Any:
        return js.bootstrap(fit, n_ours, seed=SEED, penalties="held")  # as TMB's are

    of_fit = fastest(lambda: js.delta(js.fit(case.model, case.data)).summarize(), 5)
    of_refits = {clock: x / n_ours for clock, x in fastest(refits, 1).items()}
    last_ssb = (bootstrap := refits()).replicates("ssb").iloc[:, len(case.data.years) - 1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{len(fit.searched)} parameters, {cores()} cores, JAX {jax.__version__}\n"
        f"A fit with standard errors takes {1e3 * of_fit['wall']:.0f} ms, and a refit "
        f"{1e3 * of_refits['wall']:.2f} ms. {bootstrap.n_failed} of {n_ours} refits failed.\n"
        f"Peak memory: {peak / (1e9 if sys.platform == 'darwin' else 1e9 / 1024):.2f} GB"
    )
    if given.alone:
        return

    with tempfile.TemporaryDirectory() as scratch:
        replicates = replicates_for_tmb(fit, given.refits)
        tmb = theirs(given.rscript, given.file, replicates, given.build or Path(scratch))
    own = js.delta(fit).summarize("ssb").loc[list(case.data.years)]
    gaps = {
        "objective": abs(fit.objective - tmb["objective"]),
        "SSB": np.abs(own["estimate"] / tmb["ssb"] - 1).max(),
        "its standard error": np.abs(own["se"] / np.array(tmb["ssb_se"], float) - 1).max(),
        "the refits' last SSB": np.abs(last_ssb[: given.refits] / tmb["refitted_ssb"] - 1).max(),
    }
    print("Largest differences:", ", ".join(f"{name} {gap:.1e}" for name, gap in gaps.items()))
    if gaps["objective"] > 0.01 or max(gaps["SSB"], gaps["the refits' last SSB"]) > 1e-3:
        sys.exit("The two programs have different estimates, so their times are not compared.")
    rows = {
        "A fit with standard errors": (tmb["fit"], of_fit),
        "A refit": ({clock: x / given.refits for clock, x in tmb["refits"].items()}, of_refits),
    }
    for name, (their, our) in rows.items():
        print(
            f"{name}: TMB {1e3 * their['wall']:.3g} ms, jaxstock {1e3 * our['wall']:.3g} ms, "
            f"{their['wall'] / our['wall']:.1f} times as fast "
            f"({their['processor'] / our['processor']:.1f} in processor time)"
        )


if __name__ == "__main__":
    main()
