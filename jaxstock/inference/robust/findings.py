"""The sentences that say what a fit's residuals and peels show, and what the robust method did."""

import numpy as np
import pandas as pd

from jaxstock._base.labels import label
from jaxstock.inference.robust.estimate import Evidence, in_words
from jaxstock.inference.robust.record import Record
from jaxstock.inference.robust.structure import Design

_NOTABLY_WIDER, _NOTABLE_MOVE, _NOTABLE_ERROR = 1.05, 0.005, 0.03


def of_residuals(evidence: Evidence, design: Design) -> str:
    """Give the result of the test of independent errors, and any structure that was found."""
    if np.isnan(evidence.p_value):
        return "The residuals are too few, or too small, to show if the errors are independent."
    chance = "p < 0.001" if evidence.p_value < 0.001 else f"p = {evidence.p_value:.2g}"
    if not evidence.rejects_independence:
        return f"The residuals are consistent with independent errors ({chance})."
    found = in_words(evidence.structure, design)
    return f"The residuals are not independent ({chance}): they show {found}."


def of_widening(widening: pd.Series) -> str:
    """Say how much wider the first headline quantity's interval is, if it is notably so."""
    if (widening := widening.dropna()).empty or widening.iloc[0] < _NOTABLY_WIDER:
        return ""
    return (
        f"Confidence intervals of {_in_a_sentence(widening.index[0])} that assume independence "
        f"should be about {widening.iloc[0]:.1f} times as wide."
    )


def of_record(record: Record, correction: pd.DataFrame, from_residuals: float) -> str:
    """Give the peels' mean error in the stock's size, and the move and widening of its interval.

    Args:
        from_residuals: The log error of the last size that the residuals predict.
    """
    name, size = correction.index[0], correction.iloc[0]
    rho = float(np.expm1(size["mean_error"]))
    peels = f"The last {len(record.errors)} retrospective peels put {_in_a_sentence(name)}"
    side = f"{abs(rho):.0%} {'above' if rho > 0 else 'below'}"
    if abs(rho) < _NOTABLE_MOVE:
        side = "level with"
    change = size["factor"] - 1
    move = f"moved {'up' if change > 0 else 'down'} by {abs(change):.0%}"
    if abs(change) < _NOTABLE_MOVE:
        move = "not moved"
    evidence = f"{peels} {side} today's estimates, on average"
    if abs(from_residuals) >= _NOTABLE_ERROR:
        share, way = abs(np.expm1(-from_residuals)), "lower" if from_residuals > 0 else "higher"
        evidence += f", and the residuals point to a stock {share:.0%} {way}"
    if np.isnan(change):  # the interval is withheld
        return f"{evidence}."
    text = (
        f"{evidence}. On this evidence the robust interval of "
        f"{_in_a_sentence(f'{name}_{int(size.year)}')} is {move}"
    )
    if np.isfinite(size["widening"]):
        text += f", and is {size['widening']:.1f} times as wide as the delta method's"
    return f"{text}."


def _in_a_sentence(name: str) -> str:
    title = label(name)
    is_a_word = title[1:2].islower()  # unlike SSB or B/Bmsy
    return title[0].lower() + title[1:] if is_a_word else title
