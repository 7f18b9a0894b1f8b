"""Stock-recruit curves whose shape the data do not determine, and which so give no MSY."""

from jaxstock._base.text import rounded
from jaxstock.models.ages.forecast.recruits import FittedCurve

_SAME = 1e-4  # figures are shown to four digits
_FLAT = 0.02  # the curve's fall from its top, at the lowest SSB
_STRAIGHT = 10  # beta over the highest SSB
_UNBOUNDED = "So the forecast stock grows or declines almost without limit."
_TWO_LINE = (
    'Try forecast.recruitment.curve = "two-line", which makes recruitment fall below an SSB that '
    "you choose."
)


def collapse(kind: str, fitted: FittedCurve, unfished_ssb: float) -> str | None:
    """Say how the curve has collapsed, what follows for the forecast and what to try, if it has."""
    if kind == "mean" or not fitted.used.any():
        return None
    alpha, beta, critical = (float(getattr(fitted.curve, x)) for x in ("alpha", "beta", "critical"))
    parents = fitted.parents[fitted.used]
    lowest, highest = float(parents.min()), float(parents.max())
    seen = f"the SSB that it was fitted to, {rounded(lowest)} to {rounded(highest)}"
    if kind == "beverton-holt":
        curve = f"The Beverton-Holt curve (alpha {rounded(alpha)}, beta {rounded(beta)})"
        if beta <= _FLAT * (beta + lowest):
            return (
                f"{curve} has collapsed to constant recruitment: it is flat over {seen}. So the "
                "stock cannot be recruitment-overfished in the forecast, and the risks of a high F "
                f"are understated. {_TWO_LINE}"
            )
        if beta >= _STRAIGHT * highest:
            return (
                f"{curve} has collapsed to a straight line: it does not level off over {seen}. "
                f"{_UNBOUNDED} Limit the curve with max_alpha_years."
            )
    elif kind == "ricker":
        if beta * highest * _STRAIGHT <= 1:
            return (
                f"The Ricker curve has collapsed to a straight line: it does not level off over "
                f"{seen}. {_UNBOUNDED} {_TWO_LINE}"
            )
        if beta * lowest >= 1:
            return (
                f"The Ricker curve peaks at an SSB of {rounded(1 / beta)}, below {seen}. So in "
                "the forecast a smaller stock has more recruits, and the risks of a high F are "
                f"understated. {_TWO_LINE}"
            )
    else:
        curve = f"The two-line curve breaks at an SSB of {rounded(critical)}, and so has collapsed"
        if critical <= lowest * (1 + _SAME):
            return (
                f"{curve} to constant recruitment over {seen}. The fall below the break is assumed "
                "and not seen. Above it the stock cannot be recruitment-overfished. Check "
                "critical_years."
            )
        if critical >= highest * (1 - _SAME):
            return (
                f"{curve} to a straight line over {seen}. Its top is assumed and not seen. Check "
                "critical_years."
            )
    if not unfished_ssb > 0:
        return (
            "The stock-recruit curve cannot sustain the stock even with no fishing. Check its "
            "years, and the forecast's biology."
        )
    return None
