"""Bootstrap refits on any accelerator, against the CPU's: ``python -m benchmarks.devices``."""

import argparse
import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import jax
import pandas as pd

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
    "catch-at-age": Case(lambda: example("simulated-fleets"), 2048, 32_768),
    "state-space": Case(
        lambda: js.fit(state_space.MODEL, state_space.simulated_stock(40)), 128, 2048
    ),
}


def refits(name: str, chunk_size: int | None = None) -> tuple[float, pd.DataFrame]:
    """Return the seconds of one refit on JAX's default device, and the replicates' parameters."""
    warnings.simplefilter("ignore", js.AssessmentWarning)
    case, device = CASES[name], jax.devices()[0]
    fit, is_cpu = case.fit(), device.platform == "cpu"
    count = case.on_cpu if is_cpu else case.on_accelerator

    def work() -> js.Bootstrap:
        return js.bootstrap(fit, count, chunk_size=chunk_size)

    first, found = timed(work)
    each = min(timed(work)[0] for _ in range(2)) / count
    print(
        f"{name} on {f'{os.cpu_count()} cores' if is_cpu else device.device_kind}, in chunks of "
        f"{chunk_size or 'the default size'}: {1e3 * each:.3g} ms for each of {count} refits, "
        f"first call {first:.0f} s, {found.n_failed} failed",
        flush=True,
    )
    return each, found.parameters


def _use_only_the_cpu() -> None:
    jax.config.update("jax_platforms", "cpu")


def agrees(name: str, chunk_sizes: list[int | None]) -> bool:
    """Print an accelerator's speed over the CPU's, and say whether their refits are the same."""
    # A process that has an accelerator compiles for its CPU in another way, which is slower.
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, _use_only_the_cpu) as without_accelerator:
        cpu_seconds, expected = without_accelerator.submit(refits, name).result()
    gaps = [0.0]
    for size in chunk_sizes if jax.default_backend() != "cpu" else ():
        seconds, found = refits(name, size)
        gaps.append(((found - expected).abs() / expected.std()).max().max())
        print(f"  ratio {cpu_seconds / seconds:.3g}; they differ by {gaps[-1]:.1e} standard errors")
    return all(gap < SAME_ESTIMATES for gap in gaps)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--chunk-sizes", nargs="+", type=int, default=[None])
    given = parser.parse_args()
    print(f"JAX {jax.__version__} on {jax.default_backend()}")
    agreed = [agrees(name, given.chunk_sizes) for name in given.cases]
    return int(not all(agreed))


if __name__ == "__main__":
    sys.exit(main())
