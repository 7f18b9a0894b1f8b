"""Write an assessment as a folder to edit."""

import os
from pathlib import Path
from typing import Any

import tomlkit

from jaxstock.errors import InputError, Key
from jaxstock.io.export import export
from jaxstock.io.files import InputFiles
from jaxstock.io.folders import writing_to
from jaxstock.io.load import DEFAULT_NAME, Loaded
from jaxstock.text import listed


def scaffold(loaded: Loaded, folder: Path) -> list[Path]:
    """Write ``assessment.toml`` and its tables into ``folder``. Nothing is overwritten."""
    if loaded.text is None:
        texts = export(loaded.assessment, DEFAULT_NAME)
        contents = {name: text.encode() for name, text in texts.items()}
    else:
        contents = _copy(loaded.text, loaded.tables)
        for path in set(loaded.every_table) - set(loaded.tables.values()):
            if path.parent != loaded.path.parent or path.name in contents:
                raise InputError(f"{path}: a scenario's table must lie beside the assessment file.")
            contents = {path.name: InputFiles().read_bytes(path)} | contents
    with writing_to(folder):
        if taken := [name for name in contents if os.path.lexists(folder / name)]:
            raise InputError(
                f"{folder} already has {listed(taken)}, and init overwrites nothing. Choose "
                "another folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            with (folder / name).open("xb") as file:
                file.write(content)
    return [folder / name for name in contents]


def _copy(text: str, paths: dict[Key, Path]) -> dict[str, bytes]:
    """The file with its comments, and every table beside it under a name of its own."""
    document = tomlkit.parse(text.replace("\u00a0", " "))
    names: dict[Path, str] = {}
    for key, path in paths.items():
        name, taken = path.name, {DEFAULT_NAME, *(name.lower() for name in names.values())}
        while name.lower() in taken:
            name = f"other_{name}"
        table: Any = document
        for part in key[:-1]:
            table = table[part]
        table[key[-1] if key[-1] in table else "file"] = names.setdefault(path, name)
    tables = {name: InputFiles().read_bytes(path) for path, name in names.items()}
    return tables | {DEFAULT_NAME: tomlkit.dumps(document).encode()}
