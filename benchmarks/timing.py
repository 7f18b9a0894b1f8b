"""Time two ways of doing the same work, and print their ratio."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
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


class Processes(tempfile.TemporaryDirectory):
    """Times new processes, which share a cache that starts empty. Results go to ``out``."""

    def __enter__(self) -> "Processes":  # type: ignore[override]
        self.out = Path(self.name, "out")
        return self

    def python(self, *words: object) -> float:
        # An installed package has its byte code, which a checkout may be forbidden to write.
        dropped = "PYTHONDONTWRITEBYTECODE", "JAX_COMPILATION_CACHE_DIR"
        environment = {key: value for key, value in os.environ.items() if key not in dropped}
        environment["JAXSTOCK_CACHE"] = f"{self.name}/cache"
        command = [sys.executable, *map(str, words)]
        return timed(
            lambda: subprocess.run(command, env=environment, capture_output=True, check=True)
        )[0]

    def command(self, *words: object) -> float:
        return self.python("-m", "jaxstock", *words, "--out", self.out)

    def first_and_second(self, *words: object) -> tuple[float, float]:
        return self.command(*words), statistics.median(self.command(*words) for _ in range(3))


def compare_command(source: object, replicates: int, their_seconds: float) -> tuple[float, float]:
    """How many times as fast a whole run is: with an empty cache, and then again."""
    with Processes() as new:
        cold, warm = new.first_and_second("run", source, "--replicates", replicates)
    print(
        f"  whole command, {replicates} replicates, against {their_seconds:.0f} s:\n"
        f"    empty cache {cold:.1f} s (ratio {their_seconds / cold:.1f}), "
        f"then {warm:.1f} s (ratio {their_seconds / warm:.1f})"
    )
    return their_seconds / cold, their_seconds / warm
