"""Find the series of a table that are sums of others, by their values alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed
from jaxstock.io.tables import column_roles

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
    """Return whether the total is the sum of all the parts, but for rounding and a few slips."""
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
    total = series[name]
    order = list(series)
    smaller = [x for x in series if x != name and _is_a_possible_part(series[x], total)]
    trials = [smaller, *_subsets_near(total, {x: series[x] for x in smaller})]
    found = [x for x in trials if len(x) > 1 and is_sum(total, [series[part] for part in x])]
    # A very small series fits within the rounding of any total, so an exact sum is preferred.
    exact = [x for x in found if _is_exact(total, [series[part] for part in x])]

    def rank(parts: list[str]) -> tuple[int, int]:
        return -len(parts), sum(abs(order.index(x) - order.index(name)) for x in parts)

    return sorted((sorted(x, key=order.index) for x in exact or found), key=rank)


def are_proportional(series: Sequence[NDArray], within: float = 0.01) -> bool:
    """Return whether they keep fixed ratios, in which case one may equal a sum of others by chance.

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
    chosen = np.zeros((1, len(names)), dtype=bool)
    remainders = total[cells][None]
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
    """Return the power of ten to which the values are rounded, or zero."""
    known = values[np.isfinite(values) & (values > 0)][:200]
    for step in 10.0 ** np.arange(4, -4, -1):
        if (np.abs(known - step * np.round(known / step)) <= 1e-9 * known).all():
            return float(step)
    return 0.0


# Make one catch of several series, which may be fleets, their totals, or rival estimates.


_NEAR = 0.1
_MOSTLY = 0.8
_FEWEST_IN_STEP = 8
_IN_STEP = 0.02  # the catches of two real fleets vary against each other far more than this


@dataclass
class Catch:
    """The sum of a table's series, with each fish counted once."""

    terms: dict[str, NDArray] = field(default_factory=dict)
    """The series that are added up. A total takes the sum of its parts where it is blank."""
    parts: dict[str, list[str]] = field(default_factory=dict)
    """For each term that is a total, the series that it includes."""
    slips: dict[str, NDArray] = field(default_factory=dict)
    """For each term that is a total, the cells in which it is not the sum of its parts."""
    doubt: str | None = None
    """Why the sum may count fish twice."""

    @property
    def values(self) -> NDArray:
        return added(list(self.terms.values()))

    def remarks(self) -> list[str]:
        """Say which series are left out because a total includes them."""
        return [
            f"'{name}' is a total that includes {listed(parts)}, so those are not added to it."
            for name, parts in self.parts.items()
        ]


def combine(series: Mapping[str, NDArray], *, are_fleets: bool = False) -> Catch:
    """Combine series that are on one grid.

    Args:
        are_fleets: The table says that they are fleets, so their being alike raises no doubt.
    """
    flat = {name: values.ravel() for name, values in series.items()}
    catch = Catch()
    covered = set[str]()
    chance = {}
    found = {name: _breakdowns_or_stated(name, flat) for name in flat}
    # A grand total has more parts than any subtotal, so it comes first.
    for name in sorted(flat, key=lambda x: -len(found[x][0]) if found[x] else 0):
        if name in covered:
            continue
        if not found[name]:
            catch.terms[name] = series[name]
            continue
        best = found[name][0]
        parts = [flat[part] for part in best]
        is_fixed = are_proportional(parts)
        if covered.issuperset(best):  # a subtotal, or the total once more
            next(x for x in catch.parts.values() if best[0] in x).append(name)
        elif is_fixed and column_roles.is_named_as_a_fleet(name):
            catch.terms[name], chance[name] = series[name], best
        elif covered.isdisjoint(best) and catch.terms.keys().isdisjoint(best):
            # One total may be broken down twice, as by gear and by country.
            included = set(best).union(*([] if is_fixed else found[name])) - set(catch.terms)
            values = np.where(np.isnan(flat[name]), added(parts), flat[name])
            catch.terms[name] = values.reshape(series[name].shape)
            catch.parts[name] = [part for part in flat if part in included]
            catch.slips[name] = differs(flat[name], parts).reshape(series[name].shape)
            covered |= included
        else:
            catch.terms[name], chance[name] = series[name], best
    catch.terms = {name: catch.terms[name] for name in series if name in catch.terms}
    for name, best in chance.items():
        catch.doubt = f"'{name}' equals the sum of {listed(best)}, and may be their total"
    catch.doubt = catch.doubt or _doubt(catch, are_fleets)
    return catch


def _breakdowns_or_stated(name: str, series: Mapping[str, NDArray]) -> list[list[str]]:
    found = breakdowns(name, series)
    if found or not column_roles.is_named_as_a_total(name):
        return found
    others = [x for x in series if not column_roles.is_named_as_a_total(x)]
    return [others] if is_sum(series[name], [series[x] for x in others]) else []


def _doubt(catch: Catch, are_fleets: bool) -> str | None:
    """Say why the sum of the terms may count fish twice, or return None."""
    terms = {name: values for name, values in catch.terms.items() if (values > 0).any()}
    if len(terms) < 2:
        return None
    unknown = [name for name in terms if not column_roles.is_named_as_a_fleet(name)]
    named_totals = [name for name in terms if column_roles.is_named_as_a_total(name)]
    for name in named_totals:
        is_whole = column_roles.is_named_as_the_whole(name)
        if name not in catch.parts and (is_whole or len(named_totals) < len(terms)):
            return f"'{name}' is named as a total, but is not the sum of the others"
        if is_whole and (others := [x for x in unknown if x != name]):
            return f"'{name}' is a total that leaves out {listed(others)}"
    if rivals := column_roles.estimates_among(terms):
        return f"{listed(rivals)} may be different estimates of one catch"
    for name in (name for name in unknown if name not in catch.parts):
        rest = added([values for other, values in terms.items() if other != name])
        if _are_near(terms[name], rest) and not (are_fleets and len(terms) == 2 == len(unknown)):
            return f"'{name}' is close to the sum of the others, and may be the same catch"
        if len(terms) > 2 and _is_rescaled(terms[name], [x for y, x in terms.items() if y != name]):
            return f"'{name}' is a multiple of the sum of the others, as a total in other units is"
    for pair in combinations([] if are_fleets else unknown, 2):
        if catch.parts.keys().isdisjoint(pair) and _are_in_step(*(terms[x] for x in pair)):
            return f"{listed(pair)} rise and fall together, as two estimates of one catch do"
    return None


def _are_near(one: NDArray, other: NDArray) -> bool:
    both = (one > 0) & (other > 0)
    is_near = np.abs(one[both] / other[both] - 1) < _NEAR
    return bool(both.sum() > 2 and is_near.mean() >= _MOSTLY)


def _is_rescaled(total: NDArray, parts: list[NDArray]) -> bool:
    whole = added(parts)
    if np.nansum(total) > 100 * np.nansum(whole):
        return _are_in_step(total, whole)
    return _are_in_step(total, whole) and not are_proportional(parts)


def _are_in_step(one: NDArray, other: NDArray) -> bool:
    """Return whether they are proportional, or often equal.

    Small or constant catches are so by chance.
    """
    both = (one > 0) & (other > 0)
    if min(len(np.unique(x[both])) for x in (one, other)) < max(_FEWEST_IN_STEP, both.sum() / 2):
        return False
    is_revision = np.mean(one[both] == other[both]) > 1 / 3
    return bool(is_revision) or are_proportional([one, other], _IN_STEP)
