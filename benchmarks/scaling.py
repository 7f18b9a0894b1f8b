"""How blackfin's refits scale, and the whole command's time: ``python -m benchmarks.scaling``."""

import os
import subprocess
import sys
import tempfile
import warnings
from unittest import mock

import jaxstock as js
from benchmarks.timing import timed
from jaxstock.inference import batching

REPLICATES = 2000


def main() -> int:
    warnings.simplefilter("ignore", js.AssessmentWarning)
    case = js.example("blackfin")
    fit = js.fit(case.model, case.data)

    def seconds(count: int) -> float:
        return min(timed(lambda: js.bootstrap(fit, count))[0] for _ in range(2))

    few, many = seconds(REPLICATES), seconds(10 * REPLICATES)
    with mock.patch.object(batching, "_cores", return_value=1):
        alone = seconds(5 * REPLICATES)
    print(
        f"Blackfin scaling\n  ten times the replicates: {many / few:.1f} times the time\n"
        f"  {os.cpu_count()} cores: {2 * alone / many:.2f} times as fast as one"
    )
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "jaxstock", "run", "blackfin", "--out", f"{folder}/out"]
        environment = os.environ | {"JAXSTOCK_CACHE": f"{folder}/cache"}
        cold, warm = (
            timed(
                lambda: subprocess.run(command, env=environment, capture_output=True, check=True)
            )[0]
            for _ in range(2)
        )
    print(f"  jaxstock run blackfin: {cold:.0f} s with an empty cache, then {warm:.0f} s")
    return 0


if __name__ == "__main__":
    sys.exit(main())
