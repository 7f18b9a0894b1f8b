"""The status of a stock against declared reference points."""

import pandas as pd

from jaxstock._base.status import DECLARED_BIOMASS
from jaxstock.models.projection.declared import DeclaredPoints

_JUDGED = (*DECLARED_BIOMASS, "fmsy", "fpa", "flim")


def stock_status(timeseries: pd.DataFrame, points: DeclaredPoints) -> pd.DataFrame | None:
    """Return a row for each declared point, with the latest estimate that it is held against.

    A point ``is_met`` if SSB is at or above it, or F at or below it. The ends of the range of Fmsy
    are no measure of status, and are left out.

    Args:
        timeseries: By year: ``f``, and ``ssb`` or without one ``biomass``.
    """
    stock = "ssb" if "ssb" in timeseries else "biomass"
    rows = []
    for point, value in points.declared.items():
        quantity = stock if point in DECLARED_BIOMASS else "f"
        if point not in _JUDGED or (year := timeseries[quantity].last_valid_index()) is None:
            continue
        estimate = timeseries.loc[year, quantity]
        side = "above" if estimate > value else "below" if estimate < value else "at"
        is_met = side != ("above" if quantity == "f" else "below")
        rows.append([point, value, quantity, year, estimate, estimate / value, side, is_met])
    columns = ["point", "value", "quantity", "year", "estimate", "ratio", "side", "is_met"]
    return pd.DataFrame(rows, columns=columns) if rows else None
