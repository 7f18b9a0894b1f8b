"""Simulate data sets from a fit; refit and bootstrap them, many sets to a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.special import log_ndtr

from jaxstock.diagnostics.calibration_options import Simulation
from jaxstock.errors import InputError
from jaxstock.inference.bootstrap import Bootstrap
from jaxstock.inference.fit import Fit, evaluate
from jaxstock.inference.optimizer import Minima
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.inference.refit import Refits, refit
from jaxstock.inference.resampling import Resampler, resampler

SETS_PER_BATCH = 32


def set_seed(seed: int, number: int) -> int:
    """Of everything that is drawn for one set, so that it does not depend on the others."""
    return int(np.random.SeedSequence([seed, number]).generate_state(1, np.uint64)[0] >> 1)


def simulate(fit: Fit, simulation: Simulation, seed: int) -> NDArray:
    """Observations by year and series, with errors of the fitted size and distribution."""
    problem, rng = fit.setup.problem, np.random.default_rng([seed, 3])
    seen, shared, lasting = problem.weight > 0, simulation.within_year, simulation.across_years
    errors = np.sqrt(1 - shared) * rng.normal(size=seen.shape)
    errors += np.sqrt(shared) * rng.normal(size=(len(seen), 1))
    for year in range(1, len(errors)):
        errors[year] = lasting * errors[year - 1] + np.sqrt(1 - lasting**2) * errors[year]
    weight = np.where(seen, fit.precision, 1.0)
    if problem.errors.smoothing is None:
        errors *= np.sqrt(fit.curvature.variance / weight)
    else:
        laplace = -np.sign(errors) * (np.log(2) + log_ndtr(-np.abs(errors)))
        errors = laplace * fit.objective / fit.curvature.degrees_of_freedom / weight
    return np.where(seen, fit.predicted + errors, problem.observed)


def fit_sets(fit: Fit, sets: Sequence[NDArray], options: UncertaintyOptions) -> list[Fit | None]:
    """The fit to each set of observations, searched from the truth; None if it fails."""
    template = _resampler(fit, options)
    exact = [
        replace(template, predicted=observed[-len(template.scale) :], scale=0 * template.scale)
        for observed in sets
    ]
    refits = refit(fit, _Nested.of(exact, 1, shocked=False), len(sets))
    return [
        _fit(fit, observed, Refits(*(values[i : i + 1] for values in refits)))
        for i, observed in enumerate(sets)
    ]


def bootstrap_sets(
    truth: Fit, fits: Sequence[Fit], options: Sequence[UncertaintyOptions]
) -> list[Bootstrap]:
    """The bootstrap of each fit, with its own options' seed."""
    if not fits:
        return []
    count = options[0].replicates
    sources = [_resampler(*pair) for pair in zip(fits, options, strict=True)]
    refits = refit(truth, _Nested.of(sources, count, shocked=True), count * len(fits))
    return [
        Bootstrap(fit, own, Refits(*(values[i * count : (i + 1) * count] for values in refits)))
        for i, (fit, own) in enumerate(zip(fits, options, strict=True))
    ]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Nested:
    """Replicate ``i`` is replicate ``i % each`` of the resampler ``i // each``."""

    stacked: Resampler
    each: Any
    shocked: Any

    @classmethod
    def of(cls, sources: list[Resampler], each: int, *, shocked: bool) -> Any:
        full = sources + sources[-1:] * (SETS_PER_BATCH - len(sources))  # one shape for every batch
        stacked = jax.tree.map(lambda *parts: np.stack(parts), *full)
        return cls(stacked, np.int64(each), np.float64(shocked))

    def draw(self, replicate: Array) -> Array:
        return self._own(replicate).draw(replicate % self.each)

    def shocks(self, replicate: Array) -> Array:
        return self.shocked * self._own(replicate).shocks(replicate % self.each)

    def all_shocks(self, replicates: NDArray) -> NDArray:
        shocks, (sets, own) = (
            np.zeros((len(replicates), self.stacked.n_shocks)),
            divmod(replicates, self.each),
        )
        for i in np.unique(sets) if self.shocked else ():
            source = replace(self.stacked, seed=self.stacked.seed[i])
            shocks[sets == i] = source.all_shocks(own[sets == i])
        return shocks

    def _own(self, replicate: Array) -> Resampler:
        return jax.tree.map(lambda x: jnp.asarray(x)[replicate // self.each], self.stacked)


def _resampler(fit: Fit, options: UncertaintyOptions) -> Resampler:
    n_years = len(fit.setup.problem.stages()[0].observed)
    return resampler(fit, n_years, options.seed, options.resampling, options.inflate)


def _fit(truth: Fit, observed: NDArray, found: Refits) -> Fit | None:
    if not np.isfinite(found.objective).all():
        return None
    problem: Any = truth.setup.problem
    setup = replace(truth.setup, problem=replace(problem, observed=observed))
    minima = Minima(found.parameters[:, : len(setup.parameters)], found.objective, found.converged)
    try:
        fit = evaluate(truth.model, truth.data, setup, minima)
    except InputError:
        return None
    return fit if fit.converged else None
