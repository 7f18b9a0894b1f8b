"""Simulated stocks, whose indices come from a numerical solution of the differential equation."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import jaxstock as js
from tests.simulation import MSY, K, production

YEARS = range(1990, 2015)
EFFORT = pd.Series(np.interp(range(25), [0, 12, 16, 24], [5, 45, 0, 15]), YEARS)
TRUTH = {"msy": 100, "k": 1000, "b1_over_k": 0.9}


def simulate(n=2.0):
    def rates(_, y, f):
        return [production(y[0], n) - f * y[0], y[0]]

    rows = [(900.0, np.nan)]
    for effort in EFFORT:
        year = solve_ivp(
            rates, (0, 1), [rows[-1][0], 0], args=(effort / 100,), rtol=1e-11, atol=1e-9
        )
        rows.append(year.y[:, -1])
    biomass, mean = np.transpose(rows)
    return (pd.Series(x, YEARS) for x in (biomass[:-1], biomass[1:], mean[1:]))


def stock(n=2.0, noise=(0, 0, 0), **first):
    start, end, mean = simulate(n)
    errors = np.exp(np.random.default_rng(1).normal(size=(3, 25)) * np.c_[list(noise)])
    fleet = {"name": "Fleet", "catch": EFFORT / 100 * mean, "effort": EFFORT * errors[0]}
    return js.BiomassStock(
        indices=[
            js.BiomassIndex(**fleet | first),
            js.BiomassIndex(name="Spring", values=(3 * start * errors[1]).iloc[5::2], timing=0),
            js.BiomassIndex(name="Absolute", values=end * errors[2], timing=1, catchability=1),
        ]
    )


@pytest.mark.parametrize(
    ("settings", "n"),
    [
        ({"direction": "forwards"}, 2.0),
        ({"conditioning": "effort", "curve": "pella-tomlinson"}, 3.0),
        pytest.param({"curve": "fox"}, 1 + 1e-7, marks=pytest.mark.slow),
        pytest.param(
            {"curve": "pella-tomlinson", "shape_grid": [0.4, 0.5, 0.6]}, 2.0, marks=pytest.mark.slow
        ),
    ],
)
def test_exact_data_give_back_the_truth(settings, n):
    fit = js.fit(js.Production(**settings), stock(n))
    expected = TRUTH | {"q_Fleet": 0.01, "q_Spring": 3, "exponent": n}
    assert {name: fit.estimates[name] for name in expected} == pytest.approx(expected, rel=1e-5)


def test_weights_average_one_per_observation_and_row_weights_stay_as_given():
    data = stock(noise=(0.1, 0.1, 0.1), weight=4, observation_weights=dict.fromkeys(YEARS, 0.5))
    fit = js.fit(js.Production(direction="forwards"), data)
    rows = fit.residuals
    unit = 59 / (4 * 24 + 10 + 25)
    expected = {"Fleet": 2 * unit, "Spring": unit, "Absolute": unit}
    assert rows.groupby("index")["weight"].mean().to_dict() == pytest.approx(expected)
    assert fit.objective == pytest.approx((rows["weight"] * rows["residual"] ** 2).sum())


def test_reweighting_ends_at_inverse_variances():
    model = js.Production(direction="forwards", reweight=True)
    rows = js.fit(model, stock(noise=(0.3, 0.1, 0.05))).residuals.groupby("index")
    variance = rows["residual"].agg(lambda x: (x**2).sum() / (len(x) - 2))
    product = variance * rows["weight"].mean()
    np.testing.assert_allclose(product, product.mean(), rtol=1e-4)


def test_a_catch_above_the_ceiling_is_penalised_and_reported():
    fit = js.fit(js.Production(direction="forwards", max_f=0.3), data := stock())
    rows, shortfall = fit.residuals, np.log(fit.state.catch[:16] / data.removals[:16])
    assert shortfall.min() < -0.01
    assert fit.objective == pytest.approx((rows["residual"] ** 2).sum() + (shortfall**2).sum())
    assert any("F reaches its ceiling of 0.3" in text for text in fit.warnings)


def test_a_bound_is_reported():
    fit = js.fit(js.Production(direction="forwards", bounds={"k": [100, 800]}), stock())
    assert fit.estimates["k"] == pytest.approx(800)
    assert "K is at its bound of 800, so that bound sets the scale" in fit.warnings[0]


def test_least_absolute_values_ignore_an_outlier():
    effort = EFFORT.copy()
    effort[2000] *= 5
    fit = js.fit(
        js.Production(loss="absolute", conditioning="catch", direction="forwards"),
        stock(effort=effort),
    )
    assert fit.converged
    assert fit.objective == pytest.approx(np.log(5), abs=1e-3)
    assert {name: fit.estimates[name] for name in TRUTH} == pytest.approx(TRUTH, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("curve", "exponent"), [("schaefer", 2), ("fox", 1)])
def test_an_index_at_any_time_of_year(curve, exponent):
    biomass, catch, seen = 0.9 * K, {}, {0.25: {}, 0.8: {}}
    for year, f in enumerate([*np.linspace(0.02, 0.5, 12), *[0.1] * 8], 1990):
        path = solve_ivp(
            lambda _, x, f=f: [production(x[0], exponent) - f * x[0], f * x[0]],
            (0, 1),
            [biomass, 0],
            t_eval=[*seen, 1],
            rtol=1e-11,
        ).y
        seen[0.25][year], seen[0.8][year], biomass = path[0]
        catch[year] = path[1, -1]
    indices = [js.BiomassIndex(name=f"at {t}", values=x, timing=t) for t, x in seen.items()]
    fit = js.fit(js.Production(curve=curve), js.BiomassStock(catch=catch, indices=indices))
    assert [fit.estimates[name] for name in ("msy", "k")] == pytest.approx([MSY, K], rel=1e-5)
    assert fit.objective < 1e-10
