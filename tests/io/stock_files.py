"""A small stock as Lowestoft files and as sheets, made from the blackfin example."""

import re

import numpy as np
import openpyxl

import jaxstock as js

STOCK = js.example("blackfin").data
CATCH, SURVEY = STOCK.catch, STOCK.indices[0].values
WEIGHT, MATURITY = np.array(STOCK.weight), np.array(STOCK.maturity)


def _rows(values):
    return [" ".join(f"{x:.12g}" for x in row) for row in np.nan_to_num(values, nan=-1)]


def table(title, code, layout, values):
    return "\n".join([title, f"1 {code}", "1963 1994", "1 10", str(layout), *_rows(values), ""])


def fleet(name, index, period="0.25 0.75", effort=2.0):
    rows = np.column_stack([np.full(len(index.years), effort), effort * index.values])
    ends = (f"{span[0]} {span[-1]}" for span in (index.years, index.ages))
    return "\n".join([name, next(ends), f"1 1 {period}", next(ends), *_rows(rows), ""])


LOWESTOFT = {
    "la.dat": table("Landings", 1, 5, CATCH.values @ WEIGHT[:, None]),
    "cn.dat": table("Catch in numbers", 2, 1, CATCH.values),
    "cw.dat": table("Catch weights", 3, 2, [WEIGHT]),
    "sw.dat": table("Stock weights", 4, 2, [0.9 * WEIGHT]),
    "nm.dat": table("Natural mortality", 5, 3, [[0.2]]),
    "mo.dat": table("Maturity", 6, 2, [MATURITY]),
    "pf.dat": table("Proportion of F before spawning", 7, 3, [[0.1]]),
    "pm.dat": table("Proportion of M before spawning", 8, 3, [[0.3]]),
    "survey.dat": "Tuning\n101\n" + fleet("Otter trawl", SURVEY),
}
INDEX_FILE = "\n".join(["Blackfin", "1", *list(LOWESTOFT)[:8], "***", "***", "survey.dat"])


def write_files(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        if text is not None:
            (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return folder


def cells(source, fraction=0.0):
    values = np.where(np.isnan(source.values), None, source.values).tolist()
    rows = ([year + fraction, *row] for year, row in zip(source.years, values, strict=True))
    return [["Year", *(f"Age {age}" for age in source.ages)], *rows]


SHEETS = {
    "Read me": [["Compiled for the working group"]],
    "Catch at age": cells(CATCH),
    "Biology": [
        ["Age", "Weight (kg)", "Maturity", "M"],
        *([age, w, m, 0.25] for age, w, m in zip(CATCH.ages, WEIGHT, MATURITY, strict=True)),
    ],
    "Spring survey": cells(SURVEY, 0.25),
}


def write_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def with_matching_lines(folder):
    """What init wrote, with the lines restored that reproduce the other program's limits."""
    file = folder / "assessment.toml"
    file.write_text(re.sub(r"(?m)^# (.*# to reproduce)", r"\1", file.read_text()))
    return js.load(file)
