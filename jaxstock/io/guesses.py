"""Biology that an input does not give. A fit goes ahead on a guess, and the advice waits."""

import json
from collections.abc import Mapping

from jaxstock.assessment.assessment import Assessment, has_ages
from jaxstock.errors import Guess, Key, Message, format_key
from jaxstock.io.translation import Translation

UNKNOWN = "unknown"
"""The value that an assessment file has for a setting that is yet to be stated."""
GUESSES = {"natural_mortality": 0.2, "weight": 1.0, "plus_group": None, "timing": 0.5}


def guess_the_unknown(translation: Translation) -> None:
    """Give a guess to each such setting that the document has as `UNKNOWN`."""
    document = translation.document
    entries = document.get("index")
    tables = {("stock",): document.get("stock")} | {
        ("index", position): entry
        for position, entry in enumerate(entries if isinstance(entries, list) else [])
    }
    for place, table in tables.items() if has_ages(document) else ():
        if not isinstance(table, dict):
            continue  # which the assessment refuses
        for name, value in GUESSES.items():
            if isinstance(table.get(name), str) and table[name] == UNKNOWN:
                table[name], key = value, (*place, name)
                text = f"{format_key(key)} is unknown, so {json.dumps(value or False)} is assumed."
                translation.assumed[key] = Guess(f"{text} State it.", "setting-unknown")


def still_assumed(case: Assessment, assumed: Mapping[Key, Message]) -> dict[Key, Message]:
    """Leave out the guess that there is no plus group, if a heading or a pooled age gives one."""
    return {
        key: text
        for key, text in assumed.items()
        if not (isinstance(text, Guess) and key[-1] == "plus_group" and case.data.has_plus_group)
    }


def marked(case: Assessment, assumed: Mapping[Key, Message]) -> Assessment:
    """Mark the guesses in the data themselves, so that no fit to them gives advice."""
    keys = [key for key, text in assumed.items() if isinstance(text, Guess)]
    if not keys:
        return case
    names = ["indices" if key[0] == "index" else str(key[-1]) for key in keys]
    scenarios = {name: marked(one, assumed) for name, one in case.scenarios.items()}
    return case.replace(data=case.data.with_guessed(names), scenarios=scenarios)


def awaited(case: Assessment, assumed: Mapping[Key, Message]) -> list[Message]:
    """Return a warning with the lines that the advice waits for, if any biology is guessed."""
    lines = []
    for key in (key for key, text in assumed.items() if isinstance(text, Guess)):
        owner = case.data
        place = key
        if key[0] == "index":
            owner = case.data.indices[int(key[1])]
            place = ("index", owner.name, key[-1])
        lines.append(f"{format_key(place)} = {json.dumps(getattr(owner, str(key[-1])) or False)}")
    if not lines:
        return []
    return [
        Guess(
            "A run gives no forecast, reference points or quota while the biology is guessed. "
            "State each of these with its true value, by --set or in the file that "
            f"'jaxstock init' writes: {'; '.join(lines)}.",
            "advice-awaits-biology",
        )
    ]
