"""What a user waits for, each in a process of its own: ``python -m benchmarks.waiting``."""

import os
import re
import statistics
import sys
import warnings
from pathlib import Path

import jaxstock as js
from benchmarks.blackfin import scipy_loop
from benchmarks.timing import Processes, timed

FIRST_RUN_TARGET, SECOND_RUN_TARGET, REPORTED_RUN_TARGET = 6, 18, 8
EXTRA_REPLICATE_TARGET, MOST_OVER_BLACKFIN = 600, 3
MOST_FOR_THE_LIBRARY, MOST_FOR_ANOTHER_YEAR, LEAST_SHARE_OF_LENGTHS = 0.5, 1.4, 0.9
MANY = 100_000
EXAMPLES = (
    "blackfin",
    "red-grouper",
    "southern-blue-whiting",
    "simulated-bluefin",
    "simulated-cod",
    "simulated-fleets",
)
USUAL = "--uncertainty", "delta,bootstrap"


def loop_seconds() -> float:
    """For 1000 refits."""
    loop, count = scipy_loop()[1:]
    return 1000 * statistics.median(timed(loop)[0] for _ in range(3)) / count


def blackfin(theirs: float) -> bool:
    flags = "run", "blackfin", *USUAL, "--replicates", "1000"
    with Processes() as new:
        first, second = new.first_and_second(*flags, "--no-report")
        reported = new.first_and_second(*flags)[1]
    rows = {
        "to its tables, with an empty cache": (first, FIRST_RUN_TARGET),
        "to its tables, again": (second, SECOND_RUN_TARGET),
        "with the report, again": (reported, REPORTED_RUN_TARGET),
    }
    for name, (seconds, target) in rows.items():
        print(f"  blackfin {name}: {seconds:.1f} s (ratio {theirs / seconds:.1f}, target {target})")
    return all(theirs / seconds >= target for seconds, target in rows.values())


def examples(_: float) -> bool:
    """Each example's own run with an empty cache, in processor time over blackfin's."""
    seconds = {}
    for name in EXAMPLES:
        with Processes() as new:
            before = os.times()
            waited = new.command("run", name)
            after = os.times()
        seconds[name] = after.children_user + after.children_system
        seconds[name] -= before.children_user + before.children_system
        print(
            f"  {name}, with an empty cache: {waited:.1f} s, and {seconds[name]:.1f} s of "
            f"processor time ({seconds[name] / seconds['blackfin']:.1f} of blackfin's)"
        )
    return max(seconds.values()) <= MOST_OVER_BLACKFIN * seconds["blackfin"]


def library(_: float) -> bool:
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    example = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0]
    with Processes() as new:
        first, second = (new.python("-c", example) for _ in range(2))
        floor = statistics.median(new.python("-c", "import jax") for _ in range(3))
    print(f"  the README's example: {first:.1f} s, then {second:.1f} s ({second / first:.2f})")
    print(f"  importing JAX: {floor:.2f} s")
    return second < MOST_FOR_THE_LIBRARY * first


def other_lengths(_: float) -> bool:
    """Each series is a year shorter than the one before, and is timed against its own rerun."""
    with Processes() as new:
        new.command("run", "blackfin", *USUAL)
        ratios = []
        for year in range(1993, 1983, -1):
            flags = "run", "blackfin", *USUAL, "--set", f"stock.last_year={year}"
            first, second = (new.command(*flags) for _ in range(2))
            ratios.append(first / second)
    print(f"  a year less, over a second run: {', '.join(f'{x:.2f}' for x in ratios)}")
    return statistics.mean(x <= MOST_FOR_ANOTHER_YEAR for x in ratios) >= LEAST_SHARE_OF_LENGTHS


def extra_replicates(theirs: float) -> bool:
    with Processes() as new:
        flags = "run", "blackfin", *USUAL, "--replicates"
        new.command(*flags, str(MANY // 10))
        few, many = (new.command(*flags, str(count)) for count in (MANY // 10, MANY))
    each = (many - few) / (0.9 * MANY)
    print(f"  an extra replicate: {1000 * each:.3f} ms (ratio {theirs / 1000 / each:.0f})")
    return theirs / 1000 / each >= EXTRA_REPLICATE_TARGET


def main() -> int:
    warnings.simplefilter("ignore", js.AssessmentWarning)
    parts = {x.__name__: x for x in (blackfin, examples, library, other_lengths, extra_replicates)}
    theirs = loop_seconds()
    print(f"Waiting, against {theirs:.1f} s for 1000 refits in the SciPy loop")
    passed = [parts[name](theirs) for name in sys.argv[1:] or parts]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
