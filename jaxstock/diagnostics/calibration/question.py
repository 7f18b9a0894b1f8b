"""What each method is asked about a simulated data set, and the true answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock._base.compiling import compiled, explained_tracing
from jaxstock.advice.checks import check_risk
from jaxstock.advice.forecast import make_plan
from jaxstock.advice.limits import Limit, standard_limit
from jaxstock.advice.options import Risk
from jaxstock.advice.risk import AtQuotas, holds_catch, unlabelled
from jaxstock.errors import InputError
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.fit import Fit
from jaxstock.inference.functions import element_names, flatten, never_negative
from jaxstock.inference.uncertainty import Draw, Uncertainty
from jaxstock.models.names import reported, reported_entries
from jaxstock.models.projection.options import Forecast

_BISECTIONS = 30


@dataclass(frozen=True)
class _Values:
    """Hashable, so that every set uses the same compiled code."""

    quantity: Callable[[Any], Any] | None
    at_quotas: AtQuotas | None

    def __call__(self, positions: Array, plan: Any, quotas: Array, draw: Draw, state: Any) -> Array:
        parts = [flatten(reported(state))[positions]]
        if self.quantity:
            parts.append(flatten(self.quantity(state)))
        if self.at_quotas:
            parts.append(
                jnp.diag(self.at_quotas(plan, quotas, draw, state).reshape(len(quotas), -1))
            )
        return jnp.concatenate(parts)


class Question:
    """The headline quantities, any of the user's, then each limit's at its critical quota.

    That is the quota that takes the true stock to the limit's reference. If the grid holds none,
    it is the middle of the grid.
    """

    def __init__(
        self,
        truth: Fit,
        forecast: Forecast | None,
        risk: Risk | None,
        quantity: Callable[[Any], Any] | None,
    ) -> None:
        self._truth, self._forecast, self._risk = truth, forecast or Forecast(), risk
        entries = {e.name: e.position for e in reported_entries(truth.problem, truth.state)}
        kinds = {e.name: e.group or e.name for e in reported_entries(truth.problem, truth.state)}
        self.names = list(truth.headline)
        self._positions = np.array([entries[name] for name in self.names])
        positive = [truth.problem.is_positive(kinds[name]) for name in self.names]
        own = element_names(quantity, truth.state, "value") if quantity else []
        self.limits: dict[str, Limit] = {}
        if risk is not None:
            if not isinstance(risk, Risk):
                raise InputError("risk should be a [risk] table, or Risk(quotas=...).")
            check_risk(truth.model, truth.data, risk)
            year = truth.years[-1] + len(self._forecast.years)
            self.limits = {k: standard_limit(k, x, year) for k, x in risk.references.items()}
        if clash := set(own) & {*self.names, *self.limits}:
            raise InputError(f"'{clash.pop()}' is tested already. Give your quantity another name.")
        self.names += [*own, *self.limits]
        positive += list(never_negative(quantity, truth.state)) if quantity else []
        limits = self.limits.values()
        self._positive = np.array([*positive, *(limit.positive for limit in limits)], bool)
        functions = AtQuotas(tuple(map(unlabelled, limits)))
        plain = [(1, 0.0)] * (len(self.names) - len(limits))
        self.signs, self.origins = np.array([*plain, *((x.sign, x.origin) for x in limits)]).T
        # A new wrapper, as the function may read variables that have changed since it last ran.
        fresh = quantity and (lambda state: quantity(state))
        self._values = _Values(fresh, functions if self.limits else None)
        self._plan = self._plan_from(truth, fixed_catch=False)
        self._n_noise = self._plan.n_noise if self._plan else 0
        self.quotas, self.critical = np.zeros(0), np.zeros(0, bool)
        if risk and self.limits:
            self.quotas, self.critical = self._critical_quotas(risk)

    def answer(self, method: Uncertainty) -> Estimates:
        """Of each quantity, from its origin and times its sign."""
        held = self._risk is not None and holds_catch(method, self._risk)
        plan = self._plan_from(method.fit, fixed_catch=held)
        positive = self._positive.copy()
        if held:
            positive[len(positive) - len(self.limits) :] = False
        function = Partial(self._values, self._positions, plan, self.quotas)
        ahead = np.arange(len(positive)) >= len(positive) - len(self.limits)
        return method.evaluate_forecast(function, self._n_noise, positive, ahead)

    def true_values(self, seed: int) -> NDArray:
        """A stochastic forecast has a future of its own for each seed."""
        return self._true(self.quotas, np.random.default_rng([seed, 4]).normal(size=self._n_noise))

    def _true(self, quotas: NDArray, noise: NDArray) -> NDArray:
        function = Partial(self._values, self._positions, self._plan, quotas)
        with explained_tracing():
            return np.asarray(_once(function, Draw(self._truth.vector, noise), self._truth.state))

    def _plan_from(self, fit: Fit, *, fixed_catch: bool) -> Any:
        if not self.limits:
            return None
        targets = ["fmsy"] * any("msy" in name for name in self.limits)
        return make_plan(fit, self._forecast, targets, fixed_catch=fixed_catch).plan

    def _critical_quotas(self, risk: Risk) -> tuple[NDArray, NDArray]:
        references = np.array([limit.signed(limit.reference) for limit in self.limits.values()])

        def breached(quotas: NDArray) -> NDArray:
            return self._true(quotas, np.zeros(self._n_noise))[-len(quotas) :] < references

        low, high = np.zeros(len(references)), np.full(len(references), float(risk.quotas[-1]))
        crossed, centre = ~breached(low) & breached(high), high / 2
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            over = breached(middle)
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        return np.where(crossed, low, centre), crossed


@compiled
def _once(function: Partial, draw: Draw, state: Any) -> Array:
    return function(draw, state)
