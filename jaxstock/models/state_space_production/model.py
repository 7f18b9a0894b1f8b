"""The state-space production model: the choices that it makes by fitting, and its review."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, Self

from jaxstock._base.labels import Labels
from jaxstock._base.text import about, rounded, spans
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.checks import unit_doubts
from jaxstock.data.continued import continued_biomass
from jaxstock.errors import Caution, InputError, Message, Note, Serious, Unsound
from jaxstock.models.model import Settled
from jaxstock.models.production.model import Production
from jaxstock.models.projection.options import Forecast
from jaxstock.models.projection.plan import Planned
from jaxstock.models.state import State
from jaxstock.models.state_space_production.layout import (
    StateSpaceProductionSettings,
    lay_out,
    years_before_the_indices,
)
from jaxstock.models.state_space_production.problem import NoisyProduction, bind, remedy

_REALISTIC_PEAK = 0.1, 0.9  # Bmsy/K
_SCHAEFER = 2.0
_COLLAPSED = 0.1  # B1/K
_NOTABLE = 0.01  # a relative difference between stochastic and deterministic reference points
_LARGE_CORRECTION = 0.5


class StateSpaceProduction(StateSpaceProductionSettings):
    """Pella-Tomlinson production with process error in biomass and F, and an observed catch."""

    kind: Literal["state-space-production"] = "state-space-production"

    has_process: ClassVar[bool] = True
    has_ices_rule: ClassVar[bool] = True
    holds_its_choices: ClassVar[bool] = True
    default_bootstrap: ClassVar[bool] = False
    quantity_labels: ClassVar[Labels] = {
        **Production.quantity_labels,
        "m": ("Peak production", "biomass"),
        "f_now": ("F at the end of the data", "per year"),
        "f_now_over_fmsy": ("F/Fmsy at the end of the data", ""),
        "deterministic_bmsy": ("Deterministic Bmsy", "biomass"),
        "deterministic_fmsy": ("Deterministic Fmsy", "per year"),
        "deterministic_msy": ("Deterministic MSY", "biomass"),
    }

    def modelled_years(self, data: BiomassStock) -> range:
        return data.years_of_all_series

    def check(self, data: BiomassStock) -> list[Message]:
        return lay_out(self, data).warnings

    def bind(self, data: BiomassStock) -> NoisyProduction:
        return bind(self, data)

    def settle(self, data: BiomassStock, fit: Callable[[Self], Any]) -> Settled:
        return _settle(self, fit)

    def review(self, data: BiomassStock, state: State) -> Sequence[Message]:
        return [
            *unit_doubts(data),
            *_first_biomass(self, data, state),
            *_stochastic_points(self, state),
        ]

    def risks(self, data: BiomassStock) -> list[str]:
        return Production(msst=self.msst).risks(data)

    def continued(
        self, data: BiomassStock, forecast: Forecast, n_years: int, fished: Any
    ) -> BiomassStock:
        return continued_biomass(data, n_years, self.modelled_years(data))

    def peeled(self, last_year: int, count: int) -> Self:
        factors = {
            name: {year: x for year, x in own.items() if year <= last_year + 1 - count}
            for name, own in self.sd_factors.items()
        }
        return self.replace(sd_factors=factors)

    def plan(self, start: Any, forecast: Forecast, targets: Any, *, fixed_catch: bool) -> Planned:
        standard = forecast.replace(process_sd=1.0)  # the step scales it by the fit's own
        planned = super().plan(start, standard, targets, fixed_catch=fixed_catch)
        production = {"production": "as fitted, with the process error that the fit found"}
        return planned._replace(assumptions=planned.assumptions | production)

    def check_forecast(self, data: BiomassStock, forecast: Forecast) -> None:
        if forecast.process_sd is not None:
            raise InputError("this model estimates it. Remove it.", ("forecast", "process_sd"))
        super().check_forecast(data, forecast)


def _settle(model: StateSpaceProduction, fit: Callable[[Any], Any]) -> Settled:
    """Choose the shape and the kind of reference points once, so that every refit has the same.

    A model that states its reference points has been settled, or is to be fitted just as SPiCT
    would fit it.
    """
    if model.reference_points:
        return Settled(model)
    model, messages = model.replace(reference_points="stochastic"), list[Message]()
    if "shape" not in {*model.fixed, *model.priors} and not _is_realistic(fit(model)):
        schaefer = model.replace(fixed=model.fixed | {"shape": _SCHAEFER})
        if fit(schaefer).converged:
            model = schaefer
            text = (
                "The data do not give a realistic production curve, so it is held at Schaefer's. "
                "The uncertainty shown takes that shape as known."
            )
            messages.append(Caution(text, "shape-held"))
    if fit(model).converged and (why := _outside_the_formulae(fit(model).state)):
        model = model.replace(reference_points="deterministic")
        text = f"The reference points are deterministic, as the stochastic formulae fail: {why}."
        messages.append(Note(text, "deterministic-reference-points"))
    return Settled(model, messages)


def _is_realistic(fit: Any) -> bool:
    peak = fit.state.deterministic_bmsy / fit.state.k
    return bool(fit.converged and _REALISTIC_PEAK[0] < peak < _REALISTIC_PEAK[1])


def _outside_the_formulae(state: State) -> str:
    """Say why the stochastic reference points of this state do not hold, or nothing if they do."""
    shape, fmsy = float(state.shape), float(state.deterministic_fmsy)
    faults = []
    if shape < 1:
        faults.append(f"the shape is {rounded(shape, 2)}, below 1")
    if fmsy > 1:
        faults.append(f"Fmsy is {rounded(fmsy, 2)}, above 1")
    if _correction(state) > _LARGE_CORRECTION:
        faults.append("the process error is large")
    return " and ".join(faults)


def _correction(state: State) -> float:
    """Return the largest relative difference between the two kinds of reference point."""
    return max(
        abs(float(getattr(state, name) / getattr(state, f"deterministic_{name}")) - 1)
        for name in ("bmsy", "fmsy", "msy")
    )


def _first_biomass(model: StateSpaceProduction, stock: BiomassStock, state: State) -> list[Message]:
    """Warn of a stock that starts collapsed, as it is free to do if the indices start late."""
    unseen, b1_over_k = years_before_the_indices(stock), float(state.b1_over_k)
    if not unseen or b1_over_k >= _COLLAPSED or model.priors.get("b1_over_k", "off") != "off":
        return []
    text = (
        f"B1/K is {about(b1_over_k)}, so the stock starts collapsed, but no index covers "
        f"{spans(unseen)}. K, MSY and the stock's status rest on that. Give the prior that the "
        "fishery's history suggests, as in model.priors.b1_over_k = { median = 0.8, sd = 0.5 }."
    )
    return [Unsound(text, "implausible-first-biomass")]


def _stochastic_points(model: StateSpaceProduction, state: State) -> list[Message]:
    """Warn if the stochastic reference points were asked for, and do not hold."""
    if model.reference_points == "deterministic":
        return []
    if not (change := _correction(state)):
        return [
            Serious(
                "The process error is so large that a stochastic reference point would be "
                "negative, so the deterministic ones are used, and may be too hopeful. "
                + remedy(["process_sd"], model.fixed),
                "negative-reference-point",
            )
        ]
    if not (why := _outside_the_formulae(state)):
        return []
    text = (
        f"The stochastic reference points are outside the range of their formulae: {why}. They "
        f"differ from the deterministic ones by up to {change:.1%}. Remove model.reference_points."
    )
    return [(Serious if change > _NOTABLE else Caution)(text, "reference-point-formulae")]
