"""Run the closed loop at many values of F, with the shortcut or with the assessment refitted."""

from collections.abc import Iterator
from functools import partial
from typing import Protocol

import jax
import numpy as np
from numpy.typing import NDArray

from jaxstock._base.compiling import optimized
from jaxstock.errors import InputError, Message
from jaxstock.evaluation.eqsim.future import LongTermFuture
from jaxstock.evaluation.loop import Future, Loop, Path
from jaxstock.evaluation.options import Evaluation
from jaxstock.evaluation.performance import faults_in, sound
from jaxstock.evaluation.simulator import Simulator
from jaxstock.evaluation.streams import Stream, advice_errors, normals
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.blocks import Report
from jaxstock.inference.computing import Computing
from jaxstock.inference.fit import Fit
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection.options import Forecast, Harvest
from jaxstock.models.projection.plan import Plan
from jaxstock.models.projection.schedule import Fishing, in_year, schedule
from jaxstock.models.solution import Solution

_MOST_KEPT = 50
_RULES_AT_ONCE, _SIMULATIONS_AT_ONCE = 10, 25  # which keeps a year's arrays in a processor's cache
_RULE = Harvest(mean_f=1, trigger=1)


class Runs(Protocol):
    """Simulations that are the same for every F."""

    def paths(self, f: NDArray, trigger: float, report: Report) -> Iterator[Path]:
        """Yield the years that count for each F, by simulation and year."""


def kept_years(n_years: int) -> int:
    """Return how many of a simulation's last years count."""
    return min(n_years // 2, _MOST_KEPT)


class Shortcut:
    """The rule is applied to the true stock, with the settings' advice errors."""

    def __init__(self, stock: Solution, future: LongTermFuture, settings: Evaluation) -> None:
        numbers, n_years = range(settings.simulations), settings.years
        future = future.replace(n_years=n_years)
        first = schedule([Harvest(mean_f=float(stock.state.f[-1]))])
        self._loop = Loop(
            truth=stock.problem,
            plan=Plan(problem=stock.problem, future=future, fishing=first),
            agreed=first if settings.interval > 1 else None,
            assessor=None,
            compares_ssb=True,
            interval=settings.interval,
        )
        errors = dict(settings.advice_error)
        self._futures = Future(
            vector=np.broadcast_to(stock.vector, (len(numbers), len(stock.vector))),
            noise=normals(settings.seed, Stream.NOISE, numbers, future.n_noise),
            implementation=np.ones((len(numbers), n_years)),
            survey_errors=None,
            advice_errors=advice_errors(settings.seed, numbers, n_years, **errors),
        )

    def paths(self, f: NDArray, trigger: float, report: Report) -> Iterator[Path]:
        for start in range(0, len(f), _RULES_AT_ONCE):
            own = f[start : start + _RULES_AT_ONCE]
            run = partial(
                _at_each_f, self._loop, np.resize(own, _RULES_AT_ONCE), np.float64(trigger)
            )
            found = joined(in_chunks(run, self._futures, _SIMULATIONS_AT_ONCE))
            report(len(own))
            yield from (in_year(found, np.s_[:, column]) for column in range(len(own)))


@optimized
def _at_each_f(loop: Loop, f: NDArray, trigger: float, futures: Future) -> Path:
    """Return what a profile needs, by simulation, F and year."""

    def run(future: Future, mean_f: NDArray) -> Path:
        path = loop.run(Fishing(False, 0.0, 0.0, 0.0, mean_f=mean_f, trigger=trigger), future)
        unused = "f", "quota", "capped", "assessment_error", "failed", "on_bound"
        last = slice(-kept_years(len(path.ssb)), None)
        return in_year(path._replace(**dict.fromkeys(unused)), last)

    return jax.vmap(jax.vmap(run, (None, 0)), (0, None))(futures, f)


class Refitted:
    """The rule is applied to the model's own assessment and forecast of the simulated data."""

    def __init__(
        self,
        truth: Uncertainty | Fit,
        future: LongTermFuture,
        settings: Evaluation,
        forecast: Forecast,
        computing: Computing,
    ) -> None:
        fit = truth if isinstance(truth, Fit) else truth.fit
        if not np.all(getattr(fit.problem, "is_directed", True)):
            raise InputError(
                "these simulations scale every fleet's F, so no refitted quota can govern a stock "
                "with fleets that are not directed. Use the shortcut.",
                ("eqsim", "assessment"),
            )
        forecast, future = forecast.replace(years=()), future.replace(n_years=settings.years)
        self._simulator = Simulator(
            truth, forecast, settings, [_RULE], fit, forecast, computing, future
        )
        self._settings = settings
        self._counted: list[Path] = []

    def paths(self, f: NDArray, trigger: float, report: Report) -> Iterator[Path]:
        settings, rule = self._settings, in_year(schedule([_RULE]), 0)
        for mean_f in f:
            own = rule._replace(mean_f=np.float64(mean_f), trigger=np.float64(trigger))
            path = self._simulator.run(own, range(settings.simulations))
            if not len(sound(path).ssb):
                raise InputError(f"at an F of {mean_f:.3g}, no simulation is a number.")
            self._counted.append(path)
            report(1)
            yield in_year(sound(path), np.s_[:, -kept_years(settings.years) :])

    @property
    def messages(self) -> list[Message]:
        """The simulations and assessments that have failed so far."""
        return [x.about("The refits") for x in faults_in(joined(self._counted))]
