import socket
from pathlib import Path

import pytest

from app.errors import InputError
from app.lab.check import check_rig
from app.rigs.hardware import build_devices, build_scope
from app.rigs.rig import load_rig

EXAMPLES = Path(__file__).parents[3] / "examples"
RIG = EXAMPLES / "hardware-rig.toml"


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail("something reached for the network")

    monkeypatch.setattr(socket, "socket", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)


def test_the_example_builds_and_its_addresses_are_refused_as_placeholders():
    rig = load_rig(RIG)
    devices = build_devices(rig)
    assert all(".invalid" in part.address for part in (devices.inverter, devices.load, devices.bus, build_scope(rig)))
    [finding] = check_rig(rig)
    assert not finding.ok and "placeholder" in finding.text


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("bus.driver", "eaa", "devices.bus.driver: there is no driver 'eaa' .did you mean 'ea'"),
        ("bus.driver", "hal.encoder:StreamEncoder", "no subclass of DcBus"),
        ("bus.driver", "gone.py:Supply", "gone.py cannot be imported"),
        ("bus.driver", 3, r"needs a table \[devices.bus\]"),
        ("bus", "ea", "'devices.bus' should be"),
        ("buss.driver", "ea", "unknown key 'devices.buss' .did you mean 'bus'"),
        ("bus.curent_a", 1, "unknown key 'devices.bus.curent_a' .did you mean 'current_a'"),
        ("bus.resource", "supply:5025", "devices.bus.resource: must be a VISA resource"),
        ("bus.resource", "TCPIP::a.invalid::5025::SOCKET\nOUTP ON", "devices.bus.resource"),
        ("bus.sink_current_a", 1, "give both"),
        ("load.interface", "can", "must be one of python-can's"),
        ("load.host_id", 3, "must differ from node_id"),
        ("inverter.signals.u_dc", 8, "i_a and u_dc are both 8"),
        ("inverter.send_fields.heartbeat", 21, "devices.inverter.send_fields.heartbeat"),
        ("inverter.sample_rate_hz", float("nan"), "devices.inverter.sample_rate_hz"),
        ("encoder.direction", 0, "devices.encoder.direction"),
        ("scope.signals.i_b.channel", 1, "two signals are on one channel"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(key, value, message):
    with pytest.raises(InputError, match=f"hardware-rig.toml.*{message}"):
        build_devices(load_rig(RIG, {f"devices.{key}": value}))


def test_an_installed_package_adds_a_driver_by_an_entry_point(tmp_path, monkeypatch):
    package = tmp_path / "our_lab-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: our-lab\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[ipmsm_bench.bus]\nbench-supply = bench_supply:BenchSupply\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES / "custom_driver")
    assert type(build_devices(load_rig(RIG, {"devices.bus.driver": "bench-supply"})).bus).__name__ == "BenchSupply"
