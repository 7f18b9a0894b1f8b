"""Change an assessment's settings by dotted key, as ``--set`` does."""

import re
import tomllib
from typing import Any

from jaxstock.errors import InputError, Key
from jaxstock.text import suggestion


def parse_setting(text: str) -> tuple[str, Any]:
    """``table.key=value``, where the value is TOML or a bare word."""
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


def override(document: dict[str, Any], dotted: str, value: Any) -> Key:
    """Set one value in place, and return its key.

    An entry of a list is picked by its name, ``index.Seine.timing``, or by its number from 1,
    ``forecast.years[1].quota``.
    """
    parts = re.findall(r'"([^"]*)"|\[(\d+)\]|([^.\["]+)', dotted) or [("", "", "")]
    key: list[Any] = []
    table: Any = document
    for part in parts:
        key.append(_step(table, part[0] or part[2].strip(), part[1], dotted))
        if len(key) < len(parts):
            table = table[key[-1]] if isinstance(table, list) else table.setdefault(key[-1], {})
    table[key[-1]] = value
    return tuple(key)


def _step(table: Any, name: str, number: str, dotted: str) -> str | int:
    if isinstance(table, dict) and not number:
        return name
    if not isinstance(table, list):
        raise InputError(f"--set {dotted}: that setting has no parts. Set it as a whole.")
    names = [str(entry.get("name", "")) if isinstance(entry, dict) else "" for entry in table]
    if number and 1 <= int(number) <= len(table):
        return int(number) - 1
    if name and name in names:
        return names.index(name)
    choices = [*filter(None, names), *(f"[{i + 1}]" for i in range(len(table)))]
    hint = suggestion(name, choices) if choices else "Set the list as a whole."
    raise InputError(f"--set {dotted}: there is no entry '{name or number}'. {hint}")
