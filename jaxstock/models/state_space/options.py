"""The settings of the state-space age model. No JAX."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from jaxstock._base.options import Number, Options, Positive
from jaxstock.data.ages import Ages
from jaxstock.data.period import Period
from jaxstock.data.stock import Stock
from jaxstock.models.age_model import AgeModel
from jaxstock.models.model import Settled
from jaxstock.models.projection.options import Forecast, Recruitment

if TYPE_CHECKING:
    from jaxstock.models.state_space.problem import StateSpaceProblem

CATCH = "catch"
"""The name of the catch among the fleets."""

Groups = tuple[Ages, ...] | dict[str, Ages]


class FleetErrors(Options):
    """The observation errors of the catch or of an index.

    Groups are a list, as ``["1", "2-3"]``. If they are named, as ``{ young = "1-2" }``, fleets that
    use the same name share the parameter.
    """

    sd_groups: Groups = ()
    """Each has its own standard deviation. All other ages share one."""
    estimate_sd: bool = True
    """False takes the variance of each log observation as known: that of its ``cv`` or ``sd``, or
    else 1, over its weight."""
    correlated: bool | None = None
    """A year's errors are correlated, the more so the closer their ages (Berg and Nielsen 2016).
    The default is chosen by a likelihood-ratio test."""
    correlation_groups: Groups = ()
    """Each has its own distance to the next older age. All other ages share one."""


class IndexSettings(FleetErrors):
    """How an index sees the stock."""

    shared_q: Groups | None = None
    """Each has one catchability, and every other age its own. The default is the oldest two."""
    plus_group: bool | None = None
    """Its oldest age includes all older fish. The default is as its table says."""


class CatchScaling(Options):
    """Years in which the true catch is the reported one times an estimated factor."""

    years: Ages
    """Each has its own factor: ``"1993-2005"``."""
    ages: Ages | None = None
    """The default is all."""
    name: str = ""
    """If given, these years share one factor, with any other entry of this name."""


class StateSpace(AgeModel):
    """Numbers and F at age are hidden random processes, and the catch is observed with error."""

    kind: Literal["state-space"] = "state-space"
    shared_f: tuple[Ages, ...] | None = None
    """Groups of ages that have one F: ``["6-7"]``. The default is one group of the oldest age
    that an index counts and all older ones, or else of the oldest two."""
    unfished_ages: Ages | tuple[()] | None = None
    """They have no F, and their catch is not used. The default is those never caught."""
    f_correlation: Literal["autoregressive", "constant", "independent"] = "autoregressive"
    """How the yearly changes in log F are correlated: less with the distance between ages, the
    same between any two, or not at all."""
    f_sd_groups: tuple[Ages, ...] = ()
    """Each has its own standard deviation of those changes. All other ages share one."""
    process_sd_groups: tuple[Ages, ...] | None = None
    """The same for the noise in log numbers. By default recruits have one, and survival another."""
    recruitment: Literal["random-walk", "ricker", "beverton-holt"] = "random-walk"
    """What log recruits vary about: those of the year before, or a curve of their parents' SSB."""
    catch: FleetErrors = FleetErrors()
    """The errors of the catch: ``sd_groups``, ``estimate_sd``, ``correlated`` and
    ``correlation_groups``."""
    indices: dict[str, IndexSettings] = Field(default_factory=dict)
    """By index: the same, and ``shared_q`` and ``plus_group``."""
    catch_scaling: tuple[CatchScaling, ...] = ()
    """Years of misreported catch: ``[{ years = "1993-2005" }]``."""
    fixed: dict[str, Number] = Field(default_factory=dict)
    """Parameters that are held, by name: ``{ survival_sd = 0.1 }``."""
    first_year_sd: Positive | None = None
    """Of a prior on the first year's log numbers, at ages that nothing observes then. The default
    is none, as in SAM, or 2 if the fit fails without."""
    mean_f_ages: Ages | None = None
    """The reported F is the mean over these. The default is the middle half of the catch."""
    recruitment_years: Period | None = None
    """Those whose recruits a forecast draws from: a span, a number of last years, or ``"all"``.
    The default is the last ten that are observed."""

    has_process: ClassVar[bool] = True
    holds_its_choices: ClassVar[bool] = True
    default_bootstrap: ClassVar[bool] = False

    @property
    def supports_robust(self) -> bool:
        return False

    @property
    def open_ended_indices(self) -> list[str]:
        """The names of the indices whose oldest age is set to include all older fish."""
        return [name for name, settings in self.indices.items() if settings.plus_group]

    def with_correlated(self, choices: Mapping[str, bool]) -> Self:
        """Return a copy in which the errors of these fleets, by name, are correlated or not."""
        indices, catch = dict(self.indices), self.catch
        for name, correlated in choices.items():
            if name == CATCH:
                catch = catch.replace(correlated=correlated)
            else:
                indices[name] = indices.get(name, IndexSettings()).replace(correlated=correlated)
        return self.replace(catch=catch, indices=indices)

    def check(self, data: Stock) -> list[str]:
        from jaxstock.models.state_space.layout import lay_out

        return lay_out(self, data).warnings

    @property
    def own_recruitment(self) -> Recruitment | None:
        if self.recruitment in ("ricker", "beverton-holt"):
            return Recruitment(curve=self.recruitment)
        return None

    def bind(self, data: Stock) -> "StateSpaceProblem":
        from jaxstock.models.state_space.binding import bind

        return bind(self, data)

    def settle(self, data: Stock, fit: Callable[[Self], Any]) -> Settled:
        from jaxstock.models.state_space.settle import settle

        return settle(self, data, fit)

    def review(self, data: Stock, state: Any) -> Sequence[str]:
        from jaxstock.models.state_space.review import review

        return review(self, data, state)

    def peeled(self, last_year: int, count: int) -> Self:
        scaled = [
            entry.replace(years=years)
            for entry in self.catch_scaling
            if (years := tuple(year for year in entry.years if year <= last_year - count))
        ]
        return super().peeled(last_year, count).replace(catch_scaling=scaled)

    def retrospective_series(self, peel: Any, base: Any, forecast: Forecast) -> Callable[..., Any]:
        """With F in the year after the last catch, where SAM compares it if a survey runs ahead."""
        weights = peel.problem.mean_f_weights
        return lambda state: (
            state.timeseries() | {"f": np.append(state.f, state.process.next_f @ weights)}
        )

    def statistics(self, fit: Any) -> Mapping[str, float]:
        return {"aic": 2 * fit.objective + 2 * int((~fit.curvature.uninformed).sum())}
