import csv
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pytest
import xlwt

import jaxstock as js
from jaxstock.examples import locate
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold
from jaxstock.io.tables.grid import read_table
from tests.io.stock_files import CATCH, SHEETS, SURVEY, WEIGHT, cells, write_workbook


def write_ods(path, rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table")
    )
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="Catch">{rows}'
            "</table:table></office:document-content>",
        )
    return path


def ods_row(values, rows=1, columns=1):
    kinds = {str: 'string" office:string-value', int: 'float" office:value'}
    return (
        f'<table:table-row table:number-rows-repeated="{rows}">'
        + "".join(
            f'<table:table-cell table:number-columns-repeated="{columns}" '
            f'office:value-type="{kinds[type(x)]}="{x}"/>'
            for x in values
        )
        + "</table:table-row>"
    )


def test_one_warning_names_all_of_many_surveys_with_no_timing(tmp_path):
    sheets = SHEETS | {f"Survey {name}": cells(SURVEY) for name in "ABCD"}
    notes = js.load(write_workbook(tmp_path / "stock.xlsx", sheets)).notes
    (note,) = (text for text in notes if "mid-year" in text)
    assert note.startswith("Survey A, Survey B, Survey C, Survey D: mid-year is assumed")


def test_a_workbook_is_a_whole_stock(tmp_path):
    sheets = SHEETS | {"F": cells(CATCH), "Seine": cells(SURVEY), "Sheet3": cells(CATCH)}
    loaded = read(write_workbook(tmp_path / "stock.xlsx", sheets), {})
    stock, notes = loaded.assessment.data, "\n".join(loaded.assessment.notes)
    assert (stock.catch, stock.weight) == (CATCH, tuple(WEIGHT))
    assert stock.natural_mortality == (0.25,) * 10
    assert [(x.name, x.timing, x.values) for x in stock.indices] == [
        ("Spring survey", 0.25, SURVEY),
        ("Seine", 0.5, SURVEY),
    ]
    assert all(f"Not used: {name} (" in notes for name in ("Read me", "F", "Sheet3"))
    assert "Seine: mid-year is assumed" in notes
    scaffold(loaded, tmp_path / "new")
    assert js.load(tmp_path / "new") == loaded.assessment


def test_a_folder_of_tables_is_read_as_a_workbook_is(tmp_path):
    for name, rows in SHEETS.items():
        with (tmp_path / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    book = write_workbook(tmp_path / "stock.xlsx", SHEETS)
    assert js.load(tmp_path).data == js.load(book).data


def test_what_is_assumed_is_said_until_it_is_set(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", {"Catch": cells(CATCH), "Survey": cells(SURVEY)})
    assert "There is no M, so 0.2 is assumed" in " ".join(js.load(path).notes)
    case = js.load(path, {"stock.natural_mortality": 0.3, "index.Survey.timing": 0})
    assert (case.data.natural_mortality, case.data.indices[0].timing) == (0.3, 0)
    assert "assumed" not in " ".join(case.notes)


def test_one_sheet_of_catch_and_index_is_a_production_model(tmp_path, grouper):
    with (locate("red-grouper").parent / "data.csv").open() as file:
        rows = list(csv.reader(file))
    case = js.load(write_workbook(tmp_path / "grouper.xlsx", {"Sheet1": rows}))
    np.testing.assert_array_equal(case.data.removals, grouper.data.removals)


def test_forms_of_a_sheet(tmp_path):
    rows = [[None, "Catch, thousands"], [], [None, "Age", 2001, 2002, "Total"]]
    rows += [[None, "age1", 1.483, "-", 9], [None, "2+", 155, " 12 ", 9], [None, "Total", 1, 2]]
    path = write_workbook(tmp_path / "a.xlsx", {"Other": [[1]], "Catch": rows})
    expected = js.Table([[1.483, 155], [np.nan, 12]], years=[2001, 2002], ages=[1, "2+"])
    assert read_table(path, part="catch") == expected
    with pytest.raises(js.InputError, match=r'Name one, as in "a\.xlsx#Other"'):
        read_table(path)
    with pytest.raises(js.InputError, match="Did you mean 'Catch'"):
        read_table(path, part="cach")


def test_ods(tmp_path):
    path = write_ods(tmp_path / "a.ods", ods_row(["year", 1, 2]) + ods_row([2001, 5, 6]))
    assert read_table(path) == js.Table([[5, 6]], years=[2001], ages=[1, 2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Seine": [[], *cells(SURVEY), [1995, "x1", 1, 1, 1, 1]]}, "#Seine, line 23: 'x1'"),
        ({"Seine": [["year", 1], [1990, 1], [1991, "1,234"], [1992, 5]]}, "thousands separator"),
        ({"Seine": [["year", 1], [1990, 0.5], [1991, "1.234"], [1992, 5]]}, "thousands separator"),
        ({"Catch by seine": cells(CATCH)}, "could each be the catch at age"),
        ({"Stock weight": cells(CATCH)}, "both seem to hold the stock weight"),
    ],
)
def test_faults_name_the_sheet(tmp_path, changes, message):
    with pytest.raises(js.InputError, match=message):
        js.load(write_workbook(tmp_path / "a.xlsx", SHEETS | changes))


def test_a_claim_of_a_huge_size_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    write_ods(tmp_path / "a.ods", ods_row([1], rows=10**6, columns=10**4))
    for name in ("a.xlsx", "a.ods"):
        with pytest.raises(js.InputError, match="limit"):
            js.load(tmp_path / name)


def test_a_cut_workbook_is_a_clear_error(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", SHEETS)
    path.write_bytes(path.read_bytes()[:-200])
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    for name in ("a.xlsx", "a.xls"):
        with pytest.raises(js.InputError, match=f"{name}: cannot be read as a workbook"):
            js.load(tmp_path / name)


def test_a_formula_that_gives_an_empty_text_is_a_missing_value(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", {"Catch": [["year", 1, 2], [2001, '=""', 6]]})
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(path, "w") as book:
        for name, content in parts.items():
            book.writestr(name, content.replace(b'<c r="B2"', b'<c r="B2" t="str"'))
    assert read_table(path) == js.Table([[np.nan, 6]], years=[2001], ages=[1, 2])


def test_a_format_in_a_distant_empty_cell_does_no_harm(tmp_path):
    book = openpyxl.Workbook()
    for row in cells(CATCH):
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx") == CATCH


def test_dates_in_an_xls_file_are_years(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Catch")
    for column, heading in enumerate(["year", 1, 2]):
        sheet.write(0, column, heading)
    for row, year in enumerate([2001, 2002], 1):
        sheet.write(row, 0, date(year, 1, 1), xlwt.easyxf(num_format_str="yyyy-mm-dd"))
        sheet.write(row, 1, 5)
        sheet.write(row, 2, 6.5)
    book.save(tmp_path / "a.xls")
    assert read_table(tmp_path / "a.xls") == js.Table(
        [[5, 6.5]] * 2, years=[2001, 2002], ages=[1, 2]
    )
