"""What the problems of ADAPT and the tuned VPA share."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from jaxstock.models.parameters import Values
from jaxstock.models.problem import Input, Problem
from jaxstock.models.vpa.sweep import Sweep


class VpaProblem(Problem):
    """Its step into the next year takes a forecast's assumptions, and is in `vpa.forecast`."""

    sweep: Sweep
    mean_recruits: bool
    """Whether the recruits of the year after the last catch are the geometric mean."""

    draws_recruits: ClassVar[bool] = False
    """Whether each replicate has its own recruits in that year and the next."""

    def is_positive(self, quantity: str) -> bool:
        return True

    def inputs(self) -> Sequence[Input]:
        catch = self.sweep.catch
        return [
            Input("catch", 0 * catch, axes=("year", "age")),
            Input("natural_mortality", 0 * catch[0], axes=("age",), common=True),
        ]

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        return self.replace(sweep=self.sweep.with_inputs(changes))

    def analytic_q(self, p: Values) -> Array:
        return jnp.where(self.observations.has_analytic_q, jnp.exp(p.log_q), 0.0)
