"""The tables and figures of a pool."""

from collections.abc import Iterator

import pandas as pd

from jaxstock._base.labels import label, method_label, with_unit
from jaxstock._base.text import rounded, supported
from jaxstock.assessment.pooling import POOLED, QUADRANTS, Pool
from jaxstock.plots.models import bands, pooled_risk
from jaxstock.plots.status import kobe_matrix
from jaxstock.report.canvas import Picture, encoded, grid
from jaxstock.report.digest import Footnotes, TextTable, interval_in_words, rounded_down

_MOST_COLUMNS = 4  # of members beside the pool. A larger grid's are in the files.


def pool_tables(pool: Pool) -> list[TextTable]:
    """Tabulate the members, the pooled status and the largest quotas."""
    tables = [_members(pool), _status(pool), _quadrants(pool), _largest_quota(pool)]
    return [table for table in tables if table]


def pooled_risk_table(pool: Pool) -> TextTable | None:
    """Tabulate the pooled probability of each event by quota."""
    if pool.risk is None:
        return None
    table, footnotes = pool.risk[pool.risk["run"] == POOLED], Footnotes()
    rows = [
        [
            footnotes.marked(
                rounded(quota), "F is capped in most draws" * own["capped"].any().item()
            ),
            *map(_chance, own["probability"]),
        ]
        for quota, own in table.groupby("quota")
    ]
    header = [with_unit("Quota", pool.units["biomass"]), *pool.events.values()]
    return TextTable(f"Pooled probability by quota in {pool.year}", header, rows, footnotes.lines)


def pool_pictures(pool: Pool) -> Iterator[Picture]:
    """Draw the pooled stock, the pooled risk and the pooled Kobe matrix."""
    by_quantity = dict(list(pool.timeseries.groupby("quantity", sort=False)))
    figure, panels = grid(len(by_quantity), 2, 2.7)
    for ax, (name, rows) in zip(panels, by_quantity.items(), strict=True):
        rows = rows[rows["run"].isin(_shown(pool))].rename(columns={"median": "estimate"})
        runs = {run: own.set_index("year") for run, own in rows.groupby("run", sort=False)}
        bands(ax, runs, [POOLED]).set_title(label(name, pool.units), parse_math=False)
    description = f"Medians, and the pool's {100 * pool.level:g}% interval"
    yield encoded(figure, description, legend_of=panels[0])
    quota = with_unit(f"Quota in {pool.year}", pool.units["biomass"])
    if pool.risk is not None:
        figure, panels = grid(len(pool.events), 3, 3.0)
        for ax, (name, event) in zip(panels, pool.events.items(), strict=True):
            rows = pool.risk[(pool.risk["quantity"] == name) & pool.risk["run"].isin(_shown(pool))]
            pooled_risk(ax, rows, event, quota)
        yield encoded(figure, "Pooled risk by quota", legend_of=panels[0])
    if pool.kobe is not None:
        matrix = pool.kobe[pool.kobe["run"] == POOLED]
        figure, (ax,) = grid(1, 1, 0.7 + 0.2 * min(matrix["quota"].nunique(), 25))
        healthy = f"B > {pool.reference.b} and F < {pool.reference.f}"
        kobe_matrix(ax, matrix).set_title(f"Pooled probability (%) that {healthy}")
        ax.set_ylabel(with_unit("Quota", pool.units["biomass"]), parse_math=False)
        yield encoded(figure, "Pooled Kobe matrix")


def _shown(pool: Pool) -> list[str]:
    """Name the pool, and its members if they are few enough to be shown beside it."""
    return [POOLED, *(pool.members.index if len(pool.members) <= _MOST_COLUMNS else ())]


def _members(pool: Pool) -> TextTable:
    rows = [
        [str(x.Index), f"{x.weight:.1%}", x.model, method_label(x.method), f"{x.draws:,}"]
        for x in pool.members.itertuples()
    ]
    return TextTable("The pool", ["Run", "Weight", "Model", "Method", "Draws"], rows)


def _status(pool: Pool) -> TextTable:
    runs, rows = _shown(pool), []
    for (name, year), own in pool.status.groupby(["quantity", "year"], sort=False):
        median, lower, upper = (own.set_index("run")[x] for x in ("median", "lower", "upper"))
        whole, *each = (supported(median[run], upper[run] - lower[run]) for run in runs)
        interval = interval_in_words(lower[POOLED], upper[POOLED])
        rows.append([label(f"{name}_{year}", pool.units), whole, interval, *each])
    header = ["Quantity", "Pooled", f"{100 * pool.level:g}% interval", *runs[1:]]
    return TextTable("Pooled status: medians of the draws", header, rows)


def _quadrants(pool: Pool) -> TextTable | None:
    if pool.quadrants is None:
        return None
    b, f, runs = pool.reference.b, pool.reference.f, _shown(pool)
    events = [f"B {stock} {b} and F {fishing} {f}" for stock in "><" for fishing in "<>"]
    table = pool.quadrants.set_index("run").loc[runs]
    rows = [[event, *map(_chance, table[x])] for event, x in zip(events, QUADRANTS, strict=True)]
    header = ["Status", "Pooled", *runs[1:]]
    return TextTable("Probability of each quadrant of the Kobe plot", header, rows)


def _largest_quota(pool: Pool) -> TextTable | None:
    if pool.largest_quota is None:
        return None
    runs, footnotes, rows = _shown(pool), Footnotes(), []
    for (name, level), own in pool.largest_quota.groupby(["quantity", "level"], sort=False):
        cells = own.set_index("run").loc[runs].itertuples()
        quotas = [footnotes.marked(rounded_down(x.quota), x.note) for x in cells]
        rows.append([pool.events[name], f"{100 * level:g}%", *quotas])
    caption = with_unit(f"Largest quota in {pool.year}", pool.units["biomass"])
    header = ["Event", "Risk", "Pooled", *runs[1:]]
    return TextTable(f"{caption} at each risk", header, rows, footnotes.lines)


def _chance(value: float) -> str:
    return "-" if pd.isna(value) else f"{value:.2f}"
