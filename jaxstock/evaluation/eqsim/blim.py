"""The stock-recruit pairs of an assessment, and the Blim that they suggest."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxstock._base.text import rounded, spans
from jaxstock.data.period import years_of
from jaxstock.errors import Caution, InputError, Message, Note, Serious
from jaxstock.evaluation.eqsim.curves import Pairs, best_breakpoints, sum_of_squares
from jaxstock.evaluation.eqsim.options import EqSim
from jaxstock.models.solution import Solution

_FEWEST_PAIRS, _FEW_PAIRS = 6, 15
_POOR_SE = 0.3  # of log recruits
_MOST_POOR_YEARS = 5
_NARROW = 2.0  # the highest SSB over the lowest
_SPASMODIC = 1.0  # the standard deviation of the log residuals
_WRONG_UNIT = 10.0
_CHI_SQUARED_95 = 3.841
_STATE_IT = "Look at the plot, and state eqsim.blim if you judge otherwise."


class Breakpoint(NamedTuple):
    """The segmented regression's breakpoint, with its 95% interval by profile likelihood."""

    ssb: float
    lower: float
    upper: float
    stock_type: int
    """ICES's type of stock that the pairs suggest, from 2 to 6."""
    sigma: float


class Blim(NamedTuple):
    value: float
    basis: str
    messages: list[Message]


def pairs_of(
    stock: Solution, settings: EqSim, log_se: NDArray | None
) -> tuple[Pairs, Pairs, list[Message]]:
    """Return the pairs that are used, those that are left out, and what was decided about them.

    Args:
        log_se: The standard error of each catch year's log recruits, if it is known.
    """
    lag, count = stock.data.ages[0], len(stock.data.years)
    years = stock.data.years[: max(count - lag, 0)]
    every = Pairs(np.array(years), stock.state.ssb[: len(years)], stock.state.recruits[lag:count])
    if unknown := set(settings.left_out) - set(years):
        raise InputError(
            f"the pairs have the SSB of {spans(years) or 'no year'}, not {spans(unknown)}. Name "
            "each by the year of its SSB.",
            ("eqsim", "left_out"),
        )
    chosen = years_of(settings.ssb_years or "all", years, ("eqsim", "ssb_years"))
    used = np.isin(years, chosen) & ~np.isin(years, settings.left_out)
    messages: list[Message] = []
    if (empty := used & ~((every.ssb > 0) & (every.recruits > 0))).any():
        text = f"The stock-recruit pairs of {spans(every.years[empty])} have a zero, and are left"
        messages.append(Caution(f"{text} out.", "empty-pairs"))
        used &= ~empty
    if settings.ssb_years is None and log_se is not None and len(years):
        most = max(_POOR_SE, 2 * np.median(log_se))
        if n_poor := np.cumprod(log_se[::-1][:_MOST_POOR_YEARS] > most).sum():
            used[-n_poor:] = False
            messages.append(
                Note(
                    f"The recruits of {spans(stock.data.years[-n_poor:])} are left out of the "
                    f"stock-recruit pairs, as their logarithms have standard errors above "
                    f'{most:.2f}. Set eqsim.ssb_years = "all" to keep them.',
                    "poor-recruits-left-out",
                )
            )
    if used.sum() < _FEWEST_PAIRS or not np.ptp(every.ssb[used]):
        raise InputError(
            f"there are {used.sum()} pairs of SSB and recruits, and a curve needs {_FEWEST_PAIRS} "
            "that differ in SSB. Use more years, or a reference point per recruit such as f40%."
        )
    if used.sum() < _FEW_PAIRS:
        text = f"Only {used.sum()} pairs of SSB and recruits support these reference points."
        messages.append(Caution(text, "few-pairs"))
    kept, dropped = (Pairs._make(x[rows] for x in every) for rows in (used, ~used))
    return kept, dropped, messages


def breakpoint_of(pairs: Pairs) -> Breakpoint:
    """Fit the segmented regression, and classify the stock by where its breakpoint falls."""
    count, lowest, highest = len(pairs.ssb), pairs.ssb.min(), pairs.ssb.max()
    best = best_breakpoints(pairs, np.ones((1, count)))
    tried = np.concatenate([best, pairs.ssb, np.geomspace(lowest, highest, 1000)])
    sums = sum_of_squares(pairs, tried)
    plausible = tried[sums <= sums[0] * np.exp(_CHI_SQUARED_95 / count)]
    stock_type = 3 if best[0] == highest else 2
    if best[0] == lowest:
        stock_type = 6 if highest < _NARROW * lowest else 5
        trend = scipy.stats.linregress(pairs.ssb, np.log(pairs.recruits), alternative="less")
        if trend.pvalue < 0.025:
            stock_type = 4
    sigma = np.sqrt(sums[0] / count)
    return Breakpoint(best[0], plausible.min(), plausible.max(), stock_type, sigma)


def blim_of(stock: Solution, pairs: Pairs, found: Breakpoint, wanted: float | str | None) -> Blim:
    """Return the Blim that is stated, or the lowest SSB, or by default the breakpoint."""
    ssb = stock.state.ssb[: len(stock.data.years)]
    if wanted == "lowest":
        row = np.argmin(np.where(ssb > 0, ssb, np.inf))
        basis = f"The lowest assessed SSB, that of {stock.years[row]}"
        return Blim(ssb[row], basis, _below_the_breakpoint(ssb[row], pairs, found))
    if isinstance(wanted, float):
        if not ssb.min() / _WRONG_UNIT < wanted < _WRONG_UNIT * ssb.max():
            raise InputError(
                f"Blim is {rounded(wanted)}, far outside the assessed SSB of {rounded(ssb.min())} "
                f"to {rounded(ssb.max())}. Give it in the same unit."
            )
        return Blim(wanted, "As stated", _below_the_breakpoint(wanted, pairs, found))
    basis = {
        2: "The breakpoint of the segmented regression",
        3: "The highest SSB of the pairs, as no breakpoint is found",
    }.get(found.stock_type, "The lowest SSB of the pairs, as no breakpoint is found")
    messages = _doubts(pairs, found)
    if found.sigma > _SPASMODIC:
        messages.append(
            Caution(
                f"Log recruits have a standard deviation of {found.sigma:.1f}. If a few very large "
                "year classes sustain the stock (ICES's type 1), Blim is the lowest SSB that gave "
                "one. State that as eqsim.blim.",
                "spasmodic-recruitment",
            )
        )
    return Blim(found.ssb, basis, messages)


def _doubts(pairs: Pairs, found: Breakpoint) -> list[Message]:
    """Say what the data leave open about the breakpoint."""
    faults = {
        3: "Recruitment rises throughout the observed SSB (ICES's type 3), so the data do not "
        "determine Blim. The highest SSB is taken, which suits only a stock that has long been "
        "fished hard.",
        4: "Recruitment rises as SSB falls (ICES's type 4), for which ICES sets no Blim. The "
        "lowest SSB is taken.",
        5: "Recruitment does not fall at low SSB (ICES's type 5), so the data do not determine a "
        "breakpoint. Blim is the lowest SSB.",
        6: "Recruitment shows no relation to SSB, which has varied little (ICES's type 6), so the "
        "data do not determine Blim. The lowest SSB is taken, which may better suit Bpa.",
    }
    if fault := faults.get(found.stock_type):
        rank = Caution if found.stock_type == 5 else Serious
        return [rank(f"{fault} {_STATE_IT}", "no-breakpoint")]
    others = [
        text
        for text, applies in (
            ("no fall at low SSB (type 5)", found.lower <= pairs.ssb.min()),
            ("a rise throughout (type 3)", found.upper >= pairs.ssb.max()),
        )
        if applies
    ]
    if not others:
        return []
    return [
        Caution(
            f"The breakpoint is poorly determined: its 95% interval is {rounded(found.lower)} to "
            f"{rounded(found.upper)}, so the data also allow {' or '.join(others)}. {_STATE_IT}",
            "vague-breakpoint",
        )
    ]


def _below_the_breakpoint(blim: float, pairs: Pairs, found: Breakpoint) -> list[Message]:
    if blim >= found.lower or found.lower <= pairs.ssb.min():
        return []
    text = (
        f"Blim is {rounded(blim)}, but recruitment falls below an SSB of {rounded(found.ssb)} "
        f"(95% interval {rounded(found.lower)} to {rounded(found.upper)}). Check that it is safe."
    )
    return [Caution(text, "blim-below-breakpoint")]
