"""The one diagnosis of a record, whether it is a live run, a capture, or the data of a fit."""

import numpy as np

from estimators.base import Setup, Signals
from estimators.diagnosis import drift, misreading, sensors
from estimators.findings import Code, Finding, finding
from estimators.vectors import Reals

#: Of a longer record, only the end is looked at.
MOST_SAMPLES = 300_000
#: With a count of more electrical radians than this, the current loop's frame moves in jolts.
COARSE_COUNT_RAD = 0.2


def diagnose(
    signals: Signals,
    theta: Reals | None,
    phase_sum: Reals | None,
    setup: Setup,
    limit_a: float,
    tripped: bool = False,
) -> list[Finding]:
    """`theta` is the rotor's angle as far as it is known, and `phase_sum` is i_a + i_b + i_c where all are measured.

    With `tripped`, the record ends with a trip on the current, and with the inverter off.
    """
    end = slice(-MOST_SAMPLES, None)
    signals, theta, phase_sum = signals[end], _part(theta, end), _part(phase_sum, end)
    if np.isfinite(signals.current).sum() < 8:
        return []
    found = None
    if tripped and theta is not None and phase_sum is not None:
        found = sensors.at_trip(signals, theta, phase_sum, setup, limit_a)
    # With currents that cannot be believed, nothing else can be judged.
    if found := found or sensors.in_running(signals, theta, phase_sum, setup, limit_a):
        return [found]
    calibration = setup.calibration
    if theta is None or not (calibration and calibration.flux and np.isfinite(signals.voltage).any()):
        return []
    changes = drift.changes(signals, theta, setup, calibration, has_three_sensors(signals, phase_sum))
    # Its regression holds only small changes, so a gross one may be of another kind.
    return (
        [found]
        if changes and (found := misreading.of_all_sensors(signals, theta, setup)) and _is_sharper(found, changes[0])
        else changes
    )


def has_three_sensors(signals: Signals, phase_sum: Reals | None) -> bool:
    """Then their sum has shown whether they match. A third current that is worked out leaves only rounding in it."""
    return phase_sum is not None and bool(np.nanstd(phase_sum) > 1e-5 * np.nanstd(signals.current))


def _is_sharper(misread: Finding, change: Finding) -> bool:
    """Half a turn of the encoder looks like reversed sensors only at rest."""
    return change.code not in (misread.code, Code.ENCODER_MOVED, Code.ENCODER_SLIPS)


def coarse_encoder(count_rad: float) -> list[Finding]:
    return [finding(Code.ENCODER_COARSE, count_deg=np.degrees(count_rad))] if count_rad > COARSE_COUNT_RAD else []


def _part(values: Reals | None, part: slice) -> Reals | None:
    return None if values is None else values[part]
