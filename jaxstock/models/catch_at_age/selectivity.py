"""The blocks of selectivity of a model's fleets and indices, and their parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import ages_named, spans
from jaxstock.errors import InputError, Key
from jaxstock.models.catch_at_age.samples import Sample
from jaxstock.models.catch_at_age.settings import Estimated, Selectivity
from jaxstock.models.catch_at_age.starts import Guess, curve_starts
from jaxstock.models.catch_at_age.terms import Element, Terms
from jaxstock.models.parameter import Parameter
from jaxstock.models.priors import Prior

_LOWEST, _HIGHEST_RELATIVE = 1e-8, 1e4
_LOWEST_START = 1e-3
_NARROWEST = 1e-3  # of a curve's rise or fall, in years
_PRIOR_SD = 3.0
_CURVE = ("age_at_50", "width", "falling_age_at_50", "falling_width")
_N_PARAMETERS = {"logistic": 2, "double-logistic": 4}


@dataclass(eq=False)
class Block:
    """One selectivity, with what is known of those that use it."""

    name: str
    setting: Selectivity
    key: Key
    is_of_index: bool
    uses: list[tuple[Sample, NDArray]] = field(default_factory=list)
    """Each source that has it, with a mask of the years in which it does."""
    has_free_scale: bool = True
    """Whether F or catchability can make up for any factor on it, at no cost."""
    is_of_oldest_fleet: bool = False
    """Whether the fleet that lands the oldest fish has it."""

    @property
    def is_estimated_dome(self) -> bool:
        """Whether it is a double logistic with any parameter to estimate."""
        given = self.setting.parameters or (Estimated(),)
        is_estimated = bool(self.uses) and not all(one.fixed for one in given)
        return self.setting.form == "double-logistic" and is_estimated

    def elements(self, guess: Guess, terms: Terms, domes: Sequence[Self]) -> list[Element]:
        """Declare its parameters, and add their priors to the terms.

        Args:
            domes: The model's estimated double logistics, which take turns among the starts.
        """
        ages, setting = guess.stock.ages, self.setting
        count = _N_PARAMETERS.get(setting.form, len(ages))
        if setting.parameters is not None and len(setting.parameters) != count:
            wanted = f"one for each of {ages_named(ages)}" if setting.form == "by-age" else count
            fault = f"has {len(setting.parameters)} values. Give {wanted}."
            raise InputError(fault, (*self.key, "parameters"))
        if setting.flat_from is not None and (
            setting.form != "by-age" or setting.flat_from not in ages
        ):
            fault = f"needs the form by-age, and one of {ages_named(ages)}. Change it."
            raise InputError(fault, (*self.key, "flat_from"))
        given = setting.parameters or (Estimated(),) * count
        if self.uses and setting.parameters is None and not self._shares(ages).any():
            raise InputError(
                f"no ages are sampled for {self.name}, so its selectivity cannot be estimated. "
                "Give its parameters as plain numbers, or share another's by name.",
                self.key,
            )
        if not self.uses:
            found: list[Element] = [one.start or 1.0 for one in given]
        elif setting.form != "by-age":
            found = list(self._curve(given, guess, np.array([one is self for one in domes])))
        elif setting.parameters is None:
            found = self._relative(self._default_starts(guess), guess)
        else:
            found = self._by_age(given, guess)
        term = "index.sel.param.total" if self.is_of_index else "sel.param.total"
        for one, element in zip(given, found, strict=True):
            terms.prior(term, one, element if isinstance(element, Parameter) else None)
        return found

    def _shares(self, ages: range) -> NDArray:
        """Return the summed proportions at age of the years that use it."""
        each = [np.maximum(x.proportions[years], 0).sum(axis=0) for x, years in self.uses]
        return np.sum([np.zeros(len(ages)), *each], axis=0)

    def _seen(self, ages: range) -> NDArray:
        """Return which ages it has any bearing on. A fleet kills fish of every age."""
        if not self.is_of_index:
            return np.ones(len(ages), bool)
        counted = [(x.counted > 0) | ~np.isnan(x.numbers) for x, _ in self.uses]
        return np.any(counted, axis=(0, 1))

    def _curve(
        self, given: tuple[Estimated, ...], guess: Guess, turn: NDArray
    ) -> Iterator[Element]:
        ages = guess.stock.ages
        starts = curve_starts(given, ages, lambda: guess.selectivity(self.uses), turn)
        for name, one, start in zip(_CURVE, given, starts, strict=False):
            is_width = name.endswith("width")
            lower, upper = (_NARROWEST, len(ages)) if is_width else (ages[0] - 1, ages[-1])
            if one.fixed:
                yield max(one.start or 0.0, _NARROWEST * is_width)
                continue
            yield Parameter(
                f"selectivity_{self.name}_{name}",
                np.clip(start, lower, upper),
                lower,
                upper,
                positive=is_width,
                prior=Prior(distribution="uniform", lower=lower, upper=upper),
                ordinary_bounds=True,
            )

    def _by_age(self, given: tuple[Estimated, ...], guess: Guess) -> list[Element]:
        ages = guess.stock.ages
        if any((one.start or 0) > 1 for one in given):
            raise InputError("are at most 1. Correct them.", (*self.key, "parameters"))
        starts = np.array([0.5 if one.start is None else one.start for one in given])
        seen = self._seen(ages)
        is_free = np.array([not one.fixed for one in given]) & seen
        has_scale = ((starts > 0) & seen & ~is_free).any() or any(x.has_penalty for x in given)
        if self.has_free_scale and not has_scale and is_free.any():
            # Every multiple of it fits alike, so one age is held in place of the bounds.
            return self._relative(np.where(is_free, np.maximum(starts, _LOWEST_START), 0), guess)
        found = [
            self._at_age(age, start, 1.0) if free else float(start)
            for age, start, free in zip(ages, starts, is_free, strict=True)
        ]
        return _flattened(found, ages, self.setting.flat_from)

    def _default_starts(self, guess: Guess) -> NDArray:
        """Return a start for each age, which is zero for those younger than any that is caught."""
        ages = guess.stock.ages
        has_fish = np.cumsum(self._shares(ages)) > 0
        starts = np.maximum(guess.selectivity(self.uses), _LOWEST_START)
        return starts * has_fish * self._seen(ages)

    def _relative(self, starts: NDArray, guess: Guess) -> list[Element]:
        """Hold one age at 1, and estimate each other that starts above zero.

        Without a dome the oldest is held and none exceeds it. With one it is the best-sampled age.
        """
        ages, setting, shares = guess.stock.ages, self.setting, self._shares(guess.stock.ages)
        flat_from, may_dome = setting.flat_from, True
        if setting.parameters is None:
            may_dome = not self.is_of_oldest_fleet if setting.dome is None else setting.dome
            if flat_from is None:
                flat_from = self._default_flat_from(shares, guess)
        held = ages[-1] if flat_from is None else flat_from
        if may_dome or not starts[ages.index(held)]:
            held = min(ages[np.argmax(np.where(starts > 0, shares, -1))], held)
        starts, upper = starts / starts[ages.index(held)], _HIGHEST_RELATIVE if may_dome else 1.0
        found = [
            self._at_age(age, start, upper) if start and age != held else float(start)
            for age, start in zip(ages, starts, strict=True)
        ]
        flat = _flattened(found, ages, flat_from)
        return [element if start else 0.0 for element, start in zip(flat, starts, strict=True)]

    def _default_flat_from(self, shares: NDArray, guess: Guess) -> int:
        """Return the oldest sampled age but one, or for a fleet the oldest that an index counts."""
        ages = guess.stock.ages
        sampled = np.array(ages)[shares > 0].tolist()
        last = sampled[-2 if len(sampled) > 2 else -1]
        if self.is_of_index:
            return last
        return min(last, max(guess.oldest_indexed, ages[shares.argmax()]))

    def _at_age(self, age: int, start: float, upper: float) -> Parameter:
        start = float(np.clip(start or _LOWEST_START, _LOWEST, upper))
        return Parameter(
            f"selectivity_{self.name}_age_{age}",
            [start],
            _LOWEST,
            upper,
            prior=Prior(median=start, sd=_PRIOR_SD),
            meaning=f"the selectivity of {self.name} at age {age}",
            ordinary_bounds=True,
        )


def _flattened(elements: list[Element], ages: range, flat_from: int | None) -> list[Element]:
    last = len(ages) if flat_from is None else ages.index(flat_from)
    return [elements[min(place, last)] for place in range(len(ages))]


def years_of_blocks(blocks: tuple[Selectivity, ...], years: range, key: Key) -> NDArray:
    """Return the position of each catch year's block, and that of the last again for the next."""
    found = np.full(len(years), -1)
    for position, block in enumerate(blocks):
        own = np.isin(years, block.years or ())
        if len(twice := np.array(years)[own & (found >= 0)]):
            fault = f"{spans(twice)} is in two blocks. Put it in one."
            raise InputError(fault, (*key, position, "years"))
        found[own] = position
    rest = [position for position, block in enumerate(blocks) if block.years is None]
    if len(rest) > 1:
        raise InputError("only one block may leave out its years. Give them.", (*key, rest[1]))
    if rest:
        found[found < 0] = rest[0]
    # The last block runs on into any years that are added to the data.
    stated = np.flatnonzero(found >= 0)
    if len(stated):
        found[stated[-1] :] = found[stated[-1]]
    if len(missing := np.array(years)[found < 0]):
        raise InputError(f"no block has {spans(missing)}. Add those years to one.", key)
    return np.append(found, found[-1])
