"""Read the input files of ASPIC 5 and 7, and the control file of ASPICP (Prager 1994)."""

import re
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxstock._base.text import spans
from jaxstock.data.indices import MAX_INDICES
from jaxstock.data.table import MAX_YEARS, Source
from jaxstock.data.yearly import Column
from jaxstock.errors import Caution, Note, Serious
from jaxstock.io.files import InputFiles
from jaxstock.io.records import Records, number
from jaxstock.io.translation import Translation


def recognise(text: str) -> bool:
    """Return whether this is the text of an input file or of a projection's control file."""
    return is_input(text) or _is_projection(text)


def is_input(text: str) -> bool:
    """Return whether this is the text of an input file of either version."""
    return _is_version_7(text) or _is_version_5(text)


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    """Restate one of ASPIC's files as an assessment with a surplus-production model."""
    if not is_input(text):
        return _read_projection(text, path, files)
    return _read_input(text, path)


def _read_input(text: str, path: Path) -> Translation:
    return _read_version_7(text, path) if _is_version_7(text) else _read_version_5(text, path)


# The settings that ASPIC 5 and 7 share.


CURVES = {
    "LOGISTIC": "schaefer",
    "FOX": "fox",
    "GENFIT": "pella-tomlinson",
    "GENGRID": "pella-tomlinson",
}
_CONDITIONING = {"YLD": "catch", "EFT": "effort"}
_LOSSES = {"SSE": "squares", "WTDSSE": "squares", "LAV": "absolute"}
_UNKNOWN_LOSSES = {"MLE": "its likelihood is", "MAP": "its likelihood and priors are"}
_USUAL_CEILING = 6.0


class Header:
    """Reads settings from ``records``, and notes the line of each."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self.translation = Translation({"stock": {}, "model": {"kind": "production"}})
        self.shape = self.loss = ""

    @property
    def here(self) -> tuple[Path, int]:
        return self.records.path, self.records.line

    def set(self, dotted: str, value: Any) -> None:
        self.translation.set(dotted, value, self.here)

    def model(self) -> list[str]:
        """Read shape, conditioning and loss, and return the words after them."""
        records = self.records
        words = records.words("the model's shape, conditioning and objective")
        self.shape = records.as_choice(words, CURVES, "the model's shape")
        conditioning = records.as_choice(words[1:], _CONDITIONING, "the conditioning")
        if why := _UNKNOWN_LOSSES.get("".join(words[2:3]).upper()):
            raise records.error(
                f"the objective {words[2].upper()} is not supported, as {why} not documented. Use "
                "SSE or LAV."
            )
        self.loss = records.as_choice(words[2:], _LOSSES, "the objective")
        self.set("model.curve", CURVES[self.shape])
        self.set("model.conditioning", _CONDITIONING[conditioning])
        self.set("model.loss", _LOSSES[self.loss])
        return words[3:]

    def uncertainty(self, mode: str, words: list[str], line: int) -> None:
        """Set the methods from the run mode, and the trials and confidence level in ``words``."""
        methods = [] if self.loss == "LAV" else ["robust", "delta"]
        if mode == "BOT":
            methods.append("bootstrap")
        settings = {"methods": methods, "inflate": True, "level": 0.8, "other_levels": [0.5]}
        trials, level = (*map(number, words[:2]), None, None)[:2]
        if mode == "BOT" and not (trials and trials >= 2 and trials.is_integer()):
            raise self.records.error(
                "BOT needs at least 2 bootstrap trials. Give their number.", line
            )
        if trials and trials >= 2:
            settings["replicates"] = int(trials)
        if level and not 1 <= level < 100:
            raise self.records.error(
                f"the confidence level is {level:g}. Give a percentage, such as 90.", line
            )
        if level and level not in (50, 80):
            settings["other_levels"] = [0.5, level / 100]
        self.translation.set("uncertainty", settings, (self.records.path, line))
        self.translation.match("on_bound", "drop")
        self.translation.match("errors", "independent")
        if mode == "IRF":
            self.set("model.reweight", True)

    def b1_penalty(self, weight: float) -> None:
        """Set the weight of the penalty on a first biomass above K."""
        self.set("model.b1_penalty", weight)
        if weight:
            self.translation.match("penalties", "held", self.here)

    def seed(self) -> None:
        self.set("uncertainty.seed", abs(self.records.wholes(1, "the random seed")[0]))

    def n_series(self, count: int) -> int:
        """Return the number of series, if it is within the limit."""
        if not 1 <= count <= MAX_INDICES:
            raise self.records.error(
                f"the number of series is {count}. Give from 1 to {MAX_INDICES}."
            )
        return count

    def ceiling(self, max_f: float) -> None:
        """Set the ceiling on F, which ASPIC replaces if it is 1 or less."""
        if max_f <= 1:
            self.translation.notes.append(
                Caution(
                    f"The ceiling on F of {max_f:g} is replaced by {_USUAL_CEILING:g}, as in "
                    "ASPIC.",
                    "max-f-replaced",
                )
            )
        self.set("model.max_f", max_f if max_f > 1 else _USUAL_CEILING)

    def substeps(self, steps: float | None) -> None:
        """Set the steps per year in which a curve other than the logistic is integrated."""
        if self.shape == "LOGISTIC":
            return
        if steps and 2 <= steps <= 100:
            self.set("model.substeps", int(steps))
        else:
            self.translation.notes.append(
                Caution(
                    "The file gives no number of sub-steps from 2 to 100, so the curve is "
                    "integrated exactly. Results may differ a little from ASPIC's.",
                    "exact-integration",
                )
            )

    def estimated(self, flag: float) -> bool:
        """Return whether a parameter's flag asks for it to be estimated."""
        if flag not in (0, 1):
            raise self.records.error(f"a flag is {flag:g}. Give 1 to estimate, or 0 to hold.")
        return bool(flag)

    def parameter(self, name: str, start: float, estimated: bool, place: tuple[Path, int]) -> None:
        self.translation.set(f"model.{'guesses' if estimated else 'fixed'}.{name}", start, place)

    def bounds_factor(self, factor: float) -> None:
        if factor:
            self.set("model.bounds_from_schaefer", factor)


# ASPIC's data blocks, which versions 5 and 7 share.


_TIMING = {"0": 0.0, "1": "mean", "2": 1.0}
_COLUMNS = {"CC": ("values", "catch"), "CE": ("effort", "catch")} | {
    kind + time: ("values",) for kind in "IB" for time in _TIMING
}
_WORDS = {"values": "index", "observation_weights": "weight"}


def read_series(
    records: Records,
    into: Translation,
    settings: list[dict[str, Any]],
    n_years: int,
    weighted: bool,
) -> None:
    """Read a block for each of the header's ``settings``, and add it as an index."""
    if not 3 <= n_years <= MAX_YEARS:
        raise records.error(f"the number of years is {n_years}. Give from 3 to {MAX_YEARS}.")
    indices = into.document["index"] = []
    first_year = None
    for position, given in enumerate(settings):
        name = _title(records, position, [index["name"] for index in indices])
        into.places["index", position] = (records.path, records.line)
        kind = records.as_choice(records.words("a series type"), _COLUMNS, "a series type")
        keys = (*_COLUMNS[kind], "observation_weights") if weighted else _COLUMNS[kind]
        values, lines = _rows(records, name, keys, n_years, first_year)
        first_year = min(lines)
        columns = dict(zip(keys, values.T, strict=True))
        _check_zeros(records, into, name, columns, lines)
        source = Source(str(records.path), lines)
        index = {"name": name} | given
        index |= {
            key: Column(list(zip(lines, x, strict=True)), source) for key, x in columns.items()
        }
        if kind[0] != "C":
            index["timing"] = _TIMING[kind[1]]
        if kind[0] == "B":
            index["catchability"] = 1.0
            index.pop("catchability_bounds", None)
        indices.append(index)
    _check_nothing_left(records, into, max(lines))
    if not any("catch" in index for index in indices):
        raise records.error("no series is of type CC or CE, so there is no catch. Add one.")


def _title(records: Records, position: int, taken: list[str]) -> str:
    if _is_row(records.peek()):
        records.text("a row")
        raise records.error(
            f"expected the title of series {position + 1}, but found a row of numbers. Check the "
            "number of years in the header."
        )
    name = records.title(f"series {position + 1}") or f"Series {position + 1}"
    return f"{name} ({position + 1})" if name in taken else name


def _is_row(words: list[str]) -> bool:
    return len(words) > 1 and None not in map(number, words[:2])


def _rows(
    records: Records, name: str, keys: tuple[str, ...], n_years: int, first_year: int | None
) -> tuple[NDArray, dict[int, int]]:
    """Return the values, NaN where ASPIC's negative number means missing, and each year's line."""
    layout = ", ".join(["year", *(_WORDS.get(key, key) for key in keys)])
    rows = []
    lines = {}
    for row in range(n_years):
        what = f"row {row + 1} of {n_years} in '{name}': {layout}"
        label, *values = records.numbers(1 + len(keys), what)
        year = records.as_whole(label, "the year")
        first_year = year if first_year is None else first_year
        if year != first_year + row:
            raise records.error(
                f"expected the year {first_year + row}, but found {year}. Every series needs the "
                "same consecutive years; write -1 for a missing value."
            )
        rows.append(values)
        lines[year] = records.line
    return np.where(np.less(rows, 0), np.nan, rows), lines


def _check_zeros(
    records: Records,
    into: Translation,
    name: str,
    columns: dict[str, NDArray],
    lines: dict[int, int],
) -> None:
    """Treat a zero in an index, and a CPUE with no catch, as ASPIC does."""
    if "values" not in columns:
        return
    years = np.array(list(lines))
    index = columns["values"]
    unfished = columns.get("catch", np.ones(len(years))) == 0
    for year in years[(index == 0) & ~unfished]:
        raise records.error(
            f"the index is zero in {year}, which has no logarithm. Write -1 if it is missing.",
            lines[year],
        )
    index[index == 0] = np.nan
    if (ignored := unfished & (index > 0)).any():
        columns["observation_weights"] = columns.get("observation_weights", 1.0) * ~ignored
        into.notes.append(
            Caution(
                f"as in ASPIC, the CPUE is not fitted in {spans(years[ignored])}, where the "
                "catch is zero. To fit it, make it a series of type I1.",
                "cpue-without-catch",
                name,
            )
        )


def _check_nothing_left(records: Records, into: Translation, last_year: int) -> None:
    """ASPIC ignores whatever follows, which hides a count that was not updated."""
    following = records.peek()
    if _is_row(following) and number(following[0]) == last_year + 1:
        into.notes.append(
            Serious(
                f"The rows after {last_year} are ignored, as in ASPIC. To use them, raise the "
                "number of years in the header.",
                "surplus-rows",
            )
        )
    elif following:
        records.text("more")
        if (after := records.peek()) and after[0].upper() in _COLUMNS:
            into.notes.append(
                Serious(
                    f"The series from line {records.line} on is ignored, as in ASPIC, and so is "
                    "any catch in it. To use it, raise the number of series in the header.",
                    "surplus-series",
                )
            )


# ASPIC 5 input: 22 records, then the data.


_MODES = ("FIT", "BOT", "IRF")
_B1_BOUNDS = [1e-6, 100.0]  # ASPIC has none
_FOX_BOUNDS_FACTOR = 8.0


def _is_version_5(text: str) -> bool:
    """Recognise the file by its first record or, should that be mistyped, its third."""
    return bool(
        re.match(r"""\s*['"]?(FIT|BOT|IRF)\b(?!\s*=)""", text, re.IGNORECASE)
        or re.match(
            r"""(\s*\S.*\n){2}\s*['"]?(LOGISTIC|FOX|GEN\w+)\W+(YLD|EFT)\b""", text, re.IGNORECASE
        )
    )


def _read_version_5(text: str, path: Path) -> Translation:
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
    """Read the bounds, start or grid of Bmsy/K that follow the model's shape."""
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
    records = header.records
    places = header.translation.places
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


# ASPIC 7 input, as far as other programs' writers show it. The rest is refused by name.


_PARAMETERS = {"B1K": "b1_over_k", "MSY": "msy", "FMSY": "fmsy"}


def _is_version_7(text: str) -> bool:
    return bool(re.match(r"""(\s*#.*\n)*\s*['"]?ASPIC-V7""", text, re.IGNORECASE))


def _read_version_7(text: str, path: Path) -> Translation:
    records = Records(text, path, comments=("#",))
    header = Header(records)
    records.text("the version")
    header.set("title", records.title("the title") or path.stem)
    run = records.words("the run mode")
    run_line = records.line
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
        _named_parameter(header, label, name)
    series = [_series_settings(header, position) for position in range(count)]
    if header.shape == "GENFIT":
        (start, flag, *bounds, factor), _ = _line(records, "POS", "start, flag, bounds, factor", 5)
        _set_parameter(header, "bmsy_over_k", start / 100, flag, [end / 100 for end in bounds])
        header.bounds_factor(factor)
    records.as_choice(records.words("DATA"), ["DATA"], "the start of the data")
    read_series(records, header.translation, series, n_years, weighted=False)
    return header.translation


def _line(records: Records, label: str, what: str, count: int) -> tuple[list[float], list[str]]:
    """Return a parameter's numbers, and the words of any B1 penalty."""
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


def _named_parameter(header: Header, label: str, name: str) -> None:
    records = header.records
    (start, flag, *bounds), penalty = _line(records, label, "start, flag and two bounds", 4)
    _set_parameter(header, name, start, flag, bounds)
    if penalty:
        header.b1_penalty(*records.as_numbers(penalty[1:], 1, "the penalty's weight"))


def _set_parameter(
    header: Header, name: str, start: float, flag: float, bounds: list[float]
) -> None:
    header.parameter(name, start, header.estimated(flag), header.here)
    if flag:
        header.set(f"model.bounds.{name}", bounds)


def _series_settings(header: Header, position: int) -> dict[str, Any]:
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


# ASPICP's control file. It names a bootstrap's output, whose input is read and run again.


_INTERVALS = ("BC", "PC")  # bias-corrected, as by default, or percentile
_FISHING = {"Y": "quota", "F": "f_multiplier"}
_MAX_F = 4.0  # ASPICP's own ceiling, whatever the fit's


def _is_projection(text: str) -> bool:
    return bool(re.match(r"\s*\S.*\n\s*[^=#\n]*\.bio\b", text, re.IGNORECASE))


def _read_projection(text: str, path: Path, files: InputFiles) -> Translation:
    records = Records(text, path, comments=("##",))
    title = records.title("the title")
    source = _input_beside(records, records.words("the .bio file's name")[0])
    translation = _read_input(files.read_text(source), source)
    translation.set("title", f"{translation.document['title']}: {title}".rstrip(": "))
    records.text("the output's name")
    words = records.words("the type of interval")
    lone_number = words and number(words[0]) is not None
    kind = "BC" if lone_number else records.as_choice(words, _INTERVALS, "the type of interval")
    if kind == "PC":
        translation.match("intervals", "percentile")
    if lone_number or number("".join(words[1:2])):
        text = "smoothing of the intervals is not supported, so they are left as they are."
        translation.notes.append(Note(text, "setting-ignored", records.subject))
    methods = translation.document["uncertainty"]["methods"]
    if "bootstrap" not in methods:
        methods.append("bootstrap")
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
