"""Whatever comes in, the gates get a duty cycle from 0 to 1, and only in the control state."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.bench.backend import build_plant
from app.rigs.rig import load_rig
from hal.devices import FirmwareIdentity
from hal.firmware.contract import (
    AS_FLASHED,
    CORRECTIONS,
    FIRST_CORRECTION,
    KEEP_SOURCE,
    MAX_ELECTRICAL_TURNS,
    FaultCode,
    read_identity,
)
from sim_backend.emulators import drive_firmware as wire
from sim_backend.emulators.drive_firmware import Flashed, ModelFirmware, Platform
from tests.hal.firmware.compiled import AWAITS_INDEX, DUTY, ERROR, FIELDS, GATE_FAULT, MEASURED, SWITCHING, Processor

I_A, I_B, I_C, U_DC, COUNTS = range(MEASURED.start, MEASURED.stop)
GOOD = {wire.I_Q: 2, wire.INJECTION_HZ: 400, wire.INJECTION_V: 2, wire.WATCHDOG_S: 0.1, wire.HEARTBEAT: 1}
#: The rig trips at 15 A and 716 V, and samples at 5 kHz.
BAD_SET_POINTS = [
    *((field, value) for field in GOOD if field != wire.HEARTBEAT for value in (math.nan, math.inf, -math.inf)),
    *((wire.I_D, -15.1), (wire.I_Q, 15.1), (wire.INJECTION_V, -1), (wire.INJECTION_V, 420)),
    *((wire.INJECTION_HZ, 1300), (wire.INJECTION_HZ, 0), (wire.WATCHDOG_S, 0), (wire.WATCHDOG_S, 3.1)),
    *((wire.WAVEFORM, 5), (wire.WAVEFORM, 0.5), (wire.ANGLE_SOURCE, 3), (wire.ANGLE_SOURCE, math.nan)),
    *((wire.FIXED_ANGLE, 7), (wire.FIXED_ANGLE, math.nan)),
]


def controlling(library):
    drive = Processor(library)
    for field, value in GOOD.items():
        drive.set_field(field, value)
    drive.io[U_DC] = 521
    drive.enter(Platform.CONTROL)
    cycles(drive, 20)
    assert drive.io[SWITCHING] and drive.io[DUTY].tolist() != [0.5] * 3
    return drive


def cycles(drive, count):
    for _ in range(count):
        drive.interrupt()


def allow_for_no_motor(drive):
    """A voltage that draws no current is a fault of its own, unless the inverter is said to lose it all."""
    for code, value in ((FIRST_CORRECTION + CORRECTIONS.index("drop_share"), 10), (0, 0)):
        drive.set_field(wire.ANGLE_SOURCE, code)
        drive.set_field(wire.FIXED_ANGLE, value)
        drive.interrupt()


def is_neutral(drive):
    commanded = drive.signals[[29, 30, 34]].tolist()
    return not drive.io[SWITCHING] and drive.io[DUTY].tolist() == [0.5] * 3 and commanded == [0] * 3


@pytest.fixture
def drive(flashed):
    return controlling(flashed("paper-bench")[1])


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({I_A: 15.1, I_B: -7.5, I_C: -7.5}, FaultCode.OVER_CURRENT),
        ({I_B: 13.1, I_C: -13.1}, FaultCode.OVER_CURRENT),  # the vector alone
        ({I_A: 16, I_B: 16, I_C: 16}, FaultCode.OVER_CURRENT),  # to earth, which the vector misses
        ({U_DC: 717}, FaultCode.OVER_VOLTAGE),
        ({U_DC: 374}, FaultCode.UNDER_VOLTAGE),
        ({AWAITS_INDEX: 1}, FaultCode.NO_INDEX),
        ({I_A: 2, I_B: 2, I_C: 2}, FaultCode.CURRENT_SUM),
        ({COUNTS: 1.001 * MAX_ELECTRICAL_TURNS / 3 * 2**17}, FaultCode.BAD_MEASUREMENT),  # a counter that never wraps
        ({GATE_FAULT: 1}, FaultCode.GATE_DRIVER),
        *(
            ({place: value}, FaultCode.BAD_MEASUREMENT)
            for place in range(I_A, COUNTS + 1)
            for value in (math.nan, -1e30)
        ),
        *(({FIELDS + field: value}, FaultCode.BAD_SET_POINT) for field, value in BAD_SET_POINTS),
    ],
)
def test_a_fault_opens_the_gates_in_its_own_cycle_and_stays_until_idle(drive, changes, code):
    before = drive.io.copy()
    drive.io[list(changes)] = list(changes.values())
    drive.interrupt()
    assert is_neutral(drive) and drive.io[ERROR] and drive.signals[wire.FAULT_CODE] == code
    drive.io[list(changes)] = before[list(changes)]
    for state in (Platform.CONTROL, Platform.ERROR, Platform.RUNNING, Platform.CONTROL):
        drive.enter(state)
        drive.interrupt()
        assert is_neutral(drive) and drive.signals[wire.FAULT_CODE] == code
    for state in (Platform.IDLE, Platform.CONTROL):
        drive.enter(state)
        drive.interrupt()
    assert drive.io[SWITCHING] and not drive.signals[wire.FAULT_CODE]


def test_the_emulators_model_refuses_the_same_set_points():
    plant = build_plant(load_rig())
    plant.firmware.trip_current, plant.firmware.trip_voltage = 15, 716
    identity = FirmwareIdentity(2, 1)
    for field, value in [(wire.I_Q, 14.9), *BAD_SET_POINTS]:
        model = ModelFirmware(plant, Flashed(identity, None))
        model.enter(Platform.IDLE)
        for change in (*GOOD.items(), (field, value)):
            model.set_field(*change)
        model.enter(Platform.RUNNING)
        model.run(1)
        assert model.fault_code == (0 if value == 14.9 else FaultCode.BAD_SET_POINT), (field, value)


@pytest.mark.parametrize("state", [Platform.RUNNING, Platform.CONTROL])
@pytest.mark.parametrize("stuck", [2, math.nan])
def test_the_watchdog_needs_a_heartbeat_that_changes(drive, state, stuck):
    allow_for_no_motor(drive)
    drive.enter(state)
    drive.set_field(wire.HEARTBEAT, 2)
    drive.interrupt()
    drive.set_field(wire.HEARTBEAT, stuck)
    cycles(drive, 498)
    assert not drive.signals[wire.FAULT_CODE] and drive.signals[wire.ECHO] == 2
    cycles(drive, 4)
    assert is_neutral(drive) and drive.signals[wire.FAULT_CODE] == FaultCode.NO_HEARTBEAT


@pytest.mark.parametrize("state", [Platform.IDLE, Platform.RUNNING, Platform.ERROR])
def test_outside_the_control_state_it_is_neutral_and_starts_afresh(drive, state):
    allow_for_no_motor(drive)
    drive.set_field(wire.INJECTION_V, 0)
    cycles(drive, 300)  # no current flows, so the integrator winds up
    assert drive.signals[30] > 30
    drive.enter(state)
    drive.interrupt()
    assert is_neutral(drive)
    drive.enter(Platform.CONTROL)
    drive.interrupt()
    assert drive.signals[30] == pytest.approx(250 * 0.00507 * 2, rel=1e-4)  # the proportional part alone


@pytest.mark.parametrize("unread_before", [False, True])
def test_the_encoders_first_reading_is_not_taken_for_a_movement(flashed, unread_before):
    drive = Processor(flashed("paper-bench")[1])
    for field, value in (GOOD | {wire.I_Q: 0, wire.INJECTION_V: 0}).items():
        drive.set_field(field, value)
    drive.enter(Platform.IDLE)
    for drive.io[COUNTS] in [0, math.nan] * unread_before:
        drive.interrupt()
    drive.io[[U_DC, COUNTS]] = 521, 20_000
    drive.enter(Platform.CONTROL)
    drive.interrupt()
    assert drive.io[SWITCHING] and drive.io[DUTY].tolist() == [0.5] * 3


def test_the_angle_holds_as_far_as_the_counts_may_go(drive):
    drive.enter(Platform.IDLE)
    for counts in range(0, 2**17, 4064):
        drive.io[COUNTS] = (MAX_ELECTRICAL_TURNS // 3 - 1) * 2**17 + counts
        drive.interrupt()
        assert abs(math.remainder(drive.signals[20] - 3 * math.tau * counts / 2**17, math.tau)) < 0.005


def test_it_gives_up_waiting_for_an_estimate_that_never_comes(drive):
    allow_for_no_motor(drive)
    drive.set_field(wire.ANGLE_SOURCE, 1)
    for beat in range(25):
        assert drive.io[SWITCHING]
        drive.set_field(wire.HEARTBEAT, beat)
        cycles(drive, 401)
    assert is_neutral(drive) and drive.signals[wire.FAULT_CODE] == FaultCode.NO_ESTIMATE


def test_a_correction_lowers_the_trip_but_never_raises_it_and_can_be_withdrawn(drive):
    def trips_at(current_a, code, value=0.0):
        drive.enter(Platform.IDLE)
        for source, angle in ((KEEP_SOURCE, 0), (code, value), (0, 0)):
            drive.set_field(wire.ANGLE_SOURCE, source)
            drive.set_field(wire.FIXED_ANGLE, angle)
            drive.interrupt()
        drive.enter(Platform.RUNNING)
        drive.io[[I_A, I_B, I_C]] = current_a, -current_a / 2, -current_a / 2
        drive.interrupt()
        return drive.signals[wire.FAULT_CODE] == FaultCode.OVER_CURRENT

    trip = FIRST_CORRECTION + CORRECTIONS.index("trip_current_a")
    assert trips_at(8, trip, 7) and not trips_at(8, AS_FLASHED) and trips_at(16, trip, 100)


def test_it_reports_what_it_was_built_with(flashed, drive):
    words = []
    for _ in range(3):
        drive.interrupt()
        words.append(float(drive.signals[wire.IDENTITY]))
    assert read_identity(words) == flashed("paper-bench")[0].identity


NUMBERS = st.one_of(
    st.floats(width=32), st.floats(-14, 14, width=32), st.sampled_from([0, 1, 2, 3, 4, 1e-20, 521, 2500])
)
PLACES = st.sampled_from([*range(FIELDS, FIELDS + 9), *range(I_A, COUNTS + 1)])


@pytest.mark.parametrize("saturation_a", [None, 8])
@given(changes=st.lists(st.tuples(PLACES, NUMBERS), max_size=40), source=st.integers(0, 2))
def test_nothing_that_comes_in_reaches_the_gates_out_of_range(flashed, saturation_a, changes, source):
    rig = saturation_a and load_rig(overrides={"motor.saturation_current_a": saturation_a})
    drive = controlling(flashed("saturating" if rig else "paper-bench", rig)[1])
    drive.set_field(wire.ANGLE_SOURCE, source)
    for beat, (place, value) in enumerate(changes):
        before = drive.io[place]
        drive.set_field(wire.HEARTBEAT, beat)
        drive.io[place] = value
        for _ in range(10):
            drive.interrupt()
            assert all(0 <= duty <= 1 for duty in drive.io[DUTY])
        if drive.signals[wire.FAULT_CODE]:
            assert is_neutral(drive)
            drive.io[place] = before
            drive.enter(Platform.IDLE)
            drive.interrupt()
            drive.enter(Platform.CONTROL)
        assert all(map(math.isfinite, drive.signals[[20, 29, 30, 33]]))
