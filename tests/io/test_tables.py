import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxstock as js
from jaxstock.io.files import InputFiles
from jaxstock.io.tables.grid import read_columns, read_table

CLEAN = "year,1,2\n2001,1234.5,0\n2002,,0.25\n"
EXPECTED = js.Table([[1234.5, 0], [np.nan, 0.25]], years=[2001, 2002], ages=[1, 2])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("Captures, côte nord\n\n" + CLEAN).encode("cp1252"),
        "sep=;\nyear;1;2\n2001;1.234,5;0\n2002;NA;0,25\n",
        "year;1;2\n2001;1\u00a0234,5;0\n2002;-;0,25",
        'year,1,2\n2001,"1,234.5",0\n2002,NaN,.25\n',
        '"","Age 1","age2"\n"2001",1.2345e3,0\n"2002",NA,0.25\n',
        "# note\n year  1  2\n2002 NA 0.25\n\n2001 1234.5 0\n",
        "1 2\n2001 1234.5 0\n2002 NA 0.25\n",
        ",Catch,,,\n,year,2,1,Total\n,,t,t,t\n,2001,0,1234.5,9\n"
        ",2002,0.25,,9\n,Total,1,1,1\n,Source: x,,,\n",
        "age,2001,2002\n1,1234.5,\n2,0,0.25\n",
        "year,1.0E+00,2E+00\n2.001E+03,1234.5,0\n2.002E+03,,0.25\n",
        "year;1;2;Remarks\n2001,5;1234,5;0;new vessel\n2002,5;;0,25;\n",
        '"","year","X1","X2"\n"1",2001,1234.5,0\n"2",2002,NA,0.25\n',
        "age,year,unit,data\n1,2001,all,1234.5\n2,2001,all,0\n2,2002,all,0.25\n",
        "year,age,value\n2001,1,1234.5\n2001,2,0\n2002,2,0.25\n",
    ],
)
def test_the_forms_that_people_save(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not a text file"),
        ("2001,1,2\n2002,3,4\n", "line 1: found no header"),
        ("year,1,2\n", "no data under this header"),
        ("year,1,two\n2001,1,2\n", "line 1: 'two' is not an age"),
        ("year,1,2\n2001,1,2\n2OO2,1,2\n", "line 3: '2OO2' is not a year"),
        ("year,1,2\n2001,1,2\n2002,1,l2\n", "line 3: 'l2' in column '2' is not a number"),
        ("year,1,2\n2001,1,2\n2002,1\n", "line 3: has 2 cells, but the header on line 1 has 3"),
        ("year,1,2\n2001,1,234,2\n", "line 2: has 4 cells"),
        ("year,1,2\n2001,1,2\n2001,1,2\n", "line 3: year 2001 appears more than once"),
        ("year;1;2\n2001;1,5;2.5\n", "same decimal mark"),
        ("year;1;2\n2001;1.483;155\n", "a decimal mark or a thousands separator"),
        ('year,1,2\n2001,"1,2\n2002,3,4\n', "line 2: cannot be split"),
        ("year,age,n\n2001,1+,5\n2002,1,4\n2002,2+,3\n", "plus group changes over time"),
        ("year,age,n,cv\n2001,1,5,1\n2002,1,4,2\n", "one column of values"),
        pytest.param(CLEAN + "\n" * 300_000, "past the limit of 250,000 lines", id="long"),
        ("year,1,2\n2001,1e308,2\n", "too large to be real"),
        ("year,1+,2\n2001,1,2\n", "only the oldest age can be a plus group"),
        ("year,1,2\n2001,1e999,2\n", "is infinite"),
    ],
)
def test_faults_name_the_file_and_line(read, content, message):
    with pytest.raises(js.InputError, match=f"table.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    "text",
    [
        "catch,Year,Remarks,cpue\n5,2001,,1.5\n6,2002,see note 2,NA\n7,2003,,2\nTotal,,,\n",
        "Landings\nyear,2001,2002,2003\ncatch,5,6,7\ncpue,1.5,,2\n",
    ],
)
def test_forms_of_named_columns(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    found = {name: column().to_dict() for name, column in read_columns(tmp_path / "a.csv").items()}
    assert found == {
        "catch": {"2001": 5, "2002": 6, "2003": 7},
        "cpue": {"2001": 1.5, "2002": None, "2003": 2},
    }


def test_a_fault_in_a_bare_table_names_its_line_and_no_setting(tmp_path):
    (tmp_path / "a.csv").write_text("year,catch,cpue\n2001,5,1\n2002,6,-1\n")
    with pytest.raises(js.InputError, match=r"^\S*a\.csv, line 3: -1 in 2002 is negative"):
        js.load(tmp_path / "a.csv")


def test_a_legacy_code_page_is_reported(tmp_path):
    (tmp_path / "a.csv").write_bytes(("Улов\n" + CLEAN).encode("cp1251"))
    assert read_table(tmp_path / "a.csv", files := InputFiles()) == EXPECTED
    assert "save it as UTF-8" in files.notes[0]


@given(
    st.lists(
        st.tuples(
            st.integers(0, 40), st.integers(0, 4), st.text(',;\t\n ".-+e019é#\0', max_size=4)
        ),
        min_size=1,
        max_size=4,
    )
)
@settings(max_examples=400)
def test_damage_gives_a_table_or_an_input_error(read, edits):
    text = CLEAN
    for start, length, insert in edits:
        text = text[:start] + insert + text[start + length :]
    with contextlib.suppress(js.InputError):
        assert not np.isinf(read(text).values).any()


@pytest.mark.parametrize("mark", ["\t", ";", " "])
def test_commas_in_titles_and_decimals_are_not_the_delimiter(tmp_path, mark):
    rows = [["year", "1", "2"], ["2001", "1,5", "20,25"], ["2002", "3", "4"], ["2003", "5", "6"]]
    lines = ["Catch, in thousands, 2001-2003", *map(mark.join, rows), "Source: report 12, table 3"]
    (tmp_path / "a.txt").write_text("\n".join(lines))
    assert read_table(tmp_path / "a.txt").values.tolist() == [[1.5, 20.25], [3, 4], [5, 6]]
