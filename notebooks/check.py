"""Run each notebook from a clean kernel: ``python -m notebooks.check [--store] [NAME ...]``.

They run at reduced size, and nothing is written. ``--store`` runs them at full size and saves
their outputs.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

FOLDER = Path(__file__).parent
_SECONDS_PER_CELL = 1800
_MAX_BYTES = 400_000


def execute(path: Path, *, store: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as scratch:
        client = NotebookClient(
            notebook,
            timeout=_SECONDS_PER_CELL,
            record_timing=False,
            coalesce_streams=True,
            resources={"metadata": {"path": scratch}},
        )
        client.execute(env=os.environ | {"JAXSTOCK_QUICK": "" if store else "1"})
    if store:
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            # Libraries' warnings name files on this machine.
            cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
            for out in cell.outputs:
                if "text/plain" in out.get("data", {}):
                    out.data.pop("text/html", None)
        nbformat.write(notebook, path)
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"it is over {_MAX_BYTES:,} bytes. Make its outputs smaller.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of file names; the default is all")
    parser.add_argument("--store", action="store_true")
    arguments = parser.parse_args()
    paths = [
        path
        for path in sorted(FOLDER.glob("*.ipynb"))
        if any(name in path.name for name in arguments.names or [""])
    ]
    if not paths:
        parser.error("no notebook has such a name")
    failures = 0
    with tempfile.TemporaryDirectory() as cache:
        os.environ.setdefault("JAXSTOCK_CACHE", cache)
        for path in paths:
            start = time.perf_counter()
            try:
                execute(path, store=arguments.store)
                print(f"{path.name}: ran in {time.perf_counter() - start:.0f} s", flush=True)
            except (CellExecutionError, ValueError) as error:
                failures += 1
                print(f"{path.name}: FAILED\n{error}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
