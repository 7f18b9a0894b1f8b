"""The entries of a ``model.cfg``: ``$name`` opens one, and ``#`` a comment."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

from jaxstock.errors import Caution, InputError, Message
from jaxstock.io.records import number

NONE = -1
"""The key of an age that takes no parameter, which is also written NA."""
_NAME = re.compile(r"^\s*\$(\w+)", re.MULTILINE)
_ADMB_COMMENT = re.compile(r"#.*coupling\s+(#\s*)?of\s+(#\s*)?fishing", re.IGNORECASE)


@dataclass
class Entry:
    """One ``$name`` of a configuration, with the words in the rows under it."""

    name: str
    path: Path
    line: int | None
    """None in a saved fit, which has no lines."""
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return [word for row in self.rows for word in row]

    def error(self, fault: str, row: int | None = None) -> InputError:
        line = self.line if row is None or not self.lines else self.lines[row]
        return InputError(f"{self.path}{f', line {line}' if line else ''}: ${self.name} {fault}")

    def whole_numbers(self, *counts: int) -> list[int]:
        """Return all of its numbers. If any ``counts`` are given, there must be one of those."""
        found = []
        for row, words in enumerate(self.rows):
            for word in words:
                if not re.fullmatch(r"[+-]?\d{1,9}(\.0*)?|NA", word):
                    raise self.error(
                        f"has '{word:.20}' where a whole number belongs. Mend it.", row
                    )
                found.append(NONE if word == "NA" else int(float(word)))
        if counts and len(found) not in counts:
            raise self.error(f"has {len(found)} values, and needs {counts[0]}. Mend it.")
        return found

    def numbers(self, *counts: int) -> list[float]:
        """Return all of its numbers but NA, as `whole_numbers` does, with any fractions."""
        found = [number(word) for word in self.words if word != "NA"]
        values = [value for value in found if value is not None and math.isfinite(value)]
        if len(values) < len(found):
            raise self.error("has something other than numbers. Mend it.")
        if counts and len(values) not in counts:
            raise self.error(f"has {len(values)} values, and needs {counts[0]}. Mend it.")
        return values

    def matrix(self, n_rows: int, n_columns: int, rows_are: str = "fleet") -> list[list[int]]:
        """Return its keys in rows of one length."""
        widths = {len(words) for words in self.rows}
        if len(self.rows) == n_rows and len(widths) == 1 and (width := min(widths)) > n_columns:
            self.warnings.append(
                Caution(
                    f"${self.name} has {width} values in a row, "
                    f"and as in SAM only the first {n_columns} are read. Check it against $minAge "
                    "and $maxAge.",
                    "surplus-columns",
                    f"{self.path.name}, line {self.line}" if self.line else self.path.name,
                )
            )
            self.rows = [words[:n_columns] for words in self.rows]
        if len(self.words) != n_rows * n_columns:
            for row, words in enumerate(self.rows):
                if len(words) != n_columns:
                    fault = f"has {len(words)} values in a row, and these ages need {n_columns}."
                    raise self.error(f"{fault} Check it against $minAge and $maxAge.", row)
            raise self.error(
                f"has {len(self.rows)} rows, and needs {n_rows}: one for each {rows_are}. Check "
                "that the data beside it are the ones that it was written for."
            )
        flat = self.whole_numbers()
        return [flat[row * n_columns : (row + 1) * n_columns] for row in range(n_rows)]


def recognise(text: str) -> bool:
    named = {"minAge", "maxAge", "keyLogFsta", "keyLogFpar"} & set(_NAME.findall(text))
    return bool(named) or is_of_admb(text)


def is_of_admb(text: str) -> bool:
    """Recognise the ADMB version's file by its comments, and by having nothing else but numbers."""
    if not _ADMB_COMMENT.search(text) or _NAME.search(text):
        return False
    rows = rows_of(text)
    return bool(rows) and all(number(word) is not None for word in rows[0][1])


def rows_of(text: str) -> list[tuple[int, list[str]]]:
    """Return the number and words of each line that has any outside a comment."""
    # Not splitlines(), which also splits a comment at the bytes of some Japanese letters.
    lines = (re.sub(r"[\"',]", " ", line.partition("#")[0]) for line in text.split("\n"))
    return [(row, line.split()) for row, line in enumerate(lines, 1) if line.split()]


def parse(text: str, path: Path) -> dict[str, Entry]:
    """Return the entries by name."""
    entries: dict[str, Entry] = {}
    entry = None
    for line, words in rows_of(text):
        if opened := _NAME.match(words[0]):
            entry = Entry(opened[1], path, line)
            if entry.name in entries:
                raise entry.error(f"is also on line {entries[entry.name].line}. Keep one.")
            entries[entry.name] = entry
            words = [*words[0][opened.end() :].split(), *words[1:]]
        if entry is None:
            raise InputError(
                f"{path}, line {line}: has text before the first entry. Start it with # if it is "
                "a comment."
            )
        if words:
            entry.rows.append(words)
            entry.lines.append(line)
    return entries


# The model.cfg of SAM's first version, in AD Model Builder, as entries of the present one.
# It has the same numbers in a fixed order and with no names. Its keys count from 1, and 0 is none.


_MOST_EXTRAS = 3  # FLSAM adds a time limit and two checksums


class _Numbers:
    """Hands out the file's numbers in turn, as entries."""

    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        self.entries = dict[str, Entry]()
        self.rows = rows_of(text)

    def take(self, name: str, count: int) -> list[int]:
        """Return the next ``count`` numbers, on however many lines."""
        entry = self.entries[name] = Entry(name, self.path, self.rows[0][0] if self.rows else 1)
        while (needed := count - len(entry.words)) > 0:
            if not self.rows:
                raise InputError(f"{self.path}: ends before ${name}. Check that it is whole.")
            line, words = self.rows.pop(0)
            entry.rows.append(words[:needed])
            entry.lines.append(line)
            if words[needed:]:
                self.rows.insert(0, (line, words[needed:]))
        return entry.whole_numbers()

    def take_keys(self, name: str, count: int) -> None:
        """Take keys that count from 1, and restate them to count from 0."""
        self.take(name, count)
        entry = self.entries[name]
        entry.rows = [[str(_key(word)) for word in row] for row in entry.rows]

    def rows_of_width(self, width: int) -> int:
        """Count the rows of this width that come next."""
        return len(list(takewhile(lambda row: len(row[1]) == width, self.rows)))


def parse_admb(text: str, path: Path, n_fleets: int) -> dict[str, Entry]:
    """Name the numbers of the ADMB version's file as the entries of the present one."""
    numbers = _Numbers(text, path)
    (first,), (last,), _ = (numbers.take(x, 1) for x in ("minAge", "maxAge", "maxAgePlusGroup"))
    n_ages = last - first + 1
    # Files from before F could be correlated have no corFlag, so six entries run together.
    n_rows = numbers.rows_of_width(n_ages)
    entries = numbers.entries
    if n_rows not in (n_fleets, 5 * n_fleets + 1):
        raise InputError(
            f"{path}, line {entries['maxAgePlusGroup'].line}: the matrices of keys below it need "
            f"{n_fleets} rows of {n_ages} values, for the fleets of the data and these ages. "
            "Check that the data are the ones that it was written for."
        )
    numbers.take_keys("keyLogFsta", n_fleets * n_ages)
    if n_rows == n_fleets:
        numbers.take("corFlag", 1)
    else:
        entries["corFlag"] = Entry("corFlag", path, entries["keyLogFsta"].line, [["0"]])
    for name in ("keyLogFpar", "keyQpow", "keyVarF", "keyVarLogN", "keyVarObs"):
        n_rows = 1 if name == "keyVarLogN" else n_fleets
        if numbers.rows and numbers.rows_of_width(n_ages) < n_rows:
            raise Entry(name, path, numbers.rows[0][0]).error(
                f"needs {n_rows} rows of {n_ages} values here. Mend it."
            )
        numbers.take_keys(name, n_rows * n_ages)
    numbers.take("stockRecruitmentModelCode", 1)
    (n_scaled,) = numbers.take("noScaledYears", 1)
    numbers.take("keyScaledYears", n_scaled)
    numbers.take_keys("keyParScaledYA", n_scaled * n_ages)
    numbers.take("fbarRange", 2)
    if sum(len(words) for _, words in numbers.rows) > _MOST_EXTRAS:
        raise InputError(
            f"{path}, line {numbers.rows[0][0]}: has numbers after the range of Fbar, which ends "
            "SAM's own configuration. Remove them if they have no effect."
        )
    _as_in_the_present_version(entries)
    return entries


def give_own_keys(entries: dict[str, Entry], fleet: int) -> None:
    """Give an index of SSB new keys.

    An index of SSB had a catchability and a variance of its own, and so no keys.
    """
    for name in ("keyLogFpar", "keyVarObs"):
        entries[name].rows[fleet][0] = str(max(entries[name].whole_numbers()) + 1)


def _key(word: str) -> int:
    return NONE if word == "NA" else int(float(word)) - 1


def _as_in_the_present_version(entries: dict[str, Entry]) -> None:
    if any(int(key) > NONE for key in entries["keyLogFpar"].rows[0]):
        raise entries["keyLogFpar"].error(
            "gives the catch a constant F, which jaxstock does not have. Write 0 in this row.", 0
        )
    # A state of F took the variance of its oldest age, and now takes that of its youngest.
    states = entries["keyLogFsta"].rows[0]
    variances = entries["keyVarF"].rows
    of_state = dict(zip(states, variances[0], strict=True))
    variances[0] = [of_state[state] for state in states]


# The parts of SAM that jaxstock does not have, and the values that switch them off.


SUPPORTED = {
    *("minAge", "maxAge", "maxAgePlusGroup", "keyLogFsta", "corFlag", "keyVarF", "keyVarLogN"),
    *("keyLogFpar", "keyVarObs", "obsCorStruct", "keyCorObs", "stockRecruitmentModelCode"),
    *("noScaledYears", "keyScaledYears", "keyParScaledYA", "keyBiomassTreat", "fbarRange"),
    *("fixVarToWeight", "keyQpow", "keyXtraSd", "predVarObsLink", "fracMixObs", "constRecBreaks"),
}
_OFF = {
    "keyVarLogP": ("", "a stock made of components"),
    "obsLikelihoodFlag": ("LN", "a likelihood other than the lognormal"),
    "fracMixF": ("0", "heavy tails in F"),
    "fracMixN": ("0", "heavy tails in numbers"),
    "stockWeightModel": ("0", "a model of stock weights"),
    "catchWeightModel": ("0", "a model of catch weights"),
    "matureModel": ("0", "a model of maturity"),
    "mortalityModel": ("0", "a model of natural mortality"),
    "logNMeanAssumption": ("0", "a mean or mode in place of the median of numbers"),
    "logNMeanCorrection": ("0", "a mean or mode in place of the median of numbers"),
    "initState": ("0", "estimated first-year states"),
}
_OF_MODELS_THAT_ARE_OFF = (
    *("keyStockWeight", "keyCatchWeight", "keyMature", "keyMortality"),
    "hockeyStickCurve",
)
"""These have no effect, as the entry that would switch their model on is refused."""


def refuse_unsupported(entries: Mapping[str, Entry]) -> None:
    """Refuse any entry that switches on a part of SAM which jaxstock does not have."""
    for name, entry in entries.items():
        if name in SUPPORTED or name.startswith(_OF_MODELS_THAT_ARE_OFF):
            continue
        off, meaning = _OFF.get(name, ("-1", "something"))
        if all(word == "NA" or _is_same(word, off) for word in entry.words):
            continue
        if name not in _OFF:
            raise entry.error("is not an entry that jaxstock knows. Remove it if it has no effect.")
        remedy = f"Set it to {off}" if off else "Leave it empty"
        raise entry.error(
            f"asks for {meaning}, which jaxstock does not have. {remedy} to fit without it."
        )


def _is_same(word: str, other: str) -> bool:
    try:
        return float(word) == float(other)
    except ValueError:
        return word == other
