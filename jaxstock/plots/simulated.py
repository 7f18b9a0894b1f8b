"""Plots of the long simulations from which ICES's reference points are derived."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from jaxstock.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    from_zero,
    line_style,
    plain_numbers,
    styled,
)

_F_AXIS = "Intended mean F (per year)"


@styled
def recruitment_curves(
    ax: Axes,
    pairs: pd.DataFrame,
    recruitment: pd.DataFrame,
    marks: Mapping[str, float] | None = None,
) -> Axes:
    """Plot the stock-recruit pairs with their fitted curves, and the range of simulated recruits.

    Args:
        pairs: This and ``recruitment`` are those of `IcesReferencePoints`.
        marks: Values of SSB by name, such as Blim.
    """
    band = recruitment.index, recruitment["lower"], recruitment["upper"]
    ax.fill_between(*band, color=GREY, alpha=0.15, linewidth=0, label="90% of simulated recruits")
    for position, kind in enumerate(recruitment.columns.drop(["lower", "median", "upper"])):
        ax.plot(recruitment[kind], label=kind, **line_style(position))
    for is_used, own in pairs.groupby("is_used"):
        look: Any = (
            {"markerfacecolor": INK} if is_used else {"markerfacecolor": "w", "label": "left out"}
        )
        ax.plot(own["ssb"], own["recruits"], "o", color=INK, markersize=3.5, **look)
    for year, ssb, recruits in pairs[["year", "ssb", "recruits"]].itertuples(index=False):
        place: Any = {"xytext": (3, 2), "textcoords": "offset points"}
        ax.annotate(f"{year % 100:02d}", (ssb, recruits), fontsize=6.5, color=GREY, **place)
    ax.set_xlim(left=0)
    from_zero(ax, pairs["recruits"], recruitment["upper"], reach=1.2)
    plain_numbers(ax.xaxis, 8)
    plain_numbers(ax.yaxis)
    return _marked(ax, marks)


@styled
def long_term(
    ax: Axes, profile: pd.DataFrame, quantity: str, marks: Mapping[str, float] | None = None
) -> Axes:
    """Plot the long-term median of a quantity against F, with the range of 90% of years.

    Args:
        profile: One run of the ``profiles`` of `IcesReferencePoints`.
        quantity: ``"recruits"``, ``"ssb"``, ``"catch"`` or ``"landings"``.
        marks: Values of F by name.
    """
    lower, median, upper = (profile[f"{quantity}_{x}"] for x in ("lower", "median", "upper"))
    ax.fill_between(
        profile.index, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label="90% of years"
    )
    ax.plot(median, color=BLUE, label="median")
    from_zero(ax, median, upper, reach=2.0)
    ax.set(xlim=(0, profile.index[-1]), xlabel=_F_AXIS)
    plain_numbers(ax.yaxis)
    return _marked(ax, marks)


@styled
def long_term_risk(
    ax: Axes, profile: pd.DataFrame, marks: Mapping[str, float] | None = None
) -> Axes:
    """Plot the share of years with SSB below Blim, and below Bpa, against F. See `long_term`."""
    ax.plot(profile["risk_blim"], color=ORANGE, label="below Blim")
    ax.plot(profile["risk_bpa"], color=BLUE, linestyle="--", label="below Bpa")
    ax.set(xlim=(0, profile.index[-1]), ylim=(0, 1.02), xlabel=_F_AXIS)
    ax.set_yticks([0.05, 0.25, 0.5, 0.75, 1])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _marked(ax, marks)


def _marked(ax: Axes, marks: Mapping[str, float] | None) -> Axes:
    """Draw a named vertical line at each value. Those that coincide share one."""
    names: dict[float, list[str]] = {}
    for name, value in (marks or {}).items():
        if np.isfinite(value):
            names.setdefault(value, []).append(name)
    for value, own in names.items():
        ax.axvline(value, color=INK, linewidth=0.8, linestyle=":")
        place: Any = {"xycoords": ("data", "axes fraction"), "ha": "right", "va": "top"}
        ax.annotate(" = ".join(own), (value, 0.99), rotation=90, fontsize=8, **place)
    return ax
