"""The files, table and report of ICES's reference points."""

from pathlib import Path

from jaxstock import plots
from jaxstock._base.labels import with_unit
from jaxstock._base.text import rounded
from jaxstock.assessment.assessment import Assessment, Units, dump
from jaxstock.errors import Serious
from jaxstock.evaluation.eqsim.result import IcesReferencePoints
from jaxstock.plots.style import ORANGE
from jaxstock.report.canvas import Picture, drawing, encoded, grid
from jaxstock.report.closed_loop import write_simulations
from jaxstock.report.digest import TextTable
from jaxstock.report.page import template


def write_reference_points(
    result: IcesReferencePoints,
    folder: str | Path,
    assessment: Assessment | None = None,
    *,
    report: bool = True,
) -> None:
    """Write ``ices_reference_points.csv``, the other tables, ``summary.json`` and ``report.html``.

    Args:
        assessment: It gives the title and units.
    """
    title = f"{assessment.title}: reference points" if assessment else "Reference points"
    summary = {
        "title": title,
        "eqsim": dump(result.settings),
        "reference_points": result.values,
        "basis": result.basis,
        "details": result.details,
        "breakpoint": result.breakpoint._asdict(),
    }
    page = _render(result, title, assessment.units if assessment else Units()) if report else None
    write_simulations(result, Path(folder), assessment, summary, page)


def points_table(result: IcesReferencePoints, unit: str) -> TextTable:
    """Return the table of the points, with the basis of each."""

    def row(name: str, value: float) -> list[str]:
        title = name.replace("_", " ")
        return [title if name.startswith("F") else with_unit(title, unit), rounded(value, 3)]

    rows = [row(*point) for point in result.values.items()]
    notes = [f"Each F is the mean {result.assumptions['mean_f']}. ICES takes Fp05 as Fpa."]
    notes += [f"{name.replace('_', ' ')}: {text}." for name, text in result.basis.items()]
    return TextTable("ICES reference points", ["Point", "Value"], rows, notes)


@drawing()
def _render(result: IcesReferencePoints, title: str, units: Units) -> str:
    ssb, lower, upper = (rounded(x, 3) for x in result.breakpoint[:3])
    return template("reference_points.html").render(
        title=title,
        result=result,
        serious=[text for text in result.warnings if isinstance(text, Serious)],
        warnings=[text for text in result.warnings if not isinstance(text, Serious)],
        points=points_table(result, units.biomass),
        breakpoint=f"The segmented regression breaks at an SSB of {ssb}, with a 95% interval of "
        f"{lower} to {upper} within the observed range. The pairs suggest ICES's type "
        f"{result.breakpoint.stock_type}.",
        curves=_curves(result),
        recruitment=_recruitment(result, units),
        long_term=_long_term(result, units),
        risks=_risks(result),
    )


def _curves(result: IcesReferencePoints) -> TextTable:
    header = ["Curve", "Alpha", "Beta", "Breakpoint", "Sigma", "Autocorrelation", "Simulations"]
    rows = [
        [kind, *(rounded(x, 3) for x in values), f"{share:.0%}"]
        for kind, *values, share in result.curves.itertuples()
    ]
    notes = [
        "Ricker's curve is alpha SSB exp(-beta SSB). The others are alpha SSB / (beta + SSB), "
        "times SSB / breakpoint below any breakpoint."
    ]
    return TextTable("The fitted curves", header, rows, notes)


def _recruitment(result: IcesReferencePoints, units: Units) -> Picture:
    figure, (ax,) = grid(1, 1, 4.2)
    marks = {name: result.values[name] for name in ("Blim", "Bpa")}
    plots.recruitment_curves(ax, result.pairs, result.recruitment, marks)
    ax.set(xlabel=with_unit("SSB", units.biomass), title=with_unit("Recruits", units.numbers))
    return encoded(figure, "Recruits against the SSB that spawned them", ax)


def _long_term(result: IcesReferencePoints, units: Units) -> Picture:
    figure, panels = grid(4, 2, 2.8)
    titles = {
        "landings": with_unit("Landings", units.biomass),
        "catch": with_unit("Catch", units.biomass),
        "ssb": with_unit("SSB", units.biomass),
        "recruits": with_unit("Recruits", units.numbers),
    }
    for ax, (name, title) in zip(panels, titles.items(), strict=True):
        plots.long_term(ax, result.profiles.loc["error"], name, _range(result)).set_title(title)
    panels[2].axhline(
        result.values["Blim"], color=ORANGE, linestyle="--", linewidth=1, label="Blim"
    )
    return encoded(figure, "Long-term landings, catch, SSB and recruits against F", panels[2])


def _range(result: IcesReferencePoints) -> dict[str, float]:
    return {"lower": result.details["fmsy_lower"], "upper": result.details["fmsy_upper"]} | _peak(
        result
    )


def _peak(result: IcesReferencePoints) -> dict[str, float]:
    f = result.details["fmsy"]
    return {"Fmsy" if f == result.values["Fmsy"] else "uncapped Fmsy": f}


def _risks(result: IcesReferencePoints) -> Picture:
    figure, panels = grid(3, 3, 2.8)
    values = result.values
    runs = {
        "no_error": ("No advice error, no trigger", {"Flim": values["Flim"]}),
        "error": ("Advice error, no trigger", _peak(result)),
        "error_and_trigger": ("Advice error and trigger", {"Fp05": values["Fp05"]}),
    }
    for ax, (run, (title, marks)) in zip(panels, runs.items(), strict=True):
        plots.long_term_risk(ax, result.profiles.loc[run], marks).set_title(title)
    return encoded(figure, "The share of years with a low SSB against F", panels[0])
