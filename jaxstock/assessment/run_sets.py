"""Name the runs that are compared or pooled, and run an assessment's scenarios."""

import os
from collections.abc import Mapping, Sequence
from itertools import chain, count
from pathlib import Path

from jaxstock._base.progress import activity
from jaxstock.assessment import saved
from jaxstock.assessment.assessment import Assessment
from jaxstock.assessment.results import Results
from jaxstock.assessment.run import assess, reopen
from jaxstock.errors import InputError, quietly
from jaxstock.inference.fit import Fit

Run = Fit | Results | str | Path
"""A fit, the results of a run, or the path of a results folder or its ``fit.nc``."""
Runs = Sequence[Run] | Mapping[str, Run] | Assessment
"""Several runs, or an assessment whose base case and scenarios are yet to be run."""

BASE = "base"


def run_names(runs: Runs) -> list[str]:
    """Return the names that `named_runs` would give, without running anything."""
    return list(_cases(runs) if isinstance(runs, Assessment) else _named(runs))


def named_runs(
    runs: Runs, names: Sequence[str] | None = None, *, progress: bool = False
) -> dict[str, Fit | Results | Path]:
    """Return two or more runs by name, or only those with these ``names``."""
    names = run_names(runs) if names is None else names
    if isinstance(runs, Assessment):
        cases = _cases(runs)
        return {name: _assessed(name, cases[name], progress) for name in names}
    given = _named(runs)
    return {name: Path(x) if isinstance(x := given[name], str) else x for name in names}


def reopened(run: Results | Path) -> Results:
    """Return a run's results, from its folder if they are not in memory."""
    return run if isinstance(run, Results) else reopen(run)


def is_saved(path: Path) -> bool:
    """Return whether this is a run's results, and not an input that is yet to be run."""
    return path.suffix == ".nc" or os.path.isfile(path / saved.FILE)  # noqa: PTH113 (never raises)


def saved_assessment(path: Path) -> Assessment:
    """Return the assessment behind a run's results, with its scenarios."""
    return saved.restore(path / saved.FILE if path.is_dir() else path)[0]


def _cases(base: Assessment) -> dict[str, Assessment]:
    if not base.scenarios:
        raise InputError(
            f"{base.title} has no scenarios. Add a [[scenario]], or give at least two runs."
        )
    name = _unused(BASE, base.scenarios)
    return {name: base} | {name: base.scenario(name) for name in base.scenarios}


def _assessed(name: str, case: Assessment, progress: bool) -> Results:
    """Run one case. Any sampling after the first method is left out if that method gives advice."""
    case, options = case.replace(scenarios={}, diagnostics=None), case.uncertainty
    quick = options.replace(methods=options.methods[:1])
    if not options.names_methods:  # the fit may yet rule out the robust method
        quick = options.with_default_methods(x for x in options.methods if x != "bootstrap")
    try:
        with quietly(), activity(f"Running {name}", shown=progress):
            results = assess(case.replace(uncertainty=quick))
            lacks_draws = not all(x.has_draws for x in [*results.methods.values()][:1])
            can_do_better = results.fit.converged and quick.methods != options.methods
            return assess(case) if lacks_draws and can_do_better else results
    except InputError as error:
        raise InputError(f"in '{name}', {error}") from None


def _named(runs: Sequence[Run] | Mapping[str, Run]) -> dict[str, Run]:
    given = runs.values() if isinstance(runs, Mapping) else runs
    is_several = isinstance(runs, Sequence | Mapping) and not isinstance(runs, str)
    if not (is_several and all(isinstance(run, Run) for run in given)):
        raise InputError(
            "give a list or a dict of fits, results or results folders, or one assessment that "
            "has scenarios."
        )
    named = dict(runs) if isinstance(runs, Mapping) else _by_own_names(runs)
    if len(named) < 2:
        raise InputError("give at least two different fits or results folders.")
    return named


def _by_own_names(runs: Sequence[Run]) -> dict[str, Run]:
    """Give each run a name of its own. A path that is given twice counts once."""
    paths = [Path(run) for run in runs if isinstance(run, str | Path)]
    short = {x: (x.parent if x.name == "fit.nc" else x).resolve().name for x in paths}
    names = short if len(set(short.values())) == len(short) else {x: str(x) for x in paths}
    named: dict[str, Run] = {}
    for run in runs:
        if isinstance(run, Results):
            name = run.assessment.title
        elif isinstance(run, Fit):
            name = run.model.kind
        elif Path(run) in names:
            name = names.pop(Path(run))
        else:
            continue
        named[_unused(name, named)] = run
    return named


def _unused(name: str, taken: Mapping[str, object]) -> str:
    numbered = chain([name], (f"{name} {number}" for number in count(2)))
    return next(free for free in numbered if free not in taken)
