"""Choose the indices among the columns of a table by year."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock.assessment.overrides import UNSET, as_option
from jaxstock.data.yearly import Column
from jaxstock.io.tables import column_roles, totals
from jaxstock.io.tables.catch_columns import on_one_grid
from jaxstock.io.tables.grid import Columns


class Choice(NamedTuple):
    """What each of a table's columns is taken to be."""

    indices: list[str]
    others: dict[str, str]
    """By heading, what the rest seem to hold."""
    unknown: list[str]
    """The indices whose headings say nothing of what they hold."""

    @property
    def unclear(self) -> list[str]:
        """The indices that the user must confirm.

        Beside a column such as CPUE, one of unknown name may well be its error or its effort.
        """
        is_marked = any(map(column_roles.is_named_as_an_index, self.indices))
        return self.unknown if is_marked else []


def choose(columns: Columns, among: Sequence[str], *, by_heading: bool = False) -> Choice:
    """Choose among these headings. With ``by_heading``, an index must be named as one."""
    others = column_roles.not_indices(among)
    for name in (name for name in among if name not in others):
        if by_heading and not column_roles.is_named_as_an_index(name):
            others[name] = "neither it nor its table is named as a survey, CPUE or index"
        elif reason := _unlike_an_index(columns[name]()):
            others[name] = reason
    _, series = on_one_grid({name: columns[name] for name in among if name not in others})
    others |= summaries(series)
    indices = [name for name in among if name not in others]
    known = (column_roles.is_named_as_an_index, column_roles.is_named_as_a_source)
    return Choice(indices, others, [x for x in indices if not any(test(x) for test in known)])


def refusal(table: str, heading: str, name: str) -> str:
    """Ask whether a column is an index. ``name`` is the one that the index would have."""
    return (
        f"{table}: the heading '{heading}' does not say whether it is an index of abundance, or "
        "something else, such as an error, effort or a catch. Put 'index' in its heading if it is "
        "one. Or else leave it out, or fit it, with one of:\n\n"
        f"{as_option(('index', name), UNSET)}\n{as_option(('index', name, 'weight'), 1)}"
    )


def _unlike_an_index(column: Column) -> str | None:
    """Return what the values show the column to be, if not an index."""
    values = column.values[column.values > 0]
    if not len(values):
        return "no value above zero"
    if len(values) > 3 and np.ptp(values) == 0:
        return "the same in every year"
    if len(values) > 3 and (np.diff(values) == 1).all():
        return "a count of the rows or years"
    return None


def summaries(series: dict[str, NDArray]) -> dict[str, str]:
    """Find the sum or the mean of the other indices, which would count each of them twice."""
    if len(series) < 3:
        return {}
    for name, values in series.items():
        parts = [x for other, x in series.items() if other != name]
        is_named = column_roles.is_named_as_a_total(name)
        # Indices on one scale are often near their mean, so only the heading can tell that.
        counts = np.isfinite(np.array(parts)).sum(axis=0)
        if is_named and totals.is_sum(values * counts, parts):
            return {name: "the mean of the other indices"}
        if totals.is_sum(values, parts) and (is_named or not totals.are_proportional(parts)):
            return {name: "the sum of the other indices"}
    return {}
