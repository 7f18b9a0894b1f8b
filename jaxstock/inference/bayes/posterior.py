"""The posterior of a fit."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial

from jaxstock.errors import InputError, warn
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.bayes import checks
from jaxstock.inference.bayes.model import BayesModel, build
from jaxstock.inference.bayes.nuts import Chains, Sampler
from jaxstock.inference.bayes.target import first_guess
from jaxstock.inference.estimates import Posterior
from jaxstock.inference.fit import Fit
from jaxstock.inference.names import reported_entries
from jaxstock.inference.options import BayesOptions, UncertaintyOptions
from jaxstock.inference.replicates import STATES_PER_CHUNK, Replicates
from jaxstock.inference.resampling import FUTURE, all_normal_draws
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.text import counted

_DRAWS, _MOST_DRAWS = 1000, 4000
_TARGET_ACCEPT = 0.85
_TRIAL, _SHRINKINGS = 250, 3  # draws in which to look for divergences; times to halve the step


class Bayes(Uncertainty):
    """See `bayes`. Its ``estimate`` is the posterior median, and no bias is removed.

    Attributes:
        model: The NumPyro model.
        priors: By quantity: its prior, whether that is the default, and the parameter's bounds.
        chains: The draws and the sampler's record, by chain and draw.
    """

    name = "bayes"

    def __init__(
        self, fit: Fit, model: BayesModel, priors: pd.DataFrame, chains: Chains, seed: int
    ) -> None:
        self.fit, self.model, self.priors, self.chains, self.seed = fit, model, priors, chains, seed
        self._draws = chains.parameters.reshape(-1, len(model.names))
        self._replicates = Replicates(fit, model.vector(self._draws))

    @property
    def n_draws(self) -> int:
        return len(self._draws)

    @property
    def n_divergent(self) -> int:
        return int(self.chains.diverging.sum())

    @property
    def converged(self) -> bool:
        """Whether R-hat, the effective sample sizes and the divergences are all acceptable."""
        return checks.mixed(self._mixing) and self.n_divergent <= checks.MAX_DIVERGENT * self.n_draws

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat, bulk effective sample size and the priors' influence, for all that varies."""
        with np.errstate(all="ignore"):
            values = self.replicates()[self._mixing.index].to_numpy()
            logs = np.where((values > 0).all(axis=0), np.log(values), values)
        return self._mixing.assign(**checks.prior_influence(logs, self._prior.density))

    @cached_property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        shown = dict.fromkeys([*self.fit.setup.headline, *self.priors.index])
        table = self.diagnostics.loc[[name for name in shown if name in self.diagnostics.index]]
        unfitted = (
            "The ordinary fit did not converge, so the data alone do not determine this stock. "
            "The Bayesian results rest on the priors."
        )
        return (
            *[unfitted] * (not self.fit.converged),
            *self._sampler_warnings(),
            *checks.prior_warnings(table, self.model, self._draws),
        )

    def replicates(self) -> pd.DataFrame:
        """Every quantity that has a prior or is reported, by chain and draw."""
        return self._everything.copy()

    def evaluate(self, function: Partial, n_noise: int = 0) -> Posterior:
        noise = all_normal_draws(self.seed, np.arange(self.n_draws), FUTURE, n_noise)
        values = self._replicates.evaluate(function, noise)
        return Posterior(values.reshape(*self.chains.diverging.shape, -1))

    def to_arviz(self, prior_draws: int = 1000) -> Any:
        """The posterior, prior, both predictive distributions and the pointwise log-likelihood.

        An ``InferenceData`` with ArviZ 0.x, and a ``DataTree`` with 1.x.
        """
        from jaxstock.inference.bayes.export import to_arviz

        if not isinstance(prior_draws, int) or prior_draws < 1:
            raise InputError(f"prior_draws is {prior_draws!r}. Give a whole number of 1 or more.")
        return to_arviz(self, prior_draws)

    @cached_property
    def _prior(self) -> Any:
        return joined(in_chunks(partial(_log_prior, self.model), self._draws, STATES_PER_CHUNK))

    @cached_property
    def _everything(self) -> pd.DataFrame:
        fit, count = self.fit, int((self.priors["source"].isin(["default", "given"])).sum())
        columns = dict(zip(self.priors.index[:count], np.exp(self._prior.logs).T, strict=False))
        everything: Any = self._reported
        for entry in reported_entries(fit.setup, fit.state):
            columns[entry.name] = everything.replicates[:, 2 * len(fit.vector) + entry.position]
        shape = self.chains.diverging.shape
        rows = pd.MultiIndex.from_product(list(map(range, shape)), names=["chain", "draw"])
        return pd.DataFrame(columns, rows)

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        values = self._everything.to_numpy().reshape(*self.chains.diverging.shape, -1)
        return checks.mixing_table(values, list(self._everything))

    def _sampler_warnings(self) -> Iterator[str]:
        model = self.model
        cut = [*model.extra, *(model.given[i] for i, _ in model.derived if i in model.given)]
        walled = any(np.isfinite([prior.lower, prior.upper]).any() for prior in cut)
        return checks.sampler_warnings(self._mixing, self.chains, walled=walled)

    def describe(self) -> str:
        """How it was sampled, and how well."""
        chains, draws = self.chains.diverging.shape
        return (
            f"Bayes (NUTS, seed {self.seed}): {counted(chains, 'chain')} of {draws:,} draws, "
            f"{self.n_divergent:,} divergent, R-hat at most {self._mixing['r_hat'].max():.3f}, "
            f"effective sample size at least {self._mixing['ess_bulk'].min():,.0f}"
        )

    def _describe(self) -> str:
        return self.describe()

    def __repr__(self) -> str:
        return f"{super().__repr__()}\nPriors:\n{self.priors.to_string(index_names=False)}"


class Variational(Bayes):
    """Draws from a normal approximation to the posterior. See `bayes`."""

    name = "variational"

    @property
    def converged(self) -> bool:
        """False, as the checks of a sampler cannot vouch for an approximation."""
        return False

    def describe(self) -> str:
        return f"Approximate Bayes (variational, seed {self.seed}): {self.n_draws:,} draws"

    def _sampler_warnings(self) -> Iterator[str]:
        yield (
            "The variational results are approximate: a normal distribution stands in for the "
            "posterior of the log parameters, and tends to understate its tails. Use the full "
            "Bayesian fit for advice."
        )


def bayes(
    fit: Fit,
    *,
    priors: Mapping[str, Any] | None = None,
    seed: int = 1,
    chains: int = 4,
    warmup: int = 400,
    draws: int | None = None,
    target_accept: float | None = None,
    variational: bool = False,
    progress: bool = False,
) -> Bayes:
    """Sample the posterior with NUTS, started and preconditioned from the fit.

    Its ``warnings`` report a sampler that failed its checks, and results that the priors drive.

    Args:
        priors: By quantity, on its natural scale: a NumPyro distribution or a `Prior`. The rest
            keep wide lognormal priors, scaled to the data.
        warmup: Draws of each chain that tune the sampler, and are discarded.
        draws: Kept from each chain. The default is 1000, extended up to 4000 until R-hat is at
            most 1.01 and every bulk effective sample size at least 400.
        target_accept: Higher takes smaller steps. The default is 0.85, with smaller steps if
            draws diverge.
        variational: Fit a normal distribution to the posterior instead: quick, and approximate.
        progress: Show a bar on standard error.
    """
    options = BayesOptions(chains=chains, warmup=warmup, draws=draws, target_accept=target_accept)
    seed = UncertaintyOptions(seed=seed).seed
    result = sample(fit, priors, options, seed, variational=variational, progress=progress)
    warn(result.warnings)
    return result


def sample(
    fit: Fit,
    priors: Mapping[str, Any] | None,
    options: BayesOptions,
    seed: int,
    *,
    variational: bool = False,
    progress: bool = False,
) -> Bayes:
    """`bayes`, leaving its checks until they are asked for."""
    model, table = build(fit, priors)
    target, guess = first_guess(fit, model, seed)
    count = options.draws or _DRAWS
    if variational:
        from jaxstock.inference.bayes.variational import approximate

        chains = approximate(target, guess, options.chains, count, seed)
        return Variational(fit, model, table, chains, seed)
    with _reporter(progress, options.chains * (options.warmup + count)) as report:
        sampler = Sampler(target, guess, options.chains, seed, report)
        sampler.warm_up(options.warmup, options.target_accept or _TARGET_ACCEPT)
        shrinkings = 0 if options.target_accept else _SHRINKINGS
        parts: list[Chains] = []
        while True:
            done = sum(part.diverging.shape[1] for part in parts)
            parts.append(sampler.draw(min(_TRIAL, count - done)))
            divergent = sum(part.diverging.sum() for part in parts)
            if shrinkings and divergent > checks.MAX_DIVERGENT / 2 * options.chains * count:
                sampler.shrink_steps(0.5)
                shrinkings, parts = shrinkings - 1, []
            elif done + _TRIAL >= count:
                result = Bayes(fit, model, table, _end_to_end(parts), seed)
                if options.draws or count >= _MOST_DRAWS or checks.mixed(result._mixing):
                    return result
                count += _DRAWS


def _end_to_end(parts: list[Chains]) -> Chains:
    return jax.tree.map(lambda *values: np.concatenate(values, axis=1), *parts)


@contextmanager
def _reporter(progress: bool, total: int) -> Iterator[Callable[[int], object]]:
    if not progress:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("Bayes", total=total)
        yield partial(bar.advance, task)


@jax.jit
def _log_prior(model: BayesModel, draws: Array) -> Any:
    return jax.vmap(model.log_prior)(draws)
