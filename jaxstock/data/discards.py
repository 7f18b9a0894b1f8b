"""The catch as the sum of landings and discards."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from jaxstock._base.text import ages_named, listed, spans
from jaxstock.data.by_age import ByAge, expand
from jaxstock.data.table import Table, YearByAge
from jaxstock.errors import Caution, InputError, Message, Note, Serious

NUMBERS = ("landings_at_age", "discards_at_age")
MEAN_WEIGHTS = ("landings_weight", "discards_weight")
_ROUNDING = 0.01
_TABLE, _BY_AGE = TypeAdapter[Table](YearByAge), TypeAdapter[ByAge](ByAge)


def implied(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the ``catch`` and ``catch_weight`` that a stock's landings and discards amount to."""
    try:
        landed, discarded = (_read(_TABLE, settings.get(key)) for key in NUMBERS)
        weights = [_read(_BY_AGE, settings.get(key)) for key in MEAN_WEIGHTS]
    except ValidationError:
        return {}  # the setting's own check names the fault
    if landed is None:
        return {}
    if discarded is None:
        return {"catch": landed} | ({} if weights[0] is None else {"catch_weight": weights[0]})
    catch = _sum(landed, discarded)
    if all(weight is None for weight in weights):
        return {"catch": catch}
    return {"catch": catch, "catch_weight": _mean_weight(catch, [landed, discarded], weights)}


def numbers_on(catch: Table, part: Table) -> NDArray:
    """Return landings or discards at the catch's years and ages, zero where they have no value."""
    return np.nan_to_num(part.on_grid(catch.years, catch.ages))


def weights_on(catch: Table, weight: ByAge | None, part: Table, key: str) -> NDArray:
    """Return their mean weights on the same grid, NaN where there is none.

    A list is at the catch's ages or theirs.
    """
    if isinstance(weight, tuple) and len(weight) == len(part.ages):
        rows = np.tile(weight, (len(catch.years), 1))
        weight = Table(rows, years=catch.years, ages=part.ages)
    if isinstance(weight, Table):
        values = weight.on_grid(catch.years, catch.ages)
    else:
        values = expand(weight or 0.0, catch.years, catch.ages, (key,))
    return np.where(values > 0, values, np.nan)


def years_without_discards(settings: Mapping[str, Any]) -> list[int]:
    """Return the years with landings and only blank discards, if the catch is their sum."""
    catch, landed, discarded = (settings[key] for key in ("catch", *NUMBERS))
    if landed is None or discarded is None or implied(settings)["catch"] != catch:
        return []
    blank = np.isnan(discarded.on_grid(catch.years, catch.ages)).all(axis=1)
    return np.array(catch.years)[blank & numbers_on(catch, landed).any(axis=1)].tolist()


def discard_doubts(settings: Mapping[str, Any]) -> Iterator[Message]:
    """Yield warnings where landings and discards have gaps, or disagree with the catch."""
    catch, landed, discarded = (settings[key] for key in ("catch", *NUMBERS))
    parts = [part for part in (landed, discarded) if part is not None]
    if not parts:
        return
    totals = np.nansum(catch.values, axis=1)
    excess = np.sum([numbers_on(catch, part) for part in parts], axis=(0, 2)) - totals
    off = (np.abs(excess) if len(parts) == 2 else excess) > _ROUNDING * totals
    if off.any():
        named = listed([key.partition("_")[0] for key in NUMBERS if settings[key] is not None])
        yield Serious(
            f"The {named} {'do not add up to' if len(parts) == 2 else 'exceed'} the catch in "
            f"{spans(np.array(catch.years)[off])}. The catch is modelled as it is given. To use "
            "their sum, give stock.landings_at_age and stock.discards_at_age and no stock.catch.",
            "catch-parts-mismatch",
        )
    if len(parts) < 2:
        return
    derived = implied(settings)
    if derived["catch"] == catch:
        yield from _gaps(catch, landed, discarded)
    if derived.get("catch_weight", ()) == settings["catch_weight"]:
        for part, key in zip(parts, MEAN_WEIGHTS, strict=True):
            unweighed = np.isnan(weights_on(catch, settings[key], part, key))
            if cells := catch.cells(unweighed & (numbers_on(catch, part) > 0)):
                yield Serious(
                    f"The {key.partition('_')[0]} have no weight in {listed(cells, 4)}, so they "
                    f"take that of the rest of the catch. Set stock.{key}.",
                    "catch-part-without-weight",
                )


def _gaps(catch: Table, landed: Table, discarded: Table) -> Iterator[Message]:
    blank = np.isnan(discarded.on_grid(catch.years, catch.ages))
    years = blank.all(axis=1)
    if (ages := blank.all(axis=0)).any():
        yield Note(
            f"No fish are discarded at {ages_named(np.array(catch.ages)[ages])}.",
            "ages-not-discarded",
        )
    if cells := catch.cells(blank & ~years[:, None] & ~ages):
        yield Caution(
            f"Discards are missing in {listed(cells)}, and are taken as zero.", "discards-missing"
        )
    if extra := set(discarded.years) - set(landed.years):
        yield Caution(
            f"The discards of {spans(extra)} are not used, as those years have no landings.",
            "discards-unused",
        )


def _read(kind: TypeAdapter[Any], value: Any) -> Any:
    return None if value is None else kind.validate_python(value)


def _sum(landed: Table, discarded: Table) -> Table:
    """Add landings and discards. Fish that are younger than any landed are only discarded."""
    oldest = discarded.ages[-1]
    if oldest > landed.ages[-1] or (discarded.plus_group and oldest < landed.ages[-1]):
        fault = discarded.error(
            f"ends at age {oldest}{'+' * discarded.plus_group}, and the landings at age "
            f"{landed.ages[-1]}{'+' * landed.plus_group}. Pool both at the same age."
        )
        raise InputError(fault.reason, (NUMBERS[1],))
    for part, key in zip((landed, discarded), NUMBERS, strict=True):
        try:
            part.refuse(part.values < 0, "is negative. Give the number, or 0 if there were none.")
        except InputError as error:
            raise InputError(error.reason, (key,)) from None
    younger = [age for age in discarded.ages if age < landed.ages[0]]
    values = np.pad(landed.values, ((0, 0), (len(younger), 0)))
    values += np.nan_to_num(discarded.on_grid(landed.years, [*younger, *landed.ages]))
    labels = [*younger, *landed.to_dict()["ages"]]
    return Table(values, years=landed.years, ages=labels, source=landed.source)


def _mean_weight(catch: Table, parts: list[Table], weights: list[ByAge | None]) -> Table:
    """Return the mean weight in the catch, ``(L wL + D wD) / (L + D)``.

    A part with no weight takes the other's.
    """
    landed, discarded = (numbers_on(catch, part) for part in parts)
    of_landed, of_discarded = (
        weights_on(catch, *each) for each in zip(weights, parts, MEAN_WEIGHTS, strict=True)
    )
    of_landed = np.where(np.isnan(of_landed), of_discarded, of_landed)
    of_discarded = np.where(np.isnan(of_discarded), of_landed, of_discarded)
    share = discarded / np.where(discarded > 0, landed + discarded, 1.0)
    mean = (1 - share) * of_landed + share * of_discarded
    source = getattr(weights[0], "source", None)
    return Table(np.nan_to_num(mean), years=catch.years, ages=catch.ages, source=source)
