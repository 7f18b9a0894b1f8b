"""Mark the figures of a table of estimates that should not be taken at face value."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.text import listed
from jaxstock.errors import Serious
from jaxstock.inference.normal import NO_DEPENDENCE

LARGE_BIAS = "the bias is over half the standard error"
OUTSIDE = "the limits exclude the estimate"
WITHHELD = "a limit would be infinite, impossible or meaningless, and is withheld"
VAGUE = "the standard error exceeds the estimate"


def large_bias(estimate: NDArray, se: NDArray, bias: NDArray) -> NDArray:
    return np.abs(bias) > se / 2 + NO_DEPENDENCE * np.abs(estimate)


def remarks(table: pd.DataFrame) -> pd.Series:
    """By row: what is wrong with its figures, or nothing. The table may lack any column."""
    names = ["estimate", "se", "bias", "lower", "upper"]
    estimate, se, bias, lower, upper = table.reindex(columns=names).to_numpy(float).T
    noise = NO_DEPENDENCE * np.abs(estimate)
    with np.errstate(invalid="ignore"):
        faults = {
            LARGE_BIAS: large_bias(estimate, se, bias),
            OUTSIDE: (lower > estimate + noise) | (upper < estimate - noise),
            WITHHELD: np.isfinite(se) & np.isnan(lower + upper) & ("lower" in table),
            VAGUE: (lower > 0) & (se > estimate),
        }
    found = [
        "; ".join(text for text, has_fault in zip(faults, row, strict=True) if has_fault)
        for row in zip(*faults.values(), strict=True)
    ]
    return pd.Series(found, table.index, dtype=object, name="note")


def remark_warnings(table: pd.DataFrame, method: str) -> list[str]:
    """Warnings for the rows of one method's table, which its index names."""
    notes, warnings = remarks(table), list[str]()

    def named(*faults: str) -> str:
        rows = [name for name, note in notes.items() if any(fault in note for fault in faults)]
        return listed([" in ".join(map(str, x)) if isinstance(x, tuple) else x for x in rows], 5)

    if method in ("delta", "robust"):
        # The bootstrap would only be narrower, as it assumes independent errors.
        remedy = "prefer the bootstrap" if method == "delta" else "take them as rough"
        if names := named(LARGE_BIAS):
            warnings.append(
                f"The {method} method's bias is over half the standard error for {names}. The "
                f"model is too curved for that method's limits: {remedy}."
            )
        if names := named(WITHHELD):
            warnings.append(
                f"The {method} method's limits of {names} would mean nothing, and are withheld."
            )
    elif names := named(LARGE_BIAS, OUTSIDE):
        warnings.append(
            f"The {method} replicates of {names} lie largely to one side of the estimate. Treat "
            "the estimate and its limits with caution."
        )
    return list(map(Serious, warnings))
