"""State-space models, whose stock is a hidden Markov chain that the fit integrates out.

The joint density of the states u and the observations y is

    p(u[0]) p(y[0] | u[0]) p(u[1] | u[0]) p(y[1] | u[1]) ...

A `LatentProblem` gives these terms for one year. Laplace's approximation then gives the likelihood
of the parameters, as in TMB (Kristensen and others 2016).
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import field
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jax.scipy.stats import norm
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from jaxstock._base.memory import require_memory
from jaxstock._base.pytree import LABEL, AnyArray
from jaxstock.errors import Caution, InputError, Message
from jaxstock.models import heavy_tails
from jaxstock.models.errors import Cells, ErrorModel
from jaxstock.models.observations import Observations
from jaxstock.models.parameter import SD_FLOOR
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Problem
from jaxstock.models.series import Series

Year = Int[Array, ""]
States = Float[Array, " state"]
Row = Float[Array, " series"]
Fault = Literal["zero", "bounded", "undetermined"]
"""An estimate goes to zero, ends on another bound, or is left open by the data."""

_NEWTON_STEPS = 4
_SOFT_FLOOR = 0.005
_COPIES = 17  # of the Hessian's blocks, by XLA's analysis of the compiled search
_TRACE = 1e-5  # of the largest catch: ten times what a closed loop takes from a closed fishery


def bytes_per_search(n_years: int, window: int) -> int:
    """Return the memory that a search for the states takes.

    Args:
        window: The number of a year's states, and of the earlier ones that they depend on.
    """
    return 8 * _COPIES * n_years * window**2


def require_memory_for_states(n_years: int, n_states: int, reach: int, remedy: str) -> None:
    """Raise `InputError` if a single search cannot fit in memory."""
    job = f"a state-space model with {n_states:,} states in each of {n_years:,} years"
    require_memory(bytes_per_search(n_years, n_states + reach), job, remedy)


def closed_years(
    observations: Observations, is_catch: Bool[AnyArray, " series"]
) -> tuple[Bool[Array, " year"], Observations]:
    """Find the years whose catch is only a trace, and leave their catch out of the observations."""
    seen = (observations.weight > 0) & is_catch
    total = jnp.sum(jnp.exp(observations.values), axis=1, where=seen)
    closed = seen.any(axis=1) & (total < _TRACE * total.max())
    weight = jnp.where(closed[:, None] & is_catch, 0.0, observations.weight)
    return closed, observations.replace(weight=weight)


def padded_rows(values: AnyArray, n_rows: int, mode: Any = "edge") -> AnyArray:
    """Add rows at the end, until there are at least ``n_rows``."""
    added = max(n_rows - len(values), 0)
    return np.pad(values, [(0, added)] + [(0, 0)] * (np.ndim(values) - 1), mode)


class ErrorsOfTheProblem(ErrorModel):
    """Stands for the errors that a `LatentProblem` gives itself."""

    def log_prob(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        raise InputError("a state-space model's residuals have no likelihood without its states.")

    def whiten(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return self.log_prob(residuals, weight, p)

    def sample(self, normals: Cells, weight: Cells, p: Values) -> Cells:
        return self.log_prob(normals, weight, p)


class LatentProblem(Problem):
    """Subclass this, and give `log_transition`, `observe`, `observation_sd` and `state`.

    The states of every year are ``p.latent``. The objective is the negative log-likelihood with
    them integrated out by Laplace's approximation, which is exact if the model is linear and
    normal. ``year`` is always a row, counted from zero. Catchabilities and standard deviations are
    among the model's own parameters.
    """

    first_guess: Float[AnyArray, "year state"]
    """Where the search for the states begins. Its shape declares them."""
    other_guesses: Sequence[Float[AnyArray, "year state"]] = field(default=(), metadata=LABEL)
    """The states can have several modes. A fit searches from each of these too."""
    order: int = 1
    """How many earlier years a year's states depend on."""
    n_carried: int | None = None
    """If the next year depends on only this many of a year's first states, which saves time."""
    process_series: Sequence[Series] = field(default=(), metadata=LABEL)
    """The process and any age of each of the `process_errors`."""
    heavy_tail_share: Float[AnyArray, "year series"] | None = None
    """The chance that an observation's whitened error is from Student's t with 3 degrees of
    freedom, and not normal."""
    gaps: Bool[AnyArray, "year series"] | None = None
    """Any missing observations that count as further states, in place of being left out."""
    penalty_centres: Float[AnyArray, " penalty"] = None
    n_years: Int[AnyArray, ""] = None
    """Any further rows are padding."""

    def __post_init__(self) -> None:
        observations, guess = self.observations, np.asarray(self.first_guess, float)
        n_years, n_series = observations.weight.shape
        if self.n_carried and self.order > 1:
            raise InputError("n_carried applies to a chain of order 1. Leave one of them out.")
        if guess.ndim != 2 or len(guess) != n_years or not np.isfinite(guess).all():
            raise InputError(
                f"first_guess must be finite, with a row for each of the {n_years} years and a "
                f"column for each state. Its shape is {guess.shape}."
            )
        vars(self).update(
            first_guess=guess,
            n_years=np.array(n_years),
            observations=observations.replace(
                errors=ErrorsOfTheProblem(), has_analytic_q=np.zeros(n_series, bool)
            ),
        )
        super().__post_init__()
        if self.penalty_centres is None:
            p = self.values(self.parameters.start)
            shape = jax.eval_shape(lambda: self.initial_penalties(p, jnp.asarray(guess[0]))).shape
            vars(self)["penalty_centres"] = np.zeros(shape)

    # What a model gives.

    @abstractmethod
    def log_transition(
        self, p: Values, earlier: Float[Array, "order state"], now: States, year: Year
    ) -> ArrayLike:
        """Return the log density of a year's states. Row 0 of ``earlier`` is the year before.

        Rows from before the first year repeat the first year.
        """

    def process_errors(
        self, p: Values, earlier: Float[Array, "order state"], now: States, year: Year
    ) -> Float[Array, " process"]:
        """Return a transition's errors as independent standard normal numbers.

        A model that gives these, and names them in ``process_series``, has process residuals.
        """
        return jnp.zeros(0)

    def log_initial(self, p: Values, first: States) -> ArrayLike:
        """Return the log density of the first year's states. The default is flat."""
        return 0.0

    def initial_penalties(self, p: Values, first: States) -> Float[Array, " penalty"]:
        """Return any priors, each as a deviation over its standard deviation.

        Half their squares enter the objective, and the bootstrap draws their centres.
        """
        return jnp.zeros(0)

    @abstractmethod
    def observe(self, p: Values, now: States, year: Year) -> Row:
        """Return the log of what each series sees, catchability included. It must be finite."""

    @abstractmethod
    def observation_sd(self, p: Values) -> ArrayLike:
        """Return each series' standard deviation, for a log observation of weight 1."""

    def sd_factor(self, p: Values, expected: Row, year: Year) -> Row | None:
        """Return any factor on `observation_sd` that changes by year, or with what is observed.

        Args:
            expected: What `observe` gives in that year.
        """
        return None

    def whitening(self, p: Values, seen: Row) -> Float[Array, "series series"] | None:
        """Return the matrix that makes a year's errors independent, or None if they are so.

        It is lower triangular. It turns the errors that are ``seen``, each over its standard
        deviation, into independent standard normal numbers.
        """
        return None

    @property
    def vague_centre(self) -> AnyArray:
        """One-step-ahead residuals put a wide prior about this on first states that are flat."""
        return self.first_guess[0]

    def cropped(self, state: Any, n_rows: int) -> Any:
        """Return the state of `padded`, without its last ``n_rows`` rows."""
        return state

    def explain(self, names: list[str], how: Fault) -> Message:
        """Say what to do about these parameters. If the record is `Unsound`, so is the fit."""
        return Caution(
            "Hold it at a plausible value, or give it a prior.", "undetermined-parameter"
        )

    # What follows from the above.

    @property
    def n_latent(self) -> int:
        return self.first_guess.size

    @property
    def reach(self) -> int:
        """How many earlier states a year's own depend on."""
        return self.n_carried or self.order * self.first_guess.shape[1]

    @property
    def has_flat_start(self) -> bool:
        return type(self).log_initial is LatentProblem.log_initial

    def values(self, searched: AnyArray) -> Values:
        return super().values(searched).replace(latent=self.first_guess)

    def predict(self, p: Values, state: Any) -> Cells:
        years = jnp.arange(len(self.first_guess))
        return jax.vmap(self.observe, (None, 0, 0))(p, p.latent, years)

    def sd_of(self, p: Values, weight: AnyArray) -> Array:
        """Return `observation_sd` at these weights. A weight of zero counts as 1."""
        return jnp.asarray(self.observation_sd(p)) / jnp.sqrt(jnp.where(weight > 0, weight, 1.0))

    def sd_about(self, p: Values, expected: Cells) -> Array:
        """Return the standard deviation of each observation, about these expected values."""
        sd, years = self.sd_of(p, self.observations.weight), jnp.arange(len(expected))
        factor = jax.vmap(self.sd_factor, (None, 0, 0))(p, expected, years)
        return sd if factor is None else sd * factor

    def log_observed(self, p: Values, now: States, year: Year, observed: Row, weight: Row) -> Array:
        """Return the log density of a year's observations."""
        seen, sd = weight > 0, self.sd_of(p, weight)
        expected = self.observe(p, now, year)
        if (factor := self.sd_factor(p, expected, year)) is not None:
            sd *= factor
        errors = jnp.where(seen, (observed - expected) / sd, 0.0)
        if (whitening := self.whitening(p, seen)) is not None:
            errors, sd = whitening @ errors, sd / jnp.diag(whitening)
        if self.heavy_tail_share is None:
            density = norm.logpdf(errors)
        else:
            density = heavy_tails.log_density(errors, jnp.asarray(self.heavy_tail_share)[year])
        return jnp.sum(density - jnp.log(sd), where=seen)

    def gap_terms(self, p: Values, now: States, year: Year) -> tuple[Array, Array]:
        """Return what a year's `gaps` add to the joint negative log density, at their mode, and
        what Laplace's approximation of them then adds to the objective.

        Both leave out all that cancels, and so are zero for normal errors of constant variance.
        """
        gaps = jnp.asarray(self.gaps)[year] & (year < self.n_years)
        factor = self.sd_factor(p, self.observe(p, now, year), year)
        joint = jnp.zeros(()) if factor is None else jnp.sum(jnp.log(factor), where=gaps)
        if self.heavy_tail_share is None:
            return joint, -joint
        errors = heavy_tails.laplace_error(jnp.asarray(self.heavy_tail_share)[year])
        return joint, jnp.sum(errors, where=gaps) - joint

    def simulated(self, p: Values, normals: Cells) -> Cells:
        """Observe the states ``p.latent``, with errors made from these standard normal numbers."""

        def errors(normal: Row, weight: Row) -> Row:
            if (whitening := self.whitening(p, weight > 0)) is not None:
                normal = solve_triangular(whitening, normal, lower=True)
            return normal

        if self.heavy_tail_share is not None:
            normals = heavy_tails.from_normal(normals, self.heavy_tail_share)
        expected = self.predict(p, None)
        standard = jax.vmap(errors)(normals, self.observations.weight)
        return expected + standard * self.sd_about(p, expected)

    def simulated_states(self, p: Values, normals: Float[Array, "year state"]) -> Array:
        """Draw a new history from the first year of ``p.latent``.

        A transition that is not normal is drawn from the normal distribution at its mode.
        """

        def year(earlier: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
            def height(now: Array) -> Array:
                return -jnp.sum(self.log_transition(p, earlier, now, given[0]))

            def newton(_: int, last: tuple[Array, Array]) -> tuple[Array, Array]:
                lower = jnp.linalg.cholesky(jax.hessian(height)(last[0]))
                return last[0] - cho_solve((lower, True), jax.grad(height)(last[0])), lower

            mode, lower = lax.fori_loop(0, _NEWTON_STEPS, newton, (earlier[0], jnp.eye(len(first))))
            now = mode + solve_triangular(lower.T, given[1])
            return jnp.vstack([now, earlier[:-1]]), now

        first, later = p.latent[0], (jnp.arange(1, len(normals)), normals[1:])
        return jnp.vstack([first, lax.scan(year, jnp.tile(first, (self.order, 1)), later)[1]])

    def softened(self) -> Self:
        """Return a copy for many refits or draws, whose standard deviations stop at 0.005.

        That is as good as zero, and below it the states lie in a valley too narrow to follow fast.
        """
        lower = self.parameters.lower
        lower = np.where(np.isclose(lower, np.log(SD_FLOOR)), np.log(_SOFT_FLOOR), lower)
        return self.replace(parameters=self.parameters.replace(lower=lower))

    def with_padding(self, n_rows: int) -> tuple[Self, slice]:
        """Do all the work of `padded`, except for a model's own yearly arrays."""
        observations = self.observations.with_rows(
            lambda x: padded_rows(x, n_rows), lambda x: padded_rows(x, n_rows, "constant")
        )
        first, *others = (padded_rows(x, n_rows) for x in (self.first_guess, *self.other_guesses))
        longer = self.replace(first_guess=first, other_guesses=others, observations=observations)
        shares = jax.tree.map(lambda x: padded_rows(x, n_rows), self.heavy_tail_share)
        gaps = jax.tree.map(lambda x: padded_rows(x, n_rows, "constant"), self.gaps)
        return longer.replace(heavy_tail_share=shares, gaps=gaps), slice(len(self.first_guess))

    def with_shifted_observations(self, shifts: Cells) -> Self:
        """Add these to the log observations of the first years."""
        values = jnp.asarray(self.observations.values)
        return self.with_observed(values.at[: len(shifts)].add(shifts))

    def with_observed(self, values: Cells, weight: Cells | None = None) -> Self:
        weight = self.observations.weight if weight is None else weight
        return self.replace(observations=self.observations.replace(values=values, weight=weight))
