"""The observation weights that a table brings from its file, as SAM's can."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxstock.data.table import Table
from jaxstock.data.yearly import Column


def with_weights_of(settings: Any, observations: str, setting: str) -> Any:
    """The settings, with those weights as ``setting`` unless it is given. As in SAM, NA is 1."""
    if not isinstance(settings, Mapping) or setting in settings:
        return settings
    source = getattr(settings.get(observations), "source", None)
    if (weights := getattr(source, "weights", None)) is None:
        return settings
    values = np.nan_to_num(weights.values, nan=1.0)
    if isinstance(weights, Column):
        return {**settings, setting: Column(list(zip(weights.years, values, strict=True)))}
    return {**settings, setting: Table(values, years=weights.years, ages=weights.ages)}
