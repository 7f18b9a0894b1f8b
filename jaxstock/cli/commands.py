"""The ``jaxstock`` command: argument handling only. Heavy imports wait until they are needed."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import jaxstock
from jaxstock._base.cache import use_compilation_cache
from jaxstock._base.progress import activity, awaited
from jaxstock.cli import terminal
from jaxstock.cli.failures import BAD_INPUT, NOT_CONVERGED, plain_errors
from jaxstock.errors import InputError, Serious

if TYPE_CHECKING:
    from jaxstock.io.load import Loaded

_METHODS = (
    "The methods of uncertainty, separated by commas: robust, delta, bootstrap, "
    "bayes or variational"
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Input = Annotated[
    str,
    Argument(metavar="INPUT", help="A file or folder of a stock, or an example such as blackfin."),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="TABLE.KEY=VALUE", help="Override a setting. May be repeated."),
]
Out = Annotated[Path | None, Option(metavar="DIR", help="Where to write. [default: NAME-results]")]
Methods = Annotated[
    str | None, Option(metavar="METHODS", help=f"{_METHODS}. Give none for estimates alone.")
]
Replicates = Annotated[int | None, Option(metavar="N", help="The number of bootstrap replicates.")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of the random draws.")]
Peels = Annotated[int | None, Option(metavar="PEELS", help="The number of retrospective peels.")]
Scenario = Annotated[
    str | None, Option(metavar="NAME", help="Run one of the file's scenarios in its place.")
]
Report = Annotated[bool, Option(help="Write report.html.")]
Device = Annotated[
    str | None,
    Option(metavar="KIND", help="Where refits run: cpu, gpu, or some GPUs, as in gpu:0,1."),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="The scheduler of a Dask cluster to run on.")
]
Checkpoint = Annotated[
    Path | None, Option(metavar="DIR", help="Keep finished replicates here, and resume from them.")
]
Cache = Annotated[bool, Option(help="Keep compiled code for later runs.")]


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
@plain_errors()
def run(
    source: Input,
    out: Out = None,
    uncertainty: Methods = None,
    replicates: Replicates = None,
    seed: Seed = None,
    retrospective: Peels = None,
    scenario: Scenario = None,
    settings: Settings = None,
    report: Report = True,
    device: Device = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    cache: Cache = True,
) -> None:
    """Fit the model, and write estimates, uncertainty, risk tables and a report.

    Exit status: 0 done; 1 the fit did not converge; 2 bad input.
    """
    flags = _flags(uncertainty, replicates, seed, retrospective)
    loaded = _read(source, settings, flags, scenario)
    computing = {"device": device, "scheduler": scheduler, "checkpoint": checkpoint}
    _assess(loaded, out or Path(f"{loaded.name}-results"), report, cache, **computing)


@app.command()
@plain_errors()
def diagnose(
    source: Input,
    out: Out = None,
    uncertainty: Methods = None,
    replicates: Replicates = None,
    seed: Seed = None,
    retrospective: Peels = None,
    scenario: Scenario = None,
    settings: Settings = None,
    report: Report = True,
    cache: Cache = True,
) -> None:
    """Do as run does, and add the diagnostics.

    They are a retrospective analysis, a hindcast, fits without each index, jittered starts,
    likelihood profiles, the influence of each observation, and a fit by the other family of model.
    """
    from jaxstock.diagnostics.options import Diagnostics

    loaded = _read(source, settings, _flags(uncertainty, replicates, seed, retrospective), scenario)
    checks = (loaded.assessment.diagnostics or Diagnostics()).completed()
    loaded.assessment = loaded.assessment.replace(diagnostics=checks)
    _assess(loaded, out or Path(f"{loaded.name}-results"), report, cache)


@app.command()
@plain_errors()
def batch(
    sources: Annotated[list[str], Argument(metavar="INPUT...")],
    out: Annotated[
        Path, Option(metavar="DIR", help="Where to write, with a folder for each input.")
    ] = Path("results"),
    uncertainty: Methods = None,
    replicates: Replicates = None,
    seed: Seed = None,
    settings: Settings = None,
    report: Report = True,
    device: Device = None,
    scheduler: Scheduler = None,
    cache: Cache = True,
) -> None:
    """Run many stocks, here or on a cluster. The exit status is the worst of theirs."""
    from jaxstock.io.results_folder import USUAL_RESULTS, check_writable

    use_compilation_cache(cache)
    status = 0
    cases: dict[str, jaxstock.Assessment] = {}
    for source in sources:
        loaded = _read(source, settings, _flags(uncertainty, replicates, seed))
        name = loaded.name if loaded.name not in cases else f"{loaded.name}-{len(cases) + 1}"
        check_writable(out / name, USUAL_RESULTS, loaded.assessment.inputs)
        cases[name] = loaded.assessment
    runs = jaxstock.assess_many(cases, scheduler=scheduler, device=device)
    for name, results in awaited(runs, "Assessing the next stock"):
        if isinstance(results, InputError):
            terminal.note(f"Error: {name}: {results}")
            status = BAD_INPUT
            continue
        messages = (*results.warnings, *results.notes)
        terminal.show_warnings(message.about(name) for message in messages)
        terminal.show_results(results)
        with activity("Writing the results"):
            jaxstock.write(results, out / name, report=report)
        terminal.show(f"Results: {out / name}")
        if not results.fit.converged:
            status = max(status, NOT_CONVERGED)
    raise typer.Exit(status)


@app.command()
@plain_errors()
def compare(
    sources: Annotated[
        list[str],
        Argument(
            metavar="RESULTS...",
            help="Folders that run wrote. Or one input or results folder that has scenarios.",
        ),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")] = Path("comparison"),
    peels: Annotated[
        int, Option(metavar="N", help="The years of Mohn's rho and the hindcast; 0 for neither.")
    ] = 5,
    pool: Annotated[
        bool, Option("--pool", help="Also pool the runs into one risk, with equal weights.")
    ] = False,
    weights: Annotated[
        str | None,
        Option(metavar="W1,W2,...", help="Pool with these relative weights, in the runs' order."),
    ] = None,
    settings: Settings = None,
    cache: Cache = True,
) -> None:
    """Compare runs or scenarios by their estimates and past performance, and pool their risks.

    With finished runs, --set changes the pool's forecast, risk or kobe.
    """
    from jaxstock.assessment import pool_members, run_sets
    from jaxstock.assessment.comparison import check_peels
    from jaxstock.assessment.overrides import parse_setting
    from jaxstock.report import overlay, pooled

    use_compilation_cache(cache)
    stated = None if weights is None else _weights(weights)
    pool = pool or weights is not None
    runs: Any = sources
    changes = dict(map(parse_setting, settings or []))
    if len(sources) == 1 and run_sets.is_saved(Path(sources[0])):
        runs = run_sets.saved_assessment(Path(sources[0]))
    elif len(sources) == 1:
        runs, changes = _read(sources[0], settings).assessment, {}
    if changes and not pool:
        raise InputError("--set changes only a pool of finished runs. Add --pool, or leave it out.")
    check_peels(peels)
    overlay.check_folder(out)
    if pool:
        pool_members.check_settings(changes)
        pool_members.shares(stated, run_sets.run_names(runs))
    runs = run_sets.named_runs(runs, progress=True)
    comparison = jaxstock.compare(runs, peels=peels)
    with activity("Pooling", shown=pool):
        mixture = jaxstock.pool(runs, stated, settings=changes) if pool else None
    with activity("Refitting to earlier years"):
        tables = overlay.comparison_tables(comparison)
    messages = [*mixture.warnings, *mixture.notes] if mixture else []
    messages += [
        Serious(f"{name} did not converge.", "run-not-converged")
        for name, converged in comparison.converged.items()
        if not converged
    ]
    terminal.show_warnings(messages)
    for table in (*tables, *(pooled.pool_tables(mixture) if mixture else ())):
        terminal.show_table(table)
    overlay.write_comparison(comparison, out, mixture)
    terminal.show(f"Results: {out / 'comparison.html'}")


@app.command()
@plain_errors()
def export(
    results: Annotated[Path, Argument(metavar="RESULTS", help="A folder that run wrote.")],
    cache: Cache = True,
) -> None:
    """Add the report's figures as images, and a workbook of the main tables, to a run's results."""
    use_compilation_cache(cache)
    with activity("Exporting"):
        from jaxstock.report.export import export_with_messages

        (workbook, *images), messages = export_with_messages(results)
    terminal.show_warnings(messages)
    terminal.show(f"Workbook: {workbook}\nFigures: {len(images)} images in {images[0].parent}")


@app.command()
@plain_errors()
def calibrate(
    source: Input,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. [default: NAME-calibration]")
    ] = None,
    uncertainty: Annotated[str | None, Option(metavar="METHODS", help=f"{_METHODS}.")] = None,
    sets: Annotated[int, Option(metavar="N", help="The number of simulated data sets.")] = 200,
    bayes_sets: Annotated[
        int | None, Option(metavar="N", help="How many of them get Bayesian fits. [default: all]")
    ] = None,
    replicates: Annotated[
        int | None, Option(metavar="N", help="The number of bootstrap replicates of each set.")
    ] = None,
    errors: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="The errors to simulate: those found in the fit, or a standard kind such as "
            "independent, ages, years or drift, by name or number. [default: found]",
        ),
    ] = None,
    within_year: Annotated[
        float | None, Option(metavar="R", help="The true correlation of errors within a year.")
    ] = None,
    across_years: Annotated[
        float | None,
        Option(metavar="R", help="The true lag-1 autocorrelation of the errors."),
    ] = None,
    seed: Seed = None,
    settings: Settings = None,
    scheduler: Scheduler = None,
    cache: Cache = True,
) -> None:
    """Test each method's intervals and risks on data simulated from the fitted stock.

    Exit status: 0 done; 1 the fit did not converge; 2 bad input.
    """
    from jaxstock.diagnostics.calibration.options import Simulation
    from jaxstock.io.calibration import check_folder

    use_compilation_cache(cache)
    loaded = _read(source, settings, _flags(uncertainty, replicates, seed))
    case, folder = loaded.assessment, out or Path(f"{loaded.name}-calibration")
    simulation = Simulation(
        sets=sets,
        bayes_sets=bayes_sets,
        errors=errors,
        within_year=within_year,
        across_years=across_years,
    )
    check_folder(folder, case.inputs)
    terminal.note(f"Fitting {case.title}, from {loaded.path}")
    from jaxstock.assessment.fallback import with_sound_model

    case = with_sound_model(case)
    fit = jaxstock.fit(case.model, case.data)
    terminal.show_warnings([*(x for x in case.notes if x.code == "model-chosen"), *fit.messages])
    if not fit.converged:
        raise typer.Exit(NOT_CONVERGED)
    from jaxstock.report.write import calibrate_assessment

    result = calibrate_assessment(case, fit, simulation, folder, scheduler)
    terminal.show_warnings(result.warnings)
    terminal.show(f"\n{result.describe()}\n\nResults: {folder}")


@app.command()
@plain_errors()
def evaluate(
    source: Input,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. [default: NAME-evaluation]")
    ] = None,
    simulations: Annotated[
        int | None, Option(metavar="N", help="The number of simulations of each rule.")
    ] = None,
    years: Annotated[
        int | None, Option(metavar="N", help="The number of years in each simulation.")
    ] = None,
    uncertainty: Annotated[
        str | None, Option(metavar="METHOD", help="The one method that draws the true stocks.")
    ] = None,
    truth: Annotated[
        str | None, Option(metavar="INPUT", help="Another assessment, which gives the true stock.")
    ] = None,
    tune: Annotated[bool, Option("--tune", help="Also find the best F and trigger.")] = False,
    seed: Seed = None,
    settings: Settings = None,
    report: Report = True,
    device: Device = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    cache: Cache = True,
) -> None:
    """Test harvest rules by simulation, by default with the assessment refitted every year.

    Exit status: 0 done; 1 a fit did not converge; 2 bad input.
    """
    from jaxstock.evaluation.options import Evaluation, Tuning
    from jaxstock.io.results_folder import SUMMARY, check_apart_from_runs

    given = {"simulations": simulations, "years": years, "method": uncertainty, "seed": seed}
    flags = {f"evaluation.{key}": value for key, value in given.items() if value is not None}
    loaded = _read(source, settings, flags)
    case, folder = loaded.assessment, out or Path(f"{loaded.name}-evaluation")
    loop = case.evaluation or Evaluation()
    if tune:
        loop = loop.replace(tuning=loop.tuning or Tuning())
    loop.require_memory()
    case = case.replace(evaluation=loop)
    true_case = case.scenario(loop.truth) if loop.truth and not truth else case
    true_case = _read(truth).assessment if truth else true_case
    inputs = {**true_case.inputs, **case.inputs}
    check_apart_from_runs(folder, [SUMMARY, "performance.csv", "trajectories.csv"], inputs)
    terminal.note(f"Fitting {case.title}, from {loaded.path}")
    use_compilation_cache(cache)
    from jaxstock.assessment.closed_loop import evaluate_assessment, fits_for
    from jaxstock.assessment.fallback import with_sound_model

    with activity("Fitting"):
        sound = with_sound_model(case)
        true_case = sound if true_case is case else with_sound_model(true_case)
        case = sound
        fits = fits_for(case, true_case)
    for fit in (fit for fit in fits if not fit.converged):
        terminal.show_warnings(fit.messages)
        raise typer.Exit(NOT_CONVERGED)
    computing = {"device": device, "scheduler": scheduler, "checkpoint": checkpoint}
    with activity("Preparing and running the closed loop"):
        result = evaluate_assessment(case, true_case, fits, **computing)
    from jaxstock.report.closed_loop import tables

    terminal.show_warnings([*result.warnings, *result.notes])
    for table in tables(result, case.units.biomass):
        terminal.show_table(table)
    jaxstock.write_evaluation(result, folder, case.replace(inputs=inputs), report=report)
    terminal.show(f"Results: {folder / 'report.html' if report else folder}")


@app.command()
@plain_errors()
def reference_points(
    source: Input,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. [default: NAME-reference-points]")
    ] = None,
    blim: Annotated[
        str | None,
        Option(
            metavar="SSB",
            help="A number, breakpoint or lowest. [default: as declared, or else breakpoint]",
        ),
    ] = None,
    refit: Annotated[
        bool, Option("--refit", help="Refit the assessment, in place of random advice errors.")
    ] = False,
    simulations: Annotated[
        int | None, Option(metavar="N", help="The number of simulations at each F.")
    ] = None,
    seed: Seed = None,
    scenario: Scenario = None,
    settings: Settings = None,
    report: Report = True,
    device: Device = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    cache: Cache = True,
) -> None:
    """Derive ICES's reference points by simulation, as EqSim does.

    Exit status: 0 done; 1 the fit did not converge; 2 bad input.
    """
    from jaxstock.io.results_folder import SUMMARY, check_apart_from_runs

    assessment = "refit" if refit else None
    given = {"blim": blim, "assessment": assessment, "simulations": simulations, "seed": seed}
    stated = [f"eqsim.{key}={value}" for key, value in given.items() if value is not None]
    loaded = _read(source, [*(settings or []), *stated], scenario=scenario, takes_estimates=True)
    case, folder = loaded.assessment, out or Path(f"{loaded.name}-reference-points")
    check_apart_from_runs(folder, [SUMMARY, "ices_reference_points.csv"], case.inputs)
    use_compilation_cache(cache)
    from jaxstock.assessment.closed_loop import derive_reference_points, fits_for
    from jaxstock.assessment.fallback import with_sound_model
    from jaxstock.evaluation.eqsim.derive import require_spawners

    require_spawners(case.data)
    fit = None
    if case.eqsim is None or case.eqsim.numbers is None:
        terminal.note(f"Fitting {case.title}, from {loaded.path}")
        with activity("Fitting"):
            case = with_sound_model(case)
            fit = fits_for(case, case)[0]
        if not fit.converged:
            terminal.show_warnings(fit.messages)
            raise typer.Exit(NOT_CONVERGED)
    computing = {"device": device, "scheduler": scheduler, "checkpoint": checkpoint}
    with activity("Deriving the reference points"):
        result = derive_reference_points(case, fit, **computing)
    from jaxstock.report.reference_points import points_table

    terminal.show_warnings([*result.warnings, *result.notes])
    terminal.show_table(points_table(result, case.units.biomass))
    terminal.show("To declare them, add this table to the assessment file, or its keys to yours:")
    terminal.show(f"\n{result.declaration}\n")
    jaxstock.write_reference_points(result, folder, case, report=report)
    terminal.show(f"Results: {folder / 'report.html' if report else folder}")


@app.command()
@plain_errors()
def check(
    source: Input,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    settings: Settings = None,
    report: Annotated[
        bool, Option("--report", help="Also write data.html, a page of plots of the data.")
    ] = False,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write that page here. [default: NAME-check]"),
    ] = None,
) -> None:
    """Show what was read and what looks wrong, without fitting."""
    from jaxstock.assessment.overrides import parse_setting
    from jaxstock.examples import locate
    from jaxstock.io.describe import describe

    path, changes = locate(source), dict(map(parse_setting, settings or []))
    overview = describe(path, changes)
    if as_json:
        typer.echo(json.dumps(overview, indent=2))
    else:
        terminal.show_overview(overview)
    terminal.show_warnings([*overview["warnings"], *overview["notes"]])
    if report or out:
        from jaxstock.io.load import read

        with activity("Drawing the data"):
            loaded = read(path, changes, needs_index=False)
            page = jaxstock.write_data_report(loaded.assessment, out or f"{loaded.name}-check")
        (terminal.note if as_json else terminal.show)(f"Report: {page}")


@app.command()
@plain_errors()
def init(
    source: Input,
    folder: Annotated[
        Path, Argument(metavar="DIR", help="Where to write. Nothing there is overwritten.")
    ],
    lowestoft: Annotated[
        bool, Option("--lowestoft", help="Write the data as Lowestoft files instead.")
    ] = False,
    settings: Settings = None,
) -> None:
    """Write an editable assessment.toml and its tables."""
    from jaxstock.assessment.overrides import parse_setting
    from jaxstock.examples import locate
    from jaxstock.io.load import read
    from jaxstock.io.lowestoft.write import left_out, write_lowestoft
    from jaxstock.io.scaffold import scaffold

    loaded = read(locate(source), dict(map(parse_setting, settings or [])), needs_index=False)
    if settings and loaded.text is not None and not lowestoft:
        raise InputError(
            f"{source}: is copied as it is written. Leave out --set, and edit the copy."
        )
    case = loaded.assessment
    if lowestoft and case.guesses:  # that format cannot mark a value as unknown
        raise InputError(
            f"{source}: Lowestoft files would state guesses as facts. {case.guesses[0]}"
        )
    if lowestoft:
        written = write_lowestoft(case.data, folder, title=case.title)
    else:
        written = scaffold(loaded, folder)
    terminal.show_warnings([*case.notes, *(left_out(case.data) if lowestoft else [])])
    if case.scenarios and loaded.text is None and not lowestoft:
        terminal.note("Warning: the scenarios of a saved run are not copied. Add them again.")
    terminal.show_scaffold(written)


def _flags(
    methods: str | None, replicates: int | None, seed: int | None, peels: int | None = None
) -> dict[str, Any]:
    flags = {
        "uncertainty.methods": methods,
        "uncertainty.replicates": replicates,
        "uncertainty.seed": seed,
        "diagnostics.retrospective": peels,
    }
    return {key: value for key, value in flags.items() if value is not None}


def _weights(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--weights {text}: give a number for each run, separated by commas, such as 2,1,1."
        ) from None


def _read(
    source: str,
    settings: list[str] | None = None,
    flags: dict[str, Any] | None = None,
    scenario: str | None = None,
    *,
    takes_estimates: bool = False,
) -> "Loaded":
    """Read an input, with ``--set`` and then the flags applied over its own settings."""
    with activity("Reading"):
        from jaxstock.assessment.overrides import parse_setting
        from jaxstock.examples import locate
        from jaxstock.io.load import read

        changes = dict(map(parse_setting, settings or [])) | (flags or {})
        loaded = read(locate(source), changes, takes_estimates=takes_estimates)
    if scenario is not None:
        loaded.assessment = loaded.assessment.scenario(scenario)
    return loaded


def _assess(loaded: "Loaded", folder: Path, report: bool, cache: bool, **computing: Any) -> None:
    """Run an assessment, print its result, and only then write the files and draw the report."""
    from jaxstock._base.programs import reading_ahead
    from jaxstock.io.results_folder import USUAL_RESULTS, check_writable

    check_writable(folder, USUAL_RESULTS, loaded.assessment.inputs)
    terminal.note(f"Fitting {loaded.assessment.title}, from {loaded.path}")
    use_compilation_cache(cache)
    with reading_ahead(str(loaded.path.resolve())):
        results = jaxstock.assess(loaded.assessment, progress=True, **computing)
    terminal.show_warnings([*results.warnings, *results.notes])
    terminal.show_results(results)
    with activity("Writing the results"):
        jaxstock.write(results, folder, report=report)
    terminal.show(f"Results: {folder / 'report.html' if report else folder}")
    if not results.fit.converged:
        raise typer.Exit(NOT_CONVERGED)
