"""An index of SSB at spawning."""

import shutil

import numpy as np
import pytest

import jaxstock as js
from jaxstock.inference.changes import peeled
from jaxstock.inference.fitting import fit_quietly
from jaxstock.io.load import read
from jaxstock.io.scaffold import scaffold
from tests.simulation import simulate


@pytest.fixture
def folder(reference_data):
    return reference_data / "faults/numbers/ssb-index-on-1-january"


def with_eggs(**biology):
    """A stock with a season, and an exact index of SSB under shares that vary by year and age."""
    truth = simulate(season=(0.25, 0.6))
    stock, years, ages = truth.stock, truth.stock.years, truth.stock.ages
    shares = np.random.default_rng(0).uniform(0.1, 0.9, (2, *truth.f.shape))
    alive = truth.numbers[:-1] * np.exp(
        -shares[0] * truth.f - shares[1] * stock.natural_mortality.values
    )
    ssb = alive @ (np.array(stock.weight) * stock.maturity)
    eggs = js.PooledIndex(
        name="Eggs", values=dict(zip(years, ssb / 100, strict=True)), ages="1-6", units="ssb"
    )
    f_share, m_share = (js.Table(x, years=years, ages=ages) for x in shares)
    stock = stock.replace(f_before_spawning=f_share, m_before_spawning=m_share, **biology)
    return truth.model, stock.replace(indices=[*stock.indices, eggs]), ssb


@pytest.mark.slow
def test_shares_by_year_and_age_are_followed_in_a_fit_and_its_peel():
    model, stock, ssb = with_eggs()
    fit = js.fit(model, stock)
    np.testing.assert_allclose(fit.state.ssb, ssb, rtol=1e-7)
    assert fit.state.catchability[-1] == pytest.approx(0.01)
    peel = fit_quietly(*peeled(fit, 3), like=fit)
    np.testing.assert_allclose(peel.state.ssb, ssb[:-3], rtol=1e-7)
    assert max(fit.objective, peel.objective) < 1e-12


@pytest.mark.slow
def test_ssb_that_is_a_mean_over_the_year_is_predicted_so():
    fit = js.fit(*with_eggs(spawning_all_year=True)[:2])
    expected = fit.state.catchability[-1] * fit.state.ssb
    np.testing.assert_allclose(np.exp(fit.predicted[:-1, -1]), expected, rtol=1e-10)


@pytest.mark.slow
def test_a_lowestoft_fleet_gives_the_true_ssb(folder):
    case = js.load(folder / "assessment.toml")
    fit = js.fit(case.model, case.data)
    assert fit.state.ssb[-1] == pytest.approx(20_850, rel=0.002)
    residuals = np.log(case.data.indices[-1].values.values) - fit.predicted[:-1, -1]
    assert np.abs(residuals).max() < 0.01


def test_every_way_to_a_lowestoft_fleet_gives_spawning(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "bare", ignore=shutil.ignore_patterns("*.toml", "index.*"))
    shutil.copytree(tmp_path / "bare", tmp_path / "named")
    text = (folder / "assessment.toml").read_text().replace('ages = [0, 6]\nunits = "ssb"\n', "")
    (tmp_path / "named/assessment.toml").write_text(text)
    scaffold(read(folder / "index.txt", {}), tmp_path / "init")
    js.write_lowestoft(js.load(folder / "assessment.toml").data, tmp_path / "written")
    paths = [folder / "assessment.toml", folder / "index.txt", *tmp_path.iterdir()]
    for case in map(js.load, paths):
        eggs = case.data.indices[-1]
        assert (eggs.units, eggs.timing, eggs.ages) == ("ssb", "spawning", (0, 6))
        assert not [text for text in case.check() if "timing 0" in text or "is used, not" in text]


def test_a_fleet_of_total_biomass_keeps_its_period(folder):
    case = js.load(folder / "index.txt", {"index.Egg.units": "biomass"})
    assert case.data.indices[-1].timing == 0


def test_ssb_on_1_january_is_doubted_and_cannot_be_written(tmp_path):
    model, stock, _ = with_eggs()
    stock = stock.replace(indices=[stock.indices[0], stock.indices[-1].replace(timing=0)])
    assert '.timing = "spawning"' in " ".join(model.check(stock))
    with pytest.warns(js.AssessmentWarning, match="no place for timing of Eggs"):
        js.write_lowestoft(stock, tmp_path)
