"""Keep compiled code between runs of the command, in the user's cache folder."""

import os
import sys
import tempfile
import warnings
from pathlib import Path

from platformdirs import user_cache_dir

SWITCH = "JAXSTOCK_CACHE"
_MAX_BYTES = 2 * 10**9
_trace_folder: Path | None = None


def use_compilation_cache(wanted: bool = True) -> None:
    """Call before anything is compiled. A cache that cannot be used only costs time."""
    global _trace_folder
    _trace_folder = None
    folder = os.environ.get(SWITCH) or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not wanted or folder == "off":
        _configure(enable_compilation_cache=False)
        return
    path = Path(folder or user_cache_dir("jaxstock"))
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)  # what it holds is run as code
        tempfile.TemporaryFile(dir=path).close()
        if not folder:
            _prune(path)
    except OSError:
        _configure(enable_compilation_cache=False)
        return
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    _configure(compilation_cache_dir=str(path), persistent_cache_min_compile_time_secs=0)
    _trace_folder = path


def trace_folder() -> Path | None:
    """Where traced programs are kept. The library alone keeps none: its users may change it."""
    return _trace_folder


def _prune(folder: Path) -> None:
    """Drop the oldest programs once there are too many."""
    entries = sorted(
        ((path.stat(), path) for path in folder.glob("*-cache")), key=lambda x: -x[0].st_mtime
    )
    total = 0
    for status, path in entries:
        total += status.st_size
        if total > _MAX_BYTES:
            path.unlink(missing_ok=True)


def _configure(**settings: object) -> None:
    """By the environment, unless JAX is imported already: bad input should not wait for it."""
    for name, value in settings.items():
        if "jax" in sys.modules:
            sys.modules["jax"].config.update(f"jax_{name}", value)
        else:
            os.environ[f"JAX_{name.upper()}"] = str(value)
