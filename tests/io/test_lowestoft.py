import numpy as np
import pytest

import jaxstock as js
from jaxstock.errors import Note
from jaxstock.io.describe import describe
from jaxstock.io.load import read
from jaxstock.io.lowestoft.write import write_lowestoft
from jaxstock.io.scaffold import scaffold
from tests.io.stock_files import (
    CATCH,
    INDEX_FILE,
    LOWESTOFT,
    SURVEY,
    WEIGHT,
    fleet,
    table,
    write_files,
)

EGGS = "Eggs\n1990 1993\n1 1 0 0\n-1 -1\n1 50\n1 -1\n2 80\n1 45\n"


@pytest.fixture
def folder(tmp_path):
    def folder(**changes):
        files = LOWESTOFT | {f"{name}.dat": text for name, text in changes.items()}
        return write_files(tmp_path / "stock", files)

    return folder


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return js.load(write_files(tmp_path_factory.mktemp("clean"), LOWESTOFT))


def notes(case):
    return "\n".join(case.notes)


def test_every_layout_and_effort(clean):
    stock = clean.data
    assert stock.catch == CATCH
    assert stock.has_plus_group
    assert (stock.natural_mortality, stock.f_before_spawning) == (0.2, 0.1)
    assert stock.m_before_spawning == 0.3
    np.testing.assert_allclose(stock.biology("weight")[5], 0.9 * WEIGHT)
    np.testing.assert_allclose(stock.biology("catch_weight")[-1], WEIGHT)
    np.testing.assert_allclose(stock.landings.values, CATCH.values @ WEIGHT)
    assert (stock.indices[0].values, stock.indices[0].timing) == (SURVEY, 0.5)
    assert "taken as a plus group" in notes(clean)


@pytest.mark.parametrize(
    "listing",
    [
        INDEX_FILE,
        INDEX_FILE.upper().replace("\n", " \r\n"),
        INDEX_FILE.replace("cn.dat", r"C:\VPA\cn.dat"),
        INDEX_FILE.partition("***")[0],
        INDEX_FILE.replace("la.dat\n", ""),
        INDEX_FILE.replace("cw.dat\nsw.dat", "sw.dat\ncw.dat"),
    ],
    ids=["whole", "capitals", "other folder", "no tuning", "no landings", "swapped"],
)
def test_index_files(folder, clean, listing):
    stock = js.load(folder(index=listing) / "index.dat").data
    assert stock.replace(landings=clean.data.landings) == clean.data


def test_wrong_type_codes_and_one_file_in_two_slots(folder, clean):
    coded = {name: table("x", 2, 3, [[x]]) for name, x in {"pf": 0.1, "pm": 0.3}.items()}
    assert js.load(folder(**coded)).data == clean.data
    stock = js.load(folder(index=INDEX_FILE.replace("sw.dat", "cw.dat"))).data
    assert stock.weight == clean.data.catch_weight


def in_rows(text, change):
    lines = text.splitlines()
    return "\n".join([*lines[:5], *(change(i, line) for i, line in enumerate(lines[5:]))])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(" ", "\t").replace("\n", "\t\t\r\n\r\n").encode("utf-16"),
        lambda text: text.replace(" ", ",").replace("\n", ",,\n"),
        lambda text: text.replace(" ", ";").replace(".", ","),
        lambda text: text.replace("\n", " # 1 2 3\n"),
        lambda text: "\n" + text.partition("\n")[2],
    ],
)
def test_forms_of_a_table(folder, clean, change):
    changed = {name: change(LOWESTOFT[f"{name}.dat"]) for name in ("cn", "cw", "nm")}
    assert js.load(folder(**changed)).data == clean.data


def test_year_labels_are_not_values_and_a_surplus_is_reported(folder):
    labelled = in_rows(LOWESTOFT["cn.dat"], lambda i, line: f"{1963 + i} {line}")
    assert js.load(folder(cn=labelled)).data.catch == CATCH
    case = js.load(folder(cn=in_rows(LOWESTOFT["cn.dat"], lambda _, x: x + " 7") + "\n1 2 3"))
    assert case.data.catch == CATCH
    assert "only the first 10 are read" in notes(case)
    assert "1 row more than needed" in notes(case)


def test_fleets(folder):
    whole_year = fleet("Otter trawl", SURVEY, "0 1", effort=3).replace("\n3 ", "\n0 ", 1)
    case = js.load(
        folder(survey=LOWESTOFT["survey.dat"].replace("101", "666", 1) + EGGS + whole_year)
    )
    _, eggs, again = case.data.indices
    assert (eggs.units, eggs.ages, eggs.timing) == ("ssb", (1, 10), "spawning")
    np.testing.assert_array_equal(eggs.values.values, [50, np.nan, 40, 45])
    assert (again.name, again.timing) == ("Otter trawl (again)", "mean")
    assert np.isnan(again.values.values[0]).all()
    assert "has no effort" in notes(case)
    assert "count reads 666" in notes(case)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("cn", "1963 1994", "1963 1995", "cn.dat, line 37: the file ends here, before .* 1995"),
        ("cn", "1963 1994", "1 999999999", "cn.dat, line 3: .*limit of 1000 years"),
        ("cn", "\n1 10\n", "\n1 11\n", "cn.dat, line 6: has 10 values, but needs 11"),
        ("cn", "\n1 10\n", "\n0 1e9\n", "cn.dat, line 4: .*limit of 200 ages"),
        ("cn", "\n1\n", "\n1\n1 ", "cn.dat, line 6: has 11 values"),
        ("cn", "\n1\n", "\n4\n", "cn.dat, line 5: the layout is 4"),
        ("cw", "0.36", "O.36", "cw.dat, line 6: 'O.36' is not a number"),
        ("nm", "1963 1994", "1963", "nm.dat, line 3: expected the first and last year"),
        ("mo", " 1 1 1", " 50 100 100", "mo.dat: stock.maturity: .*not percentages"),
        ("survey", "0.25 0.75", "3 9", "survey.dat, line 5: .*as shares of the year"),
    ],
)
def test_faults_name_the_file_and_line(folder, name, old, new, message):
    with pytest.raises(js.InputError, match=message):
        js.load(folder(**{name: LOWESTOFT[f"{name}.dat"].replace(old, new, 1)}))


def test_doubtful_folders_are_refused(folder):
    with pytest.raises(js.InputError, match=r"index\.dat, line 4: there is no file 'cm\.dat'"):
        js.load(folder(index=INDEX_FILE.replace("cn.dat", "cm.dat")))
    (folder() / "index.dat").unlink()
    with pytest.raises(js.InputError, match="could each be the catch at age"):
        js.load(folder(canum=LOWESTOFT["cn.dat"]))


def test_data_with_no_index_are_described_and_written_but_not_loaded(folder, tmp_path):
    path = folder(survey=None)
    with pytest.raises(js.InputError, match="has no tuning file"):
        js.load(path)
    assert describe(path, {})["total_catch"] == pytest.approx(CATCH.values.sum())
    scaffold(read(path, {}, needs_index=False), tmp_path / "new")
    with pytest.raises(js.InputError, match="needs at least one index"):
        js.load(tmp_path / "new")


def test_single_files(folder):
    path = folder()
    assert describe(path / "cn.dat", {})["total_catch"] == pytest.approx(CATCH.values.sum())
    assert describe(path / "mo.dat", {})["total_catch"] is None
    assert describe(path / "survey.dat", {})["indices"][0]["name"] == "Otter trawl"
    with pytest.raises(js.InputError, match="Give the folder"):
        js.load(path / "cn.dat")


def test_an_assessment_file_names_tables_and_fleets(folder, tmp_path):
    path = folder(survey=LOWESTOFT["survey.dat"] + EGGS)
    (path / "assessment.toml").write_text(
        '[stock]\ncatch = "cn.dat"\nweight = "cw.dat"\nnatural_mortality = "nm.dat"\n'
        'maturity = "mo.dat"\nlandings = "la.dat"\n'
        '[[index]]\nname = "Trawl"\nfile = "survey.dat#Otter trawl"\n'
        '[[index]]\nname = "Eggs"\nfile = "survey.dat#Eggs"\nages = [1, 10]\nunits = "ssb"\n'
        '[model]\nkind = "adapt"\n'
    )
    case = js.load(path)
    assert case.data.catch == CATCH
    assert [index.timing for index in case.data.indices] == [0.5, "spawning"]
    scaffold(read(path, {}), tmp_path / "copy")
    assert js.load(tmp_path / "copy") == case


def test_writing_and_reading_back(folder, blackfin, tmp_path):
    case = js.load(folder(survey=LOWESTOFT["survey.dat"] + EGGS))
    write_lowestoft(case.data, tmp_path / "again", title=case.title)
    assert js.load(tmp_path / "again") == case
    with pytest.raises(js.InputError, match="overwrites nothing"):
        write_lowestoft(case.data, tmp_path / "again")
    with pytest.warns(js.AssessmentWarning, match="no place for stock.first_year"):
        write_lowestoft(blackfin.data.replace(first_year=1970), tmp_path / "blackfin")
    stock = js.load(tmp_path / "blackfin").data
    assert (stock.catch, stock.indices) == (CATCH, blackfin.data.indices)
    assert not stock.has_plus_group
    np.testing.assert_allclose(stock.biology("weight"), blackfin.data.biology("weight"))


@pytest.mark.parametrize("name", ["cn", "la", "nm", "survey"])
def test_a_remark_after_the_data_is_no_row(folder, clean, name):
    remark = "\n2019 figures corrected after resampling\n"
    case = js.load(folder(**{name: LOWESTOFT[f"{name}.dat"] + remark}))
    assert case.data == clean.data
    (note,) = set(case.notes) - set(clean.notes)
    assert isinstance(note, Note)
    assert "the words after the data are not read" in note


def test_a_surplus_row_with_a_remark_is_still_a_row(folder):
    case = js.load(folder(cn=LOWESTOFT["cn.dat"] + "1 2 3 4 5 6 7 8 9 10 provisional\n"))
    assert "has 1 row more than needed" in notes(case)
