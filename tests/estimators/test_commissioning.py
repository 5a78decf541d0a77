from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from app.finding_text import cause
from estimators.base import Setup
from estimators.commissioning.procedure import commission
from estimators.drive_model import drop_curve
from estimators.findings import CommissioningError
from estimators.parameters import Injection
from estimators.vectors import wrap_angles
from tests.support import INJECTION, MOTOR, commissioned, motor, paper_setup, record, three_levels

SETUP = Setup(MOTOR, INJECTION, 5000.0)


@cache
def good():
    return record(three_levels())


@pytest.mark.parametrize("ratio", [1.1, 1.5, 5])
def test_the_motor_is_found_from_a_wrong_nameplate(ratio):
    true = motor(l_q_h=0.00338 * ratio)
    found = commissioned(true=true).motor
    for key in ("l_d_h", "l_q_h", "pm_flux_wb"):
        assert getattr(found, key) == pytest.approx(getattr(true, key), rel=0.01)
    assert found.resistance_ohm == pytest.approx(true.resistance_ohm, rel=0.12)


def test_a_drop_that_has_not_levelled_off_does_not_take_a_small_resistance_below_zero():
    simulation = {"inverter": {"dead_time_shape": "tanh", "dead_time_knee_a": 1.0}}
    calibration = commissioned(simulation, motor(resistance_ohm=0.1)).calibration
    assert calibration.motor.resistance_ohm > 0 and calibration.quality.rmsd_after_rad["fused"] < 0.001


def test_the_inverter_and_the_sensors_are_found():
    calibration = paper_setup().calibration
    drive, amperes = calibration.drive, np.array([-0.1, 0.3, 1.0, 1.8])
    assert drive.voltage_delay_s == pytest.approx(300e-6, rel=0.01)
    lost = drop_curve(drive, amperes) + calibration.motor.resistance_ohm * amperes
    assert lost == pytest.approx(2.605 * 2 / np.pi * np.arctan(amperes / 0.3) + 0.47 * amperes, abs=0.02)
    offsets = (drive.current_offset_alpha_a, drive.current_offset_beta_a)
    assert offsets == pytest.approx((0.019 / 3, -0.007 / 3**0.5), abs=3e-4)
    assert drive.current_noise_a == pytest.approx(0.003 * (2 / 3) ** 0.5, rel=0.1)
    assert calibration.quality.rmsd_after_rad["fused"] < 0.002 < calibration.quality.rmsd_before_rad["fused"]


@pytest.mark.parametrize(("offset", "direction", "counts"), [(0.4, 1, 2**17), (1.3, -1, 2**17), (-0.9, 1, 4096)])
def test_the_encoder_is_aligned(offset, direction, counts):
    sensors = {"encoder_offset_rad": offset, "encoder_direction": direction, "encoder_counts_per_turn": counts}
    take = record(three_levels(), {"sensors": sensors})
    found = commission(take.signals, take.encoder, SETUP).encoder
    assert np.abs(wrap_angles(found.apply(take.encoder) - take.theta)).max() < 0.002


def test_a_long_record_with_gaps_is_fitted_from_pieces():
    take = record([(5, -60, level) for level in (0, 1, 2)])
    take.signals.current[[1000, 30_000]] = np.nan
    assert commission(take.signals, take.encoder, SETUP).motor.l_q_h == pytest.approx(MOTOR.l_q_h, rel=0.005)


def test_a_high_sample_rate_commissions_as_well():
    calibration = commissioned({"inverter": {"sample_rate_hz": 50_000, "dead_time_s": 1e-7}}).calibration
    after = calibration.quality.rmsd_after_rad
    assert max(map(abs, calibration.drive.drop_weights)) < 1.5
    assert after["fused"] < 0.002 and after["gradient"] < 0.11 and after["lti"] < 0.17


def refusal(take, setup=SETUP, encoder=None, **signals):
    with pytest.raises(CommissioningError) as refused:
        commission(replace(take.signals, **signals), take.encoder if encoder is None else encoder, setup)
    return cause(refused.value.findings[0])


@pytest.mark.parametrize("speed_rpm", [0, 3])
def test_too_little_turning_is_named(speed_rpm):
    assert "too little turning" in refusal(record(three_levels(speed_rpm)))


def test_no_injection_is_named():
    take = record(three_levels(), injection=Injection(frequency_hz=400, amplitude_v=0))
    assert "no injection in the current" in refusal(take)
    assert "no injection in the current" in refusal(take, carrier_v=good().signals.carrier_v)


@pytest.mark.parametrize("gains", [[1, 1, 1], [1.05, 0.95, 1.0]])
def test_no_saliency_is_found_also_when_sensor_gains_or_dead_time_fake_some(gains):
    take = record(three_levels(), {"sensors": {"current_gain": gains}}, motor(l_q_h=0.00338))
    assert not commission(take.signals, take.encoder, SETUP).salient and paper_setup().calibration.salient
    assert "no rotor saliency" in refusal(take, voltage=take.signals.voltage * np.nan)


@pytest.mark.parametrize("axis", [0, 2 * np.pi / 3, -2 * np.pi / 3])
def test_any_two_swapped_phases_are_named(axis):
    assert "swapped phases" in refusal(good(), current=good().signals.current.conj() * np.exp(2j * axis))


def test_reversed_probes_are_named():
    assert "wrong sign" in refusal(good(), current=-good().signals.current)


@pytest.mark.parametrize("stated", [1, 2, 4, 6])
def test_wrong_pole_pairs_are_named(stated):
    setup, encoder = replace(SETUP, nameplate=motor(pole_pairs=stated)), np.unwrap(good().encoder, period=2 * np.pi)
    assert f"the motor has 3 pole pairs, not {stated}" in refusal(good(), setup, encoder * stated / 3)
