"""A first day through the real drivers: corrections over the link, older firmware, and what is said to the user."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.bench import shafts
from app.lab.check import check_rig
from app.lab.emulation import emulated, write_rig
from ipmsm_bench import Bench, BenchError, RigError, StoppedError
from tests.hal.firmware.compiled import RELEASED, CompiledFirmware, compile_folder

QUICK = {"commissioning.current_a": 4}
QUARTER_TURN = {"simulation.sensors.encoder_offset_rad": 0.5236}


@pytest.mark.slow
def test_corrections_reach_the_drive_and_a_later_bench_sends_them_again():
    faults = {"simulation.faults": ["encoder_reversed", "current_sensor_reversed", "encoder_before_index"]}
    with emulated(overrides=QUICK | QUARTER_TURN | faults) as (rig, emulator):
        with Bench(rig) as bench:
            calibration = bench.commission(confirm=True)
        assert [found.corrected for found in calibration.findings] == [True, True]
        with Bench(rig, calibration) as bench:
            bench.start(confirm=True)
            bench.set(i_q_a=3)
            bench.hold(0.5)
            assert emulator.call(lambda: emulator.plant.state.machine.torque) == pytest.approx(1.79, rel=0.1)
        with Bench(rig) as bench, pytest.raises(RigError, match="phase b is reversed"):
            bench.start(confirm=True)
            bench.set(i_d_a=3, i_q_a=3, speed_rpm=60)
            bench.hold(2)


@pytest.mark.slow
def test_a_labs_own_firmware_is_commissioned_in_the_true_frame_and_its_offset_is_named():
    with emulated(overrides=QUICK | QUARTER_TURN, habits=["own_firmware"]) as (rig, _), Bench(rig) as bench:
        calibration = bench.commission(confirm=True)
        stages = {stage.title: stage.status for stage in bench.snapshot().bring_up}
    assert [found.code for found in calibration.findings] == ["drive_frame_off"]
    assert calibration.conditions.i_d_range_a[1] < 2.6 and stages["Sensor signs and order"] == "unknown"


def test_a_labs_own_firmware_with_a_reversed_encoder_is_refused_at_a_small_current():
    keys = {"simulation.faults": ["encoder_reversed"]}
    with emulated(overrides=keys, habits=["own_firmware"]) as (rig, emulator), Bench(rig) as bench:
        with pytest.raises(BenchError, match="encoder is reversed in the drive"):
            bench.commission(confirm=True)
        assert emulator.plant.peak_current_a < 5


def test_the_bench_alone_names_dead_sensors():
    with emulated(habits=["own_firmware"]) as (rig, emulator), Bench(rig) as bench:
        bench.start(confirm=True)
        bench.set(i_q_a=1)
        emulator.inject("current_sensors_dead")
        with pytest.raises(RigError, match="read no current"):
            bench.hold(2)


def test_the_released_module_still_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(shafts, "MAX_BLIND_S", 1e9)
    for cache in ("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"):
        monkeypatch.setenv(cache, str(tmp_path / "cache"))
    shutil.copytree(RELEASED, tmp_path / "ipmsm")
    library, rig_file = compile_folder(tmp_path), RELEASED.parent / "rig.toml"
    with emulated(rig_file, firmware=lambda plant, _: CompiledFirmware(plant, library)) as (rig, _):
        findings = check_rig(rig)
        assert any("contract 2" in finding.text for finding in findings), findings
        with Bench(rig) as bench:
            assert bench.run("standstill", {"duration_s": 0.3}, confirm=True).outcome in ("pass", "fail")


@pytest.mark.parametrize("option", [("--set", "bus.voltage_v=521"), ("--grid", "bus.voltage_v=48,521,100")])
def test_a_sweep_asks_about_the_highest_voltage_that_it_will_apply(cli, tmp_path, option):
    with emulated(overrides={"bus.voltage_v": 48}) as (rig, emulator):
        write_rig(rig, tmp_path / "rig.toml")
        done = cli("sweep", "standstill", "--rig", "rig.toml", "--grid", "i_q_a=1,3", *option)
        assert "521 V" in done.stderr and " 3 A" in done.stderr and "48 V" not in done.stderr
        assert done.returncode == 2 and not emulator.switches.energised


def test_a_sweep_says_that_a_passive_bus_is_still_live(cli, tmp_path):
    with emulated(passive_bus=True) as (rig, _):
        write_rig(rig, tmp_path / "rig.toml")
        done = cli("sweep", "standstill", "--rig", "rig.toml", "--grid", "duration_s=0.2", "--yes")
    assert "still LIVE at 521 V: it is passive" in done.stderr


def test_slowing_the_loop_never_opens_it_in_a_drive_that_was_built_for_another_rig():
    with emulated() as (rig, emulator), Bench(rig.changed({"motor.resistance_ohm": 0.5})) as bench:
        bench.start(confirm=True)
        drives = bench._engine.drives
        drives.bandwidth_share = 0.3
        bench._engine.ask(drives.correct).result()
        bench.hold(0.3)
        assert emulator.call(lambda: float(emulator.plant.firmware.bandwidth)) == 250


def test_a_stop_while_the_loop_is_open_leaves_the_plant_off_and_the_next_start_closes_it(eventually):
    with emulated() as (rig, emulator), Bench(rig) as bench, ThreadPoolExecutor(1) as pool:
        commissioning, drive = pool.submit(bench.commission, confirm=True), emulator.plant.firmware
        eventually(lambda: emulator.call(lambda: drive.enabled and drive.carrier_v and not drive.bandwidth))
        bench.stop()
        assert isinstance(commissioning.exception(), StoppedError) and not emulator.switches.energised
        bench.start(confirm=True)
        assert emulator.call(lambda: float(drive.bandwidth)) == 250
