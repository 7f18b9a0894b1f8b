"""What the objective looks like around an estimate: is it a minimum, and how well defined?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock.models.protocol import Parameter, Sampling, Setup
from jaxstock.text import listed

_FLAT = 1e-7  # a slope this small, in log residuals per log parameter, is rounding error
_REMAINING_STEP = 1e-3  # in standard errors; the relative offset of Bates and Watts (1981)
_EXACT_FIT = 1e-6  # a residual standard deviation that is as good as zero
_LEAST_CURVATURE = 1e-4  # as a share of Fisher's information
_RIDGE, _LOOSE = 0.9, 0.5  # a correlation, and a standard error of the logarithm
_VAGUE = 2.0  # a standard error of the logarithm: limits more than 600-fold apart


@dataclass(frozen=True, eq=False)
class Curvature:
    """Vectors run over the whole parameter vector."""

    jacobian: NDArray
    """Of the objective's terms."""
    root: NDArray
    """Columns L with ``variance L L'`` the covariance, over the directions that are determined."""
    undetermined: NDArray
    """Rows: the directions in which the estimate has no standard error."""
    uninformed: NDArray
    """Which searched parameters no observation depends on."""
    variance: float
    """``RSS / (n - p)`` for least squares, and otherwise 1."""
    degrees_of_freedom: int
    converged: bool
    warnings: list[str]


class Expansion(NamedTuple):
    """Terms whose squares sum to an objective, and their derivatives."""

    terms: NDArray
    jacobian: NDArray


class Information(NamedTuple):
    """Of a likelihood, over every parameter but the shocks."""

    hessian: NDArray
    free_sd: NDArray
    """The places of the log standard deviations that are not on a bound."""
    n_sd: int


def examine(
    objective: Expansion,
    squares: Expansion,
    searched: NDArray,
    setup: Setup,
    information: Information | None,
) -> Curvature:
    """Judge the estimate ``searched``.

    Whether it is a minimum depends on the ``objective``. How well the data determine it is judged
    from its least-``squares`` counterpart, which is usually the same thing.
    """
    terms, jacobian = squares
    n_searched, size, parameters = len(searched), jacobian.shape[1], setup.parameters
    scaled = np.pad(setup.problem.scaled, (0, len(setup.variances)))
    n_observations = int(np.count_nonzero(setup.problem.weight))
    finite = all(np.isfinite(values).all() for values in (*objective, *squares))
    if not finite:
        terms, jacobian = objective = Expansion(np.zeros_like(terms), np.zeros_like(jacobian))
    by_q = jacobian[:, n_searched:][:, scaled]
    net = jacobian[:, :n_searched] - by_q @ np.linalg.lstsq(by_q, jacobian[:, :n_searched])[0]
    slope = np.linalg.norm(net, axis=0)
    low = searched <= [parameter.lower for parameter in parameters]
    high = searched >= [parameter.upper for parameter in parameters]
    uninformed = (slope < _FLAT) & ~low & ~high
    gradient = objective.terms @ objective.jacobian[:, :n_searched]
    pressing = (low & (gradient >= 0)) | (high & (gradient <= 0))

    free = np.concatenate([~pressing, scaled])
    singular, right = _padded_svd(jacobian[:, free])
    kept = singular > _FLAT
    directions = np.zeros((len(singular), size))
    directions[:, free] = right
    root = np.zeros((size, size))  # square whatever the rank, so that its users compile once
    root[:, : kept.sum()] = directions[kept].T / singular[kept]
    degrees_of_freedom = n_observations - int(kept.sum() + pressing.sum())
    variance = terms @ terms / degrees_of_freedom if degrees_of_freedom > 0 else np.nan
    spread = max(np.sqrt(terms @ terms / max(degrees_of_freedom, 1)), _EXACT_FIT)
    inexact = False
    if information is not None:
        variance, spread, degrees_of_freedom = 1.0, 1.0, degrees_of_freedom - information.n_sd
        root, inexact = _from_hessian(root[:, : kept.sum()], information)
    reachable = np.linalg.qr(objective.jacobian @ directions[kept].T)[0]
    stationary = np.linalg.norm(objective.terms @ reachable) <= _REMAINING_STEP * spread

    def named(mask: NDArray) -> str:
        return listed([parameters[i].meaning for i in np.flatnonzero(mask).tolist()])

    runaway = runaways(low, high, parameters)
    net_singular, net_directions = _padded_svd(net)
    entangled = (np.abs(net_directions[net_singular <= _FLAT]) > 1e-4).any(axis=0) & (
        slope >= _FLAT
    )
    failures = []
    if not finite:
        failures.append("The fit did not converge: the model gives no finite prediction.")
    elif runaway.any():
        failures.append(
            f"The fit did not converge: it keeps improving as it "
            f"{'raises' if (runaway & high).any() else 'lowers'} {named(runaway)} without limit, "
            "so the data do not show how large the stock is. Fix them, or add an index that "
            "responds to the catch."
        )
    elif entangled.any() or (n_searched and uninformed.all()):
        failures.append(
            f"The fit is singular: the data cannot determine {named(entangled | uninformed)} "
            "separately, and other values fit equally well. Fix one of them, or add data."
        )
    elif not stationary:
        failures.append("The fit did not converge: the search stopped short of a minimum.")

    warnings = [f"{failure} No uncertainty is given." for failure in failures]
    if not failures:
        withheld = "Whatever depends on it has no standard error, limits or risk"
        warnings += [
            f"No observation informs {parameters[i].meaning}: the number shown is only a "
            f"starting value. {withheld}. Fix it, or add an index that sees it."
            for i in np.flatnonzero(uninformed).tolist()
        ]
        warnings += [
            f"The estimate of {parameters[i].meaning} is at "
            f"{parameters[i].lower_means if low[i] else parameters[i].upper_means}, and the data "
            f"would take it further. {withheld} by the delta method."
            for i in np.flatnonzero(pressing).tolist()
        ]
        vague = (np.linalg.norm(root[:n_searched], axis=1) * spread > _VAGUE) & ~uninformed
        warnings += [
            "The likelihood has a corner or no curvature at the estimate, so standard errors come "
            "from Fisher's information and not from the Hessian."
        ] * inexact
        warnings += _ridge(root[:n_searched] * spread, parameters)
        if vague.any():
            warnings.append(
                f"The data barely inform {named(vague)}: the objective is a nearly flat ridge, "
                f"with a standard error above {_VAGUE:g} on the log scale."
            )
        if degrees_of_freedom <= 0:
            warnings.append(
                "There are no more observations than parameters, so the fit is exact and "
                "no uncertainty is given."
            )
    undetermined = np.vstack([directions[~kept], np.eye(size)[:n_searched][pressing]])
    shocks = (0, setup.problem.n_shocks)
    return Curvature(
        np.pad(jacobian, ((0, 0), shocks)),
        np.pad(root, (shocks, (0, 0))),
        np.pad(undetermined, ((0, 0), shocks)),
        uninformed,
        variance,
        degrees_of_freedom,
        not failures,
        warnings,
    )


def runaways(low: NDArray, high: NDArray, parameters: Sequence[Parameter]) -> NDArray:
    """Which of the parameters on these bounds are as good as zero or infinite."""
    no_floor = np.array([parameter.lower_means is None for parameter in parameters], bool)
    no_ceiling = np.array([parameter.upper_means is None for parameter in parameters], bool)
    return (low & no_floor) | (high & no_ceiling)


def stated(sampling: Sampling, n_terms: int, setup: Setup) -> Curvature:
    """For a model that gives its own standard errors."""
    size = len(sampling.sd)
    failure = (
        "The fit did not converge: tuning does not settle at a plausible F, so effort does not "
        "show how large the stock is. No uncertainty is given."
    )
    return Curvature(
        jacobian=np.zeros((n_terms, size)),
        root=np.diag(np.nan_to_num(sampling.sd)),
        undetermined=np.zeros((0, size)),
        uninformed=np.zeros(len(setup.parameters), bool),
        variance=1.0,
        degrees_of_freedom=int(np.count_nonzero(setup.problem.weight) - setup.problem.scaled.sum()),
        converged=sampling.converged,
        warnings=[failure] * (not sampling.converged),
    )


def _from_hessian(axes: NDArray, information: Information) -> tuple[NDArray, bool]:
    """The root of the inverse Hessian along Fisher's ``axes``, and whether it was unusable."""
    size, hessian = len(axes), np.nan_to_num(information.hessian)
    own = np.maximum(np.diag(hessian)[information.free_sd], 1e-12)
    basis = np.hstack([axes, np.eye(size)[:, information.free_sd] / np.sqrt(own)])
    curvatures, turn = np.linalg.eigh(basis.T @ hessian @ basis)
    unusable = bool((curvatures < _LEAST_CURVATURE).any())
    root = basis if unusable else basis @ turn / np.sqrt(curvatures)
    return np.pad(root, ((0, 0), (0, size - root.shape[1]))), unusable


def _ridge(axes: NDArray, parameters: Sequence[Parameter]) -> list[str]:
    """A warning for the pair of loosely determined parameters that move most closely together."""
    se = np.linalg.norm(axes, axis=1)
    unit = axes / np.where(se > 0, se, np.inf)[:, None]
    correlation = np.triu(unit @ unit.T, 1) * (np.maximum.outer(se, se) > _LOOSE)
    if not (np.abs(correlation) > _RIDGE).any():
        return []
    i, j = np.unravel_index(np.abs(correlation).argmax(), correlation.shape)
    return [
        f"The objective has a flat ridge: the data determine {parameters[i].meaning} and "
        f"{parameters[j].meaning} together far better than either alone (correlation "
        f"{correlation[i, j]:.3f}). Their limits depend on the bounds and the method."
    ]


def _padded_svd(matrix: NDArray) -> tuple[NDArray, NDArray]:
    """A singular value and direction for every column, even where there are fewer rows."""
    rows, columns = matrix.shape
    padded = np.pad(matrix, ((0, max(columns - rows, 0)), (0, 0)))
    return np.linalg.svd(padded, full_matrices=False)[1:]
