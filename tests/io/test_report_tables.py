"""Tables as reports print them and spreadsheets keep them."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import jaxstock as js
from jaxstock.errors import Caution, Note, Serious
from jaxstock.io.files import InputFiles
from jaxstock.io.tables import workbook
from jaxstock.io.tables.delimited import split
from jaxstock.io.tables.grid import fleets_in, lists_by_age, read_columns, read_table
from tests.io.stock_files import write_workbook

YEARS, VALUES = [1998, 1999, 2000, 2001], [[11, 12, 13], [21, 22, 23], [31, 32, 33], [41, 42, 43]]
EXPECTED = js.Table(VALUES, years=YEARS, ages=[1, 2, "3+"])


def down(header="year,1,2,3+", years=YEARS, after=""):
    rows = (",".join(map(str, [year, *row])) for year, row in zip(years, VALUES, strict=True))
    return "\n".join([header, *rows, after])


def long(*fleets):
    return "year,age,fleet,number\n" + "".join(
        f"{year},{age},{name},{value * share}\n"
        for year, row in zip(YEARS, VALUES, strict=True)
        for age, value in zip([1, 2, "+gp"], row, strict=True)
        for name, share in fleets
    )


ACROSS = "age,1998,1999,2000,2001\n1,11,21,31,41\n2,12,22,32,42\n3+,13,23,33,43\n"
BLOCKS = "age,1998,1999\n1,11,21\n2,12,22\n+gp,13,23\nTOTALNUM,36,66\n\nTable 1, continued\n"
BLOCKS += "age,2000,2001\n1,31,41\n2,32,42\n+gp,33,43\nTOTALNUM,96,126\nSOPCOF %,100,100\n"
FORMS = {
    "two rows": down("Year,Age,,\n,1,2,3+"),
    "two rows, filled": down("Year,Age,Age,Age\n,1,2,3+"),
    "two rows, year below": down(",Age,,\nYear,1,2,3+"),
    "two rows, across": ACROSS.replace("age,", "Age,Year,,,\n,"),
    "two rows and a total": "Year,Age,,,Total\n,1,2,3+,\n1998,11,12,13,36\n1999,21,22,23,66\n"
    "2000,31,32,33,96\n2001,41,42,43,126\n",
    "seasons": down(years=["1998/99", "1999/00", "2000-2001", "2001\u201302"]),
    "seasons from R": ACROSS.replace("1998,1999,2000,2001", "X1998.99,X1999.00,X2000.01,X2001.02"),
    "dates": down(years=["1998-01-01", "31/12/1999", "1.1.2000", "Jan 2001"]),
    "a column of dates": down("year,date,1,2,3+", [f"{y},15/04/{y}" for y in YEARS]),
    "marked years": down(years=["1998 (1)", "1999¹", "2000a", "2001 (prelim.)"]),
    "marked years, across": ACROSS.replace("2001", "2001**") + "** Preliminary\n",
    "marked values": down().replace("22", "22*").replace("33", "33 [a]").replace("41", "41²"),
    "a lettered note": down(after="a) Revised").replace("22", "22a"),
    "as XSA prints": "Table 1 Catch\nYEAR" + ACROSS[3:].replace(",", " ") + "0 TOTALNUM 1 2 3 4\n",
    "a new page of two rows": down("Year,Age,,\n,1,2,3+").replace(
        "2000,", "Year,Age\n,1,2,3+\n2000,"
    ),
    "numbered notes": down(after="1,Includes discards\n2) Preliminary\n2000: revised in 2003\n"),
    "notes between spaces": down(after="Source: WG 2003\n1 Revised in 2003\n").replace(",", " "),
    "full-width digits": down().replace("22", "\uff12\uff12"),
    "+gp": down("year,1,2,+gp"),
    "from R": down("year,X1,X2,X3."),
    "+gp from R": down("year,X1,X2,X.gp"),
    "and older": down("year,1 yr,2 yrs,3 and older"),
    "a sum over ages": "year,1,2,3+,2+\n1998,11,12,13,25\n1999,21,22,23,45\n2000,31,32,33,65\n"
    "2001,41,42,43,85\n",
    "years in blocks": BLOCKS,
    "years in blocks, from R": "1998 1999 2000\n1 11 21 31\n2 12 22 32\n3+ 13 23 33\n2001\n1 41\n"
    "2 42\n3+ 43\n",
    "ages in blocks": "year,1,2\n1998,11,12\n1999,21,22\n2000,31,32\n2001,41,42\n"
    "year,3+\n1998,13\n1999,23\n2000,33\n2001,43\n",
    "a new page": down().replace("2000,", "year,1,2,3+\n2000,"),
    "side by side": "year,1,2,3+,,year,1,2,3+\n1998,11,12,13,,2000,31,32,33\n"
    "1999,21,22,23,,2001,41,42,43\n",
    "one fleet": long(("Trawl", 1)),
    "years merged down": long(("Trawl", 1)).replace("1999,2", ",2").replace("1999,+", ",+"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, part=None, files=None):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "a.csv", files, part)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    assert read(FORMS[form]) == EXPECTED


def test_the_same_forms_as_sheets(tmp_path):
    sheets = {
        str(position): [
            [int(cell) if cell.isascii() and cell.isdigit() else cell for cell in line.split(",")]
            for line in text.split("\n")
        ]
        for position, text in enumerate(FORMS.values())
        if "," in text
    }
    sheets["dates"] = [["Year", 1, 2, "3+"]]
    sheets["dates"] += [[datetime.date(y, 7, 2), *x] for y, x in zip(YEARS, VALUES, strict=True)]
    path = write_workbook(tmp_path / "a.xlsx", sheets)
    for name in sheets:
        assert read_table(path, part=name) == EXPECTED, name
    assert read_table(path, part="dates").source.timings == (0.5,)


@pytest.mark.parametrize(
    ("form", "text", "rank"),
    [
        ("seasons", "a season is taken as its first year", Caution),
        ("marked values", "footnote marks are left off 3 values", Note),
        ("a sum over ages", "totals and means are not used: '2+'", Note),
    ],
)
def test_what_is_done_is_said(read, form, text, rank):
    read(FORMS[form], files=(files := InputFiles()))
    assert [type(note) for note in files.notes if text in note] == [rank]


def test_a_data_frame_from_r_keeps_its_plus_group():
    frame = pd.DataFrame(VALUES, YEARS, ["X1", "X2", "X3."])
    assert js.Stock(catch=frame, natural_mortality=0.2, weight=1).catch == EXPECTED
    assert not js.Table(VALUES, years=YEARS, ages=["Age1.", "Age2.", "Age3."]).plus_group


def test_missing_values_as_reticulate_passes_them():
    whole = np.array([5, -(2**31)], dtype=np.int32)
    frame = pd.DataFrame({"year": [2000, 2001], "X1": whole, "X2": False, "X3": [0, np.nan]})
    found = js.Index(name="Survey", values=frame, timing=0).values
    np.testing.assert_array_equal(found.values, [[5, np.nan, 0], [np.nan] * 3])
    column = js.BiomassIndex(name="Survey", values=frame[["year", "X1"]]).values
    assert column.to_dict() == {"2000": 5, "2001": None}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ACROSS.replace("2001", "2OO1"), "line 1: '2OO1' is not a year"),
        (ACROSS.replace("3+,13", "3+,lost"), "line 4: 'lost' in column '1998' is not a number"),
        (down(years=[1998, 1999, 2000, "2001-2005"]), "line 5: '2001-2005' is not a year"),
        (down(after="2002,closed,,"), "line 6: 'closed' in column '1' is not a number"),
        (down().replace("22", "22k"), "'22k' in column '2' is not a number"),
        (down(after="Weights\n" + down()), "line 7: a second table starts here"),
        (BLOCKS.replace("2,32,42\n", "2,32,42\n3,1,1\n"), "line 8: a second table starts here"),
        (down().replace("22", "#DIV/0!"), r"line 3: a formula is broken \(#DIV/0!\).*1999 under"),
        (down().replace("1999", "#REF!"), r"line 3: a formula is broken \(#REF!\)"),
        (long(("Trawl", 1), ("Net", 2)), r'the column fleet: Trawl and Net.*"a\.csv#sum"'),
        (long(("catch", 1), ("weight", 2)).replace("fleet", "slot"), r'slot.*"a\.csv#catch"\.$'),
        (down().replace("1999", "36161"), "line 3: .*may be a date that has lost its format"),
        (down().replace("22", "22\0"), "line 3: has a NUL character"),
        (down("season,1,2,3+", ["98/99", "99/00", "00/01", "01/02"]), "'98/99' is not a year"),
        ("year,1,201\n2001,1,1\n", "past the limit of age 200"),
        ("year,1\n1020,1\n2020,1\n", "past the limit of 1000 years"),
    ],
)
def test_faults_name_their_cause(read, text, message):
    with pytest.raises(js.InputError, match=message):
        read(text)


def test_a_table_at_the_limits_is_read(read):
    rows = [["year", *range(1, 201)], *([year, *[1] * 200] for year in range(1021, 2021))]
    assert read("\n".join(",".join(map(str, row)) for row in rows)).values.shape == (1000, 200)


def test_fleets_are_named_or_added_up(read):
    text = long(("Trawl", 0.25), ("Net", 0.75), ("Total", 1))
    assert list(fleets_in(split(text, "a.csv"))) == ["Trawl", "Net", "Total"]
    np.testing.assert_array_equal(read(text, "net").values, 0.75 * np.array(VALUES))
    assert read(text, "sum") == EXPECTED
    assert read(long((1, 0.5), (2, 0.5)), "sum") == EXPECTED
    header, *rows = ACROSS.split()
    across = "\n".join([f"fleet,{header}", *(f"{x},{row}" for x in ("A", "B") for row in rows)])
    np.testing.assert_array_equal(read(across, "sum").values, 2 * np.array(VALUES))
    with pytest.raises(js.InputError, match="Did you mean 'Trawl'"):
        read(text, "trawls")


def test_fleets_of_a_wide_table_that_start_in_different_years(read):
    text = "gear,year,1,2+\nTrawl,2000,1,2\n,2001,3,4\nNet,2001,10,20\n"
    found = read(text, "sum", files := InputFiles())
    assert found == js.Table([[1, 2], [13, 24]], years=[2000, 2001], ages=[1, "2+"])
    assert "Net has no value in some years" in files.notes[-1]


@pytest.mark.parametrize(
    "text",
    [
        "Year,Catch,Survey,\n,,spring,autumn\n2000,5,1,2\n2001,6,3,4\n2002,7,5,6\n2003*,8,7,8\n",
        "Year,2000,2001,2002,Mean\nCatch,5,6,7,6\nSurvey spring,1,3,5,3\nSurvey autumn,2,4,6,4\n"
        "Year,2003\nCatch,8\nSurvey spring,7\nSurvey autumn,8\n",
    ],
)
def test_named_columns(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    found = {name: x().values.tolist() for name, x in read_columns(tmp_path / "a.csv").items()}
    assert found == {
        "Catch": [5, 6, 7, 8],
        "Survey spring": [1, 3, 5, 7],
        "Survey autumn": [2, 4, 6, 8],
    }


def test_a_broken_column_stops_only_its_own_use(tmp_path):
    (tmp_path / "a.csv").write_text("year,catch,ratio\n2000,5,#DIV/0!\n2001,6,#DIV/0!\n")
    columns = read_columns(tmp_path / "a.csv")
    assert columns["catch"]().values.tolist() == [5, 6]
    with pytest.raises(js.InputError, match="2000 under 'ratio'"):
        columns["ratio"]()


def test_a_weight_in_grams_is_not_a_year():
    found = lists_by_age(split("Age,Weight\n-,g\n1,900\n2,1500\n+gp,2000\n", "a.csv"))
    assert found == {"Weight": {1: 900, 2: 1500, 3: 2000}}


def test_thousands_typed_as_text(tmp_path):
    numbers = 1000 * np.array(VALUES) + 5
    rows = [[year, *row] for year, row in zip(YEARS, numbers.tolist(), strict=True)]
    typed = [[year, *(f"{x:,}" for x in row)] for year, *row in rows]
    header = [["Year", 1, 2, "3+"]]
    sheets = {
        "one": [*header, [1998, "11,005", *rows[0][2:]], *rows[1:]],
        "all": header + typed,
        "point": [["decimal=point"], *header, *typed],
        "comma": [["Decimal = comma"], *header, *typed],
        "rates": header + [[year, "1,205", "1,310", "2,000"] for year in YEARS],
    }
    path = write_workbook(tmp_path / "a.xlsx", sheets)
    for name, scale, ranks in [
        ("one", 1, [Caution]),
        ("all", 1, [Serious]),
        ("point", 1, []),
        ("comma", 1000, []),
    ]:
        found = read_table(path, files := InputFiles(), name)
        np.testing.assert_array_equal(found.values, numbers / scale)
        assert [type(note) for note in files.notes] == ranks
    with pytest.raises(js.InputError, match="write decimal=point or decimal=comma"):
        read_table(path, part="rates")


def test_what_an_xlsx_cell_shows(tmp_path):
    book = openpyxl.Workbook()
    for name in ("shown", "broken", "unsaved", "absent", "hidden"):
        sheet = book.create_sheet(name)
        for row in [["Year", 1, 2, 3], *([y, *x] for y, x in zip(YEARS, VALUES, strict=True))]:
            sheet.append([None, *row])
    book["shown"]["E1"].number_format = '0"+"'
    book["shown"]["C3"] = CellRichText("21", TextBlock(InlineFont(vertAlign="superscript"), "1"))
    book["broken"]["E5"], book["unsaved"]["C2"], book["absent"]["C2"] = "#REF!", "=1+1", "#N/A"
    book["hidden"].sheet_state = "hidden"
    book.save(path := tmp_path / "a.xlsx")
    assert read_table(path, part="shown") == EXPECTED
    assert np.isnan(read_table(path, part="absent").values[0, 0])
    with pytest.raises(js.InputError, match=r"#broken, line 5: .*\(#REF!\).*2001 under '3'"):
        read_table(path, part="broken")
    with pytest.raises(js.InputError, match="#unsaved, line 2: a formula has no saved value"):
        read_table(path, part="unsaved")
    sheets = workbook.all_sheets(path.read_bytes(), path)
    assert [name for name, grid in sheets.items() if grid.hidden] == ["hidden"]
    assert [name for name, grid in sheets.items() if not grid.rows] == ["Sheet"]


def test_a_sheet_of_words_leaves_no_doubt_which_is_meant(tmp_path):
    sheets = {"Read me": [["From the survey"]], "Data": [x.split(",") for x in down().split()]}
    assert read_table(write_workbook(tmp_path / "a.xlsx", sheets)) == EXPECTED


def test_xls(tmp_path):
    book = xlwt.Workbook()
    sheets = [book.add_sheet(name, cell_overwrite_ok=True) for name in ("Catch", "Survey")]
    for sheet in sheets:
        rows = ([f"{y}/{y + 1}", *x] for y, x in zip(YEARS, VALUES, strict=True))
        for line, row in enumerate([["Year", 1, 2, 3], *rows]):
            for column, cell in enumerate(row):
                sheet.write(line, column, cell)
    sheets[0].write(0, 3, 3, xlwt.easyxf(num_format_str="0\\+"))
    sheets[0].write_rich_text(2, 1, ["21", ("1", xlwt.easyfont("escapement superscript"))])
    sheets[1].row(4).set_cell_error(2, "#REF!")
    book.save(path := tmp_path / "a.xls")
    assert read_table(path, part="Catch") == EXPECTED
    with pytest.raises(js.InputError, match=r"#Survey, line 5: a formula is broken \(#REF!\)"):
        read_table(path, part="Survey")


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        (  # as LibreOffice saves it
            '"string" office:string-value="" calcext:value-type="error"',
            r"line 2: a formula is broken \(#DIV/0!\)",
        ),
        ('"float" office:value="0"', "shows #DIV/0!. Mend it if it is a broken formula"),
    ],
)
def test_a_broken_formula_in_ods(tmp_path, stored, message):
    def row(*cells):
        return "<t:table-row>" + "".join(f"<t:table-cell {x}" for x in cells) + "</t:table-row>"

    def number(value):
        return f'office:value-type="float" office:value="{value}"/>'

    broken = (
        f'table:formula="of:=1/0" office:value-type={stored}>'
        "<text:p>#DIV/0!</text:p></t:table-cell>"
    )
    rows = row('office:value-type="string" office:string-value="year"/>', number(1), number(2))
    rows += row(number(2001), number(5), broken)
    spaces = " ".join(
        f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext")
    )
    with zipfile.ZipFile(path := tmp_path / "a.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="Catch">'
            f"{rows.replace('t:table-', 'table:table-')}</table:table></office:document-content>",
        )
    with pytest.raises(js.InputError, match=message):
        read_table(path)
