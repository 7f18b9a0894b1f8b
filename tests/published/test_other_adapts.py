"""Runs of the NOAA toolbox's ADAPT and of frasyr, read in place."""

import numpy as np
import pandas as pd
import pytest

import jaxstock as js

pytestmark = pytest.mark.slow
RUNS = {
    "nft-ccgom-yellowtail": "CCGOMYT_VPA.dat",
    "nft-gb-haddock": "GBHaddock_VPA.dat",
    "nft-iceland-herring": "RUN1NWWG.DAT",
}


def noaa(folder):
    """The model and stock of the toolbox's own input file, and a reader of its output."""

    def read(name):
        return pd.read_csv(folder / f"{name}.csv", index_col=0)

    case = js.load(folder / "original" / RUNS[folder.name])
    return case.model, case.data, read


@pytest.mark.parametrize("name", RUNS)
def test_noaa_adapt(reference_data, name):
    model, stock, read = noaa(reference_data / "adapt" / name)
    fit, expected = js.fit(model, stock), read("expected_survivors")
    ours = js.delta(fit).summarize("survivors").loc[[f"age_{age}" for age in expected.index]]
    if "haddock" in name:
        assert "No observation informs the survivors at age 1" in fit.warnings[0]
        ours, expected = ours[1:], expected[1:]
    else:
        # NOAA's degrees of freedom leave out the catchabilities.
        freedom = (fit.n_observations - fit.n_parameters) / (fit.n_observations - len(ours))
        np.testing.assert_allclose(ours["se"] * np.sqrt(freedom), expected["se"], rtol=0.01)
    np.testing.assert_allclose(ours["estimate"], expected["N"], rtol=0.001)
    ssb = read("expected_ssb_at_age").sum(axis=1)
    np.testing.assert_allclose(fit.state.ssb[: len(stock.years)], ssb, rtol=0.001)
    np.testing.assert_allclose(stock.weight.values[:-1], read("stock_weight_jan1"), atol=1e-4)


def test_frasyr_tuned(reference_data):
    def read(name):
        return pd.read_csv(reference_data / f"adapt/frasyr-pope/tuned/{name}.csv", index_col=0)

    expected = read("expected_index_parameters")
    indices = [
        js.PooledIndex(
            name=str(name),
            values=read("indices")[str(name)],
            ages=(row.first_age, row.last_age),
            timing=0,
            estimate_power=True,
        )
        for name, row in expected.iterrows()
    ]
    stock = js.Stock(
        catch=read("catch_numbers"),
        natural_mortality=0.4,
        weight=read("weight"),
        plus_group=True,
        indices=indices,
    )
    model = js.Adapt(
        estimate_f_ages=[0, 1, 2],
        f_ratio=1,
        catch_equation="pope",
        variance="equal",
        variance_by="index",
    )
    fit = js.fit(model, stock)
    np.testing.assert_allclose(fit.numbers[:-1], read("expected_N"), rtol=0.001)
    assert fit.statistics["objective_with_constants"] == pytest.approx(-23.600181, abs=1e-5)
    for ours, theirs in {"q": "q", "power": "b", "sd": "sigma"}.items():
        np.testing.assert_allclose(
            [fit.estimates[f"{ours}_{i}"] for i in expected.index], expected[theirs], rtol=0.001
        )


def test_frasyr_untuned(reference_data):
    catch, numbers, f = (
        pd.read_csv(
            reference_data / f"adapt/frasyr-pope/untuned/{name}.csv", index_col=0
        ).to_numpy()
        for name in ("catch_numbers", "expected_N", "expected_F")
    )
    alive, dynamics = numbers[-1] * np.exp(-f[-1] - 0.5), js.dynamics
    survivors, rule = np.array([1, *alive[:2], alive[2:].sum()]), np.array([0.0, 0, 1, 0])
    ours = dynamics.back_calculate(
        survivors, catch, 0 * catch + 0.5, rule, dynamics.POPE, plus_group="conserved"
    )
    np.testing.assert_allclose(ours.numbers[:-1], numbers, rtol=1e-6)


def test_the_peels_of_herring(reference_data):
    model, stock, read = noaa(reference_data / "adapt/nft-iceland-herring")
    fits = js.retrospective(js.fit(model, stock), 7).fits
    for peel, rows in read("expected_retrospective").groupby("peel"):
        assert fits[peel].n_observations == rows["n_residuals"].iloc[0]
        np.testing.assert_allclose(
            fits[peel].numbers[-1].sel(age=rows["age"].to_numpy()), rows["N"], rtol=0.005
        )
