"""Run a rule through numbered simulations, whose random numbers are the same for every rule."""

from collections.abc import Sequence
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import counted
from jaxstock.advice.checks import check_harvests
from jaxstock.advice.forecast import forecast as point_forecast
from jaxstock.advice.forecast import make_plan
from jaxstock.errors import InputError, Message, Note, Serious, quietly
from jaxstock.evaluation.assessor import Assessments, Round
from jaxstock.evaluation.loop import Future, Loop, Path, run_futures
from jaxstock.evaluation.options import Evaluation
from jaxstock.evaluation.streams import Stream, advice_errors, normals
from jaxstock.evaluation.surveys import SurveyErrors
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.blocks import Report, finished_blocks
from jaxstock.inference.computing import Computing
from jaxstock.inference.fit import Fit
from jaxstock.inference.robust.method import Robust
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection import plan as plans
from jaxstock.models.projection.options import QUOTAS, Forecast, Harvest
from jaxstock.models.projection.schedule import Fishing, schedule, targets_of

_BLOCK = 1024  # simulations in a checkpoint, or in a task of a cluster
_SLOW_BLOCK = 64  # the same on a CPU, if the years are run one by one


class _Job(NamedTuple):
    loop: Loop
    rounds: Round | list[Round] | None
    rule: Fishing
    errors: SurveyErrors | None
    vectors: NDArray
    """Of the true stocks, from the simulation numbered ``first``."""
    first: NDArray
    seed: NDArray
    n_years: NDArray
    implementation: NDArray
    """Its bias and standard deviation."""
    advice_error: dict[str, float] | None


class Simulator:
    """A closed loop that is ready to run any rule.

    Attributes:
        rounds: The assessments of every year, or None if the true stock is known.
        rules: The rules, with numbers in place of the names of declared points.
        assumptions: In words.
        messages: Warnings and notes about them.
        agreed_catches: By year before the rules begin: the estimated stock's catch.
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
        future: plans.Future | None = None,
    ) -> None:
        """Prepare the loop. Any ``future`` takes the place of the true stock's forecast."""
        self._truth, self._settings, self._computing = truth, settings, computing
        self.fit = fit = truth if isinstance(truth, Fit) else truth.fit
        self._vectors: dict[range, NDArray] = {}
        refits = settings.assessment == "refit"
        adviser, own = (assessor, assessor_forecast) if refits else (fit, forecast)
        check_harvests(adviser.model, adviser.data, own, rules, ("evaluation", "rule"))
        self.rules = rules = own.resolved(rules)
        targets = targets_of(rule.rule for rule in rules)
        agreed = forecast.resolved(_agreed_years(forecast, adviser, own, settings))
        unfished = forecast.replace(years=[Harvest(f=0)] * settings.years)
        wanted = [*(() if refits else targets), *targets_of(year.rule for year in agreed)]
        planned = make_plan(fit, unfished, wanted)
        if planned.lacks_noise:
            raise InputError(planned.lacks_noise)
        advised = make_plan(adviser, own.replace(years=()), targets) if refits else planned
        for position, rule in enumerate(rules):
            if reason := advised.withheld.get(rule.rule or ""):
                raise InputError(reason, ("evaluation", "rule", position))
        plan = planned.plan if future is None else planned.plan.replace(future=future)
        self.has_msy = not planned.status.is_proxy
        self.assumptions = dict(planned.assumptions)
        self.messages = [*planned.warnings, *_doubts(truth, forecast, agreed)]
        with quietly():
            first = point_forecast(fit, forecast.replace(years=agreed))
        self.messages += first.warnings
        self.agreed_catches = first.table["catch"].dropna()
        self._errors, self.rounds, yearly = None, None, None
        if refits:
            fished = None
            if assessor.ages and fit.ages:
                fished = _lightly_fished(fit, forecast).fishing_mortality[0] > 0
            yearly = Assessments.of(
                assessor, own, targets, settings.years, fit, fished, planned.fleets
            )
            self.rounds = yearly.rounds
            self.messages += yearly.assessor.surveys.doubts(assessor, fit)
            robust = truth if isinstance(truth, Robust) and fit is assessor else None
            self._errors, self.assumptions["surveys"] = SurveyErrors.of(
                assessor, settings.errors, robust
            )
            self.assumptions |= yearly.assessor.surveys.assumptions
        self.mean_f_per_f = 1.0
        if settings.tuning and adviser.ages:
            outcome = _lightly_fished(adviser, own)
            self.mean_f_per_f = float(outcome.mean_f[0] / outcome.f[0])
        self.targets = (plan if yearly is None else yearly).targets
        self.loop = Loop(
            truth=fit.problem,
            plan=plan,
            agreed=schedule(agreed, plan.targets),
            assessor=None if yearly is None else yearly.assessor,
            compares_ssb=all("ssb" in x.state.timeseries() for x in (fit, adviser)),
            interval=settings.interval,
        )

    def run(self, rule: Fishing, numbers: range, report: Report = lambda _: None) -> Path:
        """Return the outcome of the rule by simulation and year."""
        job = self._job(rule, numbers)
        is_slow = isinstance(self.rounds, list) and self._computing.devices()[0].platform == "cpu"
        size = _SLOW_BLOCK if is_slow else _BLOCK
        blocks = finished_blocks(_run_block, job, numbers, size, self._computing, report)
        return joined([Path(*found) for _, found in sorted(blocks, key=lambda x: x[0].start)])

    def futures(self, numbers: range) -> Future:
        """Return the random numbers that every rule meets."""
        return _futures(self._job(None, numbers), numbers)

    def _job(self, rule: Any, numbers: range) -> _Job:
        settings, truth = self._settings, self._truth
        if numbers not in self._vectors:
            streams = (np.random.default_rng([settings.seed, Stream.STOCK, i]) for i in numbers)
            self._vectors[numbers] = (
                np.tile(truth.vector, (len(numbers), 1))
                if isinstance(truth, Fit)
                else truth.draws.chosen(np.array([rng.uniform() for rng in streams]))
            )
        implementation = settings.implementation_bias, settings.implementation_sd
        plain = map(np.array, (numbers.start, settings.seed, settings.years, implementation))
        shortcut = dict(settings.advice_error) if settings.assessment == "shortcut" else None
        given = self.loop, self.rounds, rule, self._errors, self._vectors[numbers]
        return _Job._make([*given, *plain, shortcut])


def _futures(job: _Job, numbers: range) -> Future:
    def drawn(stream: Stream, *shape: int) -> NDArray:
        return normals(job.seed, stream, numbers, *shape)

    count, (bias, sd), errors = int(job.n_years), job.implementation, job.errors
    shortcut = job.advice_error
    return Future(
        vector=job.vectors[np.array(numbers) - job.first],
        noise=drawn(Stream.NOISE, job.loop.plan.n_noise),
        implementation=bias * np.exp(sd * drawn(Stream.IMPLEMENTATION, count) - sd**2 / 2),
        survey_errors=errors
        and errors.from_normals(drawn(Stream.SURVEYS, 2, count + 1, len(errors.noise_root))),
        advice_errors=advice_errors(job.seed, numbers, count, **shortcut) if shortcut else None,
    )


def _run_block(shared: tuple[_Job, Computing, Report | None], block: range) -> Path:
    job, computing, report = shared
    devices, futures = computing.devices(), _futures(job, block)
    size = computing.chunk_size or (
        _cpu_chunk(job) if devices[0].platform == "cpu" else _BLOCK // len(devices)
    )
    given = job.loop, job.rounds, job.rule
    placed = [partial(run_futures, *jax.device_put(given, device)) for device in devices]

    def run(rows: NDArray) -> Path:
        return placed[rows[0] // size % len(devices)](jax.tree.map(lambda x: x[rows], futures))

    chunks = []
    for chunk in in_chunks(run, np.arange(len(block)), size, warm=True):
        chunks.append(chunk)
        if report:
            report(len(chunk.catch))
    return joined(chunks)


def _cpu_chunk(job: _Job) -> int:
    """Return how many simulations to run together. Their refits wait for the slowest of them."""
    if job.loop.assessor is None:
        return 128
    if job.loop.assessor.start.states is not None:
        return 1
    return 16 if isinstance(job.rounds, Round) else 4


def _agreed_years(
    forecast: Forecast, adviser: Fit, advised: Forecast, settings: Evaluation
) -> list[Harvest]:
    """Return the fishing before the rules begin: the forecast's first year, and any quotas next."""
    if not forecast.years:
        with quietly():
            first = advised.replace(years=advised.years[:1] or [Harvest(f_multiplier=1)])
            return [Harvest(quota=point_forecast(adviser, first).table["catch"].iloc[0])]
    quotas = takewhile(
        lambda year: any(getattr(year, x) is not None for x in QUOTAS), forecast.years[1:]
    )
    agreed = [forecast.years[0], *quotas]
    if len(agreed) >= settings.years:
        raise InputError(
            f"has {len(agreed)} years of agreed fishing, which leave none of the closed loop's "
            f"{settings.years} to the rules. Give fewer, or raise evaluation.years.",
            ("forecast", "years"),
        )
    return agreed


def _lightly_fished(fit: Fit, forecast: Forecast) -> Any:
    """Return the outcome of a year at a low F, which shows the forecast's selectivity."""
    with quietly():
        return point_forecast(fit, forecast.replace(years=[Harvest(f=0.1)])).outcome


def _doubts(
    truth: Uncertainty | Fit, forecast: Forecast, agreed: Sequence[Harvest]
) -> list[Message]:
    found: list[Message] = []
    if isinstance(truth, Fit):
        found.append(
            Serious(
                "Every simulation starts from the estimated stock, so the risks ignore its "
                "uncertainty. Give a method, such as robust.",
                "one-true-stock",
            )
        )
    if len(forecast.years) > len(agreed):
        text = f"The rules take over from forecast.years after {counted(len(agreed), 'year')}."
        found.append(Note(text, "rules-take-over"))
    return found
