"""The settings of the tuned VPA."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from jaxstock._base.options import Count, NonNegative, Options, Whole
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError
from jaxstock.models.age_model import spans_moved
from jaxstock.models.model import Exhibit
from jaxstock.models.vpa.options import VpaOptions

if TYPE_CHECKING:
    from jaxstock.models.problem import Problem


class Shrinkage(Options):
    """Pull the last years' log recruits towards their earlier mean, by inverse variance."""

    years: Count
    """How many."""
    se: tuple[NonNegative, ...] | None = None
    """The standard error of each one's log. The default is simulated."""
    draws: Annotated[Whole, Field(ge=100, le=100_000)] = 10_000
    """For that simulation."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """Of those draws."""
    bootstrap_centre: Literal["tuned", "shrunk"] = "tuned"
    """The last year's F about which replicates are drawn. Each is then shrunk, so that
    ``"shrunk"`` shrinks twice."""
    shared_draws: bool = False
    """One draw of recruitment noise for all shrunk years, and one for both future years."""

    @model_validator(mode="after")
    def _one_per_year(self) -> Self:
        if self.se is not None and len(self.se) != self.years:
            raise InputError(f"needs {self.years} values, one per shrunk year.", ("se",))
        return self


class TunedVpa(VpaOptions):
    """A VPA whose last F at each age is its mean catchability times the last effort (Punt 1994).

    With several fleets, each one's log estimate is weighted by the inverse of its variance.
    """

    kind: Literal["tuned-vpa"] = "tuned-vpa"
    oldest_f_noise: NonNegative | Literal["from-logs", "from-differences"] = "from-logs"
    """The standard deviation of the bootstrap's yearly noise on the log of the oldest-age mean; or
    take it from the fit's scatter about the mean, in logs or, as Punt (1994) did, in F itself."""
    shrinkage: Shrinkage | None = None
    """Of recent recruitment."""

    @property
    def supports_robust(self) -> bool:
        return False

    def check(self, data: Stock) -> list[str]:
        from jaxstock.models.tuned.layout import lay_out

        return lay_out(self, data).warnings

    def peeled(self, last_year: int, count: int) -> Self:
        if not self.shrinkage:
            return super().peeled(last_year, count)
        model = spans_moved(self, last_year - self.shrinkage.years, count)
        # Standard errors that were given are those of other years.
        return model.replace(shrinkage=self.shrinkage.replace(se=None)) if count else model

    def bind(self, data: Stock) -> "Problem":
        from jaxstock.models.tuned.setup import set_up

        return set_up(self, data)

    def review(self, data: Stock, state: Any) -> list[str]:
        from jaxstock.models.vpa.review import review

        return review(data, state, self.rule_for(data).plus_group)

    def statistics(self, fit: Any) -> dict[str, float]:
        from jaxstock.models.tuned.setup import statistics

        return statistics(fit)

    def exhibits(self, fit: Any) -> list[Exhibit]:
        from jaxstock.models.tuned.setup import DOUBTFUL_SD, RELIABLE_SD

        sds = fit.residuals.groupby(["index", "age"], sort=False)["sd"].first().reset_index()
        guide = np.select(
            [sds["sd"] <= RELIABLE_SD, sds["sd"] <= DOUBTFUL_SD], ["reliable", "fair"], "caution"
        )
        text = (
            f"The residual standard deviation at each age. Tuning is reliable below {RELIABLE_SD}, "
            f"and doubtful where several are above {DOUBTFUL_SD} (Punt 1994)."
        )
        return [Exhibit("Tuning", text, sds.assign(guide=guide).to_dict("records"))]
