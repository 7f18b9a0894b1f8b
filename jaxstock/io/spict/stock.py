"""Make a stock without ages from SPiCT's series, and refuse those that no model can take."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import listed, spans
from jaxstock.data.indices import within_the_limit
from jaxstock.data.table import Source
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, InputError, Message, Note, Serious
from jaxstock.io.files import InputFiles
from jaxstock.io.spict.layouts import Series, has_catch, series_in
from jaxstock.io.tables.delimited import Grid, split
from jaxstock.io.translation import Translation
from jaxstock.models.state_space_production.layout import CATCH, STEPS

_DECIMALS = 6  # of a time, which sums and midpoints blur beyond that
_HEAD = 20_000  # characters, within which a table has its header


def recognise(text: str) -> bool:
    """Whether this is the text of a table with SPiCT's catch."""
    try:
        return has_catch(split(text[:_HEAD], ""))
    except InputError:
        return False


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    """The table alone stands for the state-space production model with SPiCT's defaults."""
    return from_tables([split(text, str(path))], path.stem)


def from_tables(grids: Sequence[Grid], title: str) -> Translation:
    """One of the tables holds the catch, and any of them may hold indices."""
    into = Translation({"title": title, "model": {"kind": "state-space-production"}})
    found = [(grid, series) for grid in grids for series in series_in(grid, into.notes)]
    catches = [(grid, series) for grid, series in found if series.kind == "catch"]
    if not catches:
        raise InputError(f"{grids[0].name}: has no catch. Give it as fleet 1, or under 'obsC'.")
    if len(catches) > 1:
        names = listed([f"{series.name} in {Path(grid.name).name}" for grid, series in catches])
        raise InputError(f"{grids[0].name}: there are several catches: {names}. Give one.")
    entries: list[dict] = []
    for grid, series in found:
        if not len(series.values) and series.kind != "catch":
            into.notes.append(
                Caution(f"not used: '{series.name}' (no values).", "unused-input", grid.subject)
            )
            continue
        column, place = _yearly(grid, series, into.notes), (Path(grid.name), None)
        if series.kind == "catch":
            name = CATCH
            into.set("stock.catch", column, place)
        else:
            is_taken = any(entry["name"] == series.name for entry in entries)
            name = f"{Path(grid.name).stem}_{series.name}" if is_taken else series.name
            into.places["index", len(entries)] = place
            entries.append({"name": name, "values": column})
        if factors := _sd_factors(grid, series):
            into.document["model"].setdefault("sd_factors", {})[name] = factors
    try:
        into.document["index"] = within_the_limit(entries)
    except InputError as error:
        raise InputError(f"{grids[0].name}: {error}") from None
    return into


def columns_in(grid: Grid, notes: list[Message]) -> dict[str, Callable[[], Column]]:
    """The catch and the indices by name, for a setting that names the table as its ``file``."""
    found = [x for x in series_in(grid, notes) if len(x.values)]
    if uneven := [series.name for series in found if _sd_factors(grid, series)]:
        text = (
            f"the stdevfac of {listed(uneven)} is not read from a table that a setting names. "
            "'jaxstock init' on that table writes it out as model.sd_factors."
        )
        notes.append(Serious(text, "sd-factors-unread", grid.subject))
    return {series.name: partial(_yearly, grid, series, notes) for series in found}


def _years(series: Series) -> list[int]:
    return np.floor(series.times.round(_DECIMALS)).astype(int).tolist()


def _refuse(grid: Grid, series: Series, at_fault: NDArray, fault: str) -> None:
    """``fault`` may have a place for the time of the first observation that is at fault."""
    for row in np.flatnonzero(at_fault):
        raise grid.error(series.lines[row], fault.replace("{time}", f"{series.times[row]:.10g}"))


def _yearly(grid: Grid, series: Series, notes: list[Message]) -> Column:
    name, times = series.name, series.times.round(_DECIMALS)
    if not len(times):
        raise InputError(f"{grid.name}: {name} has no values. Give the catch.")
    _refuse(
        grid,
        series,
        np.full(len(times), series.kind == "effort"),
        f"{name} is effort, which SPiCT fits as an observation of F and jaxstock does not. Remove "
        "it, or give the catch divided by the effort as an index.",
    )
    _refuse(grid, series, np.isnan(times), f"this value of {name} has no time. Give it.")
    is_year = (times >= 0) & (times < 10_000)
    _refuse(grid, series, ~is_year, f"the time of {name}, {{time}}, is not a year. Correct it.")
    if series.kind == "catch":
        _check_annual(grid, series)
    years = _years(series)
    _refuse(
        grid,
        series,
        np.array([year in years[:row] for row, year in enumerate(years)]),
        f"{name} has a second value in one year, at {{time}}. Keep one, or make each season of an "
        "index a series of its own.",
    )
    if (negative := series.values < 0).any():
        text = (
            f"{name} is negative in {spans(np.array(years)[negative])}, which is taken as missing."
        )
        notes.append(Caution(text, "negative-as-missing", grid.subject))
    timings = () if series.kind == "catch" else _timings(grid, series, notes)
    source = Source(grid.name, dict(zip(years, series.lines.tolist(), strict=True)), timings)
    return Column(list(zip(years, np.where(negative, np.nan, series.values), strict=True)), source)


def _check_annual(grid: Grid, series: Series) -> None:
    """Where no interval is stated, SPiCT takes the shortest time between two catches."""
    times, durations = series.times.round(_DECIMALS), series.durations
    shortest = min(np.diff(np.unique(times)), default=1.0)
    durations = np.full(len(times), np.nan) if durations is None else durations
    durations = np.where(np.isnan(durations), shortest, durations).round(_DECIMALS)
    if len(odd := durations[durations != 1]):
        kind = "seasonal catches" if 0 < odd[0] < 1 else "such catches"
        fault = (
            f"the catch from {{time}} covers {odd[0]:g} years, and no model here takes {kind}. "
            "Give one total for each year."
        )
        _refuse(grid, series, durations != 1, fault)
    _refuse(
        grid,
        series,
        times % 1 != 0,
        "the catch starts at {time}, part of the way through a year. If that is when each fishing "
        "year starts, take that fraction off every time in the table.",
    )


def _timings(grid: Grid, series: Series, notes: list[Message]) -> tuple[float, ...]:
    """The times of year of an index. Those within one step of the model count as one."""
    shares = np.unique((series.times.round(_DECIMALS) % 1).round(_DECIMALS))
    if not shares.any() and not series.has_own_times:
        return ()
    if not shares.any():
        text = f"the times of {series.name} are whole years, so it is of 1 January, as in SPiCT."
        notes.append(Note(text, "timing-at-new-year", grid.subject))
    if len(shares) > 1 and np.ptp(shares) < 1 / STEPS:
        mean = round(float(np.mean(series.times % 1)), 3)
        text = (
            f"the times of {series.name} differ by under {1 / STEPS} of a year; their mean is used."
        )
        notes.append(Note(text, "timing-averaged", grid.subject))
        return (mean,)
    return tuple(shares.tolist())


def _sd_factors(grid: Grid, series: Series) -> dict[int, float]:
    """By year, those that differ from 1."""
    if (factors := series.sd_factors) is None or np.isnan(factors).all():
        return {}
    is_used = series.values > 0
    fault = (
        f"the stdevfac of {series.name} at {{time}} is not above zero. Give 1 for the usual error."
    )
    _refuse(grid, series, is_used & ~(factors > 0), fault)
    rows = zip(_years(series), factors.tolist(), is_used, strict=True)
    return {year: factor for year, factor, used in rows if used and factor != 1}
