"""The weighted mixture of several methods' draws, each through its own forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxstock.advice.limits import Limit
from jaxstock.advice.outcomes import Outcomes, QuotaOutcomes
from jaxstock.inference.draws import Draws
from jaxstock.inference.estimates import Estimates
from jaxstock.inference.sampled import Evaluated, Predicted


class Sample(NamedTuple):
    """The values of some quantities in each of one method's draws."""

    values: NDArray
    """A row for each draw. The column of a quantity that the method withholds is NaN."""
    weights: NDArray
    """The weight of each draw. They sum to 1."""

    @classmethod
    def of(cls, draws: Draws, found: Estimates) -> Self:
        """Take the values from what `Draws.evaluate` found."""
        values = found.first_replicates(len(draws))  # type: ignore[attr-defined]
        weights = np.full(len(draws), 1 / len(draws)) if draws.weights is None else draws.weights
        return cls(np.where(found.withheld, np.nan, values), weights)  # type: ignore[attr-defined]


class Mixture(Predicted):
    """The distribution ``F(x) = sum(w[m] F[m](x))`` over members m. Its estimate is its median.

    A member's share is its weight, however many draws it has. A quantity that any member withholds
    is withheld.
    """

    def __init__(self, samples: Sequence[Sample], weights: Sequence[float]) -> None:
        values = np.concatenate([sample.values for sample in samples])
        each = np.concatenate([w * x.weights for x, w in zip(samples, weights, strict=True)])
        blank = np.zeros(values.shape[1])
        super().__init__(Evaluated(blank, values, values, blank > 0, weights=each))
        self.estimate = self._quantile(values, 0.5)

    @property
    def se(self) -> NDArray:  # type: ignore[override]
        with np.errstate(invalid="ignore", over="ignore"):
            return self._stated(self._sd(self.replicates))


class _MixedEstimates(Mixture):
    """A mixture whose members each know the Monte Carlo error of their own probabilities."""

    def __init__(
        self, parts: Sequence[Estimates], draws: Sequence[Draws], weights: Sequence[float]
    ) -> None:
        super().__init__([*map(Sample.of, draws, parts)], weights)
        self._parts = list(zip(weights, parts, strict=True))

    def probability_error(self, reference: ArrayLike) -> NDArray:
        """Return the weighted sum of the members' errors.

        Members with the same seed share their random numbers, so their errors do not cancel.
        """
        return np.sum([w * part.probability_error(reference) for w, part in self._parts], axis=0)


@dataclass(frozen=True, eq=False)
class MixedOutcomes(QuotaOutcomes):
    """What each quota leads to, if each member is the true stock with the chance of its weight."""

    members: Sequence[Outcomes]
    """They count draws, and have the same limits in the same order."""
    weights: Sequence[float]

    @property
    def limits(self) -> Mapping[str, Limit]:  # type: ignore[override]
        return self.members[0].limits

    def at(self, quotas: NDArray, rules: NDArray, *, with_bias: bool) -> Estimates:
        parts = [member.at(quotas, rules, with_bias=False) for member in self.members]
        return _MixedEstimates(parts, [x.method.draws for x in self.members], self.weights)
