"""Test harvest rules in closed loop."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxstock._base.progress import progress_bar
from jaxstock._base.text import listed, rounded, spans
from jaxstock.advice.doubts import harvest_doubts, level_doubts
from jaxstock.errors import Caution, InputError, Message, Serious, ranked, warn
from jaxstock.evaluation.loop import Path
from jaxstock.evaluation.options import TUNED, Evaluation, Tuning
from jaxstock.evaluation.performance import OFTEN, faults_in, sound, statistics, trajectories
from jaxstock.evaluation.simulator import Simulator
from jaxstock.evaluation.tuning import Tuned, tune
from jaxstock.inference.computing import Computing
from jaxstock.inference.fit import Fit
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection.options import ADVICE_RULE, Forecast, NamedHarvest
from jaxstock.models.projection.schedule import in_year, schedule

_AT_THE_EDGE = 0.01  # of a range


@dataclass(frozen=True, eq=False, repr=False)
class ClosedLoop:
    """How each rule did. In a stock with no SSB, ``ssb`` is the biomass."""

    settings: Evaluation
    rules: dict[str, NamedHarvest]
    years: range
    limit: float
    has_ssb: bool
    paths: dict[str, Path]
    tuned: Tuned | None
    mean_f_per_f: float
    """The mean F for each unit of a tuned ``f``, which multiplies the selectivity."""
    has_msy: bool
    """False if the true stock has ages and no stock-recruit curve."""
    assumptions: dict[str, str]
    """In words."""
    messages: tuple[Message, ...]

    @cached_property
    def performance(self) -> pd.DataFrame:
        """A row per rule and statistic, with its Monte Carlo standard error."""
        rows = [
            (name, statistic, *figure)
            for name, path in self.paths.items()
            for statistic, figure in statistics(
                sound(path), self.limit, self.settings.first_counted
            )
        ]
        return pd.DataFrame(rows, columns=["rule", "statistic", "value", "mc_error"])

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """The median and the 5% and 95% quantiles, by rule, year and quantity."""
        tables = {name: trajectories(sound(path), self.years) for name, path in self.paths.items()}
        return pd.concat(tables, names=["rule"]).reset_index(0).reset_index(drop=True)

    @cached_property
    def futures(self) -> xr.Dataset:
        """Every simulated year, by rule, simulation and year."""
        axes = "rule", "simulation", "year"
        arrays = {
            x: (axes, [getattr(path, x) for path in self.paths.values()]) for x in Path._fields
        }
        return xr.Dataset(arrays, {"rule": list(self.paths), "year": list(self.years)})

    @cached_property
    def tuning(self) -> dict[str, float]:
        """The tuned ``f`` and ``trigger``; and with no trigger, ``stochastic_fmsy`` and the highest
        safe F, ``f_at_risk``. NaN where there is none. Each F multiplies the selectivity, and is
        given as a mean F too, with ``mean_f_at_`` before its name. With no stock-recruit curve,
        the F of the highest catch is ``stochastic_fmax``."""
        if self.tuned is None:
            return {}
        best, fmsy, f_at_risk, _ = self.tuned
        rule = {"f": best.f if best else np.nan, "trigger": best.trigger if best else np.nan}
        found = rule | {"stochastic_fmsy": np.nan, "f_at_risk": f_at_risk}
        found[f"stochastic_{self.peak.lower()}"] = fmsy
        rates = [name for name in found if name != "trigger"]
        return found | {f"mean_f_at_{name}": self.mean_f_per_f * found[name] for name in rates}

    @property
    def peak(self) -> str:
        """What the F that gives the highest long-term catch is called."""
        return "Fmsy" if self.has_msy else "Fmax"

    @property
    def warnings(self) -> tuple[Message, ...]:
        """Those that could change the advice come first."""
        return ranked([*self.messages, *self._findings()])[0]

    @property
    def notes(self) -> tuple[Message, ...]:
        return ranked([*self.messages, *self._findings()])[1]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Under the names of their files."""
        tables = {"performance": self.performance, "trajectories": self.trajectories}
        return tables | ({"tuning": self.tuned.trials} if self.tuned else {})

    def _findings(self) -> Iterator[Message]:
        for name, path in self.paths.items():
            yield from (x.about(name) for x in faults_in(path))
            if (share := path.capped.mean()) > OFTEN:
                yield Serious(
                    f"{name}: in {share:.0%} of years the true stock could not give the quota, and "
                    "was fished at forecast.max_f.",
                    "quota-not-taken",
                )
        if self.tuned and self.settings.tuning:
            yield from self._of_tuning(self.tuned, self.settings.tuning)

    def _of_tuning(self, tuned: Tuned, settings: Tuning) -> Iterator[Message]:
        found = {f"stochastic {self.peak}": tuned.fmsy, "the highest safe F": tuned.f_at_risk}
        if tuned.best is None:
            yield Serious(
                f"No rule that was tried keeps the risk within {settings.risk:.0%} in every year "
                f"of {spans(self.years[self.settings.first_counted :])}. If the stock starts "
                "too low, give it time to rebuild with evaluation.burn_in.",
                "no-safe-rule",
            )
        else:
            found["the tuned F"] = tuned.best.f
            figures = self.performance.set_index(["rule", "statistic"])
            risk, error = figures.loc[(TUNED, "risk")]
            # The tuning's own simulations have as large an error.
            if risk > settings.risk + 2 * np.sqrt(2) * error:
                yield Serious(
                    f"On fresh random numbers the tuned rule's risk is {risk:.1%}, clearly above "
                    f"{settings.risk:.1%}. Tune it with more simulations.",
                    "tuned-risk-exceeded",
                )
            low, high = settings.trigger or (0.0, 4 * self.limit)
            if low < high and tuned.best.trigger > high - _AT_THE_EDGE * (high - low):
                text = "The tuned trigger is at the top of evaluation.tuning.trigger. Widen it."
                yield Caution(text, "tuning-at-edge")
        low, high = settings.f
        for name, f in found.items():
            if min(f - low, high - f) < _AT_THE_EDGE * (high - low):
                yield Caution(
                    f"{name[0].upper()}{name[1:]} is at the end of evaluation.tuning.f, so the "
                    "true one lies beyond. Widen it.",
                    "tuning-at-edge",
                )

    def __repr__(self) -> str:
        wide = self.performance.pivot_table("value", "statistic", "rule", sort=False, dropna=False)
        tuned = [f"{name}: {rounded(value, 3)}" for name, value in self.tuning.items()]
        heading = f"{self.settings.simulations:,} simulations of {spans(self.years)}"
        table = wide.to_string(float_format=lambda x: rounded(x, 3))
        return "\n".join([heading, table, *tuned, *(f"Warning: {x}" for x in self.warnings)])


def evaluate(
    truth: Uncertainty | Fit,
    forecast: Forecast | None = None,
    settings: Evaluation | None = None,
    *,
    assessor: Fit | None = None,
    assessor_forecast: Forecast | None = None,
    progress: bool = False,
    **computing: Any,
) -> ClosedLoop:
    """Run each harvest rule through the same simulations, by default with the model refitted.

    In each year the true stock is fished and surveyed. The assessment then has catches up to the
    year before. It projects through this year's quota, and the rule gives next year's.

    Any model with an objective can be refitted. It keeps the choices that its fit made, such as the
    structure of correlated errors. If it observes the catch with error, those observations are
    simulated too.

    Args:
        truth: A method, such as ``robust(fit)``, from which each simulation draws its true stock.
        forecast: The true stock's biology, selectivity and recruitment. Its first year, and any
            quotas that follow it, come before the rules. With no years, the first quota is the
            catch at the last assessed F.
        assessor: A fit of the model that assesses the stock, if not the true stock's own.
        assessor_forecast: What that assessment assumes. The default is ``forecast``, unless only
            one of the two models has ages.
        computing: `bootstrap`'s ``device``, ``scheduler``, ``checkpoint`` and ``chunk_size``.
    """
    if not isinstance(truth, Uncertainty | Fit) or not isinstance(assessor, Fit | None):
        raise InputError(
            "give the true stock as a method, such as robust(fit), and the assessor as a fit."
        )
    fit = truth if isinstance(truth, Fit) else truth.fit
    forecast, settings, assessor = forecast or Forecast(), settings or Evaluation(), assessor or fit
    if not (isinstance(forecast, Forecast) and isinstance(settings, Evaluation)):
        raise InputError("give a Forecast, and then the settings as Evaluation(rule=[...]).")
    settings.require_memory()
    if not (fit.converged and assessor.converged):
        raise InputError(
            "the fit did not converge, so no rule can be tested on it. See its warnings."
        )
    if isinstance(truth, Uncertainty) and not truth.has_draws:
        reason = "".join(f" {text}" for text in truth.warnings[-1:])
        raise InputError(f"the {truth.name} method gives no stocks to start from.{reason}")
    if assessor_forecast is None:
        is_alike = (assessor.ages is None) == (fit.ages is None)
        first_year = Forecast(years=forecast.years[:1], reference_points=forecast.reference_points)
        assessor_forecast = forecast if is_alike else first_year
    adviser = assessor if settings.assessment == "refit" else fit
    rules = list(settings.rule)
    if not (rules or settings.tuning):
        rules = [_default_rule(adviser, assessor_forecast if adviser is assessor else forecast)]
    if settings.limit is None and (blim := forecast.reference_points.blim):
        settings = settings.replace(limit=blim)
    where = Computing(**computing)
    simulator = Simulator(truth, forecast, settings, rules, assessor, assessor_forecast, where)
    if "burn_in" not in settings.model_fields_set:
        unchanged = len(simulator.agreed_catches) + 1
        settings = settings.replace(burn_in=min(unchanged, max(settings.years - 2, 2)))
    assessed = fit.state.timeseries()
    limit = settings.limit or float(np.min(assessed.get("ssb", assessed["biomass"])))

    count, tuned, tuning = settings.simulations, None, settings.tuning
    # Rules that are scheduled together have the same fields, and so share one compiled program.
    listed = schedule(
        [*simulator.rules, *([_tuned_rule(1, 1, tuning)] if tuning else [])], simulator.targets
    )
    fishing = [in_year(listed, row) for row in range(len(listed.f))]
    if tuning:
        with progress_bar("Tuning: rules tried", None, shown=progress) as report:

            def run(f: float, trigger: float) -> Path:
                rule = fishing[-1]._replace(f=np.float64(f), trigger=np.float64(trigger))
                path = simulator.run(rule, range(count, 2 * count))
                report(1)
                return _usable(path, TUNED)

            tuned = tune(run, tuning, limit, settings.first_counted)
        f, trigger, *_ = tuned.best or tuned.trials.loc[tuned.trials["risk"].idxmin()]
        fishing[-1] = fishing[-1]._replace(f=np.float64(f), trigger=np.float64(trigger))
        rules.append(
            _tuned_rule(f, trigger, tuning).replace(name=TUNED if tuned.best else "Safest tried")
        )
    paths = {}
    with progress_bar("Simulations", count * len(rules), shown=progress) as report:
        for rule, arrays in zip(rules, fishing, strict=True):
            paths[rule.title] = simulator.run(arrays, range(count), report)
            _usable(paths[rule.title], rule.title)
    messages = [
        *simulator.messages,
        *harvest_doubts(adviser, settings.rule, "evaluation.rule"),
        *level_doubts(fit, settings.limit, "evaluation.limit"),
    ]
    result = ClosedLoop(
        settings=settings,
        rules={rule.title: rule for rule in rules},
        years=range(fit.years[-1], fit.years[-1] + settings.years),
        limit=limit,
        has_ssb="ssb" in assessed,
        paths=paths,
        tuned=tuned,
        mean_f_per_f=simulator.mean_f_per_f,
        has_msy=simulator.has_msy,
        assumptions=_statements(truth, adviser, settings, simulator, limit),
        messages=tuple(messages),
    )
    warn(result.warnings)
    return result


def _default_rule(adviser: Fit, forecast: Forecast) -> NamedHarvest:
    """Return ICES's advice rule if its points are declared, and otherwise Fmsy or its proxy."""
    points = forecast.reference_points
    if points.has_advice_rule and not adviser.model.has_ices_rule:
        return NamedHarvest(name="ICES advice rule", rule=ADVICE_RULE)
    if adviser.ages and not points.fmsy:
        return NamedHarvest(name="F0.1", rule="f0.1")
    return NamedHarvest(name="Fmsy", rule="fmsy")


def _tuned_rule(f: float, trigger: float, tuning: Tuning) -> NamedHarvest:
    return NamedHarvest(name=TUNED, f=f, trigger=trigger, max_change=tuning.max_change)


def _usable(path: Path, name: str) -> Path:
    if len((kept := sound(path)).catch) < 2:
        raise InputError(
            f"under the rule {name}, hardly any simulation is a number. Check the rule."
        )
    return kept


def _statements(
    truth: Uncertainty | Fit, adviser: Fit, settings: Evaluation, simulator: Simulator, limit: float
) -> dict[str, str]:
    drawn = "as estimated" if isinstance(truth, Fit) else f"from the {truth.name} method's draws"
    agreed = [f"{rounded(catch)} in {year}" for year, catch in simulator.agreed_catches.items()]
    bias, sd = settings.implementation_bias, settings.implementation_sd
    taken = (
        f"the quota times {bias:g} on average, with a standard deviation of {sd:g} in its logarithm"
    )
    return {
        "true_stock": f"the {simulator.fit.model.kind} model's, {drawn}",
        "assessment": settings.describe_advice(adviser.model.kind),
        "first_quota": f"{listed(agreed)}, for the estimated stock",
        "catch": "the quota" if (bias, sd) == (1, 0) else taken,
        "limit": rounded(limit) + ("" if settings.limit else ", the lowest that is assessed"),
        **simulator.assumptions,
    }
