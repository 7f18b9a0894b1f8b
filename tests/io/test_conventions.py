"""Folders as ICES TAF, FLR, frasyr, JABBA and SAM keep them."""

import numpy as np
import pytest

import jaxstock as js
from jaxstock.assessment.assessment import from_document
from jaxstock.errors import Serious
from jaxstock.io.describe import describe
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold
from tests.io import simulated_tables as sim
from tests.io.simulated_tables import (
    CATCH,
    DISCARDS,
    LANDINGS,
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
from tests.io.stock_files import LOWESTOFT, fleet, write_files

TAF = {
    "latage": rows(LANDINGS),
    "datage": rows(DISCARDS),
    "wlandings": rows(sim.LANDED_WEIGHT),
    "wdiscards": rows(sim.DISCARDED_WEIGHT),
    "wstock": rows(WEIGHT),
    "natmort": rows(0.25),
    "maturity": rows(sim.MATURITY),
    "propf": rows(0.1),
    "propm": rows(0.3),
    "ibts1": rows(SURVEY),
    "ibts3": rows(2 * SURVEY),
    "surveytime": [["ibts1", "ibts3"], [0, 0.5], [0.25, 0.75]],
    "latage_full": rows(3 * LANDINGS),
    "natage": rows(sim.N),
    "fatage": rows(sim.F),
}


def assert_is_split(stock):
    expected = {"catch": CATCH, "landings_at_age": LANDINGS, "discards_at_age": DISCARDS}
    for key, values in expected.items():
        np.testing.assert_allclose(getattr(stock, key).values, values, atol=1e-9)
    np.testing.assert_allclose(stock.biology("catch_weight")[:-1], sim.CATCH_WEIGHT)
    np.testing.assert_allclose(stock.discards_weight.values, sim.DISCARDED_WEIGHT)


WHOLE_CATCH = {"catage": rows(CATCH), "wcatch": rows(sim.CATCH_WEIGHT)}
BY_FRACTION = {"latage": None, "latage_full": None, "datage": None}


@pytest.mark.parametrize(
    "changes", [{}, WHOLE_CATCH, WHOLE_CATCH | BY_FRACTION | {"landfrac": rows(LANDINGS / CATCH)}]
)
def test_taf(tmp_path, changes):
    folder_of(tmp_path / "data", TAF | changes)
    stock = js.load(tmp_path).data
    assert_is_split(stock)
    assert (stock.weight, stock.maturity) == (table(WEIGHT), table(sim.MATURITY))
    rates = ("natural_mortality", "f_before_spawning", "m_before_spawning")
    assert [stock.biology(key)[0, 0] for key in rates] == [0.25, 0.1, 0.3]
    assert [(x.name, x.timing) for x in stock.indices] == [("ibts1", 0.125), ("ibts3", 0.625)]
    assert "fatage.csv and natage.csv" in unused(tmp_path)
    assert not [note for note in js.load(tmp_path).notes if isinstance(note, Serious)]


@pytest.mark.parametrize(
    "times",
    [
        [["Surveys"], ["ibts1", "ibts3", "Remarks"], ["(year)", "(year)"], [0.125, 0.625, "new"]],
        [["survey", "start", "end"], ["IBTS 3", 0.5, 0.75], ["IBTS 1", 0, 0.25]],
        [["", "ibts1", "ibts3"], ["start", 0, 0.5], ["end", 0.25, 0.75]],
    ],
)
def test_forms_of_the_surveys_times(tmp_path, times):
    stock = js.load(folder_of(tmp_path, TAF | {"surveytime": times})).data
    assert [index.timing for index in stock.indices] == [0.125, 0.625]


def test_landings_and_discards_survive_init_saving_and_lowestoft_files(tmp_path):
    loaded = read(folder_of(tmp_path / "data", TAF), {})
    case = loaded.assessment
    assert from_document(case.to_document()) == case
    scaffold(loaded, tmp_path / "new")
    assert js.load(tmp_path / "new") == case
    folder_of(tmp_path / "new", {"discards_at_age": rows(2 * DISCARDS)})
    np.testing.assert_allclose(js.load(tmp_path / "new").data.catch.values, CATCH + DISCARDS)
    js.write_lowestoft(case.data, tmp_path / "files")
    assert_is_split(js.load(tmp_path / "files").data)
    (tmp_path / "files/index.txt").unlink()
    assert_is_split(js.load(tmp_path / "files").data)


def test_a_few_missing_stock_weights_are_filled_and_said(tmp_path):
    weight = rows(WEIGHT)
    weight[1][1] = "NA"
    folder = folder_of(tmp_path, TAF | {"wstock": weight})
    assert js.load(folder).data.weight.values[0, 0] == pytest.approx(WEIGHT[1:4, 0].mean())
    assert "wstock.csv: has no weight in 2001 age 1" in messages(folder)


def test_seasons_make_a_year(tmp_path):
    def seasonal(*seasons):
        body = [[x[0], i, *x[1:]] for i, one in enumerate(seasons, 1) for x in rows(one)[1:]]
        return [["Year", "Step", *sim.LABELS], *sorted(body)]

    tables = {
        "catage": seasonal(LANDINGS, DISCARDS),
        "wcatch": seasonal(sim.LANDED_WEIGHT, sim.DISCARDED_WEIGHT),
        "natmort": seasonal(0.1, 0.15),
        "survey": rows(SURVEY),
    }
    stock = js.load(folder_of(tmp_path, tables)).data
    np.testing.assert_allclose(stock.catch.values, CATCH)
    np.testing.assert_allclose(stock.catch_weight.values, sim.CATCH_WEIGHT)
    np.testing.assert_allclose(stock.natural_mortality.values, 0.25)


SLOTS = {
    "landings.n": LANDINGS,
    "discards.n": DISCARDS,
    "landings.wt": sim.LANDED_WEIGHT,
    "discards.wt": sim.DISCARDED_WEIGHT,
    "stock.wt": WEIGHT,
    "m": np.full_like(CATCH, 0.25),
    "stock.n": sim.N,
    "catch.n": np.full_like(CATCH, np.nan),
}
CELLS = [(row, column) for row in range(15) for column in range(6)]


def test_the_data_frame_of_an_flr_stock(tmp_path):
    frame = [["slot", "age", "year", "unit", "season", "area", "iter", "data"]]
    for slot, values in SLOTS.items():
        frame += [
            [slot, j + 1, 2001 + i, "unique", "all", "unique", 1, values[i, j]] for i, j in CELLS
        ]
    folder = folder_of(tmp_path, {"cod": frame, "survey": rows(SURVEY)})
    assert_is_split(js.load(folder).data)
    assert index_names(folder) == ["survey"]


def test_long_tables_of_several_quantities_and_surveys(tmp_path):
    names = list(SLOTS)[:6]
    stock = [[2001 + i, j + 1, *(SLOTS[name][i, j] for name in names)] for i, j in CELLS]
    surveys = [
        [2001 + i, name, j + 1, q * SURVEY[i, j]]
        for name, q in {"Spring": 1, "Autumn": 2}.items()
        for i, j in CELLS
        if j < 5
    ]
    tables = {
        "cod": [["year", "age", *names], *stock],
        "surveys": [["year", "survey", "age", "number"], *surveys],
    }
    found = js.load(folder_of(tmp_path, tables)).data
    assert_is_split(found)
    expected = [("Spring", table(SURVEY)), ("Autumn", table(2 * SURVEY))]
    assert [(index.name, index.values) for index in found.indices] == expected


def lowestoft(title, code, values):
    layout, lines = (1, values) if values.ndim == 2 else (5, values[:, None])
    body = "\n".join(" ".join(map(repr, line)) for line in lines.tolist())
    return f"cod {title}\n1\t{code}\n2001\t2015\n1\t6\n{layout}\n{body}\n"


FLR = {
    "LATON": lowestoft("total landings", 1, (LANDINGS * sim.LANDED_WEIGHT).sum(axis=1)),
    "LANUM": lowestoft("landings-at-age", 2, LANDINGS),
    "WELAND": lowestoft("landings weight-at-age", 3, sim.LANDED_WEIGHT),
    "WEST": lowestoft("stock weight-at-age", 4, WEIGHT),
    "NATMOR": lowestoft("natural mortality", 5, SLOTS["m"]),
    "MATPROP": lowestoft("maturity-at-age ogive", 6, sim.MATURITY),
    "FPROP": lowestoft("proportion of F before spawning", 7, 0 * CATCH),
    "MPROP": lowestoft("proportion of M before spawning", 8, 0 * CATCH),
    "F": None,
    "N": None,
    "DISTON": lowestoft("total discards", 21, (DISCARDS * sim.DISCARDED_WEIGHT).sum(axis=1)),
    "DISNUM": lowestoft("discards-at-age", 22, DISCARDS),
    "WEDIS": lowestoft("discards weight-at-age", 23, sim.DISCARDED_WEIGHT),
    "CATON": lowestoft("total catch", 24, (CATCH * sim.CATCH_WEIGHT).sum(axis=1)),
    "CANUM": lowestoft("catch-at-age", 25, CATCH),
    "WECA": lowestoft("catch weight-at-age", 26, sim.CATCH_WEIGHT),
}
TUNING = "Tuning\n101\n" + fleet("Survey", table(SURVEY))


def flr_folder(path, files, listed):
    index = "\n".join(["cod", "1", *(f"/home/me/cod-{name}.txt" for name in listed)])
    texts = {f"cod-{name}.txt": text for name, text in files.items()}
    return write_files(
        path, texts | {"tun.txt": TUNING, "cod-INDEX.txt": index if listed else None}
    )


@pytest.mark.parametrize("has_index_file", [True, False])
@pytest.mark.parametrize(
    "files",
    [
        FLR,
        {name: FLR[name] for name in [*list(FLR)[:8], "DISNUM", "WEDIS"]},
        FLR | {"CANUM": lowestoft("catch-at-age", 25, np.nan * CATCH), "WECA": None},
    ],
    ids=["whole", "parts", "catch never computed"],
)
def test_flr_files(tmp_path, files, has_index_file):
    folder = flr_folder(tmp_path, files, list(files) if has_index_file else [])
    assert_is_split(js.load(folder).data)
    assert "Catch times weight" not in messages(folder)
    if has_index_file and "F" in files:
        assert "cod-F.txt and cod-N.txt (listed but absent" in unused(folder)


def test_type_codes_alone_tell_landings_from_discards(tmp_path):
    names = [*list(FLR)[:8], "WEDIS", "DISNUM"]
    files = {str(i): "cod\n" + FLR[name].partition("\n")[2] for i, name in enumerate(names)}
    assert_is_split(js.load(flr_folder(tmp_path, files, list(files))).data)


def test_a_catch_that_the_index_file_leaves_out_is_serious(tmp_path):
    case = js.load(flr_folder(tmp_path, FLR, list(FLR)[:8]))
    np.testing.assert_allclose(case.data.catch.values, LANDINGS)
    serious = " ".join(note for note in case.notes if isinstance(note, Serious))
    assert "cod-CANUM.txt" in serious
    assert "cod-DISNUM.txt" in serious


@pytest.mark.parametrize("landed", [LANDINGS / CATCH, LANDINGS], ids=["fraction", "numbers"])
def test_sams_landings(tmp_path, landed):
    tables = {"cn": CATCH, "cw": sim.CATCH_WEIGHT, "lf": landed, "lw": sim.LANDED_WEIGHT}
    files = {f"{name}.dat": lowestoft("", 2, values) for name, values in tables.items()}
    stock = js.load(write_files(tmp_path, files | {"survey.dat": TUNING})).data
    np.testing.assert_array_equal(stock.catch.values, CATCH)
    np.testing.assert_allclose(stock.landings_at_age.values, LANDINGS)


@pytest.mark.parametrize(
    "top", ["cod\n# note", "cod\n", "\n", "# a\n# b", "cod\nmade by hand", "cod\n2019 update"]
)
def test_sam_ignores_the_first_two_lines(tmp_path, top):
    files = {name: "\n".join([top, *text.split("\n")[2:]]) for name, text in LOWESTOFT.items()}
    files["survey.dat"] = files["survey.dat"].replace("Otter", "# Otter")
    clean = js.load(write_files(tmp_path / "clean", LOWESTOFT))
    assert js.load(write_files(tmp_path / "sam", files)).data == clean.data


def test_frasyr(tmp_path):
    def across(values, labels=sim.AGES):
        body = [[age, *row] for age, row in zip(labels, values.T.tolist(), strict=True)]
        return [["", *sim.YEARS], *body]

    tables = {"caa": CATCH, "waa": WEIGHT, "maa": sim.MATURITY, "M": SLOTS["m"]}
    tables = {name: across(values) for name, values in tables.items()}
    tables |= {"index": across(SURVEY[:, :1], [1]), "waa.catch": across(sim.CATCH_WEIGHT)}
    folder = folder_of(tmp_path, {f"ex1_{name}": x for name, x in tables.items()})
    stock = js.load(folder).data
    np.testing.assert_array_equal(stock.maturity.values, sim.MATURITY)
    np.testing.assert_array_equal(stock.catch_weight.values, sim.CATCH_WEIGHT)
    assert (stock.biology("natural_mortality")[0, 0], stock.has_plus_group) == (0.25, True)
    assert index_names(folder) == ["ex1_index"]
    assert "ex1_index.csv: its labels are taken as age 1" in messages(folder)


@pytest.mark.parametrize("name", ["{}", "{}SWO_SA", "{}hake"])
def test_jabba(tmp_path, name):
    index, errors = sim.BIOMASS_INDEX, np.linspace(0.1, 0.4, 15)
    tables = {
        "catch": by_year(Longline=index / 20, Gillnet=40),
        "cpue": by_year(CPUE1=index, CPUE2=index[::-1]),
        "se": by_year(CPUE2=0.05, CPUE1=errors),
    }
    folder = folder_of(tmp_path / "a", {name.format(key): x for key, x in tables.items()})
    loaded = read(folder, {})
    case, (first, second) = loaded.assessment, loaded.assessment.data.indices
    assert (case.model, first.name, second.name) == (js.StateSpaceProduction(), "CPUE1", "CPUE2")
    np.testing.assert_allclose(case.data.removals, index / 20 + 40)
    np.testing.assert_allclose(first.observation_weights.values, errors**-2 / np.mean(errors**-2))
    np.testing.assert_allclose(second.observation_weights.values, 1)
    scaffold(loaded, tmp_path / "new")
    assert js.load(tmp_path / "new") == case
    assert len(describe(folder / f"{name.format('cpue')}.csv", {})["indices"]) == 2


def test_a_stock_without_ages_adds_its_discards(tmp_path):
    index = sim.BIOMASS_INDEX
    one = {"data": by_year(Landings=100, Discards=index / 100, Survey=index)}
    apart = {"landings": by_year(t=100), "discards": by_year(t=index / 100)}
    for name, tables in {"one": one, "apart": apart | {"cpue": by_year(Survey=index)}}.items():
        stock = js.load(folder_of(tmp_path / name, tables)).data
        np.testing.assert_allclose(stock.removals, 100 + index / 100)


def test_a_catch_without_ages_needs_an_index_without_ages(tmp_path):
    with pytest.raises(js.InputError, match=r"catch\.csv has no ages"):
        js.load(folder_of(tmp_path, USUAL | {"catch": by_year(Catch=100)}))


PUBLIC = {
    "flr-index-file": (612_427, ["Survey"], "s-LATON.txt"),
    "lowestoft-type-codes/with-catch": (63_001, ["Survey"], ""),
    "lowestoft-type-codes/with-discards": (63_001, ["Survey"], ""),
    "sam-comment-lines": (29_559, ["Survey"], ""),
    "taf-names": (698_945, ["survey_smb", "survey_smh"], ""),
    "frasyr-names": (4_112, ["index"], "taken as age 1"),
    "non-indices-fitted/f_sheet.xlsx": (813_549, ["Survey"], "Not used: F at age"),
    "non-indices-fitted/hidden_old_sheet.xlsx": (813_549, ["Survey"], "Survey (old) (hidden"),
    "non-indices-fitted/index_with_ci.xlsx": (813_549, ["Survey", "Index"], "'Hauls'"),
    "non-indices-fitted/index_with_sigma.xlsx": (813_549, ["Survey", "Index"], "'Sigma'"),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_folders_that_were_once_misread(reference_data, name):
    path, (total, indices, words) = reference_data / "faults/files" / name, PUBLIC[name]
    assert round(describe(path, {})["total_catch"]) == total
    assert index_names(path) == indices
    assert words in messages(path)


def test_a_real_catch_in_proportions(reference_data):
    with pytest.raises(js.InputError, match="rows sum to 1,"):
        js.load(reference_data / "faults/files/catch-in-proportions")


def test_a_real_jabba_folder(reference_data):
    stock = js.load(reference_data / "faults/files/jabba-folder").data
    assert len(stock.indices) == 8
    assert all(index.observation_weights for index in stock.indices)


def test_a_folder_of_noaas_files(reference_data):
    folder = reference_data / "adapt/nft-iceland-herring/original"
    assert js.load(folder) == js.load(folder / "RUN1NWWG.DAT")
