"""Build EqSim's operating model for an assessed stock, and say what it assumes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled
from jaxstock._base.text import listed, spans
from jaxstock.data.period import Period, years_of
from jaxstock.errors import InputError
from jaxstock.evaluation.eqsim.curves import Curves, Pairs, fitted, likeliest
from jaxstock.evaluation.eqsim.future import LongTermFuture, PastBiology, PastFishery
from jaxstock.evaluation.eqsim.options import Curve, EqSim
from jaxstock.evaluation.eqsim.profiles import LEVELS
from jaxstock.evaluation.streams import Stream
from jaxstock.models.projection.schedule import in_year
from jaxstock.models.solution import Solution

_RESAMPLES = 4000
"""Simulations draw their curves from so many that this adds little to their Monte Carlo error."""
_RECENT_YEARS = 5


class OperatingModel(NamedTuple):
    future: LongTermFuture
    at_blim: LongTermFuture
    """For Flim: the same with a segmented curve that breaks at Blim, and the mean biology."""
    curves: pd.DataFrame
    recruitment: pd.DataFrame
    statements: dict[str, str]


def operating_model(
    stock: Solution, pairs: Pairs, kinds: Sequence[Curve], blim: float, settings: EqSim
) -> OperatingModel:
    """Fit the curves to resamples of the pairs, and gather the years that can be drawn."""
    rng, count = np.random.default_rng([settings.seed, Stream.CURVES]), len(pairs.ssb)
    counts = rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES).astype(float)
    # A curve needs two values of SSB. The first row is the pairs as they are.
    counts[np.sum(counts > 0, axis=1) < 2] = counts[0] = 1.0

    def resampled(kind: Curve) -> Curves:
        curves = fitted(pairs, kind, blim, counts)
        rho = curves.autocorrelation * settings.autocorrelated_recruits
        return curves._replace(autocorrelation=rho)

    each = [*map(resampled, kinds)]
    best = likeliest(each)
    curves = jax.tree.map(lambda *values: np.choose(best, values), *each)
    biology = _years(settings.biology_years, stock, stock.data.years, "biology_years")
    fishery = _fishery_years(stock, settings.selectivity_years)
    problem: Any = stock.problem
    future = LongTermFuture(
        curves=curves,
        biology=PastBiology.of(stock, biology),
        fishery=PastFishery.of(stock, fishery),
        history=problem.history,
        recruit_age=stock.data.ages[0],
        n_years=0,
    )
    own = {kind: in_year(x, 0) for kind, x in zip(kinds, each, strict=True)}
    table = pd.DataFrame(own.values(), pd.Index(kinds, name="curve")).drop(columns="is_ricker")
    table["share"] = np.bincount(best, minlength=len(kinds)) / _RESAMPLES
    shares = [f"{kind} ({share:.0%})" for kind, share in table["share"].items()]
    correlation = "no autocorrelation"
    if settings.autocorrelated_recruits:
        correlation = f"an autocorrelation of about {np.median(curves.autocorrelation):.2f}"
    statements = {
        "recruitment": f"the likeliest curve for a resample of the {count} pairs with the SSB of "
        f"{spans(pairs.years)}: {listed(shares)}. Its deviations are lognormal, with a standard "
        f"deviation of about {np.median(curves.sigma):.2f} and {correlation}",
        "biology": f"each year has the weights, maturity and M of one of {spans(biology)}",
        "selectivity": f"each year has the selectivity and landed share of one of {spans(fishery)}",
    }
    at_blim = future.replace(curves=resampled("segmented-at-blim")).averaged()
    ssb = np.linspace(0, 1.1 * max(pairs.ssb.max(), blim), 111)
    return OperatingModel(future, at_blim, table, _recruitment(ssb, own, curves, rng), statements)


def _recruitment(
    ssb: NDArray, each: dict[Curve, Curves], resampled: Curves, rng: np.random.Generator
) -> pd.DataFrame:
    """Tabulate each kind's curve, and the quantiles of the simulated recruits."""
    together = jax.tree.map(lambda *x: np.hstack(x), *each.values(), resampled)
    medians, others = np.hsplit(np.asarray(_recruits(together, ssb[:, None])), [len(each)])
    drawn = others * np.exp(resampled.sigma * rng.normal(size=_RESAMPLES))
    columns = np.vstack([medians.T, np.quantile(drawn, list(LEVELS.values()), axis=1)])
    return pd.DataFrame(columns.T, pd.Index(ssb, name="ssb"), [*each, *LEVELS])


_recruits = compiled(Curves.recruits)


def _fishery_years(stock: Solution, period: Period | None) -> list[int]:
    years = np.array(stock.data.years)
    usable = years[stock.state.f > 0]
    if period is None:
        changes = [x for x in getattr(stock.problem, "selectivity_changes", ()) if x in usable]
        usable = usable[usable >= max(changes, default=years[0])]
    return _years(period, stock, usable.tolist(), "selectivity_years")


def _years(period: Period | None, stock: Solution, usable: Sequence[int], name: str) -> list[int]:
    """By default the last catch year is left out, as its estimates are the least sure."""
    years, key = stock.data.years, ("eqsim", name)
    if period is None:
        period, usable = _RECENT_YEARS, [year for year in usable if year != years[-1]] or usable
    if not (found := years_of(period, years, key, usable)):
        raise InputError("has no year with any fishing. Widen it.", key)
    return found
