"""Ten kinds of error on which to try a method, for the observations of any stock."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock.inference.robust.structure import Design, ErrorStructure

_SURVEY_RATIOS = (0.6, 1.0, 0.8, 1.5)
_AGE_RATIOS = (0.8, 1.4)


class Scenario(NamedTuple):
    """Correlations are as in `ErrorStructure`."""

    meaning: str
    across_surveys: float = 0.0
    across_ages: float = 0.0
    across_years: float = 0.0
    uneven: bool = False
    """The sd differs by survey, as 0.6 : 1 : 0.8 : 1.5 in turn, and rises with age from 0.8 to 1.4
    times its middle value. The mean variance stays."""
    catch_cv: float = 0.0
    """Of independent errors in each cell of the catch."""
    natural_mortality_cv: float = 0.0
    """Of one factor by which M is wrong at every age and in every year."""
    sd: float | None = None
    """Of a typical log index, in place of the fit's."""
    sd_factor: float = 1.0
    drift: float = 0.0
    """The yearly step in each survey's log catchability, as a share of a typical index's sd."""

    def index_errors(self, design: Design, fitted_sd: float, rng: np.random.Generator) -> NDArray:
        """Weighted errors by observation, for a fit whose own have ``fitted_sd``."""
        typical = np.sqrt(np.mean(1 / design.weight))
        sd = fitted_sd if self.sd is None else self.sd / typical
        structure = ErrorStructure(
            np.full(len(design.surveys), sd * self.sd_factor),
            across_surveys=self.across_surveys,
            across_ages=self.across_ages,
            across_years=self.across_years,
            drift=self.drift * sd * typical,
        )
        errors = structure.simulate(design, rng)
        return errors * _uneven(design) if self.uneven else errors


def _uneven(design: Design) -> NDArray:
    """By observation: its sd over their root mean square."""
    ratios, aged = np.take(_SURVEY_RATIOS, design.survey, mode="wrap"), ~np.isnan(design.age)
    if len(ages := np.unique(design.age[aged])) > 1:
        ratios[aged] *= np.interp(design.age[aged], ages[[0, -1]], _AGE_RATIOS)
    ratios = ratios[design.series]
    return ratios / np.sqrt(np.mean(ratios**2))


_BOTH = Scenario("correlated 0.5 across a survey's ages and across years", 0, 0.5, 0.5)
_UNEVEN = _BOTH._replace(meaning=f"{_BOTH.meaning}, and of uneven size", uneven=True)
_CATCH = _UNEVEN._replace(meaning=f"{_UNEVEN.meaning}, with a CV of 0.2 in the catch", catch_cv=0.2)
_MORTALITY = _CATCH._replace(meaning=f"{_CATCH.meaning} and in M", natural_mortality_cv=0.2)

SCENARIOS = {
    "independent": Scenario("independent"),
    "ages": Scenario("correlated 0.5 across a survey's ages", across_ages=0.5),
    "years": Scenario("correlated 0.5 across years", across_years=0.5),
    "ages-and-years": _BOTH,
    "uneven": _UNEVEN,
    "catch": _CATCH,
    "mortality": _MORTALITY,
    "precise": _MORTALITY._replace(
        meaning=f"{_MORTALITY.meaning}, and an sd of 0.35 in the indices", sd=0.35
    ),
    "surveys": Scenario("correlated 0.3 across all series and across years", 0.3, 0.3, 0.3),
    # Steps of 0.35 for blackfin, whose indices have an sd of 1.116.
    "drift": Scenario(
        "correlated 0.3 across a survey's ages, with a random walk in each survey's catchability",
        across_ages=0.3,
        sd_factor=0.75,
        drift=0.3136,
    ),
}
