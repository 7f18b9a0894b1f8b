"""ASPIC 5 input: 22 records, then the data."""

import re
from pathlib import Path

from jaxstock.io.aspic.header import Header
from jaxstock.io.aspic.series import read_series
from jaxstock.io.files import InputFiles
from jaxstock.io.records import Records, number
from jaxstock.io.translation import Translation

_MODES = ("FIT", "BOT", "IRF")
_B1_BOUNDS = [1e-6, 100.0]  # ASPIC has none
_FOX_BOUNDS_FACTOR = 8.0


def recognise(text: str) -> bool:
    """By its first record or, should that be mistyped, its third."""
    return bool(
        re.match(r"""\s*['"]?(FIT|BOT|IRF)\b(?!\s*=)""", text, re.IGNORECASE)
        or re.match(
            r"""(\s*\S.*\n){2}\s*['"]?(LOGISTIC|FOX|GEN\w+)\W+(YLD|EFT)\b""", text, re.IGNORECASE
        )
    )


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    records = Records(text, path, comments=("##",))
    header = Header(records)
    mode = records.as_choice(records.words("the run mode"), _MODES, "the run mode")
    header.set("title", records.title("the title") or path.stem)
    _shape(header, header.model())
    records.numbers(1, "the verbosity")
    trials = records.words("the number of bootstrap trials")
    records.as_numbers(trials, 1, "the number of bootstrap trials")
    header.uncertainty(mode, trials, records.line)
    # The search's own settings are checked and dropped: it is not ASPIC's search.
    records.numbers(1, "the random search's mode")
    records.numbers(1, "the simplex's tolerance")
    records.numbers(1, "the restarts' tolerance")
    words = records.words("the tolerance of F")
    records.as_numbers(words, 1, "the tolerance of F")
    header.substeps(number("".join(words[1:2])))
    header.ceiling(*records.numbers(1, "the ceiling on F"))
    header.b1_penalty(*records.numbers(1, "the weight of the B1 > K penalty"))
    count = header.n_series(*records.wholes(1, "the number of series"))
    series = _parameters(header, count)
    header.seed()
    (n_years,) = records.wholes(1, "the number of years")
    read_series(records, header.translation, series, n_years, header.loss == "WTDSSE")
    return header.translation


def _shape(header: Header, words: list[str]) -> None:
    if header.shape == "FOX":
        given = number("".join(words[3:4]))
        header.bounds_factor(_FOX_BOUNDS_FACTOR if given is None else given)
    if not header.shape.startswith("GEN"):
        return
    records = header.records
    third = "start" if header.shape == "GENFIT" else "spacing"
    what = f"the lowest, highest and {third} of Bmsy/K in per cent, and a bounds factor"
    low, high, value, factor = records.as_numbers(words, 4, what)
    header.bounds_factor(factor)
    if low == high:
        header.set("model.fixed.bmsy_over_k", low / 100)
    elif header.shape == "GENFIT":
        header.set("model.bounds.bmsy_over_k", [low / 100, high / 100])
        header.set("model.guesses.bmsy_over_k", value / 100)
    elif value >= 1 and 0 < low < high < 100:
        steps = range(int((high - low) / value) + 1)
        header.set("model.shape_grid", [(low + step * value) / 100 for step in steps])
    else:
        raise records.error("the grid needs two rising percentages, then a spacing of 1 or more.")


def _parameters(header: Header, count: int) -> list[dict[str, float]]:
    """Read records 13 to 20, and return the settings of each series."""
    records, places = header.records, header.translation.places
    weights = records.numbers(count, "a weight for each series", run_on=True)
    places |= {("index", i, "weight"): header.here for i in range(count)}
    starts = {
        name: (records.numbers(1, f"the start for {label}")[0], header.here)
        for name, label in {"b1_over_k": "B1/K", "msy": "MSY", "k": "K"}.items()
    }
    q = records.numbers(count, "a start for each series' q", run_on=True)
    places |= {("index", i, "catchability"): header.here for i in range(count)}
    flags = records.numbers(3 + count, "a flag for B1/K, MSY, K and each q", run_on=True)
    estimated = [header.estimated(flag) for flag in flags]
    for (name, (start, place)), free in zip(starts.items(), estimated, strict=False):
        header.parameter(name, start, free, place)
    if estimated[0]:
        header.set("model.bounds.b1_over_k", _B1_BOUNDS)
    for name, free in zip(("msy", "k"), estimated[1:], strict=False):
        bounds = records.numbers(2, f"the bounds of {name.upper()}")
        if free:
            header.set(f"model.bounds.{name}", bounds)
    return [
        {"weight": weight} | ({} if free else {"catchability": start})
        for weight, start, free in zip(weights, q, estimated[3:], strict=True)
    ]
