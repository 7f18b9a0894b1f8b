"""Keep compiled code between processes, in a folder that only the user can change."""

import logging
import os
import stat
import sys
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_dir

from jaxstock._base.scratch import require_writable

SWITCH = "JAXSTOCK_CACHE"
KEPT_PREFIX = "kept_"
"""Starts the name of a program that jaxstock keeps itself."""
_MAX_BYTES = 2 * 10**9
_wanted = True


def program_folder() -> Path | None:
    """Where compiled programs are kept, if anywhere. One that cannot be used only costs time."""
    chosen = os.environ.get(SWITCH)
    if not _wanted or (chosen or os.environ.get("JAX_COMPILATION_CACHE_DIR")) == "off":
        return None
    return _usable(chosen or None)


def use_compilation_cache(wanted: bool = True) -> None:
    """For the command, whose process is its own: JAX's cache then keeps what `program_folder` does
    not, such as programs for several devices. Call before anything is compiled."""
    global _wanted
    _wanted = wanted
    compiled, of_jax = program_folder(), os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if compiled and of_jax and not os.environ.get(SWITCH):
        compiled = _usable(of_jax) or compiled

    import jax

    if compiled is None:
        jax.config.update("jax_enable_compilation_cache", False)
        return
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(compiled))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _mend_jaxs_cache()


def require_own(entry: Path) -> None:
    """Raise PermissionError if another user could have written this file of a private folder."""
    if sys.platform == "win32":
        return
    status, folder = entry.lstat(), entry.parent.stat()
    by_group = status.st_mode & stat.S_IWGRP and folder.st_mode & stat.S_IXGRP
    by_anyone = status.st_mode & stat.S_IWOTH and folder.st_mode & stat.S_IXOTH
    if status.st_uid != os.geteuid() or not stat.S_ISREG(status.st_mode) or by_group or by_anyone:
        raise PermissionError(f"{entry} is not the user's alone")


@cache
def _usable(name: str | None) -> Path | None:
    """Only the default folder is pruned."""
    try:
        folder = Path(name or user_cache_dir("jaxstock")).resolve()
        for part in (*reversed(folder.parents), folder):
            if not part.exists():
                part.mkdir(mode=0o700, exist_ok=True)
        if exposed := _exposed(folder):
            logging.getLogger("jaxstock").warning(
                f"The cache in {folder} is not used, because another user could change {exposed}, "
                f"and cached code is run. Set {SWITCH} to a folder that only you can write to."
            )
            return None
        require_writable(folder)
    except (OSError, RuntimeError):  # the latter is a loop of links
        return None
    if name is None:
        with suppress(OSError):  # another run may be pruning too
            _prune(folder)
    return folder


def _exposed(folder: Path) -> Path | None:
    """This folder if another user can write to it, or one above in which they could replace it."""
    if sys.platform == "win32":  # which has access lists in place of these modes
        return None
    status = folder.stat()
    if status.st_uid != os.geteuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return folder
    for parent in folder.parents:
        status = parent.stat()
        by_group = status.st_mode & stat.S_IWGRP and not _is_personal(status.st_gid)
        is_open = (by_group or status.st_mode & stat.S_IWOTH) and not status.st_mode & stat.S_ISVTX
        if is_open or status.st_uid not in (0, os.geteuid()):
            return parent
    return None


def _is_personal(group_id: int) -> bool:
    """Many systems give each user a group of their own, which may write to all their folders."""
    import grp
    import pwd

    try:
        group, user = grp.getgrgid(group_id), pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return False
    return group.gr_name == user and set(group.gr_mem) <= {user}


@cache
def _mend_jaxs_cache() -> None:
    """JAX never overwrites an entry, so remove one that it cannot read; and spare it the programs
    that are kept already. It has no hook for either."""
    import jax

    store: Any = sys.modules.get("jax._src.compilation_cache")
    read, write = (getattr(store, f"{verb}_executable_and_time", None) for verb in ("get", "put"))
    if read is None or write is None:
        return

    def read_or_remove(key: str, *args: Any, **named: Any) -> Any:
        entry = Path(jax.config.values["jax_compilation_cache_dir"] or "", f"{key}-cache")
        try:
            with suppress(FileNotFoundError):
                require_own(entry)
            return read(key, *args, **named)
        except Exception:
            entry.unlink(missing_ok=True)
            return None, None

    def write_unless_kept(key: str, *args: Any, **named: Any) -> None:
        if not key.startswith(f"jit_{KEPT_PREFIX}"):
            write(key, *args, **named)

    store.get_executable_and_time, store.put_executable_and_time = read_or_remove, write_unless_kept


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
