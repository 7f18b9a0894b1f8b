"""A column of numbers by year that remembers where each came from."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from jaxstock._base.options import COLUMN
from jaxstock._base.text import spans
from jaxstock.data.table import MAX_VALUE, MAX_YEARS, Source, cells_of, whole_year, with_year_index
from jaxstock.errors import InputError


class Column:
    """Values of zero or more by year. A missing value is NaN."""

    def __init__(self, by_year: Sequence[tuple[Any, Any]], source: Source | None = None) -> None:
        self.source = source
        cells: dict[int, float] = {}
        for label, value in by_year:
            year = whole_year(label)
            if year is None:
                raise self.error(f"'{label}' is not a year. Label each value with a whole year.")
            if year in cells:
                remedy = "Keep one. If they are seasons, which no model has, give the year's total."
                raise self.error(f"year {year} appears more than once. {remedy}", year)
            cells[year] = self._number(value, year)
        if not cells or max(cells) - min(cells) >= MAX_YEARS:
            raise self.error(f"needs from 1 to {MAX_YEARS} years. Look for a mistyped one.")
        self.years: tuple[int, ...] = tuple(sorted(cells))
        self.values: NDArray = np.array([cells[year] for year in self.years])
        self.values.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Column: {spans(self.years)}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Column) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.years)

    def to_dict(self) -> dict[str, float | None]:
        pairs = zip(self.years, self.values.tolist(), strict=True)
        return {str(year): None if np.isnan(value) else value for year, value in pairs}

    def to_pandas(self) -> Any:
        """Return a Series with years as its index."""
        import pandas as pd

        return pd.Series(self.values.copy(), pd.Index(self.years, name="year"))

    def at(self, years: Sequence[int]) -> NDArray:
        """Return the values in these years, NaN where there is none."""
        known = dict(zip(self.years, self.values, strict=True))
        return np.array([known.get(year, np.nan) for year in years])

    def only(self, years: Sequence[int]) -> "Column":
        """Return a column with a row for each of these years, and no others."""
        return Column(list(zip(years, self.at(years), strict=True)), self.source)

    @property
    def known_years(self) -> list[int]:
        """The years that have a value. A stated zero is a value, and a blank is not."""
        return np.array(self.years)[~np.isnan(self.values)].tolist()

    def error(self, fault: str, year: int | None = None) -> InputError:
        return InputError(self.source.place(year) + fault if self.source else fault)

    def _number(self, value: Any, year: int) -> float:
        try:
            number = np.nan if value is None else float(value)
        except (TypeError, ValueError, OverflowError):
            raise self.error(
                f"{value!r:.40} in {year} is not a number. Correct it.", year
            ) from None
        if number < 0 or np.isinf(number):
            raise self.error(
                f"{number:g} in {year} is negative or infinite. Leave a missing value empty, or "
                "write NA.",
                year,
            )
        if number > MAX_VALUE:
            raise self.error(f"{number:g} in {year} is too large to be real. Correct it.", year)
        return number


def as_column(value: Any) -> Column:
    """Make a `Column` of a Series or a two-column DataFrame by year, or of a mapping."""
    if isinstance(value, Column):
        return value
    if getattr(value, "dims", None) == ("year",):
        value = value.to_pandas()
    if getattr(value, "ndim", 0) == 1 and hasattr(value, "to_frame"):
        return Column(list(zip(value.index, cells_of(value.to_frame())[:, 0], strict=True)))
    if hasattr(value, "columns") and value.shape[1] == 2:
        frame = with_year_index(value)
        if frame.shape[1] == 1:
            return as_column(frame.iloc[:, 0])
    if isinstance(value, Mapping):
        return Column(list(value.items()))
    raise InputError(
        "expected values by year: a column's name in an assessment file; in Python a Series "
        "with years as its index, a DataFrame of 'year' and one more column, or a dict."
    )


Yearly = Annotated[Column, PlainValidator(as_column), PlainSerializer(Column.to_dict), COLUMN]


def in_years(value: float | Column, years: Sequence[int]) -> NDArray:
    """Return a number or a column in each of these years, with NaN where a column has none."""
    return value.at(years) if isinstance(value, Column) else np.full(len(years), value)


def _number_or_column(value: Any) -> float | Column:
    if isinstance(value, int | float) and not isinstance(value, bool):
        if not 0 <= value < np.inf:
            raise InputError(f"{value} is not allowed. Give a finite number of zero or more.")
        return float(value)
    return as_column(value)


ByYear = Annotated[
    float | Column,
    PlainValidator(_number_or_column),
    PlainSerializer(lambda value: value.to_dict() if isinstance(value, Column) else value),
    COLUMN,
]
