"""The ``model.cfg`` of SAM's first version, in AD Model Builder, as entries of the present one.

It has the same numbers in a fixed order and with no names. Its keys count from 1, and 0 is none.
"""

from itertools import takewhile
from pathlib import Path

from jaxstock.errors import InputError
from jaxstock.io.sam.entries import NONE, Entry, rows_of

_MOST_EXTRAS = 3  # FLSAM adds a time limit and two checksums


class _Numbers:
    """Hands out the file's numbers in turn, as entries."""

    def __init__(self, text: str, path: Path) -> None:
        self.path, self.entries = path, dict[str, Entry]()
        self.rows = rows_of(text)

    def take(self, name: str, count: int) -> list[int]:
        """The next ``count`` numbers, on however many lines."""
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
        self.take(name, count)
        entry = self.entries[name]
        entry.rows = [[str(_key(word)) for word in row] for row in entry.rows]

    def rows_of_width(self, width: int) -> int:
        """How many come next."""
        return len(list(takewhile(lambda row: len(row[1]) == width, self.rows)))


def parse(text: str, path: Path, n_fleets: int) -> dict[str, Entry]:
    numbers = _Numbers(text, path)
    (first,), (last,), _ = (numbers.take(x, 1) for x in ("minAge", "maxAge", "maxAgePlusGroup"))
    n_ages = last - first + 1
    # Files from before F could be correlated have no corFlag, so six entries run together.
    n_rows, entries = numbers.rows_of_width(n_ages), numbers.entries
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
    """An index of SSB had a catchability and a variance of its own, and so no keys."""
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
    states, variances = entries["keyLogFsta"].rows[0], entries["keyVarF"].rows
    of_state = dict(zip(states, variances[0], strict=True))
    variances[0] = [of_state[state] for state in states]
