"""What the commands print. Results go to standard output, all else to standard error."""

import os
import re
import shlex
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from jaxstock._base.text import counted, rounded
from jaxstock.errors import Message, Serious, ranked

if TYPE_CHECKING:
    from jaxstock.assessment.results import Results
    from jaxstock.report.digest import TextTable
    from jaxstock.report.opening import Statement

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_BOLD, _FAINT, _PLAIN = "\x1b[1m", "\x1b[2m", "\x1b[0m"
_SCREEN, _LONG_NAME = 80, 40


def note(message: str) -> None:
    _print(message, sys.stderr)


def show(text: str) -> None:
    _print(text)


def show_table(table: "TextTable") -> None:
    _print(table.caption)
    _table(table.header, table.rows)
    _print("".join(f"{line}\n" for line in table.notes))


def show_warnings(messages: Iterable[Message]) -> None:
    """Print the serious warnings, the others, and then the notes."""
    warnings, notes = ranked(messages)
    for text in warnings:
        _print(f"Warning: {text}", sys.stderr, _BOLD if isinstance(text, Serious) else "")
    for text in notes:
        _print(f"Note: {text}", sys.stderr, _FAINT)


def show_overview(overview: Mapping[str, Any]) -> None:
    """Print what ``jaxstock check`` has read: the catch, the files, each fleet and index."""

    def span(ends: Sequence[int] | None) -> str:
        return f"{ends[0]}-{ends[1]}" if ends else "-"

    def time(timing: float | str) -> float | str:
        return round(timing, 3) if isinstance(timing, float) else timing

    _print(overview["title"] + (f" ({overview['model']})" if overview["model"] else ""))
    if overview["years"]:
        ages = f", ages {span(overview['ages'])}" if overview["ages"] else ""
        is_catch = overview["total_catch"] is not None
        _print(
            f"{'Catch' if is_catch else 'Table'}: {span(overview['years'])}{ages}"
            f"{'+' * overview.get('plus_group', False)}, "
            f"total {rounded(overview['total_catch' if is_catch else 'total'])}"
        )
    modelled = [overview.get(f"modelled_{key}", overview[key]) for key in ("years", "ages")]
    if modelled != [overview["years"], overview["ages"]]:
        _print(f"Modelled: {span(modelled[0])}, ages {span(modelled[1])}")
    for role, file in overview.get("sources", {}).items():
        _print(f"  {role}: {file}")
    if fleets := overview.get("fleets"):
        _print("")
        _table(
            ["Fleet", "Years", "Ages", "Weight", "Years with ages"],
            [
                [
                    x["name"],
                    span(x["years"]),
                    span(x["ages"]),
                    rounded(x["total_weight"]),
                    x["years_aged"],
                ]
                for x in fleets
            ],
        )
    rows = [
        [
            one["name"],
            span(one["years"]),
            span(one["ages"]),
            time(one["timing"]),
            one["observations"],
        ]
        for one in overview["indices"]
    ]
    if rows:
        _print("")
        _table(["Index", "Years", "Ages", "Timing", "Observations"], rows)


def show_scaffold(written: Sequence[Path]) -> None:
    _print(f"Wrote {written[-1]} and {counted(len(written) - 1, 'table')}. Edit them, then:")
    _print(f"  jaxstock run {quoted(str(written[-1]))}")


def quoted(word: str, *, windows: bool = os.name == "nt") -> str:
    """Quote one argument of a command: in double quotes if possible, as cmd.exe knows no others."""
    if re.fullmatch(r"[\w./:\\-]+" if windows else r"[\w./:-]+", word):
        return word
    if windows or not re.search(r'[$`"\\!]', word):
        return f'"{word}"'
    return shlex.quote(word)


def show_results(results: "Results") -> None:
    """Print a run's status and advice, and then their basis.

    This imports nothing that only the report needs.
    """
    from jaxstock.report import advice, captions, digest
    from jaxstock.report.opening import opening
    from jaxstock.report.other_family import other_family_table

    _print(f"\n{results.assessment.title}\n", style=_BOLD)
    status, advised, caution, _ = opening(results)
    _statement("Status", status)
    _statement("Advice", advised, _BOLD)
    if caution:
        _statement("Caution", caution, _BOLD)
    if options := advice.options_table(results):
        _wide_table(options)
    for make in (advice.ices_table, digest.largest_quota_table, digest.catch_limit_table):
        if table := make(results):
            show_table(table)
    fit = results.fit
    _print(
        f"Model {fit.model.kind}: {'converged' if fit.converged else 'DID NOT CONVERGE'}, "
        f"objective {rounded(fit.objective, 6)}, {counted(fit.n_observations, 'observation')}, "
        f"{counted(fit.n_parameters, 'parameter')}\n"
    )
    if statement := captions.finding_in_words(results):
        _print(f"{textwrap.fill(statement, _SCREEN)}\n")
    for posterior in results.posteriors:
        _print(posterior.describe())
    if results.posteriors:
        _print(f"{results.posteriors[0].describe_priors()}\n")
    tables = [
        digest.headline_table,
        advice.declared_table,
        digest.record_table,
        digest.rho_table,
        other_family_table,
        advice.adjusted_status_table,
        advice.adjusted_quota_table,
    ]
    for table in filter(None, (make(results) for make in tables)):
        show_table(table)
    if options := advice.adjusted_options_table(results):
        _wide_table(options)
    for sentence in captions.influential_indices(results):
        _print(f"{textwrap.fill(sentence, _SCREEN)}\n")
    sys.stdout.flush()  # the report takes a while to draw


def _statement(heading: str, statement: "Statement", style: str = "") -> None:
    _print(textwrap.fill(f"{heading}: {statement.text}", _SCREEN), style=style)
    for point in statement.points:
        _print(textwrap.fill(point, _SCREEN, initial_indent="  - ", subsequent_indent="    "))
    if statement.remark:
        _print(textwrap.fill(statement.remark, _SCREEN))
    _print("")


def _wide_table(table: "TextTable") -> None:
    """Print a table in parts that each fit the terminal, and that each repeat the first column."""
    first, *columns = zip(table.header, *table.rows, strict=True)
    room = shutil.get_terminal_size().columns - max(map(len, first))
    parts: list[list[Sequence[str]]] = [[]]
    for column in columns:
        if parts[-1] and sum(2 + max(map(len, x)) for x in (*parts[-1], column)) > room:
            parts.append([])
        parts[-1].append(column)
    for position, part in enumerate(parts):
        header, *rows = zip(first, *part, strict=True)
        _print("" if position else table.caption)
        _table(header, rows)
    _print("".join(f"{line}\n" for line in table.notes))


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    cells = [[str(cell).replace("\n", " ") for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    # Long names, such as events, go on lines of their own so that the figures stay on the screen.
    apart = widths[0] > _LONG_NAME and sum(widths) + 2 * len(widths) > _SCREEN
    heading = None
    for position, (first, *rest) in enumerate(cells):
        figures = "  ".join(map(str.rjust, rest, widths[1:]))
        if not apart:
            _print(f"{first.ljust(widths[0])}  {figures}".rstrip())
            continue
        if position and first != heading:
            _print(heading := first)
        _print(f"    {figures}".rstrip())


def _print(text: str, stream: TextIO | None = None, style: str = "") -> None:
    """Print text safely: names from users' files must not drive the terminal or fail to encode."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    text = _CONTROL.sub(" ", text).encode(encoding, "replace").decode(encoding)
    if style and os.name == "posix" and stream.isatty() and not os.environ.get("NO_COLOR"):
        text = f"{style}{text}{_PLAIN}"
    print(text, file=stream)
