"""An index's timing, where its table gives one: by years such as 1975.5, or a tuning file."""

from collections.abc import Iterator
from typing import Any

from jaxstock._base.text import listed
from jaxstock.errors import Caution, InputError, Key, Message, Note, format_key
from jaxstock.io.lowestoft.tuning import BiomassFleetSource

_OF_UNITS: dict[str, float | str] = {
    "ssb": "spawning",
    "exploitable-biomass": 0.5,
    "catch": "mean",
    "f": "mean",
}


def is_biomass_fleet(values: object) -> bool:
    return isinstance(getattr(values, "source", None), BiomassFleetSource)


def timings_of(values: object, units: Any = None) -> tuple[float | str, ...]:
    """Return the times of year that an index's table gives.

    A tuning file's fleet of SSB is at spawning whatever its period, as in SAM. So too one of
    exploitable biomass is at mid-year, and the catch and F are of the whole year.
    """
    if units in _OF_UNITS and is_biomass_fleet(values):
        return (_OF_UNITS[units],)
    return getattr(getattr(values, "source", None), "timings", ())


def fill_timing(entry: dict[str, Any], values: Any, key: Key) -> None:
    """Give an index the timing of its table, unless it states its own."""
    timings = timings_of(values, entry.get("units"))
    if "timing" in entry or not timings:
        return
    if len(timings) > 1:
        setting = format_key(("index", entry.get("name") or key[-1], "timing"))
        raise InputError(
            f"the years in {values.source.file} give the timings {listed(timings)}, and an index "
            f"has one. Set {setting} = {timings[len(timings) // 2]}, or split the index in two.",
            (*key, "timing"),
        )
    entry["timing"] = timings[0]


def overruled(data: Any) -> Iterator[Message]:
    """Yield a warning wherever a table's timing is not the one in use."""
    for index in data.indices:
        timings = timings_of(getattr(index, "values", None), getattr(index, "units", None))
        if timings and timings != (index.timing,):
            yield Caution(
                f"timing {index.timing} is used, not its table's {listed(timings)}.",
                "timing-overruled",
                index.name,
            )
    if timings := timings_of(data.catch):
        yield Note(
            f"The catch's years have the fraction {listed(timings)}, which is not used.",
            "catch-timing-ignored",
        )
