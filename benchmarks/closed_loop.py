"""The closed loop's speed, and the cost of tuning: ``python -m benchmarks.closed_loop``."""

import json
import resource
import sys
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

import jaxstock as js
from benchmarks.blackfin import scipy_loop
from benchmarks.timing import Processes, timed
from jaxstock.evaluation.simulator import Simulator
from jaxstock.inference.computing import Computing
from jaxstock.models.projection.schedule import in_year, schedule

FUTURES, YEARS, LIMIT, RISK = 1000, 30, 40_000, 0.05
TARGET, MOST_GIGABYTES, MOST_FAILED, SAME_CATCH = 50, 2.0, 0.005, 0.01
REFITTED_FUTURES = 64
"""For tuning with the assessment refitted, as a grid of 400 rules is slow."""
GRADIENT_STEPS = 200


def whole_command() -> bool:
    loop, count = scipy_loop()[1:]
    settings = [
        "forecast.recruits=default",
        'forecast.recruitment={curve="mean"}',
        "evaluation.rule=[{f=0.3,trigger=80000}]",
    ]
    flags = [word for setting in settings for word in ("--set", setting)]
    with Processes() as new:
        cold, warm = new.first_and_second("evaluate", "blackfin", *flags)
        performance = pd.read_csv(new.out / "performance.csv", index_col="statistic")
        done = json.loads((new.out / "summary.json").read_text())["evaluation"]
    each = np.median([timed(loop)[0] / count for _ in range(3)])
    theirs = each * done["simulations"] * done["years"]
    gigabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    failed = performance.at["failed_assessments", "value"]
    print(
        f"Blackfin, {done['simulations']} simulations of {done['years']} years, against "
        f"{theirs:.0f} s of the SciPy loop\n"
        f"  empty cache {cold:.1f} s (ratio {theirs / cold:.0f}), then {warm:.1f} s (ratio "
        f"{theirs / warm:.0f}); {gigabytes:.2f} GB at the peak; {failed:.3%} of assessments failed"
    )
    return theirs / warm >= TARGET and gigabytes < MOST_GIGABYTES and failed < MOST_FAILED


def _tuning_futures(truth: Any, forecast: js.Forecast, settings: js.Evaluation) -> tuple[Any, ...]:
    """The simulator, a rule to vary, and the numbers of the futures that tuning uses."""
    rules = js.Evaluation(rule=[{"f": 1, "trigger": 1}]).rule
    simulator = Simulator(truth, forecast, settings, rules, truth.fit, forecast, Computing())
    count = settings.simulations
    return simulator, in_year(schedule(rules), 0), range(count, 2 * count)


def against_a_grid(
    truth: Any, forecast: js.Forecast, settings: js.Evaluation, size: int
) -> tuple[js.ClosedLoop, pd.DataFrame]:
    """The tuned rule, and a grid over the same ranges and futures. Its attrs have the seconds."""
    simulator, rule, numbers = _tuning_futures(truth, forecast, settings)
    first, limit = settings.first_counted, settings.limit

    def row(f: float, trigger: float) -> tuple[float, ...]:
        path = simulator.run(rule._replace(f=f, trigger=trigger), numbers)
        risk = (path.ssb[:, first:] < limit).mean(axis=0).max()
        return f, trigger, path.catch[:, first:].mean(), risk

    levels, triggers = np.linspace(*settings.tuning.f, size), np.linspace(0, 4 * limit, size)
    row(levels[0], triggers[0])
    of_grid, rows = timed(lambda: [row(f, trigger) for f in levels for trigger in triggers])
    of_search, result = timed(lambda: js.evaluate(truth, forecast, settings))
    grid = pd.DataFrame(rows, columns=["f", "trigger", "mean_catch", "risk"])
    grid.attrs = {"grid": of_grid, "search": of_search}
    return result, grid


def by_gradients(truth: Any, forecast: js.Forecast, settings: js.Evaluation) -> None:
    """Adam on the log catch, with a penalty on the shortfall of the lowest safe SSB."""
    simulator, rule, numbers = _tuning_futures(truth, forecast, settings)
    futures, first = simulator.futures(numbers), settings.first_counted

    def loss(logs: jax.Array) -> tuple[jax.Array, Any]:
        varied = rule._replace(f=jnp.exp(logs[0]), trigger=jnp.exp(logs[1]))
        path = jax.vmap(simulator.loop.run, (None, 0, None))(varied, futures, simulator.rounds)
        lowest = jnp.sort(path.ssb[:, first:], axis=0)[int(RISK * len(numbers))].min()
        catch, margin = path.catch[:, first:].mean(), jnp.log(lowest / LIMIT)
        return -jnp.log(catch) + 2 * jnp.maximum(-margin, 0), (catch, margin)

    slopes = jax.jit(jax.jacfwd(loss, has_aux=True))
    adam = optax.adam(optax.cosine_decay_schedule(0.1, GRADIENT_STEPS))

    def search() -> float:
        logs, best = jnp.log(jnp.array([0.2, 1.4 * LIMIT])), 0.0
        memory = adam.init(logs)
        for _ in range(GRADIENT_STEPS):
            gradient, (catch, margin) = slopes(logs)
            best = max(best, float(catch) * (margin >= 0))
            step, memory = adam.update(gradient, memory)
            logs += step
        return float(best)

    compiling = timed(search)[0]
    seconds, catch = timed(search)
    print(
        f"  gradients: catch {catch:.0f} after {GRADIENT_STEPS} steps in {seconds:.1f} s, and "
        f"{compiling - seconds:.1f} s more to compile"
    )


def tuning(assessment: str, count: int) -> bool:
    case = js.example("blackfin")
    truth = js.delta(js.fit(case.model, case.data))
    forecast = case.forecast.replace(recruits=None, recruitment={"curve": "mean"})
    # With a refit, the first quotas come from one estimate, and the stock takes longer to answer.
    own = {"burn_in": 10, "errors": "independent"} if assessment == "refit" else {}
    settings = js.Evaluation(
        assessment=assessment, years=YEARS, simulations=count, limit=LIMIT, tuning={}, **own
    )
    result, grid = against_a_grid(truth, forecast, settings, 20)
    if result.tuned.best is None:
        print(f"Tuning, {assessment}, {count} simulations: no rule is safe enough")
        return False
    best = grid[grid["risk"] <= RISK]["mean_catch"].max()
    catch = result.tuned.best.catch[settings.first_counted :].mean()
    risk, error = result.performance.set_index("statistic").loc["risk", ["value", "mc_error"]]
    print(
        f"Tuning, {assessment}, {count} simulations\n"
        f"  20 by 20 grid: catch {best:.0f} in {grid.attrs['grid']:.1f} s\n"
        f"  search: catch {catch:.0f} ({catch / best - 1:+.2%}) from {len(result.tuned.trials)} "
        f"rules in {grid.attrs['search']:.1f} s, with both reference points; on fresh random "
        f"numbers its risk is {risk:.1%} (error {error:.1%})"
    )
    if assessment == "perfect":
        by_gradients(truth, forecast, settings)
    return catch >= (1 - SAME_CATCH) * best and risk <= RISK + 2 * np.sqrt(
        RISK * (1 - RISK) / count
    )


def main() -> int:
    warnings.simplefilter("ignore", js.AssessmentWarning)
    parts = {
        "command": whole_command,
        "perfect": lambda: tuning("perfect", FUTURES),
        "refit": lambda: tuning("refit", REFITTED_FUTURES),
    }
    passed = [parts[name]() for name in sys.argv[1:] or parts]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
