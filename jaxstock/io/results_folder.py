"""Write to a folder without touching anything else in it, or leaving it half written."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import filterfalse
from pathlib import Path

from jaxstock._base.scratch import DISK_IS_FULL, is_in_use, require_writable, scratch_folder
from jaxstock._base.text import listed
from jaxstock.errors import InputError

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
        remedy = (
            "make room on the disk"
            if error.errno in DISK_IS_FULL
            else "close any program that has its files open"
        )
        raise InputError(
            f"{folder}: cannot write there ({error.strerror or error}). Choose another folder, or "
            f"{remedy}."
        ) from None


def write_new(folder: Path, contents: Mapping[str, bytes]) -> list[Path]:
    """Write all of these files or none, and overwrite nothing."""
    written: list[Path] = []
    with writing_to(folder):
        if taken := [name for name in contents if os.path.lexists(folder / name)]:
            raise InputError(
                f"{folder} already has {listed(taken)}, and init overwrites nothing. Choose "
                "another folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, content in contents.items():
                with (folder / name).open("xb") as file:
                    written.append(folder / name)
                    file.write(content)
        except BaseException:
            for path in written:
                path.unlink()
            raise
    return written


def check_writable(folder: Path, names: Iterable[str], inputs: Iterable[str]) -> None:
    """Refuse a folder that cannot be written, or where ``names`` are not earlier results."""
    with writing_to(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        require_writable(existing, _STAGING)
        if any(is_in_use(path.parents[1]) for path in folder.glob(f"{_STAGING}*/old/*")):
            raise InputError(
                f"{folder}: another run is writing its results there. Let it end, or choose "
                "another folder."
            )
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


def check_apart_from_runs(folder: Path, names: Iterable[str], inputs: Iterable[str]) -> None:
    """Check a folder for results of another kind, which must not replace a run's."""
    check_writable(folder, names, inputs)
    if (folder / "fit.nc").exists():
        raise InputError(f"{folder} holds the results of a run. Choose another folder.")


@contextmanager
def replacing_results(folder: Path, inputs: Iterable[str]) -> Iterator[Path]:
    """Yield an empty folder to write in. Its files then replace the earlier results.

    Nothing changes until every new file is complete, and a failure puts the earlier results back.
    Earlier results that have no successor are removed, so that none passes for new. The summary
    leaves first and arrives last, so the folder has one only while it holds one whole run.
    """
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with scratch_folder(folder, _STAGING) as scratch:
            staging, aside = scratch / "new", scratch / "old"
            staging.mkdir()
            aside.mkdir()
            yield staging
            new = _summary_last(path.name for path in staging.iterdir())
            earlier = _summary_last(_earlier_results(folder))
            check_writable(folder, [*new, *earlier], inputs)
            moves = [(folder / name, aside / name) for name in reversed(earlier)]
            _move_all([*moves, *((staging / name, folder / name) for name in new)])
        for abandoned in filterfalse(is_in_use, folder.glob(f"{_STAGING}*")):
            if abandoned.is_file():
                abandoned.unlink(missing_ok=True)
            else:
                shutil.rmtree(abandoned, ignore_errors=True)


def _summary_last(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: name == SUMMARY)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Move each source to its target or, if one cannot be moved, move the others back."""
    with ExitStack() as undo:
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()


def _earlier_results(folder: Path) -> set[str]:
    """Return the files here that jaxstock wrote, and so may replace.

    A run that was killed among its moves left no summary here. The summaries in its staging folder
    then say which files are its own, or those of the run before.
    """
    summaries = [folder / SUMMARY]
    if not summaries[0].exists():
        staged = folder.glob(f"{_STAGING}*/*/{SUMMARY}")
        summaries = [path for path in staged if not is_in_use(path.parents[1])]
    ours: set[str] = set()
    for path in summaries:
        with suppress(OSError, ValueError, KeyError, TypeError):  # it may be another program's
            summary = json.loads(path.read_text(encoding="utf-8"))
            ours.update(summary["files"] if "jaxstock" in summary["versions"] else ())
    return {path.name for path in folder.glob("*")} & ours
