"""Check a production model against its data, and decide which observations count. No JAX."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import suggestion
from jaxstock.data.biomass import BiomassStock
from jaxstock.errors import InputError
from jaxstock.models.biomass_indices import BiomassIndices, lay_out_indices, refuse_years


def lay_out(
    stock: BiomassStock, index_weights: Mapping[str, float], conditioning: str
) -> tuple[BiomassIndices, NDArray | None]:
    """The indices and, if the model is conditioned on it, effort by catch year and index."""
    names = [index.name for index in getattr(stock, "indices", ())]
    for name in set(index_weights) - set(names):
        hint = suggestion(name, names)
        raise InputError(f"no such index. {hint}", ("model", "index_weights", name))
    indices = lay_out_indices(stock, index_weights, needs_catch=conditioning == "catch")
    return indices, _effort(stock) if conditioning == "effort" else None


def _effort(stock: BiomassStock) -> NDArray:
    years = stock.years
    by_fleet = np.nansum([index.landings(years) for index in stock.indices], axis=0)
    if stock.catch and not np.allclose(np.nan_to_num(stock.removals), by_fleet, rtol=1e-3):
        raise InputError(
            "conditioning on effort needs every removal in some fleet's index. Give each its "
            "catch, or condition on catch.",
            ("model", "conditioning"),
        )
    columns = [index.fishing_effort(years) for index in stock.indices]
    for position, (index, effort) in enumerate(zip(stock.indices, columns, strict=True)):
        if source := index.effort or index.values:
            refuse_years(
                source,
                np.array(years)[np.isnan(effort)],
                "conditioning on effort needs this fleet's effort, or catch and CPUE, in {}. Give "
                "it, or condition on catch.",
                ("indices", position),
            )
    return np.column_stack(columns)
