"""`firmware`, and what a bench makes of the firmware that a drive reports. None of this needs a C compiler."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from app.bench.bench import Bench
from app.errors import InputError, RigError
from app.firmware.sources import write_firmware
from app.lab.check import check_rig
from app.lab.emulation import emulated
from app.rigs.calibration_files import load_calibration, save_calibration
from app.rigs.rig import load_rig
from estimators.vectors import wrap_angles
from hal.devices import FirmwareIdentity
from hal.firmware.contract import identity_words, read_identity
from tests.support import rms

HARDWARE = Path(__file__).parents[3] / "examples" / "hardware-rig.toml"
ROTATING = {"injection.waveform": "rotating", "estimators.use": ["rotating"]}
SENSORLESS = {"name": "sensorless", "step": [{"set": {"control": "gradient"}}, {"hold": 0.1}]}


def problems(findings):
    return [finding.text for finding in findings if not finding.ok]


def test_the_command_writes_a_folder_and_replaces_only_its_own_unedited_files(cli, tmp_path):
    written = json.loads(cli("firmware", "--rig", HARDWARE, "--out", "fw", "--json").stdout)
    header = tmp_path / "fw" / "ipmsm_config.h"
    assert {"ipmsm_drive.c", "ipmsm_ultrazohm.c", "README.md"} <= set(written["files"]) and written["contract"] == 3
    assert f".rig_hash = 0x{written['rig_hash']}u" in header.read_text() and written["calibration_hash"] is None
    write_firmware(load_rig(HARDWARE, {"limits.current_a": 4}), None, tmp_path / "fw")
    assert ".trip_current_a = 6.0f" in header.read_text()
    (edited := tmp_path / "fw" / "ipmsm_ultrazohm.c").write_text("ours")
    with pytest.raises(InputError, match=r"ipmsm_ultrazohm\.c: was edited"):
        write_firmware(load_rig(HARDWARE), None, tmp_path / "fw")
    assert edited.read_text() == "ours" and ".trip_current_a = 6.0f" in header.read_text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"firmware.trip_current_a": 9}, "raise it above limits.current_a"),
        ({"firmware.trip_voltage_v": 500}, "raise it above bus.voltage_v"),
        ({"devices.encoder.wrap_counts": 65536}, "wrap by whole turns"),
        ({"devices.encoder.wrap_counts": 2**24, "devices.encoder.counts_per_turn": 4096}, "fewer than 2730"),
        ({"devices.inverter.channels": 17}, "needs 18 channels"),
        ({"devices.inverter.signals.u_dc": 39}, "u_dc and identity are both 39"),
        ({"devices.inverter.send_fields.heartbeat": 7}, "heartbeat and waveform are both 7"),
    ],
)
def test_a_rig_that_the_module_cannot_serve_is_refused_but_still_opens(tmp_path, keys, message):
    rig = load_rig(HARDWARE, keys)
    Bench(rig)
    with pytest.raises(InputError, match=message):
        write_firmware(rig, None, tmp_path / "fw")
    assert not (tmp_path / "fw").exists()


def test_the_hashes_follow_what_the_drive_holds_and_nothing_else(tmp_path, calibration):
    def identity(keys, given=None):
        return write_firmware(load_rig(HARDWARE, keys), given, tmp_path)[0].identity

    plain = identity({})
    assert identity({"name": "another", "injection.frequency_hz": 300, "devices.load.node_id": 9}) == plain
    assert identity({"devices.encoder.offset_counts": 20000 * 2.0**25}) == plain  # whole turns
    changes = {"motor.pole_pairs": 4, "motor.saturation_current_a": 8, "devices.encoder.direction": -1}
    changes |= {"devices.inverter.sample_rate_hz": 10_000, "estimators.gradient.pll_kp": 90, "limits.current_a": 5}
    assert len({plain.rig_hash, *(identity({key: value}).rig_hash for key, value in changes.items())}) == 7
    save_calibration(calibration, tmp_path / "saved.toml")
    calibrated = identity({}, calibration)
    assert calibrated == identity({}, load_calibration(tmp_path / "saved.toml"))
    assert calibrated.rig_hash == plain.rig_hash and calibrated.calibration_hash


def test_only_the_three_words_pass_for_an_identity():
    words = np.float32(identity_words(identity := FirmwareIdentity(2, 0xFFFFF, 1))).tolist()
    assert read_identity(words[1:] + words[:1]) == identity
    for other in ([0.0] * 3, [1.0, 2.0, 3.0], [math.nan] * 3, [math.inf, *words[:2]], words[:1] * 3):
        assert read_identity(other) == FirmwareIdentity(1)


def test_firmware_for_another_rig_is_named_and_is_not_trusted_to_leave_the_encoder():
    with emulated() as (rig, _):
        other = rig.changed({"motor.l_q_h": 0.006})
        [problem] = problems(check_rig(other))
        assert "configured for another rig" in problem
        with Bench(other) as bench:
            assert any("another rig" in warning for warning in bench.warnings())
            with pytest.raises(InputError, match="another rig"):
                bench.set(control="gradient")


def test_a_labs_own_firmware_runs_and_what_it_lacks_is_refused_on_a_dead_bus():
    changes = []
    with emulated(habits=["own_firmware"], on_change=lambda *change: changes.append(change)) as (rig, _):
        findings = check_rig(rig)
        assert problems(findings) == [] and findings[0].text.endswith("firmware contract 1")
        for keys, message in (
            (ROTATING, "cannot inject"),
            ({"estimators.control": "gradient"}, "only from the encoder"),
        ):
            assert message in problems(check_rig(rig.changed(keys)))[0]
            with Bench(rig.changed(keys)) as bench, pytest.raises(InputError, match=message):
                bench.start(confirm=True)
        bench = Bench(rig)
        with pytest.raises(InputError, match="only from the encoder"):
            bench.run(SENSORLESS, confirm=True)
        assert not changes and {"sensorless", "polarity"} <= set(bench.limitations())
        with bench:
            bench.start(confirm=True)
            bench.set(i_q_a=1)
            assert bench.hold(0.5)["i_q"][-500:].mean() == pytest.approx(1, abs=0.05)


def test_the_emulator_runs_sensorless_and_the_bench_guards_the_lock(calibration):
    with emulated(calibration=calibration) as (rig, emulator), Bench(rig, calibration) as bench:
        with pytest.raises(InputError, match="fused stays on the PC"):
            bench.set(control="fused")
        bench.start(confirm=True)
        bench.set(speed_rpm=20, i_q_a=1.8, control="gradient")
        samples = bench.hold(0.8)
        assert 0.005 < rms(wrap_angles(samples["theta_control"] - samples["theta"])) < 0.2
        bench.set(speed_rpm=900, acceleration_rpm_s=2000)
        with pytest.raises(RigError, match="loss of lock"):
            bench.hold(20)
        assert not emulator.switches.energised


def test_a_sequence_leaves_sensorless_control_and_returns_at_another_frequency_in_one_instant(calibration):
    changes = [{"control": "encoder"}, {"injection_hz": 250}, {"control": "gradient"}]
    steps = [{"set": {"i_q_a": 1, "control": "gradient"}}, {"hold": 0.2}, *({"set": c} for c in changes), {"hold": 0.4}]
    with emulated(calibration=calibration) as (rig, _), Bench(rig, calibration) as bench:
        result = bench.run({"name": "retuned", "step": steps}, confirm=True)
        assert not result.cause


def test_the_emulator_injects_the_rigs_waveform():
    with emulated(overrides=ROTATING) as (rig, _), Bench(rig) as bench:
        bench.start(confirm=True)
        samples = bench.hold(0.3)
    voltage = (samples["u_alpha"] + 1j * samples["u_beta"]) * np.exp(-1j * samples["carrier_phase"])
    assert voltage[-500:].mean() == pytest.approx(2, abs=0.1)
