"""Fit a model to data."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from jaxstock.errors import warn
from jaxstock.inference import residuals
from jaxstock.inference.curvature import Curvature, examine
from jaxstock.inference.names import parameter_positions, reported_values
from jaxstock.inference.optimizer import Minima, minimize
from jaxstock.inference.solution import Solution, compiled_state
from jaxstock.models.protocol import Model, Problem, Setup
from jaxstock.text import counted, rounded

_SAME_MINIMUM = 0.01  # in log parameters
_SIMILAR_HEIGHT = 3.84  # chi-squared at 95%, in units of the residual variance


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Solution):
    """The best estimate of a model, with the data and settings that gave it."""

    objective: float
    """The weighted sum of squared log residuals, plus any penalties."""
    predicted: NDArray
    """Log predictions by year and series."""
    curvature: Curvature
    warnings: tuple[str, ...]

    @property
    def converged(self) -> bool:
        """Whether this is a single, finite minimum. If not, ``warnings`` says why."""
        return self.curvature.converged

    @property
    def n_observations(self) -> int:
        return int(np.count_nonzero(self.setup.problem.weight))

    @property
    def n_parameters(self) -> int:
        return len(parameter_positions(self.setup))

    @property
    def parameters(self) -> pd.Series:
        """The estimated parameters, all logarithms."""
        positions = parameter_positions(self.setup)
        return pd.Series(self.vector[list(positions.values())], list(positions), name="estimate")

    @property
    def estimates(self) -> dict[str, float]:
        """Headline quantities, then the parameters on their natural scale."""
        reported = reported_values(self.setup, self.state)
        natural = {name[len("log_") :]: float(np.exp(x)) for name, x in self.parameters.items()}
        return {name: reported[name] for name in self.setup.headline} | natural

    @property
    def residuals(self) -> pd.DataFrame:
        """Every observation with its prediction, and ``ln(observed / predicted)``."""
        problem = self.setup.problem
        columns, rows = np.nonzero(np.transpose(problem.weight))
        observed, predicted = np.asarray(problem.observed), self.predicted
        series = [self.setup.series[column] for column in columns.tolist()]
        ages = {} if self.setup.ages is None else {"age": [one.age for one in series]}
        return pd.DataFrame(
            {"index": [one.fleet for one in series], **ages, "year": self.years[0] + rows}
            | {
                "observed": np.exp(observed[rows, columns]),
                "predicted": np.exp(predicted[rows, columns]),
                "residual": (observed - predicted)[rows, columns],
                "weight": np.asarray(problem.weight)[rows, columns],
            }
        )

    def __repr__(self) -> str:
        status = "converged" if self.converged else "NOT CONVERGED"
        estimates = self.estimates
        shown = dict.fromkeys([*self.setup.headline, *(p.name for p in self.setup.parameters)])
        return "\n".join(
            [
                f"{type(self.model).__name__} fit, {status}: objective "
                f"{rounded(self.objective, 6)}, {counted(self.n_observations, 'observation')}, "
                f"{counted(self.n_parameters, 'parameter')}",
                *(f"  {name:<24}{rounded(estimates[name]):>14}" for name in shown),
                *(f"Warning: {warning}" for warning in self.warnings),
            ]
        )

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>'


def fit(model: Model, data: Any) -> Fit:
    """Estimate ``model`` from ``data``, searching from several starts that the data suggest.

    A fit that fails is returned, with ``converged`` false. Each of its ``warnings`` is also issued
    as an `AssessmentWarning`.
    """
    setup = model.prepare(data)
    lower, upper = bounds(setup)
    minima = minimize(setup.problem.for_search(), setup.starts, lower, upper)
    # Among equals the first start wins, so that a flat direction keeps its most plausible value.
    best = int(np.argmax(minima.objective <= minima.objective.min() * (1 + 1e-10) + 1e-18))
    result = evaluate(model, data, setup, minima.searched[best], minima)
    warn(result.warnings)
    return result


def bounds(setup: Setup) -> tuple[NDArray, NDArray]:
    lower, upper = np.array([(p.lower, p.upper) for p in setup.parameters]).reshape(-1, 2).T
    return lower, upper


def evaluate(
    model: Model, data: Any, setup: Setup, searched: NDArray, minima: Minima | None = None
) -> Fit:
    """The fit whose search ended at ``searched``."""
    problem = setup.problem
    vector, terms, jacobian, predicted = jax.device_get(_describe(problem, searched))
    state = jax.device_get(compiled_state(problem, vector))
    curvature = examine(
        terms,
        jacobian,
        searched,
        setup.parameters,
        np.asarray(problem.scaled),
        int(np.count_nonzero(problem.weight)),
    )
    objective = float(terms @ terms)
    warnings = [*curvature.warnings, *setup.warnings, *model.review(data, state)]
    if minima is not None and curvature.converged:
        warnings += _rivals(setup, searched, objective, curvature, minima)
    return Fit(model, data, setup, vector, state, objective, predicted, curvature, tuple(warnings))


@jax.jit
def _describe(problem: Problem, searched: Array) -> tuple[Array, Array, Array, Array]:
    """The whole parameter vector, the objective's terms, their Jacobian, and the predictions."""
    (predicted, penalties), slopes = jax.linearize(problem.predict, searched)
    log_q = residuals.best_log_q(problem, problem.observed - predicted)

    def terms_near(move: Array) -> Array:
        step, log_q_step = residuals.split(problem, move)
        moved, moved_penalties = jax.tree.map(jnp.add, (predicted, penalties), slopes(step))
        gap = problem.observed - moved - (log_q + log_q_step) * problem.scaled
        return residuals.terms(problem, gap, moved_penalties)

    vector = jnp.concatenate([searched, log_q])
    terms = residuals.terms(problem, problem.observed - predicted - log_q, penalties)
    return vector, terms, jax.jacfwd(terms_near)(jnp.zeros_like(vector)), predicted + log_q


def _rivals(
    setup: Setup, best: NDArray, objective: float, curvature: Curvature, minima: Minima
) -> Sequence[str]:
    """A warning for the next best minimum, if the data can hardly tell it from the best."""
    distance = np.abs(minima.searched - best) * ~curvature.uninformed
    rival = (distance.max(axis=1) > _SAME_MINIMUM) & (
        minima.objective < objective + _SIMILAR_HEIGHT * curvature.variance
    )
    if not rival.any():
        return []
    other = int(np.argmin(np.where(rival, minima.objective, np.inf)))
    furthest = int(np.argmax(distance[other]))
    there, here = np.exp([minima.searched[other, furthest], best[furthest]])
    return [
        f"Another start ended at a different solution that fits almost as well (objective "
        f"{rounded(minima.objective[other], 6)} against {rounded(objective, 6)}), with "
        f"{setup.parameters[furthest].meaning} at {rounded(there)} instead of {rounded(here)}. "
        "The uncertainty shown leaves it out."
    ]
