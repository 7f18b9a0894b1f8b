"""ASPICP's control file. It names a bootstrap's output, whose input is read and run again."""

import re
from pathlib import Path, PureWindowsPath

from jaxstock.io.aspic import version5, version7
from jaxstock.io.files import InputFiles
from jaxstock.io.records import Records, number
from jaxstock.io.translation import Translation

_INTERVALS = {"BC": "bias-corrected", "PC": "percentile"}
_FISHING = {"Y": "quota", "F": "f_multiplier"}
_MAX_F = 4.0  # ASPICP's own ceiling, whatever the fit's


def recognise(text: str) -> bool:
    return bool(re.match(r"\s*\S.*\n\s*[^=#\n]*\.bio\b", text, re.IGNORECASE))


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    records = Records(text, path, comments=("##",))
    title = records.title("the title")
    source = _input_beside(records, records.words("the .bio file's name")[0])
    fitted = files.read_text(source)
    reader = version7 if version7.recognise(fitted) else version5
    translation = reader.translate(fitted, source, files)
    translation.set("title", f"{translation.document['title']}: {title}".rstrip(": "))
    records.text("the output's name")
    words = records.words("the type of interval")
    lone_number = words and number(words[0]) is not None
    kind = "BC" if lone_number else records.as_choice(words, _INTERVALS, "the type of interval")
    translation.set("uncertainty.intervals", _INTERVALS[kind])
    methods = translation.document["uncertainty"]["methods"]
    methods += ["bootstrap"] * ("bootstrap" not in methods)
    records.wholes(1, "the years to leave out of plots")
    (n_years,) = records.wholes(1, "the number of years to project")
    years: list[dict[str, float]] = []
    translation.set("forecast", {"years": years, "max_f": _MAX_F}, (path, records.line))
    for row in range(n_years):
        what = f"year {row + 1} of {n_years}: a catch and Y, or a multiple of the last F and F"
        words = records.words(what)
        (amount,) = records.as_numbers(words, 1, what)
        years.append({_FISHING[records.as_choice(words[1:], _FISHING, "a letter")]: amount})
        translation.places["forecast", "years", row] = (path, records.line)
    return translation


def _input_beside(records: Records, bio: str) -> Path:
    stem = PureWindowsPath(bio).stem
    names = (f"{stem}.inp".lower(), f"{stem}.a7inp".lower())
    for path in sorted(records.path.parent.iterdir()):
        if path.name.lower() in names:
            return path
    raise records.error(
        f"the projection starts from {bio}, whose bootstrap jaxstock runs again from its input. "
        f"Put {stem}.inp beside this file."
    )
