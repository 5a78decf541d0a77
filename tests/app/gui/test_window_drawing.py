import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.bench.history import History
from app.gui.bands import Band, rasterise
from app.gui.live.analysis import amplitude_spectrum
from app.gui.scope.channels import shown_values, styles
from app.gui.scope.envelope import Envelope, Still
from app.palette import estimator_colour
from app.records.frame import POLARITY_KNOWN, POLARITY_UNKNOWN, Frame, Layout


def frame_of(first=0, **channels):
    return Frame(Layout(dict.fromkeys(channels, ""), 100.0), first, np.array(list(channels.values()), np.float32))


def drawn(values, width, pen=5.0):
    envelope = Envelope(Still(frame_of(theta=values)), ["theta"], width)
    band = Band(envelope.cover(0, len(values)), *envelope.extremes("theta"), "#336699", pen)
    return rasterise([band], ((0, len(values)), (-4, 4)), 400, 100) >> 24


@pytest.mark.parametrize("width", [1, 7, 25])
def test_a_wrapped_angle_draws_no_vertical_stroke(width):
    angle = (np.linspace(0, 30, 400 * width) + math.pi) % math.tau - math.pi
    inked = (drawn(angle, width) > 0).sum(axis=0)
    assert inked.min() > 0 and inked.max() < 25


def test_an_angle_that_wraps_in_every_pixel_is_a_band():
    angle = (np.arange(20_000) * 0.2) % math.tau - math.pi
    assert (drawn(angle, 50)[15:85, 10:-10] == 255).all()


def test_a_line_has_its_colour_place_and_width():
    line = Band(np.array([0.0, 1.0]), np.zeros(2), np.zeros(2), "#336699", 2.0)
    pixels = rasterise([line], ((0, 1), (-1, 1)), 20, 10)
    assert (pixels[4:6] == 0xFF336699).all() and not pixels[:4].any() and not pixels[6:].any()


@given(st.lists(st.tuples(st.floats(-1e12, 1e12), st.floats(width=32), st.floats(width=32)), max_size=12))
def test_any_values_can_be_drawn(points):
    t, one, other = np.array(sorted(points), float).reshape(-1, 3).T
    pixels = rasterise([Band(t, np.minimum(one, other), np.maximum(one, other), "#FF0000")], ((0, 1), (0, 1)), 9, 7)
    assert not (pixels & 0xFFFF).any() and (pixels >> 24 >= pixels >> 16 & 0xFF).all()


@given(st.lists(st.integers(1, 2500), min_size=1, max_size=8), st.integers(1, 40), st.integers(10, 8000))
def test_a_scrolling_envelope_keeps_every_peak(blocks, width, span):
    values = np.random.default_rng(1).normal(size=sum(blocks)).astype(np.float32)
    history = History(frame_of(i_a=values).layout)
    envelope = Envelope(history, ["i_a"], width)
    for count in blocks:
        start = history.end_sample
        history.append(frame_of(start, i_a=values[start : start + count]))
        firsts = (envelope.cover(history.end_sample - span, history.end_sample) - (width - 1) / 2).astype(int)
        low, high = envelope.extremes("i_a")
        binned = values[firsts[:, None] + np.arange(width)]
        assert (low == binned.min(axis=1)).all() and (high == binned.max(axis=1)).all()
        assert len(firsts) >= min(span, history.end_sample, history.capacity) // width - 1


def test_only_an_estimate_of_unknown_polarity_is_moved_to_the_encoder_s_half_turn():
    frame = frame_of(
        theta=[1.0, 1.0, np.nan],
        theta_lti=[1.1 - math.pi] * 3,
        error_lti=[0.1, 0.1 - math.pi, np.nan],
        status_lti=[POLARITY_UNKNOWN, POLARITY_KNOWN, POLARITY_UNKNOWN],
    )
    assert shown_values(frame, "theta_lti") == pytest.approx([1.1, 1.1 - math.pi, 1.1 - math.pi], abs=1e-6)


def test_an_estimator_s_channels_all_have_its_colour():
    found = styles(["error_mine", "speed_mine_rpm", "i_q"], ["mine"])
    assert found["error_mine"][1] == found["speed_mine_rpm"][1] == estimator_colour("mine")


def test_the_spectrum_gives_a_tone_s_amplitude():
    hz, amplitudes = amplitude_spectrum(3 + 0.25 * np.sin(math.tau * 400 * np.arange(5000) / 5000), 5000)
    assert (hz[amplitudes.argmax()], amplitudes.max()) == pytest.approx((400, 0.25), rel=1e-3)
