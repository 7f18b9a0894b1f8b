import jax
import numpy as np
import pytest
from scipy import sparse

from jaxstock.inference.expansion import Expansion
from jaxstock.inference.objective import smooth_terms


def test_the_sparse_derivatives_are_the_dense_ones(blackfin_fit):
    fit = blackfin_fit
    dense = jax.jit(jax.jacfwd(smooth_terms, 1))(fit.problem, fit.vector)
    np.testing.assert_allclose(fit.curvature.jacobian.toarray(), dense, atol=1e-10)
    assert fit.curvature.jacobian.nnz <= fit.precision.size * (len(fit.searched) + 1)


@pytest.mark.parametrize(("shared", "n_rows"), [(False, 1 + 3 + 6), (True, 50)])
def test_compression_keeps_every_inner_product(shared, n_rows):
    random = np.random.default_rng(1)
    by_q = np.tile(np.eye(5, 6), (10, 1)) * random.normal(size=(50, 6))  # the last is unused
    by_q[0, 1] = shared
    whole = np.hstack([random.normal(size=(50, 4)), by_q])
    found = np.column_stack(Expansion(whole[:, 0], sparse.csr_array(whole[:, 1:])).compressed(3))
    assert len(found) == n_rows
    np.testing.assert_allclose(found.T @ found, whole.T @ whole, atol=1e-12)
