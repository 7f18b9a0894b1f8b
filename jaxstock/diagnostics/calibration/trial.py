"""Ask each method about a batch of simulated data sets, and record its answers and the truth."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled, explained_tracing
from jaxstock._base.threads import one_blas_thread
from jaxstock.advice.checks import check_risk
from jaxstock.advice.forecast import make_plan
from jaxstock.advice.limits import Limit, standard_limit
from jaxstock.advice.options import Risk
from jaxstock.advice.outcomes import AtQuotas
from jaxstock.advice.risk import outcomes_of
from jaxstock.diagnostics.calibration.options import Simulation
from jaxstock.diagnostics.calibration.sets import (
    Simulator,
    bootstrap_sets,
    fit_sets,
    record_sets,
    set_seed,
)
from jaxstock.errors import InputError
from jaxstock.inference.bootstrap.method import Bootstrap
from jaxstock.inference.delta import quiet_delta
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.fit import Fit
from jaxstock.inference.functions import element_names, flatten, never_negative
from jaxstock.inference.mixing import r_hat
from jaxstock.inference.options import BayesOptions, UncertaintyOptions
from jaxstock.inference.robust.method import quiet_robust
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.names import reported, reported_entries
from jaxstock.models.projection.options import Forecast
from jaxstock.models.solution import Draw

_BISECTIONS = 30
# The error of one short run is small beside the scatter between sets.
_SHORT_RUN = {"chains": 2, "warmup": 150, "draws": 400}
DOUBTFUL_R_HAT, DOUBTFUL_DIVERGENT = 1.05, 0.01
CONSTANT = 1e-8


@dataclass(frozen=True)
class _Assessed:
    """Hashable, so that every set uses the same compiled code."""

    quantity: Callable[[Any], Any] | None

    def __call__(self, positions: Array, _: Draw, state: Any) -> Array:
        own = [flatten(self.quantity(state))] if self.quantity else []
        return jnp.concatenate([flatten(reported(state))[positions], *own])


@dataclass(frozen=True)
class _AtOwnQuotas:
    """Each limit's quantity at a quota of its own."""

    at_quotas: AtQuotas
    is_blind_to_padding = True

    def __call__(self, plan: Any, quotas: Array, draw: Draw, state: Any) -> Array:
        values = self.at_quotas(plan, quotas, jnp.zeros(len(quotas), int), draw, state)
        return jnp.diag(values.reshape(len(quotas), -1))


class Question:
    """The headline quantities, any of the user's, then each limit's at its critical quota.

    That is the quota that takes the true stock to the limit's reference. If the grid holds none,
    it is the middle of the grid.
    """

    def __init__(
        self,
        truth: Fit,
        forecast: Forecast | None,
        risk: Risk | None,
        quantity: Callable[[Any], Any] | None,
    ) -> None:
        self._truth, self._forecast, self._risk = truth, forecast or Forecast(), risk
        entries = {e.name: e.position for e in reported_entries(truth.problem, truth.state)}
        kinds = {e.name: e.group or e.name for e in reported_entries(truth.problem, truth.state)}
        self.names = list(truth.headline)
        positions = np.array([entries[name] for name in self.names])
        positive = [truth.problem.is_positive(kinds[name]) for name in self.names]
        own = element_names(quantity, truth.state, "value") if quantity else []
        self.limits: dict[str, Limit] = {}
        if risk is not None:
            if not isinstance(risk, Risk):
                raise InputError("risk should be a [risk] table, or Risk(quotas=...).")
            points = self._forecast.reference_points
            check_risk(truth.model, truth.data, risk, points)
            year = truth.years[-1] + len(self._forecast.years)
            targets = ["fmsy"] if risk.on_estimated_msy(points) else []
            planned = make_plan(truth, self._forecast, targets)
            if planned.lacks_status:
                raise InputError(planned.lacks_status, ("risk",))
            self._plan = planned.plan
            self.limits = {
                name: standard_limit(name, reference, year, planned.status, points)
                for name, reference in risk.references.items()
            }
        if clash := set(own) & {*self.names, *self.limits}:
            raise InputError(f"'{clash.pop()}' is tested already. Give your quantity another name.")
        self.names += [*own, *self.limits]
        positive += list(never_negative(quantity, truth.state)) if quantity else []
        self._positive, limits = np.array(positive, bool), self.limits.values()
        plain = [(1, 0.0)] * len(positive)
        self.signs, self.origins = np.array([*plain, *((x.sign, x.origin) for x in limits)]).T
        # A new wrapper, as the function may read variables that have changed since it last ran.
        fresh = quantity and (lambda state: quantity(state))
        self._assessed = Partial(_Assessed(fresh), positions)
        self._at_quotas = _AtOwnQuotas(AtQuotas.of(limits))
        self.quotas, self.critical = np.zeros(0), np.zeros(0, bool)
        if risk and self.limits:
            self.quotas, self.critical = self._critical_quotas(risk)

    def answers(self, method: Uncertainty) -> list[Estimates]:
        """Return the assessed quantities, and then each limit's signed quantity."""
        found = [method.evaluate(self._assessed, self._positive)]
        if self._risk and self.limits:
            outcomes = outcomes_of(method, self._forecast, self._risk)[0]
            function = Partial(self._at_quotas, outcomes.plan, self.quotas)
            found.append(outcomes.distribution(function, columns=range(len(self.limits))))
        return found

    def true_values(self, seed: int) -> NDArray:
        """A stochastic forecast has a future of its own for each seed."""
        values = self._true(self._assessed)
        if not self.limits:
            return values
        noise = np.random.default_rng([seed, 4]).normal(size=self._plan.n_noise)
        return np.append(values, self._true_outcomes(self.quotas, noise))

    def _true(self, function: Partial, noise: NDArray | None = None) -> NDArray:
        with explained_tracing():
            return np.asarray(_once(function, Draw(self._truth.vector, noise), self._truth.state))

    def _true_outcomes(self, quotas: NDArray, noise: NDArray) -> NDArray:
        return self._true(Partial(self._at_quotas, self._plan, quotas), noise)

    def _critical_quotas(self, risk: Risk) -> tuple[NDArray, NDArray]:
        references = np.array([limit.signed(limit.reference) for limit in self.limits.values()])

        def breached(quotas: NDArray) -> NDArray:
            return self._true_outcomes(quotas, np.zeros(self._plan.n_noise)) < references

        low, high = np.zeros(len(references)), np.full(len(references), float(risk.quotas[-1]))
        crossed, centre = ~breached(low) & breached(high), high / 2
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            over = breached(middle)
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        return np.where(crossed, low, centre), crossed


@compiled
def _once(function: Partial, draw: Draw, state: Any) -> Array:
    return function(draw, state)


class Trial:
    """Simulates data sets from a fit, refits them, and applies each method to each."""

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
        """Return the records of these sets, and counts of what went wrong."""
        own = copy(self)  # a worker's threads share the trial
        own._counts = Counter()
        with one_blas_thread():
            records = list(own._batch(numbers))
        if not records:
            return [], own._counts
        columns = {name: np.concatenate([one[name] for one in records]) for name in records[0]}
        return [pd.DataFrame(columns)], own._counts

    def _batch(self, numbers: range) -> Iterator[dict[str, NDArray]]:
        seeds = {i: set_seed(self.options.seed, i) for i in numbers}
        drawn = {i: self.simulator.draw(seed, self.fit.predicted) for i, seed in seeds.items()}
        fitted = fit_sets(self.fit, list(drawn.values()), self.options, list(seeds.values()))
        found = zip(numbers, fitted, strict=True)
        fits = {i: fit for i, fit in found if fit is not None}
        self._counts["failed"] += len(numbers) - len(fits)
        bootstraps, records = [], []
        if "robust" in self.options.methods:
            given = [drawn[i] for i in fits], list(fits.values())
            records = record_sets(self.fit, *given, self.options, [seeds[i] for i in fits])
        if "bootstrap" in self.options.methods:
            options = [self.options.replace(seed=seeds[i]) for i in fits]
            bootstraps = bootstrap_sets(
                self.fit, [drawn[i] for i in fits], list(fits.values()), options
            )
        for i, fit in fits.items():
            answers: dict[str, list[Estimates]] = {}
            for name in self.options.methods:
                if name == "delta":
                    answers[name] = self._question.answers(quiet_delta(fit))
                elif name == "robust":
                    method = quiet_robust(fit, records.pop(0))
                    self._counts.update(tests=1, alarms=int(method.rejects_independence))
                    answers[name] = self._question.answers(method)
                elif name == "bootstrap":
                    answers |= self._bootstrap_answers(bootstraps.pop(0))
                elif i < (self.simulation.bayes_sets or self.simulation.sets):
                    answers[name] = self._bayes_answer(name, fit, seeds[i])
            truth = self._question.true_values(seeds[i])
            yield from (self._record(i, *answer, truth) for answer in answers.items())

    def _bootstrap_answers(self, method: Bootstrap) -> dict[str, list[Estimates]]:
        """Answer with both kinds of interval, as the second takes no further refits."""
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
