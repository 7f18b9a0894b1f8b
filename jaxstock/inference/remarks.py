"""Mark the figures of a table of estimates that should not be taken at face value."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.text import listed
from jaxstock.errors import Message, Serious
from jaxstock.inference.normal import NO_DEPENDENCE

REMARKS = {
    "large-bias": "the bias is over half the standard error",
    "excludes-estimate": "the interval excludes the estimate",
    "withheld": "the interval would be infinite, impossible or meaningless, and is withheld",
    "vague": "the standard error exceeds the estimate",
}


def large_bias(estimate: NDArray, se: NDArray, bias: NDArray) -> NDArray:
    """Return which biases are over half their standard error, and more than rounding error."""
    return np.abs(bias) > se / 2 + NO_DEPENDENCE * np.abs(estimate)


def _faults(table: pd.DataFrame) -> pd.DataFrame:
    """Return which rows deserve each of the remarks. The table may lack any column."""
    names = ["estimate", "se", "bias", "lower", "upper"]
    estimate, se, bias, lower, upper = table.reindex(columns=names).to_numpy(float).T
    noise = NO_DEPENDENCE * np.abs(estimate)
    with np.errstate(invalid="ignore"):
        faults = {
            "large-bias": large_bias(estimate, se, bias),
            "excludes-estimate": (lower > estimate + noise) | (upper < estimate - noise),
            "withheld": np.isfinite(se) & np.isnan(lower + upper) & ("lower" in table),
            "vague": (lower > 0) & (se > estimate),
        }
    return pd.DataFrame(faults, table.index)


def remarks(table: pd.DataFrame) -> pd.Series:
    """Say for each row what is wrong with its figures, if anything is."""
    faults = _faults(table)
    if "method" in table:  # the robust method moves its intervals on purpose
        faults.loc[table["method"] == "robust", ["large-bias", "excludes-estimate"]] = False
    found = ["; ".join(REMARKS[code] for code in faults.columns[row]) for row in faults.to_numpy()]
    return pd.Series(found, table.index, dtype=object, name="note")


def remark_warnings(table: pd.DataFrame, method: str) -> list[Message]:
    """Return warnings for the rows of one method's table, which its index names."""
    faults, warnings = _faults(table), list[Message]()

    def named(*codes: str) -> str:
        rows = faults.index[faults[list(codes)].any(axis=1)]
        return listed([" in ".join(map(str, x)) if isinstance(x, tuple) else x for x in rows], 5)

    if method in ("delta", "robust"):
        # The bootstrap would only be narrower, as it assumes independent errors.
        remedy = "prefer the bootstrap" if method == "delta" else "take them as rough"
        if names := named("large-bias"):
            text = (
                f"The {method} method's bias is over half the standard error for {names}. The "
                f"model is too curved for that method's intervals: {remedy}."
            )
            warnings.append(Serious(text, "large-bias"))
        if names := named("withheld"):
            text = (
                f"The {method} method's intervals of {names} would mean nothing, and are withheld."
            )
            warnings.append(Serious(text, "interval-withheld"))
    elif names := named("large-bias", "excludes-estimate"):
        text = (
            f"The {method} replicates of {names} lie largely to one side of the estimate. Treat "
            "the estimate and its interval with caution."
        )
        warnings.append(Serious(text, "large-bias"))
    return warnings
