"""The fit of one simulated assessment, which starts from the estimate of the year before.

A model is bound beforehand to each year's data, with stand-ins for the values that are yet to be
simulated. A `Refit` puts the simulated values in their place, and solves that problem.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxstock._base.pytree import AnyArray, Pytree
from jaxstock.inference.bootstrap.search import Search, begin, is_last, marquardt_step
from jaxstock.inference.laplace.search import Start
from jaxstock.inference.objective import (
    PRECISION,
    bfgs_update,
    is_plain_least_squares,
    newton_step,
    profile_of,
    unit_variance,
)
from jaxstock.inference.solver import estimator_of
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.errors import Cells
from jaxstock.models.latent import LatentProblem
from jaxstock.models.problem import Problem

_MAX_STEPS = 200
_MAX_BFGS_STEPS = 15
_SMALL_SD = 0.02  # below which the likelihood has too little slope to raise it again

P = TypeVar("P", bound=Problem)


class Simulated(NamedTuple):
    """The data of one simulation, with a row for every year up to its last."""

    catch_change: Float[Array, "year *age"]
    """The log of each catch over its stand-in."""
    observed: Cells

    def catch_until(self, n_rows: Array, problem: Problem) -> Array:
        """Return the changes for a problem whose last row is the last of the first ``n_rows``."""
        return _ending_at(self.catch_change, n_rows - 1, len(problem.observations.weight) - 1)

    def given_to(self, problem: P, n_rows: Array) -> P:
        """Return such a problem with these data in place of its stand-ins."""
        if takes_catch(problem):
            problem = problem.with_catch(self.catch_until(n_rows, problem))
        own = problem.observations
        values = _ending_at(self.observed, n_rows, len(own.weight))
        # A cell with no observation may see no fish, but its value must be finite.
        values = jnp.where((own.weight > 0) | jnp.isfinite(values), values, own.values)
        if hasattr(problem, "with_indices"):  # as it does if its effort follows from catch rates
            return problem.with_indices(values)
        return problem.replace(observations=own.replace(values=values))


class Unknowns(NamedTuple):
    """What a search starts from, or finds."""

    searched: Float[AnyArray, " parameter"]
    states: Float[AnyArray, "year state"] | None
    """Any latent states, with a row for every year up to the simulation's last."""


class Refitted(NamedTuple):
    unknowns: Unknowns
    converged: Array
    on_bounds: Bool[Array, "2 parameter"]
    """Which parameters are on their lower bound, and which on their upper."""


class Refit(Pytree, ABC):
    problem: Problem
    n_rows: Int[AnyArray, ""]
    """How many of the simulation's rows there are up to the problem's last, inclusive."""

    @abstractmethod
    def solve(self, data: Simulated, start: Unknowns) -> Refitted:
        """Fit the problem to these data."""


class PlainRefit(Refit):
    """The search of the model's own estimator, as in `fit`."""

    def solve(self, data: Simulated, start: Unknowns) -> Refitted:
        problem = data.given_to(self.problem, self.n_rows)
        estimator = estimator_of(problem)
        starts = [
            estimator.cold_start(problem, x) for x in (start.searched, problem.parameters.start)
        ]
        return _first_to_converge(problem, starts)


class LatentRefit(Refit):
    """The same for a state-space model, whose states also start from those of the year before."""

    problem: LatentProblem
    hessian: Float[AnyArray, "parameter parameter"]
    """A guess at that of the objective."""
    can_vanish: Bool[AnyArray, " parameter"]
    """Which parameters are positive with a stated lower bound, as standard deviations are."""

    @classmethod
    def of(cls, problem: LatentProblem, hessian: AnyArray | None) -> Self:
        parameters = problem.parameters
        if hessian is None:
            hessian = Start.cold(problem, parameters.start).hessian
        return cls(
            problem=problem.softened(),
            n_rows=np.array(len(problem.first_guess)),
            hessian=hessian,
            can_vanish=np.array(parameters.positive, bool) & ~parameters.runaways(parameters.lower),
        )

    def solve(self, data: Simulated, start: Unknowns) -> Refitted:
        assert start.states is not None
        problem = data.given_to(self.problem, self.n_rows)
        parameters, searched = problem.parameters, start.searched
        # Where the likelihood is flat a parameter would stay put whatever the new data say.
        is_stuck = jnp.logical_or(*parameters.on_bounds(searched))
        is_stuck |= self.can_vanish & (searched < np.log(_SMALL_SD))
        cold = Start.cold(problem, parameters.start)
        warm = cold._replace(
            searched=jnp.where(is_stuck, parameters.start, searched),
            states=start.states[: len(problem.first_guess)],
            hessian=self.hessian,
        )
        refitted = _first_to_converge(problem, [warm, cold])
        searched, states = refitted.unknowns
        assert states is not None
        # The years to come start from the states of this one.
        rows = jnp.minimum(jnp.arange(len(start.states)), problem.n_years - 1)
        return refitted._replace(unknowns=Unknowns(searched, states[rows]))


class FastRefit(Refit):
    """A search for models that are padded to one shape in every year, and refitted very often.

    It is the bootstrap's Levenberg-Marquardt. In plain least squares BFGS takes over after the
    first step, as a gradient costs a third as much as a Jacobian. It hands back if it meets a bound
    or fails to descend. The ``problem`` holds all of the model's stages, along a leading axis.
    """

    def solve(self, data: Simulated, start: Unknowns) -> Refitted:
        def stage(searched: Array, unseen: Problem) -> tuple[Array, Refitted]:
            problem = data.given_to(unseen, self.n_rows)
            found = _search_from(problem, searched)
            on_bounds = jnp.stack(problem.parameters.on_bounds(found.best))
            return found.best, Refitted(Unknowns(found.best, None), found.converged, on_bounds)

        by_stage = lax.scan(stage, start.searched, self.problem)[1]
        return jax.tree.map(lambda values: values[-1], by_stage)


def takes_catch(problem: Problem) -> bool:
    """Say whether the problem holds the catch, as all with ages do. If not, it may observe it."""
    return isinstance(problem, AgeProblem) or any(one.name == "catch" for one in problem.inputs())


def _ending_at(values: Array, end: Array, length: int) -> Array:
    """Return the rows before row ``end``. Any that come before the first repeat the first."""
    return values[jnp.maximum(end - length + jnp.arange(length), 0)]


def _first_to_converge(problem: Problem, starts: list[Any]) -> Refitted:
    """Try each start in turn, in a loop so that the search is compiled only once."""
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *starts)

    def attempt(last: tuple[Array, Unknowns, Array]) -> tuple[Array, Unknowns, Array]:
        start = jax.tree.map(lambda values: values[last[0]], stacked)
        solved = estimator_of(problem).solve(problem, start)[0]
        return last[0] + 1, Unknowns(solved.p.searched, solved.p.latent), solved.converged

    p = problem.values(problem.parameters.start)
    first = jnp.asarray(0), Unknowns(p.searched, p.latent), jnp.array(False)
    _, found, converged = lax.while_loop(lambda x: (x[0] < len(starts)) & ~x[2], attempt, first)
    return Refitted(found, converged, jnp.stack(problem.parameters.on_bounds(found.searched)))


def _search_from(problem: Problem, start: Array) -> Search:
    """Only its ``best`` and ``converged`` are to be used."""
    observations, bounds = problem.observations, problem.parameters
    n_profiled = observations.weight.shape[1] + np.size(observations.errors.log_sd_bounds[0])
    blank = jax.tree.map(lambda x: x[0], begin(np.zeros(1), np.zeros((1, start.size)), n_profiled))
    start = jnp.clip(start, bounds.lower, bounds.upper)

    def step(carry: tuple[Array, Search]) -> tuple[Array, Search]:
        count, search = carry[0], marquardt_step(problem, carry[1])
        if is_plain_least_squares(problem):
            search = _by_gradients(problem, search, (count == 0) & ~search.finished)
        return count + 1, search

    first = jnp.asarray(0), blank._replace(trial=start, best=start)
    return lax.while_loop(lambda x: (x[0] < _MAX_STEPS) & ~x[1].finished, step, first)[1]


def _by_gradients(problem: Problem, search: Search, wanted: Array) -> Search:
    lower, upper = problem.parameters.lower, problem.parameters.upper

    def step(carry: tuple[Array, Array, Search]) -> tuple[Array, Array, Search]:
        count, _, search = carry
        point = search.trial
        half, gradient = jax.value_and_grad(lambda x: profile_of(problem, x)[1].deviance / 2)(point)
        curvature = bfgs_update(search.normal, point - search.best, gradient - search.gradient)
        move = newton_step(curvature, gradient, jnp.ones(point.size, bool))
        left = jnp.sqrt(jnp.abs(gradient @ move) / unit_variance(problem, 2 * half))
        # Five times as strict as a bootstrap, as each year's error is carried into the next.
        trial, done = point + move, (5 * left < PRECISION) | is_last(5 * left, 5 * search.left)
        usable = (2 * half <= search.objective * (1 + 1e-13)) & jnp.all(
            (lower < trial) & (trial < upper)
        )
        accepted = search._replace(
            trial=trial,
            best=jnp.where(done, trial, point),
            objective=2 * half,
            gradient=gradient,
            normal=curvature,
            left=left,
            converged=done,
            finished=done,
        )
        search = jax.tree.map(lambda yes, no: jnp.where(usable, yes, no), accepted, search)
        return count + 1, usable & ~done & (count < _MAX_BFGS_STEPS), search

    return lax.while_loop(lambda carry: carry[1], step, (jnp.asarray(1), wanted, search))[2]
