"""Where an analysis in ICES's Transparent Assessment Framework (TAF) keeps its files."""

from pathlib import Path

DATA_FOLDERS = (
    "data",
    "boot/data",
    "bootstrap/data",
    "boot/initial/data",
    "bootstrap/initial/data",
)
"""Those of its tables, and then those of the files that the tables are made from."""
_SETTINGS = ("cfg", "conf", "config", "model")
SETTINGS_FOLDERS = tuple(
    f"{parent}{name}"
    for parent in ("", "boot/", "bootstrap/", "boot/initial/", "bootstrap/initial/")
    for name in _SETTINGS
)
_NAMES = {*_SETTINGS, "data", "boot", "bootstrap", "initial"}


def possible_roots(folder: Path) -> list[Path]:
    """Return the folder and its parents, for as long as they have the names of TAF's own."""
    roots = [folder, _parent(folder)]
    while roots[-1].resolve().name in _NAMES:
        roots.append(_parent(roots[-1]))
    return roots


def analysis_name(folder: Path) -> str:
    """Return the name of the analysis that holds this folder, or else its own."""
    folder = folder.resolve()
    if folder.parent.name == "data" and folder.parent.parent.name in _NAMES:
        folder = folder.parent
    return next(path.name for path in (folder, *folder.parents) if path.name not in _NAMES)


def _parent(folder: Path) -> Path:
    """Return the parent, as a relative path for as long as it can be, since messages show it."""
    return folder.resolve().parent if folder.name in ("", "..") else folder.parent
