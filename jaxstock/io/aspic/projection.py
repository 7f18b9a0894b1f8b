"""ASPICP's control file. It names a bootstrap's output, whose input is read and run again."""

import re
from pathlib import Path, PureWindowsPath

from jaxstock.errors import Note, Serious
from jaxstock.io.aspic import version5, version7
from jaxstock.io.files import InputFiles
from jaxstock.io.records import Records, number
from jaxstock.io.translation import Translation

_INTERVALS = ("BC", "PC")  # bias-corrected, as by default, or percentile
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
    if kind == "PC":
        translation.match("intervals", "percentile")
    if lone_number or number("".join(words[1:2])):
        text = "smoothing of the limits is not supported, so they are left as they are."
        translation.notes.append(Note(text, "setting-ignored", records.subject))
    methods = translation.document["uncertainty"]["methods"]
    methods += ["bootstrap"] * ("bootstrap" not in methods)
    if records.wholes(1, "the years to leave out of plots")[0] > 0:
        text = "leaving years out of plots is not supported, so they show every year."
        translation.notes.append(Note(text, "setting-ignored", records.subject))
    (n_years,) = records.wholes(1, "the number of years to project")
    if n_years < 0:
        raise records.error(f"the number of years to project is {n_years}. Give 0 or more.")
    years: list[dict[str, float]] = []
    translation.set("forecast", {"years": years, "max_f": _MAX_F}, (path, records.line))
    for row in range(n_years):
        what = f"year {row + 1} of {n_years}: a catch and Y, or a multiple of the last F and F"
        words = records.words(what)
        (amount,) = records.as_numbers(words, 1, what)
        years.append({_FISHING[records.as_choice(words[1:], _FISHING, "a letter")]: amount})
        translation.places["forecast", "years", row] = (path, records.line)
    following = records.peek()
    if following[1:] and number(following[0]) is not None and following[1].upper() in _FISHING:
        records.text("another year")
        text = (
            "the years from here on are ignored, as in ASPICP. To use them, raise the number of "
            "years to project."
        )
        translation.notes.append(Serious(text, "surplus-rows", records.subject))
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
