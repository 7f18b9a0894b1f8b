"""Mohn's rho and hindcast skill of several runs, over the years and observations they share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxstock._base.labels import trends
from jaxstock._base.text import spans
from jaxstock.diagnostics.retrospective import hindcast, retrospective, skill
from jaxstock.errors import InputError, quietly
from jaxstock.inference.fit import Fit

_OBSERVATION = ["index", "age", "year"]


class Source(NamedTuple):
    """Where a run's refits come from."""

    last_year: int
    """The last year of its catch."""
    stored: Mapping[str, pd.DataFrame]
    """The tables that the run's own diagnostics made."""
    hindcast_years: int
    """The number of years that its stored hindcast tried."""
    fit: Callable[[], Fit]
    """It returns the fit, if the stored tables do not reach far enough back."""


@dataclass(frozen=True, eq=False)
class Performance:
    """How well each run would have done in the past. See `Comparison.performance`."""

    rho: pd.DataFrame
    """Mohn's rho, by run and quantity. A ``note`` says why it is missing or in doubt."""
    rho_years: list[int]
    """The last catch years of the peels, which are the same for every run."""
    skill: pd.DataFrame
    """By run: the ``mase`` of all indices together, from ``n`` observations, and a ``note``."""
    skill_by_index: pd.DataFrame
    """The ``mase`` and ``n`` of each run and index."""
    skill_years: list[int]
    """The years of the observations that every run predicts."""


class _Peels(NamedTuple):
    """A retrospective analysis, with its peels by their last catch year."""

    table: pd.DataFrame
    peels: pd.DataFrame

    @property
    def lead(self) -> int:
        """It is 1 if a survey after the last catch puts the comparison in that later year."""
        return int((self.peels["rho_year"] - self.peels.index).max())


def performance(sources: Mapping[str, Source], count: int) -> Performance:
    """Judge every run on the ``count`` years before the last year that all of them have."""
    last = min(source.last_year for source in sources.values())
    retrospectives, hindcasts = dict[str, _Peels](), dict[str, pd.DataFrame]()
    no_rho, no_skill = dict[str, str](), dict[str, str]()
    with quietly():
        for name, source in sources.items():
            needed = count + source.last_year - last
            fits: dict[int, Fit] = {}
            try:
                retrospectives[name] = _peels(source, needed, range(last - count, last), fits)
            except InputError as error:
                no_rho[name] = _sentence(error)
            try:
                hindcasts[name] = _hindcast(source, needed, range(last - count + 1, last + 1), fits)
            except InputError as error:
                no_skill[name] = _sentence(error)
    rho, rho_years = _shared_rho(retrospectives, no_rho)
    overall, by_index, skill_years = _shared_skill(hindcasts, no_skill)
    order = pd.Index(list(sources), name="run")
    rho, overall = rho.reindex(order), overall.reindex(order).astype({"n": "Int64"})
    for table, reasons in ((rho, no_rho), (overall, no_skill)):
        table["note"] = [reasons.get(name, "") for name in order]
    return Performance(rho, rho_years, overall, by_index, skill_years)


def _sentence(error: InputError) -> str:
    return f"There is none, as {error}"


def _converged(source: Source) -> Fit:
    if not (fit := source.fit()).converged:
        raise InputError("the fit did not converge.")
    return fit


def _peels(source: Source, needed: int, years: range, fits: dict[int, Fit]) -> _Peels:
    """Return the peels that end in these years and converged. New ones are added to ``fits``."""
    table, peels = (source.stored.get(name) for name in ("retrospective", "retrospective_peels"))
    if table is None or peels is None or "rho_year" not in peels or peels["peel"].max() < needed:
        found = retrospective(_converged(source), needed)
        fits.update(found.fits)
        table, peels = found.table, found.peels.reset_index()
    peels = peels[peels["last_year"].isin(years)].set_index("last_year")
    if not peels["converged"].any():
        raise InputError(f"every peel failed: {peels['note'].iloc[0]}")
    return _Peels(table.set_index(["peel", "year"]).sort_index(), peels[peels["converged"]])


def _hindcast(source: Source, needed: int, years: range, fits: dict[int, Fit]) -> pd.DataFrame:
    table = source.stored.get("hindcast")
    if table is None or source.hindcast_years < needed:
        table = hindcast(_converged(source), needed, peels=fits)
    if (table := table[table["year"].isin(years)]).empty:
        raise InputError(f"it predicts no observation of {spans(years)}.")
    return table.assign(note=table.get("note", "")).set_index(_OBSERVATION)


def _shared_rho(
    runs: Mapping[str, _Peels], notes: dict[str, str]
) -> tuple[pd.DataFrame, list[int]]:
    """Return rho from the peels that converged in every run, and add any doubts to the notes."""
    own_years = [set(run.peels.index) for run in runs.values()]
    years = sorted(set.intersection(*own_years)) if runs else []
    if not years:
        notes |= dict.fromkeys(runs, "There is none, as no peel converged in every run.")
        return pd.DataFrame(), []
    lead = min(run.lead for run in runs.values())
    rows = {}
    for name, run in runs.items():
        peels, whole = run.peels.loc[years], run.table.loc[0]
        rho = {}
        # Exploitable biomass depends on a forecast's settings, which a fit does not have.
        for quantity in (x for x in trends(whole.columns) if x != "exploitable_biomass"):
            ahead = lead if pd.notna(whole[quantity].iloc[-1]) else 0
            compared = peels.index + ahead
            ends = run.table.loc[list(zip(peels["peel"], compared, strict=True)), quantity]
            with np.errstate(all="ignore"):
                rho[quantity] = np.mean(ends.to_numpy() / whole[quantity][compared].to_numpy()) - 1
        rows[name] = rho
        doubts = []
        if failed := set.union(*own_years) - set(run.peels.index):
            doubts.append(f"Its peels to {spans(failed)} failed, so no run's rho has those years.")
        if len(doubtful := peels.index[peels["note"] != ""]):
            doubts.append(f"It rests on a doubtful fit to {spans(doubtful)}.")
        notes[name] = " ".join(doubts)
    return pd.DataFrame.from_dict(rows, orient="index"), years


def _shared_skill(
    runs: Mapping[str, pd.DataFrame], notes: dict[str, str]
) -> tuple[pd.DataFrame, pd.DataFrame, list[int]]:
    """Return the MASE of the observations that every run predicts, and add to the notes.

    An observation is the same if its naive error is, which shows both its value and its scale.
    """
    shared = pd.DataFrame()
    if runs:
        shared = pd.concat({k: x["naive_error"] for k, x in runs.items()}, axis=1, join="inner")
        shared = shared[np.isclose(shared.max(axis=1), shared.min(axis=1), rtol=1e-6, atol=1e-9)]
    if shared.empty:
        text = "There is none, as the runs predict no observation in common, on the same scale."
        notes |= dict.fromkeys(runs, text)
        by_index = pd.DataFrame(columns=["run", "index", "n", "mase", "note"])
        return pd.DataFrame(columns=["n", "mase"], dtype=float), by_index, []
    used = {name: x[x.index.isin(shared.index)].reset_index() for name, x in runs.items()}
    tables = {name: skill(hindcasts) for name, hindcasts in used.items()}
    rows = {}
    for name, table in tables.items():
        # A mean of each index's own MASE, as the indices may be on different scales.
        scaled = table[np.isfinite(table["mase"])]
        rows[name] = (
            len(shared),
            (scaled["mase"] * scaled["n"] / scaled["n"].sum()).sum(min_count=1),
        )
        if len(doubtful := used[name]["year"][used[name]["note"] != ""]):
            notes[name] = f"It rests on a doubtful fit for {spans(doubtful)}."
    overall = pd.DataFrame.from_dict(rows, orient="index", columns=["n", "mase"])
    by_index = pd.concat(tables, names=["run"]).reset_index()
    return overall, by_index, sorted(shared.index.unique("year").tolist())
