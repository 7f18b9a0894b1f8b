"""What jaxstock raises and warns."""

import json
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

Key = tuple[str | int, ...]
_MOST_ALIKE = 3


class InputError(ValueError):
    """Data or settings that cannot be used. The message gives the place, cause and remedy.

    Attributes:
        key: The setting at fault, such as ``("model", "estimate_ages")``, if there is one.
    """

    def __init__(self, reason: str, key: Key = ()) -> None:
        super().__init__(f"{format_key(key)}: {reason}" if key else reason)
        self.reason = reason
        self.key = key


class AssessmentWarning(UserWarning):
    """Something about the data or the fit that a reader of the results must know."""


class Serious(str):
    """The text of a warning that could change the advice. These are shown first."""


class Unsound(Serious):
    """The text of a warning that a fit cannot support advice, with the remedy. A run gives none."""


class Guess(Unsound):
    """The text of a warning that a stock's biology is guessed."""


class Note(str):
    """The text of a routine remark, as most sound assessments get. These are shown apart."""


def ranked(messages: Iterable[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The warnings among these messages, the serious ones first, and the notes. Each once."""
    distinct = sorted(dict.fromkeys(messages), key=_rank)
    return (
        tuple(text for text in distinct if not isinstance(text, Note)),
        tuple(text for text in distinct if isinstance(text, Note)),
    )


def _rank(message: str) -> tuple[bool, bool]:
    return not isinstance(message, Unsound), not isinstance(message, Serious)


def merged(messages: Iterable[str]) -> list[str]:
    """Each reads ``subject: text``. Many that differ only in their subject become one."""
    alike: dict[str, list[str]] = {}
    for message in messages:
        alike.setdefault(message.partition(": ")[2] or message, []).append(message)
    found = []
    for text, group in alike.items():
        subjects = ", ".join(message.partition(": ")[0] for message in group)
        found += group if len(group) <= _MOST_ALIKE else [type(group[0])(f"{subjects}: {text}")]
    return found


def prefixed(prefix: str, message: str) -> str:
    """A longer message of the same rank."""
    return type(message)(prefix + message)


def format_key(key: Key) -> str:
    """Write a dotted key as TOML does, with list entries counted from 1 as people count them."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{_as_toml(part)}" for part in key)
    return "".join(parts).lstrip(".")


def _as_toml(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)


def warn(messages: Iterable[str]) -> None:
    """Issue each message but the notes as an `AssessmentWarning` against the caller's caller."""
    for message in ranked(messages)[0]:
        warnings.warn(message, AssessmentWarning, stacklevel=3)


@contextmanager
def quietly() -> Iterator[None]:
    """For a caller that collects the warnings of its steps, and reports them once."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AssessmentWarning)
        yield
