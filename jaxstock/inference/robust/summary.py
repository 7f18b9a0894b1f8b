"""An error structure as a table, and in words."""

import numpy as np
import pandas as pd

from jaxstock._base.text import listed
from jaxstock.inference.robust.estimate import Evidence
from jaxstock.inference.robust.reml import estimable
from jaxstock.inference.robust.structure import AGE_DECAY, Design, ErrorStructure

_NOTABLE_CORRELATION, _NOTABLE_DRIFT = 0.1, 0.02


def structure_table(evidence: Evidence, design: Design) -> pd.DataFrame:
    """A row for each ``term`` that these observations can show, with its ``value`` and ``meaning``.

    Only the standard deviations have an ``index``.
    """
    structure = evidence.structure
    sds = structure.sd / np.sqrt(design.typical_weight)
    rows = [
        ("sd", name, sd, "standard deviation of a typical log observation, without drift")
        for name, sd in zip(design.surveys, sds, strict=True)
    ]
    rows += [(term, "", value, meaning) for term, value, meaning in _terms(structure, design)]
    rows += [
        ("deviance_fall", "", evidence.statistic, "in -2 log L, from independent errors"),
        ("p_value", "", evidence.p_value, "chance of such a fall if the errors are independent"),
    ]
    return pd.DataFrame(rows, columns=["term", "index", "value", "meaning"])


def in_words(structure: ErrorStructure, design: Design) -> str:
    """The correlations and drifts that are large enough to matter, as a list in a sentence."""
    found, last = [], 0.0
    for term, value, meaning in _terms(structure, design):
        # Each correlation within a year includes the one before, and is named only if it adds.
        added = value - last if term in ("across_ages", "adjacent_ages") else value
        if added >= (_NOTABLE_DRIFT if "drift" in term else _NOTABLE_CORRELATION):
            kind, where = meaning.split(" ", 1)
            found.append(f"a {kind} of {value:.2f} {where}")
            last = value
    return listed(found, len(found)) if found else "little correlation or drift"


def _terms(structure: ErrorStructure, design: Design) -> list[tuple[str, float, str]]:
    ages = structure.across_ages
    adjacent = ages + (1 - ages) * structure.near_ages * AGE_DECAY
    terms = [
        ("across_surveys", structure.across_surveys, "correlation across surveys"),
        ("across_ages", ages, "correlation across all ages of a survey"),
        ("adjacent_ages", adjacent, "correlation between adjacent ages of a survey"),
        ("across_years", structure.across_years, "correlation from year to year"),
        ("drift", structure.drift, "drift a year in each survey's log catchability"),
        ("shared_drift", structure.shared_drift, "drift a year that all surveys share"),
    ]
    return [term for term, shown in zip(terms, estimable(design), strict=True) if shown]
