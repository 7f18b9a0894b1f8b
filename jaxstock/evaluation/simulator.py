"""Run a rule through numbered futures, which are the same for every rule."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxstock.advice.checks import check_harvests
from jaxstock.advice.forecast import forecast as point_forecast
from jaxstock.advice.forecast import make_plan
from jaxstock.errors import Note, Serious, quietly
from jaxstock.evaluation.assessor import Assessor
from jaxstock.evaluation.loop import Future, Loop, Path, run_futures
from jaxstock.evaluation.options import Evaluation
from jaxstock.evaluation.surveys import SurveyErrors
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.blocks import Report, finished_blocks
from jaxstock.inference.computing import Computing
from jaxstock.inference.fit import Fit
from jaxstock.inference.robust.method import Robust
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection.options import Forecast, Harvest
from jaxstock.models.projection.schedule import Fishing, targets_of

_STOCK, _NOISE, _IMPLEMENTATION, _SURVEYS = range(4)
_BLOCK = 1024
_CPU_CHUNKS = {"refit": 16, "perfect": 128}  # a chunk's refits wait for the slowest of them


class _Job(NamedTuple):
    loop: Loop
    rule: Fishing
    errors: SurveyErrors | None
    vectors: NDArray
    """Of the true stocks, from the future numbered ``first``."""
    first: NDArray
    seed: NDArray
    n_years: NDArray
    implementation: NDArray
    """Its bias and standard deviation."""


class Simulator:
    """
    Attributes:
        assumptions: In words.
        messages: Warnings and notes about them.
    """

    def __init__(
        self,
        truth: Uncertainty | Fit,
        forecast: Forecast,
        settings: Evaluation,
        rules: Sequence[Harvest],
        assessor: Fit,
        assessor_forecast: Forecast,
        computing: Computing,
    ) -> None:
        self._truth, self._settings, self._computing = truth, settings, computing
        self.fit = fit = truth if isinstance(truth, Fit) else truth.fit
        self._vectors: dict[range, NDArray] = {}
        refits = settings.assessment == "refit"
        adviser, own = (assessor, assessor_forecast) if refits else (fit, forecast)
        check_harvests(adviser.model, adviser.data, own, rules, ("evaluation", "rule"))
        targets = targets_of(rule.rule for rule in rules)
        unfished = forecast.replace(years=[Harvest(f=0)] * settings.years)
        plan, assumptions, warnings = make_plan(fit, unfished, () if refits else targets)
        self.assumptions = dict(assumptions)
        self.messages = [*warnings, *_doubts(truth, plan.n_noise, own)]
        with quietly():
            first = point_forecast(
                adviser, own.replace(years=own.years[:1] or [{"f_multiplier": 1}])
            )
        self.messages += first.warnings
        first_quota = np.float64(first.table["catch"].iloc[0])
        self.first_quota, self._errors, yearly = float(first_quota), None, None
        if refits:
            fished = _fished_ages(fit, forecast) if assessor.ages and fit.ages else None
            yearly = Assessor.of(assessor, own, targets, settings.years, fit, fished)
            robust = truth if isinstance(truth, Robust) and fit is assessor else None
            self._errors, self.assumptions["surveys"] = SurveyErrors.of(
                assessor, settings.errors, robust
            )
        self.mean_f_per_f = _mean_f_per_f(adviser, own) if settings.tuning else 1.0
        self.targets = (plan if yearly is None else yearly.rounds.plan).targets
        self.loop = Loop(
            truth=fit.problem,
            plan=plan,
            first_quota=first_quota,
            assessor=yearly,
            compares_ssb=all("ssb" in x.state.timeseries() for x in (fit, adviser)),
        )

    def run(self, rule: Fishing, numbers: range, report: Report = lambda _: None) -> Path:
        """By future and year."""
        job = self._job(rule, numbers)
        blocks = finished_blocks(_run_block, job, numbers, _BLOCK, self._computing, report)
        return joined([Path(*found) for _, found in sorted(blocks, key=lambda x: x[0].start)])

    def futures(self, numbers: range) -> Future:
        """The random numbers that every rule meets."""
        return _futures(self._job(None, numbers), numbers)

    def _job(self, rule: Any, numbers: range) -> _Job:
        settings, truth = self._settings, self._truth
        if numbers not in self._vectors:
            streams = (np.random.default_rng([settings.seed, _STOCK, i]) for i in numbers)
            each = [
                truth.vector if isinstance(truth, Fit) else truth.drawn_vector(x) for x in streams
            ]
            self._vectors[numbers] = np.array(each)
        implementation = settings.implementation_bias, settings.implementation_sd
        plain = map(np.array, (numbers.start, settings.seed, settings.years, implementation))
        return _Job(self.loop, rule, self._errors, self._vectors[numbers], *plain)


def _futures(job: _Job, numbers: range) -> Future:
    def normals(stream: int, *shape: int) -> NDArray:
        streams = (np.random.default_rng([int(job.seed), stream, i]) for i in numbers)
        return np.array([rng.normal(size=shape) for rng in streams])

    count, (bias, sd), errors = int(job.n_years), job.implementation, job.errors
    return Future(
        vector=job.vectors[np.array(numbers) - job.first],
        noise=normals(_NOISE, job.loop.plan.n_noise),
        implementation=bias * np.exp(sd * normals(_IMPLEMENTATION, count) - sd**2 / 2),
        survey_errors=errors
        and errors.from_normals(normals(_SURVEYS, 2, count + 1, len(errors.noise_root))),
    )


def _run_block(shared: tuple[_Job, Computing, Report | None], block: range) -> Path:
    job, computing, report = shared
    devices, futures = computing.devices(), _futures(job, block)
    usual = _CPU_CHUNKS["perfect" if job.loop.assessor is None else "refit"]
    size = computing.chunk_size or (
        usual if devices[0].platform == "cpu" else _BLOCK // len(devices)
    )
    placed = [partial(run_futures, *jax.device_put((job.loop, job.rule), x)) for x in devices]

    def run(rows: NDArray) -> Path:
        return placed[rows[0] // size % len(devices)](jax.tree.map(lambda x: x[rows], futures))

    chunks = []
    for chunk in in_chunks(run, np.arange(len(block)), size, warm=True):
        chunks.append(chunk)
        if report:
            report(len(chunk.catch))
    return joined(chunks)


def _fished_ages(fit: Fit, forecast: Forecast) -> NDArray:
    with quietly():
        outcome = point_forecast(fit, forecast.replace(years=[Harvest(f=0.1)])).outcome
    return outcome.fishing_mortality[0] > 0


def _mean_f_per_f(fit: Fit, forecast: Forecast) -> float:
    """Return the mean F for each unit of the ``f`` that multiplies the selectivity."""
    with quietly():
        first = point_forecast(fit, forecast.replace(years=[Harvest(f=0.1)])).table.iloc[0]
    return float(first.get("mean_f", first["f"]) / first["f"])


def _doubts(truth: Uncertainty | Fit, n_noise: int, forecast: Forecast) -> list[str]:
    found: list[str] = []
    if isinstance(truth, Fit):
        found.append(
            Serious(
                "Every future starts from the estimated stock, so the risks leave out its "
                "uncertainty. Give a method, such as robust."
            )
        )
    if not n_noise:
        has_ages = (truth if isinstance(truth, Fit) else truth.fit).ages is not None
        what = "recruitment" if has_ages else "production"
        setting = (
            'forecast.recruitment = { curve = "mean" }, or a curve'
            if has_ages
            else "forecast.process_sd"
        )
        found.append(
            Serious(
                f"Future {what} does not vary from year to year, so the risks are understated. "
                f"Set {setting}."
            )
        )
    if len(forecast.years) > 1:
        found.append(Note("Of forecast.years only the first is used. The rules set the others."))
    return found
