"""What a fit takes as given, such as the catch and M, and the errors that it may have."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from numpy.typing import NDArray

from jaxstock._base.pytree import AnyArray, Pytree


class Input(NamedTuple):
    """Something that a fit takes as given, and whose logarithm may be changed.

    Influence differentiates with respect to it, and `with_input_cv` states its error. If it is
    ``drawn``, every method carries that error: it is a parameter that is never fitted.
    """

    name: str
    sd: AnyArray
    """The standard deviation of the input's logarithm, with the same shape as the input."""
    drawn: bool = False
    future: bool = False
    """Whether it lies in the future, and so is not an error of the fit. Such inputs come last."""
    axes: tuple[str, ...] = ()
    """The names of its dimensions, ``"year"`` or ``"age"``, which label tables."""
    common: bool = False
    """Whether all its elements share one error."""
    own_noise: bool = False
    """Whether it is noise that a published bootstrap adds to its estimator, and so part of that
    estimator's bias. The delta method includes it only through a `Sampling`.
    """

    @property
    def n_shocks(self) -> int:
        """The number of standard normal deviates that it needs."""
        if not self.drawn:
            return 0
        return 1 if self.common else jnp.size(self.sd)

    @property
    def is_uncertain(self) -> bool:
        """Whether it is an error in what the fit was given."""
        return self.drawn and not self.future and not self.own_noise


class StatedError(Pytree):
    """An error that the user gives to an input which the model takes as exact."""

    name: str
    sd: AnyArray
    common: bool


class Shocks(NamedTuple):
    """The standard normal deviates that give a problem's drawn inputs their errors.

    They are the last part of a whole vector: first those of the model's own inputs, then those of
    errors that the user states, and last those of future inputs.
    """

    inputs: list[Input]
    share: Float[AnyArray, ""] | None
    """A factor on the errors of the uncertain inputs."""

    @classmethod
    def of(
        cls, inputs: Sequence[Input], stated: Sequence[StatedError], share: AnyArray | None
    ) -> Self:
        """Collect the inputs that are drawn, in the order of their shocks."""
        given = [Input(x.name, x.sd, drawn=True, common=x.common) for x in stated]
        drawn = [one for one in (*inputs, *given) if one.drawn]
        return cls(sorted(drawn, key=lambda one: one.future), share)

    @property
    def size(self) -> int:
        """The number of shocks."""
        return sum(one.n_shocks for one in self.inputs)

    @property
    def n_future(self) -> int:
        """The number of shocks that belong to future inputs."""
        return sum(one.n_shocks for one in self.inputs if one.future)

    @property
    def are_uncertain(self) -> Bool[NDArray, " shock"]:
        """A mask of the shocks that are errors in what the fit was given."""
        return np.array([x.is_uncertain for x in self.inputs for _ in range(x.n_shocks)], bool)

    def changes(self, normals: Float[Array, " shock"]) -> dict[str, Array]:
        """Return the change in the logarithm of each input, at these standard normal numbers."""
        changes, used = dict[str, Array](), 0
        for one in self.inputs:
            own = normals[used : used + one.n_shocks]
            change = one.sd * own.reshape(() if one.common else jnp.shape(one.sd))
            if one.is_uncertain and self.share is not None:
                change *= self.share
            changes[one.name] = changes[one.name] + change if one.name in changes else change
            used += one.n_shocks
        return changes
