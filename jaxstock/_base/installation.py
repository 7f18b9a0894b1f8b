"""Identify the code that this process runs: jaxstock's source and its numerical libraries.

Modules are imported as they are needed, so after an upgrade during a run the process holds a
mixture of old and new. The files are therefore stamped when jaxstock is imported, which is quick,
and their digest is given only for as long as those stamps hold.
"""

import hashlib
import os
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

LIBRARIES = ("jax", "jaxlib", "jaxopt", "numpy", "numpyro", "optax", "scipy")
PACKAGE = Path(__file__).parents[1]


def digest() -> str | None:
    """Return a digest of the code as it was at import, or None if it has changed on disk since."""
    try:
        found = _digest()
    except (OSError, ImportError):
        return None
    return found if _stamps() == _STAMPS_AT_IMPORT else None


def versions() -> dict[str, str]:
    """Return the versions that a run's results record."""
    import platform
    from importlib.metadata import version

    packages = {name: version(name) for name in ("jaxstock", "jax", "jaxopt", "numpy", "numpyro")}
    return packages | {"python": platform.python_version()}


@cache
def _digest() -> str:
    from importlib.metadata import version

    found = hashlib.sha256(f"{sys.version} {[*map(version, LIBRARIES)]}".encode())
    for path in _SOURCES:
        found.update(path.relative_to(PACKAGE).as_posix().encode())
        found.update(hashlib.sha256(path.read_bytes()).digest())
    return found.hexdigest()


def _stamps() -> list[tuple[int, ...] | None]:
    return [_stamp(path) for path in (*_SOURCES, *_LIBRARY_FILES)]


def _stamp(path: Path) -> tuple[int, ...] | None:
    """Identify a file's state. Any write moves its change time, even one that restores it."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


_SOURCES = sorted(
    Path(folder, name)
    for folder, _, names in os.walk(PACKAGE)
    for name in names
    if name.endswith(".py")
)
_LIBRARY_FILES = [Path(spec.origin) for spec in map(find_spec, LIBRARIES) if spec and spec.origin]
_STAMPS_AT_IMPORT = _stamps()
