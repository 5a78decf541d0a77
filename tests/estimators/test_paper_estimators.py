import math
from dataclasses import replace

import numpy as np
import pytest

from estimators.base import Setup, Signals
from estimators.gradient import Gradient, GradientSettings
from estimators.lti import Lti
from estimators.parameters import Injection
from estimators.vectors import wrap_angles
from tests.support import MOTOR, motor, paper_setup, record, rms


def textbook(true, theta, sample_rate_hz=5000.0, volts=2.0, seconds=0.3):
    """The paper's identity i = ī + ε·y_v·S, with a drifting ī."""
    t = np.arange(round(seconds * sample_rate_hz)) / sample_rate_hz
    l0, l1 = (true.l_d_h + true.l_q_h) / 2, (true.l_d_h - true.l_q_h) / 2
    output, phase = (l0 - l1 * np.exp(2j * theta)) / (true.l_d_h * true.l_q_h), math.tau * 400 * t
    current = 1 + 2j * t - output * volts * np.cos(phase) / (math.tau * 400)
    setup = Setup(true, Injection(frequency_hz=400, amplitude_v=volts), sample_rate_hz, assumed_delay_samples=0)
    return Signals(current, 0 * current, phase, np.full(len(t), volts)), setup, output


@pytest.mark.parametrize("true", [MOTOR, motor(l_d_h=0.00507, l_q_h=0.00338)])
@pytest.mark.parametrize("theta", [0.0, 0.7, 1.57, 2.5])
@pytest.mark.parametrize(("kind", "tolerance"), [(Gradient, 1e-3), (Lti, 0.01)])
def test_the_angle_and_the_virtual_output_are_the_papers(kind, tolerance, theta, true):
    signals, setup, output = textbook(true, theta)
    estimate = kind(setup).process(signals)
    assert estimate.virtual_output[-500:].mean() == pytest.approx(output, rel=2e-3)
    assert abs(wrap_angles(estimate.theta[-500:] - theta, math.pi).mean()) < tolerance


def test_an_oscilloscopes_sample_rate_works():
    signals, setup, _ = textbook(MOTOR, 0.7, sample_rate_hz=1 / 300e-9, seconds=0.03)
    estimate = Gradient(setup).process(signals)
    assert estimate.valid[-1] and abs(wrap_angles(estimate.theta[-1] - 0.7, math.pi)) < 1e-3


@pytest.mark.parametrize("gamma", [1e3, 1e6, 1e12])
def test_gradient_is_stable_for_any_gamma(gamma):
    signals, setup, output = textbook(MOTOR, 0.7)
    assert Gradient(setup, GradientSettings(gamma=gamma)).demodulate(signals)[-1] == pytest.approx(output, rel=0.02)


@pytest.mark.parametrize("volts", [1.0, 4.0])
def test_the_bandwidth_is_gamma_times_the_amplitude_squared_over_eight_pi_squared(volts):
    signals, setup, output = textbook(MOTOR, 0.7, volts=volts)
    by_gamma = GradientSettings(gamma=50 * 8 * math.pi**2 / volts**2)
    for settings in (by_gamma, GradientSettings(bandwidth_alpha_rad_s=50, bandwidth_beta_rad_s=50)):
        after_one_time_constant = Gradient(setup, settings).demodulate(signals)[26 + 100]
        assert after_one_time_constant == pytest.approx((1 - 1 / math.e) * output, rel=0.02)


def test_the_corrections_are_needed_and_gradient_beats_lti():
    take, setup = record([(2, 60, 1)], seed=2), paper_setup()
    gradient, lti = (rms(take.error(kind(setup).process(take.signals))) for kind in (Gradient, Lti))
    assert gradient < 0.11 < lti < 0.18
    assert not rms(take.error(Gradient(replace(setup, calibration=None)).process(take.signals))) < 0.2
