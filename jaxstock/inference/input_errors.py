"""How the errors of uncertain inputs move an estimate, and whatever follows from it."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.fit import Fit
from jaxstock.inference.normal import FUTURE, Normal
from jaxstock.inference.solver import estimator_of, solve_from
from jaxstock.models.problem import Problem
from jaxstock.models.solution import Draw

_AXES_PER_CHUNK = 512
_SOLVES_PER_CHUNK = 256
_AXES: WeakKeyDictionary[Fit, NDArray] = WeakKeyDictionary()


class InputErrors:
    """The variance that uncertain inputs and future shocks add to a linearised method.

    They add no bias, and so need only first derivatives. Those of the state are computed once.

    Attributes:
        axes: The derivative of the whole vector with respect to each shock, one per row.
        sources: The name of each shock's input, or `FUTURE`.
    """

    def __init__(self, fit: Fit, *, usable: bool = True) -> None:
        self._fit = fit
        self.axes, self.sources = np.zeros((0, len(fit.vector))), np.zeros(0, str)
        if usable:
            count, size = fit.problem.shocks.n_future, len(fit.vector)
            self.axes = np.vstack([input_axes(fit), np.eye(count, size, size - count)])
            self.sources = np.array([*_sources(fit.problem), *[FUTURE] * count], str)

    def added_to(self, normal: Normal, function: Partial) -> Normal:
        """Add the inputs' variances to ``normal``, the distribution with exact inputs."""
        if not len(self.axes):
            return normal
        point = self._fit.vector, self._fit.state
        propagate = partial(slopes_of, function, point)
        loadings = np.concatenate([propagate(chunk)[1] for chunk in self._slopes])[: len(self.axes)]
        with np.errstate(invalid="ignore", over="ignore"):
            variances = {
                name: np.sum(loadings[self.sources == name] ** 2, axis=0)
                for name in dict.fromkeys(self.sources.tolist())
            }
            se = np.sqrt(normal.se**2 + sum(variances.values()))
        return replace(normal, se=se, input_variances=variances)

    @cached_property
    def _slopes(self) -> list[Any]:
        """The derivatives of the whole vector and the state along each axis, in equal chunks."""
        count = -(-len(self.axes) // _AXES_PER_CHUNK)
        axes = np.pad(self.axes, ((0, -len(self.axes) % count), (0, 0)))
        fit = self._fit
        return [along_axes(fit.problem, fit.vector, chunk) for chunk in np.split(axes, count)]


def input_axes(fit: Fit) -> NDArray:
    """Return the derivative of the refitted whole vector in each shock of the uncertain inputs.

    Parameters that are on a bound stay there.
    """
    problem, places = fit.problem, _places(fit)
    if not len(places):
        return np.zeros((0, len(fit.vector)))
    if fit not in _AXES:
        forwards = fit.estimator.has_objective and fit.model.prior_choice(fit).nests_solves
        given = problem, fit.vector, fit.curvature.free_axes
        axes = np.array(_response(*given, forwards=forwards))
        axes[np.arange(len(places)), places] = 1
        _AXES[fit] = axes
    return _AXES[fit]


def with_input_errors(fit: Fit, vectors: NDArray, normals: NDArray) -> NDArray:
    """Move each draw as the estimate would move, to first order, at its own errors of the inputs.

    A state-space model's bootstrap and posterior carry those errors in this way.

    Args:
        normals: A standard normal number for each draw and each of the problem's shocks.
    """
    return vectors + normals @ InputErrors(fit).axes


def solved_replicates(fit: Fit, draws: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return bootstrap replicates of a `SolvedProblem`, from standard normal ``draws``.

    The equations are solved again for each replicate's inputs, and its sampling errors are added to
    that solution. The results are the whole vectors, whether each was solved, and
    `Refits.with_exact_inputs`.
    """
    problem: Any = fit.problem
    exact = fit.vector + problem.sampling.offset + problem.sampling.sd * draws
    if not len(places := _places(fit)):
        return exact, np.ones(len(draws), bool), exact[:, :0]
    each = partial(_solutions, problem, fit.searched)
    solutions, settled = joined(in_chunks(each, draws[:, places], _SOLVES_PER_CHUNK))
    vectors = exact + solutions - fit.vector
    vectors[:, places] = draws[:, places]
    return vectors, settled, exact[:, : len(fit.vector) - problem.shocks.size]


def _places(fit: Fit) -> NDArray:
    """Return the positions of the uncertain inputs' shocks in a whole vector."""
    return (
        len(fit.vector) - fit.problem.shocks.size + np.flatnonzero(fit.problem.shocks.are_uncertain)
    )


def _sources(problem: Problem) -> list[str]:
    """Name the input of each shock.

    An error common to all of an input's values gets the suffix ``_level``, unless that is the
    input's usual and only kind of error.
    """
    has_levels = {one.name for one in problem.inputs() if one.common}
    uncertain = [one for one in problem.shocks.inputs if one.is_uncertain]
    has_levels -= {one.name for one in uncertain if not one.common}
    return [
        f"{one.name}_level"
        if one.common and np.size(one.sd) > 1 and one.name not in has_levels
        else one.name
        for one in uncertain
        for _ in range(one.n_shocks)
    ]


def _with_errors(problem: Problem, errors: Array) -> Problem:
    """Return the problem at these shocks of the uncertain inputs, with all other shocks zero."""
    places = np.flatnonzero(problem.shocks.are_uncertain)
    return problem.shocked(jnp.zeros(problem.shocks.size).at[places].set(errors))


@partial(compiled, static="forwards")
def _response(problem: Problem, vector: Array, axes: Array, *, forwards: bool) -> Array:
    family, still = partial(_with_errors, problem), jnp.zeros(problem.shocks.are_uncertain.sum())
    return estimator_of(problem).sensitivity(family, still, vector, axes, forwards=forwards).vector


def _solution(problem: Problem, start: Array, errors: Array) -> tuple[Array, Array]:
    solved = solve_from(_with_errors(problem, errors), start)
    return problem.joined(solved.p), solved.converged


@compiled
def _solutions(problem: Problem, start: Array, errors: Array) -> tuple[Array, Array]:
    return jax.vmap(partial(_solution, problem, start))(errors)


@compiled
def along_axes(problem: Problem, vector: Array, axes: Array) -> Any:
    """Return the derivatives of the whole vector and of the state along each of these rows."""
    return axes, jax.vmap(lambda axis: jax.jvp(problem.state_at, (vector,), (axis,))[1])(axes)


@compiled
def slopes_of(function: Partial, point: Any, slopes: Any) -> tuple[Array, Array]:
    """Return a function of a vector and its state, and its derivatives given `along_axes`."""

    def along(slope: Any) -> tuple[Array, Array]:
        return jax.jvp(lambda at: function(Draw(at[0], None), at[1]), (point,), (slope,))

    return jax.vmap(along, out_axes=(None, 0))(slopes)
