"""How often the intervals of the correlated bootstrap, Bayes and fit hold the true SSB of blackfin.

    python -m benchmarks.correlated [SCENARIO ...] [--sets 200] [--methods bootstrap,bayes,gls]

Every data set has the same shapes, so each method is compiled once.
"""

import argparse
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

import jaxstock as js
from jaxstock.errors import quietly
from jaxstock.inference.correlated import generalised
from jaxstock.inference.fit import Fit, search
from jaxstock.inference.robust.linearisation import design_of
from jaxstock.inference.robust.scenarios import SCENARIOS

QUANTITY = "ssb_1995"
METHODS = {
    "bootstrap": lambda fit, seed: js.bootstrap(fit, 250, errors="correlated", seed=seed),
    "bayes": lambda fit, seed: js.bayes(
        fit, errors="correlated", seed=seed, chains=1, warmup=60, draws=240
    ),
    "gls": lambda fit, _: js.delta(generalised(fit)),
    "delta": lambda fit, _: js.delta(fit),
    "robust": lambda fit, _: js.robust(fit),
}


def simulated_fit(truth: Fit, scenario: str, number: int) -> Fit:
    """By least squares, to the true stock's indices with the scenario's errors."""
    observations, rng = truth.observations, np.random.default_rng([14, number])
    errors = SCENARIOS[scenario].index_errors(design_of(truth), float(truth.p.sigma), rng)
    values, seen = truth.predicted.copy(), observations.weight > 0
    values[seen] += errors / np.sqrt(observations.weight[seen])
    problem = truth.problem.replace(observations=observations.replace(values=values))
    return search(truth.model, truth.data, problem, None)


def trials(truth: Fit, scenario: str, numbers: range, methods: Sequence[str]) -> Iterator[dict]:
    """A record for each set and method, with logarithms of ratios to the truth."""
    for number in numbers:
        fit = simulated_fit(truth, scenario, number)
        for name in methods:
            figures = pd.Series(np.nan, ["estimate", "lower", "upper"])
            if fit.converged:
                with quietly():
                    figures = METHODS[name](fit, number).summarize().loc[QUANTITY, figures.index]
            logs = np.log(figures.astype(float) / truth.estimates[QUANTITY])
            yield {"scenario": scenario, "method": name, "set": number, **logs}


def summary(records: pd.DataFrame) -> pd.DataFrame:
    """Shares are in per cent of the sets that have intervals. ``mc`` is a Monte Carlo error."""

    def row(sets: pd.DataFrame) -> pd.Series:
        stated, squares = sets.dropna(), sets["estimate"].dropna() ** 2
        too_high, too_low = (stated["lower"] > 0).mean(), (stated["upper"] < 0).mean()
        coverage, rmse = 1 - too_high - too_low, np.sqrt(squares.mean())
        return pd.Series(
            {
                "sets": len(stated),
                "no_limits": len(sets) - len(stated),
                "coverage": 100 * coverage,
                "coverage_mc": 100 * np.sqrt(coverage * (1 - coverage) / len(stated)),
                "too_high": 100 * too_high,
                "too_low": 100 * too_low,
                "log_width": (stated["upper"] - stated["lower"]).median(),
                "rmse": rmse,
                "rmse_mc": squares.sem() / (2 * rmse),
            }
        )

    groups = records.groupby(["scenario", "method"], sort=False)
    return groups[["estimate", "lower", "upper"]].apply(row)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=["independent", "ages-and-years"])
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--methods", default=",".join(METHODS))
    given, case = parser.parse_args(), js.example("blackfin")
    truth, methods = js.fit(case.model, case.data), given.methods.split(",")
    records = [
        record
        for scenario in given.scenarios
        for record in trials(truth, scenario, range(given.sets), methods)
    ]
    print(summary(pd.DataFrame(records)).round(3).to_string())


if __name__ == "__main__":
    main()
