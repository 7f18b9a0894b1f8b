"""Fit the same data by the other family of model, and test whether the two agree."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from jaxstock._base.labels import label
from jaxstock._base.text import about, ages_named, listed
from jaxstock.advice.yearly import shared_f_ages, yearly_function
from jaxstock.assessment.assessment import Assessment
from jaxstock.assessment.derivation import NAMES, with_kind
from jaxstock.assessment.fallback import finding_of, fit_with_fallback
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, InputError, Message, Note, Serious
from jaxstock.inference.changes import newly_serious
from jaxstock.inference.delta import quiet_delta
from jaxstock.inference.fit import Fit
from jaxstock.inference.robust.method import can_be_robust, quiet_robust
from jaxstock.inference.robust.record import record_of
from jaxstock.inference.uncertainty import Uncertainty

CHECK = "other_family"
_FIGURES = ["estimate", "lower", "upper"]

Tables = dict[str, pd.DataFrame]


def other_kind(case: Assessment) -> str:
    """Return the state-space kind for a model that takes the catch as exact, or the reverse."""
    if isinstance(case.data, Stock):
        return "adapt" if case.model.has_process else "state-space"
    return "production" if case.model.has_process else "state-space-production"


def with_other_family(
    tables: Tables, case: Assessment, fit: Fit, methods: Mapping[str, Uncertainty]
) -> Tables:
    """Return a run's tables with those of this check, or with the reason why it is skipped.

    Args:
        methods: Those of the run's methods that it has already applied.
    """
    try:
        return tables | _compared(case, fit, methods)
    except InputError as error:
        row = pd.DataFrame({"check": [CHECK], "reason": [str(error)]})
        skipped = pd.concat([tables.get("diagnostics_skipped"), row], ignore_index=True)
        return tables | {"diagnostics_skipped": skipped}


def other_family_findings(
    tables: Mapping[str, pd.DataFrame], case: Assessment
) -> Iterator[Message]:
    """Yield a warning if the two models disagree, or if that cannot be tested."""
    name = NAMES[other_kind(case)]
    for row in tables.get("diagnostics_skipped", pd.DataFrame()).itertuples():
        if row.check == CHECK:
            text = f"There is no comparison with {name}: {row.reason}"
            yield Note(text, "other-family-skipped")
    if (table := tables.get(CHECK)) is None:
        return
    apart, untested = table[table["disagree"]], table[table["ratio_lower"].isna()]
    is_ratio = table["quantity"].str.contains("_over_")
    opposed = table[is_ratio & ((table["estimate"] - 1) * (table["other_estimate"] - 1) < 0)]
    is_outside = ~table["other_estimate"].between(table["lower"], table["upper"])
    outside = table[is_outside & table["ratio_lower"].notna()]
    if len(apart):
        yield Serious(
            f"The choice of model matters more than the intervals allow: {name} disagrees on "
            f"{_side_by_side(apart)}. Run it too, with --set model.kind={other_kind(case)}, and "
            "compare or pool the two with 'jaxstock compare'.",
            "models-disagree",
        )
    elif len(opposed):
        yield Caution(
            f"The stock's status depends on the choice of model: {name} puts it on the other side "
            f"of 1 for {_side_by_side(opposed)}.",
            "status-depends-on-model",
        )
    elif len(outside):
        yield Caution(
            f"This run's intervals exclude what {name} estimates for {_side_by_side(outside)}. "
            "That model is too uncertain for the two to be said to disagree.",
            "other-estimate-outside",
        )
    elif len(untested):
        yield Caution(
            f"For want of an interval, the run cannot test whether {name} disagrees on "
            f"{_side_by_side(untested)}.",
            "other-family-untested",
        )


def _side_by_side(table: pd.DataFrame) -> str:
    return listed(
        [
            f"{label(f'{x.quantity}_{x.year}')} ({about(x.other_estimate)}, against this run's "
            f"{about(x.estimate)})"
            for x in table.itertuples()
        ]
    )


def _compared(case: Assessment, fit: Fit, methods: Mapping[str, Uncertainty]) -> Tables:
    if not fit.converged:
        raise InputError("the fit did not converge.")
    other = fit_with_fallback(with_kind(case, other_kind(case)))
    if faults := other.faults or (() if other.fit.converged else other.fit.warnings):
        raise InputError(f"its fit is unsound. {finding_of(faults[0])}.")
    names, peels = case.uncertainty.methods or ("robust",), case.uncertainty.peels
    applied = [methods.get(name) or _analytic(fit, name, peels) for name in names]
    both = (
        next((method for method in applied if method.has_draws), applied[0]),
        _analytic(other.fit, names[0] if case.uncertainty.names_methods else "robust", peels),
    )
    f_ages, level = shared_f_ages([fit, other.fit]), case.uncertainty.level
    own, theirs = (_intervals(method, f_ages, level) for method in both)
    table = _last_shared(own, theirs, has_ages=fit.ages is not None)
    of_f = f"Both are means over {ages_named(f_ages)}." if f_ages else ""
    table["note"] = np.where(table["quantity"] == "f", of_f, "")
    doubts = newly_serious(other.fit.warnings, fit.warnings)
    yearly = pd.concat(
        x.reset_index().assign(model=method.fit.model.kind, method=method.name)
        for x, method in zip((own, theirs), both, strict=True)
    )
    yearly = yearly[["model", "method", "quantity", "year", *_FIGURES]].reset_index(drop=True)
    return {
        CHECK: table.assign(other_warning=str(doubts[0]) if doubts else ""),
        f"{CHECK}_timeseries": yearly,
    }


def _analytic(fit: Fit, name: str, peels: int) -> Uncertainty:
    """Apply the robust method, unless the delta method is named or the fit can have no other."""
    if name == "delta" or not can_be_robust(fit):
        return quiet_delta(fit)
    return quiet_robust(fit, record_of(fit, peels))


def _intervals(method: Uncertainty, f_ages: list[int], level: float) -> pd.DataFrame:
    function, index = yearly_function(method.fit, f_ages)
    return method.evaluate(function, positive=True).table(level)[_FIGURES].set_axis(index)


def _last_shared(own: pd.DataFrame, theirs: pd.DataFrame, *, has_ages: bool) -> pd.DataFrame:
    """Compare the stock's size and its F, each in the last year that both fits have.

    On the log scale, with centres c and half-widths h of the two intervals, the interval of their
    ratio is ``c2 - c1 +/- sqrt(h1**2 + h2**2)``. That takes their errors as independent. They
    share their data, so it is wider than it need be, and a disagreement is hardly due to chance.
    """
    table = own.join(theirs.add_prefix("other_"), how="inner")
    shared = table.index.unique("quantity")
    wanted = ["ssb" if "ssb" in shared else "biomass", "f"]
    if not has_ages and {"b_over_bmsy", "f_over_fmsy"} <= set(shared):
        wanted = ["b_over_bmsy", "f_over_fmsy", "biomass"]
    last = [(x, table.loc[x].index.max()) for x in wanted if x in shared]
    if not last:
        raise InputError("the two fits have no quantity in common.")
    table = table.loc[last]
    ends = table[["lower", "upper", "other_lower", "other_upper"]]
    lower, upper, other_lower, other_upper = np.log(ends.where(ends > 0)).to_numpy().T
    centre = (other_lower + other_upper - lower - upper) / 2
    reach = np.hypot(upper - lower, other_upper - other_lower) / 2
    return table.assign(
        ratio_lower=np.exp(centre - reach),
        ratio_upper=np.exp(centre + reach),
        disagree=np.abs(centre) > reach,
    ).reset_index()
