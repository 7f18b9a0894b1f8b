"""What format 1 saved is restated so that it gives the problem that was fitted then."""

import shutil

import numpy as np

import jaxstock as js
from jaxstock.assessment.assessment import dump, from_document
from jaxstock.assessment.migrations import from_format_1
from jaxstock.examples import locate


def reopened(document):
    from_format_1(document, dict(document["model"]))
    case = from_document(document)
    return case, case.model.bind(case.data)


def test_zero_catches_at_age_stay_unknown(blackfin):
    document = blackfin.to_document() | {"model": {"kind": "state-space"}}
    document["stock"]["catch"]["values"][-2] = [0.0] * 10
    document["forecast"]["selectivity_years"] = 3
    case = from_document(document)
    assert np.flatnonzero(case.model.bind(case.data).yearly.is_fished == 0).tolist() == [30]
    case, problem = reopened(document)
    assert problem.yearly.is_fished.all()
    assert not problem.observations.weight[30, :10].any()
    assert "selectivity_years" not in dump(case.forecast)


def test_a_zero_catch_without_ages_stays_unknown(grouper):
    document = grouper.to_document() | {"model": {"kind": "state-space-production", "msst": 0.5}}
    del document["forecast"]["process_sd"]
    document["stock"]["catch"]["2008"] = 0.0
    case = from_document(document)
    assert np.flatnonzero(case.model.bind(case.data).is_fished == 0).tolist() == [30]
    document["forecast"]["process_sd"] = 0.0
    problem = reopened(document)[1]
    assert problem.is_fished.all()
    assert problem.observations.weight[:, 0].tolist() == [1] * 30 + [0, 0]


def test_a_future_with_no_noise_is_stated(blackfin, grouper):
    document = blackfin.to_document()
    del document["forecast"]["recruits"]
    assert reopened(document)[0].forecast.recruits == "mean"
    assert reopened(blackfin.to_document())[0].forecast.recruits == 25000
    document = grouper.to_document()
    del document["forecast"]
    assert reopened(document)[0].forecast.process_sd == 0


def test_choices_that_fits_now_make_stay_as_they_were(blackfin):
    model = {"kind": "state-space", "mean_f_ages": [3, 8], "catch": {"correlated": False}}
    case = reopened(blackfin.to_document() | {"model": model})[0]
    assert case.model.mean_f_ages == (3, 8)
    assert [x.correlated for x in case.model.indices.values()] == [False] * 4
    document = blackfin.to_document()
    document["stock"]["plus_group"] = True
    assert reopened(document)[0].model.plus_group_method == "equal-f"


def test_an_assessment_file_with_removed_values_still_opens(tmp_path):
    folder = shutil.copytree(locate("blackfin").parent, tmp_path / "stock")
    (folder / "assessment.toml").write_text(
        """
        stock = { catch = "catch_at_age.csv", natural_mortality = 0.2, weight = 1, plus_age = 9 }
        index = [{ name = "Seine", file = "seine.csv", timing = 0.5 }]
        uncertainty = { resampling = "year-block" }
        [model]
        kind = "adapt"
        estimate_ages = "2-8"
        oldest_f_ages = "5-7"
        plus_group_method = "Lowestoft"
        [[scenario]]
        name = "Other"
        [scenario.set]
        "model.plus_group_method" = "iccat"
        "model.estimate_ages" = "2-9"
        uncertainty = { resampling = "wild" }
        """
    )
    case = js.load(folder)
    other = case.scenarios["Other"]
    assert (case.model.plus_group_method, other.model.plus_group_method) == ("equal-f", "conserved")
    assert case.uncertainty.resampling == other.uncertainty.resampling == "pooled"
    codes = [note.code for note in case.notes]
    assert codes.count("setting-renamed") == codes.count("resampling-removed") == 2
