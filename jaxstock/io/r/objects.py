"""An object from an R file. Only the parts that are asked for are converted."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxstock.errors import InputError
from jaxstock.io.files import EmptyFileError, InputFiles, UnreadableFileError

if TYPE_CHECKING:
    from rdata.parser import RObject

_LATIN_1 = 1 << 2
_KINDS = {"VEC": "a list", "REAL": "numbers", "INT": "numbers", "STR": "text", "CLO": "a function"}


@dataclass(frozen=True, eq=False)
class Value:
    """An R object, with its file and the expression that gives it, such as ``fit$data``."""

    parsed: "RObject"
    path: Path
    name: str

    @property
    def type(self) -> str:
        """R's name for its type, without SXP: ``"VEC"`` is a list."""
        return self.parsed.info.type.name

    @property
    def kind_of_value(self) -> str:
        """What it is in plain words, for an object that has no class."""
        return _KINDS.get(self.type, "another object")

    @property
    def classes(self) -> list[str]:
        stated = self.attribute("class")
        return stated.strings() if stated else []

    @property
    def place(self) -> Path:
        """Its file and name, as messages about a table give them."""
        return Path(f"{self.path}#{self.name}")

    def error(self, fault: str) -> InputError:
        return InputError(f"{self.path}: {self.name} {fault}")

    def attribute(self, name: str) -> "Value | None":
        """Return an attribute, or the slot of an S4 object."""
        found = dict(_pairs(self.parsed.attributes)).get(name)
        return None if found is None else self._part(found, f"@{name}")

    def slot(self, name: str) -> "Value":
        if (found := self.attribute(name)) is None:
            raise self.error(f"has no slot '{name}'. Check it with validObject in R.")
        return found

    def items(self) -> list[tuple[str, "Value"]]:
        """Return the elements of a list that are not NULL. One with no name has its position."""
        if self.type != "VEC":
            return []
        names = self.names()
        found = []
        for position, parsed in enumerate(self.parsed.value, 1):
            name = "".join(names[position - 1 : position])
            element = self._part(parsed, f"${name}" if name else f"[[{position}]]")
            if element.type != "NILVALUE":
                found.append((name or str(position), element))
        return found

    def get(self, name: str) -> "Value | None":
        """Return an element of a list, or a variable of an environment."""
        if self.type != "ENV":
            return next((value for own, value in self.items() if own == name), None)
        frames = [self.parsed.value.frame, *(self.parsed.value.hash_table.value or ())]
        found = (value for frame in frames for own, value in _pairs(frame) if own == name)
        return next((self._part(value, f"${name}") for value in found), None)

    def items_at(self, *names: str) -> list[tuple[str, "Value"]]:
        """Return the elements of a list within lists, or none if it is not there."""
        if not names:
            return self.items()
        inner = self.get(names[0])
        return inner.items_at(*names[1:]) if inner else []

    def __getitem__(self, name: str) -> "Value":
        if (found := self.get(name)) is None:
            raise self.error(f"has no element '{name}'. Add it in R, and save the file again.")
        return found

    def names(self) -> list[str]:
        stated = self.attribute("names")
        return stated.strings() if stated else []

    def labels(self, dimension: int) -> list[str]:
        """Return the names along one dimension of an array, if it has them."""
        stated = self.attribute("dimnames")
        if stated is None or stated.type != "VEC" or dimension >= len(stated.parsed.value):
            return []
        labels = stated._part(stated.parsed.value[dimension], "")
        return labels.strings() if labels.type == "STR" else []

    def number(self) -> float:
        return float(self.numbers(1)[0])

    def numbers(self, count: int | None = None) -> NDArray:
        """Return its numbers, with NaN for NA: as an array, or as a vector of ``count`` values."""
        if self.type not in ("REAL", "INT", "LGL") or self.attribute("levels"):
            raise self.error("does not hold numbers. Correct it in R, and save the file again.")
        values = np.ma.filled(self.parsed.value.astype(float), np.nan)
        values = np.where(np.isnan(values), np.nan, values)  # arithmetic on R's own NA signals
        if count is not None and values.size != count:
            raise self.error(f"has {values.size} values, and needs {count}. Correct it in R.")
        shape = self.attribute("dim") if count is None else None
        return values.reshape(shape.numbers().astype(int), order="F") if shape else values

    def strings(self) -> list[str]:
        """Return its elements as R prints them, column by column."""
        if self.type == "STR":
            return [_text(element) for element in self.parsed.value]
        if levels := self.attribute("levels"):
            by_code = dict(enumerate(levels.strings(), 1))
            return [by_code.get(code, "NA") for code in self.parsed.value.tolist()]
        return ["NA" if np.isnan(x) else f"{x:.15g}" for x in self.numbers().ravel(order="F")]

    def _part(self, parsed: "RObject", suffix: str) -> "Value":
        return Value(_resolved(parsed), self.path, self.name + suffix)


def objects_in(path: Path, files: InputFiles) -> list[Value]:
    """Return the objects of a workspace, or that of an .rds file, which takes the file's name."""
    from jaxstock.io.r import parser  # rdata imports pandas and xarray, which are slow to load

    if not (content := files.read_bytes(path)):
        raise EmptyFileError(path)
    try:
        parsed, is_workspace = parser.parse(content)
    except parser.FormatError as error:
        remedy = "Copy it again, or in R save just the assessment, as with saveRDS(fit, 'fit.rds')."
        raise UnreadableFileError(path, str(error), remedy) from None
    named = _pairs(parsed) if is_workspace else [(path.stem, parsed)]
    return [Value(_resolved(value), path, name) for name, value in named]


def distinct(names: list[str], unnamed: str) -> list[str]:
    """Return a name of its own for each fleet. A blank or repeated one gains its position."""
    names = [" ".join(name.split()) for name in names]
    return [
        name if name and name not in names[: position - 1] else f"{name or unnamed} {position}"
        for position, name in enumerate(names, 1)
    ]


def _resolved(parsed: "RObject") -> "RObject":
    """Follow a reference, which stands for a symbol or an environment that came before."""
    return parsed.referenced_object or parsed


def _pairs(parsed: "RObject | None") -> Iterator[tuple[str, "RObject"]]:
    """Yield the names and values in a list of pairs, which holds attributes and variables."""
    while parsed is not None and parsed.info.type.name == "LIST":
        value, rest = parsed.value
        if parsed.tag is not None:
            yield _text(_resolved(parsed.tag).value), value
        parsed = rest


def _text(string: "RObject") -> str:
    if string.value is None:
        return "NA"
    return string.value.decode("cp1252" if string.info.gp & _LATIN_1 else "utf-8", "replace")
