"""ASPIC 7 input, as far as other programs' writers show it. The rest is refused by name."""

import re
from pathlib import Path
from typing import Any

from jaxstock.errors import Caution
from jaxstock.io.aspic.header import Header
from jaxstock.io.aspic.series import read_series
from jaxstock.io.files import InputFiles
from jaxstock.io.records import Records, number
from jaxstock.io.translation import Translation

_PARAMETERS = {"B1K": "b1_over_k", "MSY": "msy", "FMSY": "fmsy"}


def recognise(text: str) -> bool:
    return bool(re.match(r"""(\s*#.*\n)*\s*['"]?ASPIC-V7""", text, re.IGNORECASE))


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    records = Records(text, path, comments=("#",))
    header = Header(records)
    records.text("the version")
    header.set("title", records.title("the title") or path.stem)
    run, run_line = records.words("the run mode"), records.line
    mode = records.as_choice(run, ("FIT", "BOT"), "a run mode whose meaning is known")
    header.model()
    for word in {header.shape, header.loss} & {"GENGRID", "WTDSSE"}:
        raise records.error(
            f"{word} is not supported in an ASPIC 7 file, as its syntax is not documented. Use an "
            "ASPIC 5 file or an assessment file."
        )
    header.uncertainty(mode, run[2:], run_line)
    n_years, count = records.wholes(2, "the numbers of years and of series")
    header.n_series(count)
    records.numbers(1, "the random search's mode")
    records.numbers(3, "three tolerances")
    max_f, _, steps = records.numbers(3, "the ceiling on F, restarts, and sub-steps")
    header.ceiling(max_f)
    header.substeps(steps)
    header.seed()
    for label, name in _PARAMETERS.items():
        _parameter(header, label, name)
    series = [_series(header, position) for position in range(count)]
    if header.shape == "GENFIT":
        (start, flag, *bounds, factor), _ = _line(records, "POS", "start, flag, bounds, factor", 5)
        _set(header, "bmsy_over_k", start / 100, flag, [end / 100 for end in bounds])
        header.bounds_factor(factor)
    records.as_choice(records.words("DATA"), ["DATA"], "the start of the data")
    read_series(records, header.translation, series, n_years, weighted=False)
    return header.translation


def _line(records: Records, label: str, what: str, count: int) -> tuple[list[float], list[str]]:
    """A parameter's numbers, and the words of any B1 penalty."""
    words = records.words(f"the line of {label}")
    records.as_choice(words, [label], "the line of a parameter")
    values = records.as_numbers(words[1:], count, what)
    rest = words[1 + count :]
    rest = rest[: next((i for i, word in enumerate(rest) if word.startswith("#")), len(rest))]
    penalty = rest[:2] if label == "B1K" and "".join(rest[:1]).lower() == "penalty" else []
    if rest := rest[len(penalty) :]:
        kind = "value" if number(rest[0]) is not None else "prior"
        raise records.error(
            f"the {kind} '{rest[0]:.40}' on {words[0]} is not supported, as its meaning is not "
            "documented. Remove it."
        )
    return values, penalty


def _parameter(header: Header, label: str, name: str) -> None:
    records = header.records
    (start, flag, *bounds), penalty = _line(records, label, "start, flag and two bounds", 4)
    _set(header, name, start, flag, bounds)
    if penalty:
        header.b1_penalty(*records.as_numbers(penalty[1:], 1, "the penalty's weight"))


def _set(header: Header, name: str, start: float, flag: float, bounds: list[float]) -> None:
    header.parameter(name, start, header.estimated(flag), header.here)
    if flag:
        header.set(f"model.bounds.{name}", bounds)


def _series(header: Header, position: int) -> dict[str, Any]:
    values, _ = _line(header.records, "Q", "start, flag, series weight and two bounds", 5)
    start, flag, weight, *bounds = values
    settings: dict[str, Any] = {"weight": weight}
    settings |= (
        {"catchability_bounds": bounds} if header.estimated(flag) else {"catchability": start}
    )
    header.translation.places |= {("index", position, key): header.here for key in settings}
    if weight != 1:
        header.translation.notes.append(
            Caution(
                f"Line {header.records.line}: {weight:g} is taken as the series' weight. That "
                "reading of an ASPIC 7 file has not been checked against ASPIC 7.",
                "series-weight-unchecked",
            )
        )
    return settings
