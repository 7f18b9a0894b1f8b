"""Parameters with shapes, masks and shared elements, and their flat vector."""

import jax
import numpy as np
import pytest

from jaxstock.errors import InputError
from jaxstock.models.parameter import Parameter, ParameterArray
from jaxstock.models.parameters import Parameters

NONE = np.zeros(0)
DECLARED = [
    Parameter("recruits", [10, 20, 30], 1, [100, 200, 300], labels=range(1990, 1993)),
    Parameter("selectivity", [0, 0.5, 1, 1], labels=[1, 2, "3+", "3+"], held=np.arange(4) == 0),
    Parameter("m", 0.2, held=True),
    Parameter("trend", -0.1, positive=False),
]


def test_only_the_free_elements_are_in_the_vector():
    parameters = Parameters.of(DECLARED)
    recruits = "recruits_1990", "recruits_1991", "recruits_1992"
    assert parameters.names == (*recruits, "selectivity_2", "selectivity_3+", "trend")
    assert [one.label for one in parameters][-2:] == ["log_selectivity_3+", "trend"]
    np.testing.assert_allclose(parameters.start, [*np.log([10, 20, 30, 0.5, 1]), -0.1])
    np.testing.assert_allclose(np.exp(parameters.upper[:3]), [100, 200, 300])
    assert [one.prior.median for one in parameters][:3] == [10, 20, 30]


def test_the_equations_get_whole_arrays_and_their_derivatives():
    parameters, x = Parameters.of(DECLARED), np.array([1.0, 2, 3, -1, 0.5, 900])
    p = parameters.values(x, NONE, NONE)
    np.testing.assert_allclose(p["recruits"], np.exp([1, 2, 3]))
    np.testing.assert_allclose(p["selectivity"], [0, *np.exp([-1, 0.5, 0.5])])
    assert (p["m"], p["trend"]) == (0.2, 900)
    stacked = parameters.values(np.stack([x, x + 1]), NONE, NONE)
    np.testing.assert_allclose(stacked["recruits"], np.exp([[1, 2, 3], [2, 3, 4]]))

    def total(x, parameters):
        return parameters.values(x, NONE, NONE)["selectivity"].sum()

    slope = jax.jit(jax.grad(total))(x, parameters)
    np.testing.assert_allclose(slope, [0, 0, 0, np.exp(-1), 2 * np.exp(0.5), 0], rtol=1e-6)


def test_masks_and_labels_are_not_compiled_in():
    one = Parameter("n", 1.0, labels=[1, 2, 3], held=[True, False, False])
    other = Parameter("n", 1.0, labels=[4, 5, 6], held=[False, True, False])
    assert jax.tree.structure(Parameters.of([one])) == jax.tree.structure(Parameters.of([other]))


def test_a_list_is_several_starts_unless_there_is_a_shape():
    assert Parameters.of([Parameter("k", [1, 2, 3])]).starts.shape == (3, 1)
    table = Parameters.of([Parameter("k", [[1, 2], [3, 4], [5, 6]], shape=2)])
    assert table.names == ("k_0", "k_1")
    np.testing.assert_allclose(np.exp(table.starts), [[1, 2], [3, 4], [5, 6]])


def test_each_axis_has_its_labels():
    parameters = Parameters.of([Parameter("f", [0.1, 0.2], labels=(range(1990, 1992), [3, 4]))])
    assert parameters.names == ("f_1990_3", "f_1990_4", "f_1991_3", "f_1991_4")
    np.testing.assert_allclose(parameters.values(parameters.start, NONE, NONE)["f"][1], [0.1, 0.2])


def test_arrays_may_share_their_elements():
    a, b = Parameter("a", 2.0), Parameter("b", 3.0)
    arrays = [ParameterArray("x", [[b, 7], [a, b]]), ParameterArray("y", [a, 0])]
    assert Parameters.of(arrays).names == ("b", "a")
    parameters = Parameters.of(arrays, order=["a", "b"])
    parameters = parameters.rearranged("x", lambda x: x[::-1])
    p = parameters.values(np.log([20, 30]), NONE, NONE)
    np.testing.assert_allclose(p["x"], [[20, 30], [30, 7]])
    np.testing.assert_allclose(p["y"], [20, 0])
    np.testing.assert_allclose(parameters.flattened("y", np.array([4.0, 9.0])), [4, 0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shape": 3, "start": [1, 2]}, r"start has the shape \(2,\)"),
        ({"shape": 3, "held": [True, False]}, r"held has the shape \(2,\)"),
        ({"shape": 2, "held": [0, 1]}, "held must be True or False"),
        ({"shape": 3, "labels": [1, 2]}, "a label for each element"),
        ({"shape": 2.5}, "whole numbers"),
        ({"labels": [1, 1], "held": [True, False]}, "hold all of them or none"),
        ({"labels": [1, 2], "start": [1, 0]}, "'n_2' must be finite, and above zero"),
        ({"start": np.nan, "held": True}, "must be finite"),
        ({"lower": [0.1, 0.2]}, "give its shape or labels"),
    ],
)
def test_a_mistaken_declaration_is_explained(settings, message):
    with pytest.raises(InputError, match=message):
        Parameter(**{"name": "n", "start": 1.0, **settings})


def test_an_element_may_not_take_another_parameters_name():
    with pytest.raises(InputError, match="two parameters are named 'n_1'"):
        Parameters.of([Parameter("n", 1.0, shape=2), Parameter("n_1", 1.0)])
