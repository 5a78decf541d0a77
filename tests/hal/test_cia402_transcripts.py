"""Frames of node 3 as a serial-line adapter spells them, worked out from CiA 301 and 402."""

import math

import pytest

from hal.drivers.cia402 import Cia402Drive, Cia402Settings
from hal.errors import DeviceError, LinkError

RPM = math.tau / 60
ADAPTER = (b"C\rS6\r\rO\rO\r", b"\r\r\r\r\r")
BEAT = (b"t77F105\r", b"z\r")


def sdo(request, *replies):
    """Spaces are for the reader."""
    lines = [f"t5838{reply.replace(' ', ''):0<16}\r" for reply in replies]
    return f"t6038{request.replace(' ', ''):0<16}\r".encode(), "".join(["z\r", *lines]).encode()


def statusword(word):
    return sdo("40 4160 00", f"4B 4160 00 {word}")


def controlword(word):
    return sdo(f"2B 4060 00 {word}", "60 4060 00")


DEVICE_TYPE = sdo("40 0010 00", "43 0010 00 92010200")
OPEN = [
    ADAPTER,
    DEVICE_TYPE,
    sdo("40 0265 00", "43 0265 00 0D000000"),
    sdo("40 1610 01", "43 1610 01 00000000"),
    sdo("40 1810 01", "43 1810 01 FB000000"),
]
DISARM = sdo("23 1610 01 00000000", "60 1610 01")
AT_REST = sdo("40 6C60 00", "43 6C60 00 00000000")


@pytest.fixture
def drive(script):
    played = []

    def build(*steps, timeout_s=10.0):
        server = script([*OPEN, *steps, (b"C\r", b"")])
        link = {"interface": "slcan", "channel": f"socket://127.0.0.1:{server.port}", "timeout_s": timeout_s}
        scales = {"units_per_rpm": 10, "units_per_rpm_s": 1, "belt_ratio": 2, "direction": -1}
        played.append((server, Cia402Drive(Cia402Settings(node_id=3, **link, **scales))))
        assert "000000FBh" in played[0][1].open()
        return played[0][1]

    yield build
    played[0][1].close()
    played[0][0].finish()


def test_enabling_zeroes_the_target_and_arms_the_watchdog_first(drive):
    drive(
        statusword("4002"),
        (b"t00020103\r", b"z\r"),
        *(controlword("0000"), statusword("4002")),
        *(sdo("23 FF60 00 00000000", "60 FF60 00"), sdo("40 FF60 00", "43 FF60 00 00000000")),
        *(sdo("2F 6060 00 03", "60 6060 00"), sdo("40 6160 00", "4F 6160 00 03")),
        *(sdo("2B 0760 00 0100", "60 0760 00"), sdo("40 0760 00", "4B 0760 00 0100")),
        *(sdo("23 1610 01 F4017F00", "60 1610 01"), sdo("40 1610 01", "43 1610 01 F4017F00")),
        *(BEAT, controlword("0600"), statusword("4002"), statusword("3102")),
        *(BEAT, controlword("0700"), statusword("3302")),
        *(BEAT, controlword("0F00"), statusword("3706")),
    ).enable()


def test_speeds_are_scaled_both_ways(drive):
    load = drive(
        sdo("23 8360 00 B0040000", "60 8360 00"),
        sdo("23 8460 00 B0040000", "60 8460 00"),
        sdo("23 FF60 00 50FBFFFF", "60 FF60 00"),  # -1200
        statusword("3706"),
        sdo("40 6C60 00", "43 6C60 00 A8FDFFFF"),  # -600
    )
    load.set_speed(60 * RPM, 600 * RPM)
    status = load.status()
    assert (status.enabled, status.speed_mech / RPM) == (True, pytest.approx(30))
    with pytest.raises(DeviceError, match="does not fit"):
        load.set_speed(1e9, 600 * RPM)


def test_a_fault_bars_enabling_and_its_reset_does_not_enable(drive):
    load = drive(
        *(statusword("0802"), sdo("40 3F60 00", "4B 3F60 00 3081")),
        *(
            statusword("0802"),
            DISARM,
            controlword("0000"),
            controlword("8000"),
            statusword("4002"),
            controlword("0000"),
        ),
    )
    with pytest.raises(DeviceError, match="its heartbeat stopped"):
        load.enable()
    load.reset_fault()


def test_the_watchdog_stays_armed_until_the_torque_is_gone(drive):
    drive(controlword("0000"), statusword("3706"), statusword("4002"), DISARM).disable()


def test_a_late_reply_does_not_answer_the_next_read_of_the_same_object(drive):
    late_then_fresh = sdo("40 0010 00", "4B 4160 00 3706", "43 0010 00 92010200")
    load = drive(sdo("40 4160 00"), late_then_fresh, statusword("4002"), AT_REST, timeout_s=1.5)
    with pytest.raises(LinkError, match="did not answer"):
        load.status()
    assert not load.status().enabled


def test_an_abort_is_a_refusal(drive):
    with pytest.raises(DeviceError, match=r"refused a write of 1200 to 6083h.*0x06090030"):
        drive(sdo("23 8360 00 B0040000", "80 8360 00 30000906")).set_speed(0, 600 * RPM)
