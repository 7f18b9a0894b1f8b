"""Another program's input, as the document of an assessment file."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxstock._base.text import listed
from jaxstock.assessment.overrides import names_in
from jaxstock.errors import InputError, Key, Message, Note

Place = tuple[Path, int | None]


@dataclass
class Translation:
    """The document that an input amounts to, with the source of each setting and any doubts."""

    document: dict[str, Any] = field(default_factory=dict)
    notes: list[Message] = field(default_factory=list)
    """What a user must know about how the input was read."""
    places: dict[Key, Place] = field(default_factory=dict)
    """The file and line of a setting, or of a table of them."""
    needs_model: bool = False
    """The input has data alone, with ages, so the model's settings are derived from them."""
    simple_kind: str | None = None
    """If the input names no model: the kind that takes its catch as exact."""
    names_unused: bool = False
    """Its tables were told apart by the reader, whose notes name those that are not used."""
    assumed: dict[Key, Message] = field(default_factory=dict)
    """Warnings about settings that the input does not give, which hold until they are set."""
    reasons: dict[Key, str] = field(default_factory=dict)
    """Why other derived settings are as they are."""
    unclear: dict[tuple[str, ...], str] = field(default_factory=dict)
    """Why the input is refused unless this setting is given. An index goes by its name."""
    no_index: str = ""
    """What to say if it has no index of abundance, where the usual remedy does not suit it."""
    estimates: dict[str, Any] = field(default_factory=dict)
    """If it has no index but is already fitted: its ``numbers`` and ``fishing_mortality``."""
    matching: list[str] = field(default_factory=list)
    """The settings of uncertainty that serve only to reproduce the other program's results."""
    tables_as_read: dict[str, Any] = field(default_factory=dict)
    """The stock's tables by role, before it was settled which of them make up the catch."""

    def set(self, dotted: str, value: Any, place: Place | None = None) -> None:
        """Set a value by its dotted key, and record where it came from."""
        *tables, last = key = tuple(dotted.split("."))
        table = self.document
        for name in tables:
            table = table.setdefault(name, {})
        table[last] = value
        if place:
            self.places[key] = place

    def copy(self) -> "Translation":
        """Return a copy that can be changed apart. Tables of data are shared."""
        return Translation(**_copied(vars(self)))

    def match(self, name: str, value: Any, place: Place | None = None) -> None:
        """Set one of `matching`."""
        self.set(f"uncertainty.{name}", value, place)
        self.matching.append(name)

    def drop_matching(self) -> None:
        """Return to jaxstock's defaults for those settings."""
        if names := [f"uncertainty.{name}" for name in self.matching]:
            text = (
                f"This run goes beyond the other program, so {listed(names)} take their defaults."
            )
            self.notes.append(
                Note(
                    f"{text} Its intervals may differ from that program's.",
                    "matching-settings-dropped",
                )
            )
        while self.matching:
            del self.document["uncertainty"][self.matching.pop()]

    def place_of(self, key: Key) -> Place | None:
        holders = (key[:length] for length in range(len(key), 0, -1))
        return next((self.places[holder] for holder in holders if holder in self.places), None)

    def refuse_unsettled(self, settings: Iterable[str]) -> None:
        """Raise the first doubt that none of these dotted keys settles."""
        given = [names_in(dotted) for dotted in settings]
        for key, fault in self.unclear.items():
            if not any(key[: len(names)] == names[: len(key)] for names in given):
                raise InputError(fault)

    def drop_index(self, position: int) -> None:
        """Forget what is said of an index that was removed, and renumber those after it."""
        records: list[dict[Key, Any]] = [self.places, self.assumed, self.reasons]
        for by_key in records:
            moved = {key: by_key.pop(key) for key in list(by_key) if key[0] == "index"}
            for key, value in moved.items():
                by_key.update(dict.fromkeys(without_index([key], position), value))


def _copied(value: Any) -> Any:
    if type(value) is dict:
        return {key: _copied(x) for key, x in value.items()}
    return [_copied(x) for x in value] if type(value) is list else value


def without_index(keys: Iterable[Key], position: int) -> list[Key]:
    """Renumber keys for the removal of one index, and leave out those of that index."""
    kept = []
    for key in keys:
        number = key[1] if key[0] == "index" and len(key) > 1 else None
        if isinstance(number, int) and number > position:
            kept.append(("index", number - 1, *key[2:]))
        elif number != position:
            kept.append(key)
    return kept
