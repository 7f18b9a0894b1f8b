"""VPA-2BOX's control file, which names the other two."""

import re
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Any

from jaxstock.errors import Caution, Note
from jaxstock.io.files import InputFiles
from jaxstock.io.records import Records, number, words_of
from jaxstock.io.translation import Translation
from jaxstock.io.vpa2box.data import COMMENTS, read_data
from jaxstock.io.vpa2box.indices import add_indices
from jaxstock.io.vpa2box.parameters import Parameters, Switches, add_parameters

_PENALTIES = ("priors", "selectivity_penalty", "recruitment_penalty", "stock_recruit")


def recognise(text: str) -> bool:
    """Recognise a control file by its title and six file names, which numbers follow."""
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith(COMMENTS)]
    starts = [number("".join(words_of(line)[:1])) is not None for line in lines[:11]]
    keyed = any(re.match(r"\s*(\[|[\w.]+\s*=)", line) for line in lines[:7])
    return starts[1:] == [False] * 6 + [True] * 4 and not keyed


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    """Restate a control file, and the two files that it names, as an assessment with ADAPT."""
    records = Records(_before_end(text), path, COMMENTS)
    into = Translation({"title": records.title("the title") or path.stem})
    data_path, parameter_path = (
        _beside(records, f"the {kind} file") for kind in ("data", "parameter")
    )
    for kind in ("results", "estimates", "spreadsheet", "tag"):
        records.text(f"the {kind} file's name")
    if records.wholes(1, "the number of zones") != [1]:
        raise records.error("two zones are not supported. Assess each stock on its own.")
    if (mixing := records.numbers(1, "the model type")[0]) not in (1, 2):
        raise records.error(
            f"model type {mixing:g} is not supported, and nor is pooling two zones. Set it to 1."
        )
    if records.numbers(1, "the tag switch") != [0]:
        raise records.error("tagging data are not supported. Set this switch to 0.")
    into.set("uncertainty.seed", abs(records.wholes(1, "the random seed")[0]))
    if records.numbers(1, "the most restarts")[0] <= 0:
        raise records.error(
            "a run with no search (0 restarts), which only evaluates the starting values, is not "
            "supported. Give 1 or more restarts to fit the model."
        )
    records.numbers(1, "the restarts that must agree")
    records.numbers(1, "the simplex's spread")

    data = read_data(files.read_text(data_path), data_path, into)
    switches = _switches(records, into, data.ages, data.years)
    _bootstrap(records, into, switches, data.catch_error)
    if records.peek() and (peels := records.wholes(1, "the retrospective's peels")[0]) > 0:
        into.set("diagnostics.retrospective", peels, (path, records.line))
    _covariance(records, into)
    parameters = Parameters(_before_end(files.read_text(parameter_path)), parameter_path)
    parameters.divide(data, with_q=switches.searched_q)
    add_parameters(into, parameters, data, switches)
    add_indices(into, parameters, data, switches)
    if _has_penalty(into.document):
        into.match("penalties", "held")
    return into


def _has_penalty(document: dict[str, Any]) -> bool:
    model = document["model"]
    blocks = [block for index in document["index"] for block in index.get("catchability", ())]
    return any(key in model for key in _PENALTIES) or any(
        "prior_sd" in block or "step_sd" in block for block in (*model["f_ratio"], *blocks)
    )


def _before_end(text: str) -> str:
    return re.split(r"^@", text, maxsplit=1, flags=re.MULTILINE)[0]


def _beside(records: Records, what: str) -> Path:
    """Find the file that the next record names.

    Names in these files often differ in case from those on disk.
    """
    written = PureWindowsPath("".join(records.words(what)[:1]).strip())
    folder = records.path.parent
    if (
        written.name
        and (exact := folder.joinpath(*written.parts[bool(written.anchor) :])).is_file()
    ):
        return exact
    for path in sorted(folder.iterdir()):
        if path.name.lower() == written.name.lower():
            return path
    raise records.error(f"{what}, '{written.name:.80}', is not in {folder}. Put it there.")


def _switches(records: Records, into: Translation, ages: range, years: range) -> Switches:
    """Read the options of the indices' weighting, the penalties and the terminal parameters."""

    def optional(what: str, count: int, is_on: Callable[[float], bool]) -> list[float]:
        """A switch, and the values that follow it if it is on."""
        words = records.words(what)
        on = is_on(records.as_numbers(words, 1, what)[0])
        while on and len(words) < count and records.peek():
            words += records.words(what)
        return records.as_numbers(words, count, what) if on else []

    def here() -> tuple[Path, int]:
        return records.path, records.line

    rescaled = records.numbers(1, "whether to rescale the indices")[0] > 0
    (override,) = records.numbers(1, "the override of the indices' uncertainty")
    if override < 0:
        raise records.error("a standard error for all indices is not supported. Give a CV.")
    added = records.numbers(1, "the variance mode")[0] > 0
    if given := optional("the vulnerability penalty: years, sd and two ages", 4, lambda n: n > 1):
        span = [max(given[2], ages[0]), min(given[3], ages[-1])]
        into.set(
            "model.selectivity_penalty", {"years": given[0], "sd": given[1], "ages": span}, here()
        )
    if given := optional("the recruitment penalty: years and sd", 2, lambda n: n > 1):
        into.set("model.recruitment_penalty", {"years": given[0], "sd": given[1]}, here())
    if records.numbers(1, "the link between two stocks' recruitment")[0] > 0:
        raise records.error("a link between two stocks is not supported. Set it to 0.")
    if given := optional("the stock-recruit penalty: code and two years", 3, bool):
        if given[0] != 1:
            raise records.error(
                "a normal or closed-form stock-recruit variance is not supported. Use code 1 or 0."
            )
        span = [max(given[1], years[0] + ages[0]), min(given[2], years[-1])]
        if span != given[1:]:
            into.notes.append(
                Caution(
                    f"the stock-recruit penalty covers only {span[0]:g}-{span[1]:g}, the years "
                    "whose recruits and their parents are both in the assessment.",
                    "stock-recruit-years-cut",
                    records.subject,
                )
            )
        into.set("model.stock_recruit", {"curve": "beverton-holt", "years": span}, here())
        if into.document["model"].pop("recruitment_penalty", None):
            into.notes.append(
                Caution(
                    "As in VPA-2BOX, the stock-recruit penalty replaces the recruitment one.",
                    "penalty-replaced",
                )
            )
    (terminal,) = records.wholes(1, "the terminal parameters' type")
    if terminal not in (1, 2):
        raise records.error(f"the terminal type is {terminal}. Give 1 for F, or 2 for numbers.")
    searched_q = records.numbers(1, "whether catchabilities are parameters")[0] > 0
    return Switches(rescaled, override, added, terminal == 1, searched_q)


def _bootstrap(records: Records, into: Translation, switches: Switches, catch_error: bool) -> None:
    """Read the bootstrap's options, and set those that reproduce VPA-2BOX's intervals."""
    words = records.words("the number of bootstrap replicates")
    count = records.as_whole(records.as_numbers(words, 1, "bootstrap replicates")[0], "replicates")
    following = [number(word) for word in records.peek()[:2]]
    if count > 0 and len(words) == 1 and len(following) == 2 and None not in following:
        words += records.words("whether to inflate the residuals")
    inflate = (number("".join(words[1:2])) or 0) > 0 and count >= 0 and not switches.searched_q
    into.document["uncertainty"] |= {
        "methods": ["robust", "delta", "bootstrap"] if count else ["robust", "delta"],
        "resampling": "parametric" if count < 0 else "within-series",
        "level": 0.8,
    } | ({"replicates": abs(count)} if count else {})
    into.match("inflate", "series" if inflate else False)
    into.match("intervals", "percentile")
    into.match("errors", "independent")
    into.places["uncertainty",] = (records.path, records.line)
    if count and catch_error:
        raise records.error(
            "a bootstrap with errors in the catch is not supported. Set the catch's distribution "
            "to 0 in the data file."
        )
    if count < 0:
        into.notes.append(
            Caution(
                "Parametric replicates have the prediction as their median, where VPA-2BOX has "
                "it as their mean and takes each standard deviation as a CV.",
                "parametric-bootstrap-differs",
            )
        )


def _covariance(records: Records, into: Translation) -> None:
    if number("".join(records.peek()[:1])) != 0:
        return
    records.text("the covariance switch")
    into.document["uncertainty"]["methods"].remove("delta")
    text = "the covariance is switched off, so the delta method runs only if you ask for it."
    into.notes.append(Note(text, "covariance-off", records.subject))
