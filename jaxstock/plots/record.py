"""The plot of the retrospective record by which the robust method moves its interval."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxstock._base.labels import interval_label, label
from jaxstock._base.text import listed
from jaxstock.errors import InputError
from jaxstock.plots.inputs import Recorded
from jaxstock.plots.style import AS_TEXT, BLUE, INK, ORANGE, log_numbers, styled, whole_years

_YEARS_BEFORE = 2  # those shown before the earliest peel's
_MOST_LABELS = 8


@styled
def robust_record(
    ax: Axes, robust: Recorded, quantity: str | None = None, *, level: float = 0.9
) -> Axes:
    """Plot each peel's estimate of its own last year against the fit, and the robust interval.

    The scale is logarithmic, so that equal ratios look equal.

    Args:
        robust: The result of `robust`.
        quantity: One of those in its record. The default is the stock's size.
    """
    if not (record := getattr(robust, "record", None)):
        raise InputError("there is no retrospective record. Give robust(fit) with some peels.")
    known = list(record.table["quantity"].unique())
    if (quantity := quantity or known[0]) not in known:
        raise InputError(f"the record has no '{quantity}'. It has {listed(known)}.")
    peels = record.table[record.table["quantity"] == quantity]
    yearly = robust.summarize(quantity, level=level).loc[peels["year"].min() - _YEARS_BEFORE :]
    yearly = yearly[yearly["estimate"] > 0]
    ax.plot(
        yearly.index, yearly["estimate"], ".-", color=INK, label="this fit, unadjusted", zorder=3
    )
    _earlier_estimates(ax, peels)
    lower, upper, name = yearly["lower"], yearly["upper"], interval_label("robust", level)
    ax.plot(yearly.index, yearly["adjusted"], "--", color=BLUE, label="adjusted (robust median)")
    ax.fill_between(yearly.index, lower, upper, color=BLUE, alpha=0.15, linewidth=0, label=name)
    ax.vlines(yearly.index[-1:], lower.iloc[-1:], upper.iloc[-1:], BLUE, linewidth=2.5)
    ax.plot(yearly.index[-1:], yearly["adjusted"].iloc[-1:], "D", color=BLUE, markersize=5)
    ax.set_yscale("log")
    ax.margins(y=0.14)
    ax.set_title(label(quantity), **AS_TEXT)
    log_numbers(ax.yaxis)
    whole_years(ax, 5)
    return ax


def _earlier_estimates(ax: Axes, peels: pd.DataFrame) -> None:
    """Join each to the fit's estimate of the same year, and label it with the difference."""
    ax.vlines(peels["year"], peels["now"], peels["then"], ORANGE, linewidth=1)
    ax.plot(peels["year"], peels["then"], "o", color=ORANGE, label="as first estimated", zorder=4)
    if len(peels) > _MOST_LABELS:
        return
    for year, then, error in peels[["year", "then", "error"]].dropna().to_numpy():
        ax.annotate(
            f"{np.expm1(error):+.0%}",
            (year, then),
            (0, np.copysign(10, error)),
            textcoords="offset points",
            ha="center",
            va="center",
            color=ORANGE,
            size=7,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3},
        )
