"""The posterior of a fit."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from jax.tree_util import Partial
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.progress import progress_bar
from jaxstock._base.text import counted
from jaxstock.errors import InputError, Message, Serious, warn
from jaxstock.inference.bayes import checks
from jaxstock.inference.bayes.export import to_arviz
from jaxstock.inference.bayes.latent import LatentModel
from jaxstock.inference.bayes.model import BayesModel, require_likelihood, with_priors
from jaxstock.inference.bayes.nuts import Chains, Sampler
from jaxstock.inference.bayes.target import first_guess
from jaxstock.inference.bootstrap.resampling import FUTURE, all_normal_draws
from jaxstock.inference.correlated import HeldStructure, structure_for
from jaxstock.inference.draws import Draws
from jaxstock.inference.edits import require_unedited
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.fit import Fit
from jaxstock.inference.options import DRAWS, BayesOptions, UncertaintyOptions
from jaxstock.inference.prior_scale import prior_doubts
from jaxstock.inference.sampled import Posterior, Sampled
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.names import natural, reported_entries
from jaxstock.models.series import Errors

_MOST_DRAWS = 4000
_TUNING = 400, 0.85  # the draws of the warm-up, and the rate of acceptance that it aims at
_SHORT_TUNING = 150, 0.7  # so short a warm-up overshoots, and ends near 0.85 too
_TRIAL, _HALVINGS = 100, 4  # draws between looks for divergences; times to halve the step
_TOLERATED, _WALL = 0.0035, 0.05  # shares of divergent draws


class Bayes(Uncertainty):
    """The result of `bayes`. Its ``estimate`` is the posterior median, and no bias is removed.

    Attributes:
        model: The NumPyro model.
        priors: A table of each quantity's prior, its source, and the parameter's bounds.
        chains: The draws and the sampler's statistics, by chain and draw.
        structure: The correlation structure of the errors, if any. See its ``table``.
    """

    name = "bayes"

    def __init__(
        self,
        fit: Fit,
        model: BayesModel,
        priors: pd.DataFrame,
        chains: Chains,
        seed: int,
        structure: HeldStructure | None = None,
    ) -> None:
        self.structure = structure or fit.structure
        self.fit, self.model, self.priors, self.chains, self.seed = fit, model, priors, chains, seed
        self._draws = chains.parameters.reshape(-1, len(model.names))
        self.vectors = model.drawn_vectors(fit, self._draws, seed)
        """Each draw as a fit's whole vector, chain after chain."""

    @classmethod
    def from_draws(
        cls,
        fit: Fit,
        priors: Mapping[str, Any],
        arrays: Mapping[str, Any],
        seed: int,
        structure: HeldStructure | None = None,
    ) -> Self:
        """Rebuild a result from ``arrays``, which holds the fields of its ``chains``."""
        return cls(fit, *build(fit, priors, structure), Chains(**arrays), seed, structure)

    @property
    def errors(self) -> Errors:
        """Whether the likelihood treats the indices' errors as independent or correlated."""
        return "correlated" if self.structure else "independent"

    @property
    def notes(self) -> tuple[Message, ...]:
        """A note on the correlation structure of the errors, if there is one."""
        return (self.structure.note("The Bayesian fit"),) if self.structure else ()

    @property
    def n_draws(self) -> int:
        """The number of posterior draws, over all chains."""
        return len(self._draws)

    @property
    def n_divergent(self) -> int:
        """The number of draws that ended in a divergent transition."""
        return int(self.chains.diverging.sum())

    @property
    def converged(self) -> bool:
        """Whether R-hat, the effective sample sizes and the divergences are all acceptable."""
        return (
            checks.mixed(self._mixing) and self.n_divergent <= checks.MAX_DIVERGENT * self.n_draws
        )

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """A table of R-hat, bulk effective sample size and prior influence, by varying quantity."""
        with np.errstate(all="ignore"):
            values = self.replicates()[self._mixing.index].to_numpy()
            logs = np.where((values > 0).all(axis=0), np.log(values), values)
        # The shocks' distribution is part of the model, and no prior that one might doubt.
        shocks = self._draws[:, len(self.model.names) - self.model.n_shocks :]
        log_prior = self._prior.density + (shocks**2).sum(axis=1) / 2
        log_prior -= self._draws @ self.model.jeffreys_slopes  # nor is what makes a prior neutral
        return self._mixing.assign(**checks.prior_influence(logs, log_prior))

    @cached_property
    def warnings(self) -> tuple[Message, ...]:  # type: ignore[override]
        """The warnings about the sampler, and about priors or bounds that drive the results."""
        shown = dict.fromkeys([*self.fit.headline, *self.priors.index])
        table = self.diagnostics.loc[[name for name in shown if name in self.diagnostics.index]]
        unfitted = (
            "The ordinary fit did not converge, so the data alone do not determine this stock. "
            "The Bayesian results rest on the priors."
        )
        found: list[Message] = [] if self.fit.converged else [Serious(unfitted, "rests-on-priors")]
        found += [*self._sampler_warnings(), *checks.prior_warnings(table), *self._bound_warnings()]
        if not self.has_draws:
            text = (
                "The chains are so far from agreeing on the stock that the Bayesian fit gives no "
                "forecast intervals or risks. Take more draws and warmup, or give firmer priors."
            )
            found.append(Serious(text, "no-draws"))
        return tuple(found)

    def replicates(
        self, quantity: Callable[[Any], Any] | str | None = None, *, first: int | None = None
    ) -> pd.DataFrame:
        """Return a quantity by chain and draw.

        Args:
            quantity: A function of the state or the name of a reported quantity, as in `summarize`.
                The default is every quantity that has a prior or is reported.
            first: At most this many draws.
        """
        draws = self._everything
        if quantity is None:
            return draws.iloc[:first].copy()
        is_yearly = quantity in self.fit.state.reported()
        if isinstance(quantity, str) and quantity in draws and not is_yearly:
            return draws[[quantity]].iloc[:first].copy()
        estimates: Any
        estimates, places = self._estimates_of(quantity)
        values = estimates.replicates[:, list(places.values())]
        return pd.DataFrame(values, draws.index, list(places)).iloc[:first]

    def evaluate(self, function: Partial, positive: ArrayLike = False) -> Estimates:
        return self._posterior.evaluate(function)

    @cached_property
    def draws(self) -> Draws:
        """The posterior draws for advice. There are none if the chains disagree widely on the
        stock.
        """
        if checks.are_far_apart(self._mixing, self.fit.headline):
            return replace(self._posterior, vectors=self.vectors[:0], summary=Sampled)
        return self._posterior

    @cached_property
    def _posterior(self) -> Draws:
        seed = self.seed  # a reference to self would keep its states until a garbage collection

        def future(rows: NDArray, count: int) -> NDArray:
            return all_normal_draws(seed, rows, FUTURE, count)

        summary = partial(Posterior, n_chains=len(self.chains.diverging))
        return Draws(self.fit.padded, self.fit.vector[None], self.vectors, future, summary)

    def overview(self) -> dict[str, Any]:
        """Return the convergence checks and the priors as plain Python values."""
        return {
            "approximate": self.name != Bayes.name,
            "errors": self.errors,
            "converged": self.converged,
            "draws": self.n_draws,
            "divergent": self.n_divergent,
            "max_r_hat": float(self._mixing["r_hat"].max()),
            "min_ess_bulk": float(self._mixing["ess_bulk"].min()),
            "priors": self.priors["prior"].to_dict(),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return self._assumptions() | {f"{self.name}_diagnostics": self.diagnostics.reset_index()}

    def to_arviz(self, prior_draws: int = 1000) -> Any:
        """Export the posterior, prior, predictive distributions and pointwise log-likelihood.

        The result is an ``InferenceData`` with ArviZ 0.x, and a ``DataTree`` with 1.x. A model with
        latent states has no prior, predictive or log-likelihood groups.
        """
        if not isinstance(prior_draws, int) or prior_draws < 1:
            raise InputError(f"prior_draws is {prior_draws!r}. Give a whole number of 1 or more.")
        method = self.describe()
        return to_arviz(
            self.fit,
            self.model,
            self.chains,
            self.vectors,
            method,
            self.seed,
            prior_draws,
            has_sampler_record=self.name == Bayes.name,
        )

    def _assumptions(self) -> dict[str, pd.DataFrame]:
        tables = {"priors": self.priors.reset_index()}
        if self.structure and not self.fit.structure:
            tables["error_structure"] = self.structure.table
        return tables

    @property
    def _settings(self) -> str:
        return f"correlated errors, seed {self.seed}" if self.structure else f"seed {self.seed}"

    @cached_property
    def _prior(self) -> Any:
        return self.model.log_prior_of_draws(self._draws, self.vectors)

    @cached_property
    def _everything(self) -> pd.DataFrame:
        fit, count = self.fit, int((self.priors["source"].isin(["default", "given"])).sum())
        values = natural(self._prior.logs, np.array(self.model.positive))
        columns = dict(zip(self.priors.index[:count], values.T, strict=False))
        everything: Any = self._reported
        for entry in reported_entries(fit.problem, fit.state):
            columns[entry.name] = everything.replicates[:, 2 * len(fit.vector) + entry.position]
        shape = self.chains.diverging.shape
        rows = pd.MultiIndex.from_product(list(map(range, shape)), names=["chain", "draw"])
        return pd.DataFrame(columns, rows)

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        values = self._everything.to_numpy().reshape(*self.chains.diverging.shape, -1)
        return checks.mixing_table(values, list(self._everything))

    def _bound_warnings(self) -> Iterator[Message]:
        model = self.model
        for i, name in enumerate(model.names):
            ends = model.lower[i], model.upper[i]
            yield from checks.bound_warnings(name, self._draws[:, i], *ends, model.positive[i])
        for place in (i for i, _ in model.derived if i in model.given):
            name, logs = self.priors.index[place], self._prior.logs[:, place]
            lower, upper = np.array([model.given[place].lower, model.given[place].upper])
            yield from checks.bound_warnings(name, logs, lower, upper, positive=True)

    def _sampler_warnings(self) -> Iterator[Message]:
        model = self.model
        cut = [*model.extra, *(model.given[i] for i, _ in model.derived if i in model.given)]
        walled = any(prior.has_ends for prior in cut)
        return checks.sampler_warnings(self._mixing, self.chains, walled=walled)

    def describe(self) -> str:
        """Return one line on how the posterior was sampled, and how well the chains mixed."""
        chains, draws = self.chains.diverging.shape
        return (
            f"Bayes (NUTS, {self._settings}): {counted(chains, 'chain')} of {draws:,} draws, "
            f"{self.n_divergent:,} divergent, R-hat at most {self._mixing['r_hat'].max():.3f}, "
            f"effective sample size at least {self._mixing['ess_bulk'].min():,.0f}"
        )

    def _describe(self) -> str:
        return self.describe()

    def describe_priors(self) -> str:
        """Return a line of text for each prior, with its source and bounds."""
        width = max(map(len, self.priors.index))
        lines = (
            f"  {name:<{width}}  {prior} ({source}{f'; bounds {ends}' if ends else ''})"
            for name, prior, source, ends in self.priors.itertuples()
        )
        return "\n".join(["Priors", *lines])

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.describe_priors()}"


class Variational(Bayes):
    """Draws from a normal approximation to the posterior. See `bayes`."""

    name = "variational"

    @property
    def converged(self) -> bool:
        """Always false, as the checks of a sampler cannot vouch for an approximation."""
        return False

    def overview(self) -> dict[str, Any]:
        figures = super().overview()
        return {key: figures[key] for key in ("approximate", "errors", "draws", "priors")}

    def tables(self) -> dict[str, pd.DataFrame]:
        return self._assumptions()

    def describe(self) -> str:
        return f"Approximate Bayes (variational, {self._settings}): {self.n_draws:,} draws"

    def _sampler_warnings(self) -> Iterator[Message]:
        yield Serious(
            "The variational results are approximate: a normal distribution stands in for the "
            "posterior of the log parameters, and tends to understate its tails. Use the full "
            "Bayesian fit for advice.",
            "variational",
        )


def bayes(
    fit: Fit,
    *,
    priors: Mapping[str, Any] | None = None,
    errors: Errors | None = None,
    seed: int = 1,
    chains: int = 4,
    warmup: int | None = None,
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
        errors: With ``"correlated"``, the likelihood has the structure that `robust` finds. That
            is held, and its scale is sampled. The default is those of the fit.
        warmup: Draws of each chain that tune the sampler, and are discarded. The default is 400, or
            150 for a model with latent states.
        draws: Kept from each chain. The default is 1000, extended up to 4000 until R-hat is at
            most 1.01 and every bulk effective sample size at least 400. A model with latent states
            stops sooner if it passes the checks with every effective sample size at least 1000.
        target_accept: Higher takes smaller steps. The default is 0.85, or 0.7 with the default
            warm-up of a model with latent states. Steps are made smaller if draws diverge.
        variational: Fit a normal distribution to the posterior instead: quick, and approximate.
        progress: Show a bar on standard error.
    """
    options = BayesOptions(chains=chains, warmup=warmup, draws=draws, target_accept=target_accept)
    seed = UncertaintyOptions(seed=seed).seed
    result = sample(
        fit, priors, options, seed, errors=errors, variational=variational, progress=progress
    )
    warn([*prior_doubts(fit, priors or {}), *result.warnings])
    return result


def bayes_model(
    fit: Fit, priors: Mapping[str, Any] | None = None, *, errors: Errors | None = None
) -> BayesModel:
    """Return the NumPyro model that `bayes` samples, to call inside a model of your own."""
    require_likelihood(fit)
    return build(fit, priors, structure_for(fit, errors))[0]


def build(
    fit: Fit, priors: Mapping[str, Any] | None, structure: HeldStructure | None = None
) -> tuple[BayesModel, pd.DataFrame]:
    """Return the NumPyro model that suits this fit's estimator, and a table of its priors."""
    model, table = with_priors(fit, priors, structure)
    return LatentModel.of(model, fit) if fit.estimator.has_states else model, table


def sample(
    fit: Fit,
    priors: Mapping[str, Any] | None,
    options: BayesOptions,
    seed: int,
    *,
    errors: Errors | None = None,
    variational: bool = False,
    progress: bool = False,
) -> Bayes:
    """Run `bayes` without issuing warnings, which are computed only when asked for."""
    require_likelihood(fit)
    require_unedited(fit)
    options.require_memory(len(fit.vector), len(fit.years))
    structure = structure_for(fit, errors)
    model, table = build(fit, priors, structure)
    target, guess = first_guess(fit, model, seed)
    count = options.draws or DRAWS
    if variational:
        from jaxstock.inference.bayes.variational import approximate

        chains = approximate(target, guess, options.chains, count, seed)
        return Variational(fit, model, table, chains, seed, structure)
    is_costly = fit.estimator.has_states  # as each step of the sampler searches for them
    warmup, target_accept = _SHORT_TUNING if is_costly and not options.warmup else _TUNING
    warmup = options.warmup or warmup
    with progress_bar("Bayes", options.chains * (warmup + count), shown=progress) as report:
        sampler = Sampler(target, guess, options.chains, seed, report)
        sampler.warm_up(warmup, options.target_accept or target_accept)
        halvings = 0 if options.target_accept else _HALVINGS
        for chains in _growing_without_diverging(sampler, count, halvings):
            # The parameters are checked first, as that needs no states.
            if is_costly and not options.draws and _are_ample(chains, model):
                result = Bayes(fit, model, table, chains, seed, structure)
                if result.converged and checks.mixed(result._mixing, checks.AMPLE_SIZE):
                    return result
        result = Bayes(fit, model, table, chains, seed, structure)
        while not options.draws and count < _MOST_DRAWS and not checks.mixed(result._mixing):
            chains, count = _end_to_end([chains, sampler.draw(DRAWS)]), count + DRAWS
            result = Bayes(fit, model, table, chains, seed, structure)
    return result


def _are_ample(chains: Chains, model: BayesModel) -> bool:
    return checks.mixed(checks.mixing_table(chains.parameters, model.names), checks.AMPLE_SIZE)


def _growing_without_diverging(sampler: Sampler, count: int, halvings: int) -> Iterator[Chains]:
    """Yield ever longer chains, until they have ``count`` draws.

    They start again with half the step whenever too many draws diverge.
    """
    parts: list[Chains] = []
    before = np.inf
    while (done := _TRIAL * len(parts)) < count:
        parts.append(sampler.draw(min(_TRIAL, count - done)))
        diverging = np.hstack([part.diverging for part in parts])
        # Against a wall, smaller steps only take longer.
        futile = diverging.mean() > max(_WALL, 0.7 * before)
        if halvings and not futile and diverging.sum() > 1 + _TOLERATED * diverging.size:
            sampler.shrink_steps(0.5)
            halvings, parts, before = halvings - 1, [], diverging.mean()
        else:
            yield _end_to_end(parts)


def _end_to_end(parts: list[Chains]) -> Chains:
    return jax.tree.map(lambda *values: np.concatenate(values, axis=1), *parts)
