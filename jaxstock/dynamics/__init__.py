"""Population dynamics as pure JAX functions, safe under ``jit``, ``grad`` and ``vmap``."""

from jaxstock.dynamics.catch import (
    MAX_F,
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
from jaxstock.dynamics.cohorts import Cohorts, advance, back_calculate, oldest_age_f, project
from jaxstock.dynamics.production import (
    Curve,
    f_from_catch,
    pella_tomlinson_year,
    schaefer_year,
    substep_year,
    surplus_production,
)

__all__ = [
    "MAX_F",
    "Cohorts",
    "Curve",
    "Season",
    "advance",
    "back_calculate",
    "catch_numbers",
    "exploitation_rate",
    "f_from_catch",
    "f_from_numbers",
    "f_from_quota",
    "f_from_survivors",
    "mean_survival",
    "mortality_until",
    "numbers_from_catch",
    "oldest_age_f",
    "pella_tomlinson_year",
    "project",
    "schaefer_year",
    "substep_year",
    "surplus_production",
]
