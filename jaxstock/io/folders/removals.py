"""Settle a stock's catch from its tables of catch, landings and discards."""

from typing import Any

import numpy as np

from jaxstock.data.table import Table
from jaxstock.errors import Caution, Message, Note
from jaxstock.io.folders import roles
from jaxstock.io.folders.unused import Unused
from jaxstock.io.translation import Translation

_ROUNDING = 1.001


def settle(translation: Translation, unused: Unused) -> None:
    """Decide which tables make up the catch.

    Landings stay apart only if there are discards, or a catch that holds more than they do.
    """
    stock = translation.document["stock"]
    translation.tables_as_read = dict(stock)

    def name(role: str) -> str:
        return translation.places["stock", role][0].name

    def move(role: str, to: str) -> None:
        translation.set(f"stock.{to}", stock.pop(role), translation.places.pop(("stock", role)))

    def drop(role: str, reason: str, rank: type[Message] = Note) -> None:
        if role in stock:
            unused.add(name(role), reason, rank)
            del stock[role], translation.places["stock", role]

    if roles.LANDED in stock or roles.DISCARDED in stock or roles.CATCH not in stock:
        drop(roles.LANDED_FRACTION, "the landings or discards are given in numbers")
    if roles.LANDED_FRACTION in stock:
        catch = stock[roles.CATCH]
        fraction = _on_grid(stock[roles.LANDED_FRACTION], catch)
        if (fraction > _ROUNDING).any() and not (fraction > _ROUNDING * catch.values).any():
            move(roles.LANDED_FRACTION, roles.LANDED)  # older SAM stocks keep numbers in lf.dat
        elif (fraction > _ROUNDING).any() or not (fraction >= 0).all():
            drop(
                roles.LANDED_FRACTION,
                "not a share from 0 to 1 at each year and age caught",
                Caution,
            )
        elif (fraction >= 1).all():
            drop(roles.LANDED_FRACTION, "all the catch is landed")
        else:
            landed = np.where(catch.values < 0, np.nan, catch.values) * np.minimum(fraction, 1)
            move(roles.LANDED_FRACTION, roles.LANDED)
            stock[roles.LANDED] = _like(catch, landed)
            stock[roles.DISCARDED] = _like(catch, catch.values - landed)

    if roles.CATCH not in stock and roles.DISCARDED not in stock:
        translation.notes.append(
            Note(
                f"There are no discards, so {name(roles.LANDED)} is the catch.", "landings-as-catch"
            )
        )
        move(roles.LANDED, roles.CATCH)
    if roles.LANDED not in stock and roles.DISCARDED in stock:
        translation.notes.append(
            Caution(
                f"{name(roles.CATCH)} is taken to include the discards of "
                f"{name(roles.DISCARDED)}. If it holds only landings, name it so, and the two are "
                "added.",
                "catch-includes-discards",
            )
        )
    apart = roles.LANDED in stock and roles.DISCARDED in stock
    if not apart and roles.CATCH_WEIGHT not in stock and roles.LANDED_WEIGHT in stock:
        if roles.LANDED in stock or roles.DISCARDED in stock:
            translation.notes.append(
                Caution(
                    f"There are no catch weights, so those of {name(roles.LANDED_WEIGHT)} are "
                    "used for the discards too. Set stock.catch_weight.",
                    "catch-weight-from-landings",
                )
            )
        move(roles.LANDED_WEIGHT, roles.CATCH_WEIGHT)
    if roles.LANDED not in stock and roles.DISCARDED not in stock:
        for role in (roles.LANDED_WEIGHT, roles.DISCARDED_WEIGHT):
            drop(role, "the catch is not split into landings and discards")


def _on_grid(value: Any, catch: Table) -> np.ndarray:
    if isinstance(value, Table):
        return value.on_grid(catch.years, catch.ages)
    return np.broadcast_to(value, catch.values.shape)


def _like(catch: Table, values: np.ndarray) -> Table:
    return Table(values, years=catch.years, ages=catch.to_dict()["ages"])
