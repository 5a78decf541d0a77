"""What the firmware and a driver agree on. `module/ipmsm_drive.h` has the same numbers."""

from collections.abc import Iterable
from enum import IntEnum

from hal.devices import FirmwareIdentity

#: Version 1 is firmware that a lab wrote itself: the α-axis sine, the encoder's frame, and no identity.
#: Version 2 takes no corrections, and has the first seven faults.
CONTRACT_VERSION = 3
#: A waveform's code is its place here.
WAVEFORM_CODES = ("alpha-sine", "rotating", "d-sine", "d-square", "none")
HOSTED_ESTIMATOR = "gradient"
#: The hosted estimator's memory holds two periods of the carrier, of at most this many samples each.
MAX_SAMPLES_PER_PERIOD = 510
MAX_WATCHDOG_S = 3.0
#: Further from the encoder's zero, a 32-bit float no longer holds the angle.
MAX_ELECTRICAL_TURNS = 8192
#: The identity is three words in turn, each a tag times this plus a value. All are exact in a 32-bit float.
IDENTITY_BASE, FIRST_TAG = 1 << 20, 13

#: Further codes of the angle source, which leave the frame as it is. Each acts once, as it arrives.
KEEP_SOURCE, AS_FLASHED, FIRST_CORRECTION = 30, 31, 32
#: The fields of the configuration that the codes from `FIRST_CORRECTION` set to the fixed angle's value.
CORRECTIONS = (
    *("current_bandwidth_rad_s", "trip_current_a", "drop_share", "turns_per_count", "offset_counts", "offset_rad"),
    *("resistance_ohm", "l_d_h", "l_q_h", "pm_flux_wb", "least_inductance_h", "swap_phases"),
    *(f"sensor_offsets_a[{k}]" for k in range(3)),
    *(f"sensor_mix[{k}]" for k in range(9)),
    *("trip_under_voltage_v", "lock_error_rad"),
)
#: These follow the bus voltage and the limits, which may change with no new build. No hash covers them.
ALWAYS_SENT = ("drop_share", "trip_under_voltage_v", "lock_error_rad")


class AngleSource(IntEnum):
    ENCODER = 0
    ESTIMATE = 1
    FIXED = 2


class FaultCode(IntEnum):
    OVER_CURRENT = 1
    OVER_VOLTAGE = 2
    NO_HEARTBEAT = 3
    GATE_DRIVER = 4
    # From here on, version 1 leaves the codes to the lab.
    NO_ESTIMATE = 5
    BAD_MEASUREMENT = 6
    BAD_SET_POINT = 7
    CURRENT_SUM = 8
    CURRENT_MISMATCH = 9
    UNDER_VOLTAGE = 10
    LOST_LOCK = 11
    NO_INDEX = 12  # also streamed, with no error state, while the index is awaited


_FAULTS = {
    FaultCode.OVER_CURRENT: "its own over-current protection tripped",
    FaultCode.OVER_VOLTAGE: "its own over-voltage protection tripped",
    FaultCode.NO_HEARTBEAT: "its heartbeat stopped",
    FaultCode.GATE_DRIVER: "the gate driver reports a fault",
    FaultCode.NO_ESTIMATE: "loss of lock: the estimator in control has no valid angle",
    FaultCode.BAD_MEASUREMENT: "one of its measurements is not a number, or its encoder's counts do not wrap",
    FaultCode.BAD_SET_POINT: "it was sent a set-point that is out of its range",
    FaultCode.CURRENT_SUM: "the three phase currents do not sum to zero",
    FaultCode.CURRENT_MISMATCH: "the measured current is not the one that the voltage must cause",
    FaultCode.UNDER_VOLTAGE: "its own under-voltage protection tripped",
    FaultCode.LOST_LOCK: "loss of lock: the angle in control is too far from the encoder's",
    FaultCode.NO_INDEX: "the encoder has not passed its index, so the rotor's angle is unknown",
}


def known_fault(code: float, version: int) -> FaultCode | None:
    return FaultCode(int(code)) if code in _FAULTS and (version > 1 or code <= FaultCode.GATE_DRIVER) else None


def describe_fault(code: float, version: int = CONTRACT_VERSION) -> str:
    known = known_fault(code, version)
    return _FAULTS[known] if known else f"its firmware is in the error state (fault code {code:g})"


def identity_words(identity: FirmwareIdentity) -> list[int]:
    values = (identity.contract, identity.rig_hash or 0, identity.calibration_hash or 0)
    return [tag * IDENTITY_BASE + value for tag, value in enumerate(values, FIRST_TAG)]


def read_identity(signal: Iterable[float]) -> FirmwareIdentity:
    """From at least three samples in a row. Whatever else a signal holds means version 1."""
    words = sorted(set(signal))
    if [word // IDENTITY_BASE - FIRST_TAG for word in words] != [0, 1, 2] or any(word % 1 for word in words):
        return FirmwareIdentity(1)
    version, rig_hash, calibration_hash = (int(word) % IDENTITY_BASE for word in words)
    return FirmwareIdentity(version, rig_hash, calibration_hash or None)
