"""Change an assessment's settings by dotted key, as ``--set`` does."""

import json
import re
import shlex
import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

from jaxstock._base.text import suggestion
from jaxstock.errors import InputError, Key

MAX_SCENARIOS = 200
UNSET = "default"
"""As a value, it removes the setting."""
LISTS = {"indices": "index", "fleets": "fleet"}
"""The lists that a stock has in Python, and the ``[[table]]`` that a file has for each entry."""


def parse_setting(text: str) -> tuple[str, Any]:
    """Split ``table.key=value``, where the value is TOML or a bare word."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text}: write it as table.key=value, such as risk.ssb=40000.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        if value[0] in "[{\"'":
            raise InputError(
                f"--set {text}: the value is not valid TOML. Close its brackets and quotes, and "
                "quote the whole setting for the shell."
            ) from None
        return key, value


def override(document: dict[str, Any], dotted: str, value: Any, flag: str = "--set ") -> Key:
    """Set one value in place, and return its key.

    An entry of a list is picked by its name, ``index.Seine.timing``, or by its number from 1,
    ``forecast.years[1].quota``. An error names the setting after ``flag``.
    """
    parts = _parts(dotted)
    key: list[Any] = []
    table: Any = document
    for name, number in parts:
        key.append(_step(table, name, number, flag + dotted))
        if len(key) < len(parts):
            table = table[key[-1]] if isinstance(table, list) else table.setdefault(key[-1], {})
    is_removal = isinstance(value, str) and value == UNSET
    if is_removal and len(key) == 2 and isinstance(table, list):
        _forget(document, key[0], table[key[1]])
    table[key[-1]] = value
    if is_removal:
        del table[key[-1]]
    return tuple(key)


def _forget(document: dict[str, Any], kind: str, entry: Any) -> None:
    """Remove the model's settings for an index or a fleet that is being removed."""
    model = document.get("model")
    for key in (key for key, name in LISTS.items() if name == kind):
        by_name = model.get(key) if isinstance(model, dict) else None
        if isinstance(by_name, dict) and isinstance(entry, dict):
            by_name.pop(str(entry.get("name")), None)


def as_option(key: Iterable[str], value: Any) -> str:
    """Write a setting as ``--set`` takes it, quoted for any shell. Inside the quotes it is TOML."""
    dotted = ".".join(f'"{part}"' if re.search(r"[.\[]", part) else part for part in key)
    text = value if value == UNSET else json.dumps(value, ensure_ascii=False)
    if '"' in dotted or re.search(r"['$`!\\]", dotted + text):
        return f"--set {shlex.quote(f'{dotted}={text}')}"
    return '--set "{}={}"'.format(dotted, text.replace('"', "'"))


def names_in(dotted: str) -> tuple[str, ...]:
    """Split a dotted key into its names. An entry that is picked by number has an empty one."""
    return tuple(name for name, _ in _parts(dotted))


def _parts(dotted: str) -> list[tuple[str, str]]:
    found = re.findall(r'"([^"]*)"|\[(\d+)\]|([^.\["]+)', dotted) or [("", "", "")]
    return [(quoted or bare.strip(), number) for quoted, number, bare in found]


def _step(table: Any, name: str, number: str, setting: str) -> str | int:
    if isinstance(table, dict) and not number:
        return name
    if not isinstance(table, list):
        raise InputError(f"{setting}: that setting has no parts. Set it as a whole.")
    names = [str(entry.get("name", "")) if isinstance(entry, dict) else "" for entry in table]
    if number and 1 <= int(number) <= len(table):
        return int(number) - 1
    if name and name in names:
        return names.index(name)
    choices = [*filter(None, names), *(f"[{i + 1}]" for i in range(len(table)))]
    hint = suggestion(name, choices) if choices else "Set the list as a whole."
    raise InputError(f"{setting}: there is no entry '{name or number}'. {hint}")


def scenario_documents(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return a copy of the document for each ``[[scenario]]``, with its settings applied."""
    entries = document.get("scenario", [])
    found = {}
    if not isinstance(entries, list) or len(entries) > MAX_SCENARIOS:
        raise InputError(f"give up to {MAX_SCENARIOS}, each under [[scenario]].", ("scenario",))
    for position, entry in enumerate(entries):
        keys = set(entry) if isinstance(entry, dict) else set()
        changes = entry.get("set", entry.get("assessment")) if len(keys) == 2 else None
        if (
            not (isinstance(changes, dict) and isinstance(entry.get("name"), str))
            or entry["name"] in found
        ):
            raise InputError(
                'needs a name of its own, and set = { "table.key" = value }.',
                ("scenario", position),
            )
        try:
            found[entry["name"]] = changed(document, changes) if "set" in keys else changes
        except InputError as error:
            raise InputError(error.reason, ("scenario", position)) from None
    return found


def changes_an_index(document: dict[str, Any]) -> bool:
    """Return whether a scenario changes or removes one of the document's indices."""
    entries = document.get("scenario")
    changes = (
        [x.get("set") for x in entries if isinstance(x, dict)] if isinstance(entries, list) else []
    )
    keys = [names_in(key) for one in changes if isinstance(one, dict) for key in one]
    return any(key[0] == "index" and len(key) > 1 for key in keys)


def changed(document: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy with these changes, and without its scenarios.

    A table under a plain key changes that table's own keys.
    """
    copy = deepcopy({key: value for key, value in document.items() if key != "scenario"})
    for key, value in changes.items():
        nested = "." not in key and isinstance(value, dict) and value
        for dotted, part in (
            {f'{key}."{k}"': x for k, x in value.items()}.items() if nested else [(key, value)]
        ):
            override(copy, dotted, deepcopy(part), flag="")
    return copy
