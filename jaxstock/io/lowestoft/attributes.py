"""The R attributes that SAM saves as comments under a table, and reads back.

A line ``#'@weight`` names one, and the ``##'`` lines below it hold its value as R prints it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import counted
from jaxstock.data.table import MAX_VALUE
from jaxstock.errors import InputError, Message, Note
from jaxstock.io.records import number

_MARKED = re.compile(r"[ \t]*#+'[ \t]*(.*)")
_NUMBERS = r"(?:c\((?P<cells>[^()]*)\)|(?P<first>\d{1,4}):(?P<last>\d{1,4}))"
_MATRIX = re.compile(rf"(?P<call>structure\()?{_NUMBERS}(?(call),.*\))")
_SHAPE = re.compile(r",(?:dim|\.Dim)=(?:c\((\d+)L?,(\d+)L?\)|(\d+):(\d+))")
_COVARIANCES = ("cov", "cov-weight", "cor")


@dataclass
class Attribute:
    name: str
    path: Path
    line: int
    value: str = ""
    """An R expression, without its spaces."""

    def error(self, fault: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: @{self.name} {fault}")


def take_attributes(text: str, path: Path) -> tuple[str, list[Attribute]]:
    """The text with their lines left blank, and the attributes."""
    lines, found = text.split("\n"), list[Attribute]()
    for row, line in enumerate(lines):
        if not (marked := _MARKED.fullmatch(line)):
            continue
        if marked[1].startswith("@"):
            found.append(Attribute(marked[1][1:].strip(), path, row + 1))
        elif found:
            found[-1].value += "".join(marked[1].partition("#")[0].split())
        if found:
            lines[row] = ""
    return "\n".join(lines), found


def observation_weights(
    attributes: Sequence[Attribute], shape: tuple[int, int], notes: list[Message]
) -> NDArray | None:
    """By year and age, with NaN where SAM has NA. Other attributes do not change SAM's fit."""
    for attribute in attributes:
        if attribute.name in _COVARIANCES:
            raise attribute.error(
                "gives known covariances of the observations, which jaxstock does not have. "
                "Delete its lines to fit without them."
            )
    weights = [attribute for attribute in attributes if attribute.name == "weight"]
    if not weights:
        return None
    first, *others = weights
    if others:
        raise others[0].error(f"is also on line {first.line}. Keep one for each table or fleet.")
    values = _matrix(first, shape)
    notes.append(
        Note(
            "has SAM's observation weights.",
            "sam-observation-weights",
            f"{first.path.name}, line {first.line}",
        )
    )
    return values


def _matrix(attribute: Attribute, shape: tuple[int, int]) -> NDArray:
    if not (found := _MATRIX.fullmatch(attribute.value)):
        raise attribute.error(
            "is not followed by a matrix of numbers as SAM writes one, and jaxstock runs no R. "
            "Save the table again with write.ices, or write ##' c(1, 1, 0.5, ...) under it, with "
            "all the years of one age and then those of the next."
        )
    if found["cells"] is None:
        values = list(map(float, range(int(found["first"]), int(found["last"]) + 1)))
    else:
        values = [_weight(attribute, cell) for cell in found["cells"].split(",")]
    stated = _SHAPE.search(attribute.value)
    given = tuple(int(size) for size in stated.groups() if size) if stated else shape
    if given != shape or len(values) != shape[0] * shape[1]:
        layout = f" as {given[0]} by {given[1]}" if stated else ""
        raise attribute.error(
            f"has {counted(len(values), 'value')}{layout}, but the table above it has "
            f"{counted(shape[0], 'year')} and {counted(shape[1], 'age')}. Give one for each cell."
        )
    return np.reshape(values, shape, order="F")


def _weight(attribute: Attribute, cell: str) -> float:
    if cell in ("NA", "NA_real_", "NA_integer_"):
        return np.nan
    value = number(cell.removesuffix("L"))
    if value is None or not 0 <= value <= MAX_VALUE:
        raise attribute.error(f"has '{cell:.20}'. Give a number of zero or more, or NA.")
    return value
