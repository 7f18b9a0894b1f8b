"""ASPIC's data blocks, which versions 5 and 7 share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import spans
from jaxstock.data.table import MAX_YEARS, Source
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, Serious
from jaxstock.io.records import Records, number
from jaxstock.io.translation import Translation

_TIMING = {"0": 0.0, "1": "mean", "2": 1.0}
_COLUMNS = {"CC": ("values", "catch"), "CE": ("effort", "catch")} | {
    kind + time: ("values",) for kind in "IB" for time in _TIMING
}
_WORDS = {"values": "index", "observation_weights": "weight"}


def read_series(
    records: Records,
    into: Translation,
    settings: list[dict[str, Any]],
    n_years: int,
    weighted: bool,
) -> None:
    """Read a block for each of the header's ``settings``, and add it as an index."""
    if not 3 <= n_years <= MAX_YEARS:
        raise records.error(f"the number of years is {n_years}. Give from 3 to {MAX_YEARS}.")
    indices = into.document["index"] = []
    first_year = None
    for position, given in enumerate(settings):
        name = _title(records, position, [index["name"] for index in indices])
        into.places["index", position] = (records.path, records.line)
        kind = records.as_choice(records.words("a series type"), _COLUMNS, "a series type")
        keys = (*_COLUMNS[kind], *["observation_weights"] * weighted)
        values, lines = _rows(records, name, keys, n_years, first_year)
        first_year = min(lines)
        columns = dict(zip(keys, values.T, strict=True))
        _check_zeros(records, into, name, columns, lines)
        source = Source(str(records.path), lines)
        index = {"name": name} | given
        index |= {
            key: Column(list(zip(lines, x, strict=True)), source) for key, x in columns.items()
        }
        if kind[0] != "C":
            index["timing"] = _TIMING[kind[1]]
        if kind[0] == "B":
            index["catchability"] = 1.0
            index.pop("catchability_bounds", None)
        indices.append(index)
    _check_nothing_left(records, into, max(lines))
    if not any("catch" in index for index in indices):
        raise records.error("no series is of type CC or CE, so there is no catch. Add one.")


def _title(records: Records, position: int, taken: list[str]) -> str:
    if _is_row(records.peek()):
        records.text("a row")
        raise records.error(
            f"expected the title of series {position + 1}, but found a row of numbers. Check the "
            "number of years in the header."
        )
    name = records.title(f"series {position + 1}") or f"Series {position + 1}"
    return f"{name} ({position + 1})" if name in taken else name


def _is_row(words: list[str]) -> bool:
    return len(words) > 1 and None not in map(number, words[:2])


def _rows(
    records: Records, name: str, keys: tuple[str, ...], n_years: int, first_year: int | None
) -> tuple[NDArray, dict[int, int]]:
    """The values, NaN where ASPIC's negative number means missing, and each year's line."""
    layout = ", ".join(["year", *(_WORDS.get(key, key) for key in keys)])
    rows, lines = [], {}
    for row in range(n_years):
        what = f"row {row + 1} of {n_years} in '{name}': {layout}"
        label, *values = records.numbers(1 + len(keys), what)
        year = records.as_whole(label, "the year")
        first_year = year if first_year is None else first_year
        if year != first_year + row:
            raise records.error(
                f"expected the year {first_year + row}, but found {year}. Every series needs the "
                "same consecutive years; write -1 for a missing value."
            )
        rows.append(values)
        lines[year] = records.line
    return np.where(np.less(rows, 0), np.nan, rows), lines


def _check_zeros(
    records: Records,
    into: Translation,
    name: str,
    columns: dict[str, NDArray],
    lines: dict[int, int],
) -> None:
    if "values" not in columns:
        return
    years, index = np.array(list(lines)), columns["values"]
    unfished = columns.get("catch", np.ones(len(years))) == 0
    for year in years[(index == 0) & ~unfished]:
        raise records.error(
            f"the index is zero in {year}, which has no logarithm. Write -1 if it is missing.",
            lines[year],
        )
    index[index == 0] = np.nan
    if (ignored := unfished & (index > 0)).any():
        columns["observation_weights"] = columns.get("observation_weights", 1.0) * ~ignored
        into.notes.append(
            Caution(
                f"as in ASPIC, the CPUE is not fitted in {spans(years[ignored])}, where the "
                "catch is zero. To fit it, make it a series of type I1.",
                "cpue-without-catch",
                name,
            )
        )


def _check_nothing_left(records: Records, into: Translation, last_year: int) -> None:
    """ASPIC ignores whatever follows, which hides a count that was not updated."""
    following = records.peek()
    if _is_row(following) and number(following[0]) == last_year + 1:
        into.notes.append(
            Serious(
                f"The rows after {last_year} are ignored, as in ASPIC. To use them, raise the "
                "number of years in the header.",
                "surplus-rows",
            )
        )
    elif following:
        records.text("more")
        if (after := records.peek()) and after[0].upper() in _COLUMNS:
            into.notes.append(
                Serious(
                    f"The series from line {records.line} on is ignored, as in ASPIC, and so is "
                    "any catch in it. To use it, raise the number of series in the header.",
                    "surplus-series",
                )
            )
