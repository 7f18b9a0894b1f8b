"""The posterior of a model with latent states.

The sampler sees only the parameters, through the marginal likelihood. Each of its draws then gets
states from their normal distribution given those parameters (Monnahan and Kristensen 2018).
"""

from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax
from jax.nn import logsumexp
from jax.scipy.linalg import cho_solve
from jax.scipy.special import log_ndtr
from jaxtyping import Float
from numpy.typing import NDArray
from scipy.special import ndtri

from jaxstock._base.compiling import compiled
from jaxstock._base.pytree import STATIC, AnyArray
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.bayes.model import BayesModel, LogPrior, Quantity
from jaxstock.inference.bayes.priors import TruncatedPrior
from jaxstock.inference.bootstrap.resampling import SHOCKS, all_normal_draws
from jaxstock.inference.fit import Fit
from jaxstock.inference.input_errors import with_input_errors
from jaxstock.inference.laplace import banded
from jaxstock.inference.laplace.batches import drawn_states
from jaxstock.inference.laplace.examination import LatentCurvature, at
from jaxstock.inference.laplace.marginal import Mode, differentiable, mode, state_response
from jaxstock.models.latent import LatentProblem

_BLOCK, _CHUNK = 256, 32
_MARGIN = 1e-3
_NODES = 2048  # over which the priors of derived quantities are averaged
_EXACT = 1e-12  # the variance of a log quantity that no state changes
_CORRECTIONS = 3


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LatentModel(BayesModel):
    """A `BayesModel` that adds the factor ``"likelihood"`` in place of observing ``"index"``.

    The stock that it returns is the most likely at the sampled parameters, and has no gradient in
    them. Given the parameters, the logarithms of derived quantities such as SSB are normal, with
    mean m and covariance C. Their priors are averaged over that distribution, and that average is
    the factor ``"derived"``.
    """

    problem: LatentProblem
    states: Float[AnyArray, "year state"]
    moves: Float[AnyArray, "year state parameter"]
    """The derivatives of the fit's ``states``. Together they give each search its starting point.
    """
    derived_priors: tuple[TruncatedPrior, ...]
    nodes: Float[AnyArray, "node quantity"]
    """Quasi-random standard normal deviates, over which the derived priors are averaged."""
    derived_quantities: tuple[Quantity, ...] = field(metadata=STATIC)

    @classmethod
    def of(cls, model: BayesModel, fit: Fit) -> Self:
        """Return the same parameters and priors, for a fit with latent states."""
        problem = cast(LatentProblem, fit.problem).replace(stated_errors=())
        curvature = cast(LatentCurvature, fit.curvature)
        own = {one.name: getattr(model, one.name) for one in fields(model)}
        own |= {"problem": problem, "trimmed": problem, "extra": (), "extra_quantities": ()}
        own["lower"] = np.maximum(
            model.lower, np.minimum(problem.softened().parameters.lower, model.upper - 1)
        )
        inside = np.where(curvature.held, model.centre, model.start)
        own["start"] = np.clip(inside, own["lower"] + _MARGIN, model.upper - _MARGIN)
        states = curvature.states if fit.converged else problem.first_guess
        return cls(
            **own,
            states=at(problem, own["start"], states).at.mode.states,
            moves=curvature.moves * fit.converged,
            derived_priors=model.extra,
            nodes=_normal_nodes(len(model.extra)),
            derived_quantities=model.extra_quantities,
        )

    @property
    def n_shocks(self) -> int:
        """Zero, as input errors are added to each draw afterwards and are not sampled."""
        return 0

    def observe(self, parameters: Array, prediction: None) -> Any:
        """Add the factors for the marginal likelihood and derived priors, and return the state."""
        objective, found = differentiable(self.problem, parameters, self._guess(parameters))
        numpyro.factor("likelihood", -objective)
        if self.derived_priors:
            # The mean has its exact gradient. The sampler corrects for the lack of the spread's.
            states = found.states + state_response(self.problem, parameters, found)
            root = self._spread(lax.stop_gradient(parameters), found)[1]
            logs = self._logs(parameters, states) + self.nodes @ root.T
            numpyro.factor("derived", logsumexp(jax.vmap(self._log_density)(logs)))
        return self._state(parameters, found.states)

    def predict(self, parameters: Array) -> None:  # type: ignore[override]
        """Return None, as the predictions depend on states that `observe` has yet to find."""
        return None

    def drawn_vectors(self, fit: Fit, draws: NDArray, seed: int) -> NDArray:
        """Return whole vectors, with states drawn given each posterior draw of the parameters."""
        vectors, size = np.array(self.vector(draws)), self.states.size
        places = cast(LatentCurvature, fit.curvature).state_rows
        known = self.problem.values(self.start).replace(latent=self.states)
        for first in range(0, len(draws), _BLOCK):
            rows = np.arange(first, min(first + _BLOCK, len(draws)))
            n_choices = len(self.nodes) if self.derived_priors else 0
            normals = all_normal_draws(
                seed, rows, SHOCKS, size + fit.problem.shocks.size + n_choices
            )
            of_states, of_inputs, of_choice = np.split(
                normals, [size, size + fit.problem.shocks.size], axis=1
            )
            states = drawn_states(self.problem, draws[rows], known, of_states)
            if self.derived_priors:
                given = draws[rows], states, of_choice
                states = joined(in_chunks(partial(_under_priors, self), given, _CHUNK))
            vectors[rows, places] = states
            if fit.problem.shocks.size:
                vectors[rows] = with_input_errors(fit, vectors[rows], of_inputs)
        return vectors

    def log_prior_of_draws(self, draws: NDArray, vectors: NDArray) -> LogPrior:
        """Return the log prior of each draw, including the priors of derived quantities."""
        found = super().log_prior_of_draws(draws, vectors)
        if not self.derived_priors:
            return found
        derived = joined(in_chunks(partial(_derived_densities, self), vectors, _BLOCK))
        return found._replace(density=found.density + derived)

    def _guess(self, parameters: Array) -> Array:
        return lax.stop_gradient(
            self.states + self.moves @ jnp.clip(parameters - self.start, -1, 1)
        )

    def _state(self, parameters: Array, states: Array) -> Any:
        return self.problem.state(self.problem.values(parameters).replace(latent=states))

    def _logs(self, parameters: Array, states: Array) -> Array:
        state = self._state(parameters, states)
        return jnp.log(jnp.stack([quantity(state) for quantity in self.derived_quantities]))

    def _log_density(self, logs: Array) -> Array:
        each = [prior.log_density(logs[i]) for i, prior in enumerate(self.derived_priors)]
        return jnp.stack(each).sum()

    def _spread(self, parameters: Array, found: Mode) -> tuple[Array, Array]:
        """Return the covariances of the states with the log quantities, and the root of C."""
        slopes = jax.jacrev(self._logs, 1)(parameters, found.states)
        with_states = jax.vmap(banded.solve, (None, 0))(found.factor, slopes)
        covariance = jnp.einsum("iys,jys->ij", slopes, with_states)
        return with_states, jnp.linalg.cholesky(covariance + _EXACT * jnp.eye(len(slopes)))


def _normal_nodes(count: int) -> NDArray:
    if not count:
        return np.zeros((0, 0))
    from scipy.stats import qmc  # slow to import

    return ndtri(qmc.Sobol(count, scramble=False).random(_NODES) + 0.5 / _NODES)


@compiled
def _under_priors(model: LatentModel, draws: tuple[Array, Array, Array]) -> Array:
    """Move each draw's states so that the derived quantities follow their priors too.

    A node is chosen in proportion to its prior density. The states then take the most likely path
    to that node's values, which is to condition a normal draw on them.
    """

    def one(parameters: Array, flat: Array, normals: Array) -> Array:
        states = flat.reshape(model.states.shape)
        found = mode(model.problem, parameters, states)
        with_states, root = model._spread(parameters, found)
        logs = model._logs(parameters, found.states) + model.nodes @ root.T
        gumbel = -jnp.log(-log_ndtr(normals))
        wanted = logs[jnp.argmax(jax.vmap(model._log_density)(logs) + gumbel)]
        for _ in range(_CORRECTIONS):
            miss = wanted - model._logs(parameters, states)
            states += jnp.tensordot(cho_solve((root, True), miss), with_states, 1)
        return jnp.where(jnp.isfinite(found.objective), states.ravel(), flat)

    return lax.map(lambda row: one(*row), draws)


@compiled
def _derived_densities(model: LatentModel, vectors: Array) -> Array:
    def one(vector: Array) -> Array:
        p = model.problem.split(vector)[0]
        return model._log_density(model._logs(p.searched, p.latent))

    return jax.vmap(one)(vectors)
