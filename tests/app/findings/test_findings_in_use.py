"""What commissioning does for a user: true torque, a quick second start, and a warning of how high it goes."""

import numpy as np
import pytest
import tomlkit

from app.bench import automatic_calibration
from app.cli.session import connected
from app.lab.emulation import emulated
from app.rigs.rig import load_rig
from app.sweeps.sweep import worst_case
from ipmsm_bench import Bench

COMMISSIONS = {"name": "again", "step": [{"commission": True}]}


@pytest.mark.parametrize(("torque_nm", "i_d_a"), [(3.5, 0.0), (-3.0, -3.0)])
def test_a_torque_set_point_gives_that_torque_on_the_plant(realistic, torque_nm, i_d_a):
    def mean_torque_nm(calibration):
        keys = {"commissioning.automatic": False} | (
            {} if calibration else {"simulation.sensors.encoder_offset_rad": 0}
        )
        with Bench("realistic-bench", calibration, overrides=keys, fast=True) as bench:
            bench.start()
            bench.set(speed_rpm=60, i_d_a=i_d_a, torque_nm=torque_nm)
            bench.hold(1.0)
            machine, held = bench._backend.simulation.plant.state.machine, []
            for _ in range(150):
                bench.hold(0.0066)  # no whole number of carrier periods
                held.append(float(machine.torque))
            return np.mean(held)

    assert mean_torque_nm(realistic) == pytest.approx(torque_nm, rel=0.01)
    assert mean_torque_nm(None) != pytest.approx(torque_nm, rel=0.02)


def test_the_first_start_shows_progress_and_the_second_commissions_nothing(realistic, tmp_path, monkeypatch, capsys):
    def commission_twin(rig, seed, progress):
        progress(0.5)
        return realistic

    monkeypatch.setenv("IPMSM_BENCH_CACHE", str(tmp_path))
    monkeypatch.setattr(automatic_calibration, "commission_twin", commission_twin)
    for first in (True, False):
        with connected(bench := Bench("realistic-bench", fast=True)):
            assert bench.calibration == realistic
        told = capsys.readouterr().err
        assert ("happens once" in told, "Commissioning: 50 %" in told) == (first, first)


def test_a_sequence_or_a_sweep_that_commissions_says_how_high_it_goes():
    bench, rig = Bench(), load_rig("paper-bench")
    assert bench.commissioning_plan().in_words() in bench.plan(COMMISSIONS).notice
    assert not bench.plan("standstill").notice and not worst_case("standstill", {"i_q_a": [1, 2]}, rig, None, {}).notice
    assert "up to 7 A" in worst_case(COMMISSIONS, {"commissioning.current_a": [3, 7, 6]}, rig, None, {}).notice


def test_run_says_it_before_real_hardware_is_confirmed(cli, tmp_path):

    (tmp_path / "again.toml").write_text("[[step]]\ncommission = true\n")
    with emulated() as (rig, emulator):
        (tmp_path / "rig.toml").write_text(tomlkit.dumps(rig.written))
        done = cli("run", "again.toml", "--rig", "rig.toml")
        assert done.returncode == 2 and not emulator.switches.energised
    assert 0 <= done.stderr.find("drives up to") < done.stderr.find("is real hardware")
