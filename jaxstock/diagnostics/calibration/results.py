"""A calibration's run and tables."""

import html
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxstock._base.progress import progress_bar
from jaxstock._base.text import counted
from jaxstock.advice.options import Risk
from jaxstock.diagnostics.calibration.options import Simulation
from jaxstock.diagnostics.calibration.sets import SETS_PER_BATCH
from jaxstock.diagnostics.calibration.trial import (
    CONSTANT,
    DOUBTFUL_DIVERGENT,
    DOUBTFUL_R_HAT,
    Question,
    Trial,
    limit_column,
)
from jaxstock.errors import Caution, InputError, Message, warn
from jaxstock.inference.computing import spread
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.models.projection.options import Forecast


class Calibration:
    """See `calibrate`.

    Attributes:
        coverage: By method, quantity and level: the share of sets whose interval holds the truth,
            and the shares with the truth ``below`` and ``above`` it.
        risk: By method, limit and ``stated`` risk: the ``realised`` risk, which is the share of
            sets in which the quota allowed at that risk is more than the true stock can bear.
            Where no ``quota`` on the grid is ``critical``, taking that stock just to the limit,
            the test is at the middle of the grid, with the limit moved to the true outcome.
        records: By set, method and quantity: the truth, the estimate, and the ``probability`` that
            the method gave to values beyond the truth: below it, or on a limit's risky side.
        errors: Those that were simulated, in words.
        rejected: The share of sets in which ``robust`` rejects independence; NaN without it.
        n_failed: Sets whose fit failed. They enter no table.
    """

    def __init__(
        self,
        fit: Fit,
        forecast: Forecast | None,
        risk: Risk | None,
        simulation: Simulation,
        options: UncertaintyOptions,
        *,
        priors: Mapping[str, Any] | None = None,
        quantity: Callable[[Any], Any] | None = None,
        scheduler: Any = None,
        progress: bool = False,
    ) -> None:
        _check(fit, options)
        began = time.perf_counter()
        self.fit, self.simulation, self.options = fit, simulation, options
        self._question = Question(fit, forecast, risk, quantity)
        self.limits = self._question.limits
        trial = Trial(fit, self._question, simulation, options, priors)
        numbers = range(simulation.sets)
        batches = [numbers[first : first + SETS_PER_BATCH] for first in numbers[::SETS_PER_BATCH]]
        self._counts: Counter[str] = Counter()
        found: dict[range, list[pd.DataFrame]] = {}
        with progress_bar("Calibration", simulation.sets, shown=progress) as report:
            for batch, (records, counts) in spread(Trial.run, trial, batches, scheduler):
                found[batch] = records
                self._counts.update(counts)
                report(len(batch))
        rows = [record for batch in batches for record in found[batch]]
        self.n_failed, self.errors = self._counts["failed"], trial.simulator.meaning
        self.rejected = self._counts["alarms"] / (self._counts["tests"] or np.nan)
        if not rows:
            raise InputError(
                "no simulated data set could be fitted. The data hardly inform this model."
            )
        self.records: pd.DataFrame = _varying(pd.concat(rows, ignore_index=True))
        self.coverage, self.risk = self._coverage(), self._risk()
        self.seconds = time.perf_counter() - began
        self.warnings = (*trial.simulator.warnings, *self._warnings())
        warn(self.warnings)

    def describe(self) -> str:
        """Both tables in per cent, each figure with its Monte Carlo standard error."""
        heading = f"Calibration on {counted(self.simulation.sets, 'simulated data set')}"
        heading += f", with {self.errors}"
        parts = [heading, "Coverage (%)", _wide(self.coverage, "level", "coverage")]
        if len(self.risk):
            parts += ["Realised risk (%)", _wide(self.risk, "stated", "realised")]
        if not np.isnan(self.rejected):
            parts.append(f"The residuals rejected independence in {self.rejected:.0%} of the sets.")
        return "\n\n".join(parts)

    def plot(self, figure: Any = None) -> Any:
        """Realised against stated probability: a panel per quantity. Returns the figure."""
        from jaxstock.plots import probabilities

        limits = {name: limit.label for name, limit in self.limits.items()}
        figure = figure or probabilities.new_figure()
        return probabilities.calibration_curves(figure, self.records, limits)

    def save_plot(self, path: Path) -> None:
        from jaxstock.plots.probabilities import unmanaged_figure

        self.plot(unmanaged_figure()).savefig(path, dpi=110)

    def _coverage(self) -> pd.DataFrame:
        rows = []
        for (method, quantity), own in self.records.groupby(["method", "quantity"], sort=False):
            stated = own.dropna(
                subset=["probability", limit_column("lower", self.simulation.levels[0])]
            )
            for level in dict.fromkeys(self.simulation.levels):
                below = stated["truth"] < stated[limit_column("lower", level)]
                above = stated["truth"] > stated[limit_column("upper", level)]
                shares = *_share(~below & ~above), below.mean(), above.mean()
                rows.append([method, quantity, level, *shares, len(stated)])
        names = ["method", "quantity", "level", "coverage", "mc_error", "below", "above", "sets"]
        return pd.DataFrame(rows, columns=names)

    def _risk(self) -> pd.DataFrame:
        """A method allows more than the critical quota if it states a low enough risk for it."""
        rows, question = [], self._question
        quotas = dict(
            zip(self.limits, zip(question.quotas, question.critical, strict=True), strict=True)
        )
        for (method, quantity), own in self.records.groupby(["method", "quantity"], sort=False):
            stated = own["probability"].dropna()
            rows += [
                [method, quantity, *quotas[quantity], risk, *_share(stated <= risk), len(stated)]
                for risk in dict.fromkeys(self.simulation.risks)
                if quantity in quotas
            ]
        names = [
            "method",
            "quantity",
            "quota",
            "critical",
            "stated",
            "realised",
            "mc_error",
            "sets",
        ]
        return pd.DataFrame(rows, columns=names)

    def _warnings(self) -> Iterator[Message]:
        counts = self._counts
        if self.n_failed:
            yield Caution(
                f"{self.n_failed:,} of {self.simulation.sets:,} simulated data sets could not be "
                "fitted, and are left out. The results hold for data that can be.",
                "sets-failed",
            )
        if counts["failed_replicates"]:
            yield Caution(
                f"{counts['failed_replicates']:,} of {counts['replicates']:,} bootstrap replicates "
                "did not converge, and are left out.",
                "replicates-failed",
            )
        if counts["doubtful"]:
            yield Caution(
                f"{counts['doubtful']:,} of {counts['posteriors']:,} Bayesian fits had an R-hat "
                f"above {DOUBTFUL_R_HAT} or over {DOUBTFUL_DIVERGENT:.0%} of divergent draws. "
                "They are kept. Give them more warmup and draws.",
                "posteriors-doubtful",
            )
        silent = self.records[self.records["probability"].isna()]
        for method, count in silent.groupby("method", sort=False)["set"].nunique().items():
            yield Caution(
                f"In {counted(count, 'data set')}, '{method}' gave no interval for some "
                "quantities. Its figures for those are from the other sets.",
                "sets-without-intervals",
            )

    def __repr__(self) -> str:
        return "\n".join([self.describe(), *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _check(fit: Fit, options: UncertaintyOptions) -> None:
    if not isinstance(fit, Fit):
        raise InputError("a calibration starts from a fit: calibrate(fit(model, data)).")
    fit.require_objective("simulating data", "Calibrate ADAPT instead.")
    if not fit.converged or fit.curvature.degrees_of_freedom <= 0:
        raise InputError(
            "the fit did not converge or is exact, so it gives no stock and errors to simulate. "
            "See its warnings."
        )
    if not options.methods:
        raise InputError("there is no method to calibrate. Give one, such as delta or bootstrap.")


def _varying(records: pd.DataFrame) -> pd.DataFrame:
    """Without the quantities that the model fixes."""
    error = (records["estimate"] - records["truth"]).abs() - CONSTANT * records["truth"].abs()
    return records[error.groupby(records["quantity"]).transform("max") > 0].reset_index(drop=True)


def _share(events: pd.Series) -> tuple[float, float]:
    """With its standard error, which half an event more of each kind keeps above zero."""
    if events.empty:
        return np.nan, np.nan
    smoothed = (events.sum() + 0.5) / (len(events) + 1)
    return events.mean(), np.sqrt(smoothed * (1 - smoothed) / len(events))


def _wide(table: pd.DataFrame, nominal: str, found: str) -> str:
    cells = table.assign(
        cell=[f"{100 * x:.1f} ±{100 * e:.1f}" for x, e in table[[found, "mc_error"]].to_numpy()],
        **{nominal: [f"{100 * x:g}%" for x in table[nominal]]},
    )
    by_quantity = pd.concat(rows for _, rows in cells.groupby("quantity", sort=False))
    wide = by_quantity.set_index(["quantity", "method", "sets", nominal])["cell"]
    return wide.unstack(sort=False).to_string()
