"""What the delta method, the bootstrap and Bayesian fits have in common."""

import html
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial

from jaxstock.errors import InputError
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.fit import Fit
from jaxstock.inference.functions import element_names, explained_tracing, flatten
from jaxstock.inference.names import parameter_positions, reported, reported_entries
from jaxstock.inference.solution import Solution, compiled_state
from jaxstock.text import listed, suggestion

DEFAULT_LEVEL = 0.9


class Draw(NamedTuple):
    parameters: Any
    noise: Any
    """Standard normal numbers for what is yet to happen; zero at the estimate."""


class Uncertainty(ABC):
    """The sampling distribution of a fit, and of any function of its state."""

    name: ClassVar[str]
    fit: Fit
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def evaluate(self, function: Partial, n_noise: int = 0) -> Estimates:
        """The distribution of ``function(draw, state)``, a vector, where ``draw`` is a `Draw`.

        The arrays bound in ``function`` are data to the compiled code: new values compile nothing.
        """

    def summarize(
        self,
        quantity: Callable[[Any], Any] | str | None = None,
        *,
        level: float = DEFAULT_LEVEL,
        positive: bool = False,
    ) -> pd.DataFrame:
        """A table of estimate, standard error, bias, bias-adjusted estimate and limits.

        For positive quantities it also has the geometric mean and the standard error of the log.

        Args:
            quantity: A function of the state, written with ``jax.numpy``, that returns a number,
                an array or a dict of them; or the name of a reported quantity, such as ``"ssb"``.
                The default is every parameter and reported quantity.
            level: The coverage of the limits.
            positive: Form the delta method's limits for a function on the log scale, as is done
                for the reported quantities.
        """
        if quantity is None or isinstance(quantity, str):
            return self._summarize_reported(quantity, level)
        names = element_names(quantity, self.fit.state, "value")
        # A new wrapper each time, as the function may read variables that have since changed.
        with explained_tracing():
            estimates = self.evaluate(Partial(lambda _, state: flatten(quantity(state))))
        return estimates.table(level, positive).set_axis(pd.Index(names, name="quantity"))

    def probability(
        self,
        quantity: Callable[[Any], Any],
        *,
        below: float | None = None,
        above: float | None = None,
    ) -> Any:
        """The probability that a function of the state is truly ``below``, or ``above``, a value.

        A number for a single quantity, and a Series for several.
        """
        sign, reference = (1, below) if above is None else (-1, above)
        if reference is None or (below is not None and above is not None):
            raise InputError("give either below or above.")
        names = element_names(quantity, self.fit.state, "value")
        with explained_tracing():
            estimates = self.evaluate(Partial(lambda _, state: sign * flatten(quantity(state))))
        chances = pd.Series(estimates.probability_below(sign * reference), names)
        return float(chances.iloc[0]) if names == ["value"] else chances

    def bias_adjusted(self) -> Solution:
        """The stock from parameters less their bias on the natural scale: the adjusted VPA.

        Raises:
            InputError: A bias is unknown, or as large as its estimate.
        """
        fit = self.fit
        n_parameters, n_searched = len(fit.vector), len(fit.setup.parameters)
        natural = self._reported.adjusted[n_parameters : 2 * n_parameters].copy()
        searched = natural[:n_searched]
        searched[fit.curvature.uninformed] = np.exp(fit.vector[:n_searched])[
            fit.curvature.uninformed
        ]
        if unusable := [
            p.meaning for p, x in zip(fit.setup.parameters, searched, strict=True) if not x > 0
        ]:
            raise InputError(
                f"No {self.name} bias adjustment is possible: the bias of {listed(unusable)} is "
                "unknown, or as large as the estimate."
            )
        vector = np.log(np.where(natural > 0, natural, np.nan))
        vector[n_parameters - fit.setup.problem.n_shocks :] = 0
        state = jax.device_get(compiled_state(fit.setup.problem, vector))
        return Solution(fit.model, fit.data, fit.setup, vector, state)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The method's own tables, under the names of their files."""
        return {}

    @cached_property
    def _reported(self) -> Estimates:
        return self.evaluate(Partial(_everything))

    def _summarize_reported(self, group: str | None, level: float) -> pd.DataFrame:
        fit, start = self.fit, 2 * len(self.fit.vector)
        estimates = self._reported
        entries = list(reported_entries(fit.setup, fit.state))
        positive = np.zeros(len(estimates.estimate), bool)
        positive[[start + e.position for e in entries if e.name not in fit.setup.signed]] = True
        table = estimates.table(level, positive)
        if members := [entry for entry in entries if group and entry.group == group]:
            axis = "quantity" if group in fit.setup.labels else "year"
            labels = pd.Index([entry.label for entry in members], name=axis)
            return table.iloc[[start + entry.position for entry in members]].set_axis(labels)
        rows = parameter_positions(fit.setup) | {e.name: start + e.position for e in entries}
        if group is not None:
            if group not in rows:
                hint = suggestion(group, [*fit.state.figures(), *fit.state.reported()])
                raise InputError(f"'{group}' is not a reported quantity. {hint}")
            rows = {group: rows[group]}
        return table.iloc[list(rows.values())].set_axis(pd.Index(list(rows), name="quantity"))

    def _describe(self) -> str:
        return self.name

    def __repr__(self) -> str:
        setup = self.fit.setup
        table = self.summarize().loc[list(setup.headline)].to_string(float_format="{:.5g}".format)
        heading = f"{self._describe()}; {DEFAULT_LEVEL:.0%} limits"
        return "\n".join([heading, table, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>'


def _everything(draw: Draw, state: Any) -> Array:
    parameters = draw.parameters
    return jnp.concatenate([parameters, jnp.exp(parameters), flatten(reported(state))])
