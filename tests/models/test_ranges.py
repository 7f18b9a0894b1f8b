"""Ranges of ages and years, and pairs that look like one."""

import shutil

import pytest

import jaxstock as js
from jaxstock.assessment.assessment import from_document
from jaxstock.assessment.overrides import parse_setting
from jaxstock.examples import locate
from jaxstock.io.export import export


@pytest.mark.parametrize(
    ("given", "ages"),
    [
        ("3-5", (3, 4, 5)),
        ("1, 3 \u2013 5", (1, 3, 4, 5)),
        ([7, "3-4"], (3, 4, 7)),
        ("3, 8", (3, 8)),
        (range(3, 6), (3, 4, 5)),
    ],
)
def test_ages(given, ages):
    assert js.Adapt(mean_f_ages=given).mean_f_ages == ages


def test_ranges_from_the_command_line():
    texts = ["model.mean_f_ages=3-8", "model.recruitment_years=1980-1990"]
    model = js.example("blackfin", dict(map(parse_setting, texts))).model
    assert (model.mean_f_ages, model.recruitment_years) == ((3, 4, 5, 6, 7, 8), (1980, 1990))


@pytest.mark.parametrize("key", ["mean_f_ages", "recruitment_years"])
@pytest.mark.parametrize(
    ("given", "message"),
    [("8-3", "runs backwards"), ("3-", "is not a range"), ("1-99999999999", "is not a range")],
)
def test_bad_ranges(key, given, message):
    with pytest.raises(js.InputError, match=f"{key}: .*{message}"):
        js.Adapt(**{key: given})


@pytest.mark.parametrize(
    "settings",
    [
        {"mean_f_ages": [3, 8]},
        {"oldest_f_ages": [4, 6]},
        {"last_oldest_f_ages": [4, 6]},
        {"oldest_f_blocks": [{"first_year": 1980, "ages": [4, 6]}]},
        {"estimate_f_ages": [3, 8], "estimate_ages": None},
        {"estimate_ages": [3, 8], "terminal_selectivity": [1] * 10, "reference_age": 2},
    ],
)
def test_a_pair_is_refused(blackfin, settings):
    with pytest.raises(
        js.InputError, match=rf'{next(iter(settings))}.* write "\d-\d"; for the two'
    ):
        blackfin.model.replace(**settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"mean_f_ages": [3, 8]},
        {"shared_f": [[7, 10]]},
        {"catch": {"sd_groups": [[1, 3]]}},
        {"catch_scaling": [{"years": [1993, 2005]}]},
    ],
)
def test_the_state_space_model_refuses_a_pair_too(settings):
    with pytest.raises(js.InputError, match="could be a range or just those two"):
        js.StateSpace(**settings)


def test_a_pair_that_cannot_be_a_range_is_not(blackfin):
    linked = {age: {"age": 2} for age in range(3, 9)}
    model = blackfin.model.replace(estimate_ages=[3, 10], linked_f=linked, mean_f_ages=[4, 5])
    assert model.estimate_ages == (3, 10)


def test_a_pair_that_is_spelled_out_stays_so(blackfin, tmp_path):
    case = blackfin.replace(model=blackfin.model.replace(mean_f_ages="3, 8").replace(starts=4))
    for name, text in export(case, "assessment.toml").items():
        (tmp_path / name).write_text(text)
    for again in (case, js.load(tmp_path), from_document(case.to_document())):
        assert again.model.mean_f_ages == (3, 8)


def test_a_pair_in_a_file_is_refused_at_its_line(tmp_path):
    file = shutil.copytree(locate("blackfin").parent, tmp_path / "stock") / "assessment.toml"
    file.write_text(file.read_text().replace("= [4, 5, 6]", "= [4, 6]"))
    with pytest.raises(js.InputError, match=r'toml, line \d+: model.oldest_f_ages: .*write "4-6"'):
        js.load(file)


def test_mean_f_over_a_range(blackfin):
    fit = js.fit(blackfin.model.replace(mean_f_ages="3-8"), blackfin.data)
    assert fit.state.f[-1] == pytest.approx(0.0817, abs=5e-5)
    forecast = blackfin.forecast.replace(years=[{"f_multiplier": 1}])
    assert js.forecast(fit, forecast).table.loc[1995, "catch"] == pytest.approx(8980, abs=1)
