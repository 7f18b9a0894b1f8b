"""The tuned VPA as a pure function of the last year's F."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxstock import dynamics
from jaxstock.models.errors import Errors
from jaxstock.models.protocol import Perturbation
from jaxstock.models.vpa.state import AgeState
from jaxstock.models.vpa.sweep import STATIC, Sweep, rule_scatter

_START_F = 0.1
_SMALLEST_VARIANCE = 1e-20  # an exact fleet has a finite weight


class Spread(NamedTuple):
    """Standard deviations of logarithms, which follow from the solution."""

    series: Any
    """Of each series' residuals."""
    terminal: Any
    """Of each tuned F."""
    rule: Any
    recruitment: Any
    """Of recruits about their mean."""
    shrunk: Any
    """Of the recruits of each year that is shrunk."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class TunedProblem:
    """The searched parameters are the log F of the ``tuned`` ages in the last catch year.

    A series is a catch rate, ``q C / F``. For effort E that is ``C / E``, so that ``F = q E``.
    """

    sweep: Sweep
    fixed_f: Float[Any, " age-1"]
    tuned: Int[Any, " searched"]
    series_column: Int[Any, " series"]
    by_effort: Bool[Any, " series"]
    log_trend: Float[Any, "year+1 series"]
    observed: Float[Any, "year+1 series"]
    weight: Float[Any, "year+1 series"]
    scaled: Bool[Any, " series"]
    last_weight: Float[Any, "searched series"]
    spread: Spread
    recruit_shocks: Float[Any, " shrunk+2"]
    shared_draws: Bool[Any, ""]
    ruled_column: int = field(metadata=STATIC)
    rule_noise: str | None = field(metadata=STATIC)
    draws: tuple[int, int] | None = field(metadata=STATIC)
    """The number and seed of draws that give ``spread.shrunk``, unless it is given."""

    errors: ClassVar[Errors] = Errors()

    @property
    def n_shocks(self) -> int:
        return len(self.sweep.catch) + len(self.recruit_shocks)

    def shocked(self, shocks: Array) -> Self:
        yearly, recruits = jnp.split(shocks, [len(self.sweep.catch)])
        shared = jnp.append(jnp.full(len(recruits) - 2, recruits[0]), jnp.full(2, recruits[-1]))
        sweep = self.sweep.with_rule(noise=jnp.exp(self.spread.rule * yearly))
        return replace(
            self, sweep=sweep, recruit_shocks=jnp.where(self.shared_draws, shared, recruits)
        )

    def stages(self, *, whole: bool = False) -> list[Self]:
        return [self]

    def padded(self, n_rows: int) -> tuple[Self, slice]:
        return self, slice(None)

    def perturbed(self, change: Perturbation) -> Self:
        """Effort stays as it is, so that its catch rate follows the catch."""
        with_catch = jnp.pad(change.catch[:, self.series_column] * self.by_effort, ((0, 1), (0, 0)))
        observed = self.observed + change.observed + with_catch
        return replace(self, sweep=self.sweep.perturbed(change), observed=observed)

    def predict(self, searched: Array) -> tuple[Array, Array]:
        """The year after the last catch has that year's F, and mean recruitment."""
        sweep, (numbers, f) = self.sweep, self._cohorts(searched)
        following = numbers[-1].at[0].set(sweep.mean_recruits(numbers))
        following = dynamics.catch_numbers(
            following, f[-1], sweep.natural_mortality[-1], sweep.catch_season
        )
        catch, f = jnp.vstack([sweep.catch, following]), jnp.vstack([f, f[-1]])
        fished = (f > 0) & (catch > 0)
        log_mean = jnp.log(jnp.where(fished, catch, 1.0) / jnp.where(fished, f, 1.0))
        return log_mean[:, self.series_column] + self.log_trend, jnp.zeros(0)

    def state(self, searched: Array, log_q: Array) -> AgeState:
        cohorts, sweep, spread = self._cohorts(searched), self.sweep, self.spread
        drawn = sweep.mean_recruits(cohorts.numbers) * jnp.exp(
            spread.recruitment * self.recruit_shocks
        )
        if count := len(spread.shrunk):
            kept = spread.recruitment**2 / (spread.recruitment**2 + spread.shrunk**2)
            recruits = cohorts.numbers[-count - 1 : -1, 0] ** kept * drawn[:count] ** (1 - kept)
            biology = sweep.catch, sweep.natural_mortality[:-1], sweep.catch_season
            cohorts = dynamics.replace_recruits(cohorts, recruits, *biology)
        cohorts = cohorts._replace(numbers=cohorts.numbers.at[-1, 0].set(drawn[-2]))
        state = sweep.state(cohorts, jnp.where(self.scaled, jnp.exp(log_q), 0.0))
        return state._replace(next_recruits=drawn[-1])

    def tuned_from(self, start: Array) -> tuple[Array, Array]:
        """The tuned log F, and whether it settled."""
        return dynamics.fixed_point(lambda x: self._tune(x)[0], start)

    def solve(self) -> tuple[Self, Array, Array]:
        """The problem with its `Spread`, the tuned log F, and whether tuning settled."""
        searched, settled = self.tuned_from(jnp.full(len(self.tuned), jnp.log(_START_F)))
        _, series, terminal = self._tune(searched)
        numbers, f = self._cohorts(searched)
        weights = self.sweep.recruit_weights * (numbers[:-1, 0] > 0)
        relative = jnp.where(weights > 0, numbers[:-1, 0] / self.sweep.mean_recruits(numbers), 1.0)
        recruitment = jnp.sqrt(
            jnp.sum(jnp.log(relative) ** 2) / (weights.sum() - 1) + _SMALLEST_VARIANCE
        )
        rule = self.spread.rule
        if self.rule_noise:
            rule = rule_scatter(
                self.sweep, f, self.ruled_column, logs=self.rule_noise == "from-logs"
            )
        solved = replace(
            self, spread=Spread(series, terminal, rule, recruitment, self.spread.shrunk)
        )
        if self.draws:
            shrunk = solved._simulated_errors(searched, *self.draws)
            solved = replace(solved, spread=solved.spread._replace(shrunk=shrunk))
        return solved, searched, settled

    def _cohorts(self, searched: Array) -> dynamics.Cohorts:
        f = jnp.asarray(self.fixed_f).at[self.tuned].set(jnp.exp(searched))
        return self.sweep.cohorts(jnp.append(1.0, self.sweep.survivors_from(f)))

    def _tune(self, searched: Array) -> tuple[Array, Array, Array]:
        """The next log F, and the standard deviations of each series and of that F."""
        count = jnp.maximum(self.weight.sum(axis=0), 2)
        gap = self.observed - self.predict(searched)[0]
        log_q = jnp.sum(self.weight * gap, axis=0) / count
        variance = (
            jnp.sum(self.weight * (gap - log_q) ** 2, axis=0) / (count - 1) + _SMALLEST_VARIANCE
        )
        precision = self.last_weight / (variance * (1 + 1 / count))
        total = precision.sum(axis=1)
        return searched + precision @ (log_q - gap[-2]) / total, jnp.sqrt(variance), total**-0.5

    def _simulated_errors(self, searched: Array, count: int, seed: int) -> Array:
        """The spread of the recent log recruits over sweeps from a perturbed last year."""
        years = len(self.spread.shrunk)

        def log_recruits(draw: Array) -> Array:
            terminal, shocks = jnp.split(draw, [len(searched)])
            cohorts = self.shocked(shocks)._cohorts(searched + self.spread.terminal * terminal)
            return jnp.log(cohorts.numbers[-years - 1 : -1, 0])

        # By age first, so that scenarios with other ages share their draws.
        draws = jax.random.normal(jax.random.key(seed), (len(searched) + self.n_shocks, count)).T
        return jax.vmap(log_recruits)(draws).std(axis=0, ddof=1)
