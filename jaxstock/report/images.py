"""The report's figures as PNG images, each under a name that does not change between runs."""

import io
import re
from collections.abc import Iterator

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from jaxstock.assessment.results import Results
from jaxstock.plots.standard import standard_caption
from jaxstock.report import diagnostics, figures, fit_figures
from jaxstock.report.canvas import Picture, drawing
from jaxstock.report.opening import NOT_CONVERGED

DOTS_PER_INCH = 300


@drawing()
def images(results: Results) -> tuple[dict[str, bytes], set[str]]:
    """Return each image by its file's name, and the characters that no installed font has."""
    found: dict[str, bytes] = {}
    missing: set[str] = set()
    for name, caption, picture in _pictures(results):
        if picture is None:
            continue
        figure = picture.figure
        lines = [caption or figure.get_supxlabel(), "" if results.fit.converged else NOT_CONVERGED]
        if any(lines):
            figure.set_layout_engine(figure.get_layout_engine() or "constrained")
            figure.supxlabel("\n".join(filter(None, lines)), fontsize="medium", wrap=True)
        missing |= _choose_fonts(figure)
        figure.savefig(content := io.BytesIO(), format="png", dpi=DOTS_PER_INCH)
        stem = re.sub(r"[\W_]+", "_", name.lower())[:60].strip("_")
        while f"{stem}.png" in found:
            stem += "_"
        found[f"{stem}.png"] = content.getvalue()
    return found, missing


def _pictures(results: Results) -> Iterator[tuple[str, str, Picture | None]]:
    """Yield the report's figures, each with a name and with what only its heading there says."""
    yield "standard_graphs", "", figures.standard_graphs(results)
    for name, graph in figures.each_standard_graph(results).items():
        yield name, "" if name == "catches" else standard_caption(results), graph
    for name, draw in {
        "robust_record": figures.record,
        "stock_trends": figures.trends,
        "bootstrap_distributions": figures.densities,
        "catch_and_index_years": figures.data,
        "age_composition_fits": figures.composition_fits,
        "residuals": figures.bubbles,
        "process_residuals": fit_figures.process_bubbles,
        "qq_plots": fit_figures.qq_plots,
        "parameters_by_age": fit_figures.parameters_by_age,
        "selectivity": figures.selectivities,
        "f_by_fleet": figures.f_by_fleet,
        "ages_and_recruitment": figures.at_age,
        "per_recruit": figures.per_recruit,
        "kobe_plot": figures.kobe,
        "kobe_matrix": figures.kobe_matrix,
        "forecast": figures.fans,
        "catch_against_f": figures.catch_against_f,
    }.items():
        caption = ""
        if draw is figures.densities and "bootstrap" in results.trust.rejected:
            caption = "The run rejects the bootstrap's assumptions."
        yield name, caption, draw(results)
    yield "risk", "", figures.risk_curves(results, results.risk)
    if adjustment := results.rho_adjustment:
        picture = figures.risk_curves(results, adjustment.risk)
        yield "risk_rho_adjusted", "Adjusted by Mohn's rho", picture
    if results.trust.left_out:
        picture = figures.risk_curves(results.showing_all_methods(), results.risk)
        yield "risk_with_rejected_methods", "With rejected methods: not for advice", picture
    for fleet, picture in figures.catch_fits(results):
        yield f"catch_fit {fleet}", fleet, picture
    for fleet, picture in figures.index_fits(results):
        yield f"index_fit {fleet}", fleet, picture
    for section in diagnostics.sections(results):
        yield section.heading, "", section.picture


def _choose_fonts(figure: Figure) -> set[str]:
    """Add fonts for the characters that the usual one lacks, and return those that none has.

    The report leaves that to the browser.
    """
    texts = figure.findobj(Text)
    missing = {x for text in texts for x in text.get_text() if x.isprintable()}
    families = []
    usual = font_manager.FontProperties().get_name()
    installed = font_manager.fontManager.ttflist
    names = {font.name for font in installed if (font.style, font.weight) == ("normal", 400)}
    # Matplotlib's last resort has a box for every character.
    for family in [usual, *sorted(x for x in names if not x.startswith("Last Resort"))]:
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        font = font_manager.get_font(path)
        if covered := missing & set(map(chr, font.get_charmap())):
            families.append(family)
            missing -= covered
        if not missing:
            break
    for text in texts:
        text.set_fontfamily(families)
    return missing
