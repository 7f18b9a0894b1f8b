"""The table of a run against the other family of model."""

from jaxstock._base.labels import method_label
from jaxstock._base.text import supported
from jaxstock.assessment.derivation import NAMES
from jaxstock.assessment.other_family import CHECK, other_kind
from jaxstock.assessment.results import Results
from jaxstock.report.digest import Footnotes, TextTable, interval_in_words


def other_family_table(results: Results) -> TextTable | None:
    """Tabulate both models' estimates and intervals, and whether they disagree."""
    if (table := results.refit_tables.get(CHECK)) is None:
        return None
    footnotes, rows = Footnotes(), []
    kinds = results.fit.model.kind, other_kind(results.assessment)
    yearly = results.refit_tables[f"{CHECK}_timeseries"]
    methods = yearly.groupby("model")["method"].first()
    for _, row in table.iterrows():
        title = footnotes.marked(results.label(f"{row['quantity']}_{row['year']}"), row["note"])
        verdict = "disagree" if row["disagree"] else "consistent" if row["ratio_lower"] > 0 else "-"
        for kind, prefix, last in zip(kinds, ("", "other_"), ("", verdict), strict=True):
            estimate, lower, upper = (row[prefix + x] for x in ("estimate", "lower", "upper"))
            figures = supported(estimate, upper - lower), interval_in_words(lower, upper)
            rows.append(["" if prefix else title, kind, *figures, last])
    notes = footnotes.lines
    if warning := table["other_warning"].iloc[0]:
        notes.append(f"The {kinds[1]} fit warns: {warning}")
    by = " and ".join(dict.fromkeys(method_label(methods[kind]) for kind in kinds))
    header = ["Quantity", "Model", "Estimate", f"{100 * results.level:g}% interval", "Verdict"]
    return TextTable(f"Against {NAMES[kinds[1]]} ({by})", header, rows, notes)
