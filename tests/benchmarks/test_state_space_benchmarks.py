"""Short runs of the state-space model's benchmarks."""

import pytest

import jaxstock as js
from benchmarks import state_space

pytestmark = pytest.mark.slow


def test_limits_mostly_hold_a_new_history():
    fit = js.fit(state_space.MODEL, state_space.simulated_stock(25))
    share, lost = state_space.coverage(fit, 40, new_history=True)
    assert share >= 0.75
    assert lost == 0
