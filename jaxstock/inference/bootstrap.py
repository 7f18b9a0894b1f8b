"""The bootstrap, conditioned on the model."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock.errors import warn
from jaxstock.inference.computing import Computing
from jaxstock.inference.curvature import runaways
from jaxstock.inference.estimates import Estimates, Sampled
from jaxstock.inference.fit import Fit, bounds
from jaxstock.inference.functions import element_names, explained_tracing, flatten
from jaxstock.inference.names import parameter_positions, reported_entries
from jaxstock.inference.options import Inflation, Intervals, OnBound, Resampling, UncertaintyOptions
from jaxstock.inference.refit import Refits, refit
from jaxstock.inference.replicates import Replicates
from jaxstock.inference.resampling import FUTURE, SHOCKS, all_normal_draws, resampler
from jaxstock.inference.spill import Blockwise, Spill
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.text import counted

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

    def replicates(
        self, quantity: Callable[[Any], Any] | None = None, *, first: int | None = None
    ) -> pd.DataFrame:
        """A function of the state, or every reported quantity, in each replicate that counts.

        Args:
            first: At most this many of them.
        """
        estimates: Any
        if quantity is None:
            entries = list(reported_entries(self.fit.setup, self.fit.state))
            estimates, names = self._reported, [entry.name for entry in entries]
            columns = [2 * len(self.fit.vector) + entry.position for entry in entries]
        else:
            names = element_names(quantity, self.fit.state, "value")
            with explained_tracing():
                estimates = self.evaluate(Partial(lambda _, state: flatten(quantity(state))))
            columns = list(range(len(names)))
        count = min(int(self._kept.sum()), first or self.n_replicates)
        values = (
            estimates.first_replicates(count)
            if isinstance(estimates, Blockwise)
            else estimates.replicates[:count]
        )
        return self._by_replicate(values[:, columns], names)

    def evaluate(self, function: Partial, n_noise: int = 0) -> Estimates:
        n_points, kept = len(self._points), np.flatnonzero(self._kept)
        numbers = np.pad(kept, (n_points, 0))

        def noise(rows: NDArray) -> NDArray:
            if not n_noise:
                return np.zeros((len(rows), 0))
            replicates = numbers[rows]
            return (rows >= n_points)[:, None] * all_normal_draws(
                self.options.seed, replicates, FUTURE, n_noise
            )

        values = Spill(self._states.chunks(function, noise), n_points + len(kept))
        corrected = self.options.intervals == "bias-corrected"

        def summary(columns: NDArray) -> Sampled:
            probed = np.isclose(columns[1:n_points], columns[0], rtol=1e-8, atol=1e-12)
            return Sampled(columns[0], columns[n_points:], ~probed.all(axis=0), corrected=corrected)

        return summary(values.whole()) if values.in_memory else Blockwise(values, summary)

    @cached_property
    def _points(self) -> NDArray:
        """The estimate, and a step from it in each direction that nothing informs."""
        uninformed, undetermined = self.fit.curvature.uninformed, self.fit.curvature.undetermined
        flat = [row for row in undetermined if row[: len(uninformed)] @ uninformed]
        return self.fit.vector + _PROBE * np.array([np.zeros_like(self.fit.vector), *flat])

    @cached_property
    def _states(self) -> Replicates:
        return Replicates(self.fit, np.vstack([self._points, self.refits.parameters[self._kept]]))

    def _by_replicate(self, values: NDArray, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(
            values, pd.Index(np.flatnonzero(self._kept)[: len(values)], name="replicate"), names
        )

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
    chunk_size: int | None = None,
    device: Any = None,
    scheduler: Any = None,
    checkpoint: str | Path | None = None,
    progress: bool | Callable[[int], object] = False,
) -> Bootstrap:
    """Refit the model to its own predictions plus random errors (Rivard and Gavaris 2000).

    A fit that did not converge, or has no degrees of freedom, gets no replicates. The tuned VPA is
    not refitted: its replicates draw the last year's F and the other errors of Punt (1994).

    Args:
        seed: Replicate i depends on this and on i alone.
        resampling: Draw residuals with replacement, ``"pooled"`` over all series or
            ``"within-series"``; or draw ``"parametric"`` normal errors of the fitted variance.
            For correlated errors, draw a whole ``"year"`` or a ``"year-block"``, or give each
            year's residuals a random sign: ``"wild"``.
        inflate: Multiply resampled residuals by ``sqrt(n / (n - p))``.
        intervals: ``"bias-corrected"`` (Efron 1982) or ``"percentile"`` limits and probabilities.
        on_bound: ``"keep"`` or ``"drop"`` replicates that end on a parameter's bound.
        chunk_size: Replicates per device and compiled call. The default suits the device.
        device: ``"cpu"``, ``"gpu"``, ``"gpu:0,1"`` or JAX devices. The default is all of JAX's.
        scheduler: A Dask client, or its scheduler's address.
        checkpoint: A folder for finished replicates, from which an interrupted run resumes.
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
    computing = Computing(
        device=device, scheduler=scheduler, checkpoint=checkpoint, chunk_size=chunk_size
    )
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
    n_years = len(fit.setup.problem.stages()[0].observed)
    source = resampler(fit, n_years, options.seed, resampling, inflate)
    with _reporter(progress, options.replicates) as report:
        refits = refit(fit, source, options.replicates, computing, report)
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
