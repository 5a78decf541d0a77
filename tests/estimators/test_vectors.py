import math

import numpy as np

from estimators.vectors import angle_of, sine, unit

ANGLES = np.r_[np.linspace(-20, 20, 4001), np.arange(-16, 17) * math.pi / 8, 0.0999, -0.1001, 1e-12]


def test_the_series_agree_with_the_library():
    assert np.abs([sine(angle) for angle in ANGLES] - np.sin(ANGLES)).max() < 1e-13
    assert np.abs([unit(angle) for angle in ANGLES] - np.exp(1j * ANGLES)).max() < 1e-13


def test_the_angle_is_right_in_every_octant_and_at_any_size():
    for size in (1e-100, 1.0, 1e100):
        vectors = size * np.exp(1j * ANGLES)
        assert np.abs([angle_of(vector) for vector in vectors] - np.angle(vectors)).max() < 1e-9
    assert angle_of(0j) == 0


def test_an_angle_that_is_not_finite_gives_nan():
    for angle in (math.nan, math.inf):
        assert math.isnan(sine(angle))
        assert np.isnan(unit(angle))
