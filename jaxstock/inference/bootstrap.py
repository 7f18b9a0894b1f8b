"""The bootstrap, conditioned on the model."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock.errors import InputError, warn
from jaxstock.inference.batching import in_chunks, joined
from jaxstock.inference.curvature import runaways
from jaxstock.inference.estimates import Sampled
from jaxstock.inference.fit import Fit, bounds
from jaxstock.inference.functions import element_names, explained_tracing, flatten
from jaxstock.inference.names import parameter_positions, reported_entries
from jaxstock.inference.options import Inflation, Intervals, OnBound, Resampling, UncertaintyOptions
from jaxstock.inference.refit import Refits, refit
from jaxstock.inference.resampling import FUTURE, SHOCKS, all_normal_draws, resampler
from jaxstock.inference.solution import state_at
from jaxstock.inference.uncertainty import Draw, Uncertainty
from jaxstock.models.protocol import Problem
from jaxstock.text import counted

DEFAULT_CHUNK_SIZE = 32
_STATES_PER_CHUNK = 256
_MAX_KEPT_NUMBERS = 2e7  # more states than this are rebuilt each time
_PROBE = 0.3  # how far an uninformed log parameter is moved to see what depends on it


class Bootstrap(Uncertainty):
    """See `bootstrap`. States are built from the replicates' parameters when they are needed."""

    name = "bootstrap"

    def __init__(self, fit: Fit, options: UncertaintyOptions, refits: Refits) -> None:
        self.fit, self.options, self.refits = fit, options, refits
        lower, upper = bounds(fit.setup)
        searched = refits.parameters[:, : len(lower)]
        self._low, self._high = searched <= lower, searched >= upper
        self._runaway = runaways(self._low, self._high, fit.setup.parameters).any(axis=1)
        self._states: list[Any] = []
        self.failed: NDArray = ~refits.converged | self._runaway
        """Which replicates did not converge. They enter no summary."""
        self.on_bound: NDArray = (self._low | self._high).any(axis=1) & ~self.failed
        """Which replicates ended on a bound."""
        self._kept = ~self.failed & ~(self.on_bound & (options.on_bound == "drop"))
        self.warnings = tuple(self._warnings())

    @property
    def n_replicates(self) -> int:
        return len(self.failed)

    @property
    def n_failed(self) -> int:
        return int(self.failed.sum())

    @property
    def n_on_bound(self) -> int:
        return int(self.on_bound.sum())

    @property
    def parameters(self) -> pd.DataFrame:
        """The parameters of each replicate that enters the summaries."""
        positions = parameter_positions(self.fit.setup)
        return self._by_replicate(
            self.refits.parameters[self._kept][:, list(positions.values())], list(positions)
        )

    def replicates(self, quantity: Callable[[Any], Any] | None = None) -> pd.DataFrame:
        """A function of the state, or every reported quantity, in each replicate that counts."""
        if quantity is None:
            entries = list(reported_entries(self.fit.setup, self.fit.state))
            everything: Any = self._reported
            columns = [2 * len(self.fit.vector) + entry.position for entry in entries]
            values = everything.replicates[: self._kept.sum(), columns]
            return self._by_replicate(values, [entry.name for entry in entries])
        names = element_names(quantity, self.fit.state, "value")
        with explained_tracing():
            sampled = self.evaluate(Partial(lambda _, state: flatten(quantity(state))))
        return self._by_replicate(sampled.replicates[: self._kept.sum()], names)

    def evaluate(self, function: Partial, n_noise: int = 0) -> Sampled:
        fit = self.fit
        uninformed = fit.curvature.uninformed
        flat = [row for row in fit.curvature.undetermined if row[: len(uninformed)] @ uninformed]
        points = fit.vector + _PROBE * np.array([np.zeros_like(fit.vector), *flat])
        problem, function = jax.device_put((fit.setup.problem, function))
        rows = np.vstack([points, self.refits.parameters[self._kept]])
        noise = all_normal_draws(self.options.seed, np.flatnonzero(self._kept), FUTURE, n_noise)
        draws = Draw(rows, np.pad(noise, ((len(points), 0), (0, 0))))
        size = sum(np.size(values) for values in jax.tree.leaves(fit.state))
        if not self._states:
            self._states = [None] * -(-len(rows) // _STATES_PER_CHUNK)

        def run(chunk: tuple[NDArray, Draw]) -> Array:
            place, draw = chunk[0][0] // _STATES_PER_CHUNK, chunk[1]
            states = self._states[place] or _states(problem, draw.parameters)
            if size * len(rows) < _MAX_KEPT_NUMBERS:
                self._states[place] = states
            return _apply(function, draw, states)

        values = joined(in_chunks(run, (np.arange(len(rows)), draws), _STATES_PER_CHUNK))
        probed = values[1 : len(points)]
        withheld = ~np.isclose(probed, values[0], rtol=1e-8, atol=1e-12).all(axis=0)
        corrected = self.options.intervals == "bias-corrected"
        return Sampled(values[0], values[len(points) :], withheld, corrected=corrected)

    def _by_replicate(self, values: NDArray, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(values, pd.Index(np.flatnonzero(self._kept), name="replicate"), names)

    def _warnings(self) -> Iterator[str]:
        def share(mask: NDArray) -> str:
            return f"{mask.sum():,} of {len(mask):,} bootstrap replicates ({mask.mean():.1%})"

        if self.failed.any():
            lost = int(self._runaway.sum())
            yield (
                f"{share(self.failed)} did not converge and are left out, so the uncertainty "
                "may be understated."
                + f" In {lost:,} of them an estimate grew without limit."
                * bool(lost)
            )
        fate = {
            "keep": "They are kept, so limits that reach them depend on that bound.",
            "drop": "They are left out, which narrows the limits.",
        }[self.options.on_bound]
        for i, parameter in enumerate(self.fit.setup.parameters):
            ends = ((self._low, parameter.lower_means), (self._high, parameter.upper_means))
            for reached, bound in ends:
                if (kept := reached[:, i] & ~self.failed).any():
                    yield f"{share(kept)} ended with {parameter.meaning} at {bound}. {fate}"

    def _describe(self) -> str:
        options = self.options
        return (
            f"Bootstrap ({options.resampling}, {options.intervals}, seed {options.seed}): "
            f"{counted(self.n_replicates, 'replicate')}, {self.n_failed:,} failed"
        )


def bootstrap(
    fit: Fit,
    replicates: int = 1000,
    *,
    seed: int = 1,
    resampling: Resampling = "pooled",
    inflate: Inflation = False,
    intervals: Intervals = "bias-corrected",
    on_bound: OnBound = "keep",
    chunk_size: int = DEFAULT_CHUNK_SIZE,
    progress: bool | Callable[[int], object] = False,
) -> Bootstrap:
    """Refit the model to its own predictions plus random errors (Rivard and Gavaris 2000).

    A fit that did not converge, or has no degrees of freedom, gets no replicates. The tuned VPA is
    not refitted: its replicates draw the last year's F and the other errors of Punt (1994).

    Args:
        seed: Replicate i depends on this and on i alone.
        resampling: Draw residuals with replacement, ``"pooled"`` over all series or
            ``"within-series"``; or draw ``"parametric"`` normal errors of the fitted variance.
        inflate: Multiply resampled residuals by ``sqrt(n / (n - p))``.
        intervals: ``"bias-corrected"`` (Efron 1982) or ``"percentile"`` limits and probabilities.
        on_bound: ``"keep"`` or ``"drop"`` replicates that end on a parameter's bound.
        chunk_size: Replicates per compiled call. It changes speed and memory, not results.
        progress: True shows a bar on standard error. A function is called with each number of
            newly finished replicates.
    """
    options = UncertaintyOptions(
        replicates=replicates,
        seed=seed,
        resampling=resampling,
        inflate=inflate,
        intervals=intervals,
        on_bound=on_bound,
    )
    if not isinstance(chunk_size, int) or chunk_size < 1:
        raise InputError(f"chunk_size is {chunk_size!r}. Give a whole number of 1 or more.")
    if not fit.converged or fit.curvature.degrees_of_freedom <= 0:
        nothing = Refits(np.zeros((0, len(fit.vector))), np.zeros(0), np.zeros(0, bool))
        return Bootstrap(fit, options, nothing)
    if (sampling := fit.setup.sampling) is not None:
        count = options.replicates
        draws = all_normal_draws(options.seed, np.arange(count), SHOCKS, len(fit.vector))
        parameters = fit.vector + sampling.offset + sampling.sd * draws
        options = options.replace(resampling="parametric")
        return Bootstrap(
            fit, options, Refits(parameters, np.full(count, np.nan), np.ones(count, bool))
        )
    stages = fit.setup.problem.stages()[: fit.setup.refit_stages]
    source = resampler(fit, len(stages[0].observed), options.seed, resampling, inflate)
    start = fit.vector[: len(fit.setup.parameters)]
    lower, upper = (np.where(fit.curvature.uninformed, start, end) for end in bounds(fit.setup))
    with _reporter(progress, options.replicates) as report:
        refits = refit(
            stages, source, start, (lower, upper), options.replicates, chunk_size, report
        )
    result = Bootstrap(fit, options, refits)
    warn(result.warnings)
    return result


@contextmanager
def _reporter(progress: bool | Callable[[int], object], total: int) -> Iterator[Any]:
    if progress is not True:
        yield progress or (lambda _: None)
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task("Bootstrap", total=total)
        yield lambda finished: bar.advance(task, finished)


@jax.jit
def _states(problem: Problem, parameters: Array) -> Any:
    return jax.vmap(state_at, (None, 0))(problem, parameters)


@jax.jit
def _apply(function: Partial, draws: Draw, states: Any) -> Array:
    return jax.vmap(function)(draws, states)
