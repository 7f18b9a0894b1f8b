"""Write a stock's data as Lowestoft files."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxstock._base.options import Options
from jaxstock._base.text import listed
from jaxstock.data.indices import Index, PooledIndex
from jaxstock.data.stock import Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, InputError, Message, warn
from jaxstock.io.folders import roles
from jaxstock.io.lowestoft import table, tuning
from jaxstock.io.lowestoft.folder import PLUS_GROUP
from jaxstock.io.lowestoft.table import LowestoftTable
from jaxstock.io.results_folder import write_new

_NAMES = dict(zip(roles.SLOTS, ("la", "cn", "cw", "sw", "nm", "mo", "pf", "pm"), strict=True))
_NAMES |= dict(zip(roles.PARTS, ("ln", "lw", "dn", "dw"), strict=True))
_CODES = {role: code for code, role in enumerate(roles.SLOTS, 1)}
_FLR_CODES = _CODES | dict(zip(roles.PARTS, (2, 3, 22, 23), strict=True))
_FLR_CODES |= {roles.CATCH: 25, roles.CATCH_WEIGHT: 26}
_KEPT = {*_NAMES, "plus_group", "indices"}
_KEPT_OF_INDEX = {"name", "values", "timing", "ages", "units"}
_EMPTY_SLOT = "****"


def write_lowestoft(stock: Stock, folder: str | Path, *, title: str = "Stock") -> list[Path]:
    """Write the data, under SAM's file names and with an index file. Nothing is overwritten.

    Warns of the settings that the format has no place for.
    """
    if not isinstance(stock, Stock):
        raise InputError("Lowestoft files hold catch at age, and this stock has no ages.")
    title, texts = " ".join(title.split()).lstrip("#") or "Stock", {}
    for role, name in _NAMES.items():
        # A catch that is a sum is written too, as most programs read no other.
        value = getattr(stock, role)
        value = stock.weight if value is None and role == "catch_weight" else value
        if value is not None:
            texts[f"{name}.dat"] = _table(stock, role, value).text()
    if stock.indices:
        texts["survey.dat"] = tuning.text_of(title, [_fleet(one, stock) for one in stock.indices])
    listing = [*(f"{_NAMES[role]}.dat" for role in roles.SLOTS), "", "", "survey.dat"]
    listing = [name if name in texts else _EMPTY_SLOT for name in listing]
    listing += [name for name in texts if name not in listing]
    texts["index.txt"] = "\n".join([title, "1", *listing, ""])
    paths = write_new(
        Path(folder), {name: text.encode(errors="replace") for name, text in texts.items()}
    )
    warn(left_out(stock))
    return paths


def left_out(stock: Stock) -> list[Message]:
    """Return a warning, if the stock has settings that the files cannot hold."""
    lost = [f"stock.{key}" for key in _changed(stock) - _KEPT]
    lost += [
        f"{key} of {one.name}" for one in stock.indices for key in _changed(one) - _KEPT_OF_INDEX
    ]
    lost += [
        f"timing of {one.name} (a fleet of SSB is read as at spawning)"
        for one in stock.indices
        if isinstance(one, PooledIndex) and one.timing != "spawning"
    ]
    if not lost:
        return []
    return [Caution(f"Lowestoft files have no place for {listed(sorted(lost))}.", "not-exported")]


def _changed(options: Options) -> set[str]:
    return {key for key, value in options if value != type(options).model_fields[key].default}


def _span(labels: tuple[int, ...]) -> range:
    return range(labels[0], labels[-1] + 1)


def _table(
    stock: Stock, role: str, value: Table | Column | tuple[float, ...] | float
) -> LowestoftTable:
    """Put one of a stock's values in the layout that suits its shape."""
    years, ages = _span(stock.catch.years), _span(stock.catch.ages)
    if isinstance(value, Table):
        years, ages = _span(value.years), _span(value.ages)
        layout = table.FULL
        values = value.on_grid(years, ages)
    elif isinstance(value, Column):
        years = _span(value.years)
        layout = table.BY_YEAR
        values = value.at(years)[:, None]
    elif isinstance(value, tuple):
        ages = ages if len(value) == len(ages) else stock.ages
        layout = table.BY_AGE
        values = np.array([value])
    else:
        layout = table.CONSTANT
        values = np.array([[value]])
    title = roles.spoken(role).capitalize()
    if role in (roles.CATCH, roles.LANDED):
        title += f" ({PLUS_GROUP[stock.has_plus_group]})"
    is_split = any(getattr(stock, part) is not None for part in roles.PARTS)
    return LowestoftTable(
        title, (_FLR_CODES if is_split else _CODES)[role], years, ages, layout, values
    )


def _fleet(index: Any, stock: Stock) -> tuning.Fleet:
    of_ssb = isinstance(index, PooledIndex) and index.units == "ssb"
    of_ssb = of_ssb and index.ages[0] <= stock.ages[0] and index.ages[1] >= stock.ages[-1]
    if not (isinstance(index, Index) or of_ssb):
        raise InputError(
            f"{index.name}: a Lowestoft tuning file holds only indices by age, or of the whole "
            "spawning biomass. Leave this one out."
        )
    years = _span(index.values.years)
    ages = None if of_ssb else _span(index.values.ages)
    values = index.values.on_grid(years, ages) if ages else index.values.at(years)[:, None]
    periods = {"mean": (0.0, 1.0), "spawning": (0.0, 0.0)}
    period = periods.get(index.timing, (index.timing, index.timing))
    return tuning.Fleet(index.name.lstrip("#"), years, period, ages, np.ones(len(years)), values)
