"""A stock whose numbers and F at age another program has estimated."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxstock import dynamics
from jaxstock._base.pytree import AnyArray
from jaxstock.data.by_age import expand
from jaxstock.data.stock import Stock
from jaxstock.errors import InputError
from jaxstock.evaluation.eqsim.options import EqSim
from jaxstock.models.ages.problem import AgeProblem, check_ages
from jaxstock.models.ages.state import AgeState
from jaxstock.models.observations import Observations
from jaxstock.models.parameters import Values
from jaxstock.models.solution import Solution, state_of


class GivenEstimates(AgeProblem):
    """A problem with nothing left to estimate."""

    numbers: Float[AnyArray, "year age"]
    f: Float[AnyArray, "year age"]

    def state(self, p: Values) -> AgeState:
        last = self.numbers[-1], self.f[-1], self.history.natural_mortality[-2]
        survivors = dynamics.advance(*last, 0.0, plus_group=self.history.plus_group)
        return self.state_of(p, jnp.vstack([self.numbers, survivors]), self.f)

    def predict(self, p: Values, state: AgeState) -> Array:
        return jnp.asarray(self.observations.values)


def given_stock(data: Stock, settings: EqSim) -> Solution:
    """Return the stock that has the settings' numbers and F, and the biology of these data."""
    if settings.numbers is None or settings.fishing_mortality is None:
        raise InputError(
            "a stock with no fit needs its numbers and fishing_mortality. Give both.", ("eqsim",)
        )
    key = ("eqsim", "mean_f_ages")
    if settings.mean_f_ages is None:
        raise InputError('is needed with given numbers. State the ages, as in "2-6".', key)
    check_ages(settings.mean_f_ages, data, key)
    grid = data.years, data.ages
    problem = GivenEstimates.of(
        data,
        observations=Observations.of_total(data, "catch"),
        mean_f_ages=settings.mean_f_ages,
        parameters=[],
        numbers=expand(settings.numbers, *grid, ("eqsim", "numbers")),
        f=expand(settings.fishing_mortality, *grid, ("eqsim", "fishing_mortality")),
    )
    vector = np.zeros(0)
    return Solution(None, data, problem, vector, state_of(problem, vector))
