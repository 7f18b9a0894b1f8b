"""Whether a number that was given is in scale with the stock, or may be in another unit."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.text import about, rounded
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.stock import Stock
from jaxstock.errors import Message, Serious

_BEYOND_THE_RANGE = 2.0


def out_of_scale(
    setting: str, value: float, assessed: ArrayLike, what: str, factor: float = 10.0
) -> Iterator[Message]:
    """Warn if ``value`` is outside the ``assessed`` values, and ``factor`` times off their median.

    Zero is the same in any unit.

    Args:
        what: The assessed values in a sentence, such as "the assessed SSB".
    """
    known = np.asarray(assessed, float)
    known = known[np.isfinite(known) & (known > 0)]
    if not (value > 0 and len(known)):
        return
    median = np.median(known)
    lowest = min(known.min() / _BEYOND_THE_RANGE, median / factor)
    highest = max(known.max() * _BEYOND_THE_RANGE, median * factor)
    if not lowest <= value <= highest:
        ends = dict.fromkeys(about(x, 3) for x in (known.min(), known.max()))
        yield Serious(
            f"{setting} is {rounded(value)}, out of scale with {what} ({' to '.join(ends)}). "
            "Check its unit.",
            "setting-out-of-scale",
        )


def without_cohorts(numbers: ArrayLike, columns: Iterable[int]) -> NDArray:
    """Blank the cohorts that end in these columns of the last row of numbers by year and age.

    A cohort whose survivors were given is no evidence of their scale.
    """
    by_age = np.array(numbers, float)
    years_back = np.arange(len(by_age))[::-1, None]
    by_age[np.isin(np.arange(by_age.shape[1]) + years_back, list(columns))] = np.nan
    return by_age


def catch_in_weight(stock: Stock | BiomassStock) -> NDArray:
    """Return the catch in weight by year.

    A catch is only ever missing where effort stands in for it.
    """
    if isinstance(stock, BiomassStock):
        return np.nansum([column.at(stock.years) for column in stock.catches], axis=0)
    return np.sum(stock.modelled_catch.values * stock.biology("catch_weight")[:-1], axis=1)
