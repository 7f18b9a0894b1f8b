"""R's files, which must give the same assessments as the text files of the same data."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest

import jaxstock as js
from jaxstock.io.r import parser
from tests.cli.test_cli import command
from tests.io.r_files import R, fl_index, fl_stock, named, quant, sam_conf, sam_data, save, save_rds
from tests.io.stock_files import CATCH, LOWESTOFT, SURVEY, WEIGHT, write_files
from tests.io.test_sam import NEW, written

SAVED_BY_R = Path(__file__).with_name("r_workspace.RData")
"""R's own save of byte code, a promise, an external pointer, raw bytes, references to packages, and
``inp <- list(obsC = c(5, 7, 9, 8, 6, 7), timeC = 2001:2006, obsI = 6:1, timeI = 2001:2006 + 0.5)``.
"""
YEARS = np.arange(2001, 2009)
INP = {
    "obsC": [5, 7, 9, 8, 6, 7, 4, 5],
    "timeC": YEARS,
    "obsI": ([9, 8, 7, 6, 5, 5, 6, 7], [3, 2, 4]),
    "timeI": (YEARS + 0.5, YEARS[-3:] + 0.25),
}


def sam_fit(conf=None, data=None, **others):
    parts = {"data": data or sam_data(), "conf": sam_conf(NEW | (conf or {}))}
    return R(parts | {"opt": {"objective": 12.5}} | others, {"class": "sam"})


def assert_same_data(ours, theirs):
    assert (ours.years, ours.ages) == (theirs.years, theirs.ages)
    assert ours.has_plus_group == theirs.has_plus_group
    np.testing.assert_allclose(np.nan_to_num(ours.catch.values), theirs.catch.values)
    for name in (
        "weight",
        "catch_weight",
        "natural_mortality",
        "maturity",
        "f_before_spawning",
        "m_before_spawning",
    ):
        np.testing.assert_allclose(ours.biology(name), theirs.biology(name))
    for one, other in zip(ours.indices, theirs.indices, strict=True):
        assert (one.name, one.timing) == (other.name, other.timing)
        assert (one.values.years, one.values.ages) == (other.values.years, other.values.ages)
        np.testing.assert_allclose(*(np.nan_to_num(x.values.values) for x in (one, other)))


def notes(case):
    return "\n".join(map(str, case.notes))


def test_a_sam_fit_is_the_assessment_of_its_text_files(tmp_path):
    case = js.load(save_rds(tmp_path / "fit.RDS", sam_fit()))
    from_text = js.load(written(tmp_path))
    assert case.model == from_text.model
    assert_same_data(case.data, from_text.data)
    assert np.isnan(case.data.catch.values[CATCH.values == 0]).all()  # SAM keeps a zero as NA
    assert "SAM's own objective was 12.5000" in notes(case)
    assert list(case.inputs) == [str(tmp_path / "fit.RDS")]


def test_init_keeps_the_variances_that_a_sam_fit_fixes(tmp_path):
    variances = np.linspace(0.1, 0.5, CATCH.values.size).reshape(CATCH.values.shape)
    fit = sam_fit({"fixVarToWeight": "1 0"}, sam_data(variances))
    assert command("init", save(tmp_path / "x.rda", fit=fit), tmp_path / "copy").exit_code == 0
    case = js.load(tmp_path / "copy")
    assert not case.model.catch.estimate_sd
    np.testing.assert_allclose(case.data.catch_observation_weights.values, 1 / variances)


def test_sams_data_and_configuration_may_be_two_files(tmp_path):
    data = save_rds(tmp_path / "data.rds", sam_data())
    with pytest.raises(js.InputError, match="is SAM's data, with no configuration"):
        js.load(data)
    save_rds(tmp_path / "conf.rds", sam_conf(NEW))
    assert js.load(data).model.mean_f_ages == (4, 5, 6, 7)


def test_a_model_of_weights_gives_its_estimates_as_data(tmp_path):
    smoothed = np.linspace(1, 2, 420).reshape(42, 10)  # ten years beyond the data
    fit = sam_fit({"stockWeightModel": "1"}, pl={"logSW": np.log(smoothed)})
    case = js.load(save_rds(tmp_path / "x.rds", fit))
    np.testing.assert_allclose(case.data.biology("weight")[:32], smoothed[:32])
    assert "a model of stockMeanWeight, whose estimates are taken as known" in notes(case)
    with pytest.raises(js.InputError, match="asks for a model of stock weights"):
        js.load(save_rds(tmp_path / "x.rds", sam_fit({"stockWeightModel": "1"})))


def test_blank_discards_are_zero_where_the_catch_is_the_landings(tmp_path):
    discards = 0.25 * CATCH.values
    discards[:5] = np.nan
    parts = {"landings.n": CATCH.values - np.nan_to_num(discards), "discards.n": discards}
    stock = fl_stock(**{name: quant(x) for name, x in parts.items()})
    case = js.load(save(tmp_path / "x.RData", stock=stock, index=fl_index()))
    np.testing.assert_allclose(case.data.discards_at_age.values, np.nan_to_num(discards))
    assert "discards.n is blank in 1963-1967" in notes(case)


def test_an_estimate_on_one_of_sams_bounds_gets_a_warning(tmp_path):
    fit = sam_fit(pl={"logSdLogN": [-1, -3]}, low={"logSdLogN": [-3, -3]})
    assert "logSdLogN ended on a bound" in notes(js.load(save_rds(tmp_path / "x.rds", fit)))


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (sam_fit({"initState": "1"}), r"x.rds: \$initState asks for estimated first-year states"),
        (sam_fit({"obsCorStruct": '"ID" "UN"'}), r'\$obsCorStruct has "UN"'),
        (sam_fit(data=sam_data(fleetTypes=[0, 5])), r"tagging data \('Otter trawl', fleet type 5"),
        (sam_fit(data=sam_data(fleetTypes=[0, 0])), "has 2 catch fleets"),
        (sam_fit(data=sam_data(corList=(np.eye(2),))), "corList gives known covariances"),
        (sam_fit(data=sam_data(logobs=[1, 2])), "aux needs a year, fleet and age for each"),
        (sam_fit(obj={"env": {"map": {"logFpar": [1, 1, 2]}}}), "holds or shares logFpar"),
    ],
)
def test_what_a_sam_fit_has_and_jaxstock_lacks_is_refused(tmp_path, fit, message):
    with pytest.raises(js.InputError, match=message):
        js.load(save_rds(tmp_path / "x.rds", fit))


@pytest.mark.parametrize("kind", ["state-space", "adapt"])
def test_an_flstock_has_the_data_of_its_lowestoft_files_and_its_range(tmp_path, kind):
    path = save(tmp_path / ".RData", stock=fl_stock(), tun={"Otter trawl": fl_index()}, other=1)
    settings = {"model.kind": kind, "stock.plus_age": 10}
    case = js.load(path, settings)
    assert_same_data(case.data, js.load(write_files(tmp_path / "text", LOWESTOFT), settings).data)
    assert case.model.mean_f_ages == (3, 4, 5)


def test_a_stock_and_its_indices_may_be_two_files(tmp_path):
    stock = save_rds(tmp_path / "stock.rds", fl_stock())
    assert "no index of abundance" in " ".join(command("check", stock).output.split())
    indices = save_rds(tmp_path / "indices.rds", (fl_index(),))
    (tmp_path / "README.txt").write_text("The data of 1994.")
    for given in (tmp_path, stock):
        case = js.load(given)
        assert [index.name for index in case.data.indices] == ["Otter trawl"]
        assert set(case.inputs) == {str(stock), str(indices)}
    with pytest.raises(js.InputError, match=r"and no catch\. Give the file with the stock"):
        js.load(indices)
    save_rds(tmp_path / "another.rds", fl_stock())
    with pytest.raises(js.InputError, match="has no FLIndices"):
        js.load(stock)  # the indices may be the other stock's


def test_landings_and_discards_make_up_a_blank_catch(tmp_path):
    slots = {"catch.n": np.nan, "landings.n": 0.75 * CATCH.values, "landings.wt": WEIGHT}
    slots |= {"catch.wt": np.nan, "discards.n": 0.25 * CATCH.values, "discards.wt": WEIGHT / 2}
    stock = fl_stock(**{name: quant(x) for name, x in slots.items()})
    data = js.load(save(tmp_path / "x.rda", stock=stock, index=fl_index())).data
    np.testing.assert_allclose(data.catch.values, CATCH.values)
    np.testing.assert_allclose(data.biology("catch_weight")[-2, 3], 0.875 * WEIGHT[3])


def test_a_catch_with_no_discards_is_not_split(tmp_path):
    stock = fl_stock(**{"landings.n": quant(CATCH.values), "discards.n": quant(0)})
    path = save(tmp_path / "x.rda", stock=stock, index=fl_index())
    assert js.load(path).data.landings_at_age is None
    shown = command("check", path).output
    assert "stock@catch.n" in shown
    assert "landings_at_age" not in shown


def test_indices_of_biomass_and_doubtful_plus_groups(tmp_path):
    totals = quant(np.nansum(SURVEY.values, axis=1)[:, None], SURVEY.years, ["all"])
    span = named(min=2, max=6, startf=0.2, endf=0.4)
    indices = {
        "Acoustic": fl_index(index=totals, range=span, **{"class": "FLIndexBiomass"}),
        "Eggs": fl_index(index=totals, range=named(startf=np.nan)),
        "Trawl": fl_index(range=named(plusgroup=SURVEY.ages[-1], startf=0, endf=1)),
    }
    case = js.load(save(tmp_path / "x.rda", stock=fl_stock(), indices=indices))
    acoustic, eggs, trawl = case.data.indices
    assert (acoustic.units, tuple(acoustic.ages), acoustic.timing) == ("biomass", (2, 6), 0.3)
    assert (eggs.units, eggs.timing, trawl.timing) == ("ssb", "spawning", "mean")
    assert f"age {SURVEY.ages[-1]} of Trawl" in notes(case)


def test_a_survey_with_no_period_needs_its_timing(tmp_path):
    path = save(tmp_path / "x.rda", stock=fl_stock(), trawl=fl_index(range=named(startf=np.nan)))
    with pytest.raises(js.InputError, match=r"no startf and endf.*set index.trawl.timing"):
        js.load(path)
    assert js.load(path, {"index.trawl.timing": 0.4}).data.indices[0].timing == 0.4


@pytest.mark.parametrize(
    ("stock", "index", "message"),
    [
        ({"m": quant(0.2, iter=[1, 2, 3])}, {}, r"stock@m has 3 iterations .*iter\(x, 1\)"),
        ({"m": quant(0.2, season=[1, 2])}, {}, "stock@m has 2 seasons"),
        ({"mat": quant(1, unit=["F", "M"])}, {}, r"stock@mat has 2 units \(F and M\)"),
        ({}, {"index": quant(1, area=["N", "S"])}, "index@index has 2 areas"),
        ({}, {"index": quant(np.nan)}, "index@index has no values"),
        ({}, {"index": quant(1, years=[1990, 1992])}, "has the years 1990 and 1992"),
        ({}, {"type": "partial"}, "one of the stock's components"),
        ({}, {"type": "biomass"}, "is an index of biomass by age"),
        ({}, {"range": named(startf=6, endf=7)}, "runs from 6 to 7"),
        ({"range": named(plusgroup=8)}, {}, "plus group at age 8, but its last age is 10"),
        ({"catch.n": quant(np.nan)}, {}, "has no values in catch.n or landings.n"),
    ],
)
def test_what_cannot_be_modelled_in_flr_is_refused(tmp_path, stock, index, message):
    with pytest.raises(js.InputError, match=message):
        js.load(save(tmp_path / "x.rda", stock=fl_stock(**stock), index=fl_index(**index)))


def test_spicts_series_priors_and_phases(tmp_path):
    priors = {"logr": [np.log(0.4), 0.3], "logalpha": [1, 1, 0], "logB": [0, 1, 0, 2000, 0]}
    priors["logsdi"] = ([0, 1, 0], [np.log(0.2), 0.1, 1])
    inp = INP | {"priors": priors, "phases": {"logn": -1, "logphi": -1, "logK": 1}, "msytype": "d"}
    inp |= {"ini": {"logn": np.log(1.5)}, "stdevfacC": [3] + [1] * 7, "dteuler": 0.25}
    inp |= {"obsC": [5, 7, 0, 8, 6, 7, 4, 5], "robflagi": [0, 0], "mapq": [1, 2]}
    case = js.load(save(tmp_path / "x.rda", inp=INP, fit={"inp": inp, "opt": {"objective": 2}}))
    assert case.model == js.StateSpaceProduction(
        priors={
            "r": {"median": 0.4, "sd": 0.3},
            "alpha": "off",
            "sd_obsI2": {"median": 0.2, "sd": 0.1},
        },
        fixed={"shape": 1.5},
        sd_factors={"catch": {2001: 3}},
        reference_points="deterministic",
    )
    np.testing.assert_array_equal(case.data.catch.at(range(2001, 2005)), [5, 7, np.nan, 8])
    assert [(x.name, x.timing) for x in case.data.indices] == [("obsI1", 0.5), ("obsI2", 0.25)]
    assert "dteuler is 0.25" in notes(case)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"obsE": [1, 2], "timeE": [2001, 2002]}, "x.rds#x: obsE is effort"),
        ({"timeC": 2001 + np.arange(8) / 4}, "no model here takes seasonal catches"),
        ({"timeC": [2001, 2002]}, r"x\$timeC has 2 values, and needs 8"),
        ({"obsC": ["5", "7"]}, r"x\$obsC does not hold numbers"),
        ({"robflagc": 1}, "robflagc asks for robust errors"),
        ({"mapq": [1, 1]}, "mapq asks for a catchability or an error that indices share"),
        ({"priors": {"logB": [1, 1, 1, 2003]}}, "logB is a prior that jaxstock does not have"),
        ({"phases": {"logK": -1}}, r"Give it as ini\$logK"),
    ],
)
def test_what_spict_has_and_jaxstock_lacks_is_refused(tmp_path, changes, message):
    with pytest.raises(js.InputError, match=message):
        js.load(save_rds(tmp_path / "x.rds", INP | changes))


def test_one_of_several_objects_is_chosen_by_name(tmp_path):
    objects = {"fits": {"base": sam_fit()}, "stock": fl_stock(), "a": fl_index(), "b": fl_index()}
    path = save(tmp_path / "all.RData", **objects)
    with pytest.raises(js.InputError, match=re.escape(f'Give one, as in "{path}#fits.base"')):
        js.load(path)
    with pytest.raises(js.InputError, match=r"could each go with stock\. Name those to use"):
        js.load(f"{path}#stock")
    with pytest.raises(js.InputError, match=r"has no 'stok'.*stock"):
        js.load(f"{path}#stok")
    assert js.load(f"{path}#fits.base").model.f_correlation == "constant"
    assert [x.name for x in js.load(f"{path}#stock,b,a").data.indices] == ["b", "a"]


def test_code_and_pointers_are_passed_over():
    data = js.load(SAVED_BY_R).data
    assert data.catch.values.tolist() == [5, 7, 9, 8, 6, 7]
    assert data.indices[0].values.values.tolist() == [6, 5, 4, 3, 2, 1]


def test_a_workspace_of_many_objects(tmp_path):
    path = save(tmp_path / "x.rda", **{f"x{i}": i for i in range(1500)}, inp=INP)
    assert len(js.load(path).data.indices) == 2


def test_a_file_that_is_no_assessment_gets_the_cause(tmp_path, monkeypatch):
    whole = SAVED_BY_R.read_bytes()
    plain = gzip.decompress(whole)
    path = tmp_path / "x.RData"
    for content in (whole[:-20], *(plain[:end] for end in range(8, len(plain), 37))):
        path.write_bytes(content)
        with pytest.raises(js.InputError, match=r"is damaged or cut short\. Copy it again"):
            js.load(path)
    path.write_text("year,catch\n")
    with pytest.raises(js.InputError, match="is not a file that R's save or saveRDS writes"):
        js.load(path)
    with pytest.raises(js.InputError, match=r"no SAM fit, FLStock or SPiCT input, but n \(numbers"):
        js.load(save(path, n=1))
    monkeypatch.setattr(parser, "MAX_BYTES", 100)
    with pytest.raises(js.InputError, match="holds more than the limit"):
        js.load(SAVED_BY_R)
