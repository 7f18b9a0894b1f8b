"""Show on standard error what is being done."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")

_display: Any = None
"""A terminal has room for one, so a bar joins that of the activity which it is part of."""


@contextmanager
def activity(title: str, *, shown: bool = True) -> Iterator[None]:
    """Show a spinner until the work is done, if standard error is a terminal."""
    with _task(title, None, shown=shown and sys.stderr.isatty(), transient=True):
        yield


def awaited(items: Iterator[T], title: str) -> Iterator[T]:
    """Yield the items, with a spinner only while each is being made."""
    while True:
        with activity(title):
            made = list(islice(items, 1))
        if not made:
            return
        yield made[0]


@contextmanager
def progress_bar(
    title: str, total: int | None, *, shown: bool
) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with each amount of newly finished work."""
    with _task(title, total, shown=shown, transient=False) as report:
        yield report


@contextmanager
def _task(
    title: str, total: int | None, *, shown: bool, transient: bool
) -> Iterator[Callable[[int], object]]:
    global _display
    if not shown:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn

    outer, done = _display, 0
    columns = SpinnerColumn(), *Progress.get_default_columns(), TextColumn("{task.fields[count]}")
    display = outer or Progress(*columns, console=Console(stderr=True), transient=transient)
    task = display.add_task(title, total=total, count="")

    def report(amount: int) -> None:
        nonlocal done
        done += amount
        display.update(task, completed=done, count=f"{done}/{total}" if total else done)

    _display = display
    try:
        with nullcontext() if outer else display:
            yield report
    finally:
        _display = outer
        display.remove_task(task)
