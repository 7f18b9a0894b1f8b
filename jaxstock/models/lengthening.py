"""Give a problem the shape that it will have some years later, without changing its objective.

A model that runs forwards cannot be padded at its start, and gains parameters with each year. So
its years to come are added at the end, with no observations, and their parameters are held. A fit
and its peels, or all the refits of a closed loop, then share one compiled program.
"""

from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Int
from numpy.typing import NDArray

from jaxstock._base.pytree import AnyArray
from jaxstock.models.observations import Observations
from jaxstock.models.parameters import ElementMap, Parameters

T = TypeVar("T")


def extended(values: AnyArray, like: AnyArray) -> AnyArray:
    """Repeat the last row of an array until it is as long as another."""
    if np.shape(values) == np.shape(like):
        return values
    return values[np.minimum(np.arange(len(like)), len(values) - 1)]


def can_be_extended(short: T, long: T) -> bool:
    """Say whether two pytrees differ only in that some arrays of the first have fewer rows."""
    pairs = zip(*(map(np.shape, jax.tree.leaves(x)) for x in (short, long)), strict=False)
    is_alike = len({jax.tree.structure(x) for x in (short, long)}) == 1
    return is_alike and all(a[1:] == b[1:] and a[:1] <= b[:1] for a, b in pairs)


def places_among(own: Parameters, later: Parameters) -> Int[NDArray, " own"] | None:
    """Return where each parameter is among those of a later year, or None if any has no place.

    That is the place of its namesake. Later data may make a model hold another element of an array,
    such as the best-sampled age of a selectivity, and the two elements then swap places.
    """
    if not can_be_extended(own.arrays, later.arrays):
        return None
    known = {name: place for place, name in enumerate(later.names)}
    places = np.array([known.get(name, -1) for name in own.names], int)
    for name, array in own.arrays.items():
        homeless = np.intersect1d(array.place, np.flatnonzero(places < 0))
        spare = np.setdiff1d(later.arrays[name].place, [-1, *places])
        for one, place in zip(homeless, spare, strict=False):
            if own.positive[one] == later.positive[place]:
                places[one] = place
    return None if (places < 0).any() else places


def longer_parameters(own: Parameters, later: Parameters, places: NDArray) -> Parameters:
    """Lay the parameters out as the later ones are. The others are held, and nothing reads them.

    A yearly array repeats its last row.
    """

    def placed(values: NDArray) -> NDArray:
        found = np.array(later.start)
        found[places] = values
        return found

    arrays = {
        name: jax.tree.map(
            extended, ElementMap(np.append(places, -1)[x.place], x.held), later.arrays[name]
        )
        for name, x in own.arrays.items()
    }
    start, lower, upper = map(placed, (own.start, own.lower, own.upper))
    return later.replace(arrays=arrays, start=start, lower=lower, upper=upper)


def longer_observations(own: Observations, later: Observations) -> Observations:
    """Add rows that have no weight, until there are as many as in the later observations."""
    added = ((0, len(later.weight) - len(own.weight)), (0, 0))
    return own.with_rows(lambda x: extended(x, later.weight), lambda x: np.pad(x, added))
