"""The checks before a state-space production fit is used for advice (Kokkalis and others 2024)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from jaxstock._base.text import listed, rounded
from jaxstock.diagnostics.retrospective import retrospective
from jaxstock.diagnostics.stability import jitter
from jaxstock.errors import InputError, Serious, quietly
from jaxstock.inference.delta import quiet_delta

_STATUS = ("b_over_bmsy", "f_over_fmsy")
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


def checklist(fit: Any) -> pd.DataFrame:
    """A row per ``check``: whether it ``passed``, the ``finding``, and if it failed a ``remedy``.

    It refits five peels and ten scattered starts. A fit that did not converge has only one row.
    """
    if not getattr(getattr(fit, "model", None), "has_ices_rule", False):
        raise InputError('the checklist is for a fit of kind = "state-space-production".')
    found = {"convergence": (fit.converged, "converged" if fit.converged else "did not converge")}
    if fit.converged:
        checks = _variances, _residuals, _retrospective, _curve, _widths, _starts
        with quietly():
            found |= zip([*_REMEDIES][1:], (check(fit) for check in checks), strict=True)
    remedies = dict(_REMEDIES)
    if "shape" not in fit.model.fixed:
        remedies["convergence"] += " Or set model.fixed.shape = 2."
    rows = [
        (name, bool(ok), text, "" if ok else remedies[name]) for name, (ok, text) in found.items()
    ]
    return pd.DataFrame(rows, columns=["check", "passed", "finding", "remedy"])


def checklist_findings(table: pd.DataFrame) -> Iterator[str]:
    for row in table[~table["passed"]].itertuples():
        text = f"The fit fails the check of {row.check}: {row.finding}. {row.remedy}"
        yield text if row.check == "residuals" else Serious(text)


def _variances(fit: Any) -> tuple[bool, str]:
    names = np.array(fit.problem.parameters.names)[fit.curvature.held | fit.curvature.on_ridge]
    if len(names):
        return False, f"the data give no standard error for {listed(names.tolist())}"
    return True, "every parameter has a standard error"


def _residuals(fit: Any) -> tuple[bool, str]:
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
    return not faults, "; ".join(faults) or "no bias, correlation or departure from normality"


def _ljung_box(values: np.ndarray) -> float:
    centred, n = values - values.mean(), len(values)
    lags = np.arange(1, _LAGS + 1)
    correlations = np.array([centred[k:] @ centred[:-k] for k in lags]) / (centred @ centred)
    return float(chdtrc(_LAGS, n * (n + 2) * np.sum(correlations**2 / (n - lags))))


def _retrospective(fit: Any) -> tuple[bool, str]:
    found = retrospective(fit, _PEELS)
    b, f = rho = found.rho["rho"][[*_STATUS]]
    text = f"Mohn's rho is {b:.2f} for B/Bmsy and {f:.2f} for F/Fmsy"
    if lost := int((~found.peels["converged"]).sum()):
        text += f", and {lost} of {_PEELS} peels did not converge"
    return not lost and (rho.abs() <= _LARGEST_RHO).all(), text


def _curve(fit: Any) -> tuple[bool, str]:
    peak = float(fit.state.deterministic_bmsy / fit.state.k)
    return _PEAK[0] < peak < _PEAK[1], f"production peaks at {peak:.2f} of K"


def _widths(fit: Any) -> tuple[bool, str]:
    table = quiet_delta(fit).summarize(level=0.95).loc[[*_STATUS]]
    b, f = spans = np.exp(2 * ndtri(0.975) * table["se"] / table["estimate"])
    text = f"95% limits span a factor of {rounded(b, 2)} for B/Bmsy and {rounded(f, 2)} for F/Fmsy"
    return (spans <= _WIDEST).all(), text


def _starts(fit: Any) -> tuple[bool, str]:
    ends = jitter(fit, _STARTS).query("converged")
    elsewhere = np.abs(np.log(ends[_STATUS[0]] / fit.estimates[_STATUS[0]])) > _SAME_STATUS
    rivals = (ends["excess"] < -_SAME_HEIGHT) | (elsewhere & (ends["excess"] < _RIVAL_HEIGHT))
    text = f"{int((ends['excess'].abs() <= _SAME_HEIGHT).sum())} of {_STARTS} other starts end here"
    if rivals.any():
        best = ends[rivals].nsmallest(1, "excess").iloc[0]
        kind = "better" if best["excess"] < 0 else "almost as good"
        text += f", and one that is {kind} has a B/Bmsy of {rounded(best[_STATUS[0]], 2)}"
    return len(ends) > 0 and not rivals.any(), text
