"""End a command that cannot go on with one line and an exit status, and no traceback."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from jaxstock._base.scratch import DISK_IS_FULL
from jaxstock.cli import terminal
from jaxstock.errors import InputError, quietly

NOT_CONVERGED, BAD_INPUT = 1, 2
# XLA and Python's threads have no class of error for it.
_MEMORY_IS_EXHAUSTED = (
    "RESOURCE_EXHAUSTED",
    "Out of memory",
    "bad_alloc",
    "can't start new thread",
)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Report bad input, a full disk and exhausted memory. Any other error is a bug."""
    try:
        with quietly():  # the commands print the warnings themselves
            yield
    except Exception as error:
        if (message := _in_one_line(error)) is None:
            raise
        terminal.note(f"Error: {message}")
        raise typer.Exit(BAD_INPUT) from None


def _in_one_line(error: Exception) -> str | None:
    if isinstance(error, InputError):
        return str(error)
    code = getattr(error, "errno", None)
    if code in DISK_IS_FULL:
        return (
            f"cannot write the output or a temporary file ({getattr(error, 'strerror', '')}). Make "
            "room on the disk, or set TMPDIR to a folder on another."
        )
    is_reported = any(words in str(error) for words in _MEMORY_IS_EXHAUSTED)
    if isinstance(error, MemoryError) or code == errno.ENOMEM or is_reported:
        return (
            "ran out of memory. Close other programs, or lower uncertainty.replicates, "
            "uncertainty.bayes.draws or evaluation.simulations."
        )
    return None
