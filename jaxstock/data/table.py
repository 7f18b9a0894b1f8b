"""A table of years by ages that remembers where each cell came from."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import PlainSerializer, PlainValidator

from jaxstock._base.options import TABLE
from jaxstock._base.text import ages_named, counted, spans
from jaxstock.errors import InputError, Message

MAX_YEARS = 1000
MAX_AGES = 200
MAX_VALUE = 1e50  # products of larger ones overflow

_R_INTEGER_NA = -(2**31)
_AGE = re.compile(
    r"(?:age|a|x)?(?:(?<=age)-)?[\s_.]*(?P<over>>=|\u2265|\+)?[\s_.]*(?P<age>\d{1,4})(?:[.,]0*)?"
    r"(?:\s*(?:yrs?|years?))?"
    r"(?P<plus>[\s_.-]*(?:\+|p|plus|\+?\s*gp|(?:and|&|or)\s*(?:older|over|up)))?",
    re.IGNORECASE,
)
_PLUS_GROUP = re.compile(r"(\+|x\.|plus)[\s_.-]*(gp|grp|group)\.?|\+|plus", re.IGNORECASE)
_R_PLUS = re.compile(r"[a-z]+[._]?\d+\.", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    """The file that a table was read from, and the line of each year."""

    file: str
    lines: Mapping[int, int] = field(default_factory=dict)
    timings: tuple[float | str, ...] = ()
    """The times of year that the file gives, as by the year 1975.5."""
    notes: tuple[Message, ...] = ()
    """What a user must know about how it was read."""
    weights: Any = None
    """A `Table` or `Column` of the observation weights that the file gives. NaN is none."""

    def place(self, year: int | None) -> str:
        """Return the start of an error message."""
        line = None if year is None else self.lines.get(year)
        return f"{self.file}{f', line {line}' if line else ''}: "


class Table:
    """Values by year and age. A missing value is NaN.

    Args:
        values: One row per year, one column per age.
        years: The year of each row.
        ages: The age of each column. The oldest may be marked as a plus group: ``"10+"``.
    """

    def __init__(
        self,
        values: ArrayLike,
        *,
        years: Iterable[Any],
        ages: Iterable[Any],
        source: Source | None = None,
    ) -> None:
        self.source = source
        row_years = [self._year(label) for label in years]
        headers = [self._age(label) for label in spell_plus_groups(ages)]
        column_ages = [age for age, _ in headers]
        cells = self._numbers(values, row_years, column_ages)
        self._refuse_repeats("year", row_years)
        self._refuse_repeats("age", column_ages)
        if any(plus and age != max(column_ages) for age, plus in headers):
            raise self.error("only the oldest age can be a plus group. Correct the header.")
        self.years: tuple[int, ...] = tuple(sorted(row_years))
        self.ages: tuple[int, ...] = tuple(sorted(column_ages))
        self.plus_group: bool = any(plus for _, plus in headers)
        self.values: NDArray = cells[np.ix_(np.argsort(row_years), np.argsort(column_ages))]
        self.values.flags.writeable = False
        if self.ages[-1] > MAX_AGES:
            raise self.error(
                f"has {ages_named(self.ages)}, past the limit of age {MAX_AGES}. Put years down "
                "the side and ages across the top, and look for a mistyped one."
            )
        if self.years[-1] - self.years[0] >= MAX_YEARS:
            raise self.error(
                f"has years {spans(self.years)}, past the limit of {MAX_YEARS} years from first "
                "to last. Look for a mistyped one."
            )
        self.refuse(np.isinf(self.values), "is infinite. Give a finite number.")
        self.refuse(np.abs(self.values) > MAX_VALUE, "is too large to be real. Correct it.")

    def __repr__(self) -> str:
        return f"<Table: {spans(self.years)}, {ages_named(self.ages)}{'+' * self.plus_group}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.years, self.ages))

    def to_pandas(self) -> Any:
        """Return a DataFrame of years by ages. A plus group keeps its label, such as ``"10+"``."""
        import pandas as pd

        return pd.DataFrame(
            self.values.copy(),
            pd.Index(self.years, name="year"),
            pd.Index(self._labels, name="age"),
        )

    @property
    def _labels(self) -> list[int | str]:
        return [*self.ages[:-1], f"{self.ages[-1]}+" if self.plus_group else self.ages[-1]]

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments that rebuild this table, as JSON can hold them."""
        return {
            "years": list(self.years),
            "ages": self._labels,
            "values": np.where(np.isnan(self.values), np.array(None), self.values).tolist(),
        }

    def on_grid(self, years: Sequence[int], ages: Sequence[int]) -> NDArray:
        """Return the values at these years and ages, NaN where the table has none."""
        padded = np.pad(self.values, (0, 1), constant_values=np.nan)
        rows = {year: row for row, year in enumerate(self.years)}
        columns = {age: column for column, age in enumerate(self.ages)}
        return padded[np.ix_([rows.get(x, -1) for x in years], [columns.get(x, -1) for x in ages])]

    def extended(self, years: Sequence[int], ages: Sequence[int]) -> "Table":
        """Return a table of these years and ages, which is blank wherever this one has no cell."""
        return Table(self.on_grid(years, ages), years=years, ages=ages, source=self.source)

    def cells(self, mask: NDArray) -> list[str]:
        """Return the names of the cells where ``mask`` is true."""
        return [f"{self.years[row]} age {self.ages[column]}" for row, column in np.argwhere(mask)]

    def refuse(self, mask: NDArray, fault: str) -> None:
        """Raise for the first cell where ``mask`` is true."""
        for row, column in np.argwhere(mask):
            year = self.years[row]
            value = self.values[row, column]
            shown = "" if np.isnan(value) else f" ({value:g})"
            count = int(mask.sum())
            others = f" {counted(count, 'cell')} have this fault." if count > 1 else ""
            raise self.error(f"{year}, age {self.ages[column]}{shown} {fault}{others}", year)

    def error(self, fault: str, year: int | None = None) -> InputError:
        """Return an error that names this table's file, and the line of ``year``."""
        return InputError(self.source.place(year) + fault if self.source else fault)

    def _year(self, label: Any) -> int:
        year = whole_year(label)
        if year is None:
            raise self.error(f"'{label}' is not a year. Label each row with a whole year.")
        return year

    def _age(self, label: Any) -> tuple[int, bool]:
        age = parse_age(label)
        if age is None:
            raise self.error(f"'{label}' is not an age. Head each column with an age, such as 3.")
        return age

    def _numbers(self, values: ArrayLike, years: list[int], ages: list[int]) -> NDArray:
        try:
            cells = np.array(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise self.error(f"every cell must be a number or NaN ({error}).") from None
        if not years or not ages:
            raise self.error("the table is empty. It needs at least one year and one age.")
        if cells.shape != (len(years), len(ages)):
            raise self.error(
                f"{counted(len(years), 'year')} and {counted(len(ages), 'age')} do not match "
                f"values of shape {cells.shape}. Give one row per year and one column per age."
            )
        return cells

    def _refuse_repeats(self, kind: str, labels: list[int]) -> None:
        distinct, counts = np.unique(labels, return_counts=True)
        for label in distinct[counts > 1]:
            year = int(label) if kind == "year" else None
            raise self.error(f"{kind} {label} appears more than once. Keep one.", year)


def whole_year(label: Any) -> int | None:
    """Return the year that a label gives, or None if it is no whole year."""
    try:
        year = float(label)
    except (TypeError, ValueError, OverflowError):
        return None
    return int(year) if year.is_integer() and abs(year) < 10_000 else None


def parse_age(label: Any) -> tuple[int, bool] | None:
    """Return the age in a header such as ``Age 3`` or ``10+``, and whether it is a plus group."""
    match = _AGE.fullmatch(without_exponent(str(label).strip()))
    return (int(match["age"]), bool(match["over"] or match["plus"])) if match else None


def is_plus_group(label: Any) -> bool:
    """Return whether this heads a plus group and gives no age, as ``+gp`` does."""
    return bool(_PLUS_GROUP.fullmatch(str(label).strip()))


def spell_plus_groups(labels: Iterable[Any]) -> list[Any]:
    """Write as ``6+`` what only the other labels explain: ``+gp`` after 5, and R's ``X6.``."""
    spelled = list(labels)
    # Where every age ends in a full stop, it marks nothing.
    has_plain = any(parse_age(x) and not str(x).endswith(".") for x in spelled)
    for position, label in enumerate(spelled):
        if is_plus_group(label) and position and (below := parse_age(spelled[position - 1])):
            spelled[position] = f"{below[0] + 1}+"
        elif has_plain and _R_PLUS.fullmatch(str(label)) and (age := parse_age(label)):
            spelled[position] = f"{age[0]}+"
    return spelled


def without_exponent(label: str) -> str:
    """Undo a spreadsheet's scientific format in a label, so that ``1.975E+03`` is ``1975``."""
    if re.fullmatch(r"\d([.,]\d+)?[eE][-+]\d\d", label, re.ASCII):
        return f"{float(label.replace(',', '.')):.10g}"
    return label


def is_tabular(value: Any) -> bool:
    """Return whether `as_table` is the way to read this value."""
    return isinstance(value, Table | Mapping) or getattr(value, "ndim", 0) == 2


def as_table(value: Any) -> Table:
    """Return a `Table` from itself, a DataFrame, a year-by-age DataArray, or `Table.to_dict`."""
    if isinstance(value, Table):
        return value
    if isinstance(value, Mapping) and set(value) == {"values", "years", "ages"}:
        return Table(**value)
    if set(getattr(value, "dims", ())) == {"year", "age"}:
        value = value.transpose("year", "age").to_pandas()
    if hasattr(value, "columns") and hasattr(value, "index"):
        frame = with_year_index(value)
        return Table(cells_of(frame), years=frame.index, ages=frame.columns)
    raise InputError(
        "expected a table of years by ages: a file name in an assessment file; in Python a "
        "DataFrame with years as its index, or Table(values, years=..., ages=...)."
    )


def cells_of(frame: Any) -> NDArray:
    """Return a DataFrame's values, with NaN for missing ones.

    From R, an integer NA arrives as the lowest integer, and a column of nothing but NA as False.
    """
    cells = np.where(frame.isna(), np.nan, frame.to_numpy(dtype=object))
    is_logical = np.array([kind == np.dtype(bool) for kind in frame.dtypes], dtype=bool)
    if not is_logical.all():
        cells[:, is_logical & (cells == 0).all(axis=0)] = np.nan
    cells[cells == _R_INTEGER_NA] = np.nan
    return cells


def with_year_index(frame: Any) -> Any:
    """Return a DataFrame indexed by its ``year`` column, if it has one."""
    for column in frame.columns:
        if str(column).strip().lower() == "year":
            return frame.set_index(column)
    return frame


YearByAge = Annotated[Table, PlainValidator(as_table), PlainSerializer(Table.to_dict), TABLE]
