"""The surplus-production model, and the choices that take whole fits to make."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np

from jaxstock._base.labels import Labels
from jaxstock._base.text import listed, rounded
from jaxstock.data.biomass import BiomassStock
from jaxstock.errors import Caution, Message, Serious
from jaxstock.models.model import Settled
from jaxstock.models.priors import PriorChoice
from jaxstock.models.problem import Problem
from jaxstock.models.production.priors import ProductionPriors
from jaxstock.models.production.problem import ProductionState
from jaxstock.models.production.review import implied_bound, review, statistics
from jaxstock.models.production.settings import ProductionSettings
from jaxstock.models.production.setup import lay_out, set_up
from jaxstock.models.projection.options import Forecast
from jaxstock.models.projection.plan import Planned
from jaxstock.models.solution import Solution

Fitter = Callable[[Any], Any]

_UNSTABLE = 100.0  # a search copes with a change in biomass being magnified this much
_STARTS_IF_SLOW = 3
_SAME_HEIGHT = 1e-6
_MAX_REWEIGHTINGS = 50


class Production(ProductionSettings):
    """The observation-error production model of Prager (1994).

    Minimises ``sum(weight (ln I - ln q - ln B)**2)``, plus ``b1_penalty max(0, ln(B1/K))**2``,
    plus the squared log of the share of the catch that is taken in any year with F at ``max_f``.
    """

    kind: Literal["production"] = "production"

    quantity_labels: ClassVar[Labels] = {
        "r": ("r", "per year"),
        "k": ("K", "biomass"),
        "b1_over_k": ("B1/K", ""),
        "bmsy_over_k": ("Bmsy/K", ""),
    }

    @property
    def supports_robust(self) -> bool:
        return self.loss != "absolute"

    def check(self, data: BiomassStock) -> list[Message]:
        return lay_out(data, self.index_weights, self.conditioning)[0].warnings

    def settle(self, data: BiomassStock, fit: Callable[[Any], Any]) -> Settled:
        return settle(self, data, fit)

    def bind(self, data: BiomassStock) -> Problem:
        return set_up(self, data)

    def review(self, data: BiomassStock, state: ProductionState) -> list[Message]:
        return review(self, data, state)

    def statistics(self, fit: Any) -> Mapping[str, float]:
        return statistics(fit)

    def prior_choice(self, fit: Solution) -> PriorChoice:
        return ProductionPriors(fit, self.fixed)

    def plan(
        self, start: Solution, forecast: Forecast, targets: Sequence[str], *, fixed_catch: bool
    ) -> Planned:
        # Past one F per sub-step, a higher F would take less.
        capped = forecast.replace(max_f=min(forecast.max_f, self.substeps or forecast.max_f))
        return super().plan(start, capped, targets, fixed_catch=fixed_catch)

    def risks(self, data: BiomassStock) -> list[str]:
        threshold = [] if self.msst is None else ["b_over_msst"]
        return ["b_over_bmsy", "f_over_fmsy", "biomass", "biomass_change", *threshold]

    def key_quantities(self, fit: Solution) -> Sequence[str]:
        return ["b_over_bmsy", "f_over_fmsy"]

    def without_index(self, fit: Solution, name: str) -> Self:
        weights = self.index_weights
        return self.replace(index_weights=weights | {name: 0}) if name in weights else self


def settle(model: Production, data: BiomassStock, fit: Fitter) -> Settled:
    """Choose any derived bounds, then the shape or the weights, and last the direction."""
    if model.bounds_from_schaefer:
        model = _with_bounds_from_schaefer(model, model.bounds_from_schaefer, fit)
    if model.shape_grid:
        return _best_shape(model, data, model.shape_grid, fit)
    warnings: list[Message] = []
    if model.reweight:
        model = _reweighted(model, data, fit, warnings)
    return Settled(_best_direction(model, fit).model, warnings)


def _best_direction(model: Production, fit: Fitter) -> Any:
    """Return the better of the fits that run forwards and backwards.

    Each search also starts from the other's result. Forwards is kept if it does as well, unless it
    is too sensitive for refits to converge quickly.
    """
    if model.direction != "auto":
        return fit(model)
    forwards = fit(model.replace(direction="forwards"))
    slow = "b1_over_k" in model.fixed  # backwards, MSY is then solved for at every step
    if not model.can_run_backwards or (slow and forwards.converged and not _struggled(forwards)):
        return forwards
    few = {"starts": min(model.starts, _STARTS_IF_SLOW)} if slow else {}
    backwards = fit(model.replace(direction="backwards", guesses=_guesses(forwards), **few))
    if not backwards.objective < forwards.objective + _SAME_HEIGHT:
        return forwards
    forwards = fit(model.replace(direction="forwards", guesses=_guesses(backwards)))
    as_good = forwards.converged and forwards.objective < backwards.objective + _SAME_HEIGHT
    if implied_bound(model, backwards.data, backwards.state):
        return forwards if forwards.converged else backwards
    easy = as_good and (_magnification(forwards) < _UNSTABLE or not backwards.converged)
    return forwards if easy else backwards


def _struggled(fit: Any) -> bool:
    """Say whether a start that stopped short might have gone lower, or refits would crawl."""
    minima = fit.minima
    arrived = minima.converged[minima.objective < 1.5 * fit.objective]
    return fit.model.loss == "squares" and (not arrived.all() or _magnification(fit) > _UNSTABLE)


def _magnification(fit: Any) -> float:
    """Return the most that a small relative change in biomass grows over any run of years."""
    state = fit.state
    power = float(state.exponent - 1) or 1e-9
    crowding = (state.mean_biomass / state.k) ** power
    slope = state.exponent * state.fmsy * ((1 - crowding) / power - crowding)
    growth = np.append(0, np.cumsum(slope)) - np.log(state.biomass / state.biomass[0])
    return float(np.exp(min(np.max(growth - np.minimum.accumulate(growth)), 700)))


def _guesses(fit: Any) -> dict[str, float]:
    """Return a fit's estimates as the ``guesses`` of another search."""
    state = fit.state
    found = {name: state.figures()[name] for name in ("msy", "k", "b1_over_k")}
    found["final_b_over_k"] = state.biomass[-1] / state.k
    found["bmsy_over_k"] = np.clip(state.bmsy / state.k, 0.05, 0.95)
    return {name: float(value) for name, value in found.items() if 0 < value < np.inf}


def _with_bounds_from_schaefer(model: Production, factor: float, fit: Fitter) -> Production:
    """Bound MSY and K about their estimates under Schaefer's curve."""

    def shapeless(given: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in given.items() if name != "bmsy_over_k"}

    plain = model.replace(
        curve="schaefer",
        fixed=shapeless(model.fixed),
        bounds=shapeless(model.bounds),
        shape_grid=None,
        substeps=None,
    )
    state = _best_direction(plain, fit).state
    factors = {"msy": factor} | (
        {} if "fmsy" in {*model.fixed, *model.bounds} else {"k": 60 * factor}
    )
    around = {}
    for name, x in factors.items():
        estimate = float(getattr(state, name))
        lower, upper = model.bounds.get(name, (0, np.inf))
        if name not in model.fixed and np.isfinite(estimate):
            around[name] = (max(estimate / x, lower), min(estimate * x, upper))
    return model.replace(bounds=model.bounds | around, bounds_from_schaefer=None)


def _best_shape(
    model: Production, data: BiomassStock, grid: tuple[float, ...], fit: Fitter
) -> Settled:
    """Fit each Bmsy/K on the grid, and keep the one with the lowest objective."""
    options = [
        settle(
            model.replace(shape_grid=None, fixed=model.fixed | {"bmsy_over_k": shape}), data, fit
        )
        for shape in grid
    ]
    fits = [fit(option.model) for option in options]
    best = int(np.argmin([np.nan_to_num(one.objective, nan=np.inf) for one in fits]))
    notes = [_fault(one) for one in fits]
    rows = [
        {"bmsy_over_k": shape, "objective": one.objective, "converged": one.converged}
        | {name: one.estimates[name] for name in one.headline}
        | {"note": note}
        for shape, one, note in zip(grid, fits, notes, strict=True)
    ]
    at_an_end = len(grid) > 1 and grid[best] in (min(grid), max(grid))
    advice = ", at an end of it: try a wider one" if at_an_end else ""
    text = (
        f"Bmsy/K is {rounded(grid[best])}, the best on its grid{advice}. The uncertainty shown "
        "takes that shape as known."
    )
    rank = Serious if at_an_end else Caution
    warnings = [*options[best].warnings, rank(text, "shape-from-grid")]
    if doubtful := [rounded(shape) for shape, note in zip(grid, notes, strict=True) if note]:
        warnings.append(
            Caution(
                f"On the grid of shapes, the fit at Bmsy/K {listed(doubtful)} failed or ended on a "
                "bound, so the comparison is in doubt. The table shape_grid says why.",
                "shape-grid-in-doubt",
            )
        )
    return Settled(options[best].model, warnings, {"shape_grid": rows})


def _fault(fit: Any) -> str:
    """Say why a fit failed or which bounds it is on. The text is empty if all is well."""
    if not fit.converged:
        return str(fit.warnings[0])
    found = fit.problem.parameters.on_bounds_in_words(fit.vector)
    if fit.model.direction == "backwards" and (
        bound := implied_bound(fit.model, fit.data, fit.state)
    ):
        found.append(f"{bound}.")
    return " ".join(found)


def _reweighted(
    model: Production, data: BiomassStock, fit: Fitter, warnings: list[Message]
) -> Production:
    """Refit with each index's weight at ``(n - 2) / sum(residual**2)``, until none changes."""
    names = [index.name for index in data.indices]
    weights = np.array(
        [model.index_weights.get(index.name, index.weight) for index in data.indices]
    )
    model = model.replace(reweight=False)
    for _ in range(_MAX_REWEIGHTINGS):
        fitted = _best_direction(model, fit)
        weight = fitted.observations.weight
        residuals = fitted.observations.values - fitted.predicted
        counts = np.count_nonzero(weight, axis=0)
        squares = np.sum(weight * residuals**2, axis=0)
        judged = (counts > 2) & (squares > 0)
        if not judged.any():
            break
        precision = weights * (counts - 2) / np.where(judged, squares, 1.0)
        precision /= np.average(precision[judged], weights=counts[judged])
        previous = weights
        weights = np.where(judged, precision, weights > 0)
        if np.allclose(weights, previous, rtol=1e-5):
            break
        model = model.replace(index_weights=dict(zip(names, weights.tolist(), strict=True)))
    else:
        warnings.append(
            Serious(
                f"The indices' weights had not settled after {_MAX_REWEIGHTINGS} fits.",
                "weights-not-converged",
            )
        )
    shown = [f"{name} {rounded(weight, 3)}" for name, weight in zip(names, weights, strict=True)]
    warnings.append(
        Caution(
            f"Reweighting gave {listed(shown, 20)}. The uncertainty shown takes these as known.",
            "reweighted",
        )
    )
    return model
