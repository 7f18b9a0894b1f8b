"""A model's parameters by name, and the one place where they become a vector."""

from collections.abc import Iterator, Sequence
from dataclasses import field
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float
from numpy.typing import NDArray

from jaxstock._base.pytree import LABEL, AnyArray, Pytree
from jaxstock._base.text import suggestion
from jaxstock.errors import InputError
from jaxstock.models.parameter import Parameter

_USUAL_STARTS = 8
_ON_BOUND = 1e-10


class Values(Pytree):
    """One value of every parameter: ``p["k"]`` is K, on its natural scale."""

    names: tuple[str, ...]
    positive: tuple[bool, ...]
    searched: Float[AnyArray, " parameter"]
    """The same as the solver has them: in order, and the positive ones as logarithms."""
    log_q: Float[AnyArray, " series"]
    """The catchabilities that have a closed form. Zero until the predictions are known."""
    log_sd: Float[AnyArray, " group"]
    """The standard deviations that the error model estimates."""
    sigma: ArrayLike = 1.0
    """The scale of the residuals, which least squares does not count as a parameter."""
    latent: Float[AnyArray, "year state"] = None
    """The states of a `LatentProblem`."""

    def __getitem__(self, name: str) -> Array:
        if self.positive and not self.names:
            raise InputError(
                f"this model's parameters go by position. Take '{name}' from its state."
            )
        if name not in self.names:
            raise InputError(f"the model has no parameter '{name}'. {suggestion(name, self.names)}")
        place = self.names.index(name)
        return jnp.exp(self.searched[place]) if self.positive[place] else self.searched[place]


class Parameters(Pytree):
    """A list of `Parameter`, with their bounds and starts on the solver's scale."""

    names: tuple[str, ...] = field(metadata=LABEL)
    compiled_names: tuple[str, ...]
    """The same for the equations, or none if these go by position."""
    positive: tuple[bool, ...]
    lower: Float[AnyArray, " parameter"]
    upper: Float[AnyArray, " parameter"]
    start: Float[AnyArray, " parameter"]
    starts: Float[AnyArray, "start parameter"] = field(metadata=LABEL)
    entries: tuple[Parameter, ...] = field(metadata=LABEL)

    @classmethod
    def of(cls, entries: Sequence[Parameter], *, by_name: bool = True) -> Self:
        """If each has a single start, further ones are scattered about it.

        Args:
            by_name: If false the equations do without ``p[name]``, so that stocks whose parameters
                differ only in name, as by their ages, share compiled code.
        """
        names = tuple(entry.name for entry in entries)
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(f"two parameters are named '{name}'. Rename one.")
        lower, upper = np.reshape([entry.search_bounds for entry in entries], (-1, 2)).T
        given = [entry.to_search(entry.start) for entry in entries]
        if len({np.size(x) for x in given} - {1}) > 1:
            raise InputError("give every parameter one start, or the same number of starts.")
        starts = np.zeros((max(map(np.size, given), default=1), len(entries)))
        for column, values in enumerate(given):
            starts[:, column] = values
        if entries and not any(map(np.ndim, given)):
            scatter = np.random.default_rng(0).normal(size=(_USUAL_STARTS - 1, len(entries)))
            room = np.minimum((upper - lower) / 4, 1.0)
            starts = np.vstack([starts, np.clip(starts + scatter * room, lower, upper)])
        return cls(
            names=names,
            compiled_names=names if by_name else (),
            positive=tuple(entry.positive for entry in entries),
            lower=lower,
            upper=upper,
            start=starts[0],
            starts=starts,
            entries=tuple(entries),
        )

    def __len__(self) -> int:
        return len(self.positive)

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.entries)

    def __getitem__(self, place: int) -> Parameter:
        return self.entries[place]

    def on_bounds(self, searched: NDArray) -> tuple[NDArray, NDArray]:
        """Which of these values are on their lower bound, and which on their upper."""
        return searched <= self.lower + _ON_BOUND, searched >= self.upper - _ON_BOUND

    def runaways(self, searched: NDArray) -> NDArray:
        """Which are on a bound that only stands in for zero or infinity."""
        low, high = self.on_bounds(searched)
        open_ends = np.reshape([[x is None for x in one.bound_meanings] for one in self], (-1, 2))
        return (low & (open_ends[:, 0] > 0)) | (high & (open_ends[:, 1] > 0))

    def on_bounds_in_words(self, vector: NDArray) -> list[str]:
        """A sentence for each that is on a bound in this vector, which starts with them."""
        low, high = self.on_bounds(vector[: len(self)])
        return [
            f"The estimate of {self[i].meaning} is at "
            f"{self[i].bound_meanings[0 if low[i] else 1] or 'its bound'}."
            for i in np.flatnonzero(low | high).tolist()
        ]
