"""Find the series of a table that are sums of others, by their values alone."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

_FEWEST_CELLS = 3
_SLIPS = (
    0.2  # the share of cells in which a printed total may be wrong, or hold more than its parts
)
_RELATIVE_ROUNDING = 0.005  # three significant figures
_COARSEST_ROUNDING = 0.05
_MOST_TRIALS = 256


def added(parts: Sequence[NDArray] | NDArray) -> NDArray:
    """Add up the parts cell by cell. A cell is missing only if it is missing in every part."""
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))


def differs(total: NDArray, parts: Sequence[NDArray]) -> NDArray:
    """Mark the cells where the total is further from the sum of the parts than rounding allows."""
    return np.abs(total - added(parts)) > _tolerance(total, parts)


def is_sum(total: NDArray, parts: Sequence[NDArray]) -> bool:
    """Whether the total is the sum of all the parts, but for rounding and a few slips."""
    if not len(parts):
        return False
    whole = added(parts)
    # A total may include a part whose own cell is left blank, as confidential catches are.
    is_withheld = np.isnan(parts).any(axis=0) & (total > whole)
    wrong = differs(total, parts)
    compared = (total + whole > 0) & ~(wrong & is_withheld)
    right = compared & ~wrong
    n_known = np.sum(total + whole > 0)
    enough = max(min(_FEWEST_CELLS, total.size), n_known / 3, (1 - _SLIPS) * compared.sum())
    return bool(right.sum() >= enough)


def breakdowns(name: str, series: Mapping[str, NDArray]) -> list[list[str]]:
    """Find the sets of two or more other series that add up to this one, the likeliest first."""
    total, order = series[name], list(series)
    smaller = [x for x in series if x != name and _is_a_possible_part(series[x], total)]
    trials = [smaller, *_subsets_near(total, {x: series[x] for x in smaller})]
    found = [x for x in trials if len(x) > 1 and is_sum(total, [series[part] for part in x])]
    # A very small series fits within the rounding of any total, so an exact sum is preferred.
    exact = [x for x in found if _is_exact(total, [series[part] for part in x])]

    def rank(parts: list[str]) -> tuple[int, int]:
        return -len(parts), sum(abs(order.index(x) - order.index(name)) for x in parts)

    return sorted((sorted(x, key=order.index) for x in exact or found), key=rank)


def are_proportional(series: Sequence[NDArray], within: float = 0.01) -> bool:
    """Whether they keep fixed ratios, in which case one may equal a sum of others by chance.

    Args:
        within: The largest median deviation of a log ratio.
    """
    for other in series[1:]:
        both = (series[0] > 0) & (other > 0)
        if both.sum() < _FEWEST_CELLS:
            return False
        ratios = np.log(other[both] / series[0][both])
        if np.median(np.abs(ratios - np.median(ratios))) > within:
            return False
    return True


def _is_exact(total: NDArray, parts: Sequence[NDArray]) -> bool:
    return not (np.abs(total - added(parts)) > 1e-9 * total).any()


def _is_a_possible_part(part: NDArray, total: NDArray) -> bool:
    both = (part > 0) & (total >= 0)
    if not both.any() or part[both].sum() >= total[both].sum():
        return False
    return bool(np.sum(part > total + _tolerance(total, [part])) <= _SLIPS * np.sum(total > 0))


def _subsets_near(total: NDArray, parts: Mapping[str, NDArray]) -> list[list[str]]:
    """Search for subset sums by branch and bound, taking the largest parts first."""
    if len(parts) < 3:
        return []
    names = sorted(parts, key=lambda name: -np.nansum(parts[name]))
    cells = np.flatnonzero((total > 0) & ~np.isnan(added(list(parts.values()))))
    cells = cells[:: len(cells) // 100 + 1]
    values = np.nan_to_num([parts[name][cells] for name in names])
    tolerance = _tolerance(total, list(parts.values()))[cells]
    chosen, remainders = np.zeros((1, len(names)), dtype=bool), total[cells][None]
    for position, part in enumerate(values):
        chosen = np.concatenate([chosen, chosen | (np.arange(len(names)) == position)])
        remainders = np.concatenate([remainders, remainders - part])
        available = values[position + 1 :].sum(axis=0)
        misses = ((remainders < -tolerance) | (remainders > available + tolerance)).sum(axis=1)
        kept = np.argsort(misses, kind="stable")[:_MOST_TRIALS]
        kept = kept[misses[kept] <= _SLIPS * len(cells)]
        chosen, remainders = chosen[kept], remainders[kept]
    return [[names[i] for i in np.flatnonzero(row)] for row in chosen]


def _tolerance(total: NDArray, parts: Sequence[NDArray]) -> NDArray:
    steps = _step(total) + len(parts) * _step(np.asarray(parts))
    largest = np.max(total, initial=0, where=total > 0)
    return min(steps / 2, _COARSEST_ROUNDING * largest) + _RELATIVE_ROUNDING * np.abs(total)


def _step(values: NDArray) -> float:
    """The power of ten to which the values are rounded, or zero."""
    known = values[np.isfinite(values) & (values > 0)][:200]
    for step in 10.0 ** np.arange(4, -4, -1):
        if (np.abs(known - step * np.round(known / step)) <= 1e-9 * known).all():
            return float(step)
    return 0.0
