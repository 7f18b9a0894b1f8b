"""A stock with ages from tables of catch, biology and indices."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import ages_named, listed
from jaxstock.assessment.overrides import as_option
from jaxstock.data.placeholders import filled
from jaxstock.data.table import Table
from jaxstock.errors import Caution, Guess, InputError, Message, Note, Serious
from jaxstock.io.folders import behaviour, removals, roles, survey_times
from jaxstock.io.folders.sheet import Sheet, lone_number
from jaxstock.io.folders.unclear import unclear
from jaxstock.io.folders.unused import Unused
from jaxstock.io.folders.without_ages import index_name, indices_of
from jaxstock.io.guesses import GUESSES
from jaxstock.io.tables import columns, index_columns
from jaxstock.io.tables.column_roles import is_named_as_a_total
from jaxstock.io.tables.fleets import SEASON, SUM
from jaxstock.io.tables.grid import fleets_in, split_by_fleet, table_in
from jaxstock.io.tables.labels import is_calendar_year
from jaxstock.io.tables.totals import combine
from jaxstock.io.timing import timings_of
from jaxstock.io.translation import Translation

_NUMBERS = (roles.CATCH, roles.LANDED, roles.DISCARDED)
_RATES = ("natural_mortality", "f_before_spawning", "m_before_spawning")
_FEW = 0.05
_OF_RECRUITS = re.compile(r"\b(recruit\w*|juveniles?|yoy|young)\b")


def read(translation: Translation, sheets: list[Sheet], path: Path, unused: Unused) -> None:
    """Put the catch, the biology and the indices in these tables into the translation."""
    translation.needs_model = True
    translation.simple_kind = "adapt"
    translation.document["index"] = []
    reader = _Reader(translation, sheets, path, unused)
    for sheet in sheets:
        reader.add_biology(sheet)
    reader.add_totals()
    removals.settle(translation, unused)
    reader.fill_stock_weights()
    reader.add_indices()


def _is_short(sheet: Sheet) -> bool:
    """Return whether it has years, though too few for `Sheet.is_by_year` to tell."""
    return any(is_calendar_year(cell) for row in sheet.grid.rows for cell in row.cells)


class _Reader:
    """Gives each table its place in a stock with ages, starting with the catch."""

    def __init__(
        self, translation: Translation, sheets: list[Sheet], path: Path, unused: Unused
    ) -> None:
        self.translation = translation
        self.sheets = sheets
        self.path = path
        self.unused = unused
        self.sources: dict[str, Sheet] = {}
        numbers = {}
        for role in _NUMBERS:
            found = [x for x in sheets if x.role == role and x.lists is None and x.table]
            if len(found) > 1:
                fault = (
                    f"{listed([x.label for x in found])} could each be the {roles.spoken(role)}."
                )
                raise unclear(path, f"{fault} Keep one, or add them up.", sheets, role, found)
            if found and (table := found[0].table):
                numbers[role] = table
                self._set(role, table, found[0])
                self._doubt_sum(role, found[0])
        self.catch = numbers.get(roles.CATCH) or numbers[roles.LANDED]
        self.ages = self.catch.ages
        if roles.CATCH not in numbers:
            self.ages = tuple(sorted({age for table in numbers.values() for age in table.ages}))
        names = {roles.words_of(sheet.name).rpartition(" ")[2] for sheet in sheets}
        names |= {roles.words_of(sheet.name).partition(" ")[0] for sheet in sheets}
        self.is_frasyr = {"caa", "waa", "maa"} <= names
        if self.is_frasyr and not self.catch.plus_group:
            translation.set("stock.plus_group", True)
            translation.assumed["stock", "plus_group"] = Note(
                f"Age {self.ages[-1]} is taken as a plus group, as frasyr does. If it is a single "
                "age, set stock.plus_group = false.",
                "plus-group-assumed",
            )

    def add_biology(self, sheet: Sheet) -> None:
        """Set the biology that a sheet holds: lists by age, one number, or a table."""
        role = sheet.role
        if role in (roles.TIMING, roles.ERRORS):
            return
        if sheet.lists is not None:
            self._add_lists(sheet)
        elif role in (*roles.BIOLOGY, roles.LANDED_FRACTION):
            value: Any = lone_number(sheet.grid)
            if value is None:
                numbers = self.sources.get(NUMBERS_OF.get(role or "", ""))
                value = _yearly(sheet, numbers, self.translation) or sheet.table
            if value is None and role in _RATES and len(sheet.columns) == 1:
                column = next(iter(sheet.columns.values()))()
                values = np.tile(column.values[:, None], len(self.ages))
                value = Table(values, years=column.years, ages=self.ages, source=column.source)
            if value is None:
                raise InputError(
                    f"{sheet.grid.name}: has the columns {listed(list(sheet.columns))}, and no "
                    f"ages. Give the {roles.spoken(role)} by age, or rename the table."
                )
            self._set(role, value, sheet)

    def add_totals(self) -> None:
        """Set the catch in weight by year, which only serves as a check."""
        for role in roles.REMOVALS:
            for sheet in self.sheets:
                if sheet.role != role or sheet.lists is not None or sheet in self.sources.values():
                    continue
                if sheet.table:
                    self.unused.add(sheet.label, "named as the catch in weight, not in numbers")
                elif role == roles.DISCARDED:
                    self.unused.add(sheet.label, roles.NOT_INPUT["discard_totals"])
                elif roles.LANDINGS in self.sources:
                    self.unused.add(sheet.label, "another table gives the catch in weight", Note)
                elif not (total := columns.catch_in_weight(sheet.columns)):
                    self.unused.add(sheet.label, "no ages, and no one column of catch in weight")
                else:
                    self._set(roles.LANDINGS, total.catch, sheet)
                    for name in (name for name in sheet.columns if name not in total.headings):
                        reason = "the table's total catch is enough to check the catch at age"
                        self.unused.add_column(name, sheet.label, reason, Note)

    def fill_stock_weights(self) -> None:
        """Fill a few gaps in the stock weights, as a survey that missed an age leaves."""
        stock = self.translation.document["stock"]
        table = stock.get("weight")
        if not isinstance(table, Table) or not {roles.CATCH_WEIGHT, roles.LANDED_WEIGHT} & {*stock}:
            return
        known = np.where(table.values > 0, table.values, np.nan)
        gaps = np.isnan(table.values) & (self.catch.on_grid(table.years, table.ages) > 0)
        if not gaps.any() or gaps.mean() > _FEW or np.isnan(known).all(axis=0).any():
            return  # the stock refuses what is missing
        values = np.where(gaps, filled(known), table.values)
        labels = table.to_dict()["ages"]
        stock["weight"] = Table(values, years=table.years, ages=labels, source=table.source)
        self.translation.assumed["stock", "weight"] = Caution(
            f"has no weight in {listed(table.cells(gaps))}. Each "
            "takes the mean of the nearest years at its age. Give a value to use another.",
            "biology-filled",
            self.sources["weight"].label,
        )

    def add_indices(self) -> None:
        """Add each remaining table as an index, or name it as unused."""
        candidates = [x for x in self.sheets if x.role in (roles.INDEX, None) and x.lists is None]
        nameless = [x.table for x in candidates if x.role is None and x.table]
        are_fleets = behaviour.is_sum_of(nameless, self.catch)
        times = survey_times.read(self.sheets, self.unused)
        for sheet in candidates:
            if sheet.role is None and sheet.is_unnamed:
                self.unused.add(sheet.label, "neither a name nor a title says what it holds")
            elif not sheet.is_by_year and self.catch.years[0] >= 1000 and not _is_short(sheet):
                self.unused.add(sheet.label, "named as an index, but has no years")
            elif not sheet.table:
                self._add_biomass(sheet, times)
            elif sheet.role is None and are_fleets:
                self.unused.add(sheet.label, "parts that add up to the catch")
            elif self._is_an_index(sheet, sheet.table):
                self._add_index({"name": sheet.name, "values": sheet.table}, sheet, times)
        times.name_the_rest(self.translation, self.unused)
        for sheet in self.sheets:
            if sheet.role == roles.ERRORS:
                reason = "named as errors; an assessment file can give them as an index's cv or sd"
                self.unused.add(sheet.label, reason)

    def _doubt_sum(self, role: str, sheet: Sheet) -> None:
        if not sheet.doubt:
            return
        has_parts = any(x.role in _NUMBERS and x is not sheet and x.table for x in self.sheets)
        key = ("stock", role if has_parts else roles.CATCH)
        parts = [*list(fleets_in(sheet.grid))[:8], SUM]
        options = "\n".join(as_option(key, f"{sheet.reference}#{part}") for part in parts)
        self.translation.unclear[key] = (
            f"{sheet.grid.name}: {sheet.doubt}. Name the one to use or, if they are separate "
            f"fleets, ask for their sum:\n\n{options}"
        )

    def _is_an_index(self, sheet: Sheet, table: Table) -> bool:
        """Judge a table by age by its name and its values, and say what was decided."""
        notes = self.translation.notes
        stock = self.translation.document["stock"]
        if sheet.role == roles.INDEX:
            if verdict := behaviour.like_biology(table):
                notes.append(
                    Serious(
                        f"is fitted, as it is named as an index, but its "
                        f"{verdict.reason}. Rename it if it is not one.",
                        "index-like-biology",
                        sheet.label,
                    )
                )
            counts_rows = table.ages == tuple(range(1, len(table.ages) + 1))
            is_odd = self.is_frasyr or len(table.ages) == 1 or table.ages[-1] > self.ages[-1]
            name = sheet.name.lower()
            if (
                counts_rows
                and is_odd
                and re.search("index|indices|cpue", name)
                and "age" not in name
            ):
                notes.append(
                    Serious(
                        f"its labels are taken as {ages_named(table.ages)}, so it "
                        "is an index of numbers at age. If they only number the rows, as in "
                        "frasyr, give each row a name, or set each index's ages and units.",
                        "row-numbers-as-ages",
                        sheet.label,
                    )
                )
            return True
        if (verdict := behaviour.not_an_index(table, self.catch, stock)) is None:
            notes.append(
                Caution("is taken as an index of numbers at age.", "taken-as-index", sheet.label)
            )
            return True
        has_weights = verdict.role == "weight" and not stock.keys().isdisjoint(
            [roles.CATCH_WEIGHT, roles.LANDED_WEIGHT]
        )
        if verdict.role and verdict.role not in stock and not has_weights:
            what = roles.spoken(verdict.role)
            fault = (
                f"the name of {sheet.label} does not say what it holds. Its {verdict.reason}, and "
                f"no table is named as the {what}. If it is that, name it '{what}'."
            )
            raise unclear(self.path, fault, self.sheets, verdict.role, [sheet])
        self.unused.add(sheet.label, f"not named or shaped as an index: {verdict.reason}")
        return False

    def _add_lists(self, sheet: Sheet) -> None:
        """Set each list by age as the biology that its heading names."""
        lists = sheet.lists or {}
        found = {heading: roles.by_name(heading) for heading in lists}
        filled = [heading for heading, values in lists.items() if values]
        if len(filled) == 1 and sheet.role in roles.BIOLOGY:
            if found[filled[0]] in ("lengths", roles.ERRORS):
                raise InputError(
                    f"{sheet.grid.name}: is named as the {roles.spoken(sheet.role)}, but its only "
                    f"values are under '{filled[0]}'. Correct that heading, or rename the table."
                )
            found[filled[0]] = sheet.role
        for heading, role in found.items():
            if role is None or role not in roles.BIOLOGY:
                reason = "by age alone, and not named as a weight, M, maturity or a share of F or M"
                self.unused.add_column(heading, sheet.label, reason)
                continue
            if absent := [age for age in self.ages if not lists[heading].get(age, -1) >= 0]:
                raise InputError(
                    f"{sheet.grid.name}: '{heading}' needs a value at {ages_named(absent)}. Add it."
                )
            self._set(role, [lists[heading][age] for age in self.ages], sheet)
        if not lists:
            self.unused.add(sheet.label, "ages with no values")

    def _add_biomass(self, sheet: Sheet, times: survey_times.SurveyTimes) -> None:
        """Add the columns of a table without ages as indices of the whole stock."""
        entries = self.translation.document["index"]
        choice = indices_of(sheet, self.unused, by_heading=sheet.role is None)
        used = choice.indices
        if len(used) > 3 and all(re.fullmatch(r"[^\W\d]{1,2}\W?\d+", name) for name in used):
            fault = (
                f"the headings of {sheet.label}, {listed(used, 3)}, do not say whether each is an "
                "age or an index of the whole stock. Head each with its age or its survey's name."
            )
            raise unclear(self.path, fault, self.sheets, roles.INDEX, [])
        for heading in used:
            name = index_name(heading, sheet, used, entries)
            if heading in choice.unclear:
                fault = index_columns.refusal(sheet.grid.name, heading, name)
                self.translation.unclear["index", name] = fault
            elif _OF_RECRUITS.search(roles.words_of(f"{sheet.name} {heading}")):
                self._doubt_ages(name, sheet)
            of_ssb = re.search("ssb|spawn|egg", f"{sheet.name} {heading}", re.IGNORECASE)
            units = "ssb" if of_ssb else "biomass"
            self.translation.assumed["index", len(entries), "units"] = Caution(
                f"has no ages, and is taken as an index of the whole stock's {units}. If "
                "it is not, set its units and ages.",
                "index-units-assumed",
                name,
            )
            entry = {"name": name, "values": sheet.columns[heading](), "units": units}
            self._add_index(entry | {"ages": [self.ages[0], self.ages[-1]]}, sheet, times)

    def _doubt_ages(self, name: str, sheet: Sheet) -> None:
        ages = as_option(("index", name, "ages"), [self.ages[0], self.ages[0]])
        self.translation.unclear["index", name, "ages"] = (
            f"{sheet.grid.name}: '{name}' is named as an index of young fish, but does not give "
            "their age. Head its column with that age, or set it, as in:\n\n"
            f"{ages} {as_option(('index', name, 'units'), 'numbers')}"
        )

    def _add_index(
        self, entry: dict[str, Any], sheet: Sheet, times: survey_times.SurveyTimes
    ) -> None:
        """Add an index with its stated timing, or else with a guess of mid-year."""
        entries = self.translation.document["index"]
        key = ("index", len(entries))
        timings = timings_of(entry["values"])
        if (stated := times.take(entry["name"], sheet.name)) is not None:
            entry["timing"] = stated
            self.translation.places["stock", roles.TIMING] = times.place
        elif timings:
            entry["timing"] = round(sum(map(float, timings)) / len(timings), 6)
        elif entry.get("units") != "ssb":  # which is at spawning
            entry["timing"] = GUESSES["timing"]
            self.translation.assumed[*key, "timing"] = Guess(
                "mid-year is assumed. Set its timing, or write years as 1975.25.",
                "timing-guessed",
                entry["name"],
            )
        self.translation.places[key] = sheet.place
        entries.append(entry)

    def _set(self, role: str, value: Any, sheet: Sheet) -> None:
        if other := self.sources.get(role):
            holders = f"{other.label} and {sheet.label}"
            if other is sheet:
                holders = f"two columns of {sheet.label}"
            fault = f"{holders} both seem to hold the {roles.spoken(role)}. Rename one."
            raise unclear(self.path, fault, self.sheets, role, list(dict.fromkeys([other, sheet])))
        self.sources[role] = sheet
        self.translation.set(f"stock.{role}", value, sheet.place)


# Yearly biology from a table with rows for each season or fleet.


_BEFORE_SPAWNING = ("f_before_spawning", "m_before_spawning")
NUMBERS_OF = {
    roles.CATCH_WEIGHT: roles.CATCH,
    roles.LANDED_WEIGHT: roles.LANDED,
    roles.DISCARDED_WEIGHT: roles.DISCARDED,
}
"""The numbers that each weight belongs to."""


def _yearly(sheet: Sheet, numbers: Sheet | None, translation: Translation) -> Table | None:
    """Combine a table's seasons or fleets, or return None if it is by year already.

    ``numbers`` are those that its weights are of.
    """
    headings, grids = split_by_fleet(sheet.grid)
    if not grids:
        return None
    parts = {name: table_in(grid) for name, grid in grids.items()}
    first = next(iter(parts.values()))
    notes = translation.notes
    years = sorted({year for part in parts.values() for year in part.years})
    widest = max(parts.values(), key=lambda part: len(part.ages))
    stack = {name: part.on_grid(years, widest.ages) for name, part in parts.items()}
    caught = {name: table_in(x) for name, x in fleets_in(numbers.grid).items()} if numbers else {}
    values: NDArray | None
    if caught.keys() == parts.keys():
        counts = {name: part.on_grid(years, widest.ages) for name, part in caught.items()}
        values = _mean_by_number(stack, counts)
        notes.append(
            Caution(
                f"is averaged over {listed([*parts])}, by the numbers caught.",
                "weights-averaged",
                sheet.label,
            )
        )
    elif any(map(SEASON.fullmatch, headings)):
        values = _of_seasons(sheet, _by_season(stack, headings), notes)
    elif (values := _common(list(stack.values()))) is not None:
        notes.append(
            Note(f"is the same for {listed(list(parts))}.", "same-for-all-fleets", sheet.label)
        )
    if values is None:
        key = ("stock", str(sheet.role))
        values = next(iter(stack.values()))
        example = 0.25 if sheet.role in _BEFORE_SPAWNING else f"{sheet.role}.csv"
        translation.unclear[key] = (
            f"{sheet.grid.name}: has a table for each of {listed(list(parts))}, and it is not "
            f"clear how to combine them. Give one {roles.spoken(key[1])} for each whole year "
            f"and age, there or with a setting such as:\n\n{as_option(key, example)}"
        )
    return Table(values, years=years, ages=widest.to_dict()["ages"], source=first.source)


def _mean_by_number(weights: dict[str, NDArray], numbers: dict[str, NDArray]) -> NDArray:
    catch = combine(numbers)  # so that a total is not averaged with its own parts
    counts = np.nan_to_num(list(catch.terms.values()))
    stack = np.array([weights[name] for name in catch.terms])
    total = counts.sum(axis=0)
    weight = np.where(counts > 0, counts * stack, 0).sum(axis=0)
    return np.where(total > 0, weight / np.where(total > 0, total, 1), stack[0])


def _common(tables: list[NDArray]) -> NDArray | None:
    """Return the values that all the tables share, or None if they differ."""
    is_shared = all(np.allclose(table, tables[0], equal_nan=True) for table in tables)
    return tables[0] if is_shared else None


def _by_season(stack: dict[str, NDArray], headings: list[str]) -> dict[str, NDArray | None]:
    """Return the values that the areas or units of each season share."""
    position = next(i for i, heading in enumerate(headings) if SEASON.fullmatch(heading))
    groups: dict[str, list[NDArray]] = {}
    for name, values in stack.items():
        labels = name.split()
        season = labels[position] if len(labels) == len(headings) else name
        groups.setdefault(season, []).append(values)
    return {season: _common(tables) for season, tables in groups.items()}


def _of_seasons(
    sheet: Sheet, found: dict[str, NDArray | None], notes: list[Message]
) -> NDArray | None:
    """Make yearly values of seasonal ones. None where the table does not settle them."""
    seasons = {name: values for name, values in found.items() if values is not None}
    tables = list(seasons.values())
    if len(seasons) < len(found):
        return None
    if sheet.role == "natural_mortality":
        if any(map(is_named_as_a_total, seasons)):
            return None
        notes.append(
            Serious(
                f"M is the sum over the seasons {listed(list(seasons))}, as the "
                "model is yearly. If each is a rate per year already, give their mean instead.",
                "mortality-summed",
                sheet.label,
            )
        )
        return np.sum(tables, axis=0)
    if sheet.role in _BEFORE_SPAWNING and np.nansum(tables) > 0:
        return None  # a share of one season's mortality is no share of the year's
    if (common := _common(tables)) is not None:
        return common
    if sheet.role not in ("weight", "maturity") or not all(map(str.isdigit, seasons)):
        return None
    first = min(seasons, key=int)
    if not (seasons[first] > 0).any():
        return None  # the stock spawns in a later season
    notes.append(
        Caution(
            f"only season {first} is used, as the model is yearly.",
            "first-season-used",
            sheet.label,
        )
    )
    return seasons[first]
