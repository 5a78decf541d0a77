"""Checking the stated injection against a capture, and taking the carrier from its voltage or its current."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from app.captures.carrier import Carrier, fit_carrier
from app.captures.model import Capture, Floats
from app.captures.spectrum import MIN_SAMPLES_PER_PERIOD, Tone, find_tones, injected_tone, tone_near
from app.errors import InputError

#: Clocks differ by up to 200 ppm. The rest allows for a drive that rounds its carrier's step.
FREQUENCY_TOLERANCE, CLOCK_TOLERANCE = 3e-3, 5e-4
# The rotor angle and dead time move the current's phase, which is not the carrier wandering.
_VOLTAGE_WANDER_RAD, _CURRENT_WANDER_RAD = 0.1, 0.35
_LOWEST_PWM_HZ = 2500.0

Vector = NDArray[np.complex128]


class NoInjectionError(InputError):
    """The current holds no carrier at any frequency that was searched."""


def recover_carrier(
    current: Vector, voltage: Vector | Floats | None, rate_hz: float, stated_hz: float, capture: Capture
) -> tuple[Carrier, bool]:
    """The carrier, and whether it came from the voltage."""
    tone = injected_tone(find_tones(current, rate_hz, stated_hz), stated_hz)
    if stated_hz * MIN_SAMPLES_PER_PERIOD > 1.001 * rate_hz:
        found = f" (it has a tone at {tone.hz:.0f} Hz)" if tone else ""
        raise InputError(
            f"{capture.source}: is sampled at {rate_hz:.6g} Hz, too slowly for the stated injection at {stated_hz:g} Hz"
            f"{found}; set injection.frequency_hz in the rig file, or sample faster"
        )
    in_voltage = None if voltage is None else tone_near(find_tones(voltage, rate_hz, stated_hz), stated_hz)
    if voltage is not None and np.iscomplexobj(voltage):
        in_beta = tone_near(find_tones(voltage.imag, rate_hz, stated_hz), stated_hz)
        if in_beta and in_beta.amplitude > 3 * (in_voltage.amplitude if in_voltage else 0):
            raise InputError(f"{capture.source}: the injection is in u_beta, not u_alpha; are the two swapped?")
    if tone and not tone_near([tone], stated_hz) and not (in_voltage and _commanded(voltage, rate_hz, stated_hz)):
        raise misplaced_tone(current, rate_hz, tone, stated_hz, capture)
    carrier = None
    if tone and tone_near([tone], stated_hz):
        if voltage is not None and in_voltage:
            carrier = fit_carrier(voltage.real, rate_hz, in_voltage.hz, _VOLTAGE_WANDER_RAD)
        if carrier is None:
            in_voltage, carrier = None, _from_current(current, rate_hz, tone)
    if carrier is None:
        commanded = f", though the voltage has one at {in_voltage.hz:.4g} Hz" if in_voltage else ""
        raise NoInjectionError(
            f"{capture.source}: there is no injection in the current, at {stated_hz:g} Hz or elsewhere{commanded}; "
            "capture with the injection on and the inverter enabled, and check which channels are the currents"
        )
    # A short capture cannot fix the frequency closely.
    error, slack = abs(carrier.hz / stated_hz - 1), 0.03 * rate_hz / stated_hz / len(current)
    if error > FREQUENCY_TOLERANCE + slack:
        raise _wrong_frequency(carrier.hz, stated_hz, capture)
    if error > CLOCK_TOLERANCE + slack:
        capture.warnings.append(f"The carrier is at {carrier.hz:.6g} Hz, not the stated {stated_hz:g} Hz")
    if carrier.off_share > 0.01:
        capture.warnings.append(f"The injection is off or weak for {carrier.off_share:.0%} of the capture")
    if carrier.wander_rad:
        capture.warnings.append(
            f"The carrier's phase jumps or drifts by {carrier.wander_rad:.2f} rad and is followed; "
            "the injection may have restarted, or samples may be lost with no gap in the time stamps"
        )
    return carrier, in_voltage is not None


def misplaced_tone(current: Vector, rate_hz: float, tone: Tone, stated_hz: float, capture: Capture) -> InputError:
    """The error for a current whose likeliest injection is not at the stated frequency."""
    fitted = _from_current(current, rate_hz, tone)
    found_hz = fitted.hz if fitted else tone.hz
    if found_hz < max(_LOWEST_PWM_HZ, 2 * stated_hz):
        return _wrong_frequency(found_hz, stated_hz, capture)
    return InputError(
        f"{capture.source}: there is no injection in the current at {stated_hz:g} Hz, only a tone at {found_hz:.0f} Hz "
        "that may be PWM ripple; capture with the injection on, or set injection.frequency_hz in the rig file"
    )


def _wrong_frequency(found_hz: float, stated_hz: float, capture: Capture) -> InputError:
    return InputError(
        f"{capture.source}: the injection in this capture is at {float(f'{found_hz:.4g}'):g} Hz, not the stated "
        f"{stated_hz:g} Hz; set injection.frequency_hz in the rig file, or check the unit of the time column"
    )


def _commanded(voltage: Vector | Floats | None, rate_hz: float, stated_hz: float) -> bool:
    """Whether the voltage's own injection is at the stated frequency, whatever else is in the current."""
    tone = None if voltage is None else injected_tone(find_tones(voltage, rate_hz, stated_hz), stated_hz)
    return tone is not None and tone_near([tone], stated_hz) is not None


def _from_current(current: Vector, rate_hz: float, tone: Tone) -> Carrier | None:
    carrier = fit_carrier(current.real, rate_hz, tone.hz, _CURRENT_WANDER_RAD)
    # An inductor's current is −cos where its voltage is sin.
    return carrier and replace(carrier, phase=np.add(carrier.phase, math.pi / 2, out=carrier.phase))
