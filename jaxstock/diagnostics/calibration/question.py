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
from jaxstock.advice.outcomes import AtQuotas
from jaxstock.advice.risk import outcomes_of
from jaxstock.errors import InputError
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.fit import Fit
from jaxstock.inference.functions import element_names, flatten, never_negative
from jaxstock.inference.uncertainty import Uncertainty
from jaxstock.models.names import reported, reported_entries
from jaxstock.models.projection.options import Forecast
from jaxstock.models.solution import Draw

_BISECTIONS = 30


@dataclass(frozen=True)
class _Assessed:
    """Hashable, so that every set uses the same compiled code."""

    quantity: Callable[[Any], Any] | None

    def __call__(self, positions: Array, _: Draw, state: Any) -> Array:
        own = [flatten(self.quantity(state))] if self.quantity else []
        return jnp.concatenate([flatten(reported(state))[positions], *own])


@dataclass(frozen=True)
class _AtOwnQuotas:
    """Each limit's quantity at a quota of its own."""

    at_quotas: AtQuotas
    is_blind_to_padding = True

    def __call__(self, plan: Any, quotas: Array, draw: Draw, state: Any) -> Array:
        values = self.at_quotas(plan, quotas, jnp.zeros(len(quotas), int), draw, state)
        return jnp.diag(values.reshape(len(quotas), -1))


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
        positions = np.array([entries[name] for name in self.names])
        positive = [truth.problem.is_positive(kinds[name]) for name in self.names]
        own = element_names(quantity, truth.state, "value") if quantity else []
        self.limits: dict[str, Limit] = {}
        if risk is not None:
            if not isinstance(risk, Risk):
                raise InputError("risk should be a [risk] table, or Risk(quotas=...).")
            check_risk(truth.model, truth.data, risk)
            year = truth.years[-1] + len(self._forecast.years)
            targets = ["fmsy"] * any("msy" in name for name in risk.references)
            planned = make_plan(truth, self._forecast, targets)
            if planned.lacks_status:
                raise InputError(planned.lacks_status, ("risk",))
            self._plan = planned.plan
            self.limits = {
                name: standard_limit(name, reference, year, planned.status)
                for name, reference in risk.references.items()
            }
        if clash := set(own) & {*self.names, *self.limits}:
            raise InputError(f"'{clash.pop()}' is tested already. Give your quantity another name.")
        self.names += [*own, *self.limits]
        positive += list(never_negative(quantity, truth.state)) if quantity else []
        self._positive, limits = np.array(positive, bool), self.limits.values()
        plain = [(1, 0.0)] * len(positive)
        self.signs, self.origins = np.array([*plain, *((x.sign, x.origin) for x in limits)]).T
        # A new wrapper, as the function may read variables that have changed since it last ran.
        fresh = quantity and (lambda state: quantity(state))
        self._assessed = Partial(_Assessed(fresh), positions)
        self._at_quotas = _AtOwnQuotas(AtQuotas.of(limits))
        self.quotas, self.critical = np.zeros(0), np.zeros(0, bool)
        if risk and self.limits:
            self.quotas, self.critical = self._critical_quotas(risk)

    def answers(self, method: Uncertainty) -> list[Estimates]:
        """Return the assessed quantities, and then each limit's signed quantity."""
        found = [method.evaluate(self._assessed, self._positive)]
        if self._risk and self.limits:
            outcomes = outcomes_of(method, self._forecast, self._risk)[0]
            function = Partial(self._at_quotas, outcomes.plan, self.quotas)
            found.append(outcomes.distribution(function, columns=range(len(self.limits))))
        return found

    def true_values(self, seed: int) -> NDArray:
        """A stochastic forecast has a future of its own for each seed."""
        values = self._true(self._assessed)
        if not self.limits:
            return values
        noise = np.random.default_rng([seed, 4]).normal(size=self._plan.n_noise)
        return np.append(values, self._true_outcomes(self.quotas, noise))

    def _true(self, function: Partial, noise: NDArray | None = None) -> NDArray:
        with explained_tracing():
            return np.asarray(_once(function, Draw(self._truth.vector, noise), self._truth.state))

    def _true_outcomes(self, quotas: NDArray, noise: NDArray) -> NDArray:
        return self._true(Partial(self._at_quotas, self._plan, quotas), noise)

    def _critical_quotas(self, risk: Risk) -> tuple[NDArray, NDArray]:
        references = np.array([limit.signed(limit.reference) for limit in self.limits.values()])

        def breached(quotas: NDArray) -> NDArray:
            return self._true_outcomes(quotas, np.zeros(self._plan.n_noise)) < references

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
