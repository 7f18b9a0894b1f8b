"""SPiCT's input list, or a fit that holds one, as a state-space production model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock.errors import Caution, InputError, Note
from jaxstock.io.r.objects import Value
from jaxstock.io.spict import Kind, Series, add_series
from jaxstock.io.tables.delimited import Grid
from jaxstock.io.translation import Translation
from jaxstock.models.state_space_production.layout import STEPS

_SERIES: dict[str, Kind] = {"C": "catch", "I": "index", "E": "effort"}
_QUANTITIES = {
    "logn": "shape",
    "logalpha": "alpha",
    "logbeta": "beta",
    "logr": "r",
    "logK": "k",
    "logm": "m",
    "logbkfrac": "b1_over_k",
    "logsdb": "process_sd",
    "logsdf": "f_sd",
    "logsdc": "sd_catch",
}
_OF_EACH_INDEX = {"logq": "q", "logsdi": "sd"}
_DEFAULT_PRIORS = ("logn", "logalpha", "logbeta")
_OF_MODELS_THAT_ARE_OFF = ("logqf", "logsde", "logsdm", "logpsi", "mu")
_OFF: dict[str, tuple[float | str, str]] = {
    "robflagc": (0, "robust errors in the catch"),
    "robflagi": (0, "robust errors in an index"),
    "timevaryinggrowth": (0, "productivity that changes"),
    "logmcovflag": (0, "a covariate of productivity"),
    "nseasons": (1, "seasons"),
    "simple": (0, "a catch that is known exactly"),
    "nspinup": (0, "years before the data"),
    "effortmodel": ("RW", "another model of F than a random walk"),
    "btype": ("lamperti", "another form of the process error"),
    "eulertype": ("hard", "time steps that follow the observations"),
    "stabilise": (1, "a fit without SPiCT's wide stabilising priors"),
}
"""The options that jaxstock does not have, and the values that switch them off."""


class _List(Grid):
    """Stands for the table of a series, which in an R list has no lines."""

    def error(self, line: int, fault: str) -> InputError:
        return InputError(f"{self.name}: {fault}")


def is_input(value: Value) -> bool:
    return value.type == "VEC" and "obsC" in value.names()


def is_fit(value: Value) -> bool:
    return bool((inp := value.get("inp")) and is_input(inp) and value.get("opt"))


def translate_fit(fit: Value, title: str) -> Translation:
    """Restate the input of a fit. Its estimates are not used."""
    made = translate(fit["inp"], title)
    if objective := fit["opt"].get("objective"):
        text = f"The model is fitted afresh. SPiCT's own objective was {objective.number():.4f}."
        made.notes.append(Note(text, "saved-objective"))
    return made


def translate(inp: Value, title: str) -> Translation:
    """Restate the list as a user wrote it, or as ``check.inp`` completed it."""
    made = Translation({"title": title, "model": {"kind": "state-space-production"}})
    made.names_unused = True
    series = list(_series(inp, made))
    grid = _List(str(inp.place), [], "")
    add_series(made, [(grid, one) for one in series], grid.name)
    _refuse_unsupported(inp)
    indices = [one.name for one in series if one.kind == "index"]
    for name, settings in (("priors", _priors(inp, indices)), ("fixed", _fixed(inp, indices))):
        if settings:
            made.set(f"model.{name}", settings, (inp.place, None))
    if (kind := inp.get("msytype")) and kind.strings() == ["d"]:
        made.set("model.reference_points", "deterministic")
    if (is_late := inp.get("start.in.first.data.point")) and not is_late.number():
        made.set("model.start", "new-year")
    if (step := inp.get("dteuler")) and step.number() != 1 / STEPS:
        text = (
            f"SPiCT's dteuler is {step.number():g} of a year, and the time step here is "
            f"1/{STEPS}, so the estimates will differ."
        )
        made.notes.append(Caution(text, "setting-ignored"))
    return made


def _each(value: Value | None) -> list[Value]:
    """Return the vectors in a list, or the one vector that stands for such a list."""
    if value is None:
        return []
    return [element for _, element in value.items()] if value.type == "VEC" else [value]


def _series(inp: Value, made: Translation) -> Iterator[Series]:
    """Yield the catch, the indices and any effort, without the values that SPiCT leaves out."""
    for letter, kind in _SERIES.items():
        observed = _each(inp.get(f"obs{letter}"))
        for position, vector in enumerate(observed):
            if not (values := vector.numbers().ravel()).size and kind != "catch":
                continue
            name = f"obs{letter}{position + 1 if len(observed) > 1 else ''}"
            times, factors, durations = (
                _beside(inp.get(key), position, len(values))
                for key in (f"time{letter}", f"stdevfac{letter}", f"dt{letter.lower()}")
            )
            if times is None:
                raise vector.error(f"has no times. Give them as time{letter} in R.")
            if kind == "catch" and (values == 0).any():
                text = "Catches of zero are taken as unknown, as SPiCT leaves them out."
                made.notes.append(Caution(text, "catch-unknown"))
            rows = ~np.isnan(values) & (values != 0)
            if kind == "catch" and durations is None and len(times) > 1:
                durations = np.full(len(times), np.diff(np.sort(times)).min())
            yield Series(
                kind=kind,
                name=name,
                lines=np.zeros(rows.sum(), int),
                times=times[rows],
                values=values[rows],
                sd_factors=None if factors is None else factors[rows],
                durations=None if durations is None else durations[rows],
            )


def _beside(value: Value | None, position: int, count: int) -> NDArray | None:
    """Return what a list gives for each observation of a series. One number serves them all."""
    vectors = _each(value)
    if position >= len(vectors):
        return None
    numbers = vectors[position].numbers()
    return np.full(count, numbers.item()) if numbers.size == 1 else vectors[position].numbers(count)


def _refuse_unsupported(inp: Value) -> None:
    def refusal(value: Value, meaning: str, remedy: str) -> InputError:
        return value.error(
            f"asks for {meaning}, which jaxstock does not have. {remedy} in R to fit without it."
        )

    for name, (off, meaning) in _OFF.items():
        if (value := inp.get(name)) and set(value.strings()) - {str(off)}:
            raise refusal(value, meaning, f"Set it to {off!r}")
    if (value := inp.get("logmcovariate")) and not inp.get("logmcovflag"):
        raise refusal(value, _OFF["logmcovflag"][1], "Remove it")
    if (value := inp.get("MSYregime")) and len(set(value.strings())) > 1:
        raise refusal(value, "regimes of productivity", "Remove it")
    shared = "a catchability or an error that indices share"
    for name in ("mapq", "mapsdi"):
        if (value := inp.get(name)) and len(set(value.strings())) < len(value.strings()):
            raise refusal(value, shared, "Remove it")
    for name in ("onealpha", "onesdi"):
        if (value := inp.get(name)) and value.number() and len(_each(inp.get("obsI"))) > 1:
            raise refusal(value, shared, "Remove it")


def _by_quantity(
    inp: Value, name: str, parts: list[Any], indices: list[str]
) -> Iterator[tuple[str, Any]]:
    """Yield jaxstock's names for one of SPiCT's quantities, each with its part of a setting."""
    if name in _QUANTITIES:
        yield _QUANTITIES[name], parts[0]
        return
    if len(parts) not in (1, len(indices)):
        raise inp.error(f"has {len(parts)} of {name} for {len(indices)} indices. Give one each.")
    stated = inp.get("mapq" if name == "logq" else "mapsdi")
    order = stated.numbers(len(indices)) if stated else range(1, len(indices) + 1)
    for index, number in zip(indices, order, strict=True):
        yield f"{_OF_EACH_INDEX[name]}_{index}", parts[int(number - 1) % len(parts)]


def _priors(inp: Value, indices: list[str]) -> dict[str, Any]:
    """Return the priors, each of which SPiCT gives as a log median, an sd and a switch."""
    found: dict[str, Any] = {}
    for name, value in inp.items_at("priors"):
        parts = [_prior(part) for part in _each(value)]
        if name in _OF_MODELS_THAT_ARE_OFF or not (any(parts) or name in _DEFAULT_PRIORS):
            continue
        if name not in _QUANTITIES and name not in _OF_EACH_INDEX:
            raise value.error(
                "is a prior that jaxstock does not have. Remove it in R to fit without it."
            )
        for quantity, prior in _by_quantity(inp, name, parts or [None], indices):
            if prior or name in _DEFAULT_PRIORS:
                found[quantity] = prior or "off"
    return found


def _prior(value: Value) -> dict[str, float] | None:
    numbers = value.numbers().ravel().tolist()
    if len(numbers) < 2:
        raise value.error("needs a mean and an sd, as in c(log(2), 0.5, 1). Correct it in R.")
    if len(numbers) > 2 and numbers[2] != 1:
        return None
    return {"median": _from_log(numbers[0]), "sd": numbers[1]}


def _fixed(inp: Value, indices: list[str]) -> dict[str, float]:
    """Return the parameters whose phase is negative, at their starting values."""
    starts = dict(inp.items_at("ini"))
    found: dict[str, float] = {}
    for name, phase in inp.items_at("phases"):
        is_known = name in _QUANTITIES or name in _OF_EACH_INDEX
        if not (is_known or name in ("logF", "logB")) or phase.number() > 0:
            continue
        if name in ("logalpha", "logbeta", "logr", "logbkfrac", "logF", "logB"):
            raise phase.error("holds what jaxstock cannot hold. Give it a narrow prior in R.")
        if name not in starts and name != "logn":
            raise phase.error(f"holds a parameter that has no value. Give it as ini${name} in R.")
        logs = starts[name].numbers().ravel().tolist() if name in starts else [np.log(2)]
        found |= {own: _from_log(x) for own, x in _by_quantity(inp, name, logs, indices)}
    return found


def _from_log(logarithm: float) -> float:
    """Return the number that was meant, without the rounding error of its logarithm."""
    with np.errstate(over="ignore"):
        return float(f"{np.exp(logarithm):.12g}")
