"""VPA-2BOX's parameter file, in which only its position tells what a parameter is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from jaxstock._base.text import listed
from jaxstock.errors import Caution, InputError
from jaxstock.io.records import Records, words_of
from jaxstock.io.translation import Translation
from jaxstock.io.vpa2box.data import COMMENTS, Data

FIXED, FREE, PRIOR, WALK, DEVIATION = range(5)
_METHODS = {0.1: WALK, 0.2: DEVIATION, 0.3: PRIOR} | {float(code): code for code in range(5)}
_MAX_PARAMETERS = 250_000
_SMALLEST = 1e-30


@dataclass(eq=False)
class Entry:
    """One parameter: its bounds, start, method of estimation and standard deviation."""

    place: tuple[Path, int]
    lower: float
    start: float
    upper: float
    method: int
    sd: float
    copies: "Entry | None" = None
    block: str = ""
    position: int = 0

    @property
    def source(self) -> "Entry":
        """The entry whose value it takes, which may be itself."""
        if self.copies and self.copies.method != FIXED and self.copies.block != self.block:
            raise self.error(
                f"a {self.block} that copies a {self.copies.block} is not supported. Estimate or "
                "fix it."
            )
        return self.copies or self

    def bounds(self, lowest: float = _SMALLEST, highest: float = 1e30) -> list[float]:
        return [max(self.lower, lowest), min(self.upper, highest)]

    def require(self, *methods: int) -> None:
        """Refuse a method of estimation other than these."""
        if self.method not in methods:
            names = ["holding it", "estimating it", "a prior", "a random walk", "a deviation"]
            raise self.error(
                f"{names[self.method]} (method {self.method}) is not supported for a {self.block}. "
                f"Use method {listed(methods, conjunction='or')}."
            )

    @property
    def subject(self) -> str:
        """The subject of a warning about this parameter."""
        return f"{self.place[0].name}, line {self.place[1]}"

    def error(self, fault: str) -> InputError:
        return InputError(f"{self.place[0]}, line {self.place[1]}: {fault}")


class Parameters:
    """The entries of a parameter file, in order."""

    def __init__(self, text: str, path: Path) -> None:
        self.records = records = Records(text, path, COMMENTS)
        self.entries: list[Entry] = []
        self.blocks: dict[str, list[Entry]] = {}
        estimated = None
        while records.peek():
            line = records.text("a parameter").lstrip()
            repeated = line.startswith("$")
            what = "lower bound, start, upper bound, method and sd"
            *count, lower, start, upper, code, sd = records.as_numbers(
                words_of(line.lstrip("$")), 5 + repeated, what
            )
            times = records.as_whole(count[0], "the count after $") if repeated else 1
            if not 0 <= times <= _MAX_PARAMETERS - len(self.entries):
                raise records.error(f"the count after $ is {times}. Correct it.")
            copies = self._copied(code, estimated) if code < 0 else None
            if code >= 0 and code not in _METHODS:
                raise records.error(f"there is no method {code:g}. Give 0 to 3, or a negative one.")
            method = _METHODS.get(code, FIXED)
            place = (path, records.line)
            self.entries += [
                Entry(place, lower, start, upper, method, sd, copies) for _ in range(times)
            ]
            estimated = self.entries[-1] if times and method != FIXED else estimated

    def divide(self, data: Data, *, with_q: bool) -> None:
        """Divide the entries into their blocks, whose sizes follow from the data."""
        n_ages, n_years = len(data.ages), len(data.years)
        sizes = {
            "terminal parameter": n_ages - 1,
            "F-ratio": n_years,
            "natural mortality": n_ages,
            "mixing rate": n_ages,
            "stock-recruit parameter": 5,
            "variance scale": data.n_indices,
            "catchability": data.n_indices * n_years * with_q,
        }
        if len(self.entries) != sum(sizes.values()):
            needed = listed([f"{size} for {name}" for name, size in sizes.items() if size])
            raise self.records.error(
                f"the file has {len(self.entries)} parameters, but the model needs "
                f"{sum(sizes.values())}: {needed}. Add or remove lines."
            )
        entries = iter(self.entries)
        for name, size in sizes.items():
            self.blocks[name] = [next(entries) for _ in range(size)]
            for position, entry in enumerate(self.blocks[name]):
                entry.block, entry.position = name, position

    def _copied(self, code: float, estimated: Entry | None) -> Entry:
        if code == -0.1:
            if estimated is None:
                raise self.records.error(
                    "method -0.1 copies the last estimated parameter, but none comes before it. "
                    "Estimate or fix this one."
                )
            return estimated
        if not code.is_integer() or -code > len(self.entries):
            raise self.records.error(f"method {code:g} must name an earlier parameter. Correct it.")
        named = self.entries[int(-code) - 1]
        return named.copies or named


def blocks(
    entries: Sequence[Entry], years: Sequence[int], shared: dict[Entry, str], unit: float = 1.0
) -> list[dict[str, Any]]:
    """Return the entries of these years as blocks. Those that are ``shared`` keep that name."""
    found: list[dict[str, Any]] = []
    sources = [entry.source for entry in entries]
    for i, (entry, source, year) in enumerate(zip(entries, sources, years, strict=True)):
        source.require(FIXED, FREE, PRIOR, WALK)
        block: dict[str, Any] = {"value": unit * source.start}
        if source.method != FIXED:
            block |= {"estimate": True, "bounds": [unit * end for end in source.bounds()]}
            block |= {"name": shared[source]} if source in shared else {}
            block |= {"prior_sd": source.sd} if source.method == PRIOR else {}
            block |= {"step_sd": source.sd} if entry.method == WALK else {}
        if (entry.method == WALK and (not i or years[i - 1] != year - 1)) or (
            source.method == WALK and source not in entries
        ):
            raise source.error(f"this random walk needs a {entry.block} in use in the year before.")
        like_last = bool(found) and block == {
            k: x for k, x in found[-1].items() if k not in ("first_year", "yearly")
        }
        if i and (source is sources[i - 1] or (source.method == FIXED and like_last)):
            continue
        alone = [sources.count(sources[j]) == 1 for j in (i - 1, i)]
        following = years[i + 1] if i + 1 < len(years) else year + 1
        if like_last and all(alone) and following - years[i - 1] == 2 and "name" not in block:
            found[-1]["yearly"] = True
        else:
            found.append({"first_year": year} | block)
    return found


def shared_names(runs: Sequence[Sequence[Entry]], prefix: str) -> dict[Entry, str]:
    """Return a name for each estimate that serves more than one stretch of years."""
    seen: set[Entry] = set()
    names = {}
    for run in runs:
        sources = [entry.source for entry in run]
        for source, before in zip(sources, [None, *sources], strict=False):
            if source is not before and source in seen:
                names[source] = f"{prefix}_{source.position + 1}_shared"
            seen.add(source)
    return names


# VPA-2BOX's parameters as ADAPT's settings.


OWN_VARIANCES = 999
_LARGEST_LINK = 10  # a held terminal parameter below this is a relative selectivity
_LOWEST_F = 1e-9


class Switches(NamedTuple):
    """The options of the control file that decide what the parameters mean."""

    rescaled: bool
    override: float
    added: bool
    terminal_f: bool
    searched_q: bool


def add_parameters(
    into: Translation, parameters: Parameters, data: Data, switches: Switches
) -> None:
    """Restate the terminal parameters, F-ratios, M and stock-recruit curve as settings."""
    into.set("model.kind", "adapt")
    into.set("model.plus_group_method", "conserved")
    for age, entry in zip(data.ages, parameters.blocks["terminal parameter"], strict=False):
        _terminal(into, entry, age, data.ages, switches.terminal_f)
    ratios = parameters.blocks["F-ratio"]
    into.set(
        "model.f_ratio",
        blocks(ratios, data.years, shared_names([ratios], "f_ratio")),
        ratios[0].place,
    )
    mortality = parameters.blocks["natural mortality"]
    for entry in mortality:
        entry.source.require(FIXED)
    for entry in parameters.blocks["mixing rate"]:
        entry.source.require(FIXED)
        if entry.source.start:
            raise entry.error(
                f"a mixing rate of {entry.source.start:g} is not supported, as fish cannot leave "
                "the one zone. Set it to 0."
            )
    into.set(
        "stock.natural_mortality", [entry.source.start for entry in mortality], mortality[0].place
    )
    _stock_recruit(into, parameters.blocks["stock-recruit parameter"])


def _stock_recruit(into: Translation, entries: list[Entry]) -> None:
    """Restate the parameters of the stock-recruit penalty."""
    if not (curve := into.document["model"].get("stock_recruit")):
        if estimated := [entry for entry in entries if entry.method != FIXED]:
            text = "no stock-recruit parameter is estimated, as the control file has no penalty."
            into.notes.append(Caution(text, "setting-ignored", estimated[0].subject))
        return
    alpha, beta, rho, sd = (entries[position].source for position in (0, 1, 3, 4))
    for entry in (rho, sd):
        entry.require(FIXED)
    if not abs(rho.start) < 1:
        raise rho.error("the autocorrelation must be below 1. Correct it.")
    if beta is alpha and alpha.method != FIXED:
        raise entries[1].error(
            "a stock-recruit parameter that copies another is not supported. Estimate or fix it."
        )
    # Its sd is that of the innovations.
    curve |= {"autocorrelation": rho.start, "sigma": sd.start / math.sqrt(1 - rho.start**2)}
    for name, entry in {"alpha": alpha, "beta": beta}.items():
        entry.require(FIXED, FREE, PRIOR)
        if entry.method == FIXED:
            into.set(f"model.fixed.{name}", entry.start, entry.place)
        else:
            _estimate(into, name, entry)
        if entry.method == PRIOR:
            text = f"as in VPA-2BOX, the prior on the stock-recruit curve's {name} is not used."
            into.notes.append(Caution(text, "prior-unused", entry.subject))


def _terminal(into: Translation, entry: Entry, age: int, ages: range, by_f: bool) -> None:
    """Restate one age's terminal parameter as estimated, fixed, or linked to another age's F."""
    model: dict[str, Any] = into.document["model"]
    source = entry.source
    source.require(FIXED, FREE, PRIOR)
    if source is not entry and source.method != FIXED:
        if not by_f:
            raise entry.error("a copy of another age's numbers is not supported. Link its F.")
        into.set(f"model.linked_f.{age}", {"age": ages[source.position]}, entry.place)
    elif source.method == FIXED and source.start < _LARGEST_LINK:
        if source is not entry:
            raise entry.error(
                f"a copy of the fixed terminal parameter on line {source.place[1]} is not "
                f"supported: VPA-2BOX holds this age's {'F' if by_f else 'numbers'} at "
                f"{source.start:g}, and does not link it. To link it, use method 0 and give the "
                "reference age in the fifth column."
            )
        if source.sd <= 0:
            raise entry.error(
                "a held terminal parameter is a link, whose reference age (the fifth column) must "
                "be above 0. Give one, or estimate it."
            )
        into.set(f"model.linked_f.{age}", {"age": source.sd, "ratio": source.start}, entry.place)
        into.places.setdefault(("model", "linked_f"), entry.place)
    elif source.method == FIXED:
        if by_f:
            raise entry.error(
                f"a terminal F of {source.start:g} cannot be held. Estimate or link it."
            )
        into.set(f"model.fixed_survivors.{age + 1}", source.start, entry.place)
    else:
        name = f"f_age_{age}" if by_f else f"survivors_age_{age + 1}"
        model.setdefault("estimate_f_ages" if by_f else "estimate_ages", []).append(
            age + (not by_f)
        )
        _estimate(into, name, entry)
        if entry.method == PRIOR:
            into.set(f"model.priors.{name}", {"median": entry.start, "sd": entry.sd}, entry.place)


def _estimate(into: Translation, name: str, entry: Entry) -> None:
    into.set(f"model.guesses.{name}", entry.start, entry.place)
    into.set(f"model.bounds.{name}", entry.bounds(_LOWEST_F), entry.place)
