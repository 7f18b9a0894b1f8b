"""Fit a model to data."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock.errors import warn
from jaxstock.inference.curvature import Curvature, Information, examine, stated
from jaxstock.inference.description import Description, describe
from jaxstock.inference.names import parameter_positions, reported_values
from jaxstock.inference.optimizer import Minima, minimize
from jaxstock.inference.residuals import split
from jaxstock.inference.solution import Solution, compiled_state
from jaxstock.models.protocol import Model, Problem, Setup
from jaxstock.text import counted, rounded

_SAME_MINIMUM = 0.01  # in log parameters
_SIMILAR_HEIGHT = 3.84  # chi-squared at 95%, in units of the residual variance


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Solution):
    """The best estimate of a model, with the data and settings that gave it."""

    objective: float
    """The weighted sum of squared log residuals or the negative log-likelihood, with penalties."""
    predicted: NDArray
    """By year and series: logarithms, unless the series' errors are normal."""
    precision: NDArray
    """One over each observation's variance or, for least squares, its weight."""
    curvature: Curvature
    minima: Minima
    """Where each start of the search ended."""
    warnings: tuple[str, ...]
    tables: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    """Rows that record a choice made while fitting."""
    given_model: Any = None
    """The settings before any such choice."""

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
        """Where the search ended, best first, with how many starts led to each place."""
        minima, names = self.minima, [parameter.name for parameter in self.setup.parameters]
        counts = _distinct(minima, self.curvature)
        # Starts that did not converge are told apart by their objective alone.
        stopped = np.flatnonzero(~minima.converged & np.isfinite(minima.objective))
        _, first, repeats = np.unique(
            minima.objective[stopped].round(2), return_index=True, return_counts=True
        )
        counts |= dict(zip(stopped[first].tolist(), repeats.tolist(), strict=True))
        rows = [
            [minima.objective[i], count, minima.converged[i], *np.exp(minima.searched[i])]
            for i, count in counts.items()
        ]
        table = pd.DataFrame(rows, columns=["objective", "starts", "converged", *names])
        return table.sort_values("objective", ignore_index=True)

    @property
    def residuals(self) -> pd.DataFrame:
        """Every observation with its prediction and residual: ``ln(observed / predicted)``, or
        their difference if errors are normal. ``standardized`` is that over its ``sd``."""
        problem = self.setup.problem
        columns, rows = np.nonzero(np.transpose(problem.weight))
        observed, predicted = problem.observed[rows, columns], self.predicted[rows, columns]
        series = [self.setup.series[column] for column in columns.tolist()]
        ages = {"age": pd.array([one.age for one in series], "Int64")} if self.setup.ages else {}
        normal = False if problem.errors.normal is None else problem.errors.normal[columns]
        natural = np.array([observed, predicted])
        natural = np.where(normal, natural, np.exp(np.where(normal, 0, natural)))
        sd = np.sqrt(self.curvature.variance / self.precision[rows, columns])
        return pd.DataFrame(
            {"index": [one.fleet for one in series], **ages, "year": self.years[0] + rows}
            | {"observed": natural[0], "predicted": natural[1]}
            | {"residual": observed - predicted, "weight": problem.weight[rows, columns]}
            | {"sd": sd, "standardized": (observed - predicted) / np.where(sd > 0, sd, np.nan)}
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
    result = fit_quietly(model, data)
    warn(result.warnings)
    return result


def fit_quietly(model: Model, data: Any, like: Fit | None = None) -> Fit:
    """`fit`, with no warnings issued. It reuses the compiled code of ``like`` where it can."""
    settled = model.settle(data, partial(_search, data=data, like=like))
    result = _search(settled.model, data, like)
    warnings = (*result.warnings, *settled.warnings)
    return replace(result, warnings=warnings, tables=settled.tables, given_model=model)


def _search(model: Model, data: Any, like: Fit | None) -> Fit:
    setup = model.prepare(data)
    template = (like.setup if like else setup).problem
    if setup.sampling is None:
        n_rows = len(template.stages()[0].weight)
        stages = [stage.padded(n_rows)[0] for stage in setup.problem.stages()]
        minima = minimize(stages, setup.starts, *bounds(setup))
    else:
        minima = Minima(setup.starts, np.zeros(1), np.array([setup.sampling.converged]))
    return evaluate(model, data, setup, minima, len(template.weight))


def bounds(setup: Setup) -> tuple[NDArray, NDArray]:
    lower, upper = np.array([(p.lower, p.upper) for p in setup.parameters]).reshape(-1, 2).T
    return lower, upper


def evaluate(model: Model, data: Any, setup: Setup, minima: Minima, n_rows: int = 0) -> Fit:
    """The fit at the best of ``minima``."""
    problem = setup.problem
    # Among equals the first start wins, so that a flat direction keeps its most plausible value.
    lowest = minima.objective.min()
    lowest = minima.objective <= lowest + (
        1e-9 if problem.errors.variances else 1e-10 * lowest + 1e-18
    )
    searched = minima.searched[np.argmax(lowest * (1 + minima.converged))]
    found = describe(problem, searched, n_rows, expand=setup.sampling is None)
    state = jax.device_get(compiled_state(problem, found.vector))
    if setup.sampling is None:
        curvature = examine(
            found.minimised, found.squares, searched, setup, _information(problem, found)
        )
    else:
        curvature = stated(setup.sampling, problem.weight.size, setup)
        variances = np.sum(problem.weight * (problem.observed - found.predicted) ** 2, axis=0)
        counts = np.maximum(problem.weight.sum(axis=0) - 1, 1)
        found = found._replace(precision=problem.weight * counts / np.maximum(variances, 1e-300))
        minima = minima._replace(objective=found.objective[None])
    warnings = [*curvature.warnings, *setup.warnings, *model.review(data, state)]
    if curvature.converged:
        warnings += _rivals(setup, searched, curvature, minima)
    estimates = float(found.objective), found.predicted, found.precision
    return Fit(model, data, setup, found.vector, state, *estimates, curvature, minima, (*warnings,))


def _information(problem: Problem, found: Description) -> Information | None:
    if (variances := problem.errors.variances) is None:
        return None
    log_sd, first = split(problem, found.vector).log_sd, len(found.hessian) - len(variances.lower)
    inside = (log_sd > variances.lower) & (log_sd < variances.upper)
    return Information(found.hessian, first + np.flatnonzero(inside), len(log_sd))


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
    unit = 0.5 if setup.problem.errors.variances else heights[0] / freedom
    if not others or heights[1] > heights[0] + _SIMILAR_HEIGHT * unit:
        return []
    other = minima.searched[others[0]]
    furthest = int(np.argmax(np.abs(other - best) * ~curvature.uninformed))
    name = setup.parameters[furthest].name
    return [
        f"Another minimum fits almost as well (objective {rounded(heights[1], 6)} against "
        f"{rounded(heights[0], 6)}), with {name} at {rounded(np.exp(other[furthest]))} instead of "
        f"{rounded(np.exp(best[furthest]))}. The uncertainty shown leaves it out."
    ]
