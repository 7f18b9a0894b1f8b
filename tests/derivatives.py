"""Compare exact derivatives with central differences."""

import jax
import numpy as np


def checker(function):
    """A check of the first and second derivatives of ``function`` that compiles only once."""
    orders = [function, jax.jacrev(function), jax.jacfwd(jax.jacfwd(function))]
    value, first, second = map(jax.jit, orders)

    def check(point, step=1e-5, tolerance=1e-5):
        point = np.asarray(point, float)
        for lower, exact in ((value, first), (first, second)):
            differences = [
                (np.asarray(lower(point + move)) - np.asarray(lower(point - move))) / (2 * step)
                for move in step * np.eye(len(point))
            ]
            expected = np.stack(differences, axis=-1)
            assert np.isfinite(expected).all()
            floor = tolerance * (np.abs(expected).max() + 1e-4 * np.abs(lower(point)).max())
            np.testing.assert_allclose(exact(point), expected, rtol=tolerance, atol=floor)

    return check
