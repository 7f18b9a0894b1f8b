"""What a run has measured of its own error, and which methods' assumptions that rejects."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxstock._base.text import listed
from jaxstock.errors import Caution, Message, Note, Serious
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import BAYESIAN
from jaxstock.inference.robust.linearisation import MOST_OBSERVATIONS
from jaxstock.inference.robust.method import Robust
from jaxstock.inference.uncertainty import Uncertainty

INDEPENDENCE, NO_BIAS = "independent errors", "no retrospective bias"
_NOTABLY_WIDER = 1.1


@dataclass(frozen=True)
class Verdict:
    """The finding that opens a run's results, and the methods that it rejects."""

    statement: str = ""
    """What was measured, and how that moved or widened the intervals."""
    method: str | None = None
    """The first method that gives advice and allows for what was found, if there is one."""
    rejected: dict[str, list[str]] = field(default_factory=dict)
    """By method, those of its assumptions that the run rejects."""
    left_out: tuple[str, ...] = ()
    """The rejected methods that the tables of advice do not show."""
    quantity: str | None = None
    """The headline quantity on which the methods' intervals are compared."""
    too_narrow: dict[str, float] = field(default_factory=dict)
    """How many times as wide the robust interval is, by method that the residuals reject."""
    messages: tuple[Message, ...] = ()


def judge(
    fit: Fit,
    methods: Mapping[str, Uncertainty],
    robust: Robust | None,
    level: float,
    label: Callable[[str], str],
    *,
    were_named: bool,
) -> Verdict:
    """Set each method's assumptions against the evidence of the robust method.

    Args:
        robust: That method, whether or not it is among ``methods``; None if there is no evidence.
        were_named: Whether the user chose the methods, so that none may be left out.
    """
    if not (methods and fit.converged):
        return Verdict()
    if robust is None:
        return Verdict(_without_evidence(fit))
    rejected = {name: found for name, x in methods.items() if (found := [*_rejected(x, robust)])}
    sound = [x for x in methods if x not in rejected and not _assumes_independence(methods[x])]
    method = next((x for x in sound if _is_complete(methods[x], level)), None)
    is_curved = "robust" in methods and method != "robust"

    statement = robust.finding
    if fit.structure:
        statement = f"All of these intervals allow for correlated errors. {statement}"
    if is_curved:
        statement += " The model is too curved for the robust method to give advice."
    if method in BAYESIAN:
        statement += f" The {method} method's small risks may be too small."

    doubted = {name: methods[name] for name, found in rejected.items() if INDEPENDENCE in found}
    quantity, too_narrow = _too_narrow(doubted, robust, level)
    left_out = tuple(rejected) if method and not were_named else ()
    if left_out:
        messages = [_why_left_out(rejected)]
    else:
        remedy = _remedy(method, rejected, is_curved=is_curved)
        messages = [*_warnings(rejected, too_narrow, label(quantity) if quantity else "", remedy)]
    return Verdict(statement, method, rejected, left_out, quantity, too_narrow, tuple(messages))


def _without_evidence(fit: Fit) -> str:
    cause = "this model"
    if fit.n_observations > MOST_OBSERVATIONS:
        cause = f"more than {MOST_OBSERVATIONS:,} observations"
    return (
        "These intervals assume that the indices' errors are independent, which cannot be tested "
        f"with {cause}. Those of real surveys seldom are, so the intervals may be too narrow."
    )


def _rejected(method: Uncertainty, robust: Robust) -> Iterator[str]:
    if robust.rejects_independence and _assumes_independence(method):
        yield INDEPENDENCE
    if robust.shows_bias and not isinstance(method, Robust):
        yield NO_BIAS


def _too_narrow(
    methods: Mapping[str, Uncertainty], robust: Robust, level: float
) -> tuple[str | None, dict[str, float]]:
    """Return the first headline quantity whose robust interval is notably wider, and the ratios."""
    if not methods:
        return None, {}
    widths = _widths(robust, level)
    ratios = pd.DataFrame({name: widths / _widths(x, level) for name, x in methods.items()})
    # Where either method withholds its intervals, the standard errors still compare.
    ratios = ratios.apply(lambda column: column.fillna(robust.widening))
    for quantity, factors in ratios.iterrows():
        if len(notable := factors[factors >= _NOTABLY_WIDER]):
            return str(quantity), notable.to_dict()
    return None, {}


def _why_left_out(rejected: Mapping[str, list[str]]) -> Message:
    assumptions = list(dict.fromkeys(x for found in rejected.values() for x in found))
    return Note(
        f"The {listed(list(rejected))} intervals and quotas are left off the first screen, as the "
        f"run rejects the assumption of {listed(assumptions)}. They are in the CSV files and "
        "lower in the report.",
        "methods-left-out",
    )


def _remedy(method: str | None, rejected: Mapping[str, list[str]], *, is_curved: bool) -> str:
    if method:
        return f"Use the {method} ones."
    if not is_curved:
        return "Add robust to the uncertainty methods."
    if any(NO_BIAS in found for found in rejected.values()):
        return "Look for the cause with jaxstock diagnose."
    return 'Set uncertainty.errors = "correlated" to have a bootstrap that allows for this.'


def _warnings(
    rejected: Mapping[str, list[str]], too_narrow: Mapping[str, float], quantity: str, remedy: str
) -> Iterator[Message]:
    """Yield the warnings on rejected methods whose figures are shown."""
    if too_narrow:
        times = [f"{x:.1f}" for x in too_narrow.values()]
        yield Serious(
            f"The {listed(list(too_narrow))} intervals assume independent errors, and are likely "
            f"to be too narrow: those of {quantity} should be about "
            f"{times[0] if len(set(times)) == 1 else listed(times)} times as wide. Their small "
            f"risks are likely to be too small. {remedy}",
            "intervals-too-narrow",
        )
    elif names := [name for name, found in rejected.items() if INDEPENDENCE in found]:
        yield Caution(
            f"The {listed(names)} intervals assume independent errors, which the residuals reject.",
            "errors-correlated",
        )
    if names := [name for name, found in rejected.items() if NO_BIAS in found]:
        yield Serious(
            f"The {listed(names)} intervals and quotas ignore the bias that the retrospective "
            f"record shows. {remedy}",
            "bias-ignored",
        )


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
