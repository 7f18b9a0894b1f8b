"""Effective samples per second against NumPyro's defaults: ``python -m benchmarks.bayes [INPUT]``.

Both sides sample the same NumPyro model, with four chains of 1000 kept draws. The rival starts at
random, and adapts a diagonal mass matrix over 1000 warm-up draws. Its chains run one after another,
so the comparison is per second of processor time, with compiling left out of both.
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS

import jaxstock as js
from jaxstock.examples import locate
from jaxstock.inference.bayes.model import SITE
from jaxstock.inference.bayes.posterior import sample
from jaxstock.inference.mixing import bulk_size, r_hat
from jaxstock.inference.options import BayesOptions

CHAINS, DRAWS, DEFAULT_WARMUP = 4, 1000, 1000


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


def main(source: str = "blackfin") -> None:
    warnings.simplefilter("ignore", js.AssessmentWarning)
    case = js.load(locate(source))
    fit = js.fit(case.model, case.data)
    print(f"{case.title}, JAX {jax.__version__} on {jax.default_backend()}")
    ratio = rate("jaxstock", ours(fit)) / rate("NumPyro's defaults", numpyro_defaults(fit))
    print(f"  ratio: {ratio:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
