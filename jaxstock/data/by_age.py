"""Biology given as one number, a list by age, or a table of years by ages."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from jaxstock._base.options import TABLE
from jaxstock._base.text import ages_named, spans
from jaxstock.data.table import MAX_VALUE, Table, as_table, is_tabular
from jaxstock.errors import InputError, Key

RECENT_YEARS = 3
"""The years whose mean stands in for a later year's biology."""
RECRUITMENT_YEARS = 10
"""The years whose geometric mean stands in for recruits that nothing has seen."""


def _validate(value: Any) -> float | tuple[float, ...] | Table:
    if is_tabular(value):
        table = as_table(value)
        table.refuse(table.values < 0, "is negative. Correct it.")
        return table
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(map(_number, value)) if isinstance(value, list | tuple) else _number(value)


def _number(value: Any) -> float:
    if isinstance(value, list | tuple):
        raise InputError(
            "values by year need their years: give a file name, or in Python a DataFrame or Table."
        )
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"expected a number, a list by age or a table, but found {value!r:.60}.")
    if not math.isfinite(value) or value < 0:
        raise InputError(f"{value} is not allowed. Give a finite number of zero or more.")
    if math.fabs(value) > MAX_VALUE:
        raise InputError(f"{value:g} is too large to be real. Correct it.")
    return float(value)


ByAge = Annotated[
    float | tuple[float, ...] | Table,
    PlainValidator(_validate),
    PlainSerializer(lambda value: value.to_dict() if isinstance(value, Table) else value),
    TABLE,
]


def expand(
    value: ByAge, years: Sequence[int], ages: Sequence[int], key: Key, needed: NDArray | bool = True
) -> NDArray:
    """Return ``value`` at every one of these years and ages. ``key`` names it in errors.

    A missing cell is refused if it is ``needed``, and is otherwise NaN.
    """
    if isinstance(value, tuple) and len(value) != len(ages):
        raise InputError(
            f"has {len(value)} values, but the catch has {len(ages)} ({ages_named(ages)}). "
            "Give one per age, or a single number.",
            key,
        )
    if not isinstance(value, Table):
        return np.broadcast_to(value, (len(years), len(ages))).astype(float)
    if absent := set(ages) - set(value.ages):
        raise InputError(
            value.error(f"has no column for {ages_named(absent)}. Add it.").reason, key
        )
    if absent := set(years) - set(value.years):
        raise InputError(value.error(f"has no row for {spans(absent)}. Add it.").reason, key)
    cells = np.ix_([*map(value.years.index, years)], [*map(value.ages.index, ages)])
    missing = np.zeros(value.values.shape, bool)
    missing[cells] = needed & np.isnan(value.values[cells])
    try:
        value.refuse(missing, "is missing. Give its value.")
    except InputError as error:
        raise InputError(error.reason, key) from None
    return value.values[cells]
