import json
from functools import cache

import numpy as np
import pytest

from estimators.vectors import wrap_angles
from ipmsm_bench import Bench, InputError, commission_capture, replay
from tests.support import Take, record, rms, three_levels, write_capture

NO_VOLTAGE = ("t", "i_a", "i_b", "i_c", "theta")
IDEAL_INVERTER = {"inverter": {"dead_time_s": 0}}


@cache
def turning():
    return record([(1.5, 60, 1)], seed=4)


@pytest.mark.parametrize(("folder", "most"), [("paper-rig-ideal-inverter", 0.09), ("paper-rig-dead-time", 0.11)])
def test_the_reference_captures(shared, folder, most):
    folder = shared / "captures" / folder
    calibration = commission_capture(folder / "commissioning.csv", folder / "rig.toml")
    for path in sorted(folder.glob("*.csv")):
        scores = replay(path, folder / "rig.toml", calibration, skip_s=0.8).result.estimators
        assert scores["gradient"].rmsd_rad < most, path
        assert scores["gradient"].rmsd_rad < scores["lti"].rmsd_rad or "rpm" not in path.name
        assert scores["fused"].rmsd_rad < 0.002 and scores["fused"].peak_rad < 0.008, path
        assert scores["fused"].valid_fraction == 1 and scores["fused"].polarity_known == ("standstill" not in path.name)


def test_the_commands_calibrate_and_replay_a_capture_without_an_encoder(cli, tmp_path):
    write_capture(tmp_path / "turn.csv", record(three_levels()))
    write_capture(tmp_path / "blind.csv", turning(), ("t", "i_a", "i_b", "i_c", "u_alpha", "u_beta"))
    assert "Resistance (Ω)" in cli("commission", "turn.csv", "--out", "c.toml").stdout
    done = cli("replay", "blind.csv", "--rig", "paper-bench", "--calibration", "c.toml", "--out", "o.csv", "--json")
    assert done.returncode == 0 and json.loads(done.stdout)["estimators"]["fused"]["rmsd_rad"] is None
    out = np.genfromtxt(tmp_path / "o.csv", delimiter=",", names=True)
    assert (
        out.dtype.names == ("t", "theta_lti", "theta_gradient", "theta_fused", "uncertainty_fused")
        and out["t"][-1] == 1.4998
    )
    assert rms(wrap_angles(out["theta_fused"] - turning().theta)[4000:]) < 0.002
    assert "no encoder angle" in cli("commission", "blind.csv", "--out", "d.toml").stderr


@pytest.mark.parametrize("commissioned_with_voltage", [True, False])
def test_without_a_voltage_the_carrier_comes_from_the_current(tmp_path, commissioned_with_voltage):
    columns = () if commissioned_with_voltage else (NO_VOLTAGE,)
    calibration = commission_capture(
        write_capture(tmp_path / "c.csv", record(three_levels(), IDEAL_INVERTER), *columns), "paper-bench"
    )
    whole = record([(2, 60, 1)], IDEAL_INVERTER, seed=2)
    late = Take(whole.signals[1234:], whole.encoder[1234:], whole.theta[1234:], 5000 * (1 + 200e-6))
    scores = replay(write_capture(tmp_path / "r.csv", late, NO_VOLTAGE), "paper-bench", calibration).result.estimators
    assert scores["gradient"].rmsd_rad < 0.08 and "needs the voltage" in scores["fused"].unavailable


def test_a_carrier_that_dead_time_makes_elliptical_at_rest_is_still_found(tmp_path):
    simulation = {"inverter": {"dead_time_s": 2e-6, "dead_time_shape": "linear"}, "motor": {"initial_angle_rad": 1.05}}
    path = write_capture(tmp_path / "r.csv", record([(1, 0, 1)], simulation))
    assert replay(path, "paper-bench").result.outcome == "pass"


def test_without_a_calibration_it_works_and_warns(tmp_path):
    result = replay(write_capture(tmp_path / "r.csv", turning()), "paper-bench").result
    assert result.estimators["fused"].rmsd_rad < 0.06 and result.estimators["gradient"].rmsd_rad < 0.15
    assert "no calibration" in result.warnings[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda theta, _: {"theta": wrap_angles(-theta)}, "direction is opposite"),
        (lambda theta, _: {"theta": wrap_angles(np.unwrap(theta) / 3)}, "angle is mechanical"),
        (lambda theta, _: {"theta": wrap_angles(np.unwrap(theta) * 4 / 3)}, "pole pairs"),
        (lambda theta, _: {"theta": 0 * theta + 1}, "encoder stands still"),
        (lambda *_: {"u_alpha": turning().signals.voltage.imag, "u_beta": turning().signals.voltage.real}, "in u_beta"),
        (lambda *_: {"u_beta": -turning().signals.voltage.imag}, "sign of u_beta"),
        (lambda _, current: {"i_a": -current.real}, "sum to zero"),
    ],
)
def test_a_disagreement_is_named_instead_of_scored(tmp_path, change, cause):
    path = write_capture(tmp_path / "r.csv", turning(), **change(turning().theta, turning().signals.current))
    with pytest.raises(InputError, match=cause):
        replay(path, "paper-bench")


def test_milliamperes_without_a_unit_and_a_constant_offset_are_named(tmp_path, calibration):
    current = 1000 * turning().signals.current
    path = write_capture(
        tmp_path / "r.csv", turning(), ("t", "i_alpha", "i_beta"), i_alpha=current.real, i_beta=current.imag
    )
    with pytest.raises(InputError, match="currents' unit"):
        replay(path, "paper-bench")
    path = write_capture(tmp_path / "r.csv", turning(), theta=wrap_angles(turning().theta + 0.6))
    assert "slipped by 0.6 electrical rad" in replay(path, "paper-bench", calibration).result.warnings[-1]
    assert "constant 0.60 rad" in replay(path, "paper-bench").result.warnings[-1]


def test_a_run_can_be_commissioned_from(bench):
    found = commission_capture(bench.run("load-steps", {"speed_rpm": 60}).folder, "paper-bench")
    assert found.encoder.offset_rad == pytest.approx(0.06, abs=1e-3)
    assert found.motor.l_q_h == pytest.approx(0.00507, rel=0.01)


def test_another_calibration_aligns_a_runs_encoder_and_may_be_stale(calibration):
    overrides = {"commissioning.automatic": False, "injection.frequency_hz": 500}
    with Bench(overrides=overrides, fast=True) as bench:
        folder = bench.run("constant-speed", {"duration_s": 1}).folder
    result = replay(folder, calibration=calibration).result
    assert result.estimators["fused"].rmsd_rad < 0.004 and "stale" in result.warnings[0]
    with pytest.raises(InputError, match="injection is in its samples"):
        replay(folder, overrides={"injection.frequency_hz": 300})
