"""The bootstrap, conditioned on the model."""

from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jax.tree_util import Partial
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.progress import progress_bar
from jaxstock._base.text import counted
from jaxstock.errors import Caution, Message, Note, Serious, warn
from jaxstock.inference.blocks import Report
from jaxstock.inference.bootstrap.latent import refit_latent
from jaxstock.inference.bootstrap.refit import Refits, refit
from jaxstock.inference.bootstrap.resampling import (
    FUTURE,
    SHOCKS,
    all_normal_draws,
    is_always_parametric,
    penalised,
    resampler,
)
from jaxstock.inference.centring import Centring
from jaxstock.inference.computing import Computing
from jaxstock.inference.correlated import HeldStructure, structure_for
from jaxstock.inference.draws import PROBE, Draws
from jaxstock.inference.edits import require_unedited
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.fit import Fit
from jaxstock.inference.input_errors import solved_replicates
from jaxstock.inference.options import (
    Inflation,
    Intervals,
    OnBound,
    PenaltyDraws,
    Resampling,
    UncertaintyOptions,
)
from jaxstock.inference.sampled import BiasCorrected, CentredReplicates, Evaluated, Sampled
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.names import parameter_positions
from jaxstock.models.padding import Padded, Padding
from jaxstock.models.series import Errors

_TOO_MANY_TO_PAD = 5000  # replicates, from which padding costs more than compiling does
_MOST_LOST = 0.1  # of replicates: as many as lie outside a 90% interval
_NOTABLE_SHARE = 0.02  # of replicates: enough to move the end of a 90% interval


def _padded_for(fit: Fit, n_replicates: int) -> Padded:
    if n_replicates < _TOO_MANY_TO_PAD:
        return fit.padded
    return Padded(fit.problem, fit.state, Padding(0, ()))


class Bootstrap(Uncertainty):
    """See `bootstrap`. States are built from the replicates' parameters when they are needed.

    Attributes:
        structure: Of the errors that were drawn, if they are correlated. See its ``table``.
    """

    name = "bootstrap"

    def __init__(
        self,
        fit: Fit,
        options: UncertaintyOptions,
        refits: Refits,
        structure: HeldStructure | None = None,
    ) -> None:
        self.fit, self.options, self.refits = fit, options, refits
        self.structure = structure or fit.structure
        searched = refits.parameters[:, : len(fit.searched)]
        self._low, self._high = fit.problem.parameters.on_bounds(searched)
        if refits.with_exact_inputs.size:
            low, high = fit.problem.parameters.on_bounds(
                refits.with_exact_inputs[:, : len(fit.searched)]
            )
            self._low, self._high = self._low | low, self._high | high
        is_notable = ~fit.problem.parameters.have_ordinary_bounds
        self._low, self._high = self._low & is_notable, self._high & is_notable
        if fit.estimator.has_states:  # a variance at zero is an estimate like any other
            self._low = self._low & ~np.array(fit.problem.parameters.positive, bool)
        self._runaway = fit.problem.parameters.runaways(searched).any(axis=1)
        self.failed: NDArray = ~refits.converged | self._runaway
        """Which replicates did not converge. They enter no summary."""
        self.on_bound: NDArray = (self._low | self._high).any(axis=1) & ~self.failed
        """Which replicates ended on a bound."""
        self.is_unsound = self.n_failed > _MOST_LOST * self.n_replicates
        """Whether so many failed that the rest are no fair sample, and give no figures."""
        self._kept = ~self.failed & ~(self.on_bound & (options.on_bound == "drop"))
        self.warnings = tuple(self._warnings())

    @property
    def errors(self) -> Errors:
        """What it assumes of the indices' errors."""
        return "correlated" if self.structure else "independent"

    @property
    def notes(self) -> tuple[Message, ...]:
        """Routine remarks."""
        if not self.structure:
            return ()
        note = self.structure.note("The bootstrap")
        text = note.text
        if self.options.resampling not in ("pooled", "parametric"):
            text += " It draws them from that structure, so resampling does not apply."
        return (Note(text, note.code),)

    @property
    def n_replicates(self) -> int:
        return len(self.failed)

    @property
    def n_failed(self) -> int:
        return int(self.failed.sum())

    @property
    def n_counted(self) -> int:
        """How many enter the summaries."""
        return int(self._kept.sum())

    @property
    def n_on_bound(self) -> int:
        return int(self.on_bound.sum())

    @property
    def parameters(self) -> pd.DataFrame:
        """The parameters of each replicate that enters the summaries."""
        positions = parameter_positions(self.fit.problem)
        return self._by_replicate(
            self.refits.parameters[self._kept][:, list(positions.values())], list(positions)
        )

    def replicates(
        self, quantity: Callable[[Any], Any] | str | None = None, *, first: int | None = None
    ) -> pd.DataFrame:
        """Return a quantity in each replicate that enters the summaries.

        Args:
            quantity: A function of the state or the name of a reported quantity, as in `summarize`.
                The default is every reported quantity.
            first: At most this many replicates.
        """
        estimates: Any
        estimates, places = self._estimates_of(quantity)
        count = min(self.n_counted, first or self.n_replicates)
        values = estimates.first_replicates(count)
        return self._by_replicate(values[:, list(places.values())], list(places))

    def evaluate(self, function: Partial, positive: ArrayLike = False) -> Estimates:
        return self._replicates.evaluate(function, positive=positive)

    @cached_property
    def draws(self) -> Draws:
        """The replicates, with their bias removed unless the intervals are percentile ones."""
        replicates = self._replicates
        if self.options.intervals == "percentile" or not self.has_draws:
            return replicates
        centring, quiet = Centring(self.fit, self._padded), replicates.without_future
        vectors, weights = centring.bias_corrected(replicates.vectors if quiet is None else quiet)
        if quiet is not None:
            vectors = centring.within_bounds(replicates.vectors + vectors - quiet)
        return Draws(
            self._padded, replicates.points, vectors, replicates.future, CentredReplicates, weights
        )

    @property
    def has_draws(self) -> bool:
        return self.n_counted > 1 and not self.is_unsound

    def evaluate_forecast(
        self,
        function: Partial,
        n_noise: int,
        positive: ArrayLike = False,
        *,
        with_bias: bool = True,
    ) -> Estimates:
        """The standard error and bias are those of the replicates before they are centred."""
        if self.draws is self._replicates or not with_bias:
            return super().evaluate_forecast(function, n_noise, positive, with_bias=with_bias)
        centred = self.draws.evaluate(function, n_noise, positive, with_bias=False)
        uncentred = self._replicates.evaluate(function, n_noise)
        centred.se, centred.bias = uncentred.se, uncentred.bias
        return centred

    def tables(self) -> dict[str, pd.DataFrame]:
        if not self.structure or self.fit.structure:
            return {}
        return {"error_structure": self.structure.table}

    @property
    def _padded(self) -> Padded:
        return _padded_for(self.fit, self.n_replicates)

    @cached_property
    def _replicates(self) -> Draws:
        fit, numbers = self.fit, np.flatnonzero(self._kept)
        uninformed, undetermined = fit.curvature.uninformed, fit.curvature.undetermined
        flat = [row for row in undetermined if row[: len(uninformed)] @ uninformed]
        has_future = fit.problem.shocks.n_future or self.refits.with_exact_inputs.size
        # Were these functions to refer to self, its states would wait for the garbage collector.
        options, is_unsound = self.options, self.is_unsound

        def future(rows: NDArray, count: int) -> NDArray:
            return all_normal_draws(options.seed, numbers[rows], FUTURE, count)

        def summary(values: Evaluated) -> Sampled:
            kind = Sampled if options.intervals == "percentile" else BiasCorrected
            return kind(values._replace(withheld=values.withheld | is_unsound))

        return Draws(
            stock=self._padded,
            points=fit.vector + PROBE * np.array([np.zeros_like(fit.vector), *flat]),
            vectors=self.refits.parameters[numbers],
            future=future,
            summary=summary,
            without_future=self.refits.of_the_estimator(fit.problem)[numbers]
            if has_future
            else None,
        )

    def _by_replicate(self, values: NDArray, names: list[str]) -> pd.DataFrame:
        return pd.DataFrame(
            values, pd.Index(np.flatnonzero(self._kept)[: len(values)], name="replicate"), names
        )

    def _warnings(self) -> Iterator[Message]:
        def share(mask: NDArray) -> str:
            return f"{mask.sum():,} of {len(mask):,} bootstrap replicates ({mask.mean():.1%})"

        def ranked_by_share(mask: NDArray, text: str, code: str) -> Message:
            return (Serious if mask.mean() > _NOTABLE_SHARE else Caution)(text, code)

        if (
            self.options.penalties == "held"
            and len(self.failed)
            and len(held := penalised(self.fit))
        ):
            yield (Serious if held.any() else Caution)(
                "The bootstrap holds the priors and penalties at their centres, as ASPIC and "
                "VPA-2BOX do, so it understates the uncertainty of whatever they inform. Set "
                'uncertainty.penalties = "drawn" to count it.',
                "bootstrap-holds-penalties",
            )
        if self.fit.problem.has_log_process and len(self.failed):
            yield Serious(
                "The bootstrap cannot redraw the model's log_process, so it understates the "
                "uncertainty of whatever that informs. Write it as penalties, or use Bayes.",
                "bootstrap-holds-process",
            )
        if self.is_unsound:
            yield Serious(
                f"{share(self.failed)} did not converge. The rest are no fair sample, so the "
                "bootstrap gives no intervals or risks. Fix or give priors to the parameters that "
                "the data hardly inform, or use the delta method or a Bayesian fit.",
                "bootstrap-unsound",
            )
            return
        if self.failed.any():
            text = (
                f"{share(self.failed)} did not converge and are left out, so the uncertainty "
                "may be understated."
            )
            if lost := int(self._runaway.sum()):
                text += f" In {lost:,} of them an estimate grew without limit."
            yield ranked_by_share(self.failed, text, "replicates-failed")
        fate = {
            "keep": "They are kept, so intervals that reach them depend on that bound.",
            "drop": "They are left out, which narrows the intervals.",
        }[self.options.on_bound]
        for i, parameter in enumerate(self.fit.problem.parameters):
            for reached, bound in zip(
                (self._low, self._high), parameter.bound_meanings, strict=True
            ):
                if (kept := reached[:, i] & ~self.failed).any():
                    text = f"{share(kept)} ended with {parameter.meaning} at {bound}. {fate}"
                    yield ranked_by_share(kept, text, "replicates-on-bound")

    def _describe(self) -> str:
        options = self.options
        drawn = "correlated errors" if self.structure else options.resampling
        return (
            f"Bootstrap ({drawn}, {options.intervals}, seed {options.seed}): "
            f"{counted(self.n_replicates, 'replicate')}, {self.n_failed:,} failed"
        )


def bootstrap(
    fit: Fit,
    replicates: int = 1000,
    *,
    seed: int = 1,
    errors: Errors | None = None,
    resampling: Resampling = "pooled",
    inflate: Inflation = True,
    intervals: Intervals = "bias-corrected",
    on_bound: OnBound = "keep",
    penalties: PenaltyDraws = "drawn",
    chunk_size: int | None = None,
    device: Any = None,
    scheduler: Any = None,
    checkpoint: str | Path | None = None,
    progress: bool | Callable[[int], object] = False,
) -> Bootstrap:
    """Refit the model to its own predictions plus random errors (Rivard and Gavaris 2000).

    A fit that did not converge, or has no degrees of freedom, gets no replicates. A model that
    gives its own errors, as the tuned VPA does, is not refitted: its replicates draw those. That of
    a model with latent states, with compositions or with groups of observations is always
    parametric.

    Args:
        seed: Replicate i depends on this and on i alone.
        errors: With ``"correlated"``, they are drawn from the structure that `robust` finds, and
            no residuals are resampled. The default is those of the fit.
        resampling: Draw residuals with replacement, ``"pooled"`` over all series or
            ``"within-series"``; or draw ``"parametric"`` errors from the fitted error model.
        inflate: Multiply resampled residuals by ``sqrt(n / (n - p))``, as fitting shrinks them.
        intervals: ``"bias-corrected"`` (Efron 1982) or ``"percentile"`` confidence intervals.
        on_bound: ``"keep"`` or ``"drop"`` replicates that end on a parameter's bound.
        penalties: A prior or penalty is an observation, whose centre is ``"drawn"`` in each
            replicate; or ``"held"``, as ASPIC and VPA-2BOX do.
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
        errors=errors,
        resampling=resampling,
        inflate=inflate,
        intervals=intervals,
        on_bound=on_bound,
        penalties=penalties,
    )
    computing = Computing(
        device=device, scheduler=scheduler, checkpoint=checkpoint, chunk_size=chunk_size
    )
    require_unedited(fit)
    options.require_memory(len(fit.vector))
    if not fit.converged or fit.curvature.degrees_of_freedom <= 0:
        nothing = Refits(np.zeros((0, len(fit.vector))), np.zeros(0), np.zeros(0, bool))
        return Bootstrap(fit, options, nothing)
    structure = structure_for(fit, errors)
    if not structure and not _can_resample(fit):
        options = options.replace(resampling="parametric")
    with progress_bar("Bootstrap", options.replicates, shown=progress is True) as advance:
        report = progress if callable(progress) else advance
        refits = replicates_of(fit, options, structure, computing, report)
    result = Bootstrap(fit, options, refits, structure)
    warn(result.warnings)
    return result


def _can_resample(fit: Fit) -> bool:
    """Say whether the residuals are a sample of the errors, any of which may replace another."""
    estimator = fit.estimator
    if estimator.has_states or not estimator.has_objective:
        return False
    return not is_always_parametric(fit.observations)


def replicates_of(
    fit: Fit,
    options: UncertaintyOptions,
    structure: HeldStructure | None,
    computing: Computing,
    report: Report = lambda _: None,
) -> Refits:
    """Return the estimate of each replicate, found in the way that suits the fit's estimator."""
    count = options.replicates
    if fit.estimator.has_states:
        return refit_latent(fit, options, computing, report)
    if not fit.estimator.has_objective:
        draws = all_normal_draws(options.seed, np.arange(count), SHOCKS, len(fit.vector))
        parameters, settled, exact = solved_replicates(fit, draws)
        report(count)
        return Refits(parameters, np.full(count, np.nan), settled, exact)
    source = resampler(
        fit, options.seed, options.resampling, options.inflate, options.penalties, structure
    )
    extra = 0 if structure else _padded_for(fit, count).extra
    return refit(fit, source, count, computing, report, extra)
