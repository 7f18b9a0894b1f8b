"""The assessment file."""

import re
import tomllib
from collections import Counter
from pathlib import Path

from jaxstock.assessment.assessment import Document
from jaxstock.errors import InputError, Key

_HEADER = re.compile(r"\s*(\[\[?)\s*([^\[\]=,]+?)\s*\]\]?\s*(#.*)?")
_ASSIGNMENT = re.compile(r"\s*([^=#\[{]+?)\s*=")


def recognise(text: str) -> bool:
    """Return whether this text is meant as TOML.

    A table may state its separator or its decimal mark, which is no setting.
    """
    line = r"^[^\S\n]*(\[+ *[a-z]|(?!(sep|decimal)\b)[a-z_.]+[^\S\n]*=)"
    return bool(re.search(line, text, re.MULTILINE | re.IGNORECASE))


def parse(text: str, path: Path) -> Document:
    """Read the TOML, or raise an error with its line and a likely remedy."""
    try:
        # Text copied from a web page brings no-break spaces, which TOML does not count as spaces.
        return tomllib.loads(text.replace("\u00a0", " "))
    except (ValueError, RecursionError) as error:
        place = re.search(r" \(at line (\d+), column \d+\)", str(error))
        lines = text.split("\n")
        number = int(place[1]) if place else len(text.rstrip().split("\n"))
        line = lines[min(number, len(lines)) - 1]
        cause = str(error).partition(" (at ")[0]
        raise InputError(
            f"{path}, line {number}: not valid TOML ({cause}). {_remedy(line)}"
        ) from None


def line_of(text: str, key: Key) -> int | None:
    """Return the line that sets ``key``, or else the nearest table or key that holds it."""
    table: Key = ()
    entries: Counter[Key] = Counter()
    best, depth = None, 0
    for number, line in enumerate(text.split("\n"), 1):
        if (header := _HEADER.fullmatch(line)) is not None:
            found = table = _parts(header[2])
            if header[1] == "[[":
                entries[found] += 1
                found = table = (*found, entries[found] - 1)
        elif (assignment := _ASSIGNMENT.match(line)) is not None:
            found = (*table, *_parts(assignment[1]))
        else:
            continue
        if depth < len(found) and list(map(str, found)) == list(map(str, key[: len(found)])):
            best = number
            depth = len(found)
    return best


def _parts(dotted: str) -> Key:
    return tuple(part.strip(" \"'") for part in dotted.split("."))


def _remedy(line: str) -> str:
    if "\\" in line:
        return "Write paths with / in place of \\."
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return "Replace the curly quotes with straight ones."
    if re.search(r"=\s*\d+,\d", line):
        return "Write numbers with a decimal point and no thousands separator."
    return "Put text in quotes, and lists in square brackets with commas."
