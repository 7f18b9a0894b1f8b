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
    """The standard deviation of its logarithm, in its own shape."""
    drawn: bool = False
    future: bool = False
    """It is yet to happen, and so is no error of the fit. Such inputs are listed last."""
    axes: tuple[str, ...] = ()
    """What it runs over, of ``"year"`` and ``"age"``, for tables."""
    common: bool = False
    """Its elements share one error."""
    own_noise: bool = False
    """It is noise that a published bootstrap adds to its estimator, and so part of that one's bias.
    The delta method has it only from a `Sampling`."""

    @property
    def n_shocks(self) -> int:
        """How many standard normal numbers it takes."""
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
    """The standard normal numbers that give a problem's drawn inputs their errors.

    They end a whole vector: first the model's own, then those that the user states, and last the
    future's.
    """

    inputs: list[Input]
    share: Float[AnyArray, ""] | None
    """It scales the errors of the uncertain inputs."""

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
        """How many there are."""
        return sum(one.n_shocks for one in self.inputs)

    @property
    def n_future(self) -> int:
        """How many of them are yet to happen."""
        return sum(one.n_shocks for one in self.inputs if one.future)

    @property
    def are_uncertain(self) -> Bool[NDArray, " shock"]:
        """Which of them are errors in what the fit was given."""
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
