"""VPA-2BOX's parameters as ADAPT's settings."""

import math
from typing import Any, NamedTuple

from jaxstock.errors import Caution
from jaxstock.io.translation import Translation
from jaxstock.io.vpa2box.data import Data
from jaxstock.io.vpa2box.parameters import (
    FIXED,
    FREE,
    PRIOR,
    Entry,
    Parameters,
    blocks,
    shared_names,
)

OWN_VARIANCES = 999
_LARGEST_LINK = 10  # a held terminal parameter below this is a relative selectivity
_LOWEST_F = 1e-9


class Switches(NamedTuple):
    rescaled: bool
    override: float
    added: bool
    terminal_f: bool
    searched_q: bool


def add_parameters(
    into: Translation, parameters: Parameters, data: Data, switches: Switches
) -> None:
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
