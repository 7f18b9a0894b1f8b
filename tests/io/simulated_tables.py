"""A small simulated stock as tables by name, for the tests of folders."""

import csv
import io

import numpy as np

import jaxstock as js
from jaxstock.io.describe import describe
from tests.io.stock_files import write_files

YEARS, AGES = range(2001, 2016), range(1, 7)
LABELS = [*AGES[:-1], "6+"]
_random = np.random.default_rng(5)


def noise(sd, shape=(15, 6)):
    return _random.lognormal(0, sd, shape)


M = 0.2
F = np.outer(0.5 * noise(0.25, 15), [0.1, 0.5, 1, 1, 0.7, 0.4]) * noise(0.1)
N = np.empty_like(F)
N[0], N[:, 0] = 1e4 * np.exp(-0.6 * np.arange(6)), 1e4 * noise(0.6, 15)
for _year in range(14):
    _left = N[_year] * np.exp(-F[_year] - M)
    N[_year + 1, 1:] = _left[:-1] + np.eye(5)[-1] * _left[-1]
CATCH = N * F / (F + M) * (1 - np.exp(-F - M))
DISCARDS = CATCH * [0.8, 0.4, 0.1, 0, 0, 0]
LANDINGS = CATCH - DISCARDS
WEIGHT = np.array([0.2, 0.5, 0.9, 1.4, 1.9, 2.6]) * noise(0.08)
LANDED_WEIGHT, DISCARDED_WEIGHT = 1.2 * WEIGHT, 0.7 * WEIGHT
CATCH_WEIGHT = (LANDINGS * LANDED_WEIGHT + DISCARDS * DISCARDED_WEIGHT) / CATCH
MATURITY = np.minimum(np.array([0.05, 0.3, 0.7, 0.9, 2, 2]) * noise(0.1), 1)
SURVEY = (N * 0.01 * noise(0.25))[:, :5]
BIOMASS_INDEX = (N * WEIGHT).sum(axis=1) * noise(0.2, 15)


def as_csv(rows):
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue()


def rows(values, years=YEARS):
    values = np.broadcast_to(values, (len(years), 6)) if np.ndim(values) < 2 else values
    body = [[year, *row] for year, row in zip(years, values.tolist(), strict=True)]
    return [["Year", *LABELS[: values.shape[1]]], *body]


def by_year(**columns):
    values = (np.broadcast_to(column, 15).tolist() for column in columns.values())
    return [["Year", *columns], *zip(YEARS, *values, strict=True)]


def table(values):
    return js.Table(values, years=YEARS, ages=LABELS[: values.shape[1]])


USUAL = {"catch": rows(CATCH), "weight": rows(WEIGHT), "M": rows(M), "survey": rows(SURVEY)}


def folder_of(path, tables, **others):
    texts = {f"{name}.csv": as_csv(x) for name, x in tables.items() if x is not None}
    return write_files(path, texts | {name.replace("_", "."): x for name, x in others.items()})


def messages(path):
    found = describe(path, {})
    return "\n".join([*found["warnings"], *found["notes"]])


def unused(path):
    return "\n".join(line for line in messages(path).split("\n") if line.startswith("Not used: "))


def index_names(path):
    return [index.name for index in js.load(path).data.indices]
