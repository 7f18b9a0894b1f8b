"""How a model declares a parameter. No JAX."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxstock._base.text import rounded
from jaxstock.errors import InputError
from jaxstock.models.priors import Prior

LOG_RANGE = 12.0
"""A positive parameter this far from its start, in logarithms, is as good as zero or infinite."""

SD_FLOOR = 1e-4
"""The lower bound of a standard deviation in a model with latent states."""
_RANGE = 100.0  # the same for one of either sign, in multiples of its start
_PRIOR_SD = 2.0  # of a logarithm, or in multiples of the start


@dataclass(frozen=True, eq=False)
class Parameter:
    """A quantity that the fit estimates: ``Parameter("k", start=1e5, lower=1e3, upper=1e8)``.

    Args:
        start: Where the search begins, or a list of such places.
        lower: A bound. An estimate on it is reported. Without one, an estimate that runs far from
            its start is a failure to converge.
        upper: The same.
        positive: It is searched as a logarithm, and tables call that ``log_k``. If false, it may
            have either sign.
        prior: Its default in a Bayesian fit. Without one it gets a wide prior about its start.
        meaning: What to call it in a sentence.
        bound_meanings: The same for its bounds. None marks one that only stops a runaway search.
    """

    name: str
    start: ArrayLike
    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    positive: bool = True
    prior: Prior | None = None
    meaning: str = ""
    bound_meanings: tuple[str | None, str | None] = ("", "")

    def __post_init__(self) -> None:
        starts = np.ravel(self.start).astype(float)
        lower = None if self.positive and self.lower == 0 else self.lower
        given = [*starts, *(end for end in (lower, self.upper) if end is not None)]
        if not np.isfinite(given).all() or (self.positive and min(given) <= 0):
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
            vars(self)[side] = float(far[i] if end is None else end)
            if end is not None and words == "":
                words = f"its {side} bound of {rounded(end)}"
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
        """Its name on the solver's scale."""
        return f"log_{self.name}" if self.positive else self.name

    @property
    def search_bounds(self) -> NDArray:
        return self.to_search(np.array([self.lower, self.upper]))

    def to_search(self, value: ArrayLike) -> NDArray:
        return np.log(value) if self.positive else np.asarray(value, float)

    def to_natural(self, searched: ArrayLike) -> NDArray:
        return np.exp(searched) if self.positive else np.asarray(searched, float)
