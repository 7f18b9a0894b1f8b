"""Runs of the NOAA toolbox's ADAPT and of frasyr, read in place."""

import numpy as np
import pandas as pd
import pytest

import jaxstock as js

pytestmark = pytest.mark.slow
SETTINGS = {
    "nft-ccgom-yellowtail": (
        (0.4167, 0.4167),
        {"oldest_f_ages": [4], "last_oldest_f_ages": [3, 4]},
    ),
    "nft-gb-haddock": ((0.25, 0.25), {"oldest_f_ages": [5, 6, 7], "estimate_ages": range(1, 9)}),
    "nft-iceland-herring": (
        (0, 0.5),
        {"oldest_f_ages": [8, 9, 10, 11], "plus_group_method": "forward", "weighted_q": False},
    ),
}


def noaa(folder):
    def read(name):
        return pd.read_csv(folder / f"{name}.csv", index_col=0)

    (f_share, m_share), settings = SETTINGS[folder.name]
    values = read("indices")
    weights = (
        read("index_weights") ** 2 if (folder / "index_weights.csv").exists() else 1 + 0 * values
    )
    indices = [
        js.Index(
            name=name,
            values=values[[name]].set_axis([row.first_age], axis=1),
            observation_weights=weights[[name]].set_axis([row.first_age], axis=1),
            timing={"1-JAN": 0, "MEAN": "mean"}[row.timing],
        )
        for name, row in read("index_spec_expected_q").iterrows()
    ]
    stock = js.Stock(
        catch=read("catch_numbers"),
        natural_mortality=read("natural_mortality"),
        weight=read("stock_weight_jan1"),
        spawning_weight=read("spawning_weight"),
        maturity=read("maturity"),
        f_before_spawning=f_share,
        m_before_spawning=m_share,
        plus_group=True,
        indices=indices,
    )
    return js.Adapt(**settings), stock, read


@pytest.mark.parametrize("name", SETTINGS)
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
    assert fit.state.ssb[len(stock.years) - 1] == pytest.approx(
        read("expected_ssb_at_age").iloc[-1].sum(), rel=0.001
    )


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
