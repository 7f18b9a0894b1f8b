"""The checks before a state-space production fit is used for advice (Kokkalis and others 2024)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from jaxstock._base.text import listed, rounded
from jaxstock.diagnostics.retrospective import retrospective
from jaxstock.diagnostics.stability import jitter
from jaxstock.errors import Caution, InputError, Message, Serious, Unsound, quietly
from jaxstock.inference.delta import quiet_delta

_LABELS = {"b_over_bmsy": "B/Bmsy", "f_over_fmsy": "F/Fmsy"}
_STATUS = tuple(_LABELS)
_SIGNIFICANT, _LAGS = 0.05, 4
_PEELS, _LARGEST_RHO = 5, 0.2
_STARTS, _SAME_HEIGHT, _RIVAL_HEIGHT, _SAME_STATUS = 10, 0.01, 2.0, 0.1
_PEAK = 0.1, 0.9
_WIDEST = 10.0
_PRIORS = "Give priors that suit the stock, as in model.priors.r = { median = 0.4, sd = 0.5 }"
_REMEDIES = {
    "convergence": f"{_PRIORS}.",
    "finite variances": "Give that parameter a prior in model.priors, or hold it in model.fixed.",
    "residuals": "Look at the residuals for an outlier or a change in an index. Give those years "
    "less weight in model.sd_factors, or split the index.",
    "retrospective pattern": f"Look for a change in catchability in the last years. {_PRIORS}.",
    "shape of the curve": "Set model.fixed.shape = 2.",
    "width of the limits": f"The data have little contrast. {_PRIORS}, or add earlier catches.",
    "starting values": f"{_PRIORS}, to tell the minima apart, or present both.",
}


class _Result(NamedTuple):
    passed: bool
    finding: str
    is_slight: bool = False
    """Whether a failure of this kind still allows advice."""


def checklist(fit: Any) -> pd.DataFrame:
    """Run the acceptance checks of Kokkalis and others (2024) on a state-space production fit.

    The table has a row per ``check``, with whether it ``passed`` and the ``finding``. A failed
    check has a ``remedy``, and is ``serious`` if the fit should then give no advice.

    The checks refit five retrospective peels and ten jittered starts. A fit that did not converge
    has only one row.
    """
    if not getattr(getattr(fit, "model", None), "has_ices_rule", False):
        raise InputError('the checklist is for a fit of kind = "state-space-production".')
    outcome = "converged" if fit.converged else "did not converge"
    found = {"convergence": _Result(fit.converged, outcome)}
    if fit.converged:
        checks = _variances, _residuals, _retrospective, _curve, _widths, _starts
        with quietly():
            found |= zip([*_REMEDIES][1:], (check(fit) for check in checks), strict=True)
    remedies = dict(_REMEDIES)
    if "shape" not in fit.model.fixed:
        remedies["convergence"] += " Or set model.fixed.shape = 2."
    rows = [
        (name, bool(ok), text, "" if ok else remedies[name], not (ok or is_slight))
        for name, (ok, text, is_slight) in found.items()
    ]
    return pd.DataFrame(rows, columns=["check", "passed", "finding", "remedy", "serious"])


def checklist_findings(table: pd.DataFrame) -> Iterator[Message]:
    """Yield a warning for each check that failed, ranked by what it means for the advice."""
    for row in table[~table["passed"]].itertuples():
        text = f"The fit fails the check of {row.check}: {row.finding}. {row.remedy}"
        code = f"check-of-{row.check.replace(' ', '-')}"
        if getattr(row, "serious", False):  # a table saved in format 1 has no such column
            yield Unsound(text, code)
        else:
            yield (Caution if row.check == "residuals" else Serious)(text, code)


def serious_failures(table: pd.DataFrame) -> list[Message]:
    """Return the warnings of the failed checks that rule out advice."""
    return [text for text in checklist_findings(table) if isinstance(text, Unsound)]


def _variances(fit: Any) -> _Result:
    names = np.array(fit.problem.parameters.names)[fit.curvature.held | fit.curvature.on_ridge]
    if len(names):
        return _Result(False, f"the data give no standard error for {listed(names.tolist())}")
    return _Result(True, "every parameter has a standard error")


def _residuals(fit: Any) -> _Result:
    from scipy import stats  # slow to import

    faults = []
    for name, own in fit.residuals.dropna().groupby("index", sort=False):
        values = own["standardized"].to_numpy()
        if len(values) > 2 * _LAGS:
            chances = {
                "biased": stats.ttest_1samp(values, 0).pvalue,
                "correlated in time": _ljung_box(values),
                "not normal": stats.shapiro(values).pvalue,
            }
            faults += [
                f"those of {name} are {fault} (p = {chance:.2g})"
                for fault, chance in chances.items()
                if chance < _SIGNIFICANT
            ]
    text = "; ".join(faults) or "no bias, correlation or departure from normality"
    # With three tests of each series, a sound fit often fails one by chance.
    return _Result(not faults, text, is_slight=True)


def _ljung_box(values: np.ndarray) -> float:
    """Return the p-value of the Ljung-Box test for autocorrelation at lags 1 to `_LAGS`."""
    centred, n = values - values.mean(), len(values)
    lags = np.arange(1, _LAGS + 1)
    correlations = np.array([centred[k:] @ centred[:-k] for k in lags]) / (centred @ centred)
    return float(chdtrc(_LAGS, n * (n + 2) * np.sum(correlations**2 / (n - lags))))


def _retrospective(fit: Any) -> _Result:
    found = retrospective(fit, _PEELS)
    rho = found.rho["rho"][_compared(fit, _PEELS + 1)]
    text = f"Mohn's rho is {listed([f'{x:.2f} for {_LABELS[name]}' for name, x in rho.items()])}"
    if lost := int((~found.peels["converged"]).sum()):
        text += f", and {lost} of {_PEELS} peels did not converge"
    is_steady = (rho.abs() <= _LARGEST_RHO).all()
    return _Result(is_steady and not lost, text, is_slight=is_steady)


def _curve(fit: Any) -> _Result:
    peak = float(fit.state.deterministic_bmsy / fit.state.k)
    return _Result(_PEAK[0] < peak < _PEAK[1], f"production peaks at {peak:.2f} of K")


def _widths(fit: Any) -> _Result:
    table = quiet_delta(fit).summarize(level=0.95).loc[_compared(fit, 1)]
    spans = np.exp(2 * ndtri(0.975) * table["se"] / table["estimate"])
    factors = [f"{rounded(x, 2)} for {_LABELS[name]}" for name, x in spans.items()]
    return _Result(
        (spans <= _WIDEST).all(), f"95% confidence intervals span a factor of {listed(factors)}"
    )


def _compared(fit: Any, n_years: int) -> list[str]:
    """Name the status ratios to check.

    F/Fmsy is left out if the fishery was closed in any of the last ``n_years``, as zero has no
    relative error.
    """
    return [*_STATUS] if np.all(fit.state.f[-n_years:]) else [_STATUS[0]]


def _starts(fit: Any) -> _Result:
    ends = jitter(fit, _STARTS).query("converged")
    elsewhere = np.abs(np.log(ends[_STATUS[0]] / fit.estimates[_STATUS[0]])) > _SAME_STATUS
    rivals = (ends["excess"] < -_SAME_HEIGHT) | (elsewhere & (ends["excess"] < _RIVAL_HEIGHT))
    text = f"{int((ends['excess'].abs() <= _SAME_HEIGHT).sum())} of {_STARTS} other starts end here"
    if rivals.any():
        best = ends[rivals].nsmallest(1, "excess").iloc[0]
        kind = "better" if best["excess"] < 0 else "almost as good"
        text += f", and one that is {kind} has a B/Bmsy of {rounded(best[_STATUS[0]], 2)}"
    is_best = not (ends["excess"] < -_SAME_HEIGHT).any()
    return _Result(len(ends) > 0 and not rivals.any(), text, is_slight=is_best)
