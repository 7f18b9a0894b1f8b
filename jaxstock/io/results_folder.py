"""Write to a folder without touching anything else in it, or leaving it half written."""

import hashlib
import json
import os
import re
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
WORKBOOK, FIGURES = "results.xlsx", "figures"
EXPORTED = "exported.json"
"""It has the SHA-256 of each exported file, which tells an export from the user's own work."""
_EXPORT = re.compile(rf"{re.escape(WORKBOOK)}|{FIGURES}/\w+\.png")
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
        _unedited_exports(folder)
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
            exports = _unedited_exports(folder)
            moves = [(folder / name, aside / Path(name).name) for name in exports]
            moves += [(folder / name, aside / name) for name in reversed(earlier)]
            _move_all([*moves, *((staging / name, folder / name) for name in new)])
        if exports:
            with suppress(OSError):  # the user's own files keep it
                (folder / FIGURES).rmdir()
        for abandoned in filterfalse(is_in_use, folder.glob(f"{_STAGING}*")):
            if abandoned.is_file():
                abandoned.unlink(missing_ok=True)
            else:
                shutil.rmtree(abandoned, ignore_errors=True)


@contextmanager
def adding_exports(fit: Path) -> Iterator[dict[str, bytes]]:
    """Yield a dict to fill with contents by name, which then replace the exports beside ``fit``.

    Their record leaves last and arrives first, so a later run always knows what to remove.
    """
    folder = fit.parent
    with writing_to(folder):
        _check_exports(folder, [WORKBOOK])
        made = fit.stat().st_mtime_ns
    contents: dict[str, bytes] = {}
    yield contents
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    record = json.dumps({"jaxstock_export": hashes}, indent=2).encode()
    with writing_to(folder), scratch_folder(folder, _STAGING) as scratch:
        (staging := scratch / "new").mkdir()
        (aside := scratch / "old").mkdir()
        arrivals = []
        for name, content in ({EXPORTED: record} | contents).items():
            (staged := staging / Path(name).name).write_bytes(content)
            arrivals.append((staged, folder / name))
        earlier = _check_exports(folder, contents)
        if fit.stat().st_mtime_ns != made:
            raise InputError(f"{folder}: another run has replaced the results. Export them again.")
        (folder / FIGURES).mkdir(exist_ok=True)
        _move_all([*((folder / name, aside / Path(name).name) for name in earlier), *arrivals])


def own_files(folder: Path) -> set[str]:
    """Return the names of the results here, and of their exports."""
    return {*_earlier_results(folder), *_exports(folder)}


def _check_exports(folder: Path, names: Iterable[str]) -> list[str]:
    """Return the earlier exports, and refuse to put these in the place of any other file."""
    check_writable(folder, (), ())
    earlier = _unedited_exports(folder)
    taken = [x for x in (EXPORTED, *names) if x not in earlier and os.path.lexists(folder / x)]
    if os.path.lexists(folder / FIGURES) and not (folder / FIGURES).is_dir():
        taken.append(FIGURES)
    if taken:
        raise InputError(
            f"{folder} has {listed(taken)}, which jaxstock did not write, and will not overwrite. "
            "Rename or move what is yours, and export again."
        )
    return earlier


def _exports(folder: Path) -> dict[str, str]:
    """Return the recorded SHA-256 of each export that is still here."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        hashes = json.loads((folder / EXPORTED).read_bytes())["jaxstock_export"]
        return {k: x for k, x in hashes.items() if _EXPORT.fullmatch(k) and (folder / k).is_file()}
    return {}


def _unedited_exports(folder: Path) -> list[str]:
    """Return the exports here, and then their record.

    One that was edited can be neither removed nor left to pass for new, so it is refused.
    """
    hashes = _exports(folder)
    edited = [
        k for k, x in hashes.items() if hashlib.sha256((folder / k).read_bytes()).hexdigest() != x
    ]
    if edited:
        raise InputError(
            f"{folder} has {listed(edited)}, edited since the export, and jaxstock will not "
            "discard those edits. Rename, move or delete what was edited."
        )
    return [*hashes, EXPORTED] if _has_record(folder) else []


def _has_record(folder: Path) -> bool:
    return (folder / EXPORTED).is_file() and b'"jaxstock_export"' in (
        folder / EXPORTED
    ).read_bytes()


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
