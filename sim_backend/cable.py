"""What lies between the inverter's terminals and the motor's: the order of the phases, and an LC filter."""

import numpy as np

from estimators.vectors import scaled
from ipmsm_kernels import Record, kernel, record_type

CABLE = record_type(
    per_inductance=np.float64,  # of the filter, 1/H; 0 with none
    per_capacitance=np.float64,  # 1/F
    damping=np.float64,  # in series with each capacitor, Ω
    mirrored=np.int64,  # 1 if two phases are exchanged
    turn=np.complex128,  # the motor's axis that the inverter's phase a is wired to
    current=np.complex128,  # out of the inverter, in its own frame, A
    capacitor_v=np.complex128,  # in the same frame
)


@kernel
def to_motor(c: Record, vector: complex) -> complex:
    return c.turn * (vector.conjugate() if c.mirrored else vector)


@kernel
def to_inverter(c: Record, vector: complex) -> complex:
    turned = c.turn.conjugate() * vector
    return turned.conjugate() if c.mirrored else turned


@kernel
def pass_voltage(c: Record, voltage: complex, motor_current: complex, step: float) -> complex:
    """The first half of a leapfrog step. Returns the voltage at the motor."""
    if c.per_inductance:
        charging = c.current - to_inverter(c, motor_current)
        c.capacitor_v += scaled(0.5 * step * c.per_capacitance, charging)
        filtered = c.capacitor_v + scaled(c.damping, charging)
        c.current += scaled(step * c.per_inductance, voltage - filtered)
        voltage = filtered
    return to_motor(c, voltage)


@kernel
def pass_current(c: Record, motor_current: complex, step: float) -> None:
    """The second half."""
    if c.per_inductance:
        c.capacitor_v += scaled(0.5 * step * c.per_capacitance, c.current - to_inverter(c, motor_current))
    else:
        c.current = to_inverter(c, motor_current)
