"""The state-space age model: the choices that it makes by fitting, and its review of a fit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np

from jaxstock._base.text import listed, rounded, spans
from jaxstock.data.ages import written
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, Message, Note, Serious, Unsound
from jaxstock.models.ages.state import AgeState
from jaxstock.models.model import Settled
from jaxstock.models.projection.options import Forecast, Recruitment
from jaxstock.models.series import AtAge
from jaxstock.models.state_space.binding import bind
from jaxstock.models.state_space.layout import lay_out
from jaxstock.models.state_space.problem import StateSpaceProblem
from jaxstock.models.state_space.settings import (
    ROUNDING,
    FleetErrors,
    StateSpaceSettings,
    spelled_out,
)
from jaxstock.models.vpa.observations import oldest_indexed_age
from jaxstock.models.vpa.review import cryptic_biomass

_HIGH_F = 3.0
_LOW_SHARE_OF_M = 0.05
_LARGE_PROCESS_SD = 0.5
_FIRST_YEAR_SD = 2.0
# The 5% level. Independence is at the edge of the parameter's range, which halves the chance that
# chi-squared with one degree of freedom gives (Self and Liang 1987).
_CRITICAL_RATIO = 2.706

Errors = TypeVar("Errors", bound=FleetErrors)


class StateSpace(StateSpaceSettings):
    """Numbers and F at age are hidden random processes, and the catch is observed with error."""

    kind: Literal["state-space"] = "state-space"

    has_process: ClassVar[bool] = True
    holds_its_choices: ClassVar[bool] = True
    default_bootstrap: ClassVar[bool] = False

    @property
    def own_recruitment(self) -> Recruitment | None:
        if self.recruitment in ("ricker", "beverton-holt"):
            return Recruitment(curve=self.recruitment)
        return None

    def recruitment_in(self, data: Stock, forecast: Forecast) -> Recruitment | None:
        if (
            self.recruitment != "hockey-stick"
            or forecast.recruitment
            or forecast.has_constant_recruits
        ):
            return super().recruitment_in(data, forecast)
        # The breakpoint is the model's own, so these years are never used to find one.
        return Recruitment(curve="two-line", critical_years=(data.years[0], data.years[-1]))

    def check(self, data: Stock) -> list[Message]:
        return lay_out(self, data).warnings

    def bind(self, data: Stock) -> StateSpaceProblem:
        return bind(self, data)

    def settle(self, data: Stock, fit: Callable[[Self], Any]) -> Settled:
        settled: Any = _settle(self, data, fit)
        is_sharp = self.recruitment == "hockey-stick" and self.breakpoint_rounding < ROUNDING
        if not is_sharp or fit(settled.model).converged:
            return settled
        settled = _settle(self.replace(breakpoint_rounding=ROUNDING), data, fit)
        text = (
            "The fit does not converge with a sharp corner in the hockey stick, so that is "
            f"rounded, as by model.breakpoint_rounding = {ROUNDING}. The objective then differs "
            "from SAM's."
        )
        warnings = [*settled.warnings, Caution(text, "rounded-breakpoint")]
        return Settled(settled.model, warnings, settled.tables)

    def review(self, data: Stock, state: AgeState) -> Sequence[Message]:
        return _review(self, data, state)

    def peeled(self, last_year: int, count: int) -> Self:
        last = last_year - count
        return (
            super()
            .peeled(last_year, count)
            .replace(
                catch_scaling=_until(self.catch_scaling, last),
                catch=_errors_until(self.catch, last),
                indices={name: _errors_until(x, last + 1) for name, x in self.indices.items()},
                recruitment_shifts=[year for year in self.recruitment_shifts if year <= last],
            )
        )

    def retrospective_series(self, peel: Any, base: Any, forecast: Forecast) -> Callable[..., Any]:
        """Add the F of the year after the last catch, which SAM compares if a survey runs ahead."""
        weights = peel.problem.mean_f_weights
        return lambda state: (
            state.timeseries() | {"f": np.append(state.f, state.process.next_f @ weights)}
        )

    def parameters_by_age(self, fit: Any) -> Iterator[AtAge]:
        problem, p = fit.problem, fit.p

        def elements(*names: str) -> Iterator[tuple[float, int]]:
            for name in names:
                yield from zip(p.arrays[name], problem.parameters.arrays[name].place, strict=True)

        for series, element in zip(fit.observations.series, elements("q"), strict=True):
            if series.fleet not in problem.catch_fleets:
                yield AtAge("catchability", series, *element)
        sds = elements("process_sd", "f_sd")
        for series, element in zip(problem.process_series, sds, strict=True):
            yield AtAge("process_sd", series, *element)

    def statistics(self, fit: Any) -> Mapping[str, float]:
        return {"aic": 2 * fit.objective + 2 * int((~fit.curvature.uninformed).sum())}


def _until(entries: Sequence[Any], last: int) -> list[Any]:
    """Cut the years of these entries at the ``last``, and drop any entry that then has none."""
    return [
        entry.replace(years=written([x for x in entry.years if x <= last]))
        if entry.years
        else entry
        for entry in entries
        if not entry.years or entry.years[0] <= last
    ]


def _errors_until(errors: Errors, last: int) -> Errors:
    unknown, gaps = _until(errors.unknown_sd, last), errors.gaps_as_states
    if gaps:  # what a peel removes is no gap
        errors = errors.replace(
            gaps_as_states=(gaps[0], min(gaps[1], last - 1)) if gaps[0] < last else None
        )
    groups = errors.sd_groups if errors.estimate_sd or unknown else ()
    return errors.replace(
        extra_sd=_until(errors.extra_sd, last), unknown_sd=unknown, sd_groups=groups
    )


def _settle(model: StateSpace, stock: Stock, fit: Callable[[Any], Any]) -> Settled:
    """Write out every default that depends on the data, so that all refits have the same.

    A likelihood-ratio test chooses whether each fleet's errors are correlated between ages. The
    first year's unobserved numbers get a prior if the fit fails without one.
    """
    layout, model = lay_out(model, stock), spelled_out(model, stock)

    def started(one: StateSpace) -> StateSpace:
        needs_prior = layout.unseen_at_first and not one.first_year_sd and not fit(one).converged
        return one.replace(first_year_sd=_FIRST_YEAR_SD) if needs_prior else one

    open_to_test = [
        fleet.name
        for fleet in layout.fleets
        if fleet.settings.correlated is None and len(fleet.columns) > 1
    ]
    if not open_to_test:
        return Settled(started(model))
    full = fit(started(model.with_correlated(dict.fromkeys(open_to_test, True))))
    ratios = {name: _likelihood_ratio(full, name) for name in open_to_test}
    chosen = {name: ratio > _CRITICAL_RATIO for name, ratio in ratios.items()}
    rows = [
        {"fleet": name, "likelihood_ratio": ratios[name], "correlated": chosen[name]}
        for name in open_to_test
    ]
    text = "Errors are independent between ages, as the fit with correlated errors failed."
    if full.converged:
        text = "Errors are independent between ages, as likelihood-ratio tests find no correlation."
        if fleets := listed([name for name in chosen if chosen[name]], len(chosen)):
            text = f"Likelihood-ratio tests find errors correlated between ages in {fleets}."
    settled = started(model.with_correlated(chosen))
    return Settled(settled, [Note(text, "correlation-tests")], {"correlation_tests": rows})


def _likelihood_ratio(full: Any, fleet: str) -> float:
    """Return twice the log-likelihood that is lost if this fleet's errors are independent.

    Only a mask changes, so the refit shares the compiled code of the full fit.
    """
    if not full.converged:
        return np.nan
    problem = full.problem
    others = np.array([series.fleet != fleet for series in problem.observations.series])
    problem = problem.replace(neighbours=problem.neighbours * others)
    objective = full.estimator.minimum_near(full.estimate, problem)
    if np.isnan(objective):
        reduced = full.refitted_as(problem)
        objective = reduced.objective if reduced.converged else np.inf
    return max(2 * (objective - full.objective), 0.0)


def _review(model: StateSpace, stock: Stock, state: AgeState) -> list[Message]:
    """Warn of cryptic biomass, of an F that is implausibly low or high, and of noisy survival."""
    assert state.process is not None
    oldest = oldest_indexed_age(stock, model.open_ended_indices)
    group = f"{oldest}-{stock.ages[-1]}"
    remedy = f'Give them the F of an age that is seen, as in model.shared_f = ["{group}"]'
    found = [*cryptic_biomass(stock, state, oldest, remedy)]
    f, m = np.asarray(state.f), stock.biology("natural_mortality").mean()
    if f.max() < _LOW_SHARE_OF_M * m:
        text = f"F never exceeds {rounded(f.max(), 2)}, against an M of {rounded(m, 2)}."
        if any(name.startswith("q_") for name in model.fixed):
            text += " The stock's size rests on the catchability that is held."
            found.append(Serious(text, "scale-from-held-q"))
        else:
            text += (
                " Fishing so light leaves no mark on the indices, so the stock's size is not "
                "determined. Hold a catchability in model.fixed, or give more ages one in shared_q."
            )
            found.append(Unsound(text, "undetermined-scale"))
    if len(years := np.array(stock.years)[f > _HIGH_F]):
        text = (
            f"Mean F is above {_HIGH_F:g} in {spans(years)}. Check the catch there, and "
            "model.mean_f_ages."
        )
        found.append(Caution(text, "high-f"))
    if model.recruitment == "hockey-stick":
        found += _undetermined_breakpoint(stock, state)
    if (sd := np.asarray(state.process.survival_sd)).max() > _LARGE_PROCESS_SD:
        text = (
            "The process error in survival is large, with a standard deviation of "
            f"{rounded(sd.max(), 2)}: cohorts do not decline as the catch and M say. Check the "
            "ageing, and for migration."
        )
        found.append(Caution(text, "large-process-error"))
    return found


def _undetermined_breakpoint(stock: Stock, state: AgeState) -> list[Message]:
    assert state.curve is not None
    parents = np.asarray(state.ssb)[: len(stock.years) - stock.ages[0]]
    critical = float(state.curve.critical)
    if parents.min() < critical < parents.max():
        return []
    end, shape = "highest", "rises in proportion to SSB throughout"
    if critical <= parents.min():
        end, shape = "lowest", "does not fall at any SSB that has been seen"
    text = (
        f"The data do not determine the hockey stick's breakpoint, as recruitment {shape}. "
        f"Forecasts and reference points put it at the {end} SSB, {rounded(critical)}."
    )
    return [Serious(text, "undetermined-breakpoint")]
