"""The ``jaxstock`` command: argument handling only. Heavy imports wait until they are needed."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import jaxstock
from jaxstock import terminal
from jaxstock.errors import AssessmentWarning, InputError

NOT_CONVERGED, BAD_INPUT = 1, 2
_METHODS = "Any of delta, bootstrap, bayes and variational, with commas"

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Input = Annotated[
    str, Argument(metavar="INPUT", help="An assessment file, or an example such as blackfin.")
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="TABLE.KEY=VALUE", help="Override a setting. May be repeated."),
]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"jaxstock {jaxstock.__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fish stock assessment. Try: jaxstock run blackfin"""


@app.command()
def run(
    source: Input,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. [default: NAME-results]")
    ] = None,
    uncertainty: Annotated[
        str | None, Option(metavar="METHODS", help=f"{_METHODS}, or none.")
    ] = None,
    replicates: Annotated[int | None, Option(metavar="N", help="Bootstrap replicates.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Seed of the random draws.")] = None,
    scenario: Annotated[
        str | None, Option(metavar="NAME", help="Run one of the file's scenarios in its place.")
    ] = None,
    settings: Settings = None,
    report: Annotated[bool, Option(help="Write report.html.")] = True,
) -> None:
    """Fit the model, and write estimates, uncertainty, risk tables and a report.

    Exit status: 0 done; 1 the fit did not converge; 2 bad input.
    """
    from jaxstock.inference.options import BAYESIAN
    from jaxstock.io.folders import USUAL_RESULTS, check_writable

    flags = {"methods": uncertainty, "replicates": replicates, "seed": seed}
    given = {f"uncertainty.{key}": value for key, value in flags.items() if value is not None}
    with _plain_errors():
        loaded = _read(source, settings, given)
        if scenario is not None:
            loaded.assessment = loaded.assessment.scenario(scenario)
        folder = out or Path(f"{loaded.name}-results")
        check_writable(folder, USUAL_RESULTS, loaded.assessment.inputs)
        terminal.note(f"Fitting {loaded.assessment.title}, from {loaded.path}")
        results = jaxstock.assess(loaded.assessment, progress=True)
        terminal.show_warnings(results.warnings)
        jaxstock.write(results, folder, report=report)
    posteriors: list[Any] = [x for name, x in results.methods.items() if name in BAYESIAN]
    if posteriors:
        lines = [*(one.describe() for one in posteriors), posteriors[0].describe_priors()]
        terminal._print("\n".join(["", *lines]))
    terminal.show_results(results, folder / "report.html" if report else folder)
    if not results.fit.converged:
        raise typer.Exit(NOT_CONVERGED)


@app.command()
def calibrate(
    source: Input,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. [default: NAME-calibration]")
    ] = None,
    uncertainty: Annotated[str | None, Option(metavar="METHODS", help=f"{_METHODS}.")] = None,
    sets: Annotated[int, Option(metavar="N", help="Simulated data sets.")] = 200,
    bayes_sets: Annotated[
        int | None, Option(metavar="N", help="How many of them get Bayesian fits. [default: all]")
    ] = None,
    replicates: Annotated[
        int | None, Option(metavar="N", help="Bootstrap replicates of each set.")
    ] = None,
    within_year: Annotated[
        float, Option(metavar="R", help="True correlation of the errors within a year.")
    ] = 0.0,
    across_years: Annotated[
        float, Option(metavar="R", help="True correlation of each error with the year before's.")
    ] = 0.0,
    seed: Annotated[int | None, Option(metavar="N", help="Seed of the random draws.")] = None,
    settings: Settings = None,
) -> None:
    """Test each method's limits and risks on data simulated from the fitted stock.

    Exit status: 0 done; 1 the fit did not converge; 2 bad input.
    """
    from jaxstock.diagnostics.calibration_options import Simulation
    from jaxstock.io.calibration import check_folder

    flags = {"methods": uncertainty, "replicates": replicates, "seed": seed}
    given = {f"uncertainty.{key}": value for key, value in flags.items() if value is not None}
    with _plain_errors():
        loaded = _read(source, settings, given)
        case, folder = loaded.assessment, out or Path(f"{loaded.name}-calibration")
        simulation = Simulation(
            sets=sets, bayes_sets=bayes_sets, within_year=within_year, across_years=across_years
        )
        check_folder(folder, case.inputs)
        terminal.note(f"Fitting {case.title}, from {loaded.path}")
        fit = jaxstock.fit(case.model, case.data)
        terminal.show_warnings(fit.warnings)
        if not fit.converged:
            raise typer.Exit(NOT_CONVERGED)
        from jaxstock.workflow import calibrate_assessment

        result = calibrate_assessment(case, fit, simulation, folder)
    terminal.show_warnings(result.warnings)
    terminal._print(f"\n{result.describe()}\n\nResults: {folder}")


@app.command()
def check(
    source: Input,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    settings: Settings = None,
) -> None:
    """Show what was read and what looks wrong, without fitting."""
    with _plain_errors():
        assessment = _read(source, settings).assessment
        problems = assessment.check()
    overview = {"title": assessment.title, "model": assessment.model.kind}
    overview |= assessment.data.overview()
    if as_json:
        typer.echo(json.dumps(overview | {"warnings": problems}, indent=2))
    else:
        terminal.show_overview(overview)
    terminal.show_warnings(problems)


@app.command()
def init(
    source: Input,
    folder: Annotated[Path, Argument(metavar="DIR", help="Nothing in it is overwritten.")],
) -> None:
    """Write an editable assessment.toml and its tables."""
    from jaxstock.io.scaffold import scaffold

    with _plain_errors():
        written = scaffold(_read(source), folder)
    terminal.show_scaffold(written)


def _read(source: str, settings: list[str] | None = None, flags: dict | None = None) -> Any:
    from jaxstock.examples import locate
    from jaxstock.io.load import read
    from jaxstock.io.overrides import parse_setting

    return read(locate(source), dict(map(parse_setting, settings or [])) | (flags or {}))


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AssessmentWarning)  # the commands print them
            yield
    except InputError as error:
        terminal.note(f"Error: {error}")
        raise typer.Exit(BAD_INPUT) from None
