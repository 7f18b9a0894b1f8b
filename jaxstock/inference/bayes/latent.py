"""The posterior of a model with latent states.

The sampler sees only the parameters, through the marginal likelihood. Each of its draws then gets
states from their normal distribution given those parameters (Monnahan and Kristensen 2018).
"""

from dataclasses import dataclass, fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax
from jaxtyping import Float
from numpy.typing import NDArray

from jaxstock._base.pytree import AnyArray
from jaxstock._base.text import listed
from jaxstock.errors import InputError
from jaxstock.inference.bayes.model import BayesModel
from jaxstock.inference.bootstrap.resampling import SHOCKS, all_normal_draws
from jaxstock.inference.laplace.batches import drawn_states
from jaxstock.inference.laplace.examination import at
from jaxstock.inference.laplace.fit import LatentFit
from jaxstock.inference.laplace.marginal import differentiable
from jaxstock.models.latent import LatentProblem

_BLOCK = 256
_MARGIN = 1e-3


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LatentModel(BayesModel):
    """In place of observing ``"index"`` it adds the factor ``"likelihood"``. The stock that it
    returns is the most likely at the sampled parameters, and has no gradient in them."""

    problem: LatentProblem
    states: Float[AnyArray, "year state"]
    moves: Float[AnyArray, "year state parameter"]
    """The fit's states and their derivatives, from which each search for them begins."""

    @classmethod
    def of(cls, model: BayesModel, fit: LatentFit, of_the_stock: list[str]) -> "LatentModel":
        if of_the_stock:
            raise InputError(
                "the states of this model are integrated out, so only its parameters take priors. "
                f"Choose among {listed(model.names, 8)}.",
                ("priors", of_the_stock[0]),
            )
        own = {one.name: getattr(model, one.name) for one in fields(model)}
        own["lower"] = np.maximum(
            model.lower, np.minimum(fit.problem.softened().parameters.lower, model.upper - 1)
        )
        inside = np.where(fit.curvature.held, model.centre, model.start)
        own["start"] = np.clip(inside, own["lower"] + _MARGIN, model.upper - _MARGIN)
        states = fit.curvature.states if fit.converged else fit.problem.first_guess
        states = at(fit.problem, own["start"], states).at.mode.states
        return cls(**own, states=states, moves=fit.curvature.moves * fit.converged)

    def observe(self, parameters: Array, prediction: None) -> Any:
        guess = self.states + self.moves @ jnp.clip(parameters - self.start, -1, 1)
        objective, states = differentiable(self.problem, parameters, lax.stop_gradient(guess))
        numpyro.factor("likelihood", -objective)
        return self.problem.state(self.problem.values(parameters).replace(latent=states))

    def predict(self, parameters: Array) -> None:  # type: ignore[override]
        return None

    def drawn_vectors(self, draws: NDArray, seed: int) -> NDArray:
        vectors, size = np.array(self.vector(draws)), self.states.size
        known = self.problem.values(self.start).replace(latent=self.states)
        for first in range(0, len(draws), _BLOCK):
            rows = np.arange(first, min(first + _BLOCK, len(draws)))
            normals = all_normal_draws(seed, rows, SHOCKS, size)
            vectors[rows, -size:] = drawn_states(self.problem, draws[rows], known, normals)
        return vectors
