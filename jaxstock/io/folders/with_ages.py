"""A stock with ages from tables of catch, biology and indices."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock._base.text import ages_named, listed
from jaxstock.assessment.overrides import as_option
from jaxstock.data.placeholders import filled
from jaxstock.data.table import Table
from jaxstock.errors import Caution, Guess, InputError, Note, Serious
from jaxstock.io.folders import behaviour, removals, roles, seasons, survey_times
from jaxstock.io.folders.age_lists import lone_number
from jaxstock.io.folders.sheet import Sheet
from jaxstock.io.folders.unclear import unclear
from jaxstock.io.folders.unused import Unused
from jaxstock.io.folders.without_ages import index_name, indices_of
from jaxstock.io.guesses import GUESSES
from jaxstock.io.tables import columns, index_columns
from jaxstock.io.tables.fleets import SUM
from jaxstock.io.tables.grid import fleets_in
from jaxstock.io.tables.labels import is_calendar_year
from jaxstock.io.timing import timings_of
from jaxstock.io.translation import Translation

_NUMBERS = (roles.CATCH, roles.LANDED, roles.DISCARDED)
_RATES = ("natural_mortality", "f_before_spawning", "m_before_spawning")
_FEW = 0.05
_OF_RECRUITS = re.compile(r"\b(recruit\w*|juveniles?|yoy|young)\b")


def read(translation: Translation, sheets: list[Sheet], path: Path, unused: Unused) -> None:
    translation.needs_model = True
    translation.document["index"] = []
    reader = _Reader(translation, sheets, path, unused)
    for sheet in sheets:
        reader.add_biology(sheet)
    reader.add_totals()
    removals.settle(translation, unused)
    reader.fill_stock_weights()
    reader.add_indices()


def _is_short(sheet: Sheet) -> bool:
    """Too short for `Sheet.is_by_year` to tell."""
    return any(is_calendar_year(cell) for row in sheet.grid.rows for cell in row.cells)


class _Reader:
    def __init__(
        self, translation: Translation, sheets: list[Sheet], path: Path, unused: Unused
    ) -> None:
        self.translation, self.sheets, self.path, self.unused = translation, sheets, path, unused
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
        role = sheet.role
        if role in (roles.TIMING, roles.ERRORS):
            return
        if sheet.lists is not None:
            self._add_lists(sheet)
        elif role in (*roles.BIOLOGY, roles.LANDED_FRACTION):
            value: Any = lone_number(sheet.grid)
            if value is None:
                numbers = self.sources.get(seasons.NUMBERS_OF.get(role or "", ""))
                value = seasons.yearly(sheet, numbers, self.translation) or sheet.table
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
        """The catch in weight by year, which only serves as a check."""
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
        """They are often from a survey or a season that, now and then, caught none of an age."""
        stock = self.translation.document["stock"]
        table = stock.get("weight")
        if not isinstance(table, Table) or not {roles.CATCH_WEIGHT, roles.LANDED_WEIGHT} & {*stock}:
            return
        known = np.where(table.values > 0, table.values, np.nan)
        gaps = np.isnan(table.values) & (self.catch.on_grid(table.years, table.ages) > 0)
        if not gaps.any() or gaps.mean() > _FEW or np.isnan(known).all(axis=0).any():
            return  # the stock refuses what is missing
        values, labels = np.where(gaps, filled(known), table.values), table.to_dict()["ages"]
        stock["weight"] = Table(values, years=table.years, ages=labels, source=table.source)
        self.translation.assumed["stock", "weight"] = Caution(
            f"has no weight in {listed(table.cells(gaps))}. Each "
            "takes the mean of the nearest years at its age. Give a value to use another.",
            "biology-filled",
            self.sources["weight"].label,
        )

    def add_indices(self) -> None:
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
        notes, stock = self.translation.notes, self.translation.document["stock"]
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
        entries = self.translation.document["index"]
        key, timings = ("index", len(entries)), timings_of(entry["values"])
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
