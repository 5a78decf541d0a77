"""Motors, mountings and faults drawn from seeds, behind the compiled module. `benchmarks/faulty_rigs.py` draws more."""

import pytest

from app.rigs.rig import load_rig
from sim_backend.faults import Fault
from tests.first_day import CASES, LATER_NAMES, NAMES, SENSOR_FAULTS, breaking, first_day, hard_use, mounted_rig

UNSTABLE = pytest.mark.xfail(reason="above 4000 RPM its current loop oscillates, to a true over-current", strict=True)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "fault"), list(enumerate(NAMES, 100)))
def test_each_rig_ends_corrected_or_named_with_its_true_current_bounded(flashed, seed, fault):
    rig = mounted_rig(seed, fault)
    outcome = first_day(rig, flashed(rig.name, rig), seed)
    assert outcome.is_right_for(fault), outcome
    assert outcome.peak < 1  # it does not even reach the drive's trip level


def test_several_faults_at_once_are_all_corrected(flashed):
    faults = ["encoder_reversed", "phases_swapped", "current_sensor_reversed", "encoder_before_index"]
    sensors = {"current_order": "cab", "current_offset_a": [0, 0, 0.6], "encoder_offset_rad": 0.5236}
    keys = {f"simulation.sensors.{key}": value for key, value in sensors.items()}
    rig = load_rig("realistic-bench", keys | {"simulation.faults": faults, "commissioning.automatic": False})
    outcome = first_day(rig, flashed("realistic-bench"))
    assert set(outcome.codes) == {"encoder_reversed", "phase_order", "sensor_reversed", "sensor_order", "sensor_offset"}
    assert outcome.frame_error_rad < 0.02 and outcome.calibration.polarity
    assert outcome.calibration.conditions.i_q_range_a == pytest.approx([-6.9, 6.9], abs=0.5)


@pytest.fixture(scope="module")
def commissioned(flashed):
    rig = mounted_rig(1, None)
    return rig, flashed(rig.name, rig), first_day(rig, flashed(rig.name, rig)).calibration


@pytest.mark.parametrize("turning", [False, True])
@pytest.mark.parametrize("fault", SENSOR_FAULTS)
def test_a_sensor_that_fails_in_a_run_is_named_with_the_true_current_bounded(commissioned, fault, turning):
    outcome = breaking(*commissioned, fault, turning)
    assert outcome.codes and outcome.codes[0] in LATER_NAMES[fault] and outcome.peak < 1.5, outcome


def test_an_open_phase_in_a_run_is_named(commissioned):
    assert breaking(*commissioned, Fault.PHASE_OPEN, True).codes == ("phase_open",)


@pytest.mark.slow
@pytest.mark.parametrize("name", [pytest.param(name, marks=[UNSTABLE] * (name == "reluctance")) for name in CASES])
def test_a_sound_rig_draws_no_finding_and_no_trip(flashed, shared, name):
    rig = load_rig(shared / "cases" / f"{name}.toml", {"commissioning.automatic": False})
    outcome = first_day(rig, flashed(name, rig))
    assert outcome.is_right_for(None), outcome
    result = hard_use(rig, flashed(name, rig), outcome.calibration)
    assert (result.outcome, result.findings) == ("pass", []), result.cause
