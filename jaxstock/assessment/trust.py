"""Which of a run's intervals to trust, and why."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxstock._base.text import listed
from jaxstock.errors import Caution, Message, Serious
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import BAYESIAN
from jaxstock.inference.robust.estimate import in_words
from jaxstock.inference.robust.method import MOST_OBSERVATIONS, Robust
from jaxstock.inference.uncertainty import Uncertainty

_NOTABLY_WIDER = 1.1
_OF_STATE_SPACE = (
    "These intervals allow for process error in the stock and for error in every observation. "
    "They assume that each catchability is constant, and that errors are independent from year "
    "to year, which the residuals can test."
)
_WHEN_CURVED = 'Set uncertainty.errors = "correlated" to have a bootstrap that allows for this.'


@dataclass(frozen=True)
class Trust:
    """A verdict on which method's intervals to use."""

    statement: str
    """Which intervals to use and why, in a few sentences."""
    method: str | None = None
    """The method to use, if the run has one that allows for the errors of real surveys."""
    quantity: str | None = None
    """The headline quantity on which the methods' intervals are compared."""
    too_narrow: dict[str, float] = field(default_factory=dict)
    """How many times as wide the intervals should be, for each method that the residuals
    discredit."""
    warnings: tuple[Message, ...] = ()


def can_be_robust(fit: Fit) -> bool:
    is_smooth = fit.estimator.has_objective and fit.observations.errors.is_smooth
    return is_smooth and not fit.estimator.has_states and fit.n_observations <= MOST_OBSERVATIONS


def judge(
    fit: Fit,
    methods: Mapping[str, Uncertainty],
    robust: Robust | None,
    level: float,
    label: Callable[[str], str],
) -> Trust:
    """Test the methods' assumption of independent errors.

    Args:
        robust: That method, whether or not it is among ``methods``; None if the fit cannot have it.
    """
    if not (methods and fit.converged):
        return Trust("")
    if fit.estimator.has_states:
        return Trust(_OF_STATE_SPACE)
    if fit.structure:
        # What robust tests there is only whatever the fit's structure has left in the residuals.
        statement = (
            f"All of these intervals allow for correlated errors. {fit.structure.note('The fit')}"
        )
        return Trust(f"{statement} That structure is taken as known.")
    if robust is None or np.isnan(robust.p_value):
        cause = "this model" if robust is None else "these residuals"
        if fit.n_observations > MOST_OBSERVATIONS:
            cause = f"more than {MOST_OBSERVATIONS:,} observations"
        return Trust(
            "These intervals assume that the indices' errors are independent, which cannot be "
            f"tested with {cause}. Those of real surveys seldom are, so the intervals may be too "
            "narrow."
        )
    chance = "p < 0.001" if robust.p_value < 0.001 else f"p = {robust.p_value:.2g}"
    widths = _widths(robust, level)
    doubted = {name: x for name, x in methods.items() if _assumes_independence(x)}
    sound = [name for name in methods if name not in doubted]
    method = next((x for x in sound if _is_complete(methods[x], level)), None)
    curved = ""
    if "robust" in methods and method != "robust":
        curved = " The model is too curved for the robust method to give advice."
    verdict = f"Trust the {method} intervals and risks. " if method else ""
    if method in BAYESIAN:
        verdict = f"Trust the {method} intervals, though its small risks may be too small. "
    if not (robust.rejects_independence and robust.structure):
        finding = f"The residuals are consistent with independent errors ({chance})"
        if method:
            finding += ", but cannot rule out the correlation and drift that these allow for"
        elif curved and "bootstrap" in methods:
            verdict = "Prefer the bootstrap intervals. "
        return Trust(f"{verdict}{finding}.{curved}", method)
    found = in_words(robust.structure, robust.design)
    finding = f"The residuals are not independent ({chance}): they show {found}.{curved}"
    if not doubted:
        return Trust(verdict + finding, method)
    ratios = pd.DataFrame({name: widths / _widths(x, level) for name, x in doubted.items()})
    # Where either method withholds its intervals, the standard errors still compare.
    ratios = ratios.apply(lambda column: column.fillna(robust.widening))
    if not len(notable := ratios[ratios.max(axis=1) >= _NOTABLY_WIDER]):
        text = (
            f"The {listed(list(doubted))} intervals assume independent errors, which is doubtful."
        )
        if ratios.notna().any(axis=None):
            text += " Allowing for that would hardly widen those of the headline quantities."
        return Trust(verdict + finding, method, warnings=(Caution(text, "errors-correlated"),))
    quantity, factors = notable.index[0], notable.iloc[0]
    too_narrow = factors[factors >= _NOTABLY_WIDER].to_dict()
    names = listed(list(too_narrow))
    times = [f"{x:.1f}" for x in too_narrow.values()]
    if method:
        remedy = f"Use the {method} ones."
    else:
        verdict = f"Take the {names} intervals as the least that the uncertainty can be. "
        remedy = _WHEN_CURVED if curved else "Add robust to the uncertainty methods."
    warning = Serious(
        f"The {names} intervals assume independent errors, and are likely to be too narrow: those "
        f"of {label(quantity)} should be about "
        f"{times[0] if len(set(times)) == 1 else listed(times)} times as wide. Their small risks "
        f"are likely to be too small. {remedy}",
        "intervals-too-narrow",
    )
    return Trust(verdict + finding, method, quantity, too_narrow, (warning,))


def _assumes_independence(method: Uncertainty) -> bool:
    errors = getattr(method, "errors", method.fit.errors)
    return not isinstance(method, Robust) and errors == "independent"


def _is_complete(method: Uncertainty, level: float) -> bool:
    return method.has_draws and bool(_widths(method, level).notna().iloc[0])


def _widths(method: Uncertainty, level: float) -> pd.Series:
    """Return the widths of the headline quantities' intervals, in logs for a positive one."""
    fit = method.fit
    table = method.summarize(level=level).loc[list(fit.headline)]
    stems = [
        name if name in fit.state.figures() else name.rpartition("_")[0] for name in table.index
    ]
    positive = [fit.problem.is_positive(stem) for stem in stems]
    with np.errstate(all="ignore"):
        widths = (table["upper"] - table["lower"]).mask(
            positive, np.log(table["upper"] / table["lower"])
        )
    return widths.where(np.isfinite(widths) & (widths > 0))
