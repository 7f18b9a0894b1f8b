"""The covariance and convergence checks of a maximum of the marginal likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from jaxstock._base.memory import require_memory
from jaxstock._base.text import listed, rounded
from jaxstock.errors import Caution, Message, Serious, Unsound
from jaxstock.inference.estimators.base import Minima
from jaxstock.inference.estimators.curvature import Curvature
from jaxstock.inference.laplace import banded
from jaxstock.inference.laplace.search import Found, Start, compiled_search, each
from jaxstock.models.latent import LatentProblem

_STEP = 1e-3  # a variance near zero leaves rounding errors that a smaller step would magnify
_POLISHED, _ACCEPTED = 1e-7, 1e-4  # the step left, in standard errors, squared
_MAX_POLISHES = 4
_FLAT = 1 / 5.0**2  # a curvature: a standard error of 5, mostly in logarithms
_INVOLVED = 0.3
_SMALL_SD, _SMALL_RISE = 0.02, 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class LatentCurvature(Curvature):
    """The curvature of a marginal likelihood.

    The states are normal about their mode, which moves with the parameters. So they have the
    covariance ``inverse(H) + J V J'`` (Kass and Steffey 1989), where H is the Hessian in the
    states, J is ``moves`` and V is the covariance of the parameters. Whatever the data do not
    determine is held fixed, and is named in a warning.
    """

    found: Found
    hessian: NDArray
    """The Hessian of the objective in the searched parameters."""
    moves: NDArray
    """J, the derivatives of the most likely states, by year, state and parameter."""
    held: NDArray
    """A mask of the parameters that are on a bound, or are effectively zero."""
    on_ridge: NDArray
    n_series: int

    @property
    def states(self) -> NDArray:
        """The most likely states, by year."""
        return np.asarray(self.found.at.mode.states)

    @property
    def parameter_root(self) -> NDArray:
        """A matrix L such that ``L L' = V``. Its rows are zero for parameters that are ``held``."""
        return self.axes[: len(self.hessian)]

    @property
    def state_rows(self) -> slice:
        """The places of the states in a whole vector."""
        first = len(self.hessian) + self.n_series
        return slice(first, first + self.states.size)

    @cached_property
    def root(self) -> NDArray:
        """A square root of the full covariance. Its size grows with the square of the years."""
        size, rows = self.states.size, self.state_rows
        job = f"the covariance of {size:,} states"
        require_memory(3 * 8 * size**2, job, "Raise stock.first_year, or use fewer ages.")
        root = np.pad(self.axes, ((0, 0), (0, self.n_series + size)))
        own = np.eye(size).reshape(*self.states.shape, size)
        root[rows, rows] = banded.deviations(self.found.at.mode.factor, own).reshape(size, size)
        return root

    def standard_errors(self, slopes: NDArray) -> NDArray:
        """Return delta-method standard errors, without forming the states' full covariance."""
        by_state = slopes[:, self.state_rows].T.reshape(*self.states.shape, -1)
        own = banded.loadings(self.found.at.mode.factor, by_state)
        return np.sqrt(np.sum(own**2, axis=(0, 1)) + np.sum((slopes @ self.axes) ** 2, axis=1))

    @property
    def state_covariances(self) -> NDArray:
        """The covariance of each year's states, including the uncertainty of the parameters."""
        size, shifts = self.states.shape[1], self.moves @ self.parameter_root
        return self.found.at.covariances[:, :size, :size] + shifts @ shifts.transpose(0, 2, 1)


def positive(hessian: NDArray) -> NDArray:
    """Make a Hessian positive definite, by taking absolute eigenvalues of at least `_FLAT`."""
    curvatures, axes = np.linalg.eigh(hessian)
    return axes * np.maximum(np.abs(curvatures), _FLAT) @ axes.T


def run(problem: LatentProblem, start: Start) -> Found:
    """Run the compiled search from one start, and return NumPy arrays."""
    return jax.device_get(compiled_search(problem, start))


def at(problem: LatentProblem, searched: NDArray, states: Any, precision: float = 0.0) -> Found:
    """Return the objective and its gradient at these parameters, which are not searched."""
    return run(
        problem, Start(searched, states, np.eye(len(searched)), np.array(0), np.array(precision))
    )


def minimize(problem: LatentProblem, starts: list[Start]) -> tuple[Minima, list[Found]]:
    """Search from each start. Return a summary of the minima, and the full result of each."""
    at(problem, starts[0].searched, starts[0].states)  # alone, so that it is compiled once
    ends = each(problem, lambda start: run(problem, start), starts)
    rows = [(end.searched, end.at.mode.objective, end.converged) for end in ends]
    return Minima(*map(np.array, zip(*rows, strict=True))), ends


def examine(problem: LatentProblem, found: Found, *, polish: bool) -> LatentCurvature:
    """Compute the Hessian and covariance where a search ended, and check that it converged.

    With ``polish``, the search is resumed a few times if that Hessian shows a step still to take.
    """
    lower, upper = problem.parameters.lower, problem.parameters.upper
    for attempt in range(_MAX_POLISHES + 1):
        hessian, moves = _differences(problem, found)
        gradient, searched = found.at.gradient, found.searched
        free = ~np.where(gradient > 0, searched <= lower, searched >= upper)
        usable = np.isfinite(hessian).all() and np.isfinite(found.at.mode.objective)
        hessian, moves = np.nan_to_num(hessian), np.nan_to_num(moves)
        reduced = positive(hessian[np.ix_(free, free)])
        left = gradient[free] @ np.linalg.solve(reduced, gradient[free]) if usable else np.inf
        if left < _POLISHED or not (polish and usable) or attempt == _MAX_POLISHES:
            break
        found = run(problem, Start(searched, found.at.mode.states, positive(hessian)))
    uninformed = ~(np.abs(hessian) > 1e-9).any(axis=0)
    held, warnings = _on_edges(problem, found, hessian, uninformed)
    root, is_saddle, flat = _root(hessian, ~held & ~uninformed)
    runaway = problem.parameters.runaways(searched) & ~uninformed
    if names := np.array(problem.parameters.names)[flat | runaway].tolist():
        advice = problem.explain(names, "undetermined")
        text = f"The data do not determine {listed(names)}, and intervals ignore that. {advice}"
        severity = Unsound if isinstance(advice, Unsound) else Serious
        warnings.append(severity(text.strip(), "undetermined-parameter"))
    converged = bool(left < _ACCEPTED and not is_saddle)
    if not converged:
        failure = Unsound(_failure(problem, found, bool(usable)), "not-converged")
        warnings = [failure, *(warnings if usable else [])]
    n_years, n_series = int(problem.n_years), problem.observations.weight.shape[1]
    of_states = moves[:n_years].reshape(-1, len(root)) @ root
    axes = np.vstack([root, np.zeros((n_series, len(root))), of_states])
    marginal = found.at._replace(gradient=None)
    own = jax.tree.map(lambda x: x[:n_years] if np.ndim(x) else x, marginal)
    return LatentCurvature(
        found=found._replace(at=own._replace(gradient=gradient)),
        hessian=hessian,
        moves=moves[:n_years],
        axes=axes,
        jacobian=sparse.csr_array((0, len(axes))),
        undetermined=np.zeros((0, len(axes))),
        variance=1.0,
        held=held,
        on_ridge=flat | runaway,
        uninformed=uninformed,
        n_series=n_series,
        degrees_of_freedom=problem.observations.count - int((~uninformed).sum()),
        converged=converged,
        warnings=warnings,
    )


def _differences(problem: LatentProblem, found: Found) -> tuple[NDArray, NDArray]:
    """Return the Hessian and the states' derivatives, by central differences.

    To differentiate a fourth time would double the compiling, for digits that nothing uses.
    """
    searched, states, size = found.searched, found.at.mode.states, len(found.searched)
    if not np.isfinite(found.at.mode.objective) or (problem.has_flat_start and found.at.is_adrift):
        return np.full((size, size), np.nan), np.zeros((*states.shape, size))
    above = np.minimum(searched + _STEP, problem.parameters.upper)
    below = np.maximum(searched - _STEP, problem.parameters.lower)

    def changes(is_moved: NDArray) -> tuple[NDArray, NDArray]:
        up, down = (at(problem, np.where(is_moved, x, searched), states).at for x in (above, below))
        return up.gradient - down.gradient, up.mode.states - down.mode.states

    changed, steps = each(problem, changes, np.eye(size, dtype=bool)), above - below
    hessian = np.reshape([gradient for gradient, _ in changed], (size, size)).T / steps
    moves = np.reshape([move for _, move in changed], (size, *states.shape))
    return (hessian + hessian.T) / 2, np.moveaxis(moves, 0, -1) / steps


def _on_edges(
    problem: LatentProblem, found: Found, hessian: NDArray, uninformed: NDArray
) -> tuple[NDArray, list[Message]]:
    """Return a mask of the parameters that are on a bound or effectively zero, with warnings."""
    parameters, searched = problem.parameters, found.searched
    low, high = parameters.on_bounds(searched)
    closed = np.array(
        [one.positive and one.bound_meanings[0] is not None for one in parameters], bool
    )
    small = closed & (searched < np.log(_SMALL_SD))
    zero = small & (low | (np.diag(hessian) < _SMALL_RISE)) & ~uninformed
    bounded = (low | high) & ~zero & ~uninformed & ~parameters.runaways(searched)
    warnings: list[Message] = []
    for place in np.flatnonzero(zero | bounded).tolist():
        one = parameters[place]
        value = rounded(float(one.to_natural(searched[place])))
        where = "goes to zero" if zero[place] else f"is at its bound of {value}"
        advice = problem.explain([one.name], "zero" if zero[place] else "bounded")
        text = f"The estimate of {one.meaning} {where}. {advice}".strip()
        warnings.append(Caution(text, "variance-at-zero" if zero[place] else "on-bound"))
    return zero | low | high, warnings


def _root(hessian: NDArray, free: NDArray) -> tuple[NDArray, bool, NDArray]:
    """Return a root of the covariance, whether this is a saddle, and the parameters on a ridge."""
    curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
    is_flat, root = curvatures < _FLAT, np.zeros(hessian.shape)
    root[np.ix_(free, free)] = axes / np.sqrt(np.where(is_flat, np.inf, curvatures))
    along = np.zeros(len(free), bool)
    along[free] = np.linalg.norm(axes[:, is_flat], axis=1) > _INVOLVED
    return root, bool((curvatures < -_FLAT).any()), along


def _failure(problem: LatentProblem, found: Found, usable: bool) -> str:
    if not usable:
        return (
            "The fit did not converge: no most likely states were found. Check the data for values "
            "far out of line, and the starting values. No uncertainty is given."
        )
    name = problem.parameters.names[int(np.argmax(np.abs(found.at.gradient)))]
    return (
        f"The fit did not converge: the likelihood still rises, most of all with {name}. "
        f"{problem.explain([name], 'undetermined')} No uncertainty is given."
    )
