"""The real drivers against emulators with the makers' habits and object dictionaries."""

import math
import re
from contextlib import closing

import numpy as np
import pytest

from app.bench.backend import Backend
from app.bench.bench import Bench
from app.errors import InputError, RigError
from app.lab import contract
from app.lab.capture import capture
from app.lab.check import check_rig
from app.lab.emulation import emulated
from hal.contract import clauses
from hal.contract.trial import Trial
from hal.drivers.ultrazohm import wires
from hal.samples import Row
from sim_backend.emulators import dictionary
from sim_backend.emulators.ultrazohm import STOP

RPM = math.tau / 60
EDS_FILES = {
    "elmo-simpliq.dcf": "set to fault after 1.5 s without a heartbeat",
    "faulhaber-mclm3002.eds": "only the contract check can prove",
    "kollmorgen-rgm.eds": "the PC moves its target in steps",
    "maxon-epos4.eds": "set to let the shaft coast",
    "technosoft-ipos.eds": "without node guarding",
    "trinamic-tmcm-1230.eds": "only the contract check can prove",
}


def problems(findings):
    return [f"{finding.role}: {finding.text}" for finding in findings if not finding.ok]


def keep(monkeypatch, pattern):
    monkeypatch.setattr(contract, "CLAUSES", [c for c in clauses.CLAUSES if re.search(pattern, c.__name__)])


def turn_and_stop(rig, emulator, note):
    """Returns once the drive has also stopped by itself, for want of heartbeats."""
    backend = Backend(rig, seed=0, paced=False)
    trial, load = Trial(backend.devices, contract.levels_of(rig)), backend.devices.load
    backend.open()
    try:
        assert note in " ".join(load.verify(trial.levels.demands)) and not emulator.switches.energised
        trial.bus_on()
        trial.load_on()
        for speed in (200 * RPM, 0.0):
            started_s = emulator.plant.time_s
            load.set_speed(speed, 1000 * RPM)
            trial.expect(lambda: abs(emulator.plant.load_speed_mech - speed) < 10 * RPM, "the shaft does not follow")  # noqa: B023
            assert emulator.plant.time_s - started_s > 0.1  # on a ramp
        clauses._starve(trial, load, lambda: not emulator.switches.load, load.enable)
        assert trial.shut_down() == [] and not emulator.switches.energised
    finally:
        backend.close()


@pytest.mark.parametrize("name", EDS_FILES)
def test_each_makers_drive_turns_and_stops(shared, name):
    habits = ["under_voltage", *["epos4"] * ("epos4" in name)]
    with emulated(eds=shared / "eds" / name, habits=habits) as (rig, emulator):
        turn_and_stop(rig, emulator, EDS_FILES[name])


@pytest.mark.parametrize(
    ("habits", "note"),
    [
        (["epos4", "under_voltage"], "DC link under-voltage (error 3220h), which is cleared once the bus is up"),
        (["few_objects", "node_guarding", "under_voltage"], "without node guarding cannot be set (6007h)"),
        (["velocity_mode"], "set to fault"),
    ],
)
def test_a_drive_with_other_habits_turns_and_stops(habits, note):
    with emulated(habits=habits) as (rig, emulator):
        turn_and_stop(rig, emulator, note)


@pytest.mark.parametrize(
    ("key", "entry", "problem"),
    [
        (dictionary.CONSUMER, None, "neither a heartbeat consumer (1016h) nor node guarding"),
        (dictionary.TARGET, None, "no profile velocity mode"),
        (dictionary.ACTUAL, None, "does not report its speed"),
        (dictionary.LINK_LOSS, dictionary.Entry("<h", writable=False), "set to ignore a lost link"),
        (dictionary.MODE, dictionary.Entry("<b", highest=1), "refused a write of 3 to 6060h"),
        (dictionary.ACCELERATION, dictionary.Entry("<I", highest=32000), "Lower limits.acceleration_rpm_s"),
    ],
)
def test_check_finds_what_would_refuse_a_run(key, entry, problem):
    changes = []
    with emulated(on_change=lambda *change: changes.append(change)) as (rig, emulator):
        emulator.load.entries[key] = entry
        if not entry:
            del emulator.load.entries[key]
        [found] = problems(check_rig(rig))
    assert problem in found and "cable" not in found and not changes


@pytest.mark.parametrize(
    ("habits", "keys", "problem"),
    [
        (["no_supply_watchdog"], {}, "has no watchdog"),
        ([], {"limits.bus_max_v": 900}, "refused VOLT:PROT 900"),
        ([], {"devices.bus.sink_current_a": 1, "devices.bus.sink_power_w": 100}, "cannot sink"),
    ],
)
def test_check_finds_what_the_supply_would_refuse_and_leaves_it_as_it_was(habits, keys, problem):
    with emulated(habits=habits) as (rig, emulator):
        stored = emulator.bus.stored
        [found] = problems(check_rig(rig.changed(keys)))
        assert problem in found and emulator.call(lambda: emulator.bus.stored) == stored


@pytest.mark.parametrize(
    ("habits", "clause", "breach"),
    [
        (["few_objects", "runs_on"], "load_stops", "it stays on without heartbeats"),
        (["stale_duty"], "inverter_follows", "which the next start would apply"),
    ],
)
def test_the_contract_finds_what_only_energising_shows(monkeypatch, habits, clause, breach):
    keep(monkeypatch, clause)
    monkeypatch.setattr(clauses, "LONGEST_WATCHDOG_S", 2.5)
    with emulated(habits=habits) as (rig, _):
        assert breach in problems(contract.check_contract(rig, confirm=True))[0]


def test_a_tagged_ultrazohm_keeps_the_contract(monkeypatch):
    keep(monkeypatch, "open|stream|inverter_follows|inverter_stops")
    with emulated(habits=["lockstep"]) as (rig, _):
        assert "lockstep protocol" in check_rig(rig)[0].text
        assert problems(contract.check_contract(rig, confirm=True)) == []


@pytest.mark.parametrize("habits", [[], ["lockstep"]], ids=["streaming", "lockstep"])
def test_an_ultrazohm_that_misses_enable_system_starts_but_not_again_after_a_stop_at_its_panel(monkeypatch, habits):
    monkeypatch.setattr(wires, "REPEAT_S", 1.0)  # the emulator shares the PC
    with emulated(habits=habits) as (rig, emulator), Bench(rig) as bench:
        for _ in range(2):
            emulator.inject("missed_enable")
            bench.start(confirm=True)
            assert emulator.switches.inverter and not emulator.inverter.has("missed_enable")
            bench.hold(1.0)
            emulator.call(lambda: emulator.inverter._obey(STOP, 0.0))
            with pytest.raises(RigError, match="switched off by itself"):
                bench.hold(20)
            bench.reset()
            assert not emulator.switches.energised


@pytest.mark.parametrize("habits", [[], ["lockstep"]], ids=["streaming", "lockstep"])
def test_an_ultrazohm_that_misses_a_stop_still_stops_first(habits):
    history = []
    with emulated(habits=habits, on_change=lambda _, now: history.append(now)) as (rig, emulator), Bench(rig) as bench:
        bench.start(confirm=True)
        emulator.inject("missed_stop")
        bench.stop()
        assert bench.snapshot().trip is None and not emulator.inverter.has("missed_stop")
    assert history[-3:] == [(1, 1, 0), (1, 0, 0), (0, 0, 0)]


def test_old_duty_cycles_are_applied_only_briefly_and_check_names_them():
    with emulated(habits=["stale_duty"]) as (rig, emulator):
        emulator.call(lambda: setattr(emulator.plant.firmware, "held", 62j))  # as after a stop at 1500 RPM
        assert "commands 62 V while off" in problems(check_rig(rig))[0]
        backend = Backend(rig, seed=0, paced=False)
        trial = Trial(backend.devices, contract.levels_of(rig))
        backend.open()
        try:
            trial.expect(trial.inverter.ready, "no echo")
            trial.bus_on()
            trial.inverter.enable()
            trial._guarded = False
            peak_a = max(np.abs(block.data[: Row.I_C + 1]).max() for block in trial.watch(0.5))
            assert 2 < peak_a < 15
            trial.shut_down()
        finally:
            backend.close()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("bus_overheated", "over-temperature"),
        ("bus_power_fail", "power-fail"),
        ("bus_master_slave", "master-slave"),
        ("bus_event_alarm", "over-current detection"),
    ],
)
def test_a_20000_series_supply_is_not_hurried_and_its_alarms_trip(fault, cause):
    with emulated(habits=["psb_20000", "under_voltage"]) as (rig, emulator):
        stored = emulator.bus.stored
        with Bench(rig.changed({"devices.bus.sink_current_a": 1, "devices.bus.sink_power_w": 100})) as bench:
            bench.start(confirm=True)
            emulator.inject(fault)
            with pytest.raises(RigError, match=cause):
                bench.hold(20)
        assert emulator.call(lambda: emulator.bus.stored) == stored and emulator.bus.hurried == 0


def test_an_event_that_the_supply_only_signals_does_not_trip():
    with emulated() as (rig, emulator), Bench(rig) as bench:
        emulator.inject("bus_event_signal")
        bench.start(confirm=True)
        bench.hold(0.3)
        assert int(emulator.call(lambda: emulator.bus.answer("STAT:QUES:COND"))) == 3072 + 128
        bench.stop()
        assert bench.snapshot().trip is None


@pytest.mark.parametrize("switch", ["ON", "OFF"])
def test_the_supplys_watchdog_is_left_as_it_was_found_and_the_bench_starts_again(switch):
    found = {"SYST:LOCK": "ON", "SYST:COMM:MON:TIM": "2", "SYST:COMM:MON:ACT": switch}
    with emulated() as (rig, emulator):
        emulator.call(lambda: [emulator.bus.obey(*command) for command in [*found.items(), ("SYST:LOCK", "OFF")]])
        stored = emulator.bus.stored
        assert problems(check_rig(rig)) == []
        for _ in range(2):
            assert emulator.call(lambda: emulator.bus.stored) == stored
            with Bench(rig) as bench:
                bench.start(confirm=True)
        assert emulator.call(lambda: emulator.bus.stored) == stored and not emulator.switches.energised


def test_the_supplys_settings_go_back_after_its_watchdog_has_acted(eventually):
    with emulated() as (rig, emulator):
        stored, bus = emulator.bus.stored, Backend(rig.changed({"devices.bus.watchdog_s": 1}), 0, False).devices.bus
        bus.open()
        with closing(bus):
            bus.switch_on(100, 200)
            eventually(lambda: not emulator.plant.link.on)
            bus.switch_off()
            assert not bus.status().output_on and emulator.call(lambda: emulator.bus.stored) == stored


def test_a_dho_takes_up_a_new_depth(tmp_path):
    with emulated(habits=["dho"]) as (rig, _):
        for depth in (1000, 10_000):
            record = capture(rig.changed({"devices.scope.depth": depth}), tmp_path / f"{depth}.npz", 0.01, print)
            assert len(record.signals["i_a"]) == depth


@pytest.mark.parametrize(("habits", "mode"), [(["dho"], "MAIN"), (["dho"], "ROLL"), ([], "ROLL"), ([], "XY")])
def test_a_slow_record_is_taken_whatever_the_timebase_was(tmp_path, habits, mode):
    with emulated(habits=habits) as (rig, emulator):
        emulator.call(lambda: emulator.scope.obey("TIM:MODE", mode))
        record = capture(rig, tmp_path / "slow.npz", 0.5, print)  # 50 ms/div
        assert len(record.signals["i_a"]) * record.interval_s > 0.499 and not emulator.scope.errors


@pytest.mark.parametrize("text", ["", "[1000]\nParameterName=x\n", "\xff["])
def test_a_file_that_is_no_drives_dictionary_is_refused(tmp_path, text):
    (tmp_path / "a.eds").write_text(text)
    with pytest.raises(InputError, match="cannot be read as a CiA 402"), emulated(eds=tmp_path / "a.eds"):
        pass


def test_a_tagged_ultrazohm_is_stopped_over_a_new_connection(eventually):
    with emulated(habits=["lockstep"]) as (rig, emulator), Bench(rig) as bench:
        bench.start(confirm=True)
        emulator.call(emulator.inverter.hang_up)
        with pytest.raises(RigError, match="link"):
            bench.hold(20)
        eventually(lambda: emulator.inverter.state.name == "IDLE" and not emulator.switches.energised)
        bench.reset()
        bench.start(confirm=True)
        assert emulator.switches.inverter


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_dictionary_is_read_however_windows_saved_it(tmp_path, encoding):
    entries = (f"[{index}]\r\nParameterName=größe\r\nDataType=6\r\nAccessType=rw\r\n" for index in (6040, 6041))
    (tmp_path / "a.eds").write_bytes("".join(["[DeviceInfo]\r\n", *entries]).encode(encoding))
    with emulated(eds=tmp_path / "a.eds") as (_, emulator):
        assert set(emulator.load.entries) == {dictionary.CONTROLWORD, dictionary.STATUSWORD}
