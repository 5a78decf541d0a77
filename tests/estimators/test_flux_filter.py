import numpy as np

from estimators.flux_filter import (
    ACCELERATION,
    FILTER,
    FLUX_D,
    FLUX_Q,
    PM_FLUX,
    SPEED,
    STATES,
    THETA,
    carry_covariance,
)
from estimators.jit import new_record


def test_the_covariance_is_carried_as_the_full_product_and_stays_symmetric():
    generator, step = np.random.default_rng(0), 0.3
    root = generator.normal(size=(STATES, STATES))
    before = root @ root.T
    before = 0.5 * (before + before.T)
    jacobian = np.eye(STATES)
    jacobian[[FLUX_D, FLUX_Q]] = generator.normal(size=(2, STATES))
    jacobian[FLUX_D, [ACCELERATION, PM_FLUX]] = jacobian[FLUX_Q, ACCELERATION] = 0
    jacobian[THETA, SPEED] = jacobian[SPEED, ACCELERATION] = step
    f = new_record(FILTER, p=before)
    carry_covariance(f, tuple(jacobian[FLUX_D].tolist()), tuple(jacobian[FLUX_Q].tolist()), step)
    np.testing.assert_allclose(f.p, jacobian @ before @ jacobian.T, atol=1e-11)
    np.testing.assert_array_equal(f.p, f.p.T)
