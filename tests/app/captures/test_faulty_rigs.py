"""The faulty rigs of the reference material, which come from an independent simulator, and its sound captures."""

import json
import os

import pytest

from ipmsm_bench import Bench, BenchError, commission_capture, replay


@pytest.fixture(scope="module")
def faults(shared):
    return shared / "faults"


@pytest.fixture(scope="module")
def sound(faults):
    return commission_capture(faults / "healthy.npz", faults / "motor.toml")


def found(having):
    return {str(each.code): each.values for each in having.findings}


def test_the_control_draws_nothing(faults, sound):
    assert not sound.findings and not replay(faults / "healthy.npz", faults / "motor.toml", sound).result.warnings


def test_play_is_not_taken_for_a_lag(faults):
    calibration = commission_capture(faults / "coupling-play.npz", faults / "motor.toml")
    assert found(calibration) == {"encoder_play": {"play_rad": pytest.approx(0.06, abs=0.005)}}
    scores = replay(faults / "coupling-play-450rpm.npz", faults / "motor.toml", calibration).result.estimators
    assert scores["fused"].rmsd_rad < 0.07


def test_a_filter_is_named_and_not_blamed_on_the_sensors(faults, sound):
    assert list(found(commission_capture(faults / "lc-filter.npz", faults / "motor.toml"))) == ["output_filter"]
    assert list(found(replay(faults / "lc-filter.npz", faults / "motor.toml", sound).result)) == ["model_changed"]


def test_clipping_is_named_with_its_level(faults, sound):
    result = replay(faults / "amplifier-clips.npz", faults / "motor.toml", sound).result
    assert found(result) == {"sensor_clips": {"phases": "ab", "level_a": pytest.approx(3.5, abs=0.05)}}


def test_one_reversed_probe_is_not_taken_for_swapped_phases(faults):
    with pytest.raises(BenchError, match="probe of phase b is reversed"):
        replay(faults / "one-probe-reversed.npz", faults / "motor.toml")


@pytest.mark.slow
@pytest.mark.parametrize(("given", "codes"), [("map-true.csv", []), ("map-rms-currents.csv", ["map_disagrees"])])
def test_a_given_map_is_judged_against_the_measurement(faults, given, codes):
    maps = {"simulation.motor.flux_map": str(faults / "map-true.csv"), "motor.flux_map": str(faults / given)}
    with Bench(faults / "motor.toml", overrides=maps, fast=True) as bench:
        assert list(found(bench.calibration)) == codes and abs(bench.calibration.drive.gain_mismatch_real) < 0.005
        assert bench.calibration.motor.l_d_h == pytest.approx(0.006, rel=0.02)


def test_a_map_in_the_wrong_unit_is_named_before_anything_moves(faults):
    with pytest.raises(BenchError, match=r"motor\.flux_map gives inductances of 994 times"):
        Bench(faults / "motor.toml", overrides={"motor.flux_map": str(faults / "map-mwb.csv")})


@pytest.mark.slow
def test_a_guessed_saturation_does_not_hide_the_measured_constants(faults):
    with Bench(faults / "guessed-saturation.toml", fast=True) as bench:
        motor = bench.calibration.motor
    assert (motor.l_d_h, motor.l_q_h, motor.pm_flux_wb) == pytest.approx((0.033, 0.056, 0.52), rel=0.01)


def test_hall_sensors_are_blamed_for_their_own_trip(faults):
    with pytest.raises(BenchError, match="the encoder is too coarse"):
        Bench(faults / "hall-only.toml", fast=True).run("speed-reversal")


@pytest.mark.slow
def test_a_slipped_encoder_is_blamed_before_an_estimator(cli):
    assert json.loads(cli("commission", "--out", "c.toml", "--json").stdout)["warnings"] == []
    slipped = ("--set", "simulation.sensors.encoder_offset_rad=0.12")
    result = json.loads(cli("run", "constant-speed", "--fast", "--calibration", "c.toml", *slipped, "--json").stdout)
    assert result["cause"].startswith(result["warnings"][0]) and "slipped by 0.3 electrical rad" in result["cause"]


def test_an_accented_name_runs_in_an_ascii_locale(faults, cli):
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = cli("run", faults / "accented-name.toml", "--fast", env=ascii_only)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mapped-brusa", "realistic-2v", "realistic-square"])
def test_sound_captures_draw_no_finding(shared, name):
    folder = shared / "captures" / name
    calibration = commission_capture(folder / "commissioning.npz", folder / "rig.toml")
    assert not calibration.findings
    for path in sorted(set(folder.glob("*.npz")) - {folder / "truth.npz"}):
        assert not replay(path, folder / "rig.toml", calibration).result.findings, path.name
