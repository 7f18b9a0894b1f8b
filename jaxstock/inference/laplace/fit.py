"""The fit of a model with latent states."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import jax
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock._base.threads import one_blas_thread
from jaxstock.inference.fit import Fit, rivals
from jaxstock.inference.laplace.examination import LatentCurvature, at, examine, minimize, positive
from jaxstock.inference.laplace.residuals import one_step_ahead
from jaxstock.inference.laplace.search import Found, Start
from jaxstock.inference.solver import Minima
from jaxstock.models.latent import LatentProblem, padded_rows
from jaxstock.models.latent_sizes import require_memory_for_states
from jaxstock.models.model import Model
from jaxstock.models.parameters import Values

_SAME_HEIGHT = 1e-3
_SCATTERED = 4  # further starts, if the first ones fail


@dataclass(frozen=True, eq=False, repr=False)
class LatentFit(Fit):
    """Its ``objective`` is the negative log of the marginal likelihood, its ``p.latent`` the most
    likely states, and its ``predicted`` what those give."""

    problem: LatentProblem
    curvature: LatentCurvature  # type: ignore[assignment]

    @property
    def statistics(self) -> dict[str, float]:
        return dict(self.model.statistics(self))

    @property
    def residuals(self) -> pd.DataFrame:
        """Every observation with what the earlier ones predict of it, and ``ln(observed /
        predicted)``. ``standardized`` is that over its ``sd``. ``fitted`` is what the estimate
        gives, having seen all of them."""
        table = super().residuals
        cells = np.nonzero(np.transpose(self.observations.weight))[::-1]
        standardized, sd = (x[cells] for x in self.one_step_ahead)
        with np.errstate(over="ignore"):
            predicted = table["observed"] * np.exp(-standardized * sd)
        changed = {"residual": standardized * sd, "sd": sd, "standardized": standardized}
        return table.assign(fitted=table["predicted"], predicted=predicted, **changed)

    @property
    def last_assessed_row(self) -> int:
        """That of the last observation, if it is later than the catch."""
        return super().last_assessed_row + bool(self.observations.weight[-1].any())

    @property
    def refit_start(self) -> Start:
        """For other data of the same stock. A variance at zero has no slope, and would stay there
        whatever they say, so it begins afresh."""
        searched = np.where(self.curvature.held, self.problem.parameters.start, self.searched)
        hessian = positive(self.curvature.hessian) + np.diag(self.curvature.held)
        return Start(searched, self.curvature.states, hessian)

    def searched_from(self, starts: NDArray) -> tuple[Minima, NDArray]:
        starts = starts + self.refit_start.searched - self.searched
        with one_blas_thread():
            minima, ends = minimize(self.problem, [Start.cold(self.problem, x) for x in starts])
        unused = np.zeros((len(starts), self.curvature.n_series))
        states = [end.at.mode.states.ravel() for end in ends]
        return minima, np.hstack([minima.searched, unused, states])

    def refitted_to(self, observed: NDArray) -> Fit:
        """The same model's fit to other values of the same observations."""
        return self.refitted_as(self.problem.with_observed(observed))

    def refitted_as(self, problem: LatentProblem) -> Fit:
        return search_latent(self.model, self.data, problem, self, problem.parameters.starts)

    @cached_property
    def one_step_ahead(self) -> tuple[NDArray, NDArray]:
        """Found when first asked for, as each takes a search for the states."""
        with one_blas_thread():
            return one_step_ahead(self.problem, self.searched, self.curvature.states)


def search_latent(
    model: Model, data: Any, problem: LatentProblem, like: Fit | None, starts: NDArray
) -> Fit:
    """A fit ``like`` another shares its compiled code, and has its Hessian to begin with."""
    padded = problem.padded(len(like.years) if like else 0)[0]
    n_years, n_states = padded.first_guess.shape
    require_memory_for_states(n_years, n_states, padded.reach, "Use fewer states or years.")
    guesses = padded.first_guess, *padded.other_guesses
    cold = [
        Start.cold(padded, starts[i % len(starts)])._replace(states=guesses[i % len(guesses)])
        for i in range(max(len(starts), len(guesses)))
    ]
    steps = np.random.default_rng(0).normal(size=(_SCATTERED, starts.shape[1]))
    rounds = [cold, [cold[0]._replace(searched=starts[0] + step) for step in steps]]
    if isinstance(like, LatentFit) and like.converged and _has_same_unknowns(like.problem, padded):
        rounds = [[like.refit_start], cold]
    with one_blas_thread():
        minima, ends = minimize(padded, rounds[0])
        is_adrift = padded.has_flat_start and ends[0].at.is_adrift  # which no start can mend
        if not (minima.converged.any() or is_adrift):
            minima, ends = minimize(padded, [*rounds[0], *rounds[1]])
    # Where two modes of the states merge, the objective falls without limit and means nothing.
    kept = np.flatnonzero(minima.converged | ~minima.converged.any())
    minima, best = Minima(*(x[kept] for x in minima)), int(np.argmin(minima.objective[kept]))
    return _described(model, data, problem, padded, minima, best, ends[kept[best]], polish=True)


def evaluate_latent(
    model: Model, data: Any, problem: LatentProblem, minima: Minima, p: Values
) -> Fit:
    """The fit at these parameters, which are among ``minima``, and near these states."""
    best = int(np.argmax((minima.searched == p.searched).all(axis=1)))
    found = at(problem, np.asarray(p.searched), np.asarray(p.latent))
    return _described(model, data, problem, problem, minima, best, found, polish=False)


def _has_same_unknowns(one: LatentProblem, other: LatentProblem) -> bool:
    same_states = one.first_guess.shape == other.first_guess.shape
    return same_states and one.parameters.names == other.parameters.names


def _described(
    model: Model,
    data: Any,
    problem: LatentProblem,
    padded: LatentProblem,
    minima: Minima,
    best: int,
    found: Found,
    *,
    polish: bool,
) -> Fit:
    with one_blas_thread():
        curvature = examine(padded, found, polish=polish)
    searched, objective = curvature.found.searched, float(curvature.found.at.mode.objective)
    minima = Minima(*map(np.copy, minima))
    # Searches that end as low differ only in what the likelihood leaves open.
    same = np.isclose(minima.objective, minima.objective[best], rtol=0, atol=_SAME_HEIGHT)
    minima.searched[same], minima.objective[same] = searched, objective
    minima.converged[same] = curvature.converged
    n_years, n_rows = len(problem.first_guess), len(padded.first_guess)
    states = padded_rows(curvature.states, n_rows)
    state, predicted, sd = jax.device_get(_at_estimate(padded, searched, states))
    state, predicted, sd = (
        problem.cropped(state, n_rows - n_years),
        predicted[:n_years],
        sd[:n_years],
    )
    seen, values = problem.observations.weight > 0, problem.observations.values
    messages = [*curvature.warnings, *problem.observations.warnings, *problem.warnings]
    if curvature.converged:
        messages += [
            *model.review(data, state),
            *rivals(problem, searched, cast(Any, curvature), minima),
        ]
    return LatentFit(
        model=model,
        data=data,
        problem=problem,
        vector=np.concatenate([searched, np.zeros(curvature.n_series), curvature.states.ravel()]),
        state=state,
        objective=objective,
        predicted=predicted,
        precision=seen / sd**2,
        contributions=seen * (((values - predicted) / sd) ** 2 + np.log(2 * np.pi * sd**2)) / 2,
        curvature=curvature,
        minima=minima,
        messages=tuple(messages),
    )


@compiled
def _at_estimate(
    problem: LatentProblem, searched: Array, states: Array
) -> tuple[Any, Array, Array]:
    p = problem.values(searched).replace(latent=states)
    state = problem.state(p)
    return state, problem.predict(p, state), problem.sd_of(p, problem.observations.weight)
