"""What the commands print. Results go to standard output, all else to standard error."""

import re
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from jaxstock.text import counted, rounded

if TYPE_CHECKING:
    from jaxstock.io.results import Results

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def note(message: str) -> None:
    _print(message, sys.stderr)


def show(text: str) -> None:
    _print(text)


def show_table(table: Any) -> None:
    _print(table.caption)
    _table(table.header, table.rows)
    _print("".join(f"{line}\n" for line in table.notes))


def show_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def show_overview(overview: Mapping[str, Any]) -> None:
    def span(ends: Sequence[int] | None) -> str:
        return f"{ends[0]}-{ends[1]}" if ends else "-"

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
    rows = [
        [one["name"], span(one["years"]), span(one["ages"]), one["timing"], one["observations"]]
        for one in overview["indices"]
    ]
    if rows:
        _print("")
        _table(["Index", "Years", "Ages", "Timing", "Observations"], rows)


def show_scaffold(written: Sequence[Path]) -> None:
    _print(f"Wrote {written[-1]} and {counted(len(written) - 1, 'table')}. Edit them, then:")
    _print(f"  jaxstock run {shlex.quote(str(written[-1]))}")


def show_results(results: "Results", where: Path) -> None:
    from jaxstock.report import digest

    fit = results.fit
    _print(
        f"\n{results.assessment.title}: {'converged' if fit.converged else 'DID NOT CONVERGE'}, "
        f"objective {rounded(fit.objective, 6)}, {counted(fit.n_observations, 'observation')}, "
        f"{counted(fit.n_parameters, 'parameter')}\n"
    )
    for posterior in results.posteriors:
        _print(posterior.describe())
    if results.posteriors:
        _print(f"{results.posteriors[0].describe_priors()}\n")
    tables = [
        digest.headline_table,
        digest.catch_limit_table,
        digest.largest_quota_table,
        digest.rho_table,
    ]
    for table in filter(None, (make(results) for make in tables)):
        show_table(table)
    _print(f"Results: {where}")


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    cells = [[str(cell).replace("\n", " ") for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        _print("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]))


def _print(text: str, stream: TextIO | None = None) -> None:
    """Names from users' files must not drive the terminal, or trip its encoding."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(_CONTROL.sub(" ", text).encode(encoding, "replace").decode(encoding), file=stream)
