"""What the delta method, the bootstrap and Bayesian fits have in common."""

import html
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.compiling import explained_tracing
from jaxstock._base.text import listed, suggestion
from jaxstock.errors import InputError, Message
from jaxstock.inference.draws import Draws
from jaxstock.inference.edits import require_unedited
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.fit import Fit
from jaxstock.inference.functions import element_names, flatten, never_negative
from jaxstock.inference.normal import Normal
from jaxstock.models.names import (
    Entry,
    are_logarithms,
    natural,
    parameter_positions,
    reported,
    reported_entries,
)
from jaxstock.models.padding import Padded, blind_to_padding
from jaxstock.models.solution import Draw, Solution

DEFAULT_LEVEL = 0.9
SHARES = ("exploitation", "bmsy_over_k")
"""The quantities that cannot exceed 1."""


class Uncertainty(ABC):
    """The sampling distribution of a fit, and of any function of its state."""

    name: ClassVar[str]
    fit: Fit
    warnings: tuple[Message, ...] = ()

    @abstractmethod
    def evaluate(self, function: Partial, positive: ArrayLike = False) -> Estimates:
        """Return the distribution of the vector ``function(draw, state)``, where ``draw`` is a
        `Draw`.

        The arrays bound in ``function`` are data to the compiled code, so new values compile
        nothing.

        Args:
            positive: A mask of the quantities that never change sign.
        """

    @property
    @abstractmethod
    def draws(self) -> Draws:
        """Draws from the distribution of the true stock, on which all the method's advice rests."""

    @property
    def stock(self) -> Solution:
        """The one stock that stands for the method. It is the fit, unless the method moves it."""
        return self.fit

    @property
    def has_draws(self) -> bool:
        """Whether it can give advice. If not, its ``warnings`` or the fit's say why."""
        return len(self.draws) > 1

    def evaluate_forecast(
        self,
        function: Partial,
        n_noise: int,
        positive: ArrayLike = False,
        *,
        with_bias: bool = True,
    ) -> Estimates:
        """Return the distribution of a function of a forecast, simulated over `draws`.

        Args:
            n_noise: The number of standard normal deviates that it needs for process error.
        """
        return self.draws.evaluate(function, n_noise, positive, with_bias=with_bias)

    def linearised_forecast(self, function: Partial, n_noise: int, positive: ArrayLike) -> Normal:
        """Return the normal approximation to a function of a forecast: ADAPT's analytical risk."""
        raise InputError(f"the {self.name} method has no analytical risk. Use the delta method.")

    def summarize(
        self,
        quantity: Callable[[Any], Any] | str | None = None,
        *,
        level: float = DEFAULT_LEVEL,
        positive: bool | None = None,
    ) -> pd.DataFrame:
        """Tabulate the estimate, standard error, bias, bias-adjusted estimate and interval.

        For positive quantities the table also has the geometric mean and the standard error of the
        log.

        Args:
            quantity: A function of the state, written with ``jax.numpy``, that returns a number,
                an array or a dict of them; or the name of a reported quantity, such as ``"ssb"``.
                The default is every parameter and reported quantity.
            level: The coverage of the interval.
            positive: Whether the delta method takes a function on the log scale. By default it
                does so if the function is positive for every stock, as a biomass or a ratio is.
        """
        if quantity is None or isinstance(quantity, str):
            return self._summarize_reported(quantity, level)
        names = element_names(quantity, self.fit.state, "value")
        table = self._of_function(quantity, 1, positive).table(level)
        return table.set_axis(pd.Index(names, name="quantity"))

    def probability(
        self,
        quantity: Callable[[Any], Any],
        *,
        below: float | None = None,
        above: float | None = None,
        positive: bool | None = None,
    ) -> Any:
        """Return the probability that a function of the state is ``below``, or ``above``, a value.

        The result is a number for a single quantity, and a Series for several. ``positive`` is as
        in `summarize`, with whose intervals these probabilities agree.
        """
        sign, reference = (1, below) if above is None else (-1, above)
        if reference is None or (below is not None and above is not None):
            raise InputError("give either below or above.")
        names = element_names(quantity, self.fit.state, "value")
        estimates = self._of_function(quantity, sign, positive)
        chances = pd.Series(estimates.probability_below(sign * reference), names)
        return float(chances.iloc[0]) if names == ["value"] else chances

    def replicates(
        self, quantity: Callable[[Any], Any] | str | None = None, *, first: int | None = None
    ) -> pd.DataFrame:
        """Return a row for each of the method's draws, and a column for each quantity.

        Args:
            quantity: A function of the state or the name of a reported quantity, as in `summarize`.
                The default is every reported quantity.
            first: Return at most this many draws.
        """
        if callable(quantity):
            names = element_names(quantity, self.fit.state, "value")
            function = Partial(lambda _, state: flatten(quantity(state)))
            places = {name: i for i, name in enumerate(names)}
        else:
            function, places = self._all_reported, self._estimates_of(quantity)[1]
        require_unedited(self.fit)
        with explained_tracing():
            drawn: Any = self.draws.evaluate(function, with_bias=False)
        values = drawn.first_replicates(len(self.draws))[:, list(places.values())]
        return pd.DataFrame(values, columns=list(places)).rename_axis("draw").iloc[:first]

    def bias_adjusted(self) -> Solution:
        """Return the stock at the parameters minus their natural-scale biases: the adjusted VPA.

        Raises:
            InputError: A bias is unknown, or as large as its estimate.
        """
        fit, size, parameters = self.fit, len(self.fit.vector), self.fit.problem.parameters
        is_log, adjusted = are_logarithms(fit.problem), self._reported.adjusted[size : 2 * size]
        vector = np.where(is_log, np.log(np.where(adjusted > 0, adjusted, np.nan)), adjusted)
        vector[size - fit.problem.shocks.size :] = 0
        searched = np.where(fit.curvature.uninformed, fit.searched, vector[: len(parameters)])
        if unusable := [parameters[i].meaning for i in np.flatnonzero(np.isnan(searched)).tolist()]:
            raise InputError(
                f"No {self.name} bias adjustment is possible: the bias of {listed(unusable)} is "
                "unknown, or as large as the estimate."
            )
        vector[: len(parameters)] = searched
        return Solution(fit.model, fit.data, fit.problem, vector, fit.state_at(vector))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the method's own tables, keyed by the names of their files."""
        return {}

    def reported_estimates(self) -> tuple[Estimates, dict[str, int]]:
        """Return the distribution of all parameters and reported quantities, with positions."""
        fit, start = self.fit, 2 * len(self.fit.vector)
        places = {x.name: start + x.position for x in reported_entries(fit.problem, fit.state)}
        return self._reported, parameter_positions(fit.problem) | places

    def _estimates_of(
        self, quantity: Callable[[Any], Any] | str | None
    ) -> tuple[Estimates, dict[str, int]]:
        """Return a distribution that holds this quantity, and its elements' places by name."""
        if callable(quantity):
            names = element_names(quantity, self.fit.state, "value")
            return self._of_function(quantity, 1, False), {x: i for i, x in enumerate(names)}
        entries = reported_entries(self.fit.problem, self.fit.state)
        names = [x.name for x in entries if quantity in (None, x.group)]
        estimates, places = self.reported_estimates()
        if not names and quantity not in places:
            hint = suggestion(
                str(quantity), [*self.fit.state.figures(), *self.fit.state.reported()]
            )
            raise InputError(f"'{quantity}' is not a reported quantity. {hint}")
        return estimates, {name: places[name] for name in names or [str(quantity)]}

    def _of_function(
        self, quantity: Callable[[Any], Any], sign: int, positive: bool | None
    ) -> Estimates:
        require_unedited(self.fit)
        keeps_sign = never_negative(quantity, self.fit.state) if positive is None else positive
        # A new wrapper each time, as the function may read variables that have since changed.
        function = Partial(lambda _, state: sign * flatten(quantity(state)))
        with explained_tracing():
            return self.evaluate(function, positive=keeps_sign)

    @cached_property
    def _reported(self) -> Estimates:
        """The distribution of the whole vector, on both scales, and the reported quantities."""
        require_unedited(self.fit)
        problem, is_log = self.fit.problem, are_logarithms(self.fit.problem)
        positive = self._among(lambda x: problem.is_positive(x.group or x.name))
        positive[len(is_log) : 2 * len(is_log)] = is_log
        return self._evaluate_reported(self._all_reported, positive)

    @property
    def _all_reported(self) -> Partial:
        return Partial(_everything, are_logarithms(self.fit.problem), self._order)

    @cached_property
    def _tables_by_level(self) -> dict[float, pd.DataFrame]:
        """A cache of the tables of `_reported`, as each takes a pass over any replicates."""
        return {}

    @property
    def _padded(self) -> Padded:
        return self.fit.padded

    @cached_property
    def _order(self) -> NDArray:
        """The positions of the stock's own quantities among those of the padded state.

        The last is repeated to fill the padded length, so that stocks can share compiled code.
        """
        own, whole = ([*map(np.size, reported(x.state))] for x in (self.fit, self._padded))
        ends = np.cumsum(whole)
        places = np.concatenate([np.arange(end - n, end) for n, end in zip(own, ends, strict=True)])
        return np.pad(places, (0, ends[-1] - len(places)), "edge")

    def _evaluate_reported(self, function: Partial, positive: NDArray) -> Estimates:
        return self.evaluate(function, positive=positive)

    def _among(self, chosen: Callable[[Entry], bool]) -> NDArray:
        """Return a mask of `_reported` that selects the ``chosen`` quantities."""
        fit, start = self.fit, 2 * len(self.fit.vector)
        mask = np.zeros(start + len(self._order), bool)
        entries = reported_entries(fit.problem, fit.state)
        mask[[start + entry.position for entry in entries if chosen(entry)]] = True
        return mask

    def _summarize_reported(self, group: str | None, level: float) -> pd.DataFrame:
        fit, start = self.fit, 2 * len(self.fit.vector)
        entries = list(reported_entries(fit.problem, fit.state))
        if (table := self._tables_by_level.get(level)) is None:
            shares = self._among(lambda entry: entry.name in SHARES)
            table = self._tables_by_level[level] = self._reported.table(level, shares=shares)
        if members := [entry for entry in entries if group and entry.group == group]:
            axis = "quantity" if group in fit.problem.labels else "year"
            labels = pd.Index([entry.label for entry in members], name=axis)
            return table.iloc[[start + entry.position for entry in members]].set_axis(labels)
        rows = (self.reported_estimates() if group is None else self._estimates_of(group))[1]
        return table.iloc[list(rows.values())].set_axis(pd.Index(list(rows), name="quantity"))

    def _describe(self) -> str:
        return self.name

    def __repr__(self) -> str:
        table = self.summarize().loc[self.fit.headline].to_string(float_format="{:.5g}".format)
        heading = f"{self._describe()}; {DEFAULT_LEVEL:.0%} intervals"
        return "\n".join([heading, table, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>'


@blind_to_padding
def _everything(is_log: Array, order: Array, draw: Draw, state: Any) -> Array:
    parameters, quantities = draw.parameters, flatten(reported(state))[order]
    return jnp.concatenate([parameters, natural(parameters, is_log), quantities])
