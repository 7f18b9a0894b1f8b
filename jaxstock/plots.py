"""Every plot of the report. Each takes matplotlib axes first, and returns them."""

from jaxstock.report.ages import plot_at_age as at_age
from jaxstock.report.ages import plot_bubbles as bubbles
from jaxstock.report.ages import plot_catch as catch
from jaxstock.report.ages import plot_coverage as coverage
from jaxstock.report.ages import plot_per_recruit as per_recruit
from jaxstock.report.ages import plot_stock_recruit as stock_recruit
from jaxstock.report.checks import plot_influence as influence
from jaxstock.report.checks import plot_jitter as jitter
from jaxstock.report.checks import plot_profile as profile
from jaxstock.report.checks import plot_retrospective as retrospective
from jaxstock.report.plots import plot_catch_options as catch_options
from jaxstock.report.plots import plot_index_fit as index_fit
from jaxstock.report.plots import plot_overlay as overlay
from jaxstock.report.plots import plot_trend as trend
from jaxstock.report.status import plot_density as density
from jaxstock.report.status import plot_fan as fan
from jaxstock.report.status import plot_kobe as kobe
from jaxstock.report.status import plot_kobe_matrix as kobe_matrix

__all__ = [
    "at_age",
    "bubbles",
    "catch",
    "catch_options",
    "coverage",
    "density",
    "fan",
    "index_fit",
    "influence",
    "jitter",
    "kobe",
    "kobe_matrix",
    "overlay",
    "per_recruit",
    "profile",
    "retrospective",
    "stock_recruit",
    "trend",
]
