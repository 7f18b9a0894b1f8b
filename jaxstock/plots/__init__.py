"""Every plot of the reports. Each takes matplotlib axes first, and returns them.

The exceptions are `summary` and `standard_graphs`, which each return a whole figure.
"""

from jaxstock.plots.ages import (
    at_age,
    bubbles,
    catch,
    coverage,
    per_recruit,
    stock_recruit,
)
from jaxstock.plots.checks import influence, jitter, profile, retrospective, track_record
from jaxstock.plots.cohorts import (
    age_anomalies,
    age_bubbles,
    catch_curve_z,
    catch_curves,
    cohort_tracking,
)
from jaxstock.plots.data_series import biology, catch_by_fleet, index_correlations, index_trends
from jaxstock.plots.fleets import f_by_fleet, mean_age, proportions, selectivity
from jaxstock.plots.record import robust_record
from jaxstock.plots.references import reference_lines
from jaxstock.plots.residuals import by_age, qq
from jaxstock.plots.series import catch_options, fan, futures, index_fit, overlay, trade_off, trend
from jaxstock.plots.simulated import long_term, long_term_risk, recruitment_curves
from jaxstock.plots.standard import standard_graph, standard_graphs
from jaxstock.plots.status import declared_kobe, density, kobe, kobe_matrix
from jaxstock.plots.whole_fit import summary

__all__ = [
    "age_anomalies",
    "age_bubbles",
    "at_age",
    "biology",
    "bubbles",
    "by_age",
    "catch",
    "catch_by_fleet",
    "catch_curve_z",
    "catch_curves",
    "catch_options",
    "cohort_tracking",
    "coverage",
    "declared_kobe",
    "density",
    "f_by_fleet",
    "fan",
    "futures",
    "index_correlations",
    "index_fit",
    "index_trends",
    "influence",
    "jitter",
    "kobe",
    "kobe_matrix",
    "long_term",
    "long_term_risk",
    "mean_age",
    "overlay",
    "per_recruit",
    "profile",
    "proportions",
    "qq",
    "recruitment_curves",
    "reference_lines",
    "retrospective",
    "robust_record",
    "selectivity",
    "standard_graph",
    "standard_graphs",
    "stock_recruit",
    "summary",
    "track_record",
    "trade_off",
    "trend",
]
