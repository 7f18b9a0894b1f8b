"""The long simulation studies: ``python -m benchmarks.studies [PYTEST OPTIONS]``.

They check by Monte Carlo that intervals cover, that risks come true and that samplers converge, and
they run every diagnostic on the larger examples. Each is marked ``study``, beside the quicker test
of the same code that CI runs. Run them after any change to a method, and before a release.
"""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    command = [sys.executable, "-m", "pytest", "-m", "study", "--durations=0", *sys.argv[1:]]
    sys.exit(subprocess.run(command, cwd=Path(__file__).parents[1]).returncode)
