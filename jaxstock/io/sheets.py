"""A stock from the sheets of a workbook, or a folder of CSV files, told apart by their names."""

import re
from pathlib import Path
from typing import Any

from jaxstock.errors import InputError
from jaxstock.io import columns, roles
from jaxstock.io.delimited import Grid
from jaxstock.io.tables import columns_in, has_years, lists_by_age, table_in
from jaxstock.io.timing import timings_of
from jaxstock.io.translation import Translation
from jaxstock.text import ages_named, listed

_UNNAMED = re.compile(r"(sheet|feuil|tabelle|hoja|ark|blad|foglio|table|data)\W*\d*", re.IGNORECASE)
_BIOLOGY = {*roles.SLOTS[2:], "spawning_weight"}
_MID_YEAR = 0.5


def translate(grids: dict[str, Grid], references: dict[str, str], path: Path) -> Translation:
    """``references`` are the names by which an assessment file would read each of the grids."""
    title = path.resolve().name if path.is_dir() else path.stem
    told = {name: _role(name, grid) for name, grid in grids.items()}
    data = [name for name, grid in grids.items() if has_years(grid)]
    if len(data) == 1 and not _has_ages(grids[data[0]]):
        stock = {"file": references[data[0]]}
        return Translation({"title": title, "stock": stock, "model": {"kind": "production"}})
    catch = _catch(grids, {data[0]: roles.CATCH} if len(data) == 1 else told, path)
    reader = _Reader(Translation({"title": title, "index": []}, needs_model=True), grids[catch])
    unused = [
        name for name in grids if name != catch and not reader.add(name, told[name], grids[name])
    ]
    reader.translation.notes += [f"Not used: {listed(unused)}."] * bool(unused)
    return reader.translation


def _role(name: str, grid: Grid) -> str | None:
    """By its name or, failing that, a title in its first row."""
    first = [cell for row in grid.rows[:1] for cell in row.cells if cell]
    return roles.by_name(name) or (roles.by_title(first[0]) if len(first) == 1 else None)


def _has_ages(grid: Grid) -> bool:
    """A fault in a table by age is raised, so that it is not taken for a table of another kind."""
    try:
        table_in(grid)
    except InputError as error:
        try:
            headings = columns_in(grid, [])
        except InputError as other:
            raise (other if "is not an age" in error.reason else error) from None
        if any(re.fullmatch(r"age|\D{0,4}\d+\+?", name, re.IGNORECASE) for name in headings):
            raise error from None
        return False
    return True


def _catch(grids: dict[str, Grid], told: dict[str, str | None], path: Path) -> str:
    named = [name for name, role in told.items() if role == roles.CATCH and _has_ages(grids[name])]
    if len(named) != 1:
        fault = (
            f"{listed(named)} could each be"
            if named
            else f"none of {listed(list(grids))} is named as"
        )
        raise InputError(
            f"{path}: {fault} the catch at age. Name one table 'catch' and no other so, or say "
            "what each is in an assessment file."
        )
    return named[0]


class _Reader:
    def __init__(self, translation: Translation, catch: Grid) -> None:
        self.translation, self.catch = translation, table_in(catch)
        self._set(roles.CATCH, self.catch, catch)

    def add(self, name: str, role: str | None, grid: Grid) -> bool:
        """Whether the table was used."""
        if role == roles.UNUSED:
            return False
        if (lists := lists_by_age(grid)) is not None:
            return self._add_lists(lists, role, grid)
        if role is None and (_UNNAMED.fullmatch(name) or not has_years(grid)):
            return False
        if role in _BIOLOGY:
            self._set(role, table_in(grid), grid)
        elif role in (roles.CATCH, roles.LANDINGS):
            found = {} if _has_ages(grid) else columns_in(grid, self.translation.notes)
            if (heading := columns.landings_in(found)) is None:
                return False
            self._set(roles.LANDINGS, found[heading](), grid)
        elif _has_ages(grid):
            self._add_index({"name": name, "values": table_in(grid)}, grid)
            if role is None:
                self.translation.notes.append(f"{name}: is taken as an index of numbers at age.")
        else:
            return role == roles.INDEX and self._add_biomass(grid)
        return True

    def _add_lists(self, lists: dict[str, dict[int, float]], role: str | None, grid: Grid) -> bool:
        found = {heading: roles.by_name(heading) for heading in lists}
        if len(lists) == 1 and role in _BIOLOGY:
            found = dict.fromkeys(lists, role)
        used = {heading: role for heading, role in found.items() if role and role in _BIOLOGY}
        for heading, role in used.items():
            if absent := [age for age in self.catch.ages if not lists[heading].get(age, -1) >= 0]:
                raise InputError(f"{grid.name}: '{heading}' needs a value at {ages_named(absent)}.")
            self._set(role, [lists[heading][age] for age in self.catch.ages], grid)
        if used and (others := [heading for heading in lists if heading not in used]):
            self.translation.notes.append(f"{Path(grid.name).name}: not used: {listed(others)}.")
        return bool(used)

    def _add_biomass(self, grid: Grid) -> bool:
        found, ages = columns_in(grid, self.translation.notes), self.catch.ages
        names = [name for name in found if columns.could_be_an_index(name)]
        for name in names:
            units = "ssb" if re.search("ssb|spawn|egg", name, re.IGNORECASE) else "biomass"
            key = ("index", len(self.translation.document["index"]), "units")
            self.translation.assumed[key] = (
                f"{name}: has no ages, and is taken as an index of the whole stock's {units}. If "
                "it is not, set its units and ages."
            )
            entry = {"name": name, "values": found[name](), "ages": [ages[0], ages[-1]]}
            self._add_index(entry | {"units": units}, grid)
        if names and (others := [name for name in found if name not in names]):
            self.translation.notes.append(f"{Path(grid.name).name}: not used: {listed(others)}.")
        return bool(names)

    def _add_index(self, entry: dict[str, Any], grid: Grid) -> None:
        entries = self.translation.document["index"]
        key, timings = ("index", len(entries)), timings_of(entry["values"])
        entry["timing"] = (
            round(sum(map(float, timings)) / len(timings), 6) if timings else _MID_YEAR
        )
        if not timings:
            self.translation.assumed[*key, "timing"] = (
                f"{entry['name']}: mid-year is assumed. Set its timing, or write years as 1975.25."
            )
        self.translation.places[key] = Path(grid.name), None
        entries.append(entry)

    def _set(self, role: str, value: Any, grid: Grid) -> None:
        if place := self.translation.places.get(("stock", role)):
            raise InputError(
                f"{place[0]} and {grid.name} both seem to hold the {roles.spoken(role)}. Rename "
                "one, or say what each is in an assessment file."
            )
        self.translation.set(f"stock.{role}", value, (Path(grid.name), None))
