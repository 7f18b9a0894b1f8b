"""VPA-2BOX's control file, which names the other two."""

import re
from pathlib import Path, PureWindowsPath

from jaxstock.io.files import InputFiles
from jaxstock.io.records import Records, number, words_of
from jaxstock.io.translation import Translation
from jaxstock.io.vpa2box.data import COMMENTS, read_data
from jaxstock.io.vpa2box.indices import add_indices
from jaxstock.io.vpa2box.parameters import Parameters
from jaxstock.io.vpa2box.settings import Switches, add_parameters


def recognise(text: str) -> bool:
    """A title and six file names, then numbers."""
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith(COMMENTS)]
    starts = [number("".join(words_of(line)[:1])) is not None for line in lines[:11]]
    keyed = any(re.match(r"\s*(\[|[\w.]+\s*=)", line) for line in lines[:7])
    return starts[1:] == [False] * 6 + [True] * 4 and not keyed


def translate(text: str, path: Path, files: InputFiles) -> Translation:
    records = Records(_before_end(text), path, COMMENTS)
    into = Translation({"title": records.title("the title") or path.stem})
    data_path, parameter_path = (
        _beside(records, f"the {kind} file") for kind in ("data", "parameter")
    )
    for kind in ("results", "estimates", "spreadsheet", "tag"):
        records.text(f"the {kind} file's name")
    if records.wholes(1, "the number of zones") != [1]:
        raise records.error("two zones are not supported. Assess each stock on its own.")
    records.numbers(1, "the model type")
    if records.numbers(1, "the tag switch") != [0]:
        raise records.error("tagging data are not supported. Set this switch to 0.")
    into.set("uncertainty.seed", abs(records.wholes(1, "the random seed")[0]))
    if records.numbers(1, "the most restarts")[0] <= 0:
        into.notes.append(
            "The control file asks for no search; jaxstock fits the model all the same."
        )
    records.numbers(1, "the restarts that must agree")
    records.numbers(1, "the simplex's spread")

    data = read_data(files.read_text(data_path), data_path, into)
    switches = _switches(records, into, data.ages, data.years)
    _bootstrap(records, into, switches, data.catch_error)
    if records.peek() and (peels := records.wholes(1, "the retrospective's peels")[0]) > 0:
        into.set("diagnostics.retrospective", peels, (path, records.line))
    parameters = Parameters(_before_end(files.read_text(parameter_path)), parameter_path)
    parameters.divide(data, with_q=switches.searched_q)
    add_parameters(into, parameters, data, switches)
    add_indices(into, parameters, data, switches)
    return into


def _before_end(text: str) -> str:
    return re.split(r"^@", text, maxsplit=1, flags=re.MULTILINE)[0]


def _beside(records: Records, what: str) -> Path:
    """Names in these files often differ in case from those on disk."""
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
    def optional(what: str, count: int, active: int) -> list[float]:
        """A switch, and the values that follow it if it is on."""
        words = records.words(what)
        on = abs(records.as_numbers(words, 1, what)[0]) >= active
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
    if (given := optional("the vulnerability penalty: years, sd and two ages", 4, 2)) and given[
        0
    ] > 0:
        span = [max(given[2], ages[0]), min(given[3], ages[-1])]
        into.set(
            "model.selectivity_penalty", {"years": given[0], "sd": given[1], "ages": span}, here()
        )
    if (given := optional("the recruitment penalty: years and sd", 2, 2)) and given[0] > 0:
        into.set("model.recruitment_penalty", {"years": given[0], "sd": given[1]}, here())
    if records.numbers(1, "the link between two stocks' recruitment")[0] > 0:
        raise records.error("a link between two stocks is not supported. Set it to 0.")
    if given := optional("the stock-recruit penalty: code and two years", 3, 1):
        if given[0] != 1:
            raise records.error(
                "a normal or closed-form stock-recruit variance is not supported. Use code 1 or 0."
            )
        span = [max(given[1], years[0] + ages[0]), min(given[2], years[-1])]
        into.set("model.stock_recruit", {"curve": "beverton-holt", "years": span}, here())
        if into.document["model"].pop("recruitment_penalty", None):
            into.notes.append(
                "As in VPA-2BOX, the stock-recruit penalty replaces the recruitment one."
            )
    (terminal,) = records.wholes(1, "the terminal parameters' type")
    if terminal not in (1, 2):
        raise records.error(f"the terminal type is {terminal}. Give 1 for F, or 2 for numbers.")
    searched_q = records.numbers(1, "whether catchabilities are parameters")[0] > 0
    return Switches(rescaled, override, added, terminal == 1, searched_q)


def _bootstrap(records: Records, into: Translation, switches: Switches, catch_error: bool) -> None:
    words = records.words("the number of bootstrap replicates")
    count = records.as_whole(records.as_numbers(words, 1, "bootstrap replicates")[0], "replicates")
    inflate = (number("".join(words[1:2])) or 0) > 0 and not switches.searched_q
    into.document["uncertainty"] |= {
        "methods": ["delta", *["bootstrap"] * (count != 0)],
        "resampling": "parametric" if count < 0 else "within-series",
        "inflate": "series" if inflate else False,
        "intervals": "percentile",
        "level": 0.8,
    } | ({"replicates": abs(count)} if count else {})
    into.places["uncertainty",] = (records.path, records.line)
    if count and catch_error:
        raise records.error(
            "a bootstrap with errors in the catch is not supported. Set the catch's distribution "
            "to 0 in the data file."
        )
    if count < 0:
        into.notes.append(
            "Parametric replicates have the prediction as their median, where VPA-2BOX has it as "
            "their mean."
        )
