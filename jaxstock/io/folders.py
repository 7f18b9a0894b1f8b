"""Replace a folder's results without touching anything else in it."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxstock.errors import InputError
from jaxstock.text import listed

SUMMARY = "summary.json"
USUAL_RESULTS = (SUMMARY, "fit.nc", "timeseries.csv", "quantities.csv", "residuals.csv")
"""Every run writes these, so a clash with them can be reported before the fit."""
_STAGING = ".jaxstock-writing-"


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Report a failure of the file system as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror or error}). Choose another folder, or "
            "close any program that has its files open."
        ) from None


def check_writable(folder: Path, names: Iterable[str], inputs: Iterable[str]) -> None:
    """Refuse a folder that cannot be written, or where ``names`` are not earlier results."""
    with writing_to(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
        earlier = _earlier_results(folder)
        read = {Path(path).resolve() for path in inputs}
        foreign = [
            name
            for name in names
            if os.path.lexists(path := folder / name)
            and (name not in earlier or path.is_dir() or path.resolve() in read)
        ]
    if foreign:
        raise InputError(
            f"{folder} has {listed(foreign)}, which jaxstock did not write or needs as input, and "
            "will not overwrite. Choose another folder."
        )


@contextmanager
def replacing_results(folder: Path, inputs: Iterable[str]) -> Iterator[Path]:
    """Yield an empty folder to write in. Its files then replace the earlier results.

    Nothing changes until every new file is complete. Earlier results that have no successor are
    removed, so that none passes for new.
    """
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for abandoned in folder.glob(f"{_STAGING}*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix=_STAGING, dir=folder) as staging:
            yield Path(staging)
            names = sorted((path.name for path in Path(staging).iterdir()), key=SUMMARY.__eq__)
            stale = _earlier_results(folder) - set(names)
            check_writable(folder, [*names, *stale], inputs)
            for name in stale:
                (folder / name).unlink(missing_ok=True)
            for name in names:
                (Path(staging) / name).replace(folder / name)


def _earlier_results(folder: Path) -> set[str]:
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        ours = summary["files"] if "jaxstock" in summary["versions"] else []
        return {path.name for path in folder.iterdir()} & set(ours)
    except (OSError, ValueError, KeyError, TypeError):
        return set()
