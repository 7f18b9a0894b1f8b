"""One axis of a panel: its scale, its ends and its ticks."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxstock.plots.ticks import Places, round_places, short_number

FONT_SIZE = 9.0
_MARGIN = 0.05  # of the data's range, on each side
_WIDEST_LOG = 300.0  # which keeps the ratio of the ends finite
_FARTHEST = 1000.0  # in panels: viewers drop a shape with vast coordinates


class Axis:
    def __init__(self) -> None:
        self.label, self.font_size = "", FONT_SIZE
        self.is_log, self.is_inverted, self.has_line = False, False, True
        self._values: list[NDArray] = [np.zeros(0)]
        self._edges: set[float] = set()
        self._fixed: list[float | None] = [None, None]
        self._places: Places = round_places
        self._text: Callable[[float, object], str] = short_number

    def include(self, values: ArrayLike, *, edges: Iterable[float] = ()) -> NDArray:
        """Bring these into view, and return them. The margin stops at any of the ``edges``."""
        numbers = np.atleast_1d(np.asarray(values, float))
        self._values.append(numbers.ravel())
        self._edges.update(edges)
        return numbers

    def fix(self, start: float | None, end: float | None) -> None:
        if start is not None and end is not None:
            self.is_inverted = start > end
            start, end = sorted((start, end))
        for side, value in enumerate((start, end)):
            if value is not None and np.isfinite(value):
                self._fixed[side] = value

    def set_major_locator(self, places: Places) -> None:
        self._places = places

    def set_major_formatter(self, text: Callable[[float, object], str]) -> None:
        self._text = text

    def set_ticks(
        self, places: Iterable[float], labels: Iterable[object] = (), size: float = FONT_SIZE
    ) -> None:
        fixed, self.font_size = self.include(list(places)), size
        self._places = lambda *_: fixed
        if named := dict(zip(fixed, map(str, labels), strict=False)):
            self._text = lambda place, _: named[place]

    def ends(self) -> tuple[float, float]:
        """The lower and the upper: as they were fixed, or else around the data."""
        values = np.concatenate(self._values)
        values = values[np.isfinite(values) & (values > (0 if self.is_log else -np.inf))]
        if not len(values):
            values = np.array([1.0, 10.0] if self.is_log else [0.0, 1.0])
        extremes = values.min(), values.max()
        low, high = np.log(extremes) if self.is_log else extremes
        is_flat = high - low <= 1e-12 * abs(high)
        size = (1.0 if self.is_log else abs(high) or 1.0) if is_flat else high - low
        padded = np.array([low - _MARGIN * size, high + _MARGIN * size])
        padded = np.exp(padded.clip(-_WIDEST_LOG, _WIDEST_LOG)) if self.is_log else padded
        free = np.where([x in self._edges and not is_flat for x in extremes], extremes, padded)
        low, high = (
            own if fixed is None or (self.is_log and fixed <= 0) else fixed
            for own, fixed in zip(free, self._fixed, strict=True)
        )
        return (low, high) if low < high else (padded[0], padded[1])

    def ticks(self) -> list[tuple[float, str]]:
        low, high = self.ends()
        slack = 1e-9 * (low if self.is_log else high - low)
        shown = [x for x in self._places(low, high) if low - slack <= x <= high + slack]
        return [(x, self._text(x, None)) for x in shown]

    def scale(self, start: float, end: float) -> "Scale":
        """For an axis that runs between these places on the page."""
        places = (end, start) if self.is_inverted else (start, end)
        return Scale(*self.ends(), self.is_log, *places)


class Scale(NamedTuple):
    """From values to places on the page. A value that has no place gives NaN."""

    low: float
    high: float
    is_log: bool
    start: float
    end: float

    def __call__(self, values: ArrayLike) -> NDArray:
        with np.errstate(all="ignore"):
            x, low, high = map(np.log if self.is_log else np.asarray, (values, self.low, self.high))
            share = np.where(np.isfinite(x), (x - low) / (high - low), np.nan)
        return self.start + share.clip(-_FARTHEST, _FARTHEST) * (self.end - self.start)

    def at_share(self, share: ArrayLike) -> NDArray:
        """This far from the lower end."""
        return self.start + np.asarray(share, float) * (self.end - self.start)
