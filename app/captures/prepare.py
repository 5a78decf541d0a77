"""A capture as the estimators take it, checked against the rig's nameplate."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from app.captures.measurement import Measurement, load_measurement
from app.errors import InputError
from app.rigs.rig import Rig
from estimators.base import Signals
from estimators.commissioning import diagnosis
from estimators.commissioning.errors import CommissioningError

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def as_paths(source: Paths) -> list[Path]:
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
        raise InputError(f"{path}: {error}") from None


def prepare(
    paths: list[Path], rig: Rig, mapping: Sequence[str], progress: Callable[[float], None]
) -> tuple[Measurement, Signals, Rig]:
    """The rig comes back with the injection's amplitude as it is in the capture."""
    motor, injection = rig.file.motor, rig.file.injection
    found = load_measurement(
        paths, pole_pairs=motor.pole_pairs, injection_hz=injection.frequency_hz, mapping=mapping, progress=progress
    )
    if found.carrier_v and abs(found.carrier_v - injection.amplitude_v) > 0.1 * injection.amplitude_v:
        found.warnings.append(f"The injection is {found.carrier_v:.3g} V, not the stated {injection.amplitude_v:g} V")
        rig = rig.changed({"injection.amplitude_v": found.carrier_v})
    if not (volts := rig.file.injection.amplitude_v):
        raise InputError(f"{rig.source}: injection.amplitude_v is 0, and the capture has no voltage to take it from")
    count, packed = len(found.current), np.ascontiguousarray
    voltage = np.full(count, complex(math.nan, math.nan)) if found.voltage is None else found.voltage
    signals = Signals(packed(found.current), packed(voltage), packed(found.carrier_phase), np.full(count, volts))
    period = found.sample_rate_hz / injection.frequency_hz
    if found.carrier_source == "current":
        signals = replace(signals, carrier_phase=diagnosis.follow_current(signals, period))
    with naming(paths[0]):
        _check_sensors(found, diagnosis.measure_response(signals, None, period), rig)
    return found, signals, rig


def _check_sensors(found: Measurement, response: diagnosis.Response, rig: Rig) -> None:
    motor, injection = rig.file.motor, rig.file.injection
    expected = injection.amplitude_v / (math.tau * injection.frequency_hz * math.sqrt(motor.l_d_h * motor.l_q_h))
    if not 0.125 < response.ripple_a / expected < 8:
        raise CommissioningError(
            f"the carrier's current is {response.ripple_a:.3g} A, where this motor should draw about {expected:.3g} A."
            " Check the currents' unit and scale (--map i_a=CH1*10, or i_a=ia:mA), and the rig's inductances"
        )
    if found.phase_sum is not None and np.nanstd(found.phase_sum) > 0.4 * np.nanstd(found.current):
        raise CommissioningError(
            "the three phase currents do not sum to zero: a probe is reversed, wrongly scaled or on the wrong channel"
        )
