"""Every benchmark of the refits, with the hardware: ``python -m benchmarks``."""

import argparse
import subprocess
import sys

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--aspic", metavar="PROGRAM")
parser.add_argument("--vpa2box", nargs=2, metavar=("PROGRAM", "CONTROL"))
given = parser.parse_args()

runs = [
    ["blackfin"],
    ["whiting"],
    ["red_grouper", *(["--aspic", given.aspic] if given.aspic else [])],
    ["scaling"],
    ["waiting"],
    ["closed_loop", "command", "perfect"],
]
if given.vpa2box:
    runs.append(["vpa2box", "--program", *given.vpa2box])
commands = ([sys.executable, "-m", f"benchmarks.{name}", *options] for name, *options in runs)
sys.exit(max(subprocess.run(command).returncode for command in commands))
