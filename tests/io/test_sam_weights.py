"""Observation weights that SAM saves under a table, and the same as settings."""

import textwrap

import jax
import numpy as np
import pytest

import jaxstock as js
from jaxstock.inference.changes import peeled
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold
from jaxstock.models.state_space.layout import lay_out
from tests.io.stock_files import CATCH, LOWESTOFT, SURVEY, fleet
from tests.io.test_sam import NEW, written

OF_CATCH = np.arange(1.0, 321).reshape(32, 10) / 100
OF_SURVEY = np.arange(1.0, SURVEY.values.size + 1).reshape(SURVEY.values.shape)


def attribute(weights):
    """As R's deparse prints a matrix: by column, over several lines."""
    cells = ", ".join("NA" if np.isnan(x) else f"{x:g}" for x in weights.T.ravel())
    value = "structure(c({}), dim = c({}L, {}L), dimnames = list(NULL, NULL))"
    lines = textwrap.wrap(value.format(cells, *weights.shape))
    return "#'@weight\n" + "".join(f"##' {line}\n" for line in lines)


def weighted(folder, of_catch=OF_CATCH, entries=NEW):
    files = {
        "cn.dat": LOWESTOFT["cn.dat"] + attribute(of_catch),
        "survey.dat": LOWESTOFT["survey.dat"] + attribute(OF_SURVEY),
    }
    return written(folder, entries, files)


def weights_in(model, stock):
    """Of the catch, and of the survey in its own years."""
    weights = np.column_stack([column.weight for column in lay_out(model, stock).columns])
    return weights[:-1, :10], weights[SURVEY.years[0] - 1963 : -1, 10:]


def test_they_reach_the_model_its_peels_and_its_copy(tmp_path):
    given = OF_CATCH.copy()
    given[4, 2] = np.nan
    loaded = read(weighted(tmp_path, given), {})
    case, expected = loaded.assessment, np.nan_to_num(given, nan=1) * (CATCH.values > 0)
    of_catch, of_survey = weights_in(case.model, case.data)
    np.testing.assert_allclose(of_catch, expected)
    np.testing.assert_allclose(of_survey, OF_SURVEY * (SURVEY.values > 0))
    np.testing.assert_allclose(weights_in(*peeled(case, 2))[0], expected[:-2])
    scaffold(loaded, tmp_path / "copy")
    assert js.load(tmp_path / "copy").data == case.data


def test_a_table_brings_them_to_an_assessment_file_unless_it_gives_others(tmp_path):
    folder = weighted(tmp_path).parent
    (folder / "assessment.toml").write_text(
        '[stock]\ncatch = "cn.dat"\nweight = 1\nnatural_mortality = 0.2\n'
        '[[index]]\nname = "trawl"\nfile = "survey.dat"\n[model]\nkind = "state-space"\n'
    )
    stock = js.load(folder).data
    np.testing.assert_allclose(stock.catch_observation_weights.values, OF_CATCH)
    np.testing.assert_allclose(stock.indices[0].observation_weights.values, OF_SURVEY)
    stock = js.load(folder, {"stock.catch_observation_weights": list(range(10))}).data
    assert stock.weights_of_catches[-1].tolist() == list(range(10))
    gaps = js.Table(OF_CATCH[1:], years=CATCH.years[1:], ages=CATCH.ages)
    with pytest.raises(js.InputError, match="has none for the catch of 1963 age"):
        stock.replace(catch_observation_weights=gaps)


def test_each_fleet_has_those_that_follow_its_rows(tmp_path):
    parts = [fleet("A", SURVEY), fleet("B", SURVEY), attribute(OF_SURVEY), fleet("# C", SURVEY)]
    path = written(tmp_path, files={"survey.dat": "Tuning\n103\n" + "".join(parts)})
    indices = js.load(path.parent).data.indices
    assert [x.name for x in indices if x.observation_weights is None] == ["A", "C"]


def test_a_vpa_says_that_it_does_not_use_those_of_the_catch(tmp_path):
    warnings = js.load(weighted(tmp_path).parent, {"model.kind": "adapt"}).check()
    assert warnings[0].startswith("The catch's observation weights are not used, as ADAPT")


def test_weights_that_are_variances(tmp_path):
    case = js.load(weighted(tmp_path, entries=NEW | {"fixVarToWeight": "1 0"}))
    problem = case.model.bind(case.data)
    start = problem.values(problem.parameters.start)
    variances = np.asarray(problem.sd_of(start, problem.observations.weight))[:-1, :10] ** 2
    np.testing.assert_allclose(variances[CATCH.values > 0], OF_CATCH[CATCH.values > 0])
    assert [x for x in problem.parameters.names if x.startswith("sd_")] == ["sd_key_1"]
    partial = np.where(OF_CATCH > 1, np.nan, OF_CATCH)
    case = js.load(weighted(tmp_path, partial, NEW | {"fixVarToWeight": "1"}))
    problem = case.model.bind(case.data)
    start = problem.values(problem.parameters.start)
    variances = np.asarray(jax.jit(problem.sd_about)(start, problem.observations.values)) ** 2
    wanted = np.nan_to_num(partial, nan=0.5**2)  # the start of an estimated one
    np.testing.assert_allclose(variances[:-1, :10][CATCH.values > 0], wanted[CATCH.values > 0])
    with pytest.raises(js.InputError, match="keyXtraSd applies to observations of the catch that"):
        js.load(weighted(tmp_path, partial, NEW | {"keyXtraSd": "1 1963 1 0"}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (attribute(OF_CATCH.T), "has 320 values as 10 by 32, but the table above it has 32 years"),
        ("#'@weight\n#' c(1, 2)", "has 2 values, but"),
        (attribute(-OF_CATCH), "has '-0.01'"),
        ("#'@weight\n#' matrix(2, 32, 10)", "is not followed by a matrix of numbers"),
        (attribute(OF_CATCH) * 2, "is also on line 38"),
        ("#'@cov\n##' list(1)", "gives known covariances"),
    ],
    ids=range(6),
)
def test_what_cannot_be_applied_is_refused(tmp_path, text, message):
    with pytest.raises(js.InputError, match=rf"cn.dat, line \d+: @\w+ {message}"):
        js.load(written(tmp_path, files={"cn.dat": LOWESTOFT["cn.dat"] + text}))


@pytest.mark.slow
def test_a_fit_with_recent_catches_weighted_down(reference_data):
    case = js.load(reference_data / "faults/39d869a/inputs/sam-weights-in-a-table/model.cfg")
    fit = js.fit(case.model, case.data)
    assert fit.objective == pytest.approx(49.728, abs=1e-3)
    assert (fit.state.ssb[-1], fit.state.f[-1]) == pytest.approx((7146, 0.433), rel=1e-3)
