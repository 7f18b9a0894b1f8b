"""The settings of the state-space age model, and the defaults that follow from a stock's data."""

from collections.abc import Mapping
from typing import Literal, Self, TypeVar

import numpy as np
from pydantic import Field

from jaxstock._base.options import Number, Options, Positive
from jaxstock.data.ages import Ages, written
from jaxstock.data.period import Period
from jaxstock.data.stock import Stock
from jaxstock.models.age_model import AgeModel
from jaxstock.models.ages.defaults import main_ages
from jaxstock.models.vpa.observations import oldest_indexed_age

CATCH = "catch"
"""The name of the catch among the fleets."""

Groups = tuple[Ages, ...] | dict[str, Ages]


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
    correlated: bool | None = None
    """A year's errors are correlated, the more so the closer their ages (Berg and Nielsen 2016).
    The default is chosen by a likelihood-ratio test."""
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
    f_correlation: Literal["autoregressive", "constant", "independent"] = "autoregressive"
    """How the yearly changes in log F are correlated: less with the distance between ages, the
    same between any two, or not at all."""
    f_sd_groups: tuple[Ages, ...] = ()
    """Groups of ages that each have their own standard deviation of the yearly changes in log F.
    All other ages share one."""
    process_sd_groups: tuple[Ages, ...] | None = None
    """The same for the process error in log numbers. By default recruits have one, and survival
    another."""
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
    """The standard deviation of a prior on the first year's log numbers, at ages that nothing
    observes then. The default is no prior, as in SAM, or 2 if the fit fails without one."""
    mean_f_ages: Ages | None = None
    """The reported F is the mean over these. The default is the middle half of the catch."""
    recruitment_years: Period | None = None
    """The years whose recruits a forecast draws from: a span, a number of last years, or
    ``"all"``. The default is the last ten that are observed."""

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
