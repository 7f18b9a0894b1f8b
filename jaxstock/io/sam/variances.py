"""SAM's ``fixVarToWeight``, under which a table's weights are the variances of its logarithms."""

from typing import Any

import numpy as np

from jaxstock.data.discards import implied
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.io.sam.model import Configuration
from jaxstock.io.translation import Translation


def fix_variances(made: Translation, config: Configuration) -> None:
    """Give each such fleet the inverses as its observation weights, and no variance to estimate."""
    stock, indices, model = (made.document[key] for key in ("stock", "index", "model"))
    flags = config.optional("fixVarToWeight", len(indices) + 1, 1, 0)
    if not any(flag > 0 for flag in flags):
        return
    entry = config["fixVarToWeight"]
    if max(flags) > 1:
        raise entry.error(f"is {max(flags)}, which jaxstock does not have. Use 0 or 1.")
    names = ["the catch", *(index["name"] for index in indices)]
    tables = [(implied(stock) | stock)["catch"], *(index["values"] for index in indices)]
    flags *= len(tables) // len(flags)
    fixed = [i for i, table in enumerate(tables) if flags[i] > 0 and _has_weights(table)]
    # One value for all fleets does not say that each of them was given weights.
    expected = [i for i, flag in enumerate(flags) if flag > 0]
    if not fixed or (len(expected) < len(flags) and fixed != expected):
        raise entry.error(
            "takes variances from weights that the tables do not have. Those set in an R script "
            "are not in this file. Save them in the tables, or set it to 0 to fit without them."
        )
    for fleet in fixed:
        weights = _inverses(tables[fleet])
        if weights is None:
            raise entry.error(
                f"fixes the variances of {names[fleet]}, but some of its weights are NA or 0. "
                "jaxstock fixes all of a fleet's variances or none. Give each observation one, "
                "or set this to 0."
            )
        if fleet:
            indices[fleet - 1]["observation_weights"] = weights
            errors = model["indices"][names[fleet]]
        else:
            stock["catch_observation_weights"] = weights
            errors = model.setdefault("catch", {})
        errors["estimate_sd"] = False
        errors.pop("sd_groups", None)


def _has_weights(table: Any) -> bool:
    return table.source is not None and table.source.weights is not None


def _inverses(table: Any) -> Table | Column | None:
    """None if an observation has no variance."""
    weights = table.source.weights
    variances = weights.values
    if not (variances > 0)[table.values > 0].all():
        return None
    inverses = 1 / np.where(variances > 0, variances, np.nan)
    if isinstance(weights, Column):
        return Column(list(zip(weights.years, inverses, strict=True)))
    return Table(inverses, years=weights.years, ages=weights.ages)
