"""How a model declares its parameters: single numbers, and arrays with some elements held."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.text import rounded
from jaxstock.errors import InputError
from jaxstock.models.priors import Prior

LOG_RANGE = 12.0
"""A positive parameter this far from its start, in logarithms, is as good as zero or infinite."""

SD_FLOOR = 1e-4
"""The lower bound of a standard deviation in a model with latent states."""
_RANGE = 100.0  # as LOG_RANGE for a parameter of either sign, in multiples of its start
_PRIOR_SD = 2.0  # of a logarithm, or in multiples of the start


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number or an array that the fit estimates. The equations read it as ``p[name]``.

    Examples:
        ``Parameter("k", start=1e5, lower=1e3, upper=1e8)`` is one number.

        ``Parameter("recruits", 1e4, labels=range(1990, 2020))`` is an array of 30, which tables
        call ``recruits_1990`` and so on.

        ``Parameter("selectivity", 1.0, labels=[1, 2, 3, 4], held=[False, False, True, True])``
        estimates the first two elements and keeps the others at 1.

    Args:
        name: What the equations, the tables and the priors call it.
        start: Where the search begins. A list of numbers gives several starts, unless the
            parameter is an array: then it is broadcast to the shape, and several starts need a
            further, first axis.
        lower: A bound, for all elements or for each. An estimate on it is reported. Without one,
            an estimate that runs far from its start is a failure to converge.
        upper: The upper bound, in the same way.
        shape: The shape of an array. It may be left out if there are ``labels``.
        held: True for each element that is not estimated, and stays at its (first) start.
        labels: The year, age or name of each element; with several axes, a list for each axis.
            Elements with the same label share one value, as with TMB's ``map``, and the first of
            them gives its start and bounds. By default the elements are numbered from 0.
        positive: The search is on the log scale, and tables call that ``log_k``. If false, the
            parameter may have either sign.
        prior: The default prior of each element in a Bayesian fit. Without one, an element gets a
            wide prior about its start.
        meaning: What to call it in a sentence.
        bound_meanings: What to call its bounds. None marks one that only stops a runaway search.
        ordinary_bounds: An estimate on a bound is an estimate like any other, as a selectivity of
            1 is. It is then held there for the standard errors, and raises no warning.
    """

    name: str
    start: ArrayLike
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    _: KW_ONLY
    shape: int | tuple[int, ...] = ()
    held: ArrayLike = False
    labels: Iterable[Any] | None = None
    positive: bool = True
    prior: Prior | None = None
    meaning: str = ""
    bound_meanings: tuple[str | None, str | None] = ("", "")
    ordinary_bounds: bool = False

    def __post_init__(self) -> None:
        if self.labels is not None:
            vars(self)["labels"] = tuple(self.labels)
        if self.is_free_scalar:
            self._fill_in_defaults()
        else:
            self.elements()  # so that a mistake is raised where the parameter is declared

    @property
    def is_free_scalar(self) -> bool:
        """Whether this is one estimated number, as each entry of the solver's vector is."""
        return self.shape == () and self.labels is None and self.held is False

    def elements(self) -> NDArray:
        """Return an array that holds a scalar `Parameter`, or a held number, for each element."""
        axes = self._labels_by_axis()
        shape = tuple(map(len, axes))
        # Several starts have a first axis of their own.
        n_starts = np.shape(self.start)[:1] if np.ndim(self.start) > len(shape) else ()
        starts = self._broadcast("start", n_starts + shape)
        lower, upper, held = (self._broadcast(key, shape) for key in ("lower", "upper", "held"))
        if held.dtype != bool:
            raise InputError(f"held must be True or False for each element of '{self.name}'.")

        elements = np.empty(shape, object)
        by_name: dict[str, Parameter | float] = {}
        for at, labels in zip(np.ndindex(shape), product(*axes), strict=True):
            name, start = "_".join(map(str, (self.name, *labels))), starts[..., *at]
            if name in by_name and held[at] == isinstance(by_name[name], Parameter):
                raise InputError(
                    f"the elements named '{name}' share one value, so hold all of them or none."
                )
            if held[at]:
                if not np.isfinite(value := float(start.flat[0])):
                    raise InputError(f"'{name}' is held at its start, which must be finite.")
                elements[at] = by_name.setdefault(name, value)
                continue
            if name not in by_name:
                which = f" ({', '.join(map(str, labels))})" if labels else ""
                by_name[name] = replace(
                    self,
                    name=name,
                    start=start.tolist(),
                    lower=lower[at],
                    upper=upper[at],
                    shape=(),
                    held=False,
                    labels=None,
                    meaning=self.meaning and self.meaning + which,
                )
            elements[at] = by_name[name]
        return elements

    def _labels_by_axis(self) -> list[Sequence[Any]]:
        shape = tuple(np.ravel(self.shape).tolist())
        if self.labels is None:
            if not all(isinstance(length, int) and length >= 0 for length in shape):
                raise InputError(f"the shape of '{self.name}' must be whole numbers, as (30,).")
            return [range(length) for length in shape]
        labels = list(self.labels)
        is_by_axis = bool(labels) and all(np.ndim(one) == 1 for one in labels)
        axes = labels if is_by_axis else [labels]
        if shape and shape != (found := tuple(map(len, axes))):
            raise InputError(
                f"the parameter '{self.name}' has the shape {shape}, but its labels have the "
                f"shape {found}. Give a label for each element, with a list for each axis."
            )
        return axes

    def _broadcast(self, key: str, shape: tuple[int, ...]) -> NDArray:
        given = np.asarray(getattr(self, key))
        try:
            return np.broadcast_to(given, shape)
        except ValueError:
            raise InputError(
                f"{key} has the shape {given.shape}, but the parameter '{self.name}' needs "
                f"{shape}. Give one value, or one for each element of its shape or labels."
            ) from None

    def _fill_in_defaults(self) -> None:
        """Check a free scalar, and give it the bounds, prior and meanings that it lacks."""
        if np.ndim(self.lower) or np.ndim(self.upper):  # type: ignore[arg-type]
            raise InputError(
                f"the parameter '{self.name}' has several bounds. If it is an array, give its "
                "shape or labels."
            )
        starts = np.ravel(self.start).astype(float)
        lower = None if self.positive and self.lower == 0 else self.lower
        given = np.append(starts, [end for end in (lower, self.upper) if end is not None])
        if not np.isfinite(given).all() or (self.positive and given.min() <= 0):
            raise InputError(
                f"the start and bounds of the parameter '{self.name}' must be finite, and above "
                "zero unless you give positive=False."
            )
        size = 1.0 if self.positive else max(abs(starts[0]), 1.0)
        reach = LOG_RANGE if self.positive else _RANGE * size
        far = self.to_natural(self.to_search(starts[0]) + np.array([-reach, reach]))
        meanings: list[str | None] = []
        for i, (side, end) in enumerate((("lower", lower), ("upper", self.upper))):
            words = self.bound_meanings[i]
            vars(self)[side] = np.asarray(far[i] if end is None else end, float).item()
            if end is not None and words == "":
                words = f"its {side} bound of {rounded(vars(self)[side])}"
            meanings.append(None if end is None else words)
        if not self.search_bounds[0] < self.search_bounds[1]:
            raise InputError(f"the parameter '{self.name}' needs a lower bound below its upper.")
        wide = (
            {"median": starts[0]}
            if self.positive
            else {"distribution": "normal", "mean": starts[0]}
        )
        prior = self.prior or wide | {"sd": _PRIOR_SD * size}
        vars(self).update(
            meaning=self.meaning or self.name,
            bound_meanings=tuple(meanings),
            prior=prior if isinstance(prior, Prior) else Prior(**prior),
        )

    @property
    def label(self) -> str:
        """The name of a free scalar on the solver's scale."""
        return f"log_{self.name}" if self.positive else self.name

    @property
    def search_bounds(self) -> NDArray:
        return self.to_search(np.array([self.lower, self.upper]))

    def to_search(self, value: ArrayLike) -> NDArray:
        return np.log(value) if self.positive else np.asarray(value, float)

    def to_natural(self, searched: ArrayLike) -> NDArray:
        return np.exp(searched) if self.positive else np.asarray(searched, float)


@dataclass(frozen=True, eq=False)
class ParameterArray:
    """An array that is put together from scalar parameters and held numbers.

    Use it where the elements differ in name, meaning or prior, as ADAPT's last year has survivors
    at some ages and an F at others. A `Parameter` that appears twice, here or in another array,
    is one estimate.

    Args:
        name: The equations read the array as ``p[name]``.
        elements: Nested lists, each item of which is a scalar `Parameter` or a number.
    """

    name: str
    elements: Sequence[Any] | NDArray
