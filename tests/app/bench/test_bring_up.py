"""The bring-up's limits, commissioning's guards and its record, and the bench's own protections."""

import json
import math

import numpy as np
import pytest

from app.bench import commissioning
from app.bench.commissioning_plan import Plan
from app.bench.limits import StreamLimits
from app.bench.setpoints import Setpoints
from app.bench.state import TripKind
from app.folders import runs_folder
from app.reports import write_calibration_report, write_report
from app.rigs.rig import load_rig
from benchmarks.accuracy import MAPPED_MOTORS, mapped_rig
from estimators.findings import Code, refusal
from hal.samples import Row
from ipmsm_bench import (
    Bench,
    BenchError,
    Findings,
    InputError,
    RigError,
    StoppedError,
    commission_capture,
    open_run,
    replay,
)

HALF = {"simulation.faults": ["current_sensors_misscaled"]}


def fresh(keys=None, rig="paper-bench"):
    bench = Bench(rig, overrides={"commissioning.automatic": False} | (keys or {}), fast=True)
    return bench, bench._backend.simulation.plant


def codes(having):
    return [found.code for found in having.findings]


def statuses(bench):
    return {stage.title: stage.status for stage in bench.snapshot().bring_up}


def test_sensors_that_read_half_keep_the_true_current_within_the_limit_in_later_runs_too():
    bench, plant = fresh(HALF)
    with bench:
        found = bench.commission()
        assert codes(found) == [Code.SENSORS_READ_LOW] and found.findings[0].values["scale"] == pytest.approx(0.5, 0.02)
        assert statuses(bench)["Sensor scale"] == "to do" and 8 < plant.peak_current_a < 10
        with pytest.raises(InputError):
            bench.set(i_q_a=6)
        assert "may read low" in bench.run("standstill", {"duration_s": 0.2}).warnings[0]


def test_the_user_can_say_that_the_nameplate_is_what_is_wrong():
    true = {"resistance_ohm": 0.94, "l_d_h": 0.00676, "l_q_h": 0.01014}
    keys = {f"simulation.motor.{key}": value for key, value in true.items()}
    with fresh(keys | {"commissioning.trust_current_sensors": True})[0] as bench:
        found = bench.commission()
    assert found.conditions.peak_current_a > 8.5 and Code.SENSORS_READ_LOW not in codes(found)


@pytest.mark.parametrize(
    ("keys", "code", "stage"),
    [
        ({"simulation.motor.pole_pairs": 4}, Code.POLE_PAIRS, "Pole pairs"),
        ({"simulation.cable.open_phase": "a"}, Code.PHASE_OPEN, "Sensor signs and order"),
        ({"simulation.sensors.bus_voltage_gain": 0.6}, Code.BUS_READING, "Bus voltage"),
    ],
)
def test_what_cannot_be_corrected_ends_it_at_a_small_current(keys, code, stage):
    bench, plant = fresh(keys)
    with bench:
        with pytest.raises(BenchError) as failed:
            bench.commission()
        assert codes(failed.value)[0] == code and plant.peak_current_a < 3 and not plant.energised
        assert statuses(bench)[stage] == "to do" and statuses(bench)["Fit"] == "unknown"


def test_two_sensors_of_which_one_is_reversed_are_corrected():
    with fresh({"simulation.sensors.current_sensors": 2, "simulation.sensors.current_gain": [-1, 1, 1]})[0] as bench:
        found = bench.commission()
    assert [each.values for each in found.findings] == [{"phases": "a"}]
    assert found.motor.l_q_h == pytest.approx(0.00507, rel=0.01)


def test_a_bus_that_sags_ends_the_climb_before_it_trips():
    with fresh({"simulation.bus.source_resistance_ohm": 900, "limits.bus_min_v": 440})[0] as bench:
        found = bench.commission()
    assert codes(found) == [Code.BUS_SAGGED] and 3 < found.conditions.peak_current_a < 8.5


def test_a_ripple_that_grows_with_saturation_lowers_the_climb_before_it_trips():
    keys = {"simulation.motor.saturation.d_axis": 0.45, "simulation.motor.saturation.q_axis": 0.65}
    bench, plant = fresh(keys | {"injection.amplitude_v": 25})
    with bench:
        bench.commission()
    assert 8.5 < plant.peak_current_a < 10


def test_a_magnet_motor_gets_only_half_the_current_along_plus_d():
    rig = load_rig()
    plan = Plan.of(rig.file, Setpoints.at_rest(rig))
    i_d = np.real(plan.points(False) + plan.points(True)) / plan.current_a
    assert 0.4 < i_d.max() <= 0.5 and i_d.min() < -0.9


@pytest.mark.slow
def test_its_record_gives_the_same_calibration_again(tmp_path):
    keys = {"simulation.faults": ["phases_swapped", "encoder_reversed"]}
    with fresh(keys, "realistic-bench")[0] as bench:
        live = bench.commission(run_folder=tmp_path / "run")
    run = open_run(tmp_path / "run")
    assert run.result.findings == live.findings
    assert replay(tmp_path / "run", calibration=live).result.estimators["fused"].rmsd_rad < 0.01
    for page in (
        write_calibration_report(Findings(live), tmp_path / "c.html"),
        write_report([run], tmp_path / "r.html"),
    ):
        assert "The encoder is reversed" in page.read_text(encoding="utf-8")
    again = commission_capture(tmp_path / "run", "realistic-bench")
    assert (again.wiring, again.findings, again.motor, again.polarity) == (
        live.wiring,
        live.findings,
        live.motor,
        live.polarity,
    )


def test_neither_a_stop_nor_a_failed_fit_loses_the_samples(tmp_path, monkeypatch):
    def fail(*_):
        raise refusal(Code.NO_POSSIBLE_MOTOR)

    with fresh()[0] as bench:
        for name, fraction in (("early", 0.0), ("stopped", 0.55)):
            with pytest.raises(StoppedError):
                bench.commission(
                    run_folder=tmp_path / name, progress=lambda done, at=fraction: done > at and bench.stop()
                )
        monkeypatch.setattr(commissioning, "fit_calibration", fail)
        with pytest.raises(InputError, match=r"no possible motor.* Its samples are in .*failed"):
            bench.commission(run_folder=tmp_path / "failed")
        assert bench.calibration is None
    for name in ("stopped", "failed"):
        again = commission_capture(tmp_path / name, "paper-bench")
        assert again.motor.l_q_h == pytest.approx(0.00507, rel=0.01) and again.quality.residual_fraction < 0.1
    with pytest.raises(InputError, match=r"nothing to fit|too few samples|too little turning"):
        commission_capture(tmp_path / "early", "paper-bench")


def test_an_output_that_cannot_be_written_is_refused_before_anything_moves(cli):
    done = cli("commission", "--out", "x" * 300 + ".toml", "--json")
    assert done.returncode == 2 and "cannot be written" in json.loads(done.stdout)["cause"]
    assert not runs_folder().exists()


def test_a_broken_belt_trips_within_100_ms(bench):
    plant = bench._backend.simulation.plant
    bench.start()
    bench.set(speed_rpm=60, i_q_a=6)
    bench.hold(0.5)
    bench.inject("belt_slip")
    with pytest.raises(RigError, match="belt slip"):
        broken = plant.sample
        bench.hold(1)
    [tripped] = [event.sample for _, event in bench.events() if event.kind == "trip"]
    assert (tripped - broken) / plant.sample_rate_hz < 0.1


def test_an_incremental_encoder_is_turned_to_its_index_before_any_current_flows(calibration):
    with Bench(calibration=calibration, overrides={"simulation.faults": ["encoder_before_index"]}, fast=True) as bench:
        bench.start()
        assert bench._backend.simulation.plant.peak_current_a < 0.5
        bench.set(speed_rpm=30, i_q_a=3)
        assert np.abs(bench.hold(1.0)["error_fused"][-1000:]).max() < 0.01


@pytest.mark.parametrize(
    ("fault", "code"), [("bad_joint", Code.BAD_JOINT), ("encoder_slip", Code.ENCODER_SLIPS)], ids=str
)
def test_a_fault_that_trips_nothing_is_named_after_the_run(bench, fault, code):
    start, steps = {"speed_rpm": 60, "i_q_a": 4}, [{"hold": 1}, {"inject": fault}, {"hold": 1.5}]
    assert codes(bench.run({"name": "fault", "start": start, "step": steps})) == [code]


def test_a_resistance_that_jumps_is_named(bench):
    motor = bench._backend.simulation.plant.motor.record

    def jump(done):
        motor.joint = 0.47 * (done > 0.5)

    result = bench.run("constant-speed", {"i_q_a": 4, "duration_s": 3}, progress=jump)
    assert codes(result) == [Code.RESISTANCE_CHANGED]


def stream_verdict(rows, sensorless=False):
    limits, data = StreamLimits(load_rig().file, 5000, 0.0), np.zeros((len(Row), 50), np.float32)
    limits.expect_lock(sensorless)
    for row, value in rows.items():
        data[row] = value
    trip = limits.check(data, np.zeros(50))
    return trip and trip.kind


def test_the_bench_checks_each_phase_as_well_as_the_vector():
    assert stream_verdict(dict.fromkeys((Row.I_A, Row.I_B, Row.I_C), 9.9)) is None
    assert stream_verdict(dict.fromkeys((Row.I_A, Row.I_B, Row.I_C), 10.1)) is TripKind.OVER_CURRENT


def test_the_bench_takes_half_a_turn_for_a_loss_of_lock():
    assert stream_verdict({Row.THETA_CONTROL: 0.6}, sensorless=True) is None
    assert stream_verdict({Row.THETA_CONTROL: math.pi - 0.1}, sensorless=True) is TripKind.LOST_LOCK


@pytest.mark.parametrize("gains", [[1, 0.7, 1], [0.85, 1, 1]], ids=str)
def test_two_sensors_of_unequal_gain_are_corrected_before_the_climb(gains):
    bench, plant = fresh({"simulation.sensors.current_sensors": 2, "simulation.sensors.current_gain": gains})
    with bench:
        [found] = bench.commission().findings
    assert found.corrected and found.values["gain"] == pytest.approx(min(gains), abs=0.03) and plant.peak_current_a < 10


def test_sensors_that_read_high_are_suspected_before_the_nameplate():
    with fresh({"simulation.sensors.current_gain": [2, 2, 2]})[0] as bench:
        assert codes(bench.commission()) == [Code.SENSORS_READ_HIGH]


def test_an_encoder_that_was_reversed_after_commissioning_trips_the_run(calibration):
    with Bench(calibration=calibration, overrides={"simulation.faults": ["encoder_reversed"]}, fast=True) as bench:
        result = bench.run("constant-speed")
    assert (result.outcome, codes(result)) == ("tripped", [Code.ENCODER_REVERSED]) and result.duration_s < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("name", MAPPED_MOTORS)
def test_a_motor_that_saturates_deeply_is_commissioned_in_full_from_its_nameplate(shared, name):
    rig = mapped_rig(shared / "flux-maps", name)
    with fresh({"injection.waveform": "rotating"}, rig)[0] as bench:
        found = bench.commission()
    assert not found.findings and found.conditions.peak_current_a > 0.7 * rig["limits"]["current_a"]


def test_a_second_fault_does_not_clear_sensors_that_read_low():
    bench, plant = fresh(HALF)

    def jump(done):
        plant.motor.record.joint = 0.47 * (done > 0.4)

    with bench:
        found = bench.commission(progress=jump)
    assert codes(found) == [Code.RESISTANCE_CHANGED, Code.SENSORS_READ_LOW]
    assert found.suspected_scale == pytest.approx(0.5, rel=0.05)
