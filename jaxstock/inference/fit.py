"""A fitted model: the best minimum of several searches, with its residuals and warnings."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.text import counted, rounded
from jaxstock.errors import Caution, InputError, Message, Serious, as_message, ranked
from jaxstock.inference.estimators.base import Estimate, Estimator, Minima, distinct_minima
from jaxstock.inference.estimators.curvature import Curvature
from jaxstock.inference.objective import is_large_likelihood
from jaxstock.inference.solver import estimator_of
from jaxstock.models.compositions import FittedComposition, fitted_compositions
from jaxstock.models.model import Model
from jaxstock.models.names import are_logarithms, natural, parameter_positions, reported_values
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Problem
from jaxstock.models.series import Errors
from jaxstock.models.solution import Solution, state_of

_SIMILAR_HEIGHT = 3.84  # chi-squared at 95%, in units of the residual variance
_NOTABLE_HEIGHT = 10.83  # the same at 99.9%


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Solution):
    """The best estimate of a model, with the data and settings that gave it."""

    objective: float
    """The weighted sum of squared log residuals or the negative log-likelihood, with penalties."""
    predicted: NDArray
    """The predictions by year and series. They are logarithms unless a series has normal errors."""
    precision: NDArray
    """The inverse variance of each observation or, for least squares, its weight."""
    contributions: NDArray
    """Each observation's part of the objective."""
    curvature: Curvature
    minima: Minima
    """Where each start of the search ended."""
    messages: tuple[Message, ...]
    """Its ``warnings`` and ``notes``, in the order in which they arose."""
    tables: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    """Rows that record a choice made while fitting."""
    given_model: Any = None
    """The model's settings as they were given, before any choice made while fitting."""
    structure: Any = None
    """The `HeldStructure` of correlated errors: its ``table``, and the ``independent`` fit."""

    @property
    def estimator(self) -> Estimator[Any]:
        """The way in which its parameters were estimated."""
        return estimator_of(self.problem)

    @property
    def estimate(self) -> Estimate:
        """The fields of the fit that its estimator computed."""
        return Estimate(*(getattr(self, name) for name in Estimate._fields))

    @property
    def errors(self) -> Errors:
        """Whether the fit treats the indices' errors as independent or correlated."""
        return "correlated" if self.observations.are_correlated else "independent"

    @property
    def warnings(self) -> tuple[Message, ...]:
        """The warnings about the data and the fit, with the most serious first."""
        return ranked(self.messages)[0]

    @property
    def notes(self) -> tuple[Message, ...]:
        """Routine remarks on how the data were used."""
        return ranked(self.messages)[1]

    @property
    def converged(self) -> bool:
        """Whether this is a single, finite minimum. If not, ``warnings`` says why."""
        return self.curvature.converged

    @property
    def n_observations(self) -> int:
        """The number of observations that were fitted."""
        return self.observations.count

    @property
    def n_parameters(self) -> int:
        """The number of estimated parameters."""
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
        """Refuse a method that needs a likelihood or a sum of squares, if there is none."""
        if not self.estimator.has_objective:
            model = getattr(self.problem, "description", "this model")
            raise InputError(
                f"{model} solves its equations and has no likelihood, which "
                f"{purpose} needs. {remedy}"
            )

    @property
    def last_assessed_row(self) -> int:
        """The row in which a retrospective compares its peels.

        It is that of the last catch. Latent states are predicted up to any later observation.
        """
        has_later_states = self.estimator.has_states and self.observations.weight[-1].any()
        return len(self.years) - 2 + bool(has_later_states)

    @property
    def index_names(self) -> list[str]:
        """The names of the abundance indices that have observations in the fit."""
        observations = self.observations
        pairs = zip(observations.series, np.any(observations.weight, axis=0), strict=True)
        fleets = dict.fromkeys(series.fleet for series, seen in pairs if seen)
        return [name for name in fleets if name not in self.problem.catch_fleets]

    @property
    def refit_start(self) -> Any:
        """Where its estimator should begin the search for other data of the same stock."""
        return self.estimator.warm_start(self.estimate)

    def refitted_to(self, observed: NDArray) -> "Fit":
        """Fit the same model to other values of the same observations."""
        observations = self.observations.replace(values=observed)
        return self.refitted_as(self.problem.replace(observations=observations))

    def refitted_as(self, problem: Problem) -> "Fit":
        """Fit a changed copy of its problem."""
        return search(self.model, self.data, problem, self)

    @property
    def statistics(self) -> dict[str, float]:
        """The model's measures of fit."""
        # Measures of a likelihood, such as AIC, would not count the error structure's parameters.
        miscounted = self.observations.are_correlated and self.observations.errors.is_likelihood
        found = {} if miscounted else dict(self.model.statistics(self))
        if self.estimator.has_objective and not self.estimator.has_states:
            found["orthogonality_offset"] = self.curvature.offset
        return found

    @property
    def solutions(self) -> pd.DataFrame:
        """A table of the points where searches ended, best first, with the number of starts at
        each.
        """
        minima, parameters = self.minima, self.problem.parameters
        names, ends = (
            parameters.names,
            natural(minima.searched, np.array(parameters.positive, bool)),
        )
        counts = distinct_minima(self.problem, minima, self.curvature)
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
        """A table of every observation with its prediction and residual.

        The residual is ``ln(observed / predicted)``, or their difference if errors are normal. The
        column ``standardized`` is the residual divided by its ``sd``.

        In a state-space model these are one-step-ahead residuals: each prediction uses only earlier
        observations. The column ``fitted`` then has the prediction given all the data.

        For proportions at age, ``standardized`` is the one-step-ahead residual, which is NaN at
        each year's oldest age. The residual over its ``sd`` is then in the column ``pearson``.
        """
        return self.residuals_with_seed(0)

    def residuals_with_seed(self, seed: int) -> pd.DataFrame:
        """Return `residuals`, with other random numbers in those of the counts at age."""
        observations = self.observations
        columns, rows = np.nonzero(np.transpose(observations.weight))
        observed, predicted = observations.values[rows, columns], self.predicted[rows, columns]
        series = [observations.series[column] for column in columns.tolist()]
        ages = {"age": pd.array([one.age for one in series], "Int64")} if self.ages else {}
        is_log = observations.is_log[columns]
        shown = natural(np.array([observed, predicted]), is_log)
        sd = np.sqrt(self.curvature.variance / self.precision[rows, columns])
        table = pd.DataFrame(
            {"index": [one.fleet for one in series], **ages, "year": self.years[0] + rows}
            | {"observed": shown[0], "predicted": shown[1]}
            | {"residual": observed - predicted, "weight": observations.weight[rows, columns]}
            | {"sd": sd, "standardized": (observed - predicted) / np.where(sd > 0, sd, np.nan)}
        )
        if self.compositions:
            standardized = np.full(observations.weight.shape, np.nan)
            standardized[rows, columns] = table["pearson"] = table["standardized"]
            for composition in self.compositions:
                if (own := composition.one_step_ahead(seed)) is not None:
                    standardized[:, composition.columns] = own
            table["standardized"] = standardized[rows, columns]
        if self.innovations is None:
            return table
        standardized, sd = (x[rows, columns] for x in self.innovations)
        with np.errstate(over="ignore"):
            ahead = table["observed"] * np.exp(-standardized * sd)
        changed = {"residual": standardized * sd, "sd": sd, "standardized": standardized}
        return table.assign(fitted=table["predicted"], predicted=ahead, **changed)

    @cached_property
    def compositions(self) -> list[FittedComposition]:
        """The observed and fitted proportions of each age composition."""
        return fitted_compositions(self)

    @property
    def mean_ages(self) -> pd.DataFrame:
        """A table of each age sample's size, and its observed and predicted mean age and sd."""
        tables = {one.name: one.by_year() for one in self.compositions}
        if not tables:
            return pd.DataFrame(columns=["index", "year"])
        return pd.concat(tables, names=["index"]).reset_index("index").reset_index(drop=True)

    @cached_property
    def innovations(self) -> tuple[NDArray, NDArray] | None:
        """A state-space model's standardized one-step-ahead residuals and standard deviations.

        They are computed on first use, as each takes a search for the states. Other models have
        none.
        """
        return self.estimator.innovations(self.estimate)

    def plot(self, figure: Any = None) -> Any:
        """Plot the stock's trends and the fit to each index. Return the matplotlib figure."""
        from jaxstock import plots  # matplotlib is slow to import

        return plots.summary(self, figure)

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
    """Return the best fit from these starts. The default is the problem's own.

    Args:
        like: A fit to similar data, whose compiled code is reused.
    """
    starts = problem.parameters.starts if starts is None else starts
    estimate = estimator_of(problem).search(problem, starts, like.estimate if like else None)
    return _reviewed(model, data, estimate)


def evaluate(
    model: Model,
    data: Any,
    problem: Problem,
    minima: Minima,
    n_rows: int = 0,
    *,
    vector: NDArray | None = None,
) -> Fit:
    """Return the fit at the best of ``minima``, with no search. See `Estimator.evaluate`."""
    return _reviewed(model, data, estimator_of(problem).evaluate(problem, minima, vector, n_rows))


def _reviewed(model: Model, data: Any, estimate: Estimate) -> Fit:
    """Make a fit of an estimate, with the warnings of its search, its data and its model."""
    problem, curvature = estimate.problem, estimate.curvature
    messages = [*curvature.warnings, *problem.observations.warnings, *problem.warnings]
    # States that were not found describe no stock.
    if curvature.converged or not estimator_of(problem).has_states:
        messages += model.review(data, estimate.state)
    if curvature.converged:
        messages += _competing_minima(estimate)
    records = tuple(map(as_message, messages))
    return Fit(model=model, data=data, messages=records, **estimate._asdict())


def _competing_minima(estimate: Estimate) -> list[Message]:
    """Warn of the next best minimum, if the data can hardly tell it from the best.

    The heights of a large likelihood depend on the weights given to its data, which are never sure.
    So a minimum that is somewhat higher is worth a caution there.
    """
    problem, curvature, minima = estimate.problem, estimate.curvature, estimate.minima
    best = estimate.searched
    lowest, *others = [*distinct_minima(problem, minima, curvature)] or [0]
    heights = minima.objective[[lowest, *others[:1]]]
    freedom = max(curvature.degrees_of_freedom, 1)
    unit = 0.5 if problem.observations.errors.is_likelihood else heights[0] / freedom
    reach = _NOTABLE_HEIGHT if is_large_likelihood(problem) else _SIMILAR_HEIGHT
    if not others or heights[1] > heights[0] + reach * unit:
        return []
    other = minima.searched[others[0]]
    furthest = int(np.argmax(np.abs(other - best) * ~curvature.uninformed))
    parameter = problem.parameters[furthest]
    there, here = parameter.to_natural([other[furthest], best[furthest]])
    is_similar = heights[1] <= heights[0] + _SIMILAR_HEIGHT * unit
    text = (
        f"Another minimum fits {'almost as well' if is_similar else 'a little worse'} (objective "
        f"{rounded(heights[1], 7)} against {rounded(heights[0], 7)}), with {parameter.name} at "
        f"{rounded(there)} instead of {rounded(here)}. {_other_size(estimate, other)}The "
        "uncertainty shown leaves it out."
    )
    return [(Serious if is_similar else Caution)(text, "competing-minimum")]


def _other_size(estimate: Estimate, searched: NDArray) -> str:
    """Say how the stock's size differs at other parameters, if they alone determine it."""
    problem, own = estimate.problem, estimate.state.timeseries()
    name = "ssb" if "ssb" in own else "biomass"
    if estimator_of(problem).has_states or name not in own:
        return ""
    vector = np.append(searched, estimate.vector[len(searched) :])
    with np.errstate(all="ignore"):
        change = state_of(problem, vector).timeseries()[name] / own[name] - 1
    years, most = problem.observations.years, int(np.argmax(np.nan_to_num(np.abs(change))))
    places = dict.fromkeys([len(change) - 1, most])
    each = ", and at most by ".join(f"{change[i]:+.1%} in {years[i]}" for i in places)
    return f"Its {'SSB' if name == 'ssb' else name} differs by {each}. "
