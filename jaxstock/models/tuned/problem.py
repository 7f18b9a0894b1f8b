"""The tuned VPA as a pure function of the last year's F."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from numpy.typing import NDArray

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray
from jaxstock.models.ages.state import AgeState
from jaxstock.models.errors import Cells
from jaxstock.models.inputs import Input
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Sampling, SolvedProblem
from jaxstock.models.vpa.problem import VpaProblem, rule_scatter

_PLAUSIBLE_F = (1e-5, 10.0)
_SMALLEST_VARIANCE = 1e-20  # an exact fleet has a finite weight


class Spread(NamedTuple):
    """The standard deviations on the log scale that follow from the solution."""

    series: Array
    """That of each series' residuals."""
    terminal: Array
    """The standard error of each tuned F."""
    rule: Array
    """That of F about the oldest-age mean. It is in units of F if the noise is normal."""
    recruitment: Array
    """That of recruits about their mean."""
    shrunk: AnyArray
    """The standard error of the recruits of each year that is shrunk."""


class TunedProblem(VpaProblem, SolvedProblem):
    """The parameter ``terminal_f`` is F at age in the last catch year. Its free ages are tuned.

    A series is a catch rate, ``q C / F``. For effort E that is ``C / E``, so that ``F = q E``.
    Tuning repeats a VPA until the last year's F agrees with the mean q of the years before (Punt
    1994). So the estimate is a fixed point, and minimises nothing.
    """

    series_column: Int[AnyArray, " series"]
    by_effort: Bool[AnyArray, " series"]
    log_trend: Cells
    last_weight: Float[AnyArray, "searched series"]
    """A series' weight in the estimate of each tuned F. It is zero at other ages than its own."""
    spread: Spread
    recruit_shocks: Float[AnyArray, " shrunk+2"]
    """Standard normal numbers for the recruits of each shrunk year, and of the two years ahead."""
    shared_draws: Bool[AnyArray, ""]
    centred_on_shrunk: Bool[AnyArray, ""]
    ruled_column: int
    rule_noise: str | None
    draws: tuple[int, int] | None
    """The number and seed of draws that give ``spread.shrunk``, unless it is given."""

    draws_recruits: ClassVar[bool] = True
    description: ClassVar[str] = "the tuned VPA"
    failure: ClassVar[str] = (
        "tuning does not settle at a plausible F, so effort does not show how large the stock is"
    )

    @property
    def informative(self) -> NDArray:
        used = super().informative
        used[-2] = self.last_weight.any(axis=0)
        return used

    def inputs(self) -> Sequence[Input]:
        """Return the inputs. Those that are drawn are in units of their `Spread`."""
        return [
            *super().inputs(),
            Input("oldest_f", np.ones(len(self.sweep.catch)), drawn=True, own_noise=True),
            Input(
                "shrunk_recruits", np.ones(len(self.recruit_shocks) - 2), drawn=True, own_noise=True
            ),
            Input("future_recruits", np.ones(2), drawn=True, future=True),
        ]

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        """Change the inputs. Effort stays as it is, so a catch rate follows its catch."""
        changes = dict(changes)
        problem = self
        if "oldest_f" in changes:
            changes["oldest_f"] *= self.spread.rule
        if "future_recruits" in changes:
            shrunk, future = changes["shrunk_recruits"], changes["future_recruits"]
            shared = jnp.append(jnp.broadcast_to(shrunk[:1], shrunk.shape), jnp.full(2, future[-1]))
            shocks = jnp.where(self.shared_draws, shared, jnp.append(shrunk, future))
            problem = problem.replace(recruit_shocks=shocks)
        if "catch" in changes:
            rates = changes["catch"][:, self.series_column] * self.by_effort
            observations = self.observations.scaled_by(jnp.pad(rates, ((0, 1), (0, 0))))
            problem = problem.replace(observations=observations)
        return problem.replace(sweep=self.sweep.with_inputs(changes))

    def predict(self, p: Values, state: AgeState) -> Cells:
        return self._log_catch_rates(p)

    def _log_catch_rates(self, p: Values) -> Cells:
        """Return ``ln(C / F)`` for each series, before any shrinkage.

        The year after the last catch has the F of the year before, and mean recruitment.
        """
        sweep = self.sweep
        numbers, f = self._cohorts(p)
        following = numbers[-1].at[0].set(sweep.mean_recruits(numbers))
        following = dynamics.catch_numbers(
            following, f[-1], sweep.natural_mortality[-1], sweep.catch_season
        )
        catch, f = jnp.vstack([sweep.catch, following]), jnp.vstack([f, f[-1]])
        fished = (f > 0) & (catch > 0)
        log_mean = jnp.log(jnp.where(fished, catch, 1.0) / jnp.where(fished, f, 1.0))
        return log_mean[:, self.series_column] + self.log_trend

    def state(self, p: Values) -> AgeState:
        """Return the stock, with its last recruits shrunk towards their mean.

        A shrunk year has ``w ln R + (1 - w) ln(mean)``, where ``w = sd**2 / (sd**2 + se**2)``. Here
        sd is that of recruitment, and se is the standard error of that year's estimate.
        """
        cohorts = self._cohorts(p)
        sweep = self.sweep
        spread = self.spread
        drawn = sweep.mean_recruits(cohorts.numbers) * jnp.exp(
            spread.recruitment * self.recruit_shocks
        )
        if count := len(spread.shrunk):
            kept = spread.recruitment**2 / (spread.recruitment**2 + spread.shrunk**2)
            recruits = cohorts.numbers[-count - 1 : -1, 0] ** kept * drawn[:count] ** (1 - kept)
            biology = sweep.catch, sweep.natural_mortality[:-1], sweep.catch_season
            cohorts = dynamics.replace_recruits(cohorts, recruits, *biology)
        cohorts = cohorts._replace(numbers=cohorts.numbers.at[-1, 0].set(drawn[-2]))
        state = sweep.state(cohorts, self.analytic_q(p))
        return state._replace(next_recruits=drawn[-1])

    def solved(self, start: Array) -> tuple[Self, Array]:
        searched, settled = dynamics.fixed_point(lambda x: self._tune(x)[0], start)
        _, series, terminal = self._tune(searched)
        numbers, f = self._cohorts(self.values(searched))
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
        spread = Spread(series, terminal, rule, recruitment, self.spread.shrunk)
        if self.draws:
            # Shrinkage is part of the estimate, which stated errors must not change.
            exact = self.replace(spread=spread, stated_errors=())
            spread = spread._replace(shrunk=exact._simulated_errors(searched, *self.draws))
        solved = self.replace(spread=spread)
        return solved.replace(sampling=solved._sampling(searched, settled)), searched

    def _sampling(self, searched: Array, settled: Array) -> Sampling:
        """Return the errors from which a bootstrap draws, as there is no objective to refit."""
        spread = self.spread
        weight = self.observations.weight
        q_se = weight.any(axis=0) * spread.series / jnp.sqrt(jnp.maximum(weight.sum(axis=0), 1))
        sd = jnp.concatenate([spread.terminal, q_se, 1.0 - self.shocks.are_uncertain])
        shrunk_f = self.state(self.values(searched)).fishing_mortality[-1, :-1]
        shrunk = jnp.log(self.parameters.flattened("terminal_f", shrunk_f))
        offset = jnp.where(self.centred_on_shrunk, shrunk - searched, 0.0)
        lowest, highest = np.log(_PLAUSIBLE_F)
        return Sampling(
            offset=jnp.pad(offset, (0, len(sd) - len(offset))),
            sd=sd,
            precision=weight / spread.series**2,
            settled=settled & ((searched > lowest) & (searched < highest)).all(),
        )

    def _cohorts(self, p: Values) -> dynamics.Cohorts:
        return self.sweep.cohorts(jnp.append(1.0, self.sweep.survivors_from(p["terminal_f"])))

    def _tune(self, searched: Array) -> tuple[Array, Array, Array]:
        """Make one step of tuning. Return the next log F, each series' sd, and the se of that F.

        Each series gives the log F at which its last residual is zero, with the variance
        ``sd**2 (1 + 1/n)`` from its n earlier years. These are averaged by inverse variance.
        """
        weight = self.observations.weight
        count = jnp.maximum(weight.sum(axis=0), 2)
        gap = self.observations.values - self._log_catch_rates(self.values(searched))
        log_q = jnp.sum(weight * gap, axis=0) / count
        variance = jnp.sum(weight * (gap - log_q) ** 2, axis=0) / (count - 1) + _SMALLEST_VARIANCE
        precision = self.last_weight / (variance * (1 + 1 / count))
        total = precision.sum(axis=1)
        return searched + precision @ (log_q - gap[-2]) / total, jnp.sqrt(variance), total**-0.5

    def _simulated_errors(self, searched: Array, count: int, seed: int) -> Array:
        """Return the standard errors of the last years' log recruits, by simulation.

        Each draw perturbs the tuned F and the oldest-age rule, and runs the VPA again.
        """
        years = len(self.spread.shrunk)

        def log_recruits(draw: Array) -> Array:
            terminal, shocks = jnp.split(draw, [len(searched)])
            p = self.values(searched + self.spread.terminal * terminal)
            cohorts = self.shocked(shocks)._cohorts(p)
            return jnp.log(cohorts.numbers[-years - 1 : -1, 0])

        # By age first, so that scenarios with other ages share their draws.
        draws = jax.random.normal(jax.random.key(seed), (len(searched) + self.shocks.size, count)).T
        return jax.vmap(log_recruits)(draws).std(axis=0, ddof=1)
