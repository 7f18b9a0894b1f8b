"""Refuse a job that cannot fit in memory, before it starts."""

import sys
from contextlib import suppress
from pathlib import Path

from jaxstock._base.text import about
from jaxstock.errors import InputError, Key

_LIBRARIES = 5e8  # bytes that Python, JAX and the compiled code take before any job
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """Return the bytes that this process may use: the machine's, or a container's or shell's."""
    import psutil

    limits = [float(psutil.virtual_memory().total)]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is no such limit
            limits.append(float(Path(name).read_text()))
    if sys.platform != "win32":
        import resource

        limits += [resource.getrlimit(x)[0] for x in (resource.RLIMIT_DATA, resource.RLIMIT_AS)]
    return min(limit for limit in limits if limit > 0)


def how_many_fit(n_bytes: float) -> int:
    """Return how many tasks of this size may run at once, leaving half the memory free."""
    return max(int(memory_limit() / 2 // n_bytes), 1)


def require_memory(n_bytes: float, job: str, remedy: str, key: Key = ()) -> None:
    """Raise `InputError` if a job needs more than there is.

    Args:
        job: The subject of the message's sentence, such as ``"1,000 replicates"``.
    """
    needed, limit = n_bytes + _LIBRARIES, memory_limit()
    if needed > limit:
        raise InputError(
            f"{job} would need about {about(needed / 1e9)} GB of memory, and there are "
            f"{about(limit / 1e9)} GB here. {remedy}",
            key,
        )
