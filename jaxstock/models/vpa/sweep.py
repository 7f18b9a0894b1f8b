"""A stock's back-calculation, bound to its catch and biology."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import NDArray

from jaxstock import dynamics
from jaxstock._base.pytree import STATIC
from jaxstock.data.stock import Stock
from jaxstock.models.ages.history import History, spawning_of, ssb_needs_f
from jaxstock.models.padding import before
from jaxstock.models.vpa.layout import Rule, zero_catch_method
from jaxstock.models.vpa.options import VpaOptions


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep(History):
    rule: dynamics.OldestRule
    plus_group_known: bool = field(metadata=STATIC)
    geometric: bool = field(metadata=STATIC)
    zero_catch: Any = field(metadata=STATIC)

    def cohorts(self, survivors: Array) -> dynamics.Cohorts:
        return dynamics.back_calculate(
            survivors,
            self.catch,
            self.natural_mortality[:-1],
            self.rule,
            self.catch_season,
            plus_group=self.plus_group,
            plus_group_known=self.plus_group_known,
            geometric=self.geometric,
            zero_catch=self.zero_catch,
        )

    def survivors_from(self, f: Float[Array, " age-1"]) -> Float[Array, " age-1"]:
        """From the second age, given the last year's F at every age but the oldest."""
        rule, oldest = self.rule, f[-1]
        if self.plus_group == "conserved":
            weighted = f * rule.factors[:-1], rule.weights[-1, :-1]
            oldest = dynamics.oldest_age_f(*weighted, geometric=self.geometric)
            oldest = rule.noisy(oldest, -1)
        f, m = jnp.append(f, rule.ratio[-1] * oldest), self.natural_mortality[-2]
        alive = dynamics.numbers_from_catch(self.catch[-1], f, m, self.catch_season) * jnp.exp(
            -f - m
        )
        return alive[:-1].at[-1].add(alive[-1]) if self.plus_group else alive[:-1]

    def mean_f(self, cohorts: dynamics.Cohorts) -> Float[Array, " year"]:
        """The method of Punt (1994) counts every age, whether or not it has fish."""
        if self.zero_catch == "empty":
            return cohorts.fishing_mortality @ self.mean_f_weights
        return super().mean_f(cohorts)

    def with_rule(self, **changes: Array) -> Self:
        return replace(self, rule=self.rule._replace(**changes))

    def with_rule_errors(self, errors: Float[Array, " year"]) -> Self:
        """With these errors on the rule's mean: on its logarithm, unless its noise is normal."""
        if self.rule.added is None:
            return self.with_rule(noise=jnp.exp(errors))
        return self.with_rule(added=errors)

    def with_rows(self, change: Callable[[Any], Any]) -> Self:
        """With ``change`` applied to every yearly array."""
        yearly = ("catch", "natural_mortality", "stock_weight", "recruit_weights")
        names = ("weights", "ratio", "noise", "added", "heincke")
        rule = {name: jax.tree.map(change, getattr(self.rule, name)) for name in names}
        spawning = jax.tree.map(lambda x: change(x) if np.ndim(x) else x, self.spawning)
        arrays = {name: change(getattr(self, name)) for name in yearly}
        return replace(self.with_rule(**rule), spawning=spawning, **arrays)

    def padded(self, extra: int) -> Self:
        """With copies of the first year before it, which no mean counts."""
        longer = self.with_rows(lambda rows: before(rows, extra, "edge"))
        return replace(longer, recruit_weights=before(self.recruit_weights, extra))

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        sweep, recent = super().with_inputs(changes), slice(-len(self.catch), None)
        if "f_ratio" in changes:
            sweep = sweep.with_rule(ratio=jnp.exp(changes["f_ratio"][recent]))
        if "oldest_f" in changes:
            sweep = sweep.with_rule_errors(changes["oldest_f"][recent])
        return sweep


def bind(
    model: VpaOptions, stock: Stock, rule: Rule, recruit_weights: NDArray, *, plus_group_known: bool
) -> Sweep:
    catch, ones = stock.modelled_catch.values, np.ones(len(stock.years))
    season = dynamics.Season(*map(np.float64, model.season))
    instant = dynamics.Season(*[np.mean(model.season)] * 2)
    mean_f_ages = model.mean_f_ages or rule.ages
    spawning = spawning_of(stock, stock.biology)
    oldest = dynamics.OldestRule(rule.weights, rule.factors, ones, ones)
    if model.oldest_f_distribution == "normal":
        oldest = oldest._replace(added=np.zeros_like(ones), floor=np.float64(model.oldest_f_floor))
    if model.oldest_f_mean == "heincke":
        heincke = np.ones(len(stock.years), bool)
        heincke[-1] = not model.last_oldest_f_ages
        oldest = oldest._replace(heincke=heincke)
    return Sweep(
        catch=catch,
        natural_mortality=stock.biology("natural_mortality"),
        stock_weight=stock.biology("weight"),
        spawning=spawning,
        season=season,
        catch_season=instant if model.catch_equation == "pope" else season,
        rule=oldest,
        mean_f_weights=np.isin(stock.ages, mean_f_ages) / len(mean_f_ages),
        recruit_weights=recruit_weights,
        plus_group=rule.plus_group,
        plus_group_known=plus_group_known,
        geometric=model.oldest_f_mean == "geometric",
        zero_catch=zero_catch_method(model, stock),
        ssb_needs_f=ssb_needs_f(stock),
    )


def rule_scatter(sweep: Sweep, f: Array, ruled: int, *, logs: bool) -> Array:
    """The standard deviation of one more F about the rule's mean, from all years but the last.

    ``sqrt((1 + 1/p) sum((F factor - mean)**2) / (years (p - 1)))``, after Punt (1994). If the
    number of ages p changes, the degrees of freedom are summed and 1/p is averaged over the years.
    """
    weights, values = sweep.rule.weights[:-1], f[:-1] * sweep.rule.factors
    mean = (f[:, ruled] / (sweep.rule.ratio if ruled == f.shape[1] - 1 else 1.0))[:-1, None]
    of_mean = jnp.mean(1 / jnp.maximum(weights.sum(axis=1), 1))
    weights = weights * (mean > 0)  # with no catch at the oldest age, the rule gave no F
    if logs:
        weights = weights * (values > 0)
        values, mean = (jnp.log(jnp.where(x > 0, x, 1.0)) for x in (values, mean))
    freedom = jnp.maximum(weights.sum(axis=1) - 1, 0).sum()
    variance = (1 + of_mean) * jnp.sum(weights * (values - mean) ** 2) / jnp.maximum(freedom, 1)
    return jnp.where(freedom > 0, jnp.sqrt(variance + 1e-30), 0.0)
