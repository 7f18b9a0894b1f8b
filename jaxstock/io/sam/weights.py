"""What SAM makes of the weights of a fleet's observations.

Under ``fixVarToWeight`` they are the variances of the log observations. In any case an observation
that has a weight takes no part in ``predVarObsLink`` or ``keyXtraSd``.
"""

from typing import Any

import numpy as np

from jaxstock.data.ages import as_text
from jaxstock.data.discards import implied
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.io.sam.model import Configuration, blocks
from jaxstock.io.translation import Translation
from jaxstock.models.state_space.settings import SomeObservations


def apply_weights(made: Translation, config: Configuration) -> None:
    """Give each fleet with weights the observation weights and errors that they mean to SAM."""
    stock, indices, model = (made.document[key] for key in ("stock", "index", "model"))
    tables = [(implied(stock) | stock)["catch"], *(index["values"] for index in indices)]
    weighted = [i for i, x in enumerate(tables) if x.source and x.source.weights is not None]
    fixed = _fixed_fleets(config, len(tables), weighted)
    for fleet in weighted:
        table, owner = tables[fleet], indices[fleet - 1] if fleet else stock
        name = owner["name"] if fleet else "the catch"
        errors = model["indices"][name] if fleet else model["catch"]
        setting = "observation_weights" if fleet else "catch_observation_weights"
        if errors.get("is_total"):
            owner[setting] = None
            continue
        weights = table.source.weights.values
        for own, entry in (("variance_power", "predVarObsLink"), ("extra_sd", "keyXtraSd")):
            if own in errors and _overlaps(errors[own] if own == "extra_sd" else None, table):
                raise config[entry].error(
                    f"applies to observations of {name} that have weights, where SAM ignores it. "
                    "Remove it for that fleet, or remove the weights."
                )
        if fleet not in fixed:
            continue
        if (weights[table.values > 0] == 0).any():
            fault = f"takes the weights of {name} as variances, and some are 0. Give others, or NA."
            raise config["fixVarToWeight"].error(fault)
        owner[setting] = _inverses(table.source.weights)
        errors["estimate_sd"] = False
        if unknown := _unweighted(table, config.ages, model["unfished_ages"] if not fleet else ()):
            errors["unknown_sd"] = unknown
        else:
            errors.pop("sd_groups", None)


def _fixed_fleets(config: Configuration, n_fleets: int, weighted: list[int]) -> list[int]:
    flags = config.optional("fixVarToWeight", n_fleets, 1, 0)
    if not any(flag > 0 for flag in flags):
        return []
    entry = config["fixVarToWeight"]
    if max(flags) > 1:
        raise entry.error(f"is {max(flags)}, which jaxstock does not have. Use 0 or 1.")
    expected = [i for i, flag in enumerate(flags * (n_fleets // len(flags))) if flag > 0]
    fixed = [fleet for fleet in expected if fleet in weighted]
    # One value for all fleets does not say that each of them was given weights.
    if not fixed or (len(expected) < n_fleets and fixed != expected):
        raise entry.error(
            "takes variances from weights that the tables do not have. Those set in an R script "
            "are not in this file. Save them in the tables, or set it to 0 to fit without them."
        )
    return fixed


def _overlaps(entries: list[dict[str, str]] | None, table: Any) -> bool:
    """Return whether any observation of these entries, or else any at all, has a weight."""
    weights = table.source.weights
    chosen = [SomeObservations(years=x["years"], ages=x["ages"]) for x in entries or ()]
    cells = [weights.on_grid(x.years, x.ages) for x in chosen] or [weights.values]
    return not all(np.isnan(own).all() for own in cells)


def _unweighted(table: Any, modelled: range, unfished: Any) -> list[dict[str, str]]:
    """Return the observations that have no weight, and so keep an estimated variance."""
    is_blank = np.isnan(table.source.weights.values) & (table.values > 0)
    if isinstance(table, Column):
        years = np.array(table.years)[is_blank]
        return [{"years": as_text(years)}] if len(years) else []
    ages = np.array(table.ages)
    is_blank &= np.isin(ages, modelled) & ~np.isin(ages, unfished)
    # An age that has no weight in any year has none in years to come.
    never = is_blank.any(axis=0) & np.isnan(table.source.weights.values).all(axis=0)
    cells = [(table.years[y], table.ages[a]) for y, a in np.argwhere(is_blank & ~never)]
    return blocks(cells) + ([{"ages": as_text(ages[never])}] if never.any() else [])


def _inverses(variances: Table | Column) -> Table | Column:
    """Return the inverse of each variance.

    A blank takes the median, which the fit does not use, but a closed loop may carry forward.
    """
    known = variances.values > 0
    inverses = 1 / np.where(known, variances.values, np.median(variances.values[known]))
    if isinstance(variances, Column):
        return Column(list(zip(variances.years, inverses, strict=True)))
    return Table(inverses, years=variances.years, ages=variances.ages)
