"""Another program's input, as the document of an assessment file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxstock.errors import Key

Place = tuple[Path, int | None]


@dataclass
class Translation:
    document: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """What a user must know about how the input was read."""
    places: dict[Key, Place] = field(default_factory=dict)
    """The file and line of a setting, or of a table of them."""
    needs_model: bool = False
    """The input has data alone, so a model is derived from them."""
    names_unused: bool = False
    """Its tables were told apart by the reader, whose notes name those that are not used."""
    assumed: dict[Key, str] = field(default_factory=dict)
    """Warnings about settings that the input does not give, which hold until they are set."""
    reasons: dict[Key, str] = field(default_factory=dict)
    """Why other derived settings are as they are."""

    def set(self, dotted: str, value: Any, place: Place | None = None) -> None:
        *tables, last = key = tuple(dotted.split("."))
        table = self.document
        for name in tables:
            table = table.setdefault(name, {})
        table[last] = value
        if place:
            self.places[key] = place

    def place_of(self, key: Key) -> Place | None:
        holders = (key[:length] for length in range(len(key), 0, -1))
        return next((self.places[holder] for holder in holders if holder in self.places), None)
