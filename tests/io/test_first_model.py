import numpy as np
import pytest

import jaxstock as js
from tests.io.stock_files import CATCH, LOWESTOFT, SURVEY, fleet, table, write_files

ADAPT = {"model.kind": "adapt"}


@pytest.fixture
def derived(tmp_path):
    def derived(catch=CATCH.values, survey=SURVEY, settings=None):
        files = {
            "cn.dat": table("Catch", 2, 1, catch),
            "survey.dat": "x\n101\n" + fleet("A", survey),
        }
        return js.load(write_files(tmp_path, LOWESTOFT | files), ADAPT | (settings or {}))

    return derived


def catch_with(cells, value):
    catch = CATCH.values + 1
    catch[cells] = value
    return catch


def at_ages(ages, years=SURVEY.years):
    return js.Table(np.ones((len(years), len(ages))), years=years, ages=ages)


def test_only_the_cohorts_that_an_index_saw_are_estimated(derived):
    model = derived(catch_with((-1, 0), 0), at_ages([3, 4, 5, 6])).model
    assert model.estimate_ages == (4, 5, 6, 7)
    assert {age: link.age for age, link in model.linked_f.items()} == {2: 3, 7: 6, 8: 6}
    assert model.linked_f[2].ratio < 1 == model.linked_f[8].ratio
    assert list(model.fixed_survivors) == [2]
    assert model.oldest_f_ages == (3, 4, 5, 6, 7)


def test_a_survey_after_the_last_catch_informs_the_recruits(derived):
    assert derived(survey=at_ages([1, 2], range(1990, 1996))).model.estimate_ages == (1, 2, 3)


def test_zeros_at_the_oldest_ages_are_pooled(derived):
    catch = catch_with(np.s_[4, 8], 0)
    assert derived(catch).data.plus_age == 9
    assert derived(catch, settings={"stock.plus_age": "default"}).data.plus_age is None
    assert max(derived(catch, settings={"stock.plus_age": 7}).model.estimate_ages) == 6


def test_a_missing_year_is_left_out_or_refused(derived):
    case = derived(catch_with(np.s_[[5, -1]], -1))
    assert case.data.years == range(1969, 1994)
    assert "The catch is missing in 1968 and 1994" in " ".join(case.notes)
    with pytest.raises(js.InputError, match=r"no catch for 1990\. .*first_year = 1991"):
        derived(catch_with(-5, -1))
    with pytest.raises(js.InputError, match=r"cn\.dat, line 8: 1965, age 4 \(-3\) is negative"):
        derived(catch_with((2, 3), -3))


def test_a_plus_group_that_changes_is_pooled_at_its_youngest(derived):
    catch = catch_with(np.s_[:6, 8:], -1)
    case = derived(catch)
    assert case.data.plus_age == 8
    np.testing.assert_allclose(case.data.modelled_catch.values[:6], catch[:6, :8])
    assert "1963-1968 stops at age 8" in " ".join(case.notes)
    with pytest.raises(js.InputError, match=r"missing above age 8.*stock\.plus_age = 8"):
        derived(catch, settings={"stock.plus_age": 9})


def test_the_derived_settings_can_be_overridden(derived):
    case = derived(settings={"forecast.years[1].rule": "f0.1", "risk.ssb": 5e4})
    assert (case.forecast.years[0].rule, case.risk.ssb, case.risk.ssb_change) == ("f0.1", 5e4, 0)


@pytest.mark.slow
def test_a_domed_selectivity_does_not_inflate_the_past(derived, blackfin_fit):
    case = derived(settings={"stock.plus_group": False})
    fit = js.fit(case.model, case.data.replace(indices=blackfin_fit.data.indices))
    assert fit.converged
    # The models differ, so single cohorts do too; the size of the stock should not.
    ours, published = (one.numbers.sum("age")[:-5] for one in (fit, blackfin_fit))
    np.testing.assert_allclose(ours, published, rtol=0.25)


def test_survivors_that_are_fixed_for_want_of_data_have_the_cv_of_recruitment(derived):
    catch, survey = catch_with((-1, 0), 0), at_ages([3, 4, 5, 6])
    case = derived(catch, survey)
    # Pope's cohort analysis of each year class, from an F of 0.4 in its last year or true age.
    recruits = []
    for first in range(len(catch) - 3):
        *earlier, last = np.diagonal(catch[first:, :-1])
        numbers = last * 0.6 / 0.4 / (1 - np.exp(-0.6))
        for caught in reversed(earlier):
            numbers = numbers * np.exp(0.2) + caught * np.exp(0.1)
        recruits.append(numbers)
    cv = np.sqrt(np.exp(np.log(recruits).var(ddof=1)) - 1)
    assert case.uncertainty.input_cv == {"fixed_survivors": pytest.approx(cv, abs=0.005)}
    stated = derived(catch, survey, {"uncertainty.input_cv.fixed_survivors": 0.1})
    assert stated.uncertainty.input_cv == {"fixed_survivors": 0.1}
    changed = {"model.fixed_survivors": "default", "model.estimate_ages": "2, 4-7"}
    assert derived(catch, survey, changed).uncertainty.input_cv is None
