"""Open an assessment, whichever program's file holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxstock.errors import InputError, Key, format_key
from jaxstock.io import toml_file
from jaxstock.io.assessment import Assessment, from_document
from jaxstock.io.files import InputFiles
from jaxstock.io.overrides import override
from jaxstock.io.tables import read_table

DEFAULT_NAME = "assessment.toml"


@dataclass
class Loaded:
    """An assessment, and where its parts came from."""

    assessment: Assessment
    path: Path
    text: str
    tables: dict[Key, Path] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """What to call its results."""
        named_by_folder = self.path.name == DEFAULT_NAME and self.path.parent.name not in ("", "..")
        return self.path.parent.name.replace("_", "-") if named_by_folder else self.path.stem


def load(path: str | Path, settings: Mapping[str, Any] | None = None) -> Assessment:
    """Read and check an assessment file, or the folder that holds ``assessment.toml``.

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
    if not toml_file.recognise(text):
        raise InputError(
            f"{path}: is not an assessment file. 'jaxstock init blackfin DIR' writes one to edit."
        )
    document = toml_file.parse(text, path)
    overridden = [override(document, key, value) for key, value in settings.items()]
    tables: dict[Key, Path] = {}

    def table(name: str, key: Key) -> Any:
        located = path.parent / name.replace("\\", "/")
        from_command_line = any(key[:-1] == changed[:-1] for changed in overridden)
        if from_command_line and not located.exists() and Path(name).is_file():
            located = Path(name)
        tables[key] = located
        return read_table(located, files)

    try:
        assessment = from_document(document, table)
    except InputError as error:
        raise _located(error, path, text, overridden) from None
    return Loaded(assessment.replace(inputs=files.hashes), path, text, tables)


def _located(error: InputError, path: Path, text: str, overridden: list[Key]) -> InputError:
    if not error.key:
        return error
    for key in overridden:
        if all(str(ours) == str(theirs) for ours, theirs in zip(key, error.key, strict=False)):
            return InputError(f"{format_key(error.key)}, as overridden: {error.reason}")
    line = toml_file.line_of(text, error.key)
    return InputError(f"{path}{f', line {line}' if line else ''}: {error}")
