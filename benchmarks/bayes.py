"""The cost of a posterior: ``python -m benchmarks.bayes [INPUT]``.

It counts effective samples per second against NumPyro's defaults. Both sides sample the same
NumPyro model, with four chains of 1000 kept draws. The rival starts at random, and adapts a
diagonal mass matrix over 1000 warm-up draws. Its chains run one after another, so the comparison
is per second of processor time, with compiling left out of both.

A state-space model, such as a SAM folder, would keep that rival for hours. Its whole command is
compared with that of the delta method instead, each with an empty cache.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.infer import MCMC, NUTS

import jaxstock as js
from benchmarks.timing import Processes
from jaxstock.examples import locate
from jaxstock.inference.bayes.model import SITE
from jaxstock.inference.bayes.posterior import sample
from jaxstock.inference.mixing import bulk_size, r_hat
from jaxstock.inference.options import BayesOptions

CHAINS, DRAWS, DEFAULT_WARMUP = 4, 1000, 1000
MOST_FIRST_RUNS, LEAST_SIZE = 4, 1000


def ours(fit: js.Fit) -> Callable[[], Any]:
    def run(options: BayesOptions) -> Any:
        chains = sample(fit, None, options, seed=1).chains
        return chains.parameters, chains.diverging, chains.n_steps

    run(BayesOptions(chains=1, warmup=50, draws=20))
    return lambda: run(BayesOptions(chains=CHAINS, draws=DRAWS))


def numpyro_defaults(fit: js.Fit) -> Callable[[], Any]:
    """A whole chain is one compiled function, so that none of its compiling is timed."""
    model = js.bayes_model(fit)

    def chain(key: Any) -> Any:
        mcmc = MCMC(NUTS(model), num_warmup=DEFAULT_WARMUP, num_samples=DRAWS, progress_bar=False)
        mcmc.run(key, extra_fields=("num_steps",))
        record = mcmc.get_extra_fields()
        return mcmc.get_samples()[SITE], record["diverging"], record["num_steps"]

    keys = jax.random.split(jax.random.key(1), CHAINS)
    compiled = jax.jit(chain).lower(keys[0]).compile()
    return lambda: [np.stack(parts) for parts in zip(*map(compiled, keys), strict=True)]


def rate(name: str, work: Callable[[], Any]) -> float:
    start = time.process_time()
    draws, diverging, steps = work()
    seconds, size = time.process_time() - start, bulk_size(draws).min()
    print(
        f"  {name}: {size / seconds:.3g} effective samples per second (least {size:.0f} in "
        f"{seconds:.1f} s; R-hat {r_hat(draws).max():.3f}; {diverging.sum()} divergent; "
        f"{steps.mean():.0f} steps per draw)",
        flush=True,
    )
    return size / seconds


def first_run(new: Processes, source: str, method: str) -> float:
    """Return the processor time of a command, which other work on the machine changes little."""
    before = os.times().children_user + os.times().children_system
    new.command("run", source, "--uncertainty", method)
    return os.times().children_user + os.times().children_system - before


def against_the_delta_method(source: str) -> bool:
    with Processes() as new:
        delta = first_run(new, source, "delta")
    with Processes() as new:
        bayes = first_run(new, source, "bayes")
        mixing = pd.read_csv(new.out / "bayes_diagnostics.csv")
    size = mixing["ess_bulk"].min()
    print(
        f"  delta: {delta:.0f} s of processor time\n"
        f"  bayes: {bayes:.0f} s (effective sample size at least {size:.0f}; "
        f"R-hat {mixing['r_hat'].max():.3f})\n"
        f"  ratio: {bayes / delta:.1f}"
    )
    return size >= LEAST_SIZE and bayes <= MOST_FIRST_RUNS * delta


def main(source: str = "blackfin") -> int:
    warnings.simplefilter("ignore", js.AssessmentWarning)
    case = js.load(locate(source))
    fit = js.fit(case.model, case.data)
    print(f"{case.title}, JAX {jax.__version__} on {jax.default_backend()}")
    if fit.estimator.has_states:
        return int(not against_the_delta_method(source))
    ratio = rate("jaxstock", ours(fit)) / rate("NumPyro's defaults", numpyro_defaults(fit))
    print(f"  ratio: {ratio:.2f}")
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
