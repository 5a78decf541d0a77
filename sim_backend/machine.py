"""The test motor in flux-linkage form, and the inverter that feeds it."""

import math

from estimators.jit import Record, kernel, record_type
from estimators.magnetics import MAGNETICS, current_step, flux_at
from estimators.vectors import Vectors, angle_of, clarke, dot, norm2, phases, scaled

MACHINE = record_type(real="resistance pole_pairs torque", vector="flux current current_dq rotor", magnetics=MAGNETICS)
BRIDGE = record_type(real="dead_fraction per_knee leg_error", whole="shape")
SHAPES = ("atan", "tanh", "linear")


@kernel
def bridge_voltage(b: Record, command: complex, current: complex, u_dc: float) -> complex:
    """Averaged over the PWM period. Dead time takes u_dc·t_d·f_pwm from each phase, less near zero current."""
    if b.dead_fraction == 0:
        return command + b.leg_error
    i_a, i_b, i_c = phases(scaled(b.per_knee, current))
    lost = clarke(_soft_sign(b.shape, i_a), _soft_sign(b.shape, i_b), _soft_sign(b.shape, i_c))
    return command + b.leg_error - scaled(b.dead_fraction * u_dc, lost)


@kernel
def drive_machine(m: Record, table: Vectors, voltage: complex, rotor: complex, step: float) -> float:
    """dψ/dt = u − R·i by the trapezoid rule, while the rotor moves to `rotor`. Returns the power taken, W."""
    before = m.current
    m.flux += scaled(step, voltage - scaled(0.5 * m.resistance, before))
    # Solve ψ(i) + (R·step/2)·i = flux by Newton's method, which is exact at once for a linear motor.
    target, damping, i_dq = m.flux * rotor.conjugate(), 0.5 * step * m.resistance, m.current_dq
    for _ in range(12):
        flux, along_d, along_q = flux_at(m.magnetics, table, i_dq)
        move = current_step(along_d + damping, along_q + 1j * damping, target - flux - scaled(damping, i_dq))
        i_dq += move
        if not m.magnetics.mapped or norm2(move) * m.magnetics.per_i_d**2 < 1e-8:
            break
    m.rotor, m.current_dq, m.current = rotor, i_dq, i_dq * rotor
    m.flux -= scaled(damping, m.current)
    m.torque = 1.5 * m.pole_pairs * (m.flux.real * m.current.imag - m.flux.imag * m.current.real)
    return 0.75 * dot(voltage, before + m.current)


@kernel
def open_machine(m: Record, rotor: complex) -> None:
    """With the switches off, the bus drives the current to zero through the diodes within a sample."""
    m.rotor, m.current, m.current_dq, m.torque = rotor, 0j, 0j, 0.0
    m.flux = scaled(m.magnetics.pm_flux, rotor)


@kernel
def _soft_sign(shape: int, x: float) -> float:
    if shape == 0:
        return angle_of(complex(1, x)) * (2 / math.pi)
    return math.tanh(x) if shape == 1 else min(max(x, -1.0), 1.0)
