"""The ICES advice in the report, with its checklist and priors."""

import numpy as np
import pandas as pd

from jaxstock._base.text import rounded
from jaxstock.assessment.results import Results
from jaxstock.plots.style import line_style
from jaxstock.report.canvas import Picture, encoded, grid
from jaxstock.report.digest import TextTable, plain_table, rounded_down


def advice_table(results: Results) -> TextTable | None:
    if (table := results.refit_tables.get("ices_advice")) is None:
        return None
    shown = table.assign(advice=table["advice"].map(rounded_down))
    shown = shown[["rule", "f_multiplier", "median_catch", "advice"]]
    checks = results.refit_tables["checklist"]["passed"]
    verdict = f"the fit passes {checks.sum()} of {len(checks)} checks"
    caption = f"Catch in {table['year'].iloc[0]} by the ICES rule: {verdict}"
    return plain_table(shown)._replace(caption=caption)


def prior_figure(table: pd.DataFrame) -> Picture:
    figure, panels = grid(len(table), 3, 2.0)
    for ax, (_, row) in zip(panels, table.iterrows(), strict=True):
        curves = {"prior": row[["median", "sd"]], "estimate": row[["estimate", "log_se"]]}
        for name, (centre, sd) in curves.items():
            z = np.linspace(-3.5, 3.5, 200)
            style = line_style(int(name == "prior"))
            ax.plot(centre * np.exp(sd * z), np.exp(-(z**2) / 2) / sd, label=name, **style)
        title = row["quantity"] + (": drives the advice" if row["drives"] else "")
        ax.set(xscale="log", yticks=[], ylim=(0, None), title=title)
        ticks = row["median"] * np.exp(row["sd"] * np.array([-2.5, 0, 2.5]))
        ax.set_xticks(ticks, [rounded(x, 2) for x in ticks])
    return encoded(figure, "Each prior against its estimate", legend_of=panels[0])
