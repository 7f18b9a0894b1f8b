"""A fit: the best of several searches, and what is known of it."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.text import counted, rounded
from jaxstock._base.threads import meanwhile, one_blas_thread
from jaxstock.errors import InputError, Serious, ranked
from jaxstock.inference.batching import joined
from jaxstock.inference.curvature import Curvature, examine, stated
from jaxstock.inference.description import describe
from jaxstock.inference.solver import Minima, minimize
from jaxstock.models.latent import LatentProblem
from jaxstock.models.model import Model
from jaxstock.models.names import are_logarithms, natural, parameter_positions, reported_values
from jaxstock.models.padding import padded
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Problem, SolvedProblem
from jaxstock.models.series import Errors
from jaxstock.models.solution import Solution, state_of

if TYPE_CHECKING:
    from jaxstock.inference.correlated import HeldStructure

_SAME_MINIMUM = 0.01  # in log parameters
_MOST_SLOPES_TO_REHEARSE = 100_000  # beyond which describing costs more than its compiling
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
    contributions: NDArray
    """Each observation's part of the objective."""
    curvature: Curvature
    minima: Minima
    """Where each start of the search ended."""
    messages: tuple[str, ...]
    """Its ``warnings`` and ``notes``, in the order in which they arose."""
    tables: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    """Rows that record a choice made while fitting."""
    given_model: Any = None
    """The settings before any such choice."""
    structure: "HeldStructure | None" = None
    """Of correlated errors: its ``table``, and the ``independent`` fit that it began from."""

    @property
    def errors(self) -> Errors:
        """What the fit assumes of the indices' errors."""
        return "correlated" if self.observations.are_correlated else "independent"

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader must know, those that could change the advice first."""
        return ranked(self.messages)[0]

    @property
    def notes(self) -> tuple[str, ...]:
        """Routine remarks on how the data were used."""
        return ranked(self.messages)[1]

    @property
    def converged(self) -> bool:
        """Whether this is a single, finite minimum. If not, ``warnings`` says why."""
        return self.curvature.converged

    @property
    def n_observations(self) -> int:
        return self.observations.count

    @property
    def n_parameters(self) -> int:
        return len(parameter_positions(self.problem))

    @property
    def parameters(self) -> pd.Series:
        """The estimated parameters, the positive ones as logarithms."""
        positions = parameter_positions(self.problem)
        return pd.Series(self.vector[list(positions.values())], list(positions), name="estimate")

    @property
    def estimates(self) -> dict[str, float]:
        """Headline quantities, then the parameters on their natural scale."""
        reported = reported_values(self.problem, self.state)
        values = natural(self.vector, are_logarithms(self.problem))
        positions = parameter_positions(self.problem, natural_names=True)
        figures = {name: reported[name] for name in (*self.headline, *self.state.figures())}
        return figures | {name: float(values[place]) for name, place in positions.items()}

    @property
    def p(self) -> Values:
        """The parameters by name, with the scale of the residuals."""
        observations, freedom = self.observations, self.curvature.degrees_of_freedom
        residuals = np.asarray(observations.values - self.predicted)
        sigma = observations.errors.sigma(residuals, np.asarray(observations.weight), freedom)
        return self.problem.split(self.vector)[0].replace(sigma=np.float64(max(sigma, 1e-100)))

    def require_objective(self, purpose: str, remedy: str) -> None:
        if isinstance(self.problem, SolvedProblem):
            raise InputError(
                f"{self.problem.description} solves its equations and has no likelihood, which "
                f"{purpose} needs. {remedy}"
            )

    @property
    def last_assessed_row(self) -> int:
        """That of the last catch, in which a retrospective compares its peels."""
        return len(self.years) - 2

    @property
    def index_names(self) -> list[str]:
        """Of the indices that it was fitted to."""
        observations = self.observations
        pairs = zip(observations.series, np.any(observations.weight, axis=0), strict=True)
        fleets = dict.fromkeys(series.fleet for series, seen in pairs if seen)
        return [name for name in fleets if name not in self.problem.catch_fleets]

    def searched_from(self, starts: NDArray) -> tuple[Minima, NDArray]:
        """Where a search from each of these ends, and a whole vector that gives its state."""
        # As many starts at a time as the fit had, for which there is compiled code.
        (count, size), width = starts.shape, len(self.problem.parameters.starts)
        batches = np.resize(starts, (-(-count // width), width, size))
        found = joined(minimize(self.problem.trimmed(), batch) for batch in batches)
        minima = Minima(*(values[:count] for values in found))
        return minima, np.hstack([minima.searched, np.tile(self.vector[size:], (count, 1))])

    def require_no_states(self, purpose: str, remedy: str) -> None:
        if self.problem.n_latent:
            raise InputError(f"{purpose} does not apply to a state-space model. {remedy}")

    @property
    def statistics(self) -> dict[str, float]:
        """The model's measures of fit."""
        # Measures of a likelihood, such as AIC, would not count the error structure's parameters.
        miscounted = self.observations.are_correlated and self.observations.errors.is_likelihood
        found = {} if miscounted else dict(self.model.statistics(self))
        if self.problem.has_objective:
            found["orthogonality_offset"] = self.curvature.offset
        return found

    @property
    def solutions(self) -> pd.DataFrame:
        """Where the search ended, best first, with how many starts led to each place."""
        minima, parameters = self.minima, self.problem.parameters
        names, ends = (
            parameters.names,
            natural(minima.searched, np.array(parameters.positive, bool)),
        )
        counts = _distinct(minima, self.curvature)
        # Starts that did not converge are told apart by their objective alone.
        stopped = np.flatnonzero(~minima.converged & np.isfinite(minima.objective))
        _, first, repeats = np.unique(
            minima.objective[stopped].round(2), return_index=True, return_counts=True
        )
        counts |= dict(zip(stopped[first].tolist(), repeats.tolist(), strict=True))
        rows = [
            [minima.objective[i], count, minima.converged[i], *ends[i]]
            for i, count in counts.items()
        ]
        table = pd.DataFrame(rows, columns=["objective", "starts", "converged", *names])
        return table.sort_values("objective", ignore_index=True)

    @property
    def residuals(self) -> pd.DataFrame:
        """Every observation with its prediction and residual: ``ln(observed / predicted)``, or
        their difference if errors are normal. ``standardized`` is that over its ``sd``."""
        observations = self.observations
        columns, rows = np.nonzero(np.transpose(observations.weight))
        observed, predicted = observations.values[rows, columns], self.predicted[rows, columns]
        series = [observations.series[column] for column in columns.tolist()]
        ages = {"age": pd.array([one.age for one in series], "Int64")} if self.ages else {}
        is_natural = observations.on_natural_scale
        is_log = np.ones(len(rows), bool) if is_natural is None else ~is_natural[columns]
        shown = natural(np.array([observed, predicted]), is_log)
        sd = np.sqrt(self.curvature.variance / self.precision[rows, columns])
        return pd.DataFrame(
            {"index": [one.fleet for one in series], **ages, "year": self.years[0] + rows}
            | {"observed": shown[0], "predicted": shown[1]}
            | {"residual": observed - predicted, "weight": observations.weight[rows, columns]}
            | {"sd": sd, "standardized": (observed - predicted) / np.where(sd > 0, sd, np.nan)}
        )

    def __repr__(self) -> str:
        status = "converged" if self.converged else "NOT CONVERGED"
        if self.observations.are_correlated:
            status = f"correlated errors, {status}"
        estimates = self.estimates
        shown = dict.fromkeys([*self.headline, *self.problem.parameters.names])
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


def search(
    model: Model, data: Any, problem: Problem, like: Fit | None, starts: NDArray | None = None
) -> Fit:
    """The best fit from these starts. The default is the problem's own."""
    starts = problem.parameters.starts if starts is None else starts
    if isinstance(problem, LatentProblem):
        from jaxstock.inference.laplace.fit import search_latent

        return search_latent(model, data, problem, like, starts)
    template = like.problem if like else problem
    extra = padded(template)[1].extra
    n_rows = len(template.observations.weight) + extra
    if isinstance(problem, SolvedProblem):
        minima = Minima(starts, np.zeros(1), np.array([problem.sampling.settled]))
    else:
        searched = problem.trimmed().padded(len(template.trimmed().observations.weight) + extra)[0]
        rehearsals = [lambda: state_of(problem, describe(problem, starts[0], n_rows).vector)]
        is_small = problem.observations.weight.size * starts.shape[1] < _MOST_SLOPES_TO_REHEARSE
        with meanwhile(*rehearsals if is_small else ()):
            minima = minimize(searched, starts)
    return evaluate(model, data, problem, minima, n_rows)


def evaluate(
    model: Model,
    data: Any,
    problem: Problem,
    minima: Minima,
    n_rows: int = 0,
    *,
    vector: NDArray | None = None,
) -> Fit:
    """The fit at the best of ``minima``. Latent states can have several modes, so a known fit of
    them needs its whole ``vector``."""
    # Among equals the first start wins, so that a flat direction keeps its most plausible value.
    lowest = minima.objective.min()
    rounding = 1e-9 if problem.observations.errors.is_likelihood else 1e-10 * lowest + 1e-18
    is_best = minima.objective <= lowest + rounding
    searched = minima.searched[np.argmax(is_best * (1 + minima.converged))]
    if isinstance(problem, LatentProblem):
        from jaxstock.inference.laplace.fit import evaluate_latent

        p = problem.values(searched) if vector is None else problem.split(vector)[0]
        return evaluate_latent(model, data, problem, minima, p)
    found = describe(problem, searched, n_rows)
    state = state_of(problem, found.vector)
    if isinstance(problem, SolvedProblem):
        curvature = stated(problem)
        found = found._replace(precision=np.asarray(problem.sampling.precision))
        minima = minima._replace(objective=found.objective[None])
    else:
        with one_blas_thread():
            curvature = examine(
                found.minimised, found.squares, found.vector, problem, found.hessian
            )
    messages = [*curvature.warnings, *problem.observations.warnings, *problem.warnings]
    messages += model.review(data, state)
    if curvature.converged:
        messages += rivals(problem, searched, curvature, minima)
    return Fit(
        model=model,
        data=data,
        problem=problem,
        vector=found.vector,
        state=state,
        objective=float(found.objective),
        predicted=found.predicted,
        precision=found.precision,
        contributions=found.contributions,
        curvature=curvature,
        minima=minima,
        messages=tuple(messages),
    )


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


def rivals(problem: Problem, best: NDArray, curvature: Curvature, minima: Minima) -> list[str]:
    """A warning for the next best minimum, if the data can hardly tell it from the best."""
    lowest, *others = [*_distinct(minima, curvature)] or [0]
    heights = minima.objective[[lowest, *others[:1]]]
    freedom = max(curvature.degrees_of_freedom, 1)
    unit = 0.5 if problem.observations.errors.is_likelihood else heights[0] / freedom
    if not others or heights[1] > heights[0] + _SIMILAR_HEIGHT * unit:
        return []
    other = minima.searched[others[0]]
    furthest = int(np.argmax(np.abs(other - best) * ~curvature.uninformed))
    parameter = problem.parameters[furthest]
    there, here = parameter.to_natural([other[furthest], best[furthest]])
    text = (
        f"Another minimum fits almost as well (objective {rounded(heights[1], 6)} against "
        f"{rounded(heights[0], 6)}), with {parameter.name} at {rounded(there)} instead of "
        f"{rounded(here)}. The uncertainty shown leaves it out."
    )
    return [Serious(text)]
