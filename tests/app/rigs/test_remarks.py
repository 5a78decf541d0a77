"""A message names the real cause and its key, also where that key was left at its default."""

import pytest

from app.messages import Key, Message, keys_in
from app.rigs.remarks import explained, left_at_default
from app.rigs.rig import load_rig
from ipmsm_bench import Bench, InputError, open_run
from tests.app.rigs.test_sizing import FAST_PWM, GIMBAL, SERVO, rig_of

NO_COMMISSIONING = {"automatic": False}


def test_the_voltage_limit_is_named_where_it_costs_the_angle():
    rig = rig_of(*GIMBAL, 1000, 3, simulation=FAST_PWM)
    steps = [{"hold": 0.3}, {"set": {"speed_rpm": 1400, "acceleration_rpm_s": 2000}}, {"hold": 1}]
    limits = [{"channel": "i_q", "setpoint_within": 0.05}]
    with Bench(rig | {"commissioning": NO_COMMISSIONING}, fast=True) as bench:
        result = bench.run({"start": {"i_q_a": 0.5}, "step": steps, "window": {"all": {"limits": limits}}})
        assert result.cause.startswith("The inverter's voltage limit") and "bus.voltage_v = 12" in result.cause
        bench.set(speed_rpm=1400, i_q_a=0.5)
        assert "voltage limit" in bench.warnings()[0]
        slow = bench.run({"start": {"i_q_a": 0.5}, "step": steps[:1], "window": {"all": {"limits": limits}}})
        assert slow.verdict == "pass" and not any("voltage limit" in warning for warning in slow.warnings)


def test_a_bus_and_a_limit_left_at_their_defaults_are_named():
    rig = rig_of(15, 0.2, 0.0003, 0.00035, 0.023, 36, 25, 1000, 0.05)
    del rig["bus"], rig["limits"]
    with Bench(rig | {"commissioning": NO_COMMISSIONING}, fast=True) as bench:
        result = bench.run("standstill", {"duration_s": 0.5})
    assert result.outcome == "fail" and "bus.voltage_v is not given, so it is its default, 521 V." in result.notes
    assert "default: bus.voltage_v = 521, limits.current_a = 10" in result.warnings[0]
    with pytest.raises(InputError, match=r"default: bus.voltage_v = 521.*limits.injection_v = 130.*give bus.voltage_v"):
        Bench(rig, overrides={"injection.amplitude_v": 200})
    with pytest.raises(InputError, match=r"default: .*limits.speed_rpm = 1500"):
        Bench(rig).plan("constant-speed", {"speed_rpm": 3000})


def test_a_trip_names_the_keys_behind_it_that_the_file_leaves_out():
    weak = {"bus": {"source_resistance_ohm": 2000}}
    with Bench(rig_of(*SERVO, 500, 8, simulation=weak, commissioning=NO_COMMISSIONING), fast=True) as bench:
        result = bench.run("standstill", {"i_q_a": 5})
    assert "under-voltage" in result.cause
    assert "Left at the default: limits.bus_min_v = 256, simulation.bus.precharge_current_a = 10." in result.warnings


def test_a_run_keeps_what_was_chosen_and_what_was_doubted():
    rig = rig_of(4, 1.1, 0.009, 0.006, 0.09, 320, 6, commissioning=NO_COMMISSIONING)
    sequence = {
        "step": [{"hold": 0.1}],
        "window": {"w": {"limits": [{"channel": "i_q", "max": 9, "when": "uses('x')"}]}},
    }
    with Bench(rig, fast=True) as bench:
        result = bench.run(sequence)
    assert "injection.frequency_hz = 400" in result.notes[0] and result.verdict == "unchecked"
    assert "exchanged" in result.warnings[0] and "uses('x')" in result.warnings[1]
    assert {*result.notes, *result.warnings[:2]} <= {event.text for event in open_run(result.folder).events}


def test_a_refusal_names_its_keys_as_data_and_not_by_its_text():
    rig = load_rig(rig_of(*SERVO, 500, 8))
    assert explained(rig, "limits.slip_rpm.toml: is empty") == "limits.slip_rpm.toml: is empty"
    refusal = explained(rig, Message("it passed ", Key("limits.slip_rpm")))
    assert refusal == f"it passed limits.slip_rpm. {left_at_default(rig, ['limits.slip_rpm'])}"
    assert "Left at the default: limits.slip_rpm = " in refusal and keys_in(refusal) == ["limits.slip_rpm"]
