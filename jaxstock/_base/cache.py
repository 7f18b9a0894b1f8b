"""The folder that keeps compiled programs between processes, and its files.

Cached code is run, so the folder is used only if no other user can change it. Each file has a
checksum, so a damaged one is noticed and written again.
"""

import hashlib
import logging
import os
import stat
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_dir

from jaxstock._base.scratch import require_writable, unused_name

SWITCH = "JAXSTOCK_CACHE"
_MAX_BYTES = 2 * 10**9
_wanted = True


def program_folder() -> Path | None:
    """Return where compiled programs are kept. A folder that cannot be used only costs time."""
    chosen = os.environ.get(SWITCH)
    if not _wanted or (chosen or os.environ.get("JAX_COMPILATION_CACHE_DIR")) == "off":
        return None
    return _usable(chosen or None)


def use_compilation_cache(wanted: bool = True) -> None:
    """Switch the cache on or off for a command, before anything is compiled.

    The command's process is its own, so the switch and the check on the folder also apply to JAX's
    cache, if the environment asks for that.
    """
    import jax

    global _wanted
    _wanted = wanted
    of_jax = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not program_folder() or (of_jax and not _usable(of_jax)):
        jax.config.update("jax_enable_compilation_cache", False)


def read_entry(path: Path) -> bytes:
    """Return a file's content. Raise OSError if it is missing, damaged or not the user's alone."""
    require_own(path)
    checksum, _, content = path.read_bytes().partition(b"\n")
    if checksum != _checksum(path, content):
        raise OSError(f"{path} is damaged")
    with suppress(OSError):
        path.touch()  # the least recently used are pruned
    return content


def write_entry(path: Path, content: bytes) -> None:
    """Write a file in one step, so that another process never reads part of it."""
    partial = unused_name(path.parent, "partial-", "-cache")
    partial.touch(mode=0o600, exist_ok=False)
    try:
        partial.write_bytes(_checksum(path, content) + b"\n" + content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _checksum(path: Path, content: bytes) -> bytes:
    """Digest the name too, so that one file cannot pass for another."""
    return hashlib.sha256(path.name.encode() + content).hexdigest().encode()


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
    """Make a folder, and return it if it is safe and writable. Only the default one is pruned."""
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
    """Return this folder if another user can write to it, or a parent in which they could."""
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
