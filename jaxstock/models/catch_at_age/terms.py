"""The terms of the objective: its penalties, and the constants that make it ASAP's.

ASAP writes a lognormal term as ``emphasis (ln sd + x**2 / (2 sd**2))``, with ``sd**2 = ln(1 +
cv**2)``. With its likelihood constants it adds ``ln(2 pi) / 2`` and the log of what was observed.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxstock.models.catch_at_age.problem import Contrasts
from jaxstock.models.catch_at_age.settings import CatchAtAgeSettings, Estimated, Penalised
from jaxstock.models.parameter import Parameter
from jaxstock.models.parameters import Parameters

TERMS = {
    "catch.total": "Landings in weight",
    "discard.total": "Discards in weight",
    "index.fit.total": "Index totals",
    "catch.age.comp": "Ages of the landings",
    "discards.age.comp": "Ages of the discards",
    "index.age.comp": "Ages of the indices",
    "sel.param.total": "Priors on the fleets' selectivity",
    "index.sel.param.total": "Priors on the indices' selectivity",
    "q.year1": "Priors on catchability",
    "q.devs": "Steps in catchability",
    "Fmult.year1.total": "Priors on the first year's F",
    "Fmult.devs.total": "Steps in F",
    "N.year1": "The first year's numbers",
    "Recruit.devs": "The recruits' deviations",
    "SR.steepness": "The prior on steepness",
    "SR.scaler": "The prior on the unfished stock",
    "Fmult.Max.penalty": "F above the highest allowed",
}
"""The meaning of each term, by ASAP's name for it."""

LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2

Element = Parameter | float
"""An estimated number, or a held one."""


def log_sd(cv: ArrayLike) -> NDArray:
    """Return the standard deviation of the logarithm of a lognormal number with this CV."""
    return np.sqrt(np.log1p(np.square(cv)))


class _Contrast(NamedTuple):
    term: str
    plus: Element
    minus: Element
    sd: float


class Terms:
    """Gathers the penalties and the constants of each term while a model is bound to its data."""

    def __init__(self, model: CatchAtAgeSettings) -> None:
        self.follows_asap = model.conventions != "standard"
        self.has_constants = model.conventions == "asap-with-constants"
        self.constants = dict.fromkeys(TERMS, 0.0)
        self._contrasts: list[_Contrast] = []

    def add(self, term: str, always: ArrayLike, with_constants: ArrayLike = 0.0) -> None:
        """Add the sums of some numbers that ASAP has in a term, and that no parameter moves."""
        if self.follows_asap:
            self.constants[term] += float(np.sum(always))
        if self.has_constants:
            self.constants[term] += float(np.sum(with_constants))

    def add_scale(self, term: str, penalty: Penalised, log_centre: float = 0.0) -> float:
        """Add a penalty's constants once. Return its standard deviation, with its emphasis."""
        sd, emphasis = float(log_sd(penalty.cv or 0.0)), penalty.emphasis
        self.add(term, emphasis * np.log(sd), emphasis * (LOG_ROOT_TWO_PI + log_centre))
        return sd / np.sqrt(emphasis)

    def prior(self, term: str, setting: Estimated, element: Element | None = None) -> None:
        """Add any prior of a setting. Without an element, nothing moves that from its centre."""
        if setting.has_penalty and setting.start:
            sd = self.add_scale(term, setting, np.log(setting.start))
            self.pull(term, element or setting.start, setting.start, sd)

    def steps(self, term: str, setting: Penalised, walk: Sequence[Element]) -> None:
        """Add any penalty on the changes in the logarithm from each element to the next."""
        if setting.has_penalty:
            sd = self.add_scale(term, setting)
            for before, after in pairwise(walk):
                self.pull(term, after, before, sd)

    def pull(self, term: str, plus: Element, minus: Element, sd: float) -> None:
        """Penalise the log of one element over another, if either is estimated."""
        if isinstance(plus, Parameter) or isinstance(minus, Parameter):
            self._contrasts.append(_Contrast(term, plus, minus, sd))

    @property
    def contrast_names(self) -> list[str]:
        """The term to which each contrast adds."""
        return [one.term for one in self._contrasts]

    def contrasts(self, parameters: Parameters) -> Contrasts:
        """Return the penalties as arrays over the solver's vector."""
        places = {name: place for place, name in enumerate(parameters.names)}

        def place(element: Element) -> int:
            return places[element.name] if isinstance(element, Parameter) else len(places)

        def held_log(element: Element) -> float:
            return 0.0 if isinstance(element, Parameter) else np.log(element)

        each = self._contrasts
        return Contrasts(
            plus=np.array([place(one.plus) for one in each], int),
            minus=np.array([place(one.minus) for one in each], int),
            is_natural=np.array([not getattr(one.plus, "positive", True) for one in each], bool),
            centre=np.array([held_log(one.minus) - held_log(one.plus) for one in each], float),
            sd=np.array([one.sd for one in each], float),
        )
