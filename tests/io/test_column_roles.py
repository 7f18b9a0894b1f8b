"""No column gets its role by position or by default, where that could change a number."""

import re
import shlex
import tomllib

import numpy as np
import pytest

import jaxstock as js
from jaxstock.assessment.overrides import as_option, parse_setting
from jaxstock.errors import Serious
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold
from tests.io import simulated_tables as sim
from tests.io.simulated_tables import (
    CATCH,
    SURVEY,
    USUAL,
    by_year,
    folder_of,
    index_names,
    messages,
    rows,
    unused,
)

_random = np.random.default_rng(11)
A, B, C, D = (np.round(size * _random.lognormal(0, 0.4, 15), 1) for size in (900, 500, 300, 700))
CPUE, VIDEO = _random.lognormal(0, 0.3, (2, 15))
SE, OTHER_SE = _random.uniform(0.1, 0.4, (2, 15))
EARLY = np.arange(15) < 5


def blank(values, where):
    return np.where(where, np.nan, values)


def stock_of(path, catch, **tables):
    return folder_of(path, {"catch": by_year(**catch), "cpue": by_year(Survey=CPUE)} | tables)


def remedies(path, words):
    """The settings that each line of the refusal offers, as a shell would pass them."""
    with pytest.raises(js.InputError, match=words) as refusal:
        js.load(path)
    lines = [x for x in str(refusal.value).split("\n") if x.startswith("--set")]
    return [dict(map(parse_setting, shlex.split(line)[1::2])) for line in lines]


@pytest.mark.parametrize("name", ["Grand Total", "TOTAL (t)", "Tot", "Yhteensä", "合計", "Fleet9"])
@pytest.mark.parametrize("position", range(3))
def test_a_total_is_counted_once_whatever_its_name_and_place(tmp_path, name, position):
    columns = [("Longline", A), ("Trap", B)]
    columns.insert(position, (name, A + B))
    np.testing.assert_allclose(js.load(stock_of(tmp_path, dict(columns))).data.removals, A + B)


TOTALS = {
    "rounded": ({"a": A, "b": B, "Alle": np.round(A + B, -2)}, np.round(A + B, -2)),
    "fixed shares": ({"Longline": 0.6 * A, "Trap": 0.4 * A, "合計": A}, A),
    "blank part": ({"a": A, "b": blank(B, EARLY), "Alle": A + B * ~EARLY}, A + B * ~EARLY),
    "withheld part": ({"a": A, "b": blank(B, EARLY), "Alle": A + B}, A + B),
    "blank parts": ({"a": blank(A, EARLY), "b": blank(B, EARLY), "Alle": A + B}, A + B),
    "blank total": ({"a": A, "b": B, "Total": blank(A + B, EARLY)}, A + B),
    "a subtotal": ({"a": A, "b": B, "Nord": A + B, "c": C}, A + B + C),
    "two subtotals": ({"Nord": A + B, "Sud": C + D, "a": A, "b": B, "c": C, "d": D}, A + B + C + D),
    "nested": ({"a": A, "b": B, "Nord": A + B, "c": C, "Alle": A + B + C}, A + B + C),
    "by gear and by country": (
        {"a": A + B, "b": C + D, "Norge": A + C, "Sverige": B + D, "Alle": A + B + C + D},
        A + B + C + D,
    ),
    "twice": ({"a": A, "b": B, "Alle": A + B, "Summa": A + B}, A + B),
    "a tiny fleet": ({"a": A, "b": B, "c": C / 300, "Alle": np.round(A + B + C / 300)}, A + B + 1),
    "then discards": ({"a": A, "b": B, "Total": A + B, "Discards": C}, A + B + C),
    "fleets": ({"Norge": A, "Sverige": B, "All other": C, "TAC": D, "Trips": D}, A + B + C),
    "fleets in fixed shares": ({"Longline": 0.5 * A, "Trap": 0.5 * A}, A),
    "fleets' totals": ({"Total trawl": A, "Total nets": B}, A + B),
    "running totals": ({"X": np.arange(15), "a": A, "b": B, "Cumulative": np.cumsum(A)}, A + B),
    "places": ({"NE": A, "SE": B, "SD 25": C, "LL": D}, A + B + C + D),
    "estimates of two fleets": ({"Commercial reported": A, "Recreational estimated": B}, A + B),
}


@pytest.mark.parametrize("kind", TOTALS)
def test_each_fish_is_counted_once(tmp_path, kind):
    columns, expected = TOTALS[kind]
    folder = stock_of(tmp_path, columns)
    np.testing.assert_allclose(js.load(folder).data.removals, expected, atol=2)
    toml = '[stock]\nfile = "catch.csv"\n[[index]]\nname = "Survey"\nfile = "cpue.csv"\n'
    (folder / "assessment.toml").write_text(toml + '[model]\nkind = "production"')
    np.testing.assert_allclose(js.load(folder).data.removals, expected, atol=2)


def test_a_slip_in_a_total_is_serious(tmp_path):
    total = A + B + 300 * (np.arange(15) == 3)
    case = js.load(stock_of(tmp_path, {"a": A, "b": B, "Alle": total}))
    np.testing.assert_allclose(case.data.removals, total)
    assert any(isinstance(x, Serious) and "parts in 2004" in x for x in case.notes)


UNCLEAR = {
    "estimates": {"Reported": A, "Estimated": B, "Upper_estimate": D},
    "official and ICES": {"Official": A, "ICES": B},
    "in step": {"Declarado": A, "Estimado": 1.6 * A},
    "a revision": {"Gammel": A, "Ny": A + B * EARLY},
    "units": {"Fangst_kg": 1000 * A, "Fangst_t": A},
    "near a total": {"Norge": A, "Sverige": B, "Alle": (A + B) * (1 + SE / 5)},
    "a fleet that is a sum": {"Longline": 0.5 * A, "Trap": 0.3 * A, "Gillnet": 0.2 * A},
    "beside landings": {"Landings": A, "Recreational": B},
    "a total in kg": {"Trawl": A, "Net": B, "Yht": 1000 * (A + B)},
    "hooks": {"Trawl": A, "Hooks": B},
}


@pytest.mark.parametrize("kind", UNCLEAR)
def test_an_unclear_catch_is_refused_with_settings_that_work(tmp_path, kind):
    columns = UNCLEAR[kind]
    folder = stock_of(tmp_path / "a", columns)
    choices = remedies(folder, r"catch\.csv")
    for settings, expected in zip(choices, [*columns.values(), sum(columns.values())], strict=True):
        np.testing.assert_allclose(js.load(folder, settings).data.removals, expected)
    loaded = read(folder, choices[0])
    scaffold(loaded, tmp_path / "new")
    assert js.load(tmp_path / "new") == loaded.assessment


def test_discards_are_added_to_the_chosen_landings(tmp_path):
    tables = {"landings": by_year(Official=A, ICES=B), "discards": by_year(t=C)}
    folder = folder_of(tmp_path, tables | {"cpue": by_year(Survey=CPUE)})
    np.testing.assert_allclose(js.load(folder, remedies(folder, "ICES")[1]).data.removals, B + C)


@pytest.mark.parametrize("name", ["Estimated", "Côte d'Ivoire", 'a "b" $c', "v1.2"])
def test_a_printed_setting_is_toml_and_survives_the_shell(name):
    _, text = shlex.split(as_option(("stock", "catch"), [name, "b"]))
    assert tomllib.loads(text) == {"stock": {"catch": [name, "b"]}}


@pytest.mark.parametrize(
    "columns",
    [
        {"Catch": A + B, "Longline": A, "Trap": B},
        {"Landings": A, "Discards": B, "合計": A + B},
        {"Longline": A, "Trap": B, "Total": A + B},
    ],
)
def test_the_parts_of_a_catch_are_not_indices(tmp_path, columns):
    path = folder_of(tmp_path, {"a": by_year(**columns, CPUE=CPUE)})
    assert index_names(path) == ["CPUE"]
    np.testing.assert_allclose(js.load(path).data.removals, A + B)


def test_one_file_with_rival_catches(tmp_path):
    path = folder_of(tmp_path, {"a": by_year(Landings=A, Landings_ICES=B, CPUE=CPUE)}) / "a.csv"
    stock = js.load(path, remedies(path, "Landings_ICES")[1]).data
    np.testing.assert_allclose(stock.removals, B)
    assert [index.name for index in stock.indices] == ["CPUE"]


@pytest.mark.parametrize("names", [("Reported", "Estimated"), ("Catch", "Catch_revised")])
def test_the_estimate_that_is_not_chosen_is_no_index(tmp_path, names):
    folder = folder_of(tmp_path, {"a": by_year(**{names[0]: A, names[1]: B}, CPUE=CPUE)})
    stock = js.load(folder, remedies(folder, names[1])[1]).data
    np.testing.assert_allclose(stock.removals, B)
    assert [index.name for index in stock.indices] == ["CPUE"]


def test_nor_are_the_parts_of_a_catch_that_is_named(tmp_path):
    folder = folder_of(tmp_path, {"a": by_year(Trap=A, Net=B, Alle=A + B, Video=VIDEO)})
    assert [x.name for x in js.load(folder, {"stock.catch": "Alle"}).data.indices] == ["Video"]


def test_a_scenario_removes_an_index_of_one_table(tmp_path):
    toml = '[stock]\nfile = "a.csv"\n[model]\nkind = "production"\n[[scenario]]\nname = "x"\n'
    toml += 'set = { "index.Trap" = "default" }'
    tables = {"a": by_year(Catch=A, Trap=CPUE, Video=VIDEO)}
    case = js.load(folder_of(tmp_path, tables, assessment_toml=toml))
    assert [len(x.data.indices) for x in (case, case.scenario("x"))] == [2, 1]


def test_a_standardised_index_replaces_the_nominal_one(tmp_path):
    folder = stock_of(tmp_path, {"t": A}, cpue=by_year(CPUE_nominal=CPUE, CPUE_std=VIDEO))
    assert index_names(folder) == ["CPUE_std"]


def by_fleet(heading="fleet", **fleets):
    cells = [(i, j) for i in range(15) for j in range(6)]
    body = [[2001 + i, name, j + 1, x[i, j]] for i, j in cells for name, x in fleets.items()]
    return [["year", heading, "age", "number"], *body]


TRAWL = CATCH * _random.uniform(0.2, 0.8, CATCH.shape)


@pytest.mark.parametrize("name", ["Combined", "TOT", "合計", "99"])
def test_a_total_among_fleets_by_age(tmp_path, name):
    catch = by_fleet(**{name: np.round(CATCH)}, Trawl=TRAWL, Net=CATCH - TRAWL)
    folder = folder_of(tmp_path, USUAL | {"catch": catch})
    for settings in ({}, {"stock.catch": "catch.csv#sum"}):
        np.testing.assert_allclose(js.load(folder, settings).data.catch.values, CATCH, atol=0.5)


def test_rival_catches_by_age(tmp_path):
    catch = by_fleet("source", Official=TRAWL, Corrected=CATCH)
    folder = folder_of(tmp_path, USUAL | {"catch": catch})
    choices = remedies(folder, "different estimates")
    for settings, expected in zip(choices, [TRAWL, CATCH, TRAWL + CATCH], strict=True):
        np.testing.assert_allclose(js.load(folder, settings).data.catch.values, expected)


@pytest.mark.parametrize("name", ["合計", "Tot", "99"])
@pytest.mark.parametrize("layout", ["down", "across", "long"])
def test_a_total_among_ages_or_years(tmp_path, name, layout):
    values, ages = np.column_stack([CATCH, CATCH.sum(axis=1)]), [*sim.AGES, name]
    catch = [["year", *ages], *([y, *x] for y, x in zip(sim.YEARS, values, strict=True))]
    if layout == "long":
        cells = [[x[0], age, n] for x in catch[1:] for age, n in zip(ages, x[1:], strict=True)]
        catch = [["year", "age", "n"], *cells]
    else:
        catch.append(["Yhteensä", *values.sum(axis=0)])
    if layout == "across":
        catch = [["age", *sim.YEARS, "Yhteensä"], *list(zip(*catch, strict=True))[1:]]
    stock = js.load(folder_of(tmp_path, USUAL | {"catch": catch})).data
    np.testing.assert_allclose(stock.catch.values, CATCH)


@pytest.mark.parametrize(("values", "beside"), [("mean", "sd"), ("Total", "cv"), ("Mean wt", "n")])
def test_errors_are_not_the_values_of_a_long_table(tmp_path, values, beside):
    body = [[2001 + i, j + 1, SURVEY[i, j], SE[i] + j] for i in range(15) for j in range(5)]
    folder = folder_of(tmp_path, USUAL | {"survey": [["year", "age", values, beside], *body]})
    with pytest.raises(js.InputError, match="one column of values"):
        js.load(folder)


BESIDE = "sdev ntrips nsamples stdevfac n_hauls NumTows cpuese SE.log Esfuerzo daysfished lcb nobs"


@pytest.mark.parametrize("name", [*BESIDE.split(), "log_cpue"])
def test_errors_effort_and_counts_are_not_indices(tmp_path, name):
    path = folder_of(tmp_path / "a", {"a": by_year(LPUE=CPUE, Landings=A, **{name: B})}) / "a.csv"
    assert [x.name for x in js.load(path, {f'index."{name}"': "default"}).data.indices] == ["LPUE"]
    folder = stock_of(tmp_path / "b", {"t": A}, cpue=by_year(LPUE=CPUE, **{name: B}))
    assert index_names(folder) == ["LPUE"]
    assert f"'{name}'" in unused(folder)


@pytest.mark.parametrize("name", ["survey_sdev", "survey_nhauls", "survey_upper", "survey samples"])
def test_nor_are_tables_of_them(tmp_path, name):
    folder = folder_of(tmp_path, USUAL | {name: rows(SURVEY / 3), "survey_n": rows(2 * SURVEY)})
    assert sorted(index_names(folder)) == ["survey", "survey_n"]
    assert name in unused(folder)


@pytest.mark.parametrize("layout", ["file", "folder", "with ages"])
def test_an_unknown_column_beside_an_index_is_asked_about(tmp_path, layout):
    columns = {"Hajonta": VIDEO, "LPUE": CPUE}
    tables = {
        "file": {"a": by_year(Catch=A, **columns)},
        "folder": {"catch": by_year(t=A), "cpue": by_year(**columns)},
        "with ages": USUAL | {"survey": by_year(**columns)},
    }
    folder = folder_of(tmp_path, tables[layout])
    without, kept = (js.load(folder, x) for x in remedies(folder, "'Hajonta' does not say"))
    assert [index.name for index in without.data.indices] == ["LPUE"]
    assert "Hajonta" not in " ".join(without.notes)
    assert [index.name for index in kept.data.indices] == ["Hajonta", "LPUE"]


def test_an_index_of_unknown_name_is_named_and_can_be_changed(tmp_path):
    path = folder_of(tmp_path, {"a": by_year(Catch=A, MARMAP=CPUE, SEAMAP=VIDEO)}) / "a.csv"
    assert re.search("Taken as an index.*'MARMAP' and 'SEAMAP'", messages(path))
    settings = {"index.MARMAP": "default", "index.SEAMAP.timing": 0.25}
    assert [(x.name, x.timing) for x in js.load(path, settings).data.indices] == [("SEAMAP", 0.25)]


@pytest.mark.parametrize("extra", [{"Yhteensä": CPUE + VIDEO}, {"Mean": (CPUE + VIDEO) / 2}])
def test_a_summary_of_indices_is_not_another(tmp_path, extra):
    folder = stock_of(tmp_path, {"t": A}, cpue=by_year(North=CPUE, South=VIDEO, **extra))
    assert index_names(folder) == ["North", "South"]


def test_nor_is_the_sum_of_a_surveys_areas(tmp_path):
    survey = by_fleet("area", North=TRAWL, South=CATCH - TRAWL, Yhteensä=CATCH)
    assert index_names(folder_of(tmp_path, USUAL | {"survey": survey})) == ["North", "South"]


def test_an_index_of_recruits_is_not_of_the_whole_stock(tmp_path):
    folder = folder_of(tmp_path, USUAL | {"recruit survey": by_year(index=SURVEY[:, 0])})
    (settings,) = remedies(folder, "young fish")
    index = js.load(folder, settings).data.indices[0]
    assert (tuple(index.ages), index.units) == ((1, 1), "numbers")


def weights_of(path, tables, names=("Headboat", "Video")):
    cpue = by_year(**dict(zip(names, (CPUE, VIDEO), strict=False)))
    stock = js.load(stock_of(path, {"t": A}, cpue=cpue, **tables)).data
    return [x.observation_weights and x.observation_weights.values for x in stock.indices]


WEIGHTS = [errors**-2 / np.mean(errors**-2) for errors in (SE, OTHER_SE)]


@pytest.mark.parametrize("form", ["{}_se", "SE.{}", "cv{}", "{}se", "log SE ({})", "{} index CV"])
@pytest.mark.parametrize("names", [("Headboat", "Video"), ("LL", "LL2"), ("LL1", "LL11")])
def test_errors_go_with_the_index_that_they_name(tmp_path, form, names):
    errors = by_year(**{form.format(names[1]): OTHER_SE, form.format(names[0]): SE})
    np.testing.assert_allclose(weights_of(tmp_path, {"se": errors}, names), WEIGHTS)


@pytest.mark.parametrize(
    ("names", "tables"),
    [
        (("CPUE1", "CPUE2"), {"se": by_year(SE2=OTHER_SE, SE1=SE)}),
        (("CPUE_JPN", "CPUE_ESP"), {"se": by_year(SE_ESP=OTHER_SE, SE_JPN=SE, catch_cv=0.1)}),
        (("延縄", "曳縄"), {"se": by_year(曳縄_se=OTHER_SE, 延縄_se=SE)}),
        (("Trap", "Video"), {"a_video_se": by_year(se=OTHER_SE), "trap_cv": by_year(cv=SE)}),
        (("Trap", "Video"), {"variance": by_year(Trap=SE**2, Video=OTHER_SE**2)}),
    ],
)
def test_other_ways_to_name_errors(tmp_path, names, tables):
    np.testing.assert_allclose(weights_of(tmp_path, tables, names), WEIGHTS)


def test_errors_go_by_position_only_if_they_are_numbered_and_that_is_said(tmp_path):
    np.testing.assert_allclose(weights_of(tmp_path, {"se": by_year(se1=SE, se2=OTHER_SE)}), WEIGHTS)
    assert "'se1' with Headboat and 'se2' with Video" in messages(tmp_path)
    for errors in (by_year(VID=OTHER_SE, HB=SE), by_year(se2=OTHER_SE, se1=SE)):
        with pytest.raises(js.InputError, match="cannot tell which index"):
            weights_of(tmp_path, {"se": errors})


@pytest.mark.parametrize("name", ["catch_cv", "CV of landings", "discards_se", "CatchCV"])
@pytest.mark.parametrize("heading", ["cv", "Headboat"])
def test_the_errors_of_the_catch_weight_no_index(tmp_path, name, heading):
    tables = {name: by_year(**{heading: OTHER_SE})}
    assert weights_of(tmp_path, tables, ["Headboat"]) == [None]
    assert name in unused(tmp_path)
    found = weights_of(tmp_path, {"se": by_year(se=SE)}, ["Headboat"])
    np.testing.assert_allclose(found, WEIGHTS[:1])


def with_times(path, text):
    tables = USUAL | {"survey": None, "survey_seine": rows(SURVEY), "otter": rows(2 * SURVEY)}
    return folder_of(path, tables, surveytime_csv=text.replace(" / ", "\n"))


@pytest.mark.parametrize(
    "text",
    [
        "survey,time,weight / seine,0.125,1 / otter,0.625,1",
        "cv,time,survey / 0.1,0.125,seine / 0.2,0.625,otter",
        ",survey,time / 1,seine,0.125 / 2,otter,0.625",
        ",time,survey,remark / 0,0.125,seine,new / 1,0.625,otter,old",
        "survey,time / 1,seine,0.125 / 2,otter,0.625",
        "survey,month / seine,2 / otter,8",
        "survey,month / seine,Feb / otter,August",
        "survey,quarter / seine,1 / otter,3",
        "survey,end month,start month / seine,3,1 / otter,9,7",
        "use,end,name,start / 1,0.25,seine,0 / 1,0.75,otter,0.5",
        "tokt,tid,use / seine,0.125,1 / otter,0.625,1",
        ",seine,otter / weight,1,1 / time,0.125,0.625",
        ",seine,otter / 1,0,0.5 / 2,0.25,0.75",
        "seine,0.125 / otter,0.625",
    ],
)
def test_a_surveys_time_is_found_by_its_heading(tmp_path, text):
    stock = js.load(with_times(tmp_path, text)).data
    assert {x.name: x.timing for x in stock.indices} == {"survey_seine": 0.125, "otter": 0.625}


@pytest.mark.parametrize(
    "text",
    [
        "survey,tid,vekt / seine,0.25,1 / otter,0.75,1",
        "survey,time,use / seine,0.25?,1 / otter,0.75,1",
        "survey,weight / seine,1 / otter,1",
        "survey,month / seine,0.25 / otter,0.75",
        "survey,time / seine,3 / otter,9",
        "survey,time / seine,0.25 / seine,0.75",
    ],
)
def test_unclear_times_are_refused(tmp_path, text):
    with pytest.raises(js.InputError, match=r"surveytime\.csv: "):
        js.load(with_times(tmp_path, text))


def test_a_time_under_another_name_is_not_replaced_by_mid_year(tmp_path):
    folder = with_times(tmp_path, "survey,time / seine,0.25 / trawl,0.75")
    (settings,) = remedies(folder, "no time for the index otter")
    assert js.load(folder, settings).data.indices[0].timing == 0.75


def test_january_is_early_and_other_columns_are_named(tmp_path):
    folder = with_times(tmp_path, "survey,month,weight / seine,1,1 / otter,1,1")
    assert js.load(folder).data.indices[0].timing == pytest.approx(1 / 24)
    assert "Not used: 'weight'" in unused(folder)
