"""Short-lived files and folders in a folder of the user's choice.

The standard ``tempfile`` does not serve there. On Windows it takes a refusal for a name that is
taken, and tries billions more. Its folders are also private, and on Windows the files made in
one stay so when they are moved out.
"""

import errno
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

DISK_IS_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LOCK = ".in-use"


def unused_name(folder: Path, prefix: str, suffix: str = "") -> Path:
    return folder / f"{prefix}{uuid.uuid4().hex[:12]}{suffix}"


def require_writable(folder: Path, prefix: str = ".") -> None:
    """Raise OSError unless a file can be made there. On Windows only trying tells."""
    path = unused_name(folder, prefix)
    path.touch(exist_ok=False)
    path.unlink(missing_ok=True)


@contextmanager
def scratch_folder(folder: Path, prefix: str) -> Iterator[Path]:
    """Yield a new folder with the permissions of any other there, and remove it afterwards."""
    from filelock import FileLock

    path = unused_name(folder, prefix)
    path.mkdir()
    try:
        with FileLock(path / _LOCK):
            yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)


def is_in_use(scratch: Path) -> bool:
    """Return whether a live process holds this `scratch_folder`. A killed one's lock is free."""
    from filelock import FileLock

    if not (scratch / _LOCK).exists():
        return False
    try:
        with FileLock(scratch / _LOCK, blocking=False):
            return False
    except OSError:  # it is held, or is another user's
        return True
