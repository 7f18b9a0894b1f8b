"""Test each method's limits and risks on data simulated from the fitted stock."""

import html
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock.advice.options import Forecast, Risk
from jaxstock.diagnostics import calibration_sets as sets
from jaxstock.diagnostics.calibration_options import Simulation
from jaxstock.diagnostics.calibration_question import Question
from jaxstock.errors import InputError, warn
from jaxstock.inference.delta import Delta
from jaxstock.inference.estimates import Estimates, Sampled
from jaxstock.inference.fit import Fit
from jaxstock.inference.mixing import r_hat
from jaxstock.inference.options import BayesOptions, UncertaintyOptions
from jaxstock.inference.progress import progress_bar
from jaxstock.text import counted

# The error of one short run is small beside the scatter between sets.
_SHORT_RUN = {"chains": 2, "warmup": 150, "draws": 400}
_DOUBTFUL_R_HAT, _DOUBTFUL_DIVERGENT = 1.05, 0.01
_CONSTANT = 1e-8


class CalibrationTables:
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
        progress: bool = False,
    ) -> None:
        _check(fit, options)
        began = time.perf_counter()
        self.fit, self.simulation, self.options = fit, simulation, options
        bayes = options.bayes or BayesOptions()
        self._bayes = BayesOptions(**_SHORT_RUN | bayes.model_dump(exclude_defaults=True))
        self._priors = bayes.priors if priors is None else priors
        self._question = Question(fit, forecast, risk, quantity)
        self.limits = self._question.limits
        self._counts: Counter[str] = Counter()
        rows: list[pd.DataFrame] = []
        with progress_bar("Calibration", simulation.sets, shown=progress) as report:
            for first in range(0, simulation.sets, sets.SETS_PER_BATCH):
                batch = range(first, min(first + sets.SETS_PER_BATCH, simulation.sets))
                rows += self._batch(batch)
                report(len(batch))
        self.n_failed = self._counts["failed"]
        if not rows:
            raise InputError(
                "no simulated data set could be fitted. The data hardly inform this model."
            )
        self.records: pd.DataFrame = _varying(pd.concat(rows, ignore_index=True))
        self.coverage, self.risk = self._coverage(), self._risk()
        self.seconds = time.perf_counter() - began
        self.warnings = tuple(self._warnings())
        warn(self.warnings)

    def describe(self) -> str:
        """Both tables in per cent, each figure with its Monte Carlo standard error."""
        simulation = self.simulation
        heading = f"Calibration on {counted(simulation.sets, 'simulated data set')}"
        if simulation.within_year or simulation.across_years:
            heading += (
                f", with errors correlated {simulation.within_year:g} within a year and "
                f"{simulation.across_years:g} across years"
            )
        parts = [heading, "Coverage (%)", _wide(self.coverage, "level", "coverage")]
        if len(self.risk):
            parts += ["Realised risk (%)", _wide(self.risk, "stated", "realised")]
        return "\n\n".join(parts)

    def _batch(self, numbers: range) -> Iterator[pd.DataFrame]:
        seeds = {i: sets.set_seed(self.options.seed, i) for i in numbers}
        observed = [sets.simulate(self.fit, self.simulation, seed) for seed in seeds.values()]
        found = zip(numbers, sets.fit_sets(self.fit, observed, self.options), strict=True)
        fits = {i: fit for i, fit in found if fit is not None}
        self._counts["failed"] += len(numbers) - len(fits)
        bootstraps = []
        if "bootstrap" in self.options.methods:
            options = [self.options.replace(seed=seeds[i]) for i in fits]
            bootstraps = sets.bootstrap_sets(self.fit, list(fits.values()), options)
        for i, fit in fits.items():
            answers: dict[str, Estimates] = {}
            for name in self.options.methods:
                if name == "delta":
                    answers[name] = self._question.answer(Delta(fit))
                elif name == "bootstrap":
                    answers |= self._bootstrap_answers(bootstraps.pop(0))
                elif i < (self.simulation.bayes_sets or self.simulation.sets):
                    answers[name] = self._bayes_answer(name, fit, seeds[i])
            truth = self._question.true_values(seeds[i])
            yield from (self._record(i, *answer, truth) for answer in answers.items())

    def _bootstrap_answers(self, method: Any) -> dict[str, Estimates]:
        """With both kinds of interval, as the second costs nothing."""
        self._counts.update(replicates=method.n_replicates, failed_replicates=method.n_failed)
        own: Any = self._question.answer(method)
        other = Sampled(own.estimate, own.replicates, own.withheld, corrected=not own.corrected)
        kind = "percentile" if own.corrected else "bias-corrected"
        return {"bootstrap": own, f"bootstrap, {kind}": other}

    def _bayes_answer(self, name: str, fit: Fit, seed: int) -> Estimates:
        from jaxstock.inference.bayes.posterior import sample

        method = sample(fit, self._priors, self._bayes, seed, variational=name == "variational")
        answer: Any = self._question.answer(method)
        doubtful = (
            r_hat(answer.chains[..., answer.se > _CONSTANT * np.abs(answer.estimate)])
            > _DOUBTFUL_R_HAT
        ).any()
        doubtful |= method.n_divergent > _DOUBTFUL_DIVERGENT * method.n_draws
        self._counts.update(posteriors=1, doubtful=int(doubtful))
        return answer

    def _record(self, number: int, method: str, answer: Estimates, truth: NDArray) -> pd.DataFrame:
        question = self._question
        columns = {
            "set": number,
            "method": method,
            "quantity": question.names,
            "truth": question.signs * truth,
            "estimate": question.signs * answer.estimate,
            "probability": answer.probability_below(truth),
        }
        for level in self.simulation.levels:
            ends = question.signs * np.array(answer.limits(level, question.positive))
            columns[_column("lower", level)], columns[_column("upper", level)] = np.sort(
                ends, axis=0
            )
        return pd.DataFrame(columns)

    def _coverage(self) -> pd.DataFrame:
        rows = []
        for (method, quantity), own in self.records.groupby(["method", "quantity"], sort=False):
            stated = own.dropna(subset="probability")
            for level in dict.fromkeys(self.simulation.levels):
                below = stated["truth"] < stated[_column("lower", level)]
                above = stated["truth"] > stated[_column("upper", level)]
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

    def _warnings(self) -> Iterator[str]:
        counts = self._counts
        if self.n_failed:
            yield (
                f"{self.n_failed:,} of {self.simulation.sets:,} simulated data sets could not be "
                "fitted, and are left out. The results hold for data that can be."
            )
        if counts["failed_replicates"]:
            yield (
                f"{counts['failed_replicates']:,} of {counts['replicates']:,} bootstrap replicates "
                "did not converge, and are left out."
            )
        if counts["doubtful"]:
            yield (
                f"{counts['doubtful']:,} of {counts['posteriors']:,} Bayesian fits had an R-hat "
                f"above {_DOUBTFUL_R_HAT} or over {_DOUBTFUL_DIVERGENT:.0%} of divergent draws. "
                "They are kept. Give them more warmup and draws."
            )
        silent = self.records[self.records["probability"].isna()]
        for method, count in silent.groupby("method", sort=False)["set"].nunique().items():
            yield (
                f"In {counted(count, 'data set')}, '{method}' gave no limits for some quantities. "
                "Its figures for those are from the other sets."
            )

    def __repr__(self) -> str:
        return "\n".join([self.describe(), *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _check(fit: Fit, options: UncertaintyOptions) -> None:
    if not isinstance(fit, Fit):
        raise InputError("a calibration starts from a fit: calibrate(fit(model, data)).")
    if fit.setup.sampling is not None:
        raise InputError(
            "the tuned VPA has no likelihood from which to simulate data. Calibrate ADAPT instead."
        )
    if not fit.converged or fit.curvature.degrees_of_freedom <= 0:
        raise InputError(
            "the fit did not converge or is exact, so it gives no stock and errors to simulate. "
            "See its warnings."
        )
    if not options.methods:
        raise InputError("there is no method to calibrate. Give one, such as delta or bootstrap.")


def _varying(records: pd.DataFrame) -> pd.DataFrame:
    """Without the quantities that the model fixes."""
    error = (records["estimate"] - records["truth"]).abs() - _CONSTANT * records["truth"].abs()
    return records[error.groupby(records["quantity"]).transform("max") > 0].reset_index(drop=True)


def _column(side: str, level: float) -> str:
    return f"{side}_{100 * level:g}"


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
