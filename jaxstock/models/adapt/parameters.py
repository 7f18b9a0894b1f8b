"""Collect ADAPT's searched parameters, with their bounds, starts and priors. No JAX."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import spans, suggestion
from jaxstock.data.blocks import Block
from jaxstock.errors import InputError, Key
from jaxstock.models.parameter import Parameter
from jaxstock.models.priors import Prior, PriorChoice, catchability_prior

if TYPE_CHECKING:
    from jaxstock.models.adapt.options import Adapt


class Slot(NamedTuple):
    """Values that are each a searched parameter, or where ``position`` is negative a constant."""

    position: Any
    constant: Any


def held(value: float) -> Slot:
    return Slot(-1, float(value))


def stacked(slots: Sequence[Any]) -> Slot:
    """One slot of arrays, from a list of slots."""
    positions, constants = zip(*slots, strict=True) if slots else ((), ())
    return Slot(np.array(positions, int), np.array(constants, float))


class Ties(NamedTuple):
    """Penalties ``(ln first - ln second) / sd``."""

    first: Slot
    second: Slot
    sd: Any


class Registry:
    def __init__(self, model: "Adapt") -> None:
        self.model = model
        self.parameters: list[Parameter] = []
        self.abundance: list[int] = []
        """By parameter: 1 if it rises with the size of the stock, -1 if it falls, or 0."""
        self._ties: list[tuple[Slot, Slot, float]] = []
        self._named: dict[str, Slot] = {}

    def add(
        self,
        parameter: Parameter,
        *,
        abundance: int = 0,
        bounds: tuple[float, float] | None = None,
    ) -> Slot:
        """A new parameter, or the one that has its name already."""
        name = parameter.name
        if name in self._named:
            return self._named[name]
        if bounds := self.model.bounds.get(name, bounds):
            parameter = replace(
                parameter, lower=bounds[0], upper=bounds[1], bound_meanings=("", "")
            )
        slot = self._named[name] = Slot(len(self.parameters), 1.0)
        self.parameters.append(parameter)
        self.abundance.append(abundance)
        if prior := self.model.priors.get(name):
            self._ties.append((slot, held(prior.median or 1.0), prior.sd or 1.0))
        return slot

    def by_year(
        self,
        blocks: Sequence[Block],
        years: range,
        like: Parameter,
        key: Key,
        **options: int,
    ) -> list[Slot]:
        """The blocks' slot in each year. Their parameters are ``like`` this one but for the
        year."""
        slots: list[Slot] = []
        ends = [*(block.first_year or 0 for block in blocks[1:]), years.stop]
        if (blocks[0].first_year or 0) > years[0]:
            raise InputError(f"must start by {years[0]}. Remove it.", (*key, 0, "first_year"))
        for block, end in zip(blocks, ends, strict=True):
            span = range(years[0] + len(slots), min(end, years.stop))
            if not block.estimate:
                slots += [held(block.value or 1)] * len(span)
                continue
            for part in (
                [span[i : i + 1] for i in range(len(span))] if block.yearly else [span][: len(span)]
            ):
                name = f"{like.name}_{part[0]}" if len(blocks) > 1 or block.yearly else like.name
                name = block.name + f"_{part[0]}" * block.yearly if block.name else name
                new = name not in self._named
                meaning, start = f"{like.meaning} in {spans(part)}", block.value or like.start
                parameter = replace(like, name=name, meaning=meaning, start=start, prior=None)
                slot = self.add(parameter, bounds=block.bounds, **options)
                if block.prior_sd and new:
                    self._ties.append((slot, held(block.value or 1), block.prior_sd))
                if block.step_sd and slots:
                    self._ties.append((slot, slots[-1], block.step_sd))
                slots += [slot] * len(part)
        return slots

    def ties(self) -> Ties:
        first, second, sd = zip(*self._ties, strict=True) if self._ties else ((), (), ())
        return Ties(stacked(first), stacked(second), np.array(sd, float))

    def check_names(self, variances: Sequence[str]) -> None:
        known = [parameter.name for parameter in self.parameters]
        settings: Mapping[str, Any] = {
            "priors": known,
            "guesses": known,
            "bounds": [*known, *variances],
        }
        for key, names in settings.items():
            for name in set(getattr(self.model, key)) - set(names):
                raise InputError(
                    f"no such parameter. {suggestion(name, names)}", ("model", key, name)
                )

    def with_starts(self) -> list[Parameter]:
        """Stocks from small to vast, then stocks of random age structure; any guesses first."""
        model, rng = self.model, np.random.default_rng(self.model.start_seed)
        sizes = np.resize(np.log([1, 0.3, 3, 10, 30]), model.starts)
        shifts = sizes[:, None] + rng.normal(size=(model.starts, len(self.parameters)))
        shifts[:5] = sizes[:5, None]
        table = [one.start for one in self.parameters] * np.exp(shifts * self.abundance)
        if model.guesses:
            guessed = [model.guesses.get(one.name, one.start) for one in self.parameters]
            table = np.vstack([np.array(guessed), table])
        return [replace(one, start=x) for one, x in zip(self.parameters, table.T, strict=True)]


class AdaptPriors(PriorChoice):
    def defaults(self, estimate: NDArray, given: Collection[str]) -> list[tuple[str, Prior]]:
        return [
            (name, catchability_prior(x) if name.startswith("q_") else prior)
            for (name, prior), x in zip(super().defaults(estimate, given), estimate, strict=True)
        ]
