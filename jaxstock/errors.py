"""What jaxstock raises and warns."""

import warnings
from collections.abc import Iterable

Key = tuple[str | int, ...]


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


def format_key(key: Key) -> str:
    """A dotted key, with list entries counted from 1 as people count them."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
    return "".join(parts).lstrip(".")


def warn(messages: Iterable[str]) -> None:
    """Issue each message as an `AssessmentWarning` against the caller's caller."""
    for message in messages:
        warnings.warn(message, AssessmentWarning, stacklevel=3)
