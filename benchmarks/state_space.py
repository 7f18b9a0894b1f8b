"""The state-space model's cost with more years, and the coverage of its intervals.

``python -m benchmarks.state_space`` measures the first, and with SAM's ``model.cfg`` the second.
"""

import argparse
import tracemalloc
from typing import Any

import jax
import numpy as np

import jaxstock as js
from benchmarks.timing import timed
from jaxstock.inference.laplace.search import Start, search

SELECTIVITY, M = np.array([0.2, 0.6, 1, 1, 1, 1]), 0.2
MODEL = js.StateSpace().with_correlated({"catch": False, "survey": False})


def simulated_stock(n_years: int) -> js.Stock:
    rng, numbers, log_f = np.random.default_rng(1), 1e4 * np.exp(-0.5 * np.arange(6)), np.zeros(6)
    catch, survey = [], []
    for _ in range(n_years):
        log_f = 0.9 * log_f + 0.1 * (rng.normal() + rng.normal(size=6))
        f = 0.4 * SELECTIVITY * np.exp(log_f)
        catch.append(numbers * f / (f + M) * -np.expm1(-f - M) * rng.lognormal(0, 0.15, 6))
        survey.append(numbers * rng.lognormal(0, 0.25, 6) / 100)
        alive = numbers * np.exp(-f - M)
        numbers = np.array([rng.lognormal(9, 0.5), *alive[:-2], alive[-2:].sum()])
        numbers[1:] *= rng.lognormal(0, 0.15, 5)
    grid = {"years": range(2020 - n_years, 2020), "ages": range(1, 7)}
    return js.Stock(
        catch=js.Table(catch, **grid),
        indices=[js.Index(name="survey", values=js.Table(survey, **grid), timing=0.0)],
        plus_group=True,
        natural_mortality=M,
        weight=1.0,
        maturity=1.0,
    )


def cost(n_years: int) -> np.ndarray:
    """Seconds and bytes for a fit with the intervals of every reported quantity, once compiled."""
    stock = simulated_stock(n_years)

    def work() -> Any:
        fit = js.fit(MODEL, stock)
        assert js.delta(fit).summarize()["se"].notna().all()
        return fit.problem

    problem = work()
    seconds = min(timed(work)[0] for _ in range(3))
    tracemalloc.start()
    work()
    in_python = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    program = jax.jit(search).lower(problem, Start.cold(problem, problem.parameters.start))
    return np.array([seconds, in_python + program.compile().memory_analysis().temp_size_in_bytes])


def coverage(fit: Any, sets: int, *, new_history: bool, level: float = 0.9) -> tuple[float, int]:
    """Return the coverage of the interval on the last SSB, and the number of failed fits.

    Each set observes a ``new_history`` from the fitted first year, or else the fitted stock.
    """
    rng, problem, held = np.random.default_rng(1), fit.problem, []
    history, observe = jax.jit(problem.simulated_states), jax.jit(problem.simulated)
    for _ in range(sets):
        p = fit.p
        if new_history:
            p = p.replace(latent=history(p, rng.normal(size=p.latent.shape)))
        refit = fit.refitted_to(np.asarray(observe(p, rng.normal(size=fit.predicted.shape))))
        if refit.converged:
            row = js.delta(refit).summarize(level=level).loc[fit.headline[0]]
            held.append(row["lower"] < problem.state(p).ssb[-1] < row["upper"])
    return float(np.mean(held)), sets - len(held)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input", nargs="?")
    parser.add_argument("--sets", type=int, default=200)
    given = parser.parse_args()
    if given.input:
        case = js.load(given.input)
        fit = js.fit(case.model, case.data)
        for truth, is_new in {"new histories": True, "the fitted stock": False}.items():
            share, lost = coverage(fit, given.sets, new_history=is_new)
            print(f"90% intervals on the last SSB of {truth} held {share:.1%}; {lost} fits failed.")
    else:
        time, memory = cost(500) / cost(50)
        print(f"500 years against 50: {time:.1f} times the time, {memory:.1f} times the memory.")


if __name__ == "__main__":
    main()
