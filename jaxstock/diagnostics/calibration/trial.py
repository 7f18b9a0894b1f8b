"""Apply each method to a batch of simulated data sets, and record what it says of the truth."""

from collections import Counter
from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.threads import one_blas_thread
from jaxstock.diagnostics.calibration import sets
from jaxstock.diagnostics.calibration.errors import Simulator
from jaxstock.diagnostics.calibration.options import Simulation
from jaxstock.diagnostics.calibration.question import Question
from jaxstock.inference.bootstrap.method import Bootstrap
from jaxstock.inference.delta import quiet_delta
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.fit import Fit
from jaxstock.inference.mixing import r_hat
from jaxstock.inference.options import BayesOptions, UncertaintyOptions
from jaxstock.inference.robust.method import Robust

# The error of one short run is small beside the scatter between sets.
_SHORT_RUN = {"chains": 2, "warmup": 150, "draws": 400}
DOUBTFUL_R_HAT, DOUBTFUL_DIVERGENT = 1.05, 0.01
CONSTANT = 1e-8


class Trial:
    def __init__(
        self,
        fit: Fit,
        question: Question,
        simulation: Simulation,
        options: UncertaintyOptions,
        priors: Mapping[str, Any] | None,
    ) -> None:
        self.fit, self._question, self.simulation, self.options = fit, question, simulation, options
        bayes = options.bayes or BayesOptions()
        self._bayes = BayesOptions(**_SHORT_RUN | bayes.model_dump(exclude_defaults=True))
        self._priors = bayes.priors if priors is None else priors
        # The simulator takes its errors from a fit that assumes independence.
        plain = fit.structure.independent if fit.structure else fit
        self.simulator = Simulator(plain, simulation)
        self._counts: Counter[str] = Counter()

    def run(self, numbers: range) -> tuple[list[pd.DataFrame], Counter[str]]:
        """The records of these sets, and counts of what went wrong."""
        own = copy(self)  # a worker's threads share the trial
        own._counts = Counter()
        with one_blas_thread():
            records = list(own._batch(numbers))
        if not records:
            return [], own._counts
        columns = {name: np.concatenate([one[name] for one in records]) for name in records[0]}
        return [pd.DataFrame(columns)], own._counts

    def _batch(self, numbers: range) -> Iterator[dict[str, NDArray]]:
        seeds = {i: sets.set_seed(self.options.seed, i) for i in numbers}
        drawn = {i: self.simulator.draw(seed, self.fit.predicted) for i, seed in seeds.items()}
        fitted = sets.fit_sets(self.fit, list(drawn.values()), self.options, list(seeds.values()))
        found = zip(numbers, fitted, strict=True)
        fits = {i: fit for i, fit in found if fit is not None}
        self._counts["failed"] += len(numbers) - len(fits)
        bootstraps = []
        if "bootstrap" in self.options.methods:
            options = [self.options.replace(seed=seeds[i]) for i in fits]
            bootstraps = sets.bootstrap_sets(
                self.fit, [drawn[i] for i in fits], list(fits.values()), options
            )
        for i, fit in fits.items():
            answers: dict[str, list[Estimates]] = {}
            for name in self.options.methods:
                if name == "delta":
                    answers[name] = self._question.answers(quiet_delta(fit))
                elif name == "robust":
                    method = Robust(fit)
                    self._counts.update(tests=1, alarms=int(method.rejects_independence))
                    answers[name] = self._question.answers(method)
                elif name == "bootstrap":
                    answers |= self._bootstrap_answers(bootstraps.pop(0))
                elif i < (self.simulation.bayes_sets or self.simulation.sets):
                    answers[name] = self._bayes_answer(name, fit, seeds[i])
            truth = self._question.true_values(seeds[i])
            yield from (self._record(i, *answer, truth) for answer in answers.items())

    def _bootstrap_answers(self, method: Bootstrap) -> dict[str, list[Estimates]]:
        """With both kinds of interval, as the second takes no further refits."""
        self._counts.update(replicates=method.n_replicates, failed_replicates=method.n_failed)
        kind = "bias-corrected" if method.options.intervals == "percentile" else "percentile"
        options = method.options.replace(intervals=kind)
        other = Bootstrap(method.fit, options, method.refits, method.structure)
        answers = self._question.answers
        return {"bootstrap": answers(method), f"bootstrap, {kind}": answers(other)}

    def _bayes_answer(self, name: str, fit: Fit, seed: int) -> list[Estimates]:
        from jaxstock.inference.bayes.posterior import sample

        given = fit, self._priors, self._bayes, seed
        method = sample(*given, errors=self.options.errors, variational=name == "variational")
        answers = self._question.answers(method)
        answer: Any = answers[0]
        doubtful = (
            r_hat(answer.chains[..., answer.se > CONSTANT * np.abs(answer.estimate)])
            > DOUBTFUL_R_HAT
        ).any()
        doubtful |= method.n_divergent > DOUBTFUL_DIVERGENT * method.n_draws
        self._counts.update(posteriors=1, doubtful=int(doubtful))
        return answers

    def _record(
        self, number: int, method: str, answers: list[Estimates], truth: NDArray
    ) -> dict[str, NDArray]:
        signs, origins = self._question.signs, self._question.origins
        truths = np.split(truth, [len(answers[0].estimate)])
        chances = [x.probability_below(own) for x, own in zip(answers, truths, strict=False)]
        columns = {
            "set": np.full(len(truth), number),
            "method": np.full(len(truth), method),
            "quantity": np.array(self._question.names),
            "truth": signs * truth + origins,
            "estimate": signs * np.concatenate([answer.estimate for answer in answers]) + origins,
            "probability": np.concatenate(chances),
        }
        for level in self.simulation.levels:
            limits = np.hstack([answer.limits(level) for answer in answers])
            ends = np.sort(signs * limits + origins, axis=0)
            columns[limit_column("lower", level)], columns[limit_column("upper", level)] = ends
        return columns


def limit_column(side: str, level: float) -> str:
    return f"{side}_{100 * level:g}"
