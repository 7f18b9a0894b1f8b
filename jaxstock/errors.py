"""The errors that jaxstock raises, and the records of its warnings and notes."""

import json
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import ClassVar, Self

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


class Severity(IntEnum):
    """How much a message matters to the advice."""

    NOTE = 0
    CAUTION = 1
    SERIOUS = 2
    UNSOUND = 3


class Message(str):
    """A warning or a note: a record with a code, a severity and a text.

    It is also a string, so it prints and joins as its text does. Logic reads the code and the
    severity, and never the words.

    Attributes:
        code: What kind of thing was found, such as ``"competing-minimum"``. Messages that differ
            only in their figures or their subject have the same code.
        subject: The file, index or run that it is about, if its text begins with that.
    """

    severity: ClassVar[Severity]
    code: str
    subject: str

    def __new__(cls, text: str, code: str, subject: str = "") -> Self:
        message = super().__new__(cls, f"{subject}: {text}" if subject else text)
        message.code, message.subject = code, subject
        return message

    def __getnewargs__(self) -> tuple[str, str, str]:  # type: ignore[override]
        return self.text, self.code, self.subject

    @property
    def text(self) -> str:
        """The text of the message, without its subject."""
        return self[len(self.subject) + 2 :] if self.subject else str(self)

    def about(self, subject: str) -> Self:
        """Return the same message under the name of a file, an index or a run."""
        return type(self)(str(self), self.code, subject)


class Note(Message):
    """A routine remark, such as most sound assessments get. Notes are shown apart."""

    severity = Severity.NOTE


class Caution(Message):
    """A warning that a reader should weigh, but that is unlikely to change the advice."""

    severity = Severity.CAUTION


class Serious(Message):
    """A warning that could change the advice. These are shown first."""

    severity = Severity.SERIOUS


class Unsound(Serious):
    """A warning that a fit cannot support advice, with the remedy. A run then gives none."""

    severity = Severity.UNSOUND


class Guess(Unsound):
    """A warning that a stock's biology is guessed."""


def as_message(text: str) -> Message:
    """Return a record of any warning. A user's model may give its warnings as plain strings."""
    return text if isinstance(text, Message) else Caution(text, "from-model")


def ranked(messages: Iterable[str]) -> tuple[tuple[Message, ...], tuple[Message, ...]]:
    """Return the distinct warnings among these messages, the gravest first, and then the notes."""
    distinct = sorted(map(as_message, dict.fromkeys(messages)), key=lambda one: -one.severity)
    return (
        tuple(one for one in distinct if one.severity > Severity.NOTE),
        tuple(one for one in distinct if one.severity == Severity.NOTE),
    )


def merged(messages: Iterable[Message]) -> list[Message]:
    """Join many messages that differ only in their subject into one."""
    alike: dict[tuple[str, str], list[Message]] = {}
    for message in messages:
        alike.setdefault((message.code, message.text), []).append(message)
    found = []
    for (code, text), group in alike.items():
        subjects = ", ".join(message.subject for message in group)
        found += group if len(group) <= _MOST_ALIKE else [type(group[0])(text, code, subjects)]
    return found


def format_key(key: Key) -> str:
    """Write a dotted key as TOML does, with list entries counted from 1 as people count them."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{_as_toml(part)}" for part in key)
    return "".join(parts).lstrip(".")


def _as_toml(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)


def warn(messages: Iterable[str]) -> None:
    """Issue each message but the notes as an `AssessmentWarning` against the caller's caller."""
    for message in ranked(messages)[0]:
        warnings.warn(str(message), AssessmentWarning, stacklevel=3)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence `AssessmentWarning`, for a caller that collects warnings and reports them once."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AssessmentWarning)
        yield
