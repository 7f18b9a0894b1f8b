"""Wording shared by messages, tables and the report."""

import difflib
import math
import re
from collections.abc import Iterable, Sequence
from itertools import groupby


def listed(items: Sequence[object], limit: int = 8, conjunction: str = "and") -> str:
    """Join items as ``a, b and c``, cut short after ``limit`` items."""
    words = [str(item) for item in items]
    if len(words) > limit:
        words = [*words[:limit], f"{len(words) - limit} more"]
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"


def spans(numbers: Iterable[int]) -> str:
    """Write whole numbers with their runs closed up, as in ``1975-1980 and 1984``."""
    ordered = sorted({int(number) for number in numbers})
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])
    ]
    return listed([f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs])


def ages_named(ages: Iterable[int]) -> str:
    """Return words such as ``age 3`` or ``ages 3-5``."""
    distinct = set(ages)
    return f"{'age' if len(distinct) == 1 else 'ages'} {spans(distinct)}"


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return words such as ``1 cell`` or ``2 cells``."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def readable(text: str) -> str:
    """Put a replacement character for each byte of a file's name that is not UTF-8."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text)


def nearest(word: str, known: Iterable[str]) -> str | None:
    """Return the one of the ``known`` words that ``word`` is likely a slip for."""
    by_lower_case = {choice.lower(): choice for choice in known}
    matches = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence with the nearest of the ``known`` words, or with all of them."""
    choices = list(known)
    if close := nearest(word, choices):
        return f"Did you mean '{close}'?"
    return f"Use {listed(choices, limit=30, conjunction='or')}."


def rounded(value: float, digits: int = 4) -> str:
    """Write a number to ``digits`` significant figures, or a dash if it is missing."""
    if math.isnan(value):
        return "-"
    if math.isinf(value) or (value and not 1e-4 <= abs(value) < 1e12):
        return f"{value:.{digits}g}"
    if value == round(value):
        return f"{value:,.0f}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def about(value: float, digits: int = 2) -> str:
    """Do as `rounded` does, but also make a large number's further digits zeros."""
    return rounded(float(f"{value:.{digits}g}"), digits)


def supported(value: float, width: float) -> str:
    """Round an estimate to the second significant figure of half its interval's ``width``.

    It keeps two to six figures, and three if there is no interval.
    """
    if not (0 < width < math.inf and 1e-4 <= abs(value) < 1e12):
        return about(value, 3)
    first = math.floor(math.log10(abs(value)))
    last = min(max(math.floor(math.log10(width / 2)) - 1, first - 5), first - 1)
    return f"{round(value, -last):,.{max(0, -last)}f}"
