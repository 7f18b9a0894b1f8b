"""Time two ways of doing the same work, and print their ratio."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np


class Comparison(NamedTuple):
    ratio: float
    """The median, of time per replicate."""
    ours: Any
    theirs: Any
    """Each side's result."""
    their_seconds: float
    """Per replicate."""


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def compare(
    name: str,
    ours: tuple[Callable[[], Any], int],
    theirs: tuple[Callable[[], Any], int],
    rival: str,
    repeats: int = 3,
    their_overhead: float = 0.0,
) -> Comparison:
    """Time both sides, and print their ratio.

    Each side is a function and its number of replicates. They alternate, so that a busy spell on
    the machine slows both. Ours runs once first, to compile.
    """
    cold, _ = timed(ours[0])
    rounds = [(timed(ours[0]), timed(theirs[0])) for _ in range(repeats)]
    each = [
        (fast / ours[1], (slow - their_overhead) / theirs[1]) for (fast, _), (slow, _) in rounds
    ]
    ratios = [slow / fast for fast, slow in each]
    fast, slow = map(statistics.median, zip(*each, strict=True))
    print(
        f"{name}\n"
        f"  machine: {platform.machine()}, {os.cpu_count()} cores, NumPy {np.__version__}, "
        f"JAX {jax.__version__} on "
        f"{jax.default_backend()}\n"
        f"  jaxstock: {1000 * fast:.3g} ms per replicate, of {ours[1]} (first call {cold:.1f} s)\n"
        f"  {rival}: {1000 * slow:.3g} ms per replicate, of {theirs[1]}\n"
        f"  ratio: {statistics.median(ratios):.0f} (from {min(ratios):.0f} to {max(ratios):.0f})"
    )
    return Comparison(statistics.median(ratios), rounds[-1][0][1], rounds[-1][1][1], slow)


def compare_command(source: object, replicates: int, their_seconds: float) -> tuple[float, float]:
    """How many times as fast a whole run is: with an empty cache, and then again."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxstock", "run", str(source), "--out", f"{folder}/out"]
        command += ["--replicates", str(replicates)]
        # An installed package has its byte code, which a checkout may be forbidden to write.
        environment = os.environ | {"JAXSTOCK_CACHE": f"{folder}/cache"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)

        def run() -> None:
            subprocess.run(command, env=environment, capture_output=True, check=True)

        cold, warm = timed(run)[0], statistics.median(timed(run)[0] for _ in range(3))
    print(
        f"  whole command, {replicates} replicates, against {their_seconds:.0f} s:\n"
        f"    empty cache {cold:.1f} s (ratio {their_seconds / cold:.1f}), "
        f"then {warm:.1f} s (ratio {their_seconds / warm:.1f})"
    )
    return their_seconds / cold, their_seconds / warm
