"""Compare the speed of two checkouts on blackfin: ``python -m benchmarks.checkouts OLD [NEW]``.

It times ``jaxstock run blackfin`` up to its printed result, with an empty cache and again, and then
the bootstrap's refits once they are compiled. Both checkouts run on this Python and its libraries.
They take turns, so that a busy spell slows both, but only a quiet machine gives a fair figure.
The exit status is 1 if NEW takes over a tenth longer in any of the three.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import psutil

MOST_RATIO = 1.1
REPLICATES = 10_000
_REFITS = f"""
import time, warnings
import jaxstock as js
warnings.simplefilter("ignore")
case = js.example("blackfin")
fit = js.fit(case.model, case.data)
def once():
    wall, processor = time.perf_counter(), time.process_time()
    js.bootstrap(fit, {REPLICATES}, errors="independent", inflate=False)  # whatever the defaults
    return time.perf_counter() - wall, time.process_time() - processor
print(*min(once() for _ in range(4)))
"""


def _environment(checkout: Path, scratch: Path, cache: Path) -> dict[str, str]:
    """Byte code is kept, as an installed package's is, but outside the checkout."""
    dropped = ("JAX", "PYTHONDONTWRITEBYTECODE")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    return kept | {
        "PYTHONPATH": str(checkout),
        "PYTHONPYCACHEPREFIX": str(scratch / "bytecode"),
        "PYTHONUNBUFFERED": "1",
        "JAXSTOCK_CACHE": str(cache),
    }


def to_printed_result(environment: dict[str, str], folder: Path) -> tuple[float, float]:
    """Return the wall and processor seconds until the command prints its table of quotas."""
    command = [sys.executable, "-m", "jaxstock", "run", "blackfin", "--no-report"]
    start, seconds = time.perf_counter(), None
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        assert process.stdout is not None
        lines = []
        for line in process.stdout:
            lines.append(line.decode())
            if seconds is None and line.startswith(b"Largest quota"):
                used = psutil.Process(process.pid).cpu_times()
                seconds = time.perf_counter() - start, used.user + used.system
    if process.returncode or seconds is None:
        sys.exit("".join(lines))
    return seconds


def refits(environment: dict[str, str], folder: Path) -> tuple[float, float]:
    """Return the wall and processor seconds of the quickest of a few bootstraps."""
    output = subprocess.check_output([sys.executable, "-c", _REFITS], cwd=folder, env=environment)
    wall, processor = map(float, output.split())
    return wall, processor


def measure(checkouts: list[Path], rounds: int) -> dict[str, list[list[tuple[float, float]]]]:
    """Return every timing, by what was timed and then by checkout."""
    timings: dict[str, list[list[tuple[float, float]]]] = defaultdict(
        lambda: [[] for _ in checkouts]
    )
    steps = [
        ("empty cache", to_printed_result),
        *[("second run", to_printed_result)] * 2,
        (f"{REPLICATES:,} refits", refits),
    ]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for checkout in checkouts:  # this writes the byte code
            to_printed_result(_environment(checkout, scratch, scratch / "unused"), scratch)
        for number in range(rounds):
            for title, step in steps:
                for side, checkout in enumerate(checkouts):
                    cache = scratch / f"cache-{number}-{side}"
                    timings[title][side].append(
                        step(_environment(checkout, scratch, cache), scratch)
                    )
    return timings


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old", type=Path)
    parser.add_argument("new", type=Path, nargs="?", default=Path(__file__).parents[1])
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    checkouts = [given.old.resolve(), given.new.resolve()]
    for checkout in checkouts:
        if not (checkout / "jaxstock/__init__.py").exists():
            parser.error(f"{checkout} is not a checkout of jaxstock.")
    print(f"Median seconds, with processor seconds in brackets, on {os.cpu_count()} cores")
    ratios = []
    for title, sides in measure(checkouts, given.rounds).items():
        (old, old_processor), (new, new_processor) = (
            map(statistics.median, zip(*side, strict=True)) for side in sides
        )
        ratios.append(new / old)
        print(
            f"  {title}: old {old:.2f} ({old_processor:.2f}), new {new:.2f} ({new_processor:.2f}), "
            f"ratio {new / old:.2f} ({new_processor / old_processor:.2f})"
        )
    return int(max(ratios) > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
