"""The replies are spelt as public clients of real PS 9000 and PSB 10000 units record them."""

import pytest

from hal.devices import BusStatus, Demands
from hal.drivers.ea import EaSettings, EaSupply
from hal.errors import DeviceError, LinkError

IDENTITY = b"EA Elektro-Automatik GmbH & Co. KG, PSB 10750-120, 2538000001, V3.09\n"
GREETING = [(b"*IDN?\n", IDENTITY), (b"*STB?\n", b"0\n")]
OPEN = [*GREETING, (b"SYST:NOM:VOLT?;SYST:NOM:CURR?;SYST:NOM:POW?\n", b"750.0 V;120.000 A;30000 W\n")]
STATUS = b"STAT:QUES:COND?;STAT:OPER:COND?;SYST:LOCK:OWN?;OUTP?;MEAS:ARR?\n"
IDLE = (STATUS, b"0;0;NONE;OFF;0.00V, 0.00A, 0W\n")
NO_ERROR = (b"SYST:ERR?\n", b'0,"No error"\n')
ADJUSTMENT = b"VOLT:LIM:HIGH?;CURR:LIM:HIGH?;POW:LIM:HIGH?\n"
SETTINGS, WATCHDOG = b"VOLT:PROT?;VOLT?;CURR?;POW?\n", b"POW:STAG:AFT:REM?;SYST:COMM:MON:TIM?;SYST:COMM:MON:ACT?\n"
LOCK = b"SYST:LOCK ON\nSYST:LOCK:OWN?\n"
LOOK = [
    IDLE,
    (ADJUSTMENT, b"765.0 V;120.000 A;30000 W\n"),
    (SETTINGS, b"825.0 V;12.0 V;1.000 A;100 W\n"),
    (b"SINK:CURR?;SINK:POW?\n", b"0.00A;0W\n"),
    (WATCHDOG, b"AUTO;5;OFF\n"),
]
SET = [
    *LOOK,
    (LOCK, b"REMOTE\n"),
    NO_ERROR,
    (b"OUTP OFF\nVOLT:PROT 650.000;VOLT 521.000;CURR 5.000;POW 2500.000\n", b""),
]
SWITCH_ON = [
    *SET,
    NO_ERROR,
    (SETTINGS, b"650.0 V;521.00V;5.00A;2500W\n"),
    (b"SINK:CURR 4.000;SINK:POW 2000.000\n", b""),
    NO_ERROR,
    (b"SINK:CURR?;SINK:POW?\n", b"4.00A;2000W\n"),
    (b"POW:STAG:AFT:REM OFF;SYST:COMM:MON:TIM 3;SYST:COMM:MON:ACT ON\n", b""),
    NO_ERROR,
    (WATCHDOG, b"OFF;3;ON\n"),
    (b"OUTP ON\n", b""),
    NO_ERROR,
]
SWITCH_OFF = (b"OUTP OFF\n" + STATUS, b"1024;0;REMOTE;OFF;498.10V, 0.00A, 0W\n")


def hand_back(seconds=b"5", switch=b"OFF"):
    return (
        b"VOLT:PROT 825.000;VOLT 12.000;CURR 1.000;POW 100.000;SINK:CURR 0.000\n"
        b"SINK:POW 0.000;POW:STAG:AFT:REM AUTO;SYST:COMM:MON:TIM %s;SYST:COMM:MON:ACT %s\n"
        b"SYST:LOCK OFF\n" % (seconds, switch),
        b"",
    )


@pytest.fixture
def supply(script):
    played = []

    def build(*steps, timeout_s=10.0, opening=OPEN):
        server = script([*opening, *steps])
        ceilings = {"current_a": 5, "power_w": 2500, "sink_current_a": 4, "sink_power_w": 2000}
        played.append((server, EaSupply(EaSettings(resource=server.resource, timeout_s=timeout_s, **ceilings))))
        played[0][1].open()
        return played[0][1]

    yield build
    played[0][1].close()
    played[0][0].finish()


def test_a_session_from_switching_on_to_handing_back_the_panel(supply):
    bus = supply(
        *SWITCH_ON,
        (b"*STB?\n", b"0\n"),
        (STATUS, b"3072;256;REMOTE;ON;520.9 V, -1.25 A, -651 W\n"),
        SWITCH_OFF,
        hand_back(),
    )
    bus.switch_on(521, 650)
    bus.heartbeat()
    assert bus.status() == BusStatus(True, 520.9, -1.25)
    bus.switch_off()


def test_verifying_puts_back_a_watchdog_that_was_on(supply):
    steps = [IDLE, *LOOK[:-1], (WATCHDOG, b"AUTO;36000;ON\n"), *SWITCH_ON[len(LOOK) : -2]]
    supply(*steps, SWITCH_OFF, hand_back(b"36000", b"ON")).verify(Demands(521, 650, 0, 0))


def test_the_watchdog_stays_armed_while_the_output_is_on(supply):
    still_on = (SWITCH_OFF[0], b"3072;256;REMOTE;ON;521V,0A,0W\n")
    bus = supply(*SWITCH_ON, still_on, (LOCK, b"REMOTE\n"), still_on)
    bus.switch_on(521, 650)
    with pytest.raises(DeviceError, match="keeps its output on"):
        bus.switch_off()


def test_the_settings_go_back_once_remote_control_can_be_had_again(supply):
    starved = b"0;128;NONE;OFF;0V,0A,0W\n"
    refused = [(SWITCH_OFF[0], starved), (LOCK, b"NONE\n")]  # as while its menu is open
    bus = supply(*SWITCH_ON, *refused, (STATUS, starved), (LOCK, b"REMOTE\n"), hand_back(), IDLE)
    bus.switch_on(521, 650)
    for _ in range(3):
        bus.switch_off()


def test_a_supply_that_another_program_left_in_remote_keeps_its_watchdog(supply):
    supply((STATUS, SWITCH_OFF[1]), (b"SYST:LOCK OFF\n", b"")).switch_off()


@pytest.mark.parametrize(
    ("reply", "fault"),
    [
        (b"0;0;LOCAL;OFF;0V,0A,0W\n", "its front panel took control"),
        (b"0;128;LOCAL;OFF;0V,0A,0W\n", "its front panel took control"),
        (b"0;128;NONE;OFF;0V,0A,0W\n", "its heartbeat stopped"),
        (b"1025;0;REMOTE;OFF;0V,0A,0W\n", "its over-voltage protection tripped"),
        (b"3080;0;REMOTE;ON;521V,0A,0W\n", "its over-temperature protection tripped"),
        (b"11264;0;REMOTE;ON;521V,0A,0W\n", "its power-fail protection tripped"),
        (b"17408;0;REMOTE;OFF;0V,0A,0W\n", "its master-slave protection tripped"),
        (b"1040;0;REMOTE;OFF;0V,0A,0W\n", "its over-voltage detection (OVD) switched the output off"),
        (b"1056;0;REMOTE;OFF;0V,0A,0W\n", "its under-voltage detection (UVD) switched the output off"),
        (b"1088;0;REMOTE;OFF;0V,0A,0W\n", "its over-current detection (OCD) switched the output off"),
        (b"1152;0;REMOTE;OFF;0V,0A,0W\n", "its under-current detection (UCD) switched the output off"),
        (b"1280;0;REMOTE;OFF;0V,0A,0W\n", "its over-power detection (OPD) switched the output off"),
        (b"544;0;LOCAL;OFF;0V,0A,0W\n", "its front panel took control"),  # after UVD had signalled
    ],
)
def test_a_fault_is_named_and_stays_until_reset(supply, reply, fault):
    bus = supply(*SWITCH_ON, (STATUS, reply), IDLE, NO_ERROR, IDLE)
    bus.switch_on(521, 650)
    assert bus.status().fault == bus.status().fault == fault
    bus.reset_fault()
    assert bus.status().fault is None


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([(STATUS, b"2;0;NONE;OFF;0V,0A,0W\n")], "over-current"),  # and the error queue is left unread
        ([IDLE, (ADJUSTMENT, b"48 V;120 A;30000 W\n")], "adjustment limit of 48 V, below the rig's 521 V"),
        ([*LOOK[:-1], (WATCHDOG, b"AUTO\n")], "has no watchdog"),
        ([*LOOK, (LOCK, b"LOCAL\n")], "refuses remote control"),
        ([*SET, (b"SYST:ERR?\n", b'-222,"Data out of range"\n'), NO_ERROR], "Data out of range"),
        ([*SET, NO_ERROR, (SETTINGS, b"825 V;521 V;5 A;2500 W\n")], "reads back VOLT:PROT as 825"),
        ([*SWITCH_ON[:-3], (SWITCH_ON[-3][0], b"AUTO;3;ON\n")], "did not arm its watchdog"),
    ],
)
def test_the_output_stays_off_unless_every_step_is_confirmed(supply, steps, message):
    with pytest.raises(DeviceError, match=message):
        supply(*steps).switch_on(521, 650)


def test_an_event_that_only_signals_is_no_fault_even_after_the_run(supply):
    off = (SWITCH_OFF[0], b"1056;0;REMOTE;OFF;498V,0A,0W\n")
    on, idle = (STATUS, b"3104;256;REMOTE;ON;521V,0A,0W\n"), (STATUS, b"32;0;NONE;OFF;0V,0A,0W\n")
    bus = supply(*SWITCH_ON, on, off, hand_back(), idle)
    bus.switch_on(521, 650)
    assert bus.status().fault is None
    bus.switch_off()
    assert bus.status().fault is None


def test_a_late_reply_does_not_answer_the_next_query(supply):
    late = b"3072;256;REMOTE;ON;521V,1A,521W\n"
    bus = supply(
        (STATUS, b""), None, (b"*IDN?\n", late + IDENTITY), (b"*STB?\n", IDENTITY + b"0\n"), IDLE, timeout_s=1.5
    )
    with pytest.raises(LinkError, match="did not answer"):
        bus.status()
    assert bus.status() == BusStatus(False, 0.0, 0.0)


@pytest.mark.parametrize("reply", [b"\xff\xfe\n", b"0;0;NONE;1;0V,0A,0W\n", b"0;0;NONE;OFF;nan,0A,0W\n", b"0;0\n0\n"])
def test_a_garbled_reply_is_an_error_once(supply, reply):
    bus = supply((STATUS, reply), None, *GREETING, IDLE)
    with pytest.raises(LinkError, match="garbled"):
        bus.status()
    assert not bus.status().output_on


def test_a_doubled_reply_does_not_answer_the_next_query(supply):
    bus = supply((STATUS, 2 * b"0;0;NONE;ON;521V,0A,0W\n"), None, *GREETING, IDLE)
    assert bus.status().output_on
    assert not bus.status().output_on


def test_another_instrument_is_refused(supply):
    with pytest.raises(DeviceError, match="not an Elektro-Automatik"):
        supply(opening=[(b"*IDN?\n", b"RIGOL TECHNOLOGIES,DS1054Z,1,00.04\n"), (b"*STB?\n", b"0\n")])


def test_the_20000_series_gets_leading_colons(supply):
    identity = (b"*IDN?\n", b"EA Elektro-Automatik, PSB 20920-40, 2538000001, V2.1\n")
    ratings = (b"SYST:NOM:VOLT?;:SYST:NOM:CURR?;:SYST:NOM:POW?\n", b"920 V;40 A;10000 W\n")
    bus = supply((STATUS.replace(b";", b";:"), IDLE[1]), opening=[identity, GREETING[1], ratings])
    assert not bus.status().output_on


def test_a_stop_during_the_set_up_keeps_the_output_off(supply):
    bus = supply(*SWITCH_ON[:-2])
    bus.interlock = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        bus.switch_on(521, 650)
