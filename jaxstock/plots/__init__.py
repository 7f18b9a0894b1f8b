"""Every plot of the report. Each takes matplotlib axes first, and returns them."""

from jaxstock.plots.ages import at_age, bubbles, catch, coverage, per_recruit, stock_recruit
from jaxstock.plots.checks import influence, jitter, profile, retrospective, track_record
from jaxstock.plots.closed_loop import futures, trade_off
from jaxstock.plots.series import catch_options, fan, index_fit, overlay, trend
from jaxstock.plots.status import density, kobe, kobe_matrix

__all__ = [
    "at_age",
    "bubbles",
    "catch",
    "catch_options",
    "coverage",
    "density",
    "fan",
    "futures",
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
    "track_record",
    "trade_off",
    "trend",
]
