"""Write an assessment as a folder to edit."""

import re
from pathlib import Path
from typing import Any

import tomlkit

from jaxstock.io.export import export
from jaxstock.io.files import InputFiles
from jaxstock.io.load import DEFAULT_NAME, Loaded
from jaxstock.io.results_folder import write_new

_EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
_OF_THE_PAPER = re.compile(r"^(?=\w.*# \(\*\))", re.MULTILINE)
_AS_A_TEMPLATE = """\
# This copy is a start for a stock of your own. Any scenarios, and any settings marked (*),
# which only follow the example's source, are commented out.

"""


def scaffold(loaded: Loaded, folder: Path) -> list[Path]:
    """Write ``assessment.toml`` and its tables into ``folder``. Nothing is overwritten."""
    if loaded.text is not None:
        is_example = loaded.path.resolve().is_relative_to(_EXAMPLES)
        text = _without_the_paper(loaded.text) if is_example else loaded.text
        return write_new(folder, _copy(text, loaded.tables))
    texts = export(loaded.assessment, DEFAULT_NAME, loaded.reasons, loaded.matching)
    return write_new(folder, {name: text.encode(errors="replace") for name, text in texts.items()})


def _without_the_paper(text: str) -> str:
    """Comment out an example's settings that are marked (*), and the scenarios that end it."""
    base, heading, rest = text.partition("[[scenario]]")
    scenarios = re.sub(r"(?m)^(?=.)", "# ", heading + rest)
    return _AS_A_TEMPLATE + _OF_THE_PAPER.sub("# ", base) + scenarios


def _copy(text: str, tables: dict[str, tuple[Path, str | None]]) -> dict[str, bytes]:
    """Return the file with its comments, and every table beside it under a name of its own."""
    names: dict[Path, str] = {}
    renamed = {}
    for given, (path, part) in tables.items():
        name, taken = path.name, {DEFAULT_NAME, *(name.lower() for name in names.values())}
        while name.lower() in taken:
            name = f"other_{name}"
        renamed[given] = names.setdefault(path.resolve(), name) + (f"#{part}" if part else "")
    document = tomlkit.parse(text.replace("\u00a0", " "))
    _rename(document, renamed)
    contents = {name: InputFiles().read_bytes(path) for path, name in names.items()}
    return contents | {DEFAULT_NAME: tomlkit.dumps(document).encode()}


def _rename(table: Any, renamed: dict[str, str]) -> None:
    """Replace the names of files wherever they are given, in scenarios too."""
    for key, value in list(table.items() if isinstance(table, dict) else enumerate(table)):
        if isinstance(value, dict | list):
            _rename(value, renamed)
        elif key not in ("title", "name") and renamed.get(value, value) != value:
            table[key] = renamed[value]
