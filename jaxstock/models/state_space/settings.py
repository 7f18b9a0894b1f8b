"""The settings of the state-space age model, and the defaults that follow from a stock's data."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self, TypeVar

import numpy as np
from pydantic import Field

from jaxstock._base.options import NonNegative, Number, Options, Positive, Span, Whole
from jaxstock.data.ages import Ages, written
from jaxstock.data.period import Period
from jaxstock.data.stock import Stock
from jaxstock.models.age_model import AgeModel
from jaxstock.models.ages.defaults import main_ages
from jaxstock.models.vpa.observations import oldest_indexed_age

CATCH = "catch"
"""The name of the catch among the fleets."""

ROUNDING = 0.1
"""The usual rounding of a hockey stick's corner, which lowers the recruits there by 2%."""

Groups = tuple[Ages, ...] | dict[str, Ages]


class SomeObservations(Options):
    """Some years and ages of a fleet's observations."""

    years: Ages | None = None
    """Their years: ``"1993-2005"``. The default is all."""
    ages: Ages | None = None
    """Their ages. The default is all."""


class ExtraSd(SomeObservations):
    """Observations whose standard deviation is their fleet's times one estimated factor."""

    name: str = ""
    """If given, they share that factor with any other entry of this name, in any fleet."""


class FleetErrors(Options):
    """The observation errors of the catch or of an index.

    Groups are a list, as ``["1", "2-3"]``. If they are named, as ``{ young = "1-2" }``, fleets that
    use the same name share the parameter.
    """

    sd_groups: Groups = ()
    """Groups of ages that each have their own standard deviation. All other ages share one."""
    estimate_sd: bool = True
    """False takes the variance of each log observation as known: that of its ``cv`` or ``sd``, or
    else 1, over its weight."""
    unknown_sd: tuple[SomeObservations, ...] = ()
    """If ``estimate_sd`` is false: observations that have an estimated standard deviation even so,
    and whose weights are not used: ``[{ years = "1983-1990" }]``."""
    extra_sd: tuple[ExtraSd, ...] = ()
    """Observations whose standard deviation has an estimated factor, one for each entry:
    ``[{ years = "1993-2005", ages = "1-2" }]``."""
    variance_power: bool | Groups = False
    """The variance on the natural scale is ``dispersion * mean**power``, with both estimated
    (Breivik and others 2021). True gives all ages one power. Groups of ages each have their own,
    and other ages keep a constant CV."""
    heavy_tail_share: Annotated[NonNegative, Field(lt=1)] = 0.0
    """The share of errors that are from Student's t with 3 degrees of freedom, and not normal. With
    0.05 or so, outliers sway the fit less."""
    gaps_as_states: Span | None = None
    """The first and last year in which missing observations are integrated out by Laplace's
    approximation, as in SAM. By default they are left out, which is exact. The two differ
    slightly under ``variance_power`` or ``heavy_tail_share``."""
    correlated: bool | Literal["unstructured"] | None = None
    """If true, a year's errors are correlated, the more so the closer their ages (Berg and Nielsen
    2016). With ``"unstructured"``, each pair of ages has its own correlation. The default is true
    or false, as a likelihood-ratio test chooses."""
    correlation_groups: Groups = ()
    """Groups of ages that each have their own distance to the next older age, which sets their
    correlation with it. All other ages share one."""


class IndexSettings(FleetErrors):
    """The settings of one index: its errors, and how it sees the stock."""

    shared_q: Groups | None = None
    """Groups of ages that share a catchability. Every other age has its own. The default is one
    group of the oldest two."""
    plus_group: bool | None = None
    """Whether its oldest age includes all older fish. The default is as its table says."""
    abundance_power: bool | Groups = False
    """Catchability depends on density, as ``I = q N**b`` with b estimated. True gives all ages one
    b. Groups of ages each have their own, and at other ages b is 1."""
    is_total: bool = False
    """An index with ``units = "catch"`` is the total catch itself, as in years with no catch at
    age. It has a catchability of 1, and the variance of a sum of the catches at age."""


class CatchScaling(Options):
    """Years in which the true catch is the reported one times an estimated factor."""

    years: Ages
    """The years, each of which has its own factor: ``"1993-2005"``."""
    ages: Ages | None = None
    """The ages whose catch is scaled. The default is all."""
    name: str = ""
    """If given, these years share one factor, with any other entry of this name."""


class StateSpaceSettings(AgeModel):
    """The settings of `StateSpace`."""

    shared_f: tuple[Ages, ...] | None = None
    """Groups of ages that have one F: ``["6-7"]``. The default is one group of the oldest age
    that an index counts and all older ones, or else of the oldest two."""
    unfished_ages: Ages | tuple[()] | None = None
    """Ages that have no F, and whose catch is ignored. The default is those never caught."""
    f_correlation: Literal["autoregressive", "constant", "independent", "separable"] = (
        "autoregressive"
    )
    """How the yearly changes in log F are correlated: less with the distance between ages, the
    same between any two, or not at all. With ``"separable"``, log F is a level plus a selectivity
    at age, each of which is an AR(1) process in place of the random walk."""
    f_sd_groups: tuple[Ages, ...] = ()
    """Groups of ages that each have their own standard deviation of the yearly changes in log F.
    All other ages share one."""
    process_sd_groups: tuple[Ages, ...] | None = None
    """The same for the process error in log numbers. By default recruits have one, and survival
    another."""
    recruitment: Literal["random-walk", "constant", "ricker", "beverton-holt", "hockey-stick"] = (
        "random-walk"
    )
    """What log recruits vary about: those of the year before, a constant, or a curve of their
    parents' SSB."""
    recruitment_shifts: tuple[Whole, ...] = ()
    """The years in which constant recruitment moves to a new mean: ``[1998]``."""
    breakpoint_rounding: Annotated[NonNegative, Field(le=0.5)] = ROUNDING
    """The fit rounds the hockey stick's corner where log SSB is within this of the breakpoint's.
    Zero is SAM's sharp corner, at which the likelihood is not smooth."""
    catch: FleetErrors = FleetErrors()
    """The errors of the catch: ``sd_groups``, ``estimate_sd``, ``correlated``,
    ``correlation_groups``, and [others](state-space.md#errors-and-catchability)."""
    indices: dict[str, IndexSettings] = Field(default_factory=dict)
    """By index: the same, with ``shared_q``, ``plus_group``, ``abundance_power`` and
    ``is_total``."""
    catch_scaling: tuple[CatchScaling, ...] = ()
    """Years of misreported catch: ``[{ years = "1993-2005" }]``."""
    fixed: dict[str, Number] = Field(default_factory=dict)
    """Parameters that are held, by name: ``{ survival_sd = 0.1 }``."""
    first_year_sd: Positive | None = None
    """The standard deviation of a prior on the first year's log numbers, at ages that nothing
    observes then. The default is no prior, as in SAM, or 2 if the fit fails without one."""
    mean_f_ages: Ages | None = None
    """The reported F is the mean over these. The default is the middle half of the catch."""
    recruitment_years: Period | None = None
    """The years whose recruits a forecast draws from: a span, a number of last years, or
    ``"all"``. The default is the last ten that are observed or, if recruitment is constant, all
    since its last shift."""

    @property
    def has_curve(self) -> bool:
        """Whether recruits depend on SSB."""
        return self.recruitment not in ("random-walk", "constant")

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


Settings = TypeVar("Settings", bound=StateSpaceSettings)


def spelled_out(model: Settings, stock: Stock) -> Settings:
    """Return the settings with the defaults that depend on the data, which follow SAM's."""
    ages, caught = stock.ages, stock.modelled_catch.values.sum(axis=0)
    unfished = model.unfished_ages
    if unfished is None:
        unfished = tuple(np.array(ages)[caught == 0].tolist())
    fished = [age for age in ages if age not in unfished]
    return model.replace(
        unfished_ages=written(unfished),
        shared_f=_oldest(model, stock, fished) if model.shared_f is None else model.shared_f,
        mean_f_ages=model.mean_f_ages or written(main_ages(stock, fished)),
    )


def _oldest(model: StateSpaceSettings, stock: Stock, fished: list[int]) -> list[list[int] | str]:
    """Return the group of ages that share one F.

    Where no index counts an age, its catch fits a low F on many fish as well as a high F on few.
    Such ages take the F of the last that is counted, unless that is yet to be fully selected.
    """
    if len(fished) < 2:
        return []
    most_caught = stock.ages[int(np.median(stock.modelled_catch.values, axis=0).argmax())]
    first = min(max(oldest_indexed_age(stock, model.open_ended_indices), most_caught), fished[-2])
    return [written([age for age in fished if age >= first])]
