"""ASAP 3's input file."""

import json

import numpy as np
import pytest

import jaxstock as js
from jaxstock.assessment.assessment import from_document
from jaxstock.assessment.derivation import with_kind
from jaxstock.io.describe import describe
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold
from tests import asap_files
from tests.asap_files import AGES, YEARS, selectivity, simulated, text_of, write


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write(tmp_path_factory.mktemp("asap"))


@pytest.fixture(scope="module")
def case(path):
    return js.load(path)


def codes(case):
    return {message.code for message in case.check()}


def test_the_data_and_the_model_are_the_files(case):
    items, stock, model = simulated(), case.data, case.model
    assert (case.title, list(stock.years), list(stock.ages)) == (
        "A simulated stock",
        [*YEARS],
        [*AGES],
    )
    assert stock.has_plus_group
    np.testing.assert_allclose(stock.biology("natural_mortality")[:-1], items["m"], rtol=1e-7)
    trawl, line = stock.fleets
    np.testing.assert_allclose(trawl.discards.values, items["discards"][0, :, -1], rtol=1e-7)
    np.testing.assert_allclose(line.landings_weight.values, items["weights"][2], rtol=1e-7)
    assert (trawl.release_mortality, line.discards, line.landings_sample_size) == (0.8, None, 60.5)
    spring, autumn = stock.indices
    assert (spring.name, spring.timing, autumn.timing) == ("spring", 3 / 12, 9.5 / 12)
    assert autumn.values.years == tuple(YEARS[3:])
    first, second = model.fleets["trawl"].selectivity
    assert (first.years[-1], second.years[0], second.form) == (2008, 2009, "logistic")
    assert [one.fixed for one in first.parameters] == [False, False, True, False, False]
    assert (model.conventions, model.mean_f_ages, model.has_curve) == ("asap", (3, 4), False)
    assert not case.forecast.years
    assert case.reference_points.rules == ("f0.1", "f30%", "f40%")
    assert any("switched off" in note and "old survey" in note for note in case.notes)


def test_a_folder_and_any_layout_give_the_same(case, path, tmp_path):
    (path.parent / "notes.txt").write_text("Nothing to read.")
    assert js.load(path.parent) == case
    numbers = [x for line in path.read_text().split("\n") for x in line.partition("#")[0].split()]
    bare = tmp_path / "bare.dat"
    bare.write_bytes(("\t".join(numbers) + "\r\n" + asap_files.NAMES + "words").encode())
    assert js.load(bare).replace(title=case.title) == case


def test_names_are_made_where_they_lack_or_clash(tmp_path):
    path = tmp_path / "a.dat"
    path.write_text(text_of(simulated(), ""))
    assert [x.name for x in js.load(path).data.indices] == ["Index 1", "Index 3"]
    path.write_text(text_of(simulated(), "#$all\n#$all discards\n#$all\n#$\n#$\n"))
    stock = js.load(path).data
    names = [x.name for x in (*stock.fleets, *stock.indices)]
    assert names == ["all", "all discards (Fleet 2)", "all (Index 1)", "Index 3"]


def test_init_and_saving_keep_everything(tmp_path):
    items = simulated(linked=[2, 0, 0], months=[0, 0, -1], recruitment_cv=np.linspace(0.3, 1, 16))
    path = tmp_path / "a.dat"
    path.write_text(text_of(items, '#$Gill "nets", v1.2\n#$=1+1\n#$year\n#$x\n#$Höst\n'), "utf-8")
    loaded = read(path, {})
    scaffold(loaded, tmp_path / "new")
    document = loaded.assessment.to_document()
    assert js.load(tmp_path / "new").to_document() == document
    assert from_document(json.loads(json.dumps(document))).to_document() == document
    assert not (tmp_path / "new" / "catch.csv").exists()


def test_check_lists_the_fleets(path):
    fleets = describe(path, {})["fleets"]
    assert [x["name"] for x in fleets] == ["trawl", "trawl discards", "line"]
    assert fleets[2]["total_weight"] == pytest.approx(simulated()["catch"][1, :, -1].sum())
    assert fleets[0]["years_aged"] == len(YEARS)


def test_fleets_and_indices_can_be_set_or_removed(path):
    settings = {"fleet.line.landings_cv": 0.3, "index.spring": "default"}
    case = js.load(path, settings | {"model.fleets.trawl.f_steps.cv": 0.2})
    assert (case.data.fleets[1].landings_cv, case.model.fleets["trawl"].f_steps.cv) == (0.3, 0.2)
    assert list(case.model.indices) == ["autumn"]
    assert list(js.load(path, {"fleet.line": "default"}).model.fleets) == ["trawl"]
    with pytest.raises(js.InputError, match=r"fleet\[2\].landings_cv, as overridden: is zero"):
        js.load(path, {"fleet.line.landings_cv": 0})


def test_projection_rows_become_a_forecast(tmp_path):
    rules = [
        (5000, 1, 900, 1),
        (-1, 2, 0.35, 0.5),
        (7000, 3, -99, 1),
        (-1, 4, 0, 1),
        (-1, 5, 0.2, 1),
    ]
    rows = [(2017 + i, *row) for i, row in enumerate(rules)]
    items = simulated(project=1, final_year=2021, projection=rows, directed=[1, 0], mcmc=[1] * 5)
    case = js.load(write(tmp_path, items))
    forecast = case.forecast
    assert [year.model_dump(exclude_none=True) for year in forecast.years] == [
        {"landings": 900},
        {"rule": "f35%", "undirected": 0.5},
        {"rule": "fmsy"},
        {"rule": "status-quo"},
        {"f": 0.2},
    ]
    assert (forecast.starting_numbers, forecast.recruits) == ({1: 5000}, {2019: 7000})
    assert not case.model.fleets["line"].directed
    assert any("MCMC" in note for note in case.notes)
    assert js.load(tmp_path, {"model.kind": "state-space"}).forecast.years[1].undirected is None


def test_oddities_are_warned_of(tmp_path):
    items = simulated(months=[0.3, 0, 6])
    items["catch_cv"][4, 0] = items["weights"][2, 5, 0] = 0
    case = js.load(write(tmp_path, items))
    assert {"month-outside-year", "cv-replaced", "spawners-without-weight"} <= codes(case)
    assert case.model.indices["spring"].timing == pytest.approx(-0.7 / 12)
    assert case.data.fleets[0].landings_cv.at([2005]) == 100
    spawning = case.data.biology("maturity") * case.data.biology("spawning_weight")
    assert spawning[5, 0] == 0


@pytest.mark.parametrize(
    ("item", "cell", "value", "fault"),
    [
        ("dimensions", 0, 1e9, "the number of years is 1000000000. It must be a whole number"),
        ("dimensions", 2, 4.5, "the number of ages is 4.5"),
        ("check", (), 0, "the check value is 0. It must be -23456"),
        ("m", (0, 2), -0.2, "natural mortality is -0.2. It must be at least 0"),
        ("maturity", (0, 2), 90, "maturity is 90. It must be at most 1"),
        ("pointers", 0, 4, "a fleet's weight table is 4. It must be a whole number from 1 to 3"),
        ("blocks", (0, 3), 0, "a fleet's selectivity block is 0"),
        ("block_forms", 1, 4, "a block's selectivity option is 4"),
        ("catch", (0, 0, -1), -999, "the weight of trawl's landings is -999"),
        ("released", (0, 0, 0), 60, "a release proportion is 60"),
        ("months", 0, 182, "an index's month is 182"),
        ("linked", 0, 3, "the fleet that an index is linked to is 3"),
        ("index_data", (0, 0, 0), 1901, "a year of spring is 1901"),
        ("catch_sizes", (0, 0), -5, "the sample size of the catch is -5"),
        ("first_f", 0, 0, "a fleet's initial F is 0. It must be above zero"),
        ("steepness", (), 0.1, "the initial steepness is 0.1"),
        ("ignore_starts", (), 1, "the option to ignore the initial guesses is 1. ASAP's own"),
    ],
)
def test_a_wrong_number_is_named_with_its_line(item, cell, value, fault, tmp_path):
    items = simulated()
    items[item][cell] = value
    line = text_of(items).split("\n").index(f"# {item}") + 2
    with pytest.raises(js.InputError) as error:
        js.load(write(tmp_path, items))
    assert f"STOCK 1.DAT, line {line}: {fault}" in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("VERSION 3.0", "VERSION 2.0", "line 1: ASAP version 2.0 is not supported"),
        ("\n0.25\n", "\n0,25\n", "before spawning is '0,25', which is not a number"),
        ("16  2001  5  2", "900  2001  200  2", "the file ends with .* left for natural mortality"),
        ("# mcmc\n", "0\n", "the check value is 1. .* missing or extra number"),
        ("-23456", "", "the file ends with 0 numbers left for the check value"),
    ],
)
def test_a_damaged_file_is_refused(old, new, fault, path, tmp_path):
    (tmp_path / "a.dat").write_text(path.read_text().replace(old, new))
    with pytest.raises(js.InputError, match=fault):
        js.load(tmp_path / "a.dat")


def test_a_file_that_is_cut_anywhere_is_refused(path, tmp_path):
    text = path.read_text()
    for end in range(20, text.index("-23456") + 5, 401):
        (tmp_path / "a.dat").write_text(text[:end])
        with pytest.raises(js.InputError, match=r"a\.dat, line \d+: "):
            js.load(tmp_path / "a.dat")


@pytest.mark.parametrize("kind", ["state-space", "adapt"])
def test_other_models_take_the_indices_by_age(kind, tmp_path):
    items = simulated(index_units=[1, 0, 2], composition_units=[2, 0, 1])
    items["index_data"][0, 4, 3:-1] = 0
    case = js.load(write(tmp_path, items), {"model.kind": kind})
    spring, autumn = (index.values.values for index in case.data.indices)
    aged = np.arange(len(YEARS)) != 4
    assert np.isnan(spring[4]).all()
    given = items["index_data"][0, aged]
    np.testing.assert_allclose(
        np.sum(spring * items["weights"][2], axis=1)[aged], given[:, 1], 1e-6
    )
    np.testing.assert_allclose(spring[aged] / spring[aged].sum(1)[:, None], given[:, 3:-1] / 100)
    given, in_weight = items["index_data"][2, 3:], autumn * items["weights"][0, 3:]
    np.testing.assert_allclose(autumn.sum(axis=1), given[:, 1], rtol=1e-6)
    np.testing.assert_allclose(in_weight / in_weight.sum(1)[:, None], given[:, 3:-1] / 100, 1e-6)
    assert {"index-by-age", "index-years-unused"} <= codes(case)
    assert (case.model.kind, case.model.mean_f_ages) == (kind, (3, 4))
    assert with_kind(js.load(tmp_path), kind).data.indices == case.data.indices


@pytest.mark.parametrize("kind", ["state-space", "adapt"])
def test_an_index_without_ages_keeps_its_selectivity(kind, tmp_path):
    tables = [selectivity([0, 0.5, 1, 1, 0.2], -1), selectivity([1, 1]), selectivity([2, 0.5])]
    items = simulated(fits_composition=[0, 0, 0], index_settings=tables)
    case = js.load(write(tmp_path, items), {"model.kind": kind})
    curve = 1 / (1 + np.exp((2 - AGES) / 0.5))
    assert case.data.indices[0].selectivity == (0, 0.5, 1, 1, 0.2)
    np.testing.assert_allclose(case.data.indices[1].selectivity, curve / curve.max())
    assert [x.subject for x in case.notes if x.code == "selectivity-held"] == ["autumn"]


def test_years_without_ages_are_not_fitted_as_if_sampled(tmp_path):
    items = simulated()
    items["catch"][0, :2, :-1] = 0
    path = write(tmp_path, items)
    assert js.load(path).data.unaged_years == [2001, 2002]
    assert js.load(path, {"model.kind": "adapt"}).data.years[0] == 2003
    stock = js.load(path, {"model.kind": "state-space"}).data
    assert np.isnan(stock.observed_catch.values).any(axis=1).tolist() == [*(YEARS < 2003)]


def test_any_stock_with_ages_can_turn_to_the_catch_at_age_model():
    case = js.example("southern-blue-whiting", {"model.kind": "catch-at-age"})
    assert isinstance(case.model, js.CatchAtAge)
    assert "M 0.15" in case.scenarios
    assert "Oldest F from 2 ages" not in case.scenarios
    assert any("ignores" in x and "the scenario 'Oldest F from 2 ages'" in x for x in case.notes)
