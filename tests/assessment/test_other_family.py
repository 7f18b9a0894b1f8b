"""A run is set against the other family of model, and says when the two disagree."""

import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.assessment import other_family
from jaxstock.assessment.derivation import with_kind
from jaxstock.assessment.other_family import _last_shared, other_family_findings, other_kind

ONLY_THIS = {"uncertainty.methods": "delta", "diagnostics.other_family": True}


def intervals(ssb, reach, years):
    index = pd.MultiIndex.from_product([["ssb", "f"], years], names=["quantity", "year"])
    centre = np.repeat([ssb, 0.3], len(years))
    ends = {"lower": centre * np.exp(-reach), "upper": centre * np.exp(reach)}
    return pd.DataFrame({"estimate": centre} | ends, index)


@pytest.mark.parametrize(
    ("gap", "codes"),
    [(0.29, []), (-0.49, ["other-estimate-outside"]), (-0.51, ["models-disagree"])],
)
def test_models_disagree_if_the_interval_of_their_ratio_excludes_one(blackfin, gap, codes):
    own, theirs = intervals(1e3, 0.3, [1993, 1994]), intervals(1e3 * np.exp(gap), 0.4, [1992, 1993])
    table = _last_shared(own, theirs, has_ages=True)
    assert table[["quantity", "year"]].to_numpy().tolist() == [["ssb", 1993], ["f", 1993]]
    ratio = table.loc[0, ["ratio_lower", "ratio_upper"]].to_numpy(float)
    np.testing.assert_allclose(ratio, np.exp([gap - 0.5, gap + 0.5]))
    found = list(other_family_findings({"other_family": table}, blackfin))
    assert [text.code for text in found] == codes
    figures = f"SSB in 1993 ({round(1e3 * np.exp(gap), -1):.0f}, against this run's 1,000)"
    assert all(figures in text for text in found)


def test_no_interval_is_not_taken_for_agreement(blackfin):
    table = _last_shared(intervals(1, 0.3, [1994]), intervals(9, np.nan, [1994]), has_ages=True)
    (found,) = other_family_findings({"other_family": table}, blackfin)
    assert found.code == "other-family-untested"


def test_a_status_that_depends_on_the_model_is_pointed_out(grouper):
    names = {"ssb": "b_over_bmsy", "f": "f_over_fmsy"}
    own, theirs = (intervals(x, 1.0, [2008]).rename(names, level="quantity") for x in (0.7, 1.6))
    table = _last_shared(own, theirs, has_ages=False)
    (found,) = other_family_findings({"other_family": table}, grouper)
    assert (found.code, table["disagree"].any()) == ("status-depends-on-model", False)
    assert "B/Bmsy in 2008 (1.6, against this run's 0.70)" in found


def test_a_robust_interval_allows_for_the_record_as_a_run_does(blackfin_fit):
    found = other_family._analytic(blackfin_fit, "robust", 5)
    assert found.record is not None
    pd.testing.assert_frame_equal(found.summarize("ssb"), js.robust(blackfin_fit).summarize("ssb"))


def test_each_model_has_its_other_family(blackfin, grouper):
    cases = {
        "state-space": blackfin.replace(model=js.TunedVpa.model_construct()),
        "adapt": blackfin.replace(model=js.StateSpace()),
        "state-space-production": grouper,
        "production": grouper.replace(model=js.StateSpaceProduction()),
    }
    assert [other_kind(case) for case in cases.values()] == list(cases)
    assert js.Diagnostics().completed().other_family
    assert not js.Diagnostics(other_family=False).completed().other_family


def test_data_that_do_not_suit_the_other_family_say_so(blackfin_fit, blackfin):
    case = blackfin.replace(data=blackfin.data.replace(first_year=1985))
    tables = other_family.with_other_family({}, case, blackfin_fit, {})
    assert tables["diagnostics_skipped"]["check"].tolist() == ["other_family"]
    (note,) = other_family_findings(tables, case)
    assert "15 years of catch" in note


@pytest.mark.slow
def test_a_run_reports_the_other_family_and_reopens_without_it(tmp_path, monkeypatch):
    case = js.example("blackfin", ONLY_THIS).without_advice()
    results = js.assess(case)
    table = results.refit_tables["other_family"].set_index("quantity")
    other = with_kind(case, "state-space")
    fit = js.fit(other.model, other.data)
    figures = ["estimate", "lower", "upper"]
    for prefix, method in (("", results.methods["delta"]), ("other_", js.delta(fit))):
        stated = table.loc["ssb", [prefix + name for name in figures]].to_numpy(float)
        np.testing.assert_allclose(stated, method.summarize("ssb").loc[1995, figures], rtol=1e-5)
    mean_f = fit.fishing_mortality.sel(year=1994, age=[4, 5, 6]).mean()
    assert table.at["f", "other_estimate"] == pytest.approx(float(mean_f))
    assert ("models-disagree" in [x.code for x in results.warnings]) == table["disagree"].any()
    js.write(results, tmp_path)
    assert "The other family of model" in (tmp_path / "report.html").read_text(encoding="utf-8")
    monkeypatch.delattr(other_family, "with_kind")
    reopened = js.reopen(tmp_path)
    assert reopened.warnings == results.warnings
    pd.testing.assert_frame_equal(
        reopened.refit_tables["other_family"], results.refit_tables["other_family"]
    )
