"""The noise of a state-space stock's future, in survival and in F."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.models.ages.state import AgeState


class Disturbance(NamedTuple):
    """One year's, or with a leading axis several years'. All but the first are factors."""

    log_survival: Float[Array, "*year age"]
    """On the log of the next year's numbers."""
    pattern: Float[Array, "*year age"]
    """On the selectivity."""
    status_quo: Float[Array, "*year age"]
    previous: Float[Array, "*year age"]
    """On the F of the year before."""
    level: Array
    """On an F that is given, or set by a reference point."""


class ProcessNoise(Pytree):
    """F goes on in its random walk, which changes the selectivity whatever sets the level."""

    mean_f_weights: Float[AnyArray, " age"]
    centre: Float[AnyArray, ""] | None
    """The estimate of the first year's mean F, if a given F is only the median of its walk."""

    @staticmethod
    def n_noise(state: AgeState, n_years: int) -> int:
        assert state.process is not None
        return n_years * (sum(state.process.f_root.shape) - 1)

    def disturbances(self, state: AgeState, noise: Float[Array, "year draw"]) -> Disturbance:
        """From standard normal numbers. Zeros give the point forecast."""
        process, n_older = state.process, state.numbers.shape[1] - 1
        assert process is not None
        steps = noise[:, n_older:] @ process.f_root.T
        # The first year's step is in the state already, as the uncertainty of its F.
        later = steps.at[0].set(0.0)
        walk, weights = jnp.exp(jnp.cumsum(later, axis=0)), self.mean_f_weights
        mean_f = (walk * process.next_f) @ weights
        return Disturbance(
            log_survival=jnp.pad(noise[:, :n_older] * process.survival_sd, ((0, 0), (1, 0))),
            pattern=walk * (process.next_f @ weights / mean_f)[:, None],
            status_quo=jnp.exp(jnp.cumsum(steps, axis=0)),
            previous=jnp.exp(later),
            level=jnp.ones(len(noise)) if self.centre is None else mean_f / self.centre,
        )
