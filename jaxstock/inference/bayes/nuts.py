"""NumPyro's NUTS kernel, run in compiled blocks whose data and tuning are arguments.

The chains start from the fit's covariance and pool their warm-up draws to improve it, so they need
a shorter warm-up than chains that each begin with a unit mass matrix.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

from jaxstock._base.compiling import optimized
from jaxstock.inference.batching import joined
from jaxstock.inference.bayes.target import (
    Guess,
    Target,
    parameters_of,
    potential_and_gradient,
    usable,
)

MAX_DEPTH = 10
_BLOCK = 100
_WINDOWS = (0.15, 0.2, 0.4, 0.25)  # shares of the warm-up; the middle two give covariances
_FIRST_STEP = 0.5
_GUESS_WORTH = 3.0  # in draws per parameter
_DISPERSION = 1.5  # of the starts, in standard deviations


class Chains(NamedTuple):
    """The sampled parameters and the sampler's statistics, by chain and draw."""

    parameters: Any
    diverging: Any
    energy: Any
    n_steps: Any
    acceptance_rate: Any
    step_size: Any


class _Position(NamedTuple):
    free: Any
    potential: Any
    gradient: Any
    key: Any
    step_size: Any
    averaging: Any


class Sampler:
    """Several NUTS chains that share a dense mass matrix and, after warm-up, a step size.

    ``report`` is called with the number of draws in each block as it finishes.
    """

    def __init__(
        self, target: Target, guess: Guess, chains: int, seed: int, report: Callable[[int], object]
    ) -> None:
        self._target, self._covariance = jax.device_put(target), guess.covariance
        self._report, self._compiled = report, False
        self._positions = [
            self._begin(guess, np.random.default_rng([seed, 0, i])) for i in range(chains)
        ]

    def warm_up(self, count: int, target_accept: float) -> None:
        """Tune the step size and mass matrix over ``count`` discarded draws per chain."""
        for window, share in enumerate(_WINDOWS):
            self._restart()
            free = self._run(round(share * count), target_accept).parameters
            if 0 < window < len(_WINDOWS) - 1:
                self._learn(free.reshape(-1, free.shape[-1]))
        # The averaged step, shared so that no chain is tuned to a corner of the posterior.
        step = np.exp(np.mean([position.averaging[1] for position in self._positions]))
        self._positions = [position._replace(step_size=step) for position in self._positions]

    def shrink_steps(self, factor: float) -> None:
        """Multiply every chain's step size by ``factor``."""
        self._positions = [p._replace(step_size=p.step_size * factor) for p in self._positions]

    def draw(self, count: int) -> Chains:
        """Advance each chain by ``count`` draws without tuning, and return them."""
        chains = self._run(count, 0.0)
        return chains._replace(parameters=parameters_of(self._target, chains.parameters))

    def _begin(self, guess: Guess, rng: np.random.Generator) -> _Position:
        """Return an overdispersed start, as R-hat needs, but not one of negligible density."""
        size = len(guess.centre)
        shift = _DISPERSION * np.linalg.cholesky(guess.covariance) @ rng.normal(size=size)
        highest = usable(self._target, guess.centre) + 2 * size + 10
        starts = (guess.centre + shift / 2**halvings for halvings in range(30))
        free = next((x for x in starts if usable(self._target, x) < highest), guess.centre)
        potential, gradient = jax.device_get(potential_and_gradient(self._target, free))
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        return _Position(free, potential, gradient, key, np.float64(_FIRST_STEP), None)

    def _restart(self) -> None:
        zero = np.float64(0)
        self._positions = [
            p._replace(averaging=(zero, zero, zero, np.int64(0), np.log(2 * p.step_size)))
            for p in self._positions
        ]

    def _learn(self, free: NDArray) -> None:
        prior_worth = _GUESS_WORTH * free.shape[1]
        share = len(free) / (len(free) + prior_worth)
        seen = np.atleast_2d(np.cov(free, rowvar=False))
        self._covariance = share * seen + (1 - share) * self._covariance

    def _run(self, count: int, target_accept: float) -> Chains:
        """Advance every chain, and return the draws in the target's free coordinates."""

        def chain(i: int) -> Any:
            blocks = []
            for done in range(0, count, _BLOCK):
                steps = min(_BLOCK, count - done)
                tuning = self._covariance, np.float64(target_accept), np.int64(steps)
                self._positions[i], block = jax.device_get(
                    _advance(self._target, self._positions[i], *tuning)
                )
                blocks.append(jax.tree.map(lambda values, n=steps: values[:n], block))
                self._report(steps)
            return joined(blocks)

        chains = range(len(self._positions))
        alone = [] if self._compiled else [chain(0)]  # so that it is compiled once
        self._compiled = True
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            runs = [*alone, *pool.map(chain, chains[len(alone) :])]
        return jax.tree.map(lambda *parts: np.stack(parts), *runs)


@optimized
def _advance(
    target: Target, position: _Position, covariance: Array, target_accept: Array, count: Array
) -> tuple[_Position, Chains]:
    """Make ``count`` transitions, tuning the step size unless ``target_accept`` is zero."""
    begin, transition = hmc(target.potential, algo="NUTS")
    average = dual_averaging()[1]
    first = begin(
        ParamInfo(position.free, position.potential, position.gradient),
        num_warmup=0,
        step_size=position.step_size,
        inverse_mass_matrix=covariance,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        dense_mass=True,
        trajectory_length=None,
        max_tree_depth=MAX_DEPTH,
        forward_mode_differentiation=target.forward_mode,
        rng_key=position.key,
    )

    def record(state: Any) -> Chains:
        figures = state.diverging, state.energy, state.num_steps, state.accept_prob
        return Chains(state.z, *figures, state.adapt_state.step_size)

    def step(i: Array, carry: Any) -> Any:
        state, averaging, rows = carry
        state = transition(state)
        rows = jax.tree.map(lambda table, row: table.at[i].set(row), rows, record(state))
        averaging = average(target_accept - state.accept_prob, averaging)
        size = jnp.where(target_accept > 0, jnp.exp(averaging[0]), state.adapt_state.step_size)
        return (
            state._replace(adapt_state=state.adapt_state._replace(step_size=size)),
            averaging,
            rows,
        )

    rows = jax.tree.map(
        lambda x: jnp.zeros((_BLOCK, *jnp.shape(x)), jnp.result_type(x)), record(first)
    )
    last, averaging, rows = lax.fori_loop(0, count, step, (first, position.averaging, rows))
    place = last.z, last.potential_energy, last.z_grad, last.rng_key, last.adapt_state.step_size
    return _Position(*place, averaging), rows
