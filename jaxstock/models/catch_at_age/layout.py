"""Match the settings to a stock's fleets and indices: who has which selectivity, F and q."""

from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import spans, suggestion
from jaxstock.data.stock import Stock
from jaxstock.errors import Caution, InputError, Key, Message, Note
from jaxstock.models.catch_at_age.observed import Source
from jaxstock.models.catch_at_age.problem import Surveys, curve_of
from jaxstock.models.catch_at_age.samples import FleetData, IndexData, fleets_of, indices_of
from jaxstock.models.catch_at_age.selectivity import Block, years_of_blocks
from jaxstock.models.catch_at_age.settings import (
    CatchAtAgeSettings,
    Estimated,
    FleetModel,
    IndexModel,
    Selectivity,
)
from jaxstock.models.catch_at_age.starts import Guess
from jaxstock.models.catch_at_age.terms import Element, Terms
from jaxstock.models.parameter import Parameter
from jaxstock.models.priors import Prior
from jaxstock.models.vpa.observations import rows

_F_BOUNDS = 1e-15, 150.0
_CLOSED_F = 1e-20  # not zero, so that a closed fleet still has a composition to predict
_UNKNOWN_CATCH_STEP_SD = 0.3
_SCALE_RANGE = np.exp(25.0)
_PRIOR_SD = 5.0


def scale(name: str, start: float, meaning: str = "") -> Parameter:
    """Declare a positive parameter that has no natural size, and may start far from its own."""
    return Parameter(
        name,
        [start],
        start / _SCALE_RANGE,
        start * _SCALE_RANGE,
        prior=Prior(median=start, sd=2 * _PRIOR_SD),
        meaning=meaning,
        bound_meanings=(None, None),
    )


def _is_free(setting: Estimated) -> bool:
    return not (setting.fixed or setting.has_penalty)


def _mean_landed_age(fleet: FleetData) -> float:
    """Return the mean age in a fleet's landings, counted from the stock's first."""
    shares = fleet.landings.proportions.sum(axis=0)
    return shares @ np.arange(len(shares)) / max(shares.sum(), 1.0)


class Layout:
    """The elements of each array of selectivity, F and catchability.

    Making it adds their penalties to ``terms``, and raises `InputError` for any setting that does
    not suit the stock.
    """

    def __init__(self, model: CatchAtAgeSettings, stock: Stock) -> None:
        self.model, self.stock = model, stock
        self.warnings = list[Message]()
        self.terms, self.guess = Terms(model), Guess(stock)
        self.fleets = fleets_of(stock, self.warnings)
        self.indices = indices_of(stock, self.warnings)
        self._check_names()
        self._blocks: dict[str, Block] = {}
        self.fleet_block = np.column_stack([*map(self._blocks_of_fleet, self.fleets)])
        """The number of each fleet's block, by year."""
        by_index = [*map(self._blocks_of_index, self.indices)]
        self.index_block = np.reshape(by_index, (-1, len(rows(stock)))).T.astype(int)
        domes = [block for block in self.blocks if block.is_estimated_dome]
        self.selectivity = [block.elements(self.guess, self.terms, domes) for block in self.blocks]
        self.full_f = np.array([self._full_f(i) for i in range(len(self.fleets))], object).T
        by_year = [self._catchability(i) for i in range(len(self.indices))]
        self.catchability = np.array(by_year, object).reshape(-1, len(rows(stock))).T

    @property
    def blocks(self) -> list[Block]:
        return list(self._blocks.values())

    def of_fleet(self, fleet: FleetData) -> FleetModel:
        return self.model.fleets.get(fleet.name, FleetModel())

    def of_index(self, index: IndexData) -> IndexModel:
        return self.model.indices.get(index.sample.name, IndexModel())

    def _check_names(self) -> None:
        fleets, indices = [x.name for x in self.fleets], [x.sample.name for x in self.indices]
        sources = [*fleets, *(fleet.discards.name for fleet in self.fleets), *indices]
        if twice := {name for name in sources if sources.count(name) > 1}:
            raise InputError(f"an index and a fleet are both named '{twice.pop()}'. Rename one.")

        def check(names: Collection[str | None], known: list[str], key: Key) -> None:
            for name in names:
                if name is not None and name not in known:
                    raise InputError(f"there is no '{name}'. {suggestion(name, known)}", key)

        check(self.model.fleets, fleets, ("model", "fleets"))
        check(self.model.indices, indices, ("model", "indices"))
        check(self.model.sample_size_factors, sources, ("model", "sample_size_factors"))
        for name, setting in self.model.indices.items():
            check([setting.fleet], fleets, ("model", "indices", name, "fleet"))

    def _block(self, setting: Selectivity, name: str, key: Key, *, is_of_index: bool) -> int:
        """Return the number of the block of this name, which is added if it is new."""
        name = setting.name or name
        self._blocks.setdefault(name, Block(name, setting, key, is_of_index))
        return list(self._blocks).index(name)

    def _blocks_of_fleet(self, fleet: FleetData) -> NDArray:
        setting, key = self.of_fleet(fleet), ("model", "fleets", fleet.name, "selectivity")
        given = setting.selectivity or (Selectivity(),)
        positions, numbers = years_of_blocks(given, self.stock.years, key), []
        steps = setting.f_steps
        for position, one in enumerate(given):
            name = f"{fleet.name}_{position + 1}" if len(given) > 1 else fleet.name
            numbers.append(self._block(one, name, (*key, position), is_of_index=False))
            if (years := positions == position).any():
                block = self.blocks[numbers[-1]]
                block.uses += [(fleet.landings, years), (fleet.discards, years)]
                block.is_of_oldest_fleet |= fleet is max(self.fleets, key=_mean_landed_age)
                block.has_free_scale &= not (steps.fixed or steps.has_penalty)
                block.has_free_scale &= _is_free(setting.first_f) or not years[0]
                if block.is_of_oldest_fleet and block.setting.leaves_the_dome_open:
                    text = (
                        "the oldest ages are taken to be fully selected. If they are not, SSB is "
                        "understated, perhaps by half. To see, give its selectivity dome = true."
                    )
                    self.warnings.append(Note(text, "no-dome-assumed", fleet.name))
        return np.array(numbers)[positions]

    def _blocks_of_index(self, index: IndexData) -> NDArray:
        setting, sample = self.of_index(index), index.sample
        key = ("model", "indices", sample.name, "selectivity")
        is_aged = (sample.proportions > 0).any(axis=0).sum() > 1
        level = Selectivity(parameters=[1.0] * len(self.stock.ages))
        own = setting.selectivity or (Selectivity() if is_aged else level)
        number = self._block(own, sample.name, key, is_of_index=True)
        if setting.fleet is not None:
            linked = self.fleet_block[:, [x.name for x in self.fleets].index(setting.fleet)]
            for number in set(linked.tolist()):
                self.blocks[number].has_free_scale = False
            return linked
        if (is_seen := ~np.isnan(sample.total)).any():
            self.blocks[number].uses.append((sample, is_seen))
            self.blocks[number].has_free_scale &= _is_free(setting.q)
        return np.full(len(is_seen), number)

    def starting_selectivity(self, blocks: NDArray) -> NDArray:
        """Return the selectivity by year and age with which the search begins."""
        ages, found = np.array(self.stock.ages), []
        for block, elements in zip(self.blocks, self.selectivity, strict=True):
            starts = [x.start if isinstance(x, Parameter) else x for x in elements]
            values = np.array([np.ravel(start)[0] for start in starts])
            found.append(values if block.setting.form == "by-age" else curve_of(values, ages, np))
        return np.array(found)[blocks]

    def _full_f(self, position: int) -> list[Element]:
        fleet, years = self.fleets[position], self.stock.years
        setting, terms = self.of_fleet(fleet), self.terms
        first, steps = setting.first_f, setting.f_steps
        starts = np.full(len(years), first.start)
        if not first.start:
            selectivity = self.starting_selectivity(self.fleet_block[:, position])
            rates = self.guess.rates(fleet.landings, selectivity * (1 - fleet.released))
            starts = np.minimum(rates[:-1], 1.0)
        walk: list[Element] = [
            Parameter(
                f"full_f_{fleet.name}_{year}",
                [start],
                *_F_BOUNDS,
                prior=Prior(median=start, sd=_PRIOR_SD),
                meaning=f"the F of {fleet.name} in {year}",
                ordinary_bounds=True,
            )
            for year, start in zip(years, np.clip(starts, *_F_BOUNDS).tolist(), strict=True)
        ]
        if first.fixed:
            walk[0] = max(first.start or 0.0, _CLOSED_F)
        terms.prior("Fmult.year1.total", first, walk[0])
        if steps.fixed:
            return walk[:1] * len(years)
        terms.steps("Fmult.devs.total", steps, walk)
        if steps.has_penalty:
            return walk
        is_closed = fleet.is_closed & ((np.arange(len(years)) > 0) | _is_free(first))
        self._bridge_unknown_catches(fleet, walk, is_closed)
        return [_CLOSED_F if closed else f for f, closed in zip(walk, is_closed, strict=True)]

    def _bridge_unknown_catches(
        self, fleet: FleetData, walk: list[Element], is_closed: NDArray
    ) -> None:
        """Let F follow a random walk through the years whose landings are unknown."""
        is_unknown = ~(fleet.landings.total[:-1] >= 0) & ~is_closed
        if not is_unknown.any():
            return
        is_bridged = (is_unknown[1:] | is_unknown[:-1]) & ~(is_closed[1:] | is_closed[:-1])
        for year in np.flatnonzero(is_bridged).tolist():
            self.terms.pull("Fmult.devs.total", walk[year + 1], walk[year], _UNKNOWN_CATCH_STEP_SD)
        text = (
            f"no catch is known in {spans(np.array(self.stock.years)[is_unknown])}, so F there "
            "follows a random walk. If the fishery was closed, give a catch of 0."
        )
        self.warnings.append(Caution(text, "unknown-catch", fleet.name))

    def _catchability(self, position: int) -> list[Element]:
        """Return an index's q by year. In a year without a value it is that of the one before."""
        index = self.indices[position]
        setting, sample = self.of_index(index), index.sample
        is_seen, start = ~np.isnan(sample.total), setting.q.start
        if not start:
            selectivity = self.starting_selectivity(self.index_block[:, position])
            start = float(np.median(self.guess.rates(sample, selectivity)))
        is_informed = bool(is_seen.any() and setting.emphasis)
        walk: list[Element] = [start]
        if is_informed and not setting.q.fixed:
            walk = [scale(f"q_{sample.name}", start, f"the catchability of {sample.name}")]
        if is_informed and not setting.q_steps.fixed:
            later = np.array(rows(self.stock))[is_seen][1:].tolist()
            walk += [scale(f"q_{sample.name}_{year}", start) for year in later]
        self.terms.prior("q.year1", setting.q, walk[0])
        self.terms.steps("q.devs", setting.q_steps, walk)
        return [walk[i] for i in np.clip(np.cumsum(is_seen) - 1, 0, len(walk) - 1).tolist()]

    def surveys(self) -> Surveys:
        """Return when each index sees the stock, and with what selectivity."""
        shares = np.zeros((2, len(rows(self.stock)), len(self.indices), len(self.stock.ages)))
        timings = []
        for position, index in enumerate(self.indices):
            stated = self.of_index(index).timing
            timings.append(timing := index.timing if stated is None else stated)
            if timing == "spawning":
                before = ("f_before_spawning", "m_before_spawning")
                shares[:, :, position] = [*map(self.stock.biology, before)]
            elif timing != "mean":
                shares[:, :, position] = timing
        is_mean = np.array([timing == "mean" for timing in timings])
        follows = np.array([self._follows_fishery(index) for index in self.indices])
        return Surveys(
            block=self.index_block,
            f_share=shares[0],
            m_share=shares[1],
            is_mean=is_mean if is_mean.any() else None,
            follows_fishery=follows if follows.any() else None,
        )

    def _follows_fishery(self, index: IndexData) -> bool:
        setting = self.of_index(index)
        return index.follows_fishery and not (setting.selectivity or setting.fleet)

    def sources(self) -> Iterator[Source]:
        """Yield the landings and the discards of each fleet, and then the indices."""
        model = self.model
        is_selected = np.ones((len(self.blocks), len(self.stock.ages)), bool)
        for number, block in enumerate(self.blocks):
            if block.setting.form == "by-age":
                is_selected[number] = [element != 0 for element in self.selectivity[number]]

        def factor(name: str) -> float:
            return model.sample_size_factors.get(name, 1.0)

        for fleet, blocks, f in zip(self.fleets, self.fleet_block.T, self.full_f.T, strict=True):
            setting = self.of_fleet(fleet)
            is_open = np.append(f, f[-1]) != _CLOSED_F
            is_possible = (is_selected[blocks] & is_open[:, None])[:, None] & (fleet.fates > 0)
            composition = setting.composition or model.composition
            landings, discards = fleet.landings, fleet.discards
            yield Source(
                landings,
                "landings",
                setting.emphasis,
                composition,
                factor(landings.name),
                is_possible[:, 0],
            )
            yield Source(
                discards,
                "discards",
                setting.discards_emphasis,
                composition,
                factor(discards.name),
                is_possible[:, 1],
                fleet.released > 0,
            )
        for index, blocks in zip(self.indices, self.index_block.T, strict=True):
            own, sample = self.of_index(index), index.sample
            composition = own.composition or model.composition
            yield Source(
                sample, "index", own.emphasis, composition, factor(sample.name), is_selected[blocks]
            )
