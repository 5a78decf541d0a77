"""Protection that trusts no one current sensor: the readings must agree with each other and with the voltage.

The bench and the simulated drive run this, and `module/ipmsm_monitor.c` is the same in C. docs/safety.md explains it.
Vectors are in the stator frame, and shares of a current are of the trip level.
"""

import math

import numpy as np

from hal.firmware.contract import FaultCode
from ipmsm_kernels import Record, assign, kernel, record_type

MONITOR = record_type(
    rate=np.float64,  # of the samples, Hz
    trip=np.float64,  # A
    resistance=np.float64,  # Ω
    inductance=np.float64,  # the smaller axis's, H
    least_inductance=np.float64,  # in the deepest saturation, H
    drop_share=np.float64,  # the inverter's voltage error at most, of the bus voltage
    delay=np.int64,  # from a command to the bridge, samples
    head=np.int64,  # of `commands`
    seen=np.int64,  # samples since the start
    silent=np.int64,  # samples for which the injection has drawn no current
    phase_sum=np.float64,  # smoothed, A
    near_zero=np.float64,  # the share of the time for which some phase's current is near zero
    current=np.complex128,  # this and the next four are the last sample's
    flux=np.complex128,
    carrier=np.complex128,
    applied=np.complex128,
    needed=np.complex128,
    unseen=np.complex128,  # the current that the voltage drives beyond the measured one, A
    excess=np.complex128,  # the part of that which no tolerance explains, A
    applied_hf=(np.complex128, 2),  # at the injection's frequency: its cosine's part and its sine's
    needed_hf=(np.complex128, 2),
    commands=(np.complex128, 8),
)
#: The three readings may sum to this share, plus that of the current itself.
SUM_SHARE, SUM_OF_CURRENT = 0.1, 0.15
#: The model's current is dangerous from the first share, and unexplained from the second.
DANGER_SHARE, EXCESS_SHARE = 1.1, 0.1
#: With this much unexplained the loop is out of control, even if its voltage cannot drive a dangerous current.
GROSS_SHARE = 0.35
#: The winding takes from none (deeply saturated) to 1.5 times (hot) the model's voltage.
WINDING_MIDDLE, WINDING_TOLERANCE = 0.75, 0.75
#: Of the back-EMF, where the rotor's angle is known and where it is not.
EMF_TOLERANCE, UNKNOWN_EMF = 0.2, 1.3
#: The model forgets at least this fast, however small the resistance, 1/s.
LEAST_DECAY = 5.0
#: A ripple below the first share may be lost in the converter's steps. Below the second, dead time may absorb it.
LEAST_RIPPLE, ZERO_SHARE = 0.004, 0.015
#: Of the injection's expected response: one within this of it is sound, below the second weak, below the third none.
SOUND_RESPONSE, WEAK_RESPONSE, NO_RESPONSE = 0.25, 0.65, 0.12
#: While the response is sound, the inverter's voltage error may be this many times the expected one.
SOUND_DROP = 1.75
SILENT_S = 0.05
CURRENT_SUM, CURRENT_MISMATCH = int(FaultCode.CURRENT_SUM), int(FaultCode.CURRENT_MISMATCH)


def tune_monitor(m: Record, numbers: dict[str, float]) -> None:
    """From `FirmwareConfig.numbers`."""
    assign(m, rate=numbers["sample_rate_hz"], trip=numbers["trip_current_a"], resistance=numbers["resistance_ohm"])
    assign(m, inductance=min(numbers["l_d_h"], numbers["l_q_h"]), drop_share=numbers["drop_share"])
    m.least_inductance = numbers["least_inductance_h"] or m.inductance
    m.delay = math.floor(numbers["delay_samples"] + 0.5)


@kernel
def check_currents(
    m: Record,
    phases: tuple[float, float, float],
    current: complex,
    flux: complex,
    emf: complex,
    angle_known: bool,
    command: complex,
    u_dc: float,
    carrier: complex,
    carrier_v: float,
) -> int:
    """One sample. Returns a `FaultCode` or 0. `flux` leaves out the magnet's. Zero `seen` to restart."""
    applied = m.commands[(m.head - m.delay) & 7] - (emf if angle_known else 0j)
    needed = 0.5 * m.resistance * (current + m.current) + m.rate * (flux - m.flux)
    size, fault = _size(current), 0
    if m.seen <= m.delay:
        m.unseen = m.excess = m.applied_hf[0] = m.applied_hf[1] = m.needed_hf[0] = m.needed_hf[1] = 0j
        m.silent, m.phase_sum, m.near_zero = 0, 0.0, 1.0
    else:
        drop_v = m.drop_share * u_dc
        sound, weak = _judge_response(m, phases, current, applied, needed, drop_v, carrier, carrier_v)
        tolerance = (SOUND_DROP if sound else 1.0) * drop_v + WINDING_TOLERANCE * _size(needed)
        tolerance += (EMF_TOLERANCE if angle_known else UNKNOWN_EMF) * _size(emf)
        beyond = applied - WINDING_MIDDLE * needed
        beyond *= max(1 - tolerance / max(_size(beyond), 1e-30), 0.0)
        reactance = m.least_inductance * m.rate
        per_impedance = 1 / (reactance + max(m.resistance, LEAST_DECAY * m.least_inductance))
        m.unseen = per_impedance * (reactance * m.unseen + applied - needed)
        m.excess = per_impedance * (reactance * m.excess + beyond)
        unexplained = weak or _size(m.excess) > EXCESS_SHARE * m.trip
        dangerous = _size(current + m.unseen) > DANGER_SHARE * m.trip or _size(m.excess) > GROSS_SHARE * m.trip
        m.phase_sum += 0.5 * (phases[0] + phases[1] + phases[2] - m.phase_sum)
        if abs(m.phase_sum) > SUM_SHARE * m.trip + SUM_OF_CURRENT * size:
            fault = CURRENT_SUM
        elif (unexplained and dangerous) or m.silent > SILENT_S * m.rate:
            fault = CURRENT_MISMATCH
    m.current, m.flux, m.carrier, m.applied, m.needed = current, flux, carrier, applied, needed
    m.seen, m.head = m.seen + 1, (m.head + 1) & 7
    m.commands[m.head] = command
    return fault


@kernel
def _judge_response(
    m: Record,
    phases: tuple[float, float, float],
    current: complex,
    applied: complex,
    needed: complex,
    drop_v: float,
    carrier: complex,
    carrier_v: float,
) -> tuple[bool, bool]:
    """Whether the injection's current looks sound, and whether it shows that they read too little."""
    turn = _size(carrier - m.carrier)
    smoothing = turn * (0.25 / math.pi)  # over two periods
    expected = found = apart = 0.0
    for part, wave in enumerate((carrier.real, carrier.imag)):
        m.applied_hf[part] += smoothing * (wave * (applied - m.applied) - m.applied_hf[part])
        m.needed_hf[part] += smoothing * (wave * (needed - m.needed) - m.needed_hf[part])
        expected += _square(m.applied_hf[part])
        found += _square(m.needed_hf[part])
        apart += _square(m.applied_hf[part] - m.needed_hf[part])
    ripple = carrier_v / (m.resistance + turn * m.rate * m.inductance + 1e-30)
    least = min(abs(phases[0]), abs(phases[1]), abs(phases[2]))
    m.near_zero += smoothing * ((least < ZERO_SHARE * m.trip + ripple) - m.near_zero)
    if not ripple > LEAST_RIPPLE * m.trip:
        m.silent = 0
        return False, False
    # While the injection reverses a phase's current, dead time takes up to 4/π of its own voltage from it.
    expected_least = expected * (1 - m.near_zero * min((4 / math.pi) * drop_v / carrier_v, 1.0)) ** 2
    stuck = current == m.current and _size(current) > 3 * ZERO_SHARE * m.trip
    m.silent = m.silent + 1 if stuck or found < NO_RESPONSE**2 * expected_least else 0
    # A weak response counts once the current that it implies nears the trip level.
    weak = min(NO_RESPONSE + 0.8 * _size(current) / m.trip, WEAK_RESPONSE)
    return apart < SOUND_RESPONSE**2 * expected, found < weak * weak * expected_least


@kernel
def _square(vector: complex) -> float:
    return vector.real * vector.real + vector.imag * vector.imag


@kernel
def _size(vector: complex) -> float:
    return math.sqrt(_square(vector))
