"""The one contract suite: on the simulator, on the real drivers, on the example, and on drivers that break it."""

import re
from pathlib import Path

import pytest

from app.errors import InputError, RigError
from app.lab import contract
from app.lab.contract import check_contract
from app.lab.emulation import emulated
from app.rigs.rig import load_rig
from hal.contract.clauses import CLAUSES
from sim_backend.devices import SimulatedBus, SimulatedInverter, SimulatedLoad

EXAMPLE = Path(__file__).parents[2] / "examples" / "custom_driver" / "bench_supply.py"


def assert_kept(findings):
    assert [finding.text for finding in findings if not finding.ok] == []
    assert len(findings) == len(contract.CLAUSES) > 0


def test_the_simulated_devices_keep_it():
    assert_kept(check_contract(load_rig()))


@pytest.mark.parametrize("bus", ["ea", "passive", f"{EXAMPLE}:BenchSupply"], ids=["ea", "passive", "example"])
def test_the_real_drivers_keep_it(bus, monkeypatch):
    if bus != "ea":  # the other devices are the same
        monkeypatch.setattr(
            contract, "CLAUSES", [clause for clause in CLAUSES if re.search("bus|open", clause.__name__)]
        )
    with emulated(passive_bus=bus == "passive") as (rig, emulator):
        rig = rig.changed({"devices.bus.driver": bus} | ({} if bus == "passive" else {"devices.bus.watchdog_s": 2}))
        with pytest.raises(InputError, match="--yes"):
            check_contract(rig)
        assert_kept(check_contract(rig, confirm=True))
        assert not emulator.switches.energised


@pytest.mark.parametrize(
    ("device", "method", "broken", "breach"),
    [
        (SimulatedInverter, "_starved", lambda self: False, "the inverter stops without heartbeats: it stays on"),
        (SimulatedLoad, "_starved", lambda self: False, "the load stops without heartbeats: it stays on"),
        (SimulatedBus, "_starved", lambda self: False, "the bus stops without heartbeats: it stays on"),
        (SimulatedLoad, "reset_fault", lambda self: self.enable(), "enabled by a set-point or a reset"),
        (SimulatedLoad, "_refuse_if_faulted", lambda self: None, "accepts a start while it has a fault"),
        (SimulatedInverter, "set_current", lambda self, i_d, i_q: None, "i_q does not follow"),
    ],
)
def test_it_catches_a_broken_driver(monkeypatch, device, method, broken, breach):
    monkeypatch.setattr(device, method, broken)
    last = check_contract(load_rig())[-1]
    assert not last.ok and breach in last.text


def test_it_shouts_about_a_driver_that_does_not_switch_off(monkeypatch):
    monkeypatch.setattr(SimulatedBus, "switch_off", lambda self: None)
    with pytest.raises(RigError, match="SHUTDOWN NOT CONFIRMED: the DC bus"):
        check_contract(load_rig())
