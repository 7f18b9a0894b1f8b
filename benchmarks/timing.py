"""Time two ways of doing the same work, and print their ratio."""

import os
import platform
import statistics
import time
from collections.abc import Callable
from typing import Any

import jax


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
) -> tuple[float, Any, Any]:
    """The median ratio of time per replicate, and each side's result.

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
        f"  machine: {platform.machine()}, {os.cpu_count()} cores, JAX {jax.__version__} on "
        f"{jax.default_backend()}\n"
        f"  jaxstock: {1000 * fast:.3g} ms per replicate, of {ours[1]} (first call {cold:.1f} s)\n"
        f"  {rival}: {1000 * slow:.3g} ms per replicate, of {theirs[1]}\n"
        f"  ratio: {statistics.median(ratios):.0f} (from {min(ratios):.0f} to {max(ratios):.0f})"
    )
    return statistics.median(ratios), rounds[-1][0][1], rounds[-1][1][1]
