"""How often the intervals of retrospective peels contain the current estimate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray
from scipy import sparse

from jaxstock._base.text import listed, suggestion
from jaxstock._base.threads import one_blas_thread
from jaxstock.diagnostics.options import Diagnostics
from jaxstock.errors import Caution, InputError, Message, Serious, quietly, ranked, warn
from jaxstock.inference.bootstrap.method import bootstrap
from jaxstock.inference.changes import doubts, peel_of
from jaxstock.inference.delta import quiet_delta
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import BayesOptions, UncertaintyOptions
from jaxstock.inference.robust.method import can_be_robust, quiet_robust
from jaxstock.inference.robust.record import record_of
from jaxstock.inference.uncertainty import DEFAULT_LEVEL, Uncertainty
from jaxstock.models.solution import Draw
from jaxstock.models.state import Reportable

FIRST_PEEL = 4
"""The shortest peel used. The current estimate of a later year shares most of the peel's own error,
and so cannot test its interval.
"""
_USUAL_QUANTITIES = ("ssb", "b_over_bmsy", "biomass")
_FEWEST_PEELS = 3
_COLUMNS = ["method", "quantity", "peel", "year", "estimate", "lower", "upper", "today", "note"]


@dataclass(frozen=True, eq=False, repr=False)
class TrackRecord:
    """The coverage of retrospective peels' intervals, as `track_record` returns it."""

    table: pd.DataFrame
    """A row for each method and peel, with the peel's last ``year``, its ``estimate`` and interval,
    the current estimate of that year (``today``), whether the interval ``held`` it (1 or 0), the
    interval ``score``, and a ``note``.
    """
    summary: pd.DataFrame
    """A row for each method, with the number of ``peels`` that had intervals, the number that
    ``held`` the current estimate, and their mean ``score``.
    """

    @property
    def sentence(self) -> str:
        """The summary in one sentence."""
        return in_one_sentence(self.summary)

    @property
    def warnings(self) -> tuple[Message, ...]:
        """A warning if any method's intervals miss the current estimate too often."""
        return ranked(track_record_findings(self.summary))[0]

    def __repr__(self) -> str:
        table = self.table.drop(columns=["quantity", "note"])
        return f"{self.sentence}\n{table.to_string(index=False, float_format='{:.5g}'.format)}"


def track_record(
    fit: Fit,
    peels: int = 9,
    *,
    first: int = FIRST_PEEL,
    methods: str | Sequence[str] | None = None,
    quantity: str | None = None,
    level: float = DEFAULT_LEVEL,
    fits: Mapping[int, Fit] | None = None,
    replicates: int = 1000,
    bayes: BayesOptions | Mapping[str, Any] | None = None,
) -> TrackRecord:
    """Compare each method's interval in each retrospective peel with the current estimate.

    The interval is for the peel's last catch year, and uses only the data that the peel has.

    The score is the interval score of Gneiting and Raftery (2007), on the log scale: the width,
    plus ``2 / (1 - level)`` times any distance by which the interval misses. Lower is better.

    Args:
        peels: The largest number of years to remove.
        first: The smallest number, as the current estimate of recent years is itself uncertain.
        methods: The uncertainty methods. The default is delta, and also robust if the fit can
            have it. Each peel's robust interval is corrected by that peel's own five peels.
        quantity: A positive yearly quantity. The default is SSB, or else B/Bmsy, or else biomass.
        fits: The fits of a retrospective analysis, which save refitting those peels.
        replicates: The size of each peel's bootstrap.
        bayes: The priors and sampler of each peel's Bayesian fit, as in ``{"draws": 200}``.
    """
    if not isinstance(fit, Fit) or not fit.converged:
        raise InputError("a track record needs a fit that converged.")
    if not 1 <= first <= Diagnostics(track_record=peels).track_record:
        raise InputError(f"the peels run from {first} years to {peels}. Give more peels.")
    if methods is None:
        methods = ("delta", "robust") if can_be_robust(fit) else ("delta",)
    options = UncertaintyOptions(methods=methods, level=level, replicates=replicates, bayes=bayes)
    if not options.methods:
        raise InputError("there is no method to try. Give one, such as delta or robust.")
    name, rows = _quantity(fit, quantity), list[list[object]]()
    with one_blas_thread():
        for count in range(first, min(peels, len(fit.years) - 2) + 1):
            rows += _of_peel(fit, count, (fits or {}).get(count), name, options)
    table = _scored(pd.DataFrame(rows, columns=_COLUMNS), level)
    by_method = table.groupby("method", sort=False)
    summary = by_method.agg(peels=("held", "count"), held=("held", "sum"), score=("score", "mean"))
    if not summary["peels"].any():
        raise InputError(f"no peel of {first} to {peels} years gives an interval of {name}.")
    summary = summary.astype({"held": int}).assign(quantity=name, level=level).reset_index()
    result = TrackRecord(table, summary)
    warn(result.warnings)
    return result


def in_one_sentence(summary: pd.DataFrame) -> str:
    """Put a `TrackRecord`'s summary in words."""
    first = summary.iloc[0]
    counts = [f"{x.held} of {x.peels} by the {x.method} method" for x in summary.itertuples()]
    return (
        f"The current estimate of {first['quantity']} lies within the {100 * first['level']:g}% "
        f"interval of these retrospective peels: {listed(counts)}."
    )


def track_record_findings(summary: pd.DataFrame) -> Iterator[Message]:
    """Yield a warning if a method's coverage is under half of its nominal level.

    The threshold is lenient because peels share their errors, so a few misses prove little.
    """
    is_poor = (summary["peels"] >= _FEWEST_PEELS) & (
        summary["held"] < summary["level"] / 2 * summary["peels"]
    )
    if poor := list(summary["method"][is_poor]):
        text = f"{in_one_sentence(summary)} Expect the {listed(poor)} intervals to be too narrow."
        yield (Serious if is_poor.all() else Caution)(text, "poor-track-record")


def _quantity(fit: Fit, name: str | None) -> str:
    yearly = fit.state.timeseries()
    known = [x for x in yearly if fit.problem.is_positive(x) and np.any(np.asarray(yearly[x]) > 0)]
    name = name or next((x for x in (*_USUAL_QUANTITIES, *known) if x in known), "biomass")
    if name not in known:
        raise InputError(f"'{name}' is not a positive yearly quantity. {suggestion(name, known)}")
    return name


def _of_peel(
    fit: Fit, count: int, peel: Fit | None, name: str, options: UncertaintyOptions
) -> Iterator[list[object]]:
    """Yield a row for each method, fitting the peel unless it is given."""
    peel, note = (peel, doubts(peel, fit)) if peel else peel_of(fit, count)
    row = len(fit.years) - 2 - count
    today = float(fit.state.timeseries()[name][row])
    for method in options.methods:
        stated = _stated(peel, fit, method, name, options) if peel else np.full(3, np.nan)
        yield [method, name, count, fit.years[row], *stated, today, note]


def _stated(peel: Fit, base: Fit, method: str, name: str, options: UncertaintyOptions) -> NDArray:
    """Return the estimate and the interval of the peel's last catch year."""
    row, count = len(peel.years) - 2, len(base.years) - len(peel.years)
    if method in ("delta", "robust") and not peel.estimator.has_states:
        peel, added = _as_long_as(peel, base)
        row += added
    function = Partial(_InRow(name), np.array([row]))
    if method == "robust":
        applied: Uncertainty = quiet_robust(peel, record_of(base, options.peels, removed=count))
    else:
        applied = _apply(method, peel, options)
    found = applied.evaluate(function, positive=True)
    return np.concatenate([found.estimate, *found.limits(options.level)])


def _apply(method: str, fit: Fit, options: UncertaintyOptions) -> Uncertainty:
    if method == "delta":
        return quiet_delta(fit)
    with quietly():
        if method == "bootstrap":
            return bootstrap(fit, options.replicates, seed=options.seed)
        from jaxstock.inference.bayes.posterior import sample  # NumPyro is slow to import

        bayes = options.bayes or BayesOptions()
        return sample(fit, bayes.priors, bayes, options.seed, variational=method == "variational")


@dataclass(frozen=True)
class _InRow:
    """A function that picks one year of a quantity. It is hashable, to share compiled code."""

    name: str

    def __call__(self, row: Array, draw: Draw, state: Reportable) -> Array:
        return jnp.asarray(state.timeseries()[self.name])[row]


def _as_long_as(peel: Fit, base: Fit) -> tuple[Fit, int]:
    """Pad a peel to use the base's compiled code. Return it with the number of leading years."""
    problem, rows = peel.problem.padded(len(base.precision))
    n_rows, n_series = problem.observations.weight.shape
    if n_rows == len(peel.precision) or problem.shocks.size or peel.structure:
        return peel, 0
    before, after = rows.indices(n_rows)[0], n_rows - rows.indices(n_rows)[1]
    cells, penalties = np.split(peel.curvature.jacobian.toarray(), [peel.precision.size])
    cells = np.pad(cells, ((before * n_series, after * n_series), (0, 0)))
    longer = replace(
        peel,
        problem=problem,
        predicted=np.pad(peel.predicted, ((before, after), (0, 0))),
        precision=np.pad(peel.precision, ((before, after), (0, 0))),
        curvature=replace(peel.curvature, jacobian=sparse.csr_array(np.vstack([cells, penalties]))),
    )
    return replace(longer, state=longer.state_at(peel.vector)), before


def _scored(table: pd.DataFrame, level: float) -> pd.DataFrame:
    with np.errstate(divide="ignore", invalid="ignore"):
        lower, upper, today = np.log(table[["lower", "upper", "today"]].to_numpy(float).T)
        miss = np.maximum(lower - today, 0) + np.maximum(today - upper, 0)
        score = upper - lower + 2 / (1 - level) * miss
    note = table.pop("note").mask(
        lambda text: (text == "") & np.isnan(score), "It has no interval."
    )
    return table.assign(held=np.where(np.isnan(score), np.nan, miss == 0), score=score, note=note)
