"""SPiCT's two layouts of table: read rightly, or refused by name."""

import pytest

import jaxstock as js
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold

# The series differ in length and in their first year, and the catches look like years.
BY_NAME = """\
obsC,timeC,stdevfacC,obsI1,timeI1,obsI2,timeI2,stdevfacI2
1990,2001,3,10.5,1999.25,7,2004.75,1
2010,2002,1,9.5,2000.25,6,2005.75,0.5
1990,2003,1,9,2001.25,8,2007.75,1
1850,2004,1,8,2002.25,NA,NA,NA
1700,2005,1,8.5,2003.25,NA,NA,NA
1600,2006,1,7,2004.25,NA,NA,NA
NA,NA,NA,7.5,2005.25,NA,NA,NA
"""
CATCH = dict(enumerate([1990, 2010, 1990, 1850, 1700, 1600], 2001))
SPRING, AUTUMN = dict(enumerate([10.5, 9.5, 9, 8, 8.5, 7, 7.5], 1999)), {2004: 7, 2005: 6, 2007: 8}
BY_ROW = "\n".join(
    [
        "## A comment",
        '"time_start","time_end","fleet","obs","stdevfac"',
        *(f"{y},{y + 1},1,{x},{3 if y == 2001 else 1}" for y, x in CATCH.items()),
        *(f"{y}.25,{y}.25,2,{x},1" for y, x in SPRING.items()),
        *(f"{y}.5,{y + 1},3,{x},{0.5 if y == 2005 else 1}" for y, x in AUTUMN.items()),
        "",
    ]
)


def written(folder, text, name="stock.txt"):
    (folder / name).write_text(text)
    return folder / name


def with_row_names(text):
    header, *rows = text.replace(",", " ").splitlines()
    return "\n".join([header, *(f'"{i}" {row}' for i, row in enumerate(rows, 1))])


def assert_is_the_stock(case, factors=True):
    def known(column):
        return dict(zip(column.known_years, column.at(column.known_years), strict=True))

    spring, autumn = case.data.indices
    assert known(case.data.catch) == CATCH
    assert (known(spring.values), spring.timing) == (SPRING, 0.25)
    assert (known(autumn.values), autumn.timing) == (AUTUMN, 0.75)
    assert case.model.modelled_years(case.data) == range(1999, 2008)
    if factors:
        assert case.model.sd_factors == {"catch": {2001: 3}, autumn.name: {2005: 0.5}}


@pytest.mark.parametrize(
    "text",
    [
        BY_NAME,
        BY_ROW,
        with_row_names(BY_NAME),
        BY_NAME.replace("NA", "").replace(",", "\t"),
        BY_NAME.replace(",", ";").replace(".", ","),
        "My stock\n" + BY_NAME.replace("I1", "I.spring").replace("I2", "I.autumn"),
    ],
    ids=["by name", "by row", "from R", "tabs", "decimal commas", "labels"],
)
def test_a_table_its_folder_and_what_init_writes_give_one_stock(tmp_path, text):
    path = written(tmp_path, text)
    assert_is_the_stock(js.load(path))
    assert_is_the_stock(js.load(tmp_path))
    scaffold(read(path, {}), tmp_path / "new")
    assert_is_the_stock(js.load(tmp_path / "new"))


def test_the_catch_and_the_indices_may_be_in_two_tables(tmp_path):
    rows = [line.split(",") for line in BY_NAME.splitlines()]
    written(tmp_path, "\n".join(",".join(row[:3]) for row in rows), "catch.csv")
    written(tmp_path, "\n".join(",".join(row[3:]) for row in rows), "surveys.csv")
    assert_is_the_stock(js.load(tmp_path))


def test_an_assessment_file_may_name_such_a_table(tmp_path):
    written(tmp_path, BY_NAME)
    settings = '[stock]\nfile="stock.txt"\ncatch="obsC"\n[model]\nkind="state-space-production"'
    case = js.load(written(tmp_path, settings, "assessment.toml"))
    assert_is_the_stock(case, factors=False)
    assert "the stdevfac of obsC and obsI2 is not read" in case.check()[0]


def test_whole_years_are_the_first_of_january(tmp_path):
    case = js.load(written(tmp_path, BY_NAME.replace(".25", "")))
    assert case.data.indices[0].timing == 0


def test_an_index_whose_time_of_year_varies_needs_a_timing(tmp_path):
    path = written(tmp_path, BY_NAME.replace("2005.75", "2005.5"))
    with pytest.raises(js.InputError, match=r"Set index.obsI2.timing = 0.75"):
        js.load(path)
    assert js.load(path, {"index.obsI2.timing": 0.7}).data.indices[1].timing == 0.7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BY_ROW + "2001,2002,999,40,1", "line 19: fleet999 is effort"),
        (BY_NAME.replace("I2", "E"), "line 2: obsE is effort"),
        (BY_ROW.replace("2002,2003,1", "2002,2002.5,1"), "line 4: .* 0.5 years.*seasonal catches"),
        (BY_NAME.replace("2010,2002", "2010,2001.5"), "seasonal catches"),
        (BY_ROW.replace("2002,2003,1", "2002.5,2003.5,1"), "line 4: the catch starts at 2002.5"),
        (BY_NAME.replace("2005.75", "2004.25"), "line 3: obsI2 has a second value in one year"),
        (BY_NAME.replace("2005.75", "NA"), "line 3: this value of obsI2 has no time"),
        (BY_NAME.replace("timeI2", "when"), "no column gives the times of 'obsI2'"),
        (BY_NAME.replace("0.5\n", "0\n"), "line 3: the stdevfac of obsI2 .* not above zero"),
        (BY_NAME.replace("NA", "").replace(",", " "), "line 5: has 5 cells"),
        (BY_ROW.replace("2002,2003,1", "2002,2003,0"), "line 4: the fleet is not a number"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_what_no_model_can_take_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(js.InputError, match=message):
        js.load(written(tmp_path, text))


@pytest.mark.parametrize("name", ["list.txt", "data.txt"])
def test_the_reference_tables(reference_data, name):
    found = js.load(reference_data / "faults/39d869a/inputs/spict-tables" / name).data.overview()
    assert (found["years"], found["total_catch"]) == ([1988, 2020], 40185)
    assert [(x["observations"], x["timing"]) for x in found["indices"]] == [(33, 0.125)]
