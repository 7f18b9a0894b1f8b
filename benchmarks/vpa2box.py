"""Warm refits against VPA-2BOX's: ``python -m benchmarks.vpa2box CONTROL --program PATH``."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import jaxstock as js
from benchmarks.timing import compare, compare_command, timed

TARGET, OURS, THEIRS = 400, 2000, 20
BOOTSTRAP_RECORD = 23


def run_program(program: Path, control: Path, replicates: int) -> None:
    lines = [
        x for x in control.read_text("latin-1").splitlines() if x.strip() and x[0] not in "#!_"
    ]
    lines[BOOTSTRAP_RECORD : BOOTSTRAP_RECORD + 2] = [f"{replicates} 1 1", "0"]
    with tempfile.TemporaryDirectory() as folder:
        for path in map(Path, js.load(control).inputs):
            shutil.copyfile(path, Path(folder, path.name))
        Path(folder, "run.c1").write_text("\n".join([*lines, ""]), "latin-1")
        command = [program.resolve(), "run.c1"]
        subprocess.run(command, cwd=folder, input=b"run.c1\n\n", capture_output=True, check=True)
        if replicates and not Path(folder, "BOOTSTRP.OUT").exists():
            sys.exit("VPA-2BOX did not finish its replicates.")


def ratio(control: Path, program: Path) -> float:
    case = js.load(control)
    fit = js.fit(case.model, case.data)
    settings = case.uncertainty.model_dump(include={"resampling", "inflate"})
    single_fit, _ = timed(lambda: run_program(program, control, 0))
    found, ours, _, each = compare(
        f"{control.name} bootstrap",
        (lambda: js.bootstrap(fit, OURS, **settings), OURS),
        (lambda: run_program(program, control, THEIRS), THEIRS),
        "VPA-2BOX",
        repeats=1,
        their_overhead=single_fit,
    )
    print(f"  its single fit, left out above: {single_fit:.1f} s; our failures: {ours.n_failed}")
    replicates = case.uncertainty.replicates
    compare_command(control, replicates, single_fit + replicates * each)
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("control", type=Path, help="a control file, such as East bluefin run 13's")
    parser.add_argument("--program", type=Path, required=True)
    warnings.simplefilter("ignore", js.AssessmentWarning)
    sys.exit(int(ratio(**vars(parser.parse_args())) < TARGET))
