"""Ctrl+C, SIGTERM and SIGKILL, sent to a process of its own in every phase."""

import json
import signal
import sys

import pytest

from app.lab.check import check_rig
from app.lab.emulation import emulated, write_rig
from app.records.reader import describe_run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals to a child")
RUN = ("-m", "app.cli.main", "run", "constant-speed", "--rig", "rig.toml", "--out", "run", "--yes", "--json")
SCRIPT = """
import threading, time
from app.bench.bench import Bench
bench = Bench("rig.toml")
bench.connect()
bench.begin_recording("run")
bench.start(confirm=True)
threading.Thread(target=bench.hold, args=(600,)).start()
print("running", flush=True)
time.sleep(600)
"""


@pytest.mark.slow
@pytest.mark.parametrize("phase", ["power-up", "running", "shutdown"])
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_leaves_the_plant_de_energised(name, phase, tmp_path, spawn, eventually):
    history, number = [], getattr(signal, name)

    def on_change(time_s, switches):
        history.append(switches)
        stopping = not switches.inverter and any(earlier.inverter for earlier in history)
        # From its phase on, every step brings one more signal.
        if switches.energised and (phase == "power-up" or stopping):
            run.send_signal(number)

    with emulated(on_change=on_change) as (rig, emulator):
        write_rig(rig.changed({"devices.bus.watchdog_s": 3}), tmp_path / "rig.toml")
        run = spawn(*RUN, "--set", f"duration_s={0.3 if phase == 'shutdown' else 100}")
        if phase == "running":
            eventually(lambda: emulator.switches.inverter and emulator.plant.state.shaft.speed > 6)
            started_s = emulator.plant.time_s
            eventually(lambda: emulator.plant.time_s > started_s + 1)
            run.send_signal(number)
        output, errors = run.communicate(timeout=120)
        assert history and "Traceback" not in errors
        if name == "SIGKILL":
            eventually(lambda: not emulator.plant.energised)
            assert history[-2] == (True, False, False)  # the bus outlasts both drives
            assert all(finding.ok for finding in check_rig(rig, reset=True))
        assert not emulator.plant.energised
    kept = describe_run(tmp_path / "run")
    if name != "SIGKILL":
        assert (run.returncode, json.loads(output)["outcome"], kept["complete"]) == (130, "aborted", True), errors
        assert (kept["samples"] > 0) == (phase != "power-up")


def test_sigterm_unwinds_a_script_whose_other_thread_runs_the_rig(tmp_path, spawn):
    with emulated() as (rig, emulator):
        write_rig(rig, tmp_path / "rig.toml")
        script = spawn("-c", SCRIPT)
        assert script.stdout.readline() == "running\n"
        script.terminate()
        script.communicate(timeout=120)
        assert script.returncode == 128 + signal.SIGTERM
        assert not emulator.plant.energised
    kept = describe_run(tmp_path / "run")
    assert kept["complete"] and kept["samples"] > 0
