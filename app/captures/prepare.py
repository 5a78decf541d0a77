"""A capture as the estimators take it, checked against the rig's nameplate."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from app.captures.carrier import sequences
from app.captures.injection import rounded_hz
from app.captures.measurement import Measurement, load_measurement
from app.captures.phase_timing import mend_late_phase
from app.errors import InputError
from app.finding_text import refused
from app.messages import MapOption, Message
from app.records.reader import Run
from app.rigs.rig import Rig
from estimators.base import Signals
from estimators.diagnosis.response import follow_current, too_weak
from estimators.findings import Code, CommissioningError, refusal
from estimators.waveforms import DEFAULT_WAVEFORM

Paths = Run | str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_NAME_VOLTAGES = (
    Message("Name the voltages as in ", MapOption("u_alpha", "CH3"), " ", MapOption("u_beta", "CH4"))
    + ", or set injection.waveform in the rig file"
)


def as_paths(source: Paths) -> list[Path]:
    source = source.folder if isinstance(source, Run) else source
    paths = [Path(source)] if isinstance(source, str | os.PathLike) else [Path(path) for path in source]
    if not paths:
        raise InputError("no capture was given")
    return paths


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turns what the numerics refuse into a message about this file."""
    try:
        yield
    except CommissioningError as error:
        raise refused(str(path), error.findings) from None


def prepare(
    paths: list[Path], rig: Rig, mapping: Sequence[str], progress: Callable[[float], None]
) -> tuple[Measurement, Signals, Rig]:
    """The rig comes back with the injection as it is in the capture."""
    motor, injection = rig.file.motor, rig.file.injection
    found = load_measurement(
        paths,
        pole_pairs=motor.pole_pairs,
        injection_hz=injection.frequency_hz,
        # A frequency that was only chosen for the motor says nothing of this capture, which is then searched.
        waveform=injection.waveform if rig.states("injection.frequency_hz") else "none",
        bus_v=rig.file.bus.voltage_v if rig.states("bus.voltage_v") else None,
        mapping=mapping,
        progress=progress,
    )
    rig = rig.changed(_as_found(found, rig))
    mend_late_phase(found)
    injection, volts = rig.file.injection, rig.file.injection.amplitude_v
    if not injection.shape.injects and found.voltage is None:
        raise InputError(
            f"{paths[0]}: has no injection and no voltage, so nothing in it shows the angle. "
            + next((note for note in found.warnings if note.startswith("The voltage is not used")), _NAME_VOLTAGES)
        )
    if injection.shape.injects and not volts:
        raise InputError(f"{rig.source}: injection.amplitude_v is 0, and the capture has no voltage to take it from")
    count, packed = len(found.current), np.ascontiguousarray
    voltage = np.full(count, complex(math.nan, math.nan)) if found.voltage is None else found.voltage
    signals = Signals(packed(found.current), packed(voltage), packed(found.carrier_phase), np.full(count, volts))
    if found.carrier_source == "current" and found.waveform == DEFAULT_WAVEFORM:
        period = found.sample_rate_hz / injection.frequency_hz
        signals = replace(signals, carrier_phase=follow_current(signals, period))
    with naming(paths[0]):
        _check_sensors(found, rig)
    return found, signals, rig


def _as_found(found: Measurement, rig: Rig) -> dict[str, Any]:
    """The rig's keys that the capture contradicts, or that the file left out."""
    stated, keys = rig.file.injection, dict[str, Any]()
    states_hz = stated.shape.injects and rig.states("injection.frequency_hz")
    hz = stated.frequency_hz if states_hz else rounded_hz(found.carrier_hz, found.sample_rate_hz)
    if found.waveform != stated.waveform and (states_hz or rig.states("injection.waveform")):
        found.warnings.append(
            f"The injection in this capture is {found.waveform}{f' at {hz:g} Hz' if hz else ''}, and is read as that."
            f' The rig file disagrees: it has injection.waveform = "{stated.waveform}"'
        )
    if found.waveform != stated.waveform or not states_hz:
        keys["injection.waveform"] = found.waveform
        keys |= {"injection.frequency_hz": hz} if hz else {}
    states_v = stated.shape.injects and rig.states("injection.amplitude_v")
    if found.carrier_v and not (states_v and abs(found.carrier_v - stated.amplitude_v) <= 0.1 * stated.amplitude_v):
        keys["injection.amplitude_v"] = found.carrier_v
        if states_v:
            found.warnings.append(f"The injection is {found.carrier_v:.3g} V, not the stated {stated.amplitude_v:g} V")
    elif found.carrier_hz and not states_v:
        raise InputError(
            f"{rig.source}: the capture's injection is {found.waveform} at {hz:g} Hz, but it has no voltage to take the"
            " amplitude from; give injection.waveform, injection.frequency_hz and injection.amplitude_v"
        )
    return keys


def _check_sensors(found: Measurement, rig: Rig) -> None:
    motor, injection = rig.file.motor, rig.file.injection
    if injection.shape.injects:
        expected = injection.ripple_a(math.sqrt(motor.l_d_h * motor.l_q_h))
        forward, backward = sequences(found.current, found.carrier_phase, found.sample_rate_hz / found.carrier_hz)
        if forward + backward < 0.02 * expected:
            raise too_weak(forward + backward, expected, injection.frequency_hz)
        if not 0.125 < (forward + backward) / expected < 8:
            raise refusal(Code.CURRENT_SCALE, found_a=forward + backward, expected_a=expected)
        if injection.shape.rotates and backward > forward:
            raise refusal(Code.CURRENTS_SWAPPED)
    if found.phase_sum is not None and np.nanstd(found.phase_sum) > 0.4 * np.nanstd(found.current):
        raise refusal(Code.CURRENT_SUM)
