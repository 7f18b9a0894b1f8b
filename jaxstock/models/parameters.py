"""A model's parameters by name, and the one place where they become a vector."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import field
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int
from numpy.typing import NDArray

from jaxstock._base.pytree import LABEL, AnyArray, Pytree
from jaxstock._base.text import suggestion
from jaxstock.errors import InputError
from jaxstock.models.parameter import Parameter, ParameterArray

_USUAL_STARTS = 8
_ON_BOUND = 1e-10


class Values(Pytree):
    """One value of every parameter: ``p["k"]`` is K, on its natural scale and in its shape."""

    names: tuple[str, ...]
    """The names of the free scalars."""
    places: tuple[int, ...] = ()
    """Where each of those is in ``searched``."""
    positive: tuple[bool, ...]
    searched: Float[AnyArray, " parameter"]
    """The free elements as the solver has them: in order, and the positive ones as logarithms."""
    arrays: Mapping[str, AnyArray] = field(default_factory=dict)
    """The parameters that have a shape or are held, on their natural scale. They are worked out
    from ``searched`` when these values are made, and do not follow later changes to it."""
    log_q: Float[AnyArray, " series"]
    """The catchabilities that have a closed form. Zero until the predictions are known."""
    log_sd: Float[AnyArray, " group"]
    """The standard deviations that the error model estimates."""
    sigma: ArrayLike = 1.0
    """The scale of the residuals, which least squares does not count as a parameter."""
    latent: Float[AnyArray, "year state"] = None
    """The states of a `LatentProblem`."""

    def __contains__(self, name: str) -> bool:
        return name in self.names or name in self.arrays

    def __getitem__(self, name: str) -> Array:
        if name in self.arrays:
            return jnp.asarray(self.arrays[name])
        if name not in self.names:
            hint = suggestion(name, [*self.names, *self.arrays])
            raise InputError(f"the model has no parameter '{name}'. {hint}")
        place = self.places[self.names.index(name)]
        value = self.searched[..., place]
        return jnp.exp(value) if self.positive[place] else value


class ElementMap(NamedTuple):
    """Where each element of an array parameter comes from, as TMB's ``map`` says.

    Both fields have the parameter's shape. They are data, so models that differ only in which
    elements they hold share compiled code, if they estimate as many.
    """

    place: Int[AnyArray, "..."]
    """The element's place in the solver's vector, or -1 if it is held."""
    held: Float[AnyArray, "..."]
    """Its value if it is held."""


class Parameters(Pytree):
    """A model's parameters, flattened for the solver.

    This is a sequence of the free elements, each a scalar `Parameter`. Their bounds and starts
    are on the solver's scale, where a positive parameter is a logarithm.
    """

    names: tuple[str, ...] = field(metadata=LABEL)
    positive: tuple[bool, ...]
    lower: Float[AnyArray, " parameter"]
    upper: Float[AnyArray, " parameter"]
    start: Float[AnyArray, " parameter"]
    starts: Float[AnyArray, "start parameter"] = field(metadata=LABEL)
    entries: tuple[Parameter, ...] = field(metadata=LABEL)
    scalars: tuple[tuple[str, int], ...]
    """The name and place of each parameter that was declared as a free scalar."""
    arrays: Mapping[str, ElementMap]
    """The other parameters. Compiled code does not see the names of their elements."""

    @classmethod
    def of(
        cls, declared: Sequence[Parameter | ParameterArray], *, order: Sequence[str] = ()
    ) -> Self:
        """Flatten these parameters. If each has a single start, more are scattered about it.

        Args:
            declared: The model's parameters.
            order: The names of the free elements in the order that the solver's vector should
                have. By default they come in the order in which they first appear.
        """
        elements: dict[str, NDArray] = {}
        scalars = []
        for one in declared:
            if one.name in elements:
                raise InputError(f"two parameters are named '{one.name}'. Rename one.")
            if isinstance(one, ParameterArray):
                elements[one.name] = np.array(one.elements, object)
            elif one.is_free_scalar:
                elements[one.name] = np.array(one, object)
                scalars.append(one.name)
            else:
                elements[one.name] = one.elements()

        free: dict[str, Parameter] = {}
        for element in (x for array in elements.values() for x in array.flat):
            if isinstance(element, Parameter) and free.setdefault(element.name, element) != element:
                raise InputError(f"two parameters are named '{element.name}'. Rename one.")
        places = {
            name: i for i, name in enumerate(sorted(free, key=order.index) if order else free)
        }
        entries = tuple(free[name] for name in places)
        lower, upper = np.reshape([entry.search_bounds for entry in entries], (-1, 2)).T
        starts = _starts(entries, lower, upper)
        return cls(
            names=tuple(places),
            positive=tuple(entry.positive for entry in entries),
            lower=lower,
            upper=upper,
            start=starts[0],
            starts=starts,
            entries=entries,
            scalars=tuple((name, places[name]) for name in scalars),
            arrays={
                name: _element_map(array, places)
                for name, array in elements.items()
                if name not in scalars
            },
        )

    def values(self, searched: AnyArray, log_q: AnyArray, log_sd: AnyArray) -> Values:
        """Return the parameters by name, given the solver's vector or a stack of such vectors."""
        return Values(
            names=tuple(name for name, _ in self.scalars),
            places=tuple(place for _, place in self.scalars),
            positive=self.positive,
            searched=searched,
            arrays=self._unflattened(searched),
            log_q=log_q,
            log_sd=log_sd,
        )

    def _unflattened(self, searched: AnyArray) -> dict[str, AnyArray]:
        if not self.arrays or not len(self):
            return {name: array.held for name, array in self.arrays.items()}
        # JAX would compile each of these operations, so NumPy does them where it can.
        on_host = all(isinstance(x, np.ndarray) for x in jax.tree.leaves((searched, self.arrays)))
        xp = np if on_host else jnp
        if all(self.positive):
            natural = xp.exp(searched)
        else:
            is_log = np.array(self.positive)
            natural = xp.where(is_log, xp.exp(xp.where(is_log, searched, 0.0)), searched)
        return {
            name: xp.where(place >= 0, natural[..., place], held)
            for name, (place, held) in self.arrays.items()
        }

    def rearranged(self, name: str, change: Callable[[AnyArray], AnyArray]) -> Self:
        """Return a copy in which ``change`` has dropped or repeated some elements of an array."""
        return self.replace(arrays={**self.arrays, name: jax.tree.map(change, self.arrays[name])})

    def flattened(self, name: str, values: AnyArray) -> Float[Array, " parameter"]:
        """Put a number for each element of an array in that element's place in the vector.

        Other places get zero, and elements that share a place are summed.
        """
        places = jax.nn.one_hot(jnp.ravel(self.arrays[name].place), len(self), axis=0)
        return places @ jnp.ravel(values)

    def __len__(self) -> int:
        return len(self.positive)

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.entries)

    def __getitem__(self, place: int) -> Parameter:
        return self.entries[place]

    def on_bounds(self, searched: NDArray) -> tuple[NDArray, NDArray]:
        """Return which of these values are on their lower bound, and which on their upper."""
        return searched <= self.lower + _ON_BOUND, searched >= self.upper - _ON_BOUND

    @property
    def have_ordinary_bounds(self) -> NDArray:
        """Which parameters are ordinary estimates even when they are on a bound."""
        return np.array([one.ordinary_bounds for one in self], bool)

    def runaways(self, searched: NDArray) -> NDArray:
        """Return which values are on a bound that only stands in for zero or infinity."""
        low, high = self.on_bounds(searched)
        open_ends = np.reshape([[x is None for x in one.bound_meanings] for one in self], (-1, 2))
        return (low & (open_ends[:, 0] > 0)) | (high & (open_ends[:, 1] > 0))

    def on_bounds_in_words(self, vector: NDArray) -> list[str]:
        """Return a sentence for each parameter on a bound that is not an ordinary estimate.

        The vector starts with the parameters.
        """
        low, high = self.on_bounds(vector[: len(self)])
        return [
            f"The estimate of {self[i].meaning} is at "
            f"{self[i].bound_meanings[0 if low[i] else 1] or 'its bound'}."
            for i in np.flatnonzero((low | high) & ~self.have_ordinary_bounds).tolist()
        ]


def _element_map(elements: NDArray, places: Mapping[str, int]) -> ElementMap:
    place, held = np.full(elements.shape, -1), np.ones(elements.shape)
    for at, element in np.ndenumerate(elements):
        if isinstance(element, Parameter):
            place[at] = places[element.name]
        else:
            held[at] = element
    return ElementMap(place, held)


def _starts(entries: Sequence[Parameter], lower: NDArray, upper: NDArray) -> NDArray:
    """Return the table of starts, with a row for each and on the solver's scale."""
    given = [entry.to_search(entry.start) for entry in entries]
    if len({np.size(x) for x in given} - {1}) > 1:
        raise InputError(
            "give every parameter one start, or the same number of starts. If a list of starts is "
            "meant as an array, give that parameter a shape or labels."
        )
    starts = np.zeros((max(map(np.size, given), default=1), len(entries)))
    for column, values in enumerate(given):
        starts[:, column] = values
    if entries and not any(map(np.ndim, given)):
        scatter = np.random.default_rng(0).normal(size=(_USUAL_STARTS - 1, len(entries)))
        room = np.minimum((upper - lower) / 4, 1.0)
        starts = np.vstack([starts, np.clip(starts + scatter * room, lower, upper)])
    return starts
