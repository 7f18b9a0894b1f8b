"""The four standard graphs of an advice sheet: catches, recruitment, fishing and the stock."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxstock._base.labels import interval_label
from jaxstock._base.text import ages_named, suggestion
from jaxstock.errors import InputError
from jaxstock.plots.ages import catch
from jaxstock.plots.inputs import Run
from jaxstock.plots.references import declared_levels, measured, reference_levels, reference_lines
from jaxstock.plots.style import (
    AS_TEXT,
    BLUE,
    INK,
    from_zero,
    new_figure,
    plain_numbers,
    styled,
    whole_years,
)

_PALE_BLUE = "#7fb8d8"


def standard_graphs(results: Run, figure: Figure | None = None) -> Figure:
    """Plot a run's catches, recruitment, fishing pressure and SSB, as ICES's advice does.

    They show the figures that the advice rests on, with intervals and reference points. A model
    without ages has its biomass in place of recruitment, and then F/Fmsy and B/Bmsy.

    Args:
        figure: An empty figure to draw in. The default is a new one.
    """
    return _draw(new_figure() if figure is None else figure, results)


@styled
def _draw(figure: Figure, results: Run) -> Figure:
    figure.set_size_inches(10, 6.2)
    figure.set_layout_engine("constrained")
    for number, quantity in enumerate(standard_quantities(results), 1):
        standard_graph(figure.add_subplot(2, 2, number), results, quantity)
    figure.supxlabel(standard_caption(results), fontsize="medium")
    if not results.fit.converged:
        figure.suptitle("The fit did not converge", weight="bold")
    return figure


def standard_quantities(results: Run) -> list[str]:
    """Name what the standard graphs show. A model with no recruits and no MSY has only three."""
    yearly, (b_ratio, f_ratio) = results.timeseries, results.status.ratios
    stock = "ssb" if "ssb" in yearly else "biomass"
    if results.fit.ages is None:
        # Such a model knows its status far better than its scale, so ICES plots the ratios.
        names = ["biomass", f_ratio if f_ratio in yearly else "f", b_ratio]
        if declared_levels(results, "f"):
            names[1] = "f"
    else:
        if not declared_levels(results, stock):
            stock = measured(results, b_ratio) or stock
        names = ["recruits", "f", stock]
    return ["catch", *(name for name in names if name in yearly)]


def standard_caption(results: Run) -> str:
    """Say what the intervals are, and whether the estimates are adjusted."""
    intervals = pd.concat(_intervals(results, x) for x in standard_quantities(results)[1:])
    text = "There are no intervals."
    if results.leading_method and intervals.notna().any(axis=None):
        name = interval_label(results.leading_method, results.level)
        text = f"Shading and whiskers: {name.replace('CI', 'confidence interval')}."
    return f"{text} The estimates are adjusted." if results.is_moved else text


@styled
def standard_graph(ax: Axes, results: Run, quantity: str) -> Axes:
    """Plot one of the standard graphs.

    Args:
        quantity: ``"catch"``, for the recorded catch, or a yearly quantity such as ``"ssb"``.
    """
    yearly = results.advised_timeseries
    if quantity == "catch":
        catch(ax, results.fit)
    elif quantity in yearly:
        estimate, intervals = yearly[quantity], _intervals(results, quantity)
        years, lower, upper = yearly.index, intervals["lower"], intervals["upper"]
        if quantity == "recruits":
            ax.bar(years, estimate.fillna(0), 0.8, color=_PALE_BLUE, linewidth=0)
            ax.vlines(years, lower, upper, color=INK, linewidth=0.6)
        else:
            ax.fill_between(years, lower, upper, color=BLUE, alpha=0.2, linewidth=0)
            known = estimate.dropna()
            ax.plot(known.index, known, "o-", color=BLUE, markevery=[-1], markersize=4)
        from_zero(ax, estimate, intervals, reach=3)
        plain_numbers(ax.yaxis)
    else:
        known = ["catch", *yearly]
        raise InputError(f"'{quantity}' is no yearly quantity. {suggestion(quantity, known)}")
    ax.set_xlim(yearly.index[0] - 1, yearly.index[-1] + 1)
    whole_years(ax)
    ax.set_title(standard_title(results, quantity), weight="bold", **AS_TEXT)
    return reference_lines(ax, reference_levels(results, quantity))


def standard_title(results: Run, quantity: str) -> str:
    """Name a standard graph in a manager's words, with its unit."""
    title, ages = results.label(quantity), results.fit.ages
    unit = title.removeprefix(results.label(quantity, unit=False))
    match quantity:
        case "catch":
            return f"Catches{unit}"
        case "recruits" if ages is not None:
            return f"Recruitment at age {ages[0]}{unit}"
        case "f" if results.f_ages:
            return f"Fishing pressure: F at {ages_named(results.f_ages)}{unit}"
        case "ssb":
            return f"Spawning stock: {title}"
    if quantity == "f" or quantity.startswith("f_over_"):
        return f"Fishing pressure: {title}"
    return f"Stock size: {title}" if quantity.startswith("b_over_") else title


def _intervals(results: Run, quantity: str) -> pd.DataFrame:
    """Return the leading method's interval in each year, with NaN where there is none."""
    table = results.quantities
    rows = table[table["method"] == results.leading_method].drop_duplicates("quantity")
    names = [f"{quantity}_{year}" for year in results.timeseries.index]
    return rows.set_index("quantity").reindex(names)[["lower", "upper"]].astype(float)
