"""Tell what kind of input a file or a folder is, and translate it."""

from pathlib import Path
from typing import Any

from jaxstock.errors import InputError
from jaxstock.io import columns, roles, sheets, toml_file, workbook
from jaxstock.io.aspic import projection, version5, version7
from jaxstock.io.delimited import split
from jaxstock.io.files import InputFiles, files_in
from jaxstock.io.lowestoft import stock as lowestoft
from jaxstock.io.lowestoft import table, tuning
from jaxstock.io.tables import has_years
from jaxstock.io.translation import Translation
from jaxstock.io.vpa2box import control
from jaxstock.text import listed

DEFAULT_NAME = "assessment.toml"
_PROGRAMS: tuple[Any, ...] = (version7, version5, projection, control, lowestoft)
"""Each has ``recognise`` and ``translate``."""
_DELIMITED = (".csv", ".tsv", ".txt")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")


class OneTableError(InputError):
    """The input is a table or a tuning file, which can be described but not assessed."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path}: is a table or a tuning file, and not an assessment file or a whole stock. "
            "Give the folder or the index file with the catch and the indices, or name it in an "
            "assessment file."
        )
        self.path = path


def has_data(folder: Path) -> bool:
    """Whether a folder holds a catch or a workbook under a usual name."""
    return any(
        path.suffix.lower() in _WORKBOOKS
        or (
            path.suffix.lower() in (".dat", *_DELIMITED) and roles.by_name(path.stem) == roles.CATCH
        )
        for path in files_in(folder)
    )


def translate(path: Path, files: InputFiles) -> tuple[Path, Translation, str | None]:
    """The file or folder that was read, its document, and the text of an assessment file."""
    if _is_folder(path):
        if not (path / DEFAULT_NAME).exists():
            return _translate_folder(path, files)
        path = path / DEFAULT_NAME
    if workbook.is_workbook(content := files.read_bytes(path)):
        grids = workbook.sheets(content, path)
        references = {name: f"{path.name}#{name}" for name in grids}
        return path, sheets.translate(grids, references, path), None
    text = files.read_text(path)
    if table.recognise(text) or tuning.recognise(text):
        raise OneTableError(path)
    for reader in (*_PROGRAMS, columns):
        if reader.recognise(text):
            return path, reader.translate(text, path, files), None
    if toml_file.recognise(text):
        return path, Translation(toml_file.parse(text, path)), text
    if has_years(split(text, str(path))):
        raise OneTableError(path)
    raise InputError(
        f"{path}: is not an assessment file, nor another program's input that jaxstock reads. "
        "'jaxstock init blackfin DIR' writes an assessment file to edit."
    )


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False


def _translate_folder(folder: Path, files: InputFiles) -> tuple[Path, Translation, str | None]:
    texts = dict(lowestoft.texts_in(folder))
    tunings = [path for path, text in texts.items() if tuning.recognise(text)]
    tables = [path for path, text in texts.items() if table.recognise(text)]
    others = {path: text for path, text in texts.items() if path not in {*tables, *tunings}}
    entries = [path for path, text in others.items() if _is_entry(path, text)]
    if not entries and tables:
        return folder, lowestoft.translate_folder(folder, texts, files), None
    delimited = [path for path in others if path.suffix.lower() in _DELIMITED]
    if not entries and not any(roles.by_name(path.stem) == roles.CATCH for path in delimited):
        entries = [
            path for path in files_in(folder) if path.suffix.lower() in _WORKBOOKS
        ] or tunings
    if len(entries) > 1:
        raise InputError(f"{folder}: has {listed([path.name for path in entries])}. Give one.")
    if entries:
        return translate(entries[0], files)
    if not delimited:
        raise InputError(
            f"{folder}: has no {DEFAULT_NAME}, Lowestoft files, workbook or CSV tables. Check "
            "that it is the right folder."
        )
    references = {path.stem: path.name for path in delimited}
    if len(references) < len(delimited):
        raise InputError(
            f"{folder}: has tables that differ only in their extension. Keep one of each."
        )
    grids = {path.stem: split(files.read_text(path), str(path)) for path in delimited}
    grids = {name: grid for name, grid in grids.items() if grid.rows}
    return folder, sheets.translate(grids, references, folder), None


def _is_entry(path: Path, text: str) -> bool:
    """Whether it is the main file of an assessment. Programs' outputs often repeat their input."""
    if path.suffix.lower() == ".toml":
        return True
    if path.suffix.lower() in (".inp", ".a7inp"):
        return version5.recognise(text) or version7.recognise(text)
    return path.suffix.lower() not in (".md", ".csv") and (
        control.recognise(text) or lowestoft.recognise(text)
    )
