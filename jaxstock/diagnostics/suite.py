"""The whole set of diagnostics, as tables, and what they show in plain words."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import pandas as pd

from jaxstock._base.text import listed, rounded
from jaxstock.advice.options import Risk
from jaxstock.diagnostics.checklist import checklist_findings
from jaxstock.diagnostics.influence import influence, quota_influence
from jaxstock.diagnostics.options import Diagnostics
from jaxstock.diagnostics.prior_effects import prior_findings
from jaxstock.diagnostics.profile import profile
from jaxstock.diagnostics.quantities import as_function
from jaxstock.diagnostics.retrospective import (
    hindcast,
    hindcast_findings,
    retrospective,
    retrospective_findings,
    skill,
)
from jaxstock.diagnostics.stability import jitter, leave_one_out, leave_one_out_findings
from jaxstock.diagnostics.track_record import track_record, track_record_findings
from jaxstock.errors import Caution, InputError, Message, Serious
from jaxstock.inference.fit import Fit
from jaxstock.models.projection.options import Forecast

Tables = dict[str, pd.DataFrame]


def diagnose(
    fit: Fit,
    settings: Diagnostics | None = None,
    forecast: Forecast | None = None,
    risk: Risk | None = None,
    *,
    progress: Callable[[str], object] = lambda _: None,
) -> Tables:
    """Run the diagnostics, and return their tables by name.

    The table ``diagnostics_skipped`` lists any checks that this fit cannot have, and why. The
    check ``other_family`` needs a whole assessment, so `assess` makes it.

    Args:
        settings: The default is every check.
        progress: Called with the name of each check as it starts.
    """
    settings, tables, skipped = (
        settings or Diagnostics().completed(),
        Tables(),
        list[tuple[str, str]](),
    )
    main = list(fit.model.key_quantities(fit))
    profiles, influences = (
        main * x if isinstance(x, bool) else list(x) for x in (settings.profile, settings.influence)
    )
    influences += ["quota"] * (settings.influence is True and risk is not None)
    for name in {*profiles, *influences} - {"quota"}:
        as_function(fit, name)  # a mistyped name is an error, not a check that is skipped
    peels: dict[int, Fit] = {}

    def run_retrospective() -> Tables:
        found = retrospective(fit, settings.retrospective, forecast=forecast)
        peels.update(found.fits)
        rho, outcomes = found.rho.reset_index(), found.peels.reset_index()
        return {
            "retrospective": found.table,
            "retrospective_rho": rho,
            "retrospective_peels": outcomes,
        }

    def run_track_record() -> Tables:
        found = track_record(fit, settings.track_record, fits=peels)
        return {"track_record": found.table, "track_record_summary": found.summary}

    def run_hindcast() -> Tables:
        errors = hindcast(fit, settings.hindcast, peels=peels)
        skipped.extend((f"hindcast of {year}", why) for year, why in errors.attrs["failed"].items())
        return {"hindcast": errors, "hindcast_skill": skill(errors).reset_index()}

    steps: dict[str, Callable[[], Tables]] = {
        "retrospective": run_retrospective,
        "track_record": run_track_record,
        "hindcast": run_hindcast,
        "leave_one_out": lambda: {"leave_one_out": leave_one_out(fit)},
        "jitter": lambda: {"jitter": jitter(fit, settings.jitter).reset_index()},
    }
    steps = {name: step for name, step in steps.items() if getattr(settings, name)}
    steps |= {f"profile of {name}": partial(_profile, fit, name) for name in profiles}
    steps |= {
        f"influence on {name}": partial(_influence, fit, name, forecast, risk)
        for name in influences
    }
    for name, step in steps.items():
        progress(name if " " in name else name.replace("_", " "))
        try:
            if not fit.converged and name != "jitter":
                raise InputError("the fit did not converge.")
            for key, table in step().items():
                tables[key] = (
                    pd.concat([tables[key], table], ignore_index=True) if key in tables else table
                )
        except InputError as error:
            skipped.append((name, str(error)))
    if skipped:
        tables["diagnostics_skipped"] = pd.DataFrame(skipped, columns=["check", "reason"])
    return tables


def findings(tables: Mapping[str, pd.DataFrame], fit: Fit) -> Iterator[Message]:
    """Yield a warning for each check that the assessment fails, or that is itself in doubt."""
    if (checks := tables.get("checklist")) is not None:
        yield from checklist_findings(checks)
    if (priors := tables.get("prior_effects")) is not None:
        yield from prior_findings(priors)
    if (peels := tables.get("retrospective_peels")) is not None:
        yield from retrospective_findings(peels, tables["retrospective_rho"])
    if (record := tables.get("track_record_summary")) is not None:
        yield from track_record_findings(record)
    if (hindcasts := tables.get("hindcast")) is not None:
        yield from hindcast_findings(hindcasts)
        for row in tables.get("diagnostics_skipped", pd.DataFrame()).itertuples():
            if row.check.startswith("hindcast of"):
                yield Caution(f"There is no {row.check}: {row.reason}", "hindcast-failed")
    if (left_out := tables.get("leave_one_out")) is not None:
        yield from leave_one_out_findings(left_out, fit)
    for row in tables.get("profile_limits", pd.DataFrame()).itertuples():
        if getattr(row, "note", ""):
            text = f"The profile of {row.quantity} is in doubt: {row.note}"
            yield Caution(text, "profile-on-bound")
    if (mase := tables.get("hindcast_skill")) is not None and (mase["mase"] > 1).any():
        names = list(mase["index"][mase["mase"] > 1])
        yield Caution(
            f"The model predicts {listed(names)} less well than last year's value does (MASE "
            "above 1).",
            "no-prediction-skill",
        )
    if (starts := tables.get("jitter")) is not None and (lowest := starts["excess"].min()) < -1e-3:
        yield Serious(
            f"A jittered start reached an objective lower by {rounded(-lowest, 3)}, so the fit is "
            "not the best. Raise model.starts.",
            "better-minimum",
        )


def _profile(fit: Fit, name: str) -> Tables:
    found = profile(fit, name)
    limits = {
        key: getattr(found, key) for key in ("estimate", "lower", "upper", "threshold", "note")
    }
    table = found.table.reset_index()
    table.insert(0, "quantity", name)
    return {"profile": table, "profile_limits": pd.DataFrame([{"quantity": name} | limits])}


def _influence(fit: Fit, name: str, forecast: Forecast | None, risk: Risk | None) -> Tables:
    if name == "quota" and risk is None:
        raise InputError("it needs a [risk] table.")
    table = (
        quota_influence(fit, forecast, risk) if risk and name == "quota" else influence(fit, name)
    )
    table.insert(0, "quantity", table.attrs.get("name", name))
    return {"influence": table}
