"""Do the robust method's intervals and risks come true? ``python -m benchmarks.robust [PART ...]``.

The parts ``shapes``, ``record`` and ``catch-at-age`` read other people's stocks from
JAXSTOCK_REFERENCE_DATA.
"""

import argparse
import os
import statistics
import sys
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import jaxstock as js
from benchmarks.timing import timed
from jaxstock.errors import quietly
from jaxstock.inference.robust.scenarios import SCENARIOS

ADAPT = {"model.kind": "adapt"}
SHAPES = ("lowestoft/nscod-sam", "lowestoft/ice-herring")
CHOSEN_ON = (
    "lowestoft/ccgom-yellowtail",
    "lowestoft/ice-herring",
    "lowestoft/ns-haddock",
    "lowestoft/nscod-sam",
    "lowestoft/nsher-sam",
    "sam/nea-haddock",
)
SET_ASIDE = ("lowestoft/mackerel-sam", "lowestoft/codIN3-sam")
"""These had no part in choosing the method."""


def fitted(case: js.Assessment) -> js.Fit:
    return js.fit(case.model, case.data)


def production_stock(n_indices: int) -> js.Fit:
    """Forty years of a Schaefer stock that was fished down and then rebuilt."""
    rng, years = np.random.default_rng(1), range(1980, 2020)
    rates = 0.2 * np.interp(range(40), [0, 18, 24, 40], [0.2, 2.1, 0.6, 0.8])
    biomass = np.full(40, 1000.0)
    for i, before in enumerate(rates[:-1]):
        biomass[i + 1] = biomass[i] * (1 + 0.4 * (1 - biomass[i] / 1000) - before)
    indices = [
        js.BiomassIndex(
            name=f"Survey {i + 1}",
            values=pd.Series(biomass * np.exp(0.2 * rng.normal(size=40)), years),
        )
        for i in range(n_indices)
    ]
    stock = js.BiomassStock(catch=pd.Series(rates * biomass, years), indices=indices)
    return js.fit(js.Production(), stock)


def simulated(
    fit: js.Fit, kinds: Iterable[str], sets: int, case: js.Assessment | None = None
) -> pd.DataFrame:
    """By kind of error and method: the coverage of 90% intervals on the last SSB or B/Bmsy, and how
    often a stated 10% risk of too high an F came true. Given a ``case``, that is next year's F."""
    rows, advice = [], (case.forecast, case.risk) if case else ()
    size = fit.headline[0] if fit.ages else "b_over_bmsy"
    fishing = next(name for name in fit.headline if name.startswith("f_"))
    for kind in kinds:
        result = js.calibrate(fit, *advice, methods="delta,robust", sets=sets, errors=kind)
        coverage = result.coverage.set_index(["method", "quantity", "level"])["coverage"]
        records = result.records.set_index(["method", "quantity"]).sort_index()
        widths = {
            method: np.log(own["upper_90"] / own["lower_90"]).to_numpy()
            for method, own in records.xs(size, level="quantity").groupby("method")
        }
        for method in ("delta", "robust"):
            stated = records.loc[method, "inverse_exploitation" if case else fishing]["probability"]
            realised = np.mean((stated if case else 1 - stated).dropna() <= 0.1)
            width = np.nanmean(widths[method] / widths["delta"])
            rows.append(
                [kind, method, coverage[method, size, 0.9], realised, width, result.rejected]
            )
    return pd.DataFrame(rows, columns=["errors", "method", "coverage", "risk", "width", "rejected"])


def as_stated(table: pd.DataFrame, margin: float = 0.0) -> bool:
    own = table[table["method"] == "robust"]
    independent = own[own["errors"] == "independent"]
    return bool(
        own["coverage"].between(0.86 - margin, 0.96 + margin).all()
        and own["risk"].between(0.06 - margin, 0.13 + margin).all()
        and (independent["width"] <= 1.3).all()
        and (independent["rejected"] <= 0.1).all()
    )


def records(folder: Path, stocks: Sequence[str], kind: str = "adapt") -> pd.DataFrame:
    """By stock and method: the track record of a derived model's peels of 4 to 9 years."""
    cases = {name: js.load(folder / name, {"model.kind": kind}) for name in stocks}
    found = {name: js.track_record(fitted(case)).summary for name, case in cases.items()}
    return pd.concat(found, names=["stock", None]).drop(columns=["quantity", "level"]).droplevel(1)


def totals(table: pd.DataFrame) -> pd.DataFrame:
    sums = table.assign(score=table["score"] * table["peels"]).groupby("method").sum()
    return sums.assign(score=sums["score"] / sums["peels"], share=sums["held"] / sums["peels"])


def seconds(fit: js.Fit, repeats: int = 7) -> tuple[float, float]:
    """Time the robust method, given its peels, and 1000 refits, each with its summary."""
    sides = lambda: js.robust(fit).summarize(), lambda: js.bootstrap(fit, 1000).summarize()
    rounds = [[timed(side)[0] for side in sides] for _ in range(repeats + 1)]
    ours, theirs = map(statistics.median, zip(*rounds[1:], strict=True))
    return ours, theirs


def run(part: str, sets: int, folder: Path, further: Sequence[str] = ()) -> bool:
    """Print one part's figures, and say whether they meet its aim."""
    blackfin = js.example("blackfin")
    if part == "speed":
        ours, theirs = seconds(fitted(blackfin))
        print(f"Blackfin: robust {1000 * ours:.0f} ms; 1000 refits {1000 * theirs:.0f} ms")
        return ours <= theirs
    if part == "record":
        met = True
        for kind, stocks in product(("state-space", "adapt"), (CHOSEN_ON, (*SET_ASIDE, *further))):
            total = totals(table := records(folder, stocks, kind))
            print(kind, *(x.round(2).to_string() for x in (table, total)), sep="\n\n", flush=True)
            met &= total["share"]["robust"] >= 0.7 and total["score"].idxmin() == "robust"
        return met
    if part == "catch-at-age":
        total = totals(table := records(folder, (*CHOSEN_ON, *SET_ASIDE, *further), part))
        print(*(x.round(2).to_string() for x in (table, total)), sep="\n\n")
        return total["share"]["robust"] >= 0.7
    if part == "errors":
        tables = {"blackfin": simulated(fitted(blackfin), SCENARIOS, sets)}
    elif part == "shapes":
        kinds = "independent", "ages-and-years", "precise", "drift"
        tables = {x: simulated(fitted(js.load(folder / x, ADAPT)), kinds, sets) for x in SHAPES}
    else:
        kinds = "independent", "years"
        tables = {f"{n} in production": simulated(production_stock(n), kinds, sets) for n in (1, 2)}
    print(pd.concat(tables).droplevel(1).round(3).to_string(), flush=True)
    return all(as_stated(x, 0.0 if part == "errors" else 0.03) for x in tables.values())


if __name__ == "__main__":
    parts = ["errors", "shapes", "production", "record", "catch-at-age", "speed"]
    of_others = {"shapes", "record", "catch-at-age"}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Any of {', '.join(parts)}.")
    parser.add_argument("--sets", type=int, default=1000)
    parser.add_argument("--stocks", nargs="*", default=(), help="Further inputs for the record.")
    given, data = parser.parse_args(), os.environ.get("JAXSTOCK_REFERENCE_DATA")
    wanted = given.parts or [x for x in parts if data or x not in of_others]
    if set(wanted) - set(parts) or (not data and of_others & set(wanted)):
        parser.error(f"choose from {', '.join(parts)}; some need JAXSTOCK_REFERENCE_DATA.")
    with quietly():
        further = [str(Path(stock).resolve()) for stock in given.stocks]
        outcomes = [run(part, given.sets, Path(data or ""), further) for part in wanted]
    sys.exit(not all(outcomes))
