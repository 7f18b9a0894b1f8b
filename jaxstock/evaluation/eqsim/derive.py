"""Derive ICES's reference points for a stock with ages, in the order of ICES's template script."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.progress import progress_bar
from jaxstock._base.text import ages_named, listed, rounded
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, InputError, Message, Note, Serious, warn
from jaxstock.evaluation.eqsim.assumptions import operating_model
from jaxstock.evaluation.eqsim.blim import blim_of, breakpoint_of, pairs_of
from jaxstock.evaluation.eqsim.given import given_stock
from jaxstock.evaluation.eqsim.options import MAX_MEAN_F, Curve, EqSim
from jaxstock.evaluation.eqsim.profiles import Peak, covering, f_at_risk, peak_of, profile_of
from jaxstock.evaluation.eqsim.result import IcesReferencePoints
from jaxstock.evaluation.eqsim.runs import Refitted, Runs, Shortcut, kept_years
from jaxstock.evaluation.options import AdviceError, Evaluation
from jaxstock.inference.computing import Computing
from jaxstock.inference.fit import Fit
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.projection.options import Forecast
from jaxstock.models.solution import Solution

_Z_95 = 1.645
_LEAST_SIGMA = 0.2
_RISK = 0.05
_USUAL_SIZES = {
    "shortcut": {"simulations": 1000, "years": 200, "grid": 50},
    "refit": {"simulations": 50, "years": 50, "grid": 12},
}
_PILOT_SIMULATIONS = 50
_PILOT_F = np.append(0, np.geomspace(0.005, MAX_MEAN_F, 39))
_RECENT_YEARS, _YEARS_AT_FMSY = 5, 3
_FAR_BEYOND = 2.0  # of the highest assessed SSB


class _Present(NamedTuple):
    """What the rules need of the stock as it is now."""

    state: Any
    sigma: float
    sigma_basis: str
    recruits_log_se: NDArray | None


@dataclass(frozen=True)
class _Profiler:
    """Summarises runs against the stock's Blim and Bpa."""

    blim: float
    bpa: float
    progress: bool

    def at(self, runs: Runs, f: NDArray, trigger: float = 0.0, title: str = "") -> pd.DataFrame:
        with progress_bar(title, len(f), shown=self.progress and bool(title)) as report:
            return profile_of(f.tolist(), runs.paths(f, trigger, report), self.blim, self.bpa)

    def covering(
        self,
        title: str,
        runs: Runs,
        pilot: Runs,
        count: int,
        needed: Callable[[pd.DataFrame], float],
        trigger: float = 0.0,
    ) -> pd.DataFrame:
        """Return the profile of the runs, on a grid whose extent a few simulations have found."""
        rough = self.at(pilot, _PILOT_F, trigger)
        # With no trigger, the plots should also show the stock's fall to Blim.
        falls = np.inf if trigger else f_at_risk(rough, 0.5)
        highest = max(needed(rough), falls if np.isfinite(falls) else 0.0)
        if not highest:  # no F is safe, so show the landings
            highest = peak_of(rough).upper
        return covering(lambda f: self.at(runs, f, trigger, title), count, highest, needed)


def ices_reference_points(
    source: Uncertainty | Fit | Stock,
    settings: EqSim | None = None,
    *,
    forecast: Forecast | None = None,
    progress: bool = False,
    **computing: Any,
) -> IcesReferencePoints:
    """Derive Blim, Bpa, Flim, Fp05, Fmsy with its range, and MSY Btrigger, as EqSim does.

    The stock is simulated to equilibrium in closed loop, at each F of a grid that adapts to it.

    Args:
        source: A method, such as ``robust(fit)``, which also gives the uncertainty of the latest
            SSB and recruits; a fit; or a stock's data, if the settings have its numbers and F.
        forecast: With refits, what each assessment's forecast assumes.
        computing: With refits, `bootstrap`'s ``device``, ``scheduler`` and ``checkpoint``.
    """
    settings = settings or EqSim()
    stock = _assessed_stock(source, settings)
    present = _present(source, stock, settings)
    pairs, unused, messages = pairs_of(stock, settings, present.recruits_log_se)
    breakpoint = breakpoint_of(pairs)
    blim, blim_basis, doubts = blim_of(stock, pairs, breakpoint, settings.blim)
    bpa = blim * np.exp(_Z_95 * present.sigma)
    if settings.btrigger and settings.btrigger < blim:
        raise InputError(f"is below Blim, {rounded(blim)}. Raise it.", ("eqsim", "btrigger"))
    # If recruitment rises throughout, the other curves are lines on which a stock grows for ever.
    usual: tuple[Curve, ...] = ("segmented", "ricker", "beverton-holt")
    kinds = settings.curves or (usual[:1] if breakpoint.stock_type == 3 else usual)
    model = operating_model(stock, pairs, kinds, blim, settings)

    refits = settings.assessment == "refit"
    loop, grid = _loop(settings, settings.assessment)
    quick, quick_grid = _loop(settings, "shortcut")
    exact = quick.replace(advice_error=AdviceError(f_sd=0), interval=1)
    profiler = _Profiler(blim, bpa, progress)
    pilot = Shortcut(stock, model.future, quick.replace(simulations=_PILOT_SIMULATIONS))
    runs: Runs
    if refits:
        assert not isinstance(source, Stock)
        runs = Refitted(source, model.future, loop, forecast or Forecast(), Computing(**computing))
    else:
        runs = Shortcut(stock, model.future, loop)

    no_error = profiler.covering(
        "Flim: values of F",
        Shortcut(stock, model.at_blim, exact),
        Shortcut(stock, model.at_blim, exact.replace(simulations=_PILOT_SIMULATIONS)),
        quick_grid,
        lambda profile: f_at_risk(profile, 0.5),
    )
    error = profiler.covering("Fmsy: values of F", runs, pilot, grid, lambda x: peak_of(x).upper)
    peak = peak_of(error)
    at_fmsy = profiler.at(Shortcut(stock, model.future, exact), np.array([min(peak.f, MAX_MEAN_F)]))
    percentile = at_fmsy["ssb_lower"].item()
    trigger, trigger_basis = _btrigger(settings, stock, present, bpa, peak.f, percentile)
    triggered = profiler.covering(
        "Fp05: values of F", runs, pilot, grid, lambda x: f_at_risk(x, _RISK), trigger
    )
    rates, rates_basis, faults = _rates(f_at_risk(no_error, 0.5), f_at_risk(triggered, _RISK), peak)
    messages += [*doubts, *faults, *_extrapolation(stock, error, rates["Fmsy"])]
    if isinstance(runs, Refitted):
        messages += runs.messages

    profiles = {"no_error": no_error, "error": error, "error_and_trigger": triggered}
    tables = [
        pd.DataFrame(own._asdict()).assign(is_used=own is pairs).rename(columns={"years": "year"})
        for own in (pairs, unused)
    ]
    uncapped = dict(zip(("fmsy", "fmsy_lower", "fmsy_upper"), peak, strict=True))
    details = {"sigma": present.sigma, "ssb_5th_percentile": percentile, **uncapped}
    result = IcesReferencePoints(
        settings=settings,
        values={"Blim": float(blim), "Bpa": float(bpa), **rates, "MSY_Btrigger": float(trigger)},
        basis={
            "Blim": blim_basis,
            "Bpa": f"Blim times exp(1.645 sigma), where sigma is {present.sigma_basis}",
            **rates_basis,
            "MSY_Btrigger": trigger_basis,
        },
        details={name: float(x) if np.isfinite(x) else np.nan for name, x in details.items()},
        breakpoint=breakpoint,
        pairs=pd.concat(tables).sort_values("year", ignore_index=True),
        curves=model.curves,
        recruitment=model.recruitment,
        profiles=pd.concat(profiles, names=["run"]),
        assumptions=_statements(stock, present, loop) | model.statements,
        messages=tuple(messages),
    )
    warn(result.warnings)
    return result


def require_spawners(data: Any) -> None:
    """Refuse a stock that has no ages or no SSB, before any fit."""
    if not isinstance(data, Stock):
        raise InputError(
            "these reference points need recruits and SSB by age, and this stock has no ages. A "
            "production model estimates Fmsy and Bmsy itself, so use 'jaxstock run'. ICES then "
            "takes MSY Btrigger as half of Bmsy, and Blim as 0.3 of it."
        )
    if data.maturity is None:
        raise InputError("is needed for SSB, on which Blim rests. Give it.", ("stock", "maturity"))


def _assessed_stock(source: Uncertainty | Fit | Stock, settings: EqSim) -> Solution:
    if not (isinstance(source, Uncertainty | Fit | Stock) and isinstance(settings, EqSim)):
        raise InputError("give a method such as robust(fit), a fit or a Stock, and then an EqSim.")
    if isinstance(source, Stock):
        require_spawners(source)
        return given_stock(source, settings)
    fit = source if isinstance(source, Fit) else source.fit
    require_spawners(fit.data)
    if settings.numbers is not None:
        raise InputError("takes the place of a fit. Give the Stock instead.", ("eqsim", "numbers"))
    if not fit.converged:
        raise InputError("the fit did not converge, so it gives no reference points.")
    return fit


def _present(source: Uncertainty | Fit | Stock, stock: Solution, settings: EqSim) -> _Present:
    """Take the latest years as the advice does, which is after any move by the method."""
    state, found, of_recruits = stock.state, np.nan, None
    if isinstance(source, Uncertainty) and source.has_draws:
        years = list(stock.data.years)
        ssb, recruits = (source.summarize(x)["log_se"][years] for x in ("ssb", "recruits"))
        state, found, of_recruits = source.stock.state, ssb.iloc[-1], recruits.fillna(0).to_numpy()
    if settings.sigma is not None:
        return _Present(state, settings.sigma, f"{settings.sigma:g}, as stated", of_recruits)
    if found > _LEAST_SIGMA:
        basis = f"{found:.3f}, the standard error of log SSB in {stock.data.years[-1]}"
        return _Present(state, found, basis, of_recruits)
    basis = "0.2 by default" if np.isnan(found) else f"0.2, as the assessment's is only {found:.2f}"
    return _Present(state, _LEAST_SIGMA, basis, of_recruits)


def _loop(settings: EqSim, assessment: str) -> tuple[Evaluation, int]:
    """Return the closed loop's settings, and the size of its grid."""
    sizes = dict(_USUAL_SIZES[assessment])
    if assessment == settings.assessment:
        sizes = {key: getattr(settings, key) or usual for key, usual in sizes.items()}
    shared = {key: getattr(settings, key) for key in ("advice_error", "interval", "seed")}
    grid = sizes.pop("grid")
    return Evaluation(assessment=assessment, **sizes, **shared), grid


def _btrigger(
    settings: EqSim, stock: Solution, present: _Present, bpa: float, fmsy: float, percentile: float
) -> tuple[float, str]:
    """Return MSY Btrigger and its basis, given the 5th percentile of SSB at Fmsy."""
    if settings.btrigger:
        return settings.btrigger, "As stated"
    if np.sum(present.state.f[-_RECENT_YEARS:] <= fmsy) < _YEARS_AT_FMSY:
        return bpa, "Bpa, as F was above Fmsy in most of the last five years"
    if percentile <= bpa:
        return bpa, "Bpa, which is above the 5th percentile of SSB at Fmsy"
    year = stock.data.years[-1]
    latest = present.state.ssb[stock.row(year)] * np.exp(-_Z_95 * present.sigma)
    if percentile <= latest:
        return percentile, "The 5th percentile of SSB at Fmsy"
    if latest <= bpa:
        return bpa, f"Bpa, which is above the 5th percentile of SSB in {year}"
    return latest, f"The 5th percentile of SSB in {year}, which is below that at Fmsy"


def _rates(
    flim: float, fp05: float, peak: Peak
) -> tuple[dict[str, float], dict[str, str], list[Message]]:
    """Cap Fmsy and its range at Fp05, and withhold any F that was not found."""
    uncapped = dict(zip(("Fmsy", "Fmsy_lower", "Fmsy_upper"), peak, strict=True))
    rates = {"Flim": flim, "Fp05": fp05} | {name: min(f, fp05) for name, f in uncapped.items()}
    basis = {
        "Flim": "SSB is below Blim in half of years, with no advice error and no trigger",
        "Fp05": "SSB is below Blim in 5% of years, under the advice rule",
        "Fmsy": "The highest median landings, with no trigger",
        "Fmsy_lower": "The lowest F with 95% of those landings",
        "Fmsy_upper": "The highest F with 95% of those landings",
    }
    for name, f in uncapped.items():
        if f > fp05:
            before = rounded(f, 3) if np.isfinite(f) else f"above {MAX_MEAN_F:g}"
            basis[name] = f"Capped at Fp05. It would be {before}"
    messages: list[Message] = []
    reasons = {
        0.0: "SSB is too often below Blim even with no fishing. Check Blim and the curves",
        np.inf: f"none is found below a mean F of {MAX_MEAN_F:g}. Check the selectivity, the "
        "maturity and the curves",
    }
    for value, reason in reasons.items():
        if names := [name for name, f in rates.items() if f == value]:
            text = f"There is no {listed(names, conjunction='or')}, as {reason}."
            messages.append(Serious(text, "no-reference-f"))
            rates |= dict.fromkeys(names, np.nan)
            basis |= dict.fromkeys(names, "Not found")
    if np.isinf(peak.f) and np.isfinite(rates["Fmsy"]):
        text = f"Landings have no peak below an F of {MAX_MEAN_F:g}, so Fp05 alone sets Fmsy."
        messages.append(Serious(text, "no-peak-of-landings"))
    if rates["Flim"] < rates["Fp05"]:
        messages.append(
            Note(
                "Fp05 is above Flim, which it can be because the advice rule lowers F below MSY "
                "Btrigger. Flim is then left out of the lines that declare the points.",
                "flim-below-fp05",
            )
        )
    if rates["Flim"] < rates["Fmsy_upper"]:
        name = "Fmsy" if rates["Flim"] < rates["Fmsy"] else "The top of the range of Fmsy"
        text = f"{name} is above Flim, so it is safe only with the advice rule's trigger."
        messages.append(Caution(text, "fmsy-above-flim"))
    return {name: float(f) for name, f in rates.items()}, basis, messages


def _extrapolation(stock: Solution, profile: pd.DataFrame, fmsy: float) -> list[Message]:
    ssb = float(np.interp(fmsy, profile.index, profile["ssb_median"]))
    if not (ratio := ssb / stock.state.ssb.max()) > _FAR_BEYOND:
        return []
    text = (
        f"The median SSB at Fmsy is {rounded(ssb, 3)}, or {ratio:.1f} times the highest that is "
        "assessed. So Fmsy rests on recruitment and growth at sizes that have not been observed."
    )
    return [Caution(text, "fmsy-extrapolated")]


def _statements(stock: Solution, present: _Present, loop: Evaluation) -> dict[str, str]:
    kind = stock.model.kind if stock.model else ""
    origin = f"the {kind} model's estimate" if kind else "the given numbers and F at age"
    if present.state is not stock.state:
        origin += ". MSY Btrigger's rule takes the recent F and SSB as the method moved them"
    problem: Any = stock.problem
    ages = np.array(stock.data.ages)[problem.history.mean_f_weights > 0]
    return {
        "stock": origin,
        "mean_f": f"over {ages_named(ages)}",
        "assessment": loop.describe_advice(kind),
        "simulations": f"{loop.simulations:,} at each F, of {loop.years} years, of which the last "
        f"{kept_years(loop.years)} count",
    }
