"""A fit near its estimate, as the linear model from which the error structure is estimated."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock.errors import InputError
from jaxstock.inference.description import whitened_residuals
from jaxstock.inference.fit import Fit
from jaxstock.inference.robust.reml import Linearised
from jaxstock.inference.robust.structure import Design, symmetric_root
from jaxstock.models import heavy_tails
from jaxstock.models.errors import LeastSquares
from jaxstock.models.latent import LatentProblem
from jaxstock.models.padding import before

MOST_OBSERVATIONS = 5000
"""REML holds several matrices with a row and a column for each: about 1 GB at this size."""
_NO_EFFECT = 1e-6  # on the residuals, of a move by one standard error
_LEAST_LEVERAGE = 1e-2  # the same, in a state-space model, where it only saves time
_LARGEST_PROCESS_RESIDUAL = 3.0


def index_cells(fit: Fit) -> NDArray:
    """Return which cells hold an observation of an index. An error structure covers only those."""
    return (fit.precision > 0) & fit.observations.is_index


def survey_cells(fit: Fit) -> NDArray:
    """Return the `index_cells`, less those in which a state-space model observes the catch."""
    is_catch = [series.fleet in fit.problem.catch_fleets for series in fit.observations.series]
    return index_cells(fit) & np.logical_not(is_catch)


def design_of(fit: Fit, cells: NDArray | None = None) -> Design:
    """Return the survey, age, year and weight of these cells. The default is `index_cells`."""
    if not (seen := index_cells(fit) if cells is None else cells).any():
        raise InputError(
            "correlated errors are estimated from indices of abundance, and this fit has none. Use "
            "the delta method or the bootstrap with independent errors."
        )
    observations, weight = fit.observations, fit.precision * seen
    if observations.on_natural_scale is not None:
        # Such an error is a small change in the logarithm, times the prediction.
        weight = weight * np.where(observations.on_natural_scale, fit.predicted**2, 1.0)
    series = observations.series
    return Design.of(weight, [one.fleet for one in series], [one.age for one in series])


def linearise(fit: Fit) -> tuple[Linearised, NDArray]:
    """Return the residuals and Jacobian, and the rows that turn ``curvature.root`` to its basis."""
    if (count := survey_cells(fit).sum()) > MOST_OBSERVATIONS:
        raise InputError(
            f"correlated errors can be estimated from at most {MOST_OBSERVATIONS:,} observations, "
            f"and this fit has {count:,}. Use the delta method or the bootstrap with "
            "independent errors, or leave out the indices and ages that matter least."
        )
    if fit.estimator.has_states:
        return _with_states(fit)
    observations, curvature, seen = fit.observations, fit.curvature, index_cells(fit)
    if isinstance(observations.errors, LeastSquares):
        residuals = np.sqrt(fit.precision) * np.asarray(observations.values - fit.predicted)
    else:
        padded = fit.padded
        whitened = whitened_residuals(
            padded.problem.observations, before(fit.predicted, padded.extra), fit.p
        )
        residuals = fit.p.sigma * np.asarray(whitened)[padded.extra :]
    cells, penalties = np.split(curvature.jacobian @ curvature.root, [seen.size])
    # The catch and compositions keep the errors that the fit gives them, as penalties do.
    penalties = np.vstack([cells[(fit.precision * ~seen).ravel() > 0], penalties])
    cells = cells[seen.ravel()]
    if observations.q_weight is not None:
        # Each such q has a last term of its own, which stands for the mean of its series' errors.
        penalties, of_q = np.split(penalties, [-seen.shape[1]])
        series, total = np.nonzero(seen)[1], np.sum(np.asarray(observations.weight), axis=0)
        cells = cells + np.sqrt(fit.precision[seen] / total[series])[:, None] * of_q[series]
    slopes = np.vstack([cells, penalties[penalties.any(axis=1)]])
    if fit.problem.has_log_process:
        # Whatever the Hessian holds beyond the observations counts as further penalties.
        whole = np.diag(curvature.root.any(axis=0).astype(float))
        slopes = np.vstack([slopes, symmetric_root(whole - slopes.T @ slopes)])
    basis, sizes, turn = np.linalg.svd(slopes, full_matrices=False)
    kept = sizes > _NO_EFFECT
    linearised = Linearised(design_of(fit), residuals[seen], basis[:, kept], curvature.variance)
    return linearised, turn[kept]


def _with_states(fit: Fit) -> tuple[Linearised, NDArray]:
    """Linearise a state-space model, as a mixed model in which the states are parameters.

    The residuals are those given the states, less any correlation that the model has fitted. The
    process errors and the catch give the rest of the information, and so count as penalties.
    """
    seen = survey_cells(fit)
    residuals, slopes = jax.device_get(_whitened(fit.problem, fit.vector, fit.curvature.root.T))
    observed, shares, turn = np.linalg.svd(slopes[:, seen].T, full_matrices=False)
    kept = shares > _LEAST_LEVERAGE
    observed, shares, residuals = observed[:, kept], shares[kept].clip(0, 1), residuals[seen]
    rest = np.sqrt(1 - shares**2)
    # REML takes the residuals to be balanced by those of the penalties. Laplace's approximation
    # leaves a remainder, which would have to be balanced by an infinite one.
    along, most = observed.T @ residuals, _LARGEST_PROCESS_RESIDUAL * rest / shares
    residuals = residuals + observed @ (along.clip(-most, most) - along)
    basis = np.vstack([observed * shares, np.diag(rest)])
    return Linearised(design_of(fit, seen), residuals, basis), turn[kept]


@compiled
def _whitened(problem: LatentProblem, vector: Array, axes: Array) -> tuple[Array, Array]:
    """Return the whitened residuals by year and series, and their derivatives along each axis."""
    fitted, observations = problem.split(vector)[0], problem.observations
    seen, sd = observations.weight > 0, problem.sd_about(fitted, problem.predict(fitted, None))

    def in_a_year(errors: Array, seen: Array) -> Array:
        whitening = problem.whitening(fitted, seen)
        return errors if whitening is None else whitening @ errors

    def residuals(at: Array) -> Array:
        errors = (observations.values - problem.predict(problem.split(at)[0], None)) / sd
        errors = jax.vmap(in_a_year)(jnp.where(seen, errors, 0.0), seen)
        shares = problem.heavy_tail_share
        return errors if shares is None else heavy_tails.to_normal(errors, shares)

    return jax.vmap(lambda axis: jax.jvp(residuals, (vector,), (axis,)), out_axes=(None, 0))(axes)
