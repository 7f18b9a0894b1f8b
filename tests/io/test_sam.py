"""SAM's model.cfg, beside blackfin's Lowestoft files."""

import pytest

import jaxstock as js
from tests.io.stock_files import LOWESTOFT, SURVEY, write_files
from tests.test_cli import command

NONE = " ".join(["-1"] * 10)


def survey_keys(keys):
    own = dict(zip(SURVEY.ages, keys, strict=False))
    return " ".join(
        str(own.get(age, keys[-1] if age in SURVEY.ages else -1)) for age in range(1, 11)
    )


OLD = {
    "minAge": "1",
    "maxAge": "10",
    "maxAgePlusGroup": "1",
    "keyLogFsta": f"0 1 2 3 4 5 5 5 5 5\n{NONE}",
    "corFlag": "1",
    "keyLogFpar": f"{NONE}\n{survey_keys([0, 1, 2])}",
    "keyQpow": f"{NONE}\n{NONE}",
    "keyVarF": f"0 1 1 1 1 1 1 1 1 1\n{NONE}",
    "keyVarLogN": "0 1 1 1 1 1 1 1 1 1",
    "keyVarObs": f"0 1 1 1 1 1 1 1 1 1\n{survey_keys([1])}",
    "stockRecruitmentModelCode": "0",
    "noScaledYears": "2",
    "keyScaledYears": "1990 1991",
    "keyParScaledYA": "0 0 0 0 0 0 0 0 0 0\n1 1 -1 -1 -1 -1 -1 -1 -1 -1",
    "fbarRange": "4 7",
}
NEW = OLD | {
    "maxAgePlusGroup": "1 0",
    "obsCorStruct": '"ID" "ID"',
    "keyCorObs": "NA " * 18,
    "keyBiomassTreat": "-1 -1",
    "obsLikelihoodFlag": '"LN" "LN"',
    "fracMixN": "0 " * 10,
    "constRecBreaks": "",
    "keyStockWeightMean": "NA " * 10,
    "logNMeanAssumption": "0 0",
}


def text_of(entries):
    blocks = (f"${name}\n# a comment\n{x}\n" for name, x in entries.items() if x is not None)
    return "# Configuration\n" + "\n".join(blocks)


def written(folder, entries=NEW):
    return write_files(folder / "stock", LOWESTOFT | {"model.cfg": text_of(entries)}) / "model.cfg"


@pytest.mark.parametrize("entries", [OLD, NEW])
def test_keys_become_settings_by_age(tmp_path, entries):
    case = js.load(written(tmp_path, entries))
    model, (first, second, *older) = case.model, SURVEY.ages
    assert (model.shared_f, model.mean_f_ages) == (((6, 7, 8, 9, 10),), (4, 5, 6, 7))
    assert model.f_correlation == "constant"
    assert model.bind(case.data).parameters.names == (
        *(f"q_Otter trawl_age_{x}" for x in (first, second, f"{older[0]}_to_{older[-1]}")),
        *(
            "f_sd_age_1",
            "f_sd_age_2_to_10",
            "recruitment_sd",
            "survival_sd",
            "sd_key_0",
            "sd_key_1",
        ),
        *("atanh_f_correlation", "catch_scale_1990", "catch_scale_1991_age_1_to_2"),
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"keyQpow": f"{NONE}\n0 {NONE[3:]}"}, r"line \d+: \$keyQpow asks for catchability that"),
        ({"fracMixN": "0.05"}, r"\$fracMixN asks for heavy tails.*Set it to 0"),
        ({"obsLikelihoodFlag": '"LN" "ALN"'}, r"\$obsLikelihoodFlag asks for"),
        ({"constRecBreaks": "1980"}, r"\$constRecBreaks .* Leave it empty"),
        ({"keyNovelty": "3"}, r"\$keyNovelty is not an entry that jaxstock knows"),
        ({"obsCorStruct": '"ID" "US"'}, r'\$obsCorStruct has "US"'),
        ({"corFlag": "3"}, r"\$corFlag is 3, which jaxstock does not have"),
        ({"stockRecruitmentModelCode": "61"}, r"\$stockRecruitmentModelCode is 61"),
        ({"corFlag": "two"}, r"line \d+: \$corFlag has 'two' where a whole number belongs"),
        ({"keyVarF": "0 1 1"}, r"\$keyVarF has 3 values in a row, and these ages need 10"),
        ({"keyLogFpar": NONE}, r"\$keyLogFpar has 1 rows, and needs 2"),
        ({"keyLogFpar": f"{NONE}\n{NONE}"}, r"\$keyLogFpar has no key for age"),
        ({"keyLogFsta": "0 " * 20}, "gives F to a second fleet"),
        ({"fbarRange": "4 11"}, r"\$fbarRange must be a first and a last age within 1-10"),
        ({"maxAge": "12"}, r"\$maxAge is 12, but the catch has ages 1-10"),
        ({"keyScaledYears": "1990 2020"}, r"model.cfg, line \d+: .*2020 is outside"),
        ({"keyVarObs": None}, r"has no \$keyVarObs"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(js.InputError, match=message):
        js.load(written(tmp_path, NEW | changes))


def test_it_needs_data_beside_it_or_in_a_data_folder(tmp_path):
    path = write_files(tmp_path / "conf", {"model.cfg": text_of(NEW)}) / "model.cfg"
    with pytest.raises(js.InputError, match="no data beside it"):
        js.load(path)
    write_files(tmp_path / "data", LOWESTOFT)
    assert js.load(path).model.kind == "state-space"


def test_its_folder_still_gives_adapt_and_says_so(tmp_path):
    case = js.load(written(tmp_path).parent)
    assert case.model.kind == "adapt"
    assert any("model.cfg (SAM's configuration" in note for note in case.notes)


def test_init_writes_the_same_assessment(tmp_path):
    path = written(tmp_path)
    assert command("init", path, tmp_path / "copy").exit_code == 0
    assert command("check", path).exit_code == 0
    given, copy = js.load(path), js.load(tmp_path / "copy")
    assert copy.model == given.model
    assert copy.data == given.data
