"""Make one catch of several series, which may be fleets, their totals, or rival estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed
from jaxstock.io.tables import column_roles, totals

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
        return totals.added(list(self.terms.values()))

    def remarks(self) -> list[str]:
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
    catch, covered, chance = Catch(), set[str](), {}
    found = {name: _breakdowns(name, flat) for name in flat}
    # A grand total has more parts than any subtotal, so it comes first.
    for name in sorted(flat, key=lambda x: -len(found[x][0]) if found[x] else 0):
        if name in covered:
            continue
        if not found[name]:
            catch.terms[name] = series[name]
            continue
        best = found[name][0]
        parts = [flat[part] for part in best]
        is_fixed = totals.are_proportional(parts)
        if covered.issuperset(best):  # a subtotal, or the total once more
            next(x for x in catch.parts.values() if best[0] in x).append(name)
        elif is_fixed and column_roles.is_named_as_a_fleet(name):
            catch.terms[name], chance[name] = series[name], best
        elif covered.isdisjoint(best) and catch.terms.keys().isdisjoint(best):
            # One total may be broken down twice, as by gear and by country.
            included = set(best).union(*([] if is_fixed else found[name])) - set(catch.terms)
            values = np.where(np.isnan(flat[name]), totals.added(parts), flat[name])
            catch.terms[name] = values.reshape(series[name].shape)
            catch.parts[name] = [part for part in flat if part in included]
            catch.slips[name] = totals.differs(flat[name], parts).reshape(series[name].shape)
            covered |= included
        else:
            catch.terms[name], chance[name] = series[name], best
    catch.terms = {name: catch.terms[name] for name in series if name in catch.terms}
    for name, best in chance.items():
        catch.doubt = f"'{name}' equals the sum of {listed(best)}, and may be their total"
    catch.doubt = catch.doubt or _doubt(catch, are_fleets)
    return catch


def _breakdowns(name: str, series: Mapping[str, NDArray]) -> list[list[str]]:
    found = totals.breakdowns(name, series)
    if found or not column_roles.is_named_as_a_total(name):
        return found
    others = [x for x in series if not column_roles.is_named_as_a_total(x)]
    return [others] if totals.is_sum(series[name], [series[x] for x in others]) else []


def _doubt(catch: Catch, are_fleets: bool) -> str | None:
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
        rest = totals.added([values for other, values in terms.items() if other != name])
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
    whole = totals.added(parts)
    if np.nansum(total) > 100 * np.nansum(whole):
        return _are_in_step(total, whole)
    return _are_in_step(total, whole) and not totals.are_proportional(parts)


def _are_in_step(one: NDArray, other: NDArray) -> bool:
    """Whether they are proportional, or often equal. Small or constant catches are so by chance."""
    both = (one > 0) & (other > 0)
    if min(len(np.unique(x[both])) for x in (one, other)) < max(_FEWEST_IN_STEP, both.sum() / 2):
        return False
    is_revision = np.mean(one[both] == other[both]) > 1 / 3
    return bool(is_revision) or totals.are_proportional([one, other], _IN_STEP)
