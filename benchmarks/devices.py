"""Bootstrap refits on every device present, against the CPU's: ``python -m benchmarks.devices``."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import jaxstock as js
from benchmarks import state_space
from benchmarks.timing import timed

SAME_ESTIMATES = 1e-3  # in standard errors


class Case(NamedTuple):
    fit: Callable[[], js.Fit]
    on_cpu: int
    on_accelerator: int
    """The numbers of replicates. An accelerator needs many to be full."""


def example(name: str) -> js.Fit:
    case = js.example(name)
    return js.fit(case.model, case.data)


CASES = {
    "blackfin": Case(lambda: example("blackfin"), 16_384, 262_144),
    "state-space": Case(
        lambda: js.fit(state_space.MODEL, state_space.simulated_stock(40)), 128, 2048
    ),
}


def measure(name: str, case: Case, chunk_sizes: list[int | None]) -> bool:
    """Print the time of a refit on each kind of device, and say whether they all agree."""
    with jax.default_device(jax.devices("cpu")[0]):
        fit = case.fit()
    runs = [("cpu", None)]
    if (accelerator := jax.default_backend()) != "cpu":
        runs += [(accelerator, size) for size in chunk_sizes]
    results = []
    for device, size in runs:
        count = case.on_cpu if device == "cpu" else case.on_accelerator

        def work(device: str = device, count: int = count, size: int | None = size) -> js.Bootstrap:
            return js.bootstrap(fit, count, device=device, chunk_size=size)

        first, found = timed(work)
        each = min(timed(work)[0] for _ in range(2)) / count
        results.append((each, found.parameters))
        cpu_each, expected = results[0]
        gap = ((found.parameters - expected).abs() / expected.std()).max().max()
        kind = jax.devices(device)[0].device_kind
        print(
            f"{name} on {f'{os.cpu_count()} cores' if device == 'cpu' else kind}, chunks of "
            f"{size or 'the default size'}: {1e3 * each:.3g} ms for each of {count} refits "
            f"({cpu_each / each:.3g} times the CPU's speed), first call {first:.0f} s, "
            f"{found.n_failed} failed, largest difference {gap:.1e} standard errors",
            flush=True,
        )
        if not gap < SAME_ESTIMATES:
            return False
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--chunk-sizes", nargs="+", type=int, default=[None])
    given = parser.parse_args()
    warnings.simplefilter("ignore", js.AssessmentWarning)
    print(f"JAX {jax.__version__}, NumPy {np.__version__}")
    agreed = [measure(name, CASES[name], given.chunk_sizes) for name in given.cases]
    return int(not all(agreed))


if __name__ == "__main__":
    sys.exit(main())
