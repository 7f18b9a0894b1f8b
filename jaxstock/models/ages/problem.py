"""The equations that every model with ages shares."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import field
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxstock import dynamics
from jaxstock._base.pytree import LABEL, AnyArray
from jaxstock._base.text import ages_named
from jaxstock.data.period import Period, years_of
from jaxstock.data.stock import Stock
from jaxstock.dynamics.catch import WHOLE_YEAR
from jaxstock.errors import InputError, Key
from jaxstock.models.ages.state import AgeState, History, Weighting, spawning_of, ssb_needs_f
from jaxstock.models.inputs import Input
from jaxstock.models.observations import Observations
from jaxstock.models.parameters import Values
from jaxstock.models.problem import Problem

RECRUITMENT_YEARS = 10


class AgeProblem(Problem):
    """Subclass this, build it with `of`, and give `state` and `predict`.

    `state_of` makes the state from numbers and F at age. The step by age is supplied, and with it
    come forecasts by age, reference points per recruit and risks.
    """

    sweep: History
    mean_recruits: bool = True
    """Whether the recruits of the year after the last catch are the geometric mean."""
    fleet_names: Sequence[str] = field(default=(), metadata=LABEL)
    """The fleets of the state's ``partial_f``, if it has one. Forecasts then keep them apart."""
    fish_weight: Float[AnyArray, "year+1 fleet 2 age"] | None = None
    """The weight of a fish in each fleet's landings, and in its discards."""
    directed: Bool[AnyArray, " fleet"] | None = None
    """Which fleets a quota or a harvest rule governs. The others keep their F."""
    selectivity_changes: Sequence[int] = field(default=(), metadata=LABEL)
    """The years in which a fleet starts a new selectivity. A forecast's mean does not span one."""

    draws_recruits: ClassVar[bool] = False
    """Whether each replicate has its own recruits in that year and the next."""

    @classmethod
    def of(
        cls,
        stock: Stock,
        *,
        observations: Observations,
        mean_f_ages: Sequence[int] | None = None,
        mean_f_weighting: Weighting = "equal",
        recruitment_years: Period = RECRUITMENT_YEARS,
        **fields: Any,
    ) -> Self:
        """Bind the problem to a stock that is fished all year.

        Args:
            mean_f_ages: The reported F is the mean over these ages. The default is all of them.
            mean_f_weighting: That mean may weight the ages by their numbers or their biomass.
            recruitment_years: Future recruits vary as in these years, about their geometric mean.
            fields: The ``parameters``, and any fields of the subclass.
        """
        averaged = np.isin(stock.ages, mean_f_ages or stock.ages)
        check_ages(mean_f_ages, stock, ("mean_f_ages",))
        recruited = years_of(recruitment_years, stock.years, ("recruitment_years",))
        history = History(
            catch=stock.modelled_catch.values,
            natural_mortality=stock.biology("natural_mortality"),
            stock_weight=stock.biology("weight"),
            spawning=spawning_of(stock, stock.biology),
            season=WHOLE_YEAR,
            catch_season=WHOLE_YEAR,
            mean_f_weights=averaged / averaged.sum(),
            recruit_weights=np.isin(stock.years, recruited) * 1.0,
            plus_group=stock.has_plus_group,
            ssb_needs_f=ssb_needs_f(stock),
            mean_f_weighting=mean_f_weighting,
        )
        by_age = [f"age_{age}" for age in stock.ages]
        labels = {"survivors": by_age, "terminal_f": by_age}
        labels["q"] = [series.suffix for series in observations.series]
        return cls(
            sweep=history, observations=observations, ages=stock.ages, labels=labels, **fields
        )

    @property
    def history(self) -> History:
        """The ``catch`` at age by year, and the ``natural_mortality`` to the year after it."""
        return self.sweep

    @property
    def catch_season(self) -> dynamics.Season:
        """The part of the year in which the catch is taken."""
        return self.history.catch_season

    @property
    def plus_group_share(self) -> Array | float:
        """The share of its own survivors that the oldest age keeps: all of them, or none."""
        return float(bool(self.history.plus_group))

    @property
    def is_directed(self) -> Bool[np.ndarray, " fleet"]:
        """Which of the ``fleet_names`` are ``directed``. By default all are."""
        if self.directed is None:
            return np.ones(len(self.fleet_names), bool)
        return np.asarray(self.directed, bool)

    @property
    def has_unseen_recruits(self) -> bool:
        """Whether the data say nothing of the recruits of the year after the last catch."""
        return self.mean_recruits

    def state_of(
        self, p: Values, numbers: Float[Array, "year+1 age"], f: Float[Array, "year age"]
    ) -> AgeState:
        """Return the state with these numbers on 1 January, and this F in each catch year."""
        n_years, n_ages = self.history.catch.shape
        if (numbers.shape, f.shape) != ((n_years + 1, n_ages), (n_years, n_ages)):
            raise InputError(
                f"a state needs numbers for {n_years + 1} years and F for {n_years}, each at "
                f"{n_ages} ages. Their shapes are {numbers.shape} and {f.shape}."
            )
        if self.mean_recruits:
            numbers = numbers.at[-1, 0].set(self.history.mean_recruits(numbers))
        return self.history.state(dynamics.Cohorts(numbers, f), self.analytic_q(p))

    def step(
        self, p: Values | None, stock: dict[str, Array], f: Array, noise: Array
    ) -> tuple[dict[str, Array], Array]:
        """Take the stock through a year at this F by age. Return it, and the catch in weight.

        ``N[a+1] = N[a] exp(-F[a] - M[a] + noise[a+1])``, and the catch is Baranov's.

        Args:
            p: It is not used, as the stock has all that the equations need.
            stock: It has the ``numbers`` on 1 January, the year's ``natural_mortality`` and
                ``catch_weight``, and the next year's ``recruits``.
        """
        numbers, m = stock["numbers"], stock["natural_mortality"]
        older = dynamics.advance(numbers, f, m, stock["recruits"])
        older = older.at[-1].add(self.plus_group_share * numbers[-1] * jnp.exp(-f[-1] - m[-1]))
        catch = dynamics.catch_numbers(numbers, f, m, self.catch_season) @ stock["catch_weight"]
        return stock | {"numbers": older * jnp.exp(noise)}, catch

    def is_positive(self, quantity: str) -> bool:
        declared = dict(zip(self.parameters.names, self.parameters.positive, strict=True))
        return declared.get(quantity, True)

    def inputs(self) -> Sequence[Input]:
        catch = self.history.catch
        m = Input("natural_mortality", 0 * catch[0], axes=("age",), common=True)
        if self.observations.is_catch.any():  # a total and its composition have no error by age
            return [Input("catch", 0 * catch[:, :1], axes=("year",)), m]
        return [Input("catch", 0 * catch, axes=("year", "age")), m]

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        """If the catch is observed, a change in a year's catch shifts those observations."""
        observations = self.observations
        if "catch" in changes and observations.is_catch.any():
            by_year = jnp.pad(changes["catch"].mean(axis=1), (0, 1))
            observations = observations.scaled_by(by_year[:, None] * observations.is_catch)
        return self.replace(sweep=self.sweep.with_inputs(changes), observations=observations)

    def analytic_q(self, p: Values) -> Array:
        """Return each series' catchability where it has a closed form, and otherwise zero."""
        return jnp.where(self.observations.has_analytic_q, jnp.exp(p.log_q), 0.0)


def check_ages(ages: Collection[int] | None, stock: Stock, key: Key) -> None:
    """Refuse a setting that names an age which the stock does not have."""
    if outside := set(ages or ()) - set(stock.ages):
        raise InputError(
            f"the catch has {ages_named(stock.ages)}, not {ages_named(outside)}. Use its ages.", key
        )
