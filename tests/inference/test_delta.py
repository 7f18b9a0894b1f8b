import jax.numpy as jnp
import numpy as np
import pytest

import jaxstock as js
from jaxstock.models.solution import compiled_state


def depletion(state):
    return state.ssb[-1] / state.ssb[0]


def test_a_function_of_the_state_matches_finite_differences(blackfin_fit, blackfin_delta):
    def value(move):
        vector = blackfin_fit.vector + np.pad(move, (0, 18))
        return float(depletion(compiled_state(blackfin_fit.problem, vector)))

    steps = 1e-3 * np.eye(8)
    gradient = np.array([value(a) - value(-a) for a in steps]) / 2e-3
    hessian = (
        np.array(
            [
                [value(a + b) - value(a - b) - value(b - a) + value(-a - b) for a in steps]
                for b in steps
            ]
        )
        / 4e-6
    )
    covariance = blackfin_delta.covariance.to_numpy()[:8, :8]
    bias = blackfin_delta.summarize()["bias"].to_numpy()[:8]
    found = blackfin_delta.summarize(depletion).iloc[0]
    assert found["se"] == pytest.approx(np.sqrt(gradient @ covariance @ gradient), rel=1e-5)
    assert found["bias"] == pytest.approx(
        gradient @ bias + np.sum(hessian * covariance) / 2, rel=1e-4
    )
    natural = blackfin_delta.summarize(depletion, positive=False).iloc[0]
    assert natural["upper"] == pytest.approx(found["adjusted"] + 1.644854 * found["se"])
    assert blackfin_delta.probability(depletion, above=found["upper"]) == pytest.approx(0.05)


def test_limits_of_a_positive_quantity_are_those_of_its_logarithm(blackfin_delta):
    logarithm = blackfin_delta.summarize(lambda s: jnp.log(s.ssb), level=0.99)
    limits = blackfin_delta.summarize("ssb", level=0.99)[["lower", "upper"]]
    np.testing.assert_allclose(limits, np.exp(logarithm[["lower", "upper"]]))
    assert limits.index[-1] == 1995


def test_named_results_keep_their_order(blackfin_delta):
    table = blackfin_delta.summarize(lambda s: {"z": s.f[-2:], "a": s.ssb[-1]})
    assert list(table.index) == ["z[0]", "z[1]", "a"]
    assert table.loc["a", "se"] == pytest.approx(blackfin_delta.summarize("ssb").loc[1995, "se"])


def test_a_function_sees_the_current_value_of_its_variables(blackfin_delta):
    scale = [1.0]

    def scaled(state):
        return scale[0] * state.ssb[-1]

    before = blackfin_delta.summarize(scaled)
    scale[0] = 2.0
    doubled = (2 * before).assign(log_se=before["log_se"])
    np.testing.assert_allclose(blackfin_delta.summarize(scaled), doubled)


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        (lambda s: s.ssb[1995], "indexes past the end"),
        (lambda s: np.log(s.ssb[-1]), "must use jax.numpy"),
        (lambda s: None, "returned nothing"),
        ("sbb", "Did you mean 'ssb'"),
    ],
)
def test_mistakes_in_a_quantity_are_explained(blackfin_delta, quantity, message):
    with pytest.raises(js.InputError, match=message):
        blackfin_delta.summarize(quantity)


def test_draws_are_the_same_if_they_do_not_fit_in_memory(blackfin_delta, monkeypatch):
    expected = blackfin_delta.replicates("ssb")
    monkeypatch.setattr("jaxstock.inference.spill.MAX_IN_MEMORY", 100_000)
    np.testing.assert_array_equal(blackfin_delta.replicates("ssb"), expected)
