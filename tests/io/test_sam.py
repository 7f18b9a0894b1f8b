"""SAM's model.cfg, beside blackfin's Lowestoft files."""

import numpy as np
import pytest

import jaxstock as js
from jaxstock.errors import Note
from tests.cli.test_cli import command
from tests.io.stock_files import CATCH, LOWESTOFT, SURVEY, fleet, table, write_files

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


def written(folder, entries=NEW, files=None):
    files = LOWESTOFT | {"model.cfg": text_of(entries)} | (files or {})
    return write_files(folder / "stock", files) / "model.cfg"


def laid_out(root, places):
    for place, files in places.items():
        (root / place).mkdir(parents=True, exist_ok=True)
        write_files(root / place, files)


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
        ({"fracMixN": "0.05"}, r"\$fracMixN asks for heavy tails.*Set it to 0"),
        ({"obsLikelihoodFlag": '"LN" "ALN"'}, r"\$obsLikelihoodFlag asks for"),
        ({"keyXtraSd": "3 1980 1 0"}, r"line \d+: \$keyXtraSd needs a fleet from 1 to 2"),
        ({"fixVarToWeight": "1"}, r"\$fixVarToWeight takes variances from weights that the"),
        ({"keyNovelty": "3"}, r"\$keyNovelty is not an entry that jaxstock knows"),
        ({"obsCorStruct": '"ID" "UN"'}, r'\$obsCorStruct has "UN"'),
        ({"corFlag": "5"}, r"\$corFlag is 5, which jaxstock does not have"),
        ({"stockRecruitmentModelCode": "66"}, r"\$stockRecruitmentModelCode is 66"),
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


def test_further_options_become_settings_that_init_keeps(tmp_path):
    entries = {
        "corFlag": "3",
        "stockRecruitmentModelCode": "3",
        "constRecBreaks": "1975 1984.5",
        "obsCorStruct": '"ID" "US"',
        "keyQpow": f"{NONE}\n{survey_keys([0, -1])}",
        "predVarObsLink": f"0 0 1 {NONE[9:]}\n{NONE}",
        "fracMixObs": "0 0.05",
        "keyXtraSd": "1 1980 1 0\n1 1981 1 0\n1 1980 2 0\n1 1981 2 0\n1 1985 3 1",
    }
    path = written(tmp_path, NEW | entries)
    model = js.load(path).model
    survey = model.indices["Otter trawl"]
    assert (model.f_correlation, model.recruitment_shifts) == ("separable", (1976, 1985))
    assert (survey.correlated, survey.heavy_tail_share) == ("unstructured", 0.05)
    assert (survey.abundance_power, model.catch.variance_power) == (
        ((SURVEY.ages[0],),),
        ((1, 2), (3,)),
    )
    assert [(x.years, x.ages, x.name) for x in model.catch.extra_sd] == [
        ((1980, 1981), (1, 2), "key_0"),
        ((1985,), (3,), "key_1"),
    ]
    assert command("init", path, tmp_path / "copy").exit_code == 0
    assert js.load(tmp_path / "copy").model == model
    model = js.load(written(tmp_path, NEW | {"stockRecruitmentModelCode": "61"})).model
    assert (model.recruitment, model.breakpoint_rounding) == ("hockey-stick", 0)


@pytest.mark.parametrize(
    ("code", "units", "timing"),
    [
        (0, "ssb", "spawning"),
        (1, "catch", "mean"),
        (2, "exploitable-biomass", 0.5),
        (3, "catch", "mean"),
        (4, "catch", "mean"),
        (5, "biomass", 0.25),
        (6, "numbers", 0.25),
        (10, "f", "mean"),
    ],
)
def test_each_treatment_of_a_fleet_without_ages(tmp_path, code, units, timing):
    pooled = "Total\n1990 1992\n1 1 0.2 0.3\n-1 -1\n1 5\n1 6\n1 7\n"
    files = {
        "survey.dat": "Tuning\n102\n" + fleet("Otter trawl", SURVEY) + pooled,
        "lf.dat": "Landed fraction\n1 2\n1963 1994\n1 10\n3\n0.5\n",
        "lw.dat": "Landed weight\n1 3\n1963 1994\n1 10\n3\n3\n",
    }
    entries = OLD | {x: f"{OLD[x]}\n{NONE}" for x in ("keyLogFsta", "keyQpow", "keyVarF")}
    entries["keyLogFpar"] += f"\n3 {NONE[3:]}"
    entries["keyVarObs"] += f"\n1 {NONE[3:]}"
    path = written(tmp_path, entries | {"keyBiomassTreat": f"-1 -1 {code}"}, files)
    case = js.load(path)
    index = case.data.indices[1]
    assert (index.units, index.timing) == (units, timing)
    assert index.ages == ((4, 7) if units == "f" else (1, 10))
    assert ("q_Total" in case.model.bind(case.data).parameters.names) == (code not in (3, 4))
    assert (index.fish_weight is not None and (index.fish_weight.values == 1.5).all()) == (
        code == 4
    )
    assert command("init", path, tmp_path / "copy").exit_code == 0
    assert js.load(tmp_path / "copy").data == case.data


def test_it_needs_data_beside_it_or_in_a_data_folder(tmp_path):
    path = write_files(tmp_path / "conf", {"model.cfg": text_of(NEW)}) / "model.cfg"
    with pytest.raises(js.InputError, match="no data beside it"):
        js.load(path)
    write_files(tmp_path / "data", LOWESTOFT)
    assert js.load(path).model.kind == "state-space"


def test_its_folder_gives_a_derived_model_and_says_so(tmp_path):
    case = js.load(written(tmp_path).parent)
    assert case.model == js.StateSpace()
    assert any("model.cfg (SAM's configuration" in note for note in case.notes)


def test_init_writes_the_same_assessment(tmp_path):
    path = written(tmp_path)
    assert command("init", path, tmp_path / "copy").exit_code == 0
    assert command("check", path).exit_code == 0
    given, copy = js.load(path), js.load(tmp_path / "copy")
    assert copy.model == given.model
    assert copy.data == given.data


@pytest.mark.parametrize(
    ("settings", "data"),
    [
        ("cfg", "bootstrap/data"),
        (".", "boot/data"),
        ("model", "data"),
        ("boot/data", "boot/data"),
        ("bootstrap/initial/config", "bootstrap/initial/data"),
        ("boot/data/sam_config", "boot/data/sam_data"),
    ],
)
def test_a_taf_analysis_is_read_from_its_configuration_or_its_root(tmp_path, settings, data):
    expected, root = js.load(written(tmp_path)), tmp_path / "cod"
    laid_out(root, {data: LOWESTOFT})
    laid_out(root, {settings: {"model.cfg": text_of(NEW)}})
    for case in js.load(root / settings / "model.cfg"), js.load(root):
        assert (case.title, case.model, case.data) == ("cod", expected.model, expected.data)


def test_a_taf_analysis_with_several_configurations(tmp_path):
    same = {"model.cfg": text_of(NEW)}
    laid_out(tmp_path, {"boot/data": LOWESTOFT | same, "conf": same})
    assert js.load(tmp_path).model.kind == "state-space"
    laid_out(tmp_path, {"model": {"model.cfg": text_of(NEW | {"corFlag": "2"})}})
    with pytest.raises(js.InputError, match=r"conf.model.cfg and .*model.model.cfg. Give one"):
        js.load(tmp_path)
    case = js.load(tmp_path, {"model.kind": "adapt"})
    assert case.model.kind == "adapt"
    assert "conf/model.cfg and model/model.cfg (SAM's configuration" in " ".join(case.notes)


def test_a_spare_column_is_left_out_with_a_warning(tmp_path):
    expected = js.load(written(tmp_path)).model
    spare = {name: NEW[name].replace("\n", " 7\n") + " 7" for name in ("keyVarObs", "keyVarLogN")}
    case = js.load(written(tmp_path, NEW | spare))
    assert case.model == expected
    warnings = [note for note in case.notes if not isinstance(note, Note)]
    assert sum("11 values in a row, and as in SAM only the first 10" in x for x in warnings) == 2


def test_entries_and_comments_that_have_no_effect(tmp_path):
    expected = js.load(written(tmp_path)).model
    entries = NEW | {"hockeyStickCurve": "20", "constRecBreaks": "1980", "fixVarToWeight": "0 0"}
    text = "# one\x85 comment\u2028 only\n" + text_of(entries)
    assert js.load(written(tmp_path, files={"model.cfg": text})).model == expected


@pytest.mark.parametrize("flag", ["1", None])
def test_the_configuration_of_the_admb_version(tmp_path, flag):
    def from_one(rows):
        return "\n".join(" ".join(str(int(x) + 1) for x in y.split()) for y in rows.split("\n"))

    keys = {x: from_one(OLD[x]) for x in OLD if x.startswith("key") and x != "keyScaledYears"}
    numbers = filter(None, (OLD | keys | {"corFlag": flag}).values())
    text = "# Coupling of fishing mortality STATES\n" + "\n# a comment\n".join(numbers)
    expected = js.load(written(tmp_path, OLD | {"corFlag": flag or "0"})).model
    path = written(tmp_path, files={"model.cfg": f"{text}\n123456 123456\n"})
    assert js.load(path).model == expected
    with pytest.raises(js.InputError, match=r"ends before \$fbarRange"):
        js.load(written(tmp_path, files={"model.cfg": text.removesuffix("4 7")}))


def test_a_survey_age_below_the_first_is_named_and_not_modelled(tmp_path):
    ages = range(SURVEY.ages[-1] + 1)
    survey = js.Table(np.full((len(SURVEY.years), len(ages)), 5.0), years=SURVEY.years, ages=ages)
    keys = {"keyLogFpar": f"{NONE}\n{'0 ' * 10}", "keyVarObs": f"{'0 ' * 10}\n{'1 ' * 10}"}
    files = {"survey.dat": "Tuning\n101\n" + fleet("Trawl", survey)}
    case = js.load(written(tmp_path, NEW | keys, files))
    assert case.data.ages == range(1, 11)
    assert "Trawl: not used at age 0, which the model does not have." in case.check()


@pytest.mark.parametrize(
    ("cells", "value", "unobserved"),
    [
        (np.s_[-1], np.nan, "1994"),
        (np.s_[-2:], -1, "1993-1994"),
        (np.s_[3], np.nan, "1966"),
        (np.s_[3, 2], -9, None),
        (np.s_[:3, -2:], np.nan, None),
    ],
)
def test_unknown_catches_get_no_warning_of_a_vpa(tmp_path, cells, value, unobserved):
    later = js.Table(SURVEY.values, years=np.add(SURVEY.years, 1), ages=SURVEY.ages)
    files = {"survey.dat": "Tuning\n101\n" + fleet("Trawl", later)}
    usual, catch = js.load(written(tmp_path, files=files)), CATCH.values.copy()
    catch[cells] = value
    case = js.load(written(tmp_path, files=files | {"cn.dat": table("Catch", 2, 1, catch)}))
    assert (case.data.years, case.data.ages) == (usual.data.years, usual.data.ages)
    new = [x for x in case.check() if x not in usual.check() and "unknown" not in x]
    new = [x.partition(",")[0] for x in new if "zero is treated as missing" not in x]
    assert new == ([f"No catch is observed in {unobserved}"] if unobserved else [])


def test_a_taf_analysis_without_lowestoft_files_names_the_configuration(tmp_path):
    (tmp_path / "data").mkdir()
    CATCH.to_pandas().to_csv(tmp_path / "data/catch.csv")
    SURVEY.to_pandas().to_csv(tmp_path / "data/survey.csv")
    laid_out(tmp_path, {"cfg": {"model.cfg": text_of(NEW)}})
    case = js.load(tmp_path)
    assert case.model == js.StateSpace()
    assert "cfg/model.cfg (SAM's configuration" in " ".join(case.notes)


def test_a_year_of_zeros_is_a_closed_fishery(tmp_path):
    catch = CATCH.values.copy()
    catch[3] = 0
    case = js.load(written(tmp_path, files={"cn.dat": table("Catch", 2, 1, catch)}))
    assert np.flatnonzero(~case.data.is_fished).tolist() == [3]
    assert any("1966 is zero, so the fishery is taken as closed" in x for x in case.check())


def test_a_declared_blim_takes_the_place_of_the_derived_risk(tmp_path):
    path, blim = written(tmp_path), {"reference_points.blim": 60}
    assert js.load(path, blim).risk.references == {"ssb": "blim"}
    assert js.load(path, blim | {"risk.ssb": 5}).risk.references == {"ssb": 5, "ssb_change": 0}
