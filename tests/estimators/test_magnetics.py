import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.magnetics import FluxMap, Magnetics, flux_at

LAW = FluxMap.from_law(0.003, 0.005, 0.13, 8.0)


def points(i_d, i_q):
    current = np.add.outer(np.array(i_d, float), 1j * np.array(i_q, float))
    return current, 0.1 + 0.003 * current.real + 0.005j * current.imag


@given(st.floats(-50, 50), st.floats(-50, 50))
def test_the_inductances_are_the_slopes_of_the_flux_inside_the_grid_and_finite_outside(i_d, i_q):
    m, current = Magnetics(1, 1, 1, LAW), complex(i_d, i_q)
    flux, along_d, along_q = flux_at(m.record, m.table, current)
    assert along_d.real > 0 and along_q.imag > 0
    if max(abs(i_d), abs(i_q)) < 30:
        assert (flux_at(m.record, m.table, current + 1e-6)[0] - flux) / 1e-6 == pytest.approx(along_d, abs=1e-7)
        assert along_d.imag == pytest.approx(along_q.real, abs=1e-5)


@pytest.mark.parametrize("i_q", [[-4, -2, 0, 2, 4], [0, 1, 2, 3], [-4, -1, 0, 0.5, 4]])
def test_even_mirrored_and_uneven_grids_give_the_same_motor(i_q):
    current, flux = points([-3, -1, 1, 3], i_q)
    order = np.random.default_rng(0).permutation(current.size)
    m = Magnetics(1, 1, 1, FluxMap.from_points(current.ravel()[order], flux.ravel()[order]))
    assert flux_at(m.record, m.table, 0.7 - 2.2j)[0] == pytest.approx(0.1021 - 0.011j)
    assert (m.record.l_d, m.record.l_q, m.record.pm_flux) == pytest.approx((0.003, 0.005, 0.1))


def test_a_grid_with_a_hole_or_swapped_axes_is_refused():
    current, flux = points([-3, -1, 1, 3], [-3, -1, 1, 3])
    with pytest.raises(ValueError, match="fill a rectangular grid"):
        FluxMap.from_points(current.ravel()[1:], flux.ravel()[1:])
    with pytest.raises(ValueError, match="axes swapped"):
        FluxMap.from_points(current, flux.T)
