"""Fit a model to data."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from jaxstock.errors import warn
from jaxstock.inference import residuals
from jaxstock.inference.curvature import Curvature, Expansion, examine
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
    minima: Minima
    """Where each start of the search ended."""
    warnings: tuple[str, ...]
    tables: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    """Rows that record a choice made while fitting."""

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
        return {
            name: reported[name] for name in (*self.setup.headline, *self.state.figures())
        } | natural

    @property
    def statistics(self) -> dict[str, float]:
        """The model's measures of fit."""
        return dict(self.model.statistics(self))

    @property
    def solutions(self) -> pd.DataFrame:
        """The search's distinct minima, best first, with how many starts led to each."""
        names = [parameter.name for parameter in self.setup.parameters]
        rows = [
            [self.minima.objective[first], count, *np.exp(self.minima.searched[first])]
            for first, count in _distinct(self.minima, self.curvature).items()
        ]
        return pd.DataFrame(rows, columns=["objective", "starts", *names])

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
    settled = model.settle(data, partial(_search, data=data))
    result = _search(settled.model, data)
    result = replace(result, warnings=(*result.warnings, *settled.warnings), tables=settled.tables)
    warn(result.warnings)
    return result


def _search(model: Model, data: Any) -> Fit:
    setup = model.prepare(data)
    return evaluate(model, data, setup, minimize(setup.problem, setup.starts, *bounds(setup)))


def bounds(setup: Setup) -> tuple[NDArray, NDArray]:
    lower, upper = np.array([(p.lower, p.upper) for p in setup.parameters]).reshape(-1, 2).T
    return lower, upper


def evaluate(model: Model, data: Any, setup: Setup, minima: Minima) -> Fit:
    """The fit at the best of ``minima``."""
    problem = setup.problem
    # Among equals the first start wins, so that a flat direction keeps its most plausible value.
    lowest = minima.objective <= minima.objective.min() * (1 + 1e-10) + 1e-18
    searched = minima.searched[np.argmax(lowest * (1 + minima.converged))]
    vector, predicted, minimised, squares = jax.device_get(_describe(problem, searched))
    state = jax.device_get(compiled_state(problem, vector))
    n_observations = int(np.count_nonzero(problem.weight))
    curvature = examine(
        minimised, squares, searched, setup.parameters, np.asarray(problem.scaled), n_observations
    )
    objective = float(minimised.terms @ minimised.terms)
    if problem.smoothing is not None:
        exact = np.sum(problem.weight * np.abs(problem.observed - predicted))
        objective = float(exact + np.sum(minimised.terms[problem.weight.size :] ** 2))
    warnings = [*curvature.warnings, *setup.warnings, *model.review(data, state)]
    if curvature.converged:
        warnings += _rivals(setup, searched, curvature, minima)
    return Fit(
        model, data, setup, vector, state, objective, predicted, curvature, minima, (*warnings,)
    )


@jax.jit
def _describe(problem: Problem, searched: Array) -> tuple[Array, Array, Any, Any]:
    """The whole parameter vector, the predictions, and the objective's and squares' expansions."""
    (predicted, penalties), slopes = jax.linearize(problem.predict, searched)
    log_q = residuals.best_log_q(problem, problem.observed - predicted)
    vector = jnp.concatenate([searched, log_q])

    def expand(terms: Any) -> Any:
        def near(move: Array) -> Array:
            step, log_q_step = residuals.split(problem, move)
            moved, moved_penalties = jax.tree.map(jnp.add, (predicted, penalties), slopes(step))
            gap = problem.observed - moved - (log_q + log_q_step) * problem.scaled
            return terms(problem, gap, moved_penalties)

        here = terms(problem, problem.observed - predicted - log_q, penalties)
        return Expansion(here, jax.jacfwd(near)(jnp.zeros_like(vector)))

    squares = expand(residuals.squared_terms)
    minimised = squares if problem.smoothing is None else expand(residuals.terms)
    return vector, predicted + log_q, minimised, squares


def _distinct(minima: Minima, curvature: Curvature) -> dict[int, int]:
    """The best start of each minimum, lowest first, and how many starts reached it."""
    counts: dict[int, int] = {}
    informed = minima.searched * ~curvature.uninformed
    for start in np.argsort(minima.objective, kind="stable").tolist():
        if minima.converged[start]:
            same = (
                i for i in counts if np.allclose(informed[i], informed[start], 0, _SAME_MINIMUM)
            )
            first = next(same, start)
            counts[first] = counts.get(first, 0) + 1
    return counts


def _rivals(setup: Setup, best: NDArray, curvature: Curvature, minima: Minima) -> list[str]:
    """A warning for the next best minimum, if the data can hardly tell it from the best."""
    lowest, *others = [*_distinct(minima, curvature)] or [0]
    heights = minima.objective[[lowest, *others[:1]]]
    freedom = max(curvature.degrees_of_freedom, 1)
    if not others or heights[1] > heights[0] * (1 + _SIMILAR_HEIGHT / freedom):
        return []
    other = minima.searched[others[0]]
    furthest = int(np.argmax(np.abs(other - best) * ~curvature.uninformed))
    name = setup.parameters[furthest].name
    return [
        f"Another minimum fits almost as well (objective {rounded(heights[1], 6)} against "
        f"{rounded(heights[0], 6)}), with {name} at {rounded(np.exp(other[furthest]))} instead of "
        f"{rounded(np.exp(best[furthest]))}. The uncertainty shown leaves it out."
    ]
