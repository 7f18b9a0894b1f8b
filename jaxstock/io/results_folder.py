"""Write to a folder without touching anything else in it, or leaving it half written."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import filterfalse
from pathlib import Path

from jaxstock._base.scratch import DISK_IS_FULL, is_in_use, require_writable, scratch_folder
from jaxstock._base.text import listed
from jaxstock.errors import InputError

SUMMARY = "summary.json"
USUAL_RESULTS = (SUMMARY, "fit.nc", "timeseries.csv", "quantities.csv", "residuals.csv")
"""Every run writes these, so a clash with them can be reported before the fit."""
EARLIER = "earlier-results"
"""Holds the earlier results while new ones move in, so it outlasts only a run that is killed."""
_INCOMING = ".incoming.json"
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
        _restore(folder)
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
    """The same for results of another kind, which must not replace a run's."""
    check_writable(folder, names, inputs)
    if (folder / "fit.nc").exists():
        raise InputError(f"{folder} holds the results of a run. Choose another folder.")


@contextmanager
def replacing_results(folder: Path, inputs: Iterable[str]) -> Iterator[Path]:
    """Yield an empty folder to write in. Its files then replace the earlier results.

    Nothing changes until every new file is complete. Earlier results that have no successor are
    removed, so that none passes for new. At no instant does the folder mix two runs, or have a
    summary without the files that it lists.
    """
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        _restore(folder)
        for abandoned in filterfalse(is_in_use, folder.glob(f"{_STAGING}*")):
            if abandoned.is_file():
                abandoned.unlink(missing_ok=True)
            else:
                shutil.rmtree(abandoned, ignore_errors=True)
        with scratch_folder(folder, _STAGING) as scratch:
            staging = scratch / "new"
            staging.mkdir()
            yield staging
            names = _summary_last(path.name for path in staging.iterdir())
            earlier = _summary_last(_earlier_results(folder))
            check_writable(folder, [*names, *earlier, EARLIER], inputs)
            for path in staging.iterdir():
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
            try:
                _set_aside(folder, earlier, names, staging.with_name("old"))
                for name in names:
                    (staging / name).replace(folder / name)
                (folder / EARLIER).rename(staging.with_name("old"))
            except BaseException:
                with suppress(OSError):
                    _restore(folder, scratch)
                raise


def _summary_last(names: Iterable[str]) -> list[str]:
    return sorted(names, key=SUMMARY.__eq__)


def _set_aside(folder: Path, earlier: list[str], incoming: list[str], scratch: Path) -> None:
    scratch.mkdir()
    for name in earlier:
        _duplicate(folder / name, scratch / name)
    (scratch / _INCOMING).write_text(json.dumps(incoming), encoding="utf-8")
    scratch.rename(folder / EARLIER)
    for name in reversed(earlier):
        (folder / name).unlink()


def _restore(folder: Path, own_scratch: Path | None = None) -> None:
    """Undo a replacement that was cut short, unless every new file had moved in."""
    try:
        incoming = json.loads((folder / EARLIER / _INCOMING).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return
    if any(is_in_use(path) for path in folder.glob(f"{_STAGING}*") if path != own_scratch):
        raise InputError(
            f"{folder}: another run is writing its results there. Let it end, or choose another "
            "folder."
        )
    if not (folder / SUMMARY).exists():
        earlier = _summary_last(_earlier_results(folder / EARLIER))
        for path in [path for path in folder.iterdir() if path.name in {*incoming, *earlier}]:
            path.unlink()
        for name in earlier:
            _duplicate(folder / EARLIER / name, folder / name)
    (folder / EARLIER).rename(discarded := folder / f"{_STAGING}{os.getpid()}")
    shutil.rmtree(discarded)


def _duplicate(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)
    except OSError:  # not every file system has links
        shutil.copy2(source, target)


def _earlier_results(folder: Path) -> set[str]:
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        ours = summary["files"] if "jaxstock" in summary["versions"] else []
        return {path.name for path in folder.iterdir()} & set(ours)
    except (OSError, ValueError, KeyError, TypeError):
        return set()
