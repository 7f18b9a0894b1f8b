"""Summaries of more replicates than memory should hold: on disk, a few quantities at a time."""

import tempfile
from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.threads import cores, in_threads
from jaxstock.inference.estimates import Estimates, Pairs
from jaxstock.inference.sampled import Sampled

MAX_IN_MEMORY = 8_000_000
"""Numbers."""


class Spill:
    """A table that arrives by rows and is read by columns. A large one is mapped to a file."""

    def __init__(self, chunks: Iterable[NDArray], n_rows: int) -> None:
        chunks = iter(chunks)
        first = next(chunks)
        self.n_rows, self.n_columns = shape = n_rows, first.shape[1]
        self.in_memory = n_rows * self.n_columns <= MAX_IN_MEMORY
        if self.in_memory:
            self._values = np.concatenate([first, *chunks])
            return
        with tempfile.TemporaryFile() as file:  # the map outlives it
            self._values = np.memmap(file, float, "w+", shape=shape, order="F")
        row = 0
        for chunk in chain([first], chunks):
            self._values[row : row + len(chunk)] = chunk
            row += len(chunk)

    def whole(self) -> NDArray:
        return self._values

    def columns(self, columns: ArrayLike, n_rows: int | None = None) -> NDArray:
        return np.asarray(self._values).T[np.asarray(columns), :n_rows].T


class Blockwise(Estimates):
    """Gives what ``summary`` of the whole table would, but reads a few columns at a time."""

    def __init__(
        self, table: Spill, summary: Callable[[NDArray], Sampled], positive: ArrayLike
    ) -> None:
        self._table, self._summary, self.positive = table, summary, positive
        figures = self._each(lambda x, _: (x.estimate, x.se, x.bias, x.withheld))
        self.estimate, self.se, self.bias, self.withheld = figures
        self._log_moments: tuple[NDArray, NDArray] | None = None

    def limits(self, level: float) -> tuple[NDArray, NDArray]:
        return self._each(lambda part, _: part.limits(level))

    def probability_below(self, reference: ArrayLike) -> NDArray:
        given = np.broadcast_to(reference, self._table.n_columns)
        return self._each(lambda part, at: (part.probability_below(given[at]),))[0]

    def probability_error(self, reference: ArrayLike) -> NDArray:
        given = np.broadcast_to(reference, self._table.n_columns)
        return self._each(lambda part, at: (part.probability_error(given[at]),))[0]

    def value_at_risk(self, risk: ArrayLike) -> NDArray:
        given = np.broadcast_to(risk, self._table.n_columns)
        return self._each(lambda part, at: (part.value_at_risk(given[at]),))[0]

    def pairs_below(self, reference: ArrayLike) -> Pairs:
        given = np.broadcast_to(reference, self._table.n_columns)
        return self._each(lambda part, at: part.pairs_below(given[at]), halves=2)

    def first_replicates(self, count: int) -> NDArray:
        table = self._table
        before = table.n_rows - len(self._summary(table.columns([0])).replicates)
        return table.columns(range(table.n_columns), before + count)[before:]

    def log_moments(self) -> tuple[NDArray, NDArray]:
        self._log_moments = self._log_moments or self._each(lambda part, _: part.log_moments())
        return self._log_moments

    def _each(self, figures: Callable[[Sampled, NDArray], Any], halves: int = 1) -> Any:
        table = self._table
        places = np.arange(table.n_columns).reshape(halves, -1)
        step = max(MAX_IN_MEMORY // table.n_rows // 8 // cores(), 1)

        def of_block(first: int) -> list[NDArray]:
            at = places[:, first : first + step].ravel()
            return [np.array(x) for x in figures(self._summary(table.columns(at)), at)]

        parts = in_threads(of_block, range(0, places.shape[1], step))
        return tuple(map(np.concatenate, zip(*parts, strict=True)))
