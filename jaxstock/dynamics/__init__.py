"""Population dynamics as pure JAX functions, safe under ``jit``, ``grad`` and ``vmap``.

F and M are instantaneous rates of fishing and natural mortality, per year. N is numbers on
1 January, and C the catch in the same unit. Biomass is in that unit times the unit of weight.
Arrays are by year and then age, from the first of each.
"""

from jaxstock.dynamics.catch import (
    MAX_F,
    POPE,
    Season,
    catch_numbers,
    exploitation_rate,
    f_from_numbers,
    f_from_quota,
    f_from_survivors,
    mean_survival,
    mortality_until,
    numbers_from_catch,
)
from jaxstock.dynamics.cohorts import (
    Cohorts,
    advance,
    back_calculate,
    fewest_recruits,
    project,
    replace_recruits,
)
from jaxstock.dynamics.growth import VonBertalanffy, next_mean_age
from jaxstock.dynamics.oldest import OldestRule, heincke_f, oldest_age_f
from jaxstock.dynamics.per_recruit import (
    Spawning,
    exploitable_biomass,
    f_at_level,
    f_at_slope,
    numbers_per_recruit,
    yield_per_recruit,
)
from jaxstock.dynamics.production import (
    Curve,
    f_from_catch,
    pella_tomlinson_year,
    schaefer_year,
    substep_year,
    surplus_production,
)
from jaxstock.dynamics.recruitment import (
    Ricker,
    StockRecruit,
    fit_ricker,
    fit_stock_recruit,
    innovations,
)
from jaxstock.dynamics.roots import fixed_point

__all__ = [
    "MAX_F",
    "POPE",
    "Cohorts",
    "Curve",
    "OldestRule",
    "Ricker",
    "Season",
    "Spawning",
    "StockRecruit",
    "VonBertalanffy",
    "advance",
    "back_calculate",
    "catch_numbers",
    "exploitable_biomass",
    "exploitation_rate",
    "f_at_level",
    "f_at_slope",
    "f_from_catch",
    "f_from_numbers",
    "f_from_quota",
    "f_from_survivors",
    "fewest_recruits",
    "fit_ricker",
    "fit_stock_recruit",
    "fixed_point",
    "heincke_f",
    "innovations",
    "mean_survival",
    "mortality_until",
    "next_mean_age",
    "numbers_from_catch",
    "numbers_per_recruit",
    "oldest_age_f",
    "pella_tomlinson_year",
    "project",
    "replace_recruits",
    "schaefer_year",
    "substep_year",
    "surplus_production",
    "yield_per_recruit",
]
