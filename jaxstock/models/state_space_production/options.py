"""The settings of the state-space production model. No JAX."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field

from jaxstock._base.labels import Labels
from jaxstock._base.options import Positive, Share, Whole
from jaxstock.data.biomass import BiomassStock
from jaxstock.errors import InputError
from jaxstock.models.model import Model, Settled
from jaxstock.models.priors import Prior
from jaxstock.models.production.options import Production
from jaxstock.models.projection.options import Forecast

if TYPE_CHECKING:
    from jaxstock.models.projection.plan import Planned
    from jaxstock.models.state_space_production.problem import NoisyProduction


class StateSpaceProduction(Model):
    """Pella-Tomlinson production with noise in biomass and F, and an observed catch."""

    kind: Literal["state-space-production"] = "state-space-production"
    priors: dict[str, Prior | Literal["off"]] = Field(default_factory=dict)
    """Lognormal, on ``r``, ``b1_over_k``, ``alpha``, ``beta`` or any parameter:
    ``{ r = { median = 0.4, sd = 0.3 } }``. ``"off"`` widens a default one to an sd of 10."""
    fixed: dict[str, Positive] = Field(default_factory=dict)
    """Parameters that are held, by name: ``{ shape = 2 }`` is Schaefer's curve."""
    sd_factors: dict[str, dict[Whole, Positive]] = Field(default_factory=dict)
    """By index, or ``catch``, and by year: an observation's error relative to the others'."""
    start: Literal["first-observation", "new-year"] = "first-observation"
    """When B1/K and its prior apply, if the first year has an index and no catch."""
    reference_points: Literal["stochastic", "deterministic"] | None = None
    """Those that status and advice use. The stochastic ones allow for the noise in biomass, and are
    the default where their formulae hold. Stating either also keeps a shape that fails."""
    msst: Annotated[Share, Field(gt=0)] | None = None
    """The minimum stock size threshold, as a share of Bmsy."""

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

    @property
    def supports_robust(self) -> bool:
        return False

    def modelled_years(self, data: BiomassStock) -> range:
        return data.years_of_all_series

    def check(self, data: BiomassStock) -> list[str]:
        from jaxstock.models.state_space_production.layout import lay_out

        return lay_out(self, data).warnings

    def bind(self, data: BiomassStock) -> "NoisyProduction":
        from jaxstock.models.state_space_production.problem import bind

        return bind(self, data)

    def settle(self, data: BiomassStock, fit: Callable[[Self], Any]) -> Settled:
        from jaxstock.models.state_space_production.settle import settle

        return settle(self, fit)

    def review(self, data: BiomassStock, state: Any) -> Sequence[str]:
        from jaxstock.models.state_space_production.review import review

        return review(self, data, state)

    def risks(self, data: BiomassStock) -> list[str]:
        return Production(msst=self.msst).risks(data)

    def peeled(self, last_year: int, count: int) -> Self:
        factors = {
            name: {year: x for year, x in own.items() if year <= last_year + 1 - count}
            for name, own in self.sd_factors.items()
        }
        return self.replace(sd_factors=factors)

    def plan(self, start: Any, forecast: Forecast, targets: Any, *, fixed_catch: bool) -> "Planned":
        standard = forecast.replace(process_sd=1.0)  # the step scales it by the fit's own
        planned = super().plan(start, standard, targets, fixed_catch=fixed_catch)
        production = {"production": "as fitted, with the noise that the fit found"}
        return planned._replace(assumptions=planned.assumptions | production)

    def check_forecast(self, data: BiomassStock, forecast: Forecast) -> None:
        if forecast.process_sd is not None:
            raise InputError("this model estimates it. Remove it.", ("forecast", "process_sd"))
        super().check_forecast(data, forecast)
