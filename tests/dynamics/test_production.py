import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxstock import dynamics
from tests.derivatives import checker
from tests.simulation import MSY, K, production

R = 4 * MSY / K
schaefer = jax.jit(dynamics.schaefer_year, static_argnames="backwards")
general = jax.jit(dynamics.pella_tomlinson_year, static_argnames="backwards")


def integrated(start, f, n):
    def rates(_, y):
        return [production(y[0], n) - f * y[0], y[0]]

    return solve_ivp(rates, (0, 1), [start, 0], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]


@pytest.mark.parametrize("start", [1.0, 400.0, K, 1500.0])
@pytest.mark.parametrize("f", [0.0, 1e-9, 0.2, R, R + 1e-9, 5.0])
def test_closed_forms_solve_the_differential_equation(start, f):
    for year, n in [
        (schaefer, 2.0),
        (general, 2.0),
        (general, 1.0),
        (general, 0.5),
        (general, 4.0),
    ]:
        curve = dynamics.Curve(MSY, K, n)
        end, mean = year(start, f, curve)
        np.testing.assert_allclose([end, mean], integrated(start, f, n), rtol=1e-8)
        np.testing.assert_allclose(year(float(end), f, curve, backwards=True), [start, mean], 1e-8)


def test_substeps_follow_their_recipe_and_can_be_undone():
    curve, biomass, mean = dynamics.Curve(MSY, K, 2.0), 300.0, 0.0
    for _ in range(4):
        surplus = R * biomass * (1 - biomass / K)
        middle = biomass + (surplus - 0.6 * biomass) / 8
        biomass, mean = biomass + (surplus - 0.6 * middle) / 4, mean + middle / 4
    np.testing.assert_allclose(dynamics.substep_year(300.0, 0.6, curve, 4), [biomass, mean])
    undone = dynamics.substep_year(biomass, 0.6, curve, 4, backwards=True)
    np.testing.assert_allclose(undone, [300, mean])


def test_f_from_catch_inverts_the_year_with_exact_derivatives():
    def solve(x):
        catch, biomass, msy = x
        curve = dynamics.Curve(msy, K)
        return dynamics.f_from_catch(catch, biomass, lambda b, f: schaefer(b, f, curve), 8.0)

    compiled, check = jax.jit(solve), checker(solve)
    for f in (0.0, 1e-9, R, 4.0):  # F = 4 takes more than F = 8
        catch = f * integrated(400.0, f, 2)[1]
        assert compiled(jnp.array([catch, 400, MSY])) == pytest.approx(f, rel=1e-8, abs=0)
    check([R * integrated(400.0, R, 2)[1], 400, MSY], step=1e-3)
    assert compiled(jnp.array([1e4, 400, MSY])) == 8
