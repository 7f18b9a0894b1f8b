"""The page of a stock's data before any fit, which ``jaxstock check --report`` writes."""

import os
from collections.abc import Iterable
from pathlib import Path

import matplotlib as mpl

from jaxstock._base.scratch import scratch_folder
from jaxstock._base.text import ages_named, counted, spans
from jaxstock.assessment.assessment import Assessment, Units
from jaxstock.data import as_series
from jaxstock.data.biomass import BiomassStock
from jaxstock.data.checks import doubts
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError, Message, Serious, ranked
from jaxstock.io.results_folder import writing_to
from jaxstock.report import data_figures
from jaxstock.report.canvas import drawing
from jaxstock.report.digest import TextTable
from jaxstock.report.page import template

FILE = "data.html"
_SIGNATURE = "<!-- jaxstock's page of data -->"  # in the template; it marks a page to be replaced
_PIXELS_PER_INCH = 150  # of plots with too many bubbles to draw as shapes


def write_data_report(source: Assessment | Stock | BiomassStock, folder: str | Path) -> Path:
    """Write ``data.html``, a page of plots of the data, and return its path. Nothing is fitted.

    It replaces an earlier such page in ``folder``, and touches no other file.

    Args:
        source: An assessment, as `load` returns it, or a stock alone.
    """
    if isinstance(source, Assessment):
        stock, title, units = source.data, source.title, source.units
    else:
        stock, title, units = source, "Stock", Units()
    if not isinstance(stock, Stock | BiomassStock):
        raise InputError(
            f"a report of the data needs a Stock or a BiomassStock, and not {type(stock).__name__}."
            " Give one, or the assessment that js.load returns."
        )
    if isinstance(source, Assessment):
        messages = source.check() if stock.indices else list(source.notes)
    else:
        messages = list(doubts(stock))
    path = Path(folder) / FILE
    with writing_to(path.parent):
        _refuse_another_file(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(path.parent, ".jaxstock-page-") as scratch:
            page = render(stock, title, units, messages)
            (scratch / FILE).write_text(page, encoding="utf-8", errors="replace")
            (scratch / FILE).replace(path)
    return path


@drawing()
@mpl.rc_context({"savefig.dpi": _PIXELS_PER_INCH})
def render(
    stock: Stock | BiomassStock, title: str, units: Units, messages: Iterable[Message]
) -> str:
    """Return the whole page, with its figures inside it."""
    warnings, notes = ranked(messages)
    return template("data.html").render(
        title=f"{title}: the data",
        stock=stock,
        units=units,
        summary=_summary(stock),
        serious=[text for text in warnings if isinstance(text, Serious)],
        warnings=[text for text in warnings if not isinstance(text, Serious)],
        notes=notes,
        indices=_index_table(stock),
        totals=as_series.index_totals(stock),
        most_missing=f"{as_series.MOST_MISSING:.0%}",
        catch_at_age=as_series.catch_at_age(stock) if isinstance(stock, Stock) else None,
        surveys=as_series.surveys_at_age(stock) if isinstance(stock, Stock) else {},
        figures=data_figures,
    )


def _refuse_another_file(path: Path) -> None:
    if not os.path.lexists(path):
        return
    if path.is_symlink() or not path.is_file() or _SIGNATURE.encode() not in path.read_bytes():
        raise InputError(
            f"{path.parent} has {path.name}, which jaxstock did not write, and will not overwrite. "
            "Choose another folder."
        )


def _summary(stock: Stock | BiomassStock) -> str:
    ages = ""
    if isinstance(stock, Stock):
        ages = f" at {ages_named(stock.ages)}{'+' * stock.has_plus_group}"
    indices = counted(len(stock.indices), "index", "indices") if stock.indices else "no index"
    return f"The stock has a catch for {spans(stock.years)}{ages}, and {indices}."


def _index_table(stock: Stock | BiomassStock) -> TextTable:
    def span(ends: list[int] | None) -> str:
        return spans(range(ends[0], ends[1] + 1)) if ends else "-"

    rows = []
    for one in stock.overview()["indices"]:
        timing = f"{x:.3g}" if isinstance(x := one["timing"], float) else x
        count = str(one["observations"])
        rows.append([one["name"], span(one["years"]), span(one["ages"]), timing, count])
    return TextTable("The indices", ["Index", "Years", "Ages", "Timing", "Observations"], rows)
