"""Tell what kind of input a file or a folder is, and translate it."""

from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxstock._base.text import listed
from jaxstock.assessment.migrations import from_earlier_file
from jaxstock.errors import InputError, Message, Note
from jaxstock.io import aspic, noaa_adapt, spict, taf, toml_file
from jaxstock.io.asap import reader as asap
from jaxstock.io.files import InputFiles, files_in
from jaxstock.io.folders import gather, roles, sheets
from jaxstock.io.folders.stacked import taken_apart
from jaxstock.io.folders.unused import WORKBOOKS, Unused, folders_in
from jaxstock.io.lowestoft import folder as lowestoft_document
from jaxstock.io.lowestoft import folder as lowestoft_folder
from jaxstock.io.lowestoft import index_file, table, tuning
from jaxstock.io.r import reader as r_files
from jaxstock.io.sam import configuration as sam
from jaxstock.io.spict import has_catch
from jaxstock.io.tables import columns, workbook
from jaxstock.io.tables.delimited import split
from jaxstock.io.tables.grid import has_years
from jaxstock.io.translation import Translation
from jaxstock.io.vpa2box import control

DEFAULT_NAME = "assessment.toml"
_PROGRAMS: tuple[ModuleType, ...] = (asap, sam, aspic, control, noaa_adapt, index_file)
"""The readers of other programs' files. Each has ``recognise`` and ``translate``."""
_CATCHES = (roles.CATCH, roles.LANDED)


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
    """Return whether a folder holds a catch or a workbook under a usual name."""
    return any(
        path.suffix.lower() in WORKBOOKS or (gather.is_table_file(path) and _is_catch(path))
        for path in files_in(folder)
    )


def translate(path: Path, files: InputFiles) -> tuple[Path, Translation, str | None]:
    """Return the file or folder that was read, its document, and the text of an assessment file."""
    if is_folder(path):
        if not (path / DEFAULT_NAME).exists():
            return _translate_folder(path, files)
        path = path / DEFAULT_NAME
    if r_files.is_r_file(path):
        return *r_files.translate(path, files), None
    if workbook.is_workbook(files.read_bytes(path)):
        return path, _translate_workbook(path, files), None
    text = files.read_text(path)
    if table.recognise(text) or tuning.recognise(text):
        raise OneTableError(path)
    for reader in (*_PROGRAMS, spict, columns):
        if reader.recognise(text):
            return path, reader.translate(text, path, files), None
    if toml_file.recognise(text):
        document = toml_file.parse(text, path)
        return path, Translation(document, notes=from_earlier_file(document)), text
    if has_years(split(text, str(path))):
        raise OneTableError(path)
    raise InputError(
        f"{path}: is not an assessment file, nor another program's input that jaxstock reads. "
        "'jaxstock init blackfin DIR' writes an assessment file to edit."
    )


def with_sam_configuration(path: Path, settings: Mapping[str, Any]) -> tuple[Path, list[Message]]:
    """Return SAM's configuration in place of a folder that has it and no data, as in ICES TAF."""
    if not is_folder(path) or any(path.glob("*.toml")):
        return path, []
    found = sam.configurations_in(path)
    if not found:
        return path, []
    is_wanted = settings.get("model.kind", "state-space") == "state-space"
    has_own_data = has_data(path) or sam.has_lowestoft_catch(path)
    if has_own_data or not (is_wanted and any(map(sam.finds_data, found))):
        unused = Unused()
        for other in (x for x in found if x.parent != path):  # the folder's reader names its own
            unused.add(other.relative_to(path).as_posix(), lowestoft_folder.SAM_CONFIGURATION, Note)
        return path, unused.messages()
    if len(found) > 1:
        raise InputError(
            f"{path}: has SAM's configurations {listed(list(map(str, found)))}. Give one."
        )
    return found[0], [
        Note(
            f"The model is SAM's, from {found[0]}. For a model derived from the data, set "
            'model.kind = "adapt".',
            "model-from-sam",
        )
    ]


def is_folder(path: Path) -> bool:
    """Return whether this is a folder. A path that cannot be examined is not."""
    try:
        return path.is_dir()
    except OSError:
        return False


def left_beside(given: Path, path: Path, files: InputFiles) -> list[Message]:
    """Name the files that are not used, if a folder was given and its file ``path`` was read."""
    if not is_folder(given):
        return []
    unused = Unused()
    read = {Path(name).resolve() for name in files.hashes}
    for file in files_in(path.parent):
        if file.resolve() not in read:
            unused.add(file.name, f"{path.name} does not name it", Note)
    return unused.messages()


def _translate_workbook(path: Path, files: InputFiles) -> Translation:
    unused = Unused()
    found = gather.in_workbook(path, files, unused)
    is_one = len(found) == 1 and not has_catch(found[0].grid)
    is_one = is_one and taken_apart(found[0], Unused()) == found
    if is_one and found[0].role not in _CATCHES and found[0].is_by_year and found[0].table:
        raise OneTableError(path)
    return _with_notes(sheets.translate(found, path, unused), unused)


def _with_notes(translation: Translation, unused: Unused) -> Translation:
    translation.notes += unused.messages()
    translation.names_unused = True
    return translation


def _translate_folder(folder: Path, files: InputFiles) -> tuple[Path, Translation, str | None]:
    """Read a folder by its one main file, or else as Lowestoft files, or else as tables."""
    texts = dict(lowestoft_folder.texts_in(folder))
    tunings = [path for path, text in texts.items() if tuning.recognise(text)]
    tables = [path for path, text in texts.items() if lowestoft_folder.is_table(path, text)]
    others = [path for path in files_in(folder) if path not in {*tables, *tunings}]
    entries = [path for path in others if path in texts and _is_entry(path, texts[path])]
    if len(entries) > 1:
        raise InputError(f"{folder}: has {listed([path.name for path in entries])}. Give one.")
    if entries:
        return translate(entries[0], files)
    plain = [path for path in others if _is_table(path, texts)]
    unused = Unused()
    if tables and (lowestoft_folder.has_catch(tables, texts) or not any(map(_is_catch, plain))):
        return folder, lowestoft_folder.translate(folder, texts, files), None
    has_tables = tunings or any(path.suffix.lower() in (".csv", ".tsv") for path in plain)
    if not has_tables and (inner := _data_folder(folder)):
        path, translation, text = translate(inner, files)
        translation.notes.append(
            Note(f"The data are read from {inner}, and nothing above it.", "data-folder")
        )
        return path, translation, text
    if len(tunings) == 1 and not any(_is_catch(x) or x.suffix.lower() in WORKBOOKS for x in plain):
        return translate(tunings[0], files)
    has_only_notes = all(roles.by_name(path.stem) == "notes" for path in plain)
    if has_only_notes and (saved := r_files.translate_folder(folder, files)):
        return folder, saved, None
    if not plain:
        inside = [f"{path.name}/" for path in folders_in(folder) if has_data(path)]
        remedy = f"Give {listed(inside, 8, 'or')}" if inside else "Check that it is the right one"
        raise InputError(
            f"{folder}: has no {DEFAULT_NAME}, Lowestoft files, workbook or CSV tables. {remedy}."
        )
    found, book = gather.in_folder(folder, plain, files, unused)
    translation = sheets.translate(found, book or folder, unused)
    if len(tunings) == 1 and translation.needs_model and not translation.document["index"]:
        lowestoft_document.add_fleets(translation, tunings.pop(), files)
    for path in [*tables, *tunings]:
        unused.add(path.name, "in Lowestoft form, where the stock is read from other tables")
    known = [path for path in files_in(folder) if path not in others or path in plain]
    unused.add_rest(folder, known, "not a kind of table that jaxstock reads")
    return book or folder, _with_notes(translation, unused), None


def _is_table(path: Path, texts: dict[Path, str]) -> bool:
    is_spict = path.suffix.lower() == ".dat" and spict.recognise(texts.get(path, ""))
    return is_spict or gather.is_table_file(path)


def _is_catch(path: Path) -> bool:
    return roles.by_name(path.stem) in _CATCHES and path.suffix.lower() not in WORKBOOKS


def _data_folder(folder: Path) -> Path | None:
    """Find where an ICES TAF analysis keeps its tables, or the files that they are made from."""
    if has_data(folder):
        return None
    return next((folder / place for place in taf.DATA_FOLDERS if has_data(folder / place)), None)


def _is_entry(path: Path, text: str) -> bool:
    """Return whether it is the main file of an assessment.

    Programs' outputs often repeat their input.
    """
    if path.suffix.lower() == ".toml":
        return True
    if path.suffix.lower() in (".inp", ".a7inp"):
        return aspic.is_input(text)
    if asap.recognise(text):
        return path.suffix.lower() == ".dat"
    if noaa_adapt.recognise(text):
        return path.suffix.lower() not in (".out", ".cv", ".rdat", ".log")
    return path.suffix.lower() not in (".md", ".csv") and (
        control.recognise(text) or index_file.recognise(text)
    )
