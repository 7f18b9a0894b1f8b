"""Pad a problem's years to one of a few lengths, so that a year more or less compiles nothing.

The new years come first and have no observations. Compiled code takes the padded problem and its
states. A function of the state sees only the stock's own years, unless it is `blind_to_padding`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxstock.models.problem import Problem

ROWS_PER_SIZE = 10
F = TypeVar("F", bound=Callable[..., Any])


def blind_to_padding(function: F) -> F:
    """Mark a function of a state as one that may be given a padded state.

    Extra leading years must not change its result, once `Plan.padded` has been applied to each plan
    among its bound arguments.
    """
    vars(function)["is_blind_to_padding"] = True
    return function


def longer(problem: Problem, extra: int) -> tuple[Problem, int]:
    """Return the problem with ``extra`` leading years, and the number of years added.

    A problem that cannot put the new years first is returned unchanged, with zero.
    """
    padded, rows = problem.padded(len(problem.observations.weight) + extra)
    return (padded, rows.start) if rows.start else (problem, 0)


def before(values: NDArray, extra: int, mode: Any = "constant") -> NDArray:
    """Prepend ``extra`` rows: zeros, or copies of the first row if ``mode`` is ``"edge"``."""
    return np.pad(values, [(extra, 0), *[(0, 0)] * (np.ndim(values) - 1)], mode)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Padding:
    """How many years a problem has gained, and the arrays of its state that have them."""

    extra: int
    yearly: tuple[str, ...]

    def added(self, state: Any) -> Any:
        """Return the state with its first year repeated over the padding years."""
        return self._changed(state, lambda values: before(values, self.extra, "edge"))

    def removed(self, state: Any) -> Any:
        """Return the state without the padding years."""
        return self._changed(state, lambda values: values[self.extra :])

    def _changed(self, state: Any, change: Callable[[Any], Any]) -> Any:
        if not self.extra:
            return state
        return state._replace(**{x: jax.tree.map(change, getattr(state, x)) for x in self.yearly})


def padded(problem: Problem) -> tuple[Problem, Padding]:
    """Pad a problem to a multiple of `ROWS_PER_SIZE` years. Return it with its `Padding`.

    A problem is left as it is if it names no ``yearly_fields``, or if it has shocks or correlated
    errors, which would change with its length.
    """
    names, extra = problem.yearly_fields, 0
    if names and not (problem.shocks.size or problem.observations.are_correlated):
        problem, extra = longer(problem, -len(problem.observations.weight) % ROWS_PER_SIZE)
    return problem, Padding(extra, names)


class Padded(NamedTuple):
    """A padded problem and its state, in the form that compiled code takes."""

    problem: Problem
    state: Any
    padding: Padding

    @property
    def extra(self) -> int:
        """The number of padding years."""
        return self.padding.extra

    def plan(self, plan: Any) -> Any:
        """Return a forecast's plan, adapted to the padded state."""
        return plan.padded(self.extra) if self.extra else plan

    def suited(self, function: Partial) -> Partial:
        """Adapt ``function(draw, state)`` so that it accepts padded states."""
        if not self.extra:
            return function
        if not getattr(function.func, "is_blind_to_padding", False):
            return Partial(_on_own_years, self.padding, function)
        bound = (self.plan(x) if hasattr(x, "padded") else x for x in function.args)
        return Partial(function.func, *bound)


def _on_own_years(padding: Padding, function: Partial, draw: Any, state: Any) -> Any:
    return function(draw, padding.removed(state))
