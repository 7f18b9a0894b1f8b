"""The curvature of the objective: whether an estimate is a minimum, and its covariance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from jaxstock._base.text import listed
from jaxstock.errors import Caution, Message, Serious, Unsound
from jaxstock.inference.expansion import Expansion
from jaxstock.models.parameters import Parameters
from jaxstock.models.problem import Problem

_FLAT = 1e-7  # a slope this small, in log residuals per log parameter, is rounding error
_REMAINING_STEP = 1e-3  # in standard errors; the relative offset of Bates and Watts (1981)
_EXACT_FIT = 1e-6  # a residual standard deviation that is as good as zero
_LEAST_CURVATURE = 1e-4  # as a share of Fisher's information
_UNMOVED = 1e-3  # of its range, while another parameter crosses the whole of its own
_RIDGE, _LOOSE = 0.9, 0.5  # a correlation, and a standard error of the logarithm
_VAGUE = 2.0  # a standard error of the logarithm: an interval's ends more than 600-fold apart


@dataclass(frozen=True, eq=False, kw_only=True)
class Curvature:
    """The covariance of an estimate, with its convergence and identifiability diagnostics.

    Its arrays run over the whole parameter vector.
    """

    jacobian: sparse.csr_array
    """The Jacobian of the terms whose squares sum to the objective."""
    axes: NDArray
    """A matrix L such that ``variance L L'`` is the covariance due to the parameters."""
    undetermined: NDArray
    """The directions, one per row, in which the estimate has no standard error."""
    uninformed: NDArray
    """A mask of the searched parameters on which no observation depends."""
    variance: float
    """The residual variance ``RSS / (n - p)`` for least squares, and otherwise 1."""
    degrees_of_freedom: int
    converged: bool
    warnings: list[Message]
    offset: float = np.nan
    """The orthogonality offset (Bates and Watts 1981): the root mean square of the residuals in the
    plane that the parameters can reach, over that of the rest. It is zero at a minimum."""

    @property
    def root(self) -> NDArray:
        """A matrix L such that ``variance L L'`` is the full covariance."""
        return self.axes

    @property
    def free_axes(self) -> NDArray:
        """The columns of ``axes`` that are not zero, along which a refit may move."""
        return self.axes[:, self.axes.any(axis=0)]

    def with_shocks(self, replaced: slice, count: int) -> Self:
        """Return a copy for a whole vector in which ``count`` shocks replace this slice."""
        start, stop, _ = replaced.indices(len(self.axes))
        kept = sparse.eye_array(len(self.axes), format="csr")
        new = sparse.csr_array((count, len(self.axes)))
        rows = sparse.vstack([kept[:start], new, kept[stop:]], "csr")
        return replace(
            self,
            jacobian=sparse.csr_array(self.jacobian @ rows.T),
            axes=rows @ self.axes,
            undetermined=self.undetermined @ rows.T,
        )

    def standard_errors(self, slopes: NDArray) -> NDArray:
        """Return the delta-method standard errors of quantities, given a gradient in each row."""
        return np.linalg.norm(slopes @ self.root, axis=1) * np.sqrt(self.variance)


def examine(
    objective: Expansion,
    squares: Expansion,
    vector: NDArray,
    problem: Problem,
    hessian: NDArray | None,
) -> Curvature:
    """Check that ``vector`` is a well-determined minimum, and compute its covariance.

    Convergence is judged from the ``objective``. Identifiability is judged from its
    least-``squares`` counterpart, which is usually the same thing. The covariance is ``s**2
    inverse(J'J)`` for least squares, and comes from the inverse of the ``hessian`` for a
    likelihood.
    """
    observations, parameters = problem.observations, problem.parameters
    (n_terms, size), n_searched = squares.jacobian.shape, len(parameters)
    n_sd = len(observations.errors.sd_names)
    analytic = np.pad(observations.has_analytic_q, (0, n_sd))
    finite = objective.is_finite and squares.is_finite
    if not finite:
        objective = squares = Expansion(np.zeros(n_terms), sparse.csr_array((n_terms, size)))
    terms, jacobian = squares.compressed(n_searched)
    own_terms, own_jacobian = terms, jacobian
    if objective is not squares:
        own_terms, own_jacobian = objective.compressed(n_searched)
    by_q = jacobian[:, n_searched:][:, analytic]
    net = jacobian[:, :n_searched] - by_q @ np.linalg.lstsq(by_q, jacobian[:, :n_searched])[0]
    slope = np.linalg.norm(net, axis=0)
    low, high = parameters.on_bounds(vector[:n_searched])
    uninformed = (slope < _FLAT) & ~low & ~high
    gradient = own_terms @ own_jacobian[:, :n_searched]
    pressing = (low & (gradient >= 0)) | (high & (gradient <= 0))
    # On an ordinary bound a parameter is held, as if it had been fixed there.
    withheld = pressing & ~parameters.have_ordinary_bounds
    loose = _loose(net, parameters, ~pressing & ~uninformed) & (hessian is not None)
    pressing |= loose
    net = net * ~(pressing & ~withheld)

    free = np.concatenate([~pressing, analytic])
    singular, right = _padded_svd(jacobian[:, free])
    kept = singular > _FLAT
    directions = np.zeros((len(singular), size))
    directions[:, free] = right
    root = np.zeros((size, size))  # square whatever the rank, so that its users compile once
    root[:, : kept.sum()] = directions[kept].T / singular[kept]
    degrees_of_freedom = observations.count - int(kept.sum() + pressing.sum())
    variance = terms @ terms / degrees_of_freedom if degrees_of_freedom > 0 else np.nan
    spread = max(np.sqrt(terms @ terms / max(degrees_of_freedom, 1)), _EXACT_FIT)
    inexact = False
    if hessian is not None:
        variance, spread, degrees_of_freedom = 1.0, 1.0, degrees_of_freedom - n_sd
        log_sd, (lowest, highest) = vector[size - n_sd : size], observations.errors.log_sd_bounds
        free_sd = size - n_sd + np.flatnonzero((log_sd > lowest) & (log_sd < highest))
        root, inexact = _from_hessian(root[:, : kept.sum()], np.nan_to_num(hessian), free_sd)
    reachable = np.linalg.qr(own_jacobian @ directions[kept].T)[0]
    remaining = np.linalg.norm(own_terms @ reachable)
    stationary = remaining <= _REMAINING_STEP * spread

    def named(mask: NDArray) -> str:
        return listed([parameters[i].meaning for i in np.flatnonzero(mask).tolist()])

    runaway = parameters.runaways(vector[:n_searched])
    net_singular, net_directions = _padded_svd(net)
    entangled = (
        (np.abs(net_directions[net_singular <= _FLAT]) > 1e-4).any(axis=0)
        & (slope >= _FLAT)
        & net.any(axis=0)
    )
    failure = ""
    if not finite:
        failure = "The fit did not converge: the model gives no finite prediction."
    elif runaway.any():
        failure = (
            f"The fit did not converge: it keeps improving as it "
            f"{'raises' if (runaway & high).any() else 'lowers'} {named(runaway)} without limit, "
            "so the data do not show how large the stock is. Fix them, or add an index that "
            "responds to the catch."
        )
    elif entangled.any() or (n_searched and uninformed.all()):
        failure = (
            f"The fit is singular: the data cannot determine {named(entangled | uninformed)} "
            "separately, and other values fit equally well. Fix one of them, or add data."
        )
    elif not stationary:
        failure = "The fit did not converge: the search stopped short of a minimum."

    warnings: list[Message] = [Unsound(f"{failure} No uncertainty is given.", "not-converged")]
    if not failure:
        warnings = [*_held_parameters(parameters, uninformed, withheld & low, withheld & high)]
        if loose.any():
            text = (
                f"Almost any value of {named(loose)} fits equally well once the other parameters "
                "follow, so standard errors take the estimate as fixed. A simpler form, or a "
                "prior, would settle it."
            )
            warnings.append(Caution(text, "loose-parameter"))
        if inexact:
            text = (
                "The likelihood has a corner or no curvature at the estimate, so standard errors "
                "come from Fisher's information and not from the Hessian."
            )
            warnings.append(Serious(text, "no-hessian"))
        warnings += _ridges(root[:n_searched] * spread, parameters, uninformed)
        if degrees_of_freedom <= 0:
            text = (
                "There are no more observations than parameters, so the fit is exact and "
                "no uncertainty is given."
            )
            warnings.append(Serious(text, "no-degrees-of-freedom"))
    undetermined = np.vstack([directions[~kept], np.eye(size)[:n_searched][withheld]])
    shocks = (0, problem.shocks.size)
    by_shock = sparse.csr_array((n_terms, problem.shocks.size))
    return Curvature(
        jacobian=sparse.hstack([squares.jacobian, by_shock], "csr"),
        axes=np.pad(root, (shocks, (0, 0))),
        undetermined=np.pad(undetermined, ((0, 0), shocks)),
        uninformed=uninformed,
        variance=variance,
        degrees_of_freedom=degrees_of_freedom,
        converged=not failure,
        warnings=warnings,
        offset=float(remaining / np.sqrt(max(kept.sum(), 1)) / spread) if finite else np.nan,
    )


def _loose(slopes: NDArray, parameters: Parameters, free: NDArray) -> NDArray:
    """Return which parameters to hold, so that no standard error spans the whole of a range.

    A selectivity curve that rises within one age has such a valley, along which its midpoint and
    width trade off and the stock does not change. Only parameters with ordinary bounds are held,
    and only if no other moves with them: a valley in the stock's size is a fault in the fit.
    """
    is_ordinary, held = parameters.have_ordinary_bounds, np.zeros(len(free), bool)
    scaled = slopes * (parameters.upper - parameters.lower)
    while (is_ordinary & (left := free & ~held)).any():
        own = scaled[:, left]
        (least,), axis = linalg.eigh(own.T @ own, subset_by_index=(0, 0))
        moves = np.abs(axis[:, 0])
        if least > 1 or moves[~is_ordinary[left]].max(initial=0) > _UNMOVED:
            break
        held[np.flatnonzero(left)[moves.argmax()]] = True
    return held


def _held_parameters(
    parameters: Parameters, uninformed: NDArray, low: NDArray, high: NDArray
) -> Iterator[Message]:
    """Yield a warning for each parameter that nothing informs, or that presses on a bound."""
    withheld = "Whatever depends on it has no standard error, interval or risk"
    for i in np.flatnonzero(uninformed).tolist():
        yield Serious(
            f"No observation informs {parameters[i].meaning}: the number shown is only a "
            f"starting value. {withheld}. Fix it, or add an index that sees it.",
            "uninformed-parameter",
        )
    for i in np.flatnonzero(low | high).tolist():
        yield Serious(
            f"The estimate of {parameters[i].meaning} is at "
            f"{parameters[i].bound_meanings[0 if low[i] else 1]}, and the data "
            f"would take it further. {withheld} by the delta method.",
            "on-bound",
        )


def _from_hessian(axes: NDArray, hessian: NDArray, free_sd: NDArray) -> tuple[NDArray, bool]:
    """Return a square root of the inverse Hessian, and whether the Hessian was unusable.

    It is taken along the ``axes`` of the Fisher information and the log standard deviations that
    are not on a bound. If it is too flat along any of them, those axes are returned instead.
    """
    size, own = len(axes), np.maximum(np.diag(hessian)[free_sd], 1e-12)
    basis = np.hstack([axes, np.eye(size)[:, free_sd] / np.sqrt(own)])
    curvatures, turn = np.linalg.eigh(basis.T @ hessian @ basis)
    unusable = bool((curvatures < _LEAST_CURVATURE).any())
    root = basis if unusable else basis @ turn / np.sqrt(curvatures)
    return np.pad(root, ((0, 0), (0, size - root.shape[1]))), unusable


def _ridges(axes: NDArray, parameters: Parameters, uninformed: NDArray) -> Iterator[Message]:
    """Warn of the most correlated pair of imprecise parameters, and of any that are very vague.

    The logarithm of a parameter that may as well be zero is vague without harm.
    """
    se = np.linalg.norm(axes, axis=1)
    log_se = se * (np.array(parameters.positive, bool) & ~parameters.have_ordinary_bounds)
    unit = axes / np.where(se > 0, se, np.inf)[:, None]
    correlation = np.triu(unit @ unit.T, 1) * (np.maximum.outer(log_se, log_se) > _LOOSE)
    if (np.abs(correlation) > _RIDGE).any():
        i, j = np.unravel_index(np.abs(correlation).argmax(), correlation.shape)
        yield Serious(
            f"The objective has a flat ridge: the data determine {parameters[i].meaning} and "
            f"{parameters[j].meaning} together far better than either alone (correlation "
            f"{correlation[i, j]:.3f}). Their intervals depend on the bounds and the method.",
            "ridge",
        )
    if vague := np.flatnonzero((log_se > _VAGUE) & ~uninformed).tolist():
        yield Serious(
            f"The data barely inform {listed([parameters[i].meaning for i in vague])}: the "
            f"objective is a nearly flat ridge, with a standard error above {_VAGUE:g} on the log "
            "scale.",
            "vague-parameter",
        )


def _padded_svd(matrix: NDArray) -> tuple[NDArray, NDArray]:
    """Return a singular value and right singular vector per column, even with fewer rows."""
    rows, columns = matrix.shape
    padded = np.pad(matrix, ((0, max(columns - rows, 0)), (0, 0)))
    return np.linalg.svd(padded, full_matrices=False)[1:]
