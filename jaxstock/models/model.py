"""A model's settings, and all that it decides outside compiled code."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from inspect import get_annotations, isabstract
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.labels import Labels
from jaxstock._base.options import Options
from jaxstock._base.text import spans
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.continued import continued_biomass
from jaxstock.errors import InputError, Key, Message, Serious
from jaxstock.models.biomass_indices import lay_out_indices
from jaxstock.models.priors import PriorChoice
from jaxstock.models.problem import Problem
from jaxstock.models.projection.options import Forecast, Harvest
from jaxstock.models.projection.plan import Plan, Planned
from jaxstock.models.projection.stepwise import stepwise_plan
from jaxstock.models.series import AtAge, Errors
from jaxstock.models.solution import Solution

MODELS: dict[str, type["Model"]] = {}
"""Every model whose class has been imported, by its ``kind``."""

_STEPWISE_SETTINGS = {"years", "max_f", "process_sd", "reference_points"}


@dataclass(frozen=True)
class Settled:
    """A model whose data-dependent choices have all been made, as `Model.settle` returns it."""

    model: "Model"
    warnings: Sequence[Message] = ()
    tables: Mapping[str, Sequence[Mapping[str, Any]]] = field(default_factory=dict)
    """Rows that record how a choice was made."""


@dataclass(frozen=True)
class Exhibit:
    """A table of a model's own, among the report's diagnostics."""

    heading: str
    text: str
    rows: Sequence[Mapping[str, object]]


class Model(Options):
    """The settings of an assessment model.

    Subclass this with a field for each setting, and define `bind`. All else has a default.

    An assessment file or a saved result names the subclass by its ``kind``, which is its class
    name unless it declares another.
    """

    kind: str
    errors: Errors = "independent"
    """With ``"correlated"``, the fit estimates how the indices' errors are related, and weighs
    them accordingly (generalised least squares)."""

    data_class: ClassVar[type[Options]] = BiomassStock
    """The type of data that the model takes: `BiomassStock`, or `Stock` for catch at age."""
    has_process: ClassVar[bool] = False
    """Whether the model has latent states, whose process error continues in a forecast."""
    has_ices_rule: ClassVar[bool] = False
    """Whether a run gives advice by the ICES rule, with the checks that go with it."""
    holds_its_choices: ClassVar[bool] = False
    """Whether refits to other data keep what `settle` chose, instead of choosing again."""
    default_bootstrap: ClassVar[bool] = True
    """Whether a run bootstraps by default. Set it to false if refits are slow."""
    has_adjusted_stock: ClassVar[bool] = False
    """Whether the bias-adjusted parameters still fit the data. On a ridge they do not."""
    has_per_recruit: ClassVar[bool] = False
    """Whether its forecast has catch at age, and reference points per recruit."""
    quantity_labels: ClassVar[Labels] = {}
    """The title and unit of its own quantities in a report, as in ``{"k": ("K", "biomass")}``."""

    def __init_subclass__(cls, **options: Any) -> None:
        if "kind" not in (declared := get_annotations(cls)):
            cls.__annotations__ = {**declared, "kind": str}
            cls.kind = vars(cls).get("kind", cls.__name__)
        super().__init_subclass__(**options)

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        kind = cls.model_fields["kind"].default
        if kind in MODELS and MODELS[kind].__module__.startswith("jaxstock."):
            raise InputError(f"the kind '{kind}' is built in. Give {cls.__name__} another.")
        if not isabstract(cls):
            MODELS[kind] = cls

    @property
    def supports_robust(self) -> bool:
        """Whether the settings allow the robust method, which needs a smooth objective."""
        return True

    # The fit.

    @abstractmethod
    def bind(self, data: Any) -> Problem:
        """Return the equations, with the arrays that they need from these data and settings."""

    def modelled_years(self, data: Any) -> range:
        """Return the years in which it follows the stock. The default is those of the catch."""
        return data.years

    def check(self, data: Any) -> Sequence[str]:
        """Return warnings about the data, before any fit. Raise `InputError` for what is wrong."""
        return lay_out_indices(data).warnings if self.data_class is BiomassStock else []

    def settle(self, data: Any, fit: Callable[[Self], Any]) -> Settled:
        """Make any choice that takes whole fits, which ``fit`` gives for any settled model."""
        return Settled(self)

    def review(self, data: Any, state: Any) -> Sequence[str]:
        """Return warnings about a fitted state. They may be plain strings."""
        if not len(short := np.flatnonzero(getattr(state, "log_shortfall", ()))):
            return []
        years = spans(data.years[0] + short)
        return [
            Serious(f"The fitted stock is too small to give the catch of {years}.", "catch-not-met")
        ]

    def statistics(self, fit: Any) -> Mapping[str, float]:
        """Return measures of a fit that have no uncertainty of their own, such as AIC."""
        return {}

    def prior_choice(self, fit: Solution) -> PriorChoice:
        """Say which quantities have priors. By default each parameter has its own."""
        return PriorChoice(fit.problem.parameters.entries)

    # Forecasts.

    def plan(
        self, start: Solution, forecast: Forecast, targets: Sequence[str], *, fixed_catch: bool
    ) -> Planned:
        """Plan a forecast from this stock. By default it repeats the problem's ``step``.

        Args:
            targets: Reference points that it must have, beside those of its own years.
            fixed_catch: Hold the catch at age while differentiating.
        """
        return stepwise_plan(start, forecast, targets)

    def plan_ahead(self, start: Solution, forecast: Forecast, targets: Sequence[str]) -> Plan:
        """Plan a forecast for a fit that is yet to be made, whose state is only an example."""
        return self.plan(start, forecast, targets, fixed_catch=False).plan

    def risks(self, data: Any) -> list[str]:
        """List the references of `Risk` that this model can have."""
        return [
            "b_over_bmsy",
            "f_over_fmsy",
            "biomass",
            "biomass_change",
            "ssb",
            "ssb_change",
            "b_over_msst",
        ]

    def check_forecast(self, data: Any, forecast: Forecast) -> None:
        """Raise `InputError` for a forecast setting that does not apply to this model."""
        for key, value in forecast:
            if key not in _STEPWISE_SETTINGS and value != getattr(Forecast(), key):
                fault = "does not apply to a model without ages. Remove it."
                raise InputError(fault, ("forecast", key))

    def check_rule(self, data: Any, rule: str, key: Key) -> None:
        """Raise `InputError` if this model cannot compute the F that ``rule`` names."""
        if rule not in ("status-quo", "previous", "fmsy"):
            raise InputError(f"{rule} needs ages. Use fmsy, status-quo or previous.", key)

    def check_harvest(self, data: Any, forecast: Forecast, year: Harvest, key: Key) -> None:
        """Raise `InputError` if this model cannot take a forecast year's harvest as specified."""
        if year.undirected is not None:
            raise InputError("needs a model that fits fleets. Remove it.", (*key, "undirected"))
        for part in ("landings", "discards"):
            if getattr(year, part) is not None:
                raise InputError("needs a model with ages. Use quota.", (*key, part))

    def continued(self, data: Any, forecast: Forecast, n_years: int, fished: Any) -> Any:
        """Return the data extended by ``n_years`` of placeholders, which a closed loop replaces.

        Args:
            fished: Whether each age is caught at all.
        """
        return continued_biomass(data, n_years)

    # Diagnostics.

    def key_quantities(self, fit: Solution) -> Sequence[str]:
        """Name the default quantities of a run's likelihood profiles and influence analysis."""
        return fit.headline[:1]

    def exhibits(self, fit: Any) -> Sequence[Exhibit]:
        """Return tables of diagnostics that only this model has."""
        return []

    def selectivities(self, fit: Any) -> pd.DataFrame | None:
        """Tabulate any fitted ``selectivity``, by ``name``, ``kind``, ``years`` and ``age``."""
        return None

    def parameters_by_age(self, fit: Any) -> Iterator[AtAge]:
        """Yield each series' ``catchability``, and any ``process_sd``, that has an age."""
        observations = fit.observations
        for column in np.flatnonzero(observations.has_analytic_q).tolist():
            place = len(fit.searched) + column
            series = observations.series[column]
            yield AtAge("catchability", series, np.exp(fit.vector[place]), place)

    def peeled(self, last_year: int, count: int) -> Self:
        """Return the settings for data that end ``count`` years before ``last_year``."""
        return self

    def without_index(self, fit: Solution, name: str) -> Self:
        """Return the settings for data in which this index has no observation."""
        return self

    def retrospective_series(
        self, peel: Solution, base: Solution, forecast: Forecast
    ) -> Callable[[Any], Mapping[str, NDArray]]:
        """Return the yearly quantities that a retrospective compares, as a function of a state."""
        return lambda state: state.timeseries()
