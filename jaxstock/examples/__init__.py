"""The bundled assessments."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxstock._base.text import listed, nearest, suggestion
from jaxstock.assessment.assessment import Assessment
from jaxstock.errors import InputError
from jaxstock.io.folders.inputs import has_data
from jaxstock.io.load import DEFAULT_NAME, load

_FILES = {
    path.parent.name.replace("_", "-"): path
    for path in sorted(Path(__file__).parent.glob(f"*/{DEFAULT_NAME}"))
}


def example(name: str, settings: Mapping[str, Any] | None = None) -> Assessment:
    """Return a bundled assessment, such as ``"blackfin"``, with any ``settings`` overridden."""
    if name not in _FILES:
        raise InputError(f"there is no example '{name}'. {suggestion(name, _FILES)}")
    return load(_FILES[name], settings)


def locate(name: str) -> Path:
    """Return the file that a command's INPUT stands for. The user's own comes before an example."""
    path = Path(name)
    try:
        if path.is_file() or (path / DEFAULT_NAME).is_file():
            return path
        is_bare_word = not (path.suffix or path.exists() or len(path.parts) != 1)
    except OSError:
        return path
    if name in _FILES and not has_data(path):
        return _FILES[name]
    if is_bare_word:
        close = nearest(name, _FILES)
        hint = f"Did you mean '{close}'?" if close else f"The examples are {listed(list(_FILES))}."
        raise InputError(f"{name}: no such file or example. {hint}")
    return path
