"""The back-calculation bound to a stock's catch and biology, and the cells that it leaves empty."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import NDArray

from jaxstock import dynamics
from jaxstock._base.pytree import STATIC, AnyArray
from jaxstock._base.text import ages_named, listed
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, Message, Note, Serious
from jaxstock.models.ages.problem import AgeProblem
from jaxstock.models.ages.state import History, spawning_of, ssb_needs_f
from jaxstock.models.vpa.model import Rule, VpaModel

_FEW_CELLS = 3


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep(History):
    """A stock's catch and biology, with the settings that work its cohorts back through them.

    `dynamics.back_calculate` explains the fields.
    """

    rule: dynamics.OldestRule
    plus_group_known: bool = field(metadata=STATIC)
    geometric: bool = field(metadata=STATIC)
    zero_catch: Literal["carry", "empty"] | None = field(metadata=STATIC)

    def cohorts(self, survivors: Array) -> dynamics.Cohorts:
        """Return numbers and F at age in every year, given the survivors after the last catch."""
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
        """Return the survivors from the second age up, given the last year's F below the oldest
        age.

        The catch equation gives N from C and F, and the survivors are ``N exp(-F - M)``.
        """
        rule = self.rule
        oldest = f[-1]
        if self.plus_group == "conserved":
            weighted = f * rule.factors[:-1], rule.weights[-1, :-1]
            oldest = dynamics.oldest_age_f(*weighted, geometric=self.geometric)
            oldest = rule.noisy(oldest, -1)
        f = jnp.append(f, rule.ratio[-1] * oldest)
        m = self.natural_mortality[-2]
        alive = dynamics.numbers_from_catch(self.catch[-1], f, m, self.catch_season) * jnp.exp(
            -f - m
        )
        return alive[:-1].at[-1].add(alive[-1]) if self.plus_group else alive[:-1]

    def mean_f(self, cohorts: dynamics.Cohorts) -> Float[Array, " year"]:
        """Return each year's mean F. The method of Punt (1994) counts ages that have no
        fish too."""
        if self.zero_catch == "empty":
            return cohorts.fishing_mortality @ self.mean_f_weights
        return super().mean_f(cohorts)

    def with_rule(self, **changes: Array) -> Self:
        return replace(self, rule=self.rule._replace(**changes))

    def with_rule_errors(self, errors: Float[Array, " year"]) -> Self:
        """Put these errors on the rule's mean: on its logarithm, unless its noise is normal."""
        if self.rule.added is None:
            return self.with_rule(noise=jnp.exp(errors))
        return self.with_rule(added=errors)

    def with_rows(self, change: Callable[[AnyArray], AnyArray]) -> Self:
        yearly = ("weights", "ratio", "noise", "added", "heincke")
        rule = {name: jax.tree.map(change, getattr(self.rule, name)) for name in yearly}
        return super().with_rows(change).with_rule(**rule)

    def with_inputs(self, changes: Mapping[str, Array]) -> Self:
        sweep = super().with_inputs(changes)
        recent = slice(-len(self.catch), None)
        if "f_ratio" in changes:
            sweep = sweep.with_rule(ratio=jnp.exp(changes["f_ratio"][recent]))
        if "oldest_f" in changes:
            sweep = sweep.with_rule_errors(changes["oldest_f"][recent])
        return sweep


def bind(
    model: VpaModel, stock: Stock, rule: Rule, recruit_weights: NDArray, *, plus_group_known: bool
) -> Sweep:
    """Return the back-calculation that these settings give this stock."""
    catch = stock.modelled_catch.values
    ones = np.ones(len(stock.years))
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
    """Return the standard deviation of one more F about the rule's mean (Punt 1994).

    It is ``sqrt((1 + 1/p) sum((F factor - mean)**2) / (years (p - 1)))``, over all years but the
    last. If the number of ages p changes, the degrees of freedom are summed and 1/p is averaged
    over the years.

    Args:
        ruled: The column of the age whose F the rule gives.
        logs: Whether to measure the scatter of log F, and not of F.
    """
    weights = sweep.rule.weights[:-1]
    values = f[:-1] * sweep.rule.factors
    mean = (f[:, ruled] / (sweep.rule.ratio if ruled == f.shape[1] - 1 else 1.0))[:-1, None]
    of_mean = jnp.mean(1 / jnp.maximum(weights.sum(axis=1), 1))
    weights = weights * (mean > 0)  # with no catch at the oldest age, the rule gave no F
    if logs:
        weights = weights * (values > 0)
        values, mean = (jnp.log(jnp.where(x > 0, x, 1.0)) for x in (values, mean))
    freedom = jnp.maximum(weights.sum(axis=1) - 1, 0).sum()
    variance = (1 + of_mean) * jnp.sum(weights * (values - mean) ** 2) / jnp.maximum(freedom, 1)
    return jnp.where(freedom > 0, jnp.sqrt(variance + 1e-30), 0.0)


class VpaProblem(AgeProblem):
    """A problem whose cohorts are calculated backwards from their survivors and catches."""

    sweep: Sweep

    def is_positive(self, quantity: str) -> bool:
        return True


def zero_catch_method(model: VpaModel, stock: Stock) -> Literal["carry", "empty"] | None:
    """Return what becomes of a cohort with no catch at the oldest age, or None if there is none."""
    oldest = stock.modelled_catch.values[:, -1 - stock.has_plus_group :]
    return None if oldest.all() else model.zero_catch


def without_empty_cells(model: VpaModel, stock: Stock, rule: Rule, empty: NDArray) -> Rule:
    """Leave cells with no fish out of the rule's mean, except in the method of Punt (1994)."""
    if zero_catch_method(model, stock) == "empty":
        return rule
    worked_back = np.array(stock.ages) < stock.ages[-1] - stock.has_plus_group
    return replace(rule, weights=np.where(empty[:-1] & worked_back, 0.0, rule.weights))


def empty_cells(
    model: VpaModel,
    stock: Stock,
    rule: Rule,
    survive: NDArray,
    plus_known: bool,
    warnings: list[Message],
) -> NDArray:
    """Return, by year and age, where the back-calculation has no fish whatever the parameters.

    This follows the presence of fish back through each cohort, as the VPA follows their numbers.
    Then it goes forwards again, for cohorts that are carried on from their last catch.

    Args:
        survive: By age, whether there are any survivors after the last catch.
        plus_known: Whether a setting gives the plus group's survivors.
        warnings: Those about zero catches are appended to this.
    """
    catch = stock.modelled_catch
    caught, carry = catch.values > 0, model.zero_catch == "carry"
    n_years, n_ages = caught.shape
    oldest = np.arange(n_ages) >= n_ages - 1 - stock.has_plus_group
    if stock.catch.plus_group and not stock.has_plus_group:
        warnings.append(
            Serious(
                f"The catch's last column is headed {stock.ages[-1]}+, but plus_group is false: it "
                "is treated as a single age.",
                "plus-group-as-one-age",
            )
        )
    for year in (
        np.array(stock.years)[1:][~caught[1:, -1]] if rule.plus_group == "conserved" else ()
    ):
        raise catch.error(
            f"the plus group has no catch in {year}, so it has no fish and numbers cannot be "
            'conserved. Set a younger stock.plus_age, or model.plus_group_method = "equal-f".',
            year,
        )
    present = np.vstack([np.ones_like(caught), survive])
    unknown = np.zeros_like(present)
    for row in reversed(range(n_years)):
        ruled = oldest | np.roll(unknown[row + 1], -1)
        unknown[row] = ruled & ~caught[row] & carry
        alive = ~ruled & np.roll(present[row + 1], -1)
        present[row] = alive | (caught[row] & (ruled | carry))
        solved = rule.plus_group == "conserved" or (plus_known and row == n_years - 1)
        fished = (rule.weights[row] > 0) & ~ruled & caught[row] & present[row]
        if (ruled & caught[row]).any() and not fished.any() and not solved:
            year, unexplained = stock.years[row], np.array(stock.ages)[ruled & caught[row]]
            in_mean = np.array(stock.ages)[rule.weights[row] > 0]
            setting = "oldest_f_ages"
            if any(block.first_year <= year for block in model.oldest_f_blocks):
                setting = "its block in oldest_f_blocks"
            raise catch.error(
                f"in {year}, there is no F at {ages_named(in_mean)}, so the rule cannot explain "
                f"the catch at {ages_named(unexplained)}. Widen {setting} to an age that was "
                "caught that year.",
                year,
            )
    for row in range(1, n_years + 1):
        arriving = np.append(False, present[row - 1, :-1])
        arriving[-1] |= stock.has_plus_group and present[row - 1, -1]
        present[row] = np.where(unknown[row], arriving, present[row])
        if rule.plus_group == "forward" or (stock.has_plus_group and row == n_years):
            present[row, -1] = arriving[-1]
    warnings += _zero_catch_warnings(stock, rule, oldest, present[:-1], carry)
    return ~present


def _zero_catch_warnings(
    stock: Stock, rule: Rule, oldest: NDArray, present: NDArray, carry: bool
) -> list[Message]:
    catch = stock.modelled_catch
    warnings: list[Message] = []
    if zeros := catch.cells((catch.values == 0) & oldest):
        fate = "Each such cohort is taken to be empty."
        if carry:
            fate = (
                "Each such cohort starts from its last positive catch under the same rule, and is "
                "carried forwards from there"
            ) + (", but not into the plus group." if rule.plus_group == "conserved" else ".")
        warnings.append(
            Caution(
                f"The catch is zero in {listed(zeros)}, where the oldest-age rule needs one to "
                f"size the cohort. {fate}",
                "zero-catch-at-oldest-age",
            )
        )
    if not present.all():
        why = "as nothing was ever caught from those cohorts"
        if discarded := catch.cells(~present & (catch.values > 0)):
            why = f"which discards the catch in {listed(discarded)}"
        cells = catch.cells(~present)
        text = (
            f"The VPA has no fish in {listed(cells)}, {why}. Biomass in those years is too low by "
            f"their weight."
        )
        if zeros and not carry:
            text += " Their F still counts in means over ages."
        rank: type[Message] = Caution
        if len(discarded) > _FEW_CELLS:
            rank = Serious
        elif not discarded and len(cells) <= _FEW_CELLS:
            rank = Note
        warnings.append(rank(text, "empty-cohorts"))
    return warnings
