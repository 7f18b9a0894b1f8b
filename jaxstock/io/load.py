"""Open an assessment, whichever program's file holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxstock.errors import InputError, Key, format_key
from jaxstock.io import columns, toml_file
from jaxstock.io.aspic import projection, version5, version7
from jaxstock.io.assessment import Assessment, from_document
from jaxstock.io.files import InputFiles
from jaxstock.io.overrides import override
from jaxstock.io.tables import read_columns, read_table
from jaxstock.io.translation import Translation
from jaxstock.io.vpa2box import control

DEFAULT_NAME = "assessment.toml"
_READERS: tuple[Any, ...] = (version7, version5, projection, control, columns)
"""Each has ``recognise`` and ``translate``."""


@dataclass
class Loaded:
    """An assessment, and where its parts came from."""

    assessment: Assessment
    path: Path
    text: str | None
    """Of an assessment file; None for any other input."""
    tables: dict[Key, Path] = field(default_factory=dict)
    every_table: list[Path] = field(default_factory=list)
    """Those of its scenarios too."""

    @property
    def name(self) -> str:
        """What to call its results."""
        named_by_folder = self.path.name == DEFAULT_NAME and self.path.parent.name not in ("", "..")
        return self.path.parent.name.replace("_", "-") if named_by_folder else self.path.stem


def load(path: str | Path, settings: Mapping[str, Any] | None = None) -> Assessment:
    """Read and check an assessment file, its folder, or another program's input.

    Args:
        settings: Values that override the file's, such as ``{"risk.ssb": 40000}``.

    Raises:
        InputError: With the file, line, cause and remedy.
    """
    return read(Path(path), settings or {}).assessment


def read(path: Path, settings: Mapping[str, Any]) -> Loaded:
    if path.is_dir():
        path = path / DEFAULT_NAME
    files = InputFiles()
    text = files.read_text(path)
    foreign = next((reader for reader in _READERS if reader.recognise(text)), None)
    if foreign:
        translation = foreign.translate(text, path, files)
    elif toml_file.recognise(text):
        translation = Translation(toml_file.parse(text, path))
    else:
        raise InputError(
            f"{path}: is not an assessment file, nor another program's input that jaxstock reads. "
            "'jaxstock init blackfin DIR' writes an assessment file to edit."
        )
    document = translation.document
    overridden = [override(document, key, value) for key, value in settings.items()]
    tables: dict[Key, Path] = {}
    every_table: list[Path] = []

    def locate(name: str, key: Key) -> Path:
        located = path.parent / name.replace("\\", "/")
        from_command_line = any(key[:-1] == changed[:-1] for changed in overridden)
        if from_command_line and not located.exists() and Path(name).is_file():
            located = Path(name)
        tables.setdefault(key, located)  # a scenario's own come later
        every_table.append(located)
        return located

    try:
        assessment = from_document(
            document,
            lambda name, key: read_table(locate(name, key), files),
            lambda name, key: read_columns(locate(name, key), files),
        )
    except InputError as error:
        line = None if foreign else toml_file.line_of(text, error.key)
        file, line = translation.place_of(error.key) or (path, line)
        raise _located(error, file, line, overridden) from None
    assessment = assessment.replace(inputs=files.hashes, notes=tuple(translation.notes))
    return Loaded(assessment, path, None if foreign else text, tables, every_table)


def _located(error: InputError, path: Path, line: int | None, overridden: list[Key]) -> InputError:
    if not error.key:
        return error
    for key in overridden:
        if all(str(ours) == str(theirs) for ours, theirs in zip(key, error.key, strict=False)):
            return InputError(f"{format_key(error.key)}, as overridden: {error.reason}")
    if error.reason.startswith(str(path)):
        return InputError(error.reason)
    return InputError(f"{path}{f', line {line}' if line else ''}: {error}")
