"""The catch of one fleet, as totals in weight and samples of their ages."""

from typing import Annotated

from pydantic import Field

from jaxstock._base.options import Options, Share, Span
from jaxstock.data.by_age import ByAge
from jaxstock.data.table import YearByAge
from jaxstock.data.yearly import ByYear, Yearly


class FleetCatch(Options):
    """One fleet's landings and dead discards."""

    name: Annotated[str, Field(min_length=1)]
    """The name of the fleet in tables and plots."""
    landings: Yearly | None = None
    """The landings in weight by year. The default is the sum of ``landings_at_age`` times
    ``landings_weight``."""
    landings_at_age: YearByAge | None = None
    """The numbers landed. If ``landings`` is given, only each year's proportions count."""
    landings_weight: ByAge | None = None
    """The mean weight of a landed fish. The default is the stock's ``catch_weight``."""
    landings_cv: ByYear | None = None
    """The coefficient of variation of the landings in weight."""
    landings_sample_size: ByYear | None = None
    """The effective number of fish aged in the landings. Zero leaves out that year's ages."""
    discards: Yearly | None = None
    """The weight of the discards that die, by year. The default is the sum of ``discards_at_age``
    times ``discards_weight``."""
    discards_at_age: YearByAge | None = None
    """The numbers of discards that die. If ``discards`` is given, only the proportions count."""
    discards_weight: ByAge | None = None
    """The mean weight of a discarded fish. The default is that of the landings."""
    discards_cv: ByYear | None = None
    """The coefficient of variation of the discards in weight."""
    discards_sample_size: ByYear | None = None
    """The effective number of fish aged in the discards."""
    released: ByAge | None = None
    """The share of the fish caught that is released, by age. The default follows from the
    landings and discards at age."""
    release_mortality: Share = 1.0
    """The share of the released fish that die."""
    ages: Span | None = None
    """The first and last age that its totals and compositions cover. The default is all."""
