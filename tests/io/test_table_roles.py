"""Each file, sheet and column is used in a stated role, or named as unused."""

import re

import numpy as np
import openpyxl
import pytest

import jaxstock as js
from jaxstock.errors import Serious
from jaxstock.io.describe import describe
from tests.io import simulated_tables as sim
from tests.io.simulated_tables import (
    CATCH,
    SURVEY,
    USUAL,
    WEIGHT,
    by_year,
    folder_of,
    index_names,
    messages,
    rows,
    table,
    unused,
)
from tests.io.stock_files import LOWESTOFT, write_files, write_workbook

WHOLE = USUAL | {"maturity": rows(sim.MATURITY)}
NOT_INDICES = {
    "weights": (1000 * sim.LANDED_WEIGHT, "as weights do"),
    "maturity": (sim.MATURITY, "as maturity does"),
    "M": (np.tile([0.9, 0.5, 0.3, 0.2, 0.2, 0.2], (15, 1)), "hardly change"),
    "F": (sim.F, "fishing mortality"),
    "CVs": (0.3 * sim.noise(0.3), "like rates or shares"),
    "N": (sim.N, "results of a fit"),
    "SSB at age": (sim.N * WEIGHT * sim.MATURITY, "results of a fit"),
    "yield at age": (CATCH * WEIGHT, "proportional to the catch"),
    "percentages": (100 * SURVEY / SURVEY.sum(axis=1, keepdims=True), "shares"),
    "residuals": (np.log(sim.noise(0.3)), "negative"),
}


@pytest.mark.parametrize("kind", NOT_INDICES)
def test_a_nameless_table_is_not_an_index_unless_it_behaves_as_one(tmp_path, kind):
    values, reason = NOT_INDICES[kind]
    folder = folder_of(tmp_path, WHOLE | {"tabla": rows(values)})
    assert index_names(folder) == ["survey"]
    assert "tabla.csv" in unused(folder)
    assert reason in unused(folder)


@pytest.mark.parametrize(
    "values",
    [
        SURVEY,
        SURVEY / 500,
        SURVEY / SURVEY.mean(axis=0),
        SURVEY[:, :1],
        3 * sim.N * sim.noise(0.25),
    ],
    ids=["plain", "small", "standardised", "recruits", "absolute"],
)
def test_a_nameless_index_is_one(tmp_path, values):
    assert index_names(folder_of(tmp_path, WHOLE | {"tabla": rows(values)})) == ["survey", "tabla"]


def test_the_catch_of_each_fleet_is_not_an_index(tmp_path):
    trawl = CATCH * np.minimum(0.4 * sim.noise(0.3), 1)
    folder = folder_of(tmp_path, USUAL | {"trawl": rows(trawl), "nets": rows(CATCH - trawl)})
    assert "nets.csv and trawl.csv (parts that add up to the catch)" in unused(folder)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"catch": None, "numeros": rows(CATCH)}, "no table is named as the catch"),
        ({"weight": None, "pesos": rows(WEIGHT)}, "name it 'stock weight'"),
        ({"catch total": rows(2 * CATCH)}, "could each be the catch at age"),
        ({"west": rows(WEIGHT)}, "both seem to hold the stock weight"),
    ],
)
def test_an_unclear_role_is_refused_with_lines_that_settle_it(tmp_path, changes, words):
    folder = folder_of(tmp_path, USUAL | changes)
    with pytest.raises(js.InputError, match=words) as refusal:
        js.load(folder)
    (folder / "assessment.toml").write_text(str(refusal.value).partition("\n")[2])
    stock = js.load(folder).data
    assert stock.catch in (table(CATCH), table(2 * CATCH))
    assert (stock.weight, stock.indices[0].values) == (table(WEIGHT), table(SURVEY))


def test_numbered_columns_are_not_taken_for_the_whole_stock(tmp_path):
    numbered = by_year(**{f"i{2 * i}": column for i, column in enumerate(SURVEY.T)})
    folder = folder_of(tmp_path, USUAL | {"survey": numbered})
    with pytest.raises(js.InputError, match="do not say whether each is an age") as refusal:
        js.load(folder)
    lines = str(refusal.value).partition("\n")[2].replace("[]", "[2, 2]")
    assert len(index_names(write_files(folder, {"assessment.toml": lines}))) == 5


def test_nothing_is_the_catch_by_elimination(tmp_path):
    folder = folder_of(tmp_path, {"survey": rows(SURVEY)})
    with pytest.raises(js.InputError, match="no table is named as the catch"):
        describe(folder, {})
    with pytest.raises(js.InputError, match=r"catch\.csv: is empty"):
        describe(write_files(folder, {"catch.csv": ""}), {})
    book = write_workbook(tmp_path / "a.xlsx", {"Survey": rows(SURVEY)})
    assert describe(book, {})["total_catch"] is None
    with pytest.raises(js.InputError, match="#Catch: is empty"):
        describe(write_workbook(book, {"Catch": [], "Survey": rows(SURVEY)}), {})


def test_a_fault_in_the_header_of_the_catch_is_named(tmp_path):
    catch = [["年", *(f"{age}歳" for age in sim.AGES)], *rows(CATCH)[1:]]
    with pytest.raises(js.InputError, match=r"catch\.csv, line 1: '1歳' is not an age"):
        js.load(folder_of(tmp_path, USUAL | {"catch": catch}))


def test_a_faulty_table_that_may_be_needed_is_not_passed_over(tmp_path):
    biology = [["Age", "Maturity"], [1, "about 0"], *([age, 1] for age in range(2, 7))]
    with pytest.raises(js.InputError, match=r"biology\.csv, line 2: 'about 0'"):
        js.load(folder_of(tmp_path / "a", USUAL | {"biology": biology}))
    tables = {"catch": by_year(Catch=100), "se": by_year(A=0.2), "landings": by_year(t=1)}
    with pytest.raises(js.InputError, match=r"no index of biomass.*cpue\.csv \(empty\)"):
        js.load(folder_of(tmp_path / "b", tables, cpue_csv=""))


def test_every_file_is_used_or_named(tmp_path):
    hauls = [["Year", "Date", "Fish"], *([2001 + i // 4, "2001-05-01", i] for i in range(20))]
    tables = {"natage": rows(sim.N), "survey - Copy": rows(SURVEY), "survey hauls": hauls}
    tables |= {f"results {i}": rows(sim.F) for i in range(12)}
    others = {
        "maturity_csv": "",
        "run_R": "1",
        "catch_csv_bak": "1",
        "log_txt": "Made in 2001, 2002 and 2003 by hand",
    }
    folder = folder_of(tmp_path, USUAL | tables, tun_dat=LOWESTOFT["survey.dat"], **others)
    write_workbook(folder / "old.xlsx", {"Catch": rows(2 * CATCH), "Seine survey": rows(SURVEY)})
    write_workbook(folder / "acoustic survey.xlsx", {"Sheet1": rows(2 * SURVEY)})
    (folder / "plots").mkdir()
    case, said = js.load(folder), unused(folder)
    assert case.data.catch == table(CATCH)
    assert index_names(folder) == ["survey", "acoustic survey"]
    for path in folder.iterdir():
        is_named = bool(re.search(f" {re.escape(path.name)}[ ,#/]", said))
        assert is_named != (path.stem in [*USUAL, "acoustic survey"]), path.name
    assert "Not used: maturity.csv (empty)." in [x for x in case.notes if isinstance(x, Serious)]


def test_an_earlier_or_a_second_survey_is_not_a_copy(tmp_path):
    tables = {"survey": rows(SURVEY[8:], sim.YEARS[8:]), "survey (2)": rows(2 * SURVEY)}
    folder = folder_of(tmp_path, USUAL | tables | {"survey old": rows(SURVEY[:8], sim.YEARS[:8])})
    assert sorted(index_names(folder)) == ["survey", "survey (2)", "survey old"]


def test_results_beside_a_stock_without_ages_are_not_indices(tmp_path):
    index = sim.BIOMASS_INDEX
    tables = {"catch": by_year(t=100), "cpue": by_year(A=index), "run1": by_year(Biomass=index)}
    assert index_names(folder_of(tmp_path, tables)) == ["A"]


def test_an_m_by_year_holds_at_every_age(tmp_path):
    rates = np.linspace(0.2, 0.3, 15)
    stock = js.load(folder_of(tmp_path, USUAL | {"M": by_year(M=rates)})).data
    np.testing.assert_array_equal(stock.natural_mortality.values, np.tile(rates, (6, 1)).T)


def test_a_table_beside_a_workbook_adds_what_the_workbook_lacks(tmp_path):
    beside = {"maturity": rows(sim.MATURITY), "weight": rows(2 * WEIGHT)}
    write_workbook(folder_of(tmp_path, beside) / "stock.xlsx", USUAL)
    stock = js.load(tmp_path).data
    assert stock.maturity == table(sim.MATURITY)
    np.testing.assert_allclose(stock.weight.values, WEIGHT)
    assert "weight.csv" in unused(tmp_path)


def test_hidden_and_empty_sheets_are_named(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", USUAL | {"Autumn survey": rows(SURVEY), "Spare": []})
    book = openpyxl.load_workbook(path)
    book["Autumn survey"].sheet_state = "hidden"
    book.save(path)
    assert index_names(path) == ["survey"]
    assert "Autumn survey (hidden" in unused(path)
    assert "Spare (empty)" in unused(path)


def test_the_columns_that_go_with_an_index_are_not_indices(tmp_path):
    index, hauls = sim.BIOMASS_INDEX, np.round(50 * sim.noise(0.2, 15))
    others = {"Lower": 0.7 * index, "Trawl upper": 1.3 * index, "Hauls": hauls, "Sigma": hauls}
    others |= {"SE (kg/tow)": hauls, "97.5%": 2 * index, "Vessel code": 7}
    indices = {"Trawl": index, "Lower Bay": 2 * index, "Catch per tow": 3 * index}
    with_ages = folder_of(tmp_path / "a", USUAL | {"survey": by_year(**indices, **others)})
    without = folder_of(tmp_path / "b", {"data": by_year(Catch=index / 9, **indices, **others)})
    for folder in (with_ages, without):
        assert index_names(folder) == list(indices)
        assert all(f"'{name}'" in unused(folder) for name in others)


GRAMS = [200, 1500, 1990, 2010, 2500, 2900]


@pytest.mark.parametrize(
    "tables",
    [
        {"biology": [["Weight", "Length", "Age"], *zip(GRAMS, sim.AGES, sim.AGES, strict=True)]},
        {"biology": [["Age", "Weight"], ["-", "-"], *zip(sim.AGES, GRAMS, strict=True)]},
        {"biology": [["Weight", "Age"], ["g", "years"], *zip(GRAMS, sim.AGES, strict=True)]},
        {"wstock": [sim.LABELS, GRAMS]},
        {"waa": [["", "x"], *zip(sim.AGES, GRAMS, strict=True)]},
    ],
    ids=["age last", "no units", "units", "one row", "one column"],
)
def test_biology_by_age_alone(tmp_path, tables):
    stock = js.load(
        folder_of(tmp_path, USUAL | {"weight": None, "M": [["M"], [0.3]]} | tables)
    ).data
    assert (stock.weight, stock.natural_mortality) == (tuple(GRAMS), 0.3)


def test_a_last_age_with_no_mark_is_said_to_be_a_single_age(tmp_path):
    assert "single age" not in messages(folder_of(tmp_path, USUAL))
    folder = folder_of(tmp_path, USUAL | {"catch": [["Year", *sim.AGES], *rows(CATCH)[1:]]})
    assert "The last age, 6, is taken as a single age" in messages(folder)
    assert "single age" not in " ".join(js.load(folder, {"stock.plus_group": False}).notes)


def test_a_catch_of_shares_is_refused_but_can_be_described(tmp_path):
    shares = rows(np.round(CATCH / CATCH.sum(axis=1, keepdims=True), 3))
    folder = folder_of(tmp_path, USUAL | {"catch": shares})
    with pytest.raises(js.InputError, match=r"catch\.csv.* rows sum to 1,"):
        js.load(folder)
    assert "rows sum to 1," in " ".join(describe(folder, {})["warnings"])


def test_the_limit_on_indices_is_stated(tmp_path):
    folder = folder_of(tmp_path, USUAL | {f"survey{i}": rows(SURVEY) for i in range(200)})
    with pytest.raises(js.InputError, match="has 201 indices, past the limit of 200"):
        js.load(folder)


def test_files_beside_an_assessment_file_are_named(tmp_path):
    toml = '[stock]\nfile = "data.csv"\n[model]\nkind = "production"'
    tables = {"data": by_year(catch=100, cpue=sim.BIOMASS_INDEX), "survey": rows(SURVEY)}
    folder = folder_of(tmp_path, tables, assessment_toml=toml)
    assert unused(folder) == "Not used: survey.csv (assessment.toml does not name it)."
