"""Named groups of observations, each with an error model of its own.

All of a model's observations lie on one grid of years by series. A group is a block of its columns,
such as the total catch, the catch's age composition or a survey. The groups' errors are independent
of one another, so their log-likelihoods add.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxstock.models.errors import Cells, ErrorModel
from jaxstock.models.parameters import Values


@jax.tree_util.register_static
@dataclass(frozen=True)
class Group:
    """A block of columns of the observations."""

    name: str
    start: int
    stop: int
    is_catch: bool = False
    """It observes the catch, and so has no catchability and ends with the last catch year."""
    is_composition: bool = False
    """Its values are proportions, and its weights are sample sizes."""

    @property
    def columns(self) -> slice:
        return slice(self.start, self.stop)


class GroupedErrors(ErrorModel):
    """Applies each group's likelihood to its own columns.

    ``p.log_sd`` holds the groups' estimated standard deviations end to end, and each group's error
    model sees only its own.
    """

    groups: tuple[Group, ...]
    parts: tuple[ErrorModel, ...]

    def log_prob(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return self._by_group("log_prob", p, residuals, weight)

    def whiten(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return self._by_group("whiten", p, residuals, weight)

    def sample(self, normals: Cells, weight: Cells, p: Values) -> Cells:
        return self._by_group("sample", p, normals, weight)

    def terms(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return self._by_group("terms", p, residuals, weight)

    def deviance(self, residuals: Cells, weight: Cells, p: Values) -> Cells:
        return self._by_group("deviance", p, residuals, weight)

    def precision(self, weight: Cells, p: Values) -> Cells:
        return self._by_group("precision", p, weight)

    def reported(self, deviance: ArrayLike) -> ArrayLike:
        return deviance / 2 + sum(part.reported(0.0) for part in self.parts)

    def given(self, fitted: Cells) -> Self:
        return self.replace(
            parts=tuple(part.given(fitted[:, columns]) for part, columns, _ in self._each())
        )

    def of_group(self, name: str) -> ErrorModel:
        return self.parts[[group.name for group in self.groups].index(name)]

    def for_series(self, names: Sequence[str], weight: NDArray) -> Self:
        parts = (
            part.for_series(names[columns], weight[:, columns]) for part, columns, _ in self._each()
        )
        return self.replace(parts=tuple(parts))

    def with_rows(self, change: Callable[[Cells], Cells]) -> Self:
        return self.replace(parts=tuple(part.with_rows(change) for part in self.parts))

    def best_log_sd(
        self, residuals_at: Callable[[Values], Cells], weight: Cells, p: Values
    ) -> Array:
        def of_group(columns: slice, sds: slice, trial: Values) -> Cells:
            log_sd = jnp.asarray(p.log_sd).at[sds].set(trial.log_sd)
            return residuals_at(p.replace(log_sd=log_sd))[:, columns]

        found = [
            part.best_log_sd(
                partial(of_group, columns, sds), weight[:, columns], p.replace(log_sd=p.log_sd[sds])
            )
            for part, columns, sds in self._each()
            if sds.stop > sds.start
        ]
        return jnp.concatenate([jnp.zeros(0), *found])

    def typical_scales(self, weight: NDArray, level: NDArray) -> tuple[NDArray, NDArray]:
        each = [part.typical_scales(weight[:, at], level[:, at]) for part, at, _ in self._each()]
        scales, counts = zip(*each, strict=True)
        return np.concatenate(scales), np.concatenate(counts)

    @property
    def is_sum_of_squares(self) -> bool:  # type: ignore[override]
        return all(part.is_sum_of_squares for part in self.parts)

    @property
    def is_smooth(self) -> bool:  # type: ignore[override]
        return all(part.is_smooth for part in self.parts)

    @property
    def is_independent(self) -> bool:
        return all(part.is_independent for part in self.parts)

    @property
    def sd_names(self) -> Sequence[str]:
        return [name for part in self.parts for name in part.sd_names]

    @property
    def log_sd_bounds(self) -> tuple[ArrayLike, ArrayLike]:
        lower, upper = zip(*(part.log_sd_bounds for part in self.parts), strict=True)
        xp = jnp if any(isinstance(bound, Array) for bound in lower) else np
        return xp.concatenate(lower), xp.concatenate(upper)

    def _each(self) -> Iterator[tuple[ErrorModel, slice, slice]]:
        """Yield each error model with its columns, and its places in ``p.log_sd``."""
        first = 0
        for group, part in zip(self.groups, self.parts, strict=True):
            count = np.size(part.log_sd_bounds[0])
            yield part, group.columns, slice(first, first + count)
            first += count

    def _by_group(self, method: str, p: Values, *grids: Cells) -> Cells:
        """Call a method of each error model on its own columns, and join the results."""
        return jnp.hstack(
            [
                getattr(part, method)(
                    *(grid[:, columns] for grid in grids), p.replace(log_sd=p.log_sd[sds])
                )
                for part, columns, sds in self._each()
            ]
        )
